"""Minimum cuts of patches, which people solve in loops."""

import functools

import numpy as np

from ...kernels.cuts.certificate import SUMS_WIDTH, cut_rounding
from ...kernels.cuts.network import Grid
from ...kernels.cuts.primal_dual import TILE, StepArrays
from ...kernels.cuts.search_trees import new_forests, new_tallies
from ...kernels.cuts.small import Plan, cut_small_grid
from ...kernels.runtime import tuning
from ...kernels.runtime.indexing import CHUNK, WORD
from ...kernels.runtime.types import Floats
from ...states import NetworkFlow, State
from ..protocol import Iterate
from .primal_dual import short_sizes

_UNIT_MASS = np.ones(1, np.float32)


@functools.lru_cache(16)
def _plan(size: int, degree: int, budget: int) -> Plan:
    step_count = round(size**0.5)  # about enough for flow to cross a square grid
    schedule = short_sizes(range(step_count), tuning.STEP_PACE, degree, True, True)
    spans = np.array([[0, size, 0, 0, 0, TILE]], np.int64)  # with no seam, its ends stay put from step to step
    bounds = np.array([0, size], np.int64)
    return Plan(schedule, spans, bounds, np.arange(size, dtype=np.int32), tuning.WHOLE_GRAIN, budget)


def _zero_steps(net: Grid) -> StepArrays:
    """In one allocation, as each costs a noticeable share of a patch's time."""
    arcs = net.capacity.size
    supply, x, capacities, flow = np.zeros((4, max(arcs, 2 * net.size)), np.float32)
    capacities = capacities[:arcs]
    return StepArrays(supply, _UNIT_MASS, x, capacities, capacities, flow, net.size, (net.step, net.edge))


def cut_patch(net: Grid, costs: Floats, largest: bool, budget: int) -> Iterate | None:
    """None unless the numbers are of one size, a search ends within the budget, and its proof holds."""
    plan = _plan(net.size, net.step.size, budget)
    steps = _zero_steps(net)
    flow = np.empty(net.capacity.size)
    trees = new_forests(np.empty(net.size))
    mask, doubted = np.empty(net.size, np.bool_), np.zeros(net.size, np.bool_)
    sums = np.empty(((net.size + CHUNK - 1) // CHUNK, SUMS_WIDTH))
    undecided = np.empty(-(-net.size // WORD), np.int64)
    way = -1 if largest else 1
    if not cut_small_grid(net, costs, flow, steps, plan, trees, new_tallies(2), way, mask, doubted, undecided, sums):
        return None
    value, gap, _, doubts = map(sum, zip(*sums.tolist(), strict=True))
    if doubts:
        return None
    state = State(flow=NetworkFlow(net, flow))
    rounding = cut_rounding(costs, value, gap)
    return Iterate(mask, trees.excess, value, gap, True, state, oracle_calls=1, rounding=rounding)
