"""Smooth losses with a submodular penalty."""

from typing import Any

import numpy as np

from .. import checks
from ..functions.base import Submodular, without_seeds
from ..losses import Loss, Smooth
from ..results import Solution
from ..solvers.protocol import Iterate, RegularizedProblem
from ..solvers.tv.plateau_labels import plateau_labels
from .driver import Controls, drive
from .methods import start


@checks.ignoring_underflow
def solve_regularized(
    loss: Loss, F: Submodular, method: str = "auto", *, bounds: Any = None, **options: Any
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
    tol : float
        Stop once `gap` ≤ `tol` · Σ |∇loss(x)|. By default 1e-9 times the size of x, and at most 1e-4.
    max_iter, warm_start, callback, progress, n_threads
        Shared by all solvers; see docs/results.md.

    Returns
    -------
    result
        `x` of F's shape, its `value`, the `labels` of its plateaus, and `gap`: how steeply the objective
        falls when the best set of positions is raised or lowered. It is zero only at the optimum.

    Examples
    --------
    >>> observed = sfm.LeastSquares(np.eye(4)[[0, 1, 3]], [0, 2, 2])  # the third sample is missing
    >>> sfm.solve_regularized(observed, sfm.GridCut(4, 0.5), bounds=(0, 1.5)).x
    array([0.5, 1.5, 1.5, 1.5])
    """
    energy, controls = without_seeds(F, "solve_regularized"), Controls.take(options)
    smooth, limits = smooth_of(loss, F), _checked_bounds(bounds)
    is_free = limits == (-np.inf, np.inf) and energy.size > 1 and energy.value(np.ones(energy.size, np.bool_)) == 0
    levelled = smooth.levelled() if is_free else None
    problem = RegularizedProblem(energy, levelled or smooth, limits, controls.tol, controls.warm_state(F.shape))
    name, iterates, max_iter = start(method, problem, options)

    def wrap(step: Iterate, **shared: Any) -> Solution:
        x = step.solution
        labels = plateau_labels(energy, x, x).reshape(F.shape)
        x = x + levelled.level(x) if levelled else x
        return Solution(x.reshape(F.shape), gap=step.gap, labels=labels, **shared)

    return drive(iterates, wrap, name, controls.without_tol(), max_iter=max_iter)


def smooth_of(loss: Any, F: Submodular) -> Smooth:
    if not isinstance(loss, Loss):
        raise TypeError(f"loss must be a LeastSquares or a SmoothLoss, not {type(loss).__name__}")
    return loss._on(F.shape)


def _checked_bounds(bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return -np.inf, np.inf
    if not hasattr(bounds, "__len__") or len(bounds) != 2 or any(np.ndim(side) for side in bounds):
        raise TypeError("bounds must be a pair (low, high), each one number for all of x, or None")
    sides = [default if side is None else side for side, default in zip(bounds, (-np.inf, np.inf), strict=True)]
    low, high = checks.floats(sides, "bounds", infinite=True).tolist()
    if low > high or low == np.inf or high == -np.inf:
        raise ValueError(f"bounds is {(low, high)}; no number lies between them")
    return low, high
