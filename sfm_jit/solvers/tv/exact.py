"""Exact TV in four stages: guess the flow, freeze, solve each component, thaw.

A round minimises the dual exactly over a set of edges that holds every violation, so the dual falls
strictly and no partition returns. Rounding, or nodes without mass, could defeat that argument; after
MAX_ROUNDS the whole graph is therefore solved as it is, with nothing frozen, which needs no thaw.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...functions.cut import Cut, EdgeCut, StencilCut
from ...kernels.cuts.graph_steps import scatter
from ...kernels.cuts.joining import Unfrozen, join_all
from ...kernels.cuts.network import Grid, Network, no_flow
from ...kernels.cuts.search_trees import Forests, new_forests, new_tallies
from ...kernels.runtime import jit
from ...kernels.runtime.sorting import ranking
from ...kernels.runtime.threads import in_threads, pass_workers, workers
from ...kernels.runtime.tickets import new_board
from ...kernels.runtime.types import Floats, Longs, Mask
from ...kernels.runtime.vectors import copied, dot, extremes, is_constant, middle, zeros
from ...kernels.tv import freezing
from ...kernels.tv.certificate import Certificate, certify_tv
from ...kernels.tv.inversions import raise_inversions
from ...kernels.tv.landing import land
from ...kernels.tv.levels import CURSOR, NEW_COMPONENT, SHARED, STOP, solve_tasks
from ...kernels.tv.segments import Levels
from ..cuts.first_order import is_worth_guessing
from ..cuts.min_cut import REFINEMENTS, starting_flow
from ..protocol import Iterate, ProxProblem
from .approach import LEAST_TOL, approach
from .direct import solve_directly
from .stage_one import COLD, WARM, guess_tv, wide_holes

MAX_ROUNDS = 100
LANDING_ROUND = 10  # from which plateaus without mass move one neighbour at a time. Few solves take so many
LARGE = 4096  # on a grid, a segment of this size keeps the order of the memory


def _freeze(net: Network, flow: Floats, trees: Forests, levels: Levels, thawed: Mask) -> Longs:
    """Group the thawed nodes into components; return the table of tasks, the largest first."""
    link, found = trees.parent, np.empty((workers(net.size), 3), np.int64)
    in_threads(freezing.unsettle, pass_workers(net.size), levels.plateau, thawed, link)
    join_all(net, Unfrozen(flow, levels.x), link)
    in_threads(freezing.find_roots, len(found), trees, found)
    starts = np.empty(freezing.room_for_tasks(net.size), np.int64)
    count = freezing.group(trees, found, levels.order, levels.ends, levels.large, starts)
    tasks = np.full((count, 8), NEW_COMPONENT, np.int64)
    tasks[:, CURSOR], tasks[:, STOP] = starts[:count], starts[1 : count + 1]
    return tasks[np.argsort(tasks[:, CURSOR] - tasks[:, STOP], kind="stable")]


def settle(net: Network, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> Iterator[None]:
    """Stages 2 to 4, from any feasible flow and any x, which it updates. Yields wherever it may be stopped."""
    trees = new_forests(np.empty(net.size))
    (order, ends, queue), plateau = np.empty((3, net.size), np.int32), zeros(net.size, np.int32)
    levels = Levels(supply, mass, x, order, ends, queue, plateau, LARGE if isinstance(net, Grid) else net.size + 1)
    thawed = np.ones(net.size, np.bool_)
    for round_ in range(MAX_ROUNDS + 1):
        if round_ == MAX_ROUNDS:
            thawed[:], x[:] = True, 0.0  # no edge between equal values is frozen
        tasks = _freeze(net, flow, trees, levels, thawed)
        count = int(tasks[:, STOP].max())
        while True:
            tallies, board = new_tallies(workers(count)), new_board(len(tasks))
            tasks = np.concatenate([tasks, np.zeros((count // SHARED, tasks.shape[1]), np.int64)])
            in_threads(solve_tasks, len(tallies), net, flow, trees, levels, tallies, tasks, board, jit.WORK_BUDGET)
            tasks = tasks[tasks[:, CURSOR] < tasks[:, STOP]]
            if not len(tasks):
                break
            yield
        thawed[:] = False
        if round_ >= LANDING_ROUND and not mass.all():
            land(net, flow, x, levels.plateau, np.full(net.size, -1, np.int32), thawed)
        if round_ < MAX_ROUNDS:
            in_threads(freezing.thaw, workers(count), net, flow, x, levels.plateau, levels.order[:count], mass, thawed)
        if not thawed.any():
            return
        yield


def solve_tv(
    cut: Cut,
    supply: Floats,
    mass: Floats,
    flow: Floats,
    x: Floats,
    *,
    warm: bool = False,
    watched: bool = False,
    tol: float = 0.0,
) -> Iterator[None]:
    """Minimise Σ (½ mass x² - supply x) + TV(x) in place. If `warm`, `flow` and `x` hold a start.

    Unless `watched`, they need not be up to date where it yields. With a `tol`, it first yields where that seems met.
    """
    net = cut.network
    if not net.size or (not net.capacity[::1021].any() and not net.capacity.any() and mass.all()):
        np.divide(supply, mass, out=x)
        flow[:] = 0.0
    elif mass.size == 1 and mass[0] and is_constant(supply):
        x[:], flow[:] = supply[0] / mass[0], 0.0
    elif isinstance(cut, EdgeCut) and (net.size >= LARGE or cut.tails.size < net.size):
        net, nodes, arcs = cut.renumbered
        moved = flow.take(arcs) if warm else no_flow(net), x.take(nodes)
        stages = _stages(cut, net, supply.take(nodes), mass.take(nodes) if mass.size > 1 else mass, *moved, warm, tol)
        for is_last in itertools.chain((False for _ in stages), [True]):
            if is_last or watched:
                in_threads(scatter, workers(net.size), moved[0], arcs, flow)
                scatter(moved[1], nodes, x, 0, 1)
            if not is_last:
                yield
    else:
        yield from _stages(cut, net, supply, mass, flow, x, warm, tol)


def _stages(
    cut: Cut, net: Network, supply: Floats, mass: Floats, flow: Floats, x: Floats, warm: bool, tol: float
) -> Iterator[None]:
    if solve_directly(net, supply, mass, flow, x):
        return
    if is_worth_guessing(net) and mass.any():
        if tol >= LEAST_TOL and mass.all():
            yield from approach(net, supply, mass, flow, x, warm, tol)
        holes = wide_holes(net, mass)
        ignored = 0 if holes is None else int(np.count_nonzero(holes))
        guess_tv(cut if isinstance(cut, StencilCut) else net, supply, mass, flow, x, WARM if warm else COLD, ignored)
        yield
        if holes is not None:
            x[holes] = middle(x[holes])  # no edge between equal values is frozen
    yield from settle(net, supply, mass, flow, x)


def _keep_within_samples(x: Floats, mass: Floats) -> None:
    """F pulls no set without mass away (see `runaways`), so none is worse off within the range of the rest."""
    if not mass.all() and mass.any():
        np.clip(x, *extremes(x[mass > 0]), out=x)


def _certified(problem: ProxProblem, net: Network, flow: Floats, x: Floats, done: bool, refined: bool) -> Certificate:
    """x is first cleared of what floats beyond the samples, and if it is `done`, of what rounding leaves."""
    certify = partial(certify_tv, net, flow, problem.supply, problem.y, problem.mass, x, refined)
    _keep_within_samples(x, problem.mass)
    certificate = certify()
    if not done or certificate.gap <= certificate.rounding < np.inf:
        return certificate
    raise_inversions(net, flow, x, ranking(x)[0], np.empty(net.size, np.int32), np.zeros(net.size, np.bool_))
    return certify()


def prox_by_flow(problem: ProxProblem) -> Iterator[Iterate]:
    cut = problem.energy.as_cut()
    assert cut is not None
    net, supply, mass = cut.network, problem.supply, problem.mass
    start = starting_flow(net, problem.warm)
    flow = no_flow(net) if start is None else start
    x = copied(problem.y if start is None else problem.warm.get("x", problem.y))
    calls, tol = 0, problem.tol or 0.0
    stages = solve_tv(cut, supply, mass, flow, x, warm=start is not None, watched=problem.watched, tol=tol)
    for refinement in range(REFINEMENTS + 1):
        for done in itertools.chain((False for _ in stages), [True]):
            calls += 1
            if done or problem.watched:
                shown = x if done or mass.all() else x.copy()  # the stages need to know what floats
                value, gap, rounding = _certified(problem, net, flow, shown, done, refinement > 1)
                value += dot(problem.energy.costs, x) if problem.has_costs else 0.0
                done &= gap <= rounding or refinement == REFINEMENTS
                yield Iterate(shown, None, value, gap, done, {"network": net, "flow": flow}, calls, rounding=rounding)
                if done:
                    return
        stages = settle(net, supply, mass, flow, x)
