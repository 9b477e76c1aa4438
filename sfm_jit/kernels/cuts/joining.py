"""Union-find over the edges of a network that a rule leaves open.

`link` starts with each node as its own root, or as SETTLED if it takes no part. All links point to lower nodes.
On a grid, vector instructions first drop the edges that are closed, or that the one beside them makes needless.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..runtime.indexing import WORD, all_ones, find, lowest_bit, union, unsigned
from ..runtime.jit import by_form, inline, kernel
from ..runtime.records import record
from ..runtime.threads import in_threads
from ..runtime.tolerances import ROUNDING
from ..runtime.types import Floats, Indices, Longs
from .network import GRIDS, Csr, Grid, Network, block_bounds, capacities_from, head, linked, reach, residual, slots

SETTLED = -1
# Columns of a span: the nodes from FIRST to STOP are united with their lower neighbours from LOW to HIGH.
FIRST, STOP, LOW, HIGH = 0, 1, 2, 3
# The most that the larger y of an edge counts towards its rounding, in units of the smaller.
LARGER_Y_LIMIT = 1024


@record
class Unfrozen(NamedTuple):
    """An edge is open unless it is saturated from the end with the higher x to that with the lower."""

    flow: Floats
    x: Floats


@record
class Equal(NamedTuple):
    """An edge is open if its ends have equal keys."""

    keys: Indices


@record
class Level(NamedTuple):
    """An edge is open if its ends have equal x, but for the rounding of x and of the data y."""

    x: Floats
    y: Floats


Rule = Unfrozen | Equal | Level


@inline
def _is_rounding(x: float, other_x: float, y: float, other_y: float) -> bool:
    """Whether two x differ only by rounding. A huge y at one end of an edge does not excuse a jump at the other.

    `_is_jump` in solvers/tv/plateau_labels.py is the opposite test in NumPy, and must change with this one.
    """
    smaller, larger = min(abs(y), abs(other_y)), max(abs(y), abs(other_y))
    counted = min(larger, LARGER_Y_LIMIT * smaller) if smaller else larger
    return abs(x - other_x) <= ROUNDING * (abs(x) + abs(other_x) + smaller + counted)


# The rules use & and | for `and` and `or`. On a grid that lets them vectorise, and elsewhere it saves branches.


def _is_level(rule: Level, net: Csr, node: int, slot: int) -> bool:
    other = head(net, node, slot)
    return _is_rounding(rule.x[node], rule.x[other], rule.y[node], rule.y[other])


def _level_bits(rule: Level, net: Grid, start: int, count: int, slot: int) -> int:
    other = unsigned(start + net.step[slot])
    along, against = capacities_from(net, unsigned(start + net.edge[slot]))
    x, other_x = rule.x[start:], rule.x[other:]
    y, other_y = rule.y[start:], rule.y[other:]
    bits = 0
    for k in range(count):
        is_open = ((along[k] > 0) | (against[k] > 0)) & _is_rounding(x[k], other_x[k], y[k], other_y[k])
        bits |= int(is_open) << k
    return bits


@inline
def is_unfrozen(rule: Unfrozen, net: Network, node: int, slot: int) -> bool:
    near, far = rule.x[node], rule.x[head(net, node, slot)]
    is_frozen_out = (near > far) & (residual(net, rule.flow, node, slot, 1) <= 0)
    is_frozen_in = (near < far) & (residual(net, rule.flow, node, slot, -1) <= 0)
    return not (is_frozen_out | is_frozen_in)


def _unfrozen_bits(rule: Unfrozen, net: Grid, start: int, count: int, slot: int) -> int:
    other = unsigned(start + net.step[slot])
    near, far = rule.x[start:], rule.x[other:]
    flows = rule.flow[unsigned(start + net.edge[slot]) :]
    along, against = capacities_from(net, unsigned(start + net.edge[slot]))
    bits = 0
    for k in range(count):
        is_frozen_in = (far[k] > near[k]) & (flows[k] >= along[k])  # the far end is the edge's tail
        is_frozen_out = (far[k] < near[k]) & (-flows[k] >= against[k])
        is_open = ((along[k] > 0) | (against[k] > 0)) & (not (is_frozen_in | is_frozen_out))
        bits |= int(is_open) << k
    return bits


def _is_equal(rule: Equal, net: Csr, node: int, slot: int) -> bool:
    return rule.keys[node] == rule.keys[head(net, node, slot)]


def _equal_bits(rule: Equal, net: Grid, start: int, count: int, slot: int) -> int:
    near, far = rule.keys[start:], rule.keys[unsigned(start + net.step[slot]) :]
    along, against = capacities_from(net, unsigned(start + net.edge[slot]))
    bits = 0
    for k in range(count):
        is_open = ((along[k] > 0) | (against[k] > 0)) & (near[k] == far[k])
        bits |= int(is_open) << k
    return bits


# _is_open(rule, net, node, slot): for a graph's edge, whatever its capacity.
_is_open = by_form(
    {Unfrozen: lambda rule, net, node, slot: is_unfrozen(rule, net, node, slot), Equal: _is_equal, Level: _is_level}
)
# _open_bits(rule, net, start, count, slot): bit k is set if the grid's edge from node start + k is open.
# The slot leads to lower nodes.
_open_bits = by_form({Unfrozen: _unfrozen_bits, Equal: _equal_bits, Level: _level_bits})


def _join_on_csr(net: Csr, rule: Rule, link: Indices, span: Longs) -> None:
    low, high = span[LOW], span[HIGH]
    for node in range(unsigned(span[FIRST]), span[STOP]):
        if link[node] == SETTLED:
            continue
        root = find(link, node)
        link[node] = root
        stop = min(node, high)
        for slot in slots(net, node):
            other = head(net, node, slot)
            # A neighbour out of range is read as the node itself, which leaves one branch that is seldom taken.
            is_in_range = (low <= other) & (other < stop)
            other_link = link[other if is_in_range else node]
            may_be_apart = (other_link != SETTLED) & (other_link != root)
            if may_be_apart and _is_open(rule, net, node, slot) and linked(net, node, slot):
                root = union(link, root, other)
                link[node] = link[other] = root


def _join_on_grid(net: Grid, rule: Rule, link: Indices, span: Longs) -> None:
    """For WORD nodes and one slot at a time. Bit k of `pending` says that node start + k has an edge to unite along."""
    first, stop = span[FIRST], span[STOP]
    low, high = span[LOW], span[HIGH]
    for word in range(first, stop, WORD):
        for slot in range(1, net.step.size, 2):
            step = net.step[slot]
            start = unsigned(max(word, low - step))
            count = min(word + WORD, stop, high - step) - start
            near, far = link[start:], link[unsigned(start + step) :]
            pending = 0
            for k in range(count):
                may_be_apart = (near[k] != far[k]) & (near[k] != SETTLED) & (far[k] != SETTLED)
                pending |= int(may_be_apart) << k
            if not pending:
                continue
            pending &= _open_bits(rule, net, start, count, slot)

            # Along a row, and before any other slot, each node is still alone: it just takes the link before it.
            if slot == 1 and step == -1 and low == first:
                previous = np.int64(far[0])
                for k in range(count):
                    own = near[k]
                    if_open = all_ones((pending >> k) & 1 == 1)
                    previous = own + ((previous - own) & if_open)
                    near[k] = previous
                continue

            # An edge is needless if the one before it is pending and joins the same two trees.
            like_next = 0
            next_near, next_far = near[1:], far[1:]
            for k in range(count - 1):
                has_same_links = (near[k] == next_near[k]) & (far[k] == next_far[k])
                like_next |= int(has_same_links) << k
            pending &= ~((pending & like_next) << 1)

            while pending:
                node = start + lowest_bit(pending)
                pending &= pending - 1  # clears that bit
                link[node] = union(link, find(link, node), unsigned(node + step))


_join = by_form({GRIDS: _join_on_grid, Csr: _join_on_csr})


@kernel
def join_range(net: Network, rule: Rule, link: Indices, spans: Longs, row: int, _: int) -> None:
    """Unite along the open edges of one row of `spans`. Its neighbours' range is that of its nodes, or a lower one."""
    _join(net, rule, link, spans[row])


def join_all(net: Network, rule: Rule, link: Indices) -> None:
    """On each thread's block, and then across the seams."""
    bounds = block_bounds(net).tolist()
    blocks = np.array([(start, stop, start, stop) for start, stop in pairwise(bounds)], np.int64)
    in_threads(join_range, len(blocks), net, rule, link, blocks)
    for seam in bounds[1:-1]:
        stop = min(seam + reach(net), net.size)
        across = np.array([(seam, stop, 0, seam)], np.int64)
        join_range(net, rule, link, across, 0, 1)
