"""Stages 2 and 4 of exact TV: which nodes must be solved together.

An edge is *frozen* when it is saturated from its higher end to its lower end. The optimum is a flow
whose unfrozen edges all join equal values.
"""

from ..cuts.joining import SETTLED
from ..cuts.network import Csr, Grid, Network, head, outflow, residual, slots
from ..cuts.search_trees import Forests
from ..runtime.indexing import CHUNK, at, share, unsigned
from ..runtime.jit import branchy, by_form, inline, kernel
from ..runtime.tolerances import SHORT_SUM
from ..runtime.types import Floats, Indices, Longs, Mask

FEW = 4  # nodes, up to which components are sorted by size
RUN = 64  # nodes that one vectorised test can clear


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
    """How many `starts` there must be for `group`."""
    return size // CHUNK + 2 + FEW


@inline
def _place_task(roots: Indices, sizes: Indices, start: int, order: Indices, ends: Indices, places: Longs) -> int:
    """Place the first few components of `roots` at `start`, and return how many. Each size becomes a start.

    The smallest are sorted by size, so that the processor can predict the loops over their nodes.
    """
    count = total = 0
    for kind in range(FEW):
        places[kind] = 0
    while count < roots.size and total < CHUNK:
        size = sizes[unsigned(roots[count])]
        places[unsigned(min(size, FEW) - 1)] += size
        count, total = count + 1, total + size
    for kind in range(FEW):
        places[kind], start = start, start + places[kind]
    for entry in roots[:count]:
        root = unsigned(entry)
        kind = unsigned(min(sizes[root], FEW) - 1)
        place = unsigned(places[kind])
        places[kind] = ends[place] = place + sizes[root]
        order[place], sizes[root] = root, place
    return count


@inline
def _root_of(link: Indices, node: int) -> int:
    """`find`, but it writes nothing."""
    while link[node] != node:
        node = unsigned(link[node])
    return node


@branchy
def find_roots(trees: Forests, found: Longs, worker: int, workers: int) -> None:
    """In a share of the nodes, link each to its root and give it an `unlisted` region. List and size the roots.

    Its row of `found` gets their number, the largest size, and the end of the nodes whose root is in an earlier share.
    """
    link, sizes, roots = trees.parent, trees.stamp, trees.depth
    first, stop = share(link.size, worker, workers)
    count, largest, reached = first, 0, first
    for node in range(first, stop):
        if link[node] != SETTLED:
            root, sizes[node], roots[unsigned(count)] = unsigned(link[unsigned(link[node])]), 0, node
            if root < first:  # whose links another thread may be shortening
                root, reached = _root_of(link, root), node + 1
            else:
                sizes[root] += 1
                count, largest = count + (root == node), max(largest, sizes[root])
            link[node], trees.region[node] = root, unlisted(root)
    found[worker, 0], found[worker, 1], found[worker, 2] = count - first, largest, reached


@branchy
def group(trees: Forests, found: Longs, order: Indices, ends: Indices, large: int, starts: Longs) -> int:
    """After `find_roots`, give each component its segment. Return how many tasks that makes.

    Unless one is `large`, `order` gets only their first nodes. Task t is the run of whole components from
    `starts[t]` to `starts[t + 1]`: at least CHUNK nodes, but for the last.
    """
    link, sizes, roots, count, largest = trees.parent, trees.stamp, trees.depth, found[0, 0], found[0, 1]
    for worker in range(1, len(found)):
        first = share(link.size, worker, len(found))[0]
        for k in range(found[worker, 0]):
            roots[unsigned(count + k)] = roots[first + k]
        count, largest = count + found[worker, 0], max(largest, found[worker, 1])
        for node in range(first, found[worker, 2]):
            if 0 <= link[node] < first:
                sizes[unsigned(link[node])] += 1
                largest = max(largest, sizes[unsigned(link[node])])
    done = tasks = starts[0] = 0
    while done < count:
        places = starts[starts.size - FEW :]
        done += _place_task(roots[done:count], sizes, starts[tasks], order, ends, places)
        tasks += 1
        starts[tasks] = places[FEW - 1]
    for node in range(link.size if largest >= large else 0):
        if link[node] != SETTLED:
            order[unsigned(sizes[unsigned(link[node])])] = node
            sizes[unsigned(link[node])] += 1
    return tasks


def _grid_may_thaw(net: Grid, flow: Floats, x: Floats, start: int, stop: int) -> bool:
    """In vector instructions: whether any edge with its tail in the range is unsaturated down a jump."""
    count, near = 0, x[start:stop]
    for slot in range(0, net.step.size, 2):
        far, edge = x[start + net.step[slot] : stop + net.step[slot]], unsigned(start + net.edge[slot])
        flows, limits = flow[edge:], net.capacity[edge:]
        for k in range(far.size):
            count += ((near[k] > far[k]) & (flows[k] < limits[k])) | ((near[k] < far[k]) & (-flows[k] < limits[k]))
    return count > 0


_may_thaw = by_form({Grid: _grid_may_thaw, Csr: lambda net, flow, x, start, stop: True})


@inline
def height(net: Network, flow: Floats, x: Floats, mass: Floats, node: int, slot: int) -> float:
    """The size of the numbers that the jump along an arc is made from."""
    other = head(net, node, slot)
    heavier = max(at(mass, node), at(mass, other))
    return abs(x[node]) + abs(x[other]) + (abs(outflow(net, flow, node, slot)) / heavier if heavier > 0 else 0.0)


@inline
def _thaw_nodes(
    net: Network, flow: Floats, x: Floats, plateau: Indices, nodes: Indices, start: int, mass: Floats, thawed: Mask
) -> None:
    """A run of `nodes`. If they are all nodes, it takes them in the order of the memory instead."""
    stop, is_all = min(start + RUN, nodes.size), nodes.size == net.size
    if is_all and not _may_thaw(net, flow, x, start, stop):
        return
    for position in range(start, stop):
        node = position if is_all else unsigned(nodes[position])
        for slot in slots(net, node):
            other = head(net, node, slot)
            drop = x[node] - x[other]
            wrong = (drop > 0) & (residual(net, flow, node, slot, 1) > 0)
            wrong |= (drop < 0) & (residual(net, flow, node, slot, -1) > 0)
            if wrong and abs(drop) > SHORT_SUM * height(net, flow, x, mass, node, slot):
                thawed[plateau[node]] = thawed[plateau[other]] = True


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
    first, stop = share((nodes.size + RUN - 1) // RUN, worker, workers)
    for run in range(first, stop):
        _thaw_nodes(net, flow, x, plateau, nodes, unsigned(run * RUN), mass, thawed)
