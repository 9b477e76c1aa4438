"""The floor on the primal step of a first-order method with missing samples, which no mass moves or damps.

Longer steps shrink the gap at those samples, and shorter ones the rest of it. So the floor follows their ratio.
"""

from typing import NamedTuple, Self

import numpy as np

from ...kernels.runtime import tuning
from ...kernels.runtime.tolerances import TINY

LARGEST_CHANGE = 2.0  # after one certificate, as either part of the gap may be only rounding
LARGEST_TAU = 2.0**60  # it keeps the steps finite where the weights are tiny beside the data


class HoleStep(NamedTuple):
    tau: float
    least: float
    most: float  # the step that crosses the range of the data at once, or 1 if that is more

    @classmethod
    def at_first(cls, data_range: float, weight: float, least: float) -> Self:
        crossing = min(data_range / weight, LARGEST_TAU)
        return cls(max(tuning.HOLE_FIRST_STEP * crossing, least), least, max(crossing, 1.0))

    def balanced(self, gap: float, missing_gap: float, balance: float) -> Self:
        """`missing_gap` is a part of `gap`, and is to be `balance` times the rest."""
        ratio = max(missing_gap, TINY) / max(balance * (gap - missing_gap), TINY)
        factor = np.clip(ratio**tuning.HOLE_RESPONSE, 1 / LARGEST_CHANGE, LARGEST_CHANGE)
        return self._replace(tau=float(np.clip(self.tau * factor, self.least, self.most)))
