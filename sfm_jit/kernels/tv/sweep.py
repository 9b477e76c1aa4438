"""One pass over a balanced segment, towards its first node, which cancels most of its excess without any labels."""

import numpy as np

from ..cuts.network import Network, head, opposite, push, residual, slots
from ..cuts.search_trees import NONE
from ..runtime import tuning
from ..runtime.indexing import unsigned
from ..runtime.jit import if_none, inline
from ..runtime.types import Floats, Indices
from .hinges import take_at_anchor
from .segments import Levels, Segments

_take = if_none(lambda bends, net, flow, segments, levels, node: None, take_at_anchor)


@inline
def _send_along_parents(net: Network, flow: Floats, segments: Segments, start: int, end: int, way: int) -> None:
    """Move the excess of `start` to `end`, whose parents lead back to it."""
    amount = way * segments.excess[start]
    node = end
    while node != start:
        back = unsigned(segments.parent[node])
        push(net, flow, node, back, -way, amount)
        node = head(net, node, back)
    segments.excess[start] = 0.0
    segments.excess[end] += way * amount


@inline
def _detour(net: Network, flow: Floats, segments: Segments, queue: Indices, start: int, way: int, most: int) -> int:
    """Send a blocked excess whole to the nearest node of lower rank. Return how many nodes it scanned, `most` at most.

    It passes only nodes that the sweep is done with. So it may change their parents, and mark them with its own rank.
    """
    amount = way * segments.excess[start]
    own_rank = segments.rank[start]
    queue[0] = start
    scanned, queued = 0, 1
    while scanned < min(queued, most):
        node = unsigned(queue[scanned])
        scanned += 1
        all_slots = slots(net, node)
        if all_slots.stop - all_slots.start > tuning.HUB_DEGREE:
            continue  # a scan of a hub for each of its neighbours would take quadratic time
        for slot in all_slots:
            other = head(net, node, slot)
            # One branch for all the tests, as none of them could be predicted.
            is_new = (segments.rank[other] != own_rank) & (segments.region[other] == segments.region[node])
            has_room = residual(net, flow, node, slot, way) > amount
            if is_new & has_room:
                listed_by = segments.parent[other]
                segments.parent[other] = opposite(net, slot)
                if segments.rank[other] < own_rank:
                    _send_along_parents(net, flow, segments, start, other, way)
                    segments.parent[other] = listed_by
                    return scanned
                segments.rank[other] = own_rank
                queue[queued] = other
                queued += 1
    return scanned


@inline
def sweep(net: Network, flow: Floats, segments: Segments, levels: Levels, nodes: Indices, anchors_take: bool) -> None:
    """From the last node to the first, hand each excess or deficit to neighbours of lower rank in the region.

    A node's parent, if it has one, is tried first. If `anchors_take`, those of `hinges.py` keep what they can.
    """
    queue = levels.census[segments.rank[unsigned(nodes[0])] :]  # borrowed from push-relabel
    # Detours get a limit, as they all fail in a segment that is about to split.
    allowance = nodes.size // tuning.NODES_PER_DETOUR_NODE + min(nodes.size, tuning.LEAST_DETOUR_NODES)
    for position in range(nodes.size - 1, -1, -1):
        node = unsigned(nodes[position])
        if anchors_take and segments.excess[node] != 0:
            _take(levels.bends, net, flow, segments, levels, node)
        way = 1 if segments.excess[node] > 0 else -1
        left = abs(segments.excess[node])
        if not 0 < left < np.inf:
            continue
        up = unsigned(segments.parent[node])
        if segments.parent[node] != NONE and left < residual(net, flow, node, up, way):
            push(net, flow, node, up, way, left)
            segments.excess[head(net, node, up)] += segments.excess[node]
            segments.excess[node] = 0.0
            continue
        all_slots = slots(net, node)
        for later in range(all_slots.stop - all_slots.start):
            slot = unsigned(all_slots.stop - 1 - later)  # on a grid the farthest first, so the next node need not wait
            other = head(net, node, slot)
            if segments.region[other] == segments.region[node] and segments.rank[other] < segments.rank[node]:
                amount = min(left, residual(net, flow, node, slot, way))
                push(net, flow, node, slot, way, amount)
                segments.excess[other] += way * amount
                left -= amount
                if left == 0:
                    break
        segments.excess[node] = way * left
        if left > 0 and position > 0:
            allowance -= _detour(net, flow, segments, queue, node, way, allowance)
