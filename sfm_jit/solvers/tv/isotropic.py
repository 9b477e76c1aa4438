"""Isotropic TV, by the primal-dual steps with another projection. It is no Lovász extension, so it stops at a gap."""

import logging
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...functions.cut import StencilCut, ends
from ...functions.energy import Energy
from ...functions.pyramid import Halving
from ...kernels.runtime import tuning
from ...kernels.runtime.tolerances import EPSILON, FAINT, LONG_SUM, TINY
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import typical
from ..protocol import MOST_ITERATIONS, Iterate, ProxProblem
from .isotropic_iteration import IsotropicIteration
from .shrinkage import Shrinkage

_logger = logging.getLogger("sfm_jit")


class _Check(NamedTuple):
    """What a certificate finds."""

    value: float  # with any fill values moved next to the data
    gap: float
    local_value: float  # without the jumps to those
    rounding: float
    wanted: float  # the gap at which to stop


def isotropic_variation(cut: StencilCut, x: Floats, joint: tuple[int, ...] = ()) -> float:
    unit = cut.heaviest() or 1.0  # the square of a weight times a difference may be out of range
    squares, image = np.zeros(cut.shape), x.reshape(cut.shape)
    for offset in cut.offsets:
        tails, heads = ends(offset)
        squares[tails] += (cut.weights(offset) / unit * (image[tails] - image[heads])) ** 2
    return unit * float(np.sqrt(squares.sum(joint)).sum())


def _next_run(steps: int, ratio: float) -> int:
    """The gap falls about as the square of the steps so far; it is `ratio` times too large."""
    growth = min(np.sqrt(ratio) - 1, 1.0)
    return int(np.clip(steps * growth * tuning.ISOTROPIC_RUN_SHARE, tuning.LEAST_STEP_RUN, tuning.ISOTROPIC_MOST_RUN))


def _next_hole_run(steps: int) -> int:
    """Ever slower waves are left in a hole. Short runs would not damp them, and changing steps would feed them."""
    return min(max(steps // tuning.HOLE_RUN_DIVISOR, tuning.ISOTROPIC_FIRST_RUN), tuning.ISOTROPIC_HOLE_RUN)


def _drop_partial_edges(cut: StencilCut) -> bool:
    """The steps take one weight along each axis, so a coarse edge goes if a mask has taken a part of it.

    Tell whether enough are left. Under a speckled mask the grid falls apart, and its answer would mislead.
    """
    before = np.count_nonzero(cut.grid.capacity)
    for offset in cut.offsets:
        weights = cut.weights(offset)
        weights[weights < weights.max()] = 0.0
    return bool(np.count_nonzero(cut.grid.capacity) > tuning.ISOTROPIC_COARSE_EDGES * before)


def _solved_on_blocks(halving: Halving, fine: IsotropicIteration) -> IsotropicIteration | None:
    """None if halving leaves too few edges, or no mass."""
    has_edges = _drop_partial_edges(halving.coarse)
    mass = halving.down(fine.problem.mass)
    if not (has_edges and mass.any()):
        return None
    y = halving.down(fine.problem.supply) / np.where(mass > 0, mass, 1.0)
    problem = ProxProblem(Energy(np.zeros(y.size), (halving.coarse,)), y, mass, fine.problem.tol)
    shrinkage = fine.shrinkage._replace(l1=halving.down(fine.shrinkage.l1))
    coarse = IsotropicIteration(halving.coarse, fine.channels.joint, problem, shrinkage)
    for check in islice(_checks(coarse), tuning.ISOTROPIC_COARSE_RUNS):
        if check.gap <= check.wanted:
            break
    return coarse


def _start_from_coarse(iteration: IsotropicIteration) -> bool:
    """At half the resolution, flows cross a plateau in half the steps. Tell whether there is such a grid."""
    all_channels = Halving(iteration.whole)
    if (coarse := _solved_on_blocks(all_channels, iteration)) is None:
        return False
    _logger.debug("TV start 'coarse grid' for %d nodes: it took %d steps", iteration.y.size, coarse.steps)
    one_channel = Halving(iteration.cut) if iteration.channels.joint else all_channels
    flows = iteration.flows()
    for coarse_flow, flow in zip(coarse.flows(), flows, strict=True):
        one_channel.write_flow_up(coarse_flow, flow)
    iteration.restart(all_channels.up(coarse.answer()).ravel(), flows)
    return True


def _has_wide_plateaus(iteration: IsotropicIteration, check: _Check) -> bool:
    """Whether the first run has just ended, with so large a gap that a coarse grid pays."""
    if iteration.steps != tuning.ISOTROPIC_FIRST_RUN or iteration.net.size < tuning.COARSE_START_SIZE:
        return False
    return check.gap > max(tuning.ISOTROPIC_COARSE_GAP * check.local_value, check.wanted)


def _checks(iteration: IsotropicIteration) -> Iterator[_Check]:
    """One after each run of steps."""
    tol = iteration.problem.tol or 0.0
    run = tuning.ISOTROPIC_FIRST_RUN
    marked_steps = 0  # at the last test for a stall, which comes whenever they have doubled
    marked_gap = np.inf
    for _ in range(MOST_ITERATIONS):
        iteration.advance(run)
        value, gap = iteration.value_and_gap()
        local = iteration.misfit() if iteration.levels else value
        rounding = LONG_SUM * value + iteration.rounding()
        check = _Check(value, gap, local, rounding, max(tol * local, rounding))
        yield check
        if _has_wide_plateaus(iteration, check) and _start_from_coarse(iteration):
            continue
        is_due = iteration.steps >= 2 * marked_steps
        iteration.respond(gap, has_stalled=is_due and gap > tuning.ISOTROPIC_STALL * marked_gap)
        if is_due:
            marked_steps = iteration.steps
            marked_gap = gap
        if iteration.missing.size:
            run = _next_hole_run(iteration.steps)
        else:
            run = _next_run(iteration.steps, gap / max(check.wanted, TINY))


def isotropic_tv(joint: tuple[int, ...], problem: ProxProblem, shrinkage: Shrinkage) -> Iterator[Iterate]:
    """The norm at a position runs over the `joint` axes too. The cut has one weight along each other axis, or none."""
    whole = problem.energy.as_cut()
    assert isinstance(whole, StencilCut)

    def value_of(x: Floats) -> float:
        return problem.misfit(x) + isotropic_variation(whole, x, joint) + shrinkage.penalty(x)

    if not whole.grid.capacity.any():  # the dual point is the empty flow, and x each node's best answer to it
        threshold = shrinkage.l1 / np.maximum(problem.mass, FAINT * EPSILON * typical(problem.mass))
        x = shrinkage.combined(problem.y - threshold, problem.y + threshold)
        yield Iterate(x, None, value_of(x), 0.0, True)
        return
    iteration = IsotropicIteration(whole, joint, problem, shrinkage)
    for value, gap, local, rounding, wanted in _checks(iteration):
        if gap <= wanted or problem.watched:
            x = iteration.answer()
            if iteration.levels:
                value = value_of(x)
            done = gap <= rounding
            steps = iteration.steps
            yield Iterate(x, None, value, max(gap, 0.0), done, oracle_calls=steps, rounding=rounding, local_value=local)
