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

LEFT, RIGHT = 0, 1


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


def new_messages(parent: Indices) -> Messages:
    n = parent.size
    knots = np.empty(2 * n), np.empty(2 * n), np.empty((2, 2 * n, 2), np.int32)
    return Messages(parent, np.empty((n, 2)), np.zeros((n, 2, 2)), np.full((n, 2), NONE, np.int32), *knots)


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
    total = 0.0
    for slot in slots(net, node):
        total += capacity(net, node, slot, way) if head(net, node, slot) == parent else 0.0
    return total


@inline
def _meld(work: Messages, side: int, one: int, other: int) -> int:
    if one == NONE or other == NONE:
        return max(one, other)
    swap = (work.place[unsigned(other)] < work.place[unsigned(one)]) == (side == LEFT)
    top, below = unsigned(other if swap else one), unsigned(one if swap else other)
    work.links[side, below, 1], work.links[side, top, 0] = work.links[side, top, 0], below
    return top


@inline
def _pop(work: Messages, side: int, root: int) -> int:
    """Meld the root's children in pairs, and then the pairs from the last to the first."""
    links, pairs, one = work.links[side], _wide(NONE), _wide(work.links[side, root, 0])
    while one != NONE:
        other = _wide(links[unsigned(one), 1])
        rest = _wide(NONE if other == NONE else links[unsigned(other), 1])
        top = unsigned(_meld(work, side, one, other))
        links[top, 1], pairs, one = pairs, top, rest
    while pairs != NONE:
        rest = _wide(links[unsigned(pairs), 1])
        one, pairs = _meld(work, side, one, pairs), rest
    return one


@inline
def _clip(work: Messages, node: int, side: int, limit: float) -> None:
    """Cut g off at -limit on the left, or at +limit on the right, and leave a knot there."""
    way, knot = 1.0 - 2 * side, unsigned(2 * node + side)
    slope, offset, passed = work.tails[node, side, 0], work.tails[node, side, 1], -way * np.inf
    top, ahead = _wide(work.roots[node, side]), way * np.inf
    while top != NONE:
        place, bend = work.place[unsigned(top)], work.bend[unsigned(top)]
        if bend != 0 and not way * (slope * place + offset) < -limit:
            ahead = place
            break
        if bend != 0:
            slope, offset, passed = slope + way * bend, offset - way * bend * place, place
        work.bend[unsigned(top)], top = 0.0, _pop(work, side, unsigned(top))
    if top == NONE and abs(passed) < np.inf:  # the other tail, without the rounding of the way there
        slope, offset = work.tails[node, 1 - side, 0], work.tails[node, 1 - side, 1]
    place = (-way * limit - offset) / slope if slope > 0 else passed
    place = way * min(max(way * place, way * passed), way * ahead)
    work.roots[node, side], work.place[knot], work.bend[knot] = top, place, 0.0
    if abs(place) < np.inf:
        work.bend[knot], work.tails[node, side, 0], work.tails[node, side, 1] = way * slope, 0.0, -way * limit
        for heap in range(2):
            work.links[heap, knot, 0] = NONE
            work.roots[node, heap] = _meld(work, heap, _wide(work.roots[node, heap]), knot)


@branchy
def solve_forest(net: Network, supply: Floats, mass: Floats, work: Messages, reachable: float, x: Floats) -> None:
    """No flow gets as large as `reachable`, and such a limit would swamp the sums. A tree without mass keeps its x."""
    for node in range(net.size - 1, -1, -1):
        parent = work.parent[node]
        for side in range(2):
            work.limits[node, side] = _limit(net, node, parent, 1 - 2 * side)
            work.tails[node, side, 0] += at(mass, node)
            work.tails[node, side, 1] -= supply[node]
        for side in range(2):
            _clip(work, node, side, work.limits[node, side] if work.limits[node, side] <= reachable else np.inf)
        for side in range(2 * (parent != NONE)):
            above = unsigned(parent)
            work.tails[above, side, 0] += work.tails[node, side, 0]
            work.tails[above, side, 1] += work.tails[node, side, 1]
            work.roots[above, side] = _meld(work, side, _wide(work.roots[above, side]), _wide(work.roots[node, side]))
    for node in range(net.size):
        wanted = x[node] if work.parent[node] == NONE else x[unsigned(work.parent[node])]
        x[node] = min(max(wanted, work.place[2 * node]), work.place[2 * node + 1])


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
def explain(net: Network, supply: Floats, mass: Floats, work: Messages, x: Floats, flow: Floats) -> None:
    """Sum each plateau's value afresh, and write the flow that explains it. `work.tails` is zero."""
    sums = work.tails
    for node in range(net.size - 1, -1, -1):
        parent = work.parent[node]
        left, weight = sums[node, 0, 0] + supply[node] - at(mass, node) * x[node], sums[node, 0, 1] + at(mass, node)
        jump = 1.0 if parent == NONE else x[node] - x[unsigned(parent)]
        sent = left if jump == 0 else work.limits[node, 0] if jump > 0 else -work.limits[node, 1]
        sums[node, 0, 0], sums[node, 0, 1] = (left - sent) / weight if weight > 0 else 0.0, jump
        if parent != NONE:
            sums[unsigned(parent), 0, 0] += sent
            sums[unsigned(parent), 0, 1] += weight if jump == 0 else 0.0
    for node in range(net.size):
        if sums[node, 0, 1] == 0:
            sums[node, 0, 0] = sums[unsigned(work.parent[node]), 0, 0]
    for node in range(net.size - 1, -1, -1):
        shift, jump, parent = sums[node, 0, 0], sums[node, 0, 1], work.parent[node]
        left = sums[node, 1, 0] + (supply[node] - at(mass, node) * x[node]) - at(mass, node) * shift
        x[node] += shift
        if parent != NONE:
            sums[unsigned(parent), 1, 0] += _send(net, flow, node, parent, left if jump == 0 else jump * np.inf)


@branchy
def tightest_edge(net: Network, parent: Indices, gains: Floats) -> float:
    """The largest ratio of a subtree's `gains`, which it overwrites, to the capacity that would carry them off."""
    ratio = 0.0
    for node in range(net.size - 1, -1, -1):
        if parent[node] != NONE:
            ratio = max(ratio, abs(gains[node]) / _limit(net, node, parent[node], 1))
            gains[unsigned(parent[node])] += gains[node]
    return ratio
