"""A loss of A x, for any `Rows`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..kernels.cuts.components import totals
from ..kernels.runtime.tolerances import EPSILON, NOISE, PROGRESS
from ..kernels.runtime.types import Floats, Indices
from ..kernels.runtime.vectors import dot
from ..operators import Operator, Projected, ScaledRows
from .rows import LogisticRows, PoissonRows, Rows
from .smooth import Expansion, Gram, Smooth, floored

MAX_GRAM = 512  # pieces, for a Gram matrix
MOST_STIFFENING = 256  # of a row in one step of Newton's model: a rate falls to a sixteenth, four halvings
EVEN = 16  # the ratio of curvatures up to which one step size serves all positions
NEWTON_STEPS = 200  # for an intercept. Bisection alone would need fewer to reach rounding


class Composite(Smooth):
    """With an `intercept`, that is the constant added to A x which fits best."""

    def __init__(self, operator: Operator, rows: Rows, intercept: bool = False) -> None:
        self.operator, self.rows, self.has_intercept = operator, rows, intercept
        self.rounding = operator._rounding

    def best_intercept(self, z: Floats) -> float:
        """By Newton's method within a bracket. Where one class is missing, it ends far out."""
        low, high = -np.inf, np.inf
        intercept = -float(np.mean(z))
        for count in range(NEWTON_STEPS):
            gradient = self.rows.gradient(z + intercept)
            slope, curvature = float(gradient.sum()), float(self.rows.curvature(z + intercept).sum())
            if abs(slope) <= EPSILON * np.abs(gradient).sum():
                break
            low, high = (low, intercept) if slope > 0 else (intercept, high)
            longest = 2.0 ** (count + 1)
            target = intercept - float(np.clip(slope / max(curvature, abs(slope) / longest), -longest, longest))
            target = target if low < target < high else (low + high) / 2
            if not low < target < high:
                break
            intercept = target
        return intercept

    def image(self, x: Floats) -> Floats:
        z = self.operator._forward(x)
        return z + self.best_intercept(z) if self.has_intercept else z

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        z = self.image(x)
        value = self.rows.value(z)
        return (value, self.operator._adjoint(self.rows.gradient(z))) if value < np.inf else (value, x)

    def reduced_near(self, labels: Indices, values: Floats, gradient: Floats) -> Smooth:
        """Newton's model."""
        z, count = self.image(values.take(labels)), values.size
        curvature = self.rows.model_curvature(z)
        operator: Operator = ScaledRows(self.operator, np.sqrt(curvature))
        if self.has_intercept:
            operator = Projected(operator, np.sqrt(curvature / curvature.sum()))
        slopes, ridge = totals(labels, gradient, count), self._ridge(labels, count)
        if count <= MAX_GRAM and operator._dense:
            columns = operator._summed_columns(labels, count)
            matrix = columns.T @ columns + np.diag(ridge)
            return Gram(matrix, matrix @ values - slopes, self.rounding)

        def product(way: Floats) -> Floats:
            return totals(labels, operator._adjoint(operator._forward(way.take(labels))), count)

        sizes = totals(labels, self.metric(values.take(labels)), count)
        bent = operator._curvature(labels, count) or product
        return Expansion(values, slopes, lambda way: bent(way) + ridge * way, sizes)

    def _ridge(self, labels: Indices, count: int) -> Floats:
        """A curvature for each piece, which the model has beside that of the rows."""
        return np.zeros(count)

    def bend(self, curvature: Floats, move: Floats) -> Floats:
        """How the rows' gradient changes when x moves. The intercept follows, so that it still sums to 0."""
        change = curvature * self.operator._forward(move)
        if self.has_intercept and curvature.any():
            change -= curvature * (change.sum() / curvature.sum())
        return change


class PoissonComposite(Composite):
    """A has no negative entry."""

    rows: PoissonRows

    def __init__(self, operator: Operator, rows: PoissonRows) -> None:
        super().__init__(operator, rows)
        self.gains = operator._forward(np.ones(operator._size[1]))
        seen = dot(rows.weights, self.gains)
        self.mean_level = float(rows.weighted_counts.sum()) / seen if seen > 0 else 0.0
        self._noise = self.rounding * float(operator._adjoint_sizes(2 * rows.weights).sum())

    def start_level(self) -> float:
        return self.mean_level

    def noise(self) -> float:
        return self._noise

    def outgrows_model(self, start: Floats, end: Floats) -> bool:
        """As where a count's rate falls to nearly 0. That costs little, but each step from there only doubles it."""
        expected = self.rows.stiffness(self.image(start))
        return bool((self.rows.curvature(self.image(end)) > MOST_STIFFENING * expected).any())

    def metric(self, x: Floats) -> Floats:
        """The Hessian's row sums bound it. They scale the step at each position much as EM does."""
        sums = self.operator._adjoint(self.rows.stiffness(self.image(x)) * self.gains)
        return floored(np.where(sums > NOISE * sums.max(initial=0), sums, 0.0))


class LogisticComposite(Composite):
    rows: LogisticRows

    @cached_property
    def _metric(self) -> Floats:
        operator: Operator = ScaledRows(self.operator, np.sqrt(self.rows.weights))
        if self.has_intercept:
            operator = Projected(operator, np.sqrt(self.rows.weights / self.rows.weights.sum()))
        return even_or_floored(operator._column_squares())

    @cached_property
    def _column_sizes(self) -> Floats:
        return self.operator._adjoint_sizes(self.rows.weights)

    @cached_property
    def _noise(self) -> float:
        return self.rounding * float(self._column_sizes.sum())

    def _ridge(self, labels: Indices, count: int) -> Floats:
        """A piece's columns may cancel, or add up to what the intercept absorbs.

        Its slope and its curvature are then both rounding, and their ratio would send it far away.
        """
        return PROGRESS * totals(labels, self._column_sizes, count) ** 2 / (self.rows.weights.sum() or 1.0)

    def noise(self) -> float:
        return self._noise

    def metric(self, x: Floats) -> Floats:
        return self._metric


def even_or_floored(squares: Floats) -> Floats:
    """A metric from the squared norms of the columns."""
    seen = squares[squares > 0]
    return floored(squares) if seen.size and seen.max() > EVEN * seen.min() else np.ones(1)
