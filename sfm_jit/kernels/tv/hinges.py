"""Balancing a segment under a loss of hinges, Σ (mass · max(x - bend, 0) - supply x), with x and the bends in [0, 1].

A node *takes* the slope of its hinge from its excess, as under the squared loss it takes mass · x: nothing below its
bend, and its mass above. An *anchor* is at its bend, and may take any amount in between. At a bound every node is one,
as it may take more at 1, and less at 0.
"""

import numpy as np

from ..cuts.network import Network, divergence
from ..runtime.indexing import at, unsigned
from ..runtime.jit import inline
from ..runtime.tolerances import SHORT_SUM
from ..runtime.types import Floats, Indices
from .segments import ONLY_ROUNDING, Levels, Segments, classify_excess

LOWEST, HIGHEST = 0.0, 1.0  # the bounds on x
OPENINGS = 2  # of its anchors that a plateau needs, but for rounding: one for each sign
SCRAMBLER = 2654435761  # a large prime, whose remainders follow no pattern of the data


@inline
def _takes(levels: Levels, bends: Floats, node: int, value: float) -> tuple[float, float]:
    """The least and the most that a node can take at this value."""
    mass = at(levels.mass, node)
    least = mass if value > bends[node] else 0.0
    most = mass if value >= bends[node] else 0.0
    return (-np.inf if value == LOWEST else least), (np.inf if value == HIGHEST else most)


@inline
def _keep_beyond(bends: Floats, nodes: Indices, value: float, way: int, kept: Indices) -> int:
    """Copy the nodes whose bend is above `value` (way = 1) or below it, and count them. `kept` may be `nodes`."""
    count = 0
    for member in nodes:  # no comparison could be predicted, so each is written, and only some are counted
        kept[count] = member
        count += way * bends[unsigned(member)] > way * value
    return count


@inline
def _bend_after(bends: Floats, mass: Floats, candidates: Indices, way: int, wanted: float) -> float:
    """The first of their bends, upwards for way = 1, by which the `wanted` mass is passed; or else the bound.

    It is Hoare's selection, and overwrites `candidates`.
    """
    found = HIGHEST if way > 0 else LOWEST
    count = candidates.size
    while count > 0:
        pivot = bends[unsigned(candidates[SCRAMBLER % count])]
        passed = 0.0
        for member in candidates[:count]:
            node = unsigned(member)
            passed += at(mass, node) * (way * bends[node] <= way * pivot)
        is_enough = passed >= wanted
        if is_enough:
            found = pivot
        else:
            wanted -= passed
        count = _keep_beyond(bends, candidates[:count], pivot, -way if is_enough else way, candidates)
    return found


@inline
def _balanced_value(bends: Floats, segments: Segments, levels: Levels, nodes: Indices, rounding: float) -> float:
    """The value nearest to their x at which the nodes can take all their excess, but for this share of its size."""
    first = unsigned(nodes[0])
    value = levels.x[first]
    surplus = shortage = size = 0.0
    for member in nodes:
        node = unsigned(member)
        least, most = _takes(levels, bends, node, value)
        surplus += segments.excess[node] - most
        shortage += least - segments.excess[node]
        size += abs(segments.excess[node]) + at(levels.mass, node)
    wanted = max(surplus, shortage) - rounding * size
    if not wanted > 0:
        return value
    way = 1 if surplus > 0 else -1
    candidates = levels.census[segments.region[first] :]  # borrowed, as no round of push-relabel is under way
    count = _keep_beyond(bends, nodes, value, way, candidates)
    return _bend_after(bends, levels.mass, candidates[:count], way, wanted)


@inline
def balance_hinges(bends: Floats, segments: Segments, levels: Levels, nodes: Indices, rebalances: int) -> bool:
    """`balance`, from the excesses that `measure` gives. Tell whether the segment has several anchors.

    A single anchor takes the total of what the nodes leave. How several should share it, only a flow can tell.
    """
    # Under a tie, a segment that moved for the sake of rounding would pass its neighbours for nothing.
    value = _balanced_value(bends, segments, levels, nodes, SHORT_SUM if rebalances <= OPENINGS else 0.0)
    total = 0.0
    anchors = anchor = 0
    room = 0.0, 0.0  # for less and for more, at the last anchor
    for member in nodes:
        node = unsigned(member)
        least, most = _takes(levels, bends, node, value)
        taken = min(max(segments.excess[node], least), most)
        segments.excess[node] -= taken
        levels.x[node] = value
        total += segments.excess[node]
        if least < most:
            anchors += 1
            anchor = node
            room = least - taken, most - taken
    if anchors == 1:
        segments.excess[anchor] -= min(max(total, room[0]), room[1])
    return anchors > 1


@inline
def take_at_anchor(bends: Floats, net: Network, flow: Floats, segments: Segments, levels: Levels, node: int) -> None:
    """If the node is an anchor, it takes what it can of the excess that has reached it."""
    least, most = _takes(levels, bends, node, levels.x[node])
    if least < most:
        excess = levels.supply[node] - divergence(net, flow, node)
        segments.excess[node] = excess - min(max(excess, least), most)


@inline
def open_anchors(
    bends: Floats, net: Network, flow: Floats, segments: Segments, levels: Levels, nodes: Indices, rebalances: int
) -> int:
    """Make all the anchors' room a deficit, for the excesses to be pushed to; or the reverse. Return the way to push.

    What then finds no path belongs to nodes that must leave this value. If all does, the next balance turns to the
    other sign. With nothing to push, the way is 0.
    """
    if classify_excess(net, flow, segments, levels, nodes) == ONLY_ROUNDING:
        return 0
    excesses = deficits = 0.0
    for node in nodes:
        excesses += max(segments.excess[unsigned(node)], 0.0)
        deficits += max(-segments.excess[unsigned(node)], 0.0)
    # The larger goes first. Later the signs take turns, as the larger may be only the rounding of heavy nodes.
    is_upwards = excesses > deficits if rebalances < OPENINGS else rebalances % 2 == 0
    way = 1 if is_upwards else -1
    for member in nodes:
        node = unsigned(member)
        least, most = _takes(levels, bends, node, levels.x[node])
        if least < most:
            taken = levels.supply[node] - divergence(net, flow, node) - segments.excess[node]
            room = most - taken if is_upwards else taken - least
            segments.excess[node] -= way * min(max(room, 0.0), excesses if is_upwards else deficits)
    return way
