"""Bounds on how much of the excess can move, from the arcs near it. With `way` = -1, they are of the deficits."""

import numpy as np

from ..runtime import tuning
from ..runtime.jit import branchy, inline
from ..runtime.types import Floats
from .network import Network, head, residual, slots


@branchy
def movable(net: Network, flow: Floats, excess: Floats, way: int) -> tuple[float, float]:
    """The sum and the largest of what the nodes' own arcs could carry off of their excesses."""
    total = largest = 0.0
    for node in range(net.size):
        amount = way * excess[node]
        if amount > 0:
            room = 0.0
            for slot in slots(net, node):
                if amount < np.inf or way * excess[head(net, node, slot)] < np.inf:  # a seed has no use for another
                    room += residual(net, flow, node, slot, way)
                if room >= amount:
                    break
            total += min(amount, room)
            largest = max(largest, min(amount, room))
    return total, largest


@inline
def _taken(net: Network, flow: Floats, excess: Floats, node: int, way: int, offered: float) -> float:
    """How much of what it is offered a node could keep or pass on. Its own side's seeds take nothing."""
    all_slots = slots(net, node)
    if all_slots.stop - all_slots.start > tuning.HUB_DEGREE:
        return offered  # a scan of a hub for each of its neighbours would take quadratic time
    room = max(-way * excess[node], 0.0)
    for slot in all_slots:
        if room >= offered:
            break
        onward = residual(net, flow, node, slot, way)
        if onward > 0 and way * excess[head(net, node, slot)] < np.inf:
            room += onward
    return min(room, offered)


@inline
def _past_neighbours(net: Network, flow: Floats, excess: Floats, way: int) -> float:
    """How much of the finite excesses could get past their neighbours, if each had the network to itself."""
    total = 0.0
    for node in range(net.size):
        amount = way * excess[node]
        if 0 < amount < np.inf:
            sent = 0.0
            for slot in slots(net, node):
                other = head(net, node, slot)
                offered = min(residual(net, flow, node, slot, way), amount - sent)
                if offered > 0 and way * excess[other] < np.inf:
                    sent += _taken(net, flow, excess, other, way, offered)
                    if sent >= amount:
                        break
            total += sent
    return total


@branchy
def outlet(net: Network, flow: Floats, excess: Floats, way: int) -> float:
    """An upper bound on the flow that the finite excesses can send to the deficits.

    It is what they could get past their neighbours, or if that is less, the room on the arcs from all the nodes with
    an excess to the others. The second is the tighter where those nodes lie together, as seeds do.
    """
    most = _past_neighbours(net, flow, excess, way)
    border = 0.0
    for node in range(net.size):
        if way * excess[node] > 0:
            for slot in slots(net, node):
                if way * excess[head(net, node, slot)] <= 0:
                    border += residual(net, flow, node, slot, way)
            if border >= most:
                return most
    return border
