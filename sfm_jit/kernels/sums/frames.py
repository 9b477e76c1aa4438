"""Exact TV on the frames of a grid, one frame a task, from the flow that each already has."""

from typing import NamedTuple

import numpy as np

from ..cuts.distances import Preflow
from ..cuts.joining import Unfrozen, join_range
from ..cuts.network import Grid
from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline
from ..runtime.parallel import over_workers, prange
from ..runtime.tickets import LISTED, take_ticket
from ..runtime.types import Floats, Indices, Longs, Mask, Signs
from ..tv import freezing
from ..tv.levels import STOP, solve_tasks
from ..tv.segments import Levels, Segments
from ..tv.workspace import INTEGER_ROWS, lay_out

NO_BUDGET = 2**62

# The rows of a desk's `integers` that follow those of `lay_out`: the arrays of `Levels`.
ORDER, ENDS, CENSUS, PLATEAU, DESK_ROWS = range(INTEGER_ROWS, INTEGER_ROWS + 5)
# The rows of a desk's `tables`. The SPAN is that of `join_range`, and FOUND is for `find_roots`.
TASK, BOARD, FOUND, SPAN, TABLE_ROWS = range(5)
TABLE_WIDTH = 32  # room for the widest, a board


class Stack(NamedTuple):
    """A `Grid` whose edges stay within runs of `frame` nodes, and a TV problem on it."""

    frame: int
    step: Longs
    edge: Longs
    sign: Floats
    capacity: Floats
    flow: Floats
    supply: Floats
    mass: Floats
    x: Floats


class Desks(NamedTuple):
    """Each worker's memory for one frame, along the first axis. Arrays are stacked, as fields cost time to compile."""

    excess: Floats
    integers: Indices
    flags: Signs
    thawed: Mask
    starts: Longs
    tables: Longs


def new_desks(workers: int, frame: int) -> Desks:
    tables = np.zeros((workers, TABLE_ROWS, TABLE_WIDTH), np.int64)
    tables[:, SPAN, :4] = 0, frame, 0, frame  # join the whole frame with itself
    return Desks(
        excess=np.empty((workers, frame)),
        integers=np.zeros((workers, DESK_ROWS, frame), np.int32),
        flags=np.empty((workers, frame), np.int8),
        thawed=np.empty((workers, frame), np.bool_),
        starts=np.empty((workers, freezing.room_for_tasks(frame)), np.int64),
        tables=tables,
    )


@inline
def _freeze(
    net: Grid, flow: Floats, components: freezing.Components, levels: Levels, thawed: Mask, starts: Longs, tables: Longs
) -> int:
    """Stage 2, on one thread. Return how many nodes the components have."""
    worker, workers = unsigned(0), unsigned(1)
    found = tables[FOUND : FOUND + 1]
    freezing.unsettle(levels.plateau, thawed, components.link, worker, workers)
    join_range(net, Unfrozen(flow, levels.x), components.link, tables, unsigned(SPAN), workers)
    freezing.find_roots(components, found, worker, workers)
    task_count = freezing.group(components, found, levels.order, levels.ends, levels.large, starts)
    return starts[task_count]


@inline
def _solve_components(
    net: Grid, flow: Floats, segments: Segments, preflow: Preflow, levels: Levels, tables: Longs, size: int
) -> None:
    """Stage 3, as one task of `size` nodes."""
    tasks = tables[TASK : TASK + 1]
    board = tables[BOARD]
    for column in range(TABLE_WIDTH):
        tasks[0, column] = board[column] = 0
    tasks[0, STOP] = size
    board[LISTED] = 1
    solve_tasks(net, flow, segments, preflow, levels, tasks, board, NO_BUDGET, unsigned(0), unsigned(1))


@branchy
def _settle_share(stack: Stack, desks: Desks, board: Longs, large: int, rounds: int, worker: int, _: int) -> None:
    """Take frames until none is left, and run on each the loop of `solvers/tv/settle.py`."""
    size = stack.frame
    integers = desks.integers[worker]
    thawed = desks.thawed[worker]
    tables = desks.tables[worker]
    components, segments, preflow = lay_out(desks.excess[worker], integers, desks.flags[worker])
    while True:
        start = take_ticket(board) * size
        if start >= stack.x.size:
            break
        stop = start + size
        net = Grid(size, stack.step, stack.edge, stack.sign, stack.capacity[start:])
        flow = stack.flow[start:]
        supply = stack.supply[start:stop]
        mass = stack.mass[start:stop] if stack.mass.size > 1 else stack.mass
        x = stack.x[start:stop]
        order, ends = integers[ORDER], integers[ENDS]
        levels = Levels(supply, mass, x, order, ends, integers[CENSUS], integers[PLATEAU], large, None)
        for round_ in range(rounds + 1):
            if round_ == 0 or round_ == rounds:
                for node in range(size):
                    thawed[node] = True
                    if round_ > 0:
                        x[node] = 0.0  # no edge between equal values is frozen
            count = _freeze(net, flow, components, levels, thawed, desks.starts[worker], tables)
            _solve_components(net, flow, segments, preflow, levels, tables, count)
            for node in range(size):
                thawed[node] = False
            freezing.thaw(net, flow, x, levels.plateau, levels.order[:count], mass, thawed, unsigned(0), unsigned(1))
            thawed_count = 0
            for node in range(size):
                thawed_count += thawed[node]
            if thawed_count == 0:
                break


@over_workers(_settle_share)
def settle_frames(workers: int, stack: Stack, desks: Desks, board: Longs, large: int, rounds: int) -> None:
    """Stages 2 to 4 of exact TV on each frame, from any feasible flow and any x, which it updates."""
    for worker in prange(workers):
        _settle_share(stack, desks, board, large, rounds, unsigned(worker), workers)
