"""The flat form in which solvers see a set function: costs plus at most one term per family."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels.cuts.components import totals
from ..kernels.cuts.network import reverse_of
from ..kernels.general.minors import Minor
from ..kernels.runtime.tolerances import LONG_SUM
from ..kernels.runtime.types import Floats, Indices, Mask
from ..kernels.runtime.vectors import dot, smallest_size, typical
from .cut import Cut, EdgeCut, as_cut
from .term import Term, scale_finite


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

    def typical_gain(self) -> float:
        """The typical size of an element's gain, from the terms or the costs; 0 if there is none."""
        return max(typical(self.reach(), 0.0), typical(self.costs, 0.0))

    def smallest_number(self) -> float:
        """The least size of a cost, a weight or an entry of a table, other than 0. It is 0 with a black box."""
        if self.opaque():
            return 0.0
        numbers = [self.costs]
        for term in self.terms:
            if (cut := as_cut(term)) is not None:
                numbers += [cut.network.capacity, reverse_of(cut.network)]
            elif (groups := term.as_groups()) is not None:
                numbers.append(groups.data)
        return min(map(smallest_size, numbers))

    def minor(self, level: Indices, nodes: Indices) -> Energy:
        """On `nodes`, which are whole levels: Σ over levels of F(higher levels ∪ its part of S) - F(higher levels)."""
        index = np.full(self.size, -1, np.int32)
        index[nodes] = np.arange(nodes.size, dtype=np.int32)
        costs, minor = self.costs[nodes], Minor(level, nodes, index)
        return Energy(costs, tuple([part for term in self.terms for part in term.minor(minor, costs)]))

    def capped(self, weight: float) -> Energy:
        """The energy with no edge heavier than `weight`; itself if it has none."""
        terms = tuple(term if (cut := as_cut(term)) is None else cut.capped(weight) for term in self.terms)
        return self if terms == self.terms else Energy(self.costs, terms)

    def families(self) -> set[type[Term]]:
        return {term.family() for term in self.terms}

    def opaque(self) -> list[Term]:
        """The terms that the kernels cannot see into."""
        return [term for term in self.terms if as_cut(term) is None and term.as_groups() is None]

    def as_cut(self) -> Cut | None:
        """The terms as one cut, if that is all they are."""
        if not self.terms:
            return EdgeCut.empty(self.size)
        return as_cut(self.terms[0]) if len(self.terms) == 1 else None


def separate_parts(energy: Energy) -> tuple[Indices, int]:
    """Labels for the sets that no term joins, and their number."""
    if (cut := energy.as_cut()) is not None:
        return cut.components()
    links = []
    for term in energy.terms:
        if (cut := as_cut(term)) is not None:
            edges = cut.edges()
            links.append(np.stack([edges.tails, edges.heads])[:, edges.forward + edges.backward > 0])
        elif (groups := term.as_groups()) is not None:
            links.append(
                np.stack([groups.members, groups.members[np.repeat(groups.first[:-1], np.diff(groups.first))]])
            )
        else:
            links.append(np.stack([term.support()[1:], term.support()[:-1]]))
    tails, heads = np.concatenate(links, 1).astype(np.int32, order="C")
    weights = np.ones(tails.size)
    return EdgeCut(energy.size, tails, heads, weights, weights).select(tails != heads).components()


def values_of_parts(energy: Energy, parts: Indices, count: int) -> Floats:
    """F of each of the `separate_parts`. A cut adds nothing, and what is only rounding is 0."""
    others = Energy(energy.costs, tuple(term for term in energy.terms if as_cut(term) is None))
    vertex = others.vertex(stable_order(parts).astype(np.int32))
    values = totals(parts, vertex, count)
    return np.where(np.abs(values) > LONG_SUM * totals(parts, np.abs(vertex), count), values, 0.0)
