"""Terms that are a table of many small groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..kernels.runtime.types import Floats, Indices, Mask
from ..kernels.sums import groups as tables
from ..kernels.sums.groups import Groups
from .term import Term


@dataclass(frozen=True, eq=False)
class Grouped(Term):
    """A family supplies the table and its own `minor`; the kernels know its kind."""

    groups: Groups

    def _gains(self, x: Floats) -> Floats:
        gains = np.empty(self.groups.members.size)
        tables.greedy_gains(self.groups, x, gains, tables.scratch_for(self.groups))
        return gains

    def value(self, mask: Mask) -> float:
        return tables.total_value(self.groups, mask, tables.scratch_for(self.groups))

    def lovasz(self, x: Floats) -> float:
        return tables.total_extension(self.groups, x, self._gains(x))

    def add_vertex(self, order: Indices, rank: Indices, vertex: Floats) -> None:
        tables.add_members(self.groups.members, self._gains(-1.0 * rank), 1.0, vertex)

    def add_reach(self, reach: Floats) -> None:
        largest = np.empty(self.groups.kind.size)
        tables.largest_gains(self.groups, largest)
        tables.add_members(self.groups.members, np.repeat(largest, np.diff(self.groups.first)), 1.0, reach)

    def scaled(self, factor: float) -> Self:
        return type(self)(self.groups._replace(data=factor * self.groups.data))

    def placed(self, indices: Indices, size: int) -> Self:
        return type(self)(self.groups._replace(members=indices[self.groups.members]))

    @classmethod
    def merge(cls, terms: Sequence[Any]) -> list[Term]:
        return [cls(tables.joined([term.groups for term in terms]))]

    def halves(self) -> tuple[Term, ...]:
        rows = np.arange(self.groups.kind.size)
        return tuple(type(self)(tables.selected(self.groups, half)) for half in (rows[::2], rows[1::2]) if half.size)

    def as_groups(self) -> Groups:
        return self.groups

    def without_singles(self, costs: Floats) -> list[Term]:
        """This term, with each group of one member moved into `costs`."""
        single = np.diff(self.groups.first) == 1
        if single.any():
            alone = type(self)(tables.selected(self.groups, np.flatnonzero(single)))
            any_order = np.zeros(costs.size, np.int32)
            alone.add_vertex(any_order, any_order, costs)
        return [] if single.all() else [type(self)(tables.selected(self.groups, np.flatnonzero(~single)))]
