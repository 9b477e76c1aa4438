"""Smooth losses with a submodular penalty."""

from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..functions.base import Submodular, without_seeds
from ..functions.energy import Energy
from ..kernels.runtime.types import Floats
from ..losses import Loss, Smooth
from ..results import Solution
from ..solvers.protocol import FIRST_ORDER, Chosen, Iterate, RegularizedProblem, best_so_far
from ..solvers.pursuit.fused_lasso import sparse_fista
from ..solvers.stand_ins import with_stand_ins
from ..solvers.tv.plateau_labels import plateau_labels
from .driver import Controls, drive, refuse_unknown, solving
from .keywords import MethodOptions
from .methods import choose


@solving
def solve_regularized(
    loss: Loss,
    F: Submodular,
    method: str = "auto",
    *,
    bounds: Any = None,
    l1: ArrayLike | None = None,
    **options: Unpack[MethodOptions],
) -> Solution:
    """Solve min loss(x) + f(x), where f is the Lovász extension of F (Landrieu and Obozinski 2017).

    Parameters
    ----------
    loss : `LeastSquares` or `SmoothLoss`
    F : set function
        For a cut, f is the total variation.
    method : {"auto", "cut_pursuit", "fista"}
        "cut_pursuit" needs an undirected cut, and takes ``direction="steepest"`` or ``"frank_wolfe"``.
    bounds : (low, high)
        Two numbers that bound all of x. None leaves a side open.
    l1 : scalar or array of F's shape
        Adds Σ l1ᵢ |xᵢ|: the fused lasso. It needs "fista", unless `bounds` fix the sign of x.
    tol : float
        Stop once `gap` ≤ `tol` · Σ |∇loss(x)|. By default 1e-9 times the size of x, and at most 1e-4.
    max_iter, warm_start, callback, progress, n_threads
        Shared by all solvers; see docs/results.md.

    Returns
    -------
    result
        `x` of F's shape, the loss's `intercept` (0 without one), the `value`, the `labels` of the plateaus, and
        `gap`: how steeply the objective falls when the best set of positions is raised or lowered. It is zero
        only at the optimum.

    Examples
    --------
    >>> observed = sfm.LeastSquares(np.eye(4)[[0, 1, 3]], [0, 2, 2])  # the third sample is missing
    >>> sfm.solve_regularized(observed, sfm.GridCut(4, 0.5), bounds=(0, 1.5)).x
    array([0.5, 1.5, 1.5, 1.5])
    """
    energy = without_seeds(F, "solve_regularized")
    controls, own = Controls.split(options)
    smooth, limits, sparsity = smooth_of(loss, F), checks.bounds_pair(bounds), checks.l1_weights(l1, F.shape)
    if sparsity.any() and (limits[0] >= 0 or limits[1] <= 0):  # x has one sign, so the term is linear
        energy, sparsity = Energy(energy.costs + sparsity * (1 if limits[0] >= 0 else -1), energy.terms), np.zeros(1)
    is_free = limits == (-np.inf, np.inf) and not sparsity.any() and energy.size > 1
    levelled = smooth.levelled() if is_free and energy.value(np.ones(energy.size, np.bool_)) == 0 else None
    problem = RegularizedProblem(energy, levelled or smooth, limits, controls.tol, controls.warm_state(F.shape))
    name, solver, max_iter = _sparse(method, sparsity, own) if sparsity.any() else choose(method, problem, own)

    def wrap(step: Iterate, **shared: Any) -> Solution:
        x = step.solution
        labels = plateau_labels(energy, x, x).reshape(F.shape)
        x = x + levelled.level(x) if levelled else x
        return Solution(x.reshape(F.shape), gap=step.gap, labels=labels, intercept=loss._intercept(x), **shared)

    iterates = best_so_far(solver(problem), lambda step: step.value)
    return drive(iterates, wrap, name, controls.without_tol(), max_iter=max_iter)


def smooth_of(loss: Any, F: Submodular) -> Smooth:
    if not isinstance(loss, Loss):
        raise TypeError(f"loss must be a LeastSquares or a SmoothLoss, not {type(loss).__name__}")
    return loss._on(F.shape)


def _sparse(method: Any, l1: Floats, options: dict[str, Any]) -> Chosen:
    if method not in ("auto", "fista"):
        raise ValueError(f"method {method!r} takes no l1 unless bounds fix the sign of x; use method='fista'")
    refuse_unknown(options, (), f"solve_regularized(method={method!r})")
    return Chosen("fista", partial(with_stand_ins, partial(sparse_fista, l1), options={}), FIRST_ORDER)
