"""Hochbaum's pseudoflow algorithm (2008), the highest label first (Chandran and Hochbaum 2009).

The nodes form a forest, in which only roots have an excess or a deficit. A tree is *strong* if its root has an
excess. It looks among its nodes of the root's label for an open arc to the next lower label, hangs itself from that
arc, and pushes its excess to the new root. Wherever an arc cannot take it all, the tree splits. Excesses so move
in bulk along paths that are known, where push-relabel would find each path again.

It works in *rounds*, from any flow: a search for labels and a first forest, and then mergers until the
labels are stale. `way` is 1 to move the excesses to the deficits; with -1 the two swap roles.
"""

from typing import NamedTuple

import numpy as np

from ..runtime import tuning
from ..runtime.indexing import prefetch, unsigned
from ..runtime.jit import branchy, inline
from ..runtime.lanes import aligned
from ..runtime.records import record
from ..runtime.types import MAX_INDEX, Floats, Indices
from .network import Network, head, opposite, prefetch_arcs, push, residual, slots
from .search_trees import NONE

FAR = MAX_INDEX  # the label of a node without a path to a deficit

# The columns of a node's links, which share half a cache line.
PARENT = 0  # a node, or NONE at a root
UP = 1  # the slot that leads to it
CHILD = 2  # the first
NEXT, PREVIOUS = 3, 4  # among its siblings. NEXT also links the strong roots of one label
CURRENT = 5  # the slot before which no open arc leads to the next lower label
LIMIT = 6  # the label past which, as a strong root, it waits for the next round
LINKS = 8

FIRST, LAST, COUNT = 0, 1, 2  # columns by label: the queue of its strong roots, and the number of all its nodes


@record
class Pseudoflow(NamedTuple):
    excess: Floats
    label: Indices  # at most the number of open arcs to a deficit, and never below the parent's
    links: Indices  # by node
    levels: Indices  # by label
    queue: Indices  # room for a breadth-first search


def new_pseudoflow(excess: Floats) -> Pseudoflow:
    label, queue = np.empty((2, excess.size), np.int32)
    links = aligned(excess.size * LINKS, np.int32).reshape(-1, LINKS)
    return Pseudoflow(excess, label, links, np.empty((excess.size + 3, 3), np.int32), queue)


@inline
def _enqueue(state: Pseudoflow, root: int) -> None:
    label = unsigned(state.label[root])
    state.links[root, NEXT] = NONE
    if state.levels[label, FIRST] == NONE:
        state.levels[label, FIRST] = root
    else:
        state.links[unsigned(state.levels[label, LAST]), NEXT] = root
    state.levels[label, LAST] = root


@inline
def _enqueue_first(state: Pseudoflow, root: int) -> None:
    label = unsigned(state.label[root])
    state.links[root, NEXT] = state.levels[label, FIRST]
    if state.levels[label, FIRST] == NONE:
        state.levels[label, LAST] = root
    state.levels[label, FIRST] = root


@inline
def _attach(links: Indices, node: int, parent: int, slot: int) -> None:
    sibling = links[parent, CHILD]
    links[node, PARENT] = parent
    links[node, UP] = slot
    links[node, NEXT] = sibling
    links[node, PREVIOUS] = NONE
    if sibling != NONE:
        links[unsigned(sibling), PREVIOUS] = node
    links[parent, CHILD] = node


@inline
def _detach(links: Indices, node: int) -> None:
    before, after = links[node, PREVIOUS], links[node, NEXT]
    if before == NONE:
        links[unsigned(links[node, PARENT]), CHILD] = after
    else:
        links[unsigned(before), NEXT] = after
    if after != NONE:
        links[unsigned(after), PREVIOUS] = before
    links[node, PARENT] = NONE


@inline
def _merge(net: Network, links: Indices, node: int, slot: int) -> int:
    """Hang a tree from the arc at one of its nodes. The path from there to its root turns round; return its length."""
    parent = head(net, node, slot)
    arcs = 0
    while links[node, PARENT] != NONE:
        old_parent = unsigned(links[node, PARENT])
        down = opposite(net, unsigned(links[node, UP]))
        _detach(links, node)
        _attach(links, node, parent, slot)
        parent, node, slot = node, old_parent, down
        arcs += 1
    _attach(links, node, parent, slot)
    return arcs


@inline
def _push_to_root(net: Network, flow: Floats, state: Pseudoflow, node: int, way: int) -> int:
    """Where an arc cannot take it all, the rest stays behind at a new root. Return the number of arcs.

    A long path is cut short at a lower label. There the excess waits for others, which would each walk it too.
    """
    links = state.links
    label = state.label[node]
    amount = way * state.excess[node]
    state.excess[node] = 0.0
    arcs = 0
    while links[node, PARENT] != NONE:
        parent = unsigned(links[node, PARENT])
        slot = unsigned(links[node, UP])
        if arcs >= tuning.LONGEST_PUSH and state.label[parent] < label:
            state.excess[node] = way * amount
            links[node, CURRENT] = min(links[node, CURRENT], slot)
            _detach(links, node)
            _enqueue(state, node)
            return arcs
        room = residual(net, flow, node, slot, way)
        if amount > room:
            state.excess[node] = way * (amount - room)
            amount = room
            _detach(links, node)
            _enqueue(state, node)
            if not room > 0:
                return arcs
        push(net, flow, node, slot, way, amount)
        node = parent
        arcs += 1
    before = way * state.excess[node]
    state.excess[node] = way * (before + amount)
    if before <= 0 < before + amount:
        _enqueue_first(state, node)  # its tree is in the cache
    return arcs


@inline
def _merger_arc(net: Network, flow: Floats, state: Pseudoflow, node: int, way: int) -> tuple[int, int]:
    """The slot of an open arc to the next lower label, or NONE; and the number of arcs that it looked at."""
    lower = state.label[node] - 1
    first = unsigned(state.links[node, CURRENT])
    stop = slots(net, node).stop
    for slot in range(first, stop):
        is_lower = state.label[head(net, node, slot)] == lower
        if is_lower and residual(net, flow, node, slot, way) > 0:
            state.links[node, CURRENT] = slot
            return slot, slot - first + 1
    return NONE, stop - first


@inline
def _relabel(net: Network, state: Pseudoflow, node: int) -> None:
    label = unsigned(state.label[node])
    state.label[node] = label + 1
    state.levels[label, COUNT] -= 1
    state.levels[label + 1, COUNT] += 1
    state.links[node, CURRENT] = slots(net, node).start


@inline
def _process_root(net: Network, flow: Floats, state: Pseudoflow, root: int, way: int) -> int:
    """Search the nodes of the root's label, depth first. Merge at the first that can, and relabel those that cannot."""
    links = state.links
    label = state.label[root]
    node = root
    work = 0
    while True:
        slot, arcs = _merger_arc(net, flow, state, node, way)
        work += arcs + 1
        if slot != NONE:
            work += _merge(net, links, node, unsigned(slot))
            return work + _push_to_root(net, flow, state, root, way)
        child = links[node, CHILD]
        while True:
            while child != NONE and state.label[unsigned(child)] != label:
                child = links[unsigned(child), NEXT]
                work += 1
            if child != NONE:
                break
            _relabel(net, state, node)
            if node == root:
                _enqueue(state, root)
                return work
            child = links[node, NEXT]
            node = unsigned(links[node, PARENT])
        links[node, CURRENT] = slots(net, node).stop
        node = unsigned(child)


@inline
def _lift(state: Pseudoflow, root: int) -> None:
    """Take a tree out of the round."""
    links = state.links
    node = root
    while True:
        state.levels[unsigned(state.label[node]), COUNT] -= 1
        state.label[node] = FAR
        if links[node, CHILD] != NONE:
            node = unsigned(links[node, CHILD])
            continue
        while node != root and links[node, NEXT] == NONE:
            node = unsigned(links[node, PARENT])
        if node == root:
            return
        node = unsigned(links[node, NEXT])


@inline
def _label_neighbours(
    net: Network, flow: Floats, state: Pseudoflow, node: int, way: int, level: int, wide: float, ends: tuple[int, int]
) -> tuple[int, int]:
    """Queue the unlabelled nodes that can push to this one, with the label `level`.

    Those that can along a `wide` arc share its label instead, note that arc as UP, and are searched at once. They
    fill the queue from its back. `ends`, and the result, are where its two parts stop.
    """
    label, queue = state.label, state.queue
    shared = max(label[node], 1)  # only a deficit may have the label 0
    queued, back = ends
    scanned = back
    while True:
        for slot in slots(net, node):
            other = head(net, node, slot)
            if label[other] != FAR:
                continue
            room = residual(net, flow, node, slot, -way)
            if room > wide:
                label[other] = shared
                state.links[other, UP] = opposite(net, slot)
                back -= 1
                queue[back] = other
            elif room > 0:
                label[other] = level
                queue[queued] = other
                queued += 1
        if scanned == back:
            return queued, back
        scanned -= 1
        node = unsigned(queue[scanned])


@inline
def _label_by_distance(
    net: Network, flow: Floats, state: Pseudoflow, way: int, arcs_per_label: int, wide: float
) -> tuple[int, int]:
    """Search backwards from the deficits. Return a bound on the labels, and where the queue's back part begins.

    Where several steps of the search share a label, trees grow large, and an empty label soon shows the cut.
    An arc with more room than `wide` is no step (Goldberg and Rao 1998), so that excess spreads before it goes on.
    """
    label, queue = state.label, state.queue
    queued, back = 0, queue.size
    for node in range(net.size):
        is_sink = way * state.excess[node] < 0
        label[node] = 0 if is_sink else FAR
        queue[queued] = node  # signs cannot be predicted, so each node is written, and only a sink is kept
        queued += is_sink
    distance = scanned = 0
    while scanned < queued:
        start, scanned = scanned, queued
        level = distance // arcs_per_label + 1
        distance += 1
        for place in range(start, scanned):
            soon = unsigned(queue[min(place + tuning.QUEUE_NEIGHBOURS_LOOKAHEAD, queued - 1)])
            prefetch_arcs(net, flow, slots(net, soon).start, -way)
            queued, back = _label_neighbours(net, flow, state, unsigned(queue[place]), way, level, wide, (queued, back))
    return distance, back


@branchy
def start_round(
    net: Network, flow: Floats, state: Pseudoflow, way: int, arcs_per_label: int, wide: float, most_rise: int
) -> int:
    """Label the nodes, and plant the forest. Return the highest label of a strong root, or NONE.

    It starts with the search's `wide` arcs, as a tree that had to grow along them would wind, and make pushes long.
    """
    deepest, back = _label_by_distance(net, flow, state, way, arcs_per_label, wide)
    highest = NONE
    for label in range(min(deepest + most_rise + 2, len(state.levels))):  # a tree at its limit rises once more
        state.levels[label, FIRST] = NONE
        state.levels[label, COUNT] = 0
    for node in range(net.size):
        if state.label[node] != FAR:
            state.levels[unsigned(state.label[node]), COUNT] += 1
            state.links[node, PARENT] = state.links[node, CHILD] = NONE
            state.links[node, CURRENT] = slots(net, node).start
            state.links[node, LIMIT] = min(state.label[node] + most_rise, FAR)
            if way * state.excess[node] > 0:
                _enqueue(state, node)
                highest = max(highest, state.label[node])
    for place in range(state.queue.size - 1, back - 1, -1):
        node = unsigned(state.queue[place])
        if state.excess[node] == 0:
            slot = unsigned(state.links[node, UP])
            _attach(state.links, node, head(net, node, slot), slot)
    return highest


@branchy
def merge_trees(net: Network, flow: Floats, state: Pseudoflow, way: int, highest: int, budget: int) -> tuple[int, bool]:
    """Work down from the `highest` label of a strong root. Return the one to go on from, and whether any tree waits.

    With NONE, and no tree waiting, the flow is maximal.
    """
    levels = state.levels
    is_waiting = False
    while highest >= 0 and budget > 0:
        if levels[highest, FIRST] == NONE:
            highest -= 1
            continue
        root = unsigned(levels[highest, FIRST])
        following = state.links[root, NEXT]
        levels[highest, FIRST] = following
        if following != NONE:
            prefetch_arcs(net, flow, unsigned(state.links[unsigned(following), CURRENT]), way)
            prefetch(state.links, LINKS * state.links[unsigned(following), NEXT])
        if highest > 0 and levels[highest - 1, COUNT] == 0:  # the gap heuristic: a path would have to pass that label
            _lift(state, root)
            continue
        if highest > state.links[root, LIMIT]:  # it may have no path, and would then hold up all the others
            _lift(state, root)
            is_waiting = True
            continue
        budget -= _process_root(net, flow, state, root, way)
        if state.label[root] > highest:
            highest += 1
    return highest, is_waiting
