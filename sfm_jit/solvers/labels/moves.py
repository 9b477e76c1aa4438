"""Local searches over many labels, each move a minimum cut (Boykov, Veksler and Zabih 2001)."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from ...functions.cut import is_worth_renumbering
from ...kernels.cuts.edge_lists import build_csr
from ...kernels.cuts.network import Grid, Network, no_flow, subtract_divergence, with_capacity
from ...kernels.cuts.search_trees import SOURCE, Forests, new_forests, new_tallies
from ...kernels.labels.moves import (
    Field,
    border_cost,
    lower_heights,
    make_all_roots,
    price_edges,
    price_expansion,
    price_nodes,
    price_swap,
    relabel,
    search_near,
)
from ...kernels.runtime import jit
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.types import Floats, Indices, Mask
from ...kernels.runtime.vectors import zeros
from ..cuts.engines import source_side
from ..cuts.min_cut import maximise_flow
from ..protocol import MOST_ITERATIONS, Iterate, LabelProblem
from .start import starting_labels

MEMORY_CAP = 2**31  # bytes, for the networks that expansion keeps
LOCAL = 0.25  # the share of the nodes that may have changed, for a search to stay near them
PATIENCE = 3  # steps of such a search, for each arc


class Search:
    """The labels, on a graph numbered so that neighbours are near in memory."""

    def __init__(self, problem: LabelProblem) -> None:
        cut, costs, labels = problem.cut, problem.costs, starting_labels(problem)
        self.net, self.order = cut.network, None
        if is_worth_renumbering(cut):
            self.net, self.order, _ = cut.renumbered
            costs, labels = self.order.applied_along(costs, 1), self.order.applied(labels)
        self.least, nodes = costs.min(0), np.arange(self.net.size)
        changed = np.zeros(nodes.size, np.int32)
        self.field = Field(costs, problem.table, labels.copy(), costs[labels, nodes], changed, labels.copy())
        self.moves = 0

    def take(self, nodes: Indices, offers: Indices) -> float:
        return relabel(self.net, self.field, nodes, offers, self.moves)

    def iterate(self, heights: Floats | None, done: bool) -> Iterate:
        """Each node's least cost is a dual point too, where all the edges' variables are zero."""
        field, border = self.field, border_cost(self.net, self.field.table, self.field.labels)
        gap = border - max(float(lows.sum()) for lows in (self.least - field.paid, heights) if lows is not None)
        labels = field.labels if self.order is None else self.order.restored(field.labels)
        return Iterate(
            labels, None, float(field.paid.sum()) + border, max(gap, 0.0), done, oracle_calls=self.moves, is_local=True
        )


class Kept:
    """A label's network and flow, as they were after move `seen` (Alahari, Kohli and Torr 2008)."""

    def __init__(self, net: Network, memory: Floats) -> None:
        capacities, self.flow, self.excess = np.split(memory, np.array([1, 2]) * net.capacity.size)
        self.net = with_capacity(net, capacities)
        self.label, self.seen = -1, 0


def _least_cut(kept: Kept, is_warm: bool) -> Mask:
    """By a maximum flow on the whole network. What excess that leaves outside the cut is rounding, and is dropped."""
    net, flow, excess = kept.net, kept.flow, kept.excess
    costs = np.empty(net.size) if is_warm else -excess  # those that leave this excess
    if is_warm:
        subtract_divergence(net, flow, excess, -1.0, costs)
    deque(maximise_flow(net, costs, flow, excess, warm=is_warm, may_step=isinstance(net, Grid), outdated=True), 0)
    mask = source_side(net, costs, flow, excess)
    np.putmask(excess, (excess > 0) & ~mask, 0.0)
    return mask


def _price_all(search: Search, kept: Kept, alpha: int) -> None:
    net, count, arcs = search.net, workers(search.net.size), (search.net, kept.net, kept.flow)
    if isinstance(net, Grid):
        in_threads(price_edges, count, *arcs, search.field, alpha)
        in_threads(price_nodes, count, *arcs, kept.excess, search.field, alpha, np.empty((count, 1024)))
    else:
        in_threads(price_expansion, count, *arcs, kept.excess, search.field, alpha, np.arange(net.size, dtype=np.int32))


def _expand(search: Search, kept: Kept, alpha: int, trees: Forests) -> float:
    """The best move in which nodes take `alpha`. Its last flow routed all excess, so any new one is near a change."""
    net, field, is_warm, trees = search.net, search.field, kept.label == alpha, trees._replace(excess=kept.excess)
    changed, closed = field.changed >= kept.seen, False
    if not is_warm and kept.seen:
        kept.flow[:] = 0.0
    search.moves += 1
    kept.label, kept.seen = alpha, search.moves
    if is_warm and np.count_nonzero(changed) <= LOCAL * net.size:
        nodes = np.flatnonzero(changed).astype(np.int32)
        in_threads(price_expansion, workers(nodes.size), net, kept.net, kept.flow, kept.excess, field, alpha, nodes)
        if not (kept.excess.take(nodes) > 0).any():
            return 0.0
        make_all_roots(trees)
        budget = min(PATIENCE * kept.flow.size, jit.WORK_BUDGET)
        closed = search_near(kept.net, kept.flow, trees, new_tallies(1)[0], nodes, budget) == SOURCE
    else:
        _price_all(search, kept, alpha)
    nodes = np.flatnonzero(trees.side == SOURCE if closed else _least_cut(kept, is_warm)).astype(np.int32)
    return search.take(nodes, np.full(nodes.size, alpha, np.int32))


def _heights(search: Search, networks: Sequence[Kept]) -> Floats:
    """A label without a flow of its own keeps its plain costs."""
    net, field = search.net, search.field
    heights, flows = np.full(net.size, np.inf), {kept.label: kept.flow for kept in networks}
    radii = np.where(np.eye(len(field.table), dtype=np.bool_), field.table.max(), field.table).min(1) / 2
    for alpha, radius in enumerate(radii.tolist()):
        if alpha in flows:
            in_threads(lower_heights, workers(net.size), net, flows[alpha], field, alpha, radius, heights)
        else:
            np.minimum(heights, field.costs[alpha] - field.paid, out=heights)
    return heights


def expansion(problem: LabelProblem) -> Iterator[Iterate]:
    """An iteration tries each label once. Where not all networks fit in memory, the last labels share one."""
    search, count = Search(problem), len(problem.table)
    net, trees, idle = search.net, new_forests(np.empty(search.net.size)), 0
    each = 2 * net.capacity.size + net.size  # in one block, they get the system's large pages
    networks = [Kept(net, memory) for memory in zeros((int(np.clip(MEMORY_CAP // (8 * each + 1), 1, count)), each))]
    trees.region[:] = 0
    for _ in range(MOST_ITERATIONS):
        for alpha in range(count):
            if idle < count:
                idle = 1 if _expand(search, networks[min(alpha, len(networks) - 1)], alpha, trees) else idle + 1
        done = idle >= count
        yield search.iterate(_heights(search, networks) if done or problem.watched else None, done)


def _swap(search: Search, alpha: int, beta: int, work: tuple[Indices, Indices, Floats]) -> Indices:
    """The best move in which nodes trade the two labels; returns the nodes that changed."""
    field, (place, pairs, weights) = search.field, work
    nodes = np.flatnonzero((field.labels == alpha) | (field.labels == beta)).astype(np.int32)
    costs, search.moves = np.empty(nodes.size), search.moves + 1
    count = price_swap(search.net, field, (alpha, beta), nodes, place, costs, pairs, weights)
    if count:
        net, _ = build_csr(nodes.size, pairs[0, :count], pairs[1, :count], limits := weights[:count], limits)
        deque(maximise_flow(net, costs, flow := no_flow(net), excess := np.empty(nodes.size)), 0)
    offers = np.where(source_side(net, costs, flow, excess) if count else costs < 0, beta, alpha).astype(np.int32)
    moved = offers != field.labels.take(nodes)
    return nodes[moved] if search.take(nodes[moved], offers[moved]) else nodes[:0]


def swap(problem: LabelProblem) -> Iterator[Iterate]:
    """An iteration tries each pair of labels near whose nodes something has changed since it was last tried."""
    search, count = Search(problem), len(problem.table)
    field, arcs = search.field, search.net.capacity.size
    work = np.empty(search.net.size, np.int32), np.empty((2, arcs), np.int32), np.empty(arcs)
    tried, touched = np.full((count, count), -1), np.zeros(count, np.int64)
    for _ in range(MOST_ITERATIONS):
        done, sizes = True, np.bincount(field.labels, minlength=count)
        for alpha, beta in itertools.combinations(range(count), 2):
            if (sizes[alpha] or sizes[beta]) and tried[alpha, beta] < max(touched[alpha], touched[beta]):
                if _swap(search, alpha, beta, work).size:
                    touched[np.r_[alpha, beta, field.labels[field.changed == search.moves]]] = search.moves
                    done, sizes = False, np.bincount(field.labels, minlength=count)
                tried[alpha, beta] = search.moves
        yield search.iterate(None, done)
