"""The public face of a set function: checks, shapes and arithmetic around its flat form."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Shape
from ..kernels.runtime.sorting import ranking
from ..kernels.runtime.tolerances import INPUT
from ..kernels.runtime.types import Floats, Mask
from .cut import Cut
from .energy import Energy, Linear, Part
from .pairing import lopsided, paired, summed, symmetrised


class Submodular:
    """A set function with F(A) + F(B) ≥ F(A ∪ B) + F(A ∩ B), over the positions of an array (Bach 2013).

    Functions of one shape combine with ``+``, ``sum()``, ``c * F`` and ``F / c`` for c > 0, and ``F - Modular(w)``.
    A sum or a multiple of cuts has their `adjacency`.

    A subclass passes its `shape` to this constructor and defines ``__call__(mask)``. It may also define
    a faster ``greedy(x)``, and ``project(z)``: the point of the base polytope of F - F(∅) nearest to z.

    Examples
    --------
    >>> class Root(sfm.Submodular):
    ...     def __call__(self, mask):
    ...         return np.sqrt(np.sum(mask))
    >>> Root(2).greedy([0, 1]).round(3)
    array([0.414, 1.   ])
    """

    __array_ufunc__ = None  # so that a NumPy scalar times F reaches __rmul__

    _grid_mask: Mask | None = None  # the flat mask of a `GridCut`, which its sums and multiples keep

    def __init__(self, shape: int | Shape) -> None:
        self._shape = checks.shape_of(shape)

    def _define(self, shape: Shape, parts: Sequence[Part], label: str) -> Self:
        """The constructor of the built-in families, which have checked the shape."""
        vars(self).update(_shape=shape, _parts=tuple(parts), _label=label, _built_in=True)
        return self

    @property
    def shape(self) -> Shape:
        """The shape of the array whose positions are the ground set."""
        try:
            return self._shape
        except AttributeError:
            raise TypeError(f"{type(self).__name__}.__init__ must call super().__init__(shape)") from None

    @cached_property
    def _parts(self) -> tuple[Part, ...]:
        """Unless a family defined them: the subclass itself, as a black box."""
        from .black_box import BlackBox

        kind = type(self)
        if kind.__call__ is Submodular.__call__:
            raise TypeError(f"{kind.__name__} must be a subclass of Submodular that defines __call__(mask)")
        greedy = self.greedy if kind.greedy is not Submodular.greedy else None
        return (BlackBox.of(self._label, self, self.shape, greedy=greedy, projection=getattr(self, "project", None)),)

    @cached_property
    def _label(self) -> str:
        return type(self).__name__

    @cached_property
    def _energy(self) -> Energy:
        return Energy.of(math.prod(self.shape), self._parts)

    def __call__(self, mask: ArrayLike) -> float:
        """F(S) for the boolean `mask` of S. Seeds add nothing if obeyed, and +inf if not."""
        return self._energy.value(checks.flat_mask(mask, self.shape)) + constant_of(self)

    @checks.ignoring_underflow
    def lovasz(self, x: ArrayLike) -> float:
        """The Lovász extension of F - F(∅) at `x`: for a cut, the total variation."""
        return without_seeds(self, "lovasz").lovasz(checks.flat_floats(x, self.shape, "x"))

    @checks.ignoring_underflow
    def greedy(self, x: ArrayLike) -> Floats:
        """The vertex s of the base polytope that maximises ⟨x, s⟩. Ties go to the lower index first."""
        energy = self._energy
        if type(self).greedy is not Submodular.greedy and "_built_in" not in vars(self):  # called through super()
            from .black_box import BlackBox

            energy = Energy(energy.costs, (BlackBox.of(self._label, self, self.shape),))
        vertex = energy.vertex(*ranking(checks.flat_floats(x, self.shape, "x")))
        if np.isnan(vertex).any():
            raise ValueError("greedy needs finite weights: those of F leave no vertex in this direction")
        return vertex.reshape(self.shape)

    def on(self, indices: ArrayLike, shape: int | Shape) -> Submodular:
        """This function on a few positions of an array of `shape`: its position k is the flat `indices[k]`.

        >>> sfm.Modular([5, 7]).on([3, 0], shape=4)([True, False, False, False])
        7.0
        """
        shape = checks.shape_of(shape)
        flat = checks.positions(indices, shape, "indices")
        if flat.size != math.prod(self.shape):
            raise ValueError(f"indices has {flat.size} positions; shape {self.shape} needs {math.prod(self.shape)}")
        return _derived(shape, [part.placed(flat, math.prod(shape)) for part in self._parts], self._label)

    def __add__(self, other: Submodular) -> Submodular:
        if isinstance(other, numbers.Real) and other == 0:  # the start of sum()
            return self
        if not isinstance(other, Submodular):
            return NotImplemented
        if other.shape != self.shape:
            raise ValueError(f"terms of shapes {self.shape} and {other.shape} cannot be added")
        label = f"{self._label} + {other._label}"
        label = label if len(label) < 100 else label[:90].rpartition(" + ")[0].removesuffix(" + ...") + " + ..."
        domains = [term._grid_mask for term in (self, other) if term._grid_mask is not None]
        return _derived(self.shape, self._parts + other._parts, label, np.any(domains, 0) if domains else None)

    __radd__ = __add__

    @checks.ignoring_underflow
    def __mul__(self, factor: float) -> Submodular:
        if isinstance(factor, Submodular):
            return NotImplemented
        factor = checks.non_negative(factor, "the factor c in c * F")
        label = f"{factor:g} * ({self._label})" if " + " in self._label else f"{factor:g} * {self._label}"
        parts = [part.scaled(factor) for part in self._parts]
        return _derived(self.shape, parts, label, self._grid_mask)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Submodular:
        if isinstance(divisor, Submodular):
            return NotImplemented
        divisor = checks.non_negative(divisor, "the divisor c in F / c")
        if divisor < 1 / checks.LARGEST_DATUM:
            raise ValueError(f"the divisor c in F / c is {divisor}; it must be at least {1 / checks.LARGEST_DATUM}")
        return self * (1 / divisor)

    def __neg__(self) -> Submodular:
        linear = [part for part in self._parts if isinstance(part, Linear)]
        if len(linear) < len(self._parts):
            raise TypeError(
                f"{self!r} cannot be negated or subtracted: minus a submodular function is supermodular, so the "
                "result need not be submodular. Only Modular terms can be"
            )
        label = f"-({self._label})" if " + " in self._label else f"-{self._label}"
        return _derived(self.shape, [Linear(-part.costs, part.indices) for part in linear], label)

    def __sub__(self, other: Submodular) -> Submodular:
        return self + -other if isinstance(other, Submodular) else NotImplemented

    def __repr__(self) -> str:
        return f"<{self._label} on shape {self.shape}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_energy"}


def _derived(shape: Shape, parts: Sequence[Part], label: str, domain: Mask | None = None) -> Submodular:
    kind = CutFunction if all(isinstance(part, Cut) for part in parts) else Submodular
    function = kind.__new__(kind)._define(shape, parts, label)
    vars(function)["_grid_mask"] = domain
    return function


def within_domain(function: Submodular) -> Submodular:
    """The function on the positions inside its `GridCut`'s mask, if it has one."""
    domain = function._grid_mask
    if domain is None:
        return function
    inner = function._energy.minor((~domain).astype(np.int32), np.flatnonzero(domain).astype(np.int32))
    return _derived((inner.size,), [Linear(inner.costs), *inner.terms], function._label)


def energy_of(function: Any, name: str = "F") -> Energy:
    if not isinstance(function, Submodular):
        raise TypeError(f"{name} must be a set function such as GridCut, not {type(function).__name__}")
    return function._energy


def constant_of(function: Submodular) -> float:
    """F(∅), which the energy leaves out."""
    return math.fsum(part.constant() for part in function._parts if not isinstance(part, Linear))


def without_seeds(function: Any, call: str) -> Energy:
    energy = energy_of(function)
    if energy.has_seeds():
        raise ValueError(f"F has infinite Modular weights (seeds), for which {call} is not defined")
    return energy


def undirected_cut(function: Any) -> Cut:
    """The cut of a function that is symmetric, as far as weights computed in single precision can be."""
    energy = energy_of(function, "cut")
    cut, wanted = energy.as_cut(), "it must be an undirected GridCut or GraphCut, or a sum of them"
    if cut is None or energy.costs.any():
        raise ValueError(f"cut is {function!r}; {wanted}")
    if not cut.directed:
        return cut
    edges = cut.edges()
    tails, heads = np.r_[edges.tails, edges.heads], np.r_[edges.heads, edges.tails]
    pairs = paired(edges.size, *summed((edges.size,) * 2, tails, heads, np.r_[edges.forward, edges.backward]))
    for k in np.flatnonzero(lopsided(pairs, INPUT))[:1]:
        tail, head = pairs.tails[k], pairs.heads[k]
        raise ValueError(
            f"cut is {function!r}, whose arc from {tail} to {head} weighs {pairs.forward[k]} "
            f"and from {head} to {tail} weighs {pairs.backward[k]}; {wanted}"
        )
    return symmetrised(pairs)


class CutFunction(Submodular):
    """A cut, or a sum of multiples of cuts."""

    @property
    def adjacency(self) -> Any:
        """The weights as a ``csr_array`` over flat indices, so that ``GraphCut(F.adjacency)`` equals F.

        >>> sfm.GridCut(3, [2, 5]).adjacency.toarray().tolist()
        [[0.0, 2.0, 0.0], [2.0, 0.0, 5.0], [0.0, 5.0, 0.0]]
        """
        from scipy import sparse

        cut = self._energy.as_cut()
        assert cut is not None
        edges = cut.edges()
        places = np.r_[edges.tails, edges.heads], np.r_[edges.heads, edges.tails]
        matrix = sparse.csr_array((np.r_[edges.forward, edges.backward], places), (edges.size, edges.size))
        matrix.eliminate_zeros()
        return matrix
