"""Minimum cuts: searches over blocks of nodes, and the cut that a flow leaves."""

import numpy as np

from ..runtime.indexing import CHUNK, WORD, lowest_bit, share, unsigned
from ..runtime.jit import branchy, by_form, inline, kernel
from ..runtime.tolerances import USED_UP, is_real
from ..runtime.types import Floats, Indices, Longs, Mask, Signs
from .network import GRIDS, Csr, DirectedGrid, Grid, Network, head, outflow, residual, slots
from .search_trees import ROOT, Forests, search


@kernel
def make_roots(trees: Forests, bounds: Longs, block: int, _: int) -> None:
    """Make a range of nodes a region, and each of them a root or free."""
    start, stop = unsigned(bounds[block]), unsigned(bounds[block + 1])
    for node in range(start, stop):  # two loops over few arrays each, so that both vectorise
        sign = np.int8(trees.excess[node] > 0) - np.int8(trees.excess[node] < 0)
        trees.side[node] = sign
        trees.active[node] = 0
    for node in range(start, stop):
        trees.parent[node] = ROOT
        trees.stamp[node] = 0
        trees.depth[node] = 0
        trees.region[node] = block


def _wake_on_grid(net: Grid, flow: Floats, sides: Signs, active: Signs, start: int, stop: int) -> None:
    for slot in range(net.step.size):
        step = net.step[slot]
        sign = net.sign[slot]
        first, last = max(start, -step), min(stop, net.size - step)  # the nodes whose neighbour is in the grid
        near = sides[first : max(first, last)]
        far = sides[first + step :]
        marks = active[first:]
        flows = flow[first + net.edge[slot] :]
        limits = net.capacity[first + net.edge[slot] :]
        for k in range(near.size):  # without a branch, so as to vectorise
            is_border = near[k] != far[k]
            is_open = near[k] * sign * flows[k] < limits[k]
            marks[k] |= is_border & is_open


def _wake_by_arcs(net: Network, flow: Floats, sides: Signs, active: Signs, start: int, stop: int) -> None:
    for node in range(start, stop):
        side = sides[node]
        for slot in slots(net, node):
            if sides[head(net, node, slot)] != side:
                active[node] |= residual(net, flow, node, slot, side) > 0


_wake = by_form({Grid: _wake_on_grid, (Csr, DirectedGrid): _wake_by_arcs})


@kernel
def wake_frontier(net: Network, flow: Floats, sides: Signs, active: Signs, worker: int, workers: int) -> None:
    """Mark as active the roots that have an open arc out of their forest."""
    first, stop = share((net.size + CHUNK - 1) // CHUNK, worker, workers)
    for start in range(first * CHUNK, stop * CHUNK, CHUNK):
        _wake(net, flow, sides, active, start, min(start + CHUNK, net.size))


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
    """Whether the arc has more room than rounding could have left."""
    return is_real(residual(net, flow, node, slot, way), abs(outflow(net, flow, node, slot)))


@inline
def _has_real_excess(net: Network, flow: Floats, costs: Floats, excess: Floats, node: int) -> bool:
    """Whether a node's excess or deficit is more than the rounding of its cost and its flows."""
    size = abs(costs[node])
    for slot in slots(net, node):
        size = max(size, abs(outflow(net, flow, node, slot)))
    return is_real(abs(excess[node]), size)


@branchy
def drop_rounding(net: Network, flow: Floats, costs: Floats, excess: Floats) -> None:
    """Clear each excess that is only rounding. Nearly every node that flow has passed has one."""
    for node in range(net.size):
        if excess[node] != 0 and not _has_real_excess(net, flow, costs, excess, node):
            excess[node] = 0.0


def _has_marked_neighbour(net: Grid, mask: Mask, start: int, stop: int) -> bool:
    is_any = False
    for step in net.step:
        far = mask[max(start + step, 0) : max(stop + step, 0)]
        for k in range(far.size):  # without a branch, so as to vectorise
            is_any |= far[k]
    return is_any


# _may_be_reached(net, mask, start, stop): false if it is plain that none of these nodes has a marked neighbour.
_may_be_reached = by_form({GRIDS: _has_marked_neighbour, Csr: lambda net, mask, start, stop: True})


@inline
def _spread_from(net: Network, flow: Floats, way: int, mask: Mask, stack: Indices, start: int) -> None:
    """If a marked neighbour reaches `start`, mark it and the lower nodes that it reaches. Higher ones come later."""
    top = 0
    for slot in slots(net, start):
        if mask[head(net, start, slot)] and _is_open(net, flow, start, slot, -way):
            mask[start] = True
            stack[0] = start
            top = 1
            break
    while top > 0:
        top -= 1
        node = unsigned(stack[top])
        for slot in slots(net, node):
            other = head(net, node, slot)
            if other < start and not mask[other] and _is_open(net, flow, node, slot, way):
                mask[other] = True
                stack[top] = other
                top += 1


@kernel
def reachable(
    net: Network, flow: Floats, largest: float, costs: Floats, excess: Floats, way: int, mask: Mask, stack: Indices
) -> None:
    """Mark what the excess (way = 1) can reach, or what can reach a deficit (way = -1). `largest` bounds the flows.

    What rounding leaves of an excess or a capacity counts as nothing, so ties survive scaling.
    In each pass, a loop without branches gathers as bits the few nodes that need a closer look.
    """
    for word in range(0, net.size, WORD):  # mark the excesses
        left = excess[word : word + WORD]
        given = costs[word:]
        marks = mask[word:]
        bits = 0
        for k in range(left.size):
            is_root = way * left[k] > 0
            marks[k] = is_root
            is_small = way * left[k] <= USED_UP * max(abs(given[k]), largest)
            has_changed = left[k] != -given[k]
            bits |= int(is_root & is_small & has_changed) << k
        while bits:
            node = unsigned(word + lowest_bit(bits))
            mask[node] = _has_real_excess(net, flow, costs, excess, node)
            bits &= bits - 1
    for word in range(0, net.size, WORD):  # mark what they reach
        left = excess[word : word + WORD]
        marks = mask[word:]
        bits = 0
        for k in range(left.size):
            is_decided = marks[k] | (way * left[k] < 0)  # under a maximum flow, no deficit is within reach
            bits |= int(not is_decided) << k
        if bits and not _may_be_reached(net, mask, word, word + WORD):
            continue
        while bits:
            _spread_from(net, flow, way, mask, stack, unsigned(word + lowest_bit(bits)))
            bits &= bits - 1
