"""The flat form in which solvers see a set function: costs plus at most one term per family."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..kernels.groups import Groups
from ..kernels.minors import Minor
from ..kernels.sorting import ranking
from ..kernels.types import Floats, Indices, Mask
from ..kernels.vectors import dot

if TYPE_CHECKING:
    from .cut import Cut

NOISE = 1e-9  # a relative violation of submodularity that is no longer taken for rounding


class Term(abc.ABC):
    """A submodular function, zero on the empty set, as flat tables over the indices of a ground set."""

    @abc.abstractmethod
    def value(self, mask: Mask) -> float: ...

    @abc.abstractmethod
    def add_vertex(self, order: Indices, rank: Indices, vertex: Floats) -> None:
        """Add each element's gain when all join by `rank`. Only those in `order` need be right, or have no tie."""

    @abc.abstractmethod
    def add_reach(self, reach: Floats) -> None:
        """Add a bound on the size of each element's gain."""

    @abc.abstractmethod
    def minor(self, minor: Minor, costs: Floats) -> list[Term]:
        """The terms that are left on the minor's ground set. Their modular part may be added to `costs`."""

    @abc.abstractmethod
    def scaled(self, factor: float) -> Term: ...

    @abc.abstractmethod
    def placed(self, indices: Indices, size: int) -> Term:
        """The same function of the elements `indices` of a ground set of `size`."""

    def family(self) -> type[Term]:
        """Terms of one family are merged by its `merge`."""
        return type(self)

    @classmethod
    def merge(cls, terms: Sequence[Any]) -> list[Term]:
        """The sum of several terms of this family, in as few terms as it can hold."""
        return list(terms)

    def lovasz(self, x: Floats) -> float:
        vertex = np.zeros(x.size)
        self.add_vertex(*ranking(x), vertex)
        return dot(vertex, x)

    def halves(self) -> tuple[Term, ...]:
        """Two terms that add up to this one, or itself if it is of one piece."""
        return (self,)

    def as_cut(self) -> Cut | None:
        """The term itself, if it is a cut."""
        return None

    def as_groups(self) -> Groups | None:
        """The term as a table of groups that the kernels know, if it is one."""
        return None

    def support(self) -> Indices:
        """The elements that the term depends on. Asked only of terms that are neither cuts nor groups."""
        raise TypeError(f"{type(self).__name__} does not list its support")

    def projector(self) -> Callable[[Floats], Floats] | None:
        """A function from a point on the `support` to the nearest base, if the term has one of its own."""
        return None

    def constant(self) -> float:
        """What was subtracted to make the term zero on the empty set."""
        return 0.0

    def noise(self) -> float:
        """The size of any numbers that cancel in the gains, and leave their rounding behind."""
        return 0.0

    def verify(self, rank: Indices) -> None:
        """Raise a ValueError if the gains in this order show that the term is not submodular."""
        return None


@dataclass(frozen=True)
class Constant:
    amount: float

    def constant(self) -> float:
        return self.amount

    def scaled(self, factor: float) -> Constant:
        return Constant(self.amount * factor)

    def placed(self, indices: Indices, size: int) -> Constant:
        return self


@dataclass(frozen=True, eq=False)
class Linear:
    """Costs on some elements, or on all if `indices` is None."""

    costs: Floats
    indices: Indices | None = None

    def scaled(self, factor: float) -> Linear:
        return Linear(scale_finite(self.costs, factor), self.indices)

    def placed(self, indices: Indices, size: int) -> Linear:
        return Linear(self.costs, indices if self.indices is None else indices[self.indices])


Part = Term | Linear | Constant


def scale_finite(values: Floats, factor: float) -> Floats:
    """`factor * values`, where a hard constraint stays one even if the factor is 0."""
    return values * factor if factor else np.where(np.isinf(values), values, 0.0)


def inverse(order: Indices) -> Indices:
    rank = np.empty_like(order)
    rank[order] = np.arange(order.size, dtype=np.int32)
    return rank


def stable_order(keys: Any) -> Any:
    """A stable argsort of non-negative integers, in linear time if they are small."""
    return np.argsort(keys.astype(np.uint16) if keys.max(initial=0) < 2**16 else keys, kind="stable")


def runs(values: Any) -> Iterator[slice]:
    """The runs of equal non-negative values."""
    bounds = np.flatnonzero(np.diff(values, prepend=-1, append=-1)).tolist()
    return map(slice, bounds, bounds[1:])


def all_sets(size: int) -> Mask:
    """Row k holds the bits of k."""
    return (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(np.bool_)


def _add_costs(size: int, parts: list[Linear]) -> Floats:
    if len(parts) == 1 and parts[0].indices is None:
        return parts[0].costs
    costs = np.zeros(size)
    with np.errstate(invalid="ignore"):
        for part in parts:
            costs[slice(None) if part.indices is None else part.indices] += part.costs
    if len(parts) > 1 and np.isnan(costs).any():
        position = np.argmax(np.isnan(costs))
        raise ValueError(f"the seeds in F contradict each other: position {position} has weights -inf and +inf")
    return costs


@dataclass(frozen=True, eq=False)
class Energy:
    """costs(S) + the sum of the terms. An infinite cost is a seed: -inf in, +inf out."""

    costs: Floats
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, size: int, parts: Iterable[Part]) -> Energy:
        linear: list[Linear] = []
        families: dict[type[Term], list[Term]] = {}
        for part in parts:
            if isinstance(part, Linear):
                linear.append(part)
            elif isinstance(part, Term):
                families.setdefault(part.family(), []).append(part)
        merged = (family.merge(terms) if len(terms) > 1 else terms for family, terms in families.items())
        return cls(_add_costs(size, linear), tuple(term for terms in merged for term in terms))

    @property
    def size(self) -> int:
        return self.costs.size

    @cached_property
    def bare(self) -> Energy:
        """The terms without the costs."""
        return Energy(np.zeros(self.size), self.terms)

    def has_seeds(self) -> bool:
        return bool(np.isinf(self.costs).any())

    def value(self, mask: Mask) -> float:
        """Infinite if `mask` disobeys a seed; seeds add nothing otherwise."""
        seeds = np.isinf(self.costs)
        if (mask[seeds] != (self.costs[seeds] < 0)).any():
            return np.inf
        return float(self.costs[mask & ~seeds].sum()) + sum(term.value(mask) for term in self.terms)

    def vertex(self, order: Indices, rank: Indices | None = None) -> Floats:
        """The vertex of the base polytope for the elements joining in `order`."""
        rank = inverse(order) if rank is None else rank
        vertex = self.costs.copy()
        for term in self.terms:
            term.add_vertex(order, rank, vertex)
        return vertex

    def lovasz(self, x: Floats) -> float:
        return dot(self.costs, x) + sum(term.lovasz(x) for term in self.terms)

    def reach(self) -> Floats:
        """A bound on the size of each element's gain from the terms."""
        reach = np.zeros(self.size)
        for term in self.terms:
            term.add_reach(reach)
        return reach

    def minor(self, level: Indices, nodes: Indices) -> Energy:
        """On `nodes`, which are whole levels: Σ over levels of F(higher levels ∪ its part of S) - F(higher levels)."""
        index = np.full(self.size, -1, np.int32)
        index[nodes] = np.arange(nodes.size, dtype=np.int32)
        costs, minor = self.costs[nodes], Minor(level, nodes, index)
        return Energy(costs, tuple([part for term in self.terms for part in term.minor(minor, costs)]))

    def capped(self, weight: float) -> Energy:
        """The energy with no edge heavier than `weight`; itself if it has none."""
        terms = tuple(term if (cut := term.as_cut()) is None else cut.capped(weight) for term in self.terms)
        return self if terms == self.terms else Energy(self.costs, terms)

    def opaque(self) -> list[Term]:
        """The terms that the kernels cannot see into."""
        return [term for term in self.terms if term.as_cut() is None and term.as_groups() is None]

    def as_cut(self) -> Cut | None:
        """The terms as one cut, if that is all they are."""
        from .cut import EdgeCut

        if not self.terms:
            return EdgeCut.empty(self.size)
        return self.terms[0].as_cut() if len(self.terms) == 1 else None
