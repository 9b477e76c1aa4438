"""One problem at many strengths of its penalty."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..functions.base import Submodular, energy_of, without_seeds
from ..functions.cut import EdgeCut
from ..functions.energy import Energy, stable_order
from ..kernels import jit
from ..kernels.components import totals
from ..kernels.types import Floats, Indices
from ..kernels.vectors import extrapolated
from ..losses import Loss, Smooth
from ..results import Proximal, ProximalOnPath, Solution, SolutionOnPath
from ..solvers.protocol import RegularizedProblem
from ..solvers.ratio import largest_ratio, separate_parts
from ..solvers.reduced import solve_reduced
from .driver import Controls, progress_bar
from .prox import dominant_offset, solve_prox
from .solve_regularized import smooth_of, solve_regularized

OnPath = ProximalOnPath | SolutionOnPath


def regularization_path(
    y_or_loss: ArrayLike | Loss, F: Submodular, weights: ArrayLike | None = None, **options: Any
) -> list[OnPath]:
    """Solve `prox` of an array y, or `solve_regularized` of a loss, for weight · F at each weight.

    Each solve starts from the plateaus and the flow of the one before (Landrieu and Obozinski 2017,
    section 2.6), so a path is quickest with its weights in order.

    Parameters
    ----------
    y_or_loss : array of F's shape, `LeastSquares` or `SmoothLoss`
    F : set function
    weights : 1-D array
        Non-negative. By default 20, in geometric steps from `max_weight` down to a thousandth of it.
    callback : callable
        Gets each finished result. Return True to end the path there.
    progress : bool
        Show one bar over the weights.
    **options
        For each solve: `method`, `sample_weight` with an array, `bounds` with a loss, `tol` and so on.

    Returns
    -------
    results : list
        In the order of `weights`, each with its `weight`.

    Examples
    --------
    >>> [(r.weight, r.x.tolist()) for r in sfm.regularization_path([0, 1], sfm.GridCut(2), [1, 0.25])]
    [(1.0, [0.5, 0.5]), (0.25, [0.25, 0.75])]
    """
    outer = Controls.take({name: options.pop(name, None) for name in ("callback", "progress", "warm_start")})
    solve = _solver(y_or_loss, F, dict(options))
    if weights is None:
        with jit.thread_limit(Controls.take({"n_threads": options.get("n_threads")}).n_threads):
            weights = max_weight(y_or_loss, F, sample_weight=options.get("sample_weight")) * np.geomspace(1, 1e-3, 20)
    strengths = checks.floats(weights, "weights", negative=False)
    if strengths.ndim != 1:
        raise ValueError(f"weights has shape {strengths.shape}; it must be one-dimensional")
    path: list[OnPath] = []
    with progress_bar(outer.progress, "path", strengths.size) as bar:
        for weight in strengths.tolist():
            start = _predicted(path, weight) if path else outer.warm_start
            if len(path) > 2:  # only the last two are needed, and a flow is larger than x
                path[-3]._state.clear()
            result = solve(weight * F, start)
            kind = ProximalOnPath if isinstance(result, Proximal) else SolutionOnPath
            path.append(kind(**{field.name: getattr(result, field.name) for field in fields(result)}, weight=weight))
            if bar is not None:
                bar.update()
            if outer.callback is not None and outer.callback(path[-1]):
                break
    return path


def _solver(y_or_loss: Any, F: Submodular, options: dict[str, Any]) -> Callable[[Submodular, Any], Proximal | Solution]:
    """From a multiple of F and a warm start to a result."""
    without_seeds(F, "regularization_path")
    if isinstance(y_or_loss, Loss):
        return lambda G, start: solve_regularized(y_or_loss, G, warm_start=start, **options)
    y, mass = checks.observations(y_or_loss, options.pop("sample_weight", None))
    checks.has_shape(y, F.shape, "y")
    method, controls = options.pop("method", "auto"), Controls.take(options)
    watched = bool(controls.tol or controls.max_iter)
    return lambda G, start: solve_prox(
        energy_of(G), y, mass, method, replace(controls, warm_start=start), options, watched
    )


def _predicted(path: list[OnPath], weight: float) -> OnPath:
    """A start for `weight`. Either way of predicting keeps saturated edges saturated.

    A denoising path is piecewise linear, so a short step goes on along its last piece.
    """
    before, last = path[-min(2, len(path))], path[-1]
    if "flow" not in last._state or not last.weight:
        return last
    step, stride = weight - last.weight, last.weight - before.weight
    if isinstance(last, Proximal) and 0 < step * stride <= 2 * stride**2:
        x = extrapolated(last.x.ravel(), before.x.ravel(), step / stride).reshape(last.x.shape)
        flow = extrapolated(last._state["flow"], before._state["flow"], step / stride)
    else:
        x, flow = last.x, last._state["flow"] * (weight / last.weight)
    return replace(last, x=x, _state=last._state | {"flow": flow})


def max_weight(y_or_loss: ArrayLike | Loss, F: Submodular, *, sample_weight: ArrayLike | None = None) -> float:
    """The least weight at which the answer for weight · F is constant on each connected part of F.

    It is max -⟨∇loss, 1_S⟩ / F(S) at the best such constants (Landrieu and Obozinski 2017, appendix D).

    Parameters
    ----------
    y_or_loss : array of F's shape, `LeastSquares` or `SmoothLoss`
    F : set function
    sample_weight : scalar or array of F's shape
        With an array y, as in `prox`.

    Examples
    --------
    >>> sfm.max_weight([0, 0, 3], sfm.GridCut(3))
    2.0
    """
    energy = without_seeds(F, "max_weight")
    parts, count = separate_parts(energy)
    order = stable_order(parts).astype(np.int32)
    vertex = Energy(energy.costs, tuple(term for term in energy.terms if term.as_cut() is None)).vertex(order)
    drift = totals(parts, vertex, count)  # F of each part, which moves its constant as the weight grows
    drift[np.abs(drift) <= 2.0**-44 * totals(parts, np.abs(vertex), count)] = 0
    if isinstance(y_or_loss, Loss):
        if sample_weight is not None:
            raise TypeError("sample_weight needs an array y; weigh the rows of the loss instead")
        if drift.any():
            raise ValueError("max_weight of a loss needs F(all) = F(∅), as for a cut; give a path its weights instead")
        gains, size = _gains_of_loss(smooth_of(y_or_loss, F), energy, parts, count)
    else:
        y, mass = checks.observations(y_or_loss, sample_weight)
        checks.has_shape(y, F.shape, "y")
        y, mass = y.reshape(-1), mass.reshape(-1)
        share = mass / np.maximum(totals(parts, mass, count), 1e-300)[parts]
        gains = mass * (y - dominant_offset(y, mass))
        gains, size = gains - share * totals(parts, gains, count)[parts], float(np.abs(gains).sum())
        energy = Energy(energy.costs - share * drift[parts], energy.terms)
    ratio = largest_ratio(energy, gains, 2.0**-44 * size)[0]
    if ratio == np.inf:
        raise ValueError("no weight of F makes the answer constant; give a path its weights instead")
    return ratio


def _gains_of_loss(loss: Smooth, energy: Energy, parts: Indices, count: int) -> tuple[Floats, float]:
    """Minus the gradient at the best constants, and the size of the numbers that it comes from."""
    if not count:
        return np.empty(0), 0.0
    problem = RegularizedProblem(energy, loss, (-np.inf, np.inf))
    x = problem.start()
    values = solve_reduced(
        loss.reduced(parts, count), np.zeros(count), EdgeCut.empty(count), problem.bounds, x[:count], 0
    )
    gains = -loss.evaluate(values[0][parts])[1]
    return gains - (totals(parts, gains, count) / np.bincount(parts))[parts], float(np.abs(loss.evaluate(x)[1]).sum())
