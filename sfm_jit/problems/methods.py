"""Starting a method. A cut's own route needs none of the others, so they are imported only when they may run."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..solvers.protocol import Iterate, MinimizeProblem, Problem, ProxProblem, RegularizedProblem


def start(
    name: Any, problem: Problem | RegularizedProblem, options: Mapping[str, Any]
) -> tuple[str, Iterator[Iterate], int | None]:
    """The name of the method that runs, its iterates and its default `max_iter`."""
    if isinstance(name, str) and name == "auto" and not options and problem.energy.as_cut() is not None:
        if isinstance(problem, MinimizeProblem):
            from ..solvers.cuts.min_cut import minimize_by_flow

            return "max_flow", minimize_by_flow(problem), None
        if isinstance(problem, ProxProblem):
            from ..solvers.tv.exact import prox_by_flow

            return "max_flow", prox_by_flow(problem), None
    from .method_table import look_up

    return look_up(name, problem, options)
