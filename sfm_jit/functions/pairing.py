"""Arcs as pairs of opposite ones, and whether such pairs make an undirected graph."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..kernels.cuts.edge_lists import is_in_order, pair_arcs
from ..kernels.runtime.types import Floats, Indices, Mask
from ..kernels.runtime.vectors import sample_of
from .cut import EdgeCut


def summed(shape: tuple[int, int], tails: Indices, heads: Indices, weights: Any) -> tuple[Indices, Indices, Floats]:
    """Arcs in order, with duplicates added and without zeros. Booleans add up by "or", as in SciPy."""
    if not is_in_order(tails, heads):
        from scipy import sparse

        listed = sparse.csr_array((weights, (tails, heads)), shape=shape).tocoo()
        tails, heads, weights = listed.row.astype(np.int32), listed.col.astype(np.int32), listed.data
    weights = weights.astype(np.float64, copy=False)
    if weights.all():
        return tails, heads, weights
    kept = weights != 0
    return tails[kept], heads[kept], weights[kept]


def paired(size: int, tails: Indices, heads: Indices, weights: Floats) -> EdgeCut:
    """The cut of arcs that are `summed`, with one edge for the arcs between two nodes."""
    ends, both = np.empty((2, tails.size), np.int32), np.empty((2, tails.size))
    count = pair_arcs(tails, heads, weights, np.empty(size, np.int32), ends, both)
    forward, backward = both[:, :count]
    is_undirected = np.array_equal(sample_of(forward), sample_of(backward)) and np.array_equal(forward, backward)
    return EdgeCut(size, ends[0, :count], ends[1, :count], forward, forward if is_undirected else backward)


def lopsided(pairs: EdgeCut, precision: float) -> Mask:
    """The edges whose two directions differ by more than this share."""
    lighter, heavier = np.minimum(pairs.forward, pairs.backward), np.maximum(pairs.forward, pairs.backward)
    return lighter < heavier * (1 - precision)


def symmetrised(pairs: EdgeCut) -> EdgeCut:
    """The undirected graph with the mean of each edge's two directions."""
    means = pairs.forward / 2 + pairs.backward / 2
    return replace(pairs, forward=means, backward=means)


def without_rounded_directions(pairs: EdgeCut, precision: float) -> EdgeCut:
    """Undirected, if only rounding tells the directions apart. Whole numbers have none."""
    if not pairs.directed:
        return pairs
    sample = replace(pairs, forward=sample_of(pairs.forward), backward=sample_of(pairs.backward))
    if lopsided(sample, precision).any() or lopsided(pairs, precision).any():
        return pairs
    is_whole = all(np.array_equal(weights, np.floor(weights)) for weights in (pairs.forward, pairs.backward))
    return pairs if is_whole else symmetrised(pairs)
