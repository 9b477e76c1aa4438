"""Bringing back the plateaus without mass that have floated past all their neighbours.

Left at ±AFLOAT, such a plateau thaws all those neighbours, which are then solved together. If their values differ by
far more than the capacities, the rounding of the flows between them swamps the plateau's excess, and it floats away
again. Solved with only the neighbour nearest in value, it does not.
"""

from ..cuts.network import Network, head, residual, slots
from ..cuts.search_trees import NONE
from ..runtime.indexing import unsigned
from ..runtime.jit import branchy
from ..runtime.types import Floats, Indices, Mask
from .segments import AFLOAT


@branchy
def land(
    net: Network, flow: Floats, x: Floats, plateau: Indices, nodes: Indices, nearest: Indices, thawed: Mask
) -> None:
    """Move each such plateau to the first neighbour on its way that can take some of its excess, and thaw the two.

    `nodes` are whole plateaus. `nearest` has room for all nodes, and gets that neighbour for each such plateau.
    """
    for member in nodes:
        nearest[unsigned(member)] = NONE
    for member in nodes:
        node = unsigned(member)
        if abs(x[node]) != AFLOAT:
            continue
        own = unsigned(plateau[node])
        way = 1 if x[node] > 0 else -1
        for slot in slots(net, node):
            other = head(net, node, slot)
            if abs(x[other]) == AFLOAT or not residual(net, flow, node, slot, way) > 0:
                continue
            if nearest[own] == NONE or way * x[other] < way * x[unsigned(nearest[own])]:
                nearest[own] = other
    for member in nodes:
        node = unsigned(member)
        own = unsigned(plateau[node])
        if nearest[own] != NONE:
            other = unsigned(nearest[own])
            x[node] = x[other]
            thawed[own] = thawed[node] = True
            thawed[unsigned(plateau[other])] = True
