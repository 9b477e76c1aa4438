"""Cut pursuit (Landrieu and Obozinski 2017, algorithm 1): split the plateaus, solve on their graph, merge."""

from collections.abc import Iterator

import numpy as np

from ...functions.cut import EdgeCut
from ...functions.energy import Energy
from ...kernels.cuts.components import totals
from ...kernels.cuts.network import no_flow
from ...kernels.runtime.tolerances import LONG_SUM, PROOF, SHORT_SUM
from ...kernels.runtime.types import Floats, Indices
from ...kernels.runtime.vectors import dot, sum_by_sign
from ...kernels.tv.certificate import certify_tv
from ...kernels.tv.plateau_labels import label_plateaus
from ..protocol import Iterate, ProxProblem, RegularizedProblem
from ..tv.exact import solve_tv
from ..warm_prox import WarmProx
from .fista import BACKTRACKS, Descent
from .reduced import solve_reduced
from .steepest_cuts import UNBOUNDED, Pursuit

REDUCTION = 16  # of the slope, in one reduced solve. More is wasted on pieces that the next cut changes


def lacks_undirected_cut(energy: Energy) -> str | None:
    cut = energy.as_cut()
    return "a sum of undirected cuts and Modular terms" if cut is None or cut.directed else None


def _merged(graph: EdgeCut, values: Floats, labels: Indices, bounds: tuple[float, float] = UNBOUNDED) -> Floats:
    """x, in which neighbours that are equal to rounding have become one plateau.

    One that touches a bound stays exactly on it, or the next cut would count on moving it further.
    """
    touching = [values == bound for bound in bounds]
    plateaus = label_plateaus(graph.network, values, values)
    for bound, touches in zip(bounds, touching, strict=True):
        if touches.any():
            values[np.isin(plateaus, plateaus[touches])] = bound
    return values.take(labels)


def _damped(problem: RegularizedProblem, start: Floats, end: Floats, labels: Indices, value: float) -> Floats:
    """The pieces' values, half as far from `start` for as long as a quadratic model has overshot."""
    for _ in range(BACKTRACKS):
        x = end.take(labels)
        loss, penalty = problem.loss.evaluate(x)[0], problem.energy.lovasz(x)
        is_no_worse = loss < np.inf and loss + penalty <= value + PROOF * (abs(loss) + abs(penalty))
        if is_no_worse and not problem.loss.outgrows_model(start.take(labels), x):
            return end
        end = (start + end) / 2
    return start


def pursue(problem: RegularizedProblem, pursuit: Pursuit) -> Iterator[Iterate]:
    loss, x = problem.loss, problem.start()
    if problem.energy.lovasz(x) == np.inf:  # a warm start that cuts an infinite edge
        descent = Descent(loss, WarmProx(problem.energy), problem.bounds, x)
        descent.step()
        x = descent.x
    value, gradient = loss.evaluate(x)
    value += problem.energy.lovasz(x)
    if x.min() < x.max():
        least = pursuit.find_cut(x, gradient, problem.tolerance(gradient))
    else:  # the best constant comes before any cut
        least = max(sum_by_sign(gradient + problem.energy.costs))
    while True:
        labels, graph, values = pursuit.split(x, gradient)
        tolerance, count = problem.tolerance(gradient), values.size
        wanted = max(least / REDUCTION, tolerance / 4 * (least > tolerance))
        costs = totals(labels, problem.energy.costs, count)
        reduced = loss.reduced_near(labels, values, gradient)
        moved, rounding = solve_reduced(reduced, costs, graph, problem.bounds, values, wanted)
        values = _damped(problem, values, moved, labels, value) if reduced.quadratic and not loss.quadratic else moved
        x = _merged(graph, values, labels, problem.bounds)
        value, gradient = loss.evaluate(x)
        # Rounding in the gradient cancels within a piece, so the reduced problem does not see all of it.
        rounding = problem.tolerance(gradient) + 4 * (rounding + loss.rounding * sum(sum_by_sign(gradient)))
        value += problem.energy.lovasz(x)
        slope = pursuit.find_cut(x, gradient, rounding)
        least, done = min(least, slope, 2 * pursuit.descent), slope <= rounding  # proposition 3
        yield Iterate(x, None, value, slope, done, pursuit.state, pursuit.calls, rounding=rounding)


def cut_pursuit(problem: RegularizedProblem, *, direction: str = "steepest") -> Iterator[Iterate]:
    return pursue(problem, Pursuit(problem.energy, direction, problem.bounds, problem.warm))


def prox_by_pursuit(problem: ProxProblem, *, direction: str = "steepest") -> Iterator[Iterate]:
    """The reduced problem is a weighted prox, which is solved exactly."""
    pursuit, supply, mass = Pursuit(problem.energy, direction, UNBOUNDED, problem.warm), problem.supply, problem.mass
    x = np.zeros(supply.size) if problem.warm.x is None else problem.warm.x.copy()
    gradient = mass * (x - problem.y)
    while True:
        labels, graph, values = pursuit.split(x, gradient)
        supplies, masses = totals(labels, supply, values.size), totals(labels, mass, values.size)
        for _ in solve_tv(graph, supplies, masses, no_flow(graph.network), values):
            pass
        x, before = _merged(graph, values, labels), x
        gradient = mass * (x - problem.y)
        slope = pursuit.find_cut(x, gradient)
        value, gap, _ = certify_tv(pursuit.net, pursuit.flow, supply, problem.y, mass, x)
        value += dot(problem.energy.costs, x)
        size = float(np.abs(supply).sum() + np.abs(gradient).sum())
        stalled = pursuit.calls > 1 and np.abs(x - before).max() <= LONG_SUM * np.abs(x).max()
        done = slope <= (PROOF if stalled else SHORT_SUM) * size
        rounding = PROOF * size * max(float(np.abs(x).max()), size / float(np.mean(mass)) / x.size)
        yield Iterate(x, None, value, gap, done, pursuit.state, pursuit.calls, rounding=rounding)
        if stalled:
            return
