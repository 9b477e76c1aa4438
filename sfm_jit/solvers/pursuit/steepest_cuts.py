"""The cuts that split the plateaus in cut pursuit (Landrieu and Obozinski 2017, sections 2.1 and 2.2)."""

import numpy as np

from ... import checks
from ...functions.cut import EdgeCut
from ...functions.energy import Energy
from ...kernels.cuts.components import label_components, separate_plateaus, totals
from ...kernels.cuts.network import Network, no_flow, subtract_divergence, with_capacity
from ...kernels.runtime.types import Floats, Indices
from ...kernels.runtime.vectors import sum_by_sign, typical
from ...kernels.tv.plateau_labels import label_plateaus
from ..cuts.first_order import FINE_GRAIN, Guesser, extent, narrowed, step_cost
from ..cuts.min_cut import SEARCH_FIRST, maximise_flow, source_side, starting_flow
from ..largest_ratio import largest_ratio
from ..protocol import State

UNBOUNDED = -np.inf, np.inf
LEAST_STEPS, MOST_STEPS = 96, 600  # of a guess; in between, about as many as the edges that a flow must cross
CLOSE, FAR = 1.5, 30.0  # ratios of the bounds on the steepest slope, at which a guess may end early, and has failed


class Pursuit:
    """The cuts of one solve. Each leaves the set to raise in `rising`, and that set's slope in `descent`.

    `flow` is saturated down each jump of x, and after an exact cut maximal within its plateaus.
    """

    def __init__(self, energy: Energy, direction: str, bounds: tuple[float, float], warm: State) -> None:
        cut = energy.as_cut()
        assert cut is not None
        self.cut, self.net, self.costs, self.bounds, self.calls = cut, cut.network, energy.costs, bounds, 0
        self.direction = checks.choice(direction, ("steepest", "frank_wolfe"), "direction")
        if direction == "frank_wolfe" and bounds != UNBOUNDED:
            raise ValueError("direction='frank_wolfe' takes no bounds; use direction='steepest'")
        start = starting_flow(self.net, warm)
        self.is_warm, self.flow = start is not None, no_flow(self.net) if start is None else start
        self.state = {"network": self.net, "flow": self.flow}
        self.rising, self.descent = np.zeros(energy.size, np.bool_), np.inf

    def _slope(self, x: Floats, excess: Floats) -> float:
        """What a flow leaves bounds the slope along any set, and a maximal flow leaves just the steepest."""
        if self.bounds != UNBOUNDED:
            excess = np.where(np.where(excess > 0, x >= self.bounds[1], x <= self.bounds[0]), 0.0, excess)
        return max(sum_by_sign(excess))

    def _descent(self, x: Floats, net: Network, costs: Floats) -> float:
        """The slope of raising the connected parts of `rising` that gain by it, or of lowering those of the rest."""
        (unused, across), pull = np.zeros((2, self.flow.size)), np.empty(x.size)
        separate_plateaus(net, 1.0 * self.rising, unused, unused, across)
        subtract_divergence(net, across, costs, -1.0, pull)
        parts, count = label_components(net, self.rising.astype(np.int32))
        member, pull = np.empty(count, np.intp), totals(parts, pull, count)
        member[parts] = np.arange(x.size)
        return self._slope(x[member], np.where((pull > 0) == self.rising[member], pull, 0.0))

    def _guess(self, x: Floats, net: Network, costs: Floats) -> float:
        """Cut by first-order steps on the flow. The steepest slope is between `descent` and the result."""
        unit, excess = min(typical(costs), 2.0**8 * typical(net.capacity)), np.empty(x.size)
        guesser = Guesser(net, narrowed(costs, -unit, limit=2.0**12), np.ones(1), self.flow, unit, 0)
        for steps in (LEAST_STEPS, int(min(0.6 * extent(net), MOST_STEPS)) // step_cost(net)):
            guesser.advance(steps)
            guesser.write_flow(self.flow, unit * FINE_GRAIN)
            subtract_divergence(net, self.flow, costs, -1.0, excess)
            self.rising = guesser.x > 0
            self.descent, slope = self._descent(x, net, costs), self._slope(x, excess)
            if slope <= CLOSE * self.descent:
                break
        return slope

    def _search(self, x: Floats, net: Network, costs: Floats, warm: bool) -> float:
        """No edge is left between plateaus, so one search, by all threads, cuts them all."""
        excess = np.empty(x.size)
        for _ in maximise_flow(net, costs, self.flow, excess, warm=warm):
            pass
        self.rising = source_side(net, costs, self.flow, excess)
        if (capped := x >= self.bounds[1]).any():
            self.rising[capped] = source_side(net, costs, self.flow, excess, largest=True)[capped]
        self.descent = self._slope(x, excess)
        return self.descent

    def find_cut(self, x: Floats, gradient: Floats, enough: float | None = None) -> float:
        """Find a set to raise, and return the steepest slope of raising or lowering one (propositions 1 and 2).

        Given the slope that is small `enough` to stop, a large graph is cut by a guess, and the result is a bound.
        The search runs only if that guess shows neither a steep descent nor that x is good enough.
        """
        (inner, across), costs = np.zeros((2, self.flow.size)), np.empty(x.size)
        separate_plateaus(self.net, x, self.flow, inner, across)
        subtract_divergence(self.net, across, gradient + self.costs, -1.0, costs)
        net, costs = with_capacity(self.net, inner), np.negative(costs, out=costs)
        if enough is None or net.size < SEARCH_FIRST or not inner.any():
            slope = self._search(x, net, costs, self.is_warm)
        elif not ((slope := self._guess(x, net, costs)) <= enough or self.descent > max(enough, slope / FAR)):
            slope = self._search(x, net, costs, True)
        self.flow += across
        self.is_warm, self.calls = True, self.calls + 1
        return slope

    def pieces(self, x: Floats) -> tuple[Indices, int]:
        """Labels for the connected parts into which `rising` cuts the plateaus, and their number."""
        labels = np.empty(x.size, np.int32)
        label_plateaus(self.net, x, x, labels)
        return self.cut.components(2 * labels + self.rising)

    def split(self, x: Floats, gradient: Floats) -> tuple[Indices, EdgeCut, Floats]:
        """The new pieces, their graph and their values."""
        if self.direction == "frank_wolfe":
            (parts, count), gains = self.cut.components(), -gradient - self.costs
            gains -= (totals(parts, gains, count) / np.bincount(parts))[parts]
            _, self.rising, calls = largest_ratio(Energy(np.zeros(x.size), (self.cut,)), gains, np.abs(gains))
            self.calls += calls
        labels, count = self.pieces(x)
        values = np.empty(count)
        values[labels] = x
        return labels, self.cut.contracted(labels, count), values
