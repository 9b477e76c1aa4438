"""The active set for a sum of two functions, each with its own oracle (Kumar and Bach 2017, section 4.3)."""

from collections.abc import Iterator

import numpy as np

from ... import checks
from ...functions.cut import Cut, EdgeCut, as_cut
from ...functions.energy import Energy, stable_order
from ...kernels.cuts.components import totals
from ...kernels.runtime.tolerances import FAINT, ROUNDING
from ...kernels.runtime.types import Floats, Indices
from ..general.active_set import Round, certified
from ..general.ordered_partition import OrderedPartition
from ..protocol import Iterate, MinimizeProblem, Oracle, Oracles, Problem
from .contraction import Contraction, GraphProx, contracted, contraction_of, levels_of
from .frames import split_frames, wants_frames
from .screening import PASSES, screened
from .translated_dykstra import TranslatedDykstra

Pair = tuple[OrderedPartition, OrderedPartition]
STALLS = 30  # rounds at rounding level without progress
UNREST = 0.001  # the share of nodes that may change sides in a round that tries to prove its minimum


def _halves(energy: Energy) -> tuple[Energy, Energy]:
    terms = sorted(energy.terms, key=lambda term: as_cut(term) is None)
    terms = list(terms[0].halves()) if len(terms) == 1 else terms
    return Energy(np.zeros(energy.size), tuple(terms[:1])), Energy(np.zeros(energy.size), tuple(terms[1:]))


def _coalesce(one: Contraction, other: Contraction) -> Contraction:
    """The sum of the two, on the finest partition that both refine (appendix B)."""
    first, size, weights = one.costs.size, one.costs.size + other.costs.size, np.ones(one.labels.size)
    joint, count = EdgeCut(size, one.labels, other.labels + np.int32(first), weights, weights).components()
    graphs = [contracted(one.graph, joint[:first], count), contracted(other.graph, joint[first:], count)]
    (graph,) = Cut.merge(graphs)
    assert isinstance(graph, EdgeCut)
    return Contraction(joint[one.labels], totals(joint, np.r_[one.costs, other.costs], count), graph)


def _primal(joint: Contraction, supply: Floats, mass: Floats, resolution: float) -> tuple[Floats, Indices]:
    """The best x that both partitions allow, and its levels."""
    masses = joint.total(mass)
    values = GraphProx(joint.graph, masses)(joint.total(supply) - joint.costs)
    level = levels_of(values, resolution)
    means = np.bincount(level, masses * values) / np.bincount(level, masses)
    return means[level][joint.labels], level[joint.labels]


def _check(partition: OrderedPartition, level: Indices, trial: Floats, tolerance: float) -> float:
    """Query the levels whose base is not the trial yet; return the share of nodes that they hold."""
    partition.arrange(-level)
    asked = partition.unproved(trial, tolerance / trial.size)
    share = float(partition.sizes[asked].sum() / trial.size)
    partition.query(trial, asked, 4 * tolerance / trial.size)
    return share


def _completed(pair: Pair, with_base: Oracle, room: Floats) -> Floats:
    """A base of the sum. From the second side's, each side in turn takes what it can of the `room` that is left."""
    bases = [side.base for side in pair]
    for k in (0, 1, 0):
        side, costs = pair[k], bases[1 - k] - room
        frames = np.flatnonzero(np.diff(side.frame, prepend=-1, append=-1))
        _, base, _ = with_base(Energy(costs, side.terms.terms), frames)
        assert base is not None
        bases[k], side.calls = base - costs, side.calls + frames.size - 1
    return bases[0] + bases[1]


def _rounds(pair: Pair, problem: Problem, inner: str, with_base: Oracle) -> Iterator[Round]:
    (one, other), supply, mass = pair, problem.supply, problem.mass
    correction, signs = np.zeros(supply.size), np.zeros(supply.size, np.bool_)
    violation, least, stalls, margin = np.inf, np.inf, 0, FAINT * float(np.abs(supply).mean())
    while True:
        sides = [contraction_of(partition) for partition in pair]
        resolution = one.resolution(supply, mass) + other.resolution(supply, mass)
        x, level = _primal(_coalesce(*sides), supply, mass, resolution)
        half = (supply - mass * x) / 2
        rounding = ROUNDING * float(sum(np.abs(v).sum() for v in (supply, one.vertex, other.vertex, mass * correction)))
        component = [side.by_part(level) for side in sides]
        split = TranslatedDykstra([s.within(c) for s, c in zip(sides, component, strict=True)], mass, half, component)
        second = sides[1].total(mass * correction) / split.degree[1]
        second -= (np.bincount(component[1], second) / np.bincount(component[1]))[component[1]]
        solve = split.by_faces if inner == "active_set" else split.by_sweeps
        second, values = solve(second, max(rounding / 4, 1e-4 * min(violation, rounding / ROUNDING)))
        first, correction = values[0][sides[0].labels], values[1][sides[1].labels]
        trials = half + mass * (second[sides[1].labels] - first), half + mass * (first - correction)
        shares = []
        for k, partition in enumerate(pair):  # parts with equal values merge, since no tight set is between them
            keys = (component[k].astype(np.int64) << 32) + levels_of(values[k], resolution / 16)
            ranks = np.unique(keys, return_inverse=True)[1].astype(np.int32)
            shares.append(_check(partition, ranks[sides[k].labels], trials[k], rounding / 4))
        violation = float(np.abs(2 * half - one.base - other.base).sum())
        stalls = stalls + 1 if least / 2 < violation < 2**10 * rounding else 0
        least, done = min(least, violation), violation <= 8 * rounding or stalls > STALLS
        before, signs = signs, x > 0
        is_calm = isinstance(problem, MinimizeProblem) and np.count_nonzero(signs != before) <= UNREST * x.size
        # A little of x is kept from the proof, so that its signs tell the smallest minimiser from the largest.
        kept = np.clip(x / 2, -margin, margin)
        base = _completed(pair, with_base, supply - kept) if is_calm and not done else None
        yield Round(x, np.inf, shares[0], done, base)
        if done:
            return


def _lifted(steps: Iterator[Round], pair: Pair, problem: Problem, level: Indices, costs: Floats) -> Iterator[Round]:
    """From the undecided nodes, to which the others add `costs`, to all."""
    free, vertex = level == PASSES, problem.energy.bare.vertex(stable_order(level).astype(np.int32))
    for step in steps:
        x, base = problem.supply - vertex, vertex.copy()
        x[free], base[free] = step.x, costs + (pair[0].base + pair[1].base if step.base is None else step.base)
        yield step._replace(x=x, base=base)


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
    oracles, with_base = (oracle_for(first, oracle), oracle_for(second, "native")), oracle_for(first, "native")
    rest, level = problem, screened(problem.energy) if isinstance(problem, MinimizeProblem) else None
    free = np.arange(first.size) if level is None else np.flatnonzero(level == PASSES)
    if level is not None and free.size < level.size:
        first, second = (side.minor(level, free.astype(np.int32)) for side in (first, second))
        rest = MinimizeProblem(Energy(problem.energy.costs[free] + first.costs + second.costs, ()))
    pair = OrderedPartition(first.bare, oracles[0]), OrderedPartition(second.bare, oracles[1])
    pair[0].frame = (free // (frame or problem.energy.size)).astype(np.int32)
    # From one block, many rounds pass before the two sides first split along the same border.
    y = problem.supply / problem.mass
    signs = y > (0.0 if isinstance(problem, MinimizeProblem) else y.mean())
    earlier = problem.warm.point()
    start = 1.0 * signs if earlier is None else earlier
    for side in pair:
        side.arrange(start[free])
    steps = _rounds(pair, rest, inner, with_base)
    if level is not None and rest is not problem:
        steps = _lifted(steps, pair, problem, level, first.costs + second.costs)
    return certified(problem, steps, *pair)
