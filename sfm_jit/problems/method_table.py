"""The table of the methods that a user can name."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..functions.energy import Energy
from ..solvers.cuts import min_cut
from ..solvers.fastest import oracle_for
from ..solvers.general import baselines
from ..solvers.general.active_set import active_set
from ..solvers.general.divide_and_conquer import divide_and_conquer
from ..solvers.general.wolfe import wolfe
from ..solvers.protocol import (
    FIRST_ORDER,
    SLOW,
    Chosen,
    Iterate,
    MinimizeProblem,
    Problem,
    ProxProblem,
    RegularizedProblem,
    Solver,
)
from ..solvers.pursuit.cut_pursuit import cut_pursuit, lacks_undirected_cut, prox_by_pursuit
from ..solvers.pursuit.fista import fista
from ..solvers.stand_ins import with_stand_ins
from ..solvers.sums import coordinate_descent, projections, submodular_flow
from ..solvers.sums.chords import minimize_with_regions_as_cuts
from ..solvers.sums.clique_cuts import with_cliques_as_regions
from ..solvers.sums.dual_subgradient import dual_subgradient
from ..solvers.sums.extra_nodes import has_only_cuts_and_regions
from ..solvers.sums.two_blocks import decomposed_active_set
from ..solvers.tv import exact
from .driver import refuse_unknown


@dataclass(frozen=True)
class Method:
    """A solver for each problem that the method takes. Its keyword-only arguments are its options."""

    minimize: Solver | None = None
    prox: Solver | None = None
    max_iter: int | None = None
    solve_regularized: Solver | None = None
    lacks: Callable[[Energy], str | None] = lambda energy: None  # what it needs that the energy has not
    takes_missing: bool = False  # samples without mass
    takes_infinite: bool = False  # seeds and infinite edges; other methods get finite stand-ins


def _lacks_cut(energy: Energy) -> str | None:
    return "a sum of cuts and Modular terms" if energy.as_cut() is None else None


def _minimize_by_flow(problem: MinimizeProblem) -> Iterator[Iterate]:
    if problem.energy.as_cut() is not None:
        return min_cut.minimize_by_flow(problem)
    return minimize_with_regions_as_cuts(replace(problem, energy=with_cliques_as_regions(problem.energy)))


def _both(solver: Solver, max_iter: int | None = None, **traits: Any) -> Method:
    return Method(solver, solver, max_iter, **traits)


METHODS = {
    "max_flow": Method(
        _minimize_by_flow, exact.prox_by_flow, lacks=_lacks_cut, takes_missing=True, takes_infinite=True
    ),
    "wolfe": _both(wolfe),
    "divide_and_conquer": _both(partial(divide_and_conquer, oracle_for)),
    "active_set": _both(partial(active_set, oracle_for), takes_missing=True),
    "decomposed_active_set": _both(partial(decomposed_active_set, oracle_for), FIRST_ORDER),
    "projections": _both(projections.projections, FIRST_ORDER),
    "reflections": _both(projections.reflections, FIRST_ORDER),
    "dykstra": _both(projections.dykstra, FIRST_ORDER),
    "fista": _both(projections.fista, FIRST_ORDER, solve_regularized=fista),
    "cut_pursuit": Method(None, prox_by_pursuit, SLOW, cut_pursuit, lacks_undirected_cut),
    "rcdm": _both(coordinate_descent.rcdm, FIRST_ORDER),
    "acdm": _both(coordinate_descent.acdm, FIRST_ORDER),
    "push_relabel": Method(submodular_flow.push_relabel),
    "excess_scaling": Method(submodular_flow.excess_scaling),
    "ibfs": Method(submodular_flow.ibfs),
    "subgradient": Method(baselines.subgradient, max_iter=SLOW),
    "dual_subgradient": Method(dual_subgradient, max_iter=SLOW),
    "frank_wolfe": Method(baselines.frank_wolfe, max_iter=SLOW),
}


def check_options(solver: Solver, options: Mapping[str, Any], call: str) -> None:
    if options:
        parameters = inspect.signature(solver).parameters.values()
        refuse_unknown(options, (p.name for p in parameters if p.kind is p.KEYWORD_ONLY), call)


def _obstacle(name: str, call: str, problem: Problem | RegularizedProblem) -> str | None:
    """Why a method does not apply."""
    if name not in METHODS or getattr(METHODS[name], call) is None:
        return f"is not a method of {call}"
    if isinstance(problem, ProxProblem) and not METHODS[name].takes_missing and not problem.mass.all():
        return "needs a positive sample_weight, and an unmasked y, at every position"
    may_add_nodes = name == "max_flow" and isinstance(problem, MinimizeProblem)
    if may_add_nodes and has_only_cuts_and_regions(with_cliques_as_regions(problem.energy)):
        return None
    lacking = METHODS[name].lacks(problem.energy)
    return lacking and f"needs {lacking}"


def look_up(name: str, call: str, problem: Problem | RegularizedProblem, options: Mapping[str, Any]) -> Chosen:
    if obstacle := _obstacle(name, call, problem):
        others = ["auto", *(other for other in METHODS if not _obstacle(other, call, problem))]
        raise ValueError(f"method {name!r} {obstacle}; for this F use {', '.join(map(repr, others))}")
    method = METHODS[name]
    solver = getattr(method, call)
    check_options(solver, options, f"{call}(method={name!r})")
    if method.takes_infinite:
        return Chosen(name, partial(solver, **options), method.max_iter)
    return Chosen(name, partial(with_stand_ins, solver, options=options), method.max_iter)
