"""All the stages of a cut in one call, for a grid so small that Python would take longer than they do."""

import math

from ..runtime.indexing import unsigned
from ..runtime.jit import inline, kernel
from ..runtime.types import Floats, Indices, Longs, Mask, Singles
from ..runtime.vectors import sum_by_sign
from .certificate import certify_cut
from .grid_steps import step_grid
from .min_cut import make_roots, reachable, search_block, wake_frontier
from .network import Grid, subtract_on_grid
from .primal_dual import LIMIT, StepArrays, narrow, widen
from .search_trees import SINK, SOURCE, Forests

SPREAD = 2.0**12  # of the numbers around their unit


@inline
def _unit(costs: Floats, capacities: Floats) -> float:
    """A power of two near most costs, and not far below any number; or 0 if there is none."""
    above, below = sum_by_sign(costs)
    if not 1e-100 < above + below < 1e100:
        return 0.0
    unit, near, far = 2.0 ** math.floor(math.log2((above + below) / costs.size)), 0, 0
    for k in range(costs.size):
        near, far = near + (64 * abs(costs[k]) > unit), far + (abs(costs[k]) > SPREAD * unit)
    for k in range(capacities.size):
        far += capacities[k] > SPREAD * unit
    return 0.0 if far or 2 * near < costs.size else unit


@kernel
def cut_small_grid(
    net: Grid,
    costs: Floats,
    flow: Floats,
    guess: StepArrays,
    plan: tuple[Singles, Longs, Longs, Indices, float, int],
    trees: Forests,
    counters: Longs,
    way: int,
    mask: Mask,
    sums: Floats,
) -> bool:
    """Tell whether the search ended. `trees.excess` is then the base. `guess` and `counters` are zero.

    `plan` is a schedule, its span, the bounds of one block, its nodes, the flow's grain and the search's budget.
    """
    schedule, spans, bounds, nodes, grain, budget = plan
    unit, first, one = _unit(costs, net.capacity), unsigned(0), unsigned(1)
    if not unit:
        return False
    narrow(costs, 0.0, -1 / unit, LIMIT, guess.supply)
    narrow(net.capacity, 0.0, 1 / unit, LIMIT, guess.forward)
    step_grid(net, guess, schedule, len(schedule), spans, schedule, counters[:1], first, one)
    widen(guess.flow, unit, unit * grain, net.capacity, net.capacity, flow)
    subtract_on_grid(net, flow, costs, -1.0, trees.excess, first, one)
    make_roots(trees, bounds, first, one)
    wake_frontier(net, flow, trees.side, trees.awake, first, one)
    closed = search_block(net, flow, trees, counters[1:], nodes, bounds, budget, first, one)
    reachable(net, flow, SPREAD * unit, costs, trees.excess, way, mask, trees.stamp)
    for node in range(net.size if way < 0 else 0):
        mask[node] = not mask[node]
    certify_cut(net, flow, costs, mask, 0.0, trees.excess, sums, first, one)
    return closed in (SOURCE, SINK)
