"""An ℓ1 term and bounds, beside a Lovász extension.

The set {x > t} minimises F + mass (t - y) + l1 sign(t). So the positive part of x is that of the prox with the
costs +l1, and its negative part that of the prox with the costs -l1. Bounds only leave some levels out. A gap
is the integral of the sets' gaps over all levels, so the gaps of those two bound that of x.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...functions.energy import Energy
from ...kernels.runtime.types import Floats
from ..protocol import ProxProblem


class Half(NamedTuple):
    energy: Energy
    bounds: tuple[float, float]  # the levels at which its answer is that of the whole


class Shrinkage(NamedTuple):
    l1: Floats = np.zeros(1)  # one entry if all are equal
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def is_idle(self) -> bool:
        return self.bounds == (-np.inf, np.inf) and not self.l1.any()

    def penalty(self, x: Floats) -> float:
        return float(np.sum(self.l1 * np.abs(x)))

    def is_threshold(self, mass: Floats) -> bool:
        """Whether one plain problem serves both signs, since the two differ only by a constant."""
        return not self.l1.any() or (self.l1.size == mass.size == 1 and mass[0] > 0)

    def thresholded(self, x: Floats, mass: Floats) -> Floats:
        """From the answer of the plain problem, if that `is_threshold`."""
        threshold = self.l1 / mass if self.l1.any() else 0.0
        return self.combined(x - threshold, x + threshold)

    def halves(self, problem: ProxProblem) -> list[Half]:
        """The plain problems for the positive levels and for the negative ones, if the bounds leave any."""
        (low, high), energy = self.bounds, problem.energy
        halves = []
        if high > 0 or low >= 0:
            halves.append(Half(Energy(energy.costs + self.l1, energy.terms), (max(low, 0.0), high)))
        if low < 0:
            halves.append(Half(Energy(energy.costs - self.l1, energy.terms), (low, min(high, 0.0))))
        return halves

    def combined(self, upper: Floats, lower: Floats) -> Floats:
        """From the answers of the halves. Where a tie lets them disagree on a sign, the lower one holds."""
        return np.clip(np.where(lower < 0, lower, np.maximum(upper, 0)), *self.bounds)
