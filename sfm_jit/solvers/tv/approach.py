"""TV to a tolerance, by stage 1 alone. A sample of the nodes tells when a certificate is worth its cost."""

from collections.abc import Iterator

import numpy as np

from ...kernels.cuts.network import GRIDS, Network
from ...kernels.cuts.primal_dual import LIMIT
from ...kernels.runtime import tuning
from ...kernels.runtime.tolerances import TINY
from ...kernels.runtime.types import Floats
from ..cuts.primal_dual import PrimalDual, most_steps
from ..cuts.scaling import Scaling

SCATTER = 2_654_435_761  # a prime near 2³² / the golden ratio, whose multiples spread evenly and follow no row
LARGEST_RATIO = 1e9  # of a gap to its goal, which keeps a predicted number of steps finite


class Sample:
    """Nodes spread over the network, and their arcs. All numbers are scaled ones, as only their ratio matters."""

    def __init__(self, net: Network, iteration: PrimalDual) -> None:
        self.iteration = iteration
        nodes = np.sort(np.arange(min(tuning.GAP_SAMPLE, net.size)) * SCATTER % net.size)
        self.nodes = nodes
        # Each arc has its tail as an index into `nodes`, its head, and the sign with which its flow is stored.
        if isinstance(net, GRIDS):
            self.tails = np.tile(np.arange(nodes.size), net.step.size)
            self.arcs = np.add.outer(net.edge, nodes).ravel()
            self.heads = np.add.outer(net.step, nodes).ravel().clip(0, net.size - 1)
            self.signs = np.sign(net.step).repeat(nodes.size)
        else:
            degrees = net.first[nodes + 1] - net.first[nodes]
            self.tails = np.arange(nodes.size).repeat(degrees)
            self.arcs = np.arange(self.tails.size) + (net.first[nodes + 1] - degrees.cumsum()).repeat(degrees)
            self.heads = net.heads[self.arcs]
            self.signs = np.ones(1)
        self.capacity = iteration.scaled_capacity_at(self.arcs, self.signs)
        self.supply = iteration.scaled.supply.take(nodes).astype(np.float64)
        self.mass = iteration.scaled.mass.take(nodes, mode="clip").astype(np.float64)  # it may have just one entry

    def relative_gap(self) -> float:
        """The duality gap over the primal value, each summed over the sample."""
        x = self.iteration.scaled_x.take(self.nodes)
        flow = self.iteration.scaled_flow_at(self.arcs) * self.signs
        drops = np.maximum(x.take(self.tails) - self.iteration.scaled_x.take(self.heads), 0)
        residual = self.supply - self.mass * x
        excess = residual - np.bincount(self.tails, flow, x.size)
        half_inverse_mass = 0.5 / np.maximum(self.mass, 1 / LIMIT)
        value = np.sum(self.capacity * drops) + np.sum(residual * residual * half_inverse_mass)
        gap = np.sum((self.capacity - flow) * drops) + np.sum(excess * excess * half_inverse_mass)
        return float(gap / max(value, TINY))


def _steps_to_goal(steps: int, gap: float, goal: float) -> int:
    """How many more it should take, if the gap goes on falling as a power of the steps."""
    growth = np.clip(gap / goal, 1, LARGEST_RATIO) ** tuning.GAP_EXPONENT
    return int(steps * (growth - 1)) + 1


def _beats_exact_solve(net: Network, steps: int, goal: float) -> bool:
    """Whether float32 can reach `goal`, and `steps` steps in all cost less than the exact stages."""
    budget = tuning.APPROACH_STEPS_SHARE * most_steps(net) + tuning.APPROACH_WARM_AGE
    return steps <= budget and goal >= tuning.GAP_MARGIN * tuning.LEAST_TOL


def _stricter_goal(gap: float, goal: float) -> float:
    """After an estimate of `gap` has met `goal`, and the certificate has shown it to be too low."""
    return max(gap, goal / tuning.GAP_MOST_OVERSHOOT) / tuning.GAP_RETRY_FALL


def approach(
    net: Network, supply: Floats, mass: Floats, flow: Floats, x: Floats, warm: bool, tol: float
) -> Iterator[None]:
    """Yield a `flow` and an `x` that seem to be within `tol`, then better ones, while that beats solving exactly."""
    age = tuning.APPROACH_WARM_AGE if warm else 0
    iteration = PrimalDual.for_tv(net, supply, mass, flow, x, age, tuning.APPROACH_PACE, Scaling.of_tv(supply, mass, x))
    sample = Sample(net, iteration)
    goal = tuning.GAP_MARGIN * tol
    run = tuning.LEAST_STEP_RUN
    while _beats_exact_solve(net, iteration.steps + run, goal):
        # A prediction is trusted only until the steps have about doubled.
        iteration.advance(min(run, iteration.steps + tuning.LEAST_STEP_RUN))
        gap = sample.relative_gap()
        if gap <= goal:
            iteration.write_flow(flow)
            iteration.x(out=x)
            yield
            goal = _stricter_goal(gap, goal)
        run = _steps_to_goal(iteration.steps, gap, goal)
