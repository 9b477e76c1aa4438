"""A convolution as a linear map, by fast transforms."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import Shape
from .kernels.cuts.components import spread, totals
from .kernels.pursuit.piece_gram import piece_gram
from .kernels.runtime import tuning
from .kernels.runtime.tolerances import ROUNDING
from .kernels.runtime.types import Floats, Indices
from .operators import Operator, Product, multiplied, spread_evenly

SMALL_KERNEL = 4096  # entries that cost nothing to compute, whatever the size of x
# From the boundary modes of scipy.ndimage to those of numpy.pad.
MODES = {"reflect": "symmetric", "wrap": "wrap", "mirror": "reflect", "nearest": "edge", "constant": "constant"}


def _is_even(kernel: Floats) -> bool:
    """Along each axis, about an entry at its centre."""
    rounding = ROUNDING * np.abs(kernel).max()
    return all(
        side % 2 and np.abs(kernel - np.flip(kernel, axis)).max() <= rounding for axis, side in enumerate(kernel.shape)
    )


def _fourier_spectrum(kernel: Floats, period: Shape) -> Floats:
    from scipy import fft

    impulse = np.zeros(period)
    places = [(np.arange(k) - k // 2) % p for k, p in zip(kernel.shape, period, strict=True)]
    np.add.at(impulse, np.ix_(*places), kernel)
    return fft.rfftn(impulse)


def _cosine_spectrum(kernel: Floats, shape: Shape) -> Floats:
    """The eigenvalues of an even kernel under reflection, whose eigenvectors are the DCT's (Ng, Chan and Tang 1999)."""
    from scipy import fft

    for axis, side in enumerate(shape):  # a reflected signal has twice the period
        taps = np.moveaxis(kernel, axis, 0)
        impulse = np.zeros((2 * side, *taps.shape[1:]))
        np.add.at(impulse, (np.arange(len(taps)) - len(taps) // 2) % (2 * side), taps)
        kernel = np.moveaxis(fft.rfft(impulse, axis=0)[:side].real, 0, axis)
    return np.ascontiguousarray(kernel)


def _continuation(shape: Shape, widths: Shape, period: Shape, mode: str) -> Indices:
    """On a longer period, x is followed by its continuation to either side. Each place gets 1 + its position, or 0."""
    before = [(width - 1) // 2 for width in widths]
    margins = [(b, p - n - b) for b, p, n in zip(before, period, shape, strict=True)]
    positions = np.arange(1, math.prod(shape) + 1).reshape(shape)
    sources = np.pad(positions, margins, MODES[mode])  # type: ignore[call-overload]
    return np.roll(sources, np.negative(before), range(len(shape)))


def _trimmed(kernel: Floats, tail: float) -> Floats:
    """An even kernel without outer entries whose sizes add up to at most `tail`.

    Those sizes go to its centre, so that its spectrum is nowhere lower than before.
    """
    sizes = np.abs(kernel)
    kept = []
    for axis, side in enumerate(kernel.shape):
        outside = 2 * np.cumsum(np.moveaxis(sizes, axis, 0).reshape(side, -1).sum(1)[: side // 2])
        margin = int(np.searchsorted(outside, tail / kernel.ndim))
        kept.append(slice(margin, side - margin))
    core = kernel[tuple(kept)].copy()
    core.flat[core.size // 2] += sizes.sum() - np.abs(core).sum()
    return core


class Convolution(Operator):
    """The operator x ↦ ``scipy.ndimage.convolve(x, kernel, mode=mode)``, by FFT, for a loss.

    Parameters
    ----------
    kernel : array
        With as many axes as `shape`. It is not normalised.
    shape : int or tuple of int
        Of x, and of the result.
    mode : {"reflect", "wrap", "mirror", "nearest", "constant"}
        How x continues past its border. "constant" continues it with 0. The quickest are "wrap", and "reflect" with
        a kernel that is even along each axis.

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
        self._kernel = kernel.copy()
        self._reflects_evenly = mode == "reflect" and _is_even(kernel)
        # On sides with a large prime factor, a longer period is quicker than cosines.
        self._has_cosines = self._reflects_evenly and all(fft.next_fast_len(side) == side for side in shape)
        if mode != "wrap" and not self._has_cosines:
            self._period = tuple(fft.next_fast_len(n + k - 1, True) for n, k in zip(shape, kernel.shape, strict=True))
            self._sources = _continuation(shape, kernel.shape, self._period, mode)
        self._spectrum = (_cosine_spectrum if self._has_cosines else _fourier_spectrum)(kernel, self._period)
        self._conjugate = self._spectrum.conj()

    @cached_property
    def _autocorrelation(self) -> Floats | None:
        """The kernel of AᵀA without its tails, where that is a convolution in the same mode, and no larger than x."""
        from scipy import fft

        if self._mode != "wrap" and not self._reflects_evenly:
            return None
        sides = [2 * side - 1 for side in self._kernel.shape]
        if math.prod(sides) > max(self._size[0], SMALL_KERNEL):  # so wide a kernel joins all pieces
            return None
        power = np.abs(fft.rfftn(self._kernel, sides)) ** 2
        return _trimmed(fft.fftshift(fft.irfftn(power, sides)), tuning.GRAM_TAIL_SHARE * power.max())

    def _filtered(self, values: Floats, spectrum: Floats) -> Floats:
        from scipy import fft

        if self._has_cosines:
            return fft.idctn(spectrum * fft.dctn(values), overwrite_x=True)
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
        return spread_evenly(r, float(np.abs(self._spectrum).max()), r.size)

    def _curvature(self, labels: Indices, count: int, weights: Floats | None = None) -> Product:
        if weights is None and self._autocorrelation is not None:
            bands = piece_gram(labels.reshape(self._shape), count, self._autocorrelation, MODES[self._mode])
            if bands is not None:
                return lambda values: np.concatenate([multiplied(band, values) for band in bands])
        return self._curvature_by_transforms(labels, count, weights)

    def _curvature_by_transforms(self, labels: Indices, count: int, weights: Floats | None) -> Product:
        gain = float(np.abs(self._spectrum).max()) or 1.0
        heaviest = 1.0 if weights is None else float(weights.max()) or 1.0
        spectrum = (self._spectrum / gain).astype(np.float32 if self._has_cosines else np.complex64)
        kept = np.zeros(self._period, np.float32)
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
