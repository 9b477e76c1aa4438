"""Exchange capacities: c(u, v) = min F(S) - base(S) over the sets S that hold u but not v.

Each function takes one member. For way = 1 it writes c(member, v) to `room[v]`, and for way = -1
c(v, member). The members with room are the rest of the member's minimal tight set, or of its mirror image.
"""

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import subroutine
from ..runtime.types import Floats, Indices
from .cliques import sum_over
from .hierarchies import NONE


@subroutine
def in_clique(table: Floats, base: Floats, member: int, way: int, room: Floats, sums: Floats) -> None:
    sums[0] = 0.0
    for other in range(base.size):
        sums[unsigned(1 << other)], room[other] = base[other], np.inf
    flip = 0 if way > 0 else table.size - 1
    for subset in range(1, table.size - 1):
        slack, inside = table[subset] - sum_over(sums, subset), subset ^ flip
        if inside >> member & 1:
            for other in range(base.size):
                room[other] = room[other] if inside >> other & 1 else min(room[other], slack)


@subroutine
def in_region(gains: Floats, base: Floats, order: Indices, member: int, way: int, room: Floats, work: Floats) -> None:
    """In linear time, as `order` sorts the base downwards.

    The best set of each size is a prefix of the order: with u put in if it is too short to hold u,
    with v taken out if it is long enough to hold v, and with both if v comes before u.
    """
    size, slack, short, long = base.size, work[0], work[1], work[2]
    place, slack[0], short[0], long[size - 1] = 0, 0.0, np.inf, np.inf
    for k in range(size):
        place = k if order[k] == member else place
        short[k + 1] = min(short[k], slack[k] + gains[k])  # over sizes up to k + 1, before u's base is taken off
        slack[k + 1] = slack[k] + gains[k] - base[unsigned(order[k])]
    for k in range(size - 1, 0, -1):
        long[k - 1] = min(long[k], slack[k + 1] - gains[k])  # over sizes from k, before v's base is put back
    for direction in (-1, 1):
        between = np.inf
        for k in range(place + direction, size if direction > 0 else -1, direction):
            other, between = unsigned(order[k]), min(between, slack[unsigned(k + (direction < 0))])
            giver, taker = (base[member], base[other]) if way > 0 else (base[other], base[member])
            ends = min(short[unsigned(min(k, place))] - giver, long[unsigned(max(k, place))] + taker)
            room[other] = min(ends, between + max(taker - giver, 0.0))


@subroutine
def between(gains: Floats, base: Floats, order: Indices, giver: int, taker: int) -> float:
    """One capacity in a region, in one pass: the best set of each size is `giver` and a prefix of the others."""
    least = slack = gains[0] - base[giver]
    size = 1
    for member in order:
        if member != giver and member != taker:
            slack += gains[unsigned(size)] - base[unsigned(member)]
            least, size = min(least, slack), size + 1
    return least


@subroutine
def in_tree(weights: Floats, parent: Indices, base: Floats, member: int, way: int, room: Floats, work: Floats) -> None:
    """In linear time. Forcing u in costs the losses on its path; v then gives up the least profit below their fork."""
    cost, forced, given_up = work[0], work[1], work[2]
    for node in range(weights.size):
        cost[node], given_up[node] = weights[node] - (base[node] if node < base.size else 0.0), -1.0
    for node in range(weights.size - 1):
        cost[parent[node]] += min(cost[node], 0.0)
    node, least = member, np.inf
    while node != NONE:
        given_up[node] = least if way < 0 else np.inf
        node, least = parent[node], min(least, max(-cost[node], 0.0))
    for node in range(weights.size - 1, -1, -1):
        above, on_path = parent[node], given_up[node] >= 0
        forced[node] = (0.0 if above == NONE else forced[above]) + (max(cost[node], 0.0) if on_path or way < 0 else 0.0)
        if not on_path:
            given_up[node] = given_up[above] if way < 0 else min(given_up[above], max(-cost[node], 0.0))
    for leaf in range(base.size):
        room[leaf] = forced[member if way > 0 else leaf] + given_up[leaf]
