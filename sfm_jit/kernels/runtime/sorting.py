"""Sorting and isotonic regression, in memory that the caller supplies."""

import numpy as np

from . import tuning
from .indexing import unsigned
from .jit import inline, kernel, subroutine
from .types import Floats, Indices, Longs, Mask

DIGITS = 3  # passes of the radix sort
COUNTS = DIGITS, 1 << tuning.RADIX_BITS  # the shape of its counts: by digit, and by that digit's value
KEY_BITS = 32  # the low bits of a packed entry, which hold its key. Its index is above them


@inline
def _merge(keys: Floats, source: Indices, target: Indices, start: int, middle: int, stop: int) -> None:
    """Merge the sorted runs of `source` on either side of `middle`."""
    left, right = start, middle
    filled = start
    while left < middle and right < stop:
        one, other = source[unsigned(left)], source[unsigned(right)]
        takes_right = keys[unsigned(other)] > keys[unsigned(one)]  # unpredictable, so it is added and not branched on
        target[unsigned(filled)] = other if takes_right else one
        left += not takes_right
        right += takes_right
        filled += 1
    rest = left if left < middle else right
    for k in range(stop - filled):
        target[unsigned(filled + k)] = source[unsigned(rest + k)]


@subroutine
def sort_by(keys: Floats, order: Indices, spare: Indices) -> None:
    """Rearrange `order` so that `keys[order]` decreases. Ties keep their places.

    Short runs are sorted by insertion, and then merged back and forth between `order` and `spare`.
    """
    count = order.size
    for k in range(count):
        entry = order[k]
        place = k
        while place % tuning.INSERTION_RUN and keys[unsigned(order[unsigned(place - 1)])] < keys[unsigned(entry)]:
            order[unsigned(place)] = order[unsigned(place - 1)]
            place -= 1
        order[unsigned(place)] = entry
    width = tuning.INSERTION_RUN
    border = width
    while border < count and keys[unsigned(order[unsigned(border - 1)])] >= keys[unsigned(order[unsigned(border)])]:
        border += width
    if border >= count:  # the runs are in order already, as when all keys are equal
        return
    source, target = order[:], spare[:count]
    is_in_spare = False
    while width < count:
        for start in range(0, count, 2 * width):
            _merge(keys, source, target, start, min(start + width, count), min(start + 2 * width, count))
        source, target = target, source
        is_in_spare = not is_in_spare
        width *= 2
    if is_in_spare:
        for k in range(count):
            order[k] = source[k]


@inline
def argsort(keys: Floats, order: Indices, spare: Indices) -> None:
    for k in range(order.size):
        order[k] = k
    sort_by(keys, order, spare)


@inline
def _pack_keys(x: Floats, packed: Longs) -> None:
    """Pack each index with an integer key that grows as x falls. Close values may get the same key."""
    low = high = x[x.size - 1]
    for k in range(x.size // 2):  # in pairs, which halves the chains of dependent steps
        one, other = x[k], x[x.size // 2 + k]
        low, high = min(low, min(one, other)), max(high, max(one, other))
    key_limit = 2.0 ** (DIGITS * tuning.RADIX_BITS)
    scale = (key_limit - 2) / (high - low)
    for k in range(x.size):
        scaled = (high - x[k]) * scale
        key = np.int32(scaled if 0 < scaled < key_limit else 0.0)
        packed[k] = (k << KEY_BITS) | int(key)


@inline
def _radix_sort(packed: Longs, size: int, counts: Indices) -> None:
    """Sort the start of `packed[0]` by key into `packed[1]`, from the lowest digit up."""
    bits = tuning.RADIX_BITS
    mask = (1 << bits) - 1
    for digit in range(DIGITS):
        for k in range(mask + 1):
            counts[digit, k] = 0
    for entry in packed[0, :size]:
        for digit in range(DIGITS):
            counts[digit, (entry >> (digit * bits)) & mask] += 1
    # Each count becomes the sum of those before it. In one loop, the processor overlaps the three running sums.
    low, middle, high = counts[0], counts[1], counts[2]
    low_sum = middle_sum = high_sum = 0
    for k in range(mask + 1):
        low[k], low_sum = low_sum, low_sum + low[k]
        middle[k], middle_sum = middle_sum, middle_sum + middle[k]
        high[k], high_sum = high_sum, high_sum + high[k]
    for digit in range(DIGITS):
        source, target = packed[digit % 2, :size], packed[1 - digit % 2]
        places = counts[digit]
        for entry in source:
            bucket = (entry >> (digit * bits)) & mask
            place = places[bucket]
            target[unsigned(place)] = entry
            places[bucket] = place + 1


@subroutine
def radix_argsort(x: Floats, order: Indices, spare: Indices, packed: Longs, counts: Indices) -> None:
    """`argsort` by coarse keys, and then of each run of equal keys by x itself.

    `packed` has two rows as long as x at least, and `counts` the shape COUNTS.
    """
    _pack_keys(x, packed[0])
    _radix_sort(packed, x.size, counts)
    start = 0
    for k in range(x.size):
        order[k] = packed[1, k] >> KEY_BITS
        if k + 1 == x.size or np.int32(packed[1, k + 1]) != np.int32(packed[1, k]):
            if k > start:
                sort_by(x, order[start : k + 1], spare)
            start = k + 1


@kernel
def _rank(x: Floats, order: Indices, rank: Indices, packed: Longs, counts: Indices) -> None:
    radix_argsort(x, order, rank, packed, counts)  # `rank` is free until the end
    for k in range(x.size):
        rank[unsigned(order[k])] = k


def ranking(x: Floats) -> tuple[Indices, Indices]:
    """The indices by decreasing x, ties by index, and the place of each index in that order."""
    order, rank = np.empty(x.size, np.int32), np.empty(x.size, np.int32)
    if x.size:
        packed = np.empty((2, x.size), np.int64)
        counts = np.empty(COUNTS, np.int32)
        _rank(x, order, rank, packed, counts)
    return order, rank


@kernel
def least_prefix(gains: Floats, supply: Floats, order: Indices, values: Floats) -> int:
    """Fill `values` with the sums of gains - supply over each prefix of `order`; return where they are least."""
    total = least = values[0] = 0.0
    best = 0
    for k in range(order.size):
        element = unsigned(order[k])
        total += gains[element] - supply[element]
        values[k + 1] = total
        if total < least:
            best = k + 1
        least = min(total, least)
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
            total += sums[last]
            size += sizes[last]
            count = last
        block = unsigned(count)
        sums[block] = total
        sizes[block] = size
        ends[block] = k + 1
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
