"""Samples that lie in far-apart levels, such as data and a fill value, moved close together for a solve.

In an empty range of values, every level set of x solves the same minimum cut. Shortening that range, but not so far
that the jump across it could close, therefore only shifts x on either side. A fill value then costs no digits, not
even its own. Unlike `solvers/offsets.py`, this needs only a survey of each chunk, and never all samples at once.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.runtime import tuning
from ...kernels.runtime.tolerances import PROGRESS, ROUNDING
from ...kernels.runtime.types import Floats
from ..protocol import Iterate

# In sums of the weights. A sample moves by at most two of those, so no such jump closes.
LASTING_JUMP = 16
# In lasting jumps, the least empty range between two levels. Packing shortens it to two.
LEVEL_GAP = 8
# Of the size of the values, what that range must have besides. It bounds the number of levels.
RELATIVE_LEVEL_GAP = 1 / 64
# In lasting jumps, the distance from 0 at which even the nearest level loses digits, and is moved to 0.
FAR_FROM_ZERO = 2.0**17
# The most of the local value that may be put down to rounding.
ROUNDING_SHARE = 1e-3


class Sums(NamedTuple):
    """A chunk's part of the certificate of the packed problem, and of what unpacking adds to it."""

    value: float
    local_value: float  # without the lasting jumps
    gap: float
    rounded: float  # the gap at samples that are as near to their optimum as their own size allows
    size: float  # Σ |x|, without outliers
    leak: float  # Σ |divergence| over the missing samples
    missing_gap: float  # their part of the gap
    stretch: float = 0.0  # what unpacking adds to the value
    slack: float = 0.0  # the capacity that is unused between levels
    loose: float = 0.0  # the weight of those edges between levels that touch a missing sample


def lasting_jump(weights: tuple[float, ...]) -> float:
    """A difference between two samples that denoising cannot close."""
    return LASTING_JUMP * sum(weights)


def _joined(lows: Floats, highs: Floats, jump: float) -> Floats:
    """Join intervals whose ends increase, until the rest are far enough apart to be levels. One is in each row."""
    apart = lows[1:] - highs[:-1] > LEVEL_GAP * jump + RELATIVE_LEVEL_GAP * np.abs(highs[:-1])
    return np.column_stack([lows[np.r_[True, apart]], highs[np.r_[apart, True]]])


def survey(y: NDArray[Any], weights: tuple[float, ...]) -> tuple[Floats, bool]:
    """Intervals that cover a chunk's samples, and whether any is missing."""
    missing = np.isnan(y)
    samples = y[~missing] if missing.any() else y.ravel()
    if not samples.size:
        return np.empty((0, 2)), True
    jump = lasting_jump(weights) or np.inf  # without weights, all samples are one level
    ordered = np.array([samples.min(), samples.max()], np.float64)
    if ordered[1] - ordered[0] > LEVEL_GAP * jump:  # there may be several
        ordered = np.sort(samples).astype(np.float64, copy=False)
    return _joined(ordered, ordered, jump), samples.size < y.size


def _packed_lows(lows: Floats, highs: Floats, jump: float) -> Floats:
    """Where each level starts once packed. The one nearest to 0 stays if it can, and the others line up beside it."""
    distances = np.maximum(lows, -highs)
    widths = highs - lows
    nearest = int(np.argmin(distances))
    places = lows.copy()
    if jump and distances[nearest] > FAR_FROM_ZERO * jump + widths[nearest]:
        places[nearest] = 0.0
    for k in range(nearest + 1, lows.size):
        top = places[k - 1] + widths[k - 1]
        places[k] = top + 2 * jump + PROGRESS * abs(top)  # the last term keeps rounding from closing the gap
    for k in reversed(range(nearest)):
        places[k] = places[k + 1] - 2 * jump - PROGRESS * (abs(places[k + 1]) + widths[k]) - widths[k]
    return places


def _common_measure(weights: tuple[float, ...]) -> float:
    """The largest number of which every weight is a whole multiple."""
    scale = max(Fraction(weight).denominator for weight in weights)
    return math.gcd(*(int(Fraction(weight) * scale) for weight in weights)) / scale


class Levels(NamedTuple):
    """The levels of the samples in increasing order, and where each is moved for the solve."""

    lows: Floats = np.zeros(1)
    places: Floats = np.zeros(1)  # of the lows, once packed
    borders: Floats = np.zeros(0)  # between packed levels
    bounds: tuple[float, float] = (0.0, 0.0)  # of the packed samples
    has_holes: bool = False

    @classmethod
    def of(cls, weights: tuple[float, ...], *surveys: tuple[Floats, bool]) -> Levels:
        spans = np.concatenate([spans for spans, _ in surveys])
        if not spans.size:
            return cls(has_holes=True)
        jump = lasting_jump(weights)
        lows, highs = spans[np.argsort(spans[:, 0])].T
        lows, highs = _joined(lows, np.maximum.accumulate(highs), jump or np.inf).T
        places = _packed_lows(lows, highs, jump)
        tops = places + (highs - lows)
        borders = (tops[:-1] + places[1:]) / 2
        bounds = float(places[0]), float(tops[-1])
        return cls(lows, places, borders, bounds, has_holes=any(holes for _, holes in surveys))

    def pack(self, y: NDArray[Any], least: Any = np.float64) -> Floats:
        """A copy, in the narrowest type from `least` on that rounds nothing."""
        moves = self.lows != self.places
        is_held = np.can_cast(y.dtype, least) and not moves.any()
        packed = np.array(y, least if is_held else np.float64, order="C")
        if moves.any():
            old, new = np.where(moves, self.lows, 0.0), np.where(moves, self.places, 0.0)
            for part in np.array_split(packed.reshape(-1), packed.size // tuning.PACKING_BATCH + 1):
                level = np.searchsorted(self.lows[1:], part, "right")  # NaN stays NaN in any level
                part -= old[level]
                part += new[level]
        return packed

    def unpack(self, x: Floats) -> Floats:
        if np.array_equal(self.lows, self.places):
            return x
        level = np.searchsorted(self.borders, x)
        lows, places = self.lows[level], self.places[level]
        return np.where(lows == places, x, x - places + lows)

    def iterate(self, sums: Sums, weights: tuple[float, ...]) -> Iterate:
        """The certificate of the whole, unpacked problem."""
        # Unpacking multiplies whatever the cut between two levels has above the minimum. That is nothing if samples
        # force all its edges, or if the flow leaves less room than any two cuts differ by.
        above_minimum = min(sums.loose, sums.slack + sums.leak)
        if 2 * above_minimum < _common_measure(weights):
            above_minimum = 0.0
        gap = sums.gap + above_minimum * float(np.ptp(self.lows - self.places))
        # A sample's rounding excuses its own part of the gap, and no other.
        low, high = self.bounds
        spread = min(high - low, sum(weights))
        allowed = min(ROUNDING * sum(weights) * sums.size, ROUNDING_SHARE * sums.local_value + ROUNDING * spread**2)
        rounding = allowed + sums.rounded * (1 + ROUNDING)
        value = sums.value + sums.stretch
        return Iterate(np.empty(0), None, value, gap, gap <= rounding, rounding=rounding, local_value=sums.local_value)
