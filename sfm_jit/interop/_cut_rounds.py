"""The rounds of a chunked minimum cut as Dask graphs, one for each."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..solvers.cuts import chunks
from ..solvers.cuts.chunk_groups import Grouping
from ..solvers.cuts.chunks import Census, Chunk, Decided, Face, Proof
from ..solvers.cuts.engines import UnboundedError
from ..solvers.protocol import Iterate
from ._blocks import Blocks, Box, Index, add_task, boxes_of, enlarged
from ._scheduler import Graph, Handle, scheduler_for


def _checked(values: Any, name: str, box: Box, *, negative: bool) -> NDArray[Any]:
    name += f"[{', '.join(f'{max(part.start, 0)}:{part.stop}' for part in box)}]"
    array = checks.numeric(values, name)
    checks.check_range(array, name, infinite=True, negative=negative)
    return array


def _with_edges(box: Box, axis: int) -> Box:
    """The edges along an axis that have an end in the box."""
    return tuple(slice(part.start - 1, part.stop) if other == axis else part for other, part in enumerate(box))


def _loaded(box: Box, faces: tuple[Face, ...], costs: Any, *weights: Any) -> Chunk:
    checked = (
        _checked(weight, f"weight[{axis}]", _with_edges(box, axis), negative=False) if np.ndim(weight) else weight
        for axis, weight in enumerate(weights)
    )
    return Chunk(_checked(costs, "costs", box, negative=True), tuple(checked), faces)


def _listed(*results: Any) -> list[Any]:
    return list(results)


def _mask_of(decided: Decided) -> NDArray[np.bool_]:
    return decided.sides == chunks.INSIDE


class CutRounds:
    """Between two rounds, Dask holds the user's numbers and one byte for each voxel's side."""

    def __init__(self, costs: Any, weights: tuple[Any, ...]) -> None:
        self.costs = costs
        self.weights = weights
        self.scheduler = scheduler_for(costs)
        self.workers = self.scheduler.workers()
        self.sizes = enlarged(costs, range(len(weights)), self.workers)
        self.boxes = boxes_of(self.sizes)
        faces = [Face(axis, move) for axis in range(len(self.sizes)) for move in (-1, 1)]
        self.faces = {index: tuple(f for f in faces if f.neighbour(index) in self.boxes) for index in self.boxes}
        self.chunks: dict[Index, Handle] = {}
        self.decided: dict[Index, Handle] = {}
        self.mask: Any = None  # once the last round has ended

    def _load(self, graph: Graph) -> dict[Index, Handle]:
        costs = Blocks.of(self.costs, graph)
        weights = [weight if isinstance(weight, float) else Blocks.of(weight, graph) for weight in self.weights]
        loaded = {}
        for index, box in self.boxes.items():
            own_weights = (
                weight if isinstance(weight, float) else weight.region(_with_edges(box, axis), graph)
                for axis, weight in enumerate(weights)
            )
            own_costs = costs.region(box, graph)
            loaded[index] = add_task(graph, "load", _loaded, box, self.faces[index], own_costs, *own_weights)
        return loaded

    def _run(self, graph: Graph, decided: dict[Index, Handle], loaded: dict[Index, Handle]) -> dict[Index, Census]:
        """Run a round that decides these chunks further, and keep them with those that it loads."""
        censuses = [add_task(graph, "census", chunks.census, task, self.faces[i]) for i, task in decided.items()]
        listed = add_task(graph, "censuses", _listed, *censuses)
        listed, *kept = self.scheduler.keep(graph, [listed, *decided.values(), *loaded.values()])
        self.decided.update(zip(decided, kept[: len(decided)], strict=True))
        self.chunks.update(zip(loaded, kept[len(decided) :], strict=True))
        return dict(zip(decided, self.scheduler.fetch(listed), strict=True))

    def _first_round(self) -> dict[Index, Census]:
        graph: Graph = {}
        loaded = self._load(graph)
        decided = {index: add_task(graph, "bracket", chunks.decide_chunk, chunk) for index, chunk in loaded.items()}
        return self._run(graph, decided, loaded)

    def _with_neighbours(self, index: Index, faces: list[Face]) -> list[Handle]:
        """A chunk, its sides, and the sides beyond these faces."""
        return [self.chunks[index], self.decided[index], *(self.decided[face.neighbour(index)] for face in faces)]

    def _later_round(self, groups: list[list[Index]]) -> dict[Index, Census]:
        graph: Graph = {}
        decided = {}
        for group in groups:
            inputs = (self._with_neighbours(index, list(self.faces[index])) for index in group)
            members = [add_task(graph, "open", chunks.open_graph, *arguments) for arguments in inputs]
            solved = add_task(graph, "group", chunks.decide_group, group, *members)
            for member, index in enumerate(group):
                decided[index] = add_task(graph, "update", chunks.updated, self.decided[index], solved, member)
        return self._run(graph, decided, {})

    def _value(self) -> float:
        graph: Graph = {}
        values = []
        for index, faces in self.faces.items():
            inputs = self._with_neighbours(index, [face for face in faces if face.move > 0])
            values.append(add_task(graph, "value", chunks.value_in, *inputs))
        (listed,) = self.scheduler.keep(graph, [add_task(graph, "values", _listed, *values)])
        return math.fsum(self.scheduler.fetch(listed))

    def _final_mask(self) -> Any:
        graph: Graph = {}
        masks = {index: add_task(graph, "mask", _mask_of, decided) for index, decided in self.decided.items()}
        return Blocks(self.sizes, masks).as_array(self.costs, np.bool_, graph, self.scheduler)

    def iterates(self) -> Iterator[Iterate]:
        """One for each round. There is no set, and so no value, before the last."""
        self.chunks, self.decided = {}, {}
        news = self._first_round()
        grouping = Grouping(len(self.sizes), math.prod(map(max, self.sizes)), *min(self.workers))
        censuses: dict[Index, Census] = {}
        proof = Proof()
        while True:
            censuses.update(news)
            proof = Proof.total(proof, *(census.proof for census in news.values()))
            if not any(census.count for census in censuses.values()):
                break
            yield Iterate(np.empty(0, np.bool_), None, np.inf, np.inf, False)
            news = self._later_round(grouping.next_groups(censuses))
        value = self._value()
        if value == np.inf:
            raise UnboundedError
        self.mask = self._final_mask()
        self.chunks, self.decided = {}, {}
        yield Iterate(np.empty(0, np.bool_), None, value, proof.gap, True, rounding=proof.rounding)
