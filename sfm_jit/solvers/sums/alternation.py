"""A cheap, approximate base for a cut plus groups: primal-dual steps on the cut, in turn with projections."""

import numpy as np

from ...kernels.cuts.network import Network, subtract_divergence
from ...kernels.runtime import tuning
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import extrapolated
from ...kernels.sums.groups import mark_straddling
from ..cuts.primal_dual import PrimalDual, gains_from_steps, step_cost
from ..cuts.scaling import Scaling
from .blocks import Blocks


class Alternation:
    """Moves `flow` and the blocks' shares towards the base of least norm."""

    def __init__(self, net: Network, flow: Floats, blocks: Blocks) -> None:
        self.net = net
        self.flow = flow
        self.blocks = blocks
        self.sweeps = 0
        self.scaling = Scaling.of_flows(blocks.supply, np.ones(1))
        self.x = np.zeros(net.size)

    def _sweep(self, iteration: PrimalDual | None, offered: Floats, ahead: Floats) -> None:
        """Step on the cut for the supply `ahead`, then on the groups. `offered` stays the supply less their shares."""
        x = self.x
        if iteration is None:
            subtract_divergence(self.net, self.flow, offered, 1.0, x)
        else:
            iteration.restart(ahead, x)
            iteration.advance(tuning.ALTERNATION_STEPS)
            iteration.subtract_divergence(offered, x)
        offered -= x  # the flow's divergence, which the projections leave as it is
        for block in self.blocks.blocks:
            straddles = np.empty(block.rows.size, np.bool_)  # only groups on both sides of 0 can change the cut
            in_threads(mark_straddling, workers(straddles.size), self.blocks.groups, block.rows, x, straddles)
            self.blocks.project(self.blocks.block_of(block.rows[straddles], block.size > 0), x, absorb=True)
        offered += x
        self.sweeps += 1

    def _is_done(self, least_sweeps: int, has_settled: bool) -> bool:
        if self.sweeps < least_sweeps:
            return False
        return has_settled or self.sweeps >= least_sweeps + tuning.ALTERNATION_MOST_SWEEPS

    def advance(self) -> None:
        """Sweep until the signs settle; on a later call, at least as often again as so far."""
        net = self.net
        iteration = None
        if gains_from_steps(net):
            iteration = PrimalDual.for_restarts(net, np.ones(1), self.flow, self.scaling)
        offered = self.blocks.residual()
        earlier = offered.copy()
        signs = self.blocks.supply > 0
        least_sweeps = 2 * self.sweeps
        has_settled = False
        while not self._is_done(least_sweeps, has_settled):
            momentum = self.sweeps / (self.sweeps + 3)  # Nesterov's
            ahead = extrapolated(offered, earlier, momentum)
            earlier = offered.copy()
            self._sweep(iteration, offered, ahead)
            before = signs
            signs = self.x > 0
            has_settled = int(np.count_nonzero(signs != before)) <= tuning.ALTERNATION_UNREST * net.size
        if iteration is not None:
            iteration.write_rounded_flow(self.flow)

    def effort(self) -> int:
        """About what the sweeps so far have cost, in steps of a search. A warm start counts as one."""
        on_groups = tuning.SWEEP_WORK_PER_MEMBER * self.blocks.shares.size
        on_cut = tuning.SWEEP_WORK_PER_NODE * self.net.size + step_cost(self.net) * self.flow.size
        return max(self.sweeps, 1) * (on_groups + on_cut)
