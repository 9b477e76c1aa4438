"""Change points under the absolute loss, by the branch and bound of `start_blocks.py`.

Medians cannot be pooled, so the loss of a run comes from a wavelet matrix (Claude and Navarro 2012): each level sorts
the samples by one more bit of their rank. It takes differences of running sums, so it needs numbers of one size.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline, subroutine
from ..runtime.records import record
from ..runtime.types import Floats
from .change_points import CHAIN, END, Programme
from .start_blocks import widest_block

COUNT, MASS, MOMENT = 0, 1, 2  # running sums of 1, of the mass, and of the mass times the sample


@record
class Wavelet(NamedTuple):
    sums: Floats  # by channel, level and place: over all samples at level 0, and then over those whose next bit is 0
    values: Floats  # by channel and rank


def wavelet_levels(size: int) -> int:
    return (size - 1).bit_length() + 1


def new_wavelet(y: Floats, mass: Floats) -> Wavelet:
    """Both have a column for each channel."""
    size, channels = y.shape
    levels = wavelet_levels(size)
    sums, values = np.zeros((channels, levels, size + 1, 3)), np.zeros((channels, 2 ** (levels - 1)))
    for channel in range(channels):
        order = np.argsort(y[:, channel], kind="stable")
        values[channel, :size] = y[order, channel]
        values[channel, size:] = values[channel, size - 1]
        ranks = np.argsort(order)
        terms = np.column_stack([np.ones(size), mass[:, channel], mass[:, channel] * y[:, channel]])
        np.cumsum(terms, 0, out=sums[channel, 0, 1:])
        for level in range(1, levels):
            is_low = ranks >> (levels - 1 - level) & 1 == 0
            np.cumsum(terms * is_low[:, None], 0, out=sums[channel, level, 1:])
            moved = np.r_[np.flatnonzero(is_low), np.flatnonzero(~is_low)]
            ranks, terms = ranks[moved], terms[moved]
    return Wavelet(sums, values)


@subroutine
def _loss(wavelet: Wavelet, first: int, end: int) -> float:
    """Of the samples from `first` to `end`, about their median."""
    total = 0.0
    for channel in range(len(wavelet.sums)):
        sums = wavelet.sums[channel]
        start, stop = first, end
        # The mass and the moment above the median, less those below it.
        mass = sums[0, stop, MASS] - sums[0, start, MASS]
        moment = sums[0, stop, MOMENT] - sums[0, start, MOMENT]
        rank = 0
        for level in range(1, len(sums)):
            left, right = sums[level, start], sums[level, stop]
            low_mass = right[MASS] - left[MASS]
            if 2 * low_mass >= mass:
                rank = 2 * rank
                start, stop = unsigned(left[COUNT]), unsigned(right[COUNT])
            else:
                rank = 2 * rank + 1
                mass -= 2 * low_mass
                moment -= 2 * (right[MOMENT] - left[MOMENT])
                lows = sums[level, sums.shape[1] - 1, COUNT]
                start, stop = unsigned(lows + start - left[COUNT]), unsigned(lows + stop - right[COUNT])
        total += moment - mass * wavelet.values[channel, rank]
    return total


@subroutine
def _best_start(
    wavelet: Wavelet, floors: Floats, plan: Programme, low: int, stop: int, end: int, best: float
) -> tuple[float, int, int]:
    """Among those from `low` to `stop`, for a piece up to `end`. Return the value, the start or -1, and the work."""
    tail = _loss(wavelet, stop, end)
    choice = -1
    work = 0
    while stop > low:
        length = widest_block(low, stop)
        while length > 1 and floors[2 * stop - length - 1] + tail < best:
            length >>= 1
        stop -= length
        tail = _loss(wavelet, stop, end)
        value = plan.before[stop] + plan.weights[stop] + tail
        if value < best:
            best, choice = value, stop
        work += wavelet.sums.shape[0] * wavelet.sums.shape[1]
    return best, choice, work


@inline
def _admit(wavelet: Wavelet, floors: Floats, plan: Programme, first: int, start: int) -> None:
    """Set the floor of each block of the chain whose last start this is."""
    stop = start + 1
    floor = plan.before[start] + plan.weights[start]
    half = 1
    while stop % (2 * half) == 0 and stop - 2 * half >= first:
        floor = _best_start(wavelet, floors, plan, stop - 2 * half, stop - half, stop, floor)[0]
        floors[2 * stop - 2 * half - 1] = floor
        half *= 2


@branchy
def by_median_blocks(wavelet: Wavelet, floors: Floats, plan: Programme, budget: int) -> None:
    chain, end = plan.cursor[CHAIN], plan.cursor[END]
    while chain < plan.bounds.size - 1 and budget > 0:
        first, stop = plan.bounds[chain], plan.bounds[chain + 1]
        least = min(plan.min_size, stop - first)
        end = max(end + 1, first + least)
        newest = unsigned(end - least)
        _admit(wavelet, floors, plan, first, newest)
        choice = unsigned(plan.last[end - 1]) if newest > first else newest
        best = plan.before[choice] + plan.weights[choice] + _loss(wavelet, choice, unsigned(end))
        best, better, work = _best_start(wavelet, floors, plan, first, newest + 1, end, best)
        plan.after[end] = best
        plan.last[end] = choice if better < 0 else better
        budget -= work
        if end == stop:
            chain += 1
    plan.cursor[CHAIN], plan.cursor[END] = chain, end
