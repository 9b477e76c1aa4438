"""From a dual point to a certified iterate, for all the methods that only move a base.

Such a method keeps a base s of the terms, and shows the certifier its `residual`, supply - s = mass * x.
"""

import abc
from typing import Any

import numpy as np

from ...kernels.runtime.sorting import least_prefix, pool_adjacent_violators, ranking
from ...kernels.runtime.tolerances import LONG_SUM, NOISE, SETTLED_X, SHORT_SUM, TINY
from ...kernels.runtime.types import Floats, Indices, Mask
from ...kernels.runtime.vectors import dot, sum_sides
from ...states import State
from ..protocol import Iterate, MinimizeProblem, Problem, ProxProblem

MAX_SORTED = 8192  # above this size, sorting all of x would cost more than the iteration that it certifies
BAND = 2048


class Certifier(abc.ABC):
    """If `greedy`, each verdict leaves x's decreasing `order`, the `places` in it, and the terms' `vertex` along it."""

    def __init__(self, problem: Problem, greedy: bool) -> None:
        self.terms, self.supply, self.mass = problem.energy.bare, problem.supply, problem.mass
        self.greedy = greedy or self.terms.size <= MAX_SORTED
        self.count = 0
        # Gains may cancel in a base and leave their rounding behind. One vertex tells their size.
        is_ranked = self.greedy or not self.supply.any()
        if is_ranked:
            self.rank(self.supply / self.mass if problem.warm.x is None else problem.warm.x)
        noise = sum(term.noise() for term in self.terms.terms)
        self.scale = float(np.abs(self.supply).sum()) + noise + (self._cancelling() if is_ranked else 0.0)

    def _cancelling(self) -> float:
        *others, _ = self.terms.terms or (None,)
        rank, size = self.places, float(np.abs(self.vertex).sum())
        for term in others[:2]:
            gains = np.zeros(rank.size)
            term.add_vertex(self.order, rank, gains)
            size += float(np.abs(gains).sum())
        return size

    def rank(self, x: Floats) -> None:
        self.order, self.places = ranking(x)
        self.vertex = self.terms.vertex(self.order, self.places)

    def verify(self, x: Floats, contradiction: float = 0.0) -> None:
        """Have black boxes look for a violation along x. A `contradiction` is a negative gap."""
        for term in self.terms.opaque():
            term.verify(ranking(x)[1])
        if contradiction:
            raise ValueError(
                f"F is not submodular, or an oracle of it is wrong: the solve reached a duality gap of "
                f"{contradiction:.3g}, which cannot be negative. check_submodular(F) searches for the violation"
            )

    def __call__(
        self, residual: Floats, state: State, *, hint: Mask | None = None, final: bool = False, **counts: Any
    ) -> Iterate:
        """`hint` is a set that may beat the level sets. If `final`, the method can get no further."""
        self.count += 1
        step = self._certify(residual, hint, final)
        if step.optimal:
            self.verify(residual / self.mass)
        step.state = State(step.state.x, flow=state.flow, bases=state.bases, corral=state.corral)
        vars(step).update(counts)
        return step

    @abc.abstractmethod
    def _certify(self, residual: Floats, hint: Mask | None, final: bool) -> Iterate: ...


class MinimizeCertifier(Certifier):
    """Takes the best level set of x. That rounds at least as well as Theorem 5 of Chakrabarty et al. (2014)."""

    def __init__(self, problem: MinimizeProblem, greedy: bool) -> None:
        super().__init__(problem, greedy)
        self.problem, self.closed_since = problem, np.inf
        self.best: tuple[float, Mask] = 0.0, np.zeros(self.terms.size, np.bool_)

    def _band(self, x: Floats, gap: float, rounding: float) -> tuple[Indices, Floats, float]:
        """The nodes nearest to zero by decreasing x, gains that are right for them, and the level above them.

        A level set can only beat {x > 0} if its level is within that set's `gap` of zero, and can only
        close the gap if it is within `rounding`. In between, about BAND nodes are tried.
        """
        sample = np.abs(x[:: x.size // 1021 + 1])
        place = min(sample.size * BAND // x.size, sample.size - 1)
        above = max(min(gap, np.partition(sample, place)[place]), 64 * rounding)
        band = np.flatnonzero((x <= above) & (x >= -above)).astype(np.int32)
        band, vertex = band[ranking(x[band])[0]], np.zeros(x.size)
        if band.size:
            rank = np.multiply(x <= above, band.size + 1, dtype=np.int32)
            rank[band] = np.arange(1, band.size + 1)
            for term in self.terms.terms:
                term.add_vertex(band, rank, vertex)
        return band, vertex, above

    def _certify(self, residual: Floats, hint: Mask | None, final: bool) -> Iterate:
        x, supply = residual, self.supply
        positive, supplied, size, product = sum_sides(x, supply)
        rounding = LONG_SUM * (self.scale + size)
        if self.greedy:
            self.rank(x)
            band, gains = self.order, self.vertex
            smooth = dot(self.vertex, x) - product
        else:
            upper = x > 0
            value = sum(term.value(upper) for term in self.terms.terms) - supplied
            band, gains, top = self._band(x, value + positive, rounding)
            smooth = sum(term.lovasz(x) for term in self.terms.terms) - product
        values = np.empty(band.size + 1)
        count = least_prefix(gains, supply, band, values)
        if not self.greedy:
            values += value - values[np.count_nonzero(x[band] > 0)]
        gap, optimal = values.item(count) + positive, False
        if gap < -NOISE / LONG_SUM * rounding or smooth < -NOISE / LONG_SUM * rounding * size:
            # `rounding` knows only the first vertex. This one may have the gains of heavy arcs, and their rounding.
            gains_rounding = LONG_SUM * float(np.abs(gains).sum())
            if gap < -gains_rounding or smooth < -gains_rounding * size:
                self.verify(x, min(gap, smooth))
        if gap <= rounding * (1 + 63 * final):
            # A node further from zero than the gap is on the same side of every minimiser.
            margin, self.closed_since = max(gap, 0.0) + rounding / 16, min(self.closed_since, self.count)
            sure = np.count_nonzero(x[band] >= -margin if self.problem.largest else x[band] > margin)
            if proved := values[sure] <= values[count] + rounding:
                count = int(sure)
            optimal = bool(proved) or final or not self.problem.extreme or self.count > 2 * self.closed_since + 50
        if hint is not None and (hinted := self.problem.energy.value(hint)) < self.best[0]:
            self.best = hinted, hint.copy()
        if optimal or not self.best[0] <= values.item(count):
            mask = self.places < count if self.greedy else x > top
            if not self.greedy:
                mask[band[:count]] = True
            value = self.problem.energy.value(mask)  # `values` keep the rounding of every heavy edge on the way
            if optimal or value < self.best[0]:
                self.best = value, mask
        (value, mask), smooth = self.best, max(smooth, 0.0)
        gap = max(value + positive, 0.0)
        return Iterate(mask, -x, value, gap, optimal, State(x), other_gap=smooth, rounding=128 * rounding)


class ProxCertifier(Certifier):
    """Sharpens x by isotonic regression along its own order (Bach 2013, section 9.2)."""

    def __init__(self, problem: ProxProblem, greedy: bool) -> None:
        super().__init__(problem, greedy)
        self.problem, self.due = problem, 1

    def _sharpened(self, x: Floats) -> Floats:
        self.rank(x)
        sums, sizes = (self.supply - self.vertex)[self.order], np.broadcast_to(self.mass, x.shape)[self.order]
        ends, fit = np.empty(x.size, np.int32), np.empty(x.size)
        count = pool_adjacent_violators(sums, sizes, ends, SHORT_SUM * self.scale / max(sizes.sum(), TINY))
        fit[self.order] = np.repeat(sums[:count] / sizes[:count], np.diff(ends[:count], prepend=0))
        return fit

    def _certify(self, residual: Floats, hint: Mask | None, final: bool) -> Iterate:
        rough, base = residual / self.mass, self.supply - residual
        if sharp := self.greedy or final or self.count >= self.due:
            self.due = self.count + max(4, self.count // 8)
        x = self._sharpened(rough) if sharp else rough
        extension = dot(self.vertex, x) if sharp else self.terms.lovasz(x)
        moved, slack = x - rough, extension - dot(base, x)
        gap = max(slack, 0.0) + dot(self.mass * moved, moved) / 2
        size = self.scale + float(np.abs(residual).sum())
        height = max(float(np.abs(x).max(initial=0)), size / max(float(np.mean(self.mass)) * x.size, TINY))
        if slack < -NOISE * size * height:
            self.verify(rough, slack)
        # A gap at rounding level only puts x within the root of that. So x must also have stopped moving.
        settled = final or np.abs(moved).max(initial=0) <= SETTLED_X * height
        rounding = LONG_SUM * (1 + 63 * final) * size * height
        optimal = bool(sharp and settled and gap <= rounding)
        value = self.problem.misfit(x) + dot(self.problem.energy.costs, x) + extension
        upper = x > 0
        cut = float(self.vertex[upper].sum()) if sharp else self.terms.value(upper)
        discrete = cut - float(self.supply[upper].sum()) + float(np.maximum(residual, 0).sum())
        return Iterate(x, None, value, gap, optimal, other_gap=max(discrete, 0.0), rounding=rounding)


def certifier_for(problem: Problem, *, greedy: bool = False) -> Certifier:
    return (
        MinimizeCertifier(problem, greedy) if isinstance(problem, MinimizeProblem) else ProxCertifier(problem, greedy)
    )
