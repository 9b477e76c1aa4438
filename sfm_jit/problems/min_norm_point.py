"""The point of a polytope that is nearest to the origin."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..kernels.runtime.tolerances import NOISE, SHORT_SUM, USED_UP
from ..kernels.runtime.types import Floats
from ..kernels.runtime.vectors import dot
from ..results import NearestPoint
from ..solvers.general.wolfe import Wolfe
from ..solvers.protocol import Iterate
from .driver import Controls, drive, solving
from .keywords import SolverOptions


def _iterates(oracle: Callable[[Floats], Floats], vertices: list[Floats], weights: Any) -> Iterator[Iterate]:
    corral, moving, size = Wolfe(vertices, weights, vertices), True, max(dot(v, v) for v in vertices)
    for calls in itertools.count(2):
        x = corral.x.copy()
        vertex = oracle(x)
        gap, size = dot(x, x - vertex), max(size, dot(vertex, vertex))
        if gap < -NOISE * size:
            raise ValueError("points(x) must return a vertex p that minimises ⟨x, p⟩; an earlier one did better")
        rounding = (SHORT_SUM if moving else USED_UP) * size
        yield Iterate(x, None, dot(x, x) / 2, max(gap, 0.0), gap <= rounding, corral.state(), calls, rounding=rounding)
        if not moving:
            return
        moving = corral.major_cycle(vertex, vertex)


@solving
def min_norm_point(
    points: ArrayLike | Callable[[Floats], ArrayLike], *, x0: ArrayLike | None = None, **options: Unpack[SolverOptions]
) -> NearestPoint:
    """Solve min ½ ‖x‖² over a polytope, by Wolfe's algorithm (Chakrabarty, Jain and Kothari 2014).

    Parameters
    ----------
    points : (m, d) array or callable
        The polytope is the hull of the rows. A callable gets a (d,) array x and returns a vertex p
        that minimises ⟨x, p⟩.
    x0 : (d,) array
        The first direction to ask for; any guess at the answer will do. A callable needs it.
    tol, max_iter, warm_start, callback, progress
        Shared by all solvers; see docs/results.md.

    Returns
    -------
    result
        `x`, which is `coefficients` (k,) times `vertices` (k, d), its `value` and the duality `gap`.

    Examples
    --------
    >>> sfm.min_norm_point([[2, 0], [0, 2], [3, 3]]).x
    array([1., 1.])
    """
    controls, rows = Controls.of(options, "min_norm_point"), None
    if callable(points):
        if x0 is None:
            raise TypeError("x0 is needed when points is a callable: it gives the dimension and the first direction")
        start = checks.floats(x0, "x0")
        checks.has_shape(start, (start.size,), "x0")
    else:
        rows = checks.floats(points, "points")
        if rows.ndim != 2 or not len(rows):
            raise ValueError(f"points has shape {rows.shape}; it must have shape (m, d), with at least one row")
        start = rows.mean(0) if x0 is None else checks.flat_floats(x0, rows.shape[1:], "x0")

    def oracle(x: Floats) -> Floats:
        vertex = points(x.copy()) if rows is None else rows[np.argmin(rows @ x)]  # type: ignore[operator]
        return checks.flat_floats(vertex, start.shape, "the result of points").copy()

    def wrap(step: Iterate, **shared: Any) -> NearestPoint:
        assert step.state.corral is not None
        tags, slots, weights = step.state.corral
        vertices, coefficients = np.stack(tags[slots]), weights.copy()
        return NearestPoint(step.solution, gap=step.gap, vertices=vertices, coefficients=coefficients, **shared)

    warm = controls.warm_state(start.shape)
    # Earlier vertices are of use only where they are known to belong to this polytope too.
    earlier = [] if warm.corral is None or rows is None else list(warm.corral.tags[warm.corral.slots])
    known = [k for k, vertex in enumerate(earlier) if (rows == vertex).all(1).any()]
    if warm.corral is not None and known:
        vertices, weights = [earlier[k] for k in known], warm.corral.weights[known]
    else:
        vertices, weights = [oracle(start if warm.x is None else warm.x)], np.ones(1)
    return drive(_iterates(oracle, vertices, weights), wrap, "wolfe", controls)
