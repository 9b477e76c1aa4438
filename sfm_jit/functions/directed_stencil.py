"""Cuts of the arcs along a stencil."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..checks import Shape
from ..kernels.cuts.network import Csr, DirectedGrid, Network
from ..kernels.runtime.types import Floats, Mask
from ..kernels.runtime.vectors import assign
from .cut import Cut, EdgeCut, StencilCut
from .grid_layout import Offset, edge_shape, grid_layout
from .term import Term


def _opposite(offset: Offset) -> Offset:
    return tuple(map(operator.neg, offset))


@dataclass(frozen=True, eq=False)
class DirectedStencilCut(Cut):
    """Two stencils of the same offsets. Minimum cuts and exact TV need no list of arcs; other methods get one."""

    along: StencilCut  # the arcs to higher indices
    against: StencilCut

    @classmethod
    def of(cls, shape: Shape, arcs: Iterable[tuple[Offset, Any]]) -> DirectedStencilCut:
        """From scalars, or arrays of each offset's `edge_shape`. Equal offsets add."""
        given: dict[Offset, Any] = {}
        for offset, weight in arcs:
            if math.prod(edge_shape(shape, offset)):
                given[offset] = np.add(given[offset], weight, dtype=np.float64) if offset in given else weight
        offsets = tuple(sorted({max(offset, _opposite(offset)) for offset in given}))
        layout = grid_layout(shape, offsets)
        # Often all arcs run one way. The zeros of the other way then take no memory, as they are never written.
        along, against = (StencilCut(shape, offsets, layout.grid(np.zeros(layout.entries))) for _ in range(2))
        for offset, weight in given.items():
            plane = along.weights(offset) if offset in offsets else against.weights(_opposite(offset))
            assign(plane, weight)
        return cls(along, against)

    @property
    def directed(self) -> bool:
        return True

    @cached_property
    def flow_network(self) -> Network:
        return cast(Network, DirectedGrid(*self.along.grid, self.against.grid.capacity))

    @cached_property
    def _listed(self) -> EdgeCut:
        return replace(self.along.edges(), backward=self.against.edges().forward)

    def edges(self) -> EdgeCut:
        return self._listed

    @property
    def network(self) -> Csr:
        return self._listed.network

    def heaviest(self) -> float:
        return max(self.along.heaviest(), self.against.heaviest())

    def mapped(self, change: Callable[[Floats], Floats]) -> DirectedStencilCut:
        return DirectedStencilCut(self.along.mapped(change), self.against.mapped(change))

    def without(self, inside: Mask) -> DirectedStencilCut:
        return DirectedStencilCut(self.along.without(inside), self.against.without(inside))

    def on_domain(self, domain: Mask) -> DirectedStencilCut:
        return DirectedStencilCut(self.along.on_domain(domain), self.against.on_domain(domain))

    def halves(self) -> tuple[Term, ...]:
        return self._listed.halves()

    def sum_on_grid(self, terms: Sequence[Cut]) -> Cut | None:
        arcs = []
        for term in terms:
            if isinstance(term, DirectedStencilCut):
                along, against = term.along, term.against
            elif isinstance(term, StencilCut):
                along = against = term
            else:
                return None
            arcs += [(offset, along.weights(offset)) for offset in along.offsets]
            arcs += [(_opposite(offset), against.weights(offset)) for offset in against.offsets]
        return DirectedStencilCut.of(self.along.shape, arcs)
