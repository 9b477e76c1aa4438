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
ROOT, ORPHAN = -1, -2  # the `parent` of a node that has none
NONE = -1  # no node or slot, as at the end of a linked list

# The entries of a `tally`, which holds the scalars of one search.
ACTIVE_QUEUE = 0  # the first active node, and in the next entry the last
ORPHAN_QUEUE = 2  # the same for the orphans
CLOCK = 4  # the number of augmentations, with which depths are stamped
WORK = 5  # the number of arcs visited
ACTIVE_COUNT = 7  # ACTIVE_COUNT + side holds the number of that side's active nodes; that of FREE is never read
TALLY_WIDTH = 32  # so that no two tallies share a cache line


@record
class Forests(NamedTuple):
    """The state of the search, by node."""

    excess: Floats
    region: Indices
    side: Signs  # SOURCE, SINK or FREE
    active: Signs  # the side for which a node was queued to grow, or 0. Between searches, any other number will do
    parent: Indices  # the slot towards the root, or ROOT or ORPHAN
    stamp: Indices  # the clock when `depth` was last known to be right
    depth: Indices  # arcs to the root
    next_active: Indices
    next_orphan: Indices


def new_forests(excess: Floats) -> Forests:
    region, parent, stamp, depth, next_active, next_orphan = np.empty((6, excess.size), np.int32)
    side, active = np.zeros((2, excess.size), np.int8)
    return Forests(excess, region, side, active, parent, stamp, depth, next_active, next_orphan)


def new_tallies(workers: int) -> Longs:
    return np.zeros((workers, TALLY_WIDTH), np.int64)


@inline
def _append(links: Indices, tally: Longs, queue: int, node: int) -> None:
    """Put a node at the end of ACTIVE_QUEUE or ORPHAN_QUEUE."""
    first, last = queue, queue + 1
    links[node] = NONE
    if tally[first] == NONE:
        tally[first] = node
    else:
        links[unsigned(tally[last])] = node
    tally[last] = node


@inline
def _activate(trees: Forests, tally: Longs, node: int, side: int) -> None:
    """Queue a node to grow. One that is queued already keeps its place, and counts for its new side."""
    if trees.active[node] == 0:
        _append(trees.next_active, tally, ACTIVE_QUEUE, node)
    tally[ACTIVE_COUNT + trees.active[node]] -= 1
    tally[ACTIVE_COUNT + side] += 1
    trees.active[node] = side


@inline
def _orphan(trees: Forests, tally: Longs, node: int) -> None:
    trees.parent[node] = ORPHAN
    _append(trees.next_orphan, tally, ORPHAN_QUEUE, node)


@inline
def _bottleneck(net: Network, flow: Floats, trees: Forests, tally: Longs, node: int, side: int) -> float:
    """The most that can be sent between a node and its root."""
    least = np.inf
    while trees.parent[node] != ROOT:
        slot = unsigned(trees.parent[node])
        least = min(least, residual(net, flow, node, slot, -side))
        node = head(net, node, slot)
        tally[WORK] += 2  # `_send` visits the arc again
    return min(least, side * trees.excess[node])


@inline
def _send(net: Network, flow: Floats, trees: Forests, tally: Longs, node: int, side: int, amount: float) -> None:
    """Send `amount` between a node and its root; whatever hangs from a saturated arc is orphaned."""
    while trees.parent[node] != ROOT:
        slot = unsigned(trees.parent[node])
        is_saturated = push(net, flow, node, slot, -side, amount)
        if is_saturated:
            _orphan(trees, tally, node)
        node = head(net, node, slot)
    trees.excess[node] -= side * amount
    if trees.excess[node] == 0:
        _orphan(trees, tally, node)


@inline
def _rooted_depth(net: Network, trees: Forests, tally: Longs, start: int) -> int:
    """The depth of a node, or MAX_INDEX if it descends from an orphan.

    The path is stamped, so that until the next augmentation other walks can stop where they meet it.
    """
    clock = tally[CLOCK]
    node = start
    walked = 0
    while trees.stamp[node] != clock:
        slot = trees.parent[node]
        if slot == ORPHAN:
            tally[WORK] += walked
            return MAX_INDEX
        if slot == ROOT:
            trees.stamp[node] = clock
            trees.depth[node] = 0
            break
        node = head(net, node, unsigned(slot))
        walked += 1
    tally[WORK] += walked
    start_depth = walked + trees.depth[node]

    node = start
    depth = start_depth
    while trees.stamp[node] != clock:
        trees.stamp[node] = clock
        trees.depth[node] = depth
        node = head(net, node, unsigned(trees.parent[node]))
        depth -= 1
    return start_depth


@inline
def _adopt(net: Network, flow: Floats, trees: Forests, tally: Longs, node: int) -> None:
    """Give an orphan the shallowest parent in its forest, or free it and orphan its children."""
    side = trees.side[node]
    region = trees.region[node]
    best_slot = ORPHAN
    best_depth = MAX_INDEX
    for slot in slots(net, node):
        other = head(net, node, slot)
        tally[WORK] += 1
        if trees.side[other] == side and residual(net, flow, node, slot, -side) > 0:  # noqa: SIM102
            if trees.region[other] == region:
                depth = _rooted_depth(net, trees, tally, other)
                if depth < best_depth:
                    best_slot = slot
                    best_depth = depth
    if best_slot != ORPHAN:
        trees.parent[node] = best_slot
        trees.stamp[node] = tally[CLOCK]
        trees.depth[node] = best_depth + 1
        return

    trees.side[node] = FREE
    for slot in slots(net, node):
        other = head(net, node, slot)
        if trees.side[other] == side and trees.region[other] == region:
            if residual(net, flow, node, slot, -side) > 0:  # it may grow into the freed node again
                _activate(trees, tally, other, side)
            if trees.parent[other] == opposite(net, slot):
                _orphan(trees, tally, other)


@inline
def _augment(net: Network, flow: Floats, trees: Forests, tally: Longs, node: int, slot: int) -> bool:
    """Augment across an arc that joins the forests, and adopt the orphans. False if the path has no limit."""
    side = trees.side[node]
    other = head(net, node, slot)
    amount = residual(net, flow, node, slot, side)
    for end in (node, other):
        amount = min(amount, _bottleneck(net, flow, trees, tally, unsigned(end), trees.side[end]))
    if amount == np.inf:
        return False
    push(net, flow, node, slot, side, amount)
    for end in (node, other):
        _send(net, flow, trees, tally, unsigned(end), trees.side[end], amount)

    tally[CLOCK] += 1
    while tally[ORPHAN_QUEUE] != NONE:
        orphan = unsigned(tally[ORPHAN_QUEUE])
        tally[ORPHAN_QUEUE] = trees.next_orphan[orphan]
        _adopt(net, flow, trees, tally, orphan)
    return True


@inline
def _grow(net: Network, flow: Floats, trees: Forests, tally: Longs, node: int, budget: int) -> bool:
    """Extend a node's tree over its open arcs, and augment wherever it meets the other forest.

    False if a path has no limit.
    """
    side = trees.side[node]
    region = trees.region[node]
    for slot in slots(net, node):
        other = head(net, node, slot)
        tally[WORK] += 1
        if not residual(net, flow, node, slot, side) > 0 or trees.region[other] != region:
            continue
        while trees.side[other] == -side and residual(net, flow, node, slot, side) > 0:
            if not _augment(net, flow, trees, tally, node, slot):
                return False
            if trees.side[node] != side:  # it was orphaned and freed
                return True
            if tally[WORK] > budget:
                _activate(trees, tally, node, side)  # its other arcs wait for the next search
                return True
        if trees.side[other] == FREE:
            becomes_child = residual(net, flow, node, slot, side) > 0
            if becomes_child:
                trees.side[other] = side
                _activate(trees, tally, other, side)
        else:  # a node of the same forest changes its parent if that brings it nearer to a root
            becomes_child = (
                trees.side[other] == side
                and trees.depth[other] > trees.depth[node] + 1
                and trees.stamp[other] <= trees.stamp[node]
            )
        if becomes_child:
            trees.parent[other] = opposite(net, slot)
            trees.stamp[other] = trees.stamp[node]
            trees.depth[other] = trees.depth[node] + 1
    return True


@subroutine
def search(net: Network, flow: Floats, trees: Forests, tally: Longs, nodes: Indices, budget: int) -> int:
    """Augment within one region until a forest is closed; return its side, PAUSED or UNBOUNDED.

    No open arc leaves a closed source forest or enters a closed sink forest: it is a minimum cut.
    """
    # The queue and the clock are rebuilt from the nodes, as regions may have been joined since the last search.
    tally[ACTIVE_QUEUE] = tally[ORPHAN_QUEUE] = NONE
    tally[ACTIVE_COUNT + SOURCE] = tally[ACTIVE_COUNT + SINK] = 0
    clock = 0
    for member in nodes:
        node = unsigned(member)
        clock = max(clock, trees.stamp[node])
        if trees.active[node] != 0:
            trees.active[node] = 0
            if trees.side[node] != FREE:
                _activate(trees, tally, node, trees.side[node])
    if clock > MAX_INDEX // 2:  # start the stamps again before they overflow
        clock = 0
        for node in nodes:
            trees.stamp[node] = trees.depth[node] = 0
    tally[CLOCK] = clock

    while tally[ACTIVE_COUNT + SOURCE] > 0 and tally[ACTIVE_COUNT + SINK] > 0:
        if tally[WORK] > budget:
            return PAUSED
        node = unsigned(tally[ACTIVE_QUEUE])
        tally[ACTIVE_QUEUE] = trees.next_active[node]
        tally[ACTIVE_COUNT + trees.active[node]] -= 1
        trees.active[node] = 0
        if trees.side[node] != FREE and not _grow(net, flow, trees, tally, node, budget):
            return UNBOUNDED
    return SOURCE if tally[ACTIVE_COUNT + SOURCE] == 0 else SINK


@subroutine
def search_from(net: Network, flow: Floats, trees: Forests, tally: Longs, nodes: Indices, budget: int) -> int:
    """Grow only the source forest, from those of `nodes` that are its roots, so that a few of them cost little.

    The caller has made each node a root or free, and none active. Returns SOURCE once that is closed, or PAUSED.
    """
    tally[ACTIVE_QUEUE] = tally[ORPHAN_QUEUE] = NONE
    tally[CLOCK] = 0
    for node in nodes:
        if trees.side[unsigned(node)] == SOURCE:
            _activate(trees, tally, unsigned(node), SOURCE)
    while tally[ACTIVE_QUEUE] != NONE and tally[WORK] <= budget:
        node = unsigned(tally[ACTIVE_QUEUE])
        tally[ACTIVE_QUEUE] = trees.next_active[node]
        trees.active[node] = 0
        if trees.side[node] == SOURCE:
            _grow(net, flow, trees, tally, node, budget)
    return SOURCE if tally[ACTIVE_QUEUE] == NONE else PAUSED
