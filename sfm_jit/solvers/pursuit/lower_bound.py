"""A lower bound on loss(A x) + f(x), from a point θ in the data's space.

By Fenchel's inequality the objective is at least -loss*(θ) + min ⟨Aᵀθ, x⟩ + f(x). That minimum is an integral over the
levels of x, each a submodular minimisation: with the costs +l1 above 0, and -l1 below. Towards an open side it is
finite only if no set gains. So θ, the loss's gradient at the answer, is moved towards an *anchor* until none does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...functions.energy import Energy, separate_parts, values_of_parts
from ...kernels.cuts.components import totals
from ...kernels.runtime.tolerances import NOISE, PROOF
from ...kernels.runtime.types import Floats, Indices, Mask
from ...losses.composite import Composite
from ...states import State
from ..fastest import minimiser_for
from ..protocol import SLOW, MinimizeProblem, RegularizedProblem, last
from ..tv.shrinkage import Shrinkage
from .choice import fastest_regularized
from .fused_lasso import sparse_fista

MOST_CUTS = 60  # in the search for the share of θ, which Newton's method ends in a few
MARGIN = 1e-7  # by which that share is taken too small, so that the search need not settle ties
CORRECTIONS = 4  # of the sums over the parts. One may upset another
LOOSE = 5e-4  # the gap, as a share of the value, above which a better θ or anchor is worth a solve
POLISH = 3  # further iterations, for that θ
INWARDS = 2.0**-12  # the share by which that solve shrinks the penalty. The bound loses about as much


class Dual(NamedTuple):
    """It stands for the function costs(S) + factor · terms(S)."""

    theta: Floats
    costs: Floats
    factor: float = 1.0

    def towards(self, other: "Dual", share: float) -> "Dual":
        return Dual(*(own + share * (theirs - own) for own, theirs in zip(self, other, strict=True)))  # type: ignore[operator,arg-type]


class Bound:
    def __init__(self, loss: Composite, energy: Energy, shrinkage: Shrinkage) -> None:
        self.loss, self.energy, self.shrinkage = loss, energy, shrinkage
        self.everything = np.ones(energy.size, np.bool_)
        low, high = shrinkage.bounds
        self.lengths = {1: max(high - max(low, 0), 0), -1: max(min(high, 0) - low, 0)}  # of the free levels, by sign

    def dual(self, theta: Floats, extra: Floats | float = 0.0, factor: float = 1.0) -> Dual:
        return Dual(theta, self.energy.costs + self.loss.operator._adjoint(theta) + extra, factor)

    def _function(self, dual: Dual, sign: int) -> Energy:
        terms = self.energy.terms if dual.factor == 1 else tuple(term.scaled(dual.factor) for term in self.energy.terms)
        return Energy(dual.costs + sign * self.shrinkage.l1, terms)

    def _paid(self, function: Energy, sign: int, mask: Mask) -> float:
        """What a level of this sign pays, where `mask` is the set above it."""
        return function.value(mask) - (function.value(self.everything) if sign < 0 else 0.0)

    def _slack(self, dual: Dual, sign: int, mask: Mask) -> float:
        return self._paid(self._function(dual, sign), sign, mask)

    def _least(self, dual: Dual, sign: int) -> tuple[float, Mask]:
        """A lower bound on that, and a set that has it."""
        function = self._function(dual, sign)
        problem = MinimizeProblem(function, extreme=False)
        chosen = minimiser_for(problem)
        step = last(chosen.solver(problem), chosen.max_iter or 10 * SLOW)
        return self._paid(function, sign, step.solution) - step.gap, step.solution

    def _rounding(self, dual: Dual) -> float:
        sizes = self.loss.operator._adjoint_sizes(np.abs(dual.theta)).sum()
        costs = np.abs(dual.costs) + np.abs(self.energy.costs) + self.shrinkage.l1
        return self.loss.rounding * float(sizes + costs.sum())

    def balanced(self, x: Floats, anchor: Dual | None, extra: Floats | float = 0.0, factor: float = 1.0) -> Dual:
        """The gradient at x, after a Newton step on the constants of the parts that gain and that no anchor helps."""
        from scipy.sparse import linalg

        z = self.loss.image(x)
        dual, curvature = self.dual(self.loss.rows.gradient(z), extra, factor), self.loss.rows.curvature(z)
        parts, count = separate_parts(self.energy)
        own = values_of_parts(self.energy.bare, parts, count)
        l1, is_held = totals(parts, self.shrinkage.l1, count), np.zeros(count, np.bool_)
        aims = np.zeros(count)
        for _ in range(CORRECTIONS):
            sums = totals(parts, dual.costs, count) + factor * own
            spare = np.zeros(count) if anchor is None else totals(parts, anchor.costs, count) + anchor.factor * own
            for sign in (1, -1):
                has_help = anchor is not None and sign * spare + l1 > PROOF * l1
                gains = (sign * sums + l1 < 0) & ~np.asarray(has_help) & (self.lengths[sign] == np.inf)
                aims[gains], is_held[gains] = -sign * l1[gains], True
            wanted = np.where(is_held, aims - sums, 0.0)
            if np.abs(wanted).sum() <= self._rounding(dual) / 4:
                break

            def bent(constants: Floats) -> Floats:
                return self.loss.bend(curvature, (constants * is_held)[parts])

            def product(constants: Floats) -> Floats:
                return totals(parts, self.loss.operator._adjoint(bent(constants)), count) * is_held

            # LSQR squares its numbers and compares them with fixed ones, so both sides are brought near 1.
            scale = np.abs(wanted).max()
            stiffness = np.abs(product(wanted / scale)).max() or 1.0
            hessian = linalg.LinearOperator((count, count), product, product, dtype=float) * (1 / stiffness)
            constants = linalg.lsqr(hessian, wanted / scale, atol=PROOF, btol=PROOF, iter_lim=SLOW)[0]
            dual = self.dual(dual.theta + bent(scale / stiffness * constants), extra, factor)
        return dual

    def _open_signs(self) -> Iterator[int]:
        return (sign for sign, length in self.lengths.items() if length == np.inf)

    def feasible(self, anchor: Dual, target: Dual) -> Dual | None:
        """The point nearest the target, on the way from the anchor, at which no set gains towards an open side."""
        share = 1.0
        for _ in range(MOST_CUTS):
            dual = anchor.towards(target, share)
            found = ((sign, *self._least(dual, sign)) for sign in self._open_signs())
            sign, _, mask = next((one for one in found if one[1] < -self._rounding(dual)), (0, 0.0, self.everything))
            if not sign:
                return dual
            spare, lack = self._slack(anchor, sign, mask), -self._slack(dual, sign, mask)
            if share == 0 or spare < -self._rounding(anchor) or not 0 < lack < np.inf:
                return None
            share *= max(spare, 0.0) / (max(spare, 0.0) + lack) * (1 - MARGIN)
        return None

    def value(self, dual: Dual | None) -> float:
        if dual is None:
            return -np.inf
        low, high = self.shrinkage.bounds
        total = -self.loss.rows.conjugate(dual.theta)
        for sign, length in self.lengths.items():
            if 0 < length < np.inf:
                total += length * min(self._least(dual, sign)[0], 0.0)
        if low > 0:  # the levels between 0 and the bounds leave no choice
            total += low * self._slack(dual, 1, self.everything)
        if high < 0:
            total -= high * self._slack(dual, -1, ~self.everything)
        return total

    def inner_anchor(self, x: Floats, bounds: tuple[float, float]) -> Dual:
        """From the answer under a penalty that is shrunk towards the middle of its base polytope."""
        order: Indices = np.arange(self.energy.size, dtype=np.int32)
        bare = self.energy.bare
        finite = bare.capped(float(np.abs(self.loss.evaluate(x)[1]).sum() + np.abs(self.energy.costs).sum()) or 1.0)
        middle = (finite.vertex(order) + finite.vertex(order[::-1].copy())) / 2
        shrunk = Energy(self.energy.costs + INWARDS * middle, tuple(term.scaled(1 - INWARDS) for term in bare.terms))
        problem = RegularizedProblem(shrunk, self.loss, bounds, NOISE, State(x=x))
        return self.balanced(last(sparse_fista((1 - INWARDS) * self.shrinkage.l1, problem), SLOW).solution, None)


def lower_bound(
    loss: Composite, energy: Energy, shrinkage: Shrinkage, x: Floats, value: float, divergence: Floats | None
) -> float:
    """With the `divergence` of an isotropic flow, the energy's cut is one whose TV is at most the penalty."""
    if not x.size:
        return value
    bound = Bound(loss, energy, shrinkage)
    origin = bound.dual(np.zeros(loss.operator._size[0]))
    target = bound.balanced(x, origin) if divergence is None else bound.balanced(x, origin, divergence, 0.0)
    best = bound.value(bound.feasible(origin, target))
    has_room = (cut := energy.as_cut()) is not None and not cut.directed and not energy.costs.any()
    if best == -np.inf and has_room:
        best = bound.value(origin)
    if value - best > LOOSE * abs(value) and has_room and divergence is None:  # one small set can spoil all of θ
        problem = RegularizedProblem(energy, loss, shrinkage.bounds, NOISE, State(x=x))
        iterates = (
            sparse_fista(shrinkage.l1, problem) if shrinkage.l1.any() else fastest_regularized(problem).solver(problem)
        )
        best = max(best, bound.value(bound.feasible(origin, bound.balanced(last(iterates, POLISH).solution, origin))))
    if value - best > LOOSE * abs(value) and not has_room and divergence is None:
        best = max(best, bound.value(bound.feasible(bound.inner_anchor(x, shrinkage.bounds), target)))
    return min(best, value)
