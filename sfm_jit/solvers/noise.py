"""The noise in data that may have gaps, have been rounded to a few levels, or be repeated along an axis."""

import math
from functools import reduce

import numpy as np

from ..functions.base import undirected_cut
from ..functions.cut import Cut, StencilCut
from ..functions.energy import Energy
from ..functions.grid_cut import GridCut
from ..kernels.runtime.types import Floats, Indices, Mask

QUARTILE = 0.6744897501960817  # of the standard normal distribution
SAMPLE = 4096  # values that are searched for levels
FILL = 32  # differences in a row that are all 0 in a fill, and hardly ever in noise of a third of a step
QUIET = 1 / 8  # the share of other differences below which those are contours. Noise of 0.3 steps leaves 0.18
TRIM = 4.0  # deviations, beyond which a difference is a contour
ENOUGH = 256  # differences, whose median is then within about 7%
SAMPLES_PER_PAIR = 4  # where samples are too few for that. More pairs would lie further apart, across more contours


def repeated_axes(y: Floats) -> tuple[int, ...]:
    """Those along which y is the same throughout, as a grey image in three channels is. NaN marks a gap."""

    def is_repeated(axis: int) -> bool:
        has_two_in_line = np.count_nonzero(~np.isnan(y), axis).max() > 1
        return has_two_in_line and not (np.fmax.reduce(y, axis) > np.fmin.reduce(y, axis)).any()

    return tuple(filter(is_repeated, range(y.ndim)))


def one_copy(repeated: tuple[int, ...], ndim: int) -> tuple[slice, ...]:
    """The index that keeps the first entry along each repeated axis."""
    return tuple(slice(1) if axis in repeated else slice(None) for axis in range(ndim))


def level_step(y: Floats) -> float:
    """The usual distance between the levels of rounded data, and 0 for other data."""
    sample = y[~np.isnan(y)]
    sample = sample[:: sample.size // SAMPLE + 1]
    levels, counts = np.unique(sample, return_counts=True)
    is_rounded = levels.size > 1 and 2 * np.count_nonzero(counts > 1) >= levels.size  # a fill repeats only one
    return float(np.median(np.diff(levels))) if is_rounded else 0.0


def _neighbour_sums(values: Floats, axis: int) -> Floats:
    return np.delete(values, 0, axis) + np.delete(values, -1, axis)


def _scaled(differences: Floats, variances: Floats, count: int) -> tuple[Floats, int]:
    """Their sizes if each of their `count` samples had a variance of 1, and that count."""
    sizes = np.abs(differences) * np.sqrt(count / variances)
    return sizes[~np.isnan(sizes)], count


def _between(y: Floats, variance: Floats, ones: Indices, others: Indices) -> tuple[Floats, int]:
    return _scaled(y.take(ones) - y.take(others), variance.take(ones) + variance.take(others), 2)


def _closest_pairs(cut: Cut, has_sample: Mask, wanted: int) -> tuple[Indices, Indices]:
    """Of samples whose Voronoi cells touch: the `wanted` closest, and all that are as close."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    edges = cut.edges()
    edges = edges.select(edges.forward + edges.backward > 0)
    graph = sparse.csr_array((np.ones(edges.tails.size), (edges.tails, edges.heads)), (edges.size, edges.size))
    sources = np.flatnonzero(has_sample)
    depths, _, cells = dijkstra(graph, directed=False, indices=sources, return_predecessors=True, min_only=True)
    borders = edges.select(cells[edges.tails] != cells[edges.heads])
    distances = depths[borders.tails] + depths[borders.heads]
    order = np.argsort(distances, kind="stable")
    pairs = np.sort(cells[np.c_[borders.tails, borders.heads][order]], 1)
    pairs, firsts = np.unique(pairs, axis=0, return_index=True)
    distances = distances[order][firsts]
    ones, others = pairs[distances <= np.sort(distances)[:wanted].max(initial=0)].T
    return ones, others


def _adjacent(y: Floats, variance: Floats, energy: Energy, repeated: tuple[int, ...]) -> tuple[Floats, int]:
    """Differences along all axes of a grid, which leaves little of an image, or along edges."""
    cut = energy.as_cut()
    if cut is not None and not isinstance(cut, StencilCut):
        edges = cut.edges()
        return _between(y, variance, edges.tails, edges.heads)
    moved = np.any(cut.offsets, 0) if cut is not None and cut.offsets else np.array(y.shape) > 1
    if cut is not None and cut.grid.capacity.size and (degrees := energy.reach().reshape(y.shape)).any():
        y = np.where(degrees > 0, y, np.nan)  # outside a mask
    axes = [axis for axis in np.flatnonzero(moved).tolist() if axis not in repeated]
    if not axes:
        return np.empty(0), 1
    first = one_copy(repeated, y.ndim)
    differences = reduce(lambda a, axis: np.diff(a, axis=axis), axes, y[first])
    return _scaled(differences, reduce(_neighbour_sums, axes, variance[first]), 2 ** len(axes))


def _differences(y: Floats, variance: Floats, energy: Energy, repeated: tuple[int, ...]) -> tuple[Floats, int]:
    """Of adjacent samples; or, if the gaps leave too few of those, of the closest ones."""
    sizes, count = _adjacent(y, variance, energy, repeated)
    has_sample, first = np.zeros(y.shape, np.bool_), one_copy(repeated, y.ndim)
    has_sample[first] = ~np.isnan(y[first])
    wanted = min(ENOUGH, math.ceil(np.count_nonzero(has_sample) / SAMPLES_PER_PAIR))
    if sizes.size >= wanted or has_sample[first].all():
        return sizes, count
    cut = energy.as_cut() or undirected_cut(GridCut(y.shape))
    return _between(y, variance, *_closest_pairs(cut, has_sample, wanted))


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
