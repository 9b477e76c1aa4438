"""Stage 3 of exact TV: divide and conquer on each component, keeping the flow.

If a flow inside a segment can cancel every excess it is a plateau. Otherwise the minimum cut separates the nodes
above its x from those below (Hochbaum 2001).

A *task* is a run of segments, which one thread works through from the left. Its state is a row of a table, so that
the thread can stop between any two steps.
"""

from ..cuts.distances import Preflow
from ..cuts.joining import SETTLED
from ..cuts.network import Network, divergence, residual, slots
from ..cuts.preflow import NODE_WORK, push_round
from ..cuts.search_trees import NONE, PAUSED
from ..runtime import tuning
from ..runtime.indexing import at, unsigned
from ..runtime.jit import branchy, if_none, inline
from ..runtime.tickets import finish, is_listed, publish, reserve, take_ticket
from ..runtime.types import Floats, Indices, Longs
from .hinges import balance_hinges, open_anchors
from .segments import (
    BOTH_SIGNS,
    ONE_SIGN,
    Levels,
    Segments,
    balance,
    classify_excess,
    float_away,
    list_segment,
    measure,
    split,
)
from .sweep import sweep

# The columns of a task. A new one has a CURSOR and a STOP, and zero in the others.
CURSOR = 0  # where the present segment starts in `order`
STOP = 1  # where the task ends
COMPONENT_END = 2  # where the component of the present segment ends
PHASE = 3  # what that segment needs next
REBALANCES = 4  # how often it was balanced again
ROUNDS = 5  # how many rounds of push-relabel it has had since it was balanced
WAY = 6  # in which they must push, or 0 if either will do
TASK_WIDTH = 8  # a cache line

NEW_COMPONENT, NEW_SEGMENT, PUSHING = 0, 1, 2  # phases: it needs listing, balancing, or a round of push-relabel
MOST_REBALANCES = 20  # each gains about 15 digits, so these span the range of float64

_is_squared = if_none(lambda bends: True, lambda bends: False)


@inline
def _pushes_excess(surplus: int, rounds: int) -> bool:
    """Whether this round moves the excesses or the deficits. `surplus` is how many more nodes have an excess."""
    if rounds <= tuning.MAJORITY_ROUNDS and surplus != 0:
        return surplus > 0
    return rounds % 2 == 0  # the wrong sign can be very slow, and varies from place to place, so the two take turns


@inline
def _most_relabels(rounds: int, is_giant: bool) -> int:
    """How often a node may be relabelled in this round: more where global relabellings are dear, or have not helped."""
    first = tuning.RELABELS_PER_ROUND if is_giant else tuning.FIRST_RELABELS
    growth = rounds * rounds // tuning.SQUARED_ROUNDS_PER_RELABEL
    return min(first + growth, 2 * tuning.RELABELS_PER_ROUND)


@inline
def _must_split(net: Network, flow: Floats, excess: Floats, nodes: Indices) -> bool:
    """Whether some node has more excess or deficit than all its arcs could carry off."""
    for member in nodes:
        node = unsigned(member)
        if excess[node] != 0:
            way = 1 if excess[node] > 0 else -1
            room = 0.0
            for slot in slots(net, node):
                room += residual(net, flow, node, slot, way)
            if room < abs(excess[node]):
                return True
    return False


@inline
def _push(net: Network, flow: Floats, preflow: Preflow, levels: Levels, task: Longs) -> tuple[int, int]:
    """Run the task's present round of push-relabel, counted from 1. Return what `push_round` does."""
    start, rounds = unsigned(task[CURSOR]), task[ROUNDS]
    stop = levels.ends[start]
    nodes = levels.order[start:stop]
    surplus = unbalanced = 0
    most_excess = most_deficit = 0.0
    for node in nodes:  # without a branch, as the signs cannot be predicted
        excess = preflow.excess[unsigned(node)]
        sign = int(excess > 0) - int(excess < 0)
        is_unbalanced = excess != 0
        surplus += sign
        unbalanced += is_unbalanced
        most_excess = max(most_excess, excess)
        most_deficit = max(most_deficit, -excess)

    way = task[WAY] or (1 if _pushes_excess(surplus, rounds) else -1)
    is_sparse = nodes.size >= tuning.GIANT_NODES_PER_EXCESS * unbalanced
    is_giant = is_sparse and nodes.size >= max(tuning.GIANT_SIZE, levels.large)
    most_relabels = _most_relabels(rounds, is_giant)

    # Most segments are plateaus, where all cancels if it meets at one node. So at first only the largest is a sink.
    floor = 0.0
    gathering_rounds = tuning.GATHERING_ROUNDS - 1 if is_giant else tuning.GATHERING_ROUNDS
    if not task[WAY] and rounds <= gathering_rounds and not _must_split(net, flow, preflow.excess, nodes):
        floor = tuning.GATHERING_SHARE * (most_deficit if way > 0 else most_excess)

    thin = 0.0
    if rounds <= tuning.THIN_ROUNDS:
        thin = tuning.THIN_EXCESS_SHARE * min(most_deficit, most_excess)

    buckets = levels.ends[start:stop]  # borrowed: only its first entry is in use, and that is put back
    census = levels.census[start:stop]
    closed, work = push_round(net, flow, preflow, nodes, buckets, census, way, most_relabels, floor, thin)
    levels.ends[start] = stop
    return closed, work


@inline
def _hand_over(levels: Levels, task: Longs, tasks: Longs, board: Longs) -> None:
    """After a split, the segments past the middle of the component's rest become a task of their own."""
    start, stop = task[CURSOR], task[COMPONENT_END]
    border = levels.ends[start]
    while border < stop and border + levels.ends[border] < start + stop:  # the next segment's middle comes first
        border = levels.ends[border]
    if min(border - start, stop - border) >= tuning.SHARED_TASK_SIZE:
        row = reserve(board)
        for column in range(task.size):
            tasks[row, column] = task[column]
        tasks[row, CURSOR] = border
        task[STOP] = task[COMPONENT_END] = border
        publish(board, row)


@inline
def _settle_alone(net: Network, flow: Floats, segments: Segments, levels: Levels, node: int) -> None:
    """Under the squared loss."""
    levels.x[node] = (levels.supply[node] - divergence(net, flow, node)) / at(levels.mass, node)
    levels.plateau[node] = node
    segments.region[node] = SETTLED


@inline
def _rank_in_order(segments: Segments, nodes: Indices, start: int) -> None:
    """What listing does, for a segment that keeps its order."""
    for k in range(nodes.size):
        node = unsigned(nodes[k])
        segments.region[node] = start
        segments.rank[node] = start + k
        segments.parent[node] = NONE


def _balance_squared(_: None, segments: Segments, levels: Levels, nodes: Indices, rebalances: int) -> bool:
    balance(segments, levels, nodes, rebalances == 0)
    return False


_balance = if_none(_balance_squared, balance_hinges)
_open_anchors = if_none(lambda bends, net, flow, segments, levels, nodes, rebalances: 0, open_anchors)


@inline
def _start_segment(net: Network, flow: Floats, segments: Segments, levels: Levels, task: Longs, nodes: Indices) -> None:
    """List the segment if it is a new component, balance it, and route what one sweep can."""
    start = unsigned(task[CURSOR])
    is_fresh = task[REBALANCES] == 0
    is_measured = not is_fresh and _is_squared(levels.bends)  # what a hinge has taken is not kept
    is_new = task[PHASE] == NEW_COMPONENT
    if is_new:
        task[COMPONENT_END] = levels.ends[start]
    if is_new and nodes.size < levels.large:
        is_measured = list_segment(net, flow, segments, levels, unsigned(nodes[0]), start, unsigned(0))
    elif is_new or not is_fresh:  # before another balance, push-relabel has overwritten the ranks
        _rank_in_order(segments, nodes, start)
    if not is_measured:
        measure(net, flow, segments, levels, nodes)
    has_anchors = _balance(levels.bends, segments, levels, nodes, task[REBALANCES])
    sweep(net, flow, segments, levels, nodes, has_anchors)
    task[WAY] = _open_anchors(levels.bends, net, flow, segments, levels, nodes, task[REBALANCES]) if has_anchors else 0
    task[ROUNDS] = 0


@inline
def _advance(
    net: Network, flow: Floats, segments: Segments, preflow: Preflow, levels: Levels, task: Longs
) -> tuple[int, int]:
    """Take one step on the segment at the task's cursor. Return the work, and the segment's size if it split, or 0."""
    start = unsigned(task[CURSOR])
    nodes = levels.order[start : levels.ends[start]]
    work = 2 * NODE_WORK * nodes.size
    is_alone = task[PHASE] == NEW_COMPONENT and nodes.size == 1
    if is_alone and _is_squared(levels.bends) and at(levels.mass, unsigned(nodes[0])) > 0:
        _settle_alone(net, flow, segments, levels, unsigned(nodes[0]))
        task[CURSOR] += 1
        return work, 0

    closed = PAUSED
    if task[PHASE] == PUSHING:
        task[ROUNDS] += 1
        closed, round_work = _push(net, flow, preflow, levels, task)
        work += round_work
    else:
        _start_segment(net, flow, segments, levels, task, nodes)

    left = classify_excess(net, flow, segments, levels, nodes)
    if left == BOTH_SIGNS and closed == PAUSED:
        task[PHASE] = PUSHING
        return work, 0
    task[PHASE] = NEW_SEGMENT
    if left == BOTH_SIGNS:  # no path joins them, so the cut has two sides
        task[REBALANCES] = 0
        split(net, flow, segments, levels, start, preflow.label)
        return work, nodes.size
    if left == ONE_SIGN:
        weight = 0.0
        for node in nodes:
            weight += at(levels.mass, unsigned(node))
        if weight == 0 and _is_squared(levels.bends):
            float_away(net, flow, segments, levels, nodes)
        elif task[REBALANCES] < MOST_REBALANCES:  # it is the rounding of a larger node, or the room of open anchors
            task[REBALANCES] += 1
            return work, 0

    # The segment is a plateau.
    for node in nodes:
        levels.plateau[unsigned(node)] = nodes[0]
        segments.region[unsigned(node)] = SETTLED
    task[REBALANCES] = 0
    task[CURSOR] += nodes.size
    if task[CURSOR] == task[COMPONENT_END]:
        task[PHASE] = NEW_COMPONENT
    return work, 0


@branchy
def solve_tasks(
    net: Network,
    flow: Floats,
    segments: Segments,
    preflow: Preflow,
    levels: Levels,
    tasks: Longs,
    board: Longs,
    budget: int,
    _: int,
    workers: int,
) -> int:
    """Each worker takes the next task until none is left or its budget is spent. It returns its work.

    For several workers, `tasks` has a spare row for every SHARED_TASK_SIZE nodes.
    """
    work = 0
    while work <= budget:
        row = take_ticket(board)
        if not is_listed(board, row):
            break
        task = tasks[row]
        while task[CURSOR] < task[STOP] and work <= budget:
            step_work, split_size = _advance(net, flow, segments, preflow, levels, task)
            work += step_work
            if workers > 1 and split_size >= 2 * tuning.SHARED_TASK_SIZE:
                _hand_over(levels, task, tasks, board)
        finish(board)
    return work
