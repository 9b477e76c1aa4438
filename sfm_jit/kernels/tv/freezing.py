"""Stages 2 and 4 of exact TV: which nodes must be solved together.

An edge is *frozen* when it is saturated from its higher end to its lower end. The optimum is a flow
whose unfrozen edges all join equal values.
"""

from ..cuts.network import Csr, Grid, Network, head, linked, lower_slots, outflow, residual, slots
from ..runtime.indexing import CHUNK, at, find, share, union, unsigned
from ..runtime.jit import branchy, by_form, inline, kernel
from ..runtime.tolerances import SHORT_SUM
from ..runtime.types import Floats, Indices, Longs, Mask

SETTLED = -1
RUN = 64  # nodes that one vectorised test can clear


@inline
def unlisted(start: int) -> int:
    """The region of nodes that are still to be put in the segments from `start` on."""
    return SETTLED - 1 - start


@inline
def _is_frozen(net: Network, flow: Floats, x: Floats, node: int, slot: int) -> bool:
    other = head(net, node, slot)
    down = (x[node] > x[other]) & (residual(net, flow, node, slot, 1) <= 0)
    up = (x[node] < x[other]) & (residual(net, flow, node, slot, -1) <= 0)
    return down | up | (not linked(net, node, slot))


@branchy
def join_range(net: Network, flow: Floats, x: Floats, link: Indices, spans: Longs, row: int, _: int) -> None:
    """Across unfrozen edges, unite the unsettled nodes of one range with their lower neighbours in another."""
    span, heads = (spans[row, 0], spans[row, 1]), (spans[row, 2], spans[row, 3])
    for node in range(unsigned(span[0]), span[1]):
        if link[node] == SETTLED:
            continue
        root, stop = find(link, node), min(node, heads[1])
        for slot in lower_slots(net, node):
            other = head(net, node, slot)
            if heads[0] <= other < stop and link[other] != SETTLED:  # noqa: SIM102
                if link[other] != root and not _is_frozen(net, flow, x, node, slot):
                    root = union(link, root, other)


@kernel
def unsettle(plateau: Indices, thawed: Mask, link: Indices) -> None:
    """Start the union-find with the nodes of the thawed plateaus."""
    for node in range(link.size):
        link[node] = node if thawed[unsigned(plateau[node])] else SETTLED


@branchy
def group(link: Indices, order: Indices, ends: Indices, region: Indices, cursor: Indices, tasks: Longs) -> int:
    """List the unsettled nodes by component, and return how many tasks that makes.

    A component fills `order[start:ends[start]]`, and its region is `unlisted(start)`. Task t is the run of whole
    components from `tasks[t]` to `tasks[t + 1]`: at least CHUNK nodes, but for the last.
    """
    for node in range(link.size):
        if link[node] != SETTLED:
            link[node] = link[unsigned(link[node])]
            cursor[node] = 0
            cursor[unsigned(link[node])] += 1
    filled = count = tasks[0] = 0
    for node in range(link.size):
        if link[node] == SETTLED:
            continue
        root = unsigned(link[node])
        if root == node:
            if filled - tasks[count] >= CHUNK:
                count += 1
                tasks[count] = filled
            ends[filled] = filled + cursor[node]
            region[node], cursor[node] = unlisted(filled), filled
            filled = ends[filled]
        region[node] = region[root]
        order[unsigned(cursor[root])] = node
        cursor[root] += 1
    tasks[count + 1] = filled
    return count + 1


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
