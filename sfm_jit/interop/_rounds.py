"""The rounds of chunked TV as Dask graphs, one small graph for each."""

import itertools
import math
import operator
import uuid
from collections.abc import Iterator
from typing import Any

import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap
from dask.task_spec import DataNode, Task, TaskRef

from ..solvers.chunked_tv import Chunk, Index, Round, Way, halo_depth, rim, ways_out
from ..solvers.protocol import Iterate
from ._scheduler import Cluster, Handle, scheduler_for

HISTORY = 8  # rounds that a cluster's scheduler remembers; forgetting them reads every chunk twice
STARTS = 3  # a run begins again when it loses chunks with a worker
ROUNDING = 2.0**-47  # of x, times the weights: a gap this small is as good as none


def _sums(chunk: Chunk) -> tuple[float, float, float]:
    return chunk.sums


def _total(*sums: tuple[float, ...]) -> list[float]:
    return [math.fsum(column) for column in zip(*sums, strict=True)]


def _answer(chunk: Chunk, dtype: Any) -> Any:
    return chunk.state[0].astype(dtype)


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
        self.y: list[Handle] = []
        self.chunks: dict[Index, Handle] = {}
        self.rims: dict[tuple[Index, Way], Handle] = {}  # by the chunk that receives it, and the way to its sender

    def _steps(self, count: int) -> dict[Any, Task]:
        name, this = _name("steps"), Round(self.weights, self.depths, count * self.steps, self.steps)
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

    def _from_the_start(self) -> Iterator[list[float]]:
        self.chunks, self.rims = {}, {}
        self.y = self.scheduler.keep(self.padded.dask, [(self.padded.name, *index) for index in self.ways])
        for count in itertools.count():
            yield self.scheduler.fetch(self._submit(count))

    def iterates(self) -> Iterator[Iterate]:
        """The answers stay with Dask; `answer` gives the latest."""
        tasks = 0
        for start in range(1, STARTS + 1):
            try:
                for value, gap, size in self._from_the_start():
                    tasks += len(self.ways)
                    exact = gap <= ROUNDING * sum(self.weights) * size and gap <= 1e-3 * value
                    yield Iterate(np.empty(0), None, value, gap, exact, oracle_calls=tasks)
            except self.scheduler.losses as error:
                if start == STARTS:
                    raise RuntimeError(
                        f"denoise_tv lost chunks of array with a worker, in each of {STARTS} attempts; "
                        "if the workers ran out of memory, use smaller chunks"
                    ) from error

    def answer(self, dtype: Any) -> Any:
        name = _name("x")
        graph = {(name, *index): Task((name, *index), _answer, chunk, dtype) for index, chunk in self.chunks.items()}
        kept = dict(zip(graph, self.scheduler.keep(graph, list(graph)), strict=True))
        self.y, self.chunks, self.rims = [], {}, {}
        return da.Array(kept, name, self.sizes, meta=np.empty((0,) * len(self.sizes), dtype))
