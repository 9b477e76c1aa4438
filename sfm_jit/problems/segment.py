"""Segmentation from a box or from strokes."""

import zlib
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..results import Labelling, Minimum, Result, Segmentation
from ..states import ColourCosts, State
from .driver import Controls, solving
from .keywords import SolverOptions
from .segment_field import Field, as_function, contrast_cut, free_costs, learn
from .segment_inputs import OUTSIDE, channels_first, colours_of, fixed_labels, lengths_of


@solving
def segment(
    image: ArrayLike,
    seeds: ArrayLike | None = None,
    *,
    box: tuple[slice, ...] | ArrayLike | None = None,
    weight: float = 50,
    channel_axis: int | None = None,
    connectivity: int | None = None,
    spacing: ArrayLike | None = None,
    **options: Unpack[SolverOptions],
) -> Segmentation:
    """Minimise Σ -log p(colour | label) + `weight` · the contrast-weighted length of the labels' borders.

    It fits a Gaussian mixture to each label's colours and cuts, in turns (Boykov and Jolly 2001; Rother, Kolmogorov
    and Blake 2004). The turns run on a coarse copy, and the last cut on the image itself. The answer is the same on
    every run, and does not depend on the image's scale.

    Parameters
    ----------
    image : array
        Of any dimension, real type and number of channels.
    seeds : integer array of the grid's shape
        0 is unknown, a positive number a fixed label, and a negative one outside the domain.
    box : tuple of slices, or boolean array
        Outside it is label 1, and the object, label 2, lies within. Seeds of 1 and 2 may correct it, and win.
    weight : float
        Times `GridCut.from_image`.
    channel_axis : int
        The axis of colours, if there is one.
    connectivity : int
        As in `GridCut`. By default 2 in 2-D, and otherwise 1.
    spacing : one number for each axis
        A voxel's size. An edge's weight is divided by its length, in units of the least of these.
    warm_start : result
        An earlier one on this image, with the same labels. Its mixtures are kept, so after one more stroke the answer
        comes much sooner. Any other result is of no use, and is passed over.
    tol, max_iter, callback, progress, n_threads
        For the last cut; see docs/results.md.

    Returns
    -------
    result
        `labels`, the `mask` of the highest, and the last problem solved: `costs` and `cut`, with `value` and `gap`.

    Examples
    --------
    >>> image = np.pad(np.ones((2, 2)), 2)
    >>> sfm.segment(image, box=np.s_[1:5, 1:5], weight=1).labels[2]
    array([1, 1, 2, 2, 1, 1], dtype=int32)
    """
    controls, channels = Controls.of(options, "segment"), channels_first(image, channel_axis)
    shape = channels.shape[1:]
    numbers, fixed = fixed_labels(seeds, box, shape)
    weight, lengths = checks.non_negative(weight, "weight"), lengths_of(spacing, len(shape))
    connectivity = (2 if len(shape) == 2 else 1) if connectivity is None else connectivity
    connectivity = checks.integer(connectivity, "connectivity", 1, len(shape))
    domain = fixed != OUTSIDE
    pixels = np.moveaxis(channels, 0, -1) if channel_axis else channels  # as they usually lie in memory
    checksums = [zlib.crc32(np.ascontiguousarray(array).data) for array in (pixels, domain)]
    identity = pixels.shape, pixels.dtype, *checksums, numbers.tolist(), weight, connectivity, *lengths
    earlier, start = _earlier(controls.warm_start, identity), None
    if earlier is None:
        colours = colours_of(channels, None if domain.all() else domain)
        free = free_costs(colours, learn(colours, fixed, numbers.size, box is not None, weight, connectivity, lengths))
        field = Field.of(fixed, contrast_cut(colours, domain, weight, connectivity, lengths))
        del colours  # to lower the peak of memory
    elif earlier.field.covers(fixed):
        free, field, start = earlier.free_costs, earlier.field._replace(fixed=fixed), earlier.inner
    else:
        free, field = earlier.free_costs, Field.of(fixed, earlier.field.stencil)
    costs = field.costs(free)
    offset = field.outer_value(costs)

    def wrap(inner: Minimum | Labelling) -> Segmentation:
        labels = field.labels(inner)
        return Segmentation(
            labels=np.r_[numbers, 0, 0].astype(np.int32)[labels],  # OUTSIDE counts from the end
            mask=labels == numbers.size - 1,
            value=inner.value + offset,
            gap=inner.gap,
            costs=np.moveaxis(costs.astype(np.float64), 0, -1),
            cut=as_function(field.stencil),
            converged=inner.converged,
            method=inner.method,
            n_iter=inner.n_iter,
            history=tuple(row._replace(value=row.value + offset) for row in inner.history),
            _state=State(colours=ColourCosts(identity, free, field, inner)),
        )

    watcher = controls.callback
    callback = None if watcher is None else lambda inner: watcher(wrap(inner))
    shared = dict(tol=controls.tol, max_iter=controls.max_iter, progress=controls.progress)
    return wrap(field.solve(costs, warm_start=start, callback=callback, **shared))


def _earlier(warm_start: Any, identity: Any) -> ColourCosts | None:
    if warm_start is None:
        return None
    if not isinstance(warm_start, Result):
        raise TypeError(f"warm_start must be an earlier result, not {type(warm_start).__name__}")
    known = warm_start._state.colours
    return known if known is not None and known.identity == identity else None
