"""The primal-dual steps of isotropic TV: their units and precision, their sizes, and their certificate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...functions.cut import StencilCut
from ...kernels.cuts.isotropic_steps import Isotropic
from ...kernels.cuts.network import Grid, reach
from ...kernels.cuts.primal_dual import TAU, TILE
from ...kernels.runtime import tuning
from ...kernels.runtime.lanes import aligned_copy
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.tolerances import ROUNDING, SINGLE
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import middle, sample_of, typical
from ...kernels.tv.isotropic import certify_isotropic
from ..cuts.grid_plan import step_on_grid
from ..cuts.primal_dual import step_sizes
from ..cuts.scaling import OFF_CENTRE
from ..protocol import ProxProblem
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


class IsotropicIteration:
    """Inside, the typical mass is 1, x is measured from `centre`, and the `joint` axes come first."""

    def __init__(self, whole: StencilCut, joint: tuple[int, ...], problem: ProxProblem, shrinkage: Shrinkage) -> None:
        self.whole = whole
        self.problem = problem
        self.channels = channels = _Channels(whole.shape, joint)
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
        self.cut = cut = _one_channel(whole, joint) if joint else whole
        net = cut.scaled(1 / self.mass_unit).network if self.mass_unit != 1 else cut.grid
        assert isinstance(net, Grid)
        self.net = net
        self.weights = [cut.weights(offset).max() / self.mass_unit for offset in cut.offsets]
        self._place_data(channels.apart(problem.y))
        self.hole_step = HoleStep.at_first(self.radius, max(self.weights), tuning.ISOTROPIC_HOLE_TAU)
        kind = np.float32 if self._single_suffices(problem.tol or 0.0) else np.float64
        self.l1 = np.empty(0) if shrinkage.is_idle() else channels.apart(shrinkage.l1) / self.mass_unit
        edges = self.y.size // net.size * net.capacity.size  # of all channels
        self._load(np.zeros(self.y.size + reach(net), kind), np.zeros(edges, kind))
        self._load_x(problem.warm.x)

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

    def _load_x(self, earlier: Floats | None) -> None:
        start = self.y if earlier is None or self.levels else self.channels.apart(earlier) - self.centre
        self.x[:] = np.clip(start, *self.span)

    def restart(self, x: Floats, flows: Floats) -> None:
        """Start the schedule again from these, which are like the `answer` and the `flows`."""
        self._load_x(x)
        self.arrays.flow[:] = flows.ravel() / self.mass_unit
        self.age = 0

    def flows(self) -> Floats:
        """A row for each channel, on the edges of `cut`."""
        return np.multiply(self.arrays.flow, self.mass_unit, dtype=np.float64).reshape(-1, self.net.capacity.size)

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
        given = self.net, self.arrays, self.y, self.mass, self.faint, max(self.weights), self.span
        in_threads(certify_isotropic, threads, *given, sums, scratch)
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
            x = np.clip(x, *self.shrinkage.bounds)
        return self.channels.together(self.levels.unpack(x) if self.levels else x)
