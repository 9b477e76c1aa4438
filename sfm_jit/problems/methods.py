"""Choosing a method. A cut's own route needs none of the others, so they are imported only when they may run."""

from collections.abc import Mapping
from typing import Any

from ..solvers.protocol import Chosen, MinimizeProblem, Problem, ProxProblem, RegularizedProblem


def choose(name: Any, problem: Problem | RegularizedProblem, options: Mapping[str, Any]) -> Chosen:
    if isinstance(name, str) and name == "auto" and not options and problem.energy.as_cut() is not None:
        if isinstance(problem, MinimizeProblem):
            from ..solvers.cuts.min_cut import minimize_by_flow

            return Chosen("max_flow", minimize_by_flow)
        if isinstance(problem, ProxProblem):
            from ..solvers.tv.exact import prox_by_flow

            return Chosen("max_flow", prox_by_flow)
    from .method_table import look_up

    return look_up(name, problem, options)
