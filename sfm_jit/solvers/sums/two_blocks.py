"""The active set for a sum of two functions, each with its own oracle (Kumar and Bach 2017, section 4.3)."""

from collections.abc import Iterator

import numpy as np

from ... import checks
from ...functions.cut import as_cut
from ...functions.energy import Energy
from ...kernels.runtime.sorting import pool_adjacent_violators
from ...kernels.runtime.tolerances import ROUNDING
from ...kernels.runtime.types import Floats, Longs
from ..general.active_set import Round, certified
from ..general.ordered_partition import OrderedPartition
from ..protocol import Iterate, Oracles, Problem
from .frames import split_frames, wants_frames
from .translated_dykstra import TranslatedDykstra

Pair = tuple[OrderedPartition, OrderedPartition]
STALLS = 30  # rounds at rounding level without progress


def _halves(energy: Energy) -> tuple[Energy, Energy]:
    terms = sorted(energy.terms, key=lambda term: as_cut(term) is None)
    terms = list(terms[0].halves()) if len(terms) == 1 else terms
    return Energy(np.zeros(energy.size), tuple(terms[:1])), Energy(np.zeros(energy.size), tuple(terms[1:]))


def _coalesce(one: OrderedPartition, other: OrderedPartition) -> Longs:
    """The bounds at which the two partitions have the same prefix set (appendix B)."""
    reach = np.maximum.accumulate(other.spread(other.bounds[1:])[one.order])
    return np.r_[0, one.bounds[1:][reach[one.bounds[1:] - 1] == one.bounds[1:]]]


def _primal(pair: Pair, supply: Floats, mass: Floats) -> tuple[Floats, Longs]:
    """The best x that both partitions allow, and the bounds of its level sets."""
    one, other = pair
    bounds = _coalesce(one, other)
    terms = supply - one.vertex - other.vertex, np.broadcast_to(mass, supply.shape)
    sums, masses = (np.add.reduceat(values[one.order], bounds[:-1]) for values in terms)
    ends, x = np.empty(sums.size, np.int32), np.empty(supply.size)
    count = pool_adjacent_violators(sums, masses, ends, one.resolution(supply, mass) + other.resolution(supply, mass))
    walls = bounds[np.r_[0, ends[:count]]]
    x[one.order] = np.repeat(sums[:count] / masses[:count], np.diff(walls))
    return x, walls


def _check(partition: OrderedPartition, trial: Floats, tolerance: float) -> float:
    """Query the blocks whose base is not the trial yet; return the share of nodes that they hold."""
    asked = partition.unproved(trial, tolerance / trial.size)
    share = float(partition.sizes[asked].sum() / trial.size)
    partition.query(trial, asked, 4 * tolerance / trial.size)
    return share


def _rounds(pair: Pair, supply: Floats, mass: Floats, inner: str) -> Iterator[Round]:
    (one, other), correction = pair, np.zeros(supply.size)
    violation, least, stalls = np.inf, np.inf, 0
    while True:
        x, walls = _primal(pair, supply, mass)
        half = (supply - mass * x) / 2
        rounding = ROUNDING * float(sum(np.abs(v).sum() for v in (supply, one.vertex, other.vertex, mass * correction)))
        levels = [side.levels() for side in pair]
        component = [np.searchsorted(walls, side.bounds[:-1], "right") - 1 for side in pair]
        gains = np.concatenate([side.total(half - side.vertex) for side in pair])
        problem = TranslatedDykstra(levels, mass, gains, component)
        second = other.total(mass * correction) / other.total(mass)
        second -= (np.bincount(component[1], second) / np.bincount(component[1]))[component[1]]
        solve = problem.by_faces if inner == "active_set" else problem.by_sweeps
        second = solve(second, max(rounding / 4, 1e-4 * min(violation, rounding / ROUNDING)))
        values = problem.sweep(second)
        first, correction = values[: problem.count][levels[0]], values[problem.count :][levels[1]]
        trials = half + mass * (second[levels[1]] - first), half + mass * (first - correction)
        shares = []
        for side, leads, trial in zip(pair, np.split(problem.leads, [problem.count]), trials, strict=True):
            side.bounds = np.append(side.bounds[:-1][leads], supply.size)  # merge the sets that are not tight
            shares.append(_check(side, trial, rounding / 4))
        violation = float(np.abs(2 * half - one.base - other.base).sum())
        stalls = stalls + 1 if least / 2 < violation < 2**10 * rounding else 0
        least, done = min(least, violation), violation <= 8 * rounding or stalls > STALLS
        yield Round(x, np.inf, shares[0], done)
        if done:
            return


def decomposed_active_set(
    oracle_for: Oracles,
    problem: Problem,
    *,
    inner: str = "active_set",
    blocks: str = "chains",
    oracle: str | None = None,
) -> Iterator[Iterate]:
    checks.choice(inner, ("active_set", "dykstra"), "inner")
    if wants_frames(blocks, oracle):
        first, second, frame = split_frames(problem.energy)
    else:
        (first, second), frame = _halves(problem.energy), 0
    pair = (
        OrderedPartition(first, oracle_for(first, oracle), frame),
        OrderedPartition(second, oracle_for(second, "native")),
    )
    if (earlier := problem.warm.get("x", problem.warm.get("mask"))) is not None:
        for side in pair:
            side.arrange(earlier * 1.0)
    return certified(problem, _rounds(pair, problem.supply, problem.mass, inner), *pair)
