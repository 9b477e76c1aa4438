"""The lowest of the tied answers under a loss of hinges.

Every optimal flow proves every answer. So the answers are the x that fall only along the flow's saturated arcs, and at
which each node can take its excess.
"""

from ..cuts.network import Network, capacity, outflow, residual, set_outflow, slots
from ..runtime.indexing import at
from ..runtime.jit import branchy
from ..runtime.tolerances import EPSILON, PROOF, USED_UP
from ..runtime.types import Floats
from ..runtime.vectors import smallest_size
from .hinges import HIGHEST, LOWEST
from .inversions import raise_inversions


@branchy
def _drop_to_floors(
    net: Network, flow: Floats, supply: Floats, mass: Floats, bends: Floats, x: Floats, rounding: float, least: float
) -> None:
    """Lower each x to the least value at which its node can take its excess, and saturate the arcs that nearly are."""
    for node in range(net.size):
        excess = supply[node]
        size = max(abs(excess), least)
        for slot in slots(net, node):
            amount = outflow(net, flow, node, slot)
            if 0 < residual(net, flow, node, slot, 1) <= rounding * amount:
                set_outflow(net, flow, node, slot, capacity(net, node, slot, 1))
            excess -= amount
            size = max(size, abs(amount))
        # Where x is too low for a floor, the excess that asks for it is the rounding of larger numbers elsewhere.
        needs_bend = (excess > rounding * size) & (x[node] >= bends[node])
        needs_bound = (excess - at(mass, node) > rounding * size) & (x[node] == HIGHEST)
        floor = bends[node] if needs_bend else LOWEST
        x[node] = HIGHEST if needs_bound else floor


def lower_ties(net: Network, flow: Floats, supply: Floats, mass: Floats, bends: Floats, x: Floats) -> None:
    """From any answer and its flow. A difference that rounding explains is a tie, so that ties survive scaling."""
    # An anchor may get the rounding of its whole plateau, all of one sign. The certificate must still allow it.
    rounding = min(USED_UP + EPSILON * net.size, PROOF / 2)
    # A flow that has come and gone leaves its rounding at nodes that have no numbers of their own.
    least = min(map(smallest_size, (supply, mass, net.capacity)))
    _drop_to_floors(net, flow, supply, mass, bends, x, rounding, least)
    raise_inversions(net, flow, x)
