"""Where the edges along each offset of a stencil lie: in the grid, and in the arrays of a `Grid`."""

import math
import operator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Shape
from ..kernels.cuts.network import Grid
from ..kernels.runtime.lanes import ALIGNED
from ..kernels.runtime.types import Floats, Longs

Offset = tuple[int, ...]

# Entries left empty between two planes. Planes that lie a power of two apart compete for the same lines of the cache.
STAGGER = 5 * ALIGNED


@lru_cache(256)
def ends(offset: Offset) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The slices of a grid that hold the tails, and the heads, of the edges along `offset`."""

    def staying_inside(move: int) -> slice:
        return slice(0, -move) if move > 0 else slice(-move, None)

    return tuple(staying_inside(move) for move in offset), tuple(staying_inside(-move) for move in offset)


@lru_cache(256)
def edge_shape(shape: Shape, offset: Offset) -> Shape:
    return tuple(max(side - abs(k), 0) for side, k in zip(shape, offset, strict=True))


def bounded_part(offset: Offset, wraps: tuple[bool, ...]) -> Offset:
    """Its moves along the axes that do not wrap round. Only those leave fewer edges than nodes."""
    return tuple(0 if wrap else move for move, wrap in zip(offset, wraps, strict=True))


def at_ends(values: Any, offset: Offset, wraps: tuple[bool, ...]) -> tuple[Any, Any]:
    """A grid's values at the tails, and at the heads, of the edges along `offset`."""
    tails, heads = ends(bounded_part(offset, wraps))
    wrapped = [axis for axis, move in enumerate(offset) if move and wraps[axis]]
    rolled = np.roll(values, [-offset[axis] for axis in wrapped], wrapped) if wrapped else values
    return values[tails], rolled[heads]


class GridLayout(NamedTuple):
    """A `Grid` without its capacities."""

    size: int
    step: Longs
    edge: Longs
    sign: Floats
    entries: int  # of the capacities, or of a flow

    def grid(self, capacity: Floats) -> Grid:
        return Grid(self.size, self.step, self.edge, self.sign, capacity)


@lru_cache(64)
def grid_layout(shape: Shape, offsets: tuple[Offset, ...]) -> GridLayout:
    """One plane for each offset. It is aligned, and has at least a step of zeros in front for the arcs against it."""
    size = math.prod(shape)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    steps: list[int] = []
    edges: list[int] = []
    stop = 0
    for offset in offsets:
        step = sum(map(operator.mul, offset, strides))
        free = stop + STAGGER if edges else 0
        start = (free + step + ALIGNED - 1) // ALIGNED * ALIGNED
        steps += [step, -step]
        edges += [start, start - step]
        stop = start + size
    checks.within_limit(stop, f"the number of edges of a grid of shape {shape}")
    signs = np.array([1.0, -1.0] * len(offsets))
    return GridLayout(size, np.array(steps, np.int64), np.array(edges, np.int64), signs, stop)
