"""From the axes, batches and domain of `denoise_tv` to flat problems."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Shape
from ..functions.cut import Cut, Offset, StencilCut, gathered
from ..functions.energy import Energy
from ..functions.grid_cut import Stencil
from ..kernels.runtime import tuning
from ..kernels.runtime.types import Floats, Mask
from ..solvers.tv.shrinkage import Shrinkage
from ..solvers.tv.signals import scan_rows
from .driver import Controls
from .prox import Denoising
from .tv_models import Model, squared


class Arrays(NamedTuple):
    """Each has y's shape, or one entry for all."""

    y: Floats
    mass: Floats
    l1: Floats
    domain: Mask

    def mapped(self, change: Callable[[Any], Any]) -> Arrays:
        return Arrays(change(self.y), *(change(a) if a.size > 1 else a for a in self[1:]))


class Job(NamedTuple):
    axes: tuple[int, ...]
    weights: Stencil  # on those axes
    bounds: tuple[float, float]
    model: Model
    controls: Controls
    is_whole: bool  # whether all must be solved as one problem, on y's own grid


def smoothed_axes(ndim: int, axis: Any, channel_axis: Any) -> tuple[int, ...]:
    channel = None if channel_axis is None else checks.axis_of(channel_axis, ndim, "channel_axis")
    if axis is None:
        return tuple(k for k in range(ndim) if k != channel)
    axes = tuple(checks.axis_of(k, ndim, "axis") for k in (axis if np.iterable(axis) else (axis,)))
    if len({*axes, channel}) <= len(axes):
        raise ValueError(f"axis is {axis}; it must not repeat an axis, or include channel_axis")
    return axes


def spread_over(value: Any, name: str, shape: Shape, axes: tuple[int, ...], channel_axis: Any, parts: bool) -> Any:
    """A scalar, or an array that has y's shape, and its axis of `parts`."""
    if value is None or not (array := checks.numeric(value, name)).ndim:
        return None if value is None else array
    if channel_axis is not None and array.ndim == len(shape) - 1:
        checks.has_shape(array, tuple(np.delete(shape, channel_axis).tolist()), name)
        array = np.expand_dims(array, channel_axis)
    elif array.ndim == len(axes) < len(shape):
        checks.has_shape(array, tuple(shape[k] for k in axes), name)
        array = np.expand_dims(array.transpose(np.argsort(axes)), [k for k in range(len(shape)) if k not in axes])
    else:
        checks.has_shape(array, shape, name)
    return np.broadcast_to(array[..., None], (*shape, 2)) if parts else np.broadcast_to(array, shape)


def observed(y: Any, sample_weight: Any, l1: Any, domain: Any, nan_policy: Any) -> Arrays:
    """Outside the domain, y may hold anything. There it becomes a sample of 0."""
    if domain is not None:
        y = np.ma.where(domain, y, 0) if isinstance(y, np.ma.MaskedArray) else np.where(domain, y, 0)
        sample_weight = sample_weight if sample_weight is None else np.where(domain, sample_weight, 1)
    data, mass = checks.observations(y, sample_weight, nan_policy)
    sparsity = checks.l1_weights(l1, data.shape)
    return Arrays(
        data,
        mass,
        sparsity.reshape(data.shape if sparsity.size > 1 else 1),
        np.ones(1, np.bool_) if domain is None else domain,
    )


def box_around(domain: Mask, fixed: Iterable[int]) -> tuple[slice, ...]:
    """The least that holds the domain, and all of the `fixed` axes."""
    used = [
        np.flatnonzero(domain.any(tuple(k for k in range(domain.ndim) if k != axis))) for axis in range(domain.ndim)
    ]
    return tuple(
        slice(None) if axis in fixed or not places.size else slice(places[0], places[-1] + 1)
        for axis, places in enumerate(used)
    )


def cropped(weights: Stencil, box: Sequence[slice]) -> Stencil:
    def edges(offset: Offset) -> tuple[slice, ...]:
        return tuple(
            s if s.stop is None else slice(s.start, max(s.stop - abs(k), 0)) for s, k in zip(box, offset, strict=True)
        )

    return [(offset, weight[edges(offset)] if weight.ndim else weight) for offset, weight in weights]


def _cut_of(arrays: Arrays, job: Job) -> StencilCut:
    """It joins neighbours along the job's axes, within the domain."""
    shape = arrays.y.shape
    batch = tuple(k for k in range(len(shape)) if k not in job.axes)
    placed = []
    for offset, weight in job.weights:
        move = dict(zip(job.axes, offset, strict=True))
        spread = np.expand_dims(weight.transpose(np.argsort(job.axes)), batch) if weight.ndim else weight
        placed.append((tuple(move.get(k, 0) for k in range(len(shape))), spread))
    grid = StencilCut.of(shape, placed)
    return grid if arrays.domain.all() else grid.on_domain(np.broadcast_to(arrays.domain, shape))


def _solved_on(cut: Cut, arrays: Arrays, job: Job) -> Floats:
    energy = Energy(np.broadcast_to(0.0, arrays.y.size), (cut,))
    shrinkage = Shrinkage(arrays.l1.reshape(-1), job.bounds)
    return job.model(Denoising.of(energy, arrays.y, arrays.mass, job.controls, shrinkage))


def _solved(arrays: Arrays, job: Job) -> Floats:
    cut = _cut_of(arrays, job)
    is_sparse = 0 < np.count_nonzero(arrays.domain) < tuning.SPARSE_DOMAIN_SHARE * arrays.domain.size
    if job.model is not squared or job.is_whole or not is_sparse:
        return _solved_on(cut, arrays, job)
    nodes = np.flatnonzero(arrays.domain).astype(np.int32)
    x = np.zeros(arrays.y.shape)
    x.put(nodes, _solved_on(gathered(cut, nodes), arrays.mapped(lambda a: a.take(nodes)), job))
    return x


def _are_plain_chains(arrays: Arrays, job: Job) -> bool:
    is_plain = job.model is squared and job.bounds == (-np.inf, np.inf) and not arrays.l1.any() and arrays.domain.all()
    has_unit_masses = arrays.mass.size == 1 < arrays.y.size and arrays.mass.item() == 1
    return bool(is_plain and has_unit_masses and len(job.weights) == 1 and job.weights[0][0] == (1,))


def solve_frames(arrays: Arrays, job: Job) -> Floats:
    """Move the batch's axes to the front, and solve its frames in groups."""
    y, count = arrays.y, len(job.axes)
    if job.is_whole or y.size <= 1:
        return _solved(arrays, job)
    order = tuple(k for k in range(y.ndim) if k not in job.axes) + job.axes
    if order != tuple(range(y.ndim)):
        moved = arrays.mapped(lambda a: np.ascontiguousarray(a.transpose(order)))
        return solve_frames(moved, job._replace(axes=tuple(range(y.ndim - count, y.ndim)))).transpose(np.argsort(order))
    frame = y.shape[y.ndim - count :]
    frames, step = arrays.mapped(lambda a: a.reshape(-1, *frame)), max(1, tuning.FRAME_GROUP_SIZE // math.prod(frame))
    if _are_plain_chains(arrays, job) and (x := scan_rows(frames.y, job.weights[0][1])) is not None:
        return x.reshape(y.shape)
    job = job._replace(axes=tuple(range(1, count + 1)))
    parts = [
        _solved(frames.mapped(operator.itemgetter(slice(k, k + step))), job) for k in range(0, len(frames.y), step)
    ]
    return (np.concatenate(parts) if len(parts) > 1 else parts[0]).reshape(y.shape)
