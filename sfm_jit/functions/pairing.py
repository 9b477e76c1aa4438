"""Arcs as pairs of opposite ones, and whether such pairs make an undirected graph."""

from dataclasses import replace

import numpy as np

from ..kernels.runtime.types import Floats, Indices, Mask
from .cut import EdgeCut


def paired(size: int, tails: Indices, heads: Indices, weights: Floats) -> EdgeCut:
    """The cut of a list of arcs, with one edge for all the arcs between two nodes."""
    from scipy import sparse

    both = np.zeros(weights.size, np.complex128)  # forward and backward weights, summed in one go
    both.real, both.imag = np.where(tails < heads, weights, 0), np.where(tails > heads, weights, 0)
    matrix = sparse.csr_array((both, (np.minimum(tails, heads), np.maximum(tails, heads))), shape=(size, size))
    matrix.eliminate_zeros()
    pairs = matrix.tocoo()
    forward, backward = pairs.data.real.copy(), pairs.data.imag.copy()
    backward = forward if np.array_equal(forward, backward) else backward
    return EdgeCut(size, pairs.row.astype(np.int32), pairs.col.astype(np.int32), forward, backward)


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
    if not pairs.directed or lopsided(pairs, precision).any():
        return pairs
    is_whole = all(np.array_equal(weights, np.floor(weights)) for weights in (pairs.forward, pairs.backward))
    return pairs if is_whole else symmetrised(pairs)
