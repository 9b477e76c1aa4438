"""Listing, balancing and splitting the segments of exact TV's stage 3.

A *segment* is a run of `order` whose nodes share one region and one value x. Its nodes' excess is
supply - divergence - mass * x.
"""

from typing import NamedTuple

import numpy as np

from ..cuts.distances import SOUGHT
from ..cuts.network import GRIDS, Csr, Grid, Network, head, linked, opposite, outflow, set_outflow, slots
from ..cuts.search_trees import NONE
from ..runtime import tuning
from ..runtime.indexing import at, prefetch, unsigned
from ..runtime.jit import by_form, inline
from ..runtime.records import record
from ..runtime.tolerances import LONG_SUM, SHORT_SUM
from ..runtime.types import Floats, Indices, Signs
from .freezing import unlisted

ONLY_ROUNDING, BOTH_SIGNS, ONE_SIGN = 0, 1, 2  # what is left of a segment's excess
AFLOAT = 1e152  # the x of a segment that no value balances: beyond all data, but its square is finite
STALE = 2.0**10  # a flow this many times all the supplies of its segment is left over from another level


@record
class Levels(NamedTuple):
    """A TV problem, its answer so far, and the partition of its nodes into segments."""

    supply: Floats
    mass: Floats
    x: Floats
    order: Indices  # the nodes, segment by segment
    ends: Indices  # by place in `order`: at the start of a segment, where it ends
    census: Indices  # by place in `order`: room for each segment's push-relabel to count its labels
    plateau: Indices  # by node: a node of the plateau that it settled in
    large: int  # the size from which a segment keeps its order, instead of being listed breadth first
    bends: Floats | None  # if the loss is one of hinges, as in `hinges.py`, and not the squared one


@record
class Segments(NamedTuple):
    """Where each node stands in its segment."""

    excess: Floats
    region: Indices  # where its segment starts in `order`; or `unlisted`, or SETTLED
    rank: Indices  # its place in `order`
    parent: Indices  # the slot to the node that listed it, or NONE
    side: Signs  # during a split, 1 on the closed side of the cut and 0 on the other
    next_unlisted: Indices  # during a split, links the nodes that are to be listed


def _prefetch_rows(net: Grid, flow: Floats, segments: Segments, levels: Levels, node: int) -> None:
    """A listing spreads down the rows of many arrays, in an order that the processor cannot foresee."""
    row = net.step[net.step.size - 2]  # the step along the last offset
    soon = node + tuning.LISTING_PREFETCH_ROWS * row
    prefetch(levels.supply, soon)
    prefetch(levels.x, soon)
    prefetch(segments.excess, soon)
    prefetch(segments.region, soon)
    prefetch(segments.rank, soon)
    prefetch(segments.parent, soon)
    for slot in range(0, net.step.size, 2):
        prefetch(flow, soon + net.edge[slot])
        prefetch(net.capacity, soon + net.edge[slot])


_prefetch_below = by_form({GRIDS: _prefetch_rows, Csr: lambda net, flow, segments, levels, node: None})


@inline
def list_segment(
    net: Network, flow: Floats, segments: Segments, levels: Levels, seed: int, start: int, one_side: int
) -> bool:
    """Make a segment at `start` of all that `seed` reaches in its region, breadth first; if `one_side`, on its side.

    In passing it sums the excesses as `measure` does. It tells whether they can be kept, as no flow was stale.
    """
    old_region = segments.region[seed]
    levels.order[start] = seed
    segments.region[seed] = start
    segments.rank[seed] = start
    segments.parent[seed] = NONE
    position = start
    stop = start + 1
    supplied = largest_flow = 0.0
    while position < stop:
        node = unsigned(levels.order[position])
        position += 1
        if position - start > tuning.TINY_COMPONENT_SIZE:
            _prefetch_below(net, flow, segments, levels, node)
        leaving = 0.0
        for slot in slots(net, node):
            other = head(net, node, slot)
            amount = outflow(net, flow, node, slot)
            leaving += amount
            largest_flow = max(largest_flow, abs(amount))
            if segments.region[other] == old_region and linked(net, node, slot):  # noqa: SIM102
                if not one_side or segments.side[other] == segments.side[node]:
                    levels.order[stop] = other
                    segments.region[other] = start
                    segments.rank[other] = stop
                    segments.parent[other] = opposite(net, slot)
                    stop += 1
        supply = levels.supply[node]
        segments.excess[node] = supply - leaving
        supplied += abs(supply)
    levels.ends[start] = stop
    return largest_flow <= STALE * supplied


@inline
def _mark_sides(segments: Segments, nodes: Indices, label: Indices) -> int:
    """Read the cut from the labels that push-relabel ended with. Return the size of the closed side."""
    count = 0
    for member in nodes:
        node = unsigned(member)
        side = 1 if label[node] < SOUGHT else 0
        segments.side[node] = side
        count += side
    return count


@inline
def split(net: Network, flow: Floats, segments: Segments, levels: Levels, start: int, label: Indices) -> None:
    """Cut a segment between its labelled nodes and the rest, into connected, breadth-first segments.

    If the larger side is large, it stays one segment in its present order, which on a grid is that of the memory.
    """
    stop = levels.ends[start]
    nodes = levels.order[start:stop]
    closed_size = _mark_sides(segments, nodes, label)
    open_size = nodes.size - closed_size
    kept_side = NONE
    if max(closed_size, open_size) >= levels.large:
        kept_side = 1 if closed_size > open_size else 0

    # The kept nodes move to the front. Listing will overwrite `order`, so the others wait in a linked list.
    waiting = unlisted(unsigned(nodes[0]))
    filled = start
    seed = 0
    for member in nodes:
        node = unsigned(member)
        if segments.side[node] == kept_side:
            levels.order[filled] = node
            segments.region[node] = start
            segments.rank[node] = filled
            segments.parent[node] = NONE
            filled += 1
        else:
            segments.region[node] = waiting
            segments.next_unlisted[node] = seed
            seed = node
    levels.ends[start] = filled

    while filled < stop:
        while segments.region[seed] != waiting:
            seed = unsigned(segments.next_unlisted[seed])
        list_segment(net, flow, segments, levels, seed, unsigned(filled), unsigned(1))
        filled = levels.ends[filled]


@inline
def _clear_stale(net: Network, flow: Floats, segments: Segments, nodes: Indices, supplied: float) -> None:
    """Heavy edges may keep the huge flows of another level, whose rounding would swamp this one.

    The first pass adds the flows across the border to `supplied`. No inner arc needs more than twice that sum, and
    the second pass empties those that carry more.
    """
    for is_second_pass in (False, True):
        for member in nodes:
            node = unsigned(member)
            for slot in slots(net, node):
                amount = abs(outflow(net, flow, node, slot))
                if segments.region[head(net, node, slot)] != segments.region[node]:
                    if not is_second_pass:
                        supplied += amount
                elif is_second_pass and amount > 2 * supplied:
                    set_outflow(net, flow, node, slot, 0.0)


@inline
def measure(net: Network, flow: Floats, segments: Segments, levels: Levels, nodes: Indices) -> None:
    """Sum each excess afresh, for x = 0, so that no rounding of a larger level stays."""
    for _ in range(2):  # again if stale flows were cleared
        supplied = largest_flow = 0.0
        for member in nodes:
            node = unsigned(member)
            leaving = 0.0
            for slot in slots(net, node):
                amount = outflow(net, flow, node, slot)
                leaving += amount
                largest_flow = max(largest_flow, abs(amount))
            supply = levels.supply[node]
            segments.excess[node] = supply - leaving
            supplied += abs(supply)
        if largest_flow <= STALE * supplied:
            break
        _clear_stale(net, flow, segments, nodes, supplied)


@inline
def balance(segments: Segments, levels: Levels, nodes: Indices, is_fresh: bool) -> None:
    """Move the segment to the x at which its excess sums to zero. Without mass, it stays.

    The excesses are those for x = 0 if they are fresh from `measure`, and else those for the present x.
    """
    total = weight = 0.0
    for member in nodes:
        node = unsigned(member)
        total += segments.excess[node]
        weight += at(levels.mass, node)
    value = 0.0 if is_fresh and weight > 0 else levels.x[unsigned(nodes[0])]
    shift = total / weight if weight > 0 else 0.0

    # A second shift takes back the rounding of the first. The shifted excesses all end in the same bits, so the errors
    # of a plain sum would add up, and this one is compensated.
    remainder = compensation = 0.0
    for member in nodes:
        node = unsigned(member)
        excess = segments.excess[node] - shift * at(levels.mass, node)
        segments.excess[node] = excess
        rounded = remainder + excess
        compensation += excess - (rounded - remainder)
        remainder = rounded
    correction = (remainder + compensation) / weight if weight > 0 else 0.0
    value = value + shift + correction
    for member in nodes:
        node = unsigned(member)
        segments.excess[node] -= correction * at(levels.mass, node)
        levels.x[node] = value


@inline
def classify_excess(net: Network, flow: Floats, segments: Segments, levels: Levels, nodes: Indices) -> int:
    """ONLY_ROUNDING, unless some node's excess is beyond the rounding of that node's own numbers."""
    has_excess = has_deficit = is_significant = False
    slack = SHORT_SUM * np.sqrt(nodes.size)
    for member in nodes:
        node = unsigned(member)
        excess = segments.excess[node]
        if excess == 0:
            continue
        has_excess |= excess > 0
        has_deficit |= excess < 0
        if not is_significant:
            size = abs(levels.supply[node]) + abs(at(levels.mass, node) * levels.x[node])
            if abs(excess) > slack * size:  # only then are the flows worth reading
                for slot in slots(net, node):
                    size += abs(outflow(net, flow, node, slot))
                is_significant = abs(excess) > slack * size
        elif has_excess & has_deficit:
            break
    if not is_significant:
        return ONLY_ROUNDING
    return BOTH_SIGNS if has_excess & has_deficit else ONE_SIGN


@inline
def float_away(net: Network, flow: Floats, segments: Segments, levels: Levels, nodes: Indices) -> None:
    """No value balances a segment without mass. It rises or sinks past its neighbours, whose edges then thaw."""
    total = size = 0.0
    for member in nodes:
        node = unsigned(member)
        total += segments.excess[node]
        size += abs(levels.supply[node])
        for slot in slots(net, node):
            size += abs(outflow(net, flow, node, slot))
    if abs(total) > LONG_SUM * size:
        for node in nodes:
            levels.x[unsigned(node)] = AFLOAT if total > 0 else -AFLOAT
