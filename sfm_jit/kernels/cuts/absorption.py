"""Contraction by flows, for graphs so regular that no order of the nodes shows much (after Hao and Orlin 1994).

A *core* grows breadth first. A neighbour joins it once it has sent it as much flow as the known cut weighs. That flow
then runs from the core to the core, so it can stay, and makes the next paths short.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline
from ..runtime.records import record
from ..runtime.tolerances import ROUNDING
from ..runtime.types import Floats, Indices, Longs, Mask, Signs
from .network import Network, head, opposite, push, residual, slots

OUTSIDE, WAITING, CORE = 0, 1, 2


@record
class Core(NamedTuple):
    status: Signs
    order: Indices  # the nodes that are in the core or waiting
    queue: Indices  # of one search for a path
    back: Indices  # by node: the slot towards the start of that search
    stamp: Longs  # by node: the last search that reached it


def new_core(size: int) -> Core:
    order, queue, back = np.empty((3, size), np.int32)
    return Core(np.zeros(size, np.int8), order, queue, back, np.zeros(size, np.int64))


@inline
def _send(net: Network, flow: Floats, core: Core, start: int, end: int, most: float) -> float:
    """Along the path that the search has found. Return how much."""
    for is_second_pass in (False, True):
        node = end
        while node != start:
            slot = unsigned(core.back[node])
            if is_second_pass:
                push(net, flow, node, slot, -1, most)
            else:
                most = min(most, residual(net, flow, node, slot, -1))
            node = head(net, node, slot)
    return most


@inline
def _search(net: Network, flow: Floats, core: Core, start: int, stamp: int, needed: float) -> tuple[float, int]:
    """Breadth first, until a node has arcs to the core. Return what was sent, and the number of nodes reached."""
    core.queue[0] = start
    core.stamp[start] = stamp
    queued = 1
    place = 0
    sent = 0.0
    while place < queued and sent == 0:
        node = unsigned(core.queue[place])
        place += 1
        for slot in slots(net, node):
            other = head(net, node, slot)
            if core.stamp[other] == stamp or not residual(net, flow, node, slot, 1) > 0:
                continue
            core.back[other] = opposite(net, slot)
            if core.status[other] == CORE:
                sent += _send(net, flow, core, start, other, max(needed - sent, 0.0))
            else:
                core.stamp[other] = stamp
                core.queue[queued] = other
                queued += 1
    return sent, queued


@branchy
def grow_core(net: Network, flow: Floats, core: Core, known: float, budget: int, side: Mask) -> bool:
    """From node 0, until the budget of nodes is spent. Tell whether it met a lighter cut, and marked its `side`."""
    core.order[0] = 0
    listed = 1
    place = searches = 0
    while place < listed and budget > 0:
        node = unsigned(core.order[place])
        needed = known if place > 0 else 0.0
        while needed > ROUNDING * known:
            searches += 1
            sent, reached = _search(net, flow, core, node, searches, needed)
            if sent == 0:
                for member in core.queue[:reached]:
                    side[unsigned(member)] = True
                core.status[node] = CORE  # no lighter cut than this one parts the two
                return True
            needed -= sent
            budget -= reached
        core.status[node] = CORE
        place += 1
        for slot in slots(net, node):
            other = head(net, node, slot)
            if core.status[other] == OUTSIDE:
                core.status[other] = WAITING
                core.order[listed] = other
                listed += 1
    return False
