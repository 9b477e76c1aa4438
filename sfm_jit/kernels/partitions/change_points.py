"""The best partition of chains that lie end to end, by dynamic programming.

after[t] is the least value of the samples before t, if a piece ends there:

    after[t] = min over s of before[s] + weights[s] + the loss of samples s to t

`before` is `after` itself if any number of pieces will do, and else the values for one piece fewer. Losses are
summed outwards from each piece, never as differences of running sums, so a huge sample costs no other a digit.
Both kernels return when their budget is spent, and go on from their `cursor`.
"""

from typing import NamedTuple

import numpy as np

from ..cuts.network import Network, capacity, head, slots
from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline, kernel
from ..runtime.records import record
from ..runtime.tolerances import TINY
from ..runtime.types import Floats, Indices, Longs, Mask
from .losses import ABSOLUTE, SQUARED, Samples, mass_at, pooled, pooling_loss

CHAIN, END, LIVE = 0, 1, 2  # entries of the cursor
LOW, MASS, MEAN, VALUE, START = range(5)  # columns of an envelope


@record
class Programme(NamedTuple):
    bounds: Longs  # of the chains
    weights: Floats  # of the edge before each sample; 0 where a chain starts
    min_size: int
    before: Floats
    after: Floats
    last: Indices  # by t: where its last piece starts
    cursor: Longs
    rebase: float  # the value from which all are measured afresh, so that one huge loss swamps no later one


@inline
def _pool(mass: float, mean: float, value: float, row: Floats) -> tuple[float, float, float]:
    """With the samples of a row of an envelope."""
    loss = pooling_loss(SQUARED, mass, mean, row[MASS], row[MEAN])
    return mass + row[MASS], pooled(mass, mean, row[MASS], row[MEAN]), value + row[VALUE] + loss


@inline
def _put(rows: Floats, k: int, low: float, mass: float, mean: float, value: float, start: float) -> None:
    rows[k, LOW], rows[k, MASS], rows[k, MEAN], rows[k, VALUE], rows[k, START] = low, mass, mean, value, start


@inline
def _admit(old: Floats, count: int, new: Floats, level: float, start: int) -> int:
    """Lower the envelope to the constant `level`, which is that of a piece that starts here; return its length."""
    filled, is_open = 0, False
    for k in range(count):
        low, high = old[k, LOW], old[k + 1, LOW] if k + 1 < count else np.inf
        room = level - old[k, VALUE]
        radius = np.sqrt(2 * room / old[k, MASS]) if room > 0 else -np.inf
        left, right = max(low, old[k, MEAN] - radius), min(high, old[k, MEAN] + radius)
        if (left > low or not left <= right) and not is_open:
            _put(new, filled, low, 0.0, 0.0, level, start)
            filled, is_open = filled + 1, True
        if left <= right:
            _put(new, filled, left, old[k, MASS], old[k, MEAN], old[k, VALUE], old[k, START])
            _put(new, filled + 1, right, 0.0, 0.0, level, start)
            is_open = right < high
            filled += 1 + is_open
    return filled


@inline
def _window(data: Samples, start: int, stop: int, first: int, rows: Floats) -> None:
    """Sum the samples from `start` to `stop` into the last row. The others hold the tails of the block before."""
    size, one = stop - start, rows[len(rows) - 1]
    place, head_ = (start - first) % size, rows[len(rows) - 2]
    for k in range(size - 1 if place == 0 else -1, -1, -1):
        _put(rows, k, 0.0, mass_at(data, start + k, 0), data.y[start + k, 0], 0.0, 0.0)
        if k < size - 1:
            rows[k, MASS], rows[k, MEAN], rows[k, VALUE] = _pool(rows[k, MASS], rows[k, MEAN], 0.0, rows[k + 1])
    if place == 0:
        head_[MASS] = head_[MEAN] = head_[VALUE] = 0.0
    else:
        head_[MASS], head_[MEAN], head_[VALUE] = _pool(mass_at(data, stop - 1, 0), data.y[stop - 1, 0], 0.0, head_)
    one[MASS], one[MEAN], one[VALUE] = _pool(head_[MASS], head_[MEAN], head_[VALUE], rows[place])


@inline
def _rebase(plan: Programme, first: int, end: int, least: int) -> float:
    """Once all of the last `least` values are large, take the lowest off all that are still needed."""
    shift = plan.after[end]
    for k in range(end - least + 1, end if shift > plan.rebase else 0):
        shift = min(shift, plan.after[k])
    shift = shift if plan.rebase < shift < np.inf else 0.0
    if shift:
        for k in range(first, end + 1):
            plan.after[k] -= shift
    return shift


@branchy
def by_envelopes(data: Samples, plan: Programme, envelopes: Floats, window: Floats, budget: int) -> None:
    """One channel of squared losses, by functional pruning (Maidstone, Hocking, Rigaill and Fearnhead 2017).

    For each value of the last piece, the envelope holds the best start. It lags `min_size` samples behind.
    This also returns when `envelopes` may be too short.
    """
    chain, end, count = plan.cursor[CHAIN], plan.cursor[END], plan.cursor[LIVE]
    while chain < plan.bounds.size - 1 and budget > 0 and 2 * count + 4 < envelopes.shape[1]:
        first, stop = plan.bounds[chain], plan.bounds[chain + 1]
        least = min(plan.min_size, stop - first)
        end = max(end + 1, first + least)
        start, old, new = unsigned(end - least), envelopes[0], envelopes[1]
        if start == first:
            _put(old, 0, -np.inf, 0.0, 0.0, np.inf, start)
            count = 1
        count = _admit(old, count, new, plan.before[start] + plan.weights[start], start)
        if least > 1:
            _window(data, start, end, first, window)
        best, choice, weight, sample = np.inf, float(start), mass_at(data, start, 0), data.y[start, 0]
        for k in range(count):
            part, step = weight / max(new[k, MASS] + weight, TINY), sample - new[k, MEAN]
            value = new[k, VALUE] + step * step * new[k, MASS] * part / 2
            mean = new[k, MEAN] + part * step if part < 0.5 else sample - new[k, MASS] / (new[k, MASS] + weight) * step
            _put(old, k, new[k, LOW], new[k, MASS] + weight, mean, value, new[k, START])
            if least > 1:
                value = _pool(new[k, MASS], new[k, MEAN], new[k, VALUE], window[len(window) - 1])[2]
            choice, best = new[k, START] if value < best else choice, min(best, value)
        plan.after[end], plan.last[end], budget = best, np.int32(choice), budget - 4 * count
        shift = _rebase(plan, start, end, least)
        for k in range(count if shift else 0):
            old[k, VALUE] -= shift
        chain += end == stop
    plan.cursor[CHAIN], plan.cursor[END], plan.cursor[LIVE] = chain, end, count


@inline
def _sift_in(heap: Floats, key: float, weight: float) -> None:
    """A heap with its largest key in row 1. Row 0 holds its length and its weight."""
    heap[0, 0], heap[0, 1] = heap[0, 0] + 1, heap[0, 1] + weight
    place = unsigned(heap[0, 0])
    while place > 1 and heap[place >> 1, 0] < key:
        heap[place, 0], heap[place, 1], place = heap[place >> 1, 0], heap[place >> 1, 1], place >> 1
    heap[place, 0], heap[place, 1] = key, weight


@inline
def _sift_out(heap: Floats) -> None:
    count, place = unsigned(heap[0, 0]), 1
    key, weight, heap[0, 0], heap[0, 1] = heap[count, 0], heap[count, 1], count - 1, heap[0, 1] - heap[1, 1]
    while 2 * place < count:
        child = 2 * place + (2 * place + 1 < count and heap[2 * place + 1, 0] > heap[2 * place, 0])
        if heap[child, 0] <= key:
            break
        heap[place, 0], heap[place, 1], place = heap[child, 0], heap[child, 1], child
    heap[place, 0], heap[place, 1] = key, weight


@inline
def _join_median(heaps: Floats, sample: float, weight: float) -> float:
    """Add a sample to the lower heap, whose top is the median, or negated to the upper; return what the loss grows."""
    low, high = heaps[0], heaps[1]
    median = low[1, 0] if low[0, 0] else sample
    _sift_in(low if sample <= median else high, sample if sample <= median else -sample, weight)
    growth = weight * abs(sample - median)
    while high[0, 0] and high[0, 1] > low[0, 1]:
        growth -= (-high[1, 0] - low[1, 0]) * (high[0, 1] - low[0, 1])
        _sift_in(low, -high[1, 0], high[1, 1])
        _sift_out(high)
    while low[0, 0] > 1 and low[0, 1] - low[1, 1] > high[0, 1] + low[1, 1]:
        median = low[1, 0]
        _sift_in(high, -median, low[1, 1])
        _sift_out(low)
        growth -= (median - low[1, 0]) * (low[0, 1] - high[0, 1])
    return growth


@branchy
def by_scans(data: Samples, plan: Programme, expiry: Indices, sums: Floats, heaps: Floats, budget: int) -> int:
    """Any loss: try each start back to the oldest that is not pruned (Killick, Fearnhead and Eckley 2012).

    A start that is beaten at t expires `min_size` samples later, when t itself can start a piece. Returns the work.
    """
    chain, end, oldest, work = plan.cursor[CHAIN], plan.cursor[END], plan.cursor[LIVE], 0
    while chain < plan.bounds.size - 1 and work < budget:
        first, stop = plan.bounds[chain], plan.bounds[chain + 1]
        least = min(plan.min_size, stop - first)
        end, oldest = max(end + 1, first + least), max(oldest, first)
        while oldest < end - least and expiry[oldest] <= end:
            oldest += 1
        for channel in range(data.y.shape[1]):
            sums[channel, 0] = sums[channel, 1] = 0.0
            for side in range(2):
                heaps[channel, side, 0, 0] = heaps[channel, side, 0, 1] = 0.0
        best, choice, loss, tried = np.inf, end - least, 0.0, sums[data.y.shape[1] :]
        for start in range(end - 1, oldest - 1, -1):
            for channel in range(data.y.shape[1]):
                weight, sample = mass_at(data, start, channel), data.y[start, channel]
                if weight > 0 and data.loss == ABSOLUTE:
                    loss += _join_median(heaps[channel], sample, weight)
                elif weight > 0:
                    loss += pooling_loss(data.loss, sums[channel, 0], sums[channel, 1], weight, sample)
                    sums[channel, 1] = pooled(sums[channel, 0], sums[channel, 1], weight, sample)
                    sums[channel, 0] += weight
            tried[start - oldest, 0] = value = plan.before[start] + plan.weights[start] + loss
            if value <= best and start <= end - least:
                best, choice = value, start
        plan.after[end], plan.last[end] = best, choice
        level = plan.before[end] + plan.weights[end]
        for start in range(oldest, end):
            if tried[start - oldest, 0] >= level or tried[start - oldest, 0] == np.inf:
                expiry[start] = min(expiry[start], end + least)
        _rebase(plan, oldest, end, least)
        work, chain = (
            work + (end - oldest) * data.y.shape[1] * (1 if data.loss == SQUARED else 4),
            chain + (end == stop),
        )
    plan.cursor[CHAIN], plan.cursor[END], plan.cursor[LIVE] = chain, end, oldest
    return work


@branchy
def walk_chains(net: Network, order: Indices, weights: Floats, seen: Mask) -> int:
    """List each path from one end, with the weight of the edge before each node. `net` has no parallel edges.

    The count falls short of all nodes if there is a fork or a cycle.
    """
    count = 0
    for end in range(net.size):
        node, weight = end, 0.0
        while not seen[node]:
            degree, following, onward = 0, node, 0.0
            for slot in slots(net, node):
                degree += 1
                if not seen[head(net, node, slot)]:
                    following, onward = head(net, node, slot), capacity(net, node, slot, 1)
            if degree > 1 + (node != end):
                break
            order[count], weights[count], seen[node], count = node, weight, True, count + 1
            node, weight = following, onward
    return count


@kernel
def mark_starts(last: Indices, starts: Mask) -> None:
    """Follow the best pieces back from the end. Row k of `last` is for k + 1 pieces, or its only row for any number."""
    end, row = starts.size, len(last) - 1
    while end > 0:
        end, row = unsigned(last[max(row, 0), end]), row - 1
        starts[end] = True
