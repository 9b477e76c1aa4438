"""Push-relabel for submodular flows (Ene, Nguyen and Végh 2017, Algorithm 1 and appendix A.3).

`way` is 1 to push the excesses. With -1 the algorithm runs in a mirror, and pushes the deficits.
A label bounds a node's distance to the opposite sign; the label `size` says that there is no path.
"""

from typing import NamedTuple

import numpy as np

from ..cuts.network import Network
from ..cuts.search_trees import NONE
from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline, kernel
from ..runtime.records import record
from ..runtime.types import Indices, Longs
from .auxiliary_graph import (
    ANY,
    FAR,
    HEAD,
    NEAR,
    STRANGERS,
    Bases,
    Graph,
    gain_excess,
    list_arcs,
    list_edges,
    list_in_group,
    room_on,
    send,
)

CURSOR, CEILING = 0, 1  # in the tally: the bucket to take from, and the least label known to have no path


@record
class Labels(NamedTuple):
    label: Indices
    census: Indices  # of the nodes with each label
    bucket: Indices  # the first active node with each label; the others follow by `next`
    next: Indices
    tally: Longs


def new_labels(size: int) -> Labels:
    label, count, bucket, following = np.empty((4, size + 1), np.int32)
    return Labels(label, count, bucket, following, np.zeros(2, np.int64))


@branchy
def relabel_all(net: Network, bases: Bases, graph: Graph, labels: Labels, way: int) -> None:
    """Exact labels, by a breadth-first search backwards. `graph.side` marks the nodes that it reaches."""
    queue, filled, done = labels.next, 0, 0
    for g in range(bases.version.size):
        bases.version[g] += 1
    for node in range(net.size):
        graph.side[node] = reached = way * graph.excess[node] < 0
        labels.label[node], queue[filled] = 0 if reached else net.size, node
        filled += reached
    while done < filled:
        node, done = unsigned(queue[done]), done + 1
        for other in graph.arcs[HEAD, : list_arcs(net, bases, graph, node, -way, STRANGERS)]:
            if not graph.side[unsigned(other)]:
                graph.side[unsigned(other)], labels.label[unsigned(other)] = 1, labels.label[node] + 1
                queue[filled], filled = other, filled + 1
    labels.census[:], labels.tally[CEILING] = 0, net.size
    for node in range(net.size):
        labels.census[unsigned(labels.label[node])] += 1


@inline
def _activate(labels: Labels, node: int, lowest: bool) -> None:
    label = unsigned(labels.label[node])
    labels.next[node], labels.bucket[label] = labels.bucket[label], node
    labels.tally[CURSOR] = min(labels.tally[CURSOR], label) if lowest else max(labels.tally[CURSOR], label)


@kernel
def gather(graph: Graph, labels: Labels, way: int, threshold: float, lowest: bool) -> int:
    """Fill the buckets with the nodes that have a path, and more than `threshold` to push; return how many."""
    count, labels.bucket[:], labels.tally[CURSOR] = 0, NONE, labels.tally[CEILING] if lowest else 0
    for node in range(graph.excess.size):
        if way * graph.excess[node] > threshold and labels.label[node] < labels.tally[CEILING]:
            _activate(labels, node, lowest)
            count += 1
    return count


@inline
def _relabel(labels: Labels, node: int, label: int) -> None:
    """Raise a node. If that empties its level, no node above has a path any more (the gap heuristic)."""
    old, labels.label[node] = unsigned(labels.label[node]), label
    labels.census[old] -= 1
    labels.census[label] += 1
    if not labels.census[old]:
        labels.tally[CEILING] = min(labels.tally[CEILING], old + 1)


@inline
def _keep_lowest(graph: Graph, labels: Labels, count: int) -> tuple[int, int]:
    """Keep the listed arcs whose heads have the least label; return how many, and that label."""
    kept, least = 0, labels.tally[CEILING]
    for k in range(count):
        label = labels.label[unsigned(graph.arcs[HEAD, k])]
        if label <= least:
            kept, least = kept * (label == least), np.int64(label)
            for row in range(3):
                graph.arcs[row, unsigned(kept)] = graph.arcs[row, k]
            kept += 1
    return kept, least


@inline
def _list_lowest(net: Network, bases: Bases, graph: Graph, labels: Labels, node: int, way: int) -> tuple[int, int]:
    """List open arcs to the least label. A group is measured only if a member is below all heads so far."""
    count, least = _keep_lowest(graph, labels, list_edges(net, graph, node, way, ANY))
    for place in bases.places[bases.first[node] : bases.first[node + 1]]:
        if least < labels.label[node]:
            break
        g = unsigned(bases.owner[unsigned(place)])
        for other in bases.groups.members[bases.groups.first[g] : bases.groups.first[g + 1]]:
            if labels.label[unsigned(other)] < least and other != node:
                count = list_in_group(bases, graph, node, unsigned(place), way, ANY, count)
                count, least = _keep_lowest(graph, labels, count)
                break
    return count, least


@branchy
def discharge(net: Network, bases: Bases, graph: Graph, labels: Labels, way: int, delta: float, budget: int) -> bool:
    """Push and relabel until no node is active, or return False when the budget is spent.

    With an infinite `delta` the highest active node goes first. Otherwise this is a scaling phase: a node
    is active above delta / 2, the lowest goes first, and no node receives more than delta.
    """
    scaling, tally, graph.work[0] = delta < np.inf, labels.tally, 0
    threshold = delta / 2 if scaling else 0.0
    while 0 <= tally[CURSOR] < (tally[CEILING] if scaling else net.size):
        node = labels.bucket[tally[CURSOR]]
        if node == NONE or tally[CURSOR] >= tally[CEILING]:
            labels.bucket[tally[CURSOR]] = NONE
            tally[CURSOR] += 1 if scaling else -1
            continue
        if graph.work[0] > budget:
            return False
        node, labels.bucket[tally[CURSOR]] = unsigned(node), labels.next[unsigned(node)]
        count, least = _list_lowest(net, bases, graph, labels, unsigned(node), way)
        label = least + 1 if least < tally[CEILING] else net.size
        if label > labels.label[node]:
            _relabel(labels, node, label)
        if label >= tally[CEILING]:
            continue
        for k in range(count):  # a node's pushes open no arc out of it, so one list serves them all
            other, near, far = unsigned(graph.arcs[HEAD, k]), graph.arcs[NEAR, k], graph.arcs[FAR, k]
            before = way * graph.excess[other]
            if scaling and before > threshold:  # that node is lower, and goes first
                break
            amount = min(
                way * graph.excess[node], room_on(net, bases, graph, unsigned(node), near, far, way), delta - before
            )
            if amount > 0:
                send(net, bases, graph, unsigned(node), near, far, way, amount)
                gain_excess(graph, node, -way * amount)
                gain_excess(graph, other, way * amount)
                if before <= threshold < way * graph.excess[other]:
                    _activate(labels, other, scaling)
            if not way * graph.excess[node] > threshold:
                break
        if way * graph.excess[node] > threshold:
            _activate(labels, node, scaling)
    return True
