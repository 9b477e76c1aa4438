"""The proximal problem of a Lovász extension."""

from dataclasses import dataclass, replace
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..functions.base import Submodular, without_seeds
from ..functions.energy import Energy, separate_parts
from ..kernels.cuts.components import totals
from ..kernels.runtime.types import Floats, Indices, Mask
from ..results import Proximal
from ..solvers.protocol import Iterate, ProxProblem, best_so_far
from ..solvers.reductions import Run, shrunk
from ..solvers.runaways import runaways
from ..solvers.tv.plateau_labels import plateau_labels
from ..solvers.tv.shrinkage import Shrinkage
from ..states import COLD
from .driver import Controls, drive, solving
from .keywords import MethodOptions
from .methods import choose

NO_SHRINKAGE = Shrinkage()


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
    **options: Unpack[MethodOptions],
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
    energy = without_seeds(F, "prox")
    controls, own = Controls.split(options)
    data, mass = checks.observations(y, sample_weight, nan_policy)
    checks.has_shape(data, F.shape, "y")
    shrinkage = Shrinkage(checks.l1_weights(l1, F.shape), checks.bounds_pair(bounds))
    return solve_prox(Denoising.of(energy, data, mass, controls, shrinkage), method, own)


def _undetermined(problem: ProxProblem) -> Mask | None:
    """The connected parts that have no sample and that F does not pull, if there are any. Any constant fits them."""
    if problem.mass.all():
        return None
    parts, count = separate_parts(problem.energy)
    is_free = totals(parts, problem.mass, count) == 0
    if is_free.any():
        is_free[parts[np.logical_or(*runaways(problem))]] = False
    return is_free[parts] if is_free.any() else None


@dataclass(frozen=True)
class Denoising:
    """Checked data under a penalty, flat for the solvers, whatever the loss."""

    problem: ProxProblem
    shrinkage: Shrinkage
    controls: Controls
    shape: Shape
    undetermined: Mask | None  # where x is NaN

    @classmethod
    def of(
        cls, energy: Energy, y: Floats, mass: Floats, controls: Controls, shrinkage: Shrinkage = NO_SHRINKAGE
    ) -> Self:
        mass = mass.reshape(-1) if mass.size else np.ones(1)
        warm = controls.warm_state(y.shape)
        problem = ProxProblem(energy, y.reshape(-1), mass, controls.tol, warm, controls.rng, controls.watches())
        undetermined = _undetermined(problem)
        if undetermined is not None:  # those parts are to add nothing to the value, even early on
            if warm.x is not None and warm.x[undetermined].any():
                problem = replace(problem, warm=COLD)
            if shrinkage.l1.any():
                shrinkage = shrinkage._replace(l1=np.where(undetermined, 0.0, shrinkage.l1))
        return cls(problem, shrinkage, controls, y.shape, undetermined)

    def described(self, x: Floats) -> tuple[Floats, Indices, Floats]:
        """x, its labels and its base."""
        return x, plateau_labels(self.problem.energy, x, x), self.problem.mass * (self.problem.y - x)

    def result(self, x: Floats, labels: Indices | None = None, base: Floats | None = None, **shared: Any) -> Proximal:
        """Without labels and a base it serves a caller that reads only x."""
        if self.undetermined is not None:
            x = np.where(self.undetermined, np.nan, x)
        labels = np.empty(0, np.int32) if labels is None else labels.reshape(self.shape)
        base = np.empty(0) if base is None else base.reshape(self.shape)
        return Proximal(x.reshape(self.shape), base=base, labels=labels, **shared)


def solve_prox(given: Denoising, method: str, options: dict[str, Any], *, only_x: bool = False) -> Proximal:
    problem, shrinkage = given.problem, given.shrinkage
    name, solver, max_iter = choose(method, problem, options)
    run = Run(problem, solver, shrinkage.bounds) if shrinkage.is_idle() else None

    def wrap(step: Iterate, **shared: Any) -> Proximal:
        x = step.solution
        if only_x:
            return given.result(run.restored(x) if run else x, gap=step.gap, **shared)
        described = run.described(problem.energy, x) if run else given.described(x)
        return given.result(*described, gap=step.gap, **shared)

    iterates = run.iterates if run else shrunk(solver, problem, shrinkage)
    if max_iter is not None:  # the method need not end by itself
        iterates = best_so_far(iterates, lambda step: step.gap)
    return drive(iterates, wrap, name, given.controls, max_iter=max_iter)
