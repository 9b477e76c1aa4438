"""Seeds, infinite edges and their huge finite stand-ins, for methods that need numbers of one size.

A cost far beyond what the terms can add decides its node, and so does a smaller one. An edge heavier
than all that cutting it could gain is never cut, and neither is a lighter one. So the method gets the
smaller numbers, and its iterates are carried back.

What is left may still be uneven. Such a method works to the rounding of its largest numbers, which says nothing
about a node whose own are far smaller. A minimisation is then repeated on those nodes; a prox claims no proof.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..functions.cut import as_cut
from ..functions.energy import Energy
from ..kernels.cuts.network import no_flow
from ..kernels.runtime.tolerances import FAINT, LONG_SUM, NOISE_RATIO, OUTLIER, PROOF, SHORT_SUM, TINY
from ..kernels.runtime.types import Floats, Indices, Mask
from ..kernels.runtime.vectors import sample_of, small_size, typical
from .cuts.engines import UnboundedError, source_side
from .protocol import Iterate, MinimizeProblem, Problem, ProxProblem, RegularizedProblem, Solver, last

REFINING = 10_000  # iterations for the faint nodes


def _with_light_edges(energy: Energy, pull: float, seeded: float = 0.0) -> Energy:
    """`pull` bounds what the costs gain from any cut, and `seeded` is the value of the seeds alone."""
    cuts = [cut for term in energy.terms if (cut := as_cut(term)) is not None]
    if all(cut.heaviest() <= 2 * pull for cut in cuts):
        return energy
    others = Energy(energy.costs, tuple(term for term in energy.terms if as_cut(term) is None))
    if seeded == np.inf:
        seeded = sum(float(np.sum(cut.network.capacity, where=np.isfinite(cut.network.capacity))) for cut in cuts)
    enough = 2 * (pull + 2 * float(others.reach().sum()) + max(seeded, 0.0))
    # Where nothing is to be gained any weight is enough, and one of the problem's own swamps none of the others.
    return energy.capped(enough or min(typical(cut.network.capacity) for cut in cuts))


def _seeded_value(energy: Energy, pull: float) -> float:
    """The value of a set that obeys the seeds: they alone, or with all that heavy arcs tie to them."""
    if not energy.has_seeds():
        return 0.0
    seeds = energy.costs == -np.inf
    value = energy.value(seeds)
    for cut in (as_cut(term) for term in energy.terms):
        if cut is not None and cut.heaviest() > 2 * pull:
            net = cut.mapped(lambda weights: 1.0 * (weights > 2 * pull)).network
            value = min(value, energy.value(source_side(net, -1.0 * seeds, no_flow(net), 1.0 * seeds)))
    return value


def _with_small_costs(energy: Energy, *, keep_seeds: bool = False) -> Energy:
    sizes = np.abs(energy.costs)
    sizes = np.where(sizes < np.inf, sizes, 0.0) if keep_seeds else sizes
    if sizes.max() < np.inf and sizes.max() <= OUTLIER * sample_of(sizes).min():  # beside zeros, any cost may be huge
        return energy
    reach = energy.reach()
    margin = small_size(reach[reach > 0]) or 1.0  # not the median, as most nodes may touch a heavy edge
    limit = 2 * reach + margin
    huge = sizes > 64 * limit
    return (
        Energy(np.where(huge, np.copysign(limit, energy.costs), energy.costs), energy.terms) if huge.any() else energy
    )


def _sizes(energy: Energy, own: Floats, base: Floats) -> tuple[Floats, Floats]:
    """The size of each node's `own` number and of its part of the terms' `base`; and that with its possible gains."""
    sizes = np.abs(own) + np.abs(base)
    if sizes.min() >= FAINT * sizes.mean() or not sizes.any():  # only otherwise is the reach worth measuring
        return sizes, sizes
    modest = np.quantile(sizes[own != 0], 0.25, method="lower") if own.any() else np.inf
    return sizes, np.abs(own) + np.minimum(energy.reach(), modest)


def _minor_with_ties(energy: Energy, level: Indices, nodes: Indices) -> Energy:
    """A cost far below all of the energy's numbers is what rounding leaves of parts that cancel: a tie, and so 0."""
    minor = energy.minor(level, nodes)
    parts = np.minimum(energy.reach()[nodes], NOISE_RATIO * energy.smallest_number())
    is_whole = minor.costs == np.floor(minor.costs)
    is_tie = (np.abs(minor.costs) <= SHORT_SUM * parts) & ~is_whole
    return Energy(np.where(is_tie, 0.0, minor.costs), minor.terms)


def _faint_minor(energy: Energy, step: Iterate) -> tuple[Indices, Energy] | None:
    """The faint nodes, and their function while all others are held where they are."""
    assert step.base is not None
    sizes, possible = _sizes(energy, energy.costs, step.base - energy.costs)
    least = FAINT * sizes.mean()

    def minor_on(faint: Mask) -> tuple[Indices, Energy]:
        nodes = np.flatnonzero(faint).astype(np.int32)
        return nodes, _minor_with_ties(energy, np.where(faint, 1, 2 * ~step.solution).astype(np.int32), nodes)

    is_quiet, is_faint = sizes < least, (possible > 0) & (possible < least)
    if sizes[is_quiet].any() or is_faint.any():
        nodes, minor = minor_on(is_quiet)
        is_finer = nodes.size and np.abs(_with_small_costs(minor).costs).sum() < np.sqrt(FAINT) * sizes.sum()
        if is_finer:
            return nodes, minor
    return minor_on(is_faint) if 0 < np.count_nonzero(is_faint) < energy.size else None


def _refined(solver: Solver, problem: MinimizeProblem, options: Any) -> Iterator[Iterate]:
    """Decide the faint nodes again, by the same method."""
    for step in solver(problem, **options):
        if step.optimal and (faint := _faint_minor(problem.energy, step)):
            rest = last(
                with_stand_ins(solver, MinimizeProblem(faint[1], problem.largest, rng=problem.rng), {}), REFINING
            )
            mask = step.solution.copy()
            mask[faint[0]] = rest.solution
            value = problem.energy.value(mask)
            step = replace(step, solution=mask, value=value, gap=max(step.gap + (value - step.value), 0.0))
            step = step if rest.optimal and rest.gap <= rest.rounding else _unproved(step)
        yield step


def _unproved(step: Iterate) -> Iterate:
    """A gap is only known to its rounding, which here is too coarse for some of the nodes."""
    return replace(step, gap=max(step.gap, step.rounding * LONG_SUM / PROOF, TINY), rounding=0.0)


def _minimize(solver: Solver, problem: MinimizeProblem, options: Any) -> Iterator[Iterate]:
    energy, costs = problem.energy, problem.energy.costs
    bounded = _with_small_costs(energy, keep_seeds=True)
    pull = float(np.abs(bounded.costs).sum(where=np.isfinite(costs)))
    bounded = _with_small_costs(_with_light_edges(bounded, pull, _seeded_value(bounded, pull)))
    if bounded is energy:
        yield from _refined(solver, problem, options)
        return
    decided, rest = bounded.costs != costs, Energy(bounded.costs, energy.terms)
    for step in _refined(solver, replace(problem, energy=bounded), options):
        assert step.base is not None
        mask = np.where(decided, costs < 0, step.solution)
        gap = step.gap + max(rest.value(mask) - bounded.value(step.solution), -step.gap)
        if step.optimal and gap == np.inf:
            raise UnboundedError
        values: dict[str, Any] = dict(
            value=energy.value(mask), local_value=np.inf if energy.has_seeds() else step.value
        )
        yield replace(step, solution=mask, base=step.base + (costs - bounded.costs), gap=gap, **values)


def _prox(solver: Solver, problem: ProxProblem, options: Any) -> Iterator[Iterate]:
    energy, supply = problem.energy, problem.supply
    mass = np.broadcast_to(problem.mass, supply.shape)
    level = supply.sum() / mass.sum()
    bounded = _with_light_edges(energy, float(np.abs(supply - mass * level).sum() or np.abs(supply).sum()))
    for step in solver(replace(problem, energy=bounded), **options):
        x = step.solution
        if bounded is not energy and (extra := energy.lovasz(x) - bounded.lovasz(x)):
            step = replace(step, value=step.value + extra, gap=step.gap + extra)
        if step.optimal:
            sizes, possible = _sizes(energy, np.abs(mass * problem.y) + np.abs(energy.costs), supply - mass * x)
            least = FAINT * np.maximum(sizes.mean(), mass * np.abs(x).max())
            step = _unproved(step) if ((possible > 0) & (possible < least)).any() else step
        yield step


def _regularized(solver: Solver, problem: RegularizedProblem, options: Any) -> Iterator[Iterate]:
    """Its solvers leave huge weights to the prox and to the cuts. They stop at the rounding of the largest x."""
    for step in solver(problem, **options):
        if step.optimal and step.rounding > 0:
            # A slope is a sum of gains. One that the rounding could hide whole says nothing of the plateaus.
            gains = problem.energy.size * problem.energy.typical_gain()  # a few heavy edges would swell the true sum
            asked = problem.tolerance(problem.loss.evaluate(step.solution)[1])
            step = _unproved(step) if 0 < gains < 2.0**10 * (step.rounding - asked) else step
        yield step


def with_stand_ins(solver: Solver, problem: Problem | RegularizedProblem, options: Any) -> Iterator[Iterate]:
    if not problem.energy.size:
        nothing: Any = np.empty(0, np.bool_ if isinstance(problem, MinimizeProblem) else np.float64)
        value = problem.loss.evaluate(nothing)[0] if isinstance(problem, RegularizedProblem) else 0.0
        return iter([Iterate(nothing, np.empty(0), value, 0.0, True)])
    if isinstance(problem, RegularizedProblem):
        return _regularized(solver, problem, options)
    return _prox(solver, problem, options) if isinstance(problem, ProxProblem) else _minimize(solver, problem, options)
