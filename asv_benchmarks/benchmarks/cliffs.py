"""Inputs beside the clean ones, on which flow has far to go. Each is tracked as a ratio to its clean twin."""

import functools

import numpy as np
from scipy import ndimage
from skimage import data

import sfm_jit as sfm

from . import core, inputs
from .timing import ratio

SIZE = 100_000


def one_gap(is_hard):
    y = inputs.with_noise(np.sin(np.linspace(0, 6, SIZE)))
    return functools.partial(sfm.denoise_tv, y, 100.0, sample_weight=np.arange(SIZE) != (SIZE // 2 if is_hard else -1))


def missing(hidden, is_hard, weight=0.1, **options):
    return functools.partial(sfm.denoise_tv, np.ma.array(inputs.grey(), mask=hidden() & is_hard), weight, **options)


def missing_from_clean(hidden, is_hard):
    """A large photograph without noise, under a light weight. The whole of it is quick."""
    y = ndimage.zoom(data.camera() / 255, 950 / 512, order=1)
    return functools.partial(sfm.denoise_tv, np.ma.array(y, mask=hidden() & is_hard), 0.02)


def nearly_missing(hidden, is_hard, **options):
    mass = np.where(hidden(), 1e-6, 1.0) if is_hard else None
    return functools.partial(sfm.denoise_tv, inputs.grey(), 0.1, sample_weight=mass, **options)


def tree(is_hard):
    """A deep random tree, beside a chain."""
    nodes = np.arange(1, SIZE)
    parents = (nodes - np.random.default_rng(1).integers(1, 2 + 3 * is_hard, nodes.size)).clip(0)
    return functools.partial(core.graph_tv, inputs.grey().ravel()[:SIZE], np.c_[nodes, parents], 30.0)


def shuffled(is_hard):
    colours, edges = inputs.point_cloud()
    tidy = np.argsort(np.argsort(sfm.partition(colours, sfm.GraphCut.from_edges(len(colours), edges, 0.02)).labels))
    y = inputs.with_noise(colours.mean(1))
    return functools.partial(core.graph_tv, *((y, edges) if is_hard else (y[np.argsort(tidy)], tidy[edges])), 0.05)


def few_seeds(is_hard):
    return functools.partial(
        core.grid_cut, *inputs.GRID_CUTS["photo, seeds alone" if is_hard else "photo, 4 neighbours"]()
    )


def light_costs(weight, share, is_hard):
    """On a point cloud, with a cost at this share of the points."""
    colours, edges = inputs.point_cloud()
    costs = 0.45 - inputs.with_noise(colours.mean(1), 0.2)
    if is_hard:
        costs *= np.random.default_rng(1).random(costs.size) < share
    return functools.partial(core.graph_cut, costs, edges, np.full(len(edges), weight if is_hard else 0.3))


def uneven_arcs(is_hard):
    costs = 0.5 - inputs.grey()
    weights = {(0, 1): 0.3, (1, 0): 0.3} | ({(0, -1): 0.1, (-1, 0): 0.1} if is_hard else {})
    return lambda: sfm.minimize(sfm.Modular(costs) + sfm.GridCut(costs.shape, weights, directed=is_hard))


def robust_regions(is_hard):
    """Kohli's robust Potts model, on squares of 100 x 100 for 10 x 10."""
    costs = 0.5 - inputs.grey()
    rows, columns = np.indices(costs.shape) // (100 if is_hard else 10)
    regions = sfm.Concave(rows * 100 + columns, lambda k, m: 0.1 * np.minimum(np.minimum(k, m - k), m / 7))
    return functools.partial(sfm.minimize, sfm.Modular(costs) + sfm.GridCut(costs.shape, 0.1) + regions)


def fill_value(is_hard):
    return functools.partial(sfm.denoise_tv, np.pad(inputs.grey(), 20, constant_values=9.97e36 if is_hard else 0), 0.1)


CASES = {
    "a long signal with one gap": one_gap,
    "half of the pixels missing": functools.partial(missing, lambda: np.random.default_rng(1).random((512, 512)) < 0.5),
    "a hole of 200 x 200": functools.partial(missing, lambda: np.pad(np.ones((200, 200), bool), 156)),
    "nine tenths missing": functools.partial(missing, lambda: np.random.default_rng(1).random((512, 512)) < 0.9),
    "nine tenths missing, under a light weight": functools.partial(
        missing, lambda: np.random.default_rng(1).random((512, 512)) < 0.9, weight=0.001
    ),
    "a missing frame, 64 wide": functools.partial(missing, lambda: ~np.pad(np.ones((384, 384), bool), 64)),
    "samples only on every 32nd row and column": functools.partial(
        missing, lambda: (np.indices((512, 512)) % 32).all(0)
    ),
    "a weight of 1e-6 on 200 x 200": functools.partial(nearly_missing, lambda: np.pad(np.ones((200, 200), bool), 156)),
    "a hole of 500 x 500 in 950 x 950": functools.partial(
        missing_from_clean, lambda: np.pad(np.ones((500, 500), bool), 225)
    ),
    "98% of 950 x 950 missing": functools.partial(
        missing_from_clean, lambda: np.random.default_rng(1).random((950, 950)) < 0.98
    ),
    "half of the pixels missing, isotropic": functools.partial(
        missing, lambda: np.random.default_rng(1).random((512, 512)) < 0.5, isotropic=True
    ),
    "a hole of 200 x 200, isotropic": functools.partial(
        missing, lambda: np.pad(np.ones((200, 200), bool), 156), isotropic=True
    ),
    "a weight of 1e-6 on 200 x 200, isotropic": functools.partial(
        nearly_missing, lambda: np.pad(np.ones((200, 200), bool), 156), isotropic=True
    ),
    "a tree for a chain": tree,
    "shuffled nodes": shuffled,
    "seeds without other costs": few_seeds,
    "a cut of a graph, with heavy edges": functools.partial(light_costs, 1.5, 1.0),
    "a cut of a graph, with few costs": functools.partial(light_costs, 1.0, 0.1),
    "a cut of an image, with directed weights": uneven_arcs,
    "large regions under a robust penalty": robust_regions,
    "a fill value": fill_value,
}


class Cliffs:
    params, param_names, unit = [list(CASES)], ["input"], "ratio"

    def track_hard_over_clean(self, name):
        return ratio(CASES[name](True), CASES[name](False))


class MaxWeight:
    def setup(self):
        self.y = inputs.grey()
        self.time_max_weight()

    def time_max_weight(self):
        sfm.max_weight(self.y, sfm.GridCut(self.y.shape))
