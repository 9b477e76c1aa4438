"""The labels from which a local search starts: none is forbidden, and they cut no edge of infinite weight."""

import numpy as np

from ...functions.cut import EdgeCut
from ...kernels.cuts.components import totals
from ...kernels.labels.hard_edges import raise_labels
from ...kernels.runtime.types import Floats, Indices
from ..cuts.engines import UnboundedError
from ..protocol import LabelProblem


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


def _uncut(problem: LabelProblem, labels: Indices) -> Indices:
    """Each set that infinite edges join takes its best common label, if `labels` cut one of them."""
    edges = problem.cut.edges()
    hard = edges.select(edges.forward == np.inf)
    parts, count = hard.components()
    is_cut = np.zeros(count, np.bool_)
    is_cut[parts[hard.tails[problem.table[labels[hard.tails], labels[hard.heads]] > 0]]] = True
    least = problem.costs.min(0)
    sums = np.stack([totals(parts, row - least, count) for row in problem.costs])
    labels = np.where(is_cut[parts], _cheapest(sums)[parts], labels)
    lacks_common = is_cut & (sums.min(0) == np.inf)
    return np.where(lacks_common[parts], _lowest_feasible(problem), labels) if lacks_common.any() else labels


def starting_labels(problem: LabelProblem) -> Indices:
    """Those of the warm start where they are feasible, and otherwise the cheapest."""
    costs, labels = problem.costs, problem.start
    if labels is None:
        labels = _cheapest(costs)
    elif (is_forbidden := costs[labels, np.arange(labels.size)] == np.inf).any():
        labels = np.where(is_forbidden, _cheapest(costs), labels)
    return _uncut(problem, labels) if problem.cut.heaviest() == np.inf else labels
