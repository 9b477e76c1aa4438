"""Maximum flow between two nodes."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..functions.graph_cut import entries
from ..functions.pairing import paired
from ..kernels.runtime.types import Indices
from ..results import Flow
from ..solvers.cuts.st_flow import flow_between, flow_matrix
from ..solvers.protocol import Iterate
from .driver import Controls, drive, solving
from .keywords import SolverOptions


@solving
def max_flow(capacity: Any, source: ArrayLike, sink: ArrayLike, **options: Unpack[SolverOptions]) -> Flow:
    """Solve max (flow from `source` to `sink`) with 0 ≤ flow[i, j] ≤ capacity[i, j].

    The maximum equals the capacity of a minimum cut (Ford and Fulkerson 1956).

    Parameters
    ----------
    capacity : (n, n) sparse or dense matrix
        Non-negative, and inf for no limit. Integers give an exact integer flow, up to 2**53.
    source, sink : int, or sequence of them
    tol, max_iter, warm_start, callback, progress, n_threads
        Shared by all solvers; see docs/results.md.

    Returns
    -------
    result
        `value`, `flow` (a non-negative (n, n) ``csr_array``), the `mask` of the smallest source side of
        a minimum cut, and the `gap` between that cut and the flow.

    Examples
    --------
    >>> result = sfm.max_flow(np.diag([2, 1, 1], k=1), 0, 3)
    >>> result.value, result.mask
    (1, array([ True,  True, False, False]))
    """
    from scipy import sparse

    controls = Controls.of(options, "max_flow")
    capacity = capacity if sparse.issparse(capacity) else checks.numeric(capacity, "capacity")
    (size, _), tails, heads, limits = entries(capacity, "capacity", square=True)
    sources, sinks = _nodes(source, size, "source"), _nodes(sink, size, "sink")
    if (shared := np.intersect1d(sources, sinks)).size:
        raise ValueError(f"source and sink are both {shared[0]}; they must differ")
    whole, graph = capacity.dtype.kind in "biu", paired(size, tails, heads, limits)
    seeds = np.zeros(size)
    seeds[sources], seeds[sinks] = -np.inf, np.inf

    def wrap(step: Iterate, value: float, **shared: Any) -> Flow:
        if whole and value >= 2**53:
            raise ValueError(f"capacity allows a flow of {value:.6g}; integers are exact only below 2**53")
        assert step.state.flow is not None
        amounts, *places = flow_matrix(graph, step.state.flow)
        flow = sparse.csr_array((amounts.astype(np.int64 if whole else np.float64), *places), (size, size))
        flow.sort_indices()
        return Flow(int(value) if whole else value, flow, step.solution, step.gap, **shared)

    iterates = flow_between(graph, seeds, controls.warm_state((size,)), whole, controls.watches())
    return drive(iterates, wrap, "max_flow", controls)


def _nodes(value: Any, size: int, name: str) -> Indices:
    if not np.iterable(value):
        return np.array([checks.integer(value, name, 0, size - 1)], np.int32)
    if not (nodes := np.unique(checks.indices(list(value), size, name))).size:
        raise ValueError(f"{name} is empty; it must hold at least one node")
    return nodes
