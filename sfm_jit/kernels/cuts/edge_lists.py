"""From a list of edges to a network, whose arcs keep the order of the list on any number of threads."""

import numpy as np

from ..runtime import tuning
from ..runtime.indexing import prefetch, share, unsigned
from ..runtime.jit import branchy, kernel
from ..runtime.threads import MIN_PARALLEL_SIZE, in_slices, in_threads, pass_workers
from ..runtime.types import Floats, Indices
from ..runtime.vectors import is_constant
from .network import Csr


@kernel
def _count_arcs(tails: Indices, heads: Indices, counts: Indices, worker: int, workers: int) -> None:
    first, stop = share(tails.size, worker, workers)
    count = counts[worker]
    for edge in range(first, stop):
        count[unsigned(tails[edge])] += 1
        count[unsigned(heads[edge])] += 1


@kernel
def _allot_arcs(counts: Indices, first: Indices) -> None:
    """Replace each worker's count of a node's arcs by the slot at which they start, and fill `first`."""
    filled = first[0] = 0
    for node in range(first.size - 1):
        for worker in range(len(counts)):
            count = counts[worker, node]
            counts[worker, node] = filled
            filled += count
        first[node + 1] = filled


@kernel
def _place_arcs(
    net: Csr, tails: Indices, heads: Indices, starts: Indices, arcs: Indices, worker: int, workers: int
) -> None:
    first, stop = share(tails.size, worker, workers)
    free = starts[worker]  # by node, this worker's next slot
    for edge in range(first, stop):
        tail, tip = unsigned(tails[edge]), unsigned(heads[edge])
        later = min(edge + tuning.PLACING_LOOKAHEAD, tails.size - 1)
        for end in (tails[later], heads[later]):
            prefetch(net.heads, free[unsigned(end)])
            prefetch(net.sisters, free[unsigned(end)])
        arc = unsigned(free[tail])
        free[tail] += 1
        sister = unsigned(free[tip])
        free[tip] += 1
        net.heads[arc], net.heads[sister] = tip, tail
        net.sisters[arc], net.sisters[sister] = sister, arc
        arcs[edge] = arc


@kernel
def _place_weights(net: Csr, arcs: Indices, forward: Floats, backward: Floats, worker: int, workers: int) -> None:
    first, stop = share(arcs.size, worker, workers)
    for edge in range(first, stop):
        arc = unsigned(arcs[edge])
        sister = unsigned(net.sisters[arc])
        net.capacity[arc], net.capacity[sister] = forward[edge], backward[edge]
        net.reverse[arc], net.reverse[sister] = backward[edge], forward[edge]


def build_csr(size: int, tails: Indices, heads: Indices, forward: Floats, backward: Floats) -> tuple[Csr, Indices]:
    """The network of an edge list, and the arc that runs along each edge."""
    count = 2 * tails.size
    is_undirected = backward is forward
    first = np.empty(size + 1, np.int32)
    arcs = np.empty(tails.size, np.int32)
    threads = min(pass_workers(count), count // (size + 1) + 1)  # their rows of `starts` are no larger than the graph
    starts = np.zeros((threads, size), np.int32)
    in_threads(_count_arcs, threads, tails, heads, starts)
    _allot_arcs(starts, first)
    capacities = np.empty(count)
    arc_heads, sisters = np.empty((2, count), np.int32)
    reverse = capacities if is_undirected else np.empty(count)
    net = Csr(size, first, arc_heads, sisters, capacities, reverse, span=size)
    in_threads(_place_arcs, threads, net, tails, heads, starts, arcs)
    if is_undirected and count >= MIN_PARALLEL_SIZE and is_constant(forward):  # filling is quicker than scattering
        in_slices(np.ndarray.fill, capacities, forward[0])
    else:
        in_threads(_place_weights, pass_workers(count), net, arcs, forward, backward)
    return net, arcs


@kernel
def is_in_order(tails: Indices, heads: Indices) -> bool:
    """Whether arcs are sorted by tail and then by head, with none twice."""
    disorders = 0
    for k in range(1, tails.size):  # without a branch, so as to vectorise
        is_later = (tails[k] > tails[k - 1]) | ((tails[k] == tails[k - 1]) & (heads[k] > heads[k - 1]))
        disorders += not is_later
    return disorders == 0


@branchy
def pair_arcs(tails: Indices, heads: Indices, weights: Floats, cursor: Indices, ends: Indices, both: Floats) -> int:
    """Join opposite arcs, which are in order, into edges from the lower node to the higher. Return their number.

    `ends` and `both` get two rows each: the edges' tails and heads, and their weights forward and backward.
    Nodes come in rising order, so each finds its arc from a higher node at that node's `cursor`, which only advances.
    """
    for k in range(cursor.size):
        cursor[k] = tails.size
    for arc in range(tails.size - 1, -1, -1):
        cursor[unsigned(tails[arc])] = arc
    count = 0
    for arc in range(tails.size):
        tail, tip = unsigned(tails[arc]), unsigned(heads[arc])
        forward, backward = weights[arc], 0.0
        if tip > tail:
            other = unsigned(cursor[tip])
            while other < tails.size and tails[other] == tip and heads[other] < tail:  # these have no opposite
                ends[0, count], ends[1, count] = heads[other], tip
                both[0, count], both[1, count] = 0.0, weights[other]
                count += 1
                other += 1
            if other < tails.size and tails[other] == tip and heads[other] == tail:
                backward = weights[other]
                other += 1
            cursor[tip] = other
        elif tip < tail and arc >= cursor[tail]:  # no lower node has passed it
            tail, tip = tip, tail
            forward, backward = backward, forward
        else:
            continue
        ends[0, count], ends[1, count] = tail, tip
        both[0, count], both[1, count] = forward, backward
        count += 1
    return count
