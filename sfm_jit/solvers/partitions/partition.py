"""A partition into connected pieces, and the backward steps that need only the graph of those pieces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import TypeVar

import numpy as np

from ...functions.cut import EdgeCut, summed_edges
from ...kernels.cuts.components import spread
from ...kernels.partitions import merging, samples
from ...kernels.partitions.losses import ABSOLUTE, Samples
from ...kernels.partitions.merging import Borders
from ...kernels.partitions.samples import MASS, MEAN
from ...kernels.runtime.threads import in_threads, side_by_side, workers
from ...kernels.runtime.tolerances import NOISE, PROGRESS
from ...kernels.runtime.types import Floats, Indices, Longs, Mask
from ...kernels.runtime.vectors import zeros
from ...states import PieceTable, State
from ..protocol import Iterate, PartitionProblem

T = TypeVar("T")

BLOCK = 2**16  # the least nodes of a pass that are worth a thread
SHARE = 0.7  # of the pieces, those that lose least, which one pass of a fusion merges
LEAST_MERGED = 0.01  # the share of the pieces that a pass must merge, to be worth new medians


def samples_of(problem: PartitionProblem) -> Samples:
    return Samples(problem.y, problem.mass, problem.loss)


def in_blocks(job: Callable[[Samples, Indices], T], problem: PartitionProblem, labels: Indices, count: int) -> list[T]:
    """A job's results on runs of nodes, each much longer than `count`. They do not depend on the number of threads."""
    (y, mass, loss), blocks = samples_of(problem), labels.size // max(BLOCK, 8 * count) & ~1
    if not blocks:
        return [job(Samples(y, mass, loss), labels)]
    runs = [slice(labels.size * k // blocks, labels.size * (k + 1) // blocks) for k in range(blocks)]
    jobs = (partial(job, Samples(y[run], mass[run] if len(mass) > 1 else mass, loss), labels[run]) for run in runs)
    return side_by_side(labels.size, *jobs)


def tabulate(problem: PartitionProblem, labels: Indices, count: int) -> Floats:
    def add_up(data: Samples, labels: Indices) -> Floats:
        table = zeros((count, MASS + 2 * data.y.shape[1]))
        samples.add_up(data, labels, table, np.zeros((count, data.y.shape[1])))
        return table

    (table, *others), data = in_blocks(add_up, problem, labels, count), samples_of(problem)
    for other in others:
        samples.pool_tables(table, other, problem.loss)
    for channel, order in enumerate(problem.orders if problem.loss == ABSOLUTE else ()):
        samples.take_medians(data, order, channel, labels, table, np.zeros(count))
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
        graph = EdgeCut.empty(count) if keys is None else problem.cut.contracted(labels, count)
        return cls(problem, labels, tabulate(problem, labels, count), graph)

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

    def misfits_at(self, values: Floats) -> Floats:
        def add_up(data: Samples, labels: Indices) -> Floats:
            samples.misfits(data, labels, values, sums := np.zeros(self.count))
            return sums

        return reduce(np.add, in_blocks(add_up, self.problem, self.labels, self.count))

    @cached_property
    def misfits(self) -> Floats:
        return self.misfits_at(self.values)

    @property
    def value(self) -> float:
        return float(self.misfits.sum() + self.graph.forward.sum())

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
        return samples.change_of_value(problem.cut.network, samples_of(problem), *both, moved)

    def beats(self, other: Pieces) -> bool:
        gain, size = self.gain_on(other)
        return gain > PROGRESS * size

    def borders(self) -> Borders:
        graph, link = self.graph, np.arange(self.count, dtype=np.int32)
        return Borders(graph.tails, graph.heads, graph.forward, self.table.copy(), link, self.problem.loss)

    def after(self, borders: Borders) -> Pieces:
        """With the merges that a kernel has made in `borders`; itself if there are none."""
        count = merging.number_roots(borders)
        if count == self.count:
            return self
        graph = summed_edges(borders.link, count, borders.tails, borders.heads, borders.weights)
        spread(borders.link, self.labels, labels := np.empty_like(self.labels))
        table = tabulate(self.problem, labels, count) if self.problem.loss == ABSOLUTE else borders.table[:count]
        return Pieces(self.problem, labels, table, graph)

    def joined(self, edges: Mask) -> Pieces:
        """Merge across the chosen edges of the graph."""
        borders = self.borders()
        forced = borders._replace(weights=np.where(edges, np.inf, -np.inf))
        merging.merge_by_gain(forced, 1.0, 1, self.count, np.empty(edges.size), np.empty(edges.size, np.int32))
        return self.after(borders)

    def merged_once(self, factor: float, min_size: int, most: int) -> Pieces:
        borders, count = self.borders(), self.graph.forward.size
        merging.merge_by_gain(borders, factor, min_size, most, np.empty(count), np.empty(count, np.int32))
        return self.after(borders)

    def merged(self, factor: float = 1.0, min_size: int = 1) -> Pieces:
        """Merge until no merge gains and no piece is too small. Edges count `factor` times their weight.

        Under the absolute loss a pass is dear, and hundreds may merge a few pieces each. There it stops sooner.
        """
        current, has_medians = self, self.problem.loss == ABSOLUTE
        least_merged = LEAST_MERGED if has_medians and min_size == 1 else 0.0

        def has_shrunk(before: Pieces, after: Pieces) -> bool:
            return after.count < (1 - least_merged) * before.count

        for _ in range(self.count):
            before = current
            current = before.merged_once(factor, min_size, before.count)
            if has_medians and not has_shrunk(before, current):
                current = current._absorbed(factor)
            if not has_shrunk(before, current):
                break
        return current

    def _absorbed(self, factor: float) -> Pieces:
        """The table only bounds what medians lose. So each piece tries a heavier neighbour's value on its samples."""
        graph, weight = self.graph, masses(self.table).sum(1)
        is_lighter = weight[graph.tails] < weight[graph.heads]
        light, heavy = np.where(is_lighter, graph.tails, graph.heads), np.where(is_lighter, graph.heads, graph.tails)
        order = np.argsort(np.abs(self.values[light] - self.values[heavy]).sum(1) / graph.forward, kind="stable")
        edges, target = order[np.unique(light[order], return_index=True)[1]], np.arange(self.count)
        target[light[edges]] = heavy[edges]
        losses = self.misfits_at(self.values[target]) - self.misfits
        edges = edges[losses[light[edges]] < factor * graph.forward[edges]]
        edges = edges[~np.isin(heavy[edges], light[edges])]  # or that value would not stay
        return self.joined(np.isin(np.arange(light.size), edges))

    def fused_once(self, factor: float, share: float, threads: int) -> Pieces:
        """Merge the `share` of the pieces that lose least beside an edge's weight, each with that neighbour."""
        borders, rows = self.borders(), np.empty((threads, self.count))
        in_threads(merging.find_partners, threads, borders, rows)
        sample = np.sort((ratios := rows.min(0))[:: self.count // 1021 + 1]).clip(max=2)
        limit = float(np.interp(share * (sample.size - 1), np.arange(sample.size), sample))
        merging.merge_partners(borders, ratios, min(limit * merging.BLUR, factor))
        return self.after(borders)

    def roughly_fused(self, factor: float) -> Pieces:
        """Merge as the weights grow from 0 to `factor` times their own, while many pieces merge in a pass."""
        current, slow = self, 0
        while current.graph.forward.size and slow < 3:
            current, before = current.fused_once(factor, SHARE, min(workers(current.count), 4)), current
            slow += current.count > 0.98 * before.count
        return current

    def fused(self, factor: float = 1.0) -> Pieces:
        current = self.roughly_fused(factor)
        return (Pieces.of(self.problem, self.labels) if current is self else current).merged(factor)


def best_of(*candidates: Pieces) -> Pieces:
    """The first of those with the least value."""
    return reduce(lambda best, other: other if other.beats(best) else best, candidates)


def common_keys(one: Indices, other: Indices) -> Indices:
    """Equal where both labels are: the common refinement of two partitions."""
    return np.unique(one.astype(np.int64) * one.size + other, return_inverse=True)[1].astype(np.int32)


def iterate_of(current: Pieces, done: bool, calls: int) -> Iterate:
    state = State(pieces=PieceTable(np.where(masses(current.table) > 0, current.values, np.nan), current.graph))
    return Iterate(current.labels, None, current.value, np.nan, done, state, calls, is_local=True)
