"""From a user's `method=` to a solver."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ..solvers.fastest import fastest_minimiser, fastest_prox, heavy_groups_as_edges
from ..solvers.protocol import Chosen, MinimizeProblem, Problem, ProxProblem, RegularizedProblem
from .driver import refuse_unknown

CALLS = {MinimizeProblem: "minimize", ProxProblem: "prox", RegularizedProblem: "solve_regularized"}


def _solver_for(name: Any, problem: Problem | RegularizedProblem, options: Mapping[str, Any]) -> Chosen:
    """What is not needed is not imported, which would be much of a short script's time."""
    call = CALLS[type(problem)]
    if not isinstance(name, str):
        raise TypeError(f"method must be a string, not {name!r}")
    if name != "auto":
        from .method_table import look_up

        return look_up(name, call, problem, options)
    refuse_unknown(options, (), f"{call}(method='auto')")
    if isinstance(problem, MinimizeProblem):
        return fastest_minimiser(problem.energy)
    if isinstance(problem, ProxProblem):
        return fastest_prox(problem)
    from ..solvers.pursuit.choice import fastest_regularized

    return fastest_regularized(problem)


def choose(name: Any, problem: Problem | RegularizedProblem, options: Mapping[str, Any]) -> Chosen:
    if options.get("blocks") == "frames":  # more edges would spoil their grid
        return _solver_for(name, problem, options)
    return heavy_groups_as_edges(partial(_solver_for, name, options=options), problem)
