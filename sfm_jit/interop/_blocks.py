"""Dask arrays as tasks for their blocks, and back. Only the collection protocol is used, which every backend has."""

from __future__ import annotations

import bisect
import itertools
import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.core import flatten
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import NDArray

from ..checks import Shape
from ..kernels.runtime import tuning
from ._scheduler import Graph, Handle, Local, Worker

Index = tuple[int, ...]  # of a block
Box = tuple[slice, ...]
Sizes = tuple[Shape, ...]  # of the blocks, along each axis


def add_task(graph: Graph, label: str, function: Callable[..., Any], *args: Any) -> TaskRef:
    """Each of `args` is a handle, a reference to another task, or plain data."""
    key = f"{label}-{uuid.uuid4().hex}"
    graph[key] = Task(
        key, function, *(DataNode(None, arg) if isinstance(arg, tuple | list | dict) else arg for arg in args)
    )
    return TaskRef(key)


def boxes_of(sizes: Sizes) -> dict[Index, Box]:
    """The positions that each block holds."""
    slices = [list(itertools.starmap(slice, itertools.pairwise(_bounds(along)))) for along in sizes]
    return dict(zip(np.ndindex(*map(len, sizes)), itertools.product(*slices), strict=True))


def at_least(least: int, sizes: Shape) -> Shape:
    """The sizes of the blocks along one axis, with those that are too thin merged."""
    merged = [0]
    for size in sizes:
        if merged[-1] < least:
            merged[-1] += size
        else:
            merged.append(size)
    if len(merged) > 1 and merged[-1] < least:
        merged[-2:] = [sum(merged[-2:])]
    return tuple(merged)


def enlarged(array: Any, axes: Sequence[int], workers: list[Worker]) -> Sizes:
    """The blocks in which to solve, since small ones are mostly surface and scheduling.

    The shortest of their sides along `axes` doubles, while each thread has memory for one and several to solve.
    """
    sizes = tuple(at_least(1, along) for along in array.chunks or ((1,),))
    memory = min(worker.memory / worker.threads for worker in workers)
    largest = min(tuning.MERGED_CHUNK_SIZE, memory / tuning.MERGED_CHUNK_BYTES)
    fewest = tuning.CHUNKS_PER_THREAD * sum(worker.threads for worker in workers)
    while divided := [axis for axis in axes if len(sizes[axis]) > 1]:
        axis = min(divided, key=lambda axis: max(sizes[axis]))
        pairs = tuple(sum(sizes[axis][start : start + 2]) for start in range(0, len(sizes[axis]), 2))
        merged = (*sizes[:axis], pairs, *sizes[axis + 1 :])
        if math.prod(map(max, merged)) > largest or math.prod(map(len, merged)) < fewest:
            break
        sizes = merged
    return sizes


def _bounds(sizes: Shape) -> list[int]:
    return [0, *itertools.accumulate(sizes)]


def _copy_of(block: NDArray[Any], part: Box) -> NDArray[Any]:
    return block[part].copy()  # a view would keep the block alive


def _joined(counts: Shape, *parts: NDArray[Any]) -> NDArray[Any]:
    """`parts` are in C order, `counts` of them along each axis."""
    concatenate = np.ma.concatenate if any(map(np.ma.isMaskedArray, parts)) else np.concatenate
    for axis in reversed(range(len(counts))):
        if (count := counts[axis]) > 1:
            parts = tuple(concatenate(parts[start : start + count], axis) for start in range(0, len(parts), count))
    return parts[0]


@dataclass(frozen=True)
class Blocks:
    """An array with at least one axis, whose blocks are tasks of a graph or handles."""

    sizes: Sizes
    blocks: Mapping[Index, Handle]

    @classmethod
    def of(cls, array: Any, graph: Graph) -> Blocks:
        """Adds the array's tasks to `graph`."""
        (array,) = dask.optimize(array if array.ndim else array[None])
        graph.update(array.__dask_graph__())
        blocks = map(TaskRef, flatten(array.__dask_keys__()))
        return cls(array.chunks, dict(zip(np.ndindex(array.numblocks), blocks, strict=True)))

    def _spans(self, axis: int, wanted: slice) -> list[tuple[int, slice | None]]:
        """The blocks along an axis that hold what is wanted, each with its part, or None for all of it."""
        bounds = _bounds(self.sizes[axis])
        start, stop = max(wanted.start, 0), min(wanted.stop, bounds[-1])
        spans = []
        for block in range(bisect.bisect_right(bounds, start) - 1, bisect.bisect_left(bounds, stop)):
            low, high = bounds[block : block + 2]
            is_whole = start <= low and high <= stop
            spans.append((block, None if is_whole else slice(max(start - low, 0), stop - low)))
        return spans

    def region(self, box: Box, graph: Graph) -> Handle:
        """What the array has of a box, which must be something. Blocks are cut where they lie, so only parts move."""
        spans = [self._spans(axis, wanted) for axis, wanted in enumerate(box)]
        parts = []
        for corner in itertools.product(*spans):
            index, cuts = zip(*corner, strict=True)
            part = self.blocks[index]
            if any(cuts):
                part = add_task(graph, "part", _copy_of, part, tuple(cut or slice(None) for cut in cuts))
            parts.append(part)
        return parts[0] if len(parts) == 1 else add_task(graph, "join", _joined, tuple(map(len, spans)), *parts)

    def as_array(self, like: Any, dtype: Any, graph: Graph, scheduler: Local) -> Any:
        """Compute the blocks, which are tasks of `graph`, as a Dask array with the shape and chunks of `like`."""
        sizes = like.chunks or ((1,),)
        array = da.empty(tuple(map(sum, sizes)), chunks=sizes, dtype=dtype, name=f"answer-{uuid.uuid4().hex}")
        keys = list(flatten(array.__dask_keys__()))
        for key, box in zip(keys, boxes_of(sizes).values(), strict=True):
            shape = tuple(part.stop - part.start for part in box)
            block = self.region(box, graph) if all(shape) else add_task(graph, "none", np.empty, shape, dtype)
            task = graph.pop(block.key)
            graph[key] = Task(key, task.func, *task.args)  # no other box needs that task, so it is only renamed
        rebuild, args = array.__dask_postpersist__()
        array = rebuild(dict(zip(keys, scheduler.keep(graph, map(TaskRef, keys)), strict=True)), *args)
        return array if like.ndim else array[0]
