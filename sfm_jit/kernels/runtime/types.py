"""The array types that cross into compiled code: flat, contiguous, writable, native byte order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float64, of which NumPy's stubs lose track in arithmetic and in bincount
Singles = NDArray[np.float32]
Indices = NDArray[np.int32]
Longs = NDArray[np.int64]
Signs = NDArray[np.int8]
Mask = NDArray[np.bool_]

MAX_INDEX = 2**31 - 1
