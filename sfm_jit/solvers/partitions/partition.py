"""A partition into connected pieces, and the backward steps that need only the graph of those pieces."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...functions.cut import EdgeCut, summed_edges
from ...kernels.partitions import merging, samples
from ...kernels.partitions.merging import Borders
from ...kernels.partitions.samples import MASS, MEAN
from ...kernels.runtime.tolerances import NOISE, PROGRESS
from ...kernels.runtime.types import Floats, Indices, Longs, Mask
from ..protocol import PartitionProblem

SHARE = 0.7  # of the pieces, those that lose least, which one pass of a fusion merges


def tabulate(problem: PartitionProblem, labels: Indices, count: int) -> Floats:
    table = np.zeros((count, MASS + 2 * problem.y.shape[1]))
    samples.add_up(problem.y, problem.mass, labels, table, np.empty((count, problem.y.shape[1])))
    return table


def means(table: Floats) -> Floats:
    """0 in a channel without mass."""
    return table[:, MEAN::2].copy()


def masses(table: Floats) -> Floats:
    return table[:, MASS::2]


@dataclass(frozen=True, eq=False)
class Pieces:
    """Numbered by their first nodes."""

    problem: PartitionProblem
    labels: Indices
    table: Floats
    graph: EdgeCut

    @classmethod
    def of(cls, problem: PartitionProblem, keys: Indices | None) -> Pieces:
        """The connected sets of equal keys."""
        labels, count = problem.cut.components(keys)
        return cls(problem, labels, tabulate(problem, labels, count), problem.cut.contracted(labels, count))

    @classmethod
    def singletons(cls, problem: PartitionProblem) -> Pieces:
        size = len(problem.y)
        labels, edges = np.arange(size, dtype=np.int32), problem.cut.edges()
        return cls(
            problem,
            labels,
            tabulate(problem, labels, size),
            edges if edges.forward.all() else edges.select(edges.forward > 0),
        )

    @property
    def count(self) -> int:
        return len(self.table)

    @cached_property
    def values(self) -> Floats:
        return means(self.table)

    @cached_property
    def value(self) -> float:
        misfit = samples.misfit(self.problem.y, self.problem.mass, self.labels, self.values)
        return misfit + float(self.graph.forward.sum())

    @cached_property
    def signatures(self) -> Longs:
        signatures = np.zeros(self.count, np.int64)
        samples.sign(self.labels, signatures)
        return signatures

    def gain_on(self, other: Pieces) -> tuple[float, float]:
        """How much lower the value is than another's, and the size of the numbers that this is known from."""
        gain = other.value - self.value
        if abs(gain) > NOISE * other.value:
            return gain, other.value
        # A huge term that both share must not hide what differs.
        problem, moved = self.problem, ~np.isin(other.signatures, self.signatures)
        both = (other.labels, self.labels), (other.values, self.values)
        return samples.change_of_value(problem.cut.network, problem.y, problem.mass, *both, moved)

    def beats(self, other: Pieces) -> bool:
        gain, size = self.gain_on(other)
        return gain > PROGRESS * size

    def borders(self) -> Borders:
        graph, link = self.graph, np.arange(self.count, dtype=np.int32)
        return Borders(graph.tails, graph.heads, graph.forward, self.table.copy(), link)

    def after(self, borders: Borders) -> Pieces:
        """With the merges that a kernel has made in `borders`; itself if there are none."""
        count = merging.number_roots(borders)
        if count == self.count:
            return self
        ends, weights = np.empty((2, borders.weights.size), np.int32), np.empty(borders.weights.size)
        graph = summed_edges(count, ends, weights[: merging.relabel_edges(borders, ends, weights)])
        return Pieces(self.problem, borders.link.take(self.labels), borders.table[:count], graph)

    def joined(self, edges: Mask) -> Pieces:
        """Merge across the chosen edges of the graph."""
        borders = self.borders()
        forced = borders._replace(weights=np.where(edges, np.inf, -np.inf))
        merging.merge_by_gain(forced, 1.0, 1, np.empty(edges.size), np.empty(edges.size, np.int32))
        return self.after(borders)

    def merged(self, factor: float = 1.0, min_size: int = 1) -> Pieces:
        """Merge until no merge gains and no piece is too small. Edges count `factor` times their weight."""
        current = self
        while True:
            borders, count = current.borders(), current.graph.forward.size
            merging.merge_by_gain(borders, factor, min_size, np.empty(count), np.empty(count, np.int32))
            current, before = current.after(borders), current
            if current is before:
                return current

    def fused(self) -> Pieces:
        """Merge as the weights grow from 0 to their own, many pieces a pass."""
        current, slow = self, 0
        while current.graph.forward.size and slow < 3:
            borders, ratios, edges = (
                current.borders(),
                np.full(current.count, np.inf),
                np.zeros(current.count, np.int32),
            )
            merging.find_partners(borders, ratios, edges)
            limit = min(float(np.quantile(ratios[:: ratios.size // 1021 + 1].clip(max=2), SHARE)), 1.0)
            merging.merge_partners(borders, ratios, edges, limit)
            current, before = current.after(borders), current
            slow += current.count > 0.98 * before.count
        return (Pieces.of(self.problem, self.labels) if current is self else current).merged()
