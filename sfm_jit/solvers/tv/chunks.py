"""TV denoising of a grid that is cut into chunks: what one chunk does in one round.

Arrow-Hurwicz steps with a shrinking primal step run on the whole grid. A round exchanges halos and then takes as
many steps as they allow, so the iterates do not depend on where the chunks meet.

A missing sample gets a small mass, and as its datum the value that it had when the round began. These
proximal-point steps damp the waves that would otherwise run through a hole for ever.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...checks import Shape
from ...functions.grid_layout import grid_layout
from ...kernels.cuts.grid_steps import step_grid
from ...kernels.cuts.network import Grid, reach
from ...kernels.cuts.primal_dual import TAU, TILE, StepArrays, planes_of
from ...kernels.runtime import tuning
from ...kernels.runtime.tickets import new_board
from ...kernels.runtime.types import Floats, Mask
from ...kernels.tv.chunk_certificate import certify_chunk
from ..cuts.grid_plan import fitted
from ..cuts.primal_dual import step_sizes
from .chunk_precision import Precision
from .chunk_workspace import Workspace, own_workspace
from .packing import Levels, Sums, lasting_jump

Index = tuple[int, ...]  # of a chunk
Way = tuple[int, ...]  # -1, 0 or 1 along each axis


class State(NamedTuple):
    x: Floats  # packed
    flows: Floats  # with a first axis for the smoothed axes


class Chunk(NamedTuple):
    state: State
    sums: Sums
    workspace: Workspace  # only to keep it alive


def halo_depth(chunks: tuple[Shape, ...], weights: tuple[float, ...]) -> int:
    """The deepest halo that does not make the chunks too much larger."""
    cut_axes = [sizes for sizes, weight in zip(chunks, weights, strict=True) if weight and len(sizes) > 1]

    def fits(depth: int) -> bool:
        growths = (1 + 2 * depth * (len(sizes) - 1) / sum(sizes) for sizes in cut_axes)
        return math.prod(growths) <= tuning.HALO_GROWTH

    return max(filter(fits, tuning.HALO_DEPTHS), default=tuning.HALO_DEPTHS[0])


def ways_out(index: Index, counts: Shape, depths: Shape) -> Iterator[Way]:
    """Towards each chunk that shares a face, an edge or a corner with this one."""
    moves = [
        [move for move in (-1, 0, 1) if move == 0 or (depth and 0 <= k + move < count)]
        for k, count, depth in zip(index, counts, depths, strict=True)
    ]
    return (way for way in itertools.product(*moves) if any(way))


def rim(chunk: Chunk, way: Way, depths: Shape) -> State:
    """What the neighbour along `way` needs of this chunk."""
    parts = []
    for move, depth in zip(way, depths, strict=True):
        by_move = {-1: slice(depth), 0: slice(None), 1: slice(-depth, None)}
        parts.append(by_move[move])
    return State(chunk.state.x[*parts].copy(), chunk.state.flows[:, *parts].copy())


def core_of(shape: Shape, ways: list[Way], depths: Shape) -> tuple[slice, ...]:
    """A chunk's own positions, within those that include its halo."""
    return tuple(
        slice(depth if _has_halo(ways, axis, -1) else 0, side - depth if _has_halo(ways, axis, 1) else side)
        for axis, (side, depth) in enumerate(zip(shape, depths, strict=True))
    )


def _has_halo(ways: list[Way], axis: int, move: int) -> bool:
    """Whether there is a neighbour before the chunk (move = -1) or behind it (move = 1) along an axis."""
    return any(way[axis] == move for way in ways)


def _beside(core: tuple[slice, ...], way: Way) -> tuple[slice, ...]:
    """The part of the halo that comes from the neighbour along `way`."""
    parts = []
    for move, own in zip(way, core, strict=True):
        by_move = {-1: slice(own.start), 0: own, 1: slice(own.stop, None)}
        parts.append(by_move[move])
    return tuple(parts)


def _with_hole_masses(arrays: StepArrays, data: Floats, x: Floats, holes: Mask, schedule: Floats) -> StepArrays:
    """Draw each missing sample towards its present x. `data` is a view of the supply, and gets mass * x there."""
    exponent = round(math.log2(tuning.HOLE_DAMPING / schedule[:, TAU].sum()))
    hole_mass = 2.0 ** min(exponent, -1)  # a power of two scales x exactly, and a mass below 1 marks a hole
    np.multiply(x, hole_mass, out=data, where=holes)
    mass = np.where(holes, hole_mass, 1.0).ravel()
    if mass.size == 1:  # kernels would read a single entry as masses of 1
        mass = np.r_[mass, 1.0]
    return arrays._replace(mass=mass)


def _rounded_down(values: Floats, dtype: Any) -> Floats:
    """So that a flow within these capacities is within the user's."""
    rounded = values.astype(dtype)
    return np.where(rounded > values, np.nextafter(rounded, dtype(0)), rounded)


def _lay_out(net: Grid, values: Floats, shape: Shape, omitted: int = 0) -> list[Floats]:
    """A view of each smoothed axis's plane of flows or capacities. Each plane leaves out `omitted` nodes."""
    size = net.size - omitted
    return [values[edge - k * omitted :][:size].reshape(shape) for k, edge in enumerate(net.edge[::2])]


@dataclass(frozen=True)
class Round:
    weights: tuple[float, ...]  # for each axis
    depths: Shape  # of the halo along each axis
    done: int  # steps before this round
    steps: int
    levels: Levels = Levels()  # noqa: RUF009
    precision: Precision = Precision()  # noqa: RUF009
    least_tau: float = 0.0  # a floor on the primal step, for missing samples

    @property
    def axes(self) -> list[int]:
        """The smoothed ones, from the last. The steps are quickest when the contiguous axis comes first."""
        return np.flatnonzero(self.weights)[::-1].tolist()

    def _schedule(self) -> Floats:
        steps = range(self.done, self.done + self.steps)
        degree = 2 * max(len(self.axes), 1)
        is_even = not self.levels.has_holes
        return step_sizes(steps, tuning.CHUNK_PACE, self.least_tau, degree, is_even=is_even, at_rest=not self.done)

    def _network(self, y: Floats, workspace: Workspace) -> tuple[Grid, StepArrays]:
        """The chunk as a grid, with x and flows yet to be filled. Capacities repeat, so only a few slices are kept."""
        offsets = np.eye(y.ndim, dtype=int)[self.axes].tolist()
        layout = grid_layout(y.shape, tuple(map(tuple, offsets)))
        net = layout.grid(np.empty(0))
        outer = int(np.argmax(np.array(y.shape) > 1))  # the axis that counts the slices
        period = math.prod(y.shape[outer + 1 :])
        slices = min(y.shape[outer], TILE // period + 3)  # with a part of one at each end of a tile, and the last
        stored = (*y.shape[:outer], slices, *y.shape[outer + 1 :])
        omitted = y.size - math.prod(stored)
        flow = workspace.array("flow", layout.entries, self.precision.steps)
        x = workspace.array("x", y.size + reach(net), self.precision.steps)
        x[y.size :] = 0
        plane_starts = net.edge[::2]
        for start, stop in zip([0, *(plane_starts + y.size)], plane_starts, strict=False):
            flow[start:stop] = 0  # what the arcs against a plane read in front of it
        capacity: Any = np.zeros(flow.size - len(self.axes) * omitted)
        for plane, axis in zip(_lay_out(net, capacity, stored, omitted), self.axes, strict=True):
            np.moveaxis(plane, axis, 0)[:-1] = self.weights[axis]
        supply: Any = y.ravel()
        mass: Any = np.ones(1)
        return net, StepArrays(supply, mass, x, capacity, capacity, flow, period, planes_of(net), omitted)

    def _step(self, net: Grid, arrays: StepArrays, schedule: Floats, ways: list[Way]) -> None:
        """Afterwards x is right on the core and one edge beyond.

        Each step makes one more layer of the halo stale. Later steps skip those layers along the first axis and,
        where slices are cut into bands, along the second.
        """
        dtype = self.precision.steps
        capacity = _rounded_down(arrays.forward, dtype)
        supply, mass, schedule = (array.astype(dtype, copy=False) for array in (arrays.supply, arrays.mass, schedule))
        arrays = fitted(net, arrays._replace(supply=supply, mass=mass, forward=capacity, backward=capacity))
        lag = reach(net)
        # How far the ends of the range of nodes move with each step, and those of the range within a slice.
        start_move = lag if _has_halo(ways, 0, -1) else 0
        stop_move = -lag if _has_halo(ways, 0, 1) else 0
        left_move = right_move = 0
        if self.axes[-2:] == [1, 0]:
            left_move = arrays.skew if _has_halo(ways, 1, -1) else 0
            right_move = -arrays.skew if _has_halo(ways, 1, 1) else 0
        width = lag if arrays.band else TILE
        done = 0
        for part in np.array_split(schedule, max(round(len(schedule) / tuning.VISIT_DEPTH), 1)):
            start, stop = done * start_move, net.size + done * stop_move
            done += len(part)
            left, right = done * left_move, width + done * right_move
            spans = np.array([[start, stop, start_move, stop_move, left, right]], np.int64)
            step_grid(net, arrays, part, len(part), spans, new_board()[None], 0, 1)

    def _between_levels(
        self, x: Floats, flows: list[Floats], holes: Mask, core: tuple[slice, ...]
    ) -> tuple[float, float, float]:
        """The stretch, slack and loose weight of `Sums`, over the core's edges that join two levels."""
        borders = self.levels.borders
        if not borders.size or np.searchsorted(borders, x.min()) == np.searchsorted(borders, x.max()):
            return 0.0, 0.0, 0.0
        shifts = self.levels.lows - self.levels.places
        level = np.searchsorted(borders, x)
        stretch = slack = loose = 0.0
        for flow, axis in zip(flows, self.axes, strict=True):
            weight = self.weights[axis]
            start, stop = core[axis].start, min(core[axis].stop, x.shape[axis] - 1)
            tail = (*core[:axis], slice(start, stop), *core[axis + 1 :])
            head = (*core[:axis], slice(start + 1, stop + 1), *core[axis + 1 :])
            cut = level[tail] != level[head]
            drop = shifts[level[tail][cut]] - shifts[level[head][cut]]
            stretch += float(weight * np.abs(drop).sum())
            slack += float(np.sum(weight - np.sign(drop) * flow[tail][cut]))
            loose += float(weight * np.count_nonzero(holes[tail][cut] | holes[head][cut]))
        return stretch, slack, loose

    def _certify(self, net: Grid, arrays: StepArrays, shape: Shape, core: tuple[slice, ...]) -> Sums:
        """The sums of the packed problem. From the last axis with a halo on, the core is a run of consecutive nodes."""
        last = max((axis for axis, depth in enumerate(self.depths) if depth), default=0)
        strides = [math.prod(shape[axis + 1 :]) for axis in range(last + 1)]
        starts = np.array([strides[last] * core[last].start], np.int64)
        for axis in range(last):
            starts = np.add.outer(starts, strides[axis] * np.arange(core[axis].start, core[axis].stop)).ravel()
        width = strides[last] * (core[last].stop - core[last].start)
        jump = lasting_jump(self.weights)
        return Sums(*certify_chunk(net, arrays, starts, width, self.levels.bounds, jump, np.ones(2 * TILE)))

    def _restore(self, x: Floats, flows: list[Floats], parts: list[tuple[tuple[slice, ...], State]]) -> None:
        """Fill x and the flows with the last round's, part by part."""
        for part, state in parts:
            x[part] = state.x
            for flow, given in zip(flows, state.flows, strict=True):
                flow[part] = given
        for flow, axis in zip(flows, self.axes, strict=True):
            np.moveaxis(flow, axis, 0)[-1] = 0  # it leaves the halo, and would come back in the next row

    def advance(self, y: NDArray[Any], ways: list[Way], own: Chunk | None, *rims: State) -> Chunk:
        """`y` includes the halo, and is NaN where missing. `rims` come along `ways`; the first round has none."""
        core = core_of(y.shape, ways, self.depths)
        data = self.levels.pack(y, self.precision.steps)
        schedule = self._schedule()
        holes = np.isnan(y) if self.levels.has_holes else np.broadcast_to(False, y.shape)
        workspace = own_workspace()
        net, arrays = self._network(data, workspace)
        x = arrays.x[: y.size].reshape(y.shape)
        flows = _lay_out(net, arrays.flow, y.shape)
        if own is None:
            arrays.flow[:] = 0
            x[...] = data
            np.copyto(x, np.clip(0.0, *self.levels.bounds), where=holes)
        else:
            halo = [(_beside(core, way), state) for way, state in zip(ways, rims, strict=True)]
            self._restore(x, flows, [(core, own.state), *halo])
        if self.levels.has_holes and holes.any():
            arrays = _with_hole_masses(arrays, data, x, holes, schedule)
        if self.axes:
            self._step(net, arrays, schedule, ways)
        stretch, slack, loose = self._between_levels(x, flows, holes, core)
        sums = self._certify(net, arrays, y.shape, core)._replace(stretch=stretch, slack=slack, loose=loose)
        del data, arrays  # before the copy below, to lower the peak of memory
        kept = np.empty((len(flows), *x[core].shape), self.precision.flows)
        for plane, flow in zip(kept, flows, strict=True):
            plane[...] = flow[core]
        return Chunk(State(x[core].copy(), kept), sums, workspace)
