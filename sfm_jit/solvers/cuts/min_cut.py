"""Minimum cuts by maximum flow: blocks in parallel, then the whole network."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...functions.cut import EdgeCut
from ...functions.energy import Energy
from ...kernels.cuts.certificate import certify_cut, cut_rounding
from ...kernels.cuts.clustering import is_scattered
from ...kernels.cuts.components import spread
from ...kernels.cuts.graph_steps import scatter
from ...kernels.cuts.min_cut import plant_block, reachable, search_block, wake_frontier
from ...kernels.cuts.network import (
    Csr,
    Grid,
    Network,
    block_bounds,
    clipped,
    no_flow,
    reach,
    same_arcs,
    subtract_divergence,
    total_variation,
)
from ...kernels.cuts.preflow import PACE, push_block
from ...kernels.cuts.renumbering import renumbered
from ...kernels.cuts.search_trees import PAUSED, UNBOUNDED, WORK, Forests, new_forests, new_tallies
from ...kernels.runtime import jit
from ...kernels.runtime.indexing import CHUNK
from ...kernels.runtime.threads import in_slices, in_threads, workers
from ...kernels.runtime.types import Floats, Longs, Mask
from ...kernels.runtime.vectors import largest_size, small_size, sum_by_sign, typical
from ..protocol import MOST_ITERATIONS, Iterate, MinimizeProblem, State
from .first_order import guess_cut, is_worth_guessing, most_steps, step_cost
from .small import cut_patch

SEARCH_FIRST = 4096  # nodes, below which setting up a guess costs more than an easy search
PATCH = 16_384  # nodes, below which one kernel runs all the stages on a grid
REFINEMENTS = 4  # of an answer whose certificate is not at rounding level
ATTEMPTS = 4  # searches that may give up for a better guess
PATIENCE, LEAST_PATIENCE = 2, 30_000  # steps of a search, per arc and in all, before it gives up
STALE = 2.0**16  # times the small costs. Beside such a flow they keep 26 bits above what counts as used up
FEW = 0.02  # the share of nodes with a cost, below which paths are long


class UnboundedError(ValueError):
    """A path of infinite capacity joins two infinite costs."""


def is_stale(net: Network, flow: Floats, costs: Floats) -> bool:
    """Whether a flow is so far beyond a problem's own small numbers that its rounding would swamp them.

    Heavy edges let such a flow circulate for ever, so no search would take it back.
    """
    small = small_size(costs) or small_size(net.capacity)
    return largest_size(flow) > STALE * small


def starting_flow(net: Network, warm: State, costs: Floats | None = None) -> Floats | None:
    """An earlier result's flow, if it is on the same arcs, and not stale beside any `costs` that are given."""
    if "flow" not in warm or not same_arcs(net, warm["network"]):
        return None
    flow = clipped(net, warm["flow"])
    return None if costs is not None and is_stale(net, flow, costs) else flow


def _search(net: Network, flow: Floats, trees: Forests, budget: int, apart: Longs | None) -> Iterator[bool]:
    """Yield whether the flow is maximal, whenever a budget is spent or it is."""
    nodes, bounds = np.arange(net.size, dtype=np.int32), block_bounds(net) if apart is None else apart
    in_threads(plant_block, bounds.size - 1, trees, bounds)
    in_threads(wake_frontier, workers(net.size), net, flow, trees.side, trees.awake)
    while True:
        count = bounds.size - 1
        outcomes = in_threads(search_block, count, net, flow, trees, new_tallies(count), nodes, bounds, budget // count)
        if UNBOUNDED in outcomes:
            raise UnboundedError("no set has a finite value: infinite weights in F join opposite seeds")
        if PAUSED in outcomes:
            yield False
        elif count == 1 or apart is not None:
            yield True
            return
        else:  # the forests stay valid, and only need to grow across the seams
            trees.region[:] = 0
            for seam in bounds[1:-1]:
                trees.awake[seam - reach(net) : seam + reach(net)] = 1
            bounds = bounds[[0, -1]]


def _push(net: Network, flow: Floats, excess: Floats, way: int) -> Iterator[bool]:
    """Push-relabel. With way = 0 it pushes the sign of which there is less, since stranding the rest is slow."""
    heaviest = float(net.capacity.max(initial=0))
    if min(heaviest, np.abs(excess).max()) > 2.0**24 * typical(net.capacity):
        return  # the rounding of such a flood would swamp the rest
    way = way or (1 if np.clip(excess, -8 * heaviest, 8 * heaviest).sum() < 0 else -1)
    given, (arcs, order) = (flow, excess), (slice(None), slice(None))
    if isinstance(net, Csr) and net.span > SEARCH_FIRST:  # its many passes gain from neighbours that are near in memory
        net, order, arcs = renumbered(net)  # type: ignore[assignment]
        flow, excess = flow[arcs], excess[order]
    trees, nodes, tally = new_forests(excess), np.arange(net.size, dtype=np.int32), new_tallies(1)[0]
    trees.region[:] = 0
    for _ in range(MOST_ITERATIONS):
        done = push_block(net, flow, trees, tally, nodes, (trees.stamp, trees.next_orphan), way, PACE) != PAUSED
        if done or tally[WORK] > jit.WORK_BUDGET:
            if flow is not given[0]:
                given[0][arcs], given[1][order] = flow, excess
            tally[WORK] = 0
            yield done
            if done:
                return


def _guess_and_search(
    net: Network,
    costs: Floats,
    flow: Floats,
    excess: Floats,
    warm: bool,
    hopeful: bool,
    guesses: int,
    apart: Longs | None,
) -> Iterator[bool]:
    """Guesses and searches take turns, each search with a budget like the cost of the guesses so far.

    If `hopeful`, a search goes first.
    """
    steps, arcs = 0, net.capacity.size + net.size
    for attempt in range(max(guesses, 1)):
        if guesses and (attempt or not hopeful):
            steps = guess_cut(net, costs, flow, steps)
        if steps or warm:
            subtract_divergence(net, flow, costs, -1.0, excess)
        patience = int((PATIENCE + steps * step_cost(net) / 32) * arcs) + LEAST_PATIENCE
        budget = min(patience, jit.WORK_BUDGET + net.size)
        for done in _search(net, flow, new_forests(excess), budget, apart):
            patience -= budget
            if patience <= 0 and not done:
                break
            yield done
        if done or steps >= most_steps(net) / 2 or (steps and isinstance(net, Csr)):  # where steps cost more
            return


def maximise_flow(
    net: Network,
    costs: Floats,
    flow: Floats,
    excess: Floats,
    *,
    warm: bool = False,
    stale: bool = False,
    guess: bool = True,
    way: int = 0,
    apart: Longs | None = None,
) -> Iterator[bool]:
    """Route negative costs to positive ones. Updates `flow` and `excess`; yields whether it is done.

    A search is the quickest where paths are short. Where it is slow, or there are only a few seeds, push-relabel
    takes over. That may strand excesses anywhere if way = 1, deficits if way = -1, and otherwise either.
    `apart` bounds ranges of nodes that no edge joins, one for each thread. A `stale` warm flow needs a guess.
    """
    np.negative(costs, out=excess)
    sample, done = costs[:: costs.size // 1021 + 1], False
    if warm or net.size < SEARCH_FIRST or np.count_nonzero(sample) > FEW * sample.size:
        guesses = ATTEMPTS if guess and is_worth_guessing(net) and np.count_nonzero(sample) > FEW * sample.size else 0
        hopeful = (warm and not stale) or net.size < SEARCH_FIRST
        for done in _guess_and_search(net, costs, flow, excess, warm, hopeful, guesses, apart):
            yield done
    if not done:
        for done in _push(net, flow, excess, way):
            yield done
    if not done:
        yield from _search(net, flow, new_forests(excess), jit.WORK_BUDGET + net.size, apart)


def source_side(net: Network, costs: Floats, flow: Floats, excess: Floats, largest: bool = False) -> Mask:
    mask, bound = np.empty(net.size, np.bool_), sum(map(sum, in_slices(sum_by_sign, flow)))
    reachable(net, flow, bound, costs, excess, -1 if largest else 1, mask, np.empty(net.size, np.int32))
    return ~mask if largest else mask


def minimize_by_flow(problem: MinimizeProblem) -> Iterator[Iterate]:
    """A large graph whose neighbours lie far apart is numbered by clusters, unless a warm flow is in its own order."""
    cut, keeps_order = problem.energy.as_cut(), "flow" in problem.warm and "is_clustered" not in problem.warm
    if keeps_order or not isinstance(cut, EdgeCut) or not is_scattered(cut.size, cut.tails, cut.heads):
        yield from minimize_as_numbered(problem)
        return
    (moved, places), costs = cut.clustered, np.empty(cut.size)
    scatter(problem.energy.costs, places, costs, 0, 1)
    for step in minimize_as_numbered(replace(problem, energy=Energy(costs, (moved,)))):
        assert step.base is not None
        mask, base = np.empty_like(step.solution), np.empty_like(step.base)
        spread(step.solution, places, mask)
        spread(step.base, places, base)
        yield replace(step, solution=mask, base=base, state=step.state | {"is_clustered": True})


def minimize_as_numbered(problem: MinimizeProblem) -> Iterator[Iterate]:
    """The flow in its iterates' state is on the cut's own network."""
    cut, costs = problem.energy.as_cut(), problem.energy.costs
    assert cut is not None
    net, start = cut.network, starting_flow(cut.network, problem.warm, costs)
    if start is None and isinstance(net, Grid) and net.size < PATCH and is_worth_guessing(net):
        budget = min(PATIENCE * net.capacity.size + LEAST_PATIENCE, jit.WORK_BUDGET)
        if step := cut_patch(net, costs, problem.largest, budget):
            yield step
            return
    flow = no_flow(net) if start is None else start
    for step in cut_iterates(net, costs, flow, warm=start is not None, largest=problem.largest):
        if problem.tol is not None and not step.optimal:
            step.local_value = _local_value(net, costs, step.solution)
        yield step


def cut_iterates(net: Network, costs: Floats, flow: Floats, *, warm: bool, largest: bool = False) -> Iterator[Iterate]:
    """Certified cuts, while `flow` becomes maximal."""
    excess, state = np.empty(net.size), {"network": net, "flow": flow}
    for refinement in range(REFINEMENTS + 1):  # each sums the excess afresh, without the rounding of earlier flows
        for done in maximise_flow(net, costs, flow, excess, warm=warm or refinement > 0):
            mask = source_side(net, costs, flow, excess, largest)
            if not done:
                mask = np.where(np.isinf(costs), costs < 0, mask)
            base, sums = excess if done else np.empty(net.size), np.empty((-(-net.size // CHUNK), 3))
            in_threads(certify_cut, workers(net.size), net, flow, costs, mask, 0.0, base, sums)
            if done and sums[:, 2].any():
                in_threads(certify_cut, workers(net.size), net, flow, costs, mask, typical(flow), base, sums)
            value, gap, doubts = sums.sum(0).tolist()
            rounding = 0.0 if doubts else cut_rounding(costs, value, gap)
            done &= gap <= rounding or refinement == REFINEMENTS
            yield Iterate(mask, base, value, gap, done, state, oracle_calls=1, rounding=rounding)
            if done:
                return


def _local_value(net: Network, costs: Floats, mask: Mask) -> float:
    """The value without the costs that are far beyond the edges."""
    return total_variation(net, mask) + float(costs[mask & (np.abs(costs) < 2.0**16 * typical(net.capacity))].sum())
