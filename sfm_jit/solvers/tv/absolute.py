"""Exact TV with the absolute loss, by the same four stages as with the squared one.

The level set {x > t} depends only on which samples exceed t (Darbon and Sigelle 2006). So the stages run on the ranks
of the samples, which no unit or outlier upsets, and the flow that they leave is optimal for the samples too.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from ...functions.cut import StencilCut
from ...kernels.cuts.network import Grid, no_flow, subtract_divergence
from ...kernels.runtime.sorting import ranking
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import extremes
from ...kernels.tv.certificate import Certificate, certify_tv
from ...kernels.tv.hinges import LOWEST
from ...kernels.tv.ties import lower_ties
from ..cuts.primal_dual import gains_from_steps
from ..protocol import REFINEMENTS, Iterate, ProxProblem
from .settle import settle
from .shrinkage import Half, Shrinkage
from .stage_one import approximate_hinges

MEDIAN = 0.5  # the rank at which a missing sample starts


class Ranks(NamedTuple):
    """A monotone map from some values to [0, 1], in which each takes up room for all its copies."""

    ordered: Floats  # the values, the least first
    of_values: Floats  # the middle of each one's room; but 0 for the least, and 1 for the greatest

    @classmethod
    def of(cls, values: Floats) -> Self:
        order = ranking(values)[0][::-1]
        ordered = values.take(order)
        borders = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True])
        places = (borders[:-1] + borders[1:] - 1) // 2
        places[-1] = values.size - 1
        places[0] = 0
        of_values = np.empty(values.size)
        of_values[order] = np.repeat(places / (values.size - 1), np.diff(borders))
        return cls(ordered, of_values)

    def values_at(self, ranks: Floats) -> Floats:
        return self.ordered.take(np.rint(ranks * (self.ordered.size - 1)).astype(np.int64), mode="clip")


class _Part:
    """The solve for the levels within a half's bounds, where the loss is Σ mass |x - y| + costs · x."""

    def __init__(self, net: Grid, y: Floats, mass: Floats, half: Half) -> None:
        self.net, self.mass, self.costs, self.bounds = net, mass, half.energy.costs, half.bounds
        self.y = np.clip(y, *half.bounds)
        has_sample = np.broadcast_to(mass > 0, y.shape)
        self.ranks = Ranks.of(np.r_[half.bounds, self.y[has_sample]])
        self.bends = np.full(y.size, LOWEST)
        self.bends[has_sample] = self.ranks.of_values[len(half.bounds) :]
        self.ranked_x = np.where(has_sample, self.bends, MEDIAN)
        self.flow = no_flow(net)

    def stages(self, is_cold: bool) -> Iterator[None]:
        low, high = self.bounds
        if low == high:
            return
        net, flow, x, bends = self.net, self.flow, self.ranked_x, self.bends
        supply, heights = self.mass - self.costs, 2 * self.mass  # |x - y| is 2 max(x - y, 0) - x, and a constant
        if is_cold and gains_from_steps(net):
            approximate_hinges(net, supply, heights, bends, flow, x)
            yield
        yield from settle(net, supply, heights, flow, x, bends)
        lower_ties(net, flow, supply, heights, bends, x)

    def x(self) -> Floats:
        return self.ranks.values_at(self.ranked_x)

    def certified(self, x: Floats, refined: bool) -> Certificate:
        """The loss is convex, so its gap is at most that of any tangent at x. The value is only the variation."""
        low, high = self.bounds
        x = np.clip(x, low, high)
        least = np.where(x > low, np.where(x > self.y, self.mass, -self.mass) + self.costs, -np.inf)
        most = np.where(x < high, np.where(x < self.y, -self.mass, self.mass) + self.costs, np.inf)
        inflow = np.zeros(x.size)
        subtract_divergence(self.net, self.flow, inflow, 1.0, inflow)
        slopes = np.clip(inflow, least, most)
        farthest = np.where(x - low > high - x, low, high)  # that an optimum can be
        return certify_tv(self.net, self.flow, -slopes, farthest, np.zeros(1), x, refined)


def _within_samples(problem: ProxProblem, shrinkage: Shrinkage) -> Shrinkage:
    """Some answer takes only the values of y, or 0 under an ℓ1 term. The bounds close in on those."""
    samples = problem.y[np.broadcast_to(problem.mass > 0, problem.y.shape)]
    if shrinkage.l1.any() or not samples.size:
        samples = np.r_[samples, 0.0]
    low, high = np.clip(extremes(samples), *shrinkage.bounds).tolist()
    return shrinkage._replace(bounds=(low, high))


def absolute_tv(problem: ProxProblem, shrinkage: Shrinkage) -> Iterator[Iterate]:
    """min Σ mass |x - y| + TV(x), with the ℓ1 term and the bounds of `shrinkage`. Of tied answers, the lowest."""
    cut, y, mass = problem.energy.as_cut(), problem.y, problem.mass
    assert isinstance(cut, StencilCut)
    shrinkage = _within_samples(problem, shrinkage)
    halves = shrinkage.halves(problem) if shrinkage.l1.any() else [Half(problem.energy, shrinkage.bounds)]
    parts = [_Part(cut.grid, y, mass, half) for half in halves]
    calls = 0

    def iterate(done: bool, refinement: int) -> Iterate:
        answers = [part.x() for part in parts]
        x = shrinkage.combined(*answers) if len(answers) > 1 else answers[0]
        variations, gaps, roundings = zip(*(part.certified(x, refinement > 1) for part in parts), strict=True)
        value = float(np.sum(mass * np.abs(x - y))) + shrinkage.penalty(x) + sum(variations)
        is_proved = all(gap <= rounding for gap, rounding in zip(gaps, roundings, strict=True))
        is_last = done and (is_proved or refinement == REFINEMENTS)
        rounding = sum(roundings) if is_proved else 0.0
        return Iterate(x, None, value, sum(gaps), is_last, oracle_calls=calls, rounding=rounding)

    for refinement in range(REFINEMENTS + 1):
        for part in parts:
            for _ in part.stages(is_cold=refinement == 0):
                calls += 1
                if problem.watched:
                    yield iterate(False, refinement)
        calls += 1
        step = iterate(True, refinement)
        yield step
        if step.optimal:
            return
