"""Sums over long vectors. BLAS would start threads of its own, which compete with Numba's."""

import math
from typing import Any

import numpy as np

from . import tuning
from .jit import inline, kernel, summing
from .threads import in_slices, in_threads, pass_workers
from .tolerances import TINY
from .types import Floats, Mask, Signs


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
def _affine(x: Floats, factor: float, shift: float, result: Floats) -> None:
    for k in range(x.size):
        result[k] = x[k] * factor + shift


def affine(x: Floats, factor: float, shift: float, result: Floats) -> Floats:
    """Write factor * x + shift, computed in float64."""
    in_slices(_affine, x, factor, shift, result)
    return result


@kernel
def _count_others(values: Floats, value: float) -> int:
    count = 0
    for k in range(values.size):
        if values[k] != value:
            count += 1
    return count


@inline
def differ(one: Mask | Signs, other: Mask | Signs) -> bool:
    """Whether they do anywhere along the shorter."""
    is_any = False
    for k in range(min(one.size, other.size)):  # without a branch, so as to vectorise
        is_any |= one[k] != other[k]
    return is_any


def irregular(size: int) -> Floats:
    """Fixed values between -1 and 1 that never repeat, with which to probe a linear map."""
    return np.cos(np.arange(size))


def sample_of(values: Floats) -> Floats:
    """A view of about a thousand of the values, evenly spaced."""
    return values[:: values.size // tuning.SAMPLE_SIZE + 1]


def is_constant(values: Floats) -> bool:
    first = values[:1]  # empty if there are no values
    if (values[:: tuning.SAMPLE_SIZE] != first).any():
        return False
    return not any(in_slices(_count_others, values, first.sum()))


def middle(sample: Floats) -> float:
    """A median."""
    return float(np.partition(sample, sample.size // 2)[sample.size // 2])


def typical(values: Floats, default: float = 1.0) -> float:
    """A power of two near the typical size of the finite, non-zero values."""
    sample = np.abs(sample_of(values))
    sample = sample[(sample > TINY) & (sample < np.inf)]
    if not sample.size:
        return default
    _, exponent = math.frexp(middle(sample))
    return math.ldexp(0.5, exponent)


def small_size(values: Floats) -> float:
    """A low quantile of the sizes of the finite, non-zero values; 0 if a sample has none."""
    sample = np.abs(sample_of(values))
    sample = sample[(sample > 0) & (sample < np.inf)]
    if not sample.size:
        return 0.0
    rank = sample.size // tuning.SMALL_ONE_IN
    return float(np.partition(sample, rank)[rank])


def zeros(size: int | tuple[int, ...], dtype: Any = np.float64) -> Floats:
    """Written out: the lazy pages of `np.zeros` are small, fault twice if read first, and stall all threads."""
    if isinstance(size, int) and size <= tuning.SHORT_VECTOR:
        return np.zeros(size, dtype)
    result = np.empty(size, dtype)
    in_slices(np.ndarray.fill, result.reshape(-1), 0)
    return result


def assign(target: Floats, values: Any) -> None:
    """`target[...] = values`, with the rows shared among the threads."""

    def work(worker: int, count: int) -> None:
        rows = slice(len(target) * worker // count, len(target) * (worker + 1) // count)
        target[rows] = np.broadcast_to(values, target.shape)[rows]

    count = pass_workers(target.size)
    if count == 1:
        target[...] = values
    else:
        in_threads(work, count)


def copied(values: Floats) -> Floats:
    result = np.empty_like(values)
    assign(result, values)
    return result


def extremes(values: Floats) -> tuple[float, float]:
    """The least and the largest of some values, or NaN if there is one."""
    if values.size <= tuning.SHORT_VECTOR:
        return float(values.item(values.argmin())), float(values.item(values.argmax()))
    if pass_workers(values.size) == 1 or not values.flags.c_contiguous:
        return float(values.min()), float(values.max())
    lows, highs = np.transpose(in_slices(lambda part: (part.min(), part.max()), values.reshape(-1)))
    return float(lows.min()), float(highs.max())


@kernel
def smallest_size(values: Floats) -> float:
    """Of the values that are not 0; inf if all are."""
    smallest = np.inf
    for value in values:
        if 0 < abs(value) < smallest:
            smallest = abs(value)
    return smallest


def largest_size(values: Floats) -> float:
    return max(map(abs, extremes(values))) if values.size else 0.0
