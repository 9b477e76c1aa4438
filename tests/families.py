"""Small random functions of every family, each with its table of values from the definition alone."""

import itertools

import numpy as np
from reference import all_masks, both_ways, cut_table, grid_edges

import sfm_jit as sfm

SHAPE, SIZE = (2, 2, 2), 8
MASKS = all_masks(SIZE)


def draw(rng, whole, *shape):
    """Non-negative numbers: small integers, which make ties, or not."""
    return rng.integers(0, 4, shape).astype(float) if whole else 3 * rng.random(shape)


def everywhere(F):
    return F.on(np.arange(SIZE), SHAPE)


def grid(rng, whole):
    weight, connectivity = 0.5 + draw(rng, whole) / 2, 1 if whole else int(rng.integers(1, 4))
    weight = 2 * weight if whole else weight / connectivity
    table = cut_table(SIZE, *both_ways(*grid_edges(SHAPE, weight, connectivity)))
    return sfm.GridCut(SHAPE, weight, connectivity=connectivity), table


def directed(rng, whole):
    arcs, weights = rng.integers(0, SIZE, (20, 2)), draw(rng, whole, 20)
    return everywhere(sfm.GraphCut.from_edges(SIZE, arcs, weights, directed=True)), cut_table(SIZE, arcs, weights)


def regions(rng, whole):
    labels, h = rng.integers(-1, 2, SIZE), (lambda k, m: k * (m - k)) if whole else (lambda k, m: 1 + np.sqrt(k * m))
    table = sum(h(MASKS[:, labels == r].sum(1), (labels == r).sum()) for r in set(labels) - {-1})
    return sfm.Concave(labels.reshape(SHAPE), None if whole else h), table + np.zeros(2**SIZE)


def overlapping_regions(rng, whole):
    groups, cap = [rng.permutation(SIZE)[: rng.integers(1, 8)] for _ in range(4)], 1 + draw(rng, whole) / (2 - whole)
    table = sum(np.minimum(2 * MASKS[:, group].sum(1), 2 * cap) for group in groups)
    return sfm.Concave.from_groups(SHAPE, groups, lambda k, m: np.minimum(2 * k, 2 * cap)), table


def cliques(rng, whole):
    nodes, bits = np.array([rng.permutation(SIZE)[:4] for _ in range(5)]), all_masks(4)
    tables = [np.minimum(bits @ draw(rng, whole, 4), 3) - bits @ draw(rng, whole, 4) + 2 for _ in nodes]
    tables = [table + cut_table(4, [[0, 3], [2, 1]], draw(rng, whole, 2)) for table in tables]
    total = sum(table[MASKS[:, row] @ 2 ** np.arange(4)] for row, table in zip(nodes, tables, strict=True))
    return sfm.Cliques(SHAPE, nodes, tables), total


def hierarchical(rng, whole):
    parent = np.r_[
        rng.permutation(np.r_[8:13, rng.integers(8, 13, 3)]), [rng.integers(k, 13) for k in range(9, 13)], -1
    ]
    parent[rng.integers(9, 12)] = -1
    weights, spanned = draw(rng, whole, 13), np.c_[MASKS, np.zeros((2**SIZE, 5), bool)]
    for node in np.flatnonzero(parent >= 0):
        spanned[:, parent[node]] |= spanned[:, node]
    return everywhere(sfm.Hierarchical(parent, weights)), spanned @ weights


def coverage(rng, whole):
    incidence, weights = rng.random((SIZE, 6)) < 0.4, 2 * draw(rng, whole, 6)
    return everywhere(sfm.Coverage(incidence, weights)), (MASKS @ incidence) @ weights


def log_det(rng, whole):
    factor, mutual = rng.normal(size=(SIZE, SIZE + 2)), bool(rng.integers(2))
    kernel = factor @ factor.T / 4
    table = np.array([np.linalg.slogdet(kernel[mask][:, mask])[1] for mask in MASKS])
    return everywhere(sfm.LogDet(kernel, mutual=mutual)), table + mutual * (table[::-1] - table[-1])


def black_box(rng, whole):
    weights = draw(rng, whole, SIZE)

    def func(mask):
        return 5 + (min(weights @ mask.ravel(), 6) if whole else 3 * np.sqrt(weights @ mask.ravel()))

    return sfm.SetFunction(SHAPE, func), np.array([func(mask) for mask in MASKS])


def placed_black_boxes(rng, whole):
    F, table = 0, 0
    for _ in range(3):
        where, weights = rng.permutation(SIZE)[:3], draw(rng, whole, 3)
        F += sfm.SetFunction(3, lambda mask, w=weights: (w * mask).max()).on(where, SHAPE)
        table = table + (MASKS[:, where] * weights).max(1)
    return F, table


def sum_of(*families):
    def build(rng, whole):
        return tuple(map(sum, zip(*(family(rng, whole) for family in families), strict=True)))

    return build


SINGLE = [grid, directed, regions, overlapping_regions, cliques, hierarchical, coverage, log_det, black_box]
FAMILIES = {family.__name__: family for family in [*SINGLE, placed_black_boxes]} | {
    "grid_and_regions": sum_of(grid, regions),
    "tables": sum_of(directed, cliques, hierarchical, coverage, overlapping_regions),
    "everything": sum_of(grid, regions, cliques, log_det, black_box),
}


def cases(name, count):
    """Functions with their tables, and costs that put the minimiser somewhere in the middle."""
    for seed, whole in itertools.product(range(count), (True, False)):
        rng = np.random.default_rng(seed)
        F, table = FAMILIES[name](rng, whole)
        costs = 3 * (draw(rng, whole, SIZE) - draw(rng, whole, SIZE)) - np.round((table[-1] - table[0]) / SIZE)
        yield F, table, costs.reshape(SHAPE), rng
