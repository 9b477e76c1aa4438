"""Cut terms: on a stencil of a grid, or on a list of edges."""

from __future__ import annotations

import abc
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeGuard

import numpy as np

from .. import checks
from ..checks import Shape
from ..kernels.cuts import components, network
from ..kernels.cuts.clustering import clustered_places
from ..kernels.cuts.components import Edges, spread
from ..kernels.cuts.edge_lists import build_csr
from ..kernels.cuts.network import GRIDS, Csr, Grid, Network
from ..kernels.cuts.renumbering import Permutation, Renumbered, list_rising_arcs, renumbered
from ..kernels.general.minors import Minor, cut_minor
from ..kernels.runtime import tuning
from ..kernels.runtime.threads import side_by_side
from ..kernels.runtime.types import Floats, Indices, Mask
from ..kernels.runtime.vectors import assign, zeros
from .grid_layout import Offset, edge_shape, ends, grid_layout
from .term import Term, scale_finite


class Cut(Term):
    """The weight of the arcs that leave S."""

    @property
    @abc.abstractmethod
    def network(self) -> Network: ...

    @property
    def flow_network(self) -> Network:
        """The one for its value, its minimum cut and its prox. It differs only for a directed stencil."""
        return self.network

    @abc.abstractmethod
    def edges(self) -> EdgeCut: ...

    @abc.abstractmethod
    def mapped(self, change: Callable[[Floats], Floats]) -> Cut:
        """The cut with `change` applied to its arrays of weights. Zero must stay zero."""

    @abc.abstractmethod
    def without(self, inside: Mask) -> Cut:
        """The cut without the edges whose ends are both `inside`."""

    @abc.abstractmethod
    def on_domain(self, domain: Mask) -> Cut:
        """The cut without the edges that have an end outside."""

    def scaled(self, factor: float) -> Cut:
        return self.mapped(lambda weights: scale_finite(weights, factor))

    def heaviest(self) -> float:
        return float(self.flow_network.capacity.max(initial=0))

    def capped(self, weight: float) -> Cut:
        if self.heaviest() <= weight:
            return self
        return self.mapped(lambda weights: np.minimum(weights, weight))

    def add_reach(self, reach: Floats) -> None:
        network.add_degrees(self.flow_network, reach)

    def minor(self, minor: Minor, costs: Floats) -> list[Term]:
        net = self.flow_network
        most = minor.nodes.size * net.step.size // 2 if isinstance(net, GRIDS) else net.heads.size // 2
        nodes = np.empty((2, most), np.int32)
        weights = np.empty((2, most))
        count = cut_minor(net, minor, costs, nodes, weights)
        if not count:
            return []
        tails, heads = nodes[:, :count]
        forward, backward = weights[:, :count]
        return [EdgeCut(costs.size, tails, heads, forward, backward if self.directed else forward)]

    def value(self, mask: Mask) -> float:
        return network.total_variation(self.flow_network, mask)

    def add_vertex(self, order: Indices, rank: Indices, vertex: Floats) -> None:
        network.add_cut_vertex(self.flow_network, order, rank, vertex)

    def lovasz(self, x: Floats) -> float:
        return network.total_variation(self.flow_network, x)

    def placed(self, indices: Indices, size: int) -> EdgeCut:
        edges = self.edges()
        return replace(edges, size=size, tails=indices[edges.tails], heads=indices[edges.heads])

    @property
    def directed(self) -> bool:
        return False

    def components(self, keys: Indices | None = None) -> tuple[Indices, int]:
        """Labels for the connected sets of equal keys, and their number."""
        keys = np.zeros(self.flow_network.size, np.int32) if keys is None else keys.astype(np.int32, copy=False)
        return components.label_components(self.flow_network, keys)

    def contracted(self, labels: Indices, count: int) -> EdgeCut:
        """The undirected graph of the labels, with one edge for each pair, its lower label first."""
        return summed_edges(labels, count, *components.boundary(self.flow_network, labels))

    def is_planar(self) -> bool:
        """Whether it is a 2-D grid, or a stack of them."""
        return False

    def frames(self) -> tuple[Cut, Cut, int] | None:
        """On a grid: the edges within the frames of its last two axes, the other edges, and a frame's size."""
        return None

    def sum_on_grid(self, terms: Sequence[Cut]) -> Cut | None:
        """The sum of terms that include this one, if its own kind of stencil holds them all."""
        return None

    def family(self) -> type[Term]:
        return Cut

    @classmethod
    def merge(cls, terms: Sequence[Any]) -> list[Term]:
        for term in terms:
            if (total := term.sum_on_grid(terms)) is not None:
                return [total]
        lists = [term.edges() for term in terms]
        tails = np.concatenate([edges.tails for edges in lists])
        heads = np.concatenate([edges.heads for edges in lists])
        forward = backward = np.concatenate([edges.forward for edges in lists])
        if any(edges.directed for edges in lists):
            backward = np.concatenate([edges.backward for edges in lists])
        return [EdgeCut(lists[0].size, tails, heads, forward, backward)]


def as_cut(term: Term) -> Cut | None:
    return term if isinstance(term, Cut) else None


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
        nodes = np.empty(0, np.int32)
        weights = np.empty(0)
        return cls(size, nodes, nodes, weights, weights)

    @property
    def directed(self) -> bool:
        return self.backward is not self.forward

    @cached_property
    def built(self) -> tuple[Csr, Indices]:
        """The network, and the arc along each edge."""
        checks.within_limit(2 * self.tails.size, "the number of arcs")
        return build_csr(self.size, self.tails, self.heads, self.forward, self.backward)

    @property
    def network(self) -> Csr:
        return self.built[0]

    @cached_property
    def renumbered(self) -> Renumbered:
        return renumbered(self.network)

    @cached_property
    def clustered(self) -> tuple[EdgeCut, Permutation]:
        """The same edges between nodes that are numbered by clusters."""
        places = clustered_places(self.size, self.tails, self.heads)
        tails, heads = np.empty((2, self.tails.size), np.int32)
        side_by_side(tails.size, partial(spread, places, self.tails, tails), partial(spread, places, self.heads, heads))
        return replace(self, tails=tails, heads=heads), Permutation(places, is_inverse=True)

    def in_order(self) -> tuple[EdgeCut, Permutation]:
        """An undirected cut in its breadth-first order."""
        net, nodes, _ = self.renumbered
        tails, heads, arcs = np.empty((3, self.tails.size + 1), np.int32)
        weights = np.empty(self.tails.size + 1)
        list_rising_arcs(net, tails, heads, weights, arcs)
        weights = weights[:-1]
        cut = EdgeCut(net.size, tails[:-1], heads[:-1], weights, weights)
        # Its network exists and is in order already, so its cached properties are filled in.
        same_nodes = Permutation(np.arange(net.size, dtype=np.int32))
        same_arcs = Permutation(np.arange(net.heads.size, dtype=np.int32))
        vars(cut).update(built=(net, arcs[:-1]), renumbered=Renumbered(net, same_nodes, same_arcs))
        return cut, nodes

    def edges(self) -> EdgeCut:
        return self

    def add_vertex(self, order: Indices, rank: Indices, vertex: Floats) -> None:
        if self.directed or order.size < self.size:
            super().add_vertex(order, rank, vertex)
        else:
            network.add_edges_vertex(self.tails, self.heads, self.forward, rank, vertex)

    def halves(self) -> tuple[Term, ...]:
        odd = np.arange(self.tails.size) % 2 == 1
        return self.select(~odd), self.select(odd)

    def without(self, inside: Mask) -> EdgeCut:
        return self.select(~(inside.take(self.tails) & inside.take(self.heads)))

    def on_domain(self, domain: Mask) -> EdgeCut:
        return self.select(domain.take(self.tails) & domain.take(self.heads))

    def select(self, chosen: Mask) -> EdgeCut:
        forward = self.forward[chosen]
        backward = self.backward[chosen] if self.directed else forward
        return EdgeCut(self.size, self.tails[chosen], self.heads[chosen], forward, backward)

    def mapped(self, change: Callable[[Floats], Floats]) -> EdgeCut:
        forward = change(self.forward)
        cut = replace(self, forward=forward, backward=change(self.backward) if self.directed else forward)

        # The same arcs need not be laid out again, so the cached properties that exist are carried over.
        if "built" in vars(self):
            net, arcs = self.built
            vars(cut)["built"] = network.with_changed_capacities(net, change), arcs
        if "renumbered" in vars(self):
            net = network.with_changed_capacities(self.renumbered.net, change)
            vars(cut)["renumbered"] = self.renumbered._replace(net=net)
        if "clustered" in vars(self):
            clustered, places = self.clustered
            vars(cut)["clustered"] = clustered.mapped(change), places
        return cut


def is_worth_renumbering(cut: Cut) -> TypeGuard[EdgeCut]:
    """Whether many passes over it gain from a breadth-first order. A grid has a good order already."""
    return isinstance(cut, EdgeCut) and cut.size >= tuning.RENUMBERING_SIZE


def gathered(cut: Cut, nodes: Indices) -> Cut:
    """The edges among some nodes, as a cut of those alone."""
    place = np.full(cut.flow_network.size, -1, np.int32)
    place[nodes] = np.arange(nodes.size, dtype=np.int32)
    is_outside = (place < 0).astype(np.int32)
    terms = cut.minor(Minor(is_outside, nodes, place), np.zeros(nodes.size))
    inner = as_cut(terms[0]) if terms else None
    return EdgeCut.empty(nodes.size) if inner is None else inner


def summed_edges(labels: Indices, count: int, tails: Indices, heads: Indices, weights: Floats) -> EdgeCut:
    """Undirected edges as a graph of their ends' labels, with one edge for each pair, its lower label first."""
    first, place = np.zeros((2, count + 2), np.int32)
    room = np.empty((2, weights.size + 1))  # one allocation, whose first row holds both lists of int32 ends
    new_tails, new_heads = room[0].view(np.int32).reshape(2, -1)
    sums = Edges(new_tails, new_heads, room[1])
    kept = components.add_parallel(labels, Edges(tails, heads, weights), first, place[:count], sums)
    tails, heads, weights = (array[:kept] for array in sums)
    return EdgeCut(count, tails, heads, weights, weights)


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
            is_scalar_zero = not getattr(weight, "ndim", 0) and not weight
            if math.prod(edge_shape(shape, offset)) and not is_scalar_zero:
                rising = max(offset, tuple(map(operator.neg, offset)))
                given.setdefault(rising, []).append(weight)
        offsets = tuple(sorted(given))
        layout = grid_layout(shape, offsets)
        cut = cls(shape, offsets, layout.grid(zeros(layout.entries)))
        for offset, (first, *others) in given.items():
            assign(cut.weights(offset), sum(others, first * 1.0) if others else first)  # booleans must add as numbers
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

    def mapped(self, change: Callable[[Floats], Floats]) -> StencilCut:
        return replace(self, grid=self.grid._replace(capacity=change(self.grid.capacity)))

    def _dropping(self, marked: Mask, is_dropped: Callable[[Mask, Mask], Mask]) -> StencilCut:
        cut = self.mapped(np.copy)
        marked = marked.reshape(self.shape)
        for offset in self.offsets:
            tails, heads = ends(offset)
            np.copyto(cut.weights(offset), 0.0, where=is_dropped(marked[tails], marked[heads]))
        return cut

    def without(self, inside: Mask) -> StencilCut:
        return self._dropping(inside, operator.and_)

    def on_domain(self, domain: Mask) -> StencilCut:
        return self._dropping(~domain, operator.or_)

    def sum_on_grid(self, terms: Sequence[Cut]) -> Cut | None:
        grids = [term for term in terms if isinstance(term, StencilCut)]
        if len(grids) < len(terms):
            return None
        return StencilCut.of(self.shape, [(offset, term.weights(offset)) for term in grids for offset in term.offsets])

    def is_planar(self) -> bool:
        return len({axis for offset in self.offsets for axis in np.flatnonzero(offset)}) == 2

    def along(self, offsets: Iterable[Offset]) -> StencilCut:
        """The edges of some of the offsets."""
        return StencilCut.of(self.shape, [(offset, self.weights(offset)) for offset in offsets])

    def halves(self) -> tuple[Term, ...]:
        """The offsets within slices of the first axis, and the others. If either has none, the first and the rest."""
        half = [offset for offset in self.offsets if not offset[0]]
        if not 0 < len(half) < len(self.offsets):
            half = list(self.offsets[:1])
        return self.along(half), self.along(offset for offset in self.offsets if offset not in half)

    def frames(self) -> tuple[Cut, Cut, int] | None:
        if len(self.shape) < 2:
            return None
        within = [offset for offset in self.offsets if not any(offset[:-2])]
        across = [offset for offset in self.offsets if offset not in within]
        return self.along(within), self.along(across), math.prod(self.shape[-2:])
