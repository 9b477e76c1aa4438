"""All the stages of a cut in one call, for a grid so small that Python would take longer than they do."""

import math
from typing import NamedTuple

from ..runtime import tuning
from ..runtime.indexing import unsigned
from ..runtime.jit import inline, kernel
from ..runtime.records import record
from ..runtime.types import Floats, Indices, Longs, Mask, Singles
from ..runtime.vectors import sum_by_sign
from .certificate import certify_cut
from .grid_steps import step_grid
from .min_cut import make_roots, search_block, wake_frontier
from .network import Grid, subtract_on_grid
from .primal_dual import LIMIT, StepArrays, narrow, widen
from .residual_cut import Reach, mark_excesses, mark_reached
from .search_trees import SINK, SOURCE, Forests

LEAST_TOTAL, MOST_TOTAL = 1e-100, 1e100  # of the costs' sizes, so that scaling by their unit cannot overflow


@record
class Plan(NamedTuple):
    """What is the same for all grids of one size."""

    schedule: Singles  # the sizes of the primal-dual steps
    spans: Longs  # for `step_grid`: the whole grid as one
    bounds: Longs  # for the search: the whole grid as one block
    nodes: Indices  # all of them
    grain: float  # what the approximate flow is rounded to, in units
    budget: int  # the work that the search may take


@inline
def _unit(costs: Floats, capacities: Floats) -> float:
    """A power of two near most costs, and not far below any number; or 0 if there is none."""
    above, below = sum_by_sign(costs)
    total = above + below
    if not LEAST_TOTAL < total < MOST_TOTAL:
        return 0.0
    unit = 2.0 ** math.floor(math.log2(total / costs.size))
    largest = tuning.PATCH_SPREAD * unit
    near = huge = 0
    for k in range(costs.size):  # counts without a branch, so as to vectorise
        is_near = tuning.PATCH_COST_RATIO * abs(costs[k]) > unit
        near += is_near
        is_huge = abs(costs[k]) > largest
        huge += is_huge
    for k in range(capacities.size):
        is_huge = capacities[k] > largest
        huge += is_huge
    if huge > 0 or 2 * near < costs.size:
        return 0.0
    return unit


@kernel
def cut_small_grid(
    net: Grid,
    costs: Floats,
    flow: Floats,
    steps: StepArrays,
    plan: Plan,
    trees: Forests,
    counters: Longs,
    way: int,
    mask: Mask,
    doubted: Mask,
    undecided: Longs,
    sums: Floats,
) -> bool:
    """Tell whether it found `mask` beyond doubt. `trees.excess` is then the base, and `sums` the certificate.

    `steps`, `doubted` and the two rows of `counters` are zero. `way` is 1 for the smallest cut and -1 for the largest.
    """
    unit = _unit(costs, net.capacity)
    if unit == 0:
        return False
    worker, workers = unsigned(0), unsigned(1)
    boards = counters[:1]
    tallies = counters[1:]

    # An approximate flow, by primal-dual steps in float32.
    narrow(costs, 0.0, -1 / unit, LIMIT, steps.supply)
    narrow(net.capacity, 0.0, 1 / unit, LIMIT, steps.forward)
    step_grid(net, steps, plan.schedule, len(plan.schedule), plan.spans, boards, worker, workers)
    widen(steps.flow, unit, unit * plan.grain, net.capacity, net.capacity, flow)
    subtract_on_grid(net, flow, costs, -1.0, trees.excess, worker, workers)

    # The search completes it.
    make_roots(trees, plan.bounds, worker, workers)
    wake_frontier(net, flow, trees.side, trees.active, worker, workers)
    closed = search_block(net, flow, trees, tallies, plan.nodes, plan.bounds, plan.budget, worker, workers)

    stack = trees.stamp  # borrowed, as the search is over
    reach = Reach(way, tuning.PATCH_SPREAD * unit, mask, doubted, stack, undecided)
    has_doubts = mark_excesses(net, flow, costs, trees.excess, reach, worker, workers)
    has_doubts |= mark_reached(net, flow, reach)
    if has_doubts:
        for node in range(net.size):
            if doubted[node] and not mask[node]:
                return False
    if way < 0:
        for node in range(net.size):
            mask[node] = not mask[node]
    certify_cut(net, flow, costs, mask, 0.0, trees.excess, sums, worker, workers)
    return closed in (SOURCE, SINK)
