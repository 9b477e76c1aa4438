"""Sums of many small functions as one flat table, and the oracles of its rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.indexing import share, unsigned
from ..runtime.jit import inline, kernel
from ..runtime.sorting import argsort
from ..runtime.types import Floats, Indices, Longs, Mask, Signs
from . import cliques, hierarchies, regions
from .scratch import Scratch, new_scratch, own

REGION, CLIQUE, TREE, PATH, OPAQUE = range(5)  # an opaque group has no data, and is left to Python
CROWDED = 63  # the colour of the groups for which no other was free


class Groups(NamedTuple):
    """Group g is a function of `members[first[g]:first[g + 1]]`, defined by `data[start[g]:stop[g]]`.

    The data are a region's gains, a clique's table, a tree's weights, or a path's forward capacities
    and then its backward ones (one half serves for both if undirected). Groups may share data.
    """

    kind: Signs
    first: Longs
    members: Indices
    start: Longs
    stop: Longs
    data: Floats
    links: Indices  # beside `data`: the parents in a tree


def bounds_of(sizes: Longs) -> Longs:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def spans(starts: Longs, sizes: Longs) -> Longs:
    """The ranges of these starts and sizes, end to end."""
    bounds = bounds_of(sizes)
    return np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], sizes)


def tabled(kind: int, first: Longs, members: Indices, start: Longs, stop: Longs, data: Floats) -> Groups:
    return Groups(np.full(start.size, kind, np.int8), first, members, start, stop, data, np.zeros(data.size, np.int32))


def joined(tables: Sequence[Groups]) -> Groups:
    if len(tables) == 1:
        return tables[0]
    none = np.empty(0, np.int64)
    tables = tables or [tabled(REGION, bounds_of(none), np.empty(0, np.int32), none, none, np.empty(0))]
    shift = np.repeat(bounds_of(np.array([t.data.size for t in tables]))[:-1], [t.kind.size for t in tables])
    kind, _, members, start, stop, data, links = map(np.concatenate, zip(*tables, strict=True))
    first = bounds_of(np.concatenate([np.diff(t.first) for t in tables]))
    return Groups(kind, first, members, start + shift, stop + shift, data, links)


def selected(groups: Groups, rows: Longs) -> Groups:
    sizes = np.diff(groups.first)[rows]
    members = groups.members[spans(groups.first[rows], sizes)]
    return groups._replace(
        kind=groups.kind[rows],
        first=bounds_of(sizes),
        members=members,
        start=groups.start[rows],
        stop=groups.stop[rows],
    )


def chain_tails(groups: Groups) -> Longs:
    """The places in `members` of all but each group's last. Linking each to the next makes a chain of each group."""
    return np.delete(np.arange(groups.members.size), groups.first[1:] - 1)


def by_size(groups: Groups) -> list[Groups]:
    """Tables whose groups have equally many members."""
    sizes = np.diff(groups.first)
    return [selected(groups, np.flatnonzero(sizes == size)) for size in np.unique(sizes)]


def scratch_for(groups: Groups, count: int = 1) -> Scratch:
    return new_scratch(count, int(np.maximum(groups.stop - groups.start, np.diff(groups.first)).max(initial=0)))


@inline
def _greedy(groups: Groups, g: int, x: Floats, gains: Floats, work: Scratch) -> None:
    members, rows = groups.members[groups.first[g] : groups.first[g + 1]], slice(groups.start[g], groups.stop[g])
    keys, order = work.reals[0], work.ints[0, : members.size]
    for k in range(members.size):
        keys[k] = x[unsigned(members[k])]
    argsort(keys, order, work.ints[1])
    if groups.kind[g] == REGION:
        regions.greedy(groups.data[rows], order, gains)
    elif groups.kind[g] == CLIQUE:
        cliques.greedy(groups.data[rows], order, gains)
    else:
        hierarchies.greedy(groups.data[rows], groups.links[rows], order, gains, work.ints[1])


@kernel
def greedy_gains(groups: Groups, x: Floats, gains: Floats, scratch: Scratch) -> None:
    """Each member's gain in its group when the elements join by decreasing x. Not for paths."""
    work = own(scratch, 0)
    for g in range(groups.kind.size):
        _greedy(groups, g, x, gains[groups.first[g] : groups.first[g + 1]], work)


@kernel
def whole_values(groups: Groups, values: Floats) -> None:
    """Of regions."""
    for g in range(groups.kind.size):
        values[g] = regions.whole_value(groups.data[groups.start[g] : groups.stop[g]])


@kernel
def total_extension(groups: Groups, x: Floats, gains: Floats) -> float:
    """From the greedy `gains` at x, except where those of members with equal x may be huge and cancel."""
    total = 0.0
    for g in range(groups.kind.size):
        members = groups.members[groups.first[g] : groups.first[g + 1]]
        data = groups.data[groups.start[g] : groups.stop[g]]
        if groups.kind[g] == CLIQUE:
            total += cliques.extension(data, members, x)
            continue
        level = x[unsigned(members[0])]
        is_level = groups.kind[g] == REGION
        part = 0.0
        for k in range(members.size):
            part += gains[groups.first[g] + k] * x[unsigned(members[k])]
            is_level &= x[unsigned(members[k])] == level
        total += level * regions.whole_value(data) if is_level else part
    return total


@kernel
def total_value(groups: Groups, mask: Mask, scratch: Scratch) -> float:
    """Not for paths."""
    total, work = 0.0, own(scratch, 0)
    for g in range(groups.kind.size):
        members, rows = groups.members[groups.first[g] : groups.first[g + 1]], slice(groups.start[g], groups.stop[g])
        count = bits = 0
        for k in range(members.size):
            work.ints[0, count], chosen = k, mask[unsigned(members[k])]
            count, bits = count + chosen, bits | chosen << (k & 31)
        if groups.kind[g] == REGION:
            gains = groups.data[rows]
            total += regions.whole_value(gains) if count == members.size else gains[:count].sum()
        elif groups.kind[g] == CLIQUE:
            total += groups.data[rows][bits]
        else:
            work.reals[0, : members.size] = 0.0
            hierarchies.greedy(groups.data[rows], groups.links[rows], work.ints[0, :count], work.reals[0], work.ints[1])
            total += work.reals[0, : members.size].sum()
    return total


@kernel
def add_members(members: Indices, values: Floats, factor: float, total: Floats) -> None:
    for k in range(members.size):
        total[unsigned(members[k])] += factor * values[k]


@kernel
def largest_gains(groups: Groups, largest: Floats) -> None:
    """A bound on the size of any gain in each group. Not for paths."""
    for g in range(groups.kind.size):
        total = most = 0.0
        for value in groups.data[groups.start[g] : groups.stop[g]]:
            total, most = total + value, max(most, abs(value))
        largest[g] = total if groups.kind[g] == TREE else most * (1 + (groups.kind[g] == CLIQUE))


@kernel
def mark_straddling(groups: Groups, rows: Longs, x: Floats, marks: Mask, worker: int, workers: int) -> None:
    """Mark the rows whose members' x have both signs. The others add nothing to the discrete gap."""
    first, stop = share(rows.size, worker, workers)
    for k in range(first, stop):
        g, above = unsigned(rows[k]), 0
        for member in groups.members[groups.first[g] : groups.first[g + 1]]:
            above += x[unsigned(member)] > 0
        marks[k] = 0 < above < groups.first[g + 1] - groups.first[g]


@kernel
def mark_lopsided(groups: Groups, marks: Mask) -> None:
    """Mark the groups of which zero may not be a base."""
    for g in range(groups.kind.size):
        data, marks[g] = groups.data[groups.start[g] : groups.stop[g]], groups.kind[g] != PATH
        if g and groups.start[g] == groups.start[g - 1] and groups.stop[g] == groups.stop[g - 1]:
            marks[g] = marks[g - 1]
        elif groups.kind[g] == REGION or groups.kind[g] == CLIQUE:
            marks[g] = False
            for k in range(data.size):  # a symmetric function is never negative
                marks[g] |= data[k] != (1 if groups.kind[g] == CLIQUE else -1) * data[data.size - 1 - k]


@kernel
def colour(groups: Groups, taken: Longs, colours: Longs) -> None:
    """Give each group the first colour that none of its members has, or CROWDED."""
    for g in range(groups.kind.size):
        members, used, shade = groups.members[groups.first[g] : groups.first[g + 1]], 0, 0
        for member in members:
            used |= taken[member]
        while shade < CROWDED and used >> shade & 1:
            shade += 1
        colours[g] = shade
        for member in members:
            taken[member] |= 1 << shade
