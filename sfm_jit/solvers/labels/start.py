"""Labels that are not forbidden and cut no heavy edge, as those must be from which a local search starts."""

import numpy as np

from ...functions.cut import EdgeCut
from ...kernels.cuts.components import totals
from ...kernels.labels.hard_edges import raise_labels
from ...kernels.runtime.types import Floats, Indices, Mask
from ...kernels.runtime.vectors import typical
from ..cuts.engines import UnboundedError
from ..protocol import LabelProblem

HEAVY = 8  # times a typical edge: as much as all the edges of a pixel, with its diagonals


def _cheapest(costs: Floats) -> Indices:
    """`argmin(0)`, by passes along the rows, which are contiguous."""
    least, labels = costs.min(0), np.zeros(costs.shape[1], np.int32)
    for label in reversed(range(len(costs))):
        np.putmask(labels, costs[label] == least, label)
    return labels


def _lowest_feasible(problem: LabelProblem) -> Indices:
    """Feasible labels, where a distance of 0 between different labels leaves a choice.

    For any table that is NP-hard. Taking the lowest that are left is exact if the zeros form blocks, as a
    metric's do, or a band, as those of a truncated convex function do.
    """
    zeros = np.argwhere(np.triu(problem.table == 0, 1)).astype(np.int32)
    ones = np.ones(len(zeros))
    blocks, _ = EdgeCut(len(problem.table), zeros[:, 0].copy(), zeros[:, 1].copy(), ones, ones).components()
    order = np.argsort(blocks, kind="stable").astype(np.int32)
    table, allowed = np.ascontiguousarray(problem.table[order][:, order]), problem.costs[order] < np.inf
    net = problem.cut.network
    places, stack = np.zeros(net.size, np.int32), np.arange(net.size, dtype=np.int32)
    if raise_labels(net, table, allowed, places, stack, np.ones(net.size, np.bool_)) >= 0:
        raise UnboundedError("no labels have a finite value")
    return order[places]


class HeavySets:
    """The sets of nodes that edges of at least `weight` join, each with its best common label."""

    def __init__(self, problem: LabelProblem, weight: float) -> None:
        edges = problem.cut.edges()
        self.table = problem.table
        self.heavy = edges.select(edges.forward >= weight)
        self.parts, count = self.heavy.components()
        least = problem.costs.min(0)
        sums = np.stack([totals(self.parts, row - least, count) for row in problem.costs])
        self.best = _cheapest(sums)[self.parts]
        self.has_common = (sums.min(0) < np.inf)[self.parts]  # some label is forbidden nowhere in the set

    def torn_by(self, labels: Indices) -> Mask:
        """The nodes of the sets in which `labels` pay for a heavy edge."""
        tails, heads = self.heavy.tails, self.heavy.heads
        is_torn = np.zeros(labels.size, np.bool_)
        is_torn[self.parts[tails[self.table[labels[tails], labels[heads]] > 0]]] = True
        return is_torn[self.parts]

    def mended(self, labels: Indices) -> Indices:
        """Each torn set takes its best common label, if it has one."""
        return np.where(self.torn_by(labels) & self.has_common, self.best, labels)


def heavy_sets(problem: LabelProblem) -> list[HeavySets]:
    """Those of the edges that outweigh the typical edge, and those of the edges that outweigh the typical cost."""
    largest = float(problem.table.max())
    if largest <= 0:
        return []
    beside_edges = HEAVY * typical(problem.cut.network.capacity, np.inf)
    beside_costs = typical((problem.costs - problem.costs.min(0)).ravel(), np.inf) / largest
    weights = sorted({beside_edges, beside_costs}, reverse=True)
    return [HeavySets(problem, weight) for weight in weights if weight <= problem.cut.heaviest()]


def _uncut(problem: LabelProblem, labels: Indices) -> Indices:
    """`labels`, but for the sets in which they cut an edge of infinite weight."""
    sets = HeavySets(problem, np.inf)
    lacks_common = sets.torn_by(labels) & ~sets.has_common
    labels = sets.mended(labels)
    return np.where(lacks_common, _lowest_feasible(problem), labels) if lacks_common.any() else labels


def starting_labels(problem: LabelProblem) -> Indices:
    """Those of the warm start where they are feasible, and otherwise the cheapest."""
    costs, labels = problem.costs, problem.start
    if labels is None:
        labels = _cheapest(costs)
    elif (is_forbidden := costs[labels, np.arange(labels.size)] == np.inf).any():
        labels = np.where(is_forbidden, _cheapest(costs), labels)
    return _uncut(problem, labels) if problem.cut.heaviest() == np.inf else labels
