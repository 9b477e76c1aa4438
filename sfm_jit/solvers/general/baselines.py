"""The slow first-order methods that the papers compare with (Jegelka, Bach and Sra 2013, section 3.1)."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...kernels.runtime.sorting import ranking
from ...kernels.runtime.vectors import dot
from ...states import COLD
from ..protocol import Iterate, MinimizeProblem
from .duality_gaps import certifier_for


def subgradient(problem: MinimizeProblem) -> Iterator[Iterate]:
    """Projected descent on the extension over the unit cube. The mean of its vertices is the dual point."""
    energy, certifier = problem.energy, certifier_for(problem)
    x = np.full(energy.size, 0.5) if problem.warm.mask is None else problem.warm.mask * 1.0
    mean = np.zeros(energy.size)
    for count in itertools.count(1):
        order, rank = ranking(x)
        vertex, level_set = energy.vertex(order, rank), np.zeros(energy.size, np.bool_)
        level_set[order[: np.cumsum(np.append(0.0, vertex[order])).argmin()]] = True
        mean += 2 / (count + 1) * (vertex - mean)
        yield certifier(-mean, COLD, hint=level_set, oracle_calls=count)
        x = np.clip(x - np.sqrt(energy.size / count / (dot(vertex, vertex) or 1.0)) / 2 * vertex, 0, 1)


def frank_wolfe(problem: MinimizeProblem) -> Iterator[Iterate]:
    """Conditional gradient, with an exact line search, towards the base of least norm."""
    certifier = certifier_for(problem, greedy=True)
    residual = problem.supply - certifier.vertex
    for count in itertools.count(2):
        yield certifier(residual, COLD, oracle_calls=count)
        away = residual - (problem.supply - certifier.vertex)
        residual = residual - np.clip(dot(residual, away) / (dot(away, away) or 1.0), 0, 1) * away
