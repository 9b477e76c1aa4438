"""The global optimum on chains."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...functions.cut import Cut
from ...kernels.cuts.network import Csr, Grid
from ...kernels.partitions.change_points import CHAIN, LIVE, Programme, by_envelopes, by_scans, mark_starts, walk_chains
from ...kernels.partitions.losses import ABSOLUTE, SQUARED, Samples
from ...kernels.runtime import jit
from ...kernels.runtime.types import MAX_INDEX, Floats, Indices
from ...kernels.runtime.vectors import typical
from ..protocol import PartitionProblem
from .partition import Pieces

MEMORY_CAP = 2**31  # bytes, for the choices of a given number of pieces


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


def _fill(data: Samples, plan: Programme) -> Iterator[int]:
    """One row of the programme. Yields its work now and then."""
    size, channels = data.y.shape
    if channels == 1 and data.loss == SQUARED:
        envelopes, window = np.empty((2, 256, 5)), np.empty((min(plan.min_size, size) + 2, 5))
        while plan.cursor[CHAIN] < plan.bounds.size - 1:
            if 4 * plan.cursor[LIVE] > envelopes.shape[1]:
                envelopes = np.tile(envelopes, (1, 2, 1))
            by_envelopes(data, plan, envelopes, window, jit.WORK_BUDGET)
            yield 0
    else:
        expiry, sums = np.full(size, MAX_INDEX, np.int32), np.empty((channels + size, 2))
        heaps = np.empty((channels, 2, size + 2 if data.loss == ABSOLUTE else 1, 2))
        while plan.cursor[CHAIN] < plan.bounds.size - 1:
            yield by_scans(data, plan, expiry, sums, heaps, jit.WORK_BUDGET)


def best_on_chains(problem: PartitionProblem, chains: Chains, most_work: float = np.inf) -> Pieces | None:
    """None if scans would take more than `most_work`, as they are quadratic in the length of a piece."""
    size, rows, work = len(problem.y), problem.n_pieces or 1, 0
    if 4 * rows * size > MEMORY_CAP and rows > 1:
        if most_work < np.inf:
            return None
        raise ValueError(f"n_pieces times the {size} samples is past the limit of {MEMORY_CAP // 4} for method='exact'")
    mass = problem.mass[chains.order] if len(problem.mass) > 1 else problem.mass
    data, bounds = (
        Samples(problem.y[chains.order], mass, problem.loss),
        np.flatnonzero(chains.weights == 0).astype(np.int64),
    )
    last, after = np.zeros((rows, size + 1), np.int32), np.r_[0.0, np.full(size, np.inf)]
    rebase = np.inf if problem.n_pieces else 2.0**16 * typical(chains.weights)
    for row in last:
        before, after = after, np.full(size + 1, np.inf) if problem.n_pieces else after
        plan = Programme(bounds, chains.weights, problem.min_size, before, after, row, np.zeros(3, np.int64), rebase)
        for spent in _fill(data, plan):
            if (work := work + spent) > most_work:
                return None
    starts, keys = np.zeros(size, np.bool_), np.empty(size, np.int32)
    mark_starts(last, starts)
    keys[chains.order] = np.cumsum(starts, dtype=np.int32)
    return Pieces.of(problem, keys)
