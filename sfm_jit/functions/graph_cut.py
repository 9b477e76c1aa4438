"""Cuts of general graphs, from matrices and edge lists."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..kernels.runtime.types import Floats, Indices
from .base import CutFunction
from .cut import EdgeCut
from .pairing import paired, summed, without_rounded_directions


def entries(matrix: Any, name: str, *, square: bool) -> tuple[tuple[int, int], Indices, Indices, Floats]:
    """The shape of a sparse or dense non-negative matrix, and its positive entries, duplicates added."""
    from scipy import sparse

    matrix = matrix if sparse.issparse(matrix) else checks.numeric(matrix, name)
    if matrix.ndim != 2 or (square and matrix.shape[0] != matrix.shape[1]):
        raise ValueError(f"{name} has shape {matrix.shape}; it must be a {'square ' * square}matrix")
    checks.within_limit(max(matrix.shape), f"the side of {name}")
    if sparse.issparse(matrix):
        checks.within_limit(2 * matrix.nnz, f"the number of arcs of {name}")
        try:
            listed = matrix.tocoo()
        except ValueError as error:
            raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
        rows, columns, data = listed.row, listed.col, listed.data
    else:
        rows, columns = np.nonzero(matrix)
        data = matrix[rows, columns]
    rows = checks.indices(rows, matrix.shape[0], f"the row indices of {name}")
    columns = checks.indices(columns, matrix.shape[1], f"the column indices of {name}")
    data = checks.numeric(data, name)
    if data.dtype.kind in "iu":
        checks.check_range(data, f"{name}.data")
    rows, columns, data = summed(matrix.shape, rows, columns, data.astype(bool if data.dtype == bool else np.float64))
    if not data.min(initial=1) > 0:
        bad = np.argmax(~(data > 0))
        raise ValueError(f"{name}[{rows[bad]}, {columns[bad]}] is {data[bad]}; {name} must be non-negative")
    return matrix.shape, rows, columns, data


class GraphCut(CutFunction):
    """F(S) = Σ adjacency[i, j] over i in S and j outside it.

    Parameters
    ----------
    adjacency : (n, n) sparse or dense matrix
        Non-negative; inf is an arc that cannot be cut. A matrix that is symmetric, if only to rounding,
        counts each edge once, and the diagonal costs nothing. F has shape (n,).

    Examples
    --------
    >>> sfm.GraphCut([[0, 2], [5, 0]])([True, False])
    2.0
    """

    def __init__(self, adjacency: Any) -> None:
        (size, _), *arcs = entries(adjacency, "adjacency", square=True)
        pairs = paired(size, *arcs)  # type: ignore[arg-type]
        self._define((int(size),), [without_rounded_directions(pairs, checks.precision_of(adjacency))], "GraphCut")

    @classmethod
    def from_edges(cls, n: int, edges: ArrayLike, weights: ArrayLike = 1.0, *, directed: bool = False) -> GraphCut:
        """The cut of `n` nodes and an (m, 2) array of `edges`, with one weight or m of them.

        Duplicates add, and loops cost nothing. If `directed`, an edge counts only when its first node
        is in S and its second is not.

        >>> sfm.GraphCut.from_edges(3, [[0, 1], [1, 2]], [2, 3])([False, True, False])
        5.0
        """
        (n,) = checks.shape_of(checks.integer(n, "n"), "n")
        pairs = checks.numeric(edges, "edges")
        if pairs.shape != (0,) and (pairs.ndim != 2 or pairs.shape[1] != 2):
            raise ValueError(f"edges has shape {pairs.shape}; it must have shape (m, 2)")
        tails, heads = np.array(checks.whole_numbers(pairs.reshape(-1, 2), 0, n, "edges").T, np.int32, order="C")
        forward = checks.one_or_each(weights, tails.size, "weights", infinite=True)
        cut = EdgeCut(n, tails, heads, forward, np.zeros(tails.size) if checks.flag(directed, "directed") else forward)
        cut = cut.select(tails != heads) if (tails == heads).any() else cut
        return cls.__new__(cls)._define((n,), [cut], "GraphCut")
