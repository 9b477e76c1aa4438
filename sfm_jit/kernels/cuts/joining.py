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
from .network import Csr, Grid, Network, block_bounds, head, linked, reach, residual, slots

SETTLED = -1


@record
class Unfrozen(NamedTuple):
    """Open is an edge that is not saturated from its higher end to its lower end."""

    flow: Floats
    x: Floats


@record
class Equal(NamedTuple):
    """Open is an edge between equal keys."""

    keys: Indices


@record
class Level(NamedTuple):
    """Open is an edge along which x is equal, but for the rounding of x and of the data y."""

    x: Floats
    y: Floats


Rule = Unfrozen | Equal | Level


@inline
def _is_rounding(x: float, other_x: float, y: float, other_y: float) -> bool:
    """A huge y at one end of an edge does not excuse a jump at the other."""
    near, far = min(abs(y), abs(other_y)), max(abs(y), abs(other_y))
    return abs(x - other_x) <= ROUNDING * (abs(x) + abs(other_x) + near + (min(far, 1024 * near) if near else far))


def _is_level(rule: Level, net: Csr, node: int, slot: int) -> bool:
    other = head(net, node, slot)
    return _is_rounding(rule.x[node], rule.x[other], rule.y[node], rule.y[other])


def _level_bits(rule: Level, net: Grid, start: int, count: int, slot: int) -> int:
    other, limits, bits = unsigned(start + net.step[slot]), net.capacity[unsigned(start + net.edge[slot]) :], 0
    x, other_x, y, other_y = rule.x[start:], rule.x[other:], rule.y[start:], rule.y[other:]
    for k in range(count):
        bits |= int((limits[k] > 0) & _is_rounding(x[k], other_x[k], y[k], other_y[k])) << k
    return bits


def _is_unfrozen(rule: Unfrozen, net: Csr, node: int, slot: int) -> bool:
    near, far = rule.x[node], rule.x[head(net, node, slot)]
    down = (near > far) & (residual(net, rule.flow, node, slot, 1) <= 0)
    return not (down | ((near < far) & (residual(net, rule.flow, node, slot, -1) <= 0)))


def _unfrozen_bits(rule: Unfrozen, net: Grid, start: int, count: int, slot: int) -> int:
    other, edge, bits = unsigned(start + net.step[slot]), unsigned(start + net.edge[slot]), 0
    near, far, flows, limits = rule.x[start:], rule.x[other:], rule.flow[edge:], net.capacity[edge:]
    for k in range(count):
        frozen = ((far[k] > near[k]) & (flows[k] >= limits[k])) | ((far[k] < near[k]) & (-flows[k] >= limits[k]))
        bits |= int((limits[k] > 0) & (not frozen)) << k
    return bits


def _is_equal(rule: Equal, net: Csr, node: int, slot: int) -> bool:
    return rule.keys[node] == rule.keys[head(net, node, slot)]


def _equal_bits(rule: Equal, net: Grid, start: int, count: int, slot: int) -> int:
    near, far, bits = rule.keys[start:], rule.keys[unsigned(start + net.step[slot]) :], 0
    limits = net.capacity[unsigned(start + net.edge[slot]) :]
    for k in range(count):
        bits |= int((limits[k] > 0) & (near[k] == far[k])) << k
    return bits


# _is_open(rule, net, node, slot): for a graph's edge, whatever its capacity.
_is_open = by_form({Unfrozen: _is_unfrozen, Equal: _is_equal, Level: _is_level})
# _open_bits(rule, net, start, count, slot): for a grid's edges from consecutive nodes, along a slot that leads down.
_open_bits = by_form({Unfrozen: _unfrozen_bits, Equal: _equal_bits, Level: _level_bits})


def _join_on_csr(net: Csr, rule: Rule, link: Indices, span: Longs) -> None:
    low, high = span[2], span[3]
    for node in range(unsigned(span[0]), span[1]):
        if link[node] == SETTLED:
            continue
        link[node] = root = find(link, node)
        stop = min(node, high)
        for slot in slots(net, node):
            other = head(net, node, slot)
            above = link[other if (low <= other) & (other < stop) else node]  # one branch, which is seldom taken
            if (above != SETTLED) & (above != root) and _is_open(rule, net, node, slot) and linked(net, node, slot):
                link[node] = link[other] = root = union(link, root, other)


def _join_on_grid(net: Grid, rule: Rule, link: Indices, span: Longs) -> None:
    first, stop, low, high = span[0], span[1], span[2], span[3]
    for word in range(first, stop, WORD):
        for slot in range(1, net.step.size, 2):
            step = net.step[slot]
            start = unsigned(max(word, low - step))
            count = min(word + WORD, stop, high - step) - start
            near, far, bits = link[start:], link[unsigned(start + step) :], 0
            for k in range(count):
                bits |= int((near[k] != far[k]) & (near[k] != SETTLED) & (far[k] != SETTLED)) << k
            if not bits:
                continue
            bits &= _open_bits(rule, net, start, count, slot)
            if slot == 1 and step == -1 and low == first:  # these nodes are still alone
                last = np.int64(far[0])
                for k in range(count):
                    own = near[k]
                    near[k] = last = own + (last - own & all_ones(bits >> k & 1 == 1))
                continue
            alike, next_near, next_far = 0, near[1:], far[1:]
            for k in range(count - 1):
                alike |= int((near[k] == next_near[k]) & (far[k] == next_far[k])) << k
            bits &= ~((bits & alike) << 1)  # the edge before joins the same two trees
            while bits:
                node, bits = start + lowest_bit(bits), bits & (bits - 1)
                link[node] = union(link, find(link, node), unsigned(node + step))


_join = by_form({Grid: _join_on_grid, Csr: _join_on_csr})


@kernel
def join_range(net: Network, rule: Rule, link: Indices, spans: Longs, row: int, _: int) -> None:
    """Unite the nodes of a row's first range with their lower neighbours in its second, which is the same or lower."""
    _join(net, rule, link, spans[row])


def join_all(net: Network, rule: Rule, link: Indices) -> None:
    """On each thread's block, and then across the seams."""
    bounds = block_bounds(net).tolist()
    blocks = np.array([pair * 2 for pair in pairwise(bounds)], np.int64)
    in_threads(join_range, len(blocks), net, rule, link, blocks)
    for seam in bounds[1:-1]:
        join_range(net, rule, link, np.array([[seam, min(seam + reach(net), net.size), 0, seam]], np.int64), 0, 1)
