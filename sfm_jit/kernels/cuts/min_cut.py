"""Minimum cuts: searches over blocks of nodes, the cut that a flow leaves, and its certificate."""

import numpy as np

from ..runtime.indexing import CHUNK, share, unsigned
from ..runtime.jit import branchy, inline
from ..runtime.tolerances import PROOF, is_real
from ..runtime.types import Floats, Indices, Longs, Mask
from .network import Network, capacity, divergence, head, outflow, residual, slots
from .search_trees import Forests, plant, search


@branchy
def search_block(
    net: Network,
    flow: Floats,
    trees: Forests,
    tallies: Longs,
    nodes: Indices,
    bounds: Longs,
    fresh: bool,
    budget: int,
    block: int,
    _: int,
) -> int:
    """Search the block `nodes[bounds[block]:bounds[block + 1]]`, which is one region. `tallies` is zero."""
    members = nodes[bounds[block] : bounds[block + 1]]
    if fresh:
        plant(net, trees, members)
    return search(net, flow, trees, tallies[block], members, budget)


@inline
def _is_open(net: Network, flow: Floats, node: int, slot: int, way: int) -> bool:
    return is_real(residual(net, flow, node, slot, way), abs(outflow(net, flow, node, slot)))


@branchy
def reachable(net: Network, flow: Floats, costs: Floats, excess: Floats, way: int, mask: Mask, stack: Indices) -> None:
    """Mark what the excess (way = 1) can reach, or what can reach a deficit (way = -1).

    What rounding leaves of an excess or a capacity counts as nothing, so ties survive scaling.
    """
    for node in range(net.size):
        left = way * excess[node]
        mask[node] = left > 0
        if left > 0 and excess[node] != -costs[node]:
            size = abs(costs[node])
            for slot in slots(net, node):
                size = max(size, abs(outflow(net, flow, node, slot)))
            mask[node] = is_real(left, size)
    for start in range(net.size):
        # Under a maximum flow, no node that keeps its whole cost is within reach.
        if mask[start] or (excess[start] != 0 and excess[start] == -costs[start]):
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


@inline
def is_rounding(net: Network, flow: Floats, node: int, slack: float, size: float, passed: float) -> bool:
    """Whether the numbers at a node explain its slack. Flows of up to `passed` may have come and gone."""
    if slack > PROOF * size:
        for slot in slots(net, node):
            room = max(capacity(net, node, slot, 1), capacity(net, node, slot, -1))
            size += max(abs(outflow(net, flow, node, slot)), min(room, passed))
    return slack <= PROOF * size


@inline
def _certify_chunk(
    net: Network, flow: Floats, costs: Floats, mask: Mask, passed: float, base: Floats, chunk: int, sums: Floats
) -> None:
    value = gap = doubts = 0.0
    for node in range(unsigned(chunk * CHUNK), min(net.size, (chunk + 1) * CHUNK)):
        base[node] = costs[node] + divergence(net, flow, node)
        slack = max(base[node] if mask[node] else -base[node], 0.0)
        if mask[node]:
            value += costs[node] if costs[node] > -np.inf else 0.0
            for slot in slots(net, node):
                if not mask[head(net, node, slot)]:
                    value += capacity(net, node, slot, 1)
                    slack += residual(net, flow, node, slot, 1)
        gap += slack
        doubts += not is_rounding(net, flow, node, slack, abs(costs[node]), passed)
    sums[0], sums[1], sums[2] = value, gap, doubts


@branchy
def certify_cut(
    net: Network,
    flow: Floats,
    costs: Floats,
    mask: Mask,
    passed: float,
    base: Floats,
    sums: Floats,
    worker: int,
    workers: int,
) -> None:
    """Write the flow's base, and each chunk's share of F(S), of the gap, and of the nodes whose slack is not rounding.

    The gap is summed as the non-negative slacks that make it up, so nothing cancels.
    """
    first, stop = share(len(sums), worker, workers)
    for chunk in range(first, stop):
        _certify_chunk(net, flow, costs, mask, passed, base, unsigned(chunk), sums[chunk])
