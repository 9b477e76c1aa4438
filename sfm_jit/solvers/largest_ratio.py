"""The largest ratio of a gain to a submodular function (Landrieu and Obozinski 2017, appendix D)."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..functions.cut import Cut, EdgeCut, is_worth_renumbering
from ..functions.energy import Energy
from ..functions.term import scale_finite
from ..kernels.cuts.components import totals
from ..kernels.cuts.network import clipped, no_flow
from ..kernels.runtime.sorting import ranking
from ..kernels.runtime.tolerances import LONG_SUM, NOISE
from ..kernels.runtime.types import Floats, Mask
from ..kernels.tv.forests import tightest_edge
from ..states import COLD
from .cuts.engines import source_side
from .cuts.min_cut import maximise_flow
from .fastest import minimiser_for
from .protocol import MinimizeProblem, last
from .tv.direct import parents_in
from .tv.exact import solve_tv

CLOSE = 1.1  # a smaller step is taken only from an exact cut, whose flow then starts the next


class Ratio(NamedTuple):
    value: float
    mask: Mask  # the set that has it
    calls: int  # of a minimiser


def _best_part(cut: Cut, gains: Floats, sizes: Floats, mask: Mask, ratio: float) -> tuple[float, Mask] | None:
    """The connected part of a set with the largest ratio, if that is clearly above `ratio`."""
    labels, count = cut.components(mask.astype(np.int32))
    graph, gain = cut.contracted(labels, count), totals(labels, gains, count)
    cost = np.bincount(graph.tails, graph.forward, count) + np.bincount(graph.heads, graph.forward, count)
    # A part that is left out has the gains of the rest of its connected part, negated, so it counts as well.
    better = np.flatnonzero(
        (np.abs(gain) - scale_finite(cost, ratio) > LONG_SUM * totals(labels, sizes, count)) & (cost > 0)
    )
    if not better.size:
        return None
    best = better[np.argmax(np.abs(gain[better]) / cost[better])]
    return float(abs(gain[best]) / cost[best]), (labels == best) == (gain[best] > 0)


def _best_level_set(cut: Cut, gains: Floats, x: Floats) -> Mask:
    order, rank = ranking(x)
    vertex, mask = np.zeros(x.size), np.zeros(x.size, np.bool_)
    cut.add_vertex(order, rank, vertex)
    costs = np.cumsum(vertex[order])
    ratios = np.cumsum(gains[order]) / np.where(costs > NOISE * costs.max(), costs, np.inf)
    mask[order[: np.argmax(ratios) + 1]] = True
    return mask


def _better(cut: Cut, gains: Floats, sizes: Floats, x: Floats, ratio: float) -> tuple[float, Mask] | None:
    masks = _best_level_set(cut, gains, x), x > 0
    parts = [part for mask in masks if (part := _best_part(cut, gains, sizes, mask, ratio))]
    return max(parts, key=lambda part: part[0], default=None)


def _of_a_cut(cut: Cut, gains: Floats, sizes: Floats) -> Ratio:
    """The prox of the gains minimises at all levels at once. The best level set of a rough one is a long step."""
    found, x, flow = Ratio(0.0, np.zeros(gains.size, np.bool_), 0), gains.copy(), no_flow(cut.network)
    part, was_cut, calls = _better(cut, gains, sizes, x, 0.0), False, 0
    for _ in range(gains.size + 1):
        if part is None:
            break
        found, before, part = Ratio(*part, calls), found.value, None
        scaled, is_close = cut.scaled(found.value), found.value < CLOSE * before or was_cut
        flow = clipped(scaled.network, flow * (1.0 if was_cut else found.value / before if is_close else 0.0))
        if not is_close and not (calls and isinstance(cut, EdgeCut)):  # where a second prox costs as much as a cut
            x[:], calls = gains, calls + 1
            next(solve_tv(scaled, gains, np.ones(1), flow, x, watched=True), None)
            part = _better(cut, gains, sizes, x, CLOSE * found.value)
        if was_cut := not part:
            net, excess, calls = scaled.network, np.empty(gains.size), calls + 1
            deque(maximise_flow(net, -gains, flow, excess, warm=True, may_step=False), 0)
            part = _best_part(cut, gains, sizes, source_side(net, -gains, flow, excess), found.value)
    return found._replace(calls=calls)


def largest_ratio(energy: Energy, gains: Floats, sizes: Floats, is_balanced: bool = True) -> Ratio:
    """max gains(S) / F(S), by Dinkelbach's iteration. Each connected part's gains add up to zero if `is_balanced`.

    It is inf if no multiple of F is above the gains on every set. Each gain was summed from numbers of its `sizes`.
    """
    cut = energy.as_cut() if is_balanced else None
    if cut is not None and not cut.directed and cut.heaviest() < np.inf and not energy.costs.any():
        if not is_worth_renumbering(cut):
            return _of_a_cut(cut, gains, sizes)
        cut, order = cut.in_order()
        found = _of_a_cut(cut, order.applied(gains), order.applied(sizes))
        return found._replace(mask=order.restored(found.mask))
    found, mask = Ratio(0.0, np.zeros(gains.size, np.bool_), 0), gains > 0
    state = COLD
    for calls in range(1, gains.size + 2):
        gain, cost = float(gains[mask].sum()), energy.value(mask)
        if not gain - (found.value and found.value * cost) > LONG_SUM * sizes.sum():
            break
        if cost <= LONG_SUM * np.abs(energy.costs[mask]).sum():
            return Ratio(np.inf, mask, found.calls)
        ratio = gain / cost
        scaled = Energy(scale_finite(energy.costs, ratio) - gains, tuple(term.scaled(ratio) for term in energy.terms))
        problem, found = MinimizeProblem(scaled, warm=state, extreme=False), Ratio(ratio, mask, calls)
        step = last(minimiser_for(problem).solver(problem))
        mask, state = step.solution, step.state
    return found


def ratio_of_a_forest(energy: Energy, gains: Floats) -> float | None:
    """On chains and trees, all the gains beyond an edge must cross it. None for any other F."""
    cut = energy.as_cut()
    if cut is None or cut.directed or energy.costs.any():
        return None
    net, gains = cut.network, gains.copy()
    if isinstance(cut, EdgeCut):  # its multiples keep this order
        net, gains = cut.renumbered.net, cut.renumbered.nodes.applied(gains)
    return None if (parent := parents_in(net)) is None else tightest_edge(net, parent, gains)
