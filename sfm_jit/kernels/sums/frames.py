"""Exact TV on the frames of a grid, one frame a task, from the flow that each already has."""

from typing import NamedTuple

import numpy as np

from ..cuts.joining import Unfrozen, join_range
from ..cuts.network import Grid
from ..cuts.search_trees import Forests
from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline
from ..runtime.parallel import over_workers, prange
from ..runtime.tickets import LISTED, take_ticket
from ..runtime.types import Floats, Indices, Longs, Mask, Signs
from ..tv import freezing
from ..tv.levels import CURSOR, NEW_COMPONENT, STOP, solve_tasks
from ..tv.segments import Levels

NO_BUDGET = 2**62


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
    """Each worker's memory for one frame, along the first axis."""

    excess: Floats
    links: Indices
    signs: Signs
    thawed: Mask
    starts: Longs
    tables: Longs  # a tally, a task, a board and a span, each in a row


def new_desks(workers: int, frame: int) -> Desks:
    return Desks(
        np.empty((workers, frame)),
        np.zeros((workers, 10, frame), np.int32),
        np.zeros((workers, 2, frame), np.int8),
        np.empty((workers, frame), np.bool_),
        np.empty((workers, freezing.room_for_tasks(frame)), np.int64),
        np.zeros((workers, 4, 32), np.int64),
    )


@inline
def _solve_thawed(
    net: Grid, flow: Floats, trees: Forests, levels: Levels, thawed: Mask, starts: Longs, tables: Longs
) -> int:
    """Stages 2 and 3. Return how many nodes they solved."""
    tallies, tasks, board, spans = tables[:1], tables[1:2], tables[2], tables[3:]
    for row in range(4):
        for column in range(tables.shape[1]):
            tables[row, column] = NEW_COMPONENT if row == 1 else 0
    spans[0, 1] = spans[0, 3] = net.size
    freezing.unsettle(levels.plateau, thawed, trees.parent, unsigned(0), unsigned(1))
    join_range(net, Unfrozen(flow, levels.x), trees.parent, spans, unsigned(0), unsigned(1))
    freezing.find_roots(trees, spans, unsigned(0), unsigned(1))
    count = starts[freezing.group(trees, spans, levels.order, levels.ends, levels.large, starts)]
    tasks[0, CURSOR], tasks[0, STOP], board[LISTED] = 0, count, 1
    solve_tasks(net, flow, trees, levels, tallies, tasks, board, NO_BUDGET, unsigned(0), unsigned(1))
    return count


@branchy
def _settle_share(stack: Stack, desks: Desks, board: Longs, large: int, rounds: int, worker: int, _: int) -> None:
    size, ints, signs, thawed = stack.frame, desks.links[worker], desks.signs[worker], desks.thawed[worker]
    trees = Forests(desks.excess[worker], ints[0], signs[0], signs[1], ints[1], ints[2], ints[3], ints[4], ints[5])
    while True:
        start = take_ticket(board) * size
        if start >= stack.x.size:
            break
        net, flow = Grid(size, stack.step, stack.edge, stack.sign, stack.capacity[start:]), stack.flow[start:]
        x, mass = stack.x[start : start + size], stack.mass[start : start + size] if stack.mass.size > 1 else stack.mass
        levels = Levels(stack.supply[start : start + size], mass, x, ints[6], ints[7], ints[8], ints[9], large)
        for round_ in range(rounds + 1):
            if round_ == 0 or round_ == rounds:
                for node in range(size):  # in the last round nothing is frozen, since all values are equal
                    thawed[node], x[node] = True, 0.0 if round_ else x[node]
            count = _solve_thawed(net, flow, trees, levels, thawed, desks.starts[worker], desks.tables[worker])
            for node in range(size):
                thawed[node] = False
            freezing.thaw(net, flow, x, levels.plateau, levels.order[:count], mass, thawed, unsigned(0), unsigned(1))
            wrong = 0
            for node in range(size):
                wrong += thawed[node]
            if not wrong:
                break


@over_workers(_settle_share)
def settle_frames(workers: int, stack: Stack, desks: Desks, board: Longs, large: int, rounds: int) -> None:
    """Stages 2 to 4 of exact TV on each frame, from any feasible flow and any x, which it updates."""
    for worker in prange(workers):
        _settle_share(stack, desks, board, large, rounds, unsigned(worker), workers)
