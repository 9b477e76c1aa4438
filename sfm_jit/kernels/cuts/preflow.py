"""Push-relabel on a network, the highest label first (Goldberg and Tarjan 1988).

Excesses merge on their way, so it suits long paths, where a search would walk each one again and again.
`way` is 1 to push the excesses, and -1 to push the deficits. It works within one region, in the arrays of the
search trees: `depth` holds the labels, `parent` the current slots, and `next_awake` links the active nodes.
"""

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline, subroutine
from ..runtime.types import Floats, Indices, Longs
from .distances import FAR, SOUGHT, relabel_all
from .network import Network, head, push, residual, slots
from .search_trees import FREE, NONE, PAUSED, WORK, Forests

PACE = 8  # relabellings of a node between two exact labellings
DETOUR = 16  # edges that a blocked excess may walk
HUB = 32  # arcs


@inline
def _detour(net: Network, flow: Floats, trees: Forests, start: int, way: int) -> None:
    """Walk a blocked excess whole, always to the least `depth` in reach, until that is less than at its start."""
    node, last, amount = start, start, way * trees.excess[start]
    for _ in range(DETOUR):
        least, chosen, all_slots = FAR, 0, slots(net, node)
        if all_slots.stop - all_slots.start > HUB:  # each of its neighbours could make it look at all the others
            break
        for slot in all_slots:
            other = head(net, node, slot)
            is_new = (other != last) & (other != start) & (trees.region[other] == trees.region[node])
            if is_new & (trees.depth[other] < least) & (residual(net, flow, node, slot, way) > amount):
                least, chosen = trees.depth[other], slot
        if least == FAR:
            break
        push(net, flow, node, unsigned(chosen), way, amount)
        node, last = head(net, node, unsigned(chosen)), node
        if least < trees.depth[start]:
            break
    trees.excess[start] = 0.0
    trees.excess[node] += way * amount


@inline
def sweep(net: Network, flow: Floats, trees: Forests, nodes: Indices) -> None:
    """From the last node to the first, hand each excess or deficit to neighbours of less `depth` in the region.

    One of them, which is tried first, is across the slot in `parent`, unless that is NONE.
    If the node has one and they are all full, it tries a detour.
    """
    rank = trees.depth
    for position in range(nodes.size - 1, -1, -1):
        node = unsigned(nodes[position])
        left, way = abs(trees.excess[node]), 1 if trees.excess[node] > 0 else -1
        if not 0 < left < np.inf:
            continue
        up = unsigned(trees.parent[node])
        if trees.parent[node] != NONE and left < residual(net, flow, node, up, way):
            push(net, flow, node, up, way, left)
            trees.excess[head(net, node, up)] += trees.excess[node]
            trees.excess[node] = 0.0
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
        if left > 0 and trees.parent[node] != NONE:
            _detour(net, flow, trees, node, way)


@inline
def _discharge(net: Network, flow: Floats, trees: Forests, node: int, way: int, buckets: Indices) -> tuple[int, int]:
    """Push downhill. Return a bound on the labels across the open arcs, or NONE if nothing is left; and the work."""
    label, left, work, all_slots = trees.depth[node], way * trees.excess[node], 0, slots(net, node)
    first = max(trees.parent[node], all_slots.start)  # a hub goes on from where it last stopped
    least, trees.parent[node] = FAR if first == all_slots.start else label, 0
    for slot in range(unsigned(first), all_slots.stop):
        other, room, work = head(net, node, slot), residual(net, flow, node, slot, way), work + 1
        if not room > 0 or trees.region[other] != trees.region[node]:
            continue
        if trees.depth[other] >= label:
            least = min(least, trees.depth[other])
            continue
        amount, before = min(left, room), way * trees.excess[other]
        push(net, flow, node, slot, way, amount)
        trees.excess[other], left = way * (before + amount), left - amount
        if before <= 0 < before + amount:
            bucket = unsigned(trees.depth[other])
            trees.next_awake[other], buckets[bucket] = buckets[bucket], other
        if not left > 0:
            least, trees.parent[node] = NONE, slot if all_slots.stop - all_slots.start > HUB else 0
            break
    trees.excess[node] = way * left
    return least, work


@subroutine
def push_round(
    net: Network,
    flow: Floats,
    trees: Forests,
    tally: Longs,
    nodes: Indices,
    lists: tuple[Indices, Indices],
    way: int,
    pace: int,
    floor: float,
    thin: float,
) -> int:
    """Label all nodes, and discharge for a while. Return PAUSED, or the side that is closed.

    A node is relabelled at most `pace` times, which `side` counts, so that an excess without a path
    cannot hold up the others. Each of the two `lists` has room for all nodes.
    With a `floor`, only the deficits beyond it are sinks, and they keep all that reaches them.
    The labels lead round nearly full arcs with no more room than `thin`, of which each round would fill only a few.
    """
    (buckets, census), label = lists, trees.depth
    top, cursor, ceiling = relabel_all(net, flow, trees, nodes, census, way, floor, thin), NONE, 0
    for k in range(top):
        buckets[k], ceiling = NONE, ceiling + census[k]
    tally[WORK] += 4 * ceiling + nodes.size
    for member in nodes:
        node = unsigned(member)
        if way * trees.excess[node] > 0 and label[node] < SOUGHT:
            trees.next_awake[node], buckets[label[node]] = buckets[label[node]], node
            cursor = max(cursor, label[node])
    if cursor == NONE:
        for member in nodes:
            trees.side[member] = FREE if label[member] >= SOUGHT else -way
        return PAUSED if floor > 0 else -way
    while cursor >= (floor > 0):
        if buckets[cursor] == NONE or cursor >= ceiling:
            cursor -= 1
            continue
        node = unsigned(buckets[cursor])
        least, work = _discharge(net, flow, trees, node, way, buckets)
        buckets[cursor] = trees.next_awake[node]
        tally[WORK] += work
        if least == NONE or trees.side[node] == pace:
            continue
        trees.side[node] += 1
        census[cursor] -= 1
        if not census[cursor] and cursor > 0:  # a gap: nothing above has a path
            ceiling = cursor
        if least >= ceiling - 1:
            label[node] = FAR
            continue
        cursor = label[node] = least + 1
        if cursor == top:
            buckets[cursor], census[cursor], top = NONE, 0, top + 1
        census[cursor] += 1
        trees.next_awake[node], buckets[cursor] = buckets[cursor], node
    return PAUSED


@branchy
def push_block(
    net: Network,
    flow: Floats,
    trees: Forests,
    tally: Longs,
    nodes: Indices,
    lists: tuple[Indices, Indices],
    way: int,
    pace: int,
) -> int:
    return push_round(net, flow, trees, tally, nodes, lists, way, pace, 0.0, 0.0)
