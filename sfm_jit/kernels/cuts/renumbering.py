"""A graph's nodes in breadth-first order, where neighbours are near each other in memory.

In a tree, each node's one lower neighbour is then its parent.
"""

from typing import Any, NamedTuple

import numpy as np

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
        if values.size == 1 < self.indices.size:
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
    """`rank` is -1. Returns the span."""
    count = seed = span = new.first[0] = 0
    for node in range(old.size):
        if node == count:
            while rank[seed] >= 0:
                seed += 1
            nodes[node], rank[seed], count = seed, node, count + 1
            new.first[count] = new.first[node] + old.first[seed + 1] - old.first[seed]
        arc, soon = unsigned(new.first[node]), unsigned(old.first[nodes[min(node + 12, count - 1)]])
        for ahead in (soon, soon + 5):
            prefetch(old.heads, ahead)
            prefetch(old.sisters, ahead)
            prefetch(old.capacity, ahead)
        for slot in slots(old, unsigned(nodes[min(node + 4, count - 1)])):
            prefetch(rank, old.heads[slot])
            prefetch(old.first, old.heads[slot])
        for slot in slots(old, unsigned(nodes[node])):
            other = unsigned(old.heads[slot])
            if rank[other] < 0:
                nodes[count], rank[other], count = other, count, count + 1
                new.first[count] = new.first[count - 1] + old.first[other + 1] - old.first[other]
            tip = unsigned(rank[other])
            new.heads[arc], new.sisters[arc] = tip, new.first[tip] + old.sisters[slot] - old.first[other]
            new.capacity[arc], new.reverse[arc], arcs[arc] = old.capacity[slot], old.reverse[slot], slot
            span, arc = max(span, tip - node), arc + 1
    return span


def renumbered(old: Csr) -> Renumbered:
    first, (heads, sisters, arcs) = np.empty_like(old.first), np.empty((3, old.heads.size), np.int32)
    capacities, nodes = np.empty(heads.size), np.empty(old.size, np.int32)
    reverse = capacities if old.reverse is old.capacity else np.empty(heads.size)
    new = Csr(old.size, first, heads, sisters, capacities, reverse, 0)
    span = _breadth_first(old, new, nodes, arcs, np.full(old.size, -1, np.int32))
    return Renumbered(new._replace(span=int(span)), Permutation(nodes), Permutation(arcs))


@branchy
def list_rising_arcs(net: Csr, tails: Indices, heads: Indices, weights: Floats, arcs: Indices) -> None:
    """One of each pair of sisters. Each list has a spare entry."""
    count = 0
    for node in range(net.size):
        for arc in slots(net, node):
            tails[count], heads[count], weights[count], arcs[count] = node, net.heads[arc], net.capacity[arc], arc
            count = unsigned(count + (net.heads[arc] > node))
