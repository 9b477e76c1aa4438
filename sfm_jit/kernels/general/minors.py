"""Contraction and restriction. Level 0 is the highest, and an element sees all higher levels as chosen."""

from typing import NamedTuple

from ..cuts.network import Network, capacity, head, linked, slots
from ..runtime.indexing import unsigned
from ..runtime.jit import kernel
from ..runtime.records import record
from ..runtime.types import Floats, Indices


@record
class Minor(NamedTuple):
    """The new ground set is `nodes`, which holds whole levels. Different levels do not interact in it."""

    level: Indices
    nodes: Indices
    place: Indices  # that of each old element in `nodes`, or -1


@kernel
def cut_minor(net: Network, minor: Minor, costs: Floats, ends: Indices, weights: Floats) -> int:
    """Turn the edges between levels into costs, list those within, and return how many those are."""
    count = 0
    for new in range(minor.nodes.size):
        node = unsigned(minor.nodes[new])
        for slot in slots(net, node):
            other = head(net, node, slot)
            if minor.level[other] > minor.level[node]:
                costs[new] += capacity(net, node, slot, 1)
            elif minor.level[other] < minor.level[node]:
                costs[new] -= capacity(net, node, slot, -1)
            elif other > node and linked(net, node, slot):
                ends[0, count], ends[1, count] = new, minor.place[other]
                weights[0, count], weights[1, count] = capacity(net, node, slot, 1), capacity(net, node, slot, -1)
                count += 1
    return count
