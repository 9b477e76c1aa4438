"""Cuts with many labels."""

import math
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..functions.base import Submodular, energy_of, undirected_cut
from ..kernels.labels.moves import broken_triangle
from ..kernels.runtime.types import Floats, Indices
from ..results import Labelling, Result
from ..solvers.cuts.engines import UnboundedError
from ..solvers.labels import exact, moves, trws
from ..solvers.protocol import Iterate, LabelProblem
from .driver import Controls, drive, solving, warn
from .keywords import SolverOptions

MOVES = {"expansion": moves.expansion, "swap": moves.swap}
METHODS = "exact", *MOVES, "trws"


@solving
def multilabel(
    costs: ArrayLike,
    cut: Submodular,
    pairwise: ArrayLike | None = None,
    method: str = "auto",
    **options: Unpack[SolverOptions],
) -> Labelling:
    """Minimise Σ costs[i, xᵢ] + Σ wᵢⱼ pairwise[xᵢ, xⱼ] over the edges of a cut, where each xᵢ is one of L labels.

    Parameters
    ----------
    costs : array of the cut's shape, plus a last axis of L labels
        +inf forbids a label.
    cut : undirected `GridCut` or `GraphCut`
    pairwise : symmetric (L, L) array
        By default 1 - I, the Potts model.
    method : {"auto", "exact", "expansion", "swap", "trws"}
        "exact" needs two labels, or a convex function of the labels' difference (Ishikawa 2003). "expansion" needs
        a metric, and "swap" a zero diagonal and no negative entry; they end where no single move gains (Boykov,
        Veksler and Zabih 2001). "trws" passes messages, for any table (Kolmogorov 2006); from a `warm_start` it keeps
        the better labels, and tightens their gap to `tol`. "auto" takes the first that applies and fits in memory,
        and after moves passes messages until the gap is about 2.5%, or else tries their labels too.
    tol, max_iter, warm_start, callback, progress, n_threads
        Shared by all solvers; see docs/results.md. `warm_start` may also be an array of labels.

    Returns
    -------
    result
        `labels` of the cut's shape, their `value`, and a `gap`: no labels have a value below `value` - `gap`.

    Examples
    --------
    >>> best = sfm.multilabel([[0, 5, 5], [2, 1.5, 5], [5, 5, 0]], sfm.GridCut(3))
    >>> best.labels, best.value
    (array([0, 0, 2], dtype=int32), 3.0)
    """
    edges, controls = undirected_cut(cut), Controls.of(options, "multilabel")
    method, prices = checks.choice(method, ("auto", *METHODS), "method"), _by_label(costs, cut.shape)
    table, precision = _table(pairwise, len(prices))
    if (own := table.diagonal()).any():  # each end of an edge pays half of what its label costs beside itself
        if edges.heaviest() == np.inf:
            raise ValueError("pairwise must have a zero diagonal if cut has infinite weights")
        prices, table = prices + np.outer(own, energy_of(cut).reach() / 2), table - np.add.outer(own, own) / 2
    start = _start(controls.warm_start, cut.shape, len(table))
    problem = LabelProblem(edges, prices, table, start, controls.watches(), precision)
    name = _chosen(method, problem)

    def wrap(step: Iterate, **shared: Any) -> Labelling:
        return Labelling(step.solution.reshape(cut.shape), gap=step.gap, **shared)

    try:
        return drive(_iterates(name, method == "auto", problem, controls.tol), wrap, name, controls)
    except UnboundedError:
        raise ValueError(
            "no labels with a finite value were found: infinite weights in cut join nodes whose costs disagree"
        ) from None


def _iterates(name: str, is_auto: bool, problem: LabelProblem, tol: float | None) -> Iterator[Iterate]:
    if name == "exact":
        return exact.exact(problem)
    if name == "trws":
        return trws.trws(problem, tol)
    return trws.with_tight_gap(MOVES[name], problem) if is_auto else MOVES[name](moves.Search(problem))


def _by_label(costs: ArrayLike, shape: Shape) -> Floats:
    """A row for each label."""
    given = checks.floats(costs, "costs", infinite=True)
    if given.shape[:-1] != shape or given.ndim != len(shape) + 1 or not given.shape[-1]:
        raise ValueError(
            f"costs has shape {given.shape}; it must have the cut's shape {shape}, and a last axis of labels"
        )
    prices = np.empty((given.shape[-1], math.prod(shape)))
    for start in range(0, prices.shape[1], 2048):  # in blocks that stay in the cache
        prices[:, start : start + 2048] = given.reshape(-1, len(prices))[start : start + 2048].T
    if not (np.abs(least := prices.min(0)) <= checks.LARGEST_DATUM).all():
        place = np.unravel_index(np.argmax(np.abs(least)), shape)
        where = ", ".join(map(str, place))
        raise ValueError(
            f"costs[{where}] is {given[place]}; each node needs a label that is not forbidden, and no -inf"
        )
    return prices


def _table(pairwise: ArrayLike | None, count: int) -> tuple[Floats, float]:
    """With the precision of its entries."""
    given = 1 - np.eye(count) if pairwise is None else checks.numeric(pairwise, "pairwise")
    table, precision = checks.floats(given, "pairwise"), checks.precision_of(given)
    checks.has_shape(table, (count, count), "pairwise")
    if (lopsided := np.argwhere(np.abs(table - table.T) > precision * np.abs(table))).size:
        a, b = lopsided[0]
        raise ValueError(f"pairwise must be symmetric; [{a}, {b}] is {table[a, b]} and [{b}, {a}] is {table[b, a]}")
    return np.ascontiguousarray(table + table.T) / 2, precision


def _start(earlier: Any, shape: Shape, count: int) -> Indices | None:
    if earlier is None:
        return None
    if isinstance(earlier, Result):
        earlier = vars(earlier).get("labels", vars(earlier).get("mask", ()))
    given = checks.numeric(earlier, "warm_start")
    checks.has_shape(given, shape, "warm_start")
    return checks.indices(given * 1, count, "warm_start").reshape(-1)


def _obstacle(name: str, problem: LabelProblem) -> str | None:
    table = problem.table
    if name == "exact":
        return exact.not_convex(problem) or exact.too_large(problem)
    if name == "trws":
        is_unbounded = table.min() < 0 and problem.cut.heaviest() == np.inf
        return "finite weights in cut, as pairwise has a negative entry" if is_unbounded else trws.too_large(problem)
    if table.min() < 0:
        a, b = np.argwhere(table < 0)[0]
        return f"no entry below the mean of its two on the diagonal, but pairwise[{a}, {b}] is {-table[a, b]:g} below"
    a, b, c = broken_triangle(table, problem.precision) if name == "expansion" else (-1, -1, -1)
    return (
        None
        if a < 0
        else (
            f"a metric, but pairwise[{a}, {b}] + pairwise[{b}, {c}] = {table[a, b] + table[b, c]:g} < "
            f"{table[a, c]:g} = pairwise[{a}, {c}], which breaks the triangle inequality"
        )
    )


def _chosen(method: str, problem: LabelProblem) -> str:
    for name in METHODS if method == "auto" else (method,):
        if obstacle := _obstacle(name, problem):
            continue
        if method == "auto" and name != "exact" and not exact.not_convex(problem):
            warn(
                f"multilabel turns to a local search, since method 'exact' needs {exact.too_large(problem)}; "
                f"pass method={name!r} to accept that, or use fewer labels",
                UserWarning,
            )
        return name
    raise ValueError(f"method {name!r} needs {obstacle}")
