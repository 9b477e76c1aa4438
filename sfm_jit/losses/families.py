"""The losses that users build."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..convolution import Convolution
from ..kernels.runtime.types import Floats
from ..operators import Matrix, Operator, Projected, ScaledRows, operator_of, real_form
from .composite import LogisticComposite, PoissonComposite
from .rows import LogisticRows, PoissonRows
from .smooth import Callables, Smooth
from .squares import Squares, squares_of


class Loss(abc.ABC):
    @abc.abstractmethod
    def _on(self, shape: Shape) -> Smooth:
        """The loss of arrays of F's shape."""

    def _intercept(self, x: Floats) -> float | complex:
        return 0.0

    def _within(self, bounds: tuple[float, float]) -> tuple[float, float]:
        """The user's bounds, and its own."""
        return bounds


class MatrixLoss(Loss):
    """A loss of A x, with one entry of y for each row."""

    _smooth: Smooth
    _offsets: Floats | float = 0.0  # of the columns of A. An intercept absorbs them, and they would swamp the rest

    def _read(
        self, A: Any, y: Any, sample_weight: Any, nan_policy: str, parts: int = 1
    ) -> tuple[Operator, Floats, Floats]:
        """The operator, and flat samples and weights. With two `parts`, real rows are followed by imaginary ones."""
        operator = real_form(A) if parts == 2 else operator_of(A)
        self._size = operator._size[0] // parts, operator._size[1]
        self._shape = A._shape if isinstance(A, Convolution) else None
        given = checks.real_parts(np.asanyarray(y) + 0j) if parts == 2 else checks.samples(y)
        shape = given.shape[: given.ndim + 1 - parts]
        if self._shape is not None and len(shape) != 1 and shape != self._shape:
            raise ValueError(f"y has shape {shape}; it must have shape {self._shape}")
        if given.size != operator._size[0]:
            raise ValueError(f"y has shape {shape}; A has shape {self._size}, so y needs one entry a row")
        data, weights = checks.observations(given, sample_weight, nan_policy, shape)
        weights = weights[..., None] if parts == 2 and weights.shape == shape else weights
        weights, data = (np.broadcast_to(a, data.shape).reshape(-1, parts).T.flatten() for a in (weights, data))
        return operator, data, weights

    def _on(self, shape: Shape) -> Smooth:
        if self._shape is not None and len(shape) != 1 and shape != self._shape:
            raise ValueError(f"F has shape {shape}; the loss's Convolution is on shape {self._shape}")
        if math.prod(shape) != self._size[1]:
            raise ValueError(f"F has shape {shape}; the loss's A has shape {self._size}, one column a position")
        return self._smooth

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with A of shape {self._size}>"


class LeastSquares(MatrixLoss):
    """loss(x) = ½ Σ wᵢ |(A x)ᵢ - yᵢ|², with x flattened in C order. A and y may be complex; x is real.

    Parameters
    ----------
    A : (m, n) array, sparse matrix, ``LinearOperator`` or `Convolution`
        Of any rank. n is the size of F's ground set.
    y : array of m entries
        The row of a masked entry is left out.
    intercept : bool
        Add to A x the constant that fits best. It is not penalised, and a result gives it as `intercept`.
    sample_weight : scalar or array of y's shape
        The weights w, by default 1.
    nan_policy : {"raise", "omit"}
        With "omit", the row of a NaN is left out too.

    Examples
    --------
    >>> loss = sfm.LeastSquares([[1, 0], [1, 1]], [0, 4])
    >>> sfm.solve_regularized(loss, sfm.GridCut(2, 0.5)).x
    array([1. , 2.5])
    """

    @checks.ignoring_underflow
    def __init__(
        self,
        A: Any,
        y: ArrayLike,
        *,
        intercept: bool = False,
        sample_weight: ArrayLike | None = None,
        nan_policy: str = "raise",
    ) -> None:
        parts = 2 if checks.is_complex(A) or checks.is_complex(y) else 1
        operator, data, weights = self._read(A, y, sample_weight, nan_policy, parts)
        roots = np.sqrt(weights)
        has_intercept = checks.flag(intercept, "intercept") and roots.any()
        if has_intercept and parts == 1:
            operator, self._offsets = operator._without_offsets(weights > 0)
        if (weights != 1).any():
            operator, data = ScaledRows(operator, roots), roots * data
        self._plain = self._smooth = squares_of(operator, data)
        self._roots = roots.reshape(parts, -1) if has_intercept else None
        for part in range(0 if self._roots is None else parts):
            direction = roots * (np.arange(roots.size) // self._size[0] == part)
            operator = Projected(operator, direction / np.linalg.norm(direction))
            self._smooth = Squares(operator, data := operator.project(data))

    def _intercept(self, x: Floats) -> float | complex:
        if self._roots is None:
            return 0.0
        residual = (self._plain.y - self._plain.operator._forward(x)).reshape(self._roots.shape)
        means = (self._roots * residual).sum(1) / (self._roots**2).sum(1)
        return complex(*means) if means.size == 2 else float(means[0] - np.sum(self._offsets * x))


class Poisson(MatrixLoss):
    """loss(x) = Σ wᵢ (μᵢ - yᵢ + yᵢ log(yᵢ / μᵢ)) for the rates μ = A x + background, where x ≥ 0.

    It is the negative log-likelihood of the counts y, less its least value (Shepp and Vardi 1982).

    Parameters
    ----------
    A : (m, n) array, sparse matrix, ``LinearOperator`` or `Convolution`
        With no negative entry.
    y : array of m entries
        Non-negative, and not necessarily whole. The row of a masked entry is left out.
    background : scalar or array of y's shape
        Non-negative.
    sample_weight, nan_policy
        As in `LeastSquares`.

    Examples
    --------
    >>> sfm.solve_regularized(sfm.Poisson(np.eye(3), [0, 0, 9]), sfm.GridCut(3, 0.5)).x.round(6)
    array([0., 0., 6.])
    """

    @checks.ignoring_underflow
    def __init__(
        self,
        A: Any,
        y: ArrayLike,
        *,
        background: ArrayLike = 0,
        sample_weight: ArrayLike | None = None,
        nan_policy: str = "raise",
    ) -> None:
        operator, counts, weights = self._read(A, y, sample_weight, nan_policy)
        rates = checks.floats(background, "background", negative=False)
        if rates.ndim:
            checks.has_shape(rates, np.shape(y), "background")
        rates = np.broadcast_to(rates, np.shape(y)).flatten()
        if counts.min(initial=0) < 0:
            raise ValueError(f"y is {counts.min()} in row {counts.argmin()}; counts must be non-negative")
        if operator._has_negative_entry():
            raise ValueError("A has a negative entry; for Poisson it must be non-negative")
        self._smooth = smooth = PoissonComposite(operator, PoissonRows(counts, rates, weights))
        is_dark = smooth.gains <= (
            0.0 if isinstance(operator, Matrix) else operator._rounding * smooth.gains.max(initial=0)
        )
        for row in np.flatnonzero(is_dark & (rates == 0) & (counts > 0))[:1]:
            raise ValueError(
                f"y is {counts[row]} in row {row}, where A is all zero and there is no background, so no x explains it"
            )

    def _within(self, bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[1] < 0:
            raise ValueError(f"bounds is {bounds}; under Poisson, x must be able to be non-negative")
        return max(bounds[0], 0.0), bounds[1]


class Logistic(MatrixLoss):
    """loss(x) = Σ wᵢ log(1 + exp(-sᵢ ((A x)ᵢ + b))), where s is 1 for the upper class and -1 for the other.

    If a constant x separates the classes and nothing holds it back, there is no minimum, and a solve warns of that.
    Where F has over 64 connected parts, it only does so if no row is left on the border.

    Parameters
    ----------
    A : (m, n) array, sparse matrix, ``LinearOperator`` or `Convolution`
    y : array of m entries
        Boolean, or 0 and 1, or -1 and 1. The row of a masked entry is left out.
    intercept : bool
        Fit b, which is otherwise 0. It is not penalised, and a result gives it as `intercept`.
    sample_weight, nan_policy
        As in `LeastSquares`.

    Examples
    --------
    >>> loss = sfm.Logistic([[1], [1], [1], [1]], [True, True, True, False])
    >>> np.exp(sfm.solve_regularized(loss, sfm.GridCut(1)).x).round(6)  # the odds
    array([3.])
    """

    @checks.ignoring_underflow
    def __init__(
        self,
        A: Any,
        y: ArrayLike,
        *,
        intercept: bool = False,
        sample_weight: ArrayLike | None = None,
        nan_policy: str = "raise",
    ) -> None:
        operator, classes, weights = self._read(A, y, sample_weight, nan_policy)
        found = np.unique(classes[weights > 0]).tolist()
        if not (set(found) <= {0, 1} or set(found) <= {-1, 1}):
            raise ValueError(f"y has the values {found[:5]}; it must be boolean, or 0 and 1, or -1 and 1")
        rows = LogisticRows(np.where(classes > 0, 1.0, -1.0), weights)
        has_intercept = checks.flag(intercept, "intercept") and bool(found)
        if has_intercept:
            operator, self._offsets = operator._without_offsets(weights > 0)
        self._smooth = self._composite = LogisticComposite(operator, rows, has_intercept)

    def _intercept(self, x: Floats) -> float:
        smooth = self._composite
        if not smooth.has_intercept:
            return 0.0
        return smooth.best_intercept(smooth.operator._forward(x)) - float(np.sum(self._offsets * x))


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
