"""Convex costs over a list of values, plus TV, by cuts at levels (Hochbaum 2001; Darbon and Sigelle 2006).

Each node keeps a range of the list, at first all of it, so two ranges are the same or disjoint. A round cuts all
ranges at their middles at once: edges between different ranges are already decided, and only pull.
The smallest minimisers give the lowest of tied answers.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.cuts.components import separate_plateaus
from ...kernels.cuts.network import Network, no_flow, subtract_divergence, with_capacity
from ...kernels.runtime.tolerances import PROOF
from ...kernels.runtime.types import Floats, Longs
from ..cuts.min_cut import cut_iterates
from ..cuts.warm_flows import is_stale
from ..protocol import Iterate, ProxProblem, last
from .shrinkage import Shrinkage

Slope = Callable[[Longs], Floats]  # from k, each node's rise in cost, for each unit, between its values k and k + 1


class Ranges(NamedTuple):
    low: Longs
    high: Longs
    gap: float  # of the cuts so far


def _cut_plateaus(net: Network, places: Longs, costs: Floats, flow: Floats, warm: bool) -> tuple[Iterate, Floats]:
    """The best set to raise within the sets of equal `places`; and the flow that saturates the edges between them."""
    inner, across = np.zeros((2, flow.size))
    separate_plateaus(net, places.astype(np.float64), flow, inner, across)
    gains = np.empty(net.size)
    subtract_divergence(net, across, costs, -1.0, gains)
    if is_stale(net, flow, costs):
        flow[:], warm = 0.0, False
    return last(cut_iterates(with_capacity(net, inner), -gains, flow, warm=warm)), across


def bisect(net: Network, count: int, slope: Slope) -> Iterator[Ranges]:
    """Narrow down each node's place among `count` values. An infinite slope forbids a value."""
    ranges = Ranges(np.zeros(net.size, np.int64), np.full(net.size, count - 1, np.int64), 0.0)
    flow = no_flow(net)
    yield ranges
    for done in range((count - 1).bit_length() if net.size else 0):
        low, high, gap = ranges
        middles = (low + high) // 2
        step, _ = _cut_plateaus(net, low, np.where(low < high, slope(middles), np.inf), flow, done > 0)
        rises = step.solution
        ranges = Ranges(np.where(rises, middles + 1, low), np.where(rises, high, middles), gap + step.gap)
        yield ranges


def level_prices(net: Network, places: Longs, slope: Slope) -> tuple[Floats, Floats, bool]:
    """A dual point for any `places`: the flow out of each node at the levels below its value, and at those above.

    With convex costs, `places` are optimal if no set gains by one step down or up, and the maximum
    flows of those two cuts show that. The last result tells whether both cuts hold to the rounding at each node.
    """
    flow, is_proved = no_flow(net), True
    outflows: list[Floats] = []
    for costs in (slope(places - 1), slope(places)):
        step, across = _cut_plateaus(net, places, costs, flow, bool(outflows))
        inflow = np.zeros(net.size)
        subtract_divergence(net, flow + across, inflow, 1.0, inflow)
        outflows.append(-inflow)
        is_proved = is_proved and step.gap <= step.rounding
    return outflows[0], outflows[1], is_proved


def absolute_tv(problem: ProxProblem, shrinkage: Shrinkage) -> Iterator[Iterate]:
    """min Σ mass |x - y| + TV(x). Some answer takes only the values of y, or 0 under an ℓ1 term."""
    cut, y, mass, l1 = problem.energy.as_cut(), problem.y, problem.mass, shrinkage.l1
    assert cut is not None
    seen = y if mass.size == 1 else y[mass > 0]
    values = np.unique(np.clip(np.r_[seen, [0.0] * bool(l1.any() or not y.size)], *shrinkage.bounds))

    def slope(places: Longs) -> Floats:
        level = values.take(places, mode="clip")
        rise = np.where(y > level, -mass, mass) + np.where(level < 0, -l1, l1)
        return np.select([places < 0, places >= values.size - 1], [-np.inf, np.inf], rise)

    def costs_at(x: Floats) -> Floats:
        return mass * np.abs(x - y) + l1 * np.abs(x)

    def certified(places: Longs, x: Floats) -> tuple[float, float]:
        """The gap, and its rounding. A node's cost, with its price, is linear but for the bends at y and 0."""
        below, above, is_proved = level_prices(cut.network, places, slope)
        gains, sizes = np.zeros(x.size), np.zeros(x.size)
        for rival in (values[0], values[-1], np.clip(y, values[0], values[-1]), np.clip(0.0, values[0], values[-1])):
            move = rival - x
            price = np.where(move > 0, above, below)
            gains = np.maximum(gains, costs_at(x) - costs_at(x + move) - price * move)
            sizes = np.maximum(sizes, costs_at(x) + (mass + l1 + np.abs(price)) * np.abs(move))
        return float(gains.sum()), PROOF * float(sizes.sum()) if is_proved else 0.0

    for calls, ranges in enumerate(bisect(cut.network, values.size, slope)):
        done = bool((ranges.low == ranges.high).all())
        if not (done or problem.watched):
            continue
        x = values.take(ranges.low)
        if done:
            gap, rounding = certified(ranges.low, x)
        else:  # an optimum lies within the ranges, to the gaps of the cuts
            widths = values.take(ranges.high) - x
            steepest = mass + l1 + problem.energy.reach()
            gap = ranges.gap * float(np.ptp(values)) + float(np.sum(steepest[widths > 0] * widths[widths > 0]))
            rounding = 0.0
        yield Iterate(
            x, None, float(costs_at(x).sum()) + cut.lovasz(x), gap, done, oracle_calls=calls, rounding=rounding
        )
