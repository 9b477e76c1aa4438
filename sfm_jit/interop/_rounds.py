"""The rounds of chunked TV as Dask graphs, one small graph for each."""

import itertools
import math
import operator
import uuid
from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap
from dask.task_spec import DataNode, Task, TaskRef

from ..solvers.protocol import Iterate
from ..solvers.tv.chunks import Chunk, Index, Levels, Round, Sums, Way, halo_depth, rim, survey, ways_out
from ._scheduler import Cluster, Handle, scheduler_for

HISTORY = 8  # rounds that a cluster's scheduler remembers; forgetting them reads every chunk twice
STARTS = 3  # a run begins again when it loses chunks with a worker


def _sums(chunk: Chunk) -> Sums:
    return chunk.sums


def _total(*sums: Sums) -> Sums:
    return Sums(*(math.fsum(column) for column in zip(*sums, strict=True)))


def _sampled(y: Any, axes: tuple[int, ...]) -> Any:
    """For each slice of the batch axes, which have no halo, whether this chunk has a sample of it."""
    return ~np.isnan(y).all(axes, keepdims=True)


def _any(*masks: Any) -> Any:
    return reduce(operator.or_, masks)


def _answer(chunk: Chunk, sampled: Any, levels: Levels, dtype: Any) -> Any:
    return np.where(sampled, levels.unpack(chunk.state[0]), np.nan).astype(dtype, copy=False)


def _name(label: str) -> str:
    return f"tv-{label}-{uuid.uuid4().hex}"


class Rounds:
    """Holds the only handles to the chunks, so that Dask frees each as soon as the next round has used it."""

    def __init__(self, y: Any, weights: tuple[float, ...]) -> None:
        self.weights, self.scheduler, depth = weights, scheduler_for(y), halo_depth(y.chunks, weights)
        least = (min(depth, side) if weight else 1 for side, weight in zip(y.shape, weights, strict=True))
        y = y.rechunk(tuple(map(ensure_minimum_chunksize, least, y.chunks)))
        self.depths = tuple(depth * (w > 0 and count > 1) for w, count in zip(weights, y.numblocks, strict=True))
        self.sizes, self.steps = y.chunks, depth - 1  # the last layer of the halo serves the gap
        self.ways = {index: list(ways_out(index, y.numblocks, self.depths)) for index in np.ndindex(y.numblocks)}
        self.padded = overlap(y, dict(enumerate(self.depths)), "none")
        self.levels = Levels()
        self.y: list[Handle] = []
        self.chunks: dict[Index, Handle] = {}
        self.rims: dict[tuple[Index, Way], Handle] = {}  # by the chunk that receives it, and the way to its sender

    def _steps(self, count: int) -> dict[Any, Task]:
        name, this = _name("steps"), Round(self.weights, self.depths, count * self.steps, self.steps, self.levels)
        graph = {}
        for (index, ways), y in zip(self.ways.items(), self.y, strict=True):
            earlier = [self.chunks.pop(index), *(self.rims.pop((index, way)) for way in ways)] if count else [None]
            graph[name, *index] = Task((name, *index), this.advance, y, DataNode(None, ways), *earlier)
        return graph

    def _submit(self, count: int) -> Handle:
        """Start one round; its sums are to come."""
        graph = self._steps(count)
        if isinstance(self.scheduler, Cluster) and count % HISTORY == HISTORY - 1:
            kept, graph = self.scheduler.keep(graph, list(graph)), {}
            chunks = self.scheduler.detach(kept)
        else:
            chunks = [TaskRef(key) for key in graph]
        step_keys, rim_keys, sum_keys = list(graph), {}, []
        rims, sums, total = _name("rim"), _name("sums"), _name("total")
        for (index, ways), chunk in zip(self.ways.items(), chunks, strict=True):
            for way in ways:
                receiver = tuple(map(operator.add, index, way)), tuple(-move for move in way)
                rim_keys[receiver] = key = (rims, *index, *way)
                graph[key] = Task(key, rim, chunk, way, self.depths)
            sum_keys.append(key := (sums, *index))
            graph[key] = Task(key, _sums, chunk)
        graph[total] = Task(total, _total, *map(TaskRef, sum_keys))
        summed, *kept = self.scheduler.keep(graph, [total, *rim_keys.values(), *step_keys])
        self.rims = dict(zip(rim_keys, kept, strict=False))
        self.chunks = dict(zip(self.ways, kept[len(rim_keys) :] if step_keys else chunks, strict=True))
        return summed

    def _survey(self) -> Levels:
        name, total = _name("survey"), _name("levels")
        graph: dict[Any, Task] = {(name, k): Task((name, k), survey, y, self.weights) for k, y in enumerate(self.y)}
        graph[total] = Task(total, Levels.of, self.weights, *map(TaskRef, graph))
        return self.scheduler.fetch(self.scheduler.keep(graph, [total])[0])

    def _from_the_start(self) -> Iterator[Sums]:
        self.chunks, self.rims = {}, {}
        self.y = self.scheduler.keep(self.padded.dask, [(self.padded.name, *index) for index in self.ways])
        self.levels = self._survey()
        for count in itertools.count():
            yield self.scheduler.fetch(self._submit(count))

    def iterates(self) -> Iterator[Iterate]:
        """The answers stay with Dask; `answer` gives the latest."""
        tasks = 0
        for start in range(1, STARTS + 1):
            try:
                for sums in self._from_the_start():
                    tasks += len(self.ways)
                    yield replace(self.levels.iterate(sums, self.weights), oracle_calls=tasks)
            except self.scheduler.losses as error:
                if start == STARTS:
                    raise RuntimeError(
                        f"denoise_tv lost chunks of array with a worker, in each of {STARTS} attempts; "
                        "if the workers ran out of memory, use smaller chunks"
                    ) from error

    def _find_samples(self, graph: dict[Any, Task]) -> dict[Index, TaskRef]:
        """Add the tasks that tell each chunk which of its slices have a sample in any chunk."""
        own, shared, axes = _name("sampled"), _name("any"), tuple(np.flatnonzero(self.weights).tolist())
        keys = {index: (shared, *(0 if k in axes else i for k, i in enumerate(index))) for index in self.ways}
        groups: dict[Any, list[TaskRef]] = {}
        for (index, key), y in zip(keys.items(), self.y, strict=True):
            graph[own, *index] = Task((own, *index), _sampled, y, axes)
            groups.setdefault(key, []).append(TaskRef((own, *index)))
        graph.update({key: Task(key, _any, *group) for key, group in groups.items()})
        return {index: TaskRef(key) for index, key in keys.items()}

    def answer(self, dtype: Any) -> Any:
        graph: dict[Any, Task] = {}
        name, sampled = _name("x"), self._find_samples(graph) if self.levels.has_holes else {}
        keys = [(name, *index) for index in self.chunks]
        for key, (index, chunk) in zip(keys, self.chunks.items(), strict=True):
            graph[key] = Task(key, partial(_answer, levels=self.levels, dtype=dtype), chunk, sampled.get(index, True))
        kept = dict(zip(keys, self.scheduler.keep(graph, keys), strict=True))
        self.y, self.chunks, self.rims = [], {}, {}
        return da.Array(kept, name, self.sizes, meta=np.empty((0,) * len(self.sizes), dtype))
