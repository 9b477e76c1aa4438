"""What a solver is given and what it yields."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..functions.cut import Cut
from ..functions.energy import Energy
from ..kernels.runtime.sorting import ranking
from ..kernels.runtime.threads import in_slices
from ..kernels.runtime.tolerances import ROUNDING
from ..kernels.runtime.types import Floats, Indices, Longs, Mask
from ..kernels.runtime.vectors import sum_by_sign
from ..states import COLD, State

if TYPE_CHECKING:
    from ..losses.smooth import Smooth


SLOW, FIRST_ORDER = 1000, 10_000  # the default max_iter of the methods that need not end
REFINEMENTS = 4  # of an exact answer whose certificate is not at rounding level
MOST_ITERATIONS = 1_000_000  # a bound on the methods that end by themselves, should rounding defeat their argument


@dataclass(frozen=True, eq=False)
class MinimizeProblem:
    """The smallest, or the largest, minimiser of an energy."""

    energy: Energy
    largest: bool = False
    tol: float | None = None
    warm: State = COLD
    rng: Any = None
    extreme: bool = True  # False if any minimiser will do
    watched: bool = True  # False if only the last iterate is wanted

    @cached_property
    def supply(self) -> Floats:
        """That of the proximal problem whose positive x are the smallest minimiser."""
        return -self.energy.costs

    @property
    def mass(self) -> Floats:
        return np.ones(1)


@dataclass(frozen=True, eq=False)
class ProxProblem:
    """min ½ Σ mass (x - y)² + f(x). `mass` has one entry if all are equal."""

    energy: Energy
    y: Floats
    mass: Floats
    tol: float | None = None
    warm: State = COLD
    rng: Any = None
    watched: bool = True  # False if only the last iterate is wanted

    @cached_property
    def supply(self) -> Floats:
        """What is left to the terms: mass * x = supply - their base."""
        supply = self.y if self.mass.size == 1 and self.mass[0] == 1 else self.mass * self.y
        return supply - self.energy.costs if self.has_costs else supply

    @cached_property
    def has_costs(self) -> bool:
        return any(in_slices(np.any, self.energy.costs))

    def misfit(self, x: Floats) -> float:
        return float(np.sum(self.mass * (x - self.y) ** 2)) / 2


@dataclass(frozen=True, eq=False)
class RegularizedProblem:
    """min loss(x) + f(x), with every entry of x within `bounds`."""

    energy: Energy
    loss: Smooth
    bounds: tuple[float, float]
    tol: float | None = None
    warm: State = COLD

    def _is_flat_at_zero(self) -> bool:
        """As with data of all zeros. No number then has a size, so a descent towards 0 would never end."""
        if not self.bounds[0] <= 0 <= self.bounds[1]:
            return False
        value, gradient = self.loss.evaluate(np.zeros(self.energy.size))
        return value < np.inf and not gradient.any()

    def start(self) -> Floats:
        """The earlier x, or else a constant, within the bounds and the loss's domain."""
        earlier: list[Any] = [] if self.warm.x is None or self._is_flat_at_zero() else [self.warm.x]
        for candidate in [*earlier, self.loss.start_level(), 1.0, 0.5, -1.0]:
            x = np.clip(np.broadcast_to(candidate, self.energy.size), *self.bounds)
            if self.loss.quadratic or self.loss.evaluate(x)[0] < np.inf:
                self.loss.verify(x, self.bounds)
                return x
        raise ValueError("the loss's value(x) is NaN or infinite at x = 0, ½ and ±1; give bounds within its domain")

    def tolerance(self, gradient: Floats) -> float:
        """The slope at which to stop."""
        tol = min(1e-9 * gradient.size, 1e-4) if self.tol is None else self.tol
        return max(tol, ROUNDING) * sum(sum_by_sign(gradient)) + self.loss.noise()


@dataclass(frozen=True, eq=False)
class PartitionProblem:
    """min Σ mass · loss(y, x) + the weight of the edges between pieces.

    y has a column for each channel. `mass` has y's shape, but one row if all are equal, and one column likewise.
    """

    cut: Cut
    y: Floats
    mass: Floats
    loss: int = 0  # a place in `LOSSES`
    min_size: int = 1
    n_pieces: int | None = None
    tol: float | None = None
    start: Indices | None = None  # an earlier result's labels
    hard_weight: float = np.inf  # that of the edges which are never to be cut

    @cached_property
    def orders(self) -> list[Indices]:
        """The nodes by decreasing y, for each channel."""
        return [ranking(column.copy())[0] for column in self.y.T]


@dataclass(frozen=True, eq=False)
class LabelProblem:
    """min Σ costs[xᵢ, i] + Σ weight · table[xᵢ, xⱼ]. The table is symmetric, and its diagonal zero."""

    cut: Cut
    costs: Floats
    table: Floats
    start: Indices | None = None
    watched: bool = True
    precision: float = ROUNDING  # of the table's entries


Problem = MinimizeProblem | ProxProblem


@dataclass(eq=False)
class Iterate:
    """One iteration's best answer. Its arrays are the solver's, and may change when it resumes."""

    solution: Any  # a mask or x
    base: Floats | None  # for a minimisation, the dual point behind `gap`
    value: float
    gap: float
    optimal: bool  # the solver has reached its own end; whether that is a proof depends on `rounding`
    state: State = COLD
    oracle_calls: int = 0  # so far
    share_queried: float = 1.0  # of the ground set, in this iteration
    other_gap: float = np.nan  # the smooth gap of a minimisation, or the discrete gap of a prox
    rounding: float = 0.0  # the largest gap that the rounding of the numbers around it explains
    local_value: float = np.inf  # `value` without what outliers add to it, if that is known
    is_local: bool = False  # of a local search, which comes to rest without a proof
    is_exhaustive: bool = False  # of an exact method without a dual point, which claims no gap
    method: str | None = None  # the one that "auto" has turned to, if it is not the one that it began with

    def is_last(self) -> bool:
        """Whether the solver has ended, or has left the numbers that floating point holds."""
        return self.optimal or math.isnan(self.value)

    def copy(self) -> Iterate:
        """An iterate that stays as it is when the solver resumes."""
        base = None if self.base is None else self.base.copy()
        return replace(self, solution=self.solution.copy(), base=base, state=self.state.copy())


Solver = Callable[..., Iterator[Iterate]]
# From an energy, and the bounds of ranges that no term joins, to a minimiser, any base that proves it,
# and whether it is exact.
Oracle = Callable[[Energy, Longs], tuple[Mask, Floats | None, bool]]
Oracles = Callable[[Energy, str | None], Oracle]  # gives the one of a name, or the default


class Chosen(NamedTuple):
    """A method, with its options bound."""

    name: str
    solver: Solver
    max_iter: int | None = None  # its default


def best_so_far(iterates: Iterator[Iterate], measure: Callable[[Iterate], float]) -> Iterator[Iterate]:
    """For a first-order method, whose iterates need not improve: in place of a worse one, the best comes again."""
    best = None
    for step in iterates:
        if best is None or step.optimal or measure(step) <= measure(best):
            best = replace(step, solution=step.solution.copy())
            yield step
        else:
            yield replace(best, state=step.state, oracle_calls=step.oracle_calls)
        if step.is_last():
            return


def last(iterates: Iterator[Iterate], most: int = MOST_ITERATIONS) -> Iterate:
    """Run a solver for another solver, which has no use for the iterates on the way."""
    for step in itertools.islice(iterates, most):
        if step.is_last():
            break
    return step
