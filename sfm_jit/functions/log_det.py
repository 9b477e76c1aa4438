"""Log-determinants of principal submatrices."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..kernels.general.black_box import permute_upper
from ..kernels.general.minors import Minor
from ..kernels.runtime.tolerances import INPUT
from ..kernels.runtime.types import Floats, Indices, Mask
from .base import Submodular
from .energy import runs
from .term import Term


@dataclass(frozen=True, eq=False)
class Determinant(Term):
    """factor · log det matrix[S, S]; or, for way = -1, the same of S's complement minus that of all."""

    matrix: Floats
    members: Indices
    way: int = 1
    factor: float = 1.0

    def _cholesky(self, order: Indices) -> Floats:
        from scipy.linalg import lapack

        permuted = np.empty((order.size, order.size))
        permute_upper(self.matrix, order.astype(np.int32), permuted)
        lower, failed = lapack.dpotrf(permuted.T, lower=True, overwrite_a=True) if order.size else (permuted, 0)
        if failed:
            raise ValueError("kernel must be positive definite, also to rounding; add a multiple of the identity")
        return lower

    def _gains(self, order: Indices) -> Floats:
        return 2 * self.way * self.factor * np.log(self._cholesky(order).diagonal())

    def value(self, mask: Mask) -> float:
        chosen = mask[self.members]
        order = np.argsort(chosen, kind="stable")[:: -self.way].astype(np.int32)
        order = order[chosen[order]] if self.way > 0 else order
        return float(self._gains(order)[chosen[order]].sum())

    def add_vertex(self, order: Indices, rank: Indices, vertex: Floats) -> None:
        own = np.argsort(rank[self.members])[:: self.way].astype(np.int32)
        vertex[self.members[own]] += self._gains(own)

    def add_reach(self, reach: Floats) -> None:
        extremes = np.log([self.matrix.diagonal(), np.linalg.inv(self.matrix).diagonal()])
        reach[self.members] += self.factor * np.abs(extremes).max(0)

    def scaled(self, factor: float) -> Determinant:
        return replace(self, factor=self.factor * factor)

    def placed(self, indices: Indices, size: int) -> Determinant:
        return replace(self, members=indices[self.members])

    def support(self) -> Indices:
        return self.members

    def minor(self, minor: Minor, costs: Floats) -> list[Term]:
        """Each level keeps its Schur complement, which is a diagonal block of one factorisation."""
        if minor.place[self.members].max() < 0:
            return []
        order = np.argsort(self.way * minor.level[self.members], kind="stable").astype(np.int32)
        lower, members = self._cholesky(order), self.members[order]
        terms: list[Term] = []
        for run in runs(minor.level[members]):
            nodes, block = minor.place[members[run]], lower[run, run]
            if nodes[0] >= 0 and nodes.size == 1:
                costs[nodes[0]] += 2 * self.way * self.factor * np.log(block[0, 0])
            elif nodes[0] >= 0:
                terms.append(replace(self, matrix=block @ block.T, members=nodes))
        return terms


class LogDet(Submodular):
    """F(S) = log det kernel[S, S]: up to a modular term, twice the entropy of a Gaussian (Bach 2013, 6.5).

    Parameters
    ----------
    kernel : (n, n) array
        Symmetric and positive definite. F has shape (n,).
    mutual : bool
        Add log det kernel[Sᶜ, Sᶜ] - log det kernel, for twice the mutual information of S and the rest.

    Examples
    --------
    >>> round(sfm.LogDet([[2, 1], [1, 2]], mutual=True)([True, False]), 4)  # log(4 / 3)
    0.2877
    """

    @checks.ignoring_underflow
    def __init__(self, kernel: ArrayLike, *, mutual: bool = False) -> None:
        matrix = checks.floats(kernel, "kernel")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"kernel has shape {matrix.shape}; it must be a square matrix")
        deviation = np.sqrt(np.abs(matrix.diagonal()))
        if (lopsided := np.argwhere(np.abs(matrix - matrix.T) > INPUT * np.outer(deviation, deviation))).size:
            i, j = lopsided[0]
            raise ValueError(f"kernel must be symmetric; [{i}, {j}] is {matrix[i, j]} and [{j}, {i}] is {matrix[j, i]}")
        term = Determinant(np.ascontiguousarray(matrix + matrix.T) / 2, np.arange(len(matrix), dtype=np.int32))
        term.value(np.ones(len(matrix), np.bool_))  # refuses a matrix that is not definite
        terms = [term, replace(term, way=-1)] if checks.flag(mutual, "mutual") else [term]
        self._define((len(matrix),), terms if len(matrix) else [], "LogDet")
