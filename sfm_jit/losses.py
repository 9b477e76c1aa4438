"""The smooth, convex data terms of `solve_regularized`."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import Shape
from .kernels.cuts.components import totals
from .kernels.pursuit.descent import filter_residual
from .kernels.runtime.threads import pass_workers
from .kernels.runtime.tolerances import ROUNDING
from .kernels.runtime.types import Floats, Indices
from .kernels.runtime.vectors import dot
from .operators import Convolution, Operator, Product, Projected, SeenRows, operator_of, real_form

MAX_GRAM = 512  # pieces, for a Gram matrix
STIFF = 16  # the curvature along constants, beside the others, from which it is taken out
GRAM_WORK = 2**23  # entries of the summed columns that it is made from
BLURRED_WORK = 2**19  # the same, where steps in single precision are the alternative
MISMATCH = 0.02  # the share by which a slope may differ from the gradient's. Single precision stays well within it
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

    def verify(self, x: Floats, bounds: tuple[float, float]) -> None:  # noqa: B027
        """Raise an error if code that the user wrote is inconsistent near x."""

    def metric(self) -> Floats:
        """Positive, and about proportional to the Hessian's diagonal; one entry if that is even."""
        return np.ones(1)

    def reduced(self, labels: Indices, count: int) -> Smooth:
        """The loss of one value for each label, up to a constant."""
        return Reduced(self, labels, count)

    def reduced_near(self, labels: Indices, values: Floats, gradient: Floats) -> Smooth:
        """The same, for a few digits of progress from `values`, where the whole loss has this `gradient`."""
        return self.reduced(labels, values.size)

    def levelled(self) -> Levelled | None:
        """The loss at the best constant that can be added to x, if that direction is far stiffer than the others."""
        return None


class Reduced(Smooth):
    def __init__(self, whole: Smooth, labels: Indices, count: int) -> None:
        self.whole, self.labels, self.count, self.quadratic = whole, labels, count, whole.quadratic
        self.rounding = whole.rounding

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        value, gradient = self.whole.evaluate(x.take(self.labels))
        return value, totals(self.labels, gradient, self.count)

    def metric(self) -> Floats:
        return totals(self.labels, self.whole.metric(), self.count)


class Expansion(Smooth):
    """A quadratic by its gradient at `centre`. The error of a rough `curvature` vanishes with the way from there."""

    quadratic = True

    def __init__(self, centre: Floats, gradient: Floats, curvature: Product, sizes: Floats) -> None:
        self.centre, self.gradient, self.curvature, self.sizes = centre, gradient, curvature, sizes

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        way = x - self.centre
        gradient = self.gradient + self.curvature(way) if way.any() else self.gradient
        return dot(way, gradient + self.gradient) / 2, gradient

    def metric(self) -> Floats:
        """For any positive w, (H w) / w bounds an H without negative entries. This w frees the small pieces."""
        weights = self.sizes**-0.5
        bound = self.curvature(weights) / weights
        least = self.sizes * (bound.sum() / self.sizes.sum() / 256)
        return np.maximum(bound, least) if (np.minimum(bound, 0) > -least).all() else self.sizes


def _floored(diagonal: Floats) -> Floats:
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

    def metric(self) -> Floats:
        return _floored(self.matrix.diagonal())


class Squares(Smooth):
    quadratic = True

    def __init__(self, operator: Operator, y: Floats) -> None:
        self.operator, self.y, self.rounding = operator, y, operator._rounding
        squares = operator._column_squares()
        seen = squares[squares > 0]
        self._metric = _floored(squares) if seen.size and seen.max() > 16 * seen.min() else np.ones(1)

    @cached_property
    def _noise(self) -> float:
        return self.rounding * float(self.operator._adjoint_sizes(np.abs(self.y)).sum())

    @cached_property
    def _column_noise(self) -> Floats:
        """The square of what rounding may leave in a column that is zero. A transform rounds several times."""
        return (8 * self.rounding * self.operator._adjoint_sizes(np.ones(self.y.size))) ** 2

    def noise(self) -> float:
        return self._noise

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        residual = self.operator._forward(x) - self.y
        return dot(residual, residual) / 2, self.operator._adjoint(residual)

    def metric(self) -> Floats:
        return self._metric

    def reduced(self, labels: Indices, count: int) -> Smooth:
        # Unless the operator is dense, each column costs up to half a step of the descent that it is to save.
        length = self.y.size if self.operator._dense else 4 * max(self.y.size, labels.size)
        if count > MAX_GRAM or count * length > GRAM_WORK:
            return super().reduced(labels, count)
        columns = self.operator._summed_columns(labels, count)
        # No row sees such a piece. Its noise would pass for a tiny curvature, and send it far away.
        columns[:, np.einsum("ij,ij->j", columns, columns) <= totals(labels, self._column_noise, count)] = 0
        return Gram(columns.T @ columns, self.y @ columns, self.rounding)

    def reduced_near(self, labels: Indices, values: Floats, gradient: Floats) -> Smooth:
        count = values.size
        if count * labels.size <= BLURRED_WORK or (curvature := self.operator._curvature(labels, count)) is None:
            return self.reduced(labels, count)
        return Expansion(values, totals(labels, gradient, count), curvature, totals(labels, self._metric, count))

    def levelled(self) -> Levelled | None:
        if isinstance(getattr(self.operator, "whole", self.operator), Convolution):  # all slow waves are as stiff
            return None
        size = self.operator._size[1]
        flat = self.operator._forward(np.ones(size))
        rough = self.operator._forward(np.random.default_rng(0).standard_normal(size))
        if dot(flat, flat) <= self._column_noise.sum():
            return None
        rough -= flat * (dot(flat, rough) / dot(flat, flat))
        if dot(rough, rough) <= self._column_noise.sum():  # nothing but noise would be left of the loss
            return None
        # The largest curvature of a dense operator is about max(1, columns / rows) times the mean.
        is_stiff = dot(flat, flat) > STIFF * max(1, size / flat.size) * dot(rough, rough)
        return Levelled(self, flat) if is_stiff else None


class Levelled(Squares):
    """As with features that are far from centred. A penalty that is zero on constants does not see the difference."""

    def __init__(self, whole: Squares, flat: Floats) -> None:
        projected = Projected(whole.operator, flat / np.sqrt(dot(flat, flat)))
        super().__init__(projected, projected.project(whole.y))
        self.whole, self.flat = whole, flat

    def level(self, x: Floats) -> float:
        return dot(self.flat, self.whole.y - self.whole.operator._forward(x)) / dot(self.flat, self.flat)


class PeriodicSquares(Squares):
    """With the residual kept as a spectrum, which saves two of the four transforms."""

    def __init__(self, operator: Convolution, y: Floats) -> None:
        from scipy import fft

        super().__init__(operator, y)
        self.blur, self.spectrum = operator, fft.rfftn(y.reshape(operator._shape))

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        from scipy import fft

        shape, blur, threads = self.blur._shape, self.blur._spectrum, pass_workers(2 * x.size)
        spectrum = fft.rfftn(x.reshape(shape), workers=threads)
        # By Parseval's identity. A real transform leaves out the mirror image of all but these frequencies.
        alone = ..., slice(0, None, spectrum.shape[-1] - 1 if shape[-1] % 2 == 0 else shape[-1])
        single = (blur[alone] * spectrum[alone] - self.spectrum[alone]).reshape(-1).view(np.float64)
        total = filter_residual(spectrum.reshape(-1), blur.reshape(-1), self.spectrum.reshape(-1))
        gradient = fft.irfftn(spectrum, shape, overwrite_x=True, workers=threads)
        return (total - dot(single, single) / 2) / x.size, gradient.ravel()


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


class Loss(abc.ABC):
    @abc.abstractmethod
    def _on(self, shape: Shape) -> Smooth:
        """The loss of arrays of F's shape."""

    def _intercept(self, x: Floats) -> float | complex:
        return 0.0


class LeastSquares(Loss):
    """loss(x) = ½ ‖A x - y‖², with x flattened in C order. A and y may be complex; x is real.

    Parameters
    ----------
    A : (m, n) array, sparse matrix, ``LinearOperator`` or `Convolution`
        Of any rank. n is the size of F's ground set.
    y : array of m entries
        The row of a masked entry is left out.
    intercept : bool
        Add to A x the constant that fits best. It is not penalised, and a result gives it as `intercept`.
    nan_policy : {"raise", "omit"}
        With "omit", so is the row of a NaN.

    Examples
    --------
    >>> loss = sfm.LeastSquares([[1, 0], [1, 1]], [0, 4])
    >>> sfm.solve_regularized(loss, sfm.GridCut(2, 0.5)).x
    array([1. , 2.5])
    """

    @checks.ignoring_underflow
    def __init__(self, A: Any, y: ArrayLike, *, intercept: bool = False, nan_policy: str = "raise") -> None:
        parts = 2 if checks.is_complex(A) or checks.is_complex(y) else 1
        operator = real_form(A) if parts == 2 else operator_of(A)
        self._operator, self._size = (
            A if isinstance(A, Convolution) else operator,
            (operator._size[0] // parts, operator._size[1]),
        )
        data, seen = checks.observations(
            checks.real_parts(np.asanyarray(y) + 0j) if parts == 2 else y, None, nan_policy
        )
        shape = data.shape[: data.ndim + 1 - parts]
        if isinstance(A, Convolution) and len(shape) != 1 and shape != A._shape:
            raise ValueError(f"y has shape {shape}; it must have shape {A._shape}")
        if data.size != operator._size[0]:
            raise ValueError(f"y has shape {shape}; A has shape {self._size}, so y needs one entry a row")
        seen, data = (np.broadcast_to(a, data.shape).reshape(-1, parts).T.flatten() for a in (seen, data))
        operator = operator if seen.all() else SeenRows(operator, seen)
        self._plain = self._squares = (
            PeriodicSquares(operator, data)
            if isinstance(operator, Convolution) and operator._mode == "wrap"
            else Squares(operator, data)
        )
        self._counted = seen.reshape(parts, -1) if checks.flag(intercept, "intercept") and seen.any() else None
        for part in range(0 if self._counted is None else parts):
            operator = Projected(
                operator, seen * (np.arange(seen.size) // self._size[0] == part) / np.sqrt(seen.sum() / parts)
            )
            self._squares = Squares(operator, data := operator.project(data))

    def _intercept(self, x: Floats) -> float | complex:
        if self._counted is None:
            return 0.0
        residual = (self._plain.y - self._plain.operator._forward(x)).reshape(self._counted.shape)
        means = residual.sum(1) / self._counted.sum(1)
        return complex(*means) if means.size == 2 else float(means[0])

    def _on(self, shape: Shape) -> Smooth:
        operator = self._operator
        if isinstance(operator, Convolution) and len(shape) != 1 and shape != operator._shape:
            raise ValueError(f"F has shape {shape}; the loss's Convolution is on shape {operator._shape}")
        if math.prod(shape) != operator._size[1]:
            raise ValueError(f"F has shape {shape}; the loss's A has shape {self._size}, one column a position")
        return self._squares

    def __repr__(self) -> str:
        return f"<LeastSquares with A of shape {self._size}>"


class SmoothLoss(Loss):
    """Any convex, differentiable loss. Step sizes are found by backtracking (Beck and Teboulle 2009).

    Parameters
    ----------
    value : callable
        From x, an array of F's shape, to a number. inf or NaN marks a point outside the domain.
    gradient : callable
        From x to an array of the same shape.

    Examples
    --------
    >>> counts = np.array([1, 1, 8])  # Poisson data, with x the log of the rate
    >>> loss = sfm.SmoothLoss(lambda x: np.sum(np.exp(x) - counts * x), lambda x: np.exp(x) - counts)
    >>> np.exp(sfm.solve_regularized(loss, sfm.GridCut(3)).x).round(6)
    array([1.5, 1.5, 7. ])
    """

    def __init__(self, value: Callable[[Floats], float], gradient: Callable[[Floats], ArrayLike]) -> None:
        for name, function in (("value", value), ("gradient", gradient)):
            if not callable(function):
                raise TypeError(f"{name} must be callable, not {type(function).__name__}")
        self._value, self._gradient = value, gradient

    def _on(self, shape: Shape) -> Smooth:
        return Callables(self._value, self._gradient, shape)

    def __repr__(self) -> str:
        return f"<SmoothLoss of {getattr(self._value, '__name__', 'a callable')}>"
