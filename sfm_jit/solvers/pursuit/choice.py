"""The choice between cut pursuit and FISTA, by the loss and by how many pieces the first cuts make."""

import itertools
from dataclasses import replace

from ...kernels.runtime.threads import thread_limit
from ...losses import GRAM_WORK, MAX_GRAM, Squares
from ..protocol import RegularizedProblem, Solver
from .cut_pursuit import cut_pursuit, lacks_undirected_cut, pursue
from .fista import fista, rough_fista
from .steepest_cuts import Pursuit

LOOKS = 4  # iterations of cut pursuit, through which the pieces must stay few


def fastest_regularized(problem: RegularizedProblem) -> tuple[str, Solver]:
    """Cut pursuit where few pieces let it take Newton steps; elsewhere FISTA, for a cut on a rough prox.

    The solver is for this very problem, and goes on from what was found on the way.
    """
    energy = problem.energy
    if lacks_undirected_cut(energy):
        return "fista", rough_fista if energy.as_cut() is not None and energy.size > 4 * MAX_GRAM else fista
    if energy.size <= MAX_GRAM:  # no cut can make too many
        return "cut_pursuit", cut_pursuit
    if not (isinstance(problem.loss, Squares) and problem.loss.operator._explicit):
        return "fista", rough_fista  # a step on the pieces would cost as much as one on all of x
    pursuit = Pursuit(energy, "steepest", problem.bounds, problem.warm)
    few = min(MAX_GRAM // 2, GRAM_WORK // max(problem.loss.y.size, 1))
    if pursuit.pieces(problem.start())[1] > few // 2:  # a cut about doubles the plateaus
        return "fista", rough_fista
    if "x" in problem.warm:
        return "cut_pursuit", cut_pursuit
    iterates = pursue(problem, pursuit)
    with thread_limit(1):  # the caller's n_threads is not yet in force
        for step in itertools.islice(iterates, LOOKS):
            if step.is_last():
                break
            if pursuit.pieces(step.solution)[1] > few:
                warm = step.state | {"x": step.solution}
                return "fista", lambda same, warm=warm: rough_fista(replace(same, warm=warm))
    return "cut_pursuit", lambda _: itertools.chain([step], iterates)
