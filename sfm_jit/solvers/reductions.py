"""From a prox as the user gives it to plain ones that a method solves, and back.

Missing samples that run away are `held`, fill values are moved by `offsets`, and an ℓ1 term makes two halves.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..functions.energy import Energy
from ..kernels.runtime.tolerances import LONG_SUM
from ..kernels.runtime.types import Floats, Indices
from .offsets import Offsets, offsets_of
from .protocol import MOST_ITERATIONS, Iterate, ProxProblem, Solver
from .runaways import held
from .tv.plateau_labels import plateau_labels
from .tv.shrinkage import Half, Shrinkage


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


class Run:
    """A method at work on one plain problem, whose values it measures from their offsets."""

    def __init__(self, given: ProxProblem, solver: Solver, bounds: tuple[float, float]) -> None:
        given = held(given, bounds)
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
        base = problem.mass * (problem.y - x) + (offsets.folded if offsets else 0.0)
        x = self.restored(x)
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


def shrunk(solver: Solver, problem: ProxProblem, shrinkage: Shrinkage) -> Iterator[Iterate]:
    """The halves advance side by side. One that has ended stays as it is."""
    halves = (
        [Half(problem.energy, shrinkage.bounds)] if shrinkage.is_threshold(problem.mass) else shrinkage.halves(problem)
    )
    runs = [Run(replace(problem, energy=energy), solver, bounds) for energy, bounds in halves]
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
