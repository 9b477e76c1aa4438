"""Smooth losses with a submodular penalty."""

from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..functions.base import Submodular, without_seeds
from ..functions.cut import EdgeCut, StencilCut
from ..functions.energy import Energy, separate_parts, values_of_parts
from ..kernels.cuts.components import totals
from ..losses.composite import Composite, LogisticComposite
from ..losses.families import Loss
from ..losses.separation import Separation
from ..losses.smooth import Smooth
from ..results import Result, Solution
from ..solvers.fastest import heavy_groups_as_edges
from ..solvers.protocol import FIRST_ORDER, SLOW, Chosen, Iterate, RegularizedProblem, best_so_far
from ..solvers.pursuit.fused_lasso import sparse_fista
from ..solvers.pursuit.isotropic import along_axes, axis_weights, inscribed, isotropic_fista
from ..solvers.pursuit.lower_bound import lower_bound
from ..solvers.stand_ins import with_stand_ins
from ..solvers.tv.plateau_labels import plateau_labels
from ..solvers.tv.shrinkage import Shrinkage
from ..states import State
from .driver import Controls, drive, refuse_unknown, solving
from .keywords import MethodOptions
from .methods import choose
from .tv_models import ISOTROPIC_TOL

NO_MINIMUM = "loss + f has no minimum, since a constant x separates the classes"
SEPARATING_STEPS = 50  # after which such a solve ends, with an x that classifies well


@solving
def solve_regularized(
    loss: Loss,
    F: Submodular,
    method: str = "auto",
    *,
    bounds: Any = None,
    l1: ArrayLike | None = None,
    isotropic: bool = False,
    **options: Unpack[MethodOptions],
) -> Solution:
    """Solve min loss(x) + f(x), where f is the Lovász extension of F (Landrieu and Obozinski 2017).

    Parameters
    ----------
    loss : `LeastSquares`, `Poisson`, `Logistic` or `SmoothLoss`
    F : set function
        For a cut, f is the total variation.
    method : {"auto", "cut_pursuit", "fista"}
        "cut_pursuit" needs an undirected cut, and takes ``direction="steepest"`` or ``"frank_wolfe"``.
    bounds : (low, high)
        Two numbers that bound all of x. None leaves a side open.
    l1 : scalar or array of F's shape
        Adds Σ l1ᵢ |xᵢ|: the fused lasso. It needs "fista", unless `bounds` fix the sign of x.
    isotropic : bool
        For a `GridCut` with one weight along each axis: the penalty of ``denoise_tv(isotropic=True)``, by "fista".
    tol : float
        Stop once `gap` ≤ `tol` · Σ |∇loss(x)|. By default 1e-9 times the size of x, and at most 1e-4.
        With `isotropic` it is 1e-4, and the flow behind `gap` must also account for TV to within `tol` · `value`.
    max_iter, warm_start, callback, progress, n_threads
        Shared by all solvers; see docs/results.md. `warm_start` may also be an array.

    Returns
    -------
    result
        `x` of F's shape, the loss's `intercept` (0 without one), the `value`, the `labels` of the plateaus, and
        `gap`: how steeply the objective falls when the best set of positions is raised or lowered. It is zero
        only at the optimum. No x has a value below `lower_bound`.

    Examples
    --------
    >>> observed = sfm.LeastSquares(np.eye(4)[[0, 1, 3]], [0, 2, 2])  # the third sample is missing
    >>> sfm.solve_regularized(observed, sfm.GridCut(4, 0.5), bounds=(0, 1.5)).x
    array([0.5, 1.5, 1.5, 1.5])
    """
    energy = without_seeds(F, "solve_regularized")
    controls, own = Controls.split(options)
    smooth = smooth_of(loss, F)
    limits, sparsity = loss._within(checks.bounds_pair(bounds)), checks.l1_weights(l1, F.shape)
    grid = _isotropic_cut(energy, F) if checks.flag(isotropic, "isotropic") else None
    shrinkage, below = Shrinkage(sparsity, limits), energy if grid is None else Energy(energy.costs, (inscribed(grid),))
    separation = separation_of(smooth, energy, shrinkage)
    is_separable = separation is not None and separation.is_found()
    if sparsity.any() and (limits[0] >= 0 or limits[1] <= 0):  # x has one sign, so the term is linear
        energy, sparsity = Energy(energy.costs + sparsity * (1 if limits[0] >= 0 else -1), energy.terms), np.zeros(1)
    is_free = limits == (-np.inf, np.inf) and not sparsity.any() and energy.size > 1
    levelled = smooth.levelled() if is_free and energy.value(np.ones(energy.size, np.bool_)) == 0 else None
    tol = ISOTROPIC_TOL if grid is not None and controls.tol is None else controls.tol
    problem = RegularizedProblem(energy, levelled or smooth, limits, tol, _start(controls, F.shape))
    if isotropic:
        _check_fista(method, own, "isotropic=True")
    if grid is not None:
        name, solver, max_iter = Chosen("fista", partial(isotropic_fista, grid, sparsity), SLOW)
    elif sparsity.any():
        _check_fista(method, own, "l1 unless bounds fix the sign of x")
        sparse = Chosen("fista", partial(with_stand_ins, partial(sparse_fista, sparsity), options={}), FIRST_ORDER)
        name, solver, max_iter = heavy_groups_as_edges(lambda _: sparse, problem)
    else:
        name, solver, max_iter = choose(method, problem, own)

    def wrap(step: Iterate, **shared: Any) -> Solution:
        x = step.solution
        labels = plateau_labels(energy, x, x).reshape(F.shape)
        x = x + levelled.level(x) if levelled else x
        if isinstance(smooth, Composite):
            bound = partial(lower_bound, smooth, below, shrinkage, x.copy(), step.value, step.state.divergence)
            shared["_bound"] = checks.ignoring_underflow(bound)
        return Solution(x.reshape(F.shape), gap=step.gap, labels=labels, intercept=loss._intercept(x), **shared)

    def obstacle(step: Iterate) -> str | None:
        has_no_minimum = is_separable or (separation is not None and separation.is_shown_by(step.solution))
        return f"{NO_MINIMUM}; add l1 or bounds" if has_no_minimum else None

    iterates = best_so_far(solver(problem), lambda step: step.value)
    max_iter = SEPARATING_STEPS if is_separable else max_iter
    return drive(iterates, wrap, name, controls.without_tol(), max_iter=max_iter, obstacle=obstacle)


def _start(controls: Controls, shape: Shape) -> State:
    earlier = controls.warm_start
    if earlier is None or isinstance(earlier, Result):
        return controls.warm_state(shape)
    return State(x=checks.earlier_x(earlier, shape).copy())


def _isotropic_cut(energy: Energy, F: Submodular) -> StencilCut | None:
    """None if its edges run along one axis at most. The penalty is then the cut's own, whose prox is exact."""
    cut = energy.as_cut()
    if isinstance(cut, EdgeCut) and F._grid_mask is not None:  # a sparse mask has made a list of its edges
        cut = along_axes(cut, F.shape)
    if not isinstance(cut, StencilCut) or (weights := axis_weights(cut)) is None:
        raise ValueError(
            "isotropic=True needs F to be a GridCut with one finite weight along each axis, without diagonals or "
            "periodic axes"
        )
    return cut if np.count_nonzero(weights) > 1 else None


def separation_of(smooth: Smooth, energy: Energy, shrinkage: Shrinkage) -> Separation | None:
    """For a logistic loss: the ways in which the constants of F's parts can move at no cost."""
    if not isinstance(smooth, LogisticComposite):
        return None
    parts, count = separate_parts(energy)
    own = values_of_parts(energy, parts, count)
    l1, (low, high) = totals(parts, shrinkage.l1, count), shrinkage.bounds
    ways = np.c_[-1.0 * ((low == -np.inf) & (l1 - own <= 0)), 1.0 * ((high == np.inf) & (l1 + own <= 0))]
    return Separation(smooth, parts, ways)


def smooth_of(loss: Any, F: Submodular) -> Smooth:
    if not isinstance(loss, Loss):
        raise TypeError(f"loss must be a LeastSquares, Poisson, Logistic or SmoothLoss, not {type(loss).__name__}")
    return loss._on(F.shape)


def _check_fista(method: Any, options: dict[str, Any], asked: str) -> None:
    if method not in ("auto", "fista"):
        raise ValueError(f"method {method!r} takes no {asked}; use method='fista'")
    refuse_unknown(options, (), f"solve_regularized(method={method!r})")
