"""Functions of a few positions each, given by tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..kernels.general.minors import Minor
from ..kernels.runtime.tolerances import ROUNDING
from ..kernels.runtime.types import Floats, Indices, Longs
from ..kernels.sums.clique_minors import clique_minor
from ..kernels.sums.groups import CLIQUE, Groups, tabled
from .base import Submodular
from .energy import Constant, Part, all_sets
from .grouped import Grouped
from .term import Term

MAX_MEMBERS = 12


class CliqueTables(Grouped):
    @classmethod
    def of(cls, nodes: Indices, tables: Floats) -> CliqueTables:
        """From (r, k) nodes and one table or r of them, whose first entry is subtracted."""
        rows, width = np.arange(len(nodes) + 1, dtype=np.int64), tables.shape[1]
        start = rows[:-1] * width * (len(tables) > 1)
        data = (tables - tables[:, :1]).reshape(-1)
        return cls(tabled(CLIQUE, rows * nodes.shape[1], nodes.reshape(-1), start, start + width, data))

    def minor(self, minor: Minor, costs: Floats) -> list[Term]:
        old = self.groups
        most = min(old.members.size, int(np.count_nonzero(minor.place[old.members] >= 0)))
        data = np.empty(old.data.size + most * int((old.stop - old.start).max()) // 2)
        data[: old.data.size] = old.data
        start, stop = np.empty((2, most), np.int64)
        new = tabled(CLIQUE, np.empty(most + 1, np.int64), np.empty(most, np.int32), start, stop, data)
        count, filled = clique_minor(old, minor, costs, new)
        first, start, stop = new.first[: count + 1], new.start[:count], new.stop[:count]
        return [CliqueTables(tabled(CLIQUE, first, new.members[: first[-1]], start, stop, data[:filled]))] * (count > 0)


def unpacked(cliques: Groups) -> tuple[Indices, Floats, Longs]:
    """Of r cliques with k members each: their (r, k) nodes, the distinct tables, and which of those each has."""
    nodes = cliques.members.reshape(cliques.kind.size, -1)
    starts, which = np.unique(cliques.start, return_inverse=True)
    return nodes, cliques.data[starts[:, None] + np.arange(2 ** nodes.shape[1])], which


def _violations(tables: Floats) -> Iterator[tuple[int, int, Longs, Floats]]:
    """For members i and j: the sets S without them, and by row F(S+i+j) + F(S) - F(S+i) - F(S+j)."""
    sets = np.arange(tables.shape[1])
    for i, j in itertools.combinations(range(tables.shape[1].bit_length() - 1), 2):
        free = sets[sets & (1 << i | 1 << j) == 0]
        apart = tables[:, free | 1 << i] + tables[:, free | 1 << j]
        yield i, j, free, tables[:, free | 1 << i | 1 << j] + tables[:, free] - apart


def first_violation(tables: Floats, slack: float, error: float = 0.0) -> tuple[int, int, int, int] | None:
    """A row, a set and two members i and j for which F(S+i) + F(S+j) < F(S+i+j) + F(S).

    It must be by more than a share `slack` of the row's values, and the `error` of each of the four.
    """
    allowed = slack * np.abs(tables).max(1, keepdims=True) + 4 * error
    for i, j, free, excess in _violations(tables):
        if (wrong := excess > allowed).any():
            row, column = np.argwhere(wrong)[0].tolist()
            return row, int(free[column]), i, j
    return None


def made_submodular(tables: Floats) -> Floats:
    """Tables that single precision has bent, plus the least multiple of k (m - k) that makes up for it."""
    worst = np.zeros(len(tables))
    for *_, excess in _violations(tables):
        worst = np.maximum(worst, excess.max(1))
    chosen = all_sets(tables.shape[1].bit_length() - 1)
    return tables + np.outer(worst / 2, chosen.sum(1) * (~chosen).sum(1))


def _parts(nodes: Indices, tables: Floats) -> list[Part]:
    constant = Constant(float(tables[:, 0].sum()) * (len(nodes) if len(tables) == 1 else 1))
    return [CliqueTables.of(nodes, tables), constant] if nodes.size else [constant]


class Cliques(Submodular):
    """F(S) = Σ table[bits] over the rows of `nodes`, where bit b is set if nodes[:, b] is in S.

    These are the small cliques of Ene, Nguyen and Végh (2017).

    Parameters
    ----------
    shape : int or tuple of int
    nodes : (r, k) integer array
        Flat indices, distinct within a row; k is at most 12.
    table : (2**k,) or (r, 2**k) array
        Finite and submodular.

    Examples
    --------
    >>> sfm.Cliques(3, [[0, 1], [1, 2]], [0, 2, 5, 1])([True, True, False])
    3.0
    """

    def __init__(self, shape: int | Shape, nodes: ArrayLike, table: ArrayLike) -> None:
        shape, rows = checks.shape_of(shape), checks.numeric(nodes, "nodes")
        if rows.ndim != 2:
            raise ValueError(f"nodes has shape {rows.shape}; it must have shape (r, k)")
        if rows.shape[1] > MAX_MEMBERS:
            raise ValueError(f"nodes has cliques of {rows.shape[1]}; the limit is {MAX_MEMBERS}. Concave has none")
        rows, tables = checks.indices(rows, math.prod(shape), "nodes"), checks.floats(table, "table")
        precision = checks.precision_of(table)
        if (repeats := np.flatnonzero((np.diff(np.sort(rows)) == 0).any(1))).size:
            raise ValueError(f"nodes[{repeats[0]}] is {rows[repeats[0]]}; the nodes of a clique must be distinct")
        width = 2 ** rows.shape[1]
        if tables.shape not in ((width,), (len(rows), width)):
            raise ValueError(f"table has shape {tables.shape}; it must have shape {(width,)} or {(len(rows), width)}")
        if violation := first_violation(np.atleast_2d(tables), precision):
            row, bits, i, j = violation
            name, values = ("table", tables) if tables.ndim == 1 else (f"table[{row}]", tables[row])
            a, b, both = bits | 1 << i, bits | 1 << j, bits | 1 << i | 1 << j
            raise ValueError(
                f"table is not submodular: {name}[{a}] + {name}[{b}] = {values[a] + values[b]:g} < "
                f"{values[both] + values[bits]:g} = {name}[{both}] + {name}[{bits}]"
            )
        tables = np.atleast_2d(tables)
        self._define(shape, _parts(rows, made_submodular(tables) if precision > ROUNDING else tables), "Cliques")

    @classmethod
    def squares(cls, shape: Shape, stride: int = 2) -> Cliques:
        """√(number of cut sides) on each whole 2×2 square whose corner is a multiple of `stride`.

        >>> sfm.Cliques.squares((2, 2))([[True, False], [False, True]])
        2.0
        """
        shape, stride = checks.shape_of(shape), checks.integer(stride, "stride", 1)
        if len(shape) != 2:
            raise ValueError(f"shape is {shape}; squares need two dimensions")
        corners = np.add.outer(np.arange(0, shape[0] - 1, stride) * shape[1], np.arange(0, shape[1] - 1, stride))
        checks.within_limit(4 * corners.size, "the number of corners of the squares")
        around = corners.reshape(-1, 1) + [0, 1, shape[1] + 1, shape[1]]
        sides = [(bits ^ (bits >> 1 | (bits & 1) << 3)).bit_count() for bits in range(16)]
        return cls.__new__(cls)._define(shape, _parts(around.astype(np.int32), np.sqrt([sides])), "Cliques")
