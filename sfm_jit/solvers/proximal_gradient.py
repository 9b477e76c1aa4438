"""FISTA (Beck and Teboulle 2009) with backtracking and restarts, on a warm-started exact prox."""

from collections.abc import Iterator

import numpy as np

from ..functions.energy import Energy
from ..kernels.types import Floats
from ..kernels.vectors import dot, sum_by_sign
from ..losses import Smooth
from .constraints import tamed
from .exact_tv import solve_tv
from .fastest_prox import fastest_prox
from .min_cut import starting_flow
from .protocol import Iterate, ProxProblem, RegularizedProblem, State, last

BACKTRACKS = 200


class WarmProx:
    """The prox of one energy at point after point, each started from the one before."""

    def __init__(self, energy: Energy, warm: State) -> None:
        self.energy, self.cut, self.state = energy, energy.as_cut(), warm
        if self.cut is not None:
            net = self.cut.network
            start = starting_flow(net, warm)
            self.is_warm = start is not None
            self.state = {"network": net, "flow": np.zeros(net.capacity.size) if start is None else start}

    def __call__(self, y: Floats, mass: Floats, near: Floats) -> Floats:
        """`near` is a guess of the answer."""
        if self.cut is None:
            problem = ProxProblem(self.energy, y, mass, warm=self.state | {"x": near})
            step = last(tamed(fastest_prox(problem)[1], problem, {}))
            self.state = step.state
            return step.solution
        x, supply = (near if self.is_warm else y).copy(), mass * y - self.energy.costs
        for _ in solve_tv(self.cut.network, supply, mass, self.state["flow"], x, warm=self.is_warm):
            pass
        self.is_warm = True
        return x


class Descent:
    """After each `step`: x, the loss's `value` and `gradient` there, and a bound on the steepest `slope`."""

    def __init__(self, loss: Smooth, prox: WarmProx, bounds: tuple[float, float], x: Floats) -> None:
        self.loss, self.prox, self.bounds, self.metric = loss, prox, bounds, loss.metric()
        self.calls, self.slope = 0, np.inf
        self.restart(x)
        self.stiffness = self._curvature()

    def restart(self, x: Floats) -> None:
        self.x, (self.value, self.gradient) = x, self.loss.evaluate(x)
        self.earlier, self.count = (x, self.gradient), 0

    def clipped(self, x: Floats) -> Floats:
        """Clipping a Lovász extension's prox gives its prox within scalar bounds, as the order is kept."""
        return x if self.bounds == (-np.inf, np.inf) else np.clip(x, *self.bounds)

    def _curvature(self) -> float:
        """The loss's curvature along its gradient, in units of the metric."""
        way = self.gradient / self.metric if self.gradient.any() else np.cos(np.arange(self.x.size))
        largest = np.abs(way).max()
        for length in (np.abs(self.x).max() / 1024, largest, 1.0, 2.0**-20):
            move = self.clipped(self.x - way * (length / largest)) - self.x
            value, gradient = self.loss.evaluate(self.x + move)
            if value < np.inf and (rise := dot(gradient - self.gradient, move)) > 0:
                return rise / dot(self.metric * move, move)
        return largest / (np.abs(self.x).max() or largest)

    def _ahead(self) -> tuple[Floats, float, Floats]:
        """The extrapolated point, with the loss's value if that is needed, and its gradient."""
        momentum, (x, gradient) = self.count / (self.count + 3), self.earlier
        if self.count and self.loss.quadratic:
            return self.x + momentum * (self.x - x), np.nan, self.gradient + momentum * (self.gradient - gradient)
        if self.count:
            point = self.clipped(self.x + momentum * (self.x - x))
            value, gradient = self.loss.evaluate(point)
            if value < np.inf:
                return point, value, gradient
        return self.x, self.value, self.gradient

    def rounding(self) -> float:
        """The slope that rounding in x alone can cause."""
        return 2.0**-46 * self.stiffness * float(np.sum(self.metric * np.abs(self.x)))

    def step(self) -> None:
        point, height, pull = self._ahead()
        self.stiffness *= 0.98 if self.loss.quadratic else 0.9
        for _ in range(BACKTRACKS):
            mass, self.calls = self.stiffness * self.metric, self.calls + 1
            target = point - pull / mass
            if not np.abs(target).max() < 1e150:
                raise ValueError("loss + f has no minimum: x grows without bound. Check loss and F, or give bounds")
            x = self.clipped(self.prox(target, mass, self.x))
            (value, gradient), move = self.loss.evaluate(x), x - point
            spring, change = mass * move, gradient - pull
            allowed, rise = dot(spring, move), dot(change, move)
            # Gradients tell the curvature without cancellation. Values count while they are well above rounding.
            overshoots = value - height - dot(pull, move) > allowed / 2 + 1e-10 * (abs(value) + abs(height))
            if value < np.inf and ((rise <= allowed and not overshoots) or self._is_noise(move, x)):
                break
            self.stiffness *= min(max(rise / allowed, 1.25 + overshoots), 16.0) if value < np.inf else 4.0
        else:
            raise ValueError(
                "no step lowers the loss: its value and gradient must be those of a smooth, convex function"
            )
        # change - spring is a subgradient of the whole objective at x.
        self.slope = max(sum_by_sign(change - spring))
        self.count = 0 if dot(spring, x - self.x) < 0 else self.count + 1
        self.earlier, self.x, self.value, self.gradient = (self.x, self.gradient), x, value, gradient

    @staticmethod
    def _is_noise(move: Floats, x: Floats) -> bool:
        return bool(np.abs(move).max() <= 2.0**-46 * np.abs(x).max())


def fista(problem: RegularizedProblem) -> Iterator[Iterate]:
    descent = Descent(problem.loss, WarmProx(problem.energy, problem.warm), problem.bounds, problem.start())
    while True:
        descent.step()
        done = descent.slope <= problem.tolerance(descent.gradient) + descent.rounding()
        value = descent.value + problem.energy.lovasz(descent.x)
        yield Iterate(descent.x, None, value, descent.slope, done, descent.prox.state, descent.calls)
