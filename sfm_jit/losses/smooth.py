"""Losses as solvers see them."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..checks import Shape
from ..kernels.cuts.components import totals
from ..kernels.runtime.tolerances import ROUNDING
from ..kernels.runtime.types import Floats, Indices
from ..kernels.runtime.vectors import dot, irregular
from ..operators import Product

MISMATCH = 0.02  # the share by which a slope may differ from the gradient's. Single precision stays well within it
MIXED_SUM_MARGIN = 2  # by which a metric may be too small: far above rounding, and one backtrack makes up for it
RESOLVED = 1e-5  # the least change in a value, as a share of it, that single precision measures so well


class Smooth(abc.ABC):
    """A loss as solvers see it: a function of flat vectors."""

    quadratic = False
    rounding = ROUNDING  # of the gradient, relative to the numbers that it is summed from

    def noise(self) -> float:
        """The slope that the rounding of the loss's own data can cause, wherever x is."""
        return 0.0

    @abc.abstractmethod
    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """The value and the gradient. Outside the domain the value is inf, and the gradient means nothing."""

    def start_level(self) -> float:
        """A constant x of about the right size, from which to start."""
        return 0.0

    def verify(self, x: Floats, bounds: tuple[float, float]) -> None:  # noqa: B027
        """Raise an error if code that the user wrote is inconsistent near x."""

    def metric(self, x: Floats) -> Floats:
        """Positive, and about proportional to the Hessian's diagonal near x; one entry if that is even."""
        return np.ones(1)

    def reduced(self, labels: Indices, count: int) -> Smooth:
        """The loss of one value for each label, up to a constant."""
        return Reduced(self, labels, count)

    def reduced_near(self, labels: Indices, values: Floats, gradient: Floats) -> Smooth:
        """The same, for a few digits of progress from `values`, where the whole loss has this `gradient`."""
        return self.reduced(labels, values.size)

    def outgrows_model(self, start: Floats, end: Floats) -> bool:
        """Whether the curvature at `end` is far above that which `reduced_near` takes from `start`."""
        return False

    def levelled(self) -> Any:
        """The loss at the best constant that can be added to x, if that direction is far stiffer than the others."""
        return None


class Reduced(Smooth):
    def __init__(self, whole: Smooth, labels: Indices, count: int) -> None:
        self.whole, self.labels, self.count, self.quadratic = whole, labels, count, whole.quadratic
        self.rounding = whole.rounding

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        value, gradient = self.whole.evaluate(x.take(self.labels))
        return value, totals(self.labels, gradient, self.count)

    def metric(self, x: Floats) -> Floats:
        return totals(self.labels, self.whole.metric(x.take(self.labels)), self.count)


class Expansion(Smooth):
    """A quadratic by its gradient at `centre`. The error of a rough `curvature` vanishes with the way from there."""

    quadratic = True

    def __init__(self, centre: Floats, gradient: Floats, curvature: Product, sizes: Floats) -> None:
        self.centre, self.gradient, self.curvature, self.sizes = centre, gradient, curvature, sizes

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        way = x - self.centre
        gradient = self.gradient + self.curvature(way) if way.any() else self.gradient
        return dot(way, gradient + self.gradient) / 2, gradient

    def metric(self, x: Floats) -> Floats:
        """For any positive w, (H w) / w bounds an H without negative entries. This w frees the small pieces.

        Without negative entries, no signs on w can make a sum larger. If some do, the sums are no bound.
        """
        weights = self.sizes**-0.5
        bound = self.curvature(weights) / weights
        mixed = np.abs(self.curvature(weights * irregular(x.size))) / weights
        least = self.sizes * (bound.sum() / self.sizes.sum() / 256)
        metric = np.maximum(bound, least)
        is_bound = (bound > -least).all() and (mixed < MIXED_SUM_MARGIN * metric).all()
        return metric if is_bound else self.sizes


def floored(diagonal: Floats) -> Floats:
    """A position that the loss does not see gets a tenth of the weight of a typical one."""
    seen = diagonal > 0
    return np.where(seen, diagonal, np.median(diagonal[seen]) / 10) if seen.any() else np.ones(1)


class Gram(Smooth):
    """½ xᵀ matrix x - ⟨target, x⟩."""

    quadratic = True

    def __init__(self, matrix: Floats, target: Floats, rounding: float) -> None:
        self.matrix, self.target, self.rounding = matrix, target, rounding

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        gradient = self.matrix @ x - self.target
        return dot(x, gradient - self.target) / 2, gradient

    def metric(self, x: Floats) -> Floats:
        return floored(self.matrix.diagonal())


class Callables(Smooth):
    def __init__(self, value: Callable[[Floats], Any], gradient: Callable[[Floats], Any], shape: Shape) -> None:
        self.value, self.gradient, self.shape = value, gradient, shape
        self.is_verified = False

    def _slope_ratio(self, start: Floats, value: float, gradient: Floats, end: Floats) -> float:
        """The change in the value, over that which the gradient predicts; NaN if the move cannot tell."""
        end_value, end_gradient = self.evaluate(end)
        first, last = dot(gradient, end - start), dot(end_gradient, end - start)
        is_straight = end_value < np.inf and abs(last - first) < MISMATCH * abs(first)
        is_resolved = abs(first) > RESOLVED * abs(value)
        return 2 * (end_value - value) / (first + last) if is_straight and is_resolved else np.nan

    def verify(self, x: Floats, bounds: tuple[float, float]) -> None:
        """Moves of ever shorter length go downhill. Noise in the value would not give the same ratio for two."""
        if self.is_verified or not x.size:
            return
        self.is_verified = True
        value, gradient = self.evaluate(x)
        if not dot(gradient, gradient):
            return
        length = max(abs(value) / dot(gradient, gradient), np.abs(x).max() / np.abs(gradient).max()) or 1.0
        before = np.nan
        for halvings in range(4, 40, 2):
            ratio = self._slope_ratio(x, value, gradient, np.clip(x - length / 2**halvings * gradient, *bounds))
            if abs(ratio - 1) <= MISMATCH:
                return
            if abs(ratio - before) <= MISMATCH * abs(ratio - 1):
                raise ValueError(
                    f"the loss's gradient does not match its value: along the gradient, value changes {ratio:.3g} "
                    "times as fast as gradient predicts"
                )
            before = ratio

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):  # a trial step may leave the domain
            value = checks.numeric(self.value(x.reshape(self.shape).copy()), "the loss's value(x)")
            if value.size != 1:
                raise ValueError(f"the loss's value(x) has shape {value.shape}; it must be a number")
            if not np.isfinite(value).all():
                return np.inf, x
            gradient = checks.floats(self.gradient(x.reshape(self.shape).copy()), "the loss's gradient(x)", copy=True)
        if gradient.shape != x.shape:
            checks.has_shape(gradient, self.shape, "the loss's gradient(x)")
        return float(value.item()), gradient.reshape(-1)
