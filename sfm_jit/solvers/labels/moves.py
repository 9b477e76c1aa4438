"""Local searches over many labels, each move a minimum cut (Boykov, Veksler and Zabih 2001)."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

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
from ...kernels.runtime import jit, tuning
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.types import Floats, Indices, Mask
from ...kernels.runtime.vectors import zeros
from ..cuts.engines import source_side
from ..cuts.min_cut import maximise_flow
from ..protocol import MOST_ITERATIONS, Iterate, LabelProblem
from .start import HeavySets, heavy_sets, starting_labels


class Search:
    """The labels, on a graph numbered so that neighbours are near in memory."""

    def __init__(self, problem: LabelProblem) -> None:
        cut = problem.cut
        costs = problem.costs
        labels = starting_labels(problem)
        self.net = cut.network
        self.order = None
        if is_worth_renumbering(cut):
            self.net, self.order, _ = cut.renumbered
            costs = self.order.applied_along(costs, 1)
            labels = self.order.applied(labels)
        self.least_costs = costs.min(0)
        paid = costs[labels, np.arange(self.net.size)]
        changed = np.zeros(self.net.size, np.int32)
        self.field = Field(costs, problem.table, labels.copy(), paid, changed, labels.copy())
        self.moves = 0
        self.problem = problem

    def take(self, nodes: Indices, offers: Indices) -> float:
        """Give `nodes` the labels `offers` if that lowers the value. Return by how much, or 0."""
        return relabel(self.net, self.field, nodes, offers, self.moves)

    @cached_property
    def _heavy_sets(self) -> list[HeavySets]:
        return heavy_sets(self.problem)

    def take_mended(self, labels: Indices) -> float:
        """Take `labels` with their torn heavy sets mended, if that lowers the value. Return by how much, or 0.

        A single torn edge can outweigh all the rest of the value.
        """
        gain = 0.0
        unmended = labels.copy() if self.order is None else self.order.restored(labels)
        for sets in self._heavy_sets:
            mended = sets.mended(unmended)
            offers = mended if self.order is None else self.order.applied(mended)
            gain += self.take(np.arange(offers.size, dtype=np.int32), offers)
        return gain

    def above_least(self) -> float:
        """The value, less each node's least cost."""
        field = self.field
        return float((field.paid - self.least_costs).sum()) + border_cost(self.net, field.table, field.labels)

    def iterate(self, heights: Floats | None, done: bool) -> Iterate:
        """The gap is from the better of two dual points: `heights`, and that where all edges' variables are zero."""
        field = self.field
        border = border_cost(self.net, field.table, field.labels)
        bound = float((self.least_costs - field.paid).sum())
        if heights is not None:
            bound = max(bound, float(heights.sum()))
        value = float(field.paid.sum()) + border
        gap = max(border - bound, 0.0)
        labels = field.labels if self.order is None else self.order.restored(field.labels)
        return Iterate(labels, None, value, gap, done, oracle_calls=self.moves, is_local=True)


class Kept:
    """The network and flow of the last expansion of `label` (Alahari, Kohli and Torr 2008)."""

    def __init__(self, net: Network, memory: Floats) -> None:
        arcs = net.capacity.size
        capacities, self.flow, self.excess = np.split(memory, [arcs, 2 * arcs])
        self.net = with_capacity(net, capacities)
        self.label = -1
        self.move = 0  # the number of that expansion among all moves, or 0 before the first


def _new_networks(net: Network, labels: int) -> list[Kept]:
    """One for each label, or as many as fit. They are one allocation, so that they get the system's large pages."""
    floats = 2 * net.capacity.size + net.size
    fitting = tuning.KEPT_NETWORK_BYTES // (8 * floats + 1)
    count = int(np.clip(fitting, 1, labels))
    return [Kept(net, memory) for memory in zeros((count, floats))]


def _least_cut(kept: Kept, is_warm: bool) -> Mask:
    """By a maximum flow on the whole network. What excess that leaves outside the cut is rounding, and is dropped."""
    net, flow, excess = kept.net, kept.flow, kept.excess
    if is_warm:  # the costs for which this flow leaves this excess
        costs = np.empty(net.size)
        subtract_divergence(net, flow, excess, -1.0, costs)
    else:
        costs = -excess
    deque(maximise_flow(net, costs, flow, excess, warm=is_warm, may_step=isinstance(net, Grid), outdated=True), 0)
    mask = source_side(net, costs, flow, excess)
    np.putmask(excess, (excess > 0) & ~mask, 0.0)
    return mask


def _price_all(search: Search, kept: Kept, alpha: int) -> None:
    net = search.net
    count = workers(net.size)
    if isinstance(net, Grid):
        scratch = np.empty((count, tuning.PRICING_TILE))
        in_threads(price_edges, count, net, kept.net, kept.flow, search.field, alpha)
        in_threads(price_nodes, count, net, kept.net, kept.flow, kept.excess, search.field, alpha, scratch)
    else:
        nodes = np.arange(net.size, dtype=np.int32)
        in_threads(price_expansion, count, net, kept.net, kept.flow, kept.excess, search.field, alpha, nodes)


def _least_cut_near(kept: Kept, trees: Forests, nodes: Indices) -> Mask:
    """By a search from `nodes`, which hold all the excess that has a path; or by `_least_cut` if that takes long."""
    trees = trees._replace(excess=kept.excess)
    make_all_roots(trees)
    budget = min(tuning.LOCAL_SEARCH_PATIENCE * kept.flow.size, jit.WORK_BUDGET)
    if search_near(kept.net, kept.flow, trees, new_tallies(1)[0], nodes, budget) == SOURCE:
        return trees.side == SOURCE
    return _least_cut(kept, is_warm=True)


def _expand(search: Search, kept: Kept, alpha: int, trees: Forests) -> float:
    """Make the best move in which nodes take `alpha`, and return its gain.

    The label's last flow routed all excess, so any new one is at a node that has changed since, or beside it.
    """
    net = search.net
    is_warm = kept.label == alpha
    changed = search.field.changed >= kept.move
    if not is_warm and kept.move > 0:  # the flow is another label's
        kept.flow[:] = 0.0
    search.moves += 1
    kept.label = alpha
    kept.move = search.moves
    if is_warm and np.count_nonzero(changed) <= tuning.LOCAL_SEARCH_SHARE * net.size:
        nodes = np.flatnonzero(changed).astype(np.int32)
        count = workers(nodes.size)
        in_threads(price_expansion, count, net, kept.net, kept.flow, kept.excess, search.field, alpha, nodes)
        if not (kept.excess.take(nodes) > 0).any():
            return 0.0
        mask = _least_cut_near(kept, trees, nodes)
    else:
        _price_all(search, kept, alpha)
        mask = _least_cut(kept, is_warm)
    nodes = np.flatnonzero(mask).astype(np.int32)
    return search.take(nodes, np.full(nodes.size, alpha, np.int32))


def _heights(search: Search, networks: Sequence[Kept]) -> Floats:
    """Each node's least height over the labels, a dual point. A label without a kept flow has its plain costs."""
    net, field = search.net, search.field
    heights = np.full(net.size, np.inf)
    flows = {kept.label: kept.flow for kept in networks}
    is_diagonal = np.eye(len(field.table), dtype=np.bool_)
    radii = np.where(is_diagonal, field.table.max(), field.table).min(1) / 2
    for alpha, radius in enumerate(radii.tolist()):
        if alpha in flows:
            in_threads(lower_heights, workers(net.size), net, flows[alpha], field, alpha, radius, heights)
        else:
            np.minimum(heights, field.costs[alpha] - field.paid, out=heights)
    return heights


def expansion(search: Search) -> Iterator[Iterate]:
    """An iteration tries each label once. Where not all networks fit in memory, the last labels share one."""
    count = len(search.field.table)
    trees = new_forests(np.empty(search.net.size))
    trees.region[:] = 0
    networks = _new_networks(search.net, count)
    exhausted = 0  # labels in a row whose expansion is known to gain nothing
    for _ in range(MOST_ITERATIONS):
        for alpha in range(count):
            if exhausted == count:
                break
            kept = networks[min(alpha, len(networks) - 1)]
            gain = _expand(search, kept, alpha, trees)
            exhausted = 1 if gain else exhausted + 1  # a label cannot gain twice running
        done = exhausted == count
        heights = _heights(search, networks) if done or search.problem.watched else None
        yield search.iterate(heights, done)


class SwapGraph(NamedTuple):
    """Room for the graph on the nodes of two labels."""

    place: Indices  # by node: its number in that graph
    ends: Indices  # two rows, by edge
    weights: Floats


def _swap(search: Search, alpha: int, beta: int, graph: SwapGraph) -> bool:
    """Make the best move in which nodes trade the two labels. Tell whether any did."""
    field = search.field
    search.moves += 1
    nodes = np.flatnonzero((field.labels == alpha) | (field.labels == beta)).astype(np.int32)
    costs = np.empty(nodes.size)
    edges = price_swap(search.net, field, (alpha, beta), nodes, graph.place, costs, graph.ends, graph.weights)
    if edges:
        tails, heads = graph.ends[:, :edges]
        weights = graph.weights[:edges]
        net, _ = build_csr(nodes.size, tails, heads, weights, weights)
        flow = no_flow(net)
        excess = np.empty(nodes.size)
        deque(maximise_flow(net, costs, flow, excess), 0)
        takes_beta = source_side(net, costs, flow, excess)
    else:
        takes_beta = costs < 0
    offers = np.where(takes_beta, beta, alpha).astype(np.int32)
    moved = offers != field.labels.take(nodes)
    return search.take(nodes[moved], offers[moved]) > 0


def swap(search: Search) -> Iterator[Iterate]:
    """An iteration tries each pair of labels near whose nodes something has changed since it was last tried."""
    field = search.field
    count = len(search.field.table)
    arcs = search.net.capacity.size
    graph = SwapGraph(np.empty(search.net.size, np.int32), np.empty((2, arcs), np.int32), np.empty(arcs))
    tried = np.full((count, count), -1)  # by pair: the last move that tried it
    touched = np.zeros(count, np.int64)  # by label: the last move that changed one of its nodes or their neighbours
    for _ in range(MOST_ITERATIONS):
        done = True
        sizes = np.bincount(field.labels, minlength=count)
        for alpha, beta in itertools.combinations(range(count), 2):
            if (sizes[alpha] or sizes[beta]) and tried[alpha, beta] < max(touched[alpha], touched[beta]):
                if _swap(search, alpha, beta, graph):
                    touched[[alpha, beta]] = search.moves
                    touched[field.labels[field.changed == search.moves]] = search.moves
                    sizes = np.bincount(field.labels, minlength=count)
                    done = False
                tried[alpha, beta] = search.moves
        if done:  # no swap mends a heavy set whose nodes would all have to take a third label
            search.moves += 1
            if search.take_mended(field.labels):
                touched[:] = search.moves
                done = False
        yield search.iterate(None, done)
