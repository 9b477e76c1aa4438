"""An ℓ1 term and bounds, beside a Lovász extension.

The set {x > t} minimises F + mass (t - y) + l1 sign(t). So the positive part of x is that of the prox with the
costs +l1, and its negative part that of the prox with the costs -l1. Bounds only leave some levels out. A gap
is the integral of the sets' gaps over all levels, so the gaps of those two bound that of x.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...functions.energy import Energy
from ...kernels.runtime.tolerances import EPSILON
from ...kernels.runtime.types import Floats
from ..protocol import ProxProblem


class Shrinkage(NamedTuple):
    l1: Floats = np.zeros(1)  # one entry if all are equal
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def is_idle(self) -> bool:
        return self.bounds == (-np.inf, np.inf) and not self.l1.any()

    def penalty(self, x: Floats) -> float:
        return float(np.sum(self.l1 * np.abs(x)))

    def _is_threshold(self, mass: Floats) -> bool:
        """Whether the two differ only by a constant."""
        return not self.l1.any() or self.l1.size == mass.size == 1

    def halves(self, problem: ProxProblem) -> list[ProxProblem]:
        """The one or two plain problems from whose answers x is `combined`."""
        energy, mass = problem.energy, problem.mass
        if self._is_threshold(mass):
            return [problem]
        if not mass.all():  # a half must not run off where it is not needed; this much mass changes no digit
            scale = max(float(np.abs(problem.y).max()), *(abs(side) for side in self.bounds if abs(side) < np.inf), 0.0)
            mass = np.where(mass > 0, mass, EPSILON * self.l1 / (scale or 1.0))
        return [
            replace(problem, energy=Energy(energy.costs + way * self.l1, energy.terms), mass=mass) for way in (1, -1)
        ]

    def combined(self, answers: Sequence[Floats], mass: Floats) -> Floats:
        threshold = self.l1 / mass if len(answers) == 1 and self.l1.any() else 0.0
        return np.clip(np.maximum(answers[0] - threshold, 0) + np.minimum(answers[-1] + threshold, 0), *self.bounds)
