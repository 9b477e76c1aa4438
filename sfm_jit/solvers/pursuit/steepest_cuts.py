"""The cuts that split the plateaus in cut pursuit (Landrieu and Obozinski 2017, sections 2.1 and 2.2)."""

from typing import NamedTuple

import numpy as np

from ... import checks
from ...functions.cut import EdgeCut
from ...functions.energy import Energy
from ...kernels.cuts.components import label_components, separate_plateaus, totals
from ...kernels.cuts.network import Network, no_flow, subtract_divergence, with_capacity
from ...kernels.runtime import tuning
from ...kernels.runtime.types import Floats, Indices, Mask, Singles
from ...kernels.runtime.vectors import largest_size, sum_by_sign
from ...kernels.tv.plateau_labels import label_plateaus
from ...states import NetworkFlow, State
from ..cuts.engines import source_side
from ..cuts.min_cut import maximise_flow
from ..cuts.primal_dual import PrimalDual, extent, step_cost
from ..cuts.warm_flows import starting_flow
from ..largest_ratio import largest_ratio

UNBOUNDED = -np.inf, np.inf


class Split(NamedTuple):
    """A partition on which x is constant."""

    labels: Indices
    graph: EdgeCut
    values: Floats


def _grades(speeds: Singles) -> Indices:
    """Classes of nodes that move alike, whatever the speeds' unit.

    The class is odd for a node that rises, and grows by two with each doubling of its speed, from a least one on.
    """
    least_speed = tuning.PURSUIT_GRADED_SPEED * np.abs(speeds).mean()
    octaves = np.frexp(speeds / (least_speed or np.float32(1)))[1]
    rises = speeds > 0
    return 2 * np.maximum(octaves, 0) + rises


def _longest_run(net: Network) -> int:
    """Of steps between two looks at the slope: about as many as the edges that a flow must cross."""
    steps = int(min(tuning.PURSUIT_RUN_PER_EXTENT * extent(net), tuning.PURSUIT_MOST_RUN))
    return max(tuning.PURSUIT_LEAST_RUN, steps // step_cost(net))


class Pursuit:
    """The cuts of one solve. Each leaves the `pieces` that it makes, and the slope of a `descent` that they allow.

    `flow` is saturated down each jump of x, and after an exact cut maximal within its plateaus.
    """

    def __init__(self, energy: Energy, direction: str, bounds: tuple[float, float], warm: State) -> None:
        cut = energy.as_cut()
        assert cut is not None
        self.cut = cut
        self.net = cut.network
        self.costs = energy.costs
        self.bounds = bounds
        self.calls = 0
        self.direction = checks.choice(direction, ("steepest", "frank_wolfe"), "direction")
        if direction == "frank_wolfe" and bounds != UNBOUNDED:
            raise ValueError("direction='frank_wolfe' takes no bounds; use direction='steepest'")
        start = starting_flow(self.net, warm)
        self.is_warm = start is not None
        self.flow = no_flow(self.net) if start is None else start
        self.state = State(flow=NetworkFlow(self.net, self.flow))
        self.pieces: Split | None = None
        self.descent = np.inf
        self.run = tuning.PURSUIT_LEAST_RUN  # steps between two looks at the slope

    def _slope(self, x: Floats, excess: Floats) -> float:
        """What a flow leaves bounds the slope along any set, and a maximal flow leaves just the steepest."""
        if self.bounds != UNBOUNDED:
            low, high = self.bounds
            is_blocked = np.where(excess > 0, x >= high, x <= low)
            excess = np.where(is_blocked, 0.0, excess)
        return max(sum_by_sign(excess))

    def _divided(self, x: Floats, labels: Indices, count: int) -> Split:
        values = np.empty(count)
        values[labels] = x
        return Split(labels, self.cut.contracted(labels, count), values)

    def _descent(self, pieces: Split, rising: Mask, costs: Floats) -> float:
        """The slope of raising the connected parts of `rising` that gain by it, or of lowering those of the rest."""
        labels, graph, values = pieces
        tails, heads = graph.tails, graph.heads
        rises = np.empty(values.size, np.bool_)
        rises[labels] = rising
        level = values[tails] == values[heads]
        cut = np.where(level & (rises[tails] != rises[heads]), np.where(rises[tails], 1, -1) * graph.forward, 0.0)
        pull = totals(heads, cut, values.size) - totals(tails, cut, values.size) - totals(labels, costs, values.size)
        plateaus = np.unique(values, return_inverse=True)[1].astype(np.int32)
        parts, count = graph.components(2 * plateaus + rises)  # one class for each side of each plateau
        pull = totals(parts, pull, count)
        member = np.empty(count, np.intp)  # any one piece of each part
        member[parts] = np.arange(values.size)
        return self._slope(values[member], np.where((pull > 0) == rises[member], pull, 0.0))

    def _approximate(self, x: Floats, net: Network, costs: Floats, enough: float) -> float | None:
        """Cut by primal-dual steps. The steepest slope is between `descent` and the result; None if they fail.

        Their primal tends to the direction of steepest descent, whose other level sets split the plateaus too.
        """
        iteration = PrimalDual.for_cut(net, costs, self.flow)
        excess = np.empty(x.size)
        longest = _longest_run(net)
        while iteration.steps < tuning.PURSUIT_PATIENCE * longest:
            iteration.advance(max(self.run, iteration.steps // 2))
            iteration.write_flow(self.flow)
            subtract_divergence(net, self.flow, costs, -1.0, excess)
            slope = self._slope(x, excess)
            if slope <= enough:
                return slope
            self.pieces = self._divided(x, *label_components(net, _grades(iteration.scaled_x)))
            self.descent = self._descent(self.pieces, iteration.source_side(), costs)
            if slope > tuning.PURSUIT_LOOSE_RATIO * self.descent:
                self.run = min(2 * self.run, longest)
            if self.descent > max(enough / 2, slope / tuning.PURSUIT_USELESS_RATIO):
                return slope
        return None

    def _search(self, x: Floats, net: Network, costs: Floats, warm: bool) -> float:
        """No edge is left between plateaus, so one search, by all threads, cuts them all."""
        excess = np.empty(x.size)
        for _ in maximise_flow(net, costs, self.flow, excess, warm=warm):
            pass
        rising = source_side(net, costs, self.flow, excess)
        capped = x >= self.bounds[1]
        if capped.any():
            rising[capped] = source_side(net, costs, self.flow, excess, largest=True)[capped]
        self.pieces = self._divided(x, *label_components(net, rising.astype(np.int32)))
        self.descent = self._slope(x, excess)
        return self.descent

    def find_cut(self, x: Floats, gradient: Floats, enough: float | None = None) -> float:
        """Find a set to raise, and return the steepest slope of raising or lowering one (propositions 1 and 2).

        Given the slope that is small `enough` to stop, a large graph is cut approximately, and the result is a bound.
        The search runs only if that cut shows neither a steep descent nor that x is good enough.
        """
        inner, across = np.zeros((2, self.flow.size))  # the capacities within plateaus, and the flow between them
        costs = np.empty(x.size)
        separate_plateaus(self.net, x, self.flow, inner, across)
        subtract_divergence(self.net, across, gradient + self.costs, -1.0, costs)
        np.negative(costs, out=costs)
        net = with_capacity(self.net, inner)
        self.pieces = None
        if largest_size(self.flow) > sum(sum_by_sign(costs)):
            self.flow[:] = 0.0  # only a circulation is so large, which a larger gradient has left on heavy edges
        if enough is None or net.size < tuning.PURSUIT_STEPS_SIZE or not inner.any():
            slope = self._search(x, net, costs, self.is_warm)
        else:
            bound = self._approximate(x, net, costs, enough)
            slope = self._search(x, net, costs, warm=True) if bound is None else bound
        self.flow += across
        self.is_warm = True
        self.calls += 1
        return slope

    def plateaus(self, x: Floats) -> Indices:
        return label_plateaus(self.net, x, x)

    def split(self, x: Floats, gradient: Floats) -> Split:
        """The pieces of the last cut, or else the plateaus. Frank-Wolfe's direction makes a cut of its own."""
        if self.direction == "frank_wolfe":
            parts, count = self.cut.components()
            gains = -gradient - self.costs
            gains -= (totals(parts, gains, count) / np.bincount(parts))[parts]
            _, rising, calls = largest_ratio(Energy(np.zeros(x.size), (self.cut,)), gains, np.abs(gains))
            self.calls += calls
            return self._divided(x, *self.cut.components(2 * self.plateaus(x) + rising))
        if self.pieces is not None:
            return self.pieces
        labels = self.plateaus(x)
        return self._divided(x, labels, int(labels.max()) + 1)
