"""Convex costs over a list of values, plus TV, by cuts at levels (Hochbaum 2001; Darbon and Sigelle 2006).

Each node keeps a range of the list, at first all of it, so two ranges are the same or disjoint. A round cuts all
ranges at their middles at once: edges between different ranges are already decided, and only pull.
The smallest minimisers give the lowest of tied answers.
"""

from collections.abc import Callable

import numpy as np

from ...kernels.cuts.components import separate_plateaus
from ...kernels.cuts.network import Network, no_flow, subtract_divergence, with_capacity
from ...kernels.runtime.types import Floats, Longs
from ..cuts.min_cut import cut_iterates
from ..cuts.warm_flows import is_stale
from ..protocol import Iterate, last

Slope = Callable[[Longs], Floats]  # from k, each node's rise in cost, for each unit, between its values k and k + 1


class LevelCuts:
    """Cuts within the sets of equal places, each from the flow of the one before."""

    def __init__(self, net: Network) -> None:
        self.net = net
        self.flow = no_flow(net)
        self.inner, self.across = no_flow(net), no_flow(net)  # the capacities within those sets, and the flow between
        self.has_flow = False

    def cut(self, places: Longs, costs: Floats) -> Iterate:
        """The best set to raise."""
        net = self.net
        separate_plateaus(net, places, self.flow, self.inner, self.across)
        pulled = np.empty(net.size)
        subtract_divergence(net, self.across, costs, -1.0, pulled)
        np.negative(pulled, out=pulled)
        warm = self.has_flow and not is_stale(net, self.flow, costs)
        if not warm:
            self.flow[:] = 0.0
        self.has_flow = True
        return last(cut_iterates(with_capacity(net, self.inner), pulled, self.flow, warm=warm, watched=False))

    def outflows(self) -> Floats:
        """Of each node, in the last cut."""
        inflow = np.zeros(self.net.size)
        subtract_divergence(self.net, self.flow + self.across, inflow, 1.0, inflow)
        return -inflow


def bisect(cuts: LevelCuts, count: int, slope: Slope) -> Longs:
    """Each node's best place among `count` values. An infinite slope forbids a value."""
    size = cuts.net.size
    low, high = np.zeros(size, np.int64), np.full(size, count - 1, np.int64)
    for _ in range((count - 1).bit_length() if size else 0):
        middles = (low + high) // 2
        rises = cuts.cut(low, np.where(low < high, slope(middles), np.inf)).solution
        low = np.where(rises, middles + 1, low)
        high = np.where(rises, high, middles)
    return low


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
