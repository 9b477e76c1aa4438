"""Cuts from graphs and from points."""

import warnings
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..extras import optional
from ..functions.graph_cut import GraphCut
from ..kernels.runtime.types import Floats, Longs


def from_networkx(graph: Any, weight: Hashable | None = "weight") -> GraphCut:
    """F(S) = the weight of the edges of a NetworkX graph that leave S (Ford and Fulkerson 1956).

    Needs the extra ``networkx``.

    Parameters
    ----------
    graph : ``networkx.Graph``
        Directed or not; parallel edges add. F has shape (n,), and position k is ``list(graph)[k]``.
    weight : hashable or None
        The attribute that holds an edge's weight. An edge without it weighs 1, as all do with None.
        It warns if only some edges have the attribute, or none has one that you name.

    Examples
    --------
    >>> import networkx as nx
    >>> sfm.interop.from_networkx(nx.Graph([("a", "b", {"weight": 2}), ("b", "c", {"weight": 1})]))([0, 1, 0])
    3.0
    """
    if not isinstance(graph, optional("networkx", "networkx", "from_networkx").Graph):
        raise TypeError(f"graph must be a NetworkX graph, not {type(graph).__name__}")
    place, listed = {node: k for k, node in enumerate(graph)}, list(graph.edges(data=True))
    edges = np.array([(place[tail], place[head]) for tail, head, _ in listed], np.int64).reshape(-1, 2)
    names = {name for _, _, data in listed for name in data}
    if listed and weight is not None and weight not in names and weight != "weight":
        there = ", ".join(sorted(map(repr, names))) or "none"
        warnings.warn(
            f"no edge of graph has the attribute {weight!r}, so each weighs 1; they have {there}", stacklevel=2
        )
    lacking = sum(weight not in data for _, _, data in listed)
    if weight is not None and 0 < lacking < len(listed):
        warnings.warn(
            f"{lacking} of the {len(listed)} edges of graph lack the attribute {weight!r}, so each weighs 1. "
            "NetworkX's flows read them as infinite; set the attribute to say which you mean",
            stacklevel=2,
        )
    given = [1.0 if weight is None else data.get(weight, 1.0) for _, _, data in listed]
    weights = checks.one_or_each(given, len(edges), f"graph's {weight!r} by edge", infinite=True)
    return GraphCut.from_edges(len(place), edges, weights, directed=graph.is_directed())


def _few_of_each(cloud: Floats, most: int) -> Longs:
    """The points, without the repeats of one beyond `most`. A k-d tree would search all of those."""
    keys = (cloud * np.sqrt(np.arange(cloud.shape[1]) + np.pi)).sum(1)
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.r_[True, np.diff(cloud[order], axis=0).any(1)])
    return np.sort(order[np.arange(order.size) - np.repeat(starts, np.diff(starts, append=order.size)) < most]).astype(
        np.int64
    )


@checks.ignoring_underflow
def knn_cut(points: ArrayLike, k: int = 5, weights: float | Callable[[Floats], ArrayLike] = 1.0) -> GraphCut:
    """F(S) = the weight of the edges that S cuts, where each point is joined to its k nearest neighbours.

    The graph is undirected, and a pair that chose each other has one edge. Such graphs carry the point
    clouds of Landrieu and Obozinski (2017).

    Parameters
    ----------
    points : (n, d) array
        F has shape (n,).
    k : int
        With fewer than k other points, each is joined to all.
    weights : scalar or callable
        The weight of every edge, or a function from an array of Euclidean lengths to their weights.

    Examples
    --------
    >>> sfm.interop.knn_cut([[0], [1], [5]], k=1, weights=lambda length: 1 / length)([True, True, False])
    0.25
    """
    from scipy.spatial import KDTree

    cloud = checks.floats(points, "points")
    if cloud.ndim != 2 or not cloud.shape[1]:
        raise ValueError(f"points has shape {cloud.shape}; it must have shape (n, d)")
    size, k = len(cloud), min(checks.integer(k, "k", 1), len(cloud) - 1)
    checks.within_limit(2 * size * k, "the number of arcs, from points and k")
    edges, nodes = np.empty((0, 2), np.int64), np.arange(size)[:, None]
    if k > 0:
        kept = _few_of_each(cloud, k + 1)
        near = kept[KDTree(cloud[kept]).query(cloud, k + 1)[1]]
        others = near != nodes
        others[others.all(1), -1] = False  # among many equal points, one may not find itself
        keys = np.minimum(near, nodes) * size + np.maximum(near, nodes)
        edges = np.column_stack(np.divmod(np.unique(keys[others]), size))
    if callable(weights):
        return GraphCut.from_edges(size, edges, weights(np.linalg.norm(np.subtract(*cloud[edges.T]), axis=1)))
    return GraphCut.from_edges(size, edges, checks.non_negative(weights, "weights"))
