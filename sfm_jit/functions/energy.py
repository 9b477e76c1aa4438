"""The flat form in which solvers see a set function: costs plus at most one term per family."""

from __future__ import annotations

import abc
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..kernels.types import Floats, Indices, Mask

if TYPE_CHECKING:
    from .cut import Cut


class Term(abc.ABC):
    """A submodular function, zero on the empty set, as flat tables over the indices of a ground set."""

    @abc.abstractmethod
    def value(self, mask: Mask) -> float: ...

    @abc.abstractmethod
    def add_vertex(self, order: Indices, rank: Indices, vertex: Floats) -> None:
        """Add each element's gain when the elements join in `order`, whose inverse is `rank`."""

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
        return float(vertex @ x)

    def as_cut(self) -> Cut | None:
        """The term itself, if it is a cut."""
        return None


@dataclass(frozen=True, eq=False)
class Linear:
    """Costs on some elements, or on all if `indices` is None."""

    costs: Floats
    indices: Indices | None = None

    def scaled(self, factor: float) -> Linear:
        return Linear(scale_finite(self.costs, factor), self.indices)

    def placed(self, indices: Indices, size: int) -> Linear:
        return Linear(self.costs, indices if self.indices is None else indices[self.indices])


def scale_finite(values: Floats, factor: float) -> Floats:
    """`factor * values`, where a hard constraint stays one even if the factor is 0."""
    return values * factor if factor else np.where(np.isinf(values), values, 0.0)


def inverse(order: Indices) -> Indices:
    rank = np.empty_like(order)
    rank[order] = np.arange(order.size, dtype=np.int32)
    return rank


def ranking(x: Floats) -> tuple[Indices, Indices]:
    """The indices by decreasing x, ties by index, and the place of each index in that order."""
    order = np.argsort(-x, kind="stable").astype(np.int32)
    return order, inverse(order)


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
    def of(cls, size: int, parts: Iterable[Term | Linear]) -> Energy:
        linear: list[Linear] = []
        families: dict[type[Term], list[Term]] = {}
        for part in parts:
            if isinstance(part, Linear):
                linear.append(part)
            else:
                families.setdefault(part.family(), []).append(part)
        merged = (family.merge(terms) if len(terms) > 1 else terms for family, terms in families.items())
        return cls(_add_costs(size, linear), tuple(term for terms in merged for term in terms))

    @property
    def size(self) -> int:
        return self.costs.size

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
        return float(self.costs @ x) + sum(term.lovasz(x) for term in self.terms)

    def as_cut(self) -> Cut | None:
        """The terms as one cut, if that is all they are."""
        from .cut import EdgeCut

        if not self.terms:
            return EdgeCut.empty(self.size)
        return self.terms[0].as_cut() if len(self.terms) == 1 else None
