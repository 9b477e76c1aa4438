"""Sums over long vectors. BLAS would start threads of its own, which compete with Numba's."""

from .jit import summing
from .types import Floats


@summing
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for k in range(one.size):
        total += one[k] * other[k]
    return total


@summing
def sum_sides(x: Floats, supply: Floats) -> tuple[float, float, float, float]:
    """Over the positive x, their sum and their supply; and over all, Σ |x| and ⟨supply - x, x⟩."""
    above = supplied = size = product = 0.0
    for k in range(x.size):
        above += x[k] if x[k] > 0 else 0.0
        supplied += supply[k] if x[k] > 0 else 0.0
        size += abs(x[k])
        product += (supply[k] - x[k]) * x[k]
    return above, supplied, size, product


@summing
def sum_by_sign(x: Floats) -> tuple[float, float]:
    """The sum of the positive entries, and the size of the sum of the negative ones."""
    above = below = 0.0
    for k in range(x.size):
        above += x[k] if x[k] > 0 else 0.0
        below -= x[k] if x[k] < 0 else 0.0
    return above, below
