"""Stages 2 and 4 of exact TV: which nodes must be solved together.

An edge is *frozen* when it is saturated from its higher end to its lower end. The optimum is a flow
whose unfrozen edges all join equal values.
"""

from typing import NamedTuple

from ..cuts.joining import SETTLED, Unfrozen, is_unfrozen
from ..cuts.network import GRIDS, Csr, Grid, Network, capacities_from, head, linked, outflow, residual, slots
from ..runtime import tuning
from ..runtime.indexing import CHUNK, at, share, unsigned
from ..runtime.jit import branchy, by_form, inline, kernel
from ..runtime.records import record
from ..runtime.tolerances import FAINT, SHORT_SUM
from ..runtime.types import Floats, Indices, Longs, Mask

# The columns of `found`, in which each worker of `find_roots` describes its share of the nodes.
ROOT_COUNT = 0
LARGEST_SIZE = 1  # of its components, counting only the nodes in the share
UNCOUNTED_END = 2  # the end of the nodes whose root is in an earlier share, which no size includes yet
FOUND_WIDTH = 3
TOO_MANY = -1  # nodes for `group_by_search`


@record
class Components(NamedTuple):
    """The union-find forest of the unfrozen edges."""

    region: Indices  # by node: `unlisted` of its root
    link: Indices  # by node: a lower node of its component, itself at the root, or SETTLED if it takes no part
    size: Indices  # by root: its number of nodes, which is not read again once the component has its place
    next_place: Indices  # by root: where its next node goes in `order`. It may be `size`
    roots: Indices  # a list of them


@inline
def unlisted(member: int) -> int:
    """The region of the nodes of one member's segment, while they are still to be listed."""
    return SETTLED - 1 - member


@kernel
def unsettle(plateau: Indices, thawed: Mask, link: Indices, worker: int, workers: int) -> None:
    """Start the union-find with the nodes of the thawed plateaus."""
    first, stop = share(link.size, worker, workers)
    for node in range(first, stop):
        link[node] = node if thawed[unsigned(plateau[node])] else SETTLED


def room_for_tasks(size: int) -> int:
    """How many `starts` there must be for `group`, which uses the last few as scratch."""
    return size // CHUNK + 2 + tuning.TINY_COMPONENT_SIZE


@inline
def _place_task(
    components: Components, roots: Indices, start: int, order: Indices, ends: Indices, places: Longs
) -> int:
    """Give the first of `roots` their segments from `start`, until they have CHUNK nodes. Return how many it placed.

    It is a counting sort by size, so that the processor can predict the loops over the tiny components. `places` has
    an entry for each size, and its last serves all larger ones too. That one is left at the end of the task.
    """
    bins = tuning.TINY_COMPONENT_SIZE
    for bin_ in range(bins):
        places[bin_] = 0
    count = total = 0
    while count < roots.size and total < CHUNK:
        size = components.size[unsigned(roots[count])]
        places[unsigned(min(size, bins) - 1)] += size
        count += 1
        total += size
    for bin_ in range(bins):
        nodes_in_bin = places[bin_]
        places[bin_] = start
        start += nodes_in_bin
    for member in roots[:count]:
        root = unsigned(member)
        size = components.size[root]
        bin_ = unsigned(min(size, bins) - 1)
        place = unsigned(places[bin_])
        places[bin_] = ends[place] = place + size
        order[place] = root
        components.next_place[root] = place
    return count


@inline
def _root_of(link: Indices, node: int) -> int:
    """`find`, but it writes nothing."""
    while link[node] != node:
        node = unsigned(link[node])
    return node


@branchy
def find_roots(components: Components, found: Longs, worker: int, workers: int) -> None:
    """In a share of the nodes, link each to its root and give it an `unlisted` region.

    The share's roots are sized, and listed in `roots` from the share's start.
    """
    link = components.link
    size = components.size
    first, stop = share(link.size, worker, workers)
    listed = uncounted_end = first
    largest = 0
    for node in range(first, stop):
        if link[node] == SETTLED:
            continue
        root = unsigned(link[unsigned(link[node])])  # within the share, lower nodes already link to their roots
        size[node] = 0
        components.roots[unsigned(listed)] = node  # roots cannot be predicted, so each is written, and only they kept
        if root < first:  # another thread may still be shortening these links
            root = _root_of(link, root)
            uncounted_end = node + 1
        else:
            is_root = root == node
            listed += is_root
            size[root] += 1
            largest = max(largest, size[root])
        link[node] = root
        components.region[node] = unlisted(root)
    found[worker, ROOT_COUNT] = listed - first
    found[worker, LARGEST_SIZE] = largest
    found[worker, UNCOUNTED_END] = uncounted_end


@inline
def _join_shares(components: Components, found: Longs) -> tuple[int, int]:
    """Close up the shares' lists of roots, and complete the sizes. Return the number of roots and the largest size."""
    link = components.link
    count = found[0, ROOT_COUNT]
    largest = found[0, LARGEST_SIZE]
    for worker in range(1, len(found)):
        first = share(link.size, worker, len(found))[0]
        for k in range(found[worker, ROOT_COUNT]):
            components.roots[unsigned(count + k)] = components.roots[first + k]
        count += found[worker, ROOT_COUNT]
        largest = max(largest, found[worker, LARGEST_SIZE])
        for node in range(first, found[worker, UNCOUNTED_END]):
            if 0 <= link[node] < first:
                root = unsigned(link[node])
                components.size[root] += 1
                largest = max(largest, components.size[root])
    return count, largest


@branchy
def group(components: Components, found: Longs, order: Indices, ends: Indices, large: int, starts: Longs) -> int:
    """After `find_roots`, give each component its segment. Return how many tasks that makes.

    Unless one is `large`, `order` gets only their roots, from which stage 3 lists them. Task t is the run of whole
    components from `starts[t]` to `starts[t + 1]`: at least CHUNK nodes, but for the last.
    """
    count, largest = _join_shares(components, found)
    places = starts[starts.size - tuning.TINY_COMPONENT_SIZE :]
    placed = tasks = 0
    starts[0] = 0
    while placed < count:
        placed += _place_task(components, components.roots[placed:count], starts[tasks], order, ends, places)
        tasks += 1
        starts[tasks] = places[places.size - 1]
    if largest >= large:
        for node in range(components.link.size):
            if components.link[node] != SETTLED:
                root = unsigned(components.link[node])
                place = unsigned(components.next_place[root])
                order[place] = node
                components.next_place[root] = place + 1
    return tasks


@branchy
def group_by_search(
    net: Network,
    rule: Unfrozen,
    seeds: Longs,
    plateau: Indices,
    thawed: Mask,
    region: Indices,
    order: Indices,
    ends: Indices,
    starts: Longs,
) -> int:
    """All of stage 2, in time that depends on the thawed nodes alone. Each of their components has one of `seeds`.

    Return what `group` does, or TOO_MANY if they do not fit in `order`. `region` is SETTLED at first.
    """
    filled = tasks = 0
    starts[0] = 0
    for member in seeds:
        seed = unsigned(member)
        if region[seed] != SETTLED or not thawed[unsigned(plateau[seed])]:
            continue
        if filled == order.size:
            return TOO_MANY
        start = scanned = filled
        order[start] = seed
        region[seed] = unlisted(seed)
        filled += 1
        while scanned < filled:
            node = unsigned(order[scanned])
            scanned += 1
            for slot in slots(net, node):
                other = head(net, node, slot)
                is_new = region[other] == SETTLED and thawed[unsigned(plateau[other])]
                if is_new and linked(net, node, slot) and is_unfrozen(rule, net, node, slot):
                    if filled == order.size:
                        return TOO_MANY
                    order[filled] = other
                    region[other] = unlisted(seed)
                    filled += 1
        ends[start] = filled
        if tasks == 0 or starts[tasks] - starts[tasks - 1] >= CHUNK:
            tasks += 1
        starts[tasks] = filled
    return tasks


def _grid_may_thaw(net: Grid, flow: Floats, x: Floats, start: int, stop: int) -> bool:
    """Whether any edge with its tail in the range is unsaturated down a jump. It has no branch, so as to vectorise."""
    near = x[start:stop]
    count = 0
    for slot in range(0, net.step.size, 2):
        far = x[start + net.step[slot] : stop + net.step[slot]]
        edge = unsigned(start + net.edge[slot])
        flows = flow[edge:]
        along, against = capacities_from(net, edge)
        for k in range(far.size):
            is_open_forward = (near[k] > far[k]) & (flows[k] < along[k])
            is_open_backward = (near[k] < far[k]) & (-flows[k] < against[k])
            count += is_open_forward | is_open_backward
    return count > 0


_may_thaw = by_form({GRIDS: _grid_may_thaw, Csr: lambda net, flow, x, start, stop: True})


@inline
def height(net: Network, flow: Floats, x: Floats, mass: Floats, node: int, slot: int) -> float:
    """The size of the numbers that the jump along an arc is made from.

    Over a tiny mass, the rounding of a flow could move x anywhere. That excuses no jump: the two ends must merge.
    """
    other = head(net, node, slot)
    heavier = max(at(mass, node), at(mass, other))
    size = abs(x[node]) + abs(x[other])
    by_flow = abs(outflow(net, flow, node, slot)) / heavier if heavier > 0 else 0.0
    return size + min(by_flow, size / FAINT)


@inline
def _thaw_nodes(
    net: Network, flow: Floats, x: Floats, plateau: Indices, nodes: Indices, start: int, mass: Floats, thawed: Mask
) -> None:
    """`thaw` on the run of `nodes` from `start`. If they are all the nodes, it goes in the order of the memory."""
    stop = min(start + tuning.THAW_RUN, nodes.size)
    is_all = nodes.size == net.size
    if is_all and not _may_thaw(net, flow, x, start, stop):
        return
    for position in range(start, stop):
        node = position if is_all else unsigned(nodes[position])
        for slot in slots(net, node):
            other = head(net, node, slot)
            drop = x[node] - x[other]
            # One branch, which is seldom taken, since the sign of a drop could not be predicted.
            is_open_forward = (drop > 0) & (residual(net, flow, node, slot, 1) > 0)
            is_open_backward = (drop < 0) & (residual(net, flow, node, slot, -1) > 0)
            if (is_open_forward | is_open_backward) and abs(drop) > SHORT_SUM * height(net, flow, x, mass, node, slot):
                thawed[plateau[node]] = thawed[plateau[other]] = True
                thawed[node] = True  # a seed, as a plateau need not be connected


@kernel
def thaw(
    net: Network,
    flow: Floats,
    x: Floats,
    plateau: Indices,
    nodes: Indices,
    mass: Floats,
    thawed: Mask,
    worker: int,
    workers: int,
) -> None:
    """Mark the plateaus at both ends of each edge of `nodes` whose order contradicts its flow."""
    length = tuning.THAW_RUN
    first, stop = share((nodes.size + length - 1) // length, worker, workers)
    for run in range(first, stop):
        _thaw_nodes(net, flow, x, plateau, nodes, unsigned(run * length), mass, thawed)
