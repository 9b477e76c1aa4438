"""TV to a tolerance, by stage 1 alone. A sample of the nodes tells when a certificate is worth its cost."""

from collections.abc import Iterator

import numpy as np

from ...kernels.cuts.network import Grid, Network
from ...kernels.cuts.primal_dual import LIMIT
from ...kernels.runtime.tolerances import TINY
from ...kernels.runtime.types import Floats
from ..cuts.primal_dual import PrimalDual, most_steps
from .stage_one import tv_iteration, write_approximation

PACE = 5.5  # it closes the gap sooner than the pace that settles the saturated edges
LEAST_TOL = 1e-6  # that float32 reaches
SAMPLE = 4096
FIRST, WARM_AGE = 12, 48  # steps before the first estimate, and those that a warm start is worth
MARGIN = 0.88  # of the tolerance, for the error of the sample


class Sample:
    """Nodes spread over the network, and their arcs."""

    def __init__(self, net: Network, iteration: PrimalDual) -> None:
        self.iteration, self.nodes = iteration, np.sort(np.arange(min(SAMPLE, net.size)) * 2_654_435_761 % net.size)
        if isinstance(net, Grid):
            self.owners = np.tile(np.arange(self.nodes.size), net.step.size)
            self.arcs, heads = (np.add.outer(moves, self.nodes).ravel() for moves in (net.edge, net.step))
            self.signs, self.heads = np.sign(net.step).repeat(self.nodes.size), heads.clip(0, net.size - 1)
        else:
            degrees = net.first[self.nodes + 1] - net.first[self.nodes]
            self.owners = np.arange(self.nodes.size).repeat(degrees)
            self.arcs = np.arange(self.owners.size) + (net.first[self.nodes + 1] - degrees.cumsum()).repeat(degrees)
            self.signs, self.heads = np.ones(1), net.heads[self.arcs]
        self.capacity = np.minimum(net.capacity[self.arcs], LIMIT * iteration.unit) / iteration.unit
        given = iteration.guess.supply, iteration.guess.mass
        self.supply, self.mass = (values.take(self.nodes, mode="clip").astype(np.float64) for values in given)

    def relative_gap(self) -> float:
        x, flow = self.iteration.x.take(self.nodes), self.iteration.flow_at(self.arcs) * self.signs
        drops, pull = (
            np.maximum(x.take(self.owners) - self.iteration.x.take(self.heads), 0),
            self.supply - self.mass * x,
        )
        left, halves = pull - np.bincount(self.owners, flow, x.size), 0.5 / np.maximum(self.mass, 1 / LIMIT)
        value = np.sum(self.capacity * drops) + np.sum(pull * pull * halves)
        return float((np.sum((self.capacity - flow) * drops) + np.sum(left * left * halves)) / max(value, TINY))


def approach(
    net: Network, supply: Floats, mass: Floats, flow: Floats, x: Floats, warm: bool, tol: float
) -> Iterator[None]:
    """Yield a `flow` and an `x` that seem to be within `tol`, then better ones, while that beats solving exactly."""
    iteration, centre = tv_iteration(net, supply, mass, flow, x, WARM_AGE * warm)
    iteration.pace, sample, goal, run = PACE, Sample(net, iteration), MARGIN * tol, FIRST
    while iteration.steps + run <= most_steps(net) / 2 + WARM_AGE and goal >= MARGIN * LEAST_TOL:
        iteration.advance(min(run, iteration.steps + FIRST))
        if (gap := sample.relative_gap()) <= goal:
            write_approximation(iteration, centre, mass, flow, x)
            yield
            goal = max(gap, goal / 4) / 1.5
        run = (
            int(iteration.steps * (np.clip(gap / goal, 1, 1e9) ** 0.38 - 1)) + 2
        )  # the gap falls faster than 1 / steps²
