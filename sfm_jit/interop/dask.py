"""Total-variation denoising of arrays that are larger than memory."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..extras import optional
from ..problems.driver import Controls, drive
from ..results import ChunkedProximal
from ..solvers.protocol import Iterate
from ..states import COLD

__all__ = ["denoise_tv"]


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
    from ._rounds import Rounds

    controls, _ = Controls.split(
        {"tol": tol, "max_iter": checks.integer(max_iter, "max_iter", 1), "progress": progress}
    )
    omit, y = checks.omits_nan(nan_policy), _chunked(da, array)
    weights, dtype = _by_axis(weight, y.shape), np.float32 if y.dtype.char == "f" else np.float64
    if not y.size:
        shared: dict[str, Any] = dict(converged=True, method="primal_dual", n_iter=0, history=(), _state=COLD)
        return ChunkedProximal(y.astype(dtype), 0.0, 0.0, **shared)
    checked = y.map_blocks(_checked, omit, dtype=y.dtype, meta=np.empty((0,) * y.ndim, y.dtype))
    rounds = Rounds(checked.reshape(y.shape or 1), weights or (0.0,))

    def wrap(step: Iterate, **shared: Any) -> ChunkedProximal:
        return ChunkedProximal(rounds.answer(dtype).reshape(y.shape).rechunk(y.chunks), gap=step.gap, **shared)

    with rounds.scheduler.waiting():
        return drive(rounds.iterates(), wrap, "primal_dual", controls)


def _chunked(da: Any, array: Any) -> Any:
    if hasattr(array, "__dask_graph__"):
        y = array if isinstance(array, da.Array) else da.asarray(array)
    elif hasattr(array, "chunks"):
        y = da.from_array(array, array.chunks or "auto", name=False)
    else:
        y = da.from_array(array if np.ma.isMaskedArray(array) else checks.numeric(array, "array"), name=False)
    if y.dtype.kind not in "biuf":
        raise TypeError(f"array must hold real numbers, not dtype {y.dtype}")
    if math.isnan(y.size):
        raise ValueError(f"array has shape {y.shape}; call its compute_chunk_sizes() first")
    checks.within_limit(math.prod(y.chunksize), "the size of a chunk of array")
    return y


def _by_axis(weight: Any, shape: checks.Shape) -> tuple[float, ...]:
    """0 along an axis without edges."""
    if hasattr(weight, "__dask_graph__") and np.ndim(weight) > 1:
        raise ValueError(f"weight has shape {weight.shape}; it must be a scalar, or one scalar for each axis")
    weights = checks.one_or_each(weight, len(shape), "weight")
    return tuple(np.where(np.array(shape) > 1, weights, 0.0).tolist())


def _checked(block: Any, omit: bool, block_id: tuple[int, ...] = ()) -> NDArray[Any]:
    """The block as a plain array, with NaN for each missing sample."""
    name = f"array.blocks[{', '.join(map(str, block_id))}]"
    values = checks.numeric(np.ma.getdata(block), name)
    missing = np.ma.getmaskarray(block) | (omit and np.isnan(values))
    samples = np.where(missing, values.dtype.type(0), values) if missing.any() else values
    try:
        checks.check_range(samples, name)
    except ValueError as error:
        if np.isnan(samples).any():
            raise ValueError(f'{error}, unless nan_policy="omit" marks it as a missing sample') from None
        raise
    return np.where(missing, np.nan, values) if missing.any() else values
