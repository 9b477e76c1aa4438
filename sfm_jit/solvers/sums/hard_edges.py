"""The heavy edges that a region or a clique implies where some of its sets are huge, and what is left of it.

Together they cost no more than the group does, and the same on each set that cuts none of the edges.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...functions.cliques import CliqueTables, unpacked
from ...functions.cut import EdgeCut
from ...functions.energy import Linear, Part, all_sets
from ...kernels.runtime.types import Floats, Mask
from ...kernels.sums.groups import Groups, chain_tails, selected, whole_values


class HardEdges(NamedTuple):
    is_replaced: Mask  # by group
    edges: EdgeCut
    remainder: list[Part]


def edges_of_regions(groups: Groups, size: int, limit: float, earlier: Sequence[Floats]) -> HardEdges:
    """A chain through each region, if its links are heavier than `limit` and no `earlier` x would cut one."""
    sizes, values = np.diff(groups.first), np.empty(groups.kind.size)
    whole_values(groups, values)
    shares = values / sizes
    # By concavity, the cheapest split parts one member from the rest. Any split may cut every link.
    cheapest = np.minimum(groups.data[groups.start] - shares, shares - groups.data[groups.stop - 1])
    weights = cheapest / np.maximum(sizes - 1, 1)
    is_replaced = (weights > limit) & (np.abs(shares) <= limit)
    for x in earlier:
        own, starts = x[groups.members], groups.first[:-1]
        is_replaced &= np.minimum.reduceat(own, starts) == np.maximum.reduceat(own, starts)

    heavy, sizes = selected(groups, np.flatnonzero(is_replaced)), sizes[is_replaced]
    links = chain_tails(heavy)
    along = np.repeat(weights[is_replaced], sizes - 1)
    costs = np.bincount(heavy.members, np.repeat(shares[is_replaced], sizes), size)
    edges = EdgeCut(size, heavy.members[links], heavy.members[links + 1], along, along)
    return HardEdges(is_replaced, edges, [Linear(costs)])


def _arc_weights(tables: Floats, width: int, limit: float) -> Floats:
    """By table, tail and head: a weight above `limit`, or 0. All the arcs that a set cuts cost at most half of it."""
    chosen = all_sets(width)
    weights = np.zeros((len(tables), width, width))
    for tail, head in zip(*np.nonzero(~np.eye(width, dtype=np.bool_)), strict=True):
        weights[:, tail, head] = tables[:, chosen[:, tail] & ~chosen[:, head]].min(1) / (2 * width**2)
    return np.where(weights > limit, weights, 0.0)


def _on_closures(tables: Floats, has_arc: Mask) -> Floats:
    """Each set at the value of its closure under the arcs, which are transitive, plus a price for each member added.

    The price is the range of those values. With it they grow with the set, and so the result is submodular.
    """
    width = has_arc.shape[1]
    chosen = all_sets(width)
    closures = chosen | (chosen @ has_arc)
    values = np.take_along_axis(tables, closures @ 2 ** np.arange(width), 1)
    return values + np.ptp(values, axis=1, keepdims=True) * (closures & ~chosen).sum(2)


def edges_of_cliques(groups: Groups, size: int, limit: float, earlier: Sequence[Floats]) -> HardEdges:
    """The same for cliques of one size: an arc from i to j wherever all the sets that hold i but not j are huge."""
    nodes, tables, which = unpacked(groups)
    weights = _arc_weights(tables, nodes.shape[1], limit)
    rest = _on_closures(tables, weights > 0)
    weights = weights[which]
    has_arc = weights > 0
    is_replaced = has_arc.any((1, 2)) & (np.abs(rest).max(1) <= limit)[which]
    for x in earlier:
        is_replaced &= ~(has_arc & (x[nodes][:, :, None] > x[nodes][:, None, :])).any((1, 2))

    has_edge = np.triu(has_arc | has_arc.transpose(0, 2, 1))  # one for both arcs of a pair
    rows, tails, heads = np.nonzero(has_edge & is_replaced[:, None, None])
    forward, backward = weights[rows, tails, heads], weights[rows, heads, tails]
    backward = forward if np.array_equal(forward, backward) else backward
    edges = EdgeCut(size, nodes[rows, tails], nodes[rows, heads], forward, backward)
    left = np.flatnonzero(is_replaced & (np.count_nonzero(rest, axis=1) > 0)[which])
    remainder = CliqueTables.of(nodes[left], rest[which[left]] if len(rest) > 1 else rest)
    return HardEdges(is_replaced, edges, [remainder] if left.size else [])
