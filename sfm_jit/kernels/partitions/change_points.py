"""The best partition of chains that lie end to end, by dynamic programming.

after[t] is the least value of the samples before t, if a piece ends there:

    after[t] = min over s of before[s] + weights[s] + the loss of samples s to t

`before` is `after` itself if any number of pieces will do, and else the values for one piece fewer. Losses are
summed outwards from each piece, never as differences of running sums, so a huge sample costs no other a digit.
Each kernel that fills in `after` returns when its budget is spent, and goes on from its `cursor`.
"""

from typing import NamedTuple

import numpy as np

from ..cuts.network import Network, capacity, head, slots
from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline, kernel
from ..runtime.records import record
from ..runtime.tolerances import TINY
from ..runtime.types import Floats, Indices, Longs, Mask
from .losses import SQUARED, Samples, mass_at, pooled, pooling_loss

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
def rebase(plan: Programme, first: int, end: int, least: int) -> float:
    """Once all of the last `least` values are large, take the lowest off those from `first` on. Return that shift."""
    shift = plan.after[end]
    if not shift > plan.rebase:
        return 0.0
    for k in range(end - least + 1, end):
        shift = min(shift, plan.after[k])
    if not plan.rebase < shift < np.inf:
        return 0.0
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
        shift = rebase(plan, start, end, least)
        for k in range(count if shift else 0):
            old[k, VALUE] -= shift
        chain += end == stop
    plan.cursor[CHAIN], plan.cursor[END], plan.cursor[LIVE] = chain, end, count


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
