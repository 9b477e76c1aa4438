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
from ...kernels.runtime import tuning
from ...kernels.runtime.tolerances import PROOF
from ...kernels.runtime.types import Floats, Longs
from ...kernels.tv.bisection import absolute_slopes, halve_ranges
from ..cuts.min_cut import cut_iterates
from ..cuts.routes import choose_route
from ..cuts.warm_flows import is_stale
from ..protocol import Iterate, ProxProblem, last
from .shrinkage import Shrinkage

Slope = Callable[[Longs], Floats]  # from k, each node's rise in cost, for each unit, between its values k and k + 1


class Ranges(NamedTuple):
    low: Longs
    high: Longs
    gap: float  # of the cuts so far


class LevelCuts:
    """Cuts within the sets of equal places, each from the flow of the one before."""

    def __init__(self, net: Network) -> None:
        self.net = net
        self.flow = no_flow(net)
        self.inner, self.across = no_flow(net), no_flow(net)  # the capacities within those sets, and the flow between
        self.costs: Floats | None = None  # of the last cut

    def cut(self, places: Longs, costs: Floats) -> Iterate:
        """The best set to raise."""
        net = self.net
        separate_plateaus(net, places, self.flow, self.inner, self.across)
        pulled = np.empty(net.size)
        subtract_divergence(net, self.across, costs, -1.0, pulled)
        np.negative(pulled, out=pulled)
        if self.costs is not None and is_stale(net, self.flow, costs):
            self.flow[:] = 0.0
            self.costs = None
        warm = self.costs is not None
        # Steps spread the excess thinly, which makes every later search long. So a few changes get none.
        is_near = warm and np.count_nonzero(costs != self.costs) < tuning.LEVEL_CHANGE_SHARE * net.size
        self.costs = costs
        inner = with_capacity(net, self.inner)
        route = choose_route(inner, pulled, warm=warm, may_step=not is_near)
        return last(cut_iterates(inner, pulled, self.flow, warm=warm, route=route, watched=False))

    def outflows(self) -> Floats:
        """Of each node, in the last cut."""
        inflow = np.zeros(self.net.size)
        subtract_divergence(self.net, self.flow + self.across, inflow, 1.0, inflow)
        return -inflow


def bisect(cuts: LevelCuts, count: int, slope: Slope) -> Iterator[Ranges]:
    """Narrow down each node's place among `count` values, in place. An infinite slope forbids a value."""
    size = cuts.net.size
    low, high, middles = (np.full(size, place, np.int64) for place in (0, count - 1, (count - 1) // 2))
    gap = 0.0
    yield Ranges(low, high, gap)
    for _ in range((count - 1).bit_length() if size else 0):
        costs = slope(middles)
        costs[low == high] = np.inf
        step = cuts.cut(low, costs)
        halve_ranges(step.solution, low, high, middles)
        gap += step.gap
        yield Ranges(low, high, gap)


def level_prices(cuts: LevelCuts, places: Longs, slope: Slope) -> tuple[Floats, Floats, bool]:
    """A dual point for any `places`: the flow out of each node at the levels below its value, and at those above.

    With convex costs, `places` are optimal if no set gains by one step down or up, and the maximum
    flows of those two cuts show that. The last result tells whether both cuts hold to the rounding at each node.
    """
    is_proved = True
    outflows: list[Floats] = []
    for costs in (slope(places - 1), slope(places)):
        step = cuts.cut(places, costs)
        outflows.append(cuts.outflows())
        is_proved = is_proved and step.gap <= step.rounding
    return outflows[0], outflows[1], is_proved


def absolute_tv(problem: ProxProblem, shrinkage: Shrinkage) -> Iterator[Iterate]:
    """min Σ mass |x - y| + TV(x). Some answer takes only the values of y, or 0 under an ℓ1 term."""
    cut, y, mass, l1 = problem.energy.as_cut(), problem.y, problem.mass, shrinkage.l1
    assert cut is not None
    seen = np.broadcast_to(mass > 0, y.shape)
    candidates = np.clip(np.r_[y[seen], [0.0] * bool(l1.any() or not y.size)], *shrinkage.bounds)
    values, candidate_places = np.unique(candidates, return_inverse=True)
    own = np.zeros(y.size, np.int64)
    own[seen] = candidate_places[: np.count_nonzero(seen)]
    zero = int(np.searchsorted(values, 0.0))
    cuts = LevelCuts(cut.network)

    def slope(places: Longs) -> Floats:
        slopes = np.empty(y.size)
        absolute_slopes(places, own, mass, l1, zero, values.size - 1, slopes)
        return slopes

    def costs_at(x: Floats) -> Floats:
        return mass * np.abs(x - y) + l1 * np.abs(x)

    def certified(places: Longs, x: Floats) -> tuple[float, float]:
        """The gap, and its rounding. A node's cost, with its price, is linear but for the bends at y and 0."""
        below, above, is_proved = level_prices(cuts, places, slope)
        gains, sizes = np.zeros(x.size), np.zeros(x.size)
        paid = costs_at(x)
        for rival in (values[0], values[-1], np.clip(y, values[0], values[-1]), np.clip(0.0, values[0], values[-1])):
            move = rival - x
            price = np.where(move > 0, above, below)
            gains = np.maximum(gains, paid - costs_at(x + move) - price * move)
            sizes = np.maximum(sizes, paid + (mass + l1 + np.abs(price)) * np.abs(move))
        return float(gains.sum()), PROOF * float(sizes.sum()) if is_proved else 0.0

    for calls, ranges in enumerate(bisect(cuts, values.size, slope)):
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
