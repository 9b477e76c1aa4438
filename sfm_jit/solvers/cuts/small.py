"""Minimum cuts of patches, which people solve in loops."""

import functools
from typing import Any

import numpy as np

from ...kernels.cuts.certificate import cut_rounding
from ...kernels.cuts.network import Grid
from ...kernels.cuts.primal_dual import TILE, StepArrays
from ...kernels.cuts.search_trees import new_forests, new_tallies
from ...kernels.cuts.small import cut_small_grid
from ...kernels.runtime import tuning_steps
from ...kernels.runtime.indexing import CHUNK
from ...kernels.runtime.types import Floats
from ...states import NetworkFlow, State
from ..protocol import Iterate
from .primal_dual import short_sizes

_EVEN = np.ones(1, np.float32)


@functools.lru_cache(16)
def _plan(size: int, degree: int, budget: int) -> tuple[Any, ...]:
    schedule = short_sizes(range(round(size**0.5)), tuning_steps.STEP_PACE, 0.0, degree, True, True)
    spans, bounds = np.array([[0, size, 0, 0, 0, TILE]], np.int64), np.array([0, size], np.int64)
    return schedule, spans, bounds, np.arange(size, dtype=np.int32), tuning_steps.WHOLE_GRAIN, budget


def cut_patch(net: Grid, costs: Floats, largest: bool, budget: int) -> Iterate | None:
    """None unless the numbers are of one size, a search ends within the budget, and its proof holds."""
    n, arcs, plan = net.size, net.capacity.size, _plan(net.size, net.step.size, budget)
    supply, x, forward, moving = np.zeros((4, max(arcs, 2 * n)), np.float32)
    forward, flow, trees = forward[:arcs], np.empty(arcs), new_forests(np.empty(n))
    guess = StepArrays(supply, _EVEN, x, forward, forward, moving, n, (net.step, net.edge))
    mask, sums = np.empty(n, np.bool_), np.empty((-(-n // CHUNK), 3))
    if not cut_small_grid(net, costs, flow, guess, plan, trees, new_tallies(2), -1 if largest else 1, mask, sums):
        return None
    value, gap, doubts = map(sum, zip(*sums.tolist(), strict=True))
    state = State(flow=NetworkFlow(net, flow))
    rounding = cut_rounding(costs, value, gap)
    return None if doubts else Iterate(mask, trees.excess, value, gap, True, state, oracle_calls=1, rounding=rounding)
