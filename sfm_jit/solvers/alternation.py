"""A cheap, approximate base for a cut plus groups: stage 1's steps on the cut, in turn with projections."""

import numpy as np

from ..kernels.network import Network, subtract_divergence
from ..kernels.types import Floats
from .blocks import Blocks
from .guess import Guesser, is_worth_guessing, step_cost, typical

MIN_SIZE = 512  # of a problem that gains from a guess
STEPS = 8  # on the cut, between two sweeps over the groups
UNREST = 0.004  # the share of nodes that may still change sides when the search starts


class Alternation:
    """Moves `flow` and the blocks' shares towards the base of least norm."""

    def __init__(self, net: Network, flow: Floats, blocks: Blocks) -> None:
        self.net, self.flow, self.blocks, self.sweeps = net, flow, blocks, 0
        self.unit = typical(blocks.supply)

    def _sweep(self, guesser: Guesser | None) -> Floats:
        residual = self.blocks.residual()
        if guesser is not None:
            guesser.resupply(residual)
            guesser.advance(STEPS)
            guesser.write_flow(self.flow, self.unit * 2.0**-16)
        subtract_divergence(self.net, self.flow, residual, 1.0, residual)
        for block in self.blocks.blocks:
            self.blocks.project(block, residual, absorb=True)
        self.sweeps += 1
        return residual

    def advance(self) -> None:
        """Sweep until the signs settle; on a later call, at least as often again as so far."""
        net, guesser, least = self.net, None, 2 * self.sweeps
        if is_worth_guessing(net):
            guesser = Guesser(
                net, np.empty(net.size, np.float32), np.ones(1), self.flow, self.unit, STEPS * self.sweeps
            )
        signs = self.blocks.supply > 0
        while True:
            before, signs = signs, self._sweep(guesser) > 0
            settled = np.count_nonzero(signs != before) <= UNREST * net.size
            if self.sweeps >= least and (settled or self.sweeps >= least + 16):
                return

    def effort(self) -> int:
        """About what the sweeps so far have cost, in steps of a search."""
        per_sweep = 24 * self.blocks.shares.size + 4 * self.net.size + step_cost(self.net) * self.flow.size
        return max(self.sweeps, 2) * per_sweep
