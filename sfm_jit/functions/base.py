"""The public face of a set function: checks, shapes and arithmetic around its flat form."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..kernels.types import Floats
from .energy import Energy, Linear, Term, ranking


class Submodular:
    """A submodular function of the positions of an array."""

    __array_ufunc__ = None  # so that a NumPy scalar times F reaches __rmul__
    _constant = 0.0

    def __init__(self, shape: int | Shape, parts: Sequence[Term | Linear], label: str) -> None:
        self._shape = checks.shape_of(shape)
        self._parts = tuple(parts)
        self._label = label

    @property
    def shape(self) -> Shape:
        """The shape of the array whose positions are the ground set."""
        return self._shape

    @cached_property
    def _energy(self) -> Energy:
        return Energy.of(math.prod(self.shape), self._parts)

    def __call__(self, mask: ArrayLike) -> float:
        """F(S) for the boolean `mask` of S. Seeds add nothing if obeyed, and +inf if not."""
        return self._constant + self._energy.value(checks.flat_mask(mask, self.shape))

    def lovasz(self, x: ArrayLike) -> float:
        """The Lovász extension of F - F(∅) at `x`: for a cut, the total variation."""
        return without_seeds(self, "lovasz").lovasz(checks.flat_floats(x, self.shape, "x"))

    def greedy(self, x: ArrayLike) -> Floats:
        """The vertex s of the base polytope that maximises ⟨x, s⟩. Ties go to the lower index first."""
        vertex = self._energy.vertex(*ranking(checks.flat_floats(x, self.shape, "x")))
        if np.isnan(vertex).any():
            raise ValueError("greedy needs finite weights: those of F leave no vertex in this direction")
        return vertex.reshape(self.shape)

    def __add__(self, other: Submodular) -> Submodular:
        if isinstance(other, numbers.Real) and other == 0:  # the start of sum()
            return self
        if not isinstance(other, Submodular):
            return NotImplemented
        if other.shape != self.shape:
            raise ValueError(f"terms of shapes {self.shape} and {other.shape} cannot be added")
        label = f"{self._label} + {other._label}"
        label = label if len(label) < 100 else label[:90].rpartition(" + ")[0].removesuffix(" + ...") + " + ..."
        return _derived(self.shape, self._parts + other._parts, self._constant + other._constant, label)

    __radd__ = __add__

    def __mul__(self, factor: float) -> Submodular:
        if isinstance(factor, Submodular):
            return NotImplemented
        factor = checks.non_negative(factor, "the factor c in c * F")
        label = f"{factor:g} * ({self._label})" if " + " in self._label else f"{factor:g} * {self._label}"
        parts = [part.scaled(factor) for part in self._parts]
        return _derived(self.shape, parts, factor * self._constant, label)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<{self._label} on shape {self.shape}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_energy"}


def _derived(shape: Shape, parts: Sequence[Term | Linear], constant: float, label: str) -> Submodular:
    function = Submodular(shape, parts, label)
    function._constant = constant
    return function


def energy_of(function: Any, name: str = "F") -> Energy:
    if not isinstance(function, Submodular):
        raise TypeError(f"{name} must be a set function such as GridCut, not {type(function).__name__}")
    return function._energy


def constant_of(function: Submodular) -> float:
    """F(∅), which the energy leaves out."""
    return function._constant


def without_seeds(function: Any, call: str) -> Energy:
    energy = energy_of(function)
    if energy.has_seeds():
        raise ValueError(f"F has infinite Modular weights (seeds), for which {call} is not defined")
    return energy
