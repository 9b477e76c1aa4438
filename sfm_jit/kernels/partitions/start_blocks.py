"""Change points under a loss whose pieces pool, in any number of channels, by branch and bound over blocks of starts.

Splitting a piece never raises its loss. So for the starts s in a block that stops at b, and any later end t,

    before[s] + weights[s] + loss(s, t)  ≥  floor + loss(b, t),

where the block's *floor* is the least of the left side for t = b. A block whose bound does not beat the best start so
far is passed over whole. Within a long piece nearly all are, so an end costs about the logarithm of the length.

That bound errs by about the block's length, which on a smooth trend is too much. The *chord* bound errs by its square.
Let f(s, μ) be the left side if the piece takes the value μ. Under the squared loss, for s in the block from a to b,

    f(s, μ)  ≥  a weighted mean of f(a, μ) and f(b, μ)  -  sag  -  sway |μ - the block's mean|,

as the terms in μ² cancel if the weights follow the mass. So no start beats both a and b by more than a known slack.

A block is the 2^level samples before a multiple of that. The block from a to b has the row a + b - 1.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import lowest_bit, unsigned
from ..runtime.jit import branchy, inline, subroutine
from ..runtime.records import record
from ..runtime.tolerances import TINY
from ..runtime.types import Floats
from .change_points import CHAIN, END, Programme, rebase
from .losses import SQUARED, Samples, mass_at, pooled, pooling_loss

LOSS, FLOOR, SAG, SWAY, MASS, MEAN = range(6)  # columns of a row. Each further channel adds a mass and a mean


@record
class Blocks(NamedTuple):
    rows: Floats
    tail: Floats  # a row for the samples between a block and the end
    piece: Floats  # a row for the last piece of the best partition so far
    has_chords: bool


def new_blocks(data: Samples) -> Blocks:
    size, channels = data.y.shape
    width = MASS + 2 * channels
    has_chords = data.loss == SQUARED and data.mass.shape[1] == 1  # one weight must cancel all channels' terms
    return Blocks(np.zeros((2 * size, width)), np.empty(width), np.empty(width), has_chords)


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
            both[SAG] = np.inf  # until `_fit_chords`
            half *= 2


@inline
def _entry_value(plan: Programme, start: int) -> float:
    return plan.before[start] + plan.weights[start]


@inline
def _distance(row: Floats, other: Floats) -> float:
    """Between their means."""
    square = 0.0
    for column in range(MEAN, row.size, 2):
        square += (row[column] - other[column]) * (row[column] - other[column])
    return np.sqrt(square)


@inline
def _fit_chords(rows: Floats, plan: Programme, first: int, stop: int) -> None:
    """Set the sag and the sway of each block of the chain that ends at `stop`: its halves', plus its middle's."""
    half = 1
    while stop % (2 * half) == 0 and stop - 2 * half >= first:
        both, left, right = rows[2 * stop - 2 * half - 1], rows[2 * stop - 3 * half - 1], rows[2 * stop - half - 1]
        to_left, to_right = _distance(left, both), _distance(right, both)
        share = right[MASS] / max(both[MASS], TINY)
        # f at the block's mean, for a piece that ends at `stop`.
        chord = share * (_entry_value(plan, stop - 2 * half) + both[LOSS]) + (1 - share) * _entry_value(plan, stop)
        middle = _entry_value(plan, stop - half) + right[LOSS] + right[MASS] * to_right * to_right / 2
        if not chord + middle < np.inf:
            return
        inner_sag = max(left[SAG] + left[SWAY] * to_left, right[SAG] + right[SWAY] * to_right)
        both[SAG] = inner_sag + max(chord - middle, 0.0)
        both[SWAY] = max(left[SWAY], right[SWAY]) + right[MASS] * to_right
        half *= 2


@inline
def _chord_bound(block: Floats, tail: Floats, plan: Programme, start: int, stop: int) -> float:
    """For a block whose chord is fitted."""
    distance = _distance(block, tail)
    pooling = pooling_loss(SQUARED, block[MASS], distance, tail[MASS], 0.0)
    at_ends = min(_entry_value(plan, start) + block[LOSS] + pooling, _entry_value(plan, stop)) + tail[LOSS]
    return at_ends - block[SAG] - block[SWAY] * (distance + block[SWAY] / (2 * max(tail[MASS], TINY)))


@inline
def _may_beat(blocks: Blocks, plan: Programme, start: int, stop: int, best: float) -> bool:
    """Whether a start in this block, which the tail follows, may give a value below `best`."""
    block = blocks.rows[start + stop - 1]
    if not block[FLOOR] + blocks.tail[LOSS] < best:
        return False
    return not (block[SAG] < np.inf and _chord_bound(block, blocks.tail, plan, start, stop) >= best)


@subroutine
def _best_start(blocks: Blocks, plan: Programme, loss: int, low: int, stop: int, best: float) -> tuple[float, int, int]:
    """Among those from `low` to `stop`, where the tail begins. Return the value, the start or -1, and the work."""
    rows, tail = blocks.rows, blocks.tail
    choice = -1
    work = 0
    while stop > low:
        length = widest_block(low, stop)
        while length > 1 and _may_beat(blocks, plan, stop - length, stop, best):
            length >>= 1
        _pool_into(tail, rows[2 * stop - length - 1], loss)
        stop -= length
        value = _entry_value(plan, stop) + tail[LOSS]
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
    if blocks.has_chords:
        _fit_chords(rows, plan, first, start)
    floor = _entry_value(plan, start)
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
            best = _entry_value(plan, choice) + piece[LOSS]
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
