"""Incremental breadth-first search for submodular flows (Fix, Joachims, Park and Zabih 2013).

A forest grows from the excesses and one from the deficits, a level at a time, and flow goes along the
shortest paths where they meet. An exchange changes other arcs of its group. So an arc is measured when
it is used, and the caller plants again until a search finds no path at all, which proves the cut.
"""

from typing import NamedTuple

import numpy as np

from ..cuts.min_cut import wake_frontier
from ..cuts.network import Network
from ..cuts.search_trees import FREE, NONE, ORPHAN, PAUSED, ROOT, SINK, SOURCE
from ..runtime.indexing import share, unsigned
from ..runtime.jit import branchy, inline, kernel, subroutine
from ..runtime.records import record
from ..runtime.threads import in_threads, workers
from ..runtime.types import Indices, Longs, Mask, Signs
from .auxiliary_graph import (
    EDGE,
    FAR,
    HEAD,
    KIN,
    LARGE,
    NEAR,
    STRANGERS,
    Bases,
    Graph,
    gain_excess,
    list_edges,
    list_exchanges,
    room_on,
    send,
    turned,
)

ORPHANS = 2  # the third queue; the first two hold each side's nodes that have yet to grow
FRONT, COUNT, LEVEL, LEFT = 0, 1, 2, 3  # columns of the tally; LEFT counts what remains of a level's pass
PATHS, TURN = LEVEL, LEFT  # the same columns in the orphans' row: the paths found, and the side that grows


@record
class Forests(NamedTuple):
    parent: Indices
    near: Indices  # with `far`, the arc to the parent
    far: Indices
    label: Indices
    child: Indices  # the first; the others follow by `younger`
    younger: Indices
    older: Indices
    patron: Indices  # by group: the place of the parent that an orphan last found in it
    queues: Indices
    queued: Signs  # one bit for each side
    tally: Longs


def new_forests(size: int, groups: int) -> Forests:
    parent, near, far, label, child, younger, older = np.empty((7, size), np.int32)
    queues, tally = np.empty((3, size), np.int32), np.zeros((3, 4), np.int64)
    return Forests(
        parent,
        near,
        far,
        label,
        child,
        younger,
        older,
        np.full(groups, NONE, np.int32),
        queues,
        np.zeros(size, np.int8),
        tally,
    )


@inline
def _row(side: int) -> int:
    return int(side < 0)


@inline
def _side(graph: Graph, node: int) -> int:
    return np.int64(graph.side[node])  # type: ignore[return-value]


@inline
def _enqueue(trees: Forests, row: int, node: int) -> None:
    place = trees.tally[row, FRONT] + trees.tally[row, COUNT]
    trees.queues[row, unsigned(place if place < trees.parent.size else place - trees.parent.size)] = node
    trees.tally[row, COUNT] += 1


@inline
def _dequeue(trees: Forests, row: int) -> int:
    place = unsigned(trees.tally[row, FRONT])
    trees.tally[row, FRONT] = place + 1 if place + 1 < trees.parent.size else 0
    trees.tally[row, COUNT] -= 1
    return unsigned(trees.queues[row, place])


@inline
def _wake(trees: Forests, node: int, side: int) -> None:
    if not trees.queued[node] >> _row(side) & 1:
        trees.queued[node] |= 1 << _row(side)
        _enqueue(trees, _row(side), node)


@inline
def _attach(trees: Forests, node: int, parent: int, near: int, far: int) -> None:
    trees.parent[node], trees.near[node], trees.far[node] = parent, near, far
    trees.older[node], trees.younger[node] = NONE, trees.child[parent]
    if trees.child[parent] != NONE:
        trees.older[unsigned(trees.child[parent])] = node
    trees.child[parent] = node


@subroutine
def _orphan(trees: Forests, node: int) -> None:
    if trees.parent[node] >= 0:
        older, younger = trees.older[node], trees.younger[node]
        if older == NONE:
            trees.child[unsigned(trees.parent[node])] = younger
        else:
            trees.younger[unsigned(older)] = younger
        if younger != NONE:
            trees.older[unsigned(younger)] = older
    trees.parent[node] = ORPHAN
    _enqueue(trees, ORPHANS, node)


@inline
def _nearest(graph: Graph, trees: Forests, count: int, side: int) -> int:
    """Among the listed arcs, the one whose head has the least label on `side`; NONE if there is none."""
    best, least = NONE, trees.parent.size + 2
    for k in range(count):
        other = unsigned(graph.arcs[HEAD, k])
        if graph.side[other] == side and trees.label[other] < least:
            best, least = k, trees.label[other]
    return best


@inline
def _follow_patron(bases: Bases, graph: Graph, trees: Forests, node: int) -> bool:
    """List, unmeasured, the arc that last served in a large group, if no parent could be higher.

    A large region's orphans come by the hundred, and measuring would cost its size for each.
    """
    for place in bases.places[bases.first[node] : bases.first[node + 1]]:
        patron = trees.patron[unsigned(bases.owner[unsigned(place)])]
        if patron != NONE:
            other = unsigned(bases.groups.members[unsigned(patron)])
            if (
                other != node
                and graph.side[other] == graph.side[node]
                and trees.label[other] < max(trees.label[node], 1)
            ):
                graph.arcs[HEAD, 0], graph.arcs[NEAR, 0], graph.arcs[FAR, 0] = other, place, patron
                return True
    return False


@inline
def _set_patron(bases: Bases, trees: Forests, far: int, patron: int) -> None:
    if far != EDGE:
        g = unsigned(bases.owner[unsigned(far)])
        trees.patron[g] = patron if bases.groups.first[g + 1] - bases.groups.first[g] > LARGE else NONE


@inline
def _adopt(net: Network, bases: Bases, graph: Graph, trees: Forests, node: int) -> None:
    """Find a parent one level up; else sink below the highest neighbour, or leave the forest."""
    side, best = _side(graph, node), 0
    graph.work[0] += 4
    if not _follow_patron(bases, graph, trees, node):
        count = list_edges(net, graph, node, -side, KIN)
        best = _nearest(graph, trees, count, side)
        if best == NONE or trees.label[unsigned(graph.arcs[HEAD, best])] >= max(trees.label[node], 1):
            best = _nearest(graph, trees, list_exchanges(bases, graph, node, -side, KIN, count), side)
    deepest = min(trees.tally[_row(side), LEVEL] + 1, net.size)
    label = deepest + 1 if best == NONE else trees.label[unsigned(graph.arcs[HEAD, best])] + 1
    if label > trees.label[node]:
        trees.label[node] = label
        while trees.child[node] != NONE:
            _orphan(trees, unsigned(trees.child[node]))
    if label > deepest:
        graph.side[node] = FREE
        return
    _attach(trees, node, unsigned(graph.arcs[HEAD, best]), graph.arcs[NEAR, best], graph.arcs[FAR, best])
    _set_patron(bases, trees, graph.arcs[FAR, best], graph.arcs[FAR, best])
    if label == deepest:
        _wake(trees, node, side)


@subroutine
def _bottleneck(net: Network, bases: Bases, graph: Graph, trees: Forests, node: int) -> float:
    """How much can pass between a node and its root. If an arc has closed, its node is orphaned."""
    side, least = _side(graph, node), np.inf
    while trees.parent[node] != ROOT:
        graph.work[0] += 4
        least = min(least, room_on(net, bases, graph, node, trees.near[node], trees.far[node], -side))
        if least == 0:
            _set_patron(bases, trees, trees.far[node], NONE)
            _orphan(trees, node)
            return 0.0
        node = unsigned(trees.parent[node])
    if not side * graph.excess[node] > 0:
        _orphan(trees, node)
    return min(least, max(side * graph.excess[node], 0.0))


@subroutine
def _augment(net: Network, bases: Bases, graph: Graph, trees: Forests, node: int, amount: float) -> None:
    """Make up from the root for the `amount` that a node has sent or taken.

    Each arc is measured again, in case an exchange has narrowed it. Any shortfall stays on the node.
    """
    side = _side(graph, node)
    while trees.parent[node] != ROOT:
        parent, near, far = unsigned(trees.parent[node]), trees.near[node], trees.far[node]
        room = room_on(net, bases, graph, node, near, far, -side)
        amount = min(amount, room)
        send(net, bases, graph, node, near, far, -side, amount)
        if amount == room:
            _orphan(trees, node)
        node = parent
    gain_excess(graph, node, -side * amount)
    if not side * graph.excess[node] > 0:
        _orphan(trees, node)


@inline
def _grow(net: Network, bases: Bases, graph: Graph, trees: Forests, node: int, side: int) -> bool:
    """Take the free neighbours, and augment once if the other forest is near. True if the node is done."""
    count = list_edges(net, graph, node, side, STRANGERS)
    if _nearest(graph, trees, count, -side) == NONE:  # the groups cost more, so they wait their turn
        count = list_exchanges(bases, graph, node, side, STRANGERS, count)
    for k in range(count):
        other = unsigned(graph.arcs[HEAD, k])
        if graph.side[other] == FREE:
            graph.side[other], trees.label[other] = side, trees.label[node] + 1
            near, far = turned(net, graph.arcs[NEAR, k], graph.arcs[FAR, k])
            _attach(trees, other, node, near, far)
            _wake(trees, other, side)
    bridge = _nearest(graph, trees, count, -side)
    if bridge == NONE:
        return True
    other, near, far = unsigned(graph.arcs[HEAD, bridge]), graph.arcs[NEAR, bridge], graph.arcs[FAR, bridge]
    amount = room_on(net, bases, graph, node, near, far, side)
    for end in (node, other):
        amount = min(amount, _bottleneck(net, bases, graph, trees, end))
    trees.tally[ORPHANS, PATHS] += 1
    if amount > 0:
        send(net, bases, graph, node, near, far, side, amount)
        for end in (node, other):
            _augment(net, bases, graph, trees, end, amount)
    while trees.tally[ORPHANS, COUNT]:
        _adopt(net, bases, graph, trees, _dequeue(trees, ORPHANS))
    return False


@kernel
def _make_roots_roots(graph: Graph, trees: Forests, worker: int, workers: int) -> None:
    first, stop = share(trees.parent.size, worker, workers)
    for node in range(first, stop):
        graph.side[node], trees.queued[node] = np.int8(graph.excess[node] > 0) - np.int8(graph.excess[node] < 0), 0
    for node in range(first, stop):
        trees.parent[node], trees.child[node], trees.label[node] = ROOT, NONE, 0


@branchy
def _mark_mixed(bases: Bases, graph: Graph, mixed: Mask, worker: int, workers: int) -> None:
    groups, (first, stop) = bases.groups, share(mixed.size, worker, workers)
    for g in range(first, stop):
        members, differs = groups.members[groups.first[g] : groups.first[g + 1]], False
        bases.version[g] += 1
        for member in members:
            differs |= graph.side[unsigned(member)] != graph.side[unsigned(members[0])]
        mixed[g] = differs


@branchy
def _queue_roots(bases: Bases, graph: Graph, trees: Forests, mixed: Mask) -> None:
    """First those that `queued` marks, whose edges are cheap to follow, and then the members of `mixed` groups."""
    groups, trees.tally[:] = bases.groups, 0
    for node in range(trees.parent.size):
        if trees.queued[node]:
            trees.queued[node] = 0
            if graph.side[node] != FREE:
                _wake(trees, node, graph.side[node])
    for g in range(mixed.size):
        if mixed[g]:
            for member in groups.members[groups.first[g] : groups.first[g + 1]]:
                if graph.side[unsigned(member)] != FREE:
                    _wake(trees, unsigned(member), graph.side[unsigned(member)])
    trees.tally[ORPHANS, TURN] = FREE


def make_roots(net: Network, bases: Bases, graph: Graph, trees: Forests) -> None:
    """Make each node a root or free, and queue the roots that may have an open arc to another side."""
    in_threads(_make_roots_roots, count := workers(net.size), graph, trees)
    in_threads(wake_frontier, count, net, graph.flow, graph.side, trees.queued)
    in_threads(_mark_mixed, count, bases, graph, mixed := np.empty(bases.version.size, np.bool_))
    _queue_roots(bases, graph, trees, mixed)


@inline
def _next_pass(trees: Forests, wanted: int) -> int:
    """The side that grows next: the one with the shorter queue, or FREE if the search is over."""
    tally, side = trees.tally, trees.tally[ORPHANS, TURN]
    if side != FREE:
        tally[_row(side), LEVEL] += 1
    if not tally[_row(wanted), COUNT] or (not tally[_row(-wanted), COUNT] and tally[ORPHANS, PATHS]):
        return FREE
    side = SOURCE if tally[0, COUNT] <= tally[1, COUNT] else SINK
    side = side if tally[_row(side), COUNT] else -side
    tally[_row(side), LEFT], tally[ORPHANS, TURN] = tally[_row(side), COUNT], side
    return side


@branchy
def search(net: Network, bases: Bases, graph: Graph, trees: Forests, wanted: int, budget: int) -> int:
    """Grow and augment until a forest is closed, or return PAUSED. Without any path, `wanted` is closed."""
    side, graph.work[0] = trees.tally[ORPHANS, TURN], 0
    while graph.work[0] <= budget:
        if side == FREE or not trees.tally[_row(side), LEFT]:
            side = _next_pass(trees, wanted)
            if side == FREE:
                return wanted
        row = _row(side)
        node = unsigned(trees.queues[row, unsigned(trees.tally[row, FRONT])])
        is_due = graph.side[node] == side and trees.label[node] <= trees.tally[row, LEVEL]
        if not is_due or _grow(net, bases, graph, trees, node, side):
            _dequeue(trees, row)
            trees.tally[row, LEFT] -= 1
            trees.queued[node] &= ~(1 << row)
            if not is_due and graph.side[node] == side:
                _wake(trees, node, side)
    return PAUSED
