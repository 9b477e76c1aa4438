"""Exact TV on chains and trees, by passing messages (Kolmogorov, Pock and Rolínek 2016). Masses may be zero.

Each node's parent is its one lower neighbour. From the leaves up, g(x) is the derivative of a subtree's best
value when its root is at x: piecewise linear, and increasing. The edge to the parent clips g at its
capacities, at a `low` and a `high` x, and from the top down each x is its parent's, clipped to those.
"""

from typing import Any, NamedTuple

import numpy as np

from ..cuts.network import Network, capacity, head, linked, set_outflow, slots
from ..cuts.search_trees import NONE
from ..runtime.indexing import at, unsigned
from ..runtime.jit import branchy, inline
from ..runtime.records import record
from ..runtime.types import Floats, Indices

LEFT, RIGHT = 0, 1  # the sides of g
SLOPE, INTERCEPT = 0, 1  # of a tail
CHILD, SIBLING = 0, 1  # a knot's links in a heap
TO_PARENT, FROM_PARENT = LEFT, RIGHT  # a node's limits, each of which clips g on that side


@record
class Messages(NamedTuple):
    """Node v has the knots 2v and 2v + 1. Each knot is in two pairing heaps, which give it up from either side."""

    parent: Indices
    limits: Floats  # by node: what may flow to its parent, and from it
    tails: Floats  # by node and side: the slope and the intercept of g beyond all knots
    roots: Indices  # by node and side
    place: Floats  # by knot
    bend: Floats  # by knot: the change of slope from left to right; 0 once it has been clipped off
    links: Indices  # by side and knot: the first child, and the next sibling


@record
class PlateauSums(NamedTuple):
    """The workspace of `explain`, by node. It starts at zero."""

    received: Floats  # what the children must send, by the optimality conditions
    mass_below: Floats  # of the node's descendants on its own plateau
    jump: Floats  # its x less its parent's; 1 at a root
    shift: Floats  # what its plateau's value is off by
    inflow: Floats  # what the children do send, within their capacities


def new_messages(parent: Indices) -> Messages:
    n = parent.size
    return Messages(
        parent,
        limits=np.empty((n, 2)),
        tails=np.zeros((n, 2, 2)),
        roots=np.full((n, 2), NONE, np.int32),
        place=np.empty(2 * n),
        bend=np.empty(2 * n),
        links=np.empty((2, 2 * n, 2), np.int32),
    )


@branchy
def find_parents(net: Network, parent: Indices) -> bool:
    """False if a node has two lower neighbours."""
    for node in range(net.size):
        parent[node] = NONE
        for slot in slots(net, node):
            other = head(net, node, slot)
            if other < node and other != parent[node] and linked(net, node, slot):
                if parent[node] != NONE:
                    return False
                parent[node] = other
    return True


@inline
def _wide(knot: Any) -> int:
    """One type for all knots, so that each helper compiles once."""
    return np.int64(knot)  # type: ignore[return-value]


@inline
def _limit(net: Network, node: int, parent: int, way: int) -> float:
    """The capacity to the parent (way = 1) or from it, over all parallel edges."""
    total = 0.0
    for slot in slots(net, node):
        total += capacity(net, node, slot, way) if head(net, node, slot) == parent else 0.0
    return total


@inline
def _meld(work: Messages, side: int, one: int, other: int) -> int:
    """Join two heaps, and return the root: the knot that is furthest to this side."""
    if one == NONE or other == NONE:
        return max(one, other)
    is_other_left = work.place[unsigned(other)] < work.place[unsigned(one)]
    is_other_top = is_other_left == (side == LEFT)
    top = unsigned(other if is_other_top else one)
    below = unsigned(one if is_other_top else other)
    work.links[side, below, SIBLING] = work.links[side, top, CHILD]
    work.links[side, top, CHILD] = below
    return top


@inline
def _pop(work: Messages, side: int, root: int) -> int:
    """Meld the root's children in pairs, and then the pairs from the last to the first. Return the new root."""
    links = work.links[side]
    pairs = _wide(NONE)  # a stack, linked as siblings
    one = _wide(links[root, CHILD])
    while one != NONE:
        other = _wide(links[unsigned(one), SIBLING])
        rest = _wide(NONE if other == NONE else links[unsigned(other), SIBLING])
        top = unsigned(_meld(work, side, one, other))
        links[top, SIBLING] = pairs
        pairs = top
        one = rest
    melded = _wide(NONE)
    while pairs != NONE:
        rest = _wide(links[unsigned(pairs), SIBLING])
        melded = _meld(work, side, melded, pairs)
        pairs = rest
    return melded


@inline
def _clip(work: Messages, node: int, side: int, limit: float) -> None:
    """Cut g off at -limit on the left, or at +limit on the right, and leave a knot there."""
    inwards = 1.0 if side == LEFT else -1.0
    slope, intercept = work.tails[node, side, SLOPE], work.tails[node, side, INTERCEPT]

    # Drop the knots at which g is beyond the limit. It then meets the limit between `passed` and `ahead`.
    passed, ahead = -inwards * np.inf, inwards * np.inf
    top = _wide(work.roots[node, side])
    while top != NONE:
        place, bend = work.place[unsigned(top)], work.bend[unsigned(top)]
        if bend != 0:  # or else it was clipped off from the other side
            is_beyond = inwards * (slope * place + intercept) < -limit
            if not is_beyond:
                ahead = place
                break
            slope += inwards * bend
            intercept -= inwards * bend * place
            passed = place
        work.bend[unsigned(top)] = 0.0
        top = _pop(work, side, unsigned(top))
    work.roots[node, side] = top
    if top == NONE and abs(passed) < np.inf:  # this is the other tail, which is stored without the sums' rounding
        slope, intercept = work.tails[node, 1 - side, SLOPE], work.tails[node, 1 - side, INTERCEPT]

    place = (-inwards * limit - intercept) / slope if slope > 0 else passed
    place = inwards * min(max(inwards * place, inwards * passed), inwards * ahead)
    knot = unsigned(2 * node + side)
    work.place[knot] = place
    work.bend[knot] = 0.0
    if abs(place) < np.inf:
        work.bend[knot] = inwards * slope
        work.tails[node, side, SLOPE] = 0.0
        work.tails[node, side, INTERCEPT] = -inwards * limit
        for heap in range(2):
            work.links[heap, knot, CHILD] = NONE
            work.roots[node, heap] = _meld(work, heap, _wide(work.roots[node, heap]), knot)


@branchy
def solve_forest(net: Network, supply: Floats, mass: Floats, work: Messages, reachable: float, x: Floats) -> None:
    """No flow gets as large as `reachable`, and such a limit would swamp the sums. A tree without mass keeps its x."""
    for node in range(net.size - 1, -1, -1):
        parent = work.parent[node]
        for side in range(2):
            work.limits[node, side] = _limit(net, node, parent, 1 if side == TO_PARENT else -1)
            work.tails[node, side, SLOPE] += at(mass, node)
            work.tails[node, side, INTERCEPT] -= supply[node]
        for side in range(2):
            limit = work.limits[node, side]
            _clip(work, node, side, limit if limit <= reachable else np.inf)
        if parent == NONE:
            continue
        above = unsigned(parent)
        for side in range(2):
            work.tails[above, side, SLOPE] += work.tails[node, side, SLOPE]
            work.tails[above, side, INTERCEPT] += work.tails[node, side, INTERCEPT]
            work.roots[above, side] = _meld(work, side, _wide(work.roots[above, side]), _wide(work.roots[node, side]))
    for node in range(net.size):
        wanted = x[node] if work.parent[node] == NONE else x[unsigned(work.parent[node])]
        x[node] = min(max(wanted, work.place[2 * node + LEFT]), work.place[2 * node + RIGHT])


@inline
def _send(net: Network, flow: Floats, node: int, parent: int, amount: float) -> float:
    """Set the flow to the parent, which parallel edges share, as near to `amount` as they allow; return it."""
    sent = 0.0
    for slot in slots(net, node):
        if head(net, node, slot) == parent:
            part = min(max(amount - sent, -capacity(net, node, slot, -1)), capacity(net, node, slot, 1))
            set_outflow(net, flow, node, slot, part)
            sent += part
    return sent


@branchy
def explain(
    net: Network,
    supply: Floats,
    mass: Floats,
    parents: Indices,
    limits: Floats,
    sums: PlateauSums,
    x: Floats,
    flow: Floats,
) -> None:
    """Sum each plateau's value afresh, and write the flow that explains it. `limits` are those of `Messages`."""
    # Upwards: the edge at a jump is saturated, and what is then left at a plateau's top node is its error.
    for node in range(net.size - 1, -1, -1):
        parent = parents[node]
        excess = sums.received[node] + supply[node] - at(mass, node) * x[node]
        weight = sums.mass_below[node] + at(mass, node)
        jump = 1.0 if parent == NONE else x[node] - x[unsigned(parent)]
        if jump == 0:
            sent = excess
            sums.mass_below[unsigned(parent)] += weight
        else:
            sent = limits[node, TO_PARENT] if jump > 0 else -limits[node, FROM_PARENT]
            sums.shift[node] = (excess - sent) / weight if weight > 0 else 0.0
        sums.jump[node] = jump
        if parent != NONE:
            sums.received[unsigned(parent)] += sent

    # Downwards: a plateau moves as its top node does.
    for node in range(net.size):
        if sums.jump[node] == 0:
            sums.shift[node] = sums.shift[unsigned(parents[node])]

    # Upwards: move it, and send each node's excess on.
    for node in range(net.size - 1, -1, -1):
        parent = parents[node]
        shift = sums.shift[node]
        jump = sums.jump[node]
        excess = sums.inflow[node] + (supply[node] - at(mass, node) * x[node]) - at(mass, node) * shift
        x[node] += shift
        if parent != NONE:
            amount = excess if jump == 0 else jump * np.inf
            sums.inflow[unsigned(parent)] += _send(net, flow, node, parent, amount)


@branchy
def tightest_edge(net: Network, parent: Indices, gains: Floats) -> float:
    """The largest ratio of a subtree's `gains`, which it overwrites, to the capacity that would carry them off."""
    ratio = 0.0
    for node in range(net.size - 1, -1, -1):
        if parent[node] != NONE:
            ratio = max(ratio, abs(gains[node]) / _limit(net, node, parent[node], 1))
            gains[unsigned(parent[node])] += gains[node]
    return ratio
