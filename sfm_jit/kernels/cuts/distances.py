"""The state of push-relabel, and its global relabelling: a search backwards from the deficits of a region.

`way` is 1 to push the excesses to the deficits. With -1 the two swap roles, here and in `preflow.py`.
A *thin* arc is nearly full. The search takes one only once the others lead no further.
"""

from typing import NamedTuple

from ..runtime import tuning
from ..runtime.indexing import lowest_bit, prefetch, unsigned
from ..runtime.jit import by_form, inline
from ..runtime.records import record
from ..runtime.types import MAX_INDEX, Floats, Indices, Signs
from .network import GRIDS, Csr, Grid, Network, capacity, head, residual, slots

FAR = MAX_INDEX  # the label of a node without a path
SOUGHT = FAR - 1  # that of an excess, until the search finds it. A node is unlabelled if its label is >= SOUGHT
MARK_BITS = 30  # the most slots whose marks fit in an int32


@record
class Preflow(NamedTuple):
    """The state of push-relabel, by node. Only `excess` and `region` last from one round to the next."""

    excess: Floats
    region: Indices  # no flow is pushed from one region to another
    label: Indices  # an estimate of the number of arcs to a deficit
    current_arc: Indices  # the slot at which a hub's next discharge starts, or 0 for its first
    relabel_count: Signs  # in this round
    next_active: Indices  # links the nodes with an excess that have one label
    marks: Indices  # a bit for each slot that `_is_open`. Only read within `relabel_all`, so it may be `next_active`


@inline
def _is_open(net: Network, flow: Floats, preflow: Preflow, node: int, slot: int, way: int, thin: float) -> bool:
    """Whether the neighbour is in the region, and can push to the node along an arc that is not thin."""
    least = min(thin, tuning.THIN_CAPACITY_SHARE * capacity(net, node, slot, -way))
    has_room = residual(net, flow, node, slot, -way) > least
    is_inside = preflow.region[head(net, node, slot)] == preflow.region[node]
    return has_room & is_inside  # without a branch, which could not be predicted


@inline
def _has_way_out(net: Network, flow: Floats, preflow: Preflow, node: int, way: int, highest: int) -> bool:
    """Whether an arc with any room leads to a label of at most `highest`."""
    for slot in slots(net, node):
        other = head(net, node, slot)
        if preflow.label[other] <= highest and preflow.region[other] == preflow.region[node]:  # noqa: SIM102
            if residual(net, flow, node, slot, way) > 0:
                return True
    return False


def _mark_grid(net: Grid, flow: Floats, preflow: Preflow, nodes: Indices, way: int, thin: float) -> bool:
    """Write the `marks` of a region that is too large for the cache. Tell whether it did.

    This reads the flows in the order of the memory, and the search then needs two small arrays instead of four.
    """
    if nodes.size < tuning.MARKING_SIZE or net.step.size > MARK_BITS:
        return False
    for member in nodes:
        node = unsigned(member)
        bits = 0
        for slot in slots(net, node):
            bits |= int(_is_open(net, flow, preflow, node, slot, way, thin)) << slot
        preflow.marks[node] = bits
    return True


def _follow_grid(net: Grid, preflow: Preflow, queue: Indices, start: int, stop: int, level: int) -> tuple[int, int]:
    """`_follow_arcs`, by the marks."""
    label = preflow.label
    queued = stop
    found = 0
    for place in range(start, stop):
        node = unsigned(queue[place])
        soon = queue[unsigned(min(place + tuning.MARK_PREFETCH_DISTANCE, queued - 1))]
        prefetch(preflow.marks, soon)
        unlabelled = 0
        for slot in slots(net, node):
            prefetch(label, soon + net.step[slot])
            unlabelled |= int(label[head(net, node, slot)] >= SOUGHT) << slot
        bits = unlabelled & preflow.marks[node]
        while bits:
            other = unsigned(node + net.step[unsigned(lowest_bit(bits))])
            bits &= bits - 1
            if label[other] >= SOUGHT:  # on a narrow grid, two slots may lead to the same neighbour
                found += 1 if label[other] == SOUGHT else 0
                label[other] = level
                queue[queued] = other
                queued += 1
    return queued, found


_mark = by_form({GRIDS: _mark_grid, Csr: lambda net, flow, preflow, nodes, way, thin: False})
_follow_marks = by_form({GRIDS: _follow_grid, Csr: lambda net, preflow, queue, start, stop, level: (stop, 0)})


@inline
def _follow_arcs(
    net: Network,
    flow: Floats,
    preflow: Preflow,
    queue: Indices,
    start: int,
    stop: int,
    level: int,
    way: int,
    thin: float,
) -> tuple[int, int]:
    """Label the unlabelled neighbours of `queue[start:stop]` with `level`, and append them.

    Return the new length of the queue, and how many of them have an excess.
    """
    label = preflow.label
    queued = stop
    found = 0
    for place in range(start, stop):
        node = unsigned(queue[place])
        for slot in slots(net, node):
            other = head(net, node, slot)
            if label[other] >= SOUGHT and _is_open(net, flow, preflow, node, slot, way, thin):
                found += 1 if label[other] == SOUGHT else 0
                label[other] = level
                queue[queued] = other
                queued += 1
    return queued, found


@inline
def _cross_thin_arcs(
    net: Network, flow: Floats, preflow: Preflow, nodes: Indices, queue: Indices, stop: int, level: int, way: int
) -> tuple[int, int]:
    """`_follow_arcs` from all the labelled nodes, across arcs with any room. It looks from the unlabelled ends."""
    label = preflow.label
    queued = stop
    found = 0
    for member in nodes:
        node = unsigned(member)
        if label[node] >= SOUGHT and _has_way_out(net, flow, preflow, node, way, level - 1):
            found += 1 if label[node] == SOUGHT else 0
            label[node] = level
            queue[queued] = node
            queued += 1
    return queued, found


@inline
def _start_round(preflow: Preflow, nodes: Indices, queue: Indices, way: int, floor: float) -> tuple[int, int]:
    """Reset the nodes, and queue the sinks with the label 0. Return the numbers of sinks and of excesses."""
    sinks = excesses = 0
    for member in nodes:
        node = unsigned(member)
        excess = way * preflow.excess[node]
        is_sink = excess < -floor
        has_excess = excess > 0
        preflow.current_arc[node] = 0
        preflow.relabel_count[node] = 0
        unlabelled = SOUGHT if has_excess else FAR
        preflow.label[node] = 0 if is_sink else unlabelled
        queue[sinks] = node  # signs cannot be predicted, so each node is written, and only a sink is kept
        sinks += is_sink
        excesses += has_excess
    return sinks, excesses


@inline
def relabel_all(
    net: Network, flow: Floats, preflow: Preflow, nodes: Indices, census: Indices, way: int, floor: float, thin: float
) -> int:
    """Label the nodes that have a path to a deficit beyond `floor`, up to a little beyond the last excess.

    `census` gets the number of nodes with each label. Return how many labels there are.
    """
    queue = census  # each level has a node, so its count is written where the queue has already been read
    queued, excesses = _start_round(preflow, nodes, queue, way, floor)
    mark_after = queued + nodes.size // tuning.NODES_PER_LABEL_TO_MARK
    is_marked = False
    enough = FAR  # nodes, after which the search stops
    level = scanned = found = unsigned(0)
    while scanned < min(queued, enough):
        start, scanned = scanned, queued  # the nodes of this level
        if queued > mark_after:
            is_marked = _mark(net, flow, preflow, nodes, way, thin)
            mark_after = FAR
        if is_marked:
            queued, newly_found = _follow_marks(net, preflow, queue, start, scanned, level + 1)
        else:
            queued, newly_found = _follow_arcs(net, flow, preflow, queue, start, scanned, level + 1, way, thin)
        is_stuck = scanned == queued < nodes.size
        if is_stuck and thin > 0:  # from here on no arc counts as thin
            thin = 0.0
            is_marked = False
            queued, newly_found = _cross_thin_arcs(net, flow, preflow, nodes, queue, scanned, level + 1, way)
        census[level] = scanned - start
        level += 1
        found += newly_found
        if newly_found > 0 and found == excesses:
            enough = queued + queued // tuning.LABELS_PER_EXTRA_LABEL + tuning.LABEL_MARGIN
    for place in range(scanned, queued):  # the census lacks the level at which the search stopped
        preflow.label[unsigned(queue[place])] = FAR
    return level
