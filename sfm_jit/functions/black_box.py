"""The term behind a function that the user wrote."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Shape
from ..kernels.general.black_box import chain_values
from ..kernels.general.minors import Minor
from ..kernels.runtime import jit
from ..kernels.runtime.tolerances import LONG_SUM, NOISE, ROUNDING
from ..kernels.runtime.types import Floats, Indices, Mask
from .energy import runs
from .term import Term

PROBES = 16  # sets whose values tell a function's precision
SHORT_MANTISSA = 2**16  # a float32 with no more digits than this is more likely to be exact than rounded


@dataclass(frozen=True, eq=False)
class Precision:
    """What a function's values are known to. Its minors and multiples share this, so it is measured once."""

    function: Callable[[Any], Any]
    shape: Shape

    @cached_property
    def error(self) -> float:
        """A bound on the rounding of a value that was summed in less than double precision, and otherwise 0."""
        rng, shares = np.random.default_rng(0), np.arange(1, PROBES + 1) / PROBES
        values = [self.function(np.asarray(rng.random(self.shape) < share)) for share in shares]
        if not all(np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf" for value in values):
            return 0.0  # the calls that follow report it
        wide, precision = np.array(values, np.float64), max(map(checks.precision_of, values))
        if not (np.abs(wide) < np.finfo(np.float32).max).all():
            return 0.0
        # `float` and Numba hide the type, but not the digits.
        is_long = (np.frexp(wide)[0] * SHORT_MANTISSA % 1 != 0) & (wide % 1 != 0)
        if is_long.any() and (wide.astype(np.float32) == wide).all():
            precision = max(precision, checks.precision_of(np.float32(0)))
        growth = math.sqrt(math.prod(self.shape)) / 4  # of random errors in a sum
        return precision * growth * float(np.abs(wide).max()) if precision > ROUNDING else 0.0


@dataclass(frozen=True, eq=False)
class BlackBox(Term):
    """factor · (function(given ∪ S) - function(given)), where element `members[k]` is its position `own[k]`."""

    name: str
    function: Callable[[Any], Any]
    shape: Shape
    members: Indices
    own: Indices
    given: Indices
    precision: Precision
    greedy: Callable[[Any], Any] | None = None
    projection: Callable[[Any], Any] | None = None
    factor: float = 1.0

    @classmethod
    def of(cls, name: str, function: Callable[[Any], Any], shape: Shape, **oracles: Any) -> BlackBox:
        everything = np.arange(math.prod(shape), dtype=np.int32)
        return cls(name, function, shape, everything, everything, everything[:0], Precision(function, shape), **oracles)

    def _mask(self, positions: Any) -> Mask:
        mask = np.zeros(self.shape, np.bool_)
        mask.flat[self.given] = mask.flat[positions] = True
        return mask

    def _call(self, mask: Mask) -> float:
        value = self.function(mask.copy())
        if not isinstance(value, float):
            if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
                raise TypeError(f"{self.name} must return one real number, not {value!r}")
            value = float(checks.floats(value, f"the value of {self.name}", infinite=True))
        if not abs(value) <= checks.LARGEST_DATUM:
            raise ValueError(f"{self.name} returned {value} for the set {np.flatnonzero(mask)}; it must be finite")
        return float(value)

    @cached_property
    def _start(self) -> float:
        return self._call(self._mask([]))

    def constant(self) -> float:
        return self.factor * self._start

    def value(self, mask: Mask) -> float:
        return self.factor * (self._call(self._mask(self.own[mask[self.members]])) - self._start)

    def _gains(self, positions: Indices) -> Floats:
        """The unscaled gains as `positions` join."""
        if self.greedy is not None:
            x = np.where(self._mask([]), positions.size + 1.0, 0.0)
            x.flat[positions] = np.arange(positions.size, 0, -1)
            return checks.flat_floats(self.greedy(x), self.shape, "the result of greedy")[positions]
        start, values = self._start, np.full(positions.size, np.nan)
        if jit.is_compiled(self.function):
            chain_values(self.function, self._mask([]), positions, values)
        if not np.isfinite(values).all():  # a compiled function's NaN comes here to be reported
            mask = self._mask([])
            for k, position in enumerate(positions.tolist()):
                mask.flat[position] = True
                values[k] = self._call(mask)
        return np.diff(values, prepend=start)

    def add_vertex(self, order: Indices, rank: Indices, vertex: Floats) -> None:
        joining = np.argsort(rank[self.members])
        vertex[self.members[joining]] += self.factor * self._gains(self.own[joining])

    @cached_property
    def _extremes(self) -> tuple[Floats, Floats]:
        """The unscaled gain of each member when it joins first, and last."""
        none, every = self._mask([]), self._mask(self.own)
        values = np.empty((2, self.own.size))
        for k, position in enumerate(self.own.tolist()):
            none.flat[position], every.flat[position] = True, False
            values[:, k] = self._call(none), self._call(every)
            none.flat[position], every.flat[position] = False, True
        return values[0] - self._start, self._call(every) - values[1]

    def add_reach(self, reach: Floats) -> None:
        reach[self.members] += self.factor * np.abs(self._extremes).max(0)

    def noise(self) -> float:
        return self.factor * abs(self._start) + self.error() / LONG_SUM

    def error(self) -> float:
        return self.factor * self.precision.error

    def verify(self, rank: Indices) -> None:
        if self.greedy is not None or self.factor == 0:
            return
        positions = self.own[joining := np.argsort(rank[self.members])]
        gains, (first, last) = self._gains(positions), (extreme[joining] for extreme in self._extremes)
        slack = NOISE * (abs(self._start) + np.abs(gains).sum() + np.abs(first).max(initial=0))
        slack += 4 * self.precision.error  # two gains are four values
        for k in np.flatnonzero((gains > first + slack) | (gains < last - slack))[:1]:
            middle = np.r_[self.given, positions[:k]], gains[k]
            rest = np.r_[self.given, np.delete(positions, k)], last[k]
            small, large = ((self.given, first[k]), middle) if gains[k] > first[k] + slack else (middle, rest)
            raise ValueError(
                f"{self.name} is not submodular: position {positions[k]} adds {small[1]:g} to the set "
                f"{np.sort(small[0])}, but {large[1]:g} to its superset {np.sort(large[0])}"
            )

    def scaled(self, factor: float) -> BlackBox:
        return replace(self, factor=self.factor * factor)

    def placed(self, indices: Indices, size: int) -> BlackBox:
        return replace(self, members=indices[self.members])

    def support(self) -> Indices:
        return self.members

    def projector(self) -> Callable[[Floats], Floats] | None:
        projection = self.projection
        if projection is None or self.factor == 0:
            return None

        def project(point: Floats) -> Floats:
            nearest = projection((point / self.factor).reshape(self.shape))
            return self.factor * checks.flat_floats(nearest, self.shape, "the result of project")

        return project

    def minor(self, minor: Minor, costs: Floats) -> list[Term]:
        order = np.argsort(minor.level[self.members], kind="stable")
        members, own = self.members[order], self.own[order]
        given = np.concatenate([self.given, own])
        return [
            replace(self, members=nodes, own=own[run], given=given[: self.given.size + run.start], projection=None)
            for run in runs(minor.level[members])
            if (nodes := minor.place[members[run]])[0] >= 0
        ]
