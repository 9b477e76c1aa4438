"""Cheap passes that leave a search less to do where paths are long, as across a plateau.

Excesses merge and cancel on their way, so one pass does the work of many augmenting paths.
"""

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import inline, subroutine
from ..runtime.types import MAX_INDEX, Floats, Indices
from .network import Network, head, push, residual, slots
from .search_trees import Forests

WAVES = 8


@subroutine
def sweep(net: Network, flow: Floats, trees: Forests, nodes: Indices) -> None:
    """From the last node to the first, hand each excess or deficit to neighbours of less `depth` in the region."""
    rank = trees.depth
    for position in range(nodes.size - 1, -1, -1):
        node = unsigned(nodes[position])
        left, way = abs(trees.excess[node]), 1 if trees.excess[node] > 0 else -1
        if not 0 < left < np.inf:
            continue
        for slot in slots(net, node):
            other = head(net, node, slot)
            if trees.region[other] == trees.region[node] and rank[other] < rank[node]:
                amount = min(left, residual(net, flow, node, slot, way))
                push(net, flow, node, slot, way, amount)
                trees.excess[other] += way * amount
                left -= amount
                if left == 0:
                    break
        trees.excess[node] = way * left


@inline
def _wave(net: Network, flow: Floats, trees: Forests, nodes: Indices, queue: Indices, way: int) -> None:
    """Sweep each excess (way = 1), or each deficit, along shortest open paths to the other kind."""
    excess, rank, region = trees.excess, trees.depth, trees.region[unsigned(nodes[0])]
    count = waiting = done = 0
    for entry in nodes:
        node = unsigned(entry)
        rank[node], queue[count] = 0 if way * excess[node] < 0 else MAX_INDEX, node
        count, waiting = count + (way * excess[node] < 0), waiting + (way * excess[node] > 0)
    while done < count and waiting:
        node, done = unsigned(queue[done]), done + 1
        for slot in slots(net, node):
            other = head(net, node, slot)
            if rank[other] == MAX_INDEX and trees.region[other] == region and residual(net, flow, node, slot, -way) > 0:
                rank[other], queue[count] = count, other
                count, waiting = count + 1, waiting - (way * excess[other] > 0)
    sweep(net, flow, trees, queue[:count])


@subroutine
def drain(net: Network, flow: Floats, trees: Forests, nodes: Indices, queue: Indices) -> None:
    """Send waves through a region, towards the rarer sign, while each halves what is left."""
    before = np.inf
    for _ in range(WAVES):
        total, lead = 0.0, 0
        for node in nodes:
            left = trees.excess[unsigned(node)]
            total, lead = total + abs(left), lead + int(left > 0) - int(left < 0)
        if not 0 < total < before / 2:
            return
        before = total
        _wave(net, flow, trees, nodes, queue, 1 if lead > 0 else -1)
