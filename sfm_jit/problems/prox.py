"""The proximal problem of a Lovász extension."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..functions.base import Submodular, without_seeds
from ..functions.energy import Energy, separate_parts
from ..kernels.cuts.components import totals
from ..kernels.runtime.tolerances import LONG_SUM
from ..kernels.runtime.types import Floats, Indices, Mask
from ..results import Proximal
from ..solvers.offsets import Offsets, offsets_of
from ..solvers.protocol import MOST_ITERATIONS, Iterate, ProxProblem, Solver
from ..solvers.runaways import held, runaways
from ..solvers.tv.plateau_labels import plateau_labels
from ..solvers.tv.shrinkage import Half, Shrinkage
from ..states import COLD
from .driver import Controls, drive, solving
from .methods import choose

NO_SHRINKAGE = Shrinkage()


class Model(NamedTuple):
    """A solver of another objective, in place of a method."""

    name: str
    solver: Callable[[ProxProblem, Shrinkage], Iterator[Iterate]]
    max_iter: int | None = None


@solving
def prox(
    F: Submodular,
    y: ArrayLike,
    method: str = "auto",
    *,
    sample_weight: ArrayLike | None = None,
    nan_policy: str = "raise",
    l1: ArrayLike | None = None,
    bounds: Any = None,
    **options: Any,
) -> Proximal:
    """Solve min ½ Σ mᵢ (xᵢ - yᵢ)² + f(x), where f is the Lovász extension of F.

    For a cut, f is the total variation. The sets {x > t} minimise F(S) + Σ mᵢ (t - yᵢ) over i in S,
    for every t at once (Bach 2013, chapter 8).

    Parameters
    ----------
    F : set function
    y : array of F's shape
    method : str
        "auto" is exact to rounding. docs/methods.md lists the others, with their options.
    sample_weight : scalar or array of F's shape
        The masses m, by default 1. A mass of 0 or a masked y marks a missing sample. Where a whole
        connected part of F has no sample, x is NaN.
    nan_policy : {"raise", "omit"}
        With "omit", a NaN in y is a missing sample too.
    l1 : scalar or array of F's shape
        Adds Σ l1ᵢ |xᵢ|: the fused lasso.
    bounds : (low, high)
        Two numbers that bound all of x. None leaves a side open.
    tol, max_iter, warm_start, callback, progress, n_threads, rng
        Shared by all solvers; see docs/results.md.

    Returns
    -------
    result
        `x`, its `value`, the duality `gap`, `base` = m (y - x), and the `labels` of the plateaus:
        the sets where x is equal, which for a cut are also connected.

    Examples
    --------
    >>> result = sfm.prox(sfm.GridCut(3, 0.5), [0, 0, 3])
    >>> result.x, result.labels
    (array([0.25, 0.25, 2.5 ]), array([0, 0, 1], dtype=int32))
    """
    energy, controls = without_seeds(F, "prox"), Controls.take(options)
    data, mass = checks.observations(y, sample_weight, nan_policy)
    checks.has_shape(data, F.shape, "y")
    shrinkage = Shrinkage(checks.l1_weights(l1, F.shape), checks.bounds_pair(bounds))
    return solve_prox(energy, data, mass, method, controls, options, watched=controls.watches(), shrinkage=shrinkage)


def _undetermined(problem: ProxProblem) -> Mask | None:
    """The connected parts that have no sample and that F does not pull, if there are any. Any constant fits them."""
    if problem.mass.all():
        return None
    parts, count = separate_parts(problem.energy)
    is_free = totals(parts, problem.mass, count) == 0
    if is_free.any():
        is_free[parts[np.logical_or(*runaways(problem))]] = False
    return is_free[parts] if is_free.any() else None


def _in_true_terms(iterates: Iterator[Iterate], problem: ProxProblem, offsets: Offsets) -> Iterator[Iterate]:
    """The values of the problem as it was given. The solutions stay those of the moved one."""
    if offsets.cluster is None:
        shift = offsets.anchors[0] * problem.energy.value(np.ones(problem.y.size, np.bool_))
        yield from (replace(step, value=step.value + shift) for step in iterates)
        return
    for step in iterates:
        x, residual = offsets.restored(step.solution), step.solution - offsets.moved.y
        residual -= offsets.folded / np.where(problem.mass > 0, problem.mass, 1.0)
        value = float(np.sum(problem.mass * residual * residual)) / 2 + problem.energy.lovasz(x)
        # A node without mass may still be on the wrong side of a gap, which the moved gap understates.
        gap = step.gap if step.optimal or problem.mass.all() else np.inf
        yield replace(step, value=value, gap=gap, local_value=step.value)


class _Run:
    """A method at work on one plain problem, whose values it measures from their offsets."""

    def __init__(self, given: ProxProblem, solver: Solver) -> None:
        self.offsets = offsets_of(given)
        self.problem = self.offsets.moved if self.offsets else given
        iterates = solver(self.problem)
        self.iterates = _in_true_terms(iterates, given, self.offsets) if self.offsets else iterates

    def restored(self, x: Floats) -> Floats:
        return self.offsets.restored(x) if self.offsets else x

    def described(self, energy: Energy, x: Floats) -> tuple[Floats, Indices, Floats]:
        """The true x, the labels and the base."""
        problem, offsets = self.problem, self.offsets
        labels = plateau_labels(energy, x, problem.y)
        base, x = problem.mass * (problem.y - x) + (offsets.folded if offsets else 0.0), self.restored(x)
        if offsets and offsets.cluster is not None:  # far from zero, fewer values can be told apart
            labels = plateau_labels(energy, x, x)
        return x, labels, base


def _value(problem: ProxProblem, shrinkage: Shrinkage, x: Floats) -> float:
    return problem.misfit(x) + problem.energy.lovasz(x) + shrinkage.penalty(x)


def _combined(problem: ProxProblem, shrinkage: Shrinkage, answers: list[Floats]) -> tuple[Floats, float]:
    """x from the plain answers, and what it costs more than they do, which their gaps leave out."""
    if shrinkage.is_threshold(problem.mass):
        return shrinkage.thresholded(answers[0], problem.mass), 0.0
    x = shrinkage.combined(answers[0], answers[-1])
    kept, given = np.maximum(x, 0), np.clip(np.maximum(answers[0], 0), *shrinkage.bounds)
    if len(answers) == 1 or np.array_equal(kept, given):
        return x, 0.0
    values = [_value(problem, shrinkage, part) for part in (kept, given)]
    return x, max(values[0] - values[1], 0.0) if max(values) < np.inf else np.inf


def _shrunk(solver: Solver, problem: ProxProblem, shrinkage: Shrinkage) -> Iterator[Iterate]:
    """The halves advance side by side. One that has ended stays as it is."""
    halves = (
        [Half(problem.energy, shrinkage.bounds)] if shrinkage.is_threshold(problem.mass) else shrinkage.halves(problem)
    )
    runs = [_Run(held(replace(problem, energy=energy), bounds), solver) for energy, bounds in halves]
    steps = [next(run.iterates) for run in runs]
    for _ in range(MOST_ITERATIONS):
        x, loss = _combined(problem, shrinkage, [run.restored(s.solution) for run, s in zip(runs, steps, strict=True)])
        value, gap = _value(problem, shrinkage, x), loss + sum(step.gap for step in steps)
        is_proved = all(step.gap <= step.rounding for step in steps)
        rounding = sum(step.rounding for step in steps) + LONG_SUM * abs(value) if is_proved else 0.0
        done, calls = all(step.is_last() for step in steps), sum(step.oracle_calls for step in steps)
        local_value = min(step.local_value for step in steps)
        yield Iterate(x, None, value, gap, done, steps[0].state, calls, rounding=rounding, local_value=local_value)
        steps, before = [s if s.is_last() else next(run.iterates, s) for run, s in zip(runs, steps, strict=True)], steps
        if steps == before:
            return


def solve_prox(
    energy: Energy,
    y: Floats,
    mass: Floats,
    method: str | Model,
    controls: Controls,
    options: dict[str, Any],
    *,
    watched: bool = True,
    bare: bool = False,
    shrinkage: Shrinkage = NO_SHRINKAGE,
) -> Proximal:
    """Unless `watched`, only the last iterate is certified. A `bare` result has no labels and no base."""
    shape: Shape = y.shape
    y, mass = y.reshape(-1), mass.reshape(-1) if mass.size else np.ones(1)
    given = ProxProblem(energy, y, mass, controls.tol, controls.warm_state(shape), controls.rng, watched)
    unseen, run = _undetermined(given), None
    if unseen is not None and given.warm.x is not None and given.warm.x[unseen].any():
        given = replace(given, warm=COLD)  # those parts would not start level, and add to the early values
    if unseen is not None and shrinkage.l1.any():
        shrinkage = shrinkage._replace(l1=np.where(unseen, 0.0, shrinkage.l1))
    if isinstance(method, Model):
        problem = given if mass.any() else held(given, shrinkage.bounds)
        name, iterates, max_iter = method.name, method.solver(problem, shrinkage), method.max_iter
    else:
        name, solver, max_iter = choose(method, given, options)
        if shrinkage is NO_SHRINKAGE or shrinkage.is_idle():
            run = _Run(held(given, shrinkage.bounds), solver)
        iterates = run.iterates if run else _shrunk(solver, given, shrinkage)

    def wrap(step: Iterate, **shared: Any) -> Proximal:
        x, labels, base = step.solution, np.empty(0, np.int32), np.empty(0)
        if bare:
            x = run.restored(x) if run else x
        else:
            x, labels, base = run.described(energy, x) if run else (x, plateau_labels(energy, x, x), mass * (y - x))
            labels, base = labels.reshape(shape), base.reshape(shape)
        x = x if unseen is None else np.where(unseen, np.nan, x)
        return Proximal(x.reshape(shape), gap=step.gap, base=base, labels=labels, **shared)

    return drive(iterates, wrap, name, controls, max_iter=max_iter)
