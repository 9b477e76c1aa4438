"""A concave function of how many members are chosen, given by its decreasing `gains`."""

from ..runtime import tuning
from ..runtime.indexing import unsigned
from ..runtime.jit import inline, subroutine
from ..runtime.sorting import argsort, pool_adjacent_violators, radix_argsort, sort_by
from ..runtime.tolerances import EPSILON, SHORT_SUM
from ..runtime.types import Floats, Indices
from .scratch import Scratch


@inline
def greedy(gains: Floats, order: Indices, vertex: Floats) -> None:
    for k in range(order.size):
        vertex[unsigned(order[k])] = gains[k]


@inline
def _prox_with_one_mass(gains: Floats, supply: Floats, mass: float, x: Floats, work: Scratch) -> None:
    """x has the order of the supply, and along that order the extension is linear."""
    order, ends = work.ints[0, : x.size], work.ints[1]
    sums, sizes = work.reals[0, : x.size], work.reals[1, : x.size]
    if x.size < tuning.RADIX_SIZE:
        argsort(supply, order, ends)
    else:
        radix_argsort(supply, order, ends, work.packed, work.counts)
    for k in range(x.size):
        sums[k], sizes[k] = supply[unsigned(order[k])] - gains[k], mass
    start = 0
    for block in range(pool_adjacent_violators(sums, sizes, ends, 0.0)):
        value = sums[block] / sizes[block]
        for member in order[start : ends[block]]:
            x[unsigned(member)] = value
        start = ends[block]


@inline
def _prox_with_masses(gains: Floats, supply: Floats, mass: Floats, x: Floats, work: Scratch) -> None:
    """Divide and conquer: at a segment's mean, the best set is a prefix in the order of the excess."""
    order, ends, excess = work.ints[0], work.ints[1], work.reals[0]
    for k in range(x.size):
        order[k] = k
    start, ends[0] = 0, x.size
    while start < x.size:
        stop, total, weight, size = ends[start], 0.0, 0.0, 0.0
        for k in range(start, stop):
            total, weight = total + supply[order[k]] - gains[k], weight + mass[order[k]]
            size += abs(supply[order[k]]) + abs(gains[k])
        for member in order[start:stop]:
            x[member] = total / weight
            excess[member] = supply[member] - mass[member] * x[member]
        sort_by(excess, order[start:stop], work.ints[2])
        split, most, total = start, EPSILON * size, 0.0
        for k in range(start, stop - 1):
            total += excess[order[k]] - gains[k]
            if total > most:
                split, most = k + 1, total
        if split > start:
            ends[start], ends[split] = split, stop
        else:
            start = stop


@subroutine
def prox(gains: Floats, supply: Floats, mass: Floats, x: Floats, work: Scratch) -> None:
    if mass.size == 1:
        _prox_with_one_mass(gains, supply, mass[0], x, work)
    else:
        _prox_with_masses(gains, supply, mass, x, work)


@inline
def whole_value(gains: Floats) -> float:
    """Where h ends as it began, its gains leave only their own rounding, which counts as 0."""
    total = lost = size = 0.0
    for gain in gains:  # Kahan's summation
        corrected = gain + lost
        before, total = total, total + corrected
        lost = corrected - (total - before)
        size += abs(gain)
    return total if abs(total) > SHORT_SUM * size else 0.0
