"""FISTA (Beck and Teboulle 2009) with backtracking and restarts, on a warm-started exact prox."""

from collections.abc import Iterator

import numpy as np

from ...kernels.pursuit.descent import measure_step, step_against
from ...kernels.runtime.tolerances import EPSILON, PROOF
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import dot, extrapolated, irregular
from ...losses.smooth import Smooth
from ..protocol import Iterate, RegularizedProblem
from ..warm_prox import RoughProx, WarmProx

BACKTRACKS = 200
MOST_GROWTH = 16.0  # of the stiffness in one backtrack, which some 25 steps take back
PROBE_SHARE = 2.0**-10  # of x or of the value: a change that is local, and yet far above rounding
ROUGH_RUN = 40  # steps on a rough prox between two exact ones
LEAST_INNER, MOST_INNER = 48, 384  # steps of stage 1 in a rough prox
PROX_SLOPE_RATIO = 4  # of the true slope to that which an exact prox would leave, from which the prox is at fault


class Descent:
    """After each `step`: x, the loss's `value` and `gradient` there, and a bound on the steepest `slope`."""

    def __init__(self, loss: Smooth, prox: WarmProx, bounds: tuple[float, float], x: Floats) -> None:
        self.loss, self.bounds, self.metric = loss, bounds, loss.metric(x)
        self.prox: WarmProx | RoughProx = prox
        self.calls, self.slope, self.prox_noise = 0, np.inf, prox.noise()
        self.measured_at = 1  # the call at which the metric was taken
        self.restart(x)
        # The gradient may be mere noise, along a direction that the loss does not see.
        ways = self.gradient / self.metric, irregular(x.size)
        curvature = max(map(self._curvature, ways))
        self.stiffness = curvature or self._stiffness_without_curvature(prox)
        self.is_flat = not (curvature or self.gradient.any() or prox.pull())  # the stiffness is then arbitrary

    def restart(self, x: Floats) -> None:
        self.x, (self.value, self.gradient) = x, self.loss.evaluate(x)
        self.earlier, self.count = (x, self.gradient), 0

    def remeasure(self) -> None:
        """Follow a curvature that changes with x. Backtracking corrects the stiffness."""
        self.measured_at = self.calls + 1
        if not self.loss.quadratic:
            self.metric = self.loss.metric(self.x)

    def clipped(self, x: Floats) -> Floats:
        """Clipping a Lovász extension's prox gives its prox within scalar bounds, as the order is kept."""
        return x if self.bounds == (-np.inf, np.inf) else np.clip(x, *self.bounds)

    def _probe_lengths(self) -> Iterator[float]:
        """Moves over which to measure a curvature, the best first. Only the first two follow the units of x."""
        yield PROBE_SHARE * float(np.abs(self.x).max())
        if (slope := float(np.abs(self.gradient).sum())) > self.loss.noise():
            yield PROBE_SHARE * abs(self.value) / slope
        yield from (float(np.abs(self.gradient / self.metric).max()), 1.0, PROBE_SHARE**2)

    def _curvature(self, way: Floats) -> float:
        """That of the loss along a direction, in units of the metric; 0 if it shows none."""
        largest = np.abs(way).max()
        if not largest:
            return 0.0
        for length in filter(None, self._probe_lengths()):
            point = self.x - way / largest * length
            move = (point if self.loss.quadratic else self.clipped(point)) - self.x
            value, gradient = self.loss.evaluate(self.x + move)
            if value < np.inf and (rise := dot(gradient - self.gradient, move)) > 0:
                return rise / dot(self.metric * move, move)
        return 0.0

    def _stiffness_without_curvature(self, prox: WarmProx) -> float:
        """That at which the loss or the penalty moves x by about its own size."""
        speed = float(np.max(np.maximum(np.abs(self.gradient), prox.pull()) / self.metric))
        size = float(np.abs(self.x).max())
        return speed / size if speed and size else 1.0

    def _ahead(self) -> tuple[Floats, float, Floats]:
        """The extrapolated point, with the loss's value if that is needed, and its gradient."""
        momentum, (x, gradient) = self.count / (self.count + 3), self.earlier
        if self.count and self.loss.quadratic:
            return extrapolated(self.x, x, momentum), np.nan, extrapolated(self.gradient, gradient, momentum)
        if self.count:
            point = self.clipped(extrapolated(self.x, x, momentum))
            value, gradient = self.loss.evaluate(point)
            if value < np.inf and not self._is_far_stiffer(point, gradient):
                return point, value, gradient
        return self.x, self.value, self.gradient

    def _is_far_stiffer(self, point: Floats, gradient: Floats) -> bool:
        """As at the very edge of a logarithm's domain. A step from there would take its size from that one spot."""
        allowed, rise, *_ = measure_step(self.x, self.gradient, point, gradient, self.stiffness * self.metric, self.x)
        return rise > MOST_GROWTH * allowed

    def rounding(self) -> float:
        """The slope that rounding in x and in the prox can cause."""
        return self.loss.rounding * self.sensitivity() + self.prox_noise

    def sensitivity(self) -> float:
        """How much the slope changes when x changes by a share of itself, over that share."""
        return 0.0 if self.is_flat else self.stiffness * float(np.sum(self.metric * np.abs(self.x)))

    def step(self) -> None:
        if self.calls >= 2 * self.measured_at and not isinstance(self.prox, RoughProx):
            self.remeasure()
        point, height, pull = self._ahead()
        self.stiffness *= 0.98 if self.loss.quadratic else 0.9
        for _ in range(BACKTRACKS):
            mass, self.calls = self.stiffness * self.metric, self.calls + 1
            if not step_against(point, pull, mass, target := np.empty(point.size)):
                raise ValueError("loss + f has no minimum: x grows without bound. Check loss and F, or give bounds")
            x = self.clipped(self.prox(target, mass, self.x))
            value, gradient = self.loss.evaluate(x)
            allowed, rise, drop, along, slope = measure_step(point, pull, x, gradient, mass, self.x)
            # Gradients tell the curvature without cancellation. Values count while they are well above rounding.
            slack = allowed / 2 + max(PROOF, self.loss.rounding) * (abs(value) + abs(height))
            overshoots = not self.loss.quadratic and value - height - drop > slack
            is_short = allowed == 0 or (rise <= allowed and not overshoots)  # near x = 0, the move's square underflows
            if value < np.inf and (is_short or self._is_rounding(x - point, x)):
                break
            self.stiffness *= min(max(rise / allowed, 1.25 + overshoots), MOST_GROWTH) if value < np.inf else 4.0
        else:
            raise ValueError("no step lowers the loss: its value and gradient must be of a smooth, convex function")
        self.slope, self.count = slope, 0 if along < 0 else self.count + 1
        self.earlier, self.x, self.value, self.gradient = (self.x, self.gradient), x, value, gradient

    def _is_rounding(self, move: Floats, x: Floats) -> bool:
        return bool(np.abs(move).max() <= self.loss.rounding * np.abs(x).max())


def _exact_step(problem: RegularizedProblem, descent: Descent, prox: WarmProx) -> Iterate:
    descent.prox = prox
    descent.step()
    rounding = problem.tolerance(descent.gradient) + descent.rounding()
    value = descent.value + problem.energy.lovasz(descent.x)
    slope = descent.slope + EPSILON * descent.sensitivity()  # a smaller one would not have moved x
    return Iterate(descent.x, None, value, slope, slope <= rounding, prox.state, descent.calls, rounding=rounding)


def fista(problem: RegularizedProblem, prox: WarmProx | None = None) -> Iterator[Iterate]:
    prox = prox or WarmProx(problem.energy, problem.warm)
    descent = Descent(problem.loss, prox, problem.bounds, problem.start())
    while True:
        yield _exact_step(problem, descent, prox)


def rough_fista(problem: RegularizedProblem) -> Iterator[Iterate]:
    """For a large cut. Each iteration is a run of steps on a rough prox, and then an exact one.

    When a run makes no headway, the next one gets a better prox, and in the end the exact one.
    """
    prox, inner, least = WarmProx(problem.energy, problem.warm), LEAST_INNER, np.inf
    descent = Descent(problem.loss, prox, problem.bounds, problem.start())
    yield _exact_step(problem, descent, prox)
    while inner <= MOST_INNER:
        descent.remeasure()
        descent.prox = rough = RoughProx(prox, descent.metric, descent.gradient, inner)
        wanted = problem.tolerance(descent.gradient) / 2
        for _ in range(ROUGH_RUN):
            descent.step()
            if descent.slope <= wanted:
                break
        rough.hand_back()
        promised = descent.slope
        yield _exact_step(problem, descent, prox)
        if descent.slope > min(0.8 * least, PROX_SLOPE_RATIO * promised):
            inner *= 2
            yield _exact_step(problem, descent, prox)
        least = min(least, descent.slope)
    while True:
        yield _exact_step(problem, descent, prox)
