"""The global optimum on chains."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...functions.cut import Cut
from ...kernels.cuts.network import Csr, Grid
from ...kernels.partitions.change_points import CHAIN, END, LIVE, Programme, by_envelopes, mark_starts, walk_chains
from ...kernels.partitions.losses import ABSOLUTE, SQUARED, Samples
from ...kernels.partitions.median_blocks import by_median_blocks, new_search
from ...kernels.partitions.median_scans import by_scans
from ...kernels.partitions.start_blocks import by_blocks, new_blocks, pool_blocks
from ...kernels.partitions.wavelet import Wavelet, new_wavelet, wavelet_levels
from ...kernels.runtime import jit
from ...kernels.runtime.tolerances import EPSILON, FAINT
from ...kernels.runtime.types import MAX_INDEX, Floats, Indices
from ...kernels.runtime.vectors import small_size, typical
from ..protocol import PartitionProblem
from .partition import Pieces

MEMORY_CAP = 2**31  # bytes, for the choices of a given number of pieces
LONGEST_ENVELOPE = 512  # rows, of which half can be in use. One so long costs more for each end than the blocks do
SHORTEST_WAVELET = 512  # samples. Fewer take about a millisecond by scans, which lose no digit
REBASE = 2.0**16  # typical weights. Values below this keep 36 bits of a weight


class Chains(NamedTuple):
    order: Indices | slice  # the nodes along the chains
    weights: Floats  # of the edge before each, and a last 0


def _some_arcs(net: Csr) -> Iterator[slice]:
    """Those of a few nodes, which show at once that most graphs are no chains."""
    return (slice(net.first[node], net.first[node + 1]) for node in range(0, net.size, net.size // 8 + 1))


def chains_of(cut: Cut) -> Chains | None:
    """None unless each connected part of the cut is a path."""
    net = cut.network
    if isinstance(net, Grid) and net.step.tolist() == [1, -1]:
        return Chains(slice(None), net.capacity[net.edge[1] :])
    if isinstance(net, Grid) and np.count_nonzero(net.capacity > 0) >= max(net.size, 1):
        return None
    if isinstance(net, Csr) and any(
        np.unique(net.heads[arcs][net.capacity[arcs] > 0]).size > 2 for arcs in _some_arcs(net)
    ):
        return None
    simple = cut.contracted(np.arange(net.size, dtype=np.int32), net.size)
    order, weights = np.empty(net.size, np.int32), np.zeros(net.size + 1)
    return (
        Chains(order, weights)
        if walk_chains(simple.network, order, weights, np.zeros(net.size, np.bool_)) == net.size
        else None
    )


def _is_done(plan: Programme) -> bool:
    return bool(plan.cursor[CHAIN] == plan.bounds.size - 1)


def _by_envelopes(data: Samples, plan: Programme) -> Iterator[int]:
    """It gives up on a long envelope, as of a smooth trend without noise."""
    envelopes, window = np.empty((2, LONGEST_ENVELOPE, 5)), np.empty((min(plan.min_size, len(data.y)) + 2, 5))
    while not _is_done(plan) and 2 * plan.cursor[LIVE] + 4 < LONGEST_ENVELOPE:
        by_envelopes(data, plan, envelopes, window, jit.WORK_BUDGET)
        yield 0


def _by_blocks(data: Samples, plan: Programme) -> Iterator[int]:
    blocks = new_blocks(data)
    pool_blocks(data, blocks.rows)
    plan.cursor[:] = 0
    plan.after[1:] = np.inf
    while not _is_done(plan):
        by_blocks(blocks, plan, data.loss, jit.WORK_BUDGET)
        yield 0


def _by_scans(data: Samples, plan: Programme) -> Iterator[int]:
    size, channels = data.y.shape
    expiry, tried, heaps = np.full(size, MAX_INDEX, np.int32), np.empty(size), np.empty((channels, 2, size + 2, 2))
    while not _is_done(plan):
        yield by_scans(data, plan, expiry, tried, heaps, jit.WORK_BUDGET)


def _wavelet(data: Samples, weights: Floats) -> Wavelet | None:
    """For the absolute loss, unless it is too large, or the rounding of its running sums could move a change."""
    if data.loss != ABSOLUTE or 24 * data.y.size * wavelet_levels(len(data.y)) > MEMORY_CAP:
        return None
    mass = np.broadcast_to(data.mass, data.y.shape)
    y = data.y - np.median(data.y, 0)
    total = float(np.sum(mass * np.abs(y))) * (mass.max() / typical(mass.ravel()))
    finest = min(small_size(weights) or np.inf, small_size((mass[1:] * np.diff(y, axis=0)).ravel()) or np.inf)
    return new_wavelet(y, mass) if EPSILON * total <= FAINT * finest else None


def _by_median_blocks(wavelet: Wavelet, plan: Programme) -> Iterator[int]:
    search = new_search(plan.after.size)
    while not _is_done(plan):
        by_median_blocks(wavelet, search, plan, jit.WORK_BUDGET)
        yield 0


def _fill(data: Samples, wavelet: Wavelet | None, plan: Programme) -> Iterator[int]:
    """One row of the programme. Now and then it yields the work of any scans, which alone are often quadratic."""
    if data.loss == ABSOLUTE:
        yield from _by_scans(data, plan) if wavelet is None else _by_median_blocks(wavelet, plan)
        return
    if data.loss == SQUARED and data.y.shape[1] == 1:
        origin = plan.after[0]
        yield from _by_envelopes(data, plan)
        plan.after[0] = origin  # a rebase may have moved it
    if not _is_done(plan):
        yield from _by_blocks(data, plan)


def fits_in_memory(problem: PartitionProblem) -> bool:
    return (problem.n_pieces or 1) == 1 or 4 * (problem.n_pieces or 1) * len(problem.y) <= MEMORY_CAP


class ChangePoints:
    """The dynamic programme. Run through `progress()`, and then read `pieces()`."""

    def __init__(self, problem: PartitionProblem, chains: Chains) -> None:
        size = len(problem.y)
        if not fits_in_memory(problem):
            raise ValueError(
                f"n_pieces times the {size} samples is past the limit of {MEMORY_CAP // 4} for method='exact'"
            )
        self.problem, self.chains = problem, chains
        self.last = np.zeros((problem.n_pieces or 1, size + 1), np.int32)
        self.total = len(self.last) * size  # ends to go through

    def progress(self) -> Iterator[tuple[int, int]]:
        """Yields how many ends are done, and the work of the scans so far."""
        problem, (order, weights), size = self.problem, self.chains, len(self.problem.y)
        data = Samples(problem.y[order], problem.mass[order] if len(problem.mass) > 1 else problem.mass, problem.loss)
        bounds = np.flatnonzero(weights == 0).astype(np.int64)
        rebase = np.inf if problem.n_pieces else REBASE * typical(weights)
        after, work = np.r_[0.0, np.full(size, np.inf)], 0
        wavelet = _wavelet(data, weights) if size >= SHORTEST_WAVELET else None
        for count, row in enumerate(self.last):
            before = after
            if problem.n_pieces:
                after = np.full(size + 1, np.inf)
            plan = Programme(bounds, weights, problem.min_size, before, after, row, np.zeros(3, np.int64), rebase)
            for spent in _fill(data, wavelet, plan):
                work += spent
                yield count * size + int(plan.cursor[END]), work

    def pieces(self) -> Pieces:
        size = len(self.problem.y)
        starts, keys = np.zeros(size, np.bool_), np.empty(size, np.int32)
        mark_starts(self.last, starts)
        keys[self.chains.order] = np.cumsum(starts, dtype=np.int32)
        return Pieces.of(self.problem, keys)
