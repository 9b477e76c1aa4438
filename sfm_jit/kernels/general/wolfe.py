"""The cycles of Wolfe's minimum-norm-point algorithm (Chakrabarty, Jain and Kothari 2014, Algorithm 1).

The affine minimiser is found as a correction to the current weights, from a gradient that is measured
afresh in each major cycle. Rounding in the factorisation therefore slows a cycle down but never adds up.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import inline, kernel, reordered, summing
from ..runtime.records import record
from ..runtime.tolerances import EPSILON, PROGRESS
from ..runtime.types import Floats, Indices
from ..runtime.vectors import dot


@record
class Corral(NamedTuple):
    """The point is origin + Σ weights[k] * points[slots[k]]. Free rows follow the used ones in `slots`."""

    origin: Floats
    points: Floats
    slots: Indices
    weights: Floats
    factor: Floats  # upper triangular, with factorᵀ factor = lift + the points' Gram matrix
    work: Floats  # three rows


@inline
def _three(corral: Corral, first: int, count: int) -> tuple[Floats, Floats, Floats]:
    """Points that share a pass, and so its loads of x. The last one stands in for those past it."""
    points, slots, last = corral.points, corral.slots, count - 1
    return points[slots[min(first, last)]], points[slots[min(first + 1, last)]], points[slots[min(first + 2, last)]]


@inline
def _three_weights(weights: Floats, first: int, count: int) -> tuple[float, float, float]:
    one, two = weights[first] if first < count else 0.0, weights[first + 1] if first + 1 < count else 0.0
    return one, two, weights[first + 2] if first + 2 < count else 0.0


@summing
def measure(corral: Corral, count: int, x: Floats) -> None:
    """Put the products of the points with x, and with the last point, in the first two rows of `work`."""
    last = corral.points[corral.slots[count - 1]]
    for k in range(0, count, 3):
        a, b, c = _three(corral, k, count)
        ax = bx = cx = a_last = b_last = c_last = 0.0
        for i in range(x.size):
            ax, bx, cx = ax + a[i] * x[i], bx + b[i] * x[i], cx + c[i] * x[i]
            a_last, b_last, c_last = a_last + a[i] * last[i], b_last + b[i] * last[i], c_last + c[i] * last[i]
        for j in range(min(3, count - k)):
            corral.work[0, k + j], corral.work[1, k + j] = (ax, bx, cx)[j], (a_last, b_last, c_last)[j]


@reordered
def _gap_and_norm(x: Floats, vertex: Floats) -> tuple[float, float]:
    """⟨x, x - vertex⟩ and ⟨x, x⟩."""
    gap = norm = 0.0
    for i in range(x.size):
        gap, norm = gap + x[i] * (x[i] - vertex[i]), norm + x[i] * x[i]
    return gap, norm


@inline
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for k in range(target.size):
        target[k] += factor * source[k]


@inline
def _solve_lower(factor: Floats, vector: Floats) -> None:
    for k in range(vector.size):
        vector[k] /= factor[k, k]
        _add_multiple(vector[k + 1 :], -vector[k], factor[k, k + 1 :])


@inline
def _solve_upper(factor: Floats, vector: Floats) -> None:
    for k in range(vector.size - 1, -1, -1):
        vector[k] = (vector[k] - dot(vector[k + 1 :], factor[k, k + 1 :])) / factor[k, k]


@inline
def _append(factor: Floats, column: Floats, lift: float) -> bool:
    """Add a point. If it is affinely dependent, a floor on its pivot makes a minor cycle drop another."""
    last = column.size - 1
    for k in range(column.size):
        column[k] += lift
    _solve_lower(factor, column[:last])
    for k in range(last):
        factor[k, last] = column[k]
    pivot = column[last] - dot(column[:last], column)
    factor[last, last] = np.sqrt(max(pivot, 16 * EPSILON * column[last]))
    return pivot > PROGRESS * column[last]


@inline
def _drop(corral: Corral, count: int, index: int, gradient: Floats) -> None:
    """Remove a point, and make the factor triangular again by Givens rotations."""
    factor, freed = corral.factor, corral.slots[index]
    for row in range(count):
        entries = factor[row, max(index, row - 1) : count]
        for k in range(entries.size - 1):
            entries[k] = entries[k + 1]
    for row in range(index, count - 1):
        corral.slots[row], corral.weights[row] = corral.slots[row + 1], corral.weights[row + 1]
        gradient[row] = gradient[row + 1]
        upper, lower = factor[row, row : count - 1], factor[row + 1, row : count - 1]
        length = np.hypot(upper[0], lower[0])
        cosine, sine = upper[0] / length, lower[0] / length
        for k in range(upper.size):
            upper[k], lower[k] = cosine * upper[k] + sine * lower[k], cosine * lower[k] - sine * upper[k]
    corral.slots[count - 1] = freed


@inline
def _affine_step(factor: Floats, gradient: Floats, step: Floats, ones: Floats) -> None:
    """The change of weights, with sum zero, that leads to the affine minimiser."""
    for k in range(step.size):
        step[k], ones[k] = gradient[0] - gradient[k], 1.0
    _solve_lower(factor, step)
    _solve_lower(factor, ones)
    _add_multiple(step, -dot(step, ones) / dot(ones, ones), ones)
    _solve_upper(factor, step)


@inline
def _minor_cycles(corral: Corral, count: int) -> int:
    weights, gradient, step = corral.weights, corral.work[0], corral.work[1]
    while True:
        _affine_step(corral.factor, gradient, step[:count], corral.work[2, :count])
        share, blocking = 1.0, -1
        for k in range(count):
            if weights[k] + share * step[k] <= 0 and count > 1:
                share, blocking = weights[k] / -step[k] if weights[k] > 0 else 0.0, k
        for k in range(count):
            weights[k] = max(weights[k] + share * step[k], 0.0)
            gradient[k] *= 1 - share
        if blocking < 0:
            return count
        _drop(corral, count, blocking, gradient)
        count -= 1


@kernel
def admit(corral: Corral, count: int, vertex: Floats, lift: float, x: Floats) -> bool:
    """Put `vertex` behind `count` points, without weight, and measure; tell if it is clearly independent."""
    point = corral.points[corral.slots[count]]
    for i in range(x.size):
        point[i] = vertex[i] - corral.origin[i]
    corral.weights[count] = 0.0
    if count == 1:  # the lift may have changed
        first = corral.points[corral.slots[0]]
        corral.factor[0, 0] = np.sqrt(lift + dot(first, first))
    measure(corral, count + 1, x)
    return _append(corral.factor, corral.work[1, : count + 1], lift)


@summing
def combine(corral: Corral, count: int, x: Floats) -> None:
    """Set x to the corral's point."""
    weights, total, x[:] = corral.weights, corral.weights[:count].sum(), 0.0
    for k in range(count):
        weights[k] /= total
    for k in range(count - 1 - (count - 1) % 6, -1, -6):  # backwards, from the points that `measure` left in the cache
        (a, b, c), (d, e, f) = _three(corral, k, count), _three(corral, k + 3, count)
        (p, q, r), (u, v, w) = _three_weights(weights, k, count), _three_weights(weights, k + 3, count)
        for i in range(x.size):
            x[i] += p * a[i] + q * b[i] + r * c[i] + u * d[i] + v * e[i] + w * f[i]
    _add_multiple(x, 1.0, corral.origin)


@kernel
def descend(corral: Corral, count: int, x: Floats) -> int:
    """From a measured corral, move x to the nearest point of the corral that is left; return its size."""
    count = _minor_cycles(corral, count) if count > 1 else 1
    combine(corral, count, x)
    return count


@kernel
def cycle(corral: Corral, count: int, vertex: Floats, lift: float, x: Floats) -> tuple[float, float, int, bool]:
    """A major cycle. Return the gap and the squared norm before it, the new size, and if the vertex was of use."""
    (gap, norm), slot = _gap_and_norm(x, vertex), corral.slots[count]
    if gap > 0:
        admit(corral, count, vertex, lift, x)
        count = descend(corral, count + 1, x)
    return gap, norm, count, corral.slots[count - 1] == slot and count <= x.size + 1
