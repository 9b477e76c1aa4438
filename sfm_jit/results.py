"""What the solvers return."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .kernels.runtime.types import Floats, Indices, Mask
from .states import State


class ConvergenceWarning(UserWarning):
    """A solver stopped before it could prove its answer; the result has ``converged=False``."""


class Iteration(NamedTuple):
    """One row of a result's `history`. ``pandas.DataFrame(result.history)`` makes a table of them."""

    seconds: float  # since the solve began
    value: float
    gap: float
    oracle_calls: int  # so far
    share_queried: float  # of the ground set, by this iteration's oracle calls
    discrete_gap: float  # of the minimisation; NaN if the method does not measure it
    smooth_gap: float  # of the proximal problem; likewise


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray) and value.dtype == np.bool_:
        return f"<{np.count_nonzero(value)} of {value.shape}>"
    if isinstance(value, np.ndarray) and value.dtype.kind == "i":
        return f"<{value.max(initial=-1) + 1} over {value.shape}>"
    return f"<shape {value.shape}>" if hasattr(value, "shape") else repr(value)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What every result has. Each is a frozen dataclass; docs/results.md explains the certificates.

    Attributes
    ----------
    converged : bool
        Whether the gap is within `tol` or within rounding; for a local search, whether it came to rest.
    method : str
        The one that ran. As `method=` it runs again.
    n_iter : int
        The number of iterations.
    history : tuple of Iteration
        One for each iteration.
    """

    converged: bool
    method: str
    n_iter: int
    history: tuple[Iteration, ...] = field(repr=False)
    _state: State = field(repr=False)  # for a warm start

    def __repr__(self) -> str:
        shown = sorted((f for f in fields(self) if f.repr), key=lambda f: f.kw_only is True)
        return f"{type(self).__name__}({', '.join(f'{f.name}={_brief(getattr(self, f.name))}' for f in shown)})"


@dataclass(frozen=True, eq=False, repr=False)
class Minimum(Result):
    """The result of `minimize`.

    Attributes
    ----------
    mask : boolean array of F's shape
        The set.
    value, gap : float
        F of the set, and `value` - F(∅) - Σ min(base, 0).
    base : array of F's shape
        A point of the base polytope, which is the proof.
    """

    mask: Mask
    value: float
    gap: float
    base: Floats = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Bipartition(Result):
    """The result of `bipartition`. It is exact once `converged`, and has no gap.

    Attributes
    ----------
    mask : boolean array of F's shape
        The side without position 0.
    value : float
        F of that side.
    """

    mask: Mask
    value: float


@dataclass(frozen=True, eq=False, repr=False)
class Proximal(Result):
    """The result of `prox`, and what a callback of `denoise_tv` gets.

    Attributes
    ----------
    x : array of y's shape
        The answer.
    value, gap : float
        The objective at x, and the duality gap.
    base : array of y's shape
        sample_weight * (y - x).
    labels : integer array of y's shape
        The plateaus of x, numbered from 0.
    """

    x: Floats
    value: float
    gap: float
    base: Floats = field(repr=False)
    labels: Indices


@dataclass(frozen=True, eq=False, repr=False)
class ChunkedMinimum(Result):
    """The result of `interop.dask.min_cut`.

    Attributes
    ----------
    mask : boolean Dask array
        The set, in the chunks of the costs.
    value, gap : float
        Those of the whole problem.
    """

    mask: Any
    value: float
    gap: float


@dataclass(frozen=True, eq=False, repr=False)
class ChunkedProximal(Result):
    """The result of `interop.dask.denoise_tv`.

    Attributes
    ----------
    x : Dask array
        The answer, in the chunks of y.
    value, gap : float
        Those of the whole problem.
    """

    x: Any
    value: float
    gap: float


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """The result of `solve_regularized`.

    Attributes
    ----------
    x : array of F's shape
        The answer.
    value, gap : float
        The objective at x, and its steepest slope along a set.
    labels : integer array of F's shape
        The plateaus of x, numbered from 0.
    intercept : float or complex
        The loss's, and 0 if it has none.
    lower_bound : float
        From a dual point: no x has a lower value, whether or not the run converged. It is computed when first read,
        and is -inf where none is known, as for a `SmoothLoss`.
    """

    x: Floats
    value: float
    gap: float
    labels: Indices
    intercept: float | complex = field(repr=False)
    _bound: Callable[[], float] | None = field(repr=False, default=None, kw_only=True)

    @cached_property
    def lower_bound(self) -> float:
        return -np.inf if self._bound is None else self._bound()

    def __getstate__(self) -> dict[str, Any]:
        """The bound goes in place of the loss, which may not be one that can be pickled."""
        return vars(self) | {"lower_bound": self.lower_bound, "_bound": None}


@dataclass(frozen=True, eq=False, repr=False)
class Labelling(Result):
    """The result of `multilabel`.

    Attributes
    ----------
    labels : integer array of the cut's shape
        The answer.
    value, gap : float
        What the labels cost. None cost less than `value` - `gap`.
    """

    labels: Indices
    value: float
    gap: float


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(Result):
    """The result of `segment`.

    Attributes
    ----------
    labels : integer array of the grid's shape
        The seeds' numbers, or 1 and 2 for a box; 0 outside the domain.
    mask : boolean array of the grid's shape
        True on the highest label.
    value, gap : float
        What the labels cost in the last problem, ``multilabel(costs, cut)``. None cost less than `value` - `gap`.
    costs : array of the grid's shape, plus a last axis of labels in rising order
        -log p(colour | label), less each pixel's least. A seed forbids the other labels by inf.
    cut : GridCut
        The weighted edges.
    """

    labels: Indices
    mask: Mask
    value: float
    gap: float
    costs: Floats = field(repr=False)
    cut: Any = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class ProximalOnPath(Proximal):
    """A `Proximal` from `regularization_path`, with the `weight` of F."""

    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class SolutionOnPath(Solution):
    """A `Solution` from `regularization_path`, with the `weight` of F."""

    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class Partition(Result):
    """The result of `partition`.

    Attributes
    ----------
    labels : integer array of the cut's shape
        The connected pieces, numbered by their first positions; -1 outside a mask.
    values : array
        One for each piece, or a row of channels.
    x : array of y's shape
        ``values[labels]``, and y outside a mask.
    value : float
        The objective at x.
    graph : GraphCut
        Its nodes are the pieces, and its edges have the weights of their borders.
    """

    labels: Indices
    values: Floats = field(repr=False)
    x: Floats
    value: float
    graph: Any = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Flow(Result):
    """The result of `max_flow`.

    Attributes
    ----------
    value : float or int
        What flows from the source to the sink.
    flow : (n, n) csr_array
        The flow along each arc.
    mask : (n,) boolean array
        The smallest source side of a minimum cut.
    gap : float
        The capacity of that cut, minus `value`.
    """

    value: float
    flow: Any = field(repr=False)
    mask: Mask
    gap: float


@dataclass(frozen=True, eq=False, repr=False)
class NearestPoint(Result):
    """The result of `min_norm_point`.

    Attributes
    ----------
    x : (d,) array
        ``coefficients @ vertices``.
    value, gap : float
        ½ ‖x‖², and max ⟨x, x - p⟩ over the polytope.
    vertices : (k, d) array
        Wolfe's corral.
    coefficients : (k,) array
        Non-negative, with a sum of 1.
    """

    x: Floats
    value: float
    gap: float
    vertices: Floats
    coefficients: Floats = field(repr=False)
