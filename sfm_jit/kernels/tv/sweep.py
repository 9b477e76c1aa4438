"""One pass over a balanced segment, towards its first node, which cancels most of its excess without any labels."""

import numpy as np

from ..cuts.network import Network, head, push, residual, slots
from ..cuts.search_trees import NONE
from ..runtime import tuning
from ..runtime.indexing import unsigned
from ..runtime.jit import if_none, inline
from ..runtime.types import MAX_INDEX, Floats, Indices
from .hinges import take_at_anchor
from .segments import Levels, Segments

_take = if_none(lambda bends, net, flow, segments, levels, node: None, take_at_anchor)


@inline
def _detour(net: Network, flow: Floats, segments: Segments, start: int, way: int) -> None:
    """Walk a blocked excess whole, always to the lowest rank in reach, until that is lower than at its start."""
    amount = way * segments.excess[start]
    node = previous = start
    for _ in range(tuning.DETOUR_LENGTH):
        all_slots = slots(net, node)
        if all_slots.stop - all_slots.start > tuning.HUB_DEGREE:
            break  # a scan of a hub for each of its neighbours would take quadratic time
        best_rank = MAX_INDEX
        best_slot = 0
        for slot in all_slots:
            other = head(net, node, slot)
            # One branch for all the tests, as none of them could be predicted.
            is_new = (other != previous) & (other != start) & (segments.region[other] == segments.region[node])
            has_room = residual(net, flow, node, slot, way) > amount
            if is_new & (segments.rank[other] < best_rank) & has_room:
                best_rank = segments.rank[other]
                best_slot = slot
        if best_rank == MAX_INDEX:
            break
        push(net, flow, node, unsigned(best_slot), way, amount)
        previous = node
        node = head(net, node, unsigned(best_slot))
        if best_rank < segments.rank[start]:
            break
    segments.excess[start] = 0.0
    segments.excess[node] += way * amount


@inline
def sweep(net: Network, flow: Floats, segments: Segments, levels: Levels, nodes: Indices, anchors_take: bool) -> None:
    """From the last node to the first, hand each excess or deficit to neighbours of lower rank in the region.

    A node's parent, if it has one, is tried first. If `anchors_take`, those of `hinges.py` keep what they can.
    """
    for position in range(nodes.size - 1, -1, -1):
        node = unsigned(nodes[position])
        if anchors_take and segments.excess[node] != 0:
            _take(levels.bends, net, flow, segments, levels, node)
        way = 1 if segments.excess[node] > 0 else -1
        left = abs(segments.excess[node])
        if not 0 < left < np.inf:
            continue
        has_parent = segments.parent[node] != NONE
        up = unsigned(segments.parent[node])
        if has_parent and left < residual(net, flow, node, up, way):
            push(net, flow, node, up, way, left)
            segments.excess[head(net, node, up)] += segments.excess[node]
            segments.excess[node] = 0.0
            continue
        for slot in slots(net, node):
            other = head(net, node, slot)
            if segments.region[other] == segments.region[node] and segments.rank[other] < segments.rank[node]:
                amount = min(left, residual(net, flow, node, slot, way))
                push(net, flow, node, slot, way, amount)
                segments.excess[other] += way * amount
                left -= amount
                if left == 0:
                    break
        segments.excess[node] = way * left
        if left > 0 and has_parent:
            _detour(net, flow, segments, node, way)
