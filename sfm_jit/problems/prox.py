"""The proximal problem of a Lovász extension."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..functions.base import Submodular, without_seeds
from ..functions.energy import Energy
from ..kernels.types import Floats
from ..results import Proximal
from ..solvers.plateaus import plateau_labels
from ..solvers.protocol import Iterate, ProxProblem
from .driver import Controls, drive
from .methods import start


def prox(
    F: Submodular, y: ArrayLike, method: str = "auto", *, sample_weight: ArrayLike | None = None, **options: Any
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
        The masses m, by default 1. A mass of 0 or a masked y marks a missing sample.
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
    data, mass = checks.observations(y, sample_weight)
    checks.has_shape(data, F.shape, "y")
    return solve_prox(energy, data, mass, method, controls, options)


def dominant_offset(y: Floats, mass: Floats) -> float:
    """A level to measure y from, if y is far from 0 beside its range. Subtracting it is exact."""
    seen = y if mass.size == 1 else y[mass > 0]
    if not seen.size or seen[0] * seen[-1] <= 0:
        return 0.0
    near, far = sorted((float(seen.min()), float(seen.max())), key=abs)
    return near if near and 1 <= far / near <= 2 else 0.0


def solve_prox(
    energy: Energy,
    y: Floats,
    mass: Floats,
    method: str,
    controls: Controls,
    options: dict[str, Any],
    watched: bool = True,
) -> Proximal:
    shape: Shape = y.shape
    y, mass = y.reshape(-1), mass.reshape(-1) if mass.size else np.ones(1)
    level, offset = dominant_offset(y, mass), 0.0
    problem = ProxProblem(energy, y, mass, controls.tol, controls.warm_state(shape), controls.rng, watched)
    if level:
        warm = problem.warm | ({"x": problem.warm["x"] - level} if "x" in problem.warm else {})
        problem = replace(problem, y=np.where(mass > 0, y - level, 0.0), warm=warm)
        offset = level * energy.value(np.ones(y.size, np.bool_))
    name, iterates, max_iter = start(method, problem, options)

    def wrap(step: Iterate, **shared: Any) -> Proximal:
        x = step.solution
        labels = plateau_labels(energy, x, problem.y).reshape(shape)
        base = (mass * (problem.y - x)).reshape(shape)
        return Proximal((x + level if level else x).reshape(shape), gap=step.gap, base=base, labels=labels, **shared)

    return drive(iterates, wrap, name, controls, max_iter=max_iter, offset=offset)
