"""The class behind `prox_operator`. Importing it needs PyProximal."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproximal import ProxOperator

from .. import checks
from ..functions.base import Submodular
from ..problems.prox import prox


class Lovasz(ProxOperator):
    def __init__(self, F: Submodular, options: dict[str, Any]) -> None:
        super().__init__(None, False)
        self._function, self._last = F, options.pop("warm_start", None)
        if options.pop("sample_weight", None) is not None:
            raise TypeError("prox_operator takes no sample_weight: PyProximal's prox weighs every entry of x alike")
        self._l1 = checks.l1_weights(options.pop("l1", None), F.shape)
        self._bounds = checks.bounds_pair(options.pop("bounds", None))
        self._options, self._tau, self._scaled = options, 1.0, F

    def _shaped(self, x: ArrayLike) -> NDArray[Any]:
        array, shape = checks.floats(x, "x"), self._function.shape
        if array.shape not in (shape, (math.prod(shape),)):
            raise ValueError(f"x has shape {array.shape}; it must have F's shape {shape}, or be that flattened")
        return array.reshape(shape)

    def __call__(self, x: ArrayLike) -> float:
        shaped, precision = self._shaped(x), checks.precision_of(x)
        outside = np.abs(shaped - np.clip(shaped, *self._bounds))
        if (outside > precision * np.abs(shaped)).any():  # an answer in float32 may have been rounded past a bound
            return np.inf
        return self._function.lovasz(shaped) + float(np.sum(self._l1 * np.abs(shaped.ravel())))

    @checks.ignoring_underflow
    def prox(self, x: ArrayLike, tau: Any) -> NDArray[Any]:
        step = checks.non_negative(np.squeeze(tau), "tau")  # some solvers pass an array of one step
        if step != self._tau:
            self._tau, self._scaled = step, step * self._function
        l1 = step * self._l1.reshape(self._function.shape if self._l1.size > 1 else ())
        self._last = prox(
            self._scaled, self._shaped(x), l1=l1, bounds=self._bounds, warm_start=self._last, **self._options
        )
        return self._last.x.reshape(np.shape(x)).astype(np.float32 if np.asarray(x).dtype.char == "f" else np.float64)

    def __repr__(self) -> str:
        return f"<ProxOperator of {self._function!r}>"
