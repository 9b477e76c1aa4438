"""The two exact ways to a maximum flow, and the cut that it leaves. Each yields whether the flow is maximal."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...kernels.cuts.min_cut import make_roots, search_block, wake_frontier
from ...kernels.cuts.network import Network, block_bounds, reach, typical_capacity
from ...kernels.cuts.outlets import movable, outlet
from ...kernels.cuts.pseudoflow import merge_trees, new_pseudoflow, start_round
from ...kernels.cuts.residual_cut import Reach, mark_excesses, mark_reached
from ...kernels.cuts.search_trees import NONE, PAUSED, UNBOUNDED, new_forests, new_tallies
from ...kernels.cuts.seeds import gather_seeds, new_seeds, spread_seeds
from ...kernels.cuts.ties import Groups, add_groups, drop_ties
from ...kernels.runtime import jit, tuning
from ...kernels.runtime.indexing import WORD
from ...kernels.runtime.threads import in_slices, in_threads, pass_workers, side_by_side, workers
from ...kernels.runtime.types import Floats, Longs, Mask
from ...kernels.runtime.vectors import sample_of, sum_by_sign, typical
from ..protocol import MOST_ITERATIONS

FLOOD = 2.0**24  # times the typical capacity. The rounding of a larger flow would swamp the others


class UnboundedError(ValueError):
    """A path of infinite capacity joins two infinite costs."""

    def __init__(self, message: str = "no set has a finite value: infinite weights in F join opposite seeds") -> None:
        super().__init__(message)


def search(net: Network, flow: Floats, excess: Floats, budget: int, apart: Longs | None) -> Iterator[bool]:
    """Boykov and Kolmogorov's, in blocks side by side and then across their seams. It yields after each budget.

    `apart` gives the bounds of blocks that no edge joins, if the caller knows of any.
    """
    trees = new_forests(excess)
    nodes = np.arange(net.size, dtype=np.int32)
    bounds = block_bounds(net) if apart is None else apart
    in_threads(make_roots, bounds.size - 1, trees, bounds)
    in_threads(wake_frontier, workers(net.size), net, flow, trees.side, trees.active)
    while True:
        count = bounds.size - 1
        outcomes = in_threads(search_block, count, net, flow, trees, new_tallies(count), nodes, bounds, budget // count)
        if UNBOUNDED in outcomes:
            raise UnboundedError
        if PAUSED in outcomes:
            yield False
        elif count == 1 or apart is not None:
            yield True
            return
        else:  # the forests stay valid, and only need to grow across the seams
            trees.region[:] = 0
            for seam in bounds[1:-1]:
                trees.active[seam - reach(net) : seam + reach(net)] = 1
            bounds = bounds[[0, -1]]


def _wide_room(net: Network, movable_total: float) -> float:
    """The room from which an arc is unlikely ever to fill; inf unless such arcs stand apart from the others."""
    wide = tuning.WIDE_ARC_SHARE * movable_total
    sample = sample_of(net.capacity)
    narrow = sample[(sample > 0) & (sample <= wide)]
    stand_apart = narrow.size > 0 and tuning.WIDE_ARC_RATIO * narrow.max() < wide < sample.max()
    return wide if stand_apart else np.inf


def _rounds(net: Network, flow: Floats, excess: Floats, way: int, wide: float) -> Iterator[None]:
    """Of pseudoflow, until the flow is maximal. It yields after each budget."""
    state = new_pseudoflow(excess)
    round_work = tuning.ROUND_WORK * (net.size + flow.size)
    most_rise = tuning.FIRST_RISE
    arcs_per_label = 1  # exact labels suit the networks that one round solves
    for _ in range(MOST_ITERATIONS):
        budget = min(round_work, jit.WORK_BUDGET + net.size)
        highest = start_round(net, flow, state, way, arcs_per_label, wide, most_rise)
        has_waited = False
        for _ in range(0, round_work, budget):
            highest, is_waiting = merge_trees(net, flow, state, way, highest, budget)
            has_waited |= is_waiting
            if highest == NONE and not has_waited:
                return
            if highest == NONE:
                break
            yield
        # In the end a round is long enough for any network.
        round_work += round_work // tuning.ROUND_WORK
        most_rise += tuning.FIRST_RISE
        if wide == np.inf:  # or the labels are coarse already
            arcs_per_label = tuning.ARCS_PER_LABEL


def _scarcer_first(net: Network, flow: Floats, excess: Floats) -> list[int]:
    """The two ways, with that of the scarcer sign first.

    That is often several times the quicker, since what is left of the other sign need not be shown to have no path.
    The totals may be equal, as in a matching, so what counts is how much of each can get away from where it is.
    """
    ways = [-1, 1]
    outlets = side_by_side(net.size, *(partial(outlet, net, flow, excess, way) for way in ways))
    return ways if outlets[0] <= outlets[1] else ways[::-1]


def pseudoflow(net: Network, flow: Floats, excess: Floats) -> Iterator[bool]:
    """Hochbaum's. It leaves the rest to a search where a flood through heavy arcs would swamp the other numbers."""
    flood = FLOOD * (typical_capacity(net, 0.0) or typical(excess))
    seeds = new_seeds(net.size)
    count = spread_seeds(net, flow, excess, flood, seeds)
    is_maximal = False
    for way in _scarcer_first(net, flow, excess):
        total, largest = movable(net, flow, excess, way)
        if largest <= flood:
            yield from (False for _ in _rounds(net, flow, excess, way, _wide_room(net, total)))
            is_maximal = True
            break
    if gather_seeds(net, flow, excess, seeds, count) and is_maximal:
        yield True


def source_sides(net: Network, costs: Floats, flow: Floats, excess: Floats, largest: bool) -> tuple[Mask, Mask]:
    """What the excesses reach; or for the `largest` cut, all that reaches no deficit.

    The first mask is the one that the flow certifies. The second has the same value, and differs from it by the ties
    that only a flow's rounding has reached.
    """
    total_flow = float(sum(map(sum, in_slices(sum_by_sign, flow))))
    reached, doubted = np.empty(net.size, np.bool_), np.zeros(net.size, np.bool_)
    undecided = np.empty(-(-net.size // WORD), np.int64)
    reach = Reach(-1 if largest else 1, total_flow, reached, doubted, np.empty(net.size, np.int32), undecided)
    has_doubts = any(in_threads(mark_excesses, pass_workers(net.size), net, flow, costs, excess, reach))
    has_doubts |= mark_reached(net, flow, reach)
    untied = reached
    if has_doubts and (doubts := np.flatnonzero(doubted > reached)).size:
        reach.waiting[: doubts.size] = doubts
        groups = Groups(*np.empty((2, net.size + 1), np.int32))
        count = add_groups(net, flow, reach, doubts.size, groups)
        untied = reached.copy()
        drop_ties(net, costs, reach.way, groups, count, untied)
    return (~reached, ~untied) if largest else (reached, untied)


def source_side(net: Network, costs: Floats, flow: Floats, excess: Floats, largest: bool = False) -> Mask:
    """Of the smallest minimum cut, or the `largest`, if the flow is maximal."""
    return source_sides(net, costs, flow, excess, largest)[1]
