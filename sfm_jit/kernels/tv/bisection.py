"""The passes over all nodes in a round of `solvers/tv/bisection.py`."""

import numpy as np

from ..runtime.indexing import at
from ..runtime.jit import kernel
from ..runtime.types import Floats, Longs, Mask


@kernel
def halve_ranges(rises: Mask, low: Longs, high: Longs, middles: Longs) -> None:
    """Keep the upper half of each range where the node `rises`, and else the lower. Then find the new middles."""
    for node in range(rises.size):
        low[node] = middles[node] + 1 if rises[node] else low[node]
        high[node] = high[node] if rises[node] else middles[node]
        middles[node] = (low[node] + high[node]) >> 1


@kernel
def absolute_slopes(places: Longs, own: Longs, mass: Floats, l1: Floats, zero: int, last: int, slopes: Floats) -> None:
    """The slope of mass |x - y| + l1 |x| from each place to the next. y is at the place `own`, and 0 at `zero`."""
    for node in range(places.size):
        place = places[node]
        towards_sample = -at(mass, node) if place < own[node] else at(mass, node)
        towards_zero = -at(l1, node) if place < zero else at(l1, node)
        slope = towards_sample + towards_zero
        slope = -np.inf if place < 0 else slope
        slopes[node] = np.inf if place >= last else slope
