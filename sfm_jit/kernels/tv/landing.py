"""Bringing back the plateaus without mass that have floated past all their neighbours.

Left at ±AFLOAT, such a plateau thaws all those neighbours, which are then solved together. If their values differ by
far more than the capacities, the rounding of the flows between them swamps the plateau's excess, and it floats away
again. Solved with only the neighbour nearest in value, it does not.
"""

from ..cuts.network import Network, head, residual, slots
from ..runtime.indexing import unsigned
from ..runtime.jit import branchy
from ..runtime.types import Floats, Indices, Mask
from .segments import AFLOAT


@branchy
def land(net: Network, flow: Floats, x: Floats, plateau: Indices, nearest: Indices, thawed: Mask) -> None:
    """Move each such plateau to the first neighbour on its way that can take some of its excess, and thaw the two.

    `nearest` has a negative entry for each node, and gets that neighbour for each such plateau.
    """
    for node in range(net.size):
        if abs(x[node]) != AFLOAT:
            continue
        own = unsigned(plateau[node])
        way = 1 if x[node] > 0 else -1
        for slot in slots(net, node):
            other = head(net, node, slot)
            if abs(x[other]) == AFLOAT or not residual(net, flow, node, slot, way) > 0:
                continue
            if nearest[own] < 0 or way * x[other] < way * x[unsigned(nearest[own])]:
                nearest[own] = other
    for node in range(net.size):
        own = unsigned(plateau[node])
        if nearest[own] >= 0:
            other = unsigned(nearest[own])
            x[node] = x[other]
            thawed[own] = thawed[node] = True
            thawed[unsigned(plateau[other])] = True
