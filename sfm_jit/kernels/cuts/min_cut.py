"""Minimum cuts: searches over blocks of nodes, and the cut that a flow leaves."""

import numpy as np

from ..runtime.indexing import CHUNK, WORD, lowest_bit, share, unsigned
from ..runtime.jit import branchy, by_form, inline, kernel
from ..runtime.tolerances import USED_UP, is_real
from ..runtime.types import Floats, Indices, Longs, Mask, Signs
from .network import Csr, Grid, Network, head, outflow, residual, slots
from .search_trees import ROOT, Forests, search


@kernel
def make_roots(trees: Forests, bounds: Longs, block: int, _: int) -> None:
    """Make a range of nodes a region, and each of them a root or free."""
    start, stop = unsigned(bounds[block]), unsigned(bounds[block + 1])
    for node in range(start, stop):
        trees.side[node], trees.awake[node] = np.int8(trees.excess[node] > 0) - np.int8(trees.excess[node] < 0), 0
    for node in range(start, stop):
        trees.parent[node], trees.stamp[node], trees.depth[node], trees.region[node] = ROOT, 0, 0, block


def _wake_on_grid(net: Grid, flow: Floats, sides: Signs, awake: Signs, start: int, stop: int) -> None:
    for slot in range(net.step.size):
        step, sign = net.step[slot], net.sign[slot]
        first, last = max(start, -step), min(stop, net.size - step)
        near, far, marks = sides[first : max(first, last)], sides[first + step :], awake[first:]
        flows, limits = flow[first + net.edge[slot] :], net.capacity[first + net.edge[slot] :]
        for k in range(near.size):
            marks[k] |= (near[k] != far[k]) & (near[k] * sign * flows[k] < limits[k])


def _wake_on_csr(net: Csr, flow: Floats, sides: Signs, awake: Signs, start: int, stop: int) -> None:
    for node in range(start, stop):
        side = sides[node]
        for slot in slots(net, node):
            if sides[head(net, node, slot)] != side:
                awake[node] |= residual(net, flow, node, slot, side) > 0


_wake = by_form({Grid: _wake_on_grid, Csr: _wake_on_csr})


@kernel
def wake_frontier(net: Network, flow: Floats, sides: Signs, awake: Signs, worker: int, workers: int) -> None:
    """Wake the roots that have an open arc out of their forest."""
    first, stop = share((net.size + CHUNK - 1) // CHUNK, worker, workers)
    for start in range(first * CHUNK, stop * CHUNK, CHUNK):
        _wake(net, flow, sides, awake, start, min(start + CHUNK, net.size))


@branchy
def search_block(
    net: Network,
    flow: Floats,
    trees: Forests,
    tallies: Longs,
    nodes: Indices,
    bounds: Longs,
    budget: int,
    block: int,
    _: int,
) -> int:
    """Search the block `nodes[bounds[block]:bounds[block + 1]]`, which is one region. `tallies` is zero."""
    return search(net, flow, trees, tallies[block], nodes[bounds[block] : bounds[block + 1]], budget)


@inline
def _is_open(net: Network, flow: Floats, node: int, slot: int, way: int) -> bool:
    return is_real(residual(net, flow, node, slot, way), abs(outflow(net, flow, node, slot)))


@inline
def _drop_faint(net: Network, flow: Floats, costs: Floats, excess: Floats, way: int, mask: Mask, node: int) -> None:
    size = abs(costs[node])
    for slot in slots(net, node):
        size = max(size, abs(outflow(net, flow, node, slot)))
    mask[node] = is_real(way * excess[node], size)


@inline
def _spread_from(net: Network, flow: Floats, way: int, mask: Mask, stack: Indices, start: int) -> None:
    """If a marked neighbour reaches `start`, mark it and all the lower nodes that it reaches."""
    top = 0
    for slot in slots(net, start):
        if mask[head(net, start, slot)] and _is_open(net, flow, start, slot, -way):
            mask[start], stack[0], top = True, start, 1
            break
    while top > 0:
        top -= 1
        node = unsigned(stack[top])
        for slot in slots(net, node):
            other = head(net, node, slot)
            if other < start and not mask[other] and _is_open(net, flow, node, slot, way):
                mask[other], stack[top] = True, other
                top += 1


@kernel
def reachable(
    net: Network, flow: Floats, largest: float, costs: Floats, excess: Floats, way: int, mask: Mask, stack: Indices
) -> None:
    """Mark what the excess (way = 1) can reach, or what can reach a deficit (way = -1). `largest` bounds the flows.

    What rounding leaves of an excess or a capacity counts as nothing, so ties survive scaling.
    Vector instructions find the few nodes that need a closer look.
    """
    for word in range(0, net.size, WORD):
        left, given, marks, bits = excess[word : word + WORD], costs[word:], mask[word:], 0
        for k in range(left.size):
            marks[k] = is_root = way * left[k] > 0
            is_faint = (way * left[k] <= USED_UP * max(abs(given[k]), largest)) & (left[k] != -given[k])
            bits |= int(is_root & is_faint) << k
        while bits:
            _drop_faint(net, flow, costs, excess, way, mask, unsigned(word + lowest_bit(bits)))
            bits &= bits - 1
    for word in range(0, net.size, WORD):
        left, marks, bits = excess[word : word + WORD], mask[word:], 0
        for k in range(left.size):  # under a maximum flow, no deficit is within reach
            bits |= int(not (marks[k] | (way * left[k] < 0))) << k
        while bits:
            _spread_from(net, flow, way, mask, stack, unsigned(word + lowest_bit(bits)))
            bits &= bits - 1
