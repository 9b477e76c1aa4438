"""Stage 3 of exact TV: divide and conquer on each component, keeping the flow.

A *segment* is a run of `order` whose nodes share one region and one value x. Its nodes' excess is
supply - divergence - mass * x. If a flow inside it can cancel every excess it is a plateau.
Otherwise the minimum cut separates the nodes above x from those below (Hochbaum 2001).
"""

from typing import NamedTuple

import numpy as np

from ..cuts.joining import SETTLED
from ..cuts.network import Csr, Grid, Network, divergence, head, linked, opposite, outflow, set_outflow, slots
from ..cuts.preflow import PACE, push_round, sweep
from ..cuts.search_trees import NONE, PAUSED, WORK, Forests
from ..runtime.indexing import at, prefetch, unsigned
from ..runtime.jit import branchy, by_form, inline
from ..runtime.records import record
from ..runtime.tickets import finish, is_listed, publish, reserve, take_ticket
from ..runtime.tolerances import LONG_SUM, SHORT_SUM
from ..runtime.types import Floats, Indices, Longs
from .freezing import FEW, unlisted

# Where a task stands with the segment at its cursor.
NEW_COMPONENT, NEW_SEGMENT, PUSHING = 0, 1, 2
# Columns of the table of tasks.
CURSOR, STOP, COMPONENT_END, PHASE, REPEATS, PUSHES = 0, 1, 2, 3, 4, 5
SHARED = 2048  # the least nodes that are worth handing to another thread
# Rounds of push-relabel with one sink, with a way that depends on the excesses, and with paths that avoid thin arcs.
GATHERING, COUNTED, DETOURS = 2, 6, 32
GIANT = 16_384  # nodes, from which labels cost far more than pushes, and one sink cannot take in the excess
SPARSE = 100  # nodes for each excess in a giant that is likely to be a plateau. In others, long pushes are wasted
SINK, THIN = 0.99, 0.4  # of the largest excess: the least that gathers, and the most room that a thin arc has
LEVEL, UNEVEN, UNBALANCED = 0, 1, 2  # what is left of a segment's excess: rounding, both signs, or one
MOST_REPEATS = 20  # of a balance; each gains about 15 digits
AFLOAT = 1e152  # beyond all data, but its square is finite
STALE = 2.0**10  # a flow this far above all the supplies of its segment is left over from another level


@record
class Levels(NamedTuple):
    supply: Floats
    mass: Floats
    x: Floats
    order: Indices
    ends: Indices  # at the start of a segment, where it ends
    queue: Indices  # for push-relabel, beside `order`
    plateau: Indices  # a node of the plateau that each node settled in
    large: int  # the size from which a segment keeps its order


@inline
def _larger_side(trees: Forests, nodes: Indices, closed: int, least: int) -> int:
    """Set each side to whether it was `closed`. Return the commoner one if it has `least` nodes, and else NONE."""
    count = 0
    for entry in nodes:
        trees.side[unsigned(entry)] = trees.side[unsigned(entry)] == closed
        count += trees.side[unsigned(entry)]
    return int(2 * count > nodes.size) if max(count, nodes.size - count) >= least else NONE


def _prefetch_rows(net: Grid, flow: Floats, trees: Forests, levels: Levels, node: int) -> None:
    """A listing spreads down the rows of many arrays, in an order that the processor cannot foresee."""
    soon = node + 2 * net.step[net.step.size - 2]
    prefetch(levels.supply, soon)
    prefetch(levels.x, soon)
    prefetch(trees.excess, soon)
    prefetch(trees.region, soon)
    prefetch(trees.depth, soon)
    prefetch(trees.parent, soon)
    for slot in range(0, net.step.size, 2):
        prefetch(flow, soon + net.edge[slot])
        prefetch(net.capacity, soon + net.edge[slot])


_prefetch_below = by_form({Grid: _prefetch_rows, Csr: lambda net, flow, trees, levels, node: None})


@inline
def _list_part(net: Network, flow: Floats, trees: Forests, levels: Levels, seed: int, part: int, parted: int) -> bool:
    """Make a segment at `part` of all that `seed` reaches in its region, and if `parted` on its side, breadth first.

    In passing it does the work of `_measure`, and tells whether that stands.
    """
    unseen, position, filled, supplied, peak = trees.region[seed], part, part + 1, 0.0, 0.0
    levels.order[part], trees.region[seed], trees.depth[seed], trees.parent[seed] = seed, part, part, NONE
    while position < filled:
        node, position, leaving = unsigned(levels.order[position]), position + 1, 0.0
        if position - part > FEW:
            _prefetch_below(net, flow, trees, levels, node)
        for slot in slots(net, node):
            other, amount = head(net, node, slot), outflow(net, flow, node, slot)
            leaving, peak = leaving + amount, max(peak, abs(amount))
            if trees.region[other] == unseen and linked(net, node, slot):  # noqa: SIM102
                if not parted or trees.side[other] == trees.side[node]:
                    levels.order[filled], trees.region[other], trees.depth[other] = other, part, filled
                    trees.parent[other], filled = opposite(net, slot), filled + 1
        trees.excess[node], supplied = levels.supply[node] - leaving, supplied + abs(levels.supply[node])
    levels.ends[part] = filled
    return peak <= STALE * supplied


@inline
def _split(net: Network, flow: Floats, trees: Forests, levels: Levels, start: int, closed: int) -> None:
    """Cut a segment between the side `closed` and the rest, into connected, breadth-first segments.

    A large side stays one segment in its present order, which on a grid is that of the memory.
    """
    stop, unseen, filled, seed = levels.ends[start], unlisted(unsigned(levels.order[start])), start, 0
    queue = trees.next_orphan  # linked by node
    kept = _larger_side(trees, levels.order[start:stop], closed, levels.large)
    for position in range(start, stop):
        node = unsigned(levels.order[position])
        if trees.side[node] == kept:
            levels.order[filled], trees.region[node], trees.depth[node], trees.parent[node] = node, start, filled, NONE
            filled += 1
        else:
            trees.region[node], queue[node], seed = unseen, seed, node
    levels.ends[start] = filled
    while filled < stop:
        while trees.region[seed] != unseen:
            seed = unsigned(queue[seed])
        _list_part(net, flow, trees, levels, seed, unsigned(filled), unsigned(1))
        filled = levels.ends[filled]


@inline
def _clear_stale(net: Network, flow: Floats, trees: Forests, nodes: Indices, supplied: float) -> None:
    """Heavy edges may keep the huge flows of another level, whose rounding would swamp this one."""
    for clearing in (False, True):
        for entry in nodes:
            node = unsigned(entry)
            for slot in slots(net, node):
                amount = abs(outflow(net, flow, node, slot))
                if trees.region[head(net, node, slot)] != trees.region[node]:
                    supplied += 0.0 if clearing else amount
                elif clearing and amount > 2 * supplied:
                    set_outflow(net, flow, node, slot, 0.0)


@inline
def _measure(net: Network, flow: Floats, trees: Forests, levels: Levels, nodes: Indices) -> None:
    """Sum each excess afresh, for x = 0, so that no rounding of a larger level stays."""
    for _ in range(2):
        supplied = peak = 0.0
        for entry in nodes:
            node, leaving = unsigned(entry), 0.0
            for slot in slots(net, node):
                amount = outflow(net, flow, node, slot)
                leaving, peak = leaving + amount, max(peak, abs(amount))
            trees.excess[node], supplied = levels.supply[node] - leaving, supplied + abs(levels.supply[node])
        if peak <= STALE * supplied:
            break
        _clear_stale(net, flow, trees, nodes, supplied)


@inline
def _balance(trees: Forests, levels: Levels, nodes: Indices, is_fresh: bool) -> None:
    """Move the segment to where its excess sums to zero, from x = 0 if that `is_fresh`. Without mass, it stays."""
    total = weight = rest = lost = 0.0
    for node in nodes:
        total, weight = total + trees.excess[unsigned(node)], weight + at(levels.mass, unsigned(node))
    value = 0.0 if is_fresh and weight > 0 else levels.x[unsigned(nodes[0])]
    shift = total / weight if weight > 0 else 0.0
    for node in nodes:
        left = trees.excess[unsigned(node)] = trees.excess[unsigned(node)] - shift * at(levels.mass, unsigned(node))
        rest, lost = rest + left, lost + (left - (rest + left - rest))  # all end in the same bits, so errors add up
    value, shift = value + shift, (rest + lost) / weight if weight > 0 else 0.0  # the rounding of the first
    for node in nodes:
        trees.excess[unsigned(node)] -= shift * at(levels.mass, unsigned(node))
        levels.x[unsigned(node)] = value + shift


@inline
def _verdict(net: Network, flow: Floats, trees: Forests, levels: Levels, nodes: Indices) -> int:
    """A node's excess counts if it is beyond the rounding of that node's own numbers."""
    above = below = counts = False
    slack = SHORT_SUM * np.sqrt(nodes.size)
    for entry in nodes:
        node = unsigned(entry)
        left = trees.excess[node]
        if left == 0:
            continue
        above, below = above | (left > 0), below | (left < 0)
        if not counts:
            size = abs(levels.supply[node]) + abs(at(levels.mass, node) * levels.x[node])
            if abs(left) > slack * size:
                for slot in slots(net, node):
                    size += abs(outflow(net, flow, node, slot))
                counts = abs(left) > slack * size
        elif above & below:
            break
    return LEVEL if not counts else UNEVEN if above & below else UNBALANCED


@inline
def _float_away(net: Network, flow: Floats, trees: Forests, levels: Levels, nodes: Indices) -> None:
    """No value balances a segment without mass. It rises or sinks past its neighbours, whose edges then thaw."""
    total = size = 0.0
    for entry in nodes:
        node = unsigned(entry)
        total, size = total + trees.excess[node], size + abs(levels.supply[node])
        for slot in slots(net, node):
            size += abs(outflow(net, flow, node, slot))
    if abs(total) > LONG_SUM * size:
        for node in nodes:
            levels.x[unsigned(node)] = AFLOAT if total > 0 else -AFLOAT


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
    thin = THIN * min(low, high) if rounds <= DETOURS else 0.0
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
                is_measured = _list_part(net, flow, trees, levels, unsigned(nodes[0]), start, unsigned(0))
            for k in range(nodes.size if nodes.size >= levels.large else 0):
                node = unsigned(nodes[k])
                trees.region[node], trees.depth[node], trees.parent[node] = start, start + k, NONE
        if phase == NEW_SEGMENT:
            if not is_measured:
                _measure(net, flow, trees, levels, nodes)
            _balance(trees, levels, nodes, not task[REPEATS])
            if not task[REPEATS]:  # the labels have overwritten the order that this needs
                sweep(net, flow, trees, nodes)
        else:
            task[PUSHES] += 1
            closed = _push(net, flow, trees, levels, tally, start, task[PUSHES])
        verdict = _verdict(net, flow, trees, levels, nodes)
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
                _float_away(net, flow, trees, levels, nodes)
            elif task[REPEATS] < MOST_REPEATS:  # it is the rounding of a larger node, which a balance takes back
                task[REPEATS] += 1
                continue
        task[REPEATS] = 0
        if verdict == UNEVEN:  # both signs are left, so the cut has two sides
            _split(net, flow, trees, levels, start, closed)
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
