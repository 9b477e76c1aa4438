"""Stage 3 of exact TV: divide and conquer on each component, keeping the flow.

If a flow inside a segment can cancel every excess it is a plateau. Otherwise the minimum cut separates the nodes
above its x from those below (Hochbaum 2001).
"""

from ..cuts.joining import SETTLED
from ..cuts.network import Network, divergence
from ..cuts.preflow import PACE, push_round, sweep
from ..cuts.search_trees import NONE, PAUSED, WORK, Forests
from ..runtime.indexing import at, unsigned
from ..runtime.jit import branchy, inline
from ..runtime.tickets import finish, is_listed, publish, reserve, take_ticket
from ..runtime.types import Floats, Longs
from .segments import UNBALANCED, UNEVEN, Levels, balance, classify_excess, float_away, list_part, measure, split

# Where a task stands with the segment at its cursor.
NEW_COMPONENT, NEW_SEGMENT, PUSHING = 0, 1, 2
# Columns of the table of tasks.
CURSOR, STOP, COMPONENT_END, PHASE, REPEATS, PUSHES = 0, 1, 2, 3, 4, 5
SHARED = 2048  # the least nodes that are worth handing to another thread
# Rounds of push-relabel with one sink, with a way that depends on the excesses, and with paths that avoid thin arcs.
GATHERING, COUNTED, ROOMY = 2, 6, 32
GIANT = 16_384  # nodes, from which labels cost far more than pushes, and one sink cannot take in the excess
SPARSE = 100  # nodes for each excess in a giant that is likely to be a plateau. In others, long pushes are wasted
SINK, THIN = 0.99, 0.4  # of the largest excess: the least that gathers, and the most room that a thin arc has
MOST_REPEATS = 20  # of a balance; each gains about 15 digits


@inline
def _push(net: Network, flow: Floats, trees: Forests, levels: Levels, tally: Longs, start: int, rounds: int) -> int:
    """Most segments are plateaus. There the first rounds gather both signs at one node, whose labels cannot go stale.

    The commoner sign moves. Later the two take turns, as the wrong way can be very slow and varies from place to place.
    """
    stop = levels.ends[start]  # the rest of the segment's `ends` is free
    nodes, lead, uneven, high, low = levels.order[start:stop], 0, 0, 0.0, 0.0
    for node in nodes:
        left = trees.excess[unsigned(node)]
        lead, high, low = lead + (left > 0) - (left < 0), max(high, left), max(low, -left)
        uneven += left != 0
    way = 1 if lead * (rounds <= COUNTED) >= rounds & 1 else -1
    is_giant = nodes.size >= max(GIANT, levels.large, SPARSE * uneven)
    floor = SINK * (low if way > 0 else high) if rounds <= GATHERING - is_giant else 0.0
    thin = THIN * min(low, high) if rounds <= ROOMY else 0.0
    pace = min((PACE if is_giant else 3) + rounds * rounds // 32, 2 * PACE)
    lists = levels.ends[start:stop], levels.queue[start:stop]
    closed = push_round(net, flow, trees, tally, nodes, lists, way, pace, floor, thin)
    levels.ends[start] = stop
    return closed


@inline
def _hand_over(levels: Levels, task: Longs, tasks: Longs, board: Longs) -> None:
    """After a split, the segments past the middle of the component's rest become a task of their own."""
    border = levels.ends[task[CURSOR]]
    while border < task[COMPONENT_END] and border + levels.ends[border] < task[CURSOR] + task[COMPONENT_END]:
        border = levels.ends[border]
    if border - task[CURSOR] >= SHARED and task[COMPONENT_END] - border >= SHARED:
        row = reserve(board)
        for column in range(task.size):
            tasks[row, column] = task[column]
        tasks[row, CURSOR] = task[STOP] = task[COMPONENT_END] = border
        publish(board, row)


@inline
def _settle_alone(net: Network, flow: Floats, trees: Forests, levels: Levels, node: int) -> None:
    levels.x[node] = (levels.supply[node] - divergence(net, flow, node)) / at(levels.mass, node)
    levels.plateau[node], trees.region[node] = node, SETTLED


@inline
def _advance(
    net: Network, flow: Floats, trees: Forests, levels: Levels, tally: Longs, task: Longs, budget: int
) -> bool:
    """Work through a task's segments, from the left, until it or the budget ends. True just after a large split."""
    while task[CURSOR] < task[STOP] and tally[WORK] <= budget:
        start, phase = unsigned(task[CURSOR]), task[PHASE]
        nodes = levels.order[start : levels.ends[start]]
        tally[WORK] += 8 * nodes.size
        closed, is_measured = PAUSED, task[REPEATS] > 0
        if phase == NEW_COMPONENT:
            if nodes.size == 1 and at(levels.mass, unsigned(nodes[0])) > 0:
                _settle_alone(net, flow, trees, levels, unsigned(nodes[0]))
                task[CURSOR] += 1
                continue
            task[COMPONENT_END], phase = levels.ends[start], NEW_SEGMENT
            if nodes.size < levels.large:
                is_measured = list_part(net, flow, trees, levels, unsigned(nodes[0]), start, unsigned(0))
            for k in range(nodes.size if nodes.size >= levels.large else 0):
                node = unsigned(nodes[k])
                trees.region[node], trees.depth[node], trees.parent[node] = start, start + k, NONE
        if phase == NEW_SEGMENT:
            if not is_measured:
                measure(net, flow, trees, levels, nodes)
            balance(trees, levels, nodes, not task[REPEATS])
            if not task[REPEATS]:  # the labels have overwritten the order that this needs
                sweep(net, flow, trees, nodes)
        else:
            task[PUSHES] += 1
            closed = _push(net, flow, trees, levels, tally, start, task[PUSHES])
        verdict = classify_excess(net, flow, trees, levels, nodes)
        if verdict == UNEVEN and closed == PAUSED:
            task[PUSHES] *= phase == PUSHING
            task[PHASE] = PUSHING
            continue
        task[PHASE] = NEW_SEGMENT
        if verdict == UNBALANCED:
            weight = 0.0
            for node in nodes:
                weight += at(levels.mass, unsigned(node))
            if weight == 0:
                float_away(net, flow, trees, levels, nodes)
            elif task[REPEATS] < MOST_REPEATS:  # it is the rounding of a larger node, which a balance takes back
                task[REPEATS] += 1
                continue
        task[REPEATS] = 0
        if verdict == UNEVEN:  # both signs are left, so the cut has two sides
            split(net, flow, trees, levels, start, closed)
            if nodes.size >= 2 * SHARED:
                return True
            continue
        for node in nodes:
            levels.plateau[unsigned(node)], trees.region[unsigned(node)] = nodes[0], SETTLED
        task[CURSOR] += nodes.size
        if task[CURSOR] == task[COMPONENT_END]:
            task[PHASE] = NEW_COMPONENT
    return False


@branchy
def solve_tasks(
    net: Network,
    flow: Floats,
    trees: Forests,
    levels: Levels,
    tallies: Longs,
    tasks: Longs,
    board: Longs,
    budget: int,
    worker: int,
    workers: int,
) -> None:
    """Each worker takes the next task until none is left or its budget is spent.

    `tallies` is zero, and for several workers `tasks` has a spare row for every SHARED nodes.
    """
    tally = tallies[worker]
    while tally[WORK] <= budget:
        row = take_ticket(board)
        if not is_listed(board, row):
            break
        while _advance(net, flow, trees, levels, tally, tasks[row], budget):
            if workers > 1:
                _hand_over(levels, tasks[row], tasks, board)
        finish(board)
