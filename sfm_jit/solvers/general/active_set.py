"""The active-set method: a descent over ordered partitions (Kumar and Bach 2017, section 3.4)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.runtime.tolerances import NOISE, PROOF
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import dot
from ...states import COLD, State
from ..protocol import MOST_ITERATIONS, Iterate, Oracles, Problem, ProxProblem
from .duality_gaps import certifier_for
from .ordered_partition import OrderedPartition

RESORTS = 3
REGROUPINGS = 24  # rounds in which blocks may pass each other; that is quick, but has no proof of descent


class Round(NamedTuple):
    x: Floats
    bound: float  # on the gap of x, apart from that of the partition's base
    share_queried: float
    done: bool
    base: Floats | None = None  # a better dual point than the partitions have


def rounds(partition: OrderedPartition, supply: Floats, mass: Floats, span: float = np.inf) -> Iterator[Round]:
    """Pool, check, split. `span` bounds the range of the optimal x."""
    seen: set[int] = set()
    for count in range(MOST_ITERATIONS):
        if count < REGROUPINGS:
            partition.regroup(supply, mass)
        values = partition.pool(supply, mass)
        x, blocks, sizes = partition.spread(values), values.size, partition.sizes
        trial, tolerance = supply - mass * x, partition.resolution(supply, mass) * float(np.mean(mass))
        asked = partition.unproved(trial, tolerance)
        violation = float(partition.query(trial, asked, tolerance).violation.sum())
        # Pooling alone lowers the objective strictly, so only rounding can bring a partition back.
        signature = hash(x.tobytes())
        done = partition.sizes.size == blocks or np.abs(trial - partition.base).max() <= 16 * tolerance
        done |= signature in seen and count > REGROUPINGS
        done |= not np.isfinite(values).all()
        seen.add(signature)
        # The trial is within `violation` of the polytope, which gives the certificate of section 3.6.
        bound = violation * (float(np.ptp(values)) + span) if violation else np.inf
        yield Round(x, bound, float(sizes[asked].sum() / supply.size), done)
        if done:
            return


def start_from(partition: OrderedPartition, x: Floats, supply: Floats, mass: Floats) -> None:
    """Take the level sets of an earlier answer, in the order of their new values.

    Pooling could only merge two unrelated blocks whose values have crossed; sorting keeps them apart.
    """
    partition.arrange(x)
    for _ in range(RESORTS if mass.all() and partition.terms.as_cut() is None else 0):
        partition.arrange(partition.spread(partition.means(supply, mass)))


def value_range(problem: Problem) -> tuple[float, float]:
    """Bounds on the optimal x."""
    if not problem.mass.all():
        return -np.inf, np.inf
    reach = problem.energy.reach()
    return float(np.min((problem.supply - reach) / problem.mass)), float(
        np.max((problem.supply + reach) / problem.mass)
    )


def certified(problem: Problem, steps: Iterator[Round], *partitions: OrderedPartition) -> Iterator[Iterate]:
    """The iterates of a method whose partitions, one for each block of terms, keep a base on the face of x."""
    supply, mass, terms = problem.supply, problem.mass, problem.energy.bare
    certifier = certifier_for(ProxProblem(problem.energy, supply, np.ones(1)) if not mass.all() else problem)
    for x, bound, share, done, base in steps:
        if base is None:
            base = sum((partition.base for partition in partitions[1:]), partitions[0].base)
        counts = dict(oracle_calls=int(partitions[0].calls), share_queried=share)
        if not isinstance(problem, ProxProblem):
            step = certifier(supply - base, COLD, hint=x > 0, final=done, **counts)
            step.state = State(x)
            yield step
            continue
        extension, left = terms.lovasz(x), supply - base - mass * x
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = np.where(mass > 0, left**2 / (2 * mass), np.abs(left) * np.ptp(np.r_[x, problem.y]))
        gap = min(bound, max(extension - dot(base, x), 0.0) + float(gaps.sum()))
        discrete = terms.value(x > 0) - float(supply[x > 0].sum() - np.maximum(supply - base, 0).sum())
        size = certifier.scale + float(np.abs(base).sum())
        optimal = done and all(partition.exact for partition in partitions) and np.abs(left).sum() <= NOISE * size
        if done:
            certifier.verify(x)
        value = problem.misfit(x) + dot(problem.energy.costs, x) + extension
        rounding = PROOF * size * max(float(np.abs(x).max()), size / float(np.mean(mass)) / x.size)
        yield Iterate(x, None, value, gap, bool(optimal), other_gap=max(discrete, 0.0), rounding=rounding, **counts)  # type: ignore[arg-type]


def active_set(oracle_for: Oracles, problem: Problem, *, oracle: str | None = None) -> Iterator[Iterate]:
    terms, supply, mass = problem.energy.bare, problem.supply, problem.mass
    partition = OrderedPartition(terms, oracle_for(terms, oracle))
    if (earlier := problem.warm.point()) is not None:
        start_from(partition, earlier, supply, mass)
    low, high = value_range(problem)
    return certified(problem, rounds(partition, supply, mass, high - low), partition)
