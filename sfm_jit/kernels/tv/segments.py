"""Listing, balancing and splitting the segments of exact TV's stage 3.

A *segment* is a run of `order` whose nodes share one region and one value x. Its nodes' excess is
supply - divergence - mass * x.
"""

from typing import NamedTuple

import numpy as np

from ..cuts.network import Csr, Grid, Network, head, linked, opposite, outflow, set_outflow, slots
from ..cuts.search_trees import NONE, Forests
from ..runtime.indexing import at, prefetch, unsigned
from ..runtime.jit import by_form, inline
from ..runtime.records import record
from ..runtime.tolerances import LONG_SUM, SHORT_SUM
from ..runtime.types import Floats, Indices
from .freezing import FEW, unlisted

LEVEL, UNEVEN, UNBALANCED = 0, 1, 2  # what is left of a segment's excess: rounding, both signs, or one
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
def list_part(net: Network, flow: Floats, trees: Forests, levels: Levels, seed: int, part: int, parted: int) -> bool:
    """Make a segment at `part` of all that `seed` reaches in its region, and if `parted` on its side, breadth first.

    In passing it does the work of `measure`, and tells whether that stands.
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
def split(net: Network, flow: Floats, trees: Forests, levels: Levels, start: int, closed: int) -> None:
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
        list_part(net, flow, trees, levels, seed, unsigned(filled), unsigned(1))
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
def measure(net: Network, flow: Floats, trees: Forests, levels: Levels, nodes: Indices) -> None:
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
def balance(trees: Forests, levels: Levels, nodes: Indices, is_fresh: bool) -> None:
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
def classify_excess(net: Network, flow: Floats, trees: Forests, levels: Levels, nodes: Indices) -> int:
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
def float_away(net: Network, flow: Floats, trees: Forests, levels: Levels, nodes: Indices) -> None:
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
