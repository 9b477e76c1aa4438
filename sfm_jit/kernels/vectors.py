"""Sums over long vectors. BLAS would start threads of its own, which compete with Numba's."""

from .jit import kernel, summing
from .types import Floats, Longs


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


@kernel
def sum_by_exponent(x: Floats, bits: Longs, limit: float, sums: Floats) -> None:
    """Add each |x| up to `limit` to the entry for its sign and exponent. `bits` is x seen as integers."""
    for k in range(x.size):
        if abs(x[k]) <= limit:
            sums[bits[k] >> 52 & 4095] += abs(x[k])
