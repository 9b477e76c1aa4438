"""Primal-dual TV steps on one chunk of a larger grid, in float64, and that chunk's part of the duality gap.

The steps are those of `guess`. Each moves news by one position, so within a halo of depth h the
first h steps are exactly those of the whole grid. The chunk is a table of rows; `state[0]` is x,
and `state[1 + k]` the flow along axis k, stored at its edge's tail.
"""

from typing import NamedTuple

from .jit import inline, kernel, summing, unsigned
from .types import Floats, Longs, Mask


class Rows(NamedTuple):
    """The edge along axis k leads `down[k]` rows and `across[k]` columns on."""

    down: Longs
    across: Longs
    is_open: Mask  # by axis and row: whether the edge stays in the chunk
    limits: Floats  # by axis and column: the weight, or 0 where the edge would leave
    distance: Longs  # of each row from the core, in edges
    core: Floats  # 1 for the columns of the core, else 0
    plane: int  # rows from one index of the first axis to the next
    skew: int  # the same for the second axis
    tile: int  # rows of a plane that are advanced together


@inline
def _offered(rows: Rows, y: Floats, state: Floats, row: int, left: Floats) -> None:
    """left = y - divergence."""
    given = y[row]
    for column in range(left.size):
        left[column] = given[column]
    for axis in range(rows.down.size):
        leaving, shift = state[1 + axis, row], unsigned(rows.across[axis])
        if row < rows.down[axis]:
            shift = left.size
        for column in range(shift):
            left[column] -= leaving[column]
        entering, rest, later = state[1 + axis, max(row - rows.down[axis], 0)], left[shift:], leaving[shift:]
        for column in range(rest.size):
            rest[column] += entering[column] - later[column]


@inline
def _step_row(rows: Rows, y: Floats, state: Floats, row: int, rates: Floats, left: Floats) -> None:
    x, tau, sigma = state[0, row], rates[0], rates[1]
    for axis in range(rows.down.size):
        if rows.is_open[axis, row]:
            far = state[0, unsigned(row + rows.down[axis])][unsigned(rows.across[axis]) :]
            flow, limit = state[1 + axis, row], rows.limits[axis]
            for column in range(far.size):
                flow[column] = min(max(flow[column] + sigma * (x[column] - far[column]), -limit[column]), limit[column])
    _offered(rows, y, state, row, left)
    rate = tau / (1 + tau)
    for column in range(x.size):
        x[column] += rate * (left[column] - x[column])


@kernel
def step_chunk(rows: Rows, y: Floats, state: Floats, schedule: Floats, left: Floats) -> None:
    """Afterwards x is right on the core and one edge beyond.

    All steps visit a tile while it is in the cache, each trailing the one before along the first two axes.
    """
    steps, planes = len(schedule), len(y) // rows.plane
    for edge in range(0, rows.plane + (steps - 1) * rows.skew, rows.tile):
        for front in range(planes + steps - 1):
            for step in range(max(front - planes + 1, 0), min(front + 1, steps)):
                base, first = (front - step) * rows.plane, edge - step * rows.skew
                for row in range(base + max(first, 0), base + min(first + rows.tile, rows.plane)):
                    if rows.distance[row] <= steps + 1 - step:
                        _step_row(rows, y, state, unsigned(row), schedule[step], left)


@summing
def certify_chunk(rows: Rows, y: Floats, state: Floats, left: Floats) -> tuple[float, float, float]:
    """The value, the gap and Σ |x|, over the core's positions and the edges whose tails they are."""
    value = gap = size = 0.0
    for row in range(len(y)):
        if rows.distance[row]:
            continue
        x, given = state[0, row], y[row]
        _offered(rows, y, state, row, left)
        for column in range(x.size):
            value += rows.core[column] * (x[column] - given[column]) ** 2 / 2
            gap += rows.core[column] * (x[column] - left[column]) ** 2 / 2
            size += rows.core[column] * abs(x[column])
        for axis in range(rows.down.size):
            if rows.is_open[axis, row]:
                far = state[0, unsigned(row + rows.down[axis])][unsigned(rows.across[axis]) :]
                flow, limit = state[1 + axis, row], rows.limits[axis]
                for column in range(far.size):
                    drop = rows.core[column] * (x[column] - far[column])
                    value += limit[column] * abs(drop)
                    gap += (limit[column] - (flow[column] if drop > 0 else -flow[column])) * abs(drop)
    return value, gap, size
