"""The rounds of chunked TV as Dask graphs, one small graph for each."""

import itertools
import math
import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..kernels.runtime import tuning
from ..solvers.protocol import Iterate
from ..solvers.tv.chunk_precision import Precision, next_precision
from ..solvers.tv.chunks import Chunk, Round, Way, halo_depth, rim, ways_out
from ..solvers.tv.hole_steps import HoleStep
from ..solvers.tv.packing import Levels, Sums, survey
from ._blocks import Blocks, Box, Index, add_task, at_least, boxes_of, enlarged
from ._scheduler import Cluster, Graph, Handle, scheduler_for

HISTORY = 8  # rounds that a cluster's scheduler remembers; forgetting them reads every chunk twice


def _checked(block: Any, omit: bool, index: Index) -> NDArray[Any]:
    """The block as a plain array, with NaN for each missing sample."""
    name = f"array.blocks[{', '.join(map(str, index))}]"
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
    return np.where(sampled, levels.unpack(chunk.state.x), np.nan).astype(dtype, copy=False)


class TvRounds:
    """Holds the only handles to the chunks, so that Dask frees each as soon as the next round has used it."""

    def __init__(self, array: Any, weights: tuple[float, ...], omit: bool) -> None:
        self.array = array
        self.weights = weights
        self.omit = omit
        self.scheduler = scheduler_for(array)
        given = enlarged(array, np.flatnonzero(weights).tolist(), self.scheduler.workers())
        depth = halo_depth(given, weights)
        self.sizes = tuple(at_least(depth if w else 1, sizes) for sizes, w in zip(given, weights, strict=True))
        counts = tuple(map(len, self.sizes))
        self.depths = tuple(depth if weight and count > 1 else 0 for weight, count in zip(weights, counts, strict=True))
        self.steps = depth - 1  # the last layer of the halo serves the gap
        self.ways = {index: list(ways_out(index, counts, self.depths)) for index in np.ndindex(counts)}
        self.levels = Levels()
        self.y: dict[Index, Handle] = {}  # with the halo
        self.chunks: dict[Index, Handle] = {}
        self.rims: dict[tuple[Index, Way], Handle] = {}  # by the chunk that receives it, and the way to its sender

    def _with_halo(self, box: Box) -> Box:
        return tuple(slice(part.start - depth, part.stop + depth) for part, depth in zip(box, self.depths, strict=True))

    def _load(self) -> None:
        graph: Graph = {}
        given = Blocks.of(self.array, graph)
        checked = {i: add_task(graph, "check", _checked, block, self.omit, i) for i, block in given.blocks.items()}
        blocks = Blocks(given.sizes, checked)
        padded = [blocks.region(self._with_halo(box), graph) for box in boxes_of(self.sizes).values()]
        surveys = [add_task(graph, "survey", survey, y, self.weights) for y in padded]
        levels, *kept = self.scheduler.keep(
            graph, [add_task(graph, "levels", Levels.of, self.weights, *surveys), *padded]
        )
        self.y = dict(zip(self.ways, kept, strict=True))
        self.levels = self.scheduler.fetch(levels)

    def _steps(self, this: Round, graph: Graph) -> list[Handle]:
        steps = []
        for index, ways in self.ways.items():
            earlier = [self.chunks.pop(index), *(self.rims.pop((index, way)) for way in ways)] if this.done else [None]
            steps.append(add_task(graph, "steps", this.advance, self.y[index], ways, *earlier))
        return steps

    def _submit(self, count: int, precision: Precision, least_tau: float) -> Handle:
        """Start one round; its sums are to come."""
        graph: Graph = {}
        this = Round(self.weights, self.depths, count * self.steps, self.steps, self.levels, precision, least_tau)
        chunks = self._steps(this, graph)
        to_keep = chunks
        if isinstance(self.scheduler, Cluster) and count % HISTORY == HISTORY - 1:
            kept = self.scheduler.keep(graph, chunks)
            graph, to_keep = {}, []
            chunks = self.scheduler.detach(kept)
        rims = {}
        for (index, ways), chunk in zip(self.ways.items(), chunks, strict=True):
            for way in ways:
                receiver = tuple(map(operator.add, index, way))
                rims[receiver, tuple(-move for move in way)] = add_task(graph, "rim", rim, chunk, way, self.depths)
        total = add_task(graph, "total", _total, *(add_task(graph, "sums", _sums, chunk) for chunk in chunks))
        total, *kept = self.scheduler.keep(graph, [total, *rims.values(), *to_keep])
        self.rims = dict(zip(rims, kept[: len(rims)], strict=True))
        self.chunks = dict(zip(self.ways, kept[len(rims) :] or chunks, strict=True))
        return total

    def iterates(self) -> Iterator[Iterate]:
        """The answers stay with Dask; `answer` gives the latest."""
        self.chunks, self.rims = {}, {}
        self._load()
        precision = Precision.at_first(self.levels, self.weights)
        hole_step = None
        if self.levels.has_holes and any(self.weights):
            hole_step = HoleStep.at_first(np.ptp(self.levels.bounds), sum(self.weights), tuning.CHUNK_HOLE_TAU)
        latest: list[Sums] = []  # since that step changed. One that followed each round would feed slow waves
        for count in itertools.count():
            sums = self.scheduler.fetch(self._submit(count, precision, hole_step.tau if hole_step else 0.0))
            latest.append(sums)
            if hole_step and len(latest) > count // tuning.HOLE_RUN_DIVISOR:
                total, latest = _total(*latest), []
                hole_step = hole_step.balanced(total.gap, total.missing_gap, tuning.CHUNK_HOLE_BALANCE)
            yield replace(self.levels.iterate(sums, self.weights), oracle_calls=(count + 1) * len(self.ways))
            precision = next_precision(precision, sums, self.weights, (count + 1) * self.steps)

    def _find_samples(self, graph: Graph) -> dict[Index, Handle]:
        """Add the tasks that tell each chunk which of its slices have a sample in any chunk."""
        axes = tuple(np.flatnonzero(self.weights).tolist())
        batches = {index: tuple(k for axis, k in enumerate(index) if axis not in axes) for index in self.ways}
        groups: dict[Index, list[Handle]] = {}
        for index, batch in batches.items():
            groups.setdefault(batch, []).append(add_task(graph, "sampled", _sampled, self.y[index], axes))
        anywhere = {batch: add_task(graph, "any", _any, *group) for batch, group in groups.items()}
        return {index: anywhere[batch] for index, batch in batches.items()}

    def answer(self, dtype: Any) -> Any:
        graph: Graph = {}
        sampled = self._find_samples(graph) if self.levels.has_holes else {}
        blocks = {
            index: add_task(graph, "x", _answer, chunk, sampled.get(index, True), self.levels, dtype)
            for index, chunk in self.chunks.items()
        }
        self.y, self.chunks, self.rims = {}, {}, {}
        return Blocks(self.sizes, blocks).as_array(self.array, dtype, graph, self.scheduler)
