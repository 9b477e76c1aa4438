"""The choice between cut pursuit and FISTA, by the loss and by how many pieces the first cuts make."""

import itertools
from dataclasses import replace
from functools import partial

from ...losses.composite import MAX_GRAM, Composite
from ..protocol import FIRST_ORDER, SLOW, Chosen, Iterate, RegularizedProblem, Solver
from ..stand_ins import with_stand_ins
from .continuation import continued_pursuit, stage_count
from .cut_pursuit import cut_pursuit, lacks_undirected_cut, pursue
from .fista import fista, rough_fista
from .steepest_cuts import Pursuit

FEW = 16  # positions for each piece, from which a step on the pieces is much quicker than one on x
ENTRIES_PER_POSITION = 24  # of a sparse matrix, whose products cost as much as the rest of such a step
LOOKS = 4  # iterations of cut pursuit through which the pieces must stay few, at least
GROWTH = 1.25  # of the pieces in an iteration, above which the choice waits: a smooth image's start few, then double


def _name_and_solver(problem: RegularizedProblem) -> tuple[str, Solver]:
    """Cut pursuit where the pieces stay few; elsewhere FISTA, for a cut on a rough prox.

    The solver is for this very problem, and goes on from what was found on the way.
    """
    energy = problem.energy
    if lacks_undirected_cut(energy):
        return "fista", rough_fista if energy.as_cut() is not None and energy.size > 4 * MAX_GRAM else fista
    if energy.size <= MAX_GRAM:  # no cut can make too many
        return "cut_pursuit", cut_pursuit
    if not isinstance(problem.loss, Composite):
        return "fista", rough_fista  # a step on the pieces would cost as much as one on all of x
    pursuit = Pursuit(energy, "steepest", problem.bounds, problem.warm)
    step_work = energy.size + problem.loss.operator._entries // ENTRIES_PER_POSITION
    few = max(MAX_GRAM // 2, step_work // FEW)
    if pursuit.plateaus(problem.start()).max() >= few // 2:  # a cut about doubles the plateaus
        return "fista", rough_fista
    if problem.warm.x is not None:
        return "cut_pursuit", cut_pursuit
    iterates = pursue(problem, pursuit)
    seen: list[Iterate] = []
    count = 0
    for step in iterates:
        seen.append(step)
        if step.is_last():
            break
        before, count = count, pursuit.pieces.values.size if pursuit.pieces else 0
        if count > few:
            warm = replace(step.state, x=step.solution)
            return "fista", lambda same, warm=warm: rough_fista(replace(same, warm=warm))
        if len(seen) >= LOOKS and count <= GROWTH * before:
            break
    return "cut_pursuit", lambda _: itertools.chain(seen, iterates)


def fastest_regularized(problem: RegularizedProblem) -> Chosen:
    name, solver = _name_and_solver(problem)
    # However many pieces the first cuts make, a loss with few rows ends with few.
    pieces_may_multiply = name == "fista" or problem.energy.size <= MAX_GRAM
    if pieces_may_multiply and not lacks_undirected_cut(problem.energy) and (stages := stage_count(problem)):
        name = "cut_pursuit"
        solver = partial(continued_pursuit, stages) if problem.warm.x is None else cut_pursuit
    return Chosen(name, partial(with_stand_ins, solver, options={}), FIRST_ORDER if name == "fista" else SLOW)
