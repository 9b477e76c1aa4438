"""Projections on the 2-D frames of a grid, by the warm-started active set (Kumar and Bach 2017, section 4.1)."""

from collections import deque

import numpy as np

from ... import checks
from ...functions.cut import as_cut
from ...functions.energy import Energy
from ...kernels.runtime.types import Floats
from ..cuts.oracles import cut_oracle
from ..general.active_set import rounds
from ..general.ordered_partition import OrderedPartition
from ..protocol import Problem
from .blocks import Blocks, Opaque


def split_frames(energy: Energy) -> tuple[Energy, Energy, int]:
    """The edges within frames, all other terms, and the size of a frame."""
    for term in energy.terms:
        if (cut := as_cut(term)) is not None and (found := cut.frames()) is not None:
            within, across, size = found
            others = tuple(across if other is term else other for other in energy.terms)
            return Energy(np.zeros(energy.size), (within,)), Energy(np.zeros(energy.size), others), size
    raise ValueError(
        "blocks='frames' needs F's cuts to be GridCut terms of two or more dimensions; use blocks='chains'"
    )


def wants_frames(blocks: str, oracle: str | None) -> bool:
    if oracle is not None:
        checks.choice(oracle, ("pymaxflow", "native"), "oracle")
    return checks.choice(blocks, ("chains", "frames"), "blocks") == "frames"


class FrameProjector:
    """Each call starts from the ordered partitions that the last one left."""

    def __init__(self, partition: OrderedPartition, mass: Floats) -> None:
        self.partition, self.mass = partition, mass

    def __call__(self, point: Floats) -> Floats:
        (final,) = deque(rounds(self.partition, point, self.mass), 1)
        return point - self.mass * final.x


class FramedBlocks(Blocks):
    """One block of frames, and the others as usual. `calls` counts the 2-D oracle calls alone."""

    def __init__(self, problem: Problem, oracle: str | None) -> None:
        within, others, size = split_frames(problem.energy)
        self.partition = OrderedPartition(within, cut_oracle(oracle or "pymaxflow"), size, apart=True)
        frames = Opaque(np.arange(within.size, dtype=np.int32), lambda mass: FrameProjector(self.partition, mass))
        super().__init__(problem, others, [frames])

    @property
    def calls(self) -> int:
        return int(self.partition.calls)


def blocks_for(problem: Problem, blocks: str, oracle: str | None) -> Blocks:
    if wants_frames(blocks, oracle):
        return FramedBlocks(problem, oracle)
    if oracle is not None:
        raise ValueError("oracle is for blocks='frames'; chains are projected without one")
    return Blocks(problem)
