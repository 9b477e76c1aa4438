"""Total-variation denoising of arrays."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..checks import Shape
from ..functions.cut import Offset, StencilCut
from ..functions.energy import Energy
from ..functions.grid_cut import Weights, stencil
from ..kernels.runtime.threads import thread_limit
from ..kernels.runtime.types import Floats
from ..results import Proximal, Result
from ..solvers.tv.direct import scan_rows
from .driver import Controls
from .prox import solve_prox

Stencil = list[tuple[Offset, Any]]

GROUP = 2**19  # frames are solved together up to about this many samples, which bounds the workspace
_PLAIN = Controls()


@checks.ignoring_underflow
def denoise_tv(
    y: ArrayLike,
    weight: Weights,
    *,
    axis: int | tuple[int, ...] | None = None,
    channel_axis: int | None = None,
    connectivity: int = 1,
    sample_weight: ArrayLike | None = None,
    nan_policy: str = "raise",
    **options: Any,
) -> NDArray[np.floating[Any]]:
    """Solve min ½ Σ mᵢ (xᵢ - yᵢ)² + Σ weight |xᵢ - xⱼ| over neighbours i and j, exactly.

    This is the anisotropic model of Rudin, Osher and Fatemi (1992). `prox` of a `GridCut` solves the
    same problem, and returns the certificate too.

    Parameters
    ----------
    y : array
        Of any dimension and real type. Integers are not rescaled.
    weight : scalar, sequence or dict
        As in `GridCut`, for the grid of the axes in `axis`.
    axis : int or tuple of int
        The axes to smooth along; by default all but `channel_axis`. The others are a batch.
    channel_axis : int
        An axis of channels, each denoised by itself.
    connectivity : int
        As in `GridCut`: 2 gives 8 neighbours in 2-D.
    sample_weight : scalar, or array of y's shape with or without `channel_axis`
        The masses m, by default 1. A mass of 0, or a masked y, marks a sample to fill in. Where a whole
        connected part has no sample, x is NaN.
    nan_policy : {"raise", "omit"}
        With "omit", a NaN in y is a sample to fill in too.
    tol, max_iter, warm_start, callback, progress, n_threads
        Shared by all solvers; see docs/results.md. `warm_start` may also be an earlier x.

    Returns
    -------
    x : array of y's shape
        float32 if y is, otherwise float64.

    Examples
    --------
    >>> sfm.denoise_tv([0, 0, 3], 0.5)
    array([0.25, 0.25, 2.5 ])
    """
    controls = Controls.take_all(options, "denoise_tv") if options else _PLAIN
    if not isinstance(y, np.ndarray) and hasattr(y, "__dask_graph__") and y.__dask_graph__() is not None:
        raise TypeError(
            "y is a Dask array; use sfm_jit.interop.dask.denoise_tv, or pass y.compute() if it fits in memory"
        )
    y = checks.samples(y)
    axes = _smoothed_axes(y.ndim, axis, channel_axis)
    if sample_weight is not None and channel_axis is not None:
        sample_weight = _over_channels(checks.numeric(sample_weight, "sample_weight"), y.shape, channel_axis)
    data, mass = checks.observations(y, sample_weight, nan_policy)
    frame = tuple(data.shape[k] for k in axes)
    weights = stencil(frame, weight, connectivity, "weight")
    is_whole = controls.watches() or controls.warm_start is not None or not data.size  # the keywords see one problem
    x = (_solved if is_whole else _by_frames)(data, mass, axes, weights, controls)
    return np.asarray(x, np.float32 if y.dtype.char == "f" else np.float64, order="C")


def _smoothed_axes(ndim: int, axis: Any, channel_axis: Any) -> tuple[int, ...]:
    channel = None if channel_axis is None else checks.axis_of(channel_axis, ndim, "channel_axis")
    if axis is None:
        return tuple(k for k in range(ndim) if k != channel)
    axes = tuple(checks.axis_of(k, ndim, "axis") for k in (axis if np.iterable(axis) else (axis,)))
    if len({*axes, channel}) <= len(axes):
        raise ValueError(f"axis is {axis}; it must not repeat an axis, or include channel_axis")
    return axes


def _over_channels(mass: NDArray[Any], shape: Shape, channel_axis: int) -> NDArray[Any]:
    if mass.ndim != len(shape) - 1:
        return mass
    checks.has_shape(mass, tuple(np.delete(shape, channel_axis).tolist()), "sample_weight")
    return np.broadcast_to(np.expand_dims(mass, channel_axis), shape)


def _solved(y: Floats, mass: Floats, axes: tuple[int, ...], weights: Stencil, controls: Controls) -> Floats:
    """The prox of the cut that joins neighbours along `axes`."""
    placed = []
    batch = tuple(k for k in range(y.ndim) if k not in axes)
    for offset, weight in weights:
        move = dict(zip(axes, offset, strict=True))
        spread = np.expand_dims(weight.transpose(np.argsort(axes)), batch) if weight.ndim else weight
        placed.append((tuple(move.get(k, 0) for k in range(y.ndim)), spread))
    if controls.warm_start is not None and not isinstance(controls.warm_start, Result):
        x = checks.numeric(controls.warm_start, "warm_start")
        earlier = Proximal(
            x, 0, 0, x, np.empty(0, np.int32), converged=False, method="", n_iter=0, history=(), _state={}
        )
        controls = replace(controls, warm_start=earlier)
    energy = Energy(np.broadcast_to(0.0, y.size), (StencilCut.of(y.shape, placed),))
    return solve_prox(energy, y, mass, "auto", controls, {}, watched=controls.watches(), bare=not controls.callback).x


def _by_frames(y: Floats, mass: Floats, axes: tuple[int, ...], weights: Stencil, controls: Controls) -> Floats:
    """Move the batch's axes to the front, and solve its frames in groups."""
    order = tuple(k for k in range(y.ndim) if k not in axes) + axes
    if order != tuple(range(y.ndim)):
        y, mass = (np.ascontiguousarray(a.transpose(order)) if a.ndim == y.ndim else a for a in (y, mass))
        last = tuple(range(y.ndim - len(axes), y.ndim))
        return _by_frames(y, mass, last, weights, controls).transpose(np.argsort(order))
    frame = y.shape[y.ndim - len(axes) :]
    if mass.size == 1 < y.size and mass.item() == 1 and len(weights) == 1 and weights[0][0] == (1,):
        with thread_limit(controls.n_threads):
            x = scan_rows(y.reshape(-1, *frame), weights[0][1])
        if x is not None:
            return x.reshape(y.shape)
    frames, count = y.reshape(-1, *frame), max(1, GROUP // math.prod(frame))
    masses, last = mass.reshape(frames.shape if mass.size > 1 else 1), tuple(range(1, frames.ndim))
    parts = [
        _solved(frames[k : k + count], masses[k : k + count] if mass.size > 1 else masses, last, weights, controls)
        for k in range(0, len(frames), count)
    ]
    return (np.concatenate(parts) if len(parts) > 1 else parts[0]).reshape(y.shape)
