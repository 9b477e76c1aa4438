"""One problem at many strengths of its penalty."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..functions.base import Submodular, energy_of, without_seeds
from ..kernels.runtime.threads import thread_limit, workers
from ..kernels.runtime.vectors import extrapolated
from ..losses.families import Loss
from ..results import Proximal, ProximalOnPath, Solution, SolutionOnPath
from ..solvers.tv.shrinkage import Shrinkage
from ..states import COLD
from .driver import Controls, progress_bar, solving
from .keywords import PathOptions
from .max_weight import max_weight
from .prox import Denoising, solve_prox
from .solve_regularized import solve_regularized

OnPath = ProximalOnPath | SolutionOnPath
Solve = Callable[[Submodular, Any], Proximal | Solution]  # from a multiple of F and a warm start
TWO_ENDS = 8  # weights, from which a second cold start pays


@solving
def regularization_path(
    y_or_loss: ArrayLike | Loss, F: Submodular, weights: ArrayLike | None = None, **options: Unpack[PathOptions]
) -> list[OnPath]:
    """Solve `prox` of an array y, or `solve_regularized` of a loss, for weight · F at each weight.

    Each solve starts from the plateaus and the flow of the one before (Landrieu and Obozinski 2017,
    section 2.6), so a path is quickest with its weights in order.

    Parameters
    ----------
    y_or_loss : array of F's shape, or a loss
    F : set function
    weights : 1-D array
        Non-negative. By default 20, in geometric steps from `max_weight` down to a thousandth of it.
    callback : callable
        Gets each finished result. Return True to end the path there.
    progress : bool
        Show one bar over the weights.
    **options
        For each solve: `method`, `sample_weight` and `nan_policy` with an array, `l1`, `bounds`, `tol`
        and so on.

    Returns
    -------
    results : list
        In the order of `weights`, each with its `weight`.

    Examples
    --------
    >>> [(r.weight, r.x.tolist()) for r in sfm.regularization_path([0, 1], sfm.GridCut(2), [1, 0.25])]
    [(1.0, [0.5, 0.5]), (0.25, [0.25, 0.75])]
    """
    each: dict[str, Any] = dict(options)
    outer, _ = Controls.split(
        {name: each.pop(name, None) for name in ("callback", "progress", "warm_start", "n_threads")}
    )
    solve = _solver(y_or_loss, F, dict(each))
    if weights is None:
        missing = {name: each[name] for name in ("sample_weight", "nan_policy") if name in each}
        weights = max_weight(y_or_loss, F, **missing) * np.geomspace(1, 1e-3, 20)
    strengths = checks.floats(weights, "weights", negative=False)
    if strengths.ndim != 1:
        raise ValueError(f"weights has shape {strengths.shape}; it must be one-dimensional")
    path: dict[int, OnPath] = {}
    waiting, size = deque(enumerate(strengths.tolist())), math.prod(F.shape)
    with progress_bar(outer.progress, "path", len(waiting)) as bar:

        @checks.ignoring_underflow
        def walk(take: Callable[[], tuple[int, float]], start: Any, n_threads: int | None) -> None:
            with thread_limit(n_threads):
                for place, result in _follow(solve, F, take, start):
                    path[place] = result
                    if bar is not None:
                        bar.update()
                    if outer.callback is not None and outer.callback(result):
                        break

        is_plain = not isinstance(y_or_loss, Loss) and energy_of(F).as_cut() is not None and outer.callback is None
        if is_plain and len(waiting) >= TWO_ENDS and workers(size) > 1:
            # A warm solve is largely serial, so a second thread does more by coming from the other end.
            with ThreadPoolExecutor(1) as pool:
                other = pool.submit(walk, waiting.pop, None, 1)
                try:
                    walk(waiting.popleft, outer.warm_start, workers(size) - 1)
                finally:
                    waiting.clear()
                other.result()
        else:
            walk(waiting.popleft, outer.warm_start, None)
    return [path[place] for place in sorted(path)]


def _follow(
    solve: Solve, F: Submodular, take: Callable[[], tuple[int, float]], start: Any
) -> Iterator[tuple[int, OnPath]]:
    """Solve for one weight after another, until `take` has none."""
    done: list[OnPath] = []
    while True:
        try:
            place, weight = take()
        except IndexError:
            return
        start = _predicted(done, weight) if done else start
        if len(done) > 1:  # a flow is larger than x, and only the last two predict
            object.__setattr__(done[-2], "_state", COLD)
        result = solve(weight * F, start)
        kind = ProximalOnPath if isinstance(result, Proximal) else SolutionOnPath
        done.append(kind(**{field.name: getattr(result, field.name) for field in fields(result)}, weight=weight))
        yield place, done[-1]


def _solver(y_or_loss: Any, F: Submodular, options: dict[str, Any]) -> Solve:
    without_seeds(F, "regularization_path")
    if isinstance(y_or_loss, Loss):
        return lambda G, start: solve_regularized(y_or_loss, G, warm_start=start, **options)
    y, mass = checks.observations(y_or_loss, options.pop("sample_weight", None), options.pop("nan_policy", "raise"))
    checks.has_shape(y, F.shape, "y")
    l1, bounds = checks.l1_weights(options.pop("l1", None), F.shape), checks.bounds_pair(options.pop("bounds", None))
    method = options.pop("method", "auto")
    controls, own = Controls.split(options)

    def solve(G: Submodular, start: Any) -> Proximal:
        given = Denoising.of(energy_of(G), y, mass, replace(controls, warm_start=start), Shrinkage(l1, bounds))
        return solve_prox(given, method, own)

    return solve


def _predicted(path: list[OnPath], weight: float) -> OnPath:
    """A start for `weight`. Either way of predicting keeps saturated edges saturated.

    A denoising path is piecewise linear, so for a short step the flow goes on along its last piece.
    """
    before, last = path[-min(2, len(path))], path[-1]
    known, earlier = last._state.flow, before._state.flow
    if known is None or earlier is None or not last.weight:
        return last
    step, stride = weight - last.weight, last.weight - before.weight
    if isinstance(last, Proximal) and 0 < step * stride <= 2 * stride**2:
        amounts = extrapolated(known.amounts, earlier.amounts, step / stride)
    else:
        amounts = known.amounts * (weight / last.weight)
    return replace(last, _state=replace(last._state, flow=known._replace(amounts=amounts)))
