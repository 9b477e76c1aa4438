"""Networks that are not images, as matrices whose first node is the source and last the sink."""

import numpy as np
from scipy import ndimage, sparse, spatial

import sfm_jit as sfm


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


def _closure(gains, tails, heads, limits):
    """Arcs among nodes that each gain or cost something, between a new source and a new sink."""
    gains, sink = gains.ravel(), gains.size + 1
    fed, drained = np.flatnonzero(gains > 0), np.flatnonzero(gains < 0)
    terminals = (0, fed + 1, gains[fed]), (drained + 1, sink, -gains[drained])
    return _matrix(sink + 1, (tails + 1, heads + 1, limits), *terminals)


def _precedences(gains, offsets):
    rules = sfm.GridCut(gains.shape, dict.fromkeys(offsets, 1), directed=True).adjacency
    return _closure(gains, *rules.nonzero(), 10**9)


SLOPES = [(-1, j - 1, k - 1) for j, k in np.ndindex(3, 3)]


def ore_body(shape=(32, 96, 96)):
    """Lenses of ore in waste that costs more with depth."""
    field = ndimage.uniform_filter(np.random.default_rng(1).normal(size=shape), (5, 15, 15))
    return np.rint(900 * (field / field.std() - 1).clip(0) - 60 - np.arange(shape[0])[:, None, None]).astype(int)


def layer(shape=(48, 80, 80)):
    """The cheapest surface of slope at most 1, through noise with a wavy dark layer."""
    z, y, x = np.indices(shape)
    darkness = 80 / (1 + (z - shape[0] / 2 - 6 * np.sin(y / 11) * np.cos(x / 14)) ** 2)
    costs = np.rint(np.random.default_rng(1).normal(-darkness, 35)).astype(int)
    gains = np.concatenate([np.full_like(costs[:1], 5000), costs[:-1] - costs[1:]])
    return _precedences(gains, [(-1, 0, 0), (-1, 0, 1), (-1, 0, -1), (-1, 1, 0), (-1, -1, 0)])


def assignment(count=150_000):
    rng = np.random.default_rng(1)
    pairs = np.unique(rng.integers(0, count, (3 * count, 2)), axis=0)
    return _closure(np.r_[[1] * count, [-1] * count], pairs[:, 0], count + pairs[:, 1], 1)


def shortlists(count=150_000):
    """Each job names three applicants. The sides are equal, but only one has nodes that nobody names."""
    named = np.random.default_rng(1).integers(0, count, 3 * count)
    return _closure(np.r_[[1] * count, [-1] * count], named, count + np.arange(count).repeat(3), 1)


def streets(count=150_000):
    """Each town has roads to its four nearest, and the traffic goes from the centre to the rim."""
    rng = np.random.default_rng(1)
    towns = rng.uniform(-1, 1, (count, 2))
    tails, heads = np.arange(count).repeat(4), spatial.KDTree(towns).query(towns, 5)[1][:, 1:].ravel()
    lanes, radius = rng.geometric(0.4, tails.size), np.abs(towns).max(1)
    gains = 1000 * (radius < 0.3) - 1000 * (radius > 0.98)
    return _closure(gains, np.r_[tails, heads], np.r_[heads, tails], np.r_[lanes, lanes])


FAMILIES = {"AK": lambda: ak(4096), "GENRMF, long": lambda: genrmf(16, 128), "GENRMF, wide": lambda: genrmf(64, 8)}
NETWORKS = {
    "GENRMF, long": lambda: genrmf(24, 256),
    "GENRMF, wide": lambda: genrmf(96, 12),
    "matching": assignment,
    "matching from shortlists": shortlists,
    "open pit": lambda: _precedences(ore_body(), SLOPES),
    "surface": layer,
    "streets": streets,
}
