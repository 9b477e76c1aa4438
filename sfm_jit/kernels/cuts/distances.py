"""The labels of push-relabel: how far each node of a region is from a deficit, by a search backwards.

A *thin* arc is nearly full. It is taken only once the others lead no further.
"""

from ..runtime.indexing import lowest_bit, prefetch, unsigned
from ..runtime.jit import by_form, inline
from ..runtime.types import MAX_INDEX, Floats, Indices
from .network import Csr, Grid, Network, capacity, head, residual, slots
from .search_trees import Forests

FAR = MAX_INDEX  # the label of a node without a path
SOUGHT = FAR - 1  # that of an excess, until the search finds it
MARGIN = 64  # nodes that a search goes on for, and half as many again, once it has found every excess
NEARLY_FULL = 0.15  # the share of its capacity that a thin arc has left, at most
UNCACHED = 1_000_000  # nodes, from which a search that reads the flows would mostly wait for them
WIDE = 8  # a search that has found one node in so many is likely to go on, and to repay a pass over all
AHEAD = 12  # nodes from a prefetch to its use


@inline
def _is_open(net: Network, flow: Floats, trees: Forests, node: int, slot: int, way: int, thin: float) -> bool:
    """Whether the neighbour is in the region, and can push to the node along an arc that is not thin."""
    has_room = residual(net, flow, node, slot, -way) > min(thin, NEARLY_FULL * capacity(net, node, slot, -way))
    return has_room & (trees.region[head(net, node, slot)] == trees.region[node])


@inline
def _has_way_out(net: Network, flow: Floats, trees: Forests, node: int, way: int, highest: int) -> bool:
    """Whether an open arc leads to a label of at most `highest`."""
    for slot in slots(net, node):
        other = head(net, node, slot)
        if trees.depth[other] <= highest and trees.region[other] == trees.region[node]:  # noqa: SIM102
            if residual(net, flow, node, slot, way) > 0:
                return True
    return False


def _mark_grid(net: Grid, flow: Floats, trees: Forests, nodes: Indices, way: int, thin: float) -> bool:
    """In `next_awake`, set a bit for each slot by which the search can leave a node. Tell whether it did.

    This reads the flows in the order of the memory, and the search then needs two small arrays instead of four.
    """
    if nodes.size < UNCACHED or net.step.size > 30:
        return False
    for member in nodes:
        node, bits = unsigned(member), 0
        for slot in slots(net, node):
            bits |= int(_is_open(net, flow, trees, node, slot, way, thin)) << slot
        trees.next_awake[node] = bits
    return True


def _follow_grid(net: Grid, trees: Forests, queue: Indices, start: int, stop: int, level: int) -> tuple[int, int]:
    """`_follow_arcs`, by the marks."""
    label, count, found = trees.depth, stop, 0
    for place in range(start, stop):
        node, soon, unseen = unsigned(queue[place]), queue[unsigned(min(place + AHEAD, count - 1))], 0
        prefetch(trees.next_awake, soon)
        for slot in slots(net, node):
            prefetch(label, soon + net.step[slot])
            unseen |= int(label[head(net, node, slot)] >= SOUGHT) << slot
        bits = unseen & trees.next_awake[node]
        while bits:
            other, bits = unsigned(node + net.step[unsigned(lowest_bit(bits))]), bits & (bits - 1)
            if label[other] >= SOUGHT:  # on a narrow grid, two offsets may have one step
                found += FAR - label[other]
                label[other], queue[count], count = level, other, count + 1
    return count, found


_mark = by_form({Grid: _mark_grid, Csr: lambda net, flow, trees, nodes, way, thin: False})
_follow_marks = by_form({Grid: _follow_grid, Csr: lambda net, trees, queue, start, stop, level: (stop, 0)})


@inline
def _follow_arcs(
    net: Network, flow: Floats, trees: Forests, queue: Indices, start: int, stop: int, level: int, way: int, thin: float
) -> tuple[int, int]:
    """Give this label to the new neighbours of the end of the queue. Return its new length, and the excesses found."""
    label, count, found = trees.depth, stop, 0
    for place in range(start, stop):
        node = unsigned(queue[place])
        for slot in slots(net, node):
            other = head(net, node, slot)
            if label[other] >= SOUGHT and _is_open(net, flow, trees, node, slot, way, thin):
                found += FAR - label[other]
                label[other], queue[count], count = level, other, count + 1
    return count, found


@inline
def relabel_all(
    net: Network, flow: Floats, trees: Forests, nodes: Indices, census: Indices, way: int, floor: float, thin: float
) -> int:
    """Label the nodes that have a path, up to a little beyond the last excess.

    Count those of each label, and return how many labels there are.
    """
    label, count, sought = trees.depth, unsigned(0), 0
    queue = census  # the counts overwrite it behind the place that is read
    for member in nodes:
        node = unsigned(member)
        left, trees.parent[node], trees.side[node] = way * trees.excess[node], 0, 0
        label[node], queue[count] = 0 if left < -floor else FAR - (left > 0), node
        count, sought = count + (left < -floor), sought + (left > 0)
    is_marked, enough, wide = False, FAR, count + nodes.size // WIDE
    level = done = found = unsigned(0)
    while done < min(count, enough):
        start, done = done, count
        if count > wide:
            is_marked, wide = _mark(net, flow, trees, nodes, way, thin), FAR
        if is_marked:
            count, new = _follow_marks(net, trees, queue, start, done, level + 1)
        else:
            count, new = _follow_arcs(net, flow, trees, queue, start, done, level + 1, way, thin)
        if done == count < nodes.size and thin > 0:
            thin, is_marked = 0.0, False
            for member in nodes:
                node = unsigned(member)
                if label[node] >= SOUGHT and _has_way_out(net, flow, trees, node, way, level):
                    new += FAR - label[node]
                    label[node], queue[count], count = level + 1, node, count + 1
        census[level], level, found = done - start, level + 1, found + new
        if new and found == sought:
            enough = count + count // 2 + MARGIN
    for place in range(done, count):
        label[unsigned(queue[place])] = FAR
    return level
