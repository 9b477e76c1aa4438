"""Cut terms: on a stencil of a grid, or on a list of edges."""

from __future__ import annotations

import abc
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Shape
from ..kernels import network
from ..kernels.network import Csr, Grid, Network
from ..kernels.types import Floats, Indices, Mask
from .energy import Term, scale_finite

Offset = tuple[int, ...]


class Cut(Term):
    """The weight of the arcs that leave S."""

    @property
    @abc.abstractmethod
    def network(self) -> Network: ...

    @abc.abstractmethod
    def edges(self) -> EdgeCut: ...

    def value(self, mask: Mask) -> float:
        return network.cut_value(self.network, mask)

    def add_vertex(self, order: Indices, rank: Indices, vertex: Floats) -> None:
        network.add_cut_vertex(self.network, rank, vertex)

    def lovasz(self, x: Floats) -> float:
        return network.total_variation(self.network, x)

    def placed(self, indices: Indices, size: int) -> EdgeCut:
        edges = self.edges()
        return replace(edges, size=size, tails=indices[edges.tails], heads=indices[edges.heads])

    def as_cut(self) -> Cut:
        return self

    def family(self) -> type[Term]:
        return Cut

    @classmethod
    def merge(cls, terms: Sequence[Any]) -> list[Term]:
        if all(isinstance(term, StencilCut) for term in terms):
            weights = [(offset, term.weights(offset)) for term in terms for offset in term.offsets]
            return [StencilCut.of(terms[0].shape, weights)]
        lists = [term.edges() for term in terms]
        tails, heads, forward = (np.concatenate([getattr(e, k) for e in lists]) for k in ("tails", "heads", "forward"))
        backward = np.concatenate([e.backward for e in lists]) if any(e.directed for e in lists) else forward
        return [EdgeCut(lists[0].size, tails, heads, forward, backward)]


@dataclass(frozen=True, eq=False)
class EdgeCut(Cut):
    """Edges without loops. `backward` is the very array `forward` if they are undirected."""

    size: int
    tails: Indices
    heads: Indices
    forward: Floats
    backward: Floats

    @classmethod
    def empty(cls, size: int) -> EdgeCut:
        nodes, weights = np.empty(0, np.int32), np.empty(0)
        return cls(size, nodes, nodes, weights, weights)

    @property
    def directed(self) -> bool:
        return self.backward is not self.forward

    @cached_property
    def built(self) -> tuple[Csr, Indices]:
        """The network, and the arc along each edge."""
        checks.within_limit(2 * self.tails.size, "the number of arcs")
        return network.build_csr(self.size, self.tails, self.heads, self.forward, self.backward)

    @property
    def network(self) -> Csr:
        return self.built[0]

    def edges(self) -> EdgeCut:
        return self

    def select(self, chosen: Mask) -> EdgeCut:
        forward = self.forward[chosen]
        backward = self.backward[chosen] if self.directed else forward
        return EdgeCut(self.size, self.tails[chosen], self.heads[chosen], forward, backward)

    def scaled(self, factor: float) -> EdgeCut:
        forward = scale_finite(self.forward, factor)
        backward = scale_finite(self.backward, factor) if self.directed else forward
        return replace(self, forward=forward, backward=backward)


def ends(offset: Offset) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The slices of a grid that hold the tails, and the heads, of the edges along `offset`."""
    near, far = ([slice(max(0, -sign * k), -sign * k if sign * k > 0 else None) for k in offset] for sign in (1, -1))
    return tuple(near), tuple(far)


def edge_shape(shape: Shape, offset: Offset) -> Shape:
    return tuple(max(side - abs(k), 0) for side, k in zip(shape, offset, strict=True))


@dataclass(frozen=True, eq=False)
class StencilCut(Cut):
    """Undirected grid edges. Each offset leads to a higher index and has at least one edge."""

    shape: Shape
    offsets: tuple[Offset, ...]
    grid: Grid

    @classmethod
    def of(cls, shape: Shape, weights: Iterable[tuple[Offset, Any]]) -> StencilCut:
        """From scalars, or arrays of each offset's `edge_shape`. Equal and opposite offsets add."""
        given: dict[Offset, list[Any]] = {}
        for offset, weight in weights:
            if math.prod(edge_shape(shape, offset)) and (np.ndim(weight) or weight):
                given.setdefault(max(offset, tuple(-k for k in offset)), []).append(weight)
        offsets, size = tuple(sorted(given)), math.prod(shape)
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        steps = np.array([np.dot(offset, strides) for offset in offsets], np.int64)
        checks.within_limit(int((steps + size).sum()), f"the number of edges of a grid of shape {shape}")
        starts = np.cumsum(steps + size) - size
        grid = Grid(
            size,
            np.stack([steps, -steps], 1).ravel(),
            np.stack([starts, starts - steps], 1).ravel(),
            np.tile([1.0, -1.0], steps.size),
            np.zeros((steps + size).sum()),
        )
        cut = cls(shape, offsets, grid)
        for offset, (first, *others) in given.items():
            cut.weights(offset)[...] = sum(others, first * 1.0) if others else first
        return cut

    @property
    def network(self) -> Grid:
        return self.grid

    def plane(self, values: Floats, offset: Offset) -> Floats:
        """The view of capacities or flows along `offset`, with each edge at its tail."""
        start = self.grid.edge[2 * self.offsets.index(offset)]
        return values[start : start + self.grid.size].reshape(self.shape)

    def weights(self, offset: Offset) -> Floats:
        return self.plane(self.grid.capacity, offset)[ends(offset)[0]]

    def edges(self) -> EdgeCut:
        if not self.offsets:
            return EdgeCut.empty(self.grid.size)
        index = np.arange(self.grid.size, dtype=np.int32).reshape(self.shape)
        tails, heads = (np.concatenate([index[ends(o)[end]].ravel() for o in self.offsets]) for end in (0, 1))
        weights = np.concatenate([self.weights(offset).ravel() for offset in self.offsets])
        return EdgeCut(self.grid.size, tails, heads, weights, weights)

    def scaled(self, factor: float) -> StencilCut:
        return replace(self, grid=self.grid._replace(capacity=scale_finite(self.grid.capacity, factor)))
