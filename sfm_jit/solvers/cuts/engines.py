"""The two exact ways to a maximum flow, and the cut that it leaves. Each yields whether the flow is maximal."""

from collections.abc import Iterator

import numpy as np

from ...kernels.cuts.min_cut import make_roots, reachable, search_block, wake_frontier
from ...kernels.cuts.network import Csr, Network, block_bounds, reach
from ...kernels.cuts.preflow import new_preflow, push_block
from ...kernels.cuts.renumbering import renumbered
from ...kernels.cuts.search_trees import PAUSED, UNBOUNDED, new_forests, new_tallies
from ...kernels.runtime import jit, tuning
from ...kernels.runtime.threads import in_slices, in_threads, workers
from ...kernels.runtime.types import Floats, Longs, Mask
from ...kernels.runtime.vectors import sum_by_sign, typical
from ..protocol import MOST_ITERATIONS

FLOOD = 2.0**24  # times the typical capacity. The rounding of a larger flow would swamp the others


class UnboundedError(ValueError):
    """A path of infinite capacity joins two infinite costs."""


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
            raise UnboundedError("no set has a finite value: infinite weights in F join opposite seeds")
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


def _push_rounds(net: Network, flow: Floats, excess: Floats, way: int) -> Iterator[bool]:
    preflow, buckets, census = new_preflow(excess)
    nodes = np.arange(net.size, dtype=np.int32)
    work = 0
    for _ in range(MOST_ITERATIONS):
        closed, round_work = push_block(net, flow, preflow, nodes, buckets, census, way, tuning.RELABELS_PER_ROUND)
        if closed != PAUSED:
            yield True
            return
        work += round_work
        if work > jit.WORK_BUDGET:
            work = 0
            yield False


def _scarcer_way(excess: Floats, heaviest: float) -> int:
    """The sign of which there is less. Pushing the other is slow, as its remainder must be shown to have no path."""
    most = tuning.COUNTED_EXCESS * heaviest
    return 1 if np.clip(excess, -most, most).sum() < 0 else -1


def push_relabel(net: Network, flow: Floats, excess: Floats, way: int) -> Iterator[bool]:
    """It pushes the excesses for way = 1 and the deficits for -1, and chooses for 0.

    It yields nothing where a flood through heavy edges would swamp the other numbers in its rounding.
    """
    heaviest = float(net.capacity.max(initial=0))
    if min(heaviest, np.abs(excess).max()) > FLOOD * typical(net.capacity):
        return
    if way == 0:
        way = _scarcer_way(excess, heaviest)
    if not isinstance(net, Csr) or net.span <= tuning.RENUMBERING_SIZE:
        yield from _push_rounds(net, flow, excess, way)
        return
    net, nodes, arcs = renumbered(net)
    moved_flow = arcs.applied(flow)
    moved_excess = nodes.applied(excess)
    for done in _push_rounds(net, moved_flow, moved_excess, way):
        arcs.restored(moved_flow, flow)
        nodes.restored(moved_excess, excess)
        yield done


def source_side(net: Network, costs: Floats, flow: Floats, excess: Floats, largest: bool = False) -> Mask:
    """What the excesses reach; or for the `largest` cut, all that reaches no deficit."""
    total_flow = sum(map(sum, in_slices(sum_by_sign, flow)))
    mask = np.empty(net.size, np.bool_)
    stack = np.empty(net.size, np.int32)
    reachable(net, flow, total_flow, costs, excess, -1 if largest else 1, mask, stack)
    return ~mask if largest else mask
