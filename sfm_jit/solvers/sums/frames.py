"""Warm-started projections on the 2-D frames of a grid (Kumar and Bach 2017, section 4.1)."""

from collections import deque
from functools import partial

import numpy as np

from ... import checks
from ...functions.cut import StencilCut, as_cut
from ...functions.energy import Energy
from ...kernels.cuts.network import no_flow
from ...kernels.runtime import tuning
from ...kernels.runtime.threads import workers
from ...kernels.runtime.tickets import new_board
from ...kernels.runtime.types import Floats
from ...kernels.sums.frames import Stack, new_desks, settle_frames
from ..cuts.oracles import by_pymaxflow
from ..cuts.primal_dual import gains_from_steps
from ..general.active_set import rounds
from ..general.ordered_partition import OrderedPartition
from ..protocol import Problem
from ..tv.exact import solve_tv
from ..tv.settle import LARGE, MAX_ROUNDS
from ..tv.stage_one import Start, approximate_tv
from .blocks import Blocks, Opaque


def split_frames(energy: Energy) -> tuple[Energy, Energy, int]:
    """The edges within frames, all other terms, and the size of a frame."""
    for term in energy.terms:
        cut = as_cut(term)
        found = None if cut is None else cut.frames()
        if found is not None:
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
    """The active set around PyMaxflow. Each call starts from the ordered partitions that the last one left."""

    def __init__(self, within: Energy, size: int) -> None:
        self.partition = OrderedPartition(within, by_pymaxflow, size, apart=True)

    @property
    def calls(self) -> int:
        return int(self.partition.calls)

    def __call__(self, mass: Floats, point: Floats) -> Floats:
        (final,) = deque(rounds(self.partition, point, mass), 1)
        return point - mass * final.x


class FlowProjector:
    """Exact TV, one frame a task. Each call starts from the flow that the last one left, and counts once a frame."""

    def __init__(self, within: Energy, size: int) -> None:
        cut = within.as_cut()
        assert isinstance(cut, StencilCut)
        self.cut = cut
        self.size = size
        self.calls = 0
        self.flow = no_flow(cut.grid)
        self.x = np.zeros(within.size)
        self.is_warm = False

    def __call__(self, mass: Floats, point: Floats) -> Floats:
        if not point.any():  # a cut has the base 0
            return point
        frames = point.size // self.size
        self.calls += frames
        if not self.is_warm:
            np.divide(point, mass, out=self.x)
        if frames == 1 or len(self.cut.offsets) < 2 or self.size > tuning.LARGEST_FRAME_TASK:
            deque(solve_tv(self.cut, point, mass, self.flow, self.x, warm=self.is_warm), 0)
        else:
            self._solve_each_frame(mass, point, frames)
        self.is_warm = True
        return point - mass * self.x

    def _solve_each_frame(self, mass: Floats, point: Floats, frames: int) -> None:
        """Primal-dual steps on the whole grid, and then the exact stages on batches of frames."""
        net = self.cut.grid
        if gains_from_steps(net):
            approximate_tv(self.cut, point, mass, self.flow, self.x, Start.WARM if self.is_warm else Start.COLD)
        threads = min(workers(net.size), frames)
        desks = new_desks(threads, self.size)
        batch = threads * (tuning.LARGEST_FRAME_TASK // self.size) * self.size
        for start in range(0, net.size, batch):
            nodes = slice(start, start + batch)
            problem = point[nodes], mass[nodes] if mass.size > 1 else mass, self.x[nodes]
            stack = Stack(self.size, net.step, net.edge, net.sign, net.capacity[start:], self.flow[start:], *problem)
            settle_frames(threads, stack, desks, new_board(), LARGE, MAX_ROUNDS)


class FramedBlocks(Blocks):
    """One block of frames, and the others as usual. `calls` counts the 2-D oracle calls alone."""

    def __init__(self, problem: Problem, oracle: str | None) -> None:
        within, others, size = split_frames(problem.energy)
        self.frames = FlowProjector(within, size) if oracle == "native" else FrameProjector(within, size)
        frames = Opaque(np.arange(within.size, dtype=np.int32), lambda mass: partial(self.frames, mass))
        super().__init__(problem, others, [frames])

    @property
    def calls(self) -> int:
        return self.frames.calls


def blocks_for(problem: Problem, blocks: str, oracle: str | None) -> Blocks:
    if wants_frames(blocks, oracle):
        return FramedBlocks(problem, oracle)
    if oracle is not None:
        raise ValueError("oracle is for blocks='frames'; chains are projected without one")
    return Blocks(problem)
