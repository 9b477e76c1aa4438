"""Seeds, which are infinite excesses and deficits, as finite ones at their neighbours.

A node that a seed reaches along *heavy* arcs serves as a seed too, so that no flood runs through those arcs. What it
has sent is made up to it afterwards.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy
from ..runtime.records import record
from ..runtime.types import Floats, Indices
from .network import Network, divergence, head, opposite, push, residual, slots
from .search_trees import NONE


@record
class Seeds(NamedTuple):
    """By place in a list. Each node comes after the one that reached it."""

    nodes: Indices
    slots: Indices  # back to that one, or NONE for a true seed
    supplies: Floats  # its excess, if no arc had any flow


def new_seeds(size: int) -> Seeds:
    return Seeds(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size))


@branchy
def spread_seeds(net: Network, flow: Floats, excess: Floats, heavy: float, seeds: Seeds) -> int:
    """List the seeds, and fill the arcs from them to the other nodes that are not `heavy`. Return their number."""
    count = 0
    for node in range(net.size):
        if abs(excess[node]) == np.inf:
            seeds.nodes[count] = node
            seeds.slots[count] = NONE
            count += 1
    place = 0
    while place < count:
        node = unsigned(seeds.nodes[place])
        place += 1
        way = 1 if excess[node] > 0 else -1
        for slot in slots(net, node):
            other = head(net, node, slot)
            room = residual(net, flow, node, slot, way)
            if room > heavy and abs(excess[other]) < np.inf:
                seeds.nodes[count] = other
                seeds.slots[count] = opposite(net, slot)
                seeds.supplies[count] = excess[other] + divergence(net, flow, other)
                excess[other] = excess[node]
                count += 1
            elif 0 < room <= heavy and excess[other] != excess[node]:
                push(net, flow, node, slot, way, room)
                excess[other] += way * room
    return count


@branchy
def gather_seeds(net: Network, flow: Floats, excess: Floats, seeds: Seeds, count: int) -> bool:
    """Give each node that only served as a seed its true excess, and what it lacks. Tell whether the arcs had room."""
    had_room = True
    for place in range(count - 1, -1, -1):
        if seeds.slots[place] == NONE:
            break
        node, slot = unsigned(seeds.nodes[place]), unsigned(seeds.slots[place])
        way = 1 if excess[node] > 0 else -1
        left = way * (seeds.supplies[place] - divergence(net, flow, node))
        if left < 0:
            amount = min(-left, residual(net, flow, node, slot, -way))
            push(net, flow, node, slot, -way, amount)
            left += amount
        had_room &= left >= 0
        excess[node] = way * left
    return had_room
