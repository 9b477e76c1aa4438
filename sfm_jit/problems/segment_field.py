"""The labelling problem of an image under given colour models, and the turns that learn those."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..functions.cut import StencilCut
from ..functions.grid_cut import GridCut, likenesses
from ..functions.grid_layout import ends
from ..functions.modular import Modular
from ..kernels.labels.mixtures import Mixture
from ..kernels.runtime.types import Floats, Indices, Mask, Singles
from ..results import Labelling, Minimum
from ..solvers.labels.mixtures import costs_under, fitted
from .minimize import minimize
from .multilabel import multilabel
from .segment_inputs import FREE, OUTSIDE
from .tv_layout import box_around, cropped

Window = tuple[slice, ...]
TURNS = 4  # of fitting and cutting. GrabCut's labels have mostly settled by then
COARSE_SIZE = 20_000  # free pixels on which the mixtures are learnt. More hardly change them
SHORTEST_SIDE = 16  # pixels, below which an axis is not made coarser
SAMPLES = 4000  # colours to which a mixture is fitted


def as_function(cut: StencilCut) -> GridCut:
    return GridCut.__new__(GridCut)._define(cut.shape, [cut], "GridCut")


def _sampled(colours: Singles, chosen: Mask) -> Singles:
    """At most SAMPLES of the chosen. Their stride is no whole number, lest they follow a column."""
    places = np.flatnonzero(chosen)
    return colours.take(places[np.linspace(0, places.size - 1, min(places.size, SAMPLES)).astype(np.intp)], 1)


def contrast_cut(colours: Singles, domain: Mask, weight: float, connectivity: int, lengths: Floats) -> StencilCut:
    shape, is_whole = domain.shape, domain.all()
    planes = likenesses(colours.reshape(-1, *shape), None if is_whole else domain, connectivity, (False,) * len(shape))
    cut = StencilCut.of(shape, planes.items())
    for offset in cut.offsets:
        cut.weights(offset)[...] *= weight / math.hypot(*(offset * lengths))
    return cut if is_whole else cut.on_domain(domain)


def free_costs(colours: Singles, mixtures: Sequence[Mixture]) -> Singles:
    """By label and pixel, beyond the pixel's cheapest label."""
    rows = np.empty((len(mixtures), colours.shape[1]), np.float32)
    for mixture, row in zip(mixtures, rows, strict=True):
        costs_under(mixture, colours, row)
    rows -= rows.min(0)
    return rows


def window_of(fixed: Indices) -> Window:
    """The free pixels and their neighbours. Beyond them there is nothing to decide."""
    box = box_around(fixed == FREE, ())
    wider = (slice(side.start and side.start - 1, side.stop and side.stop + 1) for side in box)
    return tuple(slice(*side.indices(length)[:2]) for side, length in zip(wider, fixed.shape, strict=True))


class Field(NamedTuple):
    fixed: Indices  # each pixel's label, or FREE or OUTSIDE
    stencil: StencilCut
    window: Window
    inner_cut: GridCut  # the edges within the window

    @classmethod
    def of(cls, fixed: Indices, stencil: StencilCut) -> Field:
        window, inner = window_of(fixed), stencil
        if fixed[window].shape != fixed.shape:
            planes = [(offset, stencil.weights(offset)) for offset in stencil.offsets]
            inner = StencilCut.of(fixed[window].shape, cropped(planes, window))
        return cls(fixed, stencil, window, as_function(inner))

    def covers(self, fixed: Indices) -> bool:
        """Whether its window would do for these fixed labels."""
        sides = zip(self.window, window_of(fixed), strict=True)
        return all(old.start <= new.start and new.stop <= old.stop for old, new in sides)

    def costs(self, free: Singles) -> Singles:
        """By label and pixel. A fixed pixel has 0 for its own label, and inf for the others."""
        rows = np.where(self.fixed == FREE, free.reshape(-1, *self.fixed.shape), np.float32(0))
        is_seed = self.fixed >= 0
        for label, row in enumerate(rows):
            np.copyto(row, np.inf, where=is_seed & (self.fixed != label))
        return rows

    def outer_value(self, costs: Singles) -> float:
        """What `solve` leaves out: the borders beyond the window, and with two labels the costs of the first."""
        first = costs[0][self.window]
        total = float(np.sum(first, where=first < np.inf, dtype=np.float64)) if len(costs) == 2 else 0.0
        is_beyond = np.ones(self.fixed.shape, np.bool_)
        is_beyond[self.window] = False
        for offset in self.stencil.offsets if is_beyond.any() else ():
            tails, heads = ends(offset)
            is_counted = (self.fixed[tails] != self.fixed[heads]) & (is_beyond[tails] | is_beyond[heads])
            total += float(self.stencil.weights(offset)[is_counted].sum())
        return total

    def solve(self, costs: Singles, **options: Any) -> Minimum | Labelling:
        """Within the window."""
        inner = costs[(slice(None), *self.window)]
        if len(costs) == 2:
            return minimize(Modular(inner[1] - inner[0]) + self.inner_cut, **options)
        return multilabel(np.moveaxis(inner, 0, -1), self.inner_cut, **options)

    def labels(self, inner: Minimum | Labelling) -> Indices:
        """Of all pixels, counted from 0, or OUTSIDE."""
        labels = self.fixed.copy()
        within = labels[self.window]
        np.copyto(within, inner.mask if isinstance(inner, Minimum) else inner.labels, where=within == FREE)
        return labels


def _coarse(fixed: Indices) -> tuple[Any, Any]:
    """A stride for each axis, and the pixel that stands for each cell: a seed if it has one, so no stroke is lost."""
    shape = np.array(fixed.shape)
    long_axes = sum(side >= 2 * SHORTEST_SIDE for side in fixed.shape)
    factor = (np.count_nonzero(fixed == FREE) / COARSE_SIZE) ** (1 / max(long_axes, 1))
    strides = np.clip(math.ceil(factor), 1, np.maximum(shape // SHORTEST_SIDE, 1))
    corners = np.ix_(*(np.arange(0, side, stride) for side, stride in zip(shape, strides, strict=True)))
    chosen = np.ravel_multi_index(corners, fixed.shape)
    flat = fixed.reshape(-1)
    run_starts = np.flatnonzero((flat[1:] >= 0) & (flat[1:] != flat[:-1])) + 1  # of seeds. Corners meet the long runs
    places = np.unravel_index(run_starts, shape)
    cells = tuple(place // stride for place, stride in zip(places, strides, strict=True))
    chosen[cells] = run_starts
    return strides, chosen


def learn(
    colours: Singles, fixed: Indices, count: int, has_box: bool, weight: float, connectivity: int, lengths: Floats
) -> list[Mixture]:
    """Fit and cut in turns, on a coarse copy. With a box, the object starts as all that is free."""
    starts = ((fixed == label) | (has_box and label == 1 and fixed == FREE) for label in range(count))
    mixtures = [fitted(_sampled(colours, start)) for start in starts]
    strides, chosen = _coarse(fixed)
    colours, labels = colours.take(chosen.reshape(-1), 1), fixed.take(chosen)
    field = Field.of(labels, contrast_cut(colours, labels != OUTSIDE, weight, connectivity, lengths * strides))
    options: dict[str, Any] = {"method": "expansion"} if count > 2 else {}  # no gap is needed yet
    for _ in range(TURNS):
        options["warm_start"] = field.solve(field.costs(free_costs(colours, mixtures)), **options)
        before, labels = labels, field.labels(options["warm_start"])
        if np.array_equal(before, labels):
            break
        for label, mixture in enumerate(mixtures):
            if (labels == label).any():
                mixtures[label] = fitted(_sampled(colours, labels == label), mixture)
    return mixtures
