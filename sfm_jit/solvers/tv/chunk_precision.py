"""The types in which chunked TV steps and stores. Narrow ones halve its time and memory, for as long as the gap allows.

The certificate is always summed in float64 from the user's numbers, so a wrong choice here only costs rounds.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...kernels.runtime import tuning
from .packing import Levels, Sums

SINGLE_EPSILON = 2.0**-24  # one rounding of a float32
SINGLE_SCALE = 2.0**40  # weights within this factor of 1 keep every product of the steps far from the ends of float32


class Precision(NamedTuple):
    steps: Any = np.float64  # and of x between rounds
    flows: Any = np.float64  # between rounds

    @classmethod
    def at_first(cls, levels: Levels, weights: tuple[float, ...]) -> Precision:
        """The gap in a hole, or between two levels, grows with the flows' error itself and not with its square."""
        total = sum(weights)
        if levels.has_holes or levels.borders.size or not 1 / SINGLE_SCALE < total < SINGLE_SCALE:
            return cls()
        low, high = levels.bounds
        is_narrow = max(-low, high) <= tuning.CHUNK_SINGLE_RANGE * min(total, high - low)
        return cls(np.float32 if is_narrow else np.float64, np.float32)


def next_precision(precision: Precision, sums: Sums, weights: tuple[float, ...], steps: int) -> Precision:
    """After so many steps. A type becomes wide before its rounding is most of the gap, and then stays so."""
    if sums.gap <= tuning.CHUNK_SINGLE_FLOWS_GAP * sums.local_value:
        return Precision()
    # Plateaus jitter in their last bits, which adds variation. Ever shorter primal steps damp that ever less.
    last_bits = 1 + steps / tuning.CHUNK_STEPS_PER_JITTER
    jitter = last_bits * SINGLE_EPSILON * sum(weights) * sums.size
    if sums.gap <= jitter or steps >= tuning.CHUNK_MOST_SINGLE_STEPS:
        return precision._replace(steps=np.float64)
    return precision
