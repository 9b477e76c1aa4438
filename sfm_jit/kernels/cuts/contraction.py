"""The edges of an undirected graph that no cut below a known value can separate."""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import find, union, unsigned
from ..runtime.jit import branchy, inline
from ..runtime.records import record
from ..runtime.types import Floats, Indices
from .network import Network, capacity, head, slots

UNSEEN, SCANNED = -1, -2  # the `place` of a node that is not in the heap


@record
class Heap(NamedTuple):
    """The nodes next to the scanned ones, with the most tightly attached at the top."""

    nodes: Indices
    place: Indices  # by node
    attachment: Floats  # by node: the weight of its edges to the scanned ones, up to the known value


def new_heap(size: int) -> Heap:
    return Heap(np.empty(size, np.int32), np.full(size, UNSEEN, np.int32), np.zeros(size))


@inline
def _put(heap: Heap, node: int, place: int) -> None:
    heap.nodes[place] = node
    heap.place[node] = place


@inline
def _sift_up(heap: Heap, node: int, place: int) -> None:
    while place > 0:
        above = (place - 1) >> 1
        other = unsigned(heap.nodes[above])
        if heap.attachment[other] >= heap.attachment[node]:
            break
        _put(heap, other, place)
        place = above
    _put(heap, node, place)


@inline
def _pop(heap: Heap, count: int) -> int:
    """Of a heap that has `count` nodes left afterwards."""
    top, node = unsigned(heap.nodes[0]), unsigned(heap.nodes[count])
    place = 0
    while 2 * place + 1 < count:
        below = 2 * place + 1
        if below + 1 < count and heap.attachment[heap.nodes[below + 1]] > heap.attachment[heap.nodes[below]]:
            below += 1
        if heap.attachment[heap.nodes[below]] <= heap.attachment[node]:
            break
        _put(heap, unsigned(heap.nodes[below]), place)
        place = below
    _put(heap, node, place)
    heap.place[top] = SCANNED
    return top


@inline
def _join_halves(net: Network, degrees: Floats, link: Indices) -> None:
    """A node with half of its weight on one edge can follow that neighbour (Padberg and Rinaldi 1990, test 2)."""
    for node in range(net.size):
        for slot in slots(net, node):
            if 2 * capacity(net, node, slot, 1) >= degrees[node]:
                union(link, find(link, node), head(net, node, slot))
                break


@inline
def _join_attached(net: Network, known: float, heap: Heap, link: Indices) -> None:
    """Scan in an order of maximum adjacency. An edge's ends are then joined by as much as its head's attachment.

    That is Nagamochi, Ono and Ibaraki's CAPFOREST (1994). Attachments need not be told apart above the known value
    (Henzinger, Noe and Schulz 2019).
    """
    _put(heap, 0, 0)
    count = 1
    node = previous = 0
    while count > 0:
        count -= 1
        previous, node = node, _pop(heap, count)
        for slot in slots(net, node):
            other = head(net, node, slot)
            weight = capacity(net, node, slot, 1)
            if heap.place[other] == SCANNED or not weight > 0:
                continue
            if heap.place[other] == UNSEEN:
                heap.place[other] = count
                count += 1
            heap.attachment[other] = min(heap.attachment[other] + weight, known)
            _sift_up(heap, other, unsigned(heap.place[other]))
            if heap.attachment[other] == known:
                union(link, find(link, node), other)
    union(link, find(link, node), previous)  # the last two always qualify, even if rounding has hidden that


@branchy
def contractible(net: Network, degrees: Floats, known: float, heap: Heap, labels: Indices) -> None:
    """Label the sets that may each become one node.

    The graph is connected, and `known` is at most its least degree.
    """
    for node in range(net.size):
        labels[node] = node
    _join_halves(net, degrees, labels)
    _join_attached(net, known, heap, labels)
    count = 0
    for node in range(net.size):  # links lead to lower nodes, which have their labels by now
        if labels[node] == node:
            labels[node] = count
            count += 1
        else:
            labels[node] = labels[unsigned(labels[node])]
