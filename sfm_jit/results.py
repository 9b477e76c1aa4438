"""What the solvers return."""

from dataclasses import dataclass, field, fields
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
    converged: bool
    method: str  # the one that ran
    n_iter: int
    history: tuple[Iteration, ...] = field(repr=False)
    _state: State = field(repr=False)  # for a warm start

    def __repr__(self) -> str:
        shown = sorted((f for f in fields(self) if f.repr), key=lambda f: f.kw_only is True)
        return f"{type(self).__name__}({', '.join(f'{f.name}={_brief(getattr(self, f.name))}' for f in shown)})"


@dataclass(frozen=True, eq=False, repr=False)
class Minimum(Result):
    """`base` lies in B(F), and `gap` = `value` - F(∅) - Σ min(base, 0)."""

    mask: Mask
    value: float
    gap: float
    base: Floats = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Proximal(Result):
    """`base` is sample_weight * (y - x), and `labels` numbers the plateaus of `x` from 0."""

    x: Floats
    value: float
    gap: float
    base: Floats = field(repr=False)
    labels: Indices


@dataclass(frozen=True, eq=False, repr=False)
class ChunkedProximal(Result):
    """`x` is a Dask array; `value` and `gap` are those of the whole problem."""

    x: Any
    value: float
    gap: float


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """`gap` is the steepest slope of the objective along a set, and `labels` numbers the plateaus of `x`."""

    x: Floats
    value: float
    gap: float
    labels: Indices
    intercept: float | complex = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Labelling(Result):
    """No labelling has a value below `value` - `gap`."""

    labels: Indices
    value: float
    gap: float


@dataclass(frozen=True, eq=False, repr=False)
class ProximalOnPath(Proximal):
    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class SolutionOnPath(Solution):
    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class Partition(Result):
    """`x` is ``values[labels]``, and `graph` is the `GraphCut` whose nodes are the pieces."""

    labels: Indices
    values: Floats = field(repr=False)
    x: Floats
    value: float
    graph: Any = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Flow(Result):
    """`gap` is the capacity of the cut `mask`, minus `value`."""

    value: float
    flow: Any = field(repr=False)
    mask: Mask
    gap: float


@dataclass(frozen=True, eq=False, repr=False)
class NearestPoint(Result):
    """`x` is ``coefficients @ vertices``, `value` is ½ ‖x‖², and `gap` is max ⟨x, x - p⟩ over the polytope."""

    x: Floats
    value: float
    gap: float
    vertices: Floats
    coefficients: Floats = field(repr=False)
