"""Push-relabel on a network, the highest label first (Goldberg and Tarjan 1988).

Excesses merge on their way, so it suits long paths, where a search would walk each one again and again.
Exact TV runs it on each segment, where it beats pseudoflow. It works within one region, in *rounds*: a global
relabelling, and then discharges until the labels are stale.
A node is active if it has an excess and a label. `buckets[k]` is the first of those with the label k, and
`census[k]` is the number of all nodes with it.
"""

from ..runtime import tuning
from ..runtime.indexing import unsigned
from ..runtime.jit import inline, subroutine
from ..runtime.types import Floats, Indices
from .distances import FAR, SOUGHT, Preflow, relabel_all
from .network import Network, head, push, residual, slots
from .search_trees import NONE, PAUSED

NODE_WORK = 4  # the units of `jit.WORK_BUDGET` for a pass over one node: about its arcs


@inline
def _discharge(net: Network, flow: Floats, preflow: Preflow, node: int, way: int, buckets: Indices) -> tuple[int, int]:
    """Push a node's excess to lower labels, and put the nodes that become active in their buckets.

    Return a lower bound on the labels across its open arcs, or NONE if no excess is left; and the work.
    """
    label = preflow.label[node]
    excess = way * preflow.excess[node]
    all_slots = slots(net, node)
    first = max(preflow.current_arc[node], all_slots.start)
    preflow.current_arc[node] = 0
    lowest = FAR if first == all_slots.start else label  # an arc that is skipped may lead to the node's own label
    work = 0
    for slot in range(unsigned(first), all_slots.stop):
        work += 1
        other = head(net, node, slot)
        room = residual(net, flow, node, slot, way)
        if not room > 0 or preflow.region[other] != preflow.region[node]:
            continue
        if preflow.label[other] >= label:
            lowest = min(lowest, preflow.label[other])
            continue
        amount = min(excess, room)
        before = way * preflow.excess[other]
        push(net, flow, node, slot, way, amount)
        preflow.excess[other] = way * (before + amount)
        excess -= amount
        if before <= 0 < before + amount:
            bucket = unsigned(preflow.label[other])
            preflow.next_active[other] = buckets[bucket]
            buckets[bucket] = other
        if not excess > 0:
            lowest = NONE
            is_hub = all_slots.stop - all_slots.start > tuning.HUB_DEGREE
            preflow.current_arc[node] = slot if is_hub else 0
            break
    preflow.excess[node] = way * excess
    return lowest, work


@inline
def _fill_buckets(preflow: Preflow, nodes: Indices, buckets: Indices, way: int) -> int:
    """Put the active nodes in the empty buckets. Return their highest label, or NONE."""
    highest = NONE
    for member in nodes:
        node = unsigned(member)
        if way * preflow.excess[node] > 0 and preflow.label[node] < SOUGHT:
            label = preflow.label[node]
            preflow.next_active[node] = buckets[label]
            buckets[label] = node
            highest = max(highest, label)
    return highest


@subroutine
def push_round(
    net: Network,
    flow: Floats,
    preflow: Preflow,
    nodes: Indices,
    buckets: Indices,
    census: Indices,
    way: int,
    most_relabels: int,
    floor: float,
    thin: float,
) -> tuple[int, int]:
    """Return PAUSED, or the side that is closed; and the work. The closed side is the nodes with a label below SOUGHT.

    `buckets` and `census` have room for all of `nodes`, each of which is relabelled at most `most_relabels` times.
    With a `floor`, only the deficits beyond it are sinks, and they keep all that reaches them.
    The labels lead round nearly full arcs with no more room than `thin`, of which each round would fill only a few.
    """
    bucket_count = relabel_all(net, flow, preflow, nodes, census, way, floor, thin)
    labelled = 0
    for label in range(bucket_count):
        buckets[label] = NONE
        labelled += census[label]
    work = labelled * NODE_WORK + nodes.size
    highest = _fill_buckets(preflow, nodes, buckets, way)
    if highest == NONE:  # no excess has a path to a sink, which proves a cut if all the deficits were sinks
        return (PAUSED if floor > 0 else -way), work

    last_bucket = 1 if floor > 0 else 0
    ceiling = labelled  # no node with this label or a higher one has a path
    while highest >= last_bucket:
        if buckets[highest] == NONE or highest >= ceiling:
            highest -= 1
            continue
        node = unsigned(buckets[highest])
        lowest_neighbour, arcs = _discharge(net, flow, preflow, node, way, buckets)
        buckets[highest] = preflow.next_active[node]
        work += arcs
        if lowest_neighbour == NONE or preflow.relabel_count[node] == most_relabels:
            continue

        # Relabel the node, which stays the highest.
        preflow.relabel_count[node] += 1
        census[highest] -= 1
        if census[highest] == 0 and highest > 0:  # the gap heuristic: a path would have to pass this label
            ceiling = highest
        if lowest_neighbour >= ceiling - 1:
            preflow.label[node] = FAR
            continue
        highest = lowest_neighbour + 1
        preflow.label[node] = highest
        if highest == bucket_count:
            buckets[highest] = NONE
            census[highest] = 0
            bucket_count += 1
        census[highest] += 1
        preflow.next_active[node] = buckets[highest]
        buckets[highest] = node
    return PAUSED, work
