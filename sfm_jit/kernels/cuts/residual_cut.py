"""The cut that a flow leaves: what its excesses reach along open arcs.

What rounding leaves of an excess or a capacity counts as nothing, so that ties survive scaling. Most of it is plain
from the flows at that node or arc. But a flow that has come and gone leaves its rounding with nothing to compare it
to. So an amount is *doubtful* if it may be the rounding of what has passed, and is no true difference beside the arcs
at that place. `ties.py` judges it by the costs and capacities.
"""

from typing import NamedTuple

from ..runtime.indexing import WORD, lowest_bit, share, unsigned
from ..runtime.jit import branchy, by_form, inline, kernel
from ..runtime.tolerances import NOISE_RATIO, USED_UP, is_real
from ..runtime.types import Floats, Indices, Longs, Mask
from .network import GRIDS, Csr, Grid, Network, capacity, head, outflow, residual, slots

NOTHING, DOUBTFUL, REAL = 0, 1, 2  # what an excess, or the room on an arc, amounts to


class Reach(NamedTuple):
    """A search from the excesses (way = 1), or backwards from the deficits (way = -1)."""

    way: int
    passed: float  # how much flow may have passed through an arc
    mask: Mask  # the nodes that it has reached
    doubted: Mask  # those with a doubtful excess, or at the end of a doubtful arc. It starts empty
    waiting: Indices  # room for all nodes
    undecided: Longs  # a word for each WORD nodes, with bits for those that an excess may yet reach


@inline
def _width(net: Network, node: int, slot: int) -> float:
    return max(capacity(net, node, slot, 1), capacity(net, node, slot, -1))


@inline
def judge_arc(net: Network, flow: Floats, node: int, slot: int, way: int, passed: float) -> int:
    room = residual(net, flow, node, slot, way)
    size = abs(outflow(net, flow, node, slot))
    if not is_real(room, size):
        return NOTHING
    if room > USED_UP * passed or size == 0:
        return REAL
    return REAL if is_real(room, min(passed, NOISE_RATIO * _width(net, node, slot))) else DOUBTFUL


@inline
def _has_real_excess(net: Network, flow: Floats, costs: Floats, excess: Floats, node: int) -> bool:
    """Whether a node's excess or deficit is more than the rounding of its cost and its flows."""
    size = abs(costs[node])
    for slot in slots(net, node):
        size = max(size, abs(outflow(net, flow, node, slot)))
    return is_real(abs(excess[node]), size)


@inline
def _judge_excess(net: Network, flow: Floats, costs: Floats, excess: Floats, node: int, passed: float) -> int:
    if not _has_real_excess(net, flow, costs, excess, node):
        return NOTHING
    widest = 0.0
    for slot in slots(net, node):
        widest = max(widest, _width(net, node, slot))
    return REAL if is_real(abs(excess[node]), min(passed, NOISE_RATIO * widest)) else DOUBTFUL


@branchy
def drop_rounding(net: Network, flow: Floats, costs: Floats, excess: Floats) -> None:
    """Clear each excess that is only rounding. Nearly every node that flow has passed has one."""
    for node in range(net.size):
        if excess[node] != 0 and not _has_real_excess(net, flow, costs, excess, node):
            excess[node] = 0.0


def _has_marked_neighbour(net: Grid, mask: Mask, start: int, stop: int) -> bool:
    is_any = False
    for step in net.step:
        far = mask[max(start + step, 0) : max(stop + step, 0)]
        for k in range(far.size):  # without a branch, so as to vectorise
            is_any |= far[k]
    return is_any


# _may_be_reached(net, mask, start, stop): false if it is plain that none of these nodes has a marked neighbour.
_may_be_reached = by_form({GRIDS: _has_marked_neighbour, Csr: lambda net, mask, start, stop: True})


@inline
def _note(reach: Reach, node: int, verdict: int) -> bool:
    """Mark a node as reached or as doubted. Tell whether it is now doubted."""
    reach.mask[node] = verdict == REAL
    if verdict == DOUBTFUL:
        reach.doubted[node] = True
    return verdict == DOUBTFUL


@inline
def _spread_from(net: Network, flow: Floats, reach: Reach, start: int) -> bool:
    """If a marked neighbour reaches `start`, mark it and the lower nodes that it reaches. Higher ones come later.

    Tell whether any node is doubted.
    """
    mask, stack = reach.mask, reach.waiting
    has_doubts = False
    top = 0
    for slot in slots(net, start):
        if mask[head(net, start, slot)]:
            has_doubts |= _note(reach, start, judge_arc(net, flow, start, slot, -reach.way, reach.passed))
            if mask[start]:
                stack[0] = start
                top = 1
                break
    while top > 0:
        top -= 1
        node = unsigned(stack[top])
        for slot in slots(net, node):
            other = head(net, node, slot)
            if other < start and not mask[other]:
                has_doubts |= _note(reach, other, judge_arc(net, flow, node, slot, reach.way, reach.passed))
                if mask[other]:
                    stack[top] = other
                    top += 1
    return has_doubts


@kernel
def mark_excesses(
    net: Network, flow: Floats, costs: Floats, excess: Floats, reach: Reach, worker: int, workers: int
) -> bool:
    """Mark the excesses that are beyond doubt, and note the undecided nodes. Tell whether any node is doubted.

    A loop without branches gathers as bits the few nodes that need a closer look.
    """
    way, passed = reach.way, reach.passed
    has_doubts = False
    first, stop = share(reach.undecided.size, worker, workers)
    for index in range(first, stop):
        word = index * WORD
        left = excess[word : word + WORD]
        given = costs[word:]
        marks = reach.mask[word:]
        small = balanced = 0
        for k in range(left.size):
            is_root = way * left[k] > 0
            marks[k] = is_root
            is_small = way * left[k] <= USED_UP * max(abs(given[k]), passed)
            has_changed = left[k] != -given[k]
            small |= int(is_root & is_small & has_changed) << k
            balanced |= int(left[k] == 0) << k
        reach.undecided[index] = small | balanced  # under a maximum flow, no deficit is within reach
        while small:
            node = unsigned(word + lowest_bit(small))
            has_doubts |= _note(reach, node, _judge_excess(net, flow, costs, excess, node, passed))
            small &= small - 1
    return has_doubts


@kernel
def mark_reached(net: Network, flow: Floats, reach: Reach) -> bool:
    """After `mark_excesses`, mark what they reach beyond doubt. Tell whether any node is doubted."""
    has_doubts = False
    for index in range(reach.undecided.size):
        word = index * WORD
        bits = reach.undecided[index]
        if bits and not _may_be_reached(net, reach.mask, word, word + WORD):
            continue
        while bits:
            node = unsigned(word + lowest_bit(bits))
            if not reach.mask[node]:
                has_doubts |= _spread_from(net, flow, reach, node)
            bits &= bits - 1
    return has_doubts
