"""Change points under a loss whose pieces pool, in any number of channels, by branch and bound over blocks of starts.

Splitting a piece never raises its loss. So for the starts s in a block that stops at b, and any later end t,

    before[s] + weights[s] + loss(s, t)  ≥  floor + loss(b, t),

where the block's *floor* is the least of the left side for t = b. A block whose bound does not beat the best start so
far is passed over whole. Within a long piece nearly all are, so an end costs about the logarithm of the length.

A block is the 2^level samples before a multiple of that. The block from a to b has the row a + b - 1.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import lowest_bit, unsigned
from ..runtime.jit import branchy, inline, subroutine
from ..runtime.records import record
from ..runtime.types import Floats
from .change_points import CHAIN, END, Programme, rebase
from .losses import Samples, mass_at, pooled, pooling_loss

LOSS, FLOOR, MASS, MEAN = range(4)  # columns of a row. Each further channel adds a mass and a mean


@record
class Blocks(NamedTuple):
    rows: Floats
    tail: Floats  # a row for the samples between a block and the end
    piece: Floats  # a row for the last piece of the best partition so far


def new_blocks(size: int, channels: int) -> Blocks:
    width = MASS + 2 * channels
    return Blocks(np.zeros((2 * size, width)), np.empty(width), np.empty(width))


@inline
def _pool_into(total: Floats, row: Floats, loss: int) -> None:
    added = row[LOSS]
    for column in range(MASS, row.size, 2):
        mass, mean = total[column], total[column + 1]
        added += pooling_loss(loss, mass, mean, row[column], row[column + 1])
        total[column + 1] = pooled(mass, mean, row[column], row[column + 1])
        total[column] = mass + row[column]
    total[LOSS] += added


@inline
def _copy(row: Floats, target: Floats) -> None:
    for column in range(row.size):
        target[column] = row[column]


@inline
def widest_block(low: int, stop: int) -> int:
    """The length of the largest block that ends at `stop`, and starts no earlier than `low`."""
    length = 1 << lowest_bit(stop)
    while length > stop - low:
        length >>= 1
    return length


@branchy
def pool_blocks(data: Samples, rows: Floats) -> None:
    for stop in range(1, len(data.y) + 1):
        single = rows[2 * stop - 2]
        single[LOSS] = 0.0
        for channel in range(data.y.shape[1]):
            single[MASS + 2 * channel] = mass_at(data, stop - 1, channel)
            single[MEAN + 2 * channel] = data.y[stop - 1, channel]
        half = 1
        while stop % (2 * half) == 0:
            both = rows[2 * stop - 2 * half - 1]
            _copy(rows[2 * stop - half - 1], both)
            _pool_into(both, rows[2 * stop - 3 * half - 1], data.loss)
            half *= 2


@subroutine
def _best_start(blocks: Blocks, plan: Programme, loss: int, low: int, stop: int, best: float) -> tuple[float, int, int]:
    """Among those from `low` to `stop`, where the tail begins. Return the value, the start or -1, and the work."""
    rows, tail = blocks.rows, blocks.tail
    choice = -1
    work = 0
    while stop > low:
        length = widest_block(low, stop)
        while length > 1 and rows[2 * stop - length - 1, FLOOR] + tail[LOSS] < best:
            length >>= 1
        _pool_into(tail, rows[2 * stop - length - 1], loss)
        stop -= length
        value = plan.before[stop] + plan.weights[stop] + tail[LOSS]
        if value < best:
            best, choice = value, stop
        work += tail.size
    return best, choice, work


@inline
def _pool_range(rows: Floats, start: int, stop: int, loss: int, total: Floats) -> None:
    for column in range(total.size):
        total[column] = 0.0
    while stop > start:
        length = widest_block(start, stop)
        _pool_into(total, rows[2 * stop - length - 1], loss)
        stop -= length


@inline
def _admit(blocks: Blocks, plan: Programme, loss: int, first: int, start: int) -> int:
    """Set the floor of each block of the chain whose last start this is. Return the work."""
    rows, stop = blocks.rows, start + 1
    floor = plan.before[start] + plan.weights[start]
    rows[2 * start, FLOOR] = floor
    half = 1
    work = 0
    while stop % (2 * half) == 0 and stop - 2 * half >= first:
        _copy(rows[2 * stop - half - 1], blocks.tail)
        floor, _, spent = _best_start(blocks, plan, loss, stop - 2 * half, stop - half, floor)
        rows[2 * stop - 2 * half - 1, FLOOR] = floor
        work += spent
        half *= 2
    return work


@inline
def _credit(rows: Floats, sample: int, amount: float) -> None:
    """Take an amount off the loss of every piece that holds this sample."""
    length = 1
    stop = sample + 1
    while stop <= len(rows) // 2:
        rows[2 * stop - length - 1, LOSS] -= amount
        rows[2 * stop - length - 1, FLOOR] -= amount
        length *= 2
        stop = (sample // length + 1) * length


@branchy
def by_blocks(blocks: Blocks, plan: Programme, loss: int, budget: int) -> None:
    """`pool_blocks` has filled in the rows. The best start for one end is the first to be tried for the next."""
    chain, end = plan.cursor[CHAIN], plan.cursor[END]
    rows, piece = blocks.rows, blocks.piece
    while chain < plan.bounds.size - 1 and budget > 0:
        first, stop = plan.bounds[chain], plan.bounds[chain + 1]
        least = min(plan.min_size, stop - first)
        end = max(end + 1, first + least)
        newest = unsigned(end - least)
        budget -= _admit(blocks, plan, loss, first, newest)
        best, choice = np.inf, newest
        if newest > first:
            choice = unsigned(plan.last[end - 1])
            _pool_into(piece, rows[2 * end - 2], loss)
            best = plan.before[choice] + plan.weights[choice] + piece[LOSS]
        _pool_range(rows, newest + 1, end, loss, blocks.tail)
        best, better, work = _best_start(blocks, plan, loss, first, newest + 1, best)
        if newest == first or (better >= 0 and better != choice):
            choice = max(better, first)
            _pool_range(rows, choice, end, loss, piece)
        plan.after[end], plan.last[end] = best, choice
        shift = rebase(plan, newest + 1, end, least)
        if shift:  # the starts so far keep their values, and gain it on the way instead
            _credit(rows, newest, shift)
            piece[LOSS] -= shift
        budget -= work
        if end == stop:
            chain += 1
    plan.cursor[CHAIN], plan.cursor[END] = chain, end
