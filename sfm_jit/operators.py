"""Linear maps on flat float64 vectors, from the many ways to give one."""

import abc
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import Shape
from .kernels.cuts.components import spread, totals, totals_by_row
from .kernels.pursuit.piece_gram import piece_gram
from .kernels.pursuit.sparse_products import multiply_rows
from .kernels.runtime.threads import in_threads, pass_workers
from .kernels.runtime.tolerances import INPUT, NOISE, ROUNDING, SINGLE
from .kernels.runtime.types import Floats, Indices

TRIED_COLUMNS = 5  # both ends, the middle and between: enough to show a kernel of mixed sign
SMALL_KERNEL = 4096  # entries that cost nothing to compute, whatever the size of x
Product = Callable[[Floats], Floats]
# From the boundary modes of scipy.ndimage to those of numpy.pad.
MODES = {"reflect": "symmetric", "wrap": "wrap", "mirror": "reflect", "nearest": "edge", "constant": "constant"}


class Operator(abc.ABC):
    _size: tuple[int, int]  # rows and columns
    _dense = False  # whether many columns cost little more than one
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

    def _has_negative_entry(self) -> bool:
        """As far as a few columns show."""
        size = self._size[1]
        nodes = np.linspace(0, size - 1, min(size, TRIED_COLUMNS)).astype(int)
        columns = np.array([self._forward(1.0 * (np.arange(size) == node)) for node in nodes])
        return bool(columns.min(initial=0) < -INPUT * np.abs(columns).max(initial=0))


def _spread_evenly(r: Floats, gain: float, size: int) -> Floats:
    """A fast transform spreads its rounding over all entries, even those that are zero in exact arithmetic."""
    return np.full(size, gain * float(np.linalg.norm(r)) / math.sqrt(max(r.size, 1)))


def _sparse_product(matrix: Any) -> Product:
    """A product mostly waits for memory, so the arrays get the narrowest types that lose nothing."""
    rows = matrix.tocsr()
    columns = rows.indices.astype(np.uint16 if rows.shape[1] <= 2**16 else np.int32, copy=False)
    with np.errstate(over="ignore"):
        singles = rows.data.astype(np.float32)
    arrays = rows.indptr.astype(np.int64), columns, singles if np.array_equal(singles, rows.data) else rows.data
    return partial(_multiplied, arrays)


def _multiplied(arrays: tuple[Any, Any, Any], x: Floats) -> Floats:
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
        # A sparse one is kept by rows and by columns, since a product that scatters cannot be shared among threads.
        self._products = [
            partial(np.matmul, side) if self._dense else _sparse_product(side) for side in (matrix, matrix.T)
        ]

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

    def _column_squares(self, weights: Floats | None = None) -> Floats:
        weights = np.ones(self._size[0]) if weights is None else weights
        if self._dense:
            return np.einsum("i,ij,ij->j", weights, self.matrix, self.matrix)
        return weights @ (self.matrix * self.matrix)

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
        return _spread_evenly(r, self.gain, self._size[1])


class Convolution(Operator):
    """The operator x ↦ ``scipy.ndimage.convolve(x, kernel, mode=mode)``, by FFT, for a loss.

    Parameters
    ----------
    kernel : array
        With as many axes as `shape`. It is not normalised.
    shape : int or tuple of int
        Of x, and of the result.
    mode : {"reflect", "wrap", "mirror", "nearest", "constant"}
        How x continues past its border. "constant" continues it with 0, and "wrap" is the quickest.

    Examples
    --------
    >>> blur = sfm.Convolution([0.25, 0.5, 0.25], 4)
    >>> sfm.solve_regularized(sfm.LeastSquares(blur, [0, 1, 3, 4]), sfm.GridCut(4, 0.01)).x.round(1)
    array([0., 0., 4., 4.])
    """

    @checks.ignoring_underflow
    def __init__(self, kernel: ArrayLike, shape: int | Shape, mode: str = "reflect") -> None:
        from scipy import fft

        self._shape = shape = checks.shape_of(shape)
        self._mode, kernel = checks.choice(mode, tuple(MODES), "mode"), checks.floats(kernel, "kernel")
        size = math.prod(shape)
        if kernel.ndim != len(shape) or not (kernel.size and kernel.ndim and size):
            raise ValueError(f"kernel has shape {kernel.shape} and shape is {shape}; they need the same non-empty axes")
        self._size, self._period, self._sources = (size, size), shape, None
        if mode != "wrap":  # on a longer period, where x is followed by its continuation to either side
            self._period = tuple(fft.next_fast_len(n + k - 1, True) for n, k in zip(shape, kernel.shape, strict=True))
            before = [(k - 1) // 2 for k in kernel.shape]
            widths = [(b, p - n - b) for b, p, n in zip(before, self._period, shape, strict=True)]
            sources = np.pad(np.arange(1, size + 1).reshape(shape), widths, MODES[mode])  # type: ignore[call-overload]
            self._sources = np.roll(sources, np.negative(before), range(len(shape)))
        impulse = np.zeros(self._period)
        places = [(np.arange(k) - k // 2) % p for k, p in zip(kernel.shape, self._period, strict=True)]
        np.add.at(impulse, np.ix_(*places), kernel)
        self._spectrum = fft.rfftn(impulse)
        self._conjugate = self._spectrum.conj()
        self._kernel = kernel.copy()

    @cached_property
    def _autocorrelation(self) -> Floats | None:
        """The kernel of AᵀA, where that is a convolution in the same mode, and no larger than x."""
        from scipy import fft

        kernel = self._kernel
        rounding = ROUNDING * np.abs(kernel).max()
        is_even = all(
            side % 2 and np.abs(kernel - np.flip(kernel, axis)).max() <= rounding
            for axis, side in enumerate(kernel.shape)
        )
        if self._mode != "wrap" and not (self._mode == "reflect" and is_even):
            return None
        sides = [2 * side - 1 for side in kernel.shape]
        if math.prod(sides) > max(self._size[0], SMALL_KERNEL):  # so wide a kernel joins all pieces
            return None
        return fft.fftshift(fft.irfftn(np.abs(fft.rfftn(kernel, sides)) ** 2, sides))

    def _filtered(self, values: Floats, spectrum: Any) -> Floats:
        from scipy import fft

        transform = fft.rfftn(values, self._period)
        transform *= spectrum
        return fft.irfftn(transform, self._period, overwrite_x=True)

    def _forward(self, x: Floats) -> Floats:
        extended = x.reshape(self._shape) if self._sources is None else np.append(0.0, x)[self._sources]
        return self._filtered(extended, self._spectrum)[tuple(map(slice, self._shape))].ravel()

    def _adjoint(self, r: Floats) -> Floats:
        image = self._filtered(r.reshape(self._shape), self._conjugate).ravel()
        return image if self._sources is None else np.bincount(self._sources.ravel(), image, r.size + 1)[1:]

    def _adjoint_sizes(self, r: Floats) -> Floats:
        return _spread_evenly(r, float(np.abs(self._spectrum).max()), r.size)

    def _curvature(self, labels: Indices, count: int, weights: Floats | None = None) -> Product:
        if weights is None and self._autocorrelation is not None:
            gram = piece_gram(labels.reshape(self._shape), count, self._autocorrelation, MODES[self._mode])
            if gram is not None:
                return partial(_multiplied, gram)
        return self._curvature_by_transforms(labels, count, weights)

    def _curvature_by_transforms(self, labels: Indices, count: int, weights: Floats | None) -> Product:
        gain = float(np.abs(self._spectrum).max()) or 1.0
        heaviest = 1.0 if weights is None else float(weights.max()) or 1.0
        spectrum, kept = (self._spectrum / gain).astype(np.complex64), np.zeros(self._period, np.float32)
        kept[tuple(map(slice, self._shape))] = 1 if weights is None else weights.reshape(self._shape) / heaviest
        sources = labels if self._sources is None else np.append(np.int32(count), labels).take(self._sources.ravel())
        first, last = (None, np.abs(spectrum) ** 2) if (kept == 1).all() else (spectrum, spectrum.conj())

        def product(values: Floats) -> Floats:
            size, image = float(np.abs(values).max()) or 1.0, np.empty(self._period, np.float32)
            spread(np.append(values / size, 0.0), sources, image.ravel())
            if first is not None:
                image = self._filtered(image, first)
                image *= kept
            return (
                totals(sources, self._filtered(image, last).ravel(), count + 1)[:count]
                * (size * gain)
                * (gain * heaviest)
            )

        return product

    def __repr__(self) -> str:
        return f"<Convolution on shape {self._shape}, mode {self._mode!r}>"


class ScaledRows(Operator):
    """An operator with each row times a factor, which is 0 for a missing sample."""

    def __init__(self, whole: Operator, factors: Floats) -> None:
        self.whole, self.factors = whole, factors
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
