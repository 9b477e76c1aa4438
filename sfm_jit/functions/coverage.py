"""Weighted coverage."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..kernels.sums.groups import bounds_of
from .base import Submodular
from .concave import Regions
from .energy import stable_order
from .graph_cut import entries


class Coverage(Submodular):
    """F(S) = Σ weights[j] over the columns j that some row in S touches.

    Each column is a region with the concave h(k) = weight · min(k, 1) (Stobbe and Krause 2010).

    Parameters
    ----------
    incidence : (n, m) sparse or dense matrix
        Row i touches column j where the entry is positive. F has shape (n,).
    weights : scalar or (m,) array
        Non-negative.

    Examples
    --------
    >>> sfm.Coverage([[1, 1, 0], [0, 1, 1]], [1, 2, 4])([True, True])
    7.0
    """

    def __init__(self, incidence: Any, weights: ArrayLike = 1.0) -> None:
        (size, count), rows, columns, _ = entries(incidence, "incidence", square=False)
        worth, sizes = checks.one_or_each(weights, count, "weights"), np.bincount(columns, minlength=count)
        gains = np.zeros(rows.size)
        gains[bounds_of(sizes)[:-1][sizes > 0]] = worth[sizes > 0]
        regions = Regions.of(rows[stable_order(columns)], sizes[sizes > 0], gains)
        self._define((int(size),), [regions] if rows.size else [], "Coverage")
