"""Total-variation denoising of arrays."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..functions.grid_cut import Stencil, Weights, stencil, wraps_of
from ..kernels.runtime.threads import thread_limit
from ..results import Proximal, Result
from ..solvers.tv.signals import scan_signal
from ..states import COLD
from . import tv_models
from .driver import Controls
from .keywords import SolverOptions
from .tv_layout import Job, box_around, cropped, observed, smoothed_axes, solve_frames, spread_over


def denoise_tv(
    y: ArrayLike,
    weight: Weights,
    *,
    axis: int | tuple[int, ...] | None = None,
    channel_axis: int | None = None,
    connectivity: int = 1,
    sample_weight: ArrayLike | None = None,
    nan_policy: str = "raise",
    mask: ArrayLike | None = None,
    periodic: Any = False,
    loss: str = "squared",
    l1: ArrayLike | None = None,
    bounds: Any = None,
    isotropic: bool = False,
    joint_channels: bool = False,
    **options: Unpack[SolverOptions],
) -> NDArray[Any]:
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
    mask : boolean array, shaped as `sample_weight` may be, or as one frame
        True marks the domain. Edges with an end outside are dropped, and the outside is returned unchanged.
    periodic : bool, or one for each smoothed axis
        As in `GridCut`.
    loss : {"squared", "absolute"}
        "absolute" is Σ mᵢ |xᵢ - yᵢ|, for impulse noise (Darbon and Sigelle 2006). Of tied answers it gives the lowest.
    l1 : scalar, or array shaped as `mask` may be
        Adds Σ l1ᵢ |xᵢ|: the fused lasso.
    bounds : (low, high)
        Two numbers that bound all of x. None leaves a side open.
    isotropic : bool
        Penalise the Euclidean norm of each position's forward differences, each times its axis's weight. With
        several axes or joint channels this is not exact, but stops at a certified `tol`, by default 1e-4.
    joint_channels : bool
        With `isotropic`, the norm runs over `channel_axis` too. It always runs over the two parts of a complex y.
    tol, max_iter, warm_start, callback, progress, n_threads
        Shared by all solvers; see docs/results.md. `warm_start` may also be an earlier x.

    Returns
    -------
    x : array of y's shape
        In single precision if y is, otherwise in double.

    Examples
    --------
    >>> sfm.denoise_tv([0, 0, 3], 0.5)
    array([0.25, 0.25, 2.5 ])
    """
    is_plain = axis is channel_axis is sample_weight is mask is l1 is bounds is None and not options
    is_plain = is_plain and periodic is isotropic is joint_channels is False and type(connectivity) is int
    if (
        is_plain
        and (connectivity, nan_policy, loss) == (1, "raise", "squared")
        and (x := scan_signal(y, weight)) is not None
    ):
        return x  # people call this in loops, where the checks below would cost more than the solve
    controls = Controls.of(options, "denoise_tv")
    with np.errstate(under="ignore"), thread_limit(controls.n_threads):
        given = _as_array(y, checks.flag(isotropic, "isotropic"))
        axes, parts = smoothed_axes(given.ndim, axis, channel_axis), given.dtype.kind == "c"
        weights = stencil(tuple(given.shape[k] for k in axes), weight, connectivity, "weight", periodic)
        spread = partial(spread_over, shape=given.shape, axes=axes, channel_axis=channel_axis, parts=parts)
        masses, sparsity, domain = spread(sample_weight, "sample_weight"), spread(l1, "l1"), spread(mask, "mask")
        joint = _joint_axes(given.ndim, channel_axis, joint_channels, isotropic, parts)
        model, controls = _model(loss, isotropic, joint, weights, controls)
        data, controls = checks.real_parts(given), _with_start(controls, parts)
        if parts and (l1 is not None or bounds is not None):
            raise ValueError("l1 and bounds need a real y")
        is_whole = bool(
            joint or controls.callback or controls.warm_start is not None or (controls.watches() and not isotropic)
        )
        box: tuple[Any, ...] = (...,)
        if domain is not None:
            domain = checks.flat_mask(np.broadcast_to(domain, data.shape), data.shape).reshape(data.shape)
            if joint and (domain.any(joint) != domain.all(joint)).any():
                raise ValueError("mask must be the same in all channels that are joint")
            fixed = (
                range(data.ndim)
                if is_whole
                else [k for k, wraps in zip(axes, wraps_of(periodic, len(axes)), strict=True) if wraps]
            )
            box = box_around(domain, fixed) or box
            weights = cropped(weights, [box[k] for k in axes])
        masses, sparsity, within = (a if a is None or not a.ndim else a[box] for a in (masses, sparsity, domain))
        arrays = observed(data[box], masses, sparsity, within, nan_policy)
        x = solve_frames(arrays, Job(axes, weights, checks.bounds_pair(bounds), model, controls, is_whole))
        kind = np.float32 if given.dtype.char in "fF" else np.float64
        if domain is not None:
            x, inside = np.array(np.ma.getdata(data), kind, order="C"), x
            np.copyto(x[box], inside, where=domain[box], casting="same_kind")
        x = np.asarray(x, kind, order="C")
        return x.view(np.result_type(kind, np.complex64))[..., 0] if parts else x


def _as_array(y: Any, isotropic: bool) -> NDArray[Any]:
    if not isinstance(y, np.ndarray) and hasattr(y, "__dask_graph__") and y.__dask_graph__() is not None:
        raise TypeError(
            "y is a Dask array; use sfm_jit.interop.dask.denoise_tv, or pass y.compute() if it fits in memory"
        )
    if not checks.is_complex(y):
        return checks.samples(y)
    if not isotropic:
        raise TypeError("y must hold real numbers, not complex ones, unless isotropic=True")
    return np.asanyarray(y)


def _with_start(controls: Controls, parts: bool) -> Controls:
    """An earlier x becomes an earlier result."""
    if controls.warm_start is None or isinstance(controls.warm_start, Result):
        return controls
    x = (
        checks.real_parts(np.asarray(controls.warm_start) + 0j)
        if parts
        else checks.numeric(controls.warm_start, "warm_start")
    )
    earlier = Proximal(x, 0, 0, x, np.empty(0, np.int32), converged=False, method="", n_iter=0, history=(), _state=COLD)
    return replace(controls, warm_start=earlier)


def _joint_axes(ndim: int, channel_axis: Any, joint_channels: Any, isotropic: bool, parts: bool) -> tuple[int, ...]:
    if not checks.flag(joint_channels, "joint_channels"):
        return (ndim,) * parts
    if not isotropic or (channel_axis is None and not parts):
        raise ValueError("joint_channels=True needs isotropic=True, and a channel_axis or a complex y")
    return (() if channel_axis is None else (channel_axis % ndim,)) + (ndim,) * parts


def _model(
    loss: Any, isotropic: bool, joint: tuple[int, ...], weights: Stencil, controls: Controls
) -> tuple[tv_models.Model, Controls]:
    if checks.choice(loss, ("squared", "absolute"), "loss") == "absolute":
        if isotropic:
            raise ValueError("loss='absolute' does not combine with isotropic=True")
        return tv_models.absolute, controls
    if not isotropic:
        return tv_models.squared, controls
    if any(
        weight.ndim or weight == np.inf or sum(map(abs, offset)) != 1 or min(offset) < 0 for offset, weight in weights
    ):
        raise ValueError(
            "isotropic=True needs one finite weight, or one for each axis, "
            "and does not combine with connectivity or periodic"
        )
    smoothed = [offset for offset, weight in weights if weight > 0]
    if not joint and len(smoothed) <= 1:  # the norm of one difference is its size
        return tv_models.squared, controls
    tol = tv_models.ISOTROPIC_TOL if controls.tol is None else controls.tol
    return partial(tv_models.isotropic, joint), replace(controls, tol=tol)
