"""Stage 1 of exact TV: primal-dual steps, until the set of saturated edges has nearly settled.

When they end changes only the time: too soon leaves the exact stages much to correct, and too late wastes steps.
"""

import enum
import logging
from collections import deque
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ...functions.cut import StencilCut
from ...functions.pyramid import Halving
from ...kernels.cuts.network import GRIDS, Csr, Grid, Network, no_flow, typical_capacity
from ...kernels.cuts.primal_dual import LIMIT, UNWATCHED, count_changes
from ...kernels.runtime import tuning
from ...kernels.runtime.types import Floats, Mask, Signs
from ...kernels.runtime.vectors import sample_of, typical
from ..cuts.primal_dual import PrimalDual, step_cost, step_limit
from ..cuts.scaling import Scaling
from .faint_masses import faint_mass, for_steps, spread_of, without_faint
from .holes import fill_holes, find_holes, network_of

_logger = logging.getLogger("sfm_jit")


class Start(enum.Enum):
    """Where the first flow and x come from."""

    COLD = enum.auto()
    WARM = enum.auto()  # the answer to a similar problem
    COARSE = enum.auto()  # steps on a grid of half the resolution


class Progress(NamedTuple):
    """What a check finds."""

    steps: int
    saturated: int  # arcs
    changed: int  # arcs that became saturated, or ceased to be, since the check before


def _is_volume(cut: StencilCut | Network) -> bool:
    return isinstance(cut, StencilCut) and bool(np.count_nonzero(np.any(cut.offsets, 0)) > 2)


class StoppingRule:
    """When the steps on one problem end. If few nodes have a sample, `is_sparse`, the first steps change little."""

    def __init__(self, net: Network, start: Start, is_sparse: bool) -> None:
        self.net = net
        self.arcs = self.net.capacity.size
        self.start = start
        self.is_shallow = isinstance(net, Csr) and tuning.TV_SHALLOW_SPANS * net.span > net.size  # all nodes are near
        self.most_steps = step_limit(net, tuning.TV_STEPS_PER_CUBE_SIDE * net.size ** (1 / 3))
        self.least_steps = tuning.COARSE_STEPS_SHARE * self.most_steps if start is Start.COARSE or is_sparse else 0.0

    def next_run(self, steps: int) -> int:
        """The steps until the next check."""
        run = min(steps // tuning.RUN_DIVISOR, int(self.most_steps) - steps)
        return max(tuning.LEAST_STEP_RUN, run)

    def _allowed_by_size(self, progress: Progress) -> float:
        """So many changes cost the exact stages about as much as more steps would."""
        lateness = progress.steps / max(self.most_steps, tuning.MOST_STEPS)
        unrest = tuning.TV_UNREST + tuning.TV_LATE_UNREST * lateness
        if self.is_shallow:  # there the exact stages miss the cache at every arc, and cost as much more as steps do
            return unrest * self.net.size
        arcs_per_edge = 2 if isinstance(self.net, Csr) else 1
        return unrest * (step_cost(self.net) * self.net.size * arcs_per_edge)

    def _allowed_by_saturation(self, progress: Progress) -> float:
        """Few changes prove nothing while few arcs are saturated: flows may be building up, or plateaus wide."""
        steps, saturated, _ = progress
        is_early = steps <= tuning.TV_TRIAL_STEPS
        if self.start is Start.COARSE:
            return saturated / tuning.COARSE_SATURATED_PER_CHANGE + 1  # the 1 ends the steps if no arc is saturated
        if self.start is Start.WARM:
            lateness = steps / tuning.MOST_STEPS
            allowed = saturated * (tuning.TV_WARM_CHANGING_SHARE + tuning.TV_WARM_LATE_SHARE * lateness)
            return allowed if is_early else allowed + 1  # so that the steps end even if no arc is saturated
        if is_early:
            return saturated / tuning.TV_EARLY_SATURATED_PER_CHANGE
        return saturated / tuning.TV_SATURATED_PER_CHANGE

    def has_settled(self, progress: Progress) -> bool:
        if progress.steps < self.least_steps:
            return False
        allowed = min(self._allowed_by_size(progress), self._allowed_by_saturation(progress))
        return progress.changed < allowed

    def is_shallow_plateau(self, progress: Progress) -> bool:
        """Hardly an arc is saturated, and all nodes are a few edges apart. Push-relabel crosses that at once."""
        is_calm = progress.saturated < tuning.TV_CALM_SHARE * self.arcs
        return self.is_shallow and is_calm and progress.steps >= tuning.TV_TRIAL_STEPS


def _has_wide_plateaus(cut: StencilCut, progress: Progress) -> bool:
    """Whether the trial steps have just ended, with so few saturated arcs that a coarse grid pays."""
    if progress.steps != tuning.TV_TRIAL_STEPS or cut.grid.size < tuning.COARSE_START_SIZE:
        return False
    share = tuning.COARSE_VOLUME_SATURATION if _is_volume(cut) else tuning.COARSE_IMAGE_SATURATION
    return progress.saturated < share * cut.grid.capacity.size


def _watch_stride(arcs: int) -> int:
    """A check looks at one run of arcs in so many. The number is odd, lest the runs follow a grid's columns."""
    return arcs // tuning.TV_WATCHED_ARCS | 1


def _first_states(net: Network, unwatched: Mask | None) -> Signs:
    """For `count_changes`. On a grid it is to pass over the edges from the `unwatched` nodes."""
    states = np.zeros(net.capacity.size, np.int8)
    if unwatched is not None and isinstance(net, GRIDS):
        for plane in net.edge[::2]:
            states[plane : plane + net.size][unwatched] = UNWATCHED
    return states


def _is_sparse(mass: Floats) -> bool:
    return int(np.count_nonzero(mass > 0)) < tuning.SEEDED_SHARE * mass.size


def _pace(net: Network, supply: Floats, mass: Floats) -> float:
    """A node without mass is moved by its edges alone, so light edges need longer steps to take it across the data.

    Longer steps hold back the flows between samples, so the pace also goes by the share of nodes without mass.
    """
    if mass.all() or not mass.any():
        return tuning.STEP_PACE
    with_mass = np.flatnonzero(mass > 0)
    missing_share = 1 - with_mass.size / mass.size
    nodes = sample_of(with_mass)
    # A step of size 1 / mass moves such a node by about capacity / mass.
    steps_across = spread_of(supply[nodes], mass[nodes]) * typical(mass[nodes]) / typical_capacity(net)
    stretch = missing_share * steps_across / tuning.HOLE_STEPS_ACROSS
    return tuning.STEP_PACE * min(max(stretch, 1.0), LIMIT)  # lest a step overflow float32


def _runs(iteration: PrimalDual, rule: StoppingRule, unwatched: Mask | None) -> Generator[Progress, None, None]:
    """Take steps until the rule ends them. It yields each check at which they are to go on."""
    iteration.advance(tuning.LEAST_STEP_RUN)
    saturation = _first_states(rule.net, unwatched)
    stride = _watch_stride(rule.arcs)
    count_changes(iteration.scaled, saturation, stride)
    while iteration.steps < rule.most_steps:
        iteration.advance(rule.next_run(iteration.steps))
        progress = Progress(iteration.steps, *count_changes(iteration.scaled, saturation, stride))
        if rule.has_settled(progress) or rule.is_shallow_plateau(progress):
            return
        yield progress


def approximate_tv(
    cut: StencilCut | Network,
    supply: Floats,
    mass: Floats,
    flow: Floats,
    x: Floats,
    start: Start,
    unwatched: Mask | None = None,
) -> None:
    """Improve `flow` and `x` in place. It does not wait for the flow to settle at the `unwatched` nodes."""
    is_cold = start is Start.COLD
    counted = without_faint(mass, faint_mass(network_of(cut), supply, mass))
    rule = StoppingRule(network_of(cut), start, is_cold and _is_sparse(counted))
    age = 0 if is_cold else tuning.TV_START_AGE
    pace, scaling = _pace(rule.net, supply, counted), Scaling.of_tv(supply, counted, x)
    iteration = PrimalDual.for_tv(rule.net, supply, mass, flow, x, age, pace, scaling)
    runs = _runs(iteration, rule, unwatched)
    for progress in runs:
        if is_cold and isinstance(cut, StencilCut) and _has_wide_plateaus(cut, progress):
            runs.close()
            del iteration  # both to lower the peak of memory
            _logger.debug("TV start 'coarse grid' for %d nodes: %d arcs are saturated", x.size, progress.saturated)
            _start_from_coarse(Halving(cut), supply, mass, flow, x)
            return approximate_tv(cut, supply, mass, flow, x, Start.COARSE, unwatched)
    iteration.write_flow(flow)
    iteration.x(out=x)


def approximate_hinges(net: Grid, supply: Floats, mass: Floats, bends: Floats, flow: Floats, x: Floats) -> None:
    """The same from a cold start, for the loss of `kernels/tv/hinges.py`."""
    faint = faint_mass(net, mass * bends, mass)
    counted = without_faint(mass, faint)
    holes = find_holes(net, mass > faint)
    wide = holes.wide if holes else None
    rule = StoppingRule(net, Start.COLD, _is_sparse(counted))
    scaling = Scaling.of_hinges(net, counted)
    iteration = PrimalDual.for_hinges(net, *for_steps(supply, mass, faint, wide), bends, flow, x, scaling)
    deque(_runs(iteration, rule, wide), 0)
    iteration.write_flow(flow)
    iteration.x(out=x)
    if holes:
        fill_holes(holes, supply, mass, flow, x)


def _start_from_coarse(halving: Halving, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> None:
    coarse_flow = no_flow(halving.coarse.grid)
    coarse_x = halving.down(x)
    if coarse_flow.size:
        approximate_tv(halving.coarse, halving.down(supply), halving.down(mass), coarse_flow, coarse_x, Start.COLD)
    halving.write_flow_up(coarse_flow, flow)
    x[:] = halving.up(coarse_x).ravel()


def stage_one(
    cut: StencilCut | Network, supply: Floats, mass: Floats, flow: Floats, x: Floats, warm: bool
) -> Iterator[None]:
    """Leave a `flow` and an `x` for the exact stages. It yields once, where they are worth a certificate."""
    faint = faint_mass(network_of(cut), supply, mass)
    holes = find_holes(cut, mass > faint)
    wide = holes.wide if holes else None
    approximate_tv(cut, *for_steps(supply, mass, faint, wide), flow, x, Start.WARM if warm else Start.COLD, wide)
    yield
    if holes:
        fill_holes(holes, supply, mass, flow, x)
