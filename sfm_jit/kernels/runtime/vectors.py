"""Sums over long vectors. BLAS would start threads of its own, which compete with Numba's."""

import math
from typing import Any

import numpy as np

from .jit import kernel, summing
from .threads import in_slices
from .tolerances import TINY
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


@kernel
def _extrapolate(now: Floats, before: Floats, momentum: float, ahead: Floats) -> None:
    for k in range(now.size):
        ahead[k] = now[k] + momentum * (now[k] - before[k])


def extrapolated(now: Floats, before: Floats, momentum: float) -> Floats:
    ahead = np.empty(now.size)
    _extrapolate(now, before, momentum, ahead)
    return ahead


@kernel
def _centre(x: Floats, centre: float, mass: Floats, costs: Floats, result: Floats) -> None:
    for k in range(x.size):
        result[k] = (x[k] - centre) * (mass[0] if mass.size == 1 else mass[k]) - (
            costs[0] if costs.size == 1 else costs[k]
        )


def centred(x: Floats, centre: float, mass: Floats, costs: Floats) -> Floats:
    """mass * (x - centre) - costs, where the last two may have one entry for all."""
    _centre(x, centre, mass, costs, result := np.empty(x.size))
    return result


@kernel
def _affine(x: Floats, factor: float, shift: float, result: Floats) -> None:
    for k in range(x.size):
        result[k] = x[k] * factor + shift


def affine(x: Floats, factor: float, shift: float) -> Floats:
    """factor * x + shift, in float64."""
    in_slices(_affine, x, factor, shift, result := np.empty(x.size))
    return result


@kernel
def step_against(point: Floats, pull: Floats, mass: Floats, target: Floats) -> bool:
    """Write point - pull / mass, and tell whether its squares are finite."""
    wild = 0
    for k in range(point.size):
        target[k] = point[k] - pull[k] / (mass[0] if mass.size == 1 else mass[k])
        wild += not abs(target[k]) < 1e150
    return not wild


@summing
def filter_residual(spectrum: Floats, blur: Floats, data: Floats) -> float:
    """Turn a spectrum into conj(blur) * (blur * spectrum - data), and return the squared norm of the bracket."""
    total = 0.0
    for k in range(spectrum.size):
        residual = blur[k] * spectrum[k] - data[k]
        total += residual.real * residual.real + residual.imag * residual.imag
        spectrum[k] = blur[k].conjugate() * residual
    return total


@summing
def measure_step(
    start: Floats, pull: Floats, end: Floats, gradient: Floats, mass: Floats, earlier: Floats
) -> tuple[float, float, float, float, float]:
    """For a proximal step whose gradients are `pull` and `gradient` at its ends, four products and a slope.

    The move's products are with mass * move, the change in the gradient, `pull`, and mass * (end - earlier).
    That change less mass * move is a subgradient at the end, which bounds the slope along any set.
    """
    square = rise = drop = along = above = below = 0.0
    for k in range(start.size):
        move, change = end[k] - start[k], gradient[k] - pull[k]
        spring = move * (mass[0] if mass.size == 1 else mass[k])
        square, rise, drop = square + spring * move, rise + change * move, drop + pull[k] * move
        along += spring * (end[k] - earlier[k])
        above += change - spring if change > spring else 0.0
        below += spring - change if change < spring else 0.0
    return square, rise, drop, along, max(above, below)


def middle(sample: Floats) -> float:
    """A median."""
    return float(np.partition(sample, sample.size // 2)[sample.size // 2])


def typical(values: Floats, default: float = 1.0) -> float:
    """A power of two near the typical size of the finite, non-zero values."""
    sample = np.abs(values[:: values.size // 1021 + 1])
    sample = sample[(sample > TINY) & (sample < np.inf)]
    return math.ldexp(0.5, math.frexp(middle(sample))[1]) if sample.size else default


def zeros(size: int | tuple[int, ...], dtype: Any = np.float64) -> Floats:
    """Written out: the lazy pages of `np.zeros` are small, fault twice if read first, and stall all threads."""
    if isinstance(size, int) and size < 2**14:
        return np.zeros(size, dtype)
    result = np.empty(size, dtype)
    in_slices(np.ndarray.fill, result.reshape(-1), 0)
    return result
