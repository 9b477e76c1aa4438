"""Modular functions: one cost per position."""

from numpy.typing import ArrayLike

from .. import checks
from .base import Submodular
from .energy import Linear


class Modular(Submodular):
    """F(S) = Σ weights[i] over i in S.

    Parameters
    ----------
    weights : array
        Its shape is F's. -inf forces a position into S and +inf keeps it out (seeds); values and
        gaps leave those entries out.

    Examples
    --------
    >>> sfm.Modular([2, -1, 4])([True, True, False])
    1.0
    """

    def __init__(self, weights: ArrayLike) -> None:
        costs = checks.floats(weights, "weights", infinite=True, copy=True)
        self._define(costs.shape, [Linear(costs.reshape(-1))], "Modular")
