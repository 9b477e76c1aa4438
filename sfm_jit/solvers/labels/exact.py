"""The global optimum, for a table whose cost is convex in the difference of two labels."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ...functions.cut import EdgeCut, StencilCut
from ...functions.energy import Energy
from ...kernels.runtime.tolerances import ROUNDING
from ...kernels.runtime.types import Floats, Longs
from ..cuts.min_cut import minimize_by_flow
from ..protocol import Iterate, LabelProblem, MinimizeProblem
from ..tv.bisection import bisect
from .moves import value_of

MEMORY_CAP, ARC_BYTES = 2**31, 96  # for Ishikawa's graph, and what each of its edges takes while it is cut


def _couplings(table: Floats) -> Floats:
    """The weight between "x > k" at one node and "x > l" at its neighbour. None may be negative."""
    weights = -np.diff(np.diff(table, axis=0), axis=1) / 2
    return np.where(np.abs(weights) > ROUNDING * (np.abs(table[1:, 1:]) + np.abs(table[:-1, :-1])), weights, 0.0)


def not_convex(table: Floats) -> str | None:
    if not (wrong := np.argwhere(_couplings(table) < 0)).size:
        return None
    a, b = wrong[0].tolist()
    return (
        f"a convex function of the labels' difference, but pairwise[{a}, {b}] + pairwise[{a + 1}, {b + 1}] > "
        f"pairwise[{a + 1}, {b}] + pairwise[{a}, {b + 1}]"
    )


def _bisects(problem: LabelProblem) -> bool:
    """Whether the table is a multiple of the absolute difference, and each node's costs are convex."""
    weights, costs = _couplings(problem.table), problem.costs
    if not np.allclose(weights, weights[:1, :1] * np.eye(len(weights)), rtol=ROUNDING, atol=0):
        return False
    with np.errstate(invalid="ignore"):  # beside a forbidden label
        bent = costs[:-2] + costs[2:] - 2 * costs[1:-1] < -ROUNDING * np.abs(costs[1:-1])
    allowed = costs < np.inf
    return not bent.any() and bool(((allowed[1:] > allowed[:-1]).sum(0) + allowed[0] == 1).all())


def too_large(problem: LabelProblem) -> str | None:
    cut, count = problem.cut, len(problem.table)
    edges = np.count_nonzero(cut.network.capacity) // (1 if isinstance(cut, StencilCut) else 2)
    total = edges * int(np.count_nonzero(_couplings(problem.table))) + cut.network.size * count
    if ARC_BYTES * total <= MEMORY_CAP or _bisects(problem):
        return None
    return f"a graph of {total} edges for these labels, which is past the limit of {MEMORY_CAP // ARC_BYTES}"


def _by_bisection(problem: LabelProblem) -> Iterator[Iterate]:
    """Hochbaum (2001): log L cuts of the graph itself."""
    costs, nodes, count = problem.costs, np.arange(problem.costs.shape[1]), len(problem.table)
    net, allowed = problem.cut.scaled(float(problem.table[0, -1]) / max(count - 1, 1)).network, costs < np.inf

    def slope(places: Longs) -> Floats:
        above = np.minimum(places + 1, count - 1)
        return np.where(allowed[above, nodes], costs[above, nodes], 0.0) - costs[places, nodes]

    ranges = bisect(
        net, allowed.argmax(0).astype(np.int64), count - 1 - allowed[::-1].argmax(0).astype(np.int64), slope
    )
    (final,) = deque(ranges, 1)
    labels, gap = final.low.astype(np.int32), final.gap * count
    yield Iterate(labels, None, value_of(problem, labels), gap, True, rounding=gap * final.is_proved)


def _layered(problem: LabelProblem) -> Energy:
    """Ishikawa (2003): node i of layer k is chosen if xᵢ > k, and the arc between two layers holds a label's cost."""
    edges, table, weights = problem.cut.edges(), problem.table, _couplings(problem.table)
    size, layers, edges = edges.size, len(weights), edges.select(edges.forward > 0)
    degrees = np.bincount(edges.tails, edges.forward, size) + np.bincount(edges.heads, edges.forward, size)
    costs = problem.costs + np.outer(table[0] - np.r_[0, np.cumsum(weights.sum(1))], degrees)
    costs -= costs.min(0)
    linear, inner = np.zeros((layers, size)), np.arange((layers - 1) * size, dtype=np.int32)
    linear[0] -= costs[0]
    linear[-1] += costs[-1]
    near, far = np.nonzero(weights)
    tails, heads = (
        np.add.outer(size * layer, end).ravel().astype(np.int32)
        for layer, end in ((near, edges.tails), (far, edges.heads))
    )
    across = np.outer(weights[near, far], edges.forward).ravel()
    forward, backward = np.r_[costs[1:-1].ravel(), across], np.r_[np.full(inner.size, np.inf), across]
    return Energy(
        linear.ravel(), (EdgeCut(linear.size, np.r_[inner, tails], np.r_[inner + size, heads], forward, backward),)
    )


def exact(problem: LabelProblem) -> Iterator[Iterate]:
    if _bisects(problem):
        yield from _by_bisection(problem)
        return
    best, plain = problem.costs.argmin(0).astype(np.int32), float(problem.costs.min(0).sum())
    least = value_of(problem, best)
    for step in minimize_by_flow(MinimizeProblem(_layered(problem))):
        labels = step.solution.reshape(len(problem.table) - 1, -1).sum(0, dtype=np.int32)
        if (value := value_of(problem, labels)) <= least or step.optimal:
            best, least = labels, value
        gap = step.gap if step.optimal else least - plain
        yield Iterate(best, None, least, gap, step.optimal, {}, 1, rounding=step.rounding)
