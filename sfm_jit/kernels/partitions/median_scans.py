"""Change points under the absolute loss, for numbers of any range. It is quadratic in the length of a piece."""

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline
from ..runtime.types import Floats, Indices
from .change_points import CHAIN, END, LIVE, Programme, rebase
from .losses import Samples, mass_at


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
    """Add a sample to the lower heap, whose top is the median, or negated to the upper; return what the loss grows.

    The median moves towards the sample before that joins. So no part of the growth is negative, and a huge weight
    cancels nothing.
    """
    low, high = heaps[0], heaps[1]
    median = low[1, 0] if low[0, 0] else sample
    growth = 0.0
    while sample > median and high[0, 1] + weight > low[0, 1]:
        above = min(-high[1, 0], sample) if high[0, 0] else sample
        growth += (above - median) * (low[0, 1] - high[0, 1])
        median = above
        if median < sample:
            _sift_in(low, median, high[1, 1])
            _sift_out(high)
    while sample < median and low[0, 1] - low[1, 1] + weight > high[0, 1] + low[1, 1]:
        _sift_in(high, -median, low[1, 1])
        _sift_out(low)
        below = max(low[1, 0], sample) if low[0, 0] else sample
        growth += (median - below) * (high[0, 1] - low[0, 1])
        median = below
    _sift_in(low if sample <= median else high, sample if sample <= median else -sample, weight)
    return growth + weight * abs(sample - median)


@branchy
def by_scans(data: Samples, plan: Programme, expiry: Indices, tried: Floats, heaps: Floats, budget: int) -> int:
    """Try each start back to the oldest that is not pruned (Killick, Fearnhead and Eckley 2012). Return the work.

    A start that is beaten at t expires `min_size` samples later, when t itself can start a piece.
    """
    chain, end, oldest = plan.cursor[CHAIN], plan.cursor[END], plan.cursor[LIVE]
    work = 0
    while chain < plan.bounds.size - 1 and work < budget:
        first, stop = plan.bounds[chain], plan.bounds[chain + 1]
        least = min(plan.min_size, stop - first)
        end = max(end + 1, first + least)
        oldest = max(oldest, first)
        while oldest < end - least and expiry[oldest] <= end:
            oldest += 1
        for channel in range(data.y.shape[1]):
            for side in range(2):
                heaps[channel, side, 0, 0] = heaps[channel, side, 0, 1] = 0.0
        best, choice = np.inf, end - least
        loss = 0.0
        for start in range(end - 1, oldest - 1, -1):
            for channel in range(data.y.shape[1]):
                weight = mass_at(data, start, channel)
                if weight > 0:
                    loss += _join_median(heaps[channel], data.y[start, channel], weight)
            value = plan.before[start] + plan.weights[start] + loss
            tried[start - oldest] = value
            if value <= best and start <= end - least:
                best, choice = value, start
        plan.after[end], plan.last[end] = best, choice
        level = plan.before[end] + plan.weights[end]
        for start in range(oldest, end):
            if tried[start - oldest] >= level or tried[start - oldest] == np.inf:
                expiry[start] = min(expiry[start], end + least)
        rebase(plan, oldest, end, least)
        work += 4 * (end - oldest) * data.y.shape[1]  # a heap's step costs about four simple ones
        if end == stop:
            chain += 1
    plan.cursor[CHAIN], plan.cursor[END], plan.cursor[LIVE] = chain, end, oldest
    return work
