"""Minimum cuts: searches over blocks of nodes."""

import numpy as np

from ..runtime import tuning
from ..runtime.indexing import share, unsigned
from ..runtime.jit import branchy, by_form, kernel
from ..runtime.types import Floats, Indices, Longs, Signs
from ..runtime.vectors import differ
from .network import Csr, DirectedGrid, Grid, Network, head, residual, slots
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
        if not differ(near, far):
            continue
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
    run = tuning.BORDER_RUN
    first, stop = share((net.size + run - 1) // run, worker, workers)
    for start in range(first * run, stop * run, run):
        _wake(net, flow, sides, active, start, min(start + run, net.size))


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
