"""The steps of stage 1 on any graph."""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import share, unsigned
from ..runtime.jit import kernel, vectorised
from ..runtime.records import record
from ..runtime.tickets import finish, take_ticket, wait_for
from ..runtime.types import Indices, Longs, Singles
from .first_order import SIGMA, TAU, TILE, Guess
from .network import Csr


@record
class Jagged(NamedTuple):
    """A graph's arcs in an order that vectorises: by tile, the first arc of each node, then the second, and so on."""

    order: Indices  # each tile's nodes by decreasing degree, so that those with a k-th arc come first
    degrees: Indices  # in that order
    arcs: Indices
    heads: Indices


@kernel
def lay_out(net: Csr, jagged: Jagged, places: Indices) -> None:
    """`places` is zero, and has an entry for each degree."""
    for start in range(0, net.size, TILE):
        first, most = net.first[start : start + TILE + 1], 0
        for k in range(first.size - 1):
            places[unsigned(first[k + 1] - first[k])] += 1
            most = max(most, first[k + 1] - first[k])
        filled = start
        for degree in range(most, -1, -1):
            places[degree], filled = filled, filled + places[degree]
        for k in range(first.size - 1):
            degree = unsigned(first[k + 1] - first[k])
            jagged.order[unsigned(places[degree])], jagged.degrees[unsigned(places[degree])] = start + k, degree
            places[degree] += 1
        filled = unsigned(first[0])
        for column in range(most):
            for node in jagged.order[start : places[column + 1]]:
                arc = unsigned(net.first[unsigned(node)] + column)
                jagged.arcs[filled], jagged.heads[filled], filled = arc, net.heads[arc], filled + 1
        places[: most + 1] = 0


@vectorised
def _step_tile(
    net: Csr, jagged: Jagged, guess: Guess, rates: Singles, x: tuple[Singles, Singles], start: int, scratch: Singles
) -> None:
    """Sister arcs make the same move with opposite signs, so a node writes only its own."""
    (old, new), (here, left, there) = x, (scratch[0], scratch[1], scratch[2])
    order, degrees, sigma = jagged.order[start : start + TILE], jagged.degrees[start:], rates[SIGMA]
    for k in range(order.size):
        here[k], left[k] = old[unsigned(order[k])], guess.supply[unsigned(order[k])]
    count, arc = order.size, unsigned(net.first[start])
    for column in range(degrees[0]):
        while degrees[count - 1] <= column:
            count -= 1
        heads, flow, forward, backward = jagged.heads[arc:], guess.flow[arc:], guess.forward[arc:], guess.backward[arc:]
        for k in range(count):
            there[k] = old[unsigned(heads[k])]
        for k in range(count):
            flow[k] = min(max(flow[k] + sigma * (here[k] - there[k]), -backward[k]), forward[k])
            left[k] -= flow[k]
        arc += count
    pace = rates[TAU] * np.float32(net.heads.size / net.size)
    for k in range(order.size):
        there[k] = guess.mass[min(unsigned(order[k]), guess.mass.size - 1)]
    for k in range(order.size):
        here[k] += pace * (left[k] - there[k] * here[k]) / (np.float32(max(degrees[k], 1)) + pace * there[k])
    for k in range(order.size):
        new[unsigned(order[k])] = here[k]


@kernel
def step_csr(
    net: Csr, jagged: Jagged, guess: Guess, schedule: Singles, scratch: Singles, board: Longs, worker: int, parts: int
) -> None:
    """The two copies of x take turns."""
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
def gather(values: Singles, arcs: Indices, gathered: Singles) -> None:
    for k in range(arcs.size):
        gathered[k] = values[unsigned(arcs[k])]


@kernel
def scatter(values: Singles, arcs: Indices, scattered: Singles) -> None:
    for k in range(arcs.size):
        scattered[unsigned(arcs[k])] = values[k]
