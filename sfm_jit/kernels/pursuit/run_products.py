"""The products of pieces under a convolution, summed run by run instead of pixel by pixel.

A *run* is a stretch of one piece along the last axis. The sum of a kernel's row over all pairs of pixels of two runs is
a second difference of that row's double cumulative sum, however long the runs are.
"""

from typing import NamedTuple

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline
from ..runtime.types import Floats, Indices, Longs


class Runs(NamedTuple):
    """In flat positions of a grid that has a margin of the kernel's radius."""

    run_at: Indices  # by position
    starts: Longs  # by run, also of the margin
    pieces: Indices  # by run
    own_starts: Longs  # of the runs without the margin, piece by piece
    own_stops: Longs
    first_own: Longs  # by piece, where its own runs begin


class KernelRows(NamedTuple):
    offsets: Longs  # from a position to the centre of each row
    sums: Floats  # each row's cumulative sum of its cumulative sum, with a 0 in front
    totals: Floats  # each row's sum


@inline
def _double_sum(kernel: KernelRows, row: int, distance: int) -> float:
    """The sum of the row's entries k[d] · (distance - d) over d < distance, where d is 0 at its centre."""
    width = kernel.sums.shape[1] - 1
    place = distance + width // 2
    beyond = max(place - width, 0)
    return kernel.sums[row, unsigned(max(place - beyond, 0))] + beyond * kernel.totals[row]


@branchy
def piece_products(
    runs: Runs, kernel: KernelRows, totals: Floats, seen_by: Indices, first: Longs, columns: Indices, values: Floats
) -> bool:
    """Write Σ kernel[j - i] over i in one piece and j in another, as a CSR matrix. Tell whether it had room.

    It has a row for each piece of `runs.first_own`, which may be a part. `totals` and `seen_by` have an entry for each
    of all the pieces, and the latter starts negative.
    """
    radius = kernel.sums.shape[1] // 2 - 1
    count = first[0] = 0
    for piece in range(first.size - 1):
        if count + totals.size > columns.size:
            return False
        for own in range(runs.first_own[piece], runs.first_own[piece + 1]):
            for row in range(kernel.offsets.size):
                start = runs.own_starts[own] + kernel.offsets[row]
                stop = runs.own_stops[own] + kernel.offsets[row]
                last = runs.run_at[unsigned(stop - 1 + radius)]
                before = 0.0  # the sum over the runs so far
                for run in range(unsigned(runs.run_at[unsigned(start - radius)]), last + 1):
                    if run == last:
                        through = (stop - start) * kernel.totals[row]
                    else:
                        end = runs.starts[run + 1]
                        through = _double_sum(kernel, row, end - start) - _double_sum(kernel, row, end - stop)
                    other = unsigned(runs.pieces[run])
                    if seen_by[other] != piece:
                        seen_by[other] = piece
                        totals[other] = 0.0
                        columns[count] = other
                        count += 1
                    totals[other] += through - before
                    before = through
        for entry in range(first[piece], count):
            values[entry] = totals[unsigned(columns[entry])]
        first[piece + 1] = count
    return True
