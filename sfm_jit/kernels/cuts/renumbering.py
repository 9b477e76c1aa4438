"""A graph's nodes in breadth-first order, where neighbours are near each other in memory.

In a tree, each node's one lower neighbour is then its parent.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime import tuning
from ..runtime.indexing import prefetch, share, unsigned
from ..runtime.jit import branchy, kernel
from ..runtime.threads import in_threads, pass_workers
from ..runtime.types import Floats, Indices
from .components import spread
from .network import Csr, slots


@kernel
def scatter(values: Floats, indices: Indices, scattered: Floats, worker: int, workers: int) -> None:
    first, stop = share(indices.size, worker, workers)
    for k in range(first, stop):
        scattered[unsigned(indices[k])] = values[k]


class Permutation(NamedTuple):
    """Carries values by node, or by arc, into a new order and back. One entry for all stays as it is."""

    indices: Indices  # the old index of each new place; or, if `is_inverse`, the new place of each old index
    is_inverse: bool = False

    def _moved(self, values: Any, scatters: bool, out: Any) -> Any:
        if values.size == 1 and self.indices.size > 1:
            return values
        out = np.empty_like(values) if out is None else out
        if scatters:
            in_threads(scatter, pass_workers(values.size), values, self.indices, out)
        else:
            spread(values, self.indices, out)
        return out

    def applied(self, values: Any) -> Any:
        return self._moved(values, self.is_inverse, None)

    def restored(self, values: Any, out: Any = None) -> Any:
        return self._moved(values, not self.is_inverse, out)

    def applied_along(self, table: Any, axis: int) -> Any:
        assert not self.is_inverse
        return table if table.shape[axis] == 1 else table.take(self.indices, axis)


class Renumbered(NamedTuple):
    net: Csr
    nodes: Permutation
    arcs: Permutation


@branchy
def _breadth_first(old: Csr, new: Csr, nodes: Indices, arcs: Indices, rank: Indices) -> int:
    """Fill `new`, and the old index of each new node and arc. Return the span of `new`.

    `nodes` is also the queue. `rank` is the new index of each old node, and -1 until it is queued.
    """
    new.first[0] = 0
    queued = root = span = 0
    for node in range(old.size):
        if node == queued:  # the queue is empty, so the next component starts
            while rank[root] >= 0:
                root += 1
            nodes[node] = root
            rank[root] = node
            queued += 1
            new.first[queued] = new.first[node] + old.first[root + 1] - old.first[root]

        # The queue tells which memory will be read: first a node's arcs, and through them its neighbours.
        later = nodes[min(node + tuning.QUEUE_ARCS_LOOKAHEAD, queued - 1)]
        later_arc = unsigned(old.first[later])
        for ahead in (later_arc, later_arc + tuning.QUEUE_SECOND_ARC):
            prefetch(old.heads, ahead)
            prefetch(old.sisters, ahead)
            prefetch(old.capacity, ahead)
        sooner = nodes[min(node + tuning.QUEUE_NEIGHBOURS_LOOKAHEAD, queued - 1)]
        for slot in slots(old, unsigned(sooner)):
            prefetch(rank, old.heads[slot])
            prefetch(old.first, old.heads[slot])

        arc = unsigned(new.first[node])
        for slot in slots(old, unsigned(nodes[node])):
            other = unsigned(old.heads[slot])
            if rank[other] < 0:
                nodes[queued] = other
                rank[other] = queued
                queued += 1
                new.first[queued] = new.first[queued - 1] + old.first[other + 1] - old.first[other]
            tip = unsigned(rank[other])
            sister = new.first[tip] + old.sisters[slot] - old.first[other]  # a node's arcs keep their order
            new.heads[arc] = tip
            new.sisters[arc] = sister
            new.capacity[arc], new.reverse[arc] = old.capacity[slot], old.reverse[slot]
            arcs[arc] = slot
            span = max(span, tip - node)
            arc += 1
    return span


def renumbered(old: Csr) -> Renumbered:
    first = np.empty_like(old.first)
    heads, sisters, arcs = np.empty((3, old.heads.size), np.int32)
    capacities = np.empty(heads.size)
    nodes = np.empty(old.size, np.int32)
    reverse = capacities if old.reverse is old.capacity else np.empty(heads.size)
    new = Csr(old.size, first, heads, sisters, capacities, reverse, span=0)
    span = _breadth_first(old, new, nodes, arcs, np.full(old.size, -1, np.int32))
    return Renumbered(new._replace(span=int(span)), Permutation(nodes), Permutation(arcs))


@branchy
def list_rising_arcs(net: Csr, tails: Indices, heads: Indices, weights: Floats, arcs: Indices) -> None:
    """List the arcs that lead to a higher node: one of each pair of sisters. Each list needs a spare entry."""
    count = 0
    for node in range(net.size):
        for arc in slots(net, node):
            # To save a branch, every arc is written, and one that does not rise is overwritten by the next.
            tip = net.heads[arc]
            tails[count], heads[count] = node, tip
            weights[count] = net.capacity[arc]
            arcs[count] = arc
            rises = tip > node
            count = unsigned(count + rises)
