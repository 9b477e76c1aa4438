"""Answers by enumeration in rational arithmetic, so that a huge number hides no small one. Nothing here uses sfm_jit.

A set function is a matrix of *terms*: one row for each, and a column for each set. Its *table* is their exact sum.
"""

import itertools
import math
from fractions import Fraction

import numpy as np
from reference import all_masks


def exact(values):
    """Finite numbers become fractions."""
    convert = np.frompyfunc(lambda value: value if math.isinf(value) else Fraction(value), 1, 1)
    return convert(np.asarray(values, float).astype(object))


def table_of(terms):
    finite = exact(np.where(np.isinf(terms), 0, terms)).sum(0)
    return np.where(np.isinf(terms).any(0), math.inf, finite)


def index_of(mask):
    return int(np.ravel(mask) @ 2 ** np.arange(np.size(mask)))


def cost_terms(costs):
    """A seed adds inf to the sets that disobey it."""
    chosen, costs = all_masks(np.size(costs)).T, np.ravel(costs)[:, None]
    return np.where(np.isinf(costs), np.where(chosen == (costs < 0), 0, np.inf), np.where(chosen, costs, 0))


def arc_terms(size, arcs, weights):
    chosen, arcs = all_masks(size).T, np.reshape(arcs, (-1, 2))
    return np.where(chosen[arcs[:, 0]] & ~chosen[arcs[:, 1]], np.reshape(weights, (-1, 1)), 0.0)


def lovasz(table, x):
    levels = sorted(set(x))
    steps = [(high - low, table[index_of(x >= high)]) for low, high in itertools.pairwise(levels)]
    if any(value == math.inf for _, value in steps):
        return math.inf
    return levels[0] * table[-1] + sum(step * value for step, value in steps)


def prox_value(table, x, y, mass, l1):
    return (mass * (x - y) ** 2 / 2 + l1 * abs(x)).sum() + lovasz(table, x)


def _lower_envelope(intercepts, slopes, start, stop):
    """The integral of the least of some lines, one of which is 0, and each line's range. None if it is -inf."""
    lines = [k for k in range(len(slopes)) if intercepts[k] < math.inf]
    total, ranges = 0, []
    while start < stop:
        best = min(lines, key=lambda k: (intercepts[k] + slopes[k] * start, slopes[k], k))
        lines = [k for k in lines if slopes[k] < slopes[best]]
        end = min([stop, *((intercepts[k] - intercepts[best]) / (slopes[best] - slopes[k]) for k in lines)])
        if end == math.inf:
            return None if intercepts[best] < 0 else (total, ranges)
        total += (end - start) * (intercepts[best] + slopes[best] * (start + end) / 2)
        ranges.append((end - start, best))
        start = end
    return total, ranges


def prox(table, y, mass, l1, bounds):
    """The least value and its x, which is right where there is mass; or None if there is no least.

    The objective is an integral over the levels t of F(S) + mass (t - y) + l1 sign(t) at S = {x > t}.
    """
    chosen, (low, high) = all_masks(y.size).astype(int).astype(object), exact(bounds)
    middle = min(max(Fraction(0), low), high)
    x = np.full(y.size, middle)
    value = prox_value(table, x, y, mass, l1)
    for way, moved, stop in ((1, table, high), (-1, table[::-1] - table[-1], -low)):
        found = _lower_envelope(moved + chosen @ (l1 - way * mass * y), chosen @ mass, way * middle, stop)
        if found is None:
            return None
        value += found[0]
        x = x + way * sum(length * chosen[k] for length, k in found[1])
    return value, x


def steepest_slope(table, x, gradient, l1, bounds):
    """How fast a smooth loss + f + an ℓ1 term falls when the best set is raised or lowered. `table` is in floats."""
    chosen, slope = all_masks(x.size), 0.0
    every, plateaus = np.arange(len(table)), [(index_of(x > level), index_of(x == level)) for level in set(x)]
    raising = sum(table[above | every & own] - table[above] for above, own in plateaus)
    lowering = sum(table[above | ~every & own] - table[above | own] for above, own in plateaus)
    for way, change, bound in ((1, raising, bounds[1]), (-1, lowering, bounds[0])):
        change = change + chosen @ (way * gradient + np.where(way * x < 0, -l1, l1))
        slope = max(slope, -change[~(chosen & (x == bound)).any(1)].min())
    return slope


def partitions(size):
    """Every partition, as labels in the order of their first members."""
    found = [[0]]
    for _ in range(size - 1):
        found = [[*labels, label] for labels in found for label in range(max(labels) + 2)]
    return np.array(found)
