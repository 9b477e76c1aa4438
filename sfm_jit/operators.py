"""Linear maps on flat float64 vectors, from the many ways to give one."""

import abc
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import checks
from .kernels.cuts.components import totals_by_row
from .kernels.pursuit.sparse_products import Pooled, multiply_by_gram, multiply_rows, pool_columns
from .kernels.runtime.threads import in_threads, pass_workers
from .kernels.runtime.tolerances import INPUT, NOISE, ROUNDING, SINGLE
from .kernels.runtime.types import Floats, Indices, Mask

TRIED_COLUMNS = 5  # both ends, the middle and between: enough to show a kernel of mixed sign
Product = Callable[[Floats], Floats]


class Operator(abc.ABC):
    _size: tuple[int, int]  # rows and columns
    _dense = False  # whether many columns cost little more than one
    _entries = 0  # that a product reads, if it is a sparse matrix
    _rounding = ROUNDING  # of its products, relative to their size

    @abc.abstractmethod
    def _forward(self, x: Floats) -> Floats: ...

    @abc.abstractmethod
    def _adjoint(self, r: Floats) -> Floats: ...

    @abc.abstractmethod
    def _adjoint_sizes(self, r: Floats) -> Floats:
        """For a non-negative r, the size of the numbers whose rounding each entry of Aᵀr carries."""

    def _summed_columns(self, labels: Indices, count: int) -> Floats:
        """The dense matrix whose column k is the sum of the columns labelled k."""
        return np.stack([self._forward(1.0 * (labels == k)) for k in range(count)], 1)

    def _curvature(self, labels: Indices, count: int, weights: Floats | None = None) -> Product | None:
        """AᵀA between vectors of one value for each label, perhaps in single precision, if quicker than A."""
        return None

    def _column_squares(self, weights: Floats | None = None) -> Floats:
        """The squared norms of the columns, up to a factor; one entry if they are not known to differ."""
        return np.ones(1)

    def _without_offsets(self, seen: Mask) -> tuple["Operator", Floats | float]:
        """The operator less a constant in each column, on the `seen` rows; and those constants."""
        return self, 0.0

    def _has_negative_entry(self) -> bool:
        """As far as a few columns show."""
        size = self._size[1]
        nodes = np.linspace(0, size - 1, min(size, TRIED_COLUMNS)).astype(int)
        columns = np.array([self._forward(1.0 * (np.arange(size) == node)) for node in nodes])
        return bool(columns.min(initial=0) < -INPUT * np.abs(columns).max(initial=0))


def spread_evenly(r: Floats, gain: float, size: int) -> Floats:
    """A fast transform spreads its rounding over all entries, even those that are zero in exact arithmetic."""
    return np.full(size, gain * float(np.linalg.norm(r)) / math.sqrt(max(r.size, 1)))


def _narrow_rows(matrix: Any) -> tuple[Any, Any, Any]:
    """Its arrays in CSR form. A product mostly waits for memory, so they get the narrowest types that lose nothing."""
    rows = matrix.tocsr()
    columns = rows.indices.astype(np.uint16 if rows.shape[1] <= 2**16 else np.int32, copy=False)
    with np.errstate(over="ignore"):
        singles = rows.data.astype(np.float32)
    return rows.indptr.astype(np.int64), columns, singles if np.array_equal(singles, rows.data) else rows.data


def multiplied(arrays: tuple[Any, Any, Any], x: Floats) -> Floats:
    product = np.empty(arrays[0].size - 1)
    in_threads(multiply_rows, pass_workers(arrays[2].size), *arrays, np.ascontiguousarray(x, np.float64), product)
    return product


class Matrix(Operator):
    def __init__(self, matrix: Any) -> None:
        from scipy import sparse

        matrix = matrix if sparse.issparse(matrix) else checks.floats(matrix, "A", copy=True)
        if matrix.ndim != 2:
            raise ValueError(f"A has shape {matrix.shape}; it must be a matrix")
        if sparse.issparse(matrix):
            listed = matrix.tocoo()
            matrix = sparse.csr_array((checks.floats(listed.data, "A.data"), (listed.row, listed.col)), listed.shape)
        self.matrix, self.transpose, self._size = matrix, matrix.T, matrix.shape
        self._dense = not sparse.issparse(matrix)
        if self._dense:
            self._products = [partial(np.matmul, side) for side in (matrix, matrix.T)]
        else:  # it is kept by rows and by columns, since a product that scatters cannot be shared among threads
            self.rows, self._entries = _narrow_rows(matrix), matrix.nnz
            self._products = [partial(multiplied, arrays) for arrays in (self.rows, _narrow_rows(matrix.T))]

    def _forward(self, x: Floats) -> Floats:
        return self._products[0](x)

    def _adjoint(self, r: Floats) -> Floats:
        return self._products[1](r)

    def _adjoint_sizes(self, r: Floats) -> Floats:
        return abs(self.transpose) @ r

    def _summed_columns(self, labels: Indices, count: int) -> Floats:
        from scipy import sparse

        if self._dense:  # SciPy would copy it first
            return totals_by_row(labels, self.matrix, count)
        members = sparse.csr_array((np.ones(labels.size), labels, np.arange(labels.size + 1)), (labels.size, count))
        return (self.matrix @ members).toarray()

    def _curvature(self, labels: Indices, count: int, weights: Floats | None = None) -> Product | None:
        """A row of a sparse matrix meets far fewer pieces than positions."""
        if self._dense:
            return None
        starts, stops = np.empty((2, self._size[0]), np.int64)
        pooled = Pooled(starts, stops, np.empty(self._entries, np.int32), np.empty(self._entries))
        places = np.full((pass_workers(self._entries), count), -1, np.int64)
        in_threads(pool_columns, len(places), *self.rows, labels, pooled, places)
        threads = pass_workers(2 * int(np.sum(stops - starts)))  # each entry is used twice

        def product(values: Floats) -> Floats:
            products = np.zeros((threads, count))
            in_threads(multiply_by_gram, threads, pooled, np.ones(1) if weights is None else weights, values, products)
            return products.sum(0)

        return product

    def _column_squares(self, weights: Floats | None = None) -> Floats:
        weights = np.ones(self._size[0]) if weights is None else weights
        if self._dense:
            return np.einsum("i,ij,ij->j", weights, self.matrix, self.matrix)
        return weights @ (self.matrix * self.matrix)

    def _without_offsets(self, seen: Mask) -> tuple[Operator, Floats]:
        """Each is the point of its column's range that is nearest 0, so a column with a zero keeps all its zeros."""
        rows = self.matrix if seen.all() else self.matrix[np.flatnonzero(seen)]
        lows, highs = rows.min(0), rows.max(0)
        if not self._dense:
            lows, highs = lows.toarray().ravel(), highs.toarray().ravel()
        offsets = np.clip(0.0, lows, highs)
        if not offsets.any():
            return self, offsets
        if self._dense:
            return Matrix(self.matrix - offsets), offsets
        moved = self.matrix.copy()
        moved.data -= offsets[moved.indices]
        return Matrix(moved), offsets

    def _has_negative_entry(self) -> bool:
        return bool(((self.matrix if self._dense else self.matrix.data) < 0).any())


class MatrixFree(Operator):
    """Anything with `shape`, `matvec` and `rmatvec`, as SciPy's and PyLops' operators have."""

    def __init__(self, operator: Any) -> None:
        self.operator, self._size = operator, tuple(operator.shape)
        r, x = map(np.random.default_rng(0).standard_normal, self._size)
        try:
            image, back = self._forward(x), self._adjoint(r)
        except NotImplementedError:
            raise TypeError("A must define rmatvec, the product with its transpose") from None
        if any(product.any() and not (product.view(np.int64) << 35).any() for product in (image, back)):
            self._rounding = SINGLE  # it computes in single precision, whatever its dtype says
        self.gain = float(np.linalg.norm(back) / np.linalg.norm(r)) if r.size else 0.0
        # With a wrong adjoint, a solver would converge to a wrong answer.
        size = np.linalg.norm(image * r) + np.linalg.norm(x * back)
        if abs(image @ r - x @ back) > 100 * INPUT * size:
            raise ValueError(
                f"A.rmatvec is not the transpose of A.matvec: ⟨Ax, r⟩ = {image @ r}, ⟨x, Aᵀr⟩ = {x @ back}"
            )

    def _forward(self, x: Floats) -> Floats:
        return checks.floats(self.operator.matvec(x.copy()), "A.matvec(x)", copy=True).reshape(-1)

    def _adjoint(self, r: Floats) -> Floats:
        return checks.floats(self.operator.rmatvec(r.copy()), "A.rmatvec(r)", copy=True).reshape(-1)

    def _adjoint_sizes(self, r: Floats) -> Floats:
        return spread_evenly(r, self.gain, self._size[1])


class ScaledRows(Operator):
    """An operator with each row times a factor, which is 0 for a missing sample."""

    def __init__(self, whole: Operator, factors: Floats) -> None:
        self.whole, self.factors, self._entries = whole, factors, whole._entries
        self._size, self._dense, self._rounding = whole._size, whole._dense, whole._rounding

    def _forward(self, x: Floats) -> Floats:
        return self.factors * self.whole._forward(x)

    def _adjoint(self, r: Floats) -> Floats:
        return self.whole._adjoint(self.factors * r)

    def _adjoint_sizes(self, r: Floats) -> Floats:
        return self.whole._adjoint_sizes(self.factors * r)

    def _summed_columns(self, labels: Indices, count: int) -> Floats:
        return self.factors[:, None] * self.whole._summed_columns(labels, count)

    def _curvature(self, labels: Indices, count: int, weights: Floats | None = None) -> Product | None:
        return self.whole._curvature(labels, count, self.factors**2)

    def _column_squares(self, weights: Floats | None = None) -> Floats:
        return self.whole._column_squares(self.factors**2)


class Projected(Operator):
    """An operator followed by the projection that takes out one `direction`, of norm 1."""

    def __init__(self, whole: Operator, direction: Floats) -> None:
        self.whole, self.direction = whole, direction
        self._size, self._dense, self._rounding = whole._size, whole._dense, whole._rounding

    def project(self, r: Floats) -> Floats:
        return r - np.multiply.outer(self.direction, self.direction @ r)

    def _forward(self, x: Floats) -> Floats:
        return self.project(self.whole._forward(x))

    def _adjoint(self, r: Floats) -> Floats:
        return self.whole._adjoint(self.project(r))

    def _adjoint_sizes(self, r: Floats) -> Floats:
        along = np.abs(self.direction)
        return self.whole._adjoint_sizes(r + along * (along @ r))

    def _summed_columns(self, labels: Indices, count: int) -> Floats:
        return self.project(self.whole._summed_columns(labels, count))

    def _column_squares(self, weights: Floats | None = None) -> Floats:
        squares = self.whole._column_squares()
        if squares.size == 1:
            return squares
        left = squares - self.whole._adjoint(self.direction) ** 2
        return np.where(left > NOISE * squares, left, 0.0)


class Stacked(Operator):
    """Two operators, the rows of one above those of the other."""

    def __init__(self, upper: Operator, lower: Operator) -> None:
        self.parts, self._size = (upper, lower), (2 * upper._size[0], upper._size[1])
        self._dense, self._rounding = upper._dense, max(upper._rounding, lower._rounding)

    def _forward(self, x: Floats) -> Floats:
        return np.concatenate([part._forward(x) for part in self.parts])

    def _adjoint(self, r: Floats) -> Floats:
        return self.parts[0]._adjoint(r[: r.size // 2]) + self.parts[1]._adjoint(r[r.size // 2 :])

    def _adjoint_sizes(self, r: Floats) -> Floats:
        return self.parts[0]._adjoint_sizes(r[: r.size // 2]) + self.parts[1]._adjoint_sizes(r[r.size // 2 :])


class _RealForm:
    """A complex matrix-free operator of real x, with the real parts of its rows above the imaginary ones."""

    def __init__(self, operator: Any) -> None:
        self.operator, self.shape = operator, (2 * operator.shape[0], operator.shape[1])

    def matvec(self, x: Floats) -> Floats:
        image = np.ravel(self.operator.matvec(x + 0j))
        return np.r_[image.real, image.imag]

    def rmatvec(self, r: Floats) -> Floats:
        return np.real(self.operator.rmatvec(r[: r.size // 2] + 1j * r[r.size // 2 :]))


def real_form(A: Any) -> Operator:
    """For complex data: the real parts of A's rows, above the imaginary ones."""
    from scipy import sparse

    if not checks.is_complex(A):
        upper = operator_of(A)
        return Stacked(upper, Matrix(sparse.csr_array(upper._size)))
    if hasattr(A, "matvec"):
        return MatrixFree(_RealForm(A))
    if not sparse.issparse(A) and (A := np.asarray(A)).ndim != 2:
        raise ValueError(f"A has shape {A.shape}; it must be a matrix")
    return Matrix((sparse.vstack if sparse.issparse(A) else np.vstack)([A.real, A.imag]))


def operator_of(A: Any) -> Operator:
    if isinstance(A, Operator):
        return A
    return MatrixFree(A) if hasattr(A, "matvec") else Matrix(A)
