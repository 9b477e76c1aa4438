"""Minimum cuts and total-variation denoising of arrays that are larger than memory."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..extras import optional
from ..functions.grid_layout import edge_shape
from ..problems.driver import Controls, drive
from ..results import ChunkedMinimum, ChunkedProximal
from ..solvers.protocol import Iterate
from ..states import COLD

__all__ = ["denoise_tv", "min_cut"]


def min_cut(costs: Any, weight: Any, *, progress: bool = False) -> ChunkedMinimum:
    """Solve min Σ costs[i] over i in S, plus the weight of the grid's edges that leave S, without seams.

    It is ``minimize(Modular(costs) + GridCut(costs.shape, weight))`` for a chunked array, on Dask's current
    scheduler. Each chunk decides the voxels whose side does not depend on its surroundings, and neighbours then
    solve what is left together. Needs the extra ``dask``; see docs/dask.md.

    Parameters
    ----------
    costs : Dask or Zarr array
        Of any dimension, real type and chunks. -inf and +inf are seeds. It is read once.
    weight : scalar, or one entry for each axis
        An entry is a scalar, or an array shaped like ``np.diff`` with any chunks. inf cannot be cut.
    progress : bool
        Show a tqdm bar over the rounds.

    Returns
    -------
    result
        `mask`, the smallest minimiser as a computed Dask array in the chunks of `costs`, its `value`, and the `gap`.

    Raises
    ------
    MemoryError
        If more voxels must be decided together than a worker holds. It says how much they need.

    Examples
    --------
    >>> import dask.array as da
    >>> best = sfm.interop.dask.min_cut(da.from_array([-3, 0.5, -1, 2], chunks=2), 1)
    >>> best.mask.compute(), best.value, best.gap
    (array([ True,  True,  True, False]), -2.5, 0.0)
    """
    da = optional("dask.array", "dask", "sfm_jit.interop.dask")
    from ._cut_rounds import CutRounds

    controls, _ = Controls.split({"progress": progress})
    costs = _chunked(da, costs, "costs")
    weights = _edge_weights(da, weight, costs.shape)
    if not costs.size:
        return ChunkedMinimum(costs.astype(np.bool_), 0.0, 0.0, **_solved_at_once("max_flow"))
    rounds = CutRounds(costs, weights or (0.0,))

    def wrap(step: Iterate, **shared: Any) -> ChunkedMinimum:
        return ChunkedMinimum(rounds.mask, gap=step.gap, **shared)

    with rounds.scheduler.waiting():
        return drive(rounds.scheduler.restarting(rounds.iterates, "min_cut", "costs"), wrap, "max_flow", controls)


def denoise_tv(
    array: Any,
    weight: ArrayLike,
    *,
    nan_policy: str = "raise",
    tol: float = 1e-6,
    max_iter: int = 1000,
    progress: bool = False,
) -> ChunkedProximal:
    """Solve min ½ Σ (xᵢ - yᵢ)² + Σ weight |xᵢ - xⱼ| over the whole of a chunked array y, without seams.

    It takes primal-dual steps on the flows of all edges (the dual of Jegelka, Bach and Sra 2013, section 3),
    on Dask's current scheduler, and returns when they are done. Needs the extra ``dask``. docs/dask.md
    says how to choose the chunks.

    Parameters
    ----------
    array : Dask or Zarr array
        y, of any dimension, real type and chunks. It is read once.
    weight : scalar, or one scalar for each axis
        Finite and non-negative. An axis of weight 0 is a batch, or holds channels.
    nan_policy : {"raise", "omit"}
        With "omit", NaN marks a missing sample, as a masked entry always does. It has no term in the first sum,
        and is filled in. x is NaN in a slice of the batch axes that has no sample.
    tol : float
        Stop once `gap` ≤ `tol` · `value`, where jumps far beyond the weights, as at a fill value, do not count.
    max_iter : int
        The most rounds. In each, neighbouring chunks exchange halos once.
    progress : bool
        Show a tqdm bar over the rounds.

    Returns
    -------
    result
        `x`, a computed Dask array with y's shape and chunks (float32 if y is, otherwise float64), its
        `value`, and the duality `gap` of the whole problem: Σ (xᵢ - x*ᵢ)² ≤ 2 `gap` over the samples.

    Examples
    --------
    >>> import dask.array as da
    >>> result = sfm.interop.dask.denoise_tv(da.from_array([0.0, 0.0, 3.0], chunks=2), 0.5)
    >>> result.x.compute().round(4), result.converged
    (array([0.25, 0.25, 2.5 ]), True)
    """
    da = optional("dask.array", "dask", "sfm_jit.interop.dask")
    from ._tv_rounds import TvRounds

    controls, _ = Controls.split(
        {"tol": tol, "max_iter": checks.integer(max_iter, "max_iter", 1), "progress": progress}
    )
    y = _chunked(da, array, "array")
    weights = _by_axis(weight, y.shape)
    omit = checks.omits_nan(nan_policy)
    dtype = np.float32 if y.dtype.char == "f" else np.float64
    if not y.size:
        return ChunkedProximal(y.astype(dtype), 0.0, 0.0, **_solved_at_once("primal_dual"))
    rounds = TvRounds(y, weights or (0.0,), omit)

    def wrap(step: Iterate, **shared: Any) -> ChunkedProximal:
        return ChunkedProximal(rounds.answer(dtype), gap=step.gap, **shared)

    with rounds.scheduler.waiting():
        return drive(rounds.scheduler.restarting(rounds.iterates, "denoise_tv", "array"), wrap, "primal_dual", controls)


def _solved_at_once(method: str) -> dict[str, Any]:
    """The shared fields of the result for an empty array."""
    return dict(converged=True, method=method, n_iter=0, history=(), _state=COLD)


def _chunked(da: Any, given: Any, name: str) -> Any:
    if hasattr(given, "__dask_graph__"):
        array = given if isinstance(given, da.Array) else da.asarray(given)
    elif hasattr(given, "chunks"):
        array = da.from_array(given, given.chunks or "auto", name=False)
    else:
        array = da.from_array(given if np.ma.isMaskedArray(given) else checks.numeric(given, name), name=False)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not dtype {array.dtype}")
    if math.isnan(array.size):
        raise ValueError(f"{name} has shape {array.shape}; call its compute_chunk_sizes() first")
    checks.within_limit(math.prod(map(max, array.chunks)), f"the size of a chunk of {name}")
    return array


def _by_axis(weight: Any, shape: checks.Shape) -> tuple[float, ...]:
    """0 along an axis without edges."""
    if hasattr(weight, "__dask_graph__") and np.ndim(weight) > 1:
        raise ValueError(f"weight has shape {weight.shape}; it must be a scalar, or one scalar for each axis")
    weights = checks.one_or_each(weight, len(shape), "weight")
    return tuple(np.where(np.array(shape) > 1, weights, 0.0).tolist())


def _edge_weights(da: Any, weight: Any, shape: checks.Shape) -> tuple[Any, ...]:
    """For each axis a float, or a Dask array that is not empty. A chain's array may come bare, as in `GridCut`."""
    wanted = f"a scalar, or a scalar or an array for each of {len(shape)} axes"
    if isinstance(weight, Mapping):
        raise TypeError(f"weight must be {wanted}, not a dict")
    if not isinstance(weight, list | tuple) and not getattr(weight, "ndim", 0):
        return (float(checks.floats(weight, "weight", infinite=True, negative=False)),) * len(shape)
    count = len(weight) if isinstance(weight, list | tuple) else weight.shape[0]
    if count != len(shape) and len(shape) != 1:
        raise ValueError(f"weight has {count} entries; it must be {wanted}")
    entries = [weight[axis] for axis in range(count)] if count == len(shape) else [weight]
    return tuple(_along(da, entry, axis, shape) for axis, entry in enumerate(entries))


def _along(da: Any, weight: Any, axis: int, shape: checks.Shape) -> Any:
    name = f"weight[{axis}]"
    array = _chunked(da, weight, name)
    if not array.ndim:
        return float(checks.floats(weight, name, infinite=True, negative=False))
    wanted = edge_shape(shape, tuple(int(other == axis) for other in range(len(shape))))
    if array.shape != wanted:
        raise ValueError(f"{name} has shape {array.shape}; edges along axis {axis} of a {shape} grid need {wanted}")
    return array if array.size else 0.0
