"""The auxiliary graph of a submodular flow (Ene, Nguyen and Végh 2017, section 2).

Each term keeps a base: the cut as a flow, and each group as its `shares`. An arc u → v lets u's share in
one term grow at the expense of v's, which moves excess from u to v. An arc is named by the cut's slot or,
in a group, by the places of its two ends in `members`.
"""

from typing import Any, NamedTuple

import numpy as np

from ..cuts.network import Network, head, opposite, outflow, push, residual, slots
from ..runtime.indexing import share, unsigned
from ..runtime.jit import inline, kernel, subroutine
from ..runtime.records import record
from ..runtime.sorting import argsort
from ..runtime.tolerances import USED_UP, is_real
from ..runtime.types import Floats, Indices, Longs, Signs
from . import exchanges
from .groups import CLIQUE, OPAQUE, REGION, Groups

EDGE = -1  # stands for the far place of an arc of the cut
ANY, STRANGERS, KIN = 0, 1, 2  # which neighbours to list: all, or those whose side differs from the node's, or not
HEAD, NEAR, FAR = 0, 1, 2  # rows of the list of arcs
EVERY = -1  # in place of the other member, asks an oracle for all open arcs
UNSORTED = -1  # leads the order of a region until it is first needed
LARGE = 12  # a larger group remembers whose neighbours were listed along with another member's


@record
class Bases(NamedTuple):
    groups: Groups
    shares: Floats
    owner: Indices  # the group of each place
    order: Indices  # within each region, its members by decreasing share
    magnitude: Floats  # by group: the size of the numbers in its sums
    version: Longs  # by group: grows with each change
    listed: Longs  # by place: the version and way in which its neighbours are known to be listed
    first: Indices  # node v has the places `places[first[v]:first[v + 1]]`
    places: Indices
    work: Floats  # four rows
    spare: Indices
    oracle: Any  # a C function of an opaque group, a member, another or EVERY, and a way; it answers in `work`


@record
class Graph(NamedTuple):
    flow: Floats
    excess: Floats
    magnitude: Floats  # by node: the size of the numbers that its excess was summed from
    side: Signs
    arcs: Indices  # what `list_arcs` found
    work: Longs  # one counter of steps
    least_magnitude: float  # of any node or edge, as a flow that has come and gone leaves nothing but its rounding
    is_whole: bool  # whether all numbers are integers, and small enough to be summed without rounding


@inline
def _is_real(graph: Graph, amount: float, size: float) -> bool:
    """A sum here can be many times `size`. If it rounds, an integer left over is no more real than a fraction."""
    return is_real(amount, size) if graph.is_whole else amount > USED_UP * size or amount == np.inf


@kernel
def index_places(bases: Bases) -> None:
    """Fill in all that follows from the groups and their shares. `first` is zero, and one entry longer than needed."""
    groups = bases.groups
    for node in groups.members:
        bases.first[unsigned(node) + 2] += 1
    for node in range(2, bases.first.size):
        bases.first[node] += bases.first[node - 1]
    for g in range(groups.kind.size):
        bases.magnitude[g], bases.order[groups.first[g]] = 0.0, UNSORTED
        for value in groups.data[groups.start[g] : groups.stop[g]]:
            bases.magnitude[g] = (
                max(bases.magnitude[g], abs(value)) if groups.kind[g] == CLIQUE else bases.magnitude[g] + abs(value)
            )
        for place in range(groups.first[g], groups.first[g + 1]):
            node = unsigned(groups.members[place])
            bases.owner[place], bases.places[unsigned(bases.first[node + 1])] = g, place
            bases.first[node + 1] += 1


@kernel
def measure_excess(net: Network, bases: Bases, graph: Graph, costs: Floats, worker: int, workers: int) -> None:
    """Sum each node's excess afresh, and drop what is only rounding."""
    first, stop = share(net.size, worker, workers)
    for node in range(first, stop):
        left, magnitude = -costs[node], max(abs(costs[node]), graph.least_magnitude)
        for slot in slots(net, node):
            out = outflow(net, graph.flow, node, slot)
            left, magnitude = left - out, max(magnitude, abs(out))
        for place in bases.places[bases.first[node] : bases.first[node + 1]]:
            left, magnitude = (
                left - bases.shares[unsigned(place)],
                max(magnitude, bases.magnitude[unsigned(bases.owner[unsigned(place)])] / 16),
            )
        graph.excess[node], graph.magnitude[node] = left if _is_real(graph, abs(left), magnitude) else 0.0, magnitude


@inline
def gain_excess(graph: Graph, node: int, amount: float) -> None:
    left, graph.magnitude[node] = graph.excess[node] + amount, max(graph.magnitude[node], abs(amount))
    graph.excess[node] = left if _is_real(graph, abs(left), graph.magnitude[node] / 16) else 0.0


@subroutine
def _measure_rooms(bases: Bases, place: int, other: int, way: int) -> None:
    """Put the exchange capacities between a place and the members of its group in the last row of `work`.

    Only that of the member `other` need be right. For EVERY member, an oracle only tells which are not zero.
    """
    groups, g = bases.groups, unsigned(bases.owner[place])
    span, rows = slice(groups.first[g], groups.first[g + 1]), slice(groups.start[g], groups.stop[g])
    data, base, member, room = groups.data[rows], bases.shares[span], place - groups.first[g], bases.work[3]
    if groups.kind[g] == CLIQUE:
        exchanges.in_clique(data, base, member, way, room, bases.work[0])
    elif groups.kind[g] == REGION:
        if bases.order[span][0] == UNSORTED:
            argsort(base, bases.order[span], bases.spare)
        if other == EVERY:
            exchanges.in_region(data, base, bases.order[span], member, way, room, bases.work)
        else:
            giver, taker = (member, other) if way > 0 else (other, member)
            room[other] = exchanges.between(data, base, bases.order[span], giver, taker)
    elif groups.kind[g] == OPAQUE:
        bases.oracle(np.int64(g), member, other, way)
    else:
        exchanges.in_tree(data, groups.links[rows], base, member, way, room, bases.work)
    room[member] = 0.0


@inline
def _is_wanted(graph: Graph, node: int, other: int, which: int) -> bool:
    return which == ANY or (other != node and (graph.side[other] == graph.side[node]) == (which == KIN))


@subroutine
def list_in_group(bases: Bases, graph: Graph, node: int, place: int, way: int, which: int, count: int) -> int:
    """Add the open arcs of one of the node's places to the `count` that are listed."""
    groups, g = bases.groups, unsigned(bases.owner[place])
    first, members = groups.first[g], groups.members[groups.first[g] : groups.first[g + 1]]
    # Arcs within a group are transitive, so a search that lists a member's neighbours lists theirs too.
    remembers, stamp = which == STRANGERS and members.size > LARGE, way * bases.version[g]
    if remembers and bases.listed[place] == stamp:
        return count
    graph.work[0] += 4 * members.size
    for other in members:
        if _is_wanted(graph, node, unsigned(other), which):
            break
    else:
        if remembers:
            bases.listed[first : first + members.size] = stamp
        return count
    _measure_rooms(bases, place, np.int64(EVERY), np.int64(way))  # type: ignore[arg-type]
    room = bases.work[3]
    for k in range(members.size):
        if _is_real(graph, room[k], bases.magnitude[g]):
            if remembers:
                bases.listed[first + k] = stamp
            if _is_wanted(graph, node, unsigned(members[k]), which):
                graph.arcs[HEAD, count], graph.arcs[NEAR, count], graph.arcs[FAR, count] = members[k], place, first + k
                count += 1
    return count


@inline
def _edge_room(net: Network, graph: Graph, node: int, slot: int, way: int) -> float:
    room = residual(net, graph.flow, node, slot, way)
    magnitude = max(abs(outflow(net, graph.flow, node, slot)), graph.least_magnitude)
    return room if _is_real(graph, room, magnitude) else 0.0


@inline
def list_edges(net: Network, graph: Graph, node: int, way: int, which: int) -> int:
    """Put the cut's open arcs out of a node (way = 1) or into it in `graph.arcs`; return how many."""
    count = 0
    for slot in slots(net, node):
        other = head(net, node, slot)
        if _is_wanted(graph, node, other, which) and _edge_room(net, graph, node, slot, way) > 0:
            graph.arcs[HEAD, count], graph.arcs[NEAR, count], graph.arcs[FAR, count] = other, slot, EDGE
            count += 1
    graph.work[0] += 16 + count
    return count


@inline
def list_exchanges(bases: Bases, graph: Graph, node: int, way: int, which: int, count: int) -> int:
    """Add the groups' open arcs to the `count` that are listed."""
    for place in bases.places[bases.first[node] : bases.first[node + 1]]:
        count = list_in_group(bases, graph, node, unsigned(place), way, which, count)
    return count


@inline
def list_arcs(net: Network, bases: Bases, graph: Graph, node: int, way: int, which: int) -> int:
    return list_exchanges(bases, graph, node, way, which, list_edges(net, graph, node, way, which))


@inline
def turned(net: Network, near: int, far: int) -> tuple[int, int]:
    """The same pair of nodes, as its far end names it."""
    return (np.int64(opposite(net, unsigned(near))), np.int64(EDGE)) if far == EDGE else (np.int64(far), np.int64(near))  # type: ignore[return-value]


@subroutine
def _exchange_room(bases: Bases, graph: Graph, near: int, far: int, way: int) -> float:
    g = unsigned(bases.owner[near])
    graph.work[0] += 4 * (bases.groups.first[g + 1] - bases.groups.first[g])
    _measure_rooms(bases, near, far - bases.groups.first[g], np.int64(way))  # type: ignore[arg-type]
    room = bases.work[3, far - bases.groups.first[g]]
    # Half the size, so that a listed arc is open though its sums round otherwise.
    return room if _is_real(graph, room, bases.magnitude[g] / 2) else 0.0


@inline
def room_on(net: Network, bases: Bases, graph: Graph, node: int, near: int, far: int, way: int) -> float:
    if far == EDGE:
        return _edge_room(net, graph, node, unsigned(near), way)
    return _exchange_room(bases, graph, unsigned(near), unsigned(far), way)


@subroutine
def _exchange(bases: Bases, near: int, far: int, amount: float) -> None:
    g = unsigned(bases.owner[near])
    bases.shares[near] += amount
    bases.shares[far] -= amount
    bases.version[g] += 1
    if bases.groups.kind[g] == REGION:  # an insertion sort, as only two members are out of place
        span = slice(bases.groups.first[g], bases.groups.first[g + 1])
        base, order = bases.shares[span], bases.order[span]
        for k in range(1, order.size):
            member = order[k]
            while k > 0 and base[unsigned(order[k - 1])] < base[unsigned(member)]:
                order[k], k = order[k - 1], k - 1
            order[k] = member


@inline
def send(net: Network, bases: Bases, graph: Graph, node: int, near: int, far: int, way: int, amount: float) -> None:
    """Move `amount`, which must fit, out of the node (way = 1) or into it. The caller books the excess."""
    if far == EDGE:
        push(net, graph.flow, node, unsigned(near), way, amount)
    else:
        _exchange(bases, unsigned(near), unsigned(far), way * amount)
