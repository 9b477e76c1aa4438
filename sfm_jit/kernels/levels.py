"""Stage 3 of exact TV: divide and conquer on each component, keeping the flow.

A *segment* is a run of `order` whose nodes share one region and one value x. Its nodes' excess is
supply - divergence - mass * x. If a flow inside it can cancel every excess it is a plateau.
Otherwise the minimum cut separates the nodes above x from those below (Hochbaum 2001).
"""

from typing import NamedTuple

import numpy as np

from .jit import inline, kernel, parallel, prange, take_ticket, unsigned
from .network import Network, divergence, head, linked, slots
from .plateaus import SETTLED, at
from .search_trees import NONE, PAUSED, WORK, Forests, plant, search
from .types import EPSILON, Floats, Indices, Longs
from .waves import drain, sweep

# Where a task stands with the segment at its cursor.
NEW_COMPONENT, NEW_SEGMENT, SEARCHING = 0, 1, 2
# Columns of the table of tasks.
CURSOR, STOP, COMPONENT_END, PHASE = 0, 1, 2, 3
WIDE = 256  # the size of a segment from which waves pay


class Levels(NamedTuple):
    supply: Floats
    mass: Floats
    x: Floats
    order: Indices
    ends: Indices  # at the start of a segment, where it ends
    queue: Indices  # for the waves, beside `order`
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


@inline
def _split(net: Network, trees: Forests, levels: Levels, start: int, closed: int) -> None:
    """Cut a segment between the forest `closed` and the rest, into connected, breadth-first segments.

    A large side stays one segment in its present order, which on a grid is that of the memory.
    """
    stop, unseen, filled, seed = levels.ends[start], -2 - start, start, 0
    queue, rank = trees.next_orphan, trees.depth  # free between searches; `queue` is linked by node
    kept = _larger_side(trees, levels.order[start:stop], closed, levels.large)
    for position in range(start, stop):
        node = unsigned(levels.order[position])
        if trees.side[node] == kept:
            levels.order[filled], trees.region[node], rank[node] = node, start, filled
            filled += 1
        else:
            trees.region[node], queue[node], seed = unseen, seed, node
    levels.ends[start] = filled
    while filled < stop:
        while trees.region[seed] != unseen:
            seed = unsigned(queue[seed])
        part = position = filled
        levels.order[filled], trees.region[seed], rank[seed] = seed, part, filled
        filled += 1
        while position < filled:
            node = unsigned(levels.order[position])
            position += 1
            for slot in slots(net, node):
                other = head(net, node, slot)
                if trees.region[other] == unseen and trees.side[other] == trees.side[node]:  # noqa: SIM102
                    if linked(net, node, slot):
                        levels.order[filled], trees.region[other], rank[other] = other, part, filled
                        filled += 1
        levels.ends[part] = filled


@inline
def _balance(trees: Forests, levels: Levels, nodes: Indices) -> None:
    """Move the segment's value to where its excess sums to zero. Without mass, any value does."""
    for _ in range(2):  # the second pass removes the rounding of the first
        total = weight = 0.0
        for node in nodes:
            total += trees.excess[unsigned(node)]
            weight += at(levels.mass, unsigned(node))
        if weight == 0:
            return
        shift = total / weight
        for node in nodes:
            trees.excess[unsigned(node)] -= shift * at(levels.mass, unsigned(node))
            levels.x[unsigned(node)] += shift


@inline
def _is_level(trees: Forests, levels: Levels, nodes: Indices) -> bool:
    """Whether no excess is left beyond rounding. An imbalance of one sign alone is rounding too."""
    above = below = size = 0.0
    for entry in nodes:
        node = unsigned(entry)
        above += max(trees.excess[node], 0.0)
        below += max(-trees.excess[node], 0.0)
        size = max(size, abs(levels.supply[node]) + abs(at(levels.mass, node) * levels.x[node]))
    return min(above, below) <= 4 * EPSILON * size * np.sqrt(nodes.size)


@kernel
def _advance(
    net: Network, flow: Floats, trees: Forests, levels: Levels, tally: Longs, task: Longs, budget: int
) -> None:
    """Work through a task's segments, from the left, until it or the budget ends."""
    while task[CURSOR] < task[STOP] and tally[WORK] <= budget:
        start = unsigned(task[CURSOR])
        nodes = levels.order[start : levels.ends[start]]
        tally[WORK] += 8 * nodes.size
        closed, level = PAUSED, False
        if task[PHASE] == NEW_COMPONENT:
            task[COMPONENT_END], guess = levels.ends[start], levels.x[nodes[0]]
            for entry in nodes:
                node = unsigned(entry)
                trees.excess[node] = levels.supply[node] - divergence(net, flow, node)
                trees.excess[node] -= at(levels.mass, node) * guess
                levels.x[node], trees.side[node] = guess, 0
        else:
            if task[PHASE] == NEW_SEGMENT:
                _balance(trees, levels, nodes)
                sweep(net, flow, trees, nodes)
                level = _is_level(trees, levels, nodes)
                if not level and nodes.size >= WIDE:
                    drain(net, flow, trees, nodes, levels.queue[start : start + nodes.size])
                    level = _is_level(trees, levels, nodes)
                if not level:
                    plant(net, trees, nodes)
            if not level:
                closed = search(net, flow, trees, tally, nodes, budget + 16 * nodes.size)
                if closed == PAUSED:
                    task[PHASE] = SEARCHING
                    return
                level = _is_level(trees, levels, nodes)
        task[PHASE] = NEW_SEGMENT
        if not level:  # both signs are left, so the cut has two sides
            _split(net, trees, levels, start, closed)
            continue
        for node in nodes:
            levels.plateau[unsigned(node)], trees.region[unsigned(node)] = nodes[0], SETTLED
        task[CURSOR] += nodes.size
        if task[CURSOR] == task[COMPONENT_END]:
            task[PHASE] = NEW_COMPONENT


@parallel
def solve_tasks(
    net: Network, flow: Floats, trees: Forests, levels: Levels, tallies: Longs, tasks: Longs, ticket: Longs, budget: int
) -> None:
    """Each worker takes the next task until none is left or its budget is spent. `tallies` is zero."""
    for worker in prange(len(tallies)):
        tally = tallies[worker]
        while tally[WORK] <= budget:
            task = take_ticket(ticket)
            if task >= len(tasks):
                break
            _advance(net, flow, trees, levels, tally, tasks[task], budget)
