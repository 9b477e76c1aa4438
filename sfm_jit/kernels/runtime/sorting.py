"""Sorting and isotonic regression, in memory that the caller supplies."""

import numpy as np

from .indexing import unsigned
from .jit import inline, kernel, subroutine
from .types import Floats, Indices, Longs, Mask

RUN = 8  # sorted by insertion before merging starts
DIGIT = 10  # bits of a radix pass; there are three


@inline
def _merge(keys: Floats, source: Indices, target: Indices, start: int, middle: int, stop: int) -> None:
    left, right, filled = start, middle, start
    while left < middle and right < stop:
        one, other = source[unsigned(left)], source[unsigned(right)]
        swap = keys[unsigned(other)] > keys[unsigned(one)]
        target[unsigned(filled)] = other if swap else one
        left, right, filled = left + (not swap), right + swap, filled + 1
    rest = left if left < middle else right
    for k in range(stop - filled):
        target[unsigned(filled + k)] = source[unsigned(rest + k)]


@subroutine
def sort_by(keys: Floats, order: Indices, spare: Indices) -> None:
    """Rearrange `order` so that `keys[order]` decreases. Ties keep their places."""
    count = order.size
    for k in range(count):
        entry, place = order[k], k
        while place % RUN and keys[unsigned(order[unsigned(place - 1)])] < keys[unsigned(entry)]:
            order[unsigned(place)] = order[unsigned(place - 1)]
            place -= 1
        order[unsigned(place)] = entry
    width, source, target, moved = RUN, order[:], spare[:count], False
    while width < count:
        for start in range(0, count, 2 * width):
            _merge(keys, source, target, start, min(start + width, count), min(start + 2 * width, count))
        width, source, target, moved = 2 * width, target, source, not moved
    if moved:
        for k in range(count):
            order[k] = source[k]


@inline
def argsort(keys: Floats, order: Indices, spare: Indices) -> None:
    for k in range(order.size):
        order[k] = k
    sort_by(keys, order, spare)


@inline
def _radix_sort(x: Floats, packed: Longs, counts: Indices) -> None:
    """Leave in `packed[1]` the indices by decreasing x, coarsely: below each is its x, scaled to three digits."""
    low = high = x[x.size - 1]
    for k in range(x.size // 2):  # in pairs, which halves the chains of dependent steps
        one, other = x[k], x[x.size // 2 + k]
        low, high = min(low, min(one, other)), max(high, max(one, other))
    scale, mask = (2.0 ** (3 * DIGIT) - 2) / (high - low), (1 << DIGIT) - 1
    for k in range(x.size):
        scaled = (high - x[k]) * scale
        packed[0, k] = k << 32 | int(np.int32(scaled if 0 < scaled < 2.0 ** (3 * DIGIT) else 0.0))
    for entry in packed[0]:
        for digit in range(3):
            counts[digit, entry >> digit * DIGIT & mask] += 1
    first, second, third, a, b, c = counts[0], counts[1], counts[2], 0, 0, 0
    for k in range(mask + 1):
        first[k], second[k], third[k], a, b, c = a, b, c, a + first[k], b + second[k], c + third[k]
    for digit in range(3):
        source, target, places = packed[digit & 1], packed[~digit & 1], counts[digit]
        for entry in source:
            bucket = entry >> digit * DIGIT & mask
            target[unsigned(places[bucket])], places[bucket] = entry, places[bucket] + 1


@kernel
def _rank(x: Floats, order: Indices, rank: Indices, packed: Longs, counts: Indices) -> None:
    _radix_sort(x, packed, counts)
    start = 0
    for k in range(x.size):
        order[k] = packed[1, k] >> 32
        if k + 1 == x.size or np.int32(packed[1, k + 1]) != np.int32(packed[1, k]):
            if k > start:
                sort_by(x, order[start : k + 1], rank)
            start = k + 1
    for k in range(x.size):
        rank[unsigned(order[k])] = k


def ranking(x: Floats) -> tuple[Indices, Indices]:
    """The indices by decreasing x, ties by index, and the place of each index in that order."""
    order, rank = np.empty(x.size, np.int32), np.empty(x.size, np.int32)
    if x.size:
        _rank(x, order, rank, np.empty((2, x.size), np.int64), np.zeros((3, 1 << DIGIT), np.int32))
    return order, rank


@kernel
def least_prefix(gains: Floats, supply: Floats, order: Indices, values: Floats) -> int:
    """Fill `values` with the sums of gains - supply over each prefix of `order`; return where they are least."""
    total = least = values[0] = 0.0
    best = 0
    for k in range(order.size):
        values[k + 1] = total = total + (gains[unsigned(order[k])] - supply[unsigned(order[k])])
        best, least = k + 1 if total < least else best, min(total, least)
    return best


@kernel
def pool_adjacent_violators(sums: Floats, sizes: Floats, ends: Indices, slack: float) -> int:
    """Merge neighbouring blocks in place until their means decrease; return how many remain.

    Block b then stands for the old blocks up to `ends[b]`. Means within `slack` count as equal.
    """
    count = 0
    for k in range(sums.size):
        total, size = sums[k], sizes[k]
        while count > 0:
            last = unsigned(count - 1)
            if sums[last] * size > (total + slack * size) * sizes[last]:
                break
            total, size, count = total + sums[last], size + sizes[last], last
        sums[unsigned(count)], sizes[unsigned(count)], ends[unsigned(count)] = total, size, k + 1
        count += 1
    return count


@kernel
def pool_runs(sums: Floats, sizes: Floats, bounds: Longs, slack: float, ends: Indices, leads: Mask) -> None:
    """Pool each run between `bounds` by itself, and mark in `leads` the first old block of each new one."""
    for run in range(bounds.size - 1):
        start, stop = bounds[run], bounds[run + 1]
        count = pool_adjacent_violators(sums[start:stop], sizes[start:stop], ends, slack)
        for block in range(count):
            leads[start + (ends[block - 1] if block else 0)] = True
