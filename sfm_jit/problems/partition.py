"""Piecewise-constant approximation."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..functions.base import Submodular, undirected_cut
from ..functions.cut import Cut, gathered
from ..functions.graph_cut import GraphCut
from ..kernels.partitions.losses import ABSOLUTE, KL, LOSSES, SQUARED
from ..kernels.runtime.tolerances import INPUT
from ..kernels.runtime.types import Floats, Indices, Mask
from ..results import Partition, Result
from ..solvers.offsets import dominant_offset
from ..solvers.partitions import local_search
from ..solvers.partitions.chains import Chains, ChangePoints, chains_of, fits_in_memory
from ..solvers.partitions.limits import possible_counts
from ..solvers.partitions.partition import iterate_of
from ..solvers.partitions.renumbering import in_memory_order
from ..solvers.protocol import Iterate, PartitionProblem
from ..states import PieceTable, State
from .driver import Controls, drive, progress_bar, solving, warn
from .keywords import SolverOptions

SMOOTHING = 0.1  # the share of the uniform row that keeps a divergence finite
LONGEST_SCAN = 2e10  # steps, which take some minutes. "auto" starts no exact scan that promises to be longer
METHODS = {
    "auto": local_search.fused_resplit,
    "forward": local_search.forward,
    "merge": local_search.merge,
    "resplit": local_search.resplit,
    "reweighted_tv": local_search.reweighted_tv,
}


@solving
def partition(
    y: ArrayLike,
    cut: Submodular,
    method: str = "auto",
    *,
    sample_weight: ArrayLike | None = None,
    nan_policy: str = "raise",
    mask: ArrayLike | None = None,
    loss: str = "squared",
    min_size: int = 1,
    n_pieces: int | None = None,
    **options: Unpack[SolverOptions],
) -> Partition:
    """Search for min ½ Σ mᵢ ‖xᵢ - yᵢ‖² + the weight of the edges with xᵢ ≠ xⱼ.

    This is the Potts model. On a chain the answer is the global optimum: exact change points. Elsewhere it is
    a local search, by ℓ0 cut pursuit (Landrieu and Obozinski 2017, section 3), so there is no gap. Either is
    the same on every run and for any number of threads.

    Parameters
    ----------
    y : array
        Of the cut's shape, with or without a trailing axis of channels.
    cut : undirected `GridCut` or `GraphCut`
    method : {"auto", "exact", "forward", "merge", "resplit", "reweighted_tv"}
        See docs/methods.md.
    sample_weight : scalar or array of the cut's shape
        The masses m, by default 1. A mass of 0 or a masked y marks a missing sample; a mask may hide single
        channels. A piece's value is NaN in a channel of which it has no sample.
    nan_policy : {"raise", "omit"}
        With "omit", a NaN in y is a missing sample too.
    mask : boolean array of the cut's shape
        True marks the domain. The outside may hold anything. It is no piece, has the label -1, and is unchanged in x.
    loss : {"squared", "absolute", "kl"}
        In place of ½ ‖xᵢ - yᵢ‖²: Σ |xᵢ - yᵢ| over the channels, for which a piece's value is its median; or for
        rows of probabilities KL(yᵢ ‖ xᵢ), after mixing each with a tenth of the uniform row.
    min_size : int
        No piece has fewer nodes, unless it is a whole connected part of the cut.
    n_pieces : int
        Search only among the partitions into exactly so many connected pieces.
    tol : float
        Stop once a round lowers the value by no more than this share. By default 0. From 16,384 nodes,
        "auto" by default takes a round only if that may gain 0.02.
    max_iter, warm_start, callback, progress, n_threads
        Shared by all solvers; see docs/results.md.

    Returns
    -------
    result
        `labels` of the connected pieces, their `values`, `x` = ``values[labels]``, its `value`, and
        the `graph` of the pieces: a `GraphCut` with the weight of each border.

    Examples
    --------
    >>> pieces = sfm.partition([0, 1, 5, 5], sfm.GridCut(4))
    >>> pieces.labels, pieces.values, pieces.value
    (array([0, 0, 1, 1], dtype=int32), array([0.5, 5. ]), 1.25)
    """
    edges, controls = undirected_cut(cut), Controls.of(options, "partition")
    method, shape = checks.choice(method, ("exact", *METHODS), "method"), cut.shape
    kind = LOSSES.index(checks.choice(loss, LOSSES, "loss"))
    given = checks.samples(y).shape
    if shape not in (given, given[:-1]) or 0 in given[len(shape) :]:
        raise ValueError(f"y has shape {given}; it must have the cut's shape {shape}, and may add an axis of channels")
    domain = None if mask is None else checks.flat_mask(mask, shape)
    data, mass = _rows(y, sample_weight, nan_policy, shape, domain)
    origin, scale, data = _prepared(data, mass, kind)
    count = None if n_pieces is None else checks.integer(n_pieces, "n_pieces")
    start, min_size = _earlier_labels(controls.warm_start, shape), checks.integer(min_size, "min_size", 1)
    if domain is not None:
        edges = gathered(edges, np.flatnonzero(domain).astype(np.int32))
        data, mass = data[domain], mass[domain] if len(mass) > 1 and domain.any() else mass[:1]
        start = None if start is None else start[domain]
    problem = PartitionProblem(edges, data, mass, kind, min(min_size, len(data) + 1), count, controls.tol, start)
    capped = _capped(problem)
    name, iterates = _start(method, capped, controls.progress)
    iterates = iterates if capped.cut is edges else (_uncapped(step, edges) for step in iterates)

    def wrap(step: Iterate, **shared: Any) -> Partition:
        assert step.state.pieces is not None
        values = (step.state.pieces.values * scale + origin).reshape(-1, *given[len(shape) :])
        values = values.clip(0, 1) if kind == KL else values
        graph = step.state.pieces.graph
        if count is not None and step.optimal and step.value == np.inf:
            raise ValueError(f"n_pieces is {count}, but no such partition was found that cuts no infinite edge")
        pieces = GraphCut.__new__(GraphCut)._define((int(graph.size),), [graph], "GraphCut")
        labels, x = step.solution, values.take(step.solution, 0)
        if domain is not None:
            labels, x = _put_back(labels, np.full(shape, -1, np.int32), domain), _put_back(x, y, domain)
        return Partition(labels.reshape(shape), values, x.reshape(given), graph=pieces, **shared)

    rounds = local_search.REWEIGHTINGS * (method == "reweighted_tv")
    return drive(iterates, wrap, name, controls.without_tol(), max_iter=rounds)


def _rows(y: Any, sample_weight: Any, nan_policy: Any, shape: Shape, domain: Mask | None) -> tuple[Floats, Floats]:
    """Checked samples and masses, with a row for each position. Outside the domain they are missing."""
    if domain is not None:
        weights = checks.numeric(1.0 if sample_weight is None else sample_weight, "sample_weight")
        if weights.ndim:
            checks.has_shape(weights, shape, "sample_weight")
        sample_weight = np.where(domain.reshape(shape), weights, 0)
    data, mass = checks.observations(y, sample_weight, nan_policy, shape)
    data = data.reshape(math.prod(shape), *data.shape[len(shape) :] or (1,))
    return data, mass.reshape(len(data), -1) if mass.size > 1 else mass.reshape(1, 1) if mass.size else np.ones((1, 1))


def _put_back(rows: Any, outside: Any, domain: Mask) -> Any:
    """A copy of `outside`, with these rows in the domain."""
    whole = np.array(np.ma.getdata(outside), rows.dtype).reshape(domain.size, *rows.shape[1:])
    whole[domain] = rows
    return whole


def _prepared(data: Floats, mass: Floats, kind: int) -> tuple[Floats | float, float, Floats]:
    """An origin and a scale, and the samples as solvers see them: what was given is origin + scale * those."""
    if kind == KL:
        seen = np.broadcast_to(mass > 0, data.shape)
        wrong = (data < 0).any(1) | (np.where(seen.all(1), np.abs(data.sum(1) - 1), data.sum(1) - 1) > 1000 * INPUT)
        if wrong.any():
            row = np.argmax(wrong)
            raise ValueError(f"y has {data[row]} at position {row}; loss='kl' needs a last axis of probabilities")
        uniform = SMOOTHING / data.shape[1]
        return -uniform / (1 - SMOOTHING), 1 / (1 - SMOOTHING), (1 - SMOOTHING) * data + uniform
    columns = zip(data.T, np.broadcast_to(mass.T, (data.shape[1], len(mass))), strict=True)
    origin = np.array([dominant_offset(*column) for column in columns])
    return origin, 1.0, np.where(mass > 0, data - origin, 0.0) if origin.any() else data


def _capped(problem: PartitionProblem) -> PartitionProblem:
    """With finite stand-ins for the edges that are never worth cutting, and `n_pieces` checked."""
    y, cut = problem.y, problem.cut
    largest = max(y.max(initial=0), -y.min(initial=0))
    per_mass = largest * largest if problem.loss == SQUARED else largest if problem.loss == ABSOLUTE else 64.0
    most = 4 * per_mass * y.size * problem.mass.max() or 1.0  # beyond the misfit of any partition
    if problem.n_pieces is not None:
        low, high = possible_counts(problem)
        if problem.n_pieces < low and low > 1:
            raise ValueError(
                f"n_pieces is {problem.n_pieces}, but cut has {low} connected parts, so it must be from {low} to "
                f"{high}. Edges of weight 0 join nothing: for no penalty, pass a tiny weight"
            )
        if not low <= problem.n_pieces <= high:
            raise ValueError(
                f"n_pieces is {problem.n_pieces}; for this cut and min_size it must be from {low} to {high}"
            )
        most += 2 * float(np.sum(cut.network.capacity, where=np.isfinite(cut.network.capacity)))
    return replace(problem, cut=cut.capped(most), hard_weight=most)


def _uncapped(step: Iterate, cut: Cut) -> Iterate:
    """With the true weights of the edges between the pieces."""
    assert step.state.pieces is not None
    values, capped = step.state.pieces
    graph = cut.contracted(step.solution, capped.size)
    value = step.value + float(graph.forward.sum() - capped.forward.sum())
    return replace(step, value=value, state=State(pieces=PieceTable(values, graph)))


def _exact(problem: PartitionProblem, chains: Chains, most_work: float, progress: bool) -> Iterate | None:
    """None as soon as it promises to take more than `most_work`."""
    programme = ChangePoints(problem, chains)
    with progress_bar(progress, "change points", programme.total) as bar:
        for done, work in programme.progress():
            if bar is not None:
                bar.update(done - bar.n)
            if work * programme.total > most_work * max(done, 1):
                return None
    return iterate_of(programme.pieces(), True, 0)


def _start(method: str, problem: PartitionProblem, progress: bool) -> tuple[str, Iterator[Iterate]]:
    if method == "reweighted_tv" and problem.loss != SQUARED:
        raise ValueError("method 'reweighted_tv' needs loss='squared'; use method='auto'")
    chains = chains_of(problem.cut) if method in ("auto", "exact") else None
    if chains is None and method == "exact":
        raise ValueError("method 'exact' needs a cut whose connected parts are chains; use method='auto'")
    if chains is not None:
        is_tried = method == "exact" or fits_in_memory(problem)
        if is_tried and (best := _exact(problem, chains, np.inf if method == "exact" else LONGEST_SCAN, progress)):
            return "exact", iter([best])
        reason = "take many minutes; method='exact' waits for them" if is_tried else "not fit in memory; lower n_pieces"
        warn(f"partition turns to a local search, since the exact change points would {reason}", UserWarning)
    return "resplit" if method == "auto" else method, in_memory_order(METHODS[method], problem)


def _earlier_labels(earlier: Any, shape: Shape) -> Indices | None:
    if earlier is None:
        return None
    if not isinstance(earlier, Result):
        raise TypeError(f"warm_start must be an earlier result, not {type(earlier).__name__}")
    labels = np.asarray(vars(earlier).get("labels", vars(earlier).get("mask", ())), np.int32)
    checks.has_shape(labels, shape, "warm_start")
    return labels.flatten()
