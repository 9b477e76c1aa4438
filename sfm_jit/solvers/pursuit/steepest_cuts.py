"""The cuts that split the plateaus in cut pursuit (Landrieu and Obozinski 2017, sections 2.1 and 2.2)."""

from typing import NamedTuple

import numpy as np

from ... import checks
from ...functions.cut import EdgeCut
from ...functions.energy import Energy
from ...kernels.cuts.components import label_components, separate_plateaus, totals
from ...kernels.cuts.network import Network, no_flow, subtract_divergence, with_capacity
from ...kernels.runtime.types import Floats, Indices, Mask, Singles
from ...kernels.runtime.vectors import largest_size, sum_by_sign
from ...kernels.tv.plateau_labels import label_plateaus
from ...states import NetworkFlow, State
from ..cuts.engines import source_side
from ..cuts.min_cut import maximise_flow
from ..cuts.primal_dual import FINE_GRAIN, cut_iteration, extent, step_cost
from ..cuts.warm_flows import starting_flow
from ..largest_ratio import largest_ratio

UNBOUNDED = -np.inf, np.inf
GUESSED = 1024  # nodes, from which a cut is guessed
LEAST_STEPS, MOST_STEPS = 96, 600  # of a guess; in between, about as many as the edges that a flow must cross
CLOSE, FAR = 1.1, 30.0  # ratios of the bounds on the steepest slope, from which guesses get longer, and fail
PATIENCE = 6  # longest guesses in a row, before a search
DAMPING = 4.0  # the least primal step, times the extent. It damps the waves that cross the whole graph


class Split(NamedTuple):
    """A partition on which x is constant."""

    labels: Indices
    graph: EdgeCut
    values: Floats


def _grades(speeds: Singles) -> Indices:
    """Odd for the nodes that rise; and two more for each doubling of the speed, from the mean on."""
    octaves = np.frexp(speeds / (np.abs(speeds).mean() or np.float32(1)))[1]
    return 2 * np.maximum(octaves, 0) + (speeds > 0)


class Pursuit:
    """The cuts of one solve. Each leaves the `pieces` that it makes, and the slope of a `descent` that they allow.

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
        self.state = State(flow=NetworkFlow(self.net, self.flow))
        self.pieces: Split | None = None
        self.descent, self.steps = np.inf, LEAST_STEPS

    def _slope(self, x: Floats, excess: Floats) -> float:
        """What a flow leaves bounds the slope along any set, and a maximal flow leaves just the steepest."""
        if self.bounds != UNBOUNDED:
            excess = np.where(np.where(excess > 0, x >= self.bounds[1], x <= self.bounds[0]), 0.0, excess)
        return max(sum_by_sign(excess))

    def _divided(self, x: Floats, labels: Indices, count: int) -> Split:
        values = np.empty(count)
        values[labels] = x
        return Split(labels, self.cut.contracted(labels, count), values)

    def _descent(self, pieces: Split, rising: Mask, costs: Floats) -> float:
        """The slope of raising the connected parts of `rising` that gain by it, or of lowering those of the rest."""
        labels, graph, values = pieces
        rises, tails, heads = np.empty(values.size, np.bool_), graph.tails, graph.heads
        rises[labels] = rising
        level = values[tails] == values[heads]
        cut = np.where(level & (rises[tails] != rises[heads]), np.where(rises[tails], 1, -1) * graph.forward, 0.0)
        pull = totals(heads, cut, values.size) - totals(tails, cut, values.size) - totals(labels, costs, values.size)
        parts, count = graph.components(2 * np.unique(values, return_inverse=True)[1].astype(np.int32) + rises)
        member, pull = np.empty(count, np.intp), totals(parts, pull, count)
        member[parts] = np.arange(values.size)
        return self._slope(values[member], np.where((pull > 0) == rises[member], pull, 0.0))

    def _guess(self, x: Floats, net: Network, costs: Floats, enough: float) -> float | None:
        """Cut by first-order steps on the flow. The steepest slope is between `descent` and the result.

        Their primal tends to the direction of steepest descent, whose other level sets split the plateaus too.
        """
        iteration, excess = cut_iteration(net, costs, self.flow, 0), np.empty(x.size)
        iteration.least_tau = DAMPING / extent(net)
        most = max(LEAST_STEPS, int(min(0.6 * extent(net), MOST_STEPS)) // step_cost(net))
        while iteration.steps < PATIENCE * most:
            iteration.advance(max(self.steps, iteration.steps // 2))
            iteration.write_flow(self.flow, iteration.unit * FINE_GRAIN)
            subtract_divergence(net, self.flow, costs, -1.0, excess)
            if (slope := self._slope(x, excess)) <= enough:
                return slope
            self.pieces = self._divided(x, *label_components(net, _grades(iteration.x)))
            self.descent = self._descent(self.pieces, iteration.x > 0, costs)
            if slope > CLOSE * self.descent:
                self.steps = min(2 * self.steps, most)
            if self.descent > max(enough / 2, slope / FAR):
                return slope
        return None

    def _search(self, x: Floats, net: Network, costs: Floats, warm: bool) -> float:
        """No edge is left between plateaus, so one search, by all threads, cuts them all."""
        excess = np.empty(x.size)
        for _ in maximise_flow(net, costs, self.flow, excess, warm=warm):
            pass
        rising = source_side(net, costs, self.flow, excess)
        if (capped := x >= self.bounds[1]).any():
            rising[capped] = source_side(net, costs, self.flow, excess, largest=True)[capped]
        self.pieces = self._divided(x, *label_components(net, rising.astype(np.int32)))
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
        net, costs, self.pieces = with_capacity(self.net, inner), np.negative(costs, out=costs), None
        if largest_size(self.flow) > sum(sum_by_sign(costs)):
            self.flow[:] = 0.0  # only a circulation is so large, which a larger gradient has left on heavy edges
        if enough is None or net.size < GUESSED or not inner.any():
            slope = self._search(x, net, costs, self.is_warm)
        elif (bound := self._guess(x, net, costs, enough)) is None:
            slope = self._search(x, net, costs, True)
        else:
            slope = bound
        self.flow += across
        self.is_warm, self.calls = True, self.calls + 1
        return slope

    def plateaus(self, x: Floats) -> Indices:
        labels = label_plateaus(self.net, x, x)
        return labels

    def split(self, x: Floats, gradient: Floats) -> Split:
        """The pieces of the last cut, or else the plateaus. Frank-Wolfe's direction makes a cut of its own."""
        if self.direction == "frank_wolfe":
            (parts, count), gains = self.cut.components(), -gradient - self.costs
            gains -= (totals(parts, gains, count) / np.bincount(parts))[parts]
            _, rising, calls = largest_ratio(Energy(np.zeros(x.size), (self.cut,)), gains, np.abs(gains))
            self.calls += calls
            return self._divided(x, *self.cut.components(2 * self.plateaus(x) + rising))
        return self.pieces or self._divided(x, labels := self.plateaus(x), int(labels.max()) + 1)
