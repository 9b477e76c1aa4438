"""TV denoising of a grid that is cut into chunks: what one chunk does in one round.

Arrow-Hurwicz steps with a shrinking primal step run on the whole grid. A round exchanges halos and then takes as
many steps as they allow, so the iterates do not depend on where the chunks meet.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Shape
from ..kernels.chunks import Rows, certify_chunk, step_chunk
from ..kernels.types import Floats

Index = tuple[int, ...]
Way = tuple[int, ...]  # -1, 0 or 1 along each axis
PACE = 10.0  # the primal step is PACE / (steps so far + 1)
DEPTHS = range(8, 65)  # of a halo; the deepest that at most doubles a chunk is taken
SHORTEST_ROW = 48  # trailing axes are joined into rows of at least this length, which vectorise
CACHE = 4_000_000  # bytes that the steps on one tile may span


class Chunk(NamedTuple):
    state: Floats  # x, and the flow along each smoothed axis
    sums: tuple[float, float, float]  # its part of the value, of the gap, and of Σ |x|


def halo_depth(chunks: tuple[Shape, ...], weights: tuple[float, ...]) -> int:
    sides = [max(sizes) for sizes, weight in zip(chunks, weights, strict=True) if weight and len(sizes) > 1]
    fitting = (depth for depth in DEPTHS if math.prod(1 + 2 * depth / side for side in sides) <= 2)
    return max(fitting, default=DEPTHS[0])


def ways_out(index: Index, counts: Shape, depths: Shape) -> Iterator[Way]:
    """Towards each chunk that shares a face, an edge or a corner with this one."""
    moves = [
        [move for move in (-1, 0, 1) if move == 0 or (depth and 0 <= k + move < count)]
        for k, count, depth in zip(index, counts, depths, strict=True)
    ]
    return (way for way in itertools.product(*moves) if any(way))


def rim(chunk: Chunk, way: Way, depths: Shape) -> Floats:
    """What the neighbour along `way` needs of this chunk."""
    parts = (
        (slice(depth), slice(None), slice(-depth, None))[move + 1] for move, depth in zip(way, depths, strict=True)
    )
    return chunk.state[:, *parts].copy()


@dataclass(frozen=True)
class Round:
    weights: tuple[float, ...]  # for each axis
    depths: Shape  # of the halo along each axis
    done: int  # steps before this round
    steps: int

    def _schedule(self) -> Floats:
        tau = PACE / np.arange(self.done + 1, self.done + self.steps + 1)
        sigma = 0.9 * (1 + tau / 2) / (max(sum(w > 0 for w in self.weights), 1) * tau)
        sigma[0] /= 1 if self.done else 2  # as in any leapfrog scheme
        return np.column_stack([tau, sigma])

    def _rows(self, shape: Shape, core: tuple[slice, ...]) -> Rows:
        split = max(k for k in range(len(shape)) if k == 0 or math.prod(shape[k:]) >= SHORTEST_ROW)
        (height, width), axes = (math.prod(shape[:split]), math.prod(shape[split:])), np.flatnonzero(self.weights)
        places = [*np.indices(shape[:split]).reshape(split, height), *np.indices(shape[split:]).reshape(-1, width)]
        outside = [np.maximum(s.start - p, p + 1 - s.stop).clip(0) for p, s in zip(places, core, strict=True)]
        is_open, limits = np.ones((axes.size, height), np.bool_), np.ones((axes.size, width))
        for k, axis in enumerate(axes):
            (is_open if axis < split else limits)[k] = places[axis] < shape[axis] - 1
            limits[k] *= self.weights[axis]
        strides = np.array([math.prod(shape[axis + 1 :]) for axis in axes], np.int64)
        down, skew = np.where(axes < split, strides // width, 0), math.prod(shape[2:split])
        tile = max(CACHE // (8 * (2 + axes.size) * width * self.steps) - self.steps * skew // 4, 4 * skew)
        distance, inside = sum(outside[:split], np.zeros(height, np.int64)), np.sum(outside[split:], 0) == 0
        plane = math.prod(shape[1:split])
        return Rows(down, strides * (axes >= split), is_open, limits, distance, inside * 1.0, plane, skew, tile)

    def advance(self, y: NDArray[Any], ways: list[Way], own: Chunk | None, *rims: Floats) -> Chunk:
        """`y` includes the halo. `rims` come from the neighbours along `ways`; the first round has none."""
        moves = np.array([(0,) * y.ndim, *ways])
        low, high = moves.min(0), moves.max(0)
        core = tuple(map(slice, (-low * self.depths).tolist(), (y.shape - high * self.depths).tolist()))
        rows, axes = self._rows(y.shape, core), np.flatnonzero(self.weights)
        state = np.empty((1 + axes.size, *y.shape))
        if own is None:
            state[0], state[1:] = y, 0.0
        else:
            state[:, *core] = own.state
            for way, values in zip(ways, rims, strict=True):
                parts = ((slice(s.start), s, slice(s.stop, None))[move + 1] for move, s in zip(way, core, strict=True))
                state[:, *parts] = values
            for flow, axis in zip(state[1:], axes, strict=True):
                np.moveaxis(flow, axis, 0)[-1] = 0  # it leaves the halo, and would come back in the next row
        data, left = np.array(y, np.float64, order="C").reshape(rows.distance.size, -1), np.empty(rows.core.size)
        table = state.reshape(len(state), *data.shape)
        step_chunk(rows, data, table, self._schedule(), left)
        sums = certify_chunk(rows, data, table, left)
        del data
        return Chunk(state[:, *core].copy(), sums)
