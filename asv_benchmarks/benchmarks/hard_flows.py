"""Graphs made to be hard for max-flow, as matrices whose first node is the source and last the sink."""

import numpy as np
from scipy import sparse


def _matrix(size, *arcs):
    tails, heads, limits = (
        np.concatenate(part) for part in zip(*(np.broadcast_arrays(*arc) for arc in arcs), strict=True)
    )
    return sparse.csr_array((limits.astype(np.int32), (tails.astype(np.int32), heads.astype(np.int32))), (size, size))


def ak(k):
    """After Cherkassky and Goldberg's AK family: two modules side by side, with augmenting paths of every length.

    In the first, a path of falling capacity leaks one unit from each node into a second path. In the
    other, a path of 2k + 2 nodes has unit shortcuts from each node to its mirror image.
    """
    upper, lower, path = np.split(np.arange(1, 4 * k + 5), [k + 1, 2 * k + 2])
    sink, steps = 4 * k + 5, np.arange(k)
    return _matrix(
        sink + 1,
        (upper[:-1], upper[1:], k - steps),
        (upper[:-1], lower[0], 1),
        (upper[-1], lower[[0, -1]], 1),
        (lower[:-1], lower[1:], k + 1),
        (path[:-1], path[1:], k),
        (path[:k], path[: k + 1 : -1], 1),
        (0, np.r_[upper[0], path[0]], 10**6),
        (np.r_[lower[-1], path[-1]], sink, 10**6),
    )


def genrmf(side, depth, seed=1):
    """After Goldfarb and Grigoriadis: square grids of wide arcs, each joined to the next by a random permutation."""
    rng, index = np.random.default_rng(seed), np.arange(depth * side**2).reshape(depth, side, side)
    pairs = [(index[:, 1:], index[:, :-1]), (index[:, :, 1:], index[:, :, :-1])]
    inside = [(pair[way].ravel(), pair[1 - way].ravel(), 100 * side**2) for pair in pairs for way in (0, 1)]
    ahead = rng.permuted(index[1:].reshape(depth - 1, -1), axis=1).ravel()
    return _matrix(index.size, *inside, (index[:-1].ravel(), ahead, rng.integers(1, 101, ahead.size)))


FAMILIES = {"AK": lambda: ak(4096), "GENRMF, long": lambda: genrmf(16, 128), "GENRMF, wide": lambda: genrmf(64, 8)}
