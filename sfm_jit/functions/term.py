"""What solvers may ask of one term of a set function."""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..kernels.general.minors import Minor
from ..kernels.runtime.sorting import ranking
from ..kernels.runtime.types import Floats, Indices, Mask
from ..kernels.runtime.vectors import dot

if TYPE_CHECKING:
    from ..kernels.sums.groups import Groups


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

    def error(self) -> float:
        """A bound on the rounding of a value, if the term computes in less than double precision."""
        return 0.0

    def verify(self, rank: Indices) -> None:
        """Raise a ValueError if the gains in this order show that the term is not submodular."""
        return None


def scale_finite(values: Floats, factor: float) -> Floats:
    """`factor * values`, where a hard constraint stays one even if the factor is 0."""
    return values * factor if factor else np.where(np.isinf(values), values, 0.0)
