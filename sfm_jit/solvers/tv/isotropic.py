"""Isotropic TV, by the primal-dual steps with another projection. It is no Lovász extension, so it stops at a gap."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...functions.cut import StencilCut, ends
from ...kernels.cuts.isotropic_steps import Isotropic
from ...kernels.cuts.network import Grid, reach
from ...kernels.cuts.primal_dual import TAU, TILE
from ...kernels.runtime import tuning
from ...kernels.runtime.lanes import aligned_copy
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.tolerances import EPSILON, FAINT, LONG_SUM, ROUNDING, SINGLE, TINY
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import middle, sample_of, typical
from ...kernels.tv.isotropic import certify_isotropic
from ..cuts.grid_plan import step_on_grid
from ..cuts.primal_dual import step_sizes
from ..cuts.scaling import OFF_CENTRE
from ..protocol import MOST_ITERATIONS, Iterate, ProxProblem
from .faint_masses import faint_mass, without_faint
from .hole_steps import HoleStep
from .packing import Levels, survey
from .shrinkage import Shrinkage

# Weights from the data, to about which a fill value is moved. It turns the gradient as much from there.
WIDEST = 2.0**20
SINGLE_WEIGHTS = 1e-12, 1e12  # between which their squares fit the exponent of float32
SINGLE_MASS = 1e9  # below which its products do


def _one_channel(cut: StencilCut, joint: tuple[int, ...]) -> StencilCut:
    """The cut without its `joint` axes."""

    def without_joint(by_axis: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(entry for axis, entry in enumerate(by_axis) if axis not in joint)

    first = tuple(0 if axis in joint else slice(None) for axis in range(len(cut.shape)))
    planes = [(without_joint(offset), cut.weights(offset)[first]) for offset in cut.offsets]
    return StencilCut.of(without_joint(cut.shape), planes)


def _value(cut: StencilCut, joint: tuple[int, ...], problem: ProxProblem, shrinkage: Shrinkage, x: Floats) -> float:
    squares = np.zeros(cut.shape)
    image = x.reshape(cut.shape)
    for offset in cut.offsets:
        tails, heads = ends(offset)
        squares[tails] += (cut.weights(offset) * (image[tails] - image[heads])) ** 2
    return problem.misfit(x) + float(np.sqrt(squares.sum(joint)).sum()) + shrinkage.penalty(x)


@dataclass(frozen=True)
class _Channels:
    """Puts the joint axes first, so that each channel is one run of memory."""

    shape: tuple[int, ...]
    joint: tuple[int, ...]

    @property
    def order(self) -> tuple[int, ...]:
        return (*self.joint, *(axis for axis in range(len(self.shape)) if axis not in self.joint))

    def apart(self, values: Floats) -> Floats:
        return values.reshape(self.shape).transpose(self.order).ravel() if values.size > 1 else values

    def together(self, values: Floats) -> Floats:
        return values.reshape([self.shape[axis] for axis in self.order]).transpose(np.argsort(self.order)).ravel()


class _Steps:
    """The iteration, on a problem whose typical mass is 1 and whose x is measured from `centre`."""

    def __init__(self, whole: StencilCut, channels: _Channels, problem: ProxProblem, shrinkage: Shrinkage) -> None:
        self.shrinkage = shrinkage
        self.steps = 0
        self.age = 0  # the steps since the schedule began
        self.restarts = 0
        faint = faint_mass(whole.grid, problem.supply, problem.mass)
        counted = without_faint(problem.mass, faint)
        self.mass_unit = float(counted[0]) if counted.size == 1 else typical(counted)
        self.mass = channels.apart(problem.mass) / self.mass_unit
        # Step k damps a node by mass * pace / k. Below 1 / k, its waves outlast the gap, so it counts as missing.
        self.faint = max(faint / self.mass_unit, 1 / tuning.ISOTROPIC_PACE)
        self.missing = np.flatnonzero(self.mass <= self.faint)
        cut = _one_channel(whole, channels.joint) if channels.joint else whole
        net = cut.scaled(1 / self.mass_unit).network if self.mass_unit != 1 else cut.grid
        assert isinstance(net, Grid)
        self.net = net
        self.weights = [cut.weights(offset).max() / self.mass_unit for offset in cut.offsets]
        self._place_data(channels.apart(problem.y))
        earlier = None if self.levels else problem.warm.x
        self.hole_step = HoleStep.at_first(self.radius, max(self.weights), tuning.ISOTROPIC_HOLE_TAU)
        start = self.y if earlier is None else channels.apart(earlier) - self.centre
        kind = np.float32 if self._single_suffices(problem.tol or 0.0) else np.float64
        x = np.zeros(self.y.size + reach(net), kind)
        x[: self.y.size] = np.clip(start, *self.span)
        self.l1 = np.empty(0) if shrinkage.is_idle() else channels.apart(shrinkage.l1) / self.mass_unit
        self._load(x, np.zeros(self.y.size // net.size * net.capacity.size, kind))

    def _place_data(self, y: Floats) -> None:
        """Move fill values next to the data, and the data around 0, unless an ℓ1 term or bounds fix the origin."""
        weight = max(self.weights)
        is_free = self.shrinkage.is_idle()
        seen = y[self.mass > 0] if self.missing.size else y
        low, high = float(seen.min()), float(seen.max())
        self.levels: Levels | None = None
        if is_free and high - low > WIDEST * weight:
            self.levels = Levels.of((WIDEST * weight,), survey(seen, (WIDEST * weight,)))
            y = np.where(self.mass > 0, self.levels.pack(y), 0.0)
            low, high = self.levels.bounds
        median = middle(sample_of(y[self.mass > 0] if self.missing.size else y))
        self.centre = 0.0
        if is_free:  # just beside the commonest value, which would otherwise sink into denormal numbers
            self.centre = median - min(weight, high - low) / OFF_CENTRE
        self.y = y - self.centre
        self.y[np.flatnonzero(self.mass == 0)] = median - self.centre  # the start of a node without a sample
        self.radius = max(high - self.centre, self.centre - low)
        if self.shrinkage.l1.any():
            low, high = min(low, 0.0), max(high, 0.0)
        self.span = tuple((np.clip([low, high], *self.shrinkage.bounds) - self.centre).tolist())  # of the optimal x

    def _single_suffices(self, tol: float) -> bool:
        weight = max(self.weights)
        least_weight = self.radius / tuning.ISOTROPIC_SINGLE_RANGE
        is_resolved = least_weight < weight < tuning.ISOTROPIC_SINGLE_WEIGHT * self.radius
        low, high = SINGLE_WEIGHTS
        fits_exponent = low < weight < high and self.mass.max() < SINGLE_MASS
        return bool(tol >= tuning.ISOTROPIC_SINGLE_TOL and is_resolved and fits_exponent)

    def _load(self, x: Floats, flow: Floats) -> None:
        """The kernels' arrays, in the type of x."""
        kind: Any = x.dtype
        self.arrays = Isotropic(
            supply=aligned_copy(self.mass * self.y, kind),
            mass=aligned_copy(self.mass, kind),
            x=aligned_copy(x, kind),
            forward=aligned_copy(np.square(self.net.capacity / max(self.weights)), kind),
            flow=aligned_copy(flow, kind),
            inverse=np.array([1 / weight if weight else 0.0 for weight in self.weights], kind),
            l1=self.l1.astype(kind),
            bounds=np.array(self.shrinkage.bounds, kind),
        )

    @property
    def x(self) -> Floats:
        return self.arrays.x[: self.y.size]

    def _single_jitter(self) -> float:
        """About the gap that the missing samples keep in float32, as their last excess cannot move x."""
        excess = SINGLE * self.radius / self.hole_step.tau
        return self.mass_unit * self.missing.size * excess * self.radius

    def respond(self, gap: float, has_stalled: bool) -> None:
        """Go on in float64 once primal steps are lost in float32.

        There they end up too short to damp any wave, so after a stall start the schedule again.
        """
        if self.x.dtype == np.float64:
            if has_stalled:
                self.age = 0
                self.restarts += 1
            return
        is_lost = has_stalled
        if self.missing.size:  # far above the jitter, a stall only shows that holes are slow to fill
            is_lost = gap < self._single_jitter() * (tuning.ISOTROPIC_STALL_JITTERS if has_stalled else 1)
        if is_lost:
            self._load(self.arrays.x.astype(np.float64), self.arrays.flow.astype(np.float64))

    def _least_tau(self) -> float:
        """A floor on the primal step, for nodes that no mass damps: missing samples, and those that ℓ1 holds at 0."""
        if not self.missing.size:
            return tuning.ISOTROPIC_L1_STEP if self.restarts and self.l1.size else 0.0
        return self.hole_step.tau

    def advance(self, count: int) -> None:
        arrays = self.arrays
        heaviest = max(self.weights)
        degree = 2 * sum((weight / heaviest) ** 2 for weight in self.weights)
        steps = range(self.age, self.age + count)
        pace = tuning.ISOTROPIC_PACE
        is_even = self.mass.size == 1
        schedule = step_sizes(steps, pace, self._least_tau(), degree, is_even=is_even, at_rest=self.age == 0)
        # A proximal term ties each missing sample to where it stands, which damps the waves in a hole.
        tie = tuning.ISOTROPIC_HOLE_TIE / schedule[:, TAU].sum()
        own = self.mass[self.missing]
        arrays.mass[self.missing] = own + tie
        arrays.supply[self.missing] = own * self.y[self.missing] + tie * arrays.x[self.missing]
        step_on_grid(self.net, arrays, schedule.astype(arrays.x.dtype))
        self.steps += count
        self.age += count

    def value_and_gap(self) -> tuple[float, float]:
        """With missing samples, it also sets the next primal steps by what it finds."""
        threads = workers(self.net.size)
        sums = np.empty((-(-self.net.size // TILE), 3))
        scratch = np.empty((threads, 3, TILE))
        in_threads(
            certify_isotropic, threads, self.net, self.arrays, self.y, self.mass, self.faint, self.span, sums, scratch
        )
        value, gap, missing_gap = (self.mass_unit * sums.sum(0)).tolist()
        if self.missing.size:
            self.hole_step = self.hole_step.balanced(gap, missing_gap, tuning.ISOTROPIC_HOLE_BALANCE)
        return value, gap

    def rounding(self) -> float:
        """What the last digits of x leave of the gap: in its misfit, and through the flows at a missing sample."""
        error = ROUNDING * self.radius
        flow = min(max(self.weights), self.radius)
        return self.mass_unit * error * (self.y.size * error + self.missing.size * flow)

    def misfit(self) -> float:
        return self.mass_unit * float(np.sum(self.mass * (self.x - self.y) ** 2)) / 2

    def answer(self) -> Floats:
        x = np.add(self.x, self.centre, dtype=np.float64)
        if not self.shrinkage.is_idle():
            return np.clip(x, *self.shrinkage.bounds)
        return self.levels.unpack(x) if self.levels else x


def _next_run(steps: int, ratio: float) -> int:
    """The gap falls about as the square of the steps so far; it is `ratio` times too large."""
    growth = min(np.sqrt(ratio) - 1, 1.0)
    return int(np.clip(steps * growth * tuning.ISOTROPIC_RUN_SHARE, tuning.LEAST_STEP_RUN, tuning.ISOTROPIC_MOST_RUN))


def _next_hole_run(steps: int) -> int:
    """Ever slower waves are left in a hole. Short runs would not damp them, and changing steps would feed them."""
    return min(max(steps // tuning.HOLE_RUN_DIVISOR, tuning.ISOTROPIC_FIRST_RUN), tuning.ISOTROPIC_HOLE_RUN)


def isotropic_tv(joint: tuple[int, ...], problem: ProxProblem, shrinkage: Shrinkage) -> Iterator[Iterate]:
    """The norm at a position runs over the `joint` axes too. The cut has one weight along each other axis, or none."""
    whole = problem.energy.as_cut()
    tol = problem.tol or 0.0
    assert isinstance(whole, StencilCut)
    if not whole.grid.capacity.any():  # the dual point is the empty flow, and x each node's best answer to it
        threshold = shrinkage.l1 / np.maximum(problem.mass, FAINT * EPSILON * typical(problem.mass))
        x = shrinkage.combined(problem.y - threshold, problem.y + threshold)
        yield Iterate(x, None, _value(whole, joint, problem, shrinkage, x), 0.0, True)
        return
    channels = _Channels(whole.shape, joint)
    iteration = _Steps(whole, channels, problem, shrinkage)
    run = tuning.ISOTROPIC_FIRST_RUN
    marked_steps = 0  # at the last test for a stall, which comes whenever they have doubled
    marked_gap = np.inf
    for _ in range(MOST_ITERATIONS):
        iteration.advance(run)
        value, gap = iteration.value_and_gap()
        local = iteration.misfit() if iteration.levels else value  # without the jumps to a fill
        rounding = LONG_SUM * value + iteration.rounding()
        wanted = max(tol * local, rounding)
        if gap <= wanted or problem.watched:
            x = channels.together(iteration.answer())
            if iteration.levels:
                value = _value(whole, joint, problem, shrinkage, x)
            done = gap <= rounding
            steps = iteration.steps
            yield Iterate(x, None, value, max(gap, 0.0), done, oracle_calls=steps, rounding=rounding, local_value=local)
        is_due = iteration.steps >= 2 * marked_steps
        iteration.respond(gap, has_stalled=is_due and gap > tuning.ISOTROPIC_STALL * marked_gap)
        if is_due:
            marked_steps = iteration.steps
            marked_gap = gap
        if iteration.missing.size:
            run = _next_hole_run(iteration.steps)
        else:
            run = _next_run(iteration.steps, gap / max(wanted, TINY))
