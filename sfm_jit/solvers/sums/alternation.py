"""A cheap, approximate base for a cut plus groups: stage 1's steps on the cut, in turn with projections."""

import numpy as np

from ...kernels.cuts.network import Network, subtract_divergence
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import extrapolated, typical
from ...kernels.sums.groups import mark_straddling
from ..cuts.primal_dual import WHOLE_GRAIN, PrimalDual, gains_from_steps, step_cost
from .blocks import Blocks

MIN_SIZE = 512  # of a problem that gains from a guess
STEPS = 24  # on the cut, between two sweeps over the groups
MOST_SWEEPS = 24  # before a search gets its turn
UNREST = 0.002  # the share of nodes that may still change sides when the search starts


class Alternation:
    """Moves `flow` and the blocks' shares towards the base of least norm."""

    def __init__(self, net: Network, flow: Floats, blocks: Blocks) -> None:
        self.net, self.flow, self.blocks, self.sweeps = net, flow, blocks, 0
        self.unit, self.x = typical(blocks.supply), np.zeros(net.size)

    def _sweep(self, iteration: PrimalDual | None, offered: Floats, ahead: Floats) -> None:
        """Step on the cut for the supply `ahead`, then on the groups. `offered` is the supply less their shares."""
        x = self.x
        if iteration is None:
            subtract_divergence(self.net, self.flow, offered, 1.0, x)
        else:
            iteration.restart(ahead, x)
            iteration.advance(STEPS)
            iteration.subtract_divergence(offered, x)
        offered -= x
        for block in self.blocks.blocks:
            marks = np.empty(block.rows.size, np.bool_)
            in_threads(mark_straddling, workers(marks.size), self.blocks.groups, block.rows, x, marks)
            self.blocks.project(self.blocks.block_of(block.rows[marks], block.size > 0), x, absorb=True)
        offered += x
        self.sweeps += 1

    def advance(self) -> None:
        """Sweep until the signs settle; on a later call, at least as often again as so far."""
        net, iteration, least = self.net, None, 2 * self.sweeps
        if gains_from_steps(net):
            iteration = PrimalDual(net, np.empty(net.size, np.float32), np.ones(1), self.flow, self.unit, 0)
        offered, signs, calm = self.blocks.residual(), self.blocks.supply > 0, 0
        earlier = offered.copy()
        while self.sweeps < least or (calm < 2 and self.sweeps < least + MOST_SWEEPS):
            ahead, earlier = extrapolated(offered, earlier, self.sweeps / (self.sweeps + 3)), offered.copy()
            self._sweep(iteration, offered, ahead)
            before, signs = signs, self.x > 0
            calm = calm + 1 if np.count_nonzero(signs != before) <= UNREST * net.size else 0
        if iteration is not None:
            iteration.write_flow(self.flow, self.unit * WHOLE_GRAIN)

    def effort(self) -> int:
        """About what the sweeps so far have cost, in steps of a search."""
        per_sweep = 4 * self.blocks.shares.size + 2 * self.net.size + step_cost(self.net) * self.flow.size
        return max(self.sweeps, 2) * per_sweep
