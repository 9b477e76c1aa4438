"""The steps of stage 1 on any graph."""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.indexing import share, unsigned
from ..runtime.jit import inline, kernel
from ..runtime.lanes import ALIGNED, clipped, gathered, load, plus_product, repeated, store
from ..runtime.records import record
from ..runtime.threads import in_threads, workers
from ..runtime.tickets import claim_near, finish, take_ticket, wait_for
from ..runtime.types import Floats, Indices, Longs, Singles
from .network import Csr
from .primal_dual import LIMIT, SIGMA, TAU, TILE, StepArrays, widen


@record
class Jagged(NamedTuple):
    """A graph in an order that vectorises. A *group* is ALIGNED nodes, and the last is filled up with idle ones.

    A group has the first arcs of all its nodes, then the second, and so on while all have one; then each node's rest.
    """

    order: Indices  # each tile's nodes by decreasing degree, so that those of a group differ little
    degrees: Indices  # in that order
    places: Indices  # of each node in that order
    spots: Indices  # of each arc in this order
    heads: Indices  # as places, and then ALIGNED zeros


@kernel
def _order_nodes(net: Csr, jagged: Jagged, counts: Indices, worker: int, workers: int) -> None:
    """`counts` is zero, with a row for each worker and a column for each degree."""
    (first, stop), places = share((net.size + TILE - 1) // TILE, worker, workers), counts[worker]
    for start in range(first * TILE, stop * TILE, TILE):
        starts, most, filled = net.first[start : start + TILE + 1], 0, start
        for k in range(starts.size - 1):
            places[unsigned(starts[k + 1] - starts[k])] += 1
            most = max(most, starts[k + 1] - starts[k])
        for degree in range(most, -1, -1):
            places[degree], filled = filled, filled + places[degree]
        for k in range(starts.size - 1):
            degree = unsigned(starts[k + 1] - starts[k])
            place, places[degree] = unsigned(places[degree]), places[degree] + 1
            jagged.order[place], jagged.places[start + k], jagged.degrees[place] = start + k, place, degree
        for degree in range(most + 1):
            places[degree] = 0


@kernel
def _order_arcs(net: Csr, jagged: Jagged, worker: int, workers: int) -> None:
    first, stop = share((net.size + TILE - 1) // TILE, worker, workers)
    for start in range(first * TILE, stop * TILE, TILE):
        filled = unsigned(net.first[start])
        for arc in range(filled, net.first[min(start + TILE, net.size)]):
            jagged.spots[arc] = jagged.places[unsigned(net.heads[arc])]
        for group in range(start, min(start + TILE, net.size), ALIGNED):
            shared = unsigned(jagged.degrees[group + ALIGNED - 1])
            rest = filled + shared * ALIGNED
            for k in range(ALIGNED):
                arc = unsigned(net.first[unsigned(jagged.order[group + k])])
                for column in range(jagged.degrees[group + k]):
                    spot = filled + column * ALIGNED + k if column < shared else rest
                    jagged.heads[spot], jagged.spots[arc + column] = jagged.spots[arc + column], spot
                    rest += column >= shared
            filled = rest


def jagged_order(net: Csr) -> Jagged:
    order, degrees, places = np.zeros((3, net.size + -net.size % ALIGNED), np.int32)
    spots, heads = np.empty((2, net.heads.size + ALIGNED), np.int32)
    heads[-ALIGNED:] = 0
    jagged, count = Jagged(order, degrees, places[: net.size], spots[:-ALIGNED], heads), workers(net.size)
    columns = np.diff(net.first).max() + ALIGNED  # spare ones keep the rows in separate cache lines
    in_threads(_order_nodes, count, net, jagged, np.zeros((count, columns), np.int32))
    in_threads(_order_arcs, count, net, jagged)
    return jagged


@inline
def _move_arcs(
    jagged: Jagged, guess: StepArrays, x: Singles, here: Floats, sigma: Floats, arc: int, count: int
) -> Floats:
    """Sister arcs make the same move with opposite signs, so a node writes only its own. Return their flows."""
    like = arc if guess.forward.size == guess.flow.size else 0
    flow = plus_product(load(guess.flow, arc, count), sigma, here - gathered(x, jagged.heads, arc))
    flow = clipped(flow, load(guess.backward, like, count), load(guess.forward, like, count))
    store(guess.flow, arc, count, flow)
    return flow


@inline
def _move_rest(jagged: Jagged, guess: StepArrays, x: Singles, sigma: Floats, place: int, arc: int, stop: int) -> Any:
    """A run of one node's arcs. Return their sum."""
    total = np.float32(0)
    for start in range(arc, stop, ALIGNED):
        _move_arcs(jagged, guess, x, repeated(x[place]), sigma, start, min(ALIGNED, stop - start))
    for start in range(arc, stop):
        total += guess.flow[start]
    return total


@inline
def _step_tile(
    net: Csr, jagged: Jagged, guess: StepArrays, rates: Singles, old: Singles, new: Singles, start: int
) -> None:
    arc, sigma, stop = unsigned(net.first[start]), repeated(rates[SIGMA]), min(start + TILE, old.size)
    for group in range(start, stop, ALIGNED):
        here, left = load(old, group, ALIGNED), load(guess.supply, group, ALIGNED)
        most, shared = jagged.degrees[group], jagged.degrees[group + ALIGNED - 1]
        for _ in range(shared):
            left, arc = left - _move_arcs(jagged, guess, old, here, sigma, arc, unsigned(ALIGNED)), arc + ALIGNED
        store(new, group, ALIGNED, left)
        for place in range(group, group + ALIGNED * (most > shared)):
            rest = unsigned(jagged.degrees[place] - shared)
            new[place] -= _move_rest(jagged, guess, old, sigma, place, arc, arc + rest)
            arc += rest
    pace = rates[TAU] * np.float32(net.heads.size / net.size)
    for place in range(start, stop):
        mass, degree = guess.mass[place], np.float32(max(jagged.degrees[place], 1))
        new[place] = old[place] + pace * (new[place] - mass * old[place]) / (degree + pace * mass)


@kernel
def step_csr(
    net: Csr,
    jagged: Jagged,
    guess: StepArrays,
    schedule: Singles,
    board: Longs,
    claims: Longs,
    worker: int,
    workers: int,
) -> None:
    """The nodes of `guess` are in the jagged order, and each has a mass. The two copies of x take turns.

    `claims` is zero, with a row for each step and a column for each part of it.
    """
    parts, size = claims.shape[1], jagged.order.size
    while True:
        step = take_ticket(board) // parts
        if step >= len(schedule):
            return
        wait_for(board, step * parts)
        old, new = guess.x[(step & 1) * size :][:size], guess.x[(~step & 1) * size :]
        home, away = share(parts, worker, workers)
        first, stop = share((size + TILE - 1) // TILE, claim_near(claims[step], home, away), parts)
        for tile in range(first, stop):
            _step_tile(net, jagged, guess, schedule[step], old, new, unsigned(tile * TILE))
        finish(board)


@kernel
def narrow_arcs(jagged: Jagged, values: Floats, factor: float, narrowed: Singles, worker: int, workers: int) -> None:
    first, stop = share(values.size, worker, workers)
    for arc in range(first, stop):
        narrowed[unsigned(jagged.spots[arc])] = min(max(values[arc] * factor, -LIMIT), LIMIT)


@kernel
def widen_arcs(
    net: Csr,
    jagged: Jagged,
    guessed: Singles,
    sizes: tuple[float, float],
    flow: Floats,
    scratch: Singles,
    worker: int,
    workers: int,
) -> None:
    """`widen`, into the network's order. `sizes` are its unit and its grain."""
    (first, stop), tile = share(flow.size, worker, workers), scratch[worker]
    for start in range(first, stop, tile.size):
        spots = jagged.spots[start : min(start + tile.size, stop)]
        for k in range(spots.size):
            tile[k] = guessed[unsigned(spots[k])]
        widen(tile, sizes[0], sizes[1], net.capacity[start:], net.reverse[start:], flow[start : start + spots.size])
