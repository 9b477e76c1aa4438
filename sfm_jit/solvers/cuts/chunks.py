"""The minimum cut of a grid that is cut into chunks: what one task does.

A part of the grid is solved twice: with the undecided voxels around it all outside the set, and all inside. By
submodularity the two smallest minimisers bracket the true one (Topkis 1978; Kovtun 2003), so a voxel on which they
agree is decided. The others stay *open*. The first round brackets each chunk, and later ones the open voxels of a
group of chunks, as a graph.

Adding the lower answer to any set, or cutting any set down to the upper one, raises its value by at most the gap of
that solve. The gaps therefore add up to one for the whole grid.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...functions.cut import Cut, EdgeCut, StencilCut
from ...functions.energy import Energy
from ...kernels.runtime.threads import thread_limit
from ...kernels.runtime.tolerances import USED_UP
from ...kernels.runtime.types import Floats, Indices, Longs, Mask, Signs
from ...states import COLD, State
from ..protocol import MinimizeProblem, last
from .engines import UnboundedError
from .min_cut import minimize_as_numbered

INSIDE, OPEN, OUTSIDE = 1, 0, -1  # the side of a voxel

Index = tuple[int, ...]  # of a chunk


class Face(NamedTuple):
    axis: int
    move: int  # -1 for the first layer along the axis, and 1 for the last

    def layer(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view of the array's layer on this face."""
        return array[(slice(None),) * self.axis + (slice(1) if self.move < 0 else slice(-1, None),)]

    def opposite(self) -> "Face":
        return Face(self.axis, -self.move)

    def neighbour(self, index: Index) -> Index:
        return tuple(k + self.move if axis == self.axis else k for axis, k in enumerate(index))


class Chunk(NamedTuple):
    """The user's numbers, in their own types."""

    costs: NDArray[Any]
    weights: tuple[Any, ...]  # for each axis a scalar, or those of all edges that have an end in the chunk
    faces: tuple[Face, ...]  # those with a neighbour

    def weights_along(self, axis: int) -> NDArray[Any]:
        shape = list(self.costs.shape)
        neighbours = [face for face in self.faces if face.axis == axis]
        shape[axis] += len(neighbours) - 1
        return np.broadcast_to(self.weights[axis], shape)

    def first_inner(self, axis: int) -> int:
        """Where the inner edges begin in `weights_along`: behind those from an earlier neighbour."""
        return 1 if Face(axis, -1) in self.faces else 0

    def across(self, face: Face) -> NDArray[Any]:
        """The weights of the edges to a neighbour."""
        return face.layer(self.weights_along(face.axis))

    def within(self, axis: int) -> NDArray[Any]:
        """The weights of the inner edges along an axis."""
        start = self.first_inner(axis)
        return self.weights_along(axis)[(slice(None),) * axis + (slice(start, start + self.costs.shape[axis] - 1),)]


class Proof(NamedTuple):
    gap: float = 0.0
    rounding: float = 0.0  # the largest gap that rounding explains; -inf if any solve's gap is beyond its own

    @classmethod
    def total(cls, *proofs: "Proof") -> "Proof":
        return cls(sum(proof.gap for proof in proofs), sum(proof.rounding for proof in proofs))


class Decided(NamedTuple):
    """The sides of a chunk or of a group's open voxels, and the proof of those that one task has decided."""

    sides: Signs
    proof: Proof


class Census(NamedTuple):
    """What is open in a chunk."""

    count: int  # type: ignore[assignment]
    on_faces: dict[Face, int]
    proof: Proof


class Surroundings(NamedTuple):
    """The edges from some nodes of a part to the rest of the grid, summed for each node."""

    nodes: Longs
    pull: Floats  # the weight to voxels outside the set, less that to voxels inside it
    decided: Floats  # the weight to both
    open: Floats  # the weight to open voxels

    def costs(self, own: Floats, side: int) -> tuple[Floats, Proof]:
        """With the open voxels on one side. What rounding leaves of a cost that its edges cancel is a tie, and so 0."""
        given = own[self.nodes]
        with np.errstate(invalid="ignore"):  # opposite infinities, of which the seed or the decided voxel wins
            known = np.where(np.isinf(given), given, given + self.pull)
            sums = np.where(np.isinf(known), known, known - side * self.open)
        if np.isnan(sums).any():
            raise UnboundedError
        sizes = np.abs(given) + self.decided + self.open
        is_whole = (sums == np.floor(sums)) & (sizes <= 2.0**53)  # as in `is_real`
        is_tie = (np.abs(sums) <= USED_UP * sizes) & (sizes < np.inf) & ~is_whole
        costs = own.copy()
        costs[self.nodes] = np.where(is_tie, 0.0, sums)
        dropped = float(np.abs(sums[is_tie]).sum())
        return costs, Proof(dropped, dropped)


def _smallest_minimiser(cut: Cut, costs: Floats, warm: State) -> tuple[Mask, Proof, State]:
    with thread_limit(1):  # Dask runs one task on each thread
        step = last(minimize_as_numbered(MinimizeProblem(Energy(costs, (cut,)), warm=warm, watched=False)))
    return step.solution, Proof(step.gap, step.rounding if step.gap <= step.rounding else -np.inf), step.state


def _bracket(cut: Cut, own: Floats, around: Surroundings) -> Decided:
    is_isolated = not around.open.any()
    answers = []  # the lower one, and then the upper one
    proofs = []
    warm = COLD
    for side in (OUTSIDE,) if is_isolated else (OUTSIDE, INSIDE):
        costs, ties = around.costs(own, side)
        try:
            mask, proof, warm = _smallest_minimiser(cut, costs, warm)
        except UnboundedError:  # infinite edges tie a seed to the surroundings, so these cannot all be on this side
            if is_isolated:
                raise
            mask, proof = (own == -np.inf if side == OUTSIDE else own < np.inf), Proof()
        answers.append(mask)
        proofs += [ties, proof]
    lower, upper = answers[0], answers[-1]
    sides = np.full(own.size, OUTSIDE, np.int8)
    np.copyto(sides, INSIDE, where=lower)
    np.copyto(sides, OPEN, where=lower != upper)
    return Decided(sides, Proof.total(*proofs))


def decide_chunk(chunk: Chunk) -> Decided:
    """The first round, in which all around the chunk is open."""
    shape = chunk.costs.shape
    offsets = map(tuple, np.eye(len(shape), dtype=int).tolist())
    weights = (chunk.within(axis) if np.ndim(weight) else weight for axis, weight in enumerate(chunk.weights))
    cut = StencilCut.of(shape, zip(offsets, weights, strict=True))
    leaving = np.zeros(shape)
    for face in chunk.faces:
        face.layer(leaving)[...] += chunk.across(face)
    nodes = np.flatnonzero(leaving > 0)
    nothing = np.zeros(nodes.size)
    around = Surroundings(nodes, nothing, nothing, leaving.ravel()[nodes])
    sides, proof = _bracket(cut, np.asarray(chunk.costs, np.float64).ravel(), around)
    return Decided(sides.reshape(shape), proof)


def census(decided: Decided, faces: tuple[Face, ...]) -> Census:
    def open_in(sides: Signs) -> int:
        return sides.size - int(np.count_nonzero(sides))

    return Census(open_in(decided.sides), {face: open_in(face.layer(decided.sides)) for face in faces}, decided.proof)


class Links(NamedTuple):
    """Edges between open voxels: their tails, and their heads unless those are in another chunk."""

    tails: Indices
    heads: Indices
    weights: Floats


class OpenGraph(NamedTuple):
    """A chunk's open voxels, in C order."""

    costs: Floats
    pull: Floats  # as in `Surroundings`
    decided: Floats
    inner: list[Links]
    across: dict[Face, Links]  # in C order, so the neighbour lists the same edges in the same order


def _with_halo(sides: Signs, faces: tuple[Face, ...], neighbours: tuple[Decided, ...]) -> Signs:
    """With one more layer on every face. Beyond the grid it is outside, and its edges weigh nothing."""
    padded = np.pad(sides, 1, constant_values=OUTSIDE)
    for face, neighbour in zip(faces, neighbours, strict=True):
        inner = tuple(slice(None) if axis == face.axis else slice(1, -1) for axis in range(sides.ndim))
        face.layer(padded)[inner] = face.opposite().layer(neighbour.sides)
    return padded


def _weights_towards(chunk: Chunk, face: Face, places: tuple[Longs, ...]) -> Floats:
    """Of the edge from each of these voxels in the direction of a face; 0 where the grid ends."""
    weights = chunk.weights_along(face.axis)
    tails = places[face.axis] if face.move > 0 else places[face.axis] - 1
    edges = tails + chunk.first_inner(face.axis)
    exists = (edges >= 0) & (edges < weights.shape[face.axis])
    result = np.zeros(edges.size)
    result[exists] = weights[tuple((edges if axis == face.axis else at)[exists] for axis, at in enumerate(places))]
    return result


def open_graph(chunk: Chunk, own: Decided, *neighbours: Decided) -> OpenGraph:
    """`neighbours` are those beyond the chunk's faces."""
    shape = own.sides.shape
    voxels = np.flatnonzero(own.sides == OPEN)
    places = np.unravel_index(voxels, shape)
    padded = _with_halo(own.sides, chunk.faces, neighbours)
    in_padded = np.ravel_multi_index(tuple(at + 1 for at in places), padded.shape)
    graph = OpenGraph(chunk.costs[places].astype(np.float64), np.zeros(voxels.size), np.zeros(voxels.size), [], {})
    for face in (Face(axis, move) for axis in range(len(shape)) for move in (-1, 1)):
        weights = _weights_towards(chunk, face, places)
        sides = padded.ravel()[in_padded + face.move * math.prod(padded.shape[face.axis + 1 :])]
        is_open = sides == OPEN
        decided = np.where(is_open, 0.0, weights)
        graph.decided[:] += decided
        with np.errstate(invalid="ignore"):  # infinite edges to both sides, which `Surroundings` reports
            graph.pull[:] -= sides * decided
        is_linked = is_open & (weights > 0)
        is_on_face = places[face.axis] == (0 if face.move < 0 else shape[face.axis] - 1)
        if face in chunk.faces:
            tails = np.flatnonzero(is_linked & is_on_face).astype(np.int32)
            graph.across[face] = Links(tails, tails[:0], weights[tails])
        if face.move > 0:
            tails = np.flatnonzero(is_linked & ~is_on_face).astype(np.int32)
            heads = np.searchsorted(voxels, voxels[tails] + math.prod(shape[face.axis + 1 :])).astype(np.int32)
            graph.inner.append(Links(tails, heads, weights[tails]))
    return graph


def _links_within(graphs: Mapping[Index, OpenGraph], starts: Mapping[Index, int]) -> Iterator[Links]:
    """The edges of a group, in which the nodes of each chunk count from its start."""
    for index, graph in graphs.items():
        for tails, heads, weights in graph.inner:
            yield Links(tails + starts[index], heads + starts[index], weights)
        for face, (tails, _, weights) in graph.across.items():
            other = face.neighbour(index)
            if face.move > 0 and other in graphs:
                heads = graphs[other].across[face.opposite()].tails
                yield Links(tails + starts[index], heads + starts[other], weights)


def decide_group(indices: list[Index], *members: OpenGraph) -> list[Decided]:
    """The sides of each chunk's open voxels. The first gets the proof of all."""
    graphs = dict(zip(indices, members, strict=True))
    *bounds, size = np.cumsum([0] + [graph.costs.size for graph in members]).tolist()
    starts = dict(zip(indices, bounds, strict=True))
    tails, heads, weights = map(np.concatenate, zip(*_links_within(graphs, starts), strict=True))
    leaving = np.zeros(size)
    for index, graph in graphs.items():
        for face, links in graph.across.items():
            if face.neighbour(index) not in graphs:
                leaving[links.tails + starts[index]] += links.weights
    pull = np.concatenate([graph.pull for graph in members])
    decided = np.concatenate([graph.decided for graph in members])
    nodes = np.flatnonzero(decided + leaving > 0)
    around = Surroundings(nodes, pull[nodes], decided[nodes], leaving[nodes])
    cut = EdgeCut(size, tails, heads, weights, weights)
    sides, proof = _bracket(cut, np.concatenate([graph.costs for graph in members]), around)
    return [Decided(part, Proof() if k else proof) for k, part in enumerate(np.split(sides, bounds[1:]))]


def updated(own: Decided, group: list[Decided], member: int) -> Decided:
    sides = own.sides.copy()
    sides[sides == OPEN] = group[member].sides
    return Decided(sides, group[member].proof)


def value_in(chunk: Chunk, own: Decided, *later: Decided) -> float:
    """Of the chunk's voxels, and of the edges whose tails they are. `later` are the neighbours with their heads."""
    sides = own.sides
    is_inside = sides == INSIDE
    costs = chunk.costs[is_inside]
    parts = [costs[np.isfinite(costs)]]  # values leave out the seeds
    for axis in range(sides.ndim):
        parts.append(chunk.within(axis)[np.diff(is_inside, axis=axis)])
    for face, neighbour in zip((face for face in chunk.faces if face.move > 0), later, strict=True):
        parts.append(chunk.across(face)[face.layer(sides) != face.opposite().layer(neighbour.sides)])
    return math.fsum(part.sum(dtype=np.float64) for part in parts)
