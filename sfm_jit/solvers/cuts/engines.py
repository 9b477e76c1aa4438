"""The two exact ways to a maximum flow, and the cut that it leaves. Each yields whether the flow is maximal."""

from collections.abc import Iterator

import numpy as np

from ...kernels.cuts.min_cut import make_roots, reachable, search_block, wake_frontier
from ...kernels.cuts.network import Csr, Network, block_bounds, reach
from ...kernels.cuts.preflow import PACE, push_block
from ...kernels.cuts.renumbering import renumbered
from ...kernels.cuts.search_trees import PAUSED, UNBOUNDED, WORK, new_forests, new_tallies
from ...kernels.runtime import jit, tuning
from ...kernels.runtime.threads import in_slices, in_threads, workers
from ...kernels.runtime.types import Floats, Longs, Mask
from ...kernels.runtime.vectors import sum_by_sign, typical
from ..protocol import MOST_ITERATIONS


class UnboundedError(ValueError):
    """A path of infinite capacity joins two infinite costs."""


def search(net: Network, flow: Floats, excess: Floats, budget: int, apart: Longs | None) -> Iterator[bool]:
    """Boykov and Kolmogorov's, in blocks side by side and then across their seams. It yields after each budget."""
    trees = new_forests(excess)
    nodes, bounds = np.arange(net.size, dtype=np.int32), block_bounds(net) if apart is None else apart
    in_threads(make_roots, bounds.size - 1, trees, bounds)
    in_threads(wake_frontier, workers(net.size), net, flow, trees.side, trees.awake)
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
                trees.awake[seam - reach(net) : seam + reach(net)] = 1
            bounds = bounds[[0, -1]]


def _discharges(net: Network, flow: Floats, excess: Floats, way: int) -> Iterator[bool]:
    trees, nodes, tally = new_forests(excess), np.arange(net.size, dtype=np.int32), new_tallies(1)[0]
    trees.region[:] = 0
    for _ in range(MOST_ITERATIONS):
        done = push_block(net, flow, trees, tally, nodes, (trees.stamp, trees.next_orphan), way, PACE) != PAUSED
        if done or tally[WORK] > jit.WORK_BUDGET:
            tally[WORK] = 0
            yield done
        if done:
            return


def push_relabel(net: Network, flow: Floats, excess: Floats, way: int) -> Iterator[bool]:
    """With way = 0 it pushes the sign of which there is less, since stranding the rest is slow.

    It yields nothing where a flood through heavy edges would swamp the other numbers in its rounding.
    """
    heaviest = float(net.capacity.max(initial=0))
    if min(heaviest, np.abs(excess).max()) > 2.0**24 * typical(net.capacity):
        return
    way = way or (1 if np.clip(excess, -8 * heaviest, 8 * heaviest).sum() < 0 else -1)
    if not isinstance(net, Csr) or net.span <= tuning.RENUMBERING_SIZE:
        yield from _discharges(net, flow, excess, way)
        return
    net, nodes, arcs = renumbered(net)
    moved_flow, moved_excess = arcs.applied(flow), nodes.applied(excess)
    for done in _discharges(net, moved_flow, moved_excess, way):
        arcs.restored(moved_flow, flow)
        nodes.restored(moved_excess, excess)
        yield done


def source_side(net: Network, costs: Floats, flow: Floats, excess: Floats, largest: bool = False) -> Mask:
    mask, bound = np.empty(net.size, np.bool_), sum(map(sum, in_slices(sum_by_sign, flow)))
    reachable(net, flow, bound, costs, excess, -1 if largest else 1, mask, np.empty(net.size, np.int32))
    return ~mask if largest else mask
