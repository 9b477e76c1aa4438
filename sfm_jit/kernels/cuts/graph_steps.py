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
    """A graph in an order that vectorises, like the jagged diagonal format of sparse matrices.

    A *group* is ALIGNED nodes, and the last is filled up with idle ones. A group has the first arcs of all its nodes,
    then the second, and so on while all have one; then each node's rest.
    """

    order: Indices  # each tile's nodes by decreasing degree, so that those of a group differ little
    degrees: Indices  # in that order
    places: Indices  # of each node in that order
    spots: Indices  # where each of the network's arcs lies in the jagged order
    heads: Indices  # as places, and then ALIGNED zeros


@kernel
def _order_nodes(net: Csr, jagged: Jagged, counts: Indices, worker: int, workers: int) -> None:
    """A counting sort of each tile by degree. `counts` is zero, with a row for each worker and a column a degree."""
    first, stop = share((net.size + TILE - 1) // TILE, worker, workers)
    by_degree = counts[worker]  # how many nodes have each degree, and then the next place for one
    for start in range(first * TILE, stop * TILE, TILE):
        first_arcs = net.first[start : start + TILE + 1]
        largest_degree = 0
        for k in range(first_arcs.size - 1):
            degree = unsigned(first_arcs[k + 1] - first_arcs[k])
            by_degree[degree] += 1
            largest_degree = max(largest_degree, degree)
        filled = start
        for degree in range(largest_degree, -1, -1):
            count = by_degree[degree]
            by_degree[degree] = filled
            filled += count
        for k in range(first_arcs.size - 1):
            degree = unsigned(first_arcs[k + 1] - first_arcs[k])
            place = unsigned(by_degree[degree])
            by_degree[degree] += 1
            jagged.order[place] = start + k
            jagged.places[start + k] = place
            jagged.degrees[place] = degree
        for degree in range(largest_degree + 1):
            by_degree[degree] = 0


@kernel
def _order_arcs(net: Csr, jagged: Jagged, worker: int, workers: int) -> None:
    """Fill in `spots` and `heads`. Until an arc has its spot, its entry of `spots` holds the place of its head."""
    first, stop = share((net.size + TILE - 1) // TILE, worker, workers)
    for start in range(first * TILE, stop * TILE, TILE):
        filled = unsigned(net.first[start])
        for arc in range(filled, net.first[min(start + TILE, net.size)]):
            jagged.spots[arc] = jagged.places[unsigned(net.heads[arc])]
        for group in range(start, min(start + TILE, net.size), ALIGNED):
            shared = unsigned(jagged.degrees[group + ALIGNED - 1])  # the least degree in the group
            rest = filled + shared * ALIGNED
            for k in range(ALIGNED):
                arc = unsigned(net.first[unsigned(jagged.order[group + k])])
                for column in range(jagged.degrees[group + k]):
                    if column < shared:
                        spot = filled + column * ALIGNED + k
                    else:
                        spot = rest
                        rest += 1
                    jagged.heads[spot] = jagged.spots[arc + column]
                    jagged.spots[arc + column] = spot
            filled = rest


def jagged_order(net: Csr) -> Jagged:
    order, degrees, places = np.zeros((3, net.size + -net.size % ALIGNED), np.int32)
    spots, heads = np.empty((2, net.heads.size + ALIGNED), np.int32)
    heads[-ALIGNED:] = 0
    jagged = Jagged(order, degrees, places[: net.size], spots[:-ALIGNED], heads)
    count = workers(net.size)
    columns = np.diff(net.first).max() + ALIGNED  # spare ones keep the rows in separate cache lines
    in_threads(_order_nodes, count, net, jagged, np.zeros((count, columns), np.int32))
    in_threads(_order_arcs, count, net, jagged)
    return jagged


@inline
def _move_arcs(
    jagged: Jagged, arrays: StepArrays, x: Singles, here: Floats, sigma: Floats, arc: int, count: int
) -> Floats:
    """The dual step on `count` arcs, whose tails have the values `here`. Return their flows.

    Sister arcs make the same move with opposite signs, so a node writes only its own.
    """
    stored = arc if arrays.forward.size == arrays.flow.size else 0
    flow = plus_product(load(arrays.flow, arc, count), sigma, here - gathered(x, jagged.heads, arc))
    flow = clipped(flow, load(arrays.backward, stored, count), load(arrays.forward, stored, count))
    store(arrays.flow, arc, count, flow)
    return flow


@inline
def _move_rest(jagged: Jagged, arrays: StepArrays, x: Singles, sigma: Floats, place: int, arc: int, stop: int) -> Any:
    """The dual step on a run of one node's arcs. Return the sum of their flows."""
    total = np.float32(0)
    for start in range(arc, stop, ALIGNED):
        _move_arcs(jagged, arrays, x, repeated(x[place]), sigma, start, min(ALIGNED, stop - start))
    for start in range(arc, stop):
        total += arrays.flow[start]
    return total


@inline
def _step_tile(
    net: Csr, jagged: Jagged, arrays: StepArrays, rates: Singles, old: Singles, new: Singles, start: int
) -> None:
    """One step on a tile, from x in `old` to x in `new`. In between, `new` holds supply - divergence."""
    arc = unsigned(net.first[start])
    sigma = repeated(rates[SIGMA])
    stop = min(start + TILE, old.size)
    for group in range(start, stop, ALIGNED):
        here = load(old, group, ALIGNED)
        excess = load(arrays.supply, group, ALIGNED)
        largest_degree = jagged.degrees[group]
        shared = jagged.degrees[group + ALIGNED - 1]
        for _ in range(shared):
            excess = excess - _move_arcs(jagged, arrays, old, here, sigma, arc, unsigned(ALIGNED))
            arc += ALIGNED
        store(new, group, ALIGNED, excess)
        if largest_degree > shared:
            for place in range(group, group + ALIGNED):
                rest = unsigned(jagged.degrees[place] - shared)
                new[place] -= _move_rest(jagged, arrays, old, sigma, place, arc, arc + rest)
                arc += rest
    # A node's primal step is tau * mean degree / its degree: a diagonal preconditioner.
    tau = rates[TAU] * np.float32(net.heads.size / net.size)
    for place in range(start, stop):
        mass = arrays.mass[place]
        degree = np.float32(max(jagged.degrees[place], 1))
        new[place] = old[place] + tau * (new[place] - mass * old[place]) / (degree + tau * mass)


@kernel
def step_csr(
    net: Csr,
    jagged: Jagged,
    arrays: StepArrays,
    schedule: Singles,
    board: Longs,
    claims: Longs,
    worker: int,
    workers: int,
) -> None:
    """The nodes of `arrays` are in the jagged order, and each has a mass. The two halves of its x take turns.

    `claims` is zero, with a row for each step and a column for each part of it.
    """
    parts = claims.shape[1]
    size = jagged.order.size
    while True:
        step = take_ticket(board) // parts
        if step >= len(schedule):
            return
        wait_for(board, step * parts)
        turn = step & 1
        old = arrays.x[turn * size :][:size]
        new = arrays.x[(1 - turn) * size :]
        own_first, own_stop = share(parts, worker, workers)  # the parts that are still in this thread's cache
        part = claim_near(claims[step], own_first, own_stop)
        first, stop = share((size + TILE - 1) // TILE, part, parts)
        for tile in range(first, stop):
            _step_tile(net, jagged, arrays, schedule[step], old, new, unsigned(tile * TILE))
        finish(board)


@kernel
def narrow_arcs(jagged: Jagged, values: Floats, factor: float, narrowed: Singles, worker: int, workers: int) -> None:
    """`narrow`, into the jagged order."""
    first, stop = share(values.size, worker, workers)
    for arc in range(first, stop):
        narrowed[unsigned(jagged.spots[arc])] = min(max(values[arc] * factor, -LIMIT), LIMIT)


@kernel
def widen_arcs(
    net: Csr,
    jagged: Jagged,
    narrowed: Singles,
    unit: float,
    grain: float,
    flow: Floats,
    scratch: Singles,
    worker: int,
    workers: int,
) -> None:
    """`widen`, into the network's order."""
    first, stop = share(flow.size, worker, workers)
    tile = scratch[worker]
    for start in range(first, stop, tile.size):
        spots = jagged.spots[start : min(start + tile.size, stop)]
        for k in range(spots.size):
            tile[k] = narrowed[unsigned(spots[k])]
        widen(tile, unit, grain, net.capacity[start:], net.reverse[start:], flow[start : start + spots.size])
