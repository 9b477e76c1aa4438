"""Stages 2 to 4 of exact TV: freeze, solve each component, thaw.

A round minimises the dual exactly over a set of edges that holds every violation, so the dual falls
strictly and no partition returns. Rounding, or nodes without mass, could defeat that argument; after
MAX_ROUNDS the whole graph is therefore solved as it is, with nothing frozen, which needs no thaw.
"""

from collections.abc import Iterator

import numpy as np

from ...kernels.cuts.joining import Unfrozen, join_all
from ...kernels.cuts.network import Grid, Network
from ...kernels.cuts.search_trees import Forests, new_forests, new_tallies
from ...kernels.runtime import jit
from ...kernels.runtime.threads import in_threads, pass_workers, workers
from ...kernels.runtime.tickets import new_board
from ...kernels.runtime.types import Floats, Longs, Mask
from ...kernels.runtime.vectors import zeros
from ...kernels.tv import freezing
from ...kernels.tv.landing import land
from ...kernels.tv.levels import CURSOR, NEW_COMPONENT, SHARED, STOP, solve_tasks
from ...kernels.tv.segments import Levels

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
