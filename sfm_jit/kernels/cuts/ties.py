"""The nodes that a flow reaches only by doubtful amounts, which may be rounding and may be true.

They join the cut in *groups*: a doubted node, and all that it reaches beyond doubt. The costs and capacities, which
carry no flow's rounding, then show which groups are ties. Those leave again.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline
from ..runtime.records import record
from ..runtime.tolerances import NOISE_RATIO, is_real
from ..runtime.types import Floats, Indices, Mask
from .network import Network, capacity, head, slots
from .residual_cut import DOUBTFUL, REAL, Reach, judge_arc


@record
class Groups(NamedTuple):
    members: Indices
    first: Indices  # by group, and one more: its place in `members`


@branchy
def add_groups(net: Network, flow: Floats, reach: Reach, doubts: int, groups: Groups) -> int:
    """`reach.waiting` starts with this many doubted nodes. Return the number of groups."""
    count = place = scanned = size = groups.first[0] = 0
    while place < doubts:
        start = unsigned(reach.waiting[place])
        place += 1
        if reach.mask[start]:
            continue
        reach.mask[start] = True
        groups.members[size] = start
        size += 1
        while scanned < size:
            node = unsigned(groups.members[scanned])
            scanned += 1
            for slot in slots(net, node):
                other = head(net, node, slot)
                if reach.mask[other]:
                    continue
                verdict = judge_arc(net, flow, node, slot, reach.way, reach.passed)
                if verdict == REAL:
                    reach.mask[other] = True
                    groups.members[size] = other
                    size += 1
                elif verdict == DOUBTFUL and not reach.doubted[other]:
                    reach.doubted[other] = True
                    reach.waiting[doubts] = other
                    doubts += 1
        count += 1
        groups.first[count] = size
    return count


class Sum(NamedTuple):
    """It keeps what each addition loses (Knuth's two-sum), so that large terms which cancel hide no small one."""

    rounded: float
    lost: float
    size: float  # of all the terms
    least: float  # the size of the smallest that is not 0


@inline
def _plus(before: Sum, term: float) -> Sum:
    if term == 0:
        return before
    rounded = before.rounded + term
    taken = rounded - before.rounded
    lost = (before.rounded - (rounded - taken)) + (term - taken)
    return Sum(rounded, before.lost + lost, before.size + abs(term), min(before.least, abs(term)))


@inline
def _take_out(net: Network, costs: Floats, way: int, mask: Mask, nodes: Indices) -> Sum:
    """Unmark the nodes, and return what that adds to the cut's value. The arcs between them are no terms of it."""
    rise = Sum(0.0, 0.0, 0.0, np.inf)
    for member in nodes:
        node = unsigned(member)
        rise = _plus(rise, -way * costs[node])
        for slot in slots(net, node):
            if not mask[head(net, node, slot)]:
                rise = _plus(rise, -capacity(net, node, slot, way))
    for member in nodes:
        mask[unsigned(member)] = False
    for member in nodes:
        node = unsigned(member)
        for slot in slots(net, node):
            if mask[head(net, node, slot)]:
                rise = _plus(rise, capacity(net, node, slot, -way))
    return rise


@branchy
def drop_ties(net: Network, costs: Floats, way: int, groups: Groups, count: int, mask: Mask) -> None:
    """The last group goes first, since no earlier one has a real arc to it.

    A tie is the rounding of its terms, and no true difference beside even the smallest of them.
    """
    for group in range(count - 1, -1, -1):
        nodes = groups.members[groups.first[group] : groups.first[group + 1]]
        rise = _take_out(net, costs, way, mask, nodes)
        if rise.size == np.inf or is_real(rise.rounded + rise.lost, min(rise.size, NOISE_RATIO * rise.least)):
            for member in nodes:
                mask[unsigned(member)] = True
