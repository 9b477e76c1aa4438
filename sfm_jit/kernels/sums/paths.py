"""Networks as tables of paths, on which TV is solved directly."""

import numpy as np

from ..cuts.network import Csr, Grid, Network, linked
from ..runtime.indexing import unsigned
from ..runtime.jit import inline, kernel
from ..runtime.types import Floats, Indices, Longs, Mask
from .groups import CROWDED, PATH, Groups, tabled

ROUNDS = CROWDED // 2  # of disjoint paths; the edges that are left after them stand alone


@kernel
def _follow(capacity: Floats, step: int, first: Longs, members: Indices, data: Floats) -> int:
    """List the runs of positive `capacity[step + node]`, which joins node and node + step; return their count."""
    count = filled = first[0] = 0
    for start in range(members.size):
        if capacity[start] == 0 and capacity[step + start] > 0:
            node, weight = start, 1.0
            while weight > 0:
                members[filled], weight = node, capacity[unsigned(step + node)]
                data[filled], filled, node = weight, filled + 1, node + step
            count += 1
            first[count] = filled
    return count


def chains_along(net: Grid, slot: int) -> Groups:
    first, members, data = np.empty(net.size // 2 + 1, np.int64), np.empty(net.size, np.int32), np.empty(net.size)
    first = first[: 1 + _follow(net.capacity[net.edge[slot + 1] :], net.step[slot], first, members, data)]
    return tabled(PATH, first, members[: first[-1]], first[:-1], first[1:], data[: first[-1]])


@inline
def _walk(net: Csr, node: int, used: Mask, visited: Mask, arcs: Indices, filled: int) -> int:
    """Append the arcs of a walk that always takes the heaviest edge to a new node."""
    while True:
        visited[node], best, heaviest = True, -1, 0.0
        for arc in range(net.first[node], net.first[node + 1]):
            weight = net.capacity[arc] + net.reverse[arc]
            if weight > heaviest and not used[arc] and not visited[net.heads[arc]]:
                best, heaviest = arc, weight
        if best < 0:
            return filled
        used[best] = used[net.sisters[best]] = True
        arcs[filled], filled, node = best, filled + 1, unsigned(net.heads[best])


@kernel
def _peel(net: Csr, used: Mask, visited: Mask, arcs: Indices, bounds: Longs) -> int:
    """Take unused edges into paths that share no node, as runs of `arcs`; return how many paths."""
    count = bounds[0] = 0
    for node in range(net.size):
        if not visited[node]:
            start = bounds[count]
            middle = _walk(net, node, used, visited, arcs, start)
            for k in range((middle - start + 1) // 2):  # turn the walk round, to go on from its first node
                early, late = arcs[start + k], arcs[middle - 1 - k]
                arcs[start + k], arcs[middle - 1 - k] = net.sisters[late], net.sisters[early]
            if middle > start:
                bounds[count + 1] = _walk(net, node, used, visited, arcs, middle)
                count += 1
    return count


@kernel
def _mark_idle(net: Csr, used: Mask) -> None:
    for arc in range(used.size):
        used[arc] = not linked(net, 0, arc)


def _table(net: Csr, arcs: Indices, bounds: Longs) -> Groups:
    first, ends = bounds + np.arange(bounds.size), bounds[1:]
    members = np.insert(net.heads[net.sisters[arcs]], ends, net.heads[arcs[ends - 1]])
    forward = np.insert(net.capacity[arcs], ends, 0.0)
    if net.reverse is net.capacity:
        return tabled(PATH, first, members, first[:-1], first[1:], forward)
    sizes, data = np.diff(first), np.empty(2 * members.size)
    places = np.arange(members.size) + np.repeat(first[:-1], sizes)
    data[places], data[places + np.repeat(sizes, sizes)] = forward, np.insert(net.reverse[arcs], ends, 0.0)
    return tabled(PATH, first, members, 2 * first[:-1], 2 * first[1:], data)


def peeled(net: Csr) -> list[Groups]:
    used, tables = np.empty(net.heads.size, np.bool_), list[Groups]()
    arcs, bounds = np.empty(net.size, np.int32), np.empty(net.size + 1, np.int64)
    _mark_idle(net, used)
    while len(tables) < ROUNDS and not used.all():
        count = _peel(net, used, np.zeros(net.size, np.bool_), arcs, bounds)
        tables.append(_table(net, arcs[: bounds[count]], bounds[: count + 1]))
    rest = np.flatnonzero(~used & (np.arange(used.size) < net.sisters)).astype(np.int32)
    return tables + [_table(net, rest, np.arange(rest.size + 1, dtype=np.int64))] if rest.size else tables


def paths_of(net: Network) -> list[Groups]:
    """All edges as tables of paths. The paths of one table share no node, but for a last table of single edges."""
    return [chains_along(net, slot) for slot in range(0, net.step.size, 2)] if isinstance(net, Grid) else peeled(net)
