"""Minimum cuts by maximum flow: blocks in parallel, then the whole network."""

from collections.abc import Iterator

import numpy as np

from ...kernels.cuts.min_cut import certify_cut, reachable, search_block
from ...kernels.cuts.network import (
    Csr,
    Network,
    clipped,
    no_flow,
    reach,
    same_arcs,
    subtract_divergence,
    total_variation,
)
from ...kernels.cuts.search_trees import PAUSED, UNBOUNDED, Forests, new_forests, new_tallies
from ...kernels.runtime import jit
from ...kernels.runtime.indexing import CHUNK
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.types import Floats, Longs, Mask
from ...kernels.runtime.vectors import typical
from ..protocol import Iterate, MinimizeProblem, State
from .first_order import guess_cut, is_worth_guessing, step_cost

SEARCH_FIRST = 4096  # nodes, below which setting up a guess costs more than an easy search
REFINEMENTS = 4  # of an answer whose certificate is not at rounding level
ATTEMPTS = 4  # searches that may give up for a better guess
PATIENCE, LEAST_PATIENCE = 40, 4_000_000  # steps of a search, per arc and in all, before push-relabel takes over


class UnboundedError(ValueError):
    """A path of infinite capacity joins two infinite costs."""


def starting_flow(net: Network, warm: State) -> Floats | None:
    """An earlier result's flow, if it is on the same arcs."""
    return clipped(net, warm["flow"]) if "flow" in warm and same_arcs(net, warm["network"]) else None


def block_bounds(net: Network) -> Longs:
    """One range of nodes per thread, but each much wider than the reach of an edge."""
    blocks = max(1, min(workers(net.size), net.size // (8 * reach(net) + 1)))
    return np.arange(blocks + 1, dtype=np.int64) * net.size // blocks


def _search(net: Network, flow: Floats, trees: Forests, budget: int, apart: Longs | None) -> Iterator[bool]:
    """Yield whether the flow is maximal, whenever a budget is spent or it is."""
    nodes, bounds, fresh = np.arange(net.size, dtype=np.int32), block_bounds(net) if apart is None else apart, True
    for block in range(bounds.size - 1):
        trees.region[bounds[block] : bounds[block + 1]] = block
    while True:
        count = bounds.size - 1
        outcomes = in_threads(
            search_block, count, net, flow, trees, new_tallies(count), nodes, bounds, fresh, budget // count
        )
        fresh = False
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


def flood(net: Network, costs: Floats, flow: Floats, way: int) -> Iterator[bool]:
    """Push-relabel. It is left out if huge costs could send a flood whose rounding swamps the rest."""
    from ...kernels.sums.groups import joined
    from .push_relabel import connect, push_and_relabel

    heaviest = float(net.capacity.max(initial=0))
    if min(heaviest, np.abs(costs).max()) <= 2.0**24 * typical(net.capacity):
        limit = 2 * heaviest * (np.diff(net.first).max() if isinstance(net, Csr) else net.step.size)
        bases, graph = connect(net, flow, joined([]), np.empty(0))
        for _ in push_and_relabel(net, bases, graph, np.clip(costs, -limit, limit), way, False):
            yield False


def maximise_flow(
    net: Network,
    costs: Floats,
    flow: Floats,
    excess: Floats,
    *,
    warm: bool = False,
    guess: bool = True,
    way: int = -1,
    apart: Longs | None = None,
) -> Iterator[bool]:
    """Route negative costs to positive ones. Updates `flow` and `excess`; yields whether it is done.

    Guesses and searches take turns, each search with a budget like the cost of the guesses so far.
    Where the search is still slow, push-relabel takes over. It may strand deficits anywhere, or excesses if way = 1.
    `apart` bounds ranges of nodes that no edge joins, one for each thread.
    """
    guesses = ATTEMPTS if guess and is_worth_guessing(net) else 0
    np.negative(costs, out=excess)
    steps, arcs, is_small = 0, net.capacity.size + net.size, net.size < SEARCH_FIRST
    for attempt in range(guesses + 2):
        patience = np.inf if attempt > guesses else max(PATIENCE * arcs, LEAST_PATIENCE)
        if attempt < guesses:
            steps = guess_cut(net, costs, flow, steps) if attempt or not (warm or is_small) else 0
            patience = (2 + steps * step_cost(net) // 32) * arcs + 30_000
        elif attempt > guesses:
            yield from flood(net, costs, flow, way)
        if attempt or steps or warm:
            subtract_divergence(net, flow, costs, -1.0, excess)
        budget = int(min(patience, jit.WORK_BUDGET + net.size))
        for done in _search(net, flow, new_forests(excess), budget, apart):
            patience -= budget
            if patience <= 0 and not done:
                break
            yield done
        else:
            return


def source_side(net: Network, costs: Floats, flow: Floats, excess: Floats, largest: bool = False) -> Mask:
    mask = np.empty(net.size, np.bool_)
    reachable(net, flow, costs, excess, -1 if largest else 1, mask, np.empty(net.size, np.int32))
    return ~mask if largest else mask


def minimize_by_flow(problem: MinimizeProblem) -> Iterator[Iterate]:
    cut, costs = problem.energy.as_cut(), problem.energy.costs
    assert cut is not None
    net = cut.network
    start = starting_flow(net, problem.warm)
    flow, excess = no_flow(net) if start is None else start, np.empty(net.size)
    state = {"network": net, "flow": flow}
    for refinement in range(REFINEMENTS + 1):  # each sums the excess afresh, without the rounding of earlier flows
        for done in maximise_flow(net, costs, flow, excess, warm=start is not None or refinement > 0):
            mask = source_side(net, costs, flow, excess, problem.largest)
            if not done:
                mask = np.where(np.isinf(costs), costs < 0, mask)
            base, sums = excess if done else np.empty(net.size), np.empty((-(-net.size // CHUNK), 3))
            in_threads(certify_cut, workers(net.size), net, flow, costs, mask, 0.0, base, sums)
            if done and sums[:, 2].any():
                in_threads(certify_cut, workers(net.size), net, flow, costs, mask, typical(flow), base, sums)
            value, gap, doubts = sums.sum(0).tolist()
            done &= not doubts or refinement == REFINEMENTS
            step = Iterate(mask, base, value, gap, done, state, oracle_calls=1, rounding=0.0 if doubts else gap)
            if problem.tol is not None and not done:
                step.local_value = _local_value(net, costs, mask)
            yield step
            if done:
                return


def _local_value(net: Network, costs: Floats, mask: Mask) -> float:
    """The value without the costs that are far beyond the edges."""
    return total_variation(net, mask) + float(costs[mask & (np.abs(costs) < 2.0**16 * typical(net.capacity))].sum())
