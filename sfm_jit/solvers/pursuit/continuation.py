"""Cut pursuit with continuation (Hale, Yin and Zhang 2008): a light penalty is reached through heavier ones.

With fewer rows than positions, a descent first fits the data by a rough x. Only the penalty then moves x along the
directions that no row sees, and the lighter it is, the more slowly. From a heavier penalty's answer the way is short.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...functions.energy import Energy
from ...kernels.runtime.tolerances import ROUNDING
from ...kernels.runtime.vectors import irregular, sum_by_sign
from ...losses.squares import Squares
from ...states import State
from ..protocol import Iterate, RegularizedProblem
from .cut_pursuit import cut_pursuit

STRIDE = 8.0  # from one penalty to the next. Any from 4 to 16 does as well
STAGE_TOL = 0.01  # at 0.1, a stage leaves pieces that take the next one longer to merge
MOST_ROWS = 0.5  # for each position, so that most directions are unseen


def _has_few_rows(loss: Squares, size: int) -> bool:
    """A row that is masked, or empty, does not count."""
    any_x = irregular(size)
    return bool(0 < np.count_nonzero(loss.operator._forward(any_x)) <= MOST_ROWS * size)


def stage_count(problem: RegularizedProblem) -> int:
    """The heavier penalties on the way from a constant x. The first has gains about as large as the gradient there."""
    loss, energy = problem.loss, problem.energy
    if not (isinstance(loss, Squares) and _has_few_rows(loss, energy.size)):
        return 0
    gains = energy.typical_gain()
    _, gradient = loss.evaluate(np.clip(np.zeros(energy.size), *problem.bounds))
    force = float(np.abs(gradient).mean())
    if not ROUNDING * force < gains < force:  # a penalty within the gradient's rounding moves nothing
        return 0
    return int(math.log(force / gains, STRIDE))


def _restated(step: Iterate, problem: RegularizedProblem, factor: float) -> Iterate:
    """An iterate for `factor` times the penalty, as one of the problem itself.

    The objective is a weighted mean of the heavier one and the bare loss, and so is its slope along any set.
    """
    value, gradient = problem.loss.evaluate(step.solution)
    slope = step.gap / factor + (1 - 1 / factor) * max(sum_by_sign(gradient))
    return replace(step, value=value + problem.energy.lovasz(step.solution), gap=slope, optimal=False, rounding=0.0)


def _next_start(step: Iterate) -> State:
    """The flow shrinks with the weights, so that the same edges stay saturated."""
    flow = step.state.flow
    assert flow is not None
    return State(x=step.solution, flow=flow._replace(amounts=flow.amounts / STRIDE))


def continued_pursuit(stages: int, problem: RegularizedProblem) -> Iterator[Iterate]:
    energy = problem.energy
    stage_tol = max(STAGE_TOL, problem.tol or 0.0)
    calls = 0
    for stage in range(stages, 0, -1):
        factor = STRIDE**stage
        with np.errstate(over="ignore"):  # an edge that overflows is never cut anyway
            heavier = Energy(factor * energy.costs, tuple(term.scaled(factor) for term in energy.terms))
        for step in cut_pursuit(replace(problem, energy=heavier, tol=stage_tol)):
            yield replace(_restated(step, problem, factor), oracle_calls=calls + step.oracle_calls)
            if step.is_last():
                break
        calls += step.oracle_calls
        problem = replace(problem, warm=_next_start(step))
    for step in cut_pursuit(problem):
        yield replace(step, oracle_calls=calls + step.oracle_calls)
