"""Stages 2 to 4 of exact TV: freeze, solve each component, thaw.

A round minimises the dual exactly over a set of edges that holds every violation, so the dual falls
strictly and no partition returns. Rounding, or nodes without mass, could defeat that argument; after
MAX_ROUNDS the whole graph is therefore solved as it is, with nothing frozen, which needs no thaw.
Under a loss of hinges a round may gain next to nothing, as plateaus tie, so that last round can come sooner.
"""

from collections.abc import Generator, Iterator

import numpy as np

from ...kernels.cuts.distances import Preflow
from ...kernels.cuts.joining import SETTLED, Unfrozen, join_all
from ...kernels.cuts.network import GRIDS, Network
from ...kernels.runtime import jit, tuning
from ...kernels.runtime.threads import in_slices, in_threads, pass_workers, workers
from ...kernels.runtime.tickets import new_board
from ...kernels.runtime.types import Floats, Longs, Mask
from ...kernels.runtime.vectors import zeros
from ...kernels.tv import freezing
from ...kernels.tv.landing import land
from ...kernels.tv.levels import CURSOR, STOP, TASK_WIDTH, solve_tasks
from ...kernels.tv.segments import Levels, Segments
from ...kernels.tv.workspace import INTEGER_ROWS, lay_out

MAX_ROUNDS = 100
LARGE = tuning.LARGE_SEGMENT_SIZE


def _new_levels(net: Network, supply: Floats, mass: Floats, x: Floats, bends: Floats | None) -> Levels:
    order, ends, census = np.empty((3, net.size), np.int32)
    plateau = zeros(net.size, np.int32)
    large = LARGE if isinstance(net, GRIDS) else net.size + 1  # on a graph, every segment is listed breadth first
    return Levels(supply, mass, x, order, ends, census, plateau, large, bends)


def _group(
    net: Network, rule: Unfrozen, components: freezing.Components, levels: Levels, thawed: Mask, starts: Longs
) -> int:
    """By a search if few nodes are thawed, as in all but the first rounds; else by passes over all, on threads."""
    few = max(LARGE, net.size // tuning.NODES_PER_SEARCHED)
    if np.count_nonzero(thawed) <= few:
        given = np.flatnonzero(thawed), levels.plateau, thawed
        count = freezing.group_by_search(net, rule, *given, components.region, levels.order[:few], levels.ends, starts)
        if count != freezing.TOO_MANY:
            return count
    in_threads(freezing.unsettle, pass_workers(net.size), levels.plateau, thawed, components.link)
    join_all(net, rule, components.link)
    found = np.empty((workers(net.size), freezing.FOUND_WIDTH), np.int64)
    in_threads(freezing.find_roots, len(found), components, found)
    return freezing.group(components, found, levels.order, levels.ends, levels.large, starts)


def _freeze(net: Network, flow: Floats, components: freezing.Components, levels: Levels, thawed: Mask) -> Longs:
    """Stage 2: group the thawed nodes into components. Return the table of tasks, the largest first."""
    starts = np.empty(freezing.room_for_tasks(net.size), np.int64)
    count = _group(net, Unfrozen(flow, levels.x), components, levels, thawed, starts)
    tasks = np.zeros((count, TASK_WIDTH), np.int64)
    tasks[:, CURSOR] = starts[:count]
    tasks[:, STOP] = starts[1 : count + 1]
    return tasks[np.argsort(tasks[:, CURSOR] - tasks[:, STOP], kind="stable")]


def _solve_components(
    net: Network, flow: Floats, segments: Segments, preflow: Preflow, levels: Levels, tasks: Longs, size: int
) -> Generator[None, None, int]:
    """Stage 3, on tasks of `size` nodes in all. Yields whenever the threads have spent a budget; returns their work."""
    work = 0
    while True:
        board = new_board(len(tasks))
        spare_rows = np.zeros((size // tuning.SHARED_TASK_SIZE, TASK_WIDTH), np.int64)
        tasks = np.concatenate([tasks, spare_rows])
        given = net, flow, segments, preflow, levels, tasks, board, jit.WORK_BUDGET
        work += sum(in_threads(solve_tasks, workers(size), *given))
        tasks = tasks[tasks[:, CURSOR] < tasks[:, STOP]]
        if not len(tasks):
            return work
        yield


def settle(
    net: Network, supply: Floats, mass: Floats, flow: Floats, x: Floats, bends: Floats | None = None
) -> Iterator[None]:
    """Stages 2 to 4, from any feasible flow and any x, which it updates. Yields wherever it may be stopped.

    With `bends` the loss is one of hinges, as in `kernels/tv/hinges.py`.
    """
    excess = np.empty(net.size)
    integers = np.empty((INTEGER_ROWS, net.size), np.int32)
    components, segments, preflow = lay_out(excess, integers, np.empty(net.size, np.int8))
    in_slices(np.ndarray.fill, components.region, SETTLED)
    levels = _new_levels(net, supply, mass, x, bends)
    thawed = np.ones(net.size, np.bool_)
    may_float = bends is None and not mass.all()
    stiffness = mass if bends is None else np.full(1, np.inf)  # against the rounding of the flows, which moves no bend
    allowance = np.inf  # of work
    for round_ in range(MAX_ROUNDS + 1):
        is_last = round_ == MAX_ROUNDS or allowance < 0
        if is_last:
            thawed[:] = True
            x[:] = 0.0  # no edge between equal values is frozen
        tasks = _freeze(net, flow, components, levels, thawed)
        size = int(tasks[:, STOP].max())
        work = yield from _solve_components(net, flow, segments, preflow, levels, tasks, size)
        if round_ == 0 and bends is not None:
            allowance = tuning.HINGE_SOLVES * work
        allowance -= work

        thawed[:] = False
        solved = levels.order[:size]
        if round_ >= tuning.LANDING_ROUND and may_float:
            land(net, flow, x, levels.plateau, solved, levels.census, thawed)  # the census is free between rounds
        if not is_last:
            in_threads(freezing.thaw, workers(size), net, flow, x, levels.plateau, solved, stiffness, thawed)
        if not thawed.any():
            return
        yield
