"""The table of methods, and the choice among them."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..functions.energy import Energy
from ..solvers import baselines, coordinate_descent, exact_tv, min_cut, projections, submodular_flow
from ..solvers.active_set import active_set
from ..solvers.blocks import is_one_block
from ..solvers.constraints import tamed
from ..solvers.decomposed_active_set import decomposed_active_set
from ..solvers.divide_and_conquer import divide_and_conquer
from ..solvers.oracles import fastest_minimiser
from ..solvers.protocol import Iterate, MinimizeProblem, Problem, Solver
from ..solvers.wolfe import wolfe
from .driver import refuse_unknown

SLOW, FIRST_ORDER = 1000, 10_000  # the default max_iter of the methods that need not end
SMALL = 200  # up to this size, Wolfe's algorithm is the quickest way to the prox of a black box


@dataclass(frozen=True)
class Method:
    """A solver for each problem that the method takes. Its keyword-only arguments are its options."""

    minimize: Solver | None = None
    prox: Solver | None = None
    max_iter: int | None = None
    lacks: Callable[[Energy], str | None] = lambda energy: None  # what it needs that the energy has not
    takes_missing: bool = False  # samples without mass
    takes_infinite: bool = False  # seeds and infinite edges; other methods get finite stand-ins


def _lacks_cut(energy: Energy) -> str | None:
    return "a sum of cuts and Modular terms" if energy.as_cut() is None else None


def _both(solver: Solver, max_iter: int | None = None, **traits: Any) -> Method:
    return Method(solver, solver, max_iter, **traits)


METHODS = {
    "max_flow": Method(
        min_cut.minimize_by_flow, exact_tv.prox_by_flow, lacks=_lacks_cut, takes_missing=True, takes_infinite=True
    ),
    "wolfe": _both(wolfe),
    "divide_and_conquer": _both(divide_and_conquer),
    "active_set": _both(active_set, takes_missing=True),
    "decomposed_active_set": _both(decomposed_active_set, FIRST_ORDER),
    "projections": _both(projections.projections, FIRST_ORDER),
    "reflections": _both(projections.reflections, FIRST_ORDER),
    "dykstra": _both(projections.dykstra, FIRST_ORDER),
    "fista": _both(projections.fista, FIRST_ORDER),
    "rcdm": _both(coordinate_descent.rcdm, FIRST_ORDER),
    "acdm": _both(coordinate_descent.acdm, FIRST_ORDER),
    "push_relabel": Method(submodular_flow.push_relabel, lacks=submodular_flow.lacks_exchanges),
    "excess_scaling": Method(submodular_flow.excess_scaling, lacks=submodular_flow.lacks_exchanges),
    "ibfs": Method(submodular_flow.ibfs, lacks=submodular_flow.lacks_exchanges),
    "subgradient": Method(baselines.subgradient, max_iter=SLOW),
    "dual_subgradient": Method(baselines.dual_subgradient, max_iter=SLOW),
    "frank_wolfe": Method(baselines.frank_wolfe, max_iter=SLOW),
}


def check_options(solver: Solver, options: Mapping[str, Any], call: str) -> None:
    if options:
        parameters = inspect.signature(solver).parameters.values()
        refuse_unknown(options, (p.name for p in parameters if p.kind is p.KEYWORD_ONLY), call)


def _automatic(problem: Problem) -> tuple[str, Solver]:
    energy = problem.energy
    if isinstance(problem, MinimizeProblem):
        return fastest_minimiser(energy)
    if energy.as_cut() is not None:
        return "max_flow", exact_tv.prox_by_flow
    if problem.mass.all() and is_one_block(energy) and (problem.mass.size == 1 or not energy.opaque()):
        return "projections", projections.projections
    if problem.mass.all() and energy.opaque() and energy.size <= SMALL:
        return "wolfe", wolfe
    return "active_set", active_set


def _obstacle(name: str, call: str, problem: Problem) -> str | None:
    """Why a method does not apply."""
    if name not in METHODS or getattr(METHODS[name], call) is None:
        return f"is not a method of {call}"
    if not METHODS[name].takes_missing and not problem.mass.all():
        return "needs a positive sample_weight, and an unmasked y, at every position"
    return (lacking := METHODS[name].lacks(problem.energy)) and f"needs {lacking}"


def start(name: Any, problem: Problem, options: Mapping[str, Any]) -> tuple[str, Iterator[Iterate], int | None]:
    """The name of the method that runs, its iterates and its default `max_iter`."""
    call = "minimize" if isinstance(problem, MinimizeProblem) else "prox"
    if not isinstance(name, str):
        raise TypeError(f"method must be a string, not {name!r}")
    if name == "auto":
        refuse_unknown(options, (), f"{call}(method='auto')")
        name, solver = _automatic(problem)
        max_iter = METHODS[name].max_iter and 10 * FIRST_ORDER
    elif obstacle := _obstacle(name, call, problem):
        others = ["auto", *(other for other in METHODS if not _obstacle(other, call, problem))]
        raise ValueError(f"method {name!r} {obstacle}; for this F use {', '.join(map(repr, others))}")
    else:
        solver, max_iter = getattr(METHODS[name], call), METHODS[name].max_iter
        check_options(solver, options, f"{call}(method={name!r})")
    return (
        name,
        solver(problem, **options) if METHODS[name].takes_infinite else tamed(solver, problem, options),
        max_iter,
    )
