"""Concave functions of how many positions of a region are chosen."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..kernels.general.minors import Minor
from ..kernels.runtime.tolerances import ROUNDING
from ..kernels.runtime.types import Floats, Indices, Longs, Mask
from ..kernels.sums.groups import REGION, bounds_of, selected, spans, tabled
from .base import Submodular
from .energy import Constant, Part, stable_order
from .grouped import Grouped
from .term import Term

Profile = Callable[[Any, Any], ArrayLike]


class Regions(Grouped):
    @classmethod
    def of(cls, members: Indices, sizes: Longs, gains: Floats, start: Longs | None = None) -> Regions:
        """Each region's gains lie beside its members, unless `start` says where they begin."""
        first = bounds_of(sizes)
        start = first[:-1] if start is None else start
        return cls(tabled(REGION, first, members, start, start + sizes, gains))

    def minor(self, minor: Minor, costs: Floats) -> list[Term]:
        """In the order of the levels, each level's members take the next run of gains."""
        kept = np.logical_or.reduceat(minor.place[self.groups.members] >= 0, self.groups.first[:-1])
        groups = selected(self.groups, np.flatnonzero(kept))
        sizes = np.diff(groups.first)
        keys = np.repeat(np.arange(sizes.size, dtype=np.int64) << 32, sizes) + minor.level[groups.members]
        order = np.argsort(keys, kind="stable")
        members = minor.place[groups.members[order]]
        keys, gains = keys[order][members >= 0], groups.data[spans(groups.start, sizes)[members >= 0]]
        sizes = np.diff(np.flatnonzero(np.diff(keys, prepend=-1, append=-1)))
        return Regions.of(members[members >= 0], sizes, gains).without_singles(costs)


def straight_gains(values: Floats, is_end: Mask, rounding: Floats) -> Floats:
    """The differences of the values, made equal between the bends if those are joined by lines but for `rounding`.

    Otherwise the rounding of 0.1 · min(k, t) would be a bend at nearly every k, and a cut needs a node for each.
    """
    gains = np.diff(values)
    is_corner = is_end.copy()
    is_corner[1:-1] |= np.abs(np.diff(gains)) > rounding[1:-1]
    corners = np.flatnonzero(is_corner)
    lines = np.interp(np.arange(values.size), corners, values[corners])
    if (np.abs(lines - values) > rounding).any():
        return gains
    return np.repeat(np.diff(values[corners]) / np.diff(corners), np.diff(corners))


def _parts(members: Indices, sizes: Longs, h: Profile | None) -> list[Part]:
    """Tabulate h once for each size of region, and check it."""
    if h is not None and not callable(h):
        raise TypeError(f"h must be a function h(k, m) of two arrays, not {type(h).__name__}")
    if not members.size:
        return []
    sizes = sizes[sizes > 0]
    distinct, which = np.unique(sizes, return_inverse=True)
    k, m = spans(0 * distinct, distinct + 1), np.repeat(distinct, distinct + 1)
    given = checks.numeric(k * (m - k) if h is None else h(k.copy(), m.copy()), "h(k, m)")
    values, precision = checks.floats(given, "h(k, m)"), checks.precision_of(given)
    values = np.full(k.shape, values) if values.ndim == 0 else values
    checks.has_shape(values, k.shape, "h(k, m)")
    gains, start = np.diff(values), bounds_of(distinct + 1)[:-1]
    rounding = precision * np.repeat(np.maximum.reduceat(np.abs(values), start), distinct + 1)
    if (convex := np.flatnonzero((np.diff(gains) > rounding[1:-1]) & ((k > 0) & (k < m))[1:-1])).size:
        at = convex[0] + 1
        raise ValueError(
            f"h must be concave in k, or F is not submodular: for m = {m[at]}, h({k[at] + 1}) - h({k[at]}) = "
            f"{gains[at]:g} > {gains[at - 1]:g} = h({k[at]}) - h({k[at] - 1})"
        )
    is_exact = (values == np.floor(values)).all() and np.abs(values).max() <= 2.0**53
    if not is_exact:
        at_middles = np.repeat(np.abs(values[start + distinct // 2]), distinct + 1)  # an end's value may be huge
        gains = straight_gains(values, (k == 0) | (k == m), precision * np.maximum(np.abs(values), at_middles))
    if precision > ROUNDING:  # the kernels need gains that never rise
        for first, size in zip(start.tolist(), distinct.tolist(), strict=True):
            gains[first : first + size] = np.sort(gains[first : first + size])[::-1]
    return [Regions.of(members, sizes, gains, start[which]), Constant(float(values[start[which]].sum()))]


class Concave(Submodular):
    """F(S) = Σ h(k, m) over regions, where k of a region's m positions are in S.

    With the default h it draws superpixels to one side of a cut (Stobbe and Krause 2010).

    Parameters
    ----------
    labels : integer array
        Its shape is F's. Equal labels make a region, and -1 is in none.
    h : callable
        Takes two integer arrays, and is concave in the first. By default k (m - k).

    Examples
    --------
    >>> sfm.Concave([0, 0, 0, 1, -1])([True, False, False, True, True])
    2.0
    """

    def __init__(self, labels: ArrayLike, h: Profile | None = None) -> None:
        array = checks.whole_numbers(labels, -1, 2**64, "labels")
        members = np.flatnonzero(array >= 0)
        names = array.reshape(-1)[members]
        names = np.unique(names, return_inverse=True)[1] if names.max(initial=0) > array.size else names.astype(np.intp)
        parts = _parts(members[stable_order(names)].astype(np.int32), np.bincount(names), h)
        self._define(array.shape, parts, "Concave")

    @classmethod
    def from_groups(cls, shape: int | Shape, groups: Iterable[ArrayLike], h: Profile | None = None) -> Concave:
        """Regions that may overlap. Each group lists distinct flat indices, or is a mask of this shape.

        >>> sfm.Concave.from_groups(3, [[0, 1], [1, 2]], lambda k, m: np.sqrt(k))([False, True, False])
        2.0
        """
        shape = checks.shape_of(shape)
        if not np.iterable(groups):
            raise TypeError(f"groups must be a sequence of index arrays, not {type(groups).__name__}")
        lists = [checks.positions(group, shape, f"groups[{k}]") for k, group in enumerate(groups)]
        sizes = np.array([group.size for group in lists], np.int64)
        checks.within_limit(max(sizes.sum(), math.prod(shape)), "the total size of groups")
        members = np.concatenate([np.empty(0, np.int32), *lists])
        return cls.__new__(cls)._define(shape, _parts(members, sizes, h), "Concave")
