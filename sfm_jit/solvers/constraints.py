"""Seeds, infinite edges and their huge finite stand-ins, for methods that need numbers of one size.

A cost far beyond what the terms can add decides its node, and so does a smaller one. An edge heavier
than all that cutting it could gain is never cut, and neither is a lighter one. So the method gets the
smaller numbers, and its iterates are carried back.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..functions.energy import Energy
from ..kernels.network import no_flow
from .min_cut import UnboundedError, source_side
from .protocol import Iterate, MinimizeProblem, Problem, ProxProblem, RegularizedProblem, Solver

DISPARITY = 2.0**16  # between the largest cost and the typical one, before reach is worth measuring


def _with_light_edges(energy: Energy, pull: float, seeded: float = 0.0) -> Energy:
    """`pull` bounds what the costs gain from any cut, and `seeded` is the value of the seeds alone."""
    cuts = [cut for term in energy.terms if (cut := term.as_cut()) is not None]
    if all(cut.heaviest() <= 2 * pull for cut in cuts):
        return energy
    others = Energy(energy.costs, tuple(term for term in energy.terms if term.as_cut() is None))
    if seeded == np.inf:
        seeded = sum(float(np.sum(cut.network.capacity, where=np.isfinite(cut.network.capacity))) for cut in cuts)
    return energy.capped(2 * (pull + 2 * float(others.reach().sum()) + max(seeded, 0.0)) or 1.0)


def _seeded_value(energy: Energy, pull: float) -> float:
    """The value of a set that obeys the seeds: they alone, or with all that heavy arcs tie to them."""
    if not energy.has_seeds():
        return 0.0
    seeds = energy.costs == -np.inf
    value = energy.value(seeds)
    for cut in (term.as_cut() for term in energy.terms):
        if cut is not None and cut.heaviest() > 2 * pull:
            net = cut.mapped(lambda weights: 1.0 * (weights > 2 * pull)).network
            value = min(value, energy.value(source_side(net, -1.0 * seeds, no_flow(net), 1.0 * seeds)))
    return value


def _with_small_costs(energy: Energy) -> Energy:
    sizes = np.abs(energy.costs)
    sample = sizes[:: sizes.size // 1021 + 1]
    if sizes.max() < np.inf and sizes.max() <= DISPARITY * sample[sample > 0].min(initial=np.inf):
        return energy
    reach = energy.reach()
    limit = 2 * reach + (np.sort(reach[reach > 0])[np.count_nonzero(reach) // 2] if reach.any() else 1.0)
    huge = sizes > 64 * limit
    return (
        Energy(np.where(huge, np.copysign(limit, energy.costs), energy.costs), energy.terms) if huge.any() else energy
    )


def _minimize(solver: Solver, problem: MinimizeProblem, options: Any) -> Iterator[Iterate]:
    energy, costs = problem.energy, problem.energy.costs
    pull = float(np.abs(costs).sum(where=np.isfinite(costs)))
    tame = _with_small_costs(_with_light_edges(energy, pull, _seeded_value(energy, pull)))
    if tame is energy:
        yield from solver(problem, **options)
        return
    decided, rest = tame.costs != costs, Energy(tame.costs, energy.terms)
    for step in solver(replace(problem, energy=tame), **options):
        assert step.base is not None
        mask = np.where(decided, costs < 0, step.solution)
        gap = step.gap + max(rest.value(mask) - tame.value(step.solution), -step.gap)
        if step.optimal and gap == np.inf:
            raise UnboundedError("no set has a finite value: infinite weights in F join opposite seeds")
        yield replace(step, solution=mask, base=step.base + (costs - tame.costs), value=energy.value(mask), gap=gap)


def _prox(solver: Solver, problem: ProxProblem, options: Any) -> Iterator[Iterate]:
    energy, supply = problem.energy, problem.supply
    mass = np.broadcast_to(problem.mass, supply.shape)
    tame = _with_light_edges(energy, float(np.abs(supply - mass * (supply.sum() / mass.sum())).sum()))
    for step in solver(replace(problem, energy=tame), **options):
        extra = 0.0 if tame is energy else energy.lovasz(step.solution) - tame.lovasz(step.solution)
        yield replace(step, value=step.value + extra, gap=step.gap + extra) if extra else step


def tamed(solver: Solver, problem: Problem | RegularizedProblem, options: Any) -> Iterator[Iterate]:
    if not problem.energy.size:
        nothing: Any = np.empty(0, np.bool_ if isinstance(problem, MinimizeProblem) else np.float64)
        value = problem.loss.evaluate(nothing)[0] if isinstance(problem, RegularizedProblem) else 0.0
        return iter([Iterate(nothing, np.empty(0), value, 0.0, True)])
    if isinstance(problem, RegularizedProblem):  # its solvers leave huge weights to the prox and to the cuts
        return solver(problem, **options)
    return _prox(solver, problem, options) if isinstance(problem, ProxProblem) else _minimize(solver, problem, options)
