"""The absolute loss of any run of samples, from a wavelet matrix (Claude and Navarro 2012).

Each level sorts the samples by one more bit of their rank. A loss takes differences of running sums, so it needs
numbers of one size.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, subroutine
from ..runtime.records import record
from ..runtime.types import Floats, Indices

MASS, MOMENT = 0, 1  # columns of `sums`: of the mass, and of the mass times the sample
LOWS, RANK = 0, 1  # columns of `order`: how many samples those sums are over, and the rank that the level puts there


@record
class Wavelet(NamedTuple):
    """The running sums of a level are over the samples whose next bit is 0, and those of level 0 over all."""

    sums: Floats  # by channel, level and place
    order: Indices  # the same
    values: Floats  # by channel and rank


def wavelet_levels(size: int) -> int:
    return (size - 1).bit_length() + 1


@branchy
def _sum_levels(values: Floats, masses: Floats, order: Indices, sums: Floats) -> None:
    """For one channel. `values` and `masses` are by rank, and the ranks of level 0 are given."""
    size = masses.size
    for level in range(len(sums)):
        bit = 1 << (len(sums) - 1 - level)  # no rank has that of level 0, so there all are summed and none moves
        above = max(level - 1, 0)
        lows = order[level, 0, LOWS] = 0
        sums[level, 0, MASS] = sums[level, 0, MOMENT] = 0.0
        for place in range(size):
            rank = unsigned(order[above, place, RANK])
            is_low = rank & bit == 0
            lows += is_low
            order[level, place + 1, LOWS] = lows
            sums[level, place + 1, MASS] = sums[level, place, MASS] + is_low * masses[rank]
            sums[level, place + 1, MOMENT] = sums[level, place, MOMENT] + is_low * masses[rank] * values[rank]
        for place in range(size):
            rank, lows_before = order[above, place, RANK], order[level, place, LOWS]
            order[level, unsigned(lows + place - lows_before if rank & bit else lows_before), RANK] = rank


def new_wavelet(y: Floats, mass: Floats) -> Wavelet:
    """Both have a column for each channel."""
    size, channels = y.shape
    levels = wavelet_levels(size)
    shape = channels, levels, size + 1, 2
    sums, order, values = np.empty(shape), np.empty(shape, np.int32), np.empty((channels, 2 ** (levels - 1)))
    for channel in range(channels):
        by_rank = np.argsort(y[:, channel], kind="stable")
        values[channel, :size] = y[by_rank, channel]
        values[channel, size:] = values[channel, size - 1]
        order[channel, 0, by_rank, RANK] = np.arange(size)
        _sum_levels(values[channel], mass[by_rank, channel], order[channel], sums[channel])
    return Wavelet(sums, order, values)


@subroutine
def run_loss(wavelet: Wavelet, first: int, end: int) -> float:
    """Of the samples from `first` to `end`, about their median."""
    total = 0.0
    for channel in range(len(wavelet.sums)):
        sums, order = wavelet.sums[channel], wavelet.order[channel]
        start, stop = first, end
        # The mass and the moment above the median, less those below it.
        mass = sums[0, stop, MASS] - sums[0, start, MASS]
        moment = sums[0, stop, MOMENT] - sums[0, start, MOMENT]
        rank = 0
        for level in range(1, len(sums)):
            if stop - start == 1:  # so a short run takes few levels
                rank = unsigned(order[level - 1, start, RANK])
                break
            low_mass = sums[level, stop, MASS] - sums[level, start, MASS]
            low_start, low_stop = unsigned(order[level, start, LOWS]), unsigned(order[level, stop, LOWS])
            if 2 * low_mass >= mass:
                rank = 2 * rank
                start, stop = low_start, low_stop
            else:
                rank = 2 * rank + 1
                mass -= 2 * low_mass
                moment -= 2 * (sums[level, stop, MOMENT] - sums[level, start, MOMENT])
                lows = order[level, order.shape[1] - 1, LOWS]
                start, stop = unsigned(lows + start - low_start), unsigned(lows + stop - low_stop)
        total += moment - mass * wavelet.values[channel, rank]
    return total
