"""Piecewise-constant approximation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..functions.base import Submodular, energy_of
from ..functions.cut import Cut
from ..functions.graph_cut import GraphCut
from ..kernels.runtime.types import Indices
from ..results import Partition, Result
from ..solvers.offsets import dominant_offset
from ..solvers.partitions import local_search
from ..solvers.protocol import Iterate, PartitionProblem
from .driver import Controls, drive

METHODS = {
    "auto": local_search.fused_resplit,
    "forward": local_search.forward,
    "merge": local_search.merge,
    "resplit": local_search.resplit,
    "reweighted_tv": local_search.reweighted_tv,
}


@checks.ignoring_underflow
def partition(
    y: ArrayLike,
    cut: Submodular,
    method: str = "auto",
    *,
    sample_weight: ArrayLike | None = None,
    nan_policy: str = "raise",
    min_size: int = 1,
    **options: Any,
) -> Partition:
    """Search for min ½ Σ mᵢ ‖xᵢ - yᵢ‖² + the weight of the edges with xᵢ ≠ xⱼ.

    This is the Potts model, by ℓ0 cut pursuit (Landrieu and Obozinski 2017, section 3). The search is
    local, so there is no gap. Its answer is the same on every run and for any number of threads.

    Parameters
    ----------
    y : array
        Of the cut's shape, with or without a trailing axis of channels.
    cut : undirected `GridCut` or `GraphCut`
    method : {"auto", "forward", "merge", "resplit", "reweighted_tv"}
        See docs/methods.md.
    sample_weight : scalar or array of the cut's shape
        The masses m, by default 1. A mass of 0 or a masked y marks a missing sample; a mask may hide single
        channels. A piece's value is NaN in a channel of which it has no sample.
    nan_policy : {"raise", "omit"}
        With "omit", a NaN in y is a missing sample too.
    min_size : int
        Pieces of fewer nodes are merged into a neighbour, if they have one.
    tol : float
        Stop once a round lowers the value by no more than this share. By default 0, but 0.02 for "auto"
        from 16,384 nodes.
    max_iter, warm_start, callback, progress, n_threads
        Shared by all solvers; see docs/results.md.

    Returns
    -------
    result
        `labels` of the connected pieces, their means `values`, `x` = ``values[labels]``, its `value`, and
        the `graph` of the pieces: a `GraphCut` with the weight of each border.

    Examples
    --------
    >>> pieces = sfm.partition([0, 1, 5, 5], sfm.GridCut(4))
    >>> pieces.labels, pieces.values, pieces.value
    (array([0, 0, 1, 1], dtype=int32), array([0.5, 5. ]), 1.25)
    """
    edges, controls = _undirected(cut), Controls.take_all(options, "partition")
    solver, shape = METHODS[checks.choice(method, tuple(METHODS), "method")], cut.shape
    given = checks.samples(y).shape
    if shape not in (given, given[:-1]) or 0 in given[len(shape) :]:
        raise ValueError(f"y has shape {given}; it must have the cut's shape {shape}, and may add an axis of channels")
    data, mass = checks.observations(y, sample_weight, nan_policy, shape)
    data = data.reshape(edges.network.size, *given[len(shape) :] or (1,))
    mass = mass.reshape(len(data), -1) if mass.size > 1 else mass.reshape(1, 1) if mass.size else np.ones((1, 1))
    columns = zip(data.T, np.broadcast_to(mass.T, (data.shape[1], len(mass))), strict=True)
    origin = np.array([dominant_offset(*column) for column in columns])
    data = np.where(mass > 0, data - origin, 0.0) if origin.any() else data
    one_piece = float(np.einsum("ic,ic,ic->", np.broadcast_to(mass, data.shape), data, data))
    problem = PartitionProblem(
        edges.capped(4 * one_piece or 1.0),  # a heavier edge is never worth cutting
        data,
        mass,
        checks.integer(min_size, "min_size", 1),
        controls.tol,
        _earlier_labels(controls.warm_start, shape),
    )

    def wrap(step: Iterate, **shared: Any) -> Partition:
        values = (step.state["values"] + origin).reshape(-1, *given[len(shape) :])
        labels, graph = step.solution.reshape(shape), step.state["graph"]
        pieces = GraphCut.__new__(GraphCut)._define(graph.size, [graph], "GraphCut")
        return Partition(labels, values, values.take(labels, 0), graph=pieces, **shared)

    name, rounds = "resplit" if method == "auto" else method, local_search.REWEIGHTINGS * (method == "reweighted_tv")
    return drive(solver(problem), wrap, name, controls.without_tol(), max_iter=rounds)


def _undirected(function: Any) -> Cut:
    energy = energy_of(function, "cut")
    cut = energy.as_cut()
    if cut is None or cut.directed or energy.costs.any():
        raise ValueError(f"cut is {function!r}; it must be an undirected GridCut or GraphCut, or a sum of them")
    return cut


def _earlier_labels(earlier: Any, shape: Shape) -> Indices | None:
    if earlier is None:
        return None
    if not isinstance(earlier, Result):
        raise TypeError(f"warm_start must be an earlier result, not {type(earlier).__name__}")
    labels = np.asarray(vars(earlier).get("labels", vars(earlier).get("mask", ())), np.int32)
    checks.has_shape(labels, shape, "warm_start")
    return labels.flatten()
