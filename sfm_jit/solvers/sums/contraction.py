"""A function on the vectors that are constant on each part of a partition: costs, and a cut between the parts.

Its base polytope is the outer approximation of Kumar and Bach (2017, section 3.1), which they take along one
total order. Here the parts of a cut have no order, and others are ordered only where a term joins them.
"""

from typing import NamedTuple

import numpy as np

from ...functions.cut import Cut, EdgeCut
from ...functions.energy import separate_parts, stable_order
from ...kernels.cuts.components import totals
from ...kernels.cuts.network import no_flow
from ...kernels.runtime.sorting import ranking
from ...kernels.runtime.types import Floats, Indices
from ..general.ordered_partition import OrderedPartition
from ..tv.exact import solve_tv


class Contraction(NamedTuple):
    labels: Indices  # each node's part
    costs: Floats
    graph: EdgeCut

    def total(self, values: Floats) -> Floats:
        return totals(self.labels, values, self.costs.size)

    def by_part(self, values: Floats | Indices) -> Floats:
        """Of values by node that are constant on each part."""
        result = np.empty(self.costs.size, values.dtype)
        result[self.labels] = values
        return result

    def within(self, level: Indices) -> "Contraction":
        """On the face where level 0 is the highest: the edges between levels become costs."""
        graph, size = self.graph, self.costs.size
        tails, heads = level[graph.tails], level[graph.heads]
        flow = np.where(tails < heads, graph.forward, 0.0) - np.where(tails > heads, graph.backward, 0.0)
        costs = self.costs + np.bincount(graph.tails, flow, size) - np.bincount(graph.heads, flow, size)
        return Contraction(self.labels, costs, graph.select(tails == heads))


def contracted(cut: Cut, labels: Indices, count: int) -> EdgeCut:
    if not cut.directed:
        return cut.contracted(labels, count)
    edges = cut.placed(labels, count)
    return edges.select(edges.tails != edges.heads)


def ordering(size: int, uppers: Indices, lowers: Indices) -> EdgeCut:
    """The cut that forbids any of `lowers` to rise above its entry of `uppers`."""
    return EdgeCut(size, lowers, uppers, np.full(lowers.size, np.inf), np.zeros(lowers.size))


def contraction_of(partition: OrderedPartition) -> Contraction:
    if (cut := partition.terms.as_cut()) is not None:
        labels, count = cut.components(partition.levels())
        return Contraction(labels, np.zeros(count), contracted(cut, labels, count))
    apart = separate_parts(partition.terms)[0]
    order = partition.order[stable_order(apart[partition.order])]
    first = np.diff(apart[order], prepend=-1) != 0
    leads = first | (np.diff(partition.levels()[order], prepend=-1) != 0)
    labels, count = np.empty(order.size, np.int32), int(np.count_nonzero(leads))
    labels[order] = np.cumsum(leads) - 1
    lowers = np.flatnonzero(~first[leads]).astype(np.int32)
    return Contraction(labels, totals(labels, partition.vertex, count), ordering(count, lowers - 1, lowers))


def levels_of(values: Floats, resolution: float) -> Indices:
    """Number the values from the highest down. Those within `resolution` of each other are one."""
    order, rank = ranking(values)
    return np.cumsum(np.r_[False, -np.diff(values[order]) > resolution], dtype=np.int32)[rank]


class GraphProx:
    """TV on one graph for supply after supply, each from the flow of the one before."""

    def __init__(self, graph: Cut, mass: Floats) -> None:
        self.graph, self.mass, self.flow = graph, mass, no_flow(graph.network)
        self.x: Floats | None = None

    def __call__(self, supply: Floats) -> Floats:
        x = supply / self.mass if self.x is None else self.x.copy()
        for _ in solve_tv(self.graph, supply, self.mass, self.flow, x, warm=self.x is not None):
            pass
        self.x = x
        return x
