"""Contraction and restriction of the tables of cliques."""

from ..general.minors import Minor
from ..runtime.jit import inline, kernel
from ..runtime.types import Floats, Indices
from .cliques import next_subset
from .groups import Groups


@inline
def _sides(members: Indices, level: Indices, own: int) -> tuple[int, int]:
    """The members above a level, and those at it."""
    above = block = 0
    for bit in range(members.size):
        above |= (level[members[bit]] < own) << bit
        block |= (level[members[bit]] == own) << bit
    return above, block


@kernel
def clique_minor(old: Groups, minor: Minor, costs: Floats, new: Groups) -> tuple[int, int]:
    """Split each clique by level; return the number of cliques and of data. `new.data` starts with `old.data`."""
    count, filled, new.first[0] = 0, old.data.size, 0
    for g in range(old.kind.size):
        members, table = old.members[old.first[g] : old.first[g + 1]], old.data[old.start[g] : old.stop[g]]
        for bit in range(members.size):
            if minor.place[members[bit]] < 0:
                continue
            above, block = _sides(members, minor.level, minor.level[members[bit]])
            if block == 1 << bit:
                costs[minor.place[members[bit]]] += table[above | block] - table[above]
            elif block & -block == 1 << bit:
                new.first[count + 1], new.start[count], new.stop[count] = new.first[count], old.start[g], old.stop[g]
                for other in range(members.size):
                    if block >> other & 1:
                        new.members[new.first[count + 1]] = minor.place[members[other]]
                        new.first[count + 1] += 1
                if block != table.size - 1:
                    new.start[count], subset = filled, 0
                    for _ in range(1 << new.first[count + 1] - new.first[count]):
                        new.data[filled] = table[above | subset] - table[above]
                        filled, subset = filled + 1, next_subset(subset, block)
                    new.stop[count] = filled
                count += 1
    return count, filled
