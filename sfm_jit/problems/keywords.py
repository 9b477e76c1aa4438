"""The types of the keywords that the public calls take, for editors and type checkers."""

from collections.abc import Callable
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..results import Result


class SolverOptions(TypedDict, total=False):
    """The keywords that all solvers share. docs/results.md says what each means for each call.

    Attributes
    ----------
    tol : float
        Stop, as converged, once `gap` ≤ `tol` · |`value`|.
    max_iter : int
        Stop after so many iterations, with a `ConvergenceWarning`.
    warm_start : result
        An earlier one of the same shape. `denoise_tv`, `multilabel` and `solve_regularized` also take its array.
    callback : callable
        Gets the result so far after each iteration. Return True to stop.
    progress : bool
        Show a tqdm bar.
    n_threads : int
        The most threads to use.
    rng : int or numpy.random.Generator
        For the methods that draw.

    Examples
    --------
    >>> rough: sfm.SolverOptions = {"tol": 1e-3, "n_threads": 1}
    >>> sfm.denoise_tv([0, 0, 3], 0.5, **rough)
    array([0.25, 0.25, 2.5 ])
    """

    tol: float | None
    max_iter: int | None
    warm_start: Result | ArrayLike | None
    callback: Callable[[Any], Any] | None
    progress: bool
    n_threads: int | None
    rng: int | np.random.Generator | None


class MethodOptions(SolverOptions, total=False):
    """With the options of single methods, which docs/methods.md lists."""

    blocks: Literal["chains", "frames"]
    oracle: Literal["pymaxflow", "native"] | None
    product_space: bool
    inner: Literal["active_set", "dykstra"]
    direction: Literal["steepest", "frank_wolfe"]


class RepeatedOptions(MethodOptions, total=False):
    """Of a call that solves many times."""

    method: str


class PathOptions(RepeatedOptions, total=False):
    sample_weight: ArrayLike | None
    nan_policy: str
    l1: ArrayLike | None
    bounds: Any
    isotropic: bool
