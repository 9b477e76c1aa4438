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
from .segments import Levels, Segments

LOWEST, HIGHEST = 0.0, 1.0  # the bounds on x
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
def balance_hinges(bends: Floats, segments: Segments, levels: Levels, nodes: Indices, is_fresh: bool) -> bool:
    """`balance`, from the excesses that `measure` gives. Tell whether the anchors are to take the rest in the sweep.

    A fresh segment does not move for the sake of rounding, as under a tie it would pass its neighbours for nothing.
    """
    value = _balanced_value(bends, segments, levels, nodes, SHORT_SUM if is_fresh else 0.0)
    total = 0.0  # of what is left once each node has taken what it can of its own excess
    anchors = 0
    for member in nodes:
        node = unsigned(member)
        least, most = _takes(levels, bends, node, value)
        total += segments.excess[node] - min(max(segments.excess[node], least), most)
        anchors += least < most

    # Among many anchors, as with equal samples, an excess soon meets one. Otherwise the first share out the total.
    takes_in_sweep = is_fresh and anchors > 1
    unshared = 0.0 if takes_in_sweep else total
    for member in nodes:
        node = unsigned(member)
        least, most = _takes(levels, bends, node, value)
        own = min(max(segments.excess[node], least), most)
        share = min(max(unshared, least - own), most - own)
        unshared -= share
        segments.excess[node] = segments.excess[node] - own - share
        levels.x[node] = value
    return takes_in_sweep


@inline
def take_at_anchor(bends: Floats, net: Network, flow: Floats, segments: Segments, levels: Levels, node: int) -> None:
    """If the node is an anchor, it takes what it can of the excess that has reached it."""
    least, most = _takes(levels, bends, node, levels.x[node])
    if least < most:
        excess = levels.supply[node] - divergence(net, flow, node)
        segments.excess[node] = excess - min(max(excess, least), most)
