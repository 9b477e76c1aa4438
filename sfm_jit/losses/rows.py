"""Losses that are sums over the rows of z = A x. A new one needs only a class here, and a public name."""

from __future__ import annotations

import abc

import numpy as np

from ..kernels.runtime.tolerances import EPSILON
from ..kernels.runtime.types import Floats
from ..kernels.runtime.vectors import dot

LONGEST_STEP = 20  # of a flat row in Newton's model, in the row's own units: its rate, or its log-odds


class Rows(abc.ABC):
    """Σ weightᵢ ℓᵢ(zᵢ). A row of weight 0 adds nothing."""

    @abc.abstractmethod
    def value(self, z: Floats) -> float:
        """It is inf outside the domain."""

    @abc.abstractmethod
    def gradient(self, z: Floats) -> Floats: ...

    @abc.abstractmethod
    def curvature(self, z: Floats) -> Floats:
        """The second derivative of each row."""

    @abc.abstractmethod
    def conjugate(self, theta: Floats) -> float:
        """max ⟨theta, z⟩ - value(z), which may be inf."""

    def model_curvature(self, z: Floats) -> Floats:
        """That of Newton's model, which must not run along rows that are flat and yet have a slope."""
        return self.curvature(z)

    def sizes(self, z: Floats) -> Floats:
        """Of the numbers that each entry of the gradient is computed from."""
        return np.abs(self.gradient(z))


class SquaredRows(Rows):
    """½ (z - y)². The weights are in A and y."""

    def __init__(self, y: Floats) -> None:
        self.y = y

    def value(self, z: Floats) -> float:
        residual = z - self.y
        return dot(residual, residual) / 2

    def gradient(self, z: Floats) -> Floats:
        return z - self.y

    def curvature(self, z: Floats) -> Floats:
        return np.ones(z.size)

    def conjugate(self, theta: Floats) -> float:
        return dot(theta, theta / 2 + self.y)


DARKEST = 0.1  # the share of the mean count below which a row's rate does not shorten the steps further


class PoissonRows(Rows):
    """μ - y + y log(y / μ), for μ = z + background."""

    def __init__(self, y: Floats, background: Floats, weights: Floats) -> None:
        self.background, self.weights = background, weights
        self.has_count = (y > 0) & (weights > 0)
        self.counts = np.where(self.has_count, y, 1.0)  # 1 where none, so that nothing divides by 0
        self.weighted_counts = weights * y
        self.least_rate = DARKEST * float(self.weighted_counts.sum() / (weights.sum() or 1)) or 1.0

    def _rates(self, z: Floats) -> Floats:
        """With 1 where there is no count."""
        return np.where(self.has_count, z + self.background, 1.0)

    def value(self, z: Floats) -> float:
        ratios = self._rates(z) / self.counts
        if not ratios.min(initial=1) > 0:
            return np.inf
        without_counts = np.where(self.has_count, 0.0, z + self.background)
        return dot(self.weighted_counts, ratios - 1 - np.log(ratios)) + dot(self.weights, without_counts)

    def gradient(self, z: Floats) -> Floats:
        return self.weights - self.weighted_counts / self._rates(z)

    def curvature(self, z: Floats) -> Floats:
        rates = self._rates(z)
        return self.weighted_counts / rates / rates

    def stiffness(self, z: Floats) -> Floats:
        """The curvature that a step should expect. A count of 0 has none, so that of its expected count serves."""
        return np.maximum(self.curvature(z), self.weights / np.maximum(z + self.background, self.least_rate))

    def model_curvature(self, z: Floats) -> Floats:
        return np.maximum(self.curvature(z), self.stiffness(z) / LONGEST_STEP)

    def sizes(self, z: Floats) -> Floats:
        return self.weights + self.weighted_counts / self._rates(z)

    def conjugate(self, theta: Floats) -> float:
        shares = theta / np.where(self.weights > 0, self.weights, 1.0)
        if shares.max(initial=0) > 1 or shares.max(initial=0, where=self.has_count) == 1:
            return np.inf
        logs = np.log1p(-np.where(self.has_count, shares, 0.0))
        return -dot(self.weighted_counts, logs) - dot(theta, self.background)


class LogisticRows(Rows):
    """log(1 + exp(-sign · z))."""

    def __init__(self, signs: Floats, weights: Floats) -> None:
        self.signs, self.weights = signs, weights

    def _doubts(self, z: Floats) -> Floats:
        """The probability of the other class."""
        from scipy import special

        return special.expit(-self.signs * z)

    def value(self, z: Floats) -> float:
        return dot(self.weights, np.logaddexp(0, -self.signs * z))

    def gradient(self, z: Floats) -> Floats:
        return -self.signs * self.weights * self._doubts(z)

    def curvature(self, z: Floats) -> Floats:
        return self.weights * self._doubts(z) * self._doubts(-z)

    def model_curvature(self, z: Floats) -> Floats:
        """Only wrong rows have a slope. Under a light penalty most are sure, and a floor on them would stall x."""
        return np.maximum(self.curvature(z), self.weights * (self._doubts(z) / LONGEST_STEP + EPSILON))

    def conjugate(self, theta: Floats) -> float:
        from scipy import special

        doubts = -self.signs * theta / np.where(self.weights > 0, self.weights, 1.0)
        if not 0 <= doubts.min(initial=0) <= doubts.max(initial=0) <= 1:
            return np.inf
        return -dot(self.weights, special.entr(doubts) + special.entr(1 - doubts))
