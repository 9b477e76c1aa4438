"""Minimum cuts: searches over blocks of nodes, and the cut that a flow leaves."""

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, by_form, inline, kernel
from ..runtime.tolerances import USED_UP, is_real
from ..runtime.types import Floats, Indices, Longs, Mask
from .network import Csr, Grid, Network, head, outflow, residual, slots
from .search_trees import ROOT, Forests, search


def _wake_on_grid(net: Grid, trees: Forests, start: int, stop: int) -> None:
    for step in net.step:
        first, last = max(start, -step), min(stop, net.size - step)
        near, far, awake = trees.side[first : max(first, last)], trees.side[first + step :], trees.awake[first:]
        for k in range(near.size):
            awake[k] |= near[k] != far[k]


def _wake_on_csr(net: Csr, trees: Forests, start: int, stop: int) -> None:
    for node in range(start, stop):
        differs = False
        for slot in slots(net, node):
            differs |= trees.side[head(net, node, slot)] != trees.side[node]
        trees.awake[node] = differs


_wake_frontier = by_form({Grid: _wake_on_grid, Csr: _wake_on_csr})


@kernel
def plant_block(net: Network, trees: Forests, bounds: Longs, block: int, _: int) -> None:
    """Make a range of nodes a region, and each of them a root or free. Wake those on a frontier."""
    start, stop = unsigned(bounds[block]), unsigned(bounds[block + 1])
    for node in range(start, stop):
        trees.side[node], trees.awake[node] = np.int8(trees.excess[node] > 0) - np.int8(trees.excess[node] < 0), 0
    for node in range(start, stop):
        trees.parent[node], trees.stamp[node], trees.depth[node], trees.region[node] = ROOT, 0, 0, block
    _wake_frontier(net, trees, start, stop)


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


@branchy
def reachable(
    net: Network, flow: Floats, largest: float, costs: Floats, excess: Floats, way: int, mask: Mask, stack: Indices
) -> None:
    """Mark what the excess (way = 1) can reach, or what can reach a deficit (way = -1). `largest` bounds the flows.

    What rounding leaves of an excess or a capacity counts as nothing, so ties survive scaling.
    """
    for node in range(net.size):
        left = way * excess[node]
        mask[node] = left > 0
        if (left > 0) & (left <= USED_UP * max(abs(costs[node]), largest)) and excess[node] != -costs[node]:
            size = abs(costs[node])
            for slot in slots(net, node):
                size = max(size, abs(outflow(net, flow, node, slot)))
            mask[node] = is_real(left, size)
    for start in range(net.size):
        if mask[start] | (way * excess[start] < 0):  # under a maximum flow, no deficit is within reach
            continue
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
