"""Cut pursuit (Landrieu and Obozinski 2017, algorithm 1): split the plateaus, solve on their graph, merge."""

from collections.abc import Iterator

import numpy as np

from ... import checks
from ...functions.cut import EdgeCut
from ...functions.energy import Energy
from ...kernels.cuts.components import separate_plateaus, totals
from ...kernels.cuts.network import no_flow, subtract_divergence, with_capacity
from ...kernels.runtime.tolerances import LONG_SUM, PROOF, SHORT_SUM
from ...kernels.runtime.types import Floats, Indices, Mask
from ...kernels.runtime.vectors import dot, sum_by_sign
from ...kernels.tv.certificate import certify_tv
from ...kernels.tv.plateau_labels import label_plateaus
from ..cuts.min_cut import maximise_flow, source_side, starting_flow
from ..largest_ratio import largest_ratio
from ..protocol import Iterate, ProxProblem, RegularizedProblem, State
from ..tv.exact import solve_tv
from ..warm_prox import WarmProx
from .fista import Descent
from .reduced import solve_reduced

UNBOUNDED = -np.inf, np.inf


def lacks_undirected_cut(energy: Energy) -> str | None:
    cut = energy.as_cut()
    return "a sum of undirected cuts and Modular terms" if cut is None or cut.directed else None


class Pursuit:
    """The cuts of one solve. `flow` is saturated down each jump of x, and maximal within its plateaus."""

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

    def steepest_cut(self, x: Floats, gradient: Floats) -> tuple[Mask, float]:
        """The set to raise, and the steepest slope of raising or lowering a set (propositions 1 and 2).

        No edge is left between plateaus, so one search, by all threads, cuts them all.
        """
        inner, across = np.zeros((2, self.flow.size))
        separate_plateaus(self.net, x, self.flow, inner, across)
        net, costs, excess = with_capacity(self.net, inner), np.empty(x.size), np.empty(x.size)
        subtract_divergence(self.net, across, gradient + self.costs, -1.0, costs)
        np.negative(costs, out=costs)
        for _ in maximise_flow(net, costs, self.flow, excess, warm=self.is_warm):
            pass
        rising = source_side(net, costs, self.flow, excess)
        if self.bounds != UNBOUNDED:
            if (capped := x >= self.bounds[1]).any():
                rising[capped] = source_side(net, costs, self.flow, excess, largest=True)[capped]
            excess[(capped & (excess > 0)) | ((x <= self.bounds[0]) & (excess < 0))] = 0
        self.flow += across
        self.is_warm, self.calls = True, self.calls + 1
        return rising, max(sum_by_sign(excess))

    def split(self, x: Floats, gradient: Floats, rising: Mask) -> tuple[Indices, EdgeCut, Floats]:
        """The new pieces, their graph and their values."""
        if self.direction == "frank_wolfe":
            (parts, count), gains = self.cut.components(), -gradient - self.costs
            gains -= (totals(parts, gains, count) / np.bincount(parts))[parts]
            _, rising, calls = largest_ratio(Energy(np.zeros(x.size), (self.cut,)), gains, np.abs(gains))
            self.calls += calls
        labels = np.empty(x.size, np.int32)
        label_plateaus(self.net, x, x, labels)
        labels, count = self.cut.components(2 * labels + rising)
        values = np.empty(count)
        values[labels] = x
        return labels, self.cut.contracted(labels, count), values


def _merged(graph: EdgeCut, values: Floats, labels: Indices) -> Floats:
    """x, in which neighbours that are equal to rounding have become one plateau."""
    label_plateaus(graph.network, values, values, np.empty(values.size, np.int32))
    return values.take(labels)


def cut_pursuit(problem: RegularizedProblem, *, direction: str = "steepest") -> Iterator[Iterate]:
    pursuit, loss, x = Pursuit(problem.energy, direction, problem.bounds, problem.warm), problem.loss, problem.start()
    if problem.energy.lovasz(x) == np.inf:  # a warm start that cuts an infinite edge
        descent = Descent(loss, WarmProx(problem.energy, {}), problem.bounds, x)
        descent.step()
        x = descent.x
    gradient = loss.evaluate(x)[1]
    (rising, slope), least = pursuit.steepest_cut(x, gradient), np.inf
    while True:
        labels, graph, values = pursuit.split(x, gradient, rising)
        least, count = min(least, slope), values.size
        wanted = max(least / 30, problem.tolerance(gradient) / 4 * (least > problem.tolerance(gradient)))
        costs = totals(labels, problem.energy.costs, count)
        values, rounding = solve_reduced(loss.reduced(labels, count), costs, graph, problem.bounds, values, wanted)
        x = _merged(graph, values, labels)
        value, gradient = loss.evaluate(x)
        rising, slope = pursuit.steepest_cut(x, gradient)
        value, rounding = value + problem.energy.lovasz(x), problem.tolerance(gradient) + 4 * rounding
        done = slope <= rounding  # proposition 3
        yield Iterate(x, None, value, slope, done, pursuit.state, pursuit.calls, rounding=rounding)


def prox_by_pursuit(problem: ProxProblem, *, direction: str = "steepest") -> Iterator[Iterate]:
    """The reduced problem is a weighted prox, which is solved exactly."""
    pursuit, supply, mass = Pursuit(problem.energy, direction, UNBOUNDED, problem.warm), problem.supply, problem.mass
    x, rising = problem.warm.get("x", np.zeros(supply.size)).copy(), np.zeros(supply.size, np.bool_)
    gradient = mass * (x - problem.y)
    while True:
        labels, graph, values = pursuit.split(x, gradient, rising)
        supplies, masses = totals(labels, supply, values.size), totals(labels, mass, values.size)
        for _ in solve_tv(graph, supplies, masses, no_flow(graph.network), values):
            pass
        x, before = _merged(graph, values, labels), x
        gradient = mass * (x - problem.y)
        rising, slope = pursuit.steepest_cut(x, gradient)
        value, gap, _ = certify_tv(pursuit.net, pursuit.flow, supply, problem.y, mass, x)
        value += dot(problem.energy.costs, x)
        size = float(np.abs(supply).sum() + np.abs(gradient).sum())
        stalled = pursuit.calls > 1 and np.abs(x - before).max() <= LONG_SUM * np.abs(x).max()
        done = slope <= (PROOF if stalled else SHORT_SUM) * size
        rounding = PROOF * size * max(float(np.abs(x).max()), size / float(np.mean(mass)) / x.size)
        yield Iterate(x, None, value, gap, done, pursuit.state, pursuit.calls, rounding=rounding)
        if stalled:
            return
