"""The fast paths of least squares: Gram matrices, spectra, and a stiff constant taken out."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..convolution import Convolution
from ..kernels.cuts.components import totals
from ..kernels.pursuit.descent import filter_residual
from ..kernels.runtime.threads import pass_workers
from ..kernels.runtime.types import Floats, Indices
from ..kernels.runtime.vectors import dot
from ..operators import Operator, Projected
from .composite import MAX_GRAM, Composite, even_or_floored
from .rows import SquaredRows
from .smooth import Expansion, Gram, Smooth

STIFF = 16  # the curvature along constants, beside the others, from which it is taken out
GRAM_WORK = 2**23  # entries of the summed columns that it is made from
BLURRED_WORK = 2**19  # the same, where steps in single precision are the alternative


class Squares(Composite):
    quadratic = True

    def __init__(self, operator: Operator, y: Floats) -> None:
        super().__init__(operator, SquaredRows(y))
        self.y = y
        self._metric = even_or_floored(operator._column_squares())

    @cached_property
    def _noise(self) -> float:
        return self.rounding * float(self.operator._adjoint_sizes(np.abs(self.y)).sum())

    @cached_property
    def _column_noise(self) -> Floats:
        """The square of what rounding may leave in a column that is zero. A transform rounds several times."""
        return (8 * self.rounding * self.operator._adjoint_sizes(np.ones(self.y.size))) ** 2

    def noise(self) -> float:
        return self._noise

    def metric(self, x: Floats) -> Floats:
        return self._metric

    def reduced(self, labels: Indices, count: int) -> Smooth:
        # Unless the operator is dense, each column costs up to half a step of the descent that it is to save.
        length = self.y.size if self.operator._dense else 4 * max(self.y.size, labels.size)
        if count > MAX_GRAM or count * length > GRAM_WORK:
            return super().reduced(labels, count)
        columns = self.operator._summed_columns(labels, count)
        # No row sees such a piece. Its noise would pass for a tiny curvature, and send it far away.
        columns[:, np.einsum("ij,ij->j", columns, columns) <= totals(labels, self._column_noise, count)] = 0
        return Gram(columns.T @ columns, self.y @ columns, self.rounding)

    def reduced_near(self, labels: Indices, values: Floats, gradient: Floats) -> Smooth:
        count = values.size
        if count * labels.size <= BLURRED_WORK or (curvature := self.operator._curvature(labels, count)) is None:
            return self.reduced(labels, count)
        return Expansion(values, totals(labels, gradient, count), curvature, totals(labels, self._metric, count))

    def levelled(self) -> Levelled | None:
        if isinstance(getattr(self.operator, "whole", self.operator), Convolution):  # all slow waves are as stiff
            return None
        size = self.operator._size[1]
        flat = self.operator._forward(np.ones(size))
        rough = self.operator._forward(np.random.default_rng(0).standard_normal(size))
        if dot(flat, flat) <= self._column_noise.sum():
            return None
        rough -= flat * (dot(flat, rough) / dot(flat, flat))
        if dot(rough, rough) <= self._column_noise.sum():  # nothing but noise would be left of the loss
            return None
        # The largest curvature of a dense operator is about max(1, columns / rows) times the mean.
        is_stiff = dot(flat, flat) > STIFF * max(1, size / flat.size) * dot(rough, rough)
        return Levelled(self, flat) if is_stiff else None


class Levelled(Squares):
    """As with features that are far from centred. A penalty that is zero on constants does not see the difference."""

    def __init__(self, whole: Squares, flat: Floats) -> None:
        projected = Projected(whole.operator, flat / np.sqrt(dot(flat, flat)))
        super().__init__(projected, projected.project(whole.y))
        self.whole, self.flat = whole, flat

    def level(self, x: Floats) -> float:
        return dot(self.flat, self.whole.y - self.whole.operator._forward(x)) / dot(self.flat, self.flat)


class CosineSquares(Squares):
    """With the residual kept as the coefficients of cosines, which saves two of the four transforms."""

    def __init__(self, operator: Convolution, y: Floats) -> None:
        from scipy import fft

        super().__init__(operator, y)
        self.gains, self.spectrum = operator._spectrum, fft.dctn(y.reshape(operator._shape), norm="ortho")

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        from scipy import fft

        threads = pass_workers(2 * x.size)
        residual = fft.dctn(x.reshape(self.gains.shape), norm="ortho", workers=threads)
        residual *= self.gains
        residual -= self.spectrum
        value = dot(residual.ravel(), residual.ravel()) / 2
        residual *= self.gains
        return value, fft.idctn(residual, norm="ortho", overwrite_x=True, workers=threads).ravel()


class PeriodicSquares(Squares):
    """With the residual kept as a spectrum, which saves two of the four transforms."""

    def __init__(self, operator: Convolution, y: Floats) -> None:
        from scipy import fft

        super().__init__(operator, y)
        self.blur, self.spectrum = operator, fft.rfftn(y.reshape(operator._shape))

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        from scipy import fft

        shape, blur, threads = self.blur._shape, self.blur._spectrum, pass_workers(2 * x.size)
        spectrum = fft.rfftn(x.reshape(shape), workers=threads)
        # By Parseval's identity. A real transform leaves out the mirror image of all but these frequencies.
        alone = ..., slice(0, None, spectrum.shape[-1] - 1 if shape[-1] % 2 == 0 else shape[-1])
        single = (blur[alone] * spectrum[alone] - self.spectrum[alone]).reshape(-1).view(np.float64)
        total = filter_residual(spectrum.reshape(-1), blur.reshape(-1), self.spectrum.reshape(-1))
        gradient = fft.irfftn(spectrum, shape, overwrite_x=True, workers=threads)
        return (total - dot(single, single) / 2) / x.size, gradient.ravel()


def squares_of(operator: Operator, y: Floats) -> Squares:
    if isinstance(operator, Convolution) and operator._mode == "wrap":
        return PeriodicSquares(operator, y)
    if isinstance(operator, Convolution) and operator._has_cosines:
        return CosineSquares(operator, y)
    return Squares(operator, y)
