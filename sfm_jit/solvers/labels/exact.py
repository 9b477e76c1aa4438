"""The global optimum, for a table whose cost is convex in the difference of two labels."""

from collections.abc import Iterator

import numpy as np

from ...functions.cut import EdgeCut, StencilCut
from ...functions.energy import Energy
from ...kernels.labels.moves import border_cost
from ...kernels.runtime.tolerances import PROOF, ROUNDING
from ...kernels.runtime.types import Floats, Indices, Longs
from ..cuts.min_cut import minimize_as_numbered
from ..protocol import Iterate, LabelProblem, MinimizeProblem
from .bisection import LevelCuts, bisect, level_prices

MEMORY_CAP, ARC_BYTES = 2**31, 96  # for Ishikawa's graph, and what each of its edges takes while it is cut


def _couplings(problem: LabelProblem) -> Floats:
    """The weight between "x > k" at one node and "x > l" at its neighbour. None may be negative."""
    table = problem.table
    weights = -np.diff(np.diff(table, axis=0), axis=1) / 2
    sizes = np.abs(table[1:, 1:]) + np.abs(table[:-1, :-1])
    return np.where(np.abs(weights) > problem.precision * sizes, weights, 0.0)


def not_convex(problem: LabelProblem) -> str | None:
    if not (wrong := np.argwhere(_couplings(problem) < 0)).size:
        return None
    a, b = wrong[0].tolist()
    return (
        f"a convex function of the labels' difference, but pairwise[{a}, {b}] + pairwise[{a + 1}, {b + 1}] > "
        f"pairwise[{a + 1}, {b}] + pairwise[{a}, {b + 1}]"
    )


def _bisects(problem: LabelProblem) -> bool:
    """Whether the table is a multiple of the absolute difference, and each node's costs are convex."""
    weights, costs = _couplings(problem), problem.costs
    if not np.allclose(weights, weights[:1, :1] * np.eye(len(weights)), rtol=problem.precision * len(weights), atol=0):
        return False
    with np.errstate(invalid="ignore"):  # beside a forbidden label
        slopes = np.diff(costs, axis=0)
        bent = slopes[1:] - slopes[:-1] < -ROUNDING * (costs[1:-1] - costs.min(0) + np.abs(slopes[1:]))
    allowed = costs < np.inf
    return not bent.any() and bool(((allowed[1:] > allowed[:-1]).sum(0) + allowed[0] == 1).all())


def too_large(problem: LabelProblem) -> str | None:
    cut, count = problem.cut, len(problem.table)
    edges = np.count_nonzero(cut.network.capacity) // (1 if isinstance(cut, StencilCut) else 2)
    total = edges * int(np.count_nonzero(_couplings(problem))) + cut.network.size * count
    if ARC_BYTES * total <= MEMORY_CAP or _bisects(problem):
        return None
    return f"a graph of {total} edges for these labels, which is past the limit of {MEMORY_CAP // ARC_BYTES}"


def _certified(problem: LabelProblem, labels: Indices, prices: Floats, done: bool, is_proved: bool) -> Iterate:
    """The gap of any labels, from the problem's own costs and table, and a point of the dual of its linear programme.

    `prices[k, i]` is the flow out of node i between labels k and k + 1. Summed up to each label they are messages,
    whose total over the nodes is at most what the edges cost, for any labels.
    """
    costs, nodes = problem.costs, np.arange(labels.size)
    paid, border = costs[labels, nodes], border_cost(problem.cut.network, problem.table, labels)
    value = float(paid.sum()) + border
    if value == np.inf:
        return Iterate(labels, None, value, np.inf, done)
    messages = np.zeros(costs.shape)
    np.cumsum(prices, 0, out=messages[1:])
    own = messages[labels, nodes]
    at_nodes = ((paid - costs) + (own - messages)).max(0)
    gap = float(at_nodes.sum()) + abs(border - float(own.sum()))
    size = border + float(np.abs(messages).max(0).sum()) + float((paid - costs.min(0)).sum())
    rounding = max(PROOF, problem.precision * len(costs)) * size
    return Iterate(labels, None, value, gap, done, oracle_calls=1, rounding=rounding if is_proved else 0.0)


def _by_bisection(problem: LabelProblem) -> Iterator[Iterate]:
    """Hochbaum (2001): log L cuts of the graph itself."""
    costs, nodes, count = problem.costs, np.arange(problem.costs.shape[1]), len(problem.table)
    step = float(problem.table[0, -1]) / max(count - 1, 1)
    net = (problem.cut.scaled(step) if step else EdgeCut.empty(nodes.size)).network
    allowed = costs < np.inf
    lowest, highest = allowed.argmax(0), count - 1 - allowed[::-1].argmax(0)

    def slope(places: Longs) -> Floats:
        """Infinite outside a node's allowed labels, towards which it then has to move."""
        below, above = np.clip(places, lowest, highest), np.clip(places + 1, lowest, highest)
        rise = costs[above, nodes] - costs[below, nodes]
        return np.select([places < lowest, places >= highest], [-np.inf, np.inf], rise)

    cuts = LevelCuts(net)
    labels = bisect(cuts, count, slope)
    below, above, is_proved = level_prices(cuts, labels, slope)
    prices = np.where(np.arange(count - 1)[:, None] < labels, below, above)
    yield _certified(problem, labels.astype(np.int32), prices, True, is_proved)


def _layered(problem: LabelProblem) -> Energy:
    """Ishikawa (2003): node i of layer k is chosen if xᵢ > k, and the arc between two layers holds a label's cost.

    Those arcs come first. The others lead from a node to the same or a lower layer of its neighbour, and are cut only
    where the two labels differ. So an edge's weight, however large, is added to no cost.
    """
    edges, couplings = problem.cut.edges(), _couplings(problem)
    edges = edges.select(edges.forward > 0)
    size, layers, costs = edges.size, len(couplings), problem.costs - problem.costs.min(0)
    linear, inner = np.zeros((layers, size)), np.arange((layers - 1) * size, dtype=np.int32)
    linear[0] -= costs[0]
    linear[-1] += costs[-1]
    near, far = np.nonzero(couplings)
    tails = np.add.outer(size * near, edges.tails).ravel().astype(np.int32)
    heads = np.add.outer(size * far, edges.heads).ravel().astype(np.int32)
    across = np.outer(np.where(near == far, 1, 2) * couplings[near, far], edges.forward)
    forward = np.r_[costs[1:-1].ravel(), np.where((near >= far)[:, None], across, 0.0).ravel()]
    backward = np.r_[np.full(inner.size, np.inf), np.where((near <= far)[:, None], across, 0.0).ravel()]
    graph = EdgeCut(linear.size, np.r_[inner, tails], np.r_[inner + size, heads], forward, backward)
    return Energy(linear.ravel(), (graph,))


def _by_layers(problem: LabelProblem) -> Iterator[Iterate]:
    energy, (count, size) = _layered(problem), problem.costs.shape
    (graph,) = energy.terms
    assert isinstance(graph, EdgeCut)
    across = slice((count - 2) * size, None)
    best = problem.costs.argmin(0).astype(np.int32)
    for step in minimize_as_numbered(MinimizeProblem(energy, watched=problem.watched)):
        if not (step.optimal or problem.watched):
            continue
        assert step.state.flow is not None
        flows = step.state.flow.amounts[graph.built[1][across]]
        prices = np.bincount(graph.tails[across], flows, graph.size) - np.bincount(
            graph.heads[across], flows, graph.size
        )
        prices = prices.reshape(count - 1, size)
        labels = step.solution.reshape(count - 1, size).sum(0, dtype=np.int32)
        found = _certified(problem, labels, prices, step.optimal, step.gap <= step.rounding)
        if not step.optimal:
            found = min(found, _certified(problem, best, prices, False, False), key=lambda iterate: iterate.value)
        best = found.solution
        yield found


def exact(problem: LabelProblem) -> Iterator[Iterate]:
    return _by_bisection(problem) if _bisects(problem) else _by_layers(problem)
