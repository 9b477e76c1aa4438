"""A function of a few members, given by its `table`. A set of members is the bits of an index."""

from ..runtime.indexing import at, unsigned
from ..runtime.jit import inline, subroutine
from ..runtime.tolerances import EPSILON
from ..runtime.types import Floats, Indices
from .scratch import Scratch


@inline
def greedy(table: Floats, order: Indices, vertex: Floats) -> None:
    chosen = 0
    for member in order:
        vertex[unsigned(member)] = table[unsigned(chosen | 1 << member)] - table[unsigned(chosen)]
        chosen |= 1 << member


@inline
def extension(table: Floats, members: Indices, x: Floats) -> float:
    """The Lovász extension, from the level sets alone: a set that parts equal values may be huge."""
    total, done = 0.0, 0
    for own in range(members.size):
        if done >> own & 1:
            continue
        level = x[unsigned(members[own])]
        above = equal = 0
        for other in range(members.size):
            above |= (x[unsigned(members[other])] > level) << other
            equal |= (x[unsigned(members[other])] == level) << other
        total += level * (table[unsigned(above | equal)] - table[unsigned(above)])
        done |= equal
    return total


@inline
def next_subset(subset: int, of: int) -> int:
    """The subsets of `of` in increasing order, and then 0 again."""
    return unsigned((subset - of) & of)


@inline
def sum_over(sums: Floats, subset: int) -> float:
    """Extend `sums`, which holds the empty set, the single members and all earlier subsets."""
    sums[subset] = total = sums[unsigned(subset & (subset - 1))] + sums[unsigned(subset & -subset)]
    return total


@subroutine
def prox(table: Floats, supply: Floats, mass: Floats, x: Floats, work: Scratch) -> None:
    """Divide and conquer over a stack of sets, the highest on top."""
    stack, sums = work.ints[0], work.reals[0]
    stack[0], depth, above, sums[0] = table.size - 1, 1, 0, 0.0
    while depth > 0:
        block = unsigned(stack[unsigned(depth - 1)])
        total, weight, size = table[above] - table[above | block], 0.0, abs(table[above])
        for member in range(x.size):
            inside = block >> member & 1
            total, weight = total + inside * supply[member], weight + inside * at(mass, member)
            size += inside * abs(supply[member])
        value = total / weight
        for member in range(x.size):
            x[member] = value if block >> member & 1 else x[member]
            sums[unsigned(1 << member)] = supply[member] - at(mass, member) * value
        best, least, subset = 0, table[above] - EPSILON * size, next_subset(0, block)
        while subset != block:
            cost = table[above | subset] - sum_over(sums, subset)
            best, least = subset if cost < least else best, min(cost, least)
            subset = next_subset(subset, block)
        if best:
            stack[unsigned(depth - 1)], stack[unsigned(depth)] = block ^ best, best
            depth += 1
        else:
            above, depth = unsigned(above | block), depth - 1
