"""The noise in data that may have been rounded to a few levels, or repeated along an axis."""

import math
from functools import reduce

import numpy as np

from ..functions.cut import StencilCut
from ..functions.energy import Energy
from ..kernels.runtime.types import Floats

QUARTILE = 0.6744897501960817  # of the standard normal distribution
SAMPLE = 4096  # values that are searched for levels
FILL = 32  # differences in a row that are all 0 in a fill, and hardly ever in noise of a third of a step
QUIET = 1 / 8  # the share of other differences below which those are contours. Noise of 0.3 steps leaves 0.18
TRIM = 4.0  # deviations, beyond which a difference is a contour


def repeated_axes(y: Floats) -> tuple[int, ...]:
    """Those along which y is the same throughout, as a grey image in three channels is. NaN marks a gap."""

    def is_repeated(axis: int) -> bool:
        return y.shape[axis] > 1 and not (np.abs(np.diff(y, axis=axis)) > 0).any()

    return tuple(filter(is_repeated, range(y.ndim)))


def level_step(y: Floats) -> float:
    """The usual distance between the levels of rounded data, and 0 for other data."""
    sample = y[~np.isnan(y)]
    sample = sample[:: sample.size // SAMPLE + 1]
    levels, counts = np.unique(sample, return_counts=True)
    is_rounded = levels.size > 1 and 2 * np.count_nonzero(counts > 1) >= levels.size  # a fill repeats only one
    return float(np.median(np.diff(levels))) if is_rounded else 0.0


def _neighbour_sums(values: Floats, axis: int) -> Floats:
    return np.delete(values, 0, axis) + np.delete(values, -1, axis)


def _differences(y: Floats, variance: Floats, energy: Energy, repeated: tuple[int, ...]) -> tuple[Floats, int]:
    """Along all axes of a grid, which leaves little of an image, or along edges; and how many samples each is of.

    They are scaled to what they would be if every `variance` were 1.
    """
    cut = energy.as_cut()
    if cut is None or isinstance(cut, StencilCut):
        moved = np.any(cut.offsets, 0) if cut is not None and cut.offsets else np.array(y.shape) > 1
        if cut is not None and cut.grid.capacity.size and (degrees := energy.reach().reshape(y.shape)).any():
            y = np.where(degrees > 0, y, np.nan)  # outside a mask
        axes = [axis for axis in np.flatnonzero(moved).tolist() if axis not in repeated]
        first = tuple(slice(1) if axis in repeated else slice(None) for axis in range(y.ndim))
        differences = reduce(lambda a, axis: np.diff(a, axis=axis), axes, y[first]) if axes else np.empty(0)
        count = 2 ** len(axes)
        variances = reduce(_neighbour_sums, axes, variance[first]) if axes else np.empty(0)
    else:
        edges = cut.edges()
        differences, count = y.take(edges.tails) - y.take(edges.heads), 2
        variances = variance.take(edges.tails) + variance.take(edges.heads)
    differences = differences * np.sqrt(count / variances)
    return np.abs(differences[~np.isnan(differences)]), count


def deviation(y: Floats, variance: Floats, energy: Energy, repeated: tuple[int, ...], step: float) -> float:
    """At a `variance` of 1, by the median size of the differences, which contours hardly move. Zeros are a fill."""
    sizes, count = _differences(y, variance, energy, repeated)
    if not step:
        return float(np.median(sizes[sizes > 0])) / QUARTILE / math.sqrt(count) if sizes.any() else 0.0
    # In rounded noise many are 0, and the median is a whole number of steps. It only serves to trim their mean square.
    sizes = np.where(sizes > step / 4, sizes, 0.0)
    runs = np.arange(sizes.size) // FILL
    sizes = sizes[np.bincount(runs, sizes)[runs] > 0]
    if np.count_nonzero(sizes) <= QUIET * sizes.size:
        return 0.0
    rough = float(np.median(sizes)) / QUARTILE
    if rough < TRIM * step:
        rough = math.sqrt(np.mean(sizes[sizes <= TRIM * max(rough, step)] ** 2))
    return rough / math.sqrt(count)
