"""Convex costs over a list of values, plus TV, by cuts at levels (Hochbaum 2001; Darbon and Sigelle 2006).

Each node keeps a range of the list. A round cuts all ranges at their middles at once: edges between different
ranges are already decided, and only pull. The smallest minimisers give the lowest of tied answers.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.cuts.components import separate_plateaus
from ...kernels.cuts.network import Network, no_flow, subtract_divergence, with_capacity
from ...kernels.runtime.types import Floats, Longs
from ..cuts.min_cut import cut_iterates
from ..protocol import Iterate, ProxProblem, last
from .shrinkage import Shrinkage


class Ranges(NamedTuple):
    low: Longs
    high: Longs
    gap: float  # of the cuts so far
    is_proved: bool


def bisect(net: Network, low: Longs, high: Longs, slope: Callable[[Longs], Floats]) -> Iterator[Ranges]:
    """`slope(k)` is each node's rise in cost, for each unit, between its values k and k + 1."""
    flow, gap, is_proved = no_flow(net), 0.0, True
    yield Ranges(low, high, gap, is_proved)
    for count in range(64):
        if (low == high).all():
            return
        middles, (inner, across), costs = (low + high) // 2, np.zeros((2, flow.size)), np.empty(net.size)
        separate_plateaus(net, low.astype(np.float64), flow, inner, across)
        subtract_divergence(net, across, slope(middles), -1.0, costs)
        costs = np.where(low < high, -costs, np.inf)
        step = last(cut_iterates(with_capacity(net, inner), costs, flow, warm=count > 0))
        low, high = np.where(step.solution, middles + 1, low), np.where(step.solution, high, middles)
        gap, is_proved = gap + step.gap, is_proved and step.gap <= step.rounding
        yield Ranges(low, high, gap, is_proved)


def absolute_tv(problem: ProxProblem, shrinkage: Shrinkage) -> Iterator[Iterate]:
    """min Σ mass |x - y| + TV(x). Some answer takes only the values of y, or 0 under an ℓ1 term."""
    cut, y, mass, l1 = problem.energy.as_cut(), problem.y, problem.mass, shrinkage.l1
    assert cut is not None
    seen = y if mass.size == 1 else y[mass > 0]
    values = np.unique(np.clip(np.r_[seen, [0.0] * bool(l1.any() or not y.size)], *shrinkage.bounds))

    def slope(places: Longs) -> Floats:
        level = values.take(places)
        return np.where(y > level, -mass, mass) + np.where(level < 0, -l1, l1)

    ends = np.zeros(y.size, np.int64), np.full(y.size, values.size - 1, np.int64)
    for calls, ranges in enumerate(bisect(cut.network, *ends, slope)):
        done = bool((ranges.low == ranges.high).all())
        if done or problem.watched:
            x = values.take(ranges.low)
            value = float(np.sum(mass * np.abs(x - y))) + cut.lovasz(x) + shrinkage.penalty(x)
            gap, widths = ranges.gap * float(np.ptp(values)), values.take(ranges.high) - x
            gap += 0.0 if done else float(np.sum((mass + l1 + problem.energy.reach())[widths > 0] * widths[widths > 0]))
            yield Iterate(x, None, value, gap, done, {}, calls, rounding=gap * ranges.is_proved)
