"""Maximum flow by two search forests (Boykov and Kolmogorov 2004).

Terminals are implicit: a node with positive `excess` is a root of the source forest, one with
negative excess a root of the sink forest. A search never leaves its `region`, so searches in
different regions can run at once. It may stop at any budget and resume later.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import inline, subroutine
from ..runtime.records import record
from ..runtime.types import MAX_INDEX, Floats, Indices, Longs, Signs
from .network import Network, head, opposite, push, residual, slots

SOURCE, FREE, SINK = 1, 0, -1  # sides; also the way in which a forest's arcs are followed
PAUSED, UNBOUNDED = 0, 2  # outcomes of a search, besides the side that can grow no further
ROOT, ORPHAN, NONE = -1, -2, -1
# Entries of a worker's `tally`. AWAKE + side counts that side's queued nodes.
FIRST, FIRST_ORPHAN, CLOCK, WORK, AWAKE = 0, 2, 4, 5, 7


@record
class Forests(NamedTuple):
    excess: Floats
    region: Indices
    side: Signs
    awake: Signs  # the side for which a node was queued to grow, or 0
    parent: Indices  # the slot towards the root
    stamp: Indices  # when `depth` was last known to be right
    depth: Indices
    next_awake: Indices
    next_orphan: Indices


def new_forests(excess: Floats) -> Forests:
    n = excess.size
    region, *links = np.empty((6, n), np.int32)
    side, awake = np.zeros((2, n), np.int8)
    return Forests(excess, region, side, awake, *links)


def new_tallies(workers: int) -> Longs:
    return np.zeros((workers, 32), np.int64)  # wide, so that no two share a cache line


@inline
def _append(links: Indices, tally: Longs, first: int, node: int) -> None:
    """To the queue whose ends are the tally's entries `first` and `first + 1`."""
    links[node] = NONE
    if tally[first] == NONE:
        tally[first] = node
    else:
        links[unsigned(tally[first + 1])] = node
    tally[first + 1] = node


@inline
def _wake(trees: Forests, tally: Longs, node: int, side: int) -> None:
    if trees.awake[node] == 0:
        _append(trees.next_awake, tally, FIRST, node)
    tally[AWAKE + trees.awake[node]] -= 1
    tally[AWAKE + side] += 1
    trees.awake[node] = side


@inline
def _orphan(trees: Forests, tally: Longs, node: int) -> None:
    trees.parent[node] = ORPHAN
    _append(trees.next_orphan, tally, FIRST_ORPHAN, node)


@inline
def _bottleneck(net: Network, flow: Floats, trees: Forests, tally: Longs, node: int, side: int) -> float:
    least = np.inf
    while trees.parent[node] != ROOT:
        slot = unsigned(trees.parent[node])
        least = min(least, residual(net, flow, node, slot, -side))
        node = head(net, node, slot)
        tally[WORK] += 2
    return min(least, side * trees.excess[node])


@inline
def _augment(net: Network, flow: Floats, trees: Forests, tally: Longs, node: int, side: int, amount: float) -> None:
    """Send `amount` between a node and its root; whatever hangs from a saturated arc is orphaned."""
    while trees.parent[node] != ROOT:
        slot = unsigned(trees.parent[node])
        if push(net, flow, node, slot, -side, amount):
            _orphan(trees, tally, node)
        node = head(net, node, slot)
    trees.excess[node] -= side * amount
    if trees.excess[node] == 0:
        _orphan(trees, tally, node)


@inline
def _rooted_depth(net: Network, trees: Forests, tally: Longs, start: int) -> int:
    """The depth of a node, stamped along its path, or MAX_INDEX if it descends from an orphan."""
    clock, node, depth = tally[CLOCK], start, 0
    while trees.stamp[node] != clock:
        slot = trees.parent[node]
        if slot == ORPHAN:
            tally[WORK] += depth
            return MAX_INDEX
        if slot == ROOT:
            trees.stamp[node], trees.depth[node] = clock, 0
            break
        node = head(net, node, unsigned(slot))
        depth += 1
    tally[WORK] += depth
    depth += trees.depth[node]
    node, below = start, depth
    while trees.stamp[node] != clock:
        trees.stamp[node], trees.depth[node] = clock, below
        node = head(net, node, unsigned(trees.parent[node]))
        below -= 1
    return depth


@inline
def _adopt(net: Network, flow: Floats, trees: Forests, tally: Longs, node: int) -> None:
    """Give an orphan the shallowest parent in its forest, or free it and orphan its children."""
    side, region = trees.side[node], trees.region[node]
    best, best_depth = ORPHAN, MAX_INDEX
    for slot in slots(net, node):
        other = head(net, node, slot)
        tally[WORK] += 1
        if trees.side[other] == side and residual(net, flow, node, slot, -side) > 0:  # noqa: SIM102
            if trees.region[other] == region:
                depth = _rooted_depth(net, trees, tally, other)
                if depth < best_depth:
                    best, best_depth = slot, depth
    if best != ORPHAN:
        trees.parent[node], trees.stamp[node], trees.depth[node] = best, tally[CLOCK], best_depth + 1
        return
    trees.side[node] = FREE
    for slot in slots(net, node):
        other = head(net, node, slot)
        if trees.side[other] == side and trees.region[other] == region:
            if residual(net, flow, node, slot, -side) > 0:
                _wake(trees, tally, other, side)
            if trees.parent[other] == opposite(net, slot):
                _orphan(trees, tally, other)


@inline
def _bridge(net: Network, flow: Floats, trees: Forests, tally: Longs, node: int, slot: int) -> bool:
    """Augment across an arc that joins the forests, and mend them. False if there is no limit."""
    side, other = trees.side[node], head(net, node, slot)
    amount = residual(net, flow, node, slot, side)
    for end in (node, other):
        amount = min(amount, _bottleneck(net, flow, trees, tally, unsigned(end), trees.side[end]))
    if amount == np.inf:
        return False
    push(net, flow, node, slot, side, amount)
    for end in (node, other):
        _augment(net, flow, trees, tally, unsigned(end), trees.side[end], amount)
    tally[CLOCK] += 1
    while tally[FIRST_ORPHAN] != NONE:
        orphan = unsigned(tally[FIRST_ORPHAN])
        tally[FIRST_ORPHAN] = trees.next_orphan[orphan]
        _adopt(net, flow, trees, tally, orphan)
    return True


@inline
def _grow(net: Network, flow: Floats, trees: Forests, tally: Longs, node: int, budget: int) -> bool:
    """Extend a node's tree over its open arcs, and augment wherever it meets the other forest."""
    side, region = trees.side[node], trees.region[node]
    for slot in slots(net, node):
        other = head(net, node, slot)
        tally[WORK] += 1
        if not residual(net, flow, node, slot, side) > 0 or trees.region[other] != region:
            continue
        while trees.side[other] == -side and residual(net, flow, node, slot, side) > 0:
            if not _bridge(net, flow, trees, tally, node, slot):
                return False
            if trees.side[node] != side:
                return True
            if tally[WORK] > budget:
                _wake(trees, tally, node, side)
                return True
        if trees.side[other] == FREE:
            closer = residual(net, flow, node, slot, side) > 0
            if closer:
                trees.side[other] = side
                _wake(trees, tally, other, side)
        else:
            closer = (
                trees.side[other] == side
                and trees.depth[other] > trees.depth[node] + 1
                and trees.stamp[other] <= trees.stamp[node]
            )
        if closer:
            trees.parent[other] = opposite(net, slot)
            trees.stamp[other], trees.depth[other] = trees.stamp[node], trees.depth[node] + 1
    return True


@subroutine
def search(net: Network, flow: Floats, trees: Forests, tally: Longs, nodes: Indices, budget: int) -> int:
    """Augment within one region until a forest is closed; return its side, PAUSED or UNBOUNDED.

    No open arc leaves a closed source forest or enters a closed sink forest: it is a minimum cut.
    """
    tally[FIRST] = tally[FIRST_ORPHAN] = NONE
    tally[AWAKE + SOURCE] = tally[AWAKE + SINK] = clock = 0
    for entry in nodes:
        node = unsigned(entry)
        clock = max(clock, trees.stamp[node])
        if trees.awake[node] != 0:
            trees.awake[node] = 0
            if trees.side[node] != FREE:
                _wake(trees, tally, node, trees.side[node])
    if clock > MAX_INDEX // 2:  # start the stamps again before they overflow
        clock = 0
        for node in nodes:
            trees.stamp[node] = trees.depth[node] = 0
    tally[CLOCK] = clock
    while tally[AWAKE + SOURCE] > 0 and tally[AWAKE + SINK] > 0:
        if tally[WORK] > budget:
            return PAUSED
        node = unsigned(tally[FIRST])
        tally[FIRST] = trees.next_awake[node]
        tally[AWAKE + trees.awake[node]] -= 1
        trees.awake[node] = 0
        if trees.side[node] != FREE and not _grow(net, flow, trees, tally, node, budget):
            return UNBOUNDED
    return SOURCE if tally[AWAKE + SOURCE] == 0 else SINK


@subroutine
def search_from(net: Network, flow: Floats, trees: Forests, tally: Longs, nodes: Indices, budget: int) -> int:
    """Grow only the source forest, from those of `nodes` that are its roots, so that a few of them cost little.

    The caller has made each node a root or free, and none awake. Returns SOURCE once that is closed, or PAUSED.
    """
    tally[FIRST] = tally[FIRST_ORPHAN] = NONE
    tally[CLOCK] = 0
    for node in nodes:
        if trees.side[unsigned(node)] == SOURCE:
            _wake(trees, tally, unsigned(node), SOURCE)
    while tally[FIRST] != NONE and tally[WORK] <= budget:
        node = unsigned(tally[FIRST])
        tally[FIRST], trees.awake[node] = trees.next_awake[node], 0
        if trees.side[node] == SOURCE:
            _grow(net, flow, trees, tally, node, budget)
    return SOURCE if tally[FIRST] == NONE else PAUSED
