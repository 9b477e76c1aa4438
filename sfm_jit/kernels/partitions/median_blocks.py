"""Change points under the absolute loss, by the branch and bound of `start_blocks.py`.

Medians cannot be pooled, so each bound costs a search in a wavelet matrix. The blocks that one end has passed over
are therefore kept with their bounds, as a *frontier*. For a later end, each bound has grown by at least the loss of
the samples in between, which clears most of them at once.
"""

from typing import NamedTuple

import numpy as np

from ..runtime import tuning
from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline, subroutine
from ..runtime.records import record
from ..runtime.types import Floats, Longs
from .change_points import CHAIN, END, Programme
from .start_blocks import widest_block
from .wavelet import Wavelet, run_loss


@record
class Frontier(NamedTuple):
    """Block k has the starts from `borders[k + 1]` to `borders[k]`, and none of them gave less than `bounds[k]`."""

    borders: Longs
    bounds: Floats


@record
class Search(NamedTuple):
    floors: Floats  # by the row of a block
    kept: Frontier
    spare: Frontier  # for the walks whose blocks are not to be kept


def new_search(size: int) -> Search:
    kept, spare = (Frontier(np.empty(size + 1, np.int64), np.empty(size)) for _ in range(2))
    return Search(np.empty(2 * size + 2), kept, spare)


@subroutine
def _best_start(
    wavelet: Wavelet, floors: Floats, passed: Frontier, plan: Programme, low: int, stop: int, end: int, best: float
) -> tuple[float, int, int]:
    """Among those from `low` to `stop`, for a piece up to `end`.

    Return the value, the start or -1, and the number of blocks that it has listed as `passed`.
    """
    tail = run_loss(wavelet, stop, end)
    choice = -1
    count = 0
    passed.borders[0] = stop
    while stop > low:
        length = widest_block(low, stop)
        while length > 1 and floors[2 * stop - length - 1] + tail < best:
            length >>= 1
        bound = floors[2 * stop - length - 1] + tail
        stop -= length
        tail = run_loss(wavelet, stop, end)
        value = plan.before[stop] + plan.weights[stop] + tail
        if value < best:
            best, choice = value, stop
        passed.bounds[count] = bound if length > 1 else value
        count += 1
        passed.borders[count] = stop
    return best, choice, count


@inline
def _admit(wavelet: Wavelet, search: Search, plan: Programme, first: int, start: int) -> None:
    """Set the floor of each block of the chain whose last start this is."""
    stop = start + 1
    floor = plan.before[start] + plan.weights[start]
    search.floors[2 * start] = floor
    half = 1
    while stop % (2 * half) == 0 and stop - 2 * half >= first:
        floor = _best_start(wavelet, search.floors, search.spare, plan, stop - 2 * half, stop - half, stop, floor)[0]
        search.floors[2 * stop - 2 * half - 1] = floor
        half *= 2


@inline
def _best_by_frontier(
    wavelet: Wavelet, search: Search, plan: Programme, blocks: int, kept_end: int, end: int, best: float
) -> tuple[float, int, int]:
    """`_best_start` over the `blocks` that were kept for an earlier end. It counts those that it passes."""
    floors, kept, spare = search
    growth = run_loss(wavelet, kept_end, end)
    choice = -1
    passed = 0
    latest = 0  # the first block of the present run of those that may beat the best
    for k in range(blocks + 1):
        if k < blocks and kept.bounds[k] + growth < best:
            continue
        if k > latest:
            low, stop = unsigned(kept.borders[k]), unsigned(kept.borders[latest])
            best, better, count = _best_start(wavelet, floors, spare, plan, low, stop, end, best)
            choice = choice if better < 0 else better
            passed += count
        latest = k + 1
    return best, choice, passed


@branchy
def by_median_blocks(wavelet: Wavelet, search: Search, plan: Programme, budget: int) -> None:
    chain, end = plan.cursor[CHAIN], plan.cursor[END]
    floors, kept, spare = search
    kept_end = blocks = 0  # the end for which the frontier was listed, and its length
    passed = 0  # blocks since then
    while chain < plan.bounds.size - 1 and budget > 0:
        first, stop = plan.bounds[chain], plan.bounds[chain + 1]
        least = min(plan.min_size, stop - first)
        end = unsigned(max(end + 1, first + least))
        newest = unsigned(end - least)
        _admit(wavelet, search, plan, first, newest)
        choice = unsigned(plan.last[end - 1]) if newest > first else newest
        best = plan.before[choice] + plan.weights[choice] + run_loss(wavelet, choice, end)
        if kept_end <= first or passed > tuning.FRONTIER_LIFE * blocks:
            best, better, blocks = _best_start(wavelet, floors, kept, plan, first, newest + 1, end, best)
            kept_end, passed, work = end, 0, blocks
        else:
            best, better, old = _best_by_frontier(wavelet, search, plan, blocks, unsigned(kept_end), end, best)
            choice = choice if better < 0 else better
            since = unsigned(kept.borders[0])
            best, better, new = _best_start(wavelet, floors, spare, plan, since, newest + 1, end, best)
            work = old + new
            passed += work
        plan.after[end] = best
        plan.last[end] = choice if better < 0 else better
        budget -= work * wavelet.sums.shape[0] * wavelet.sums.shape[1] + blocks
        if end == stop:
            chain += 1
    plan.cursor[CHAIN], plan.cursor[END] = chain, end
