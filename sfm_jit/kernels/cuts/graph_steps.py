"""The steps of stage 1 on any graph."""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import prefetch, share, unsigned
from ..runtime.jit import kernel, vectorised
from ..runtime.lanes import ALIGNED
from ..runtime.records import record
from ..runtime.tickets import finish, take_ticket, wait_for
from ..runtime.types import Floats, Indices, Longs, Singles
from .first_order import LIMIT, SIGMA, TAU, TILE, Guess
from .network import Csr


@record
class Jagged(NamedTuple):
    """A graph in an order that vectorises: by tile, the first arc of each node, then the second, and so on."""

    order: Indices  # each tile's nodes by decreasing degree, so that those with a k-th arc come first
    places: Indices  # of each node in that order
    degrees: Indices  # in that order
    arcs: Indices
    heads: Indices  # as places


@kernel
def order_nodes(net: Csr, jagged: Jagged, counts: Indices) -> None:
    """`counts` is zero, and has an entry for each degree."""
    for start in range(0, net.size, TILE):
        first, most = net.first[start : start + TILE + 1], 0
        for k in range(first.size - 1):
            counts[unsigned(first[k + 1] - first[k])] += 1
            most = max(most, first[k + 1] - first[k])
        filled = start
        for degree in range(most, -1, -1):
            counts[degree], filled = filled, filled + counts[degree]
        for k in range(first.size - 1):
            degree = unsigned(first[k + 1] - first[k])
            place, counts[degree] = unsigned(counts[degree]), counts[degree] + 1
            jagged.order[place], jagged.places[start + k], jagged.degrees[place] = start + k, place, degree
        counts[: most + 1] = 0


@kernel
def order_arcs(net: Csr, jagged: Jagged, worker: int, workers: int) -> None:
    first, stop = share((net.size + TILE - 1) // TILE, worker, workers)
    for start in range(first * TILE, stop * TILE, TILE):
        order, degrees = jagged.order[start : start + TILE], jagged.degrees[start:]
        count, filled = order.size, unsigned(net.first[start])
        for column in range(degrees[0]):
            while degrees[count - 1] <= column:
                count -= 1
            for node in order[:count]:
                arc = unsigned(net.first[unsigned(node)] + column)
                jagged.arcs[filled], jagged.heads[filled] = arc, jagged.places[unsigned(net.heads[arc])]
                filled += 1


@vectorised
def _step_tile(
    net: Csr, jagged: Jagged, guess: Guess, rates: Singles, x: tuple[Singles, Singles], start: int, scratch: Singles
) -> None:
    """Sister arcs make the same move with opposite signs, so a node writes only its own."""
    (old, new), left, there = x, scratch[0], scratch[1]
    here, supply, degrees = old[start : min(start + TILE, net.size)], guess.supply[start:], jagged.degrees[start:]
    for k in range(here.size):
        left[k] = supply[k]
    count, arc, sigma = here.size, unsigned(net.first[start]), rates[SIGMA]
    for column in range(degrees[0]):
        while degrees[count - 1] <= column:
            count -= 1
        heads, flow, like = jagged.heads[arc:], guess.flow[arc:], 0 if guess.period == 1 else arc
        forward, backward = guess.forward[like:], guess.backward[like:]
        for line in range(0, count - ALIGNED + 1, ALIGNED):  # what the next loop needs arrives meanwhile
            prefetch(flow, line)
            prefetch(forward, line)
            prefetch(heads, line + TILE // 4)
            for k in range(ALIGNED):
                there[line + k] = old[unsigned(heads[line + k])]
        for k in range(count & -ALIGNED, count):
            there[k] = old[unsigned(heads[k])]
        for k in range(count):
            flow[k] = moved = min(max(flow[k] + sigma * (here[k] - there[k]), -backward[k]), forward[k])
            left[k] -= moved
        arc += count
    pace, mass, after = rates[TAU] * np.float32(net.heads.size / net.size), guess.mass[start:], new[start:]
    for k in range(here.size):
        after[k] = here[k] + pace * (left[k] - mass[k] * here[k]) / (np.float32(max(degrees[k], 1)) + pace * mass[k])


@kernel
def step_csr(
    net: Csr, jagged: Jagged, guess: Guess, schedule: Singles, scratch: Singles, board: Longs, worker: int, workers: int
) -> None:
    """The nodes of `guess` are in the jagged order, and each has a mass. The two copies of x take turns."""
    parts = 4 * workers
    while True:
        task = take_ticket(board)
        step = task // parts
        if step >= len(schedule):
            return
        wait_for(board, step * parts)
        x = guess.x[(step & 1) * net.size :], guess.x[(~step & 1) * net.size :]
        first, stop = share((net.size + TILE - 1) // TILE, task % parts, parts)
        for tile in range(first, stop):
            _step_tile(net, jagged, guess, schedule[step], x, tile * TILE, scratch[worker])
        finish(board)


@kernel
def gather(values: Floats, factor: float, indices: Indices, gathered: Singles, worker: int, workers: int) -> None:
    """It narrows them, too."""
    first, stop = share(indices.size, worker, workers)
    for k in range(first, stop):
        gathered[k] = min(max(values[unsigned(indices[k])] * factor, -LIMIT), LIMIT)


@kernel
def scatter(values: Floats, indices: Indices, scattered: Floats, worker: int, workers: int) -> None:
    first, stop = share(indices.size, worker, workers)
    for k in range(first, stop):
        scattered[unsigned(indices[k])] = values[k]
