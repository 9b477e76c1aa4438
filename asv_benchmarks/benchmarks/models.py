"""Isotropic TV, change points and many labels."""

import functools

import numpy as np
from scipy.cluster.vq import kmeans2
from skimage import data, restoration

import sfm_jit as sfm

from . import inputs, peers
from .timing import Timed, ratio


class Isotropic(Timed):
    """scikit-image takes 200 steps, which end at a higher value than ours."""

    params, param_names = [["photo"], ["sfm_jit", "scikit-image"]], ["input", "library"]

    def build(self, _, library):
        if library == "sfm_jit":
            return functools.partial(sfm.denoise_tv, inputs.grey(), 0.1, isotropic=True)
        return functools.partial(restoration.denoise_tv_chambolle, inputs.grey(), 0.1, eps=0, max_num_iter=200)

    def time_denoise_tv(self, *_):
        self.run()


class HeavyIsotropic(Timed):
    """The plateaus are ever wider, and from a weight of about 1 the steps start on a coarse grid.

    Under a speckled mask that grid falls apart, and is not used.
    """

    params, param_names = [[0.4, 1, 5, 30], [0, 0.02, 0.1]], ["weight", "share masked"]

    def build(self, weight, share):
        y = inputs.grey()
        mask = np.random.default_rng(1).random(y.shape) >= share if share else None
        return functools.partial(sfm.denoise_tv, y, weight, isotropic=True, mask=mask)

    def time_denoise_tv(self, *_):
        self.run()


class Absolute:
    params, param_names, unit = [["noisy floats", "8 bits", "a tenth of the samples"]], ["input"], "ratio"

    def track_absolute_over_squared_loss(self, name):
        y, weight, mass = inputs.grey(), 0.8, None
        if name == "8 bits":
            y = np.rint(255 * y.clip(0, 1)) / 255
        if name == "a tenth of the samples":
            weight, mass = 0.08, np.random.default_rng(0).random(y.shape) < 0.1
        squared = functools.partial(sfm.denoise_tv, y, weight, sample_weight=mass)
        return ratio(functools.partial(squared, loss="absolute"), squared)


def steps(size):
    return inputs.with_noise(np.repeat(np.random.default_rng(2).normal(size=100), size // 100), 1.0)


def change_points(y, weight):
    return sfm.partition(y, sfm.GridCut(y.size, weight)).labels


class ChangePoints(Timed):
    params, param_names = [["100,000 samples"], ["sfm_jit", "ruptures"]], ["input", "library"]

    def build(self, _, library):
        return functools.partial(change_points if library == "sfm_jit" else peers.ruptures, steps(100_000), 12)

    def time_partition(self, *_):
        self.run()


class LongPieces:
    """Ten times the samples, in about as many pieces."""

    params, param_names, unit = [["a ramp without noise", "the absolute loss"]], ["input"], "ratio"

    def track_growth(self, name):
        def job(size):
            if name == "the absolute loss":
                y = inputs.with_noise(np.repeat([0, 1, -1, 0.5, 2], size // 5), 1.0)
                return lambda: sfm.partition(y, sfm.GridCut(size, 12), loss="absolute")
            return functools.partial(change_points, np.linspace(0, 100, 4 * size), 1e5)

        return ratio(job(50_000), job(5000))


class LongSignal(Timed):
    def build(self):
        return functools.partial(change_points, steps(10_000_000), 20)

    def time_partition(self):
        self.run()


def stereo_pair():
    """250 x 370 pixels and 32 disparities. Both the differences of colours and the table are truncated."""
    left, right = (image[:, :740].reshape(250, 2, 370, 2, 3).mean((1, 3)) for image in data.stereo_motorcycle()[:2])
    left = np.random.default_rng(1).normal(left, 2)
    misfits = [np.linalg.norm(left - np.roll(right, shift, 1), 1, -1) for shift in range(32)]
    table = 10.0 * np.minimum(abs(np.subtract.outer(range(32), range(32))), 4)
    return np.rint(np.minimum(np.dstack(misfits), 60)), None, table


def palette(colours, edges=None):
    """The squared distances from noisy colours to the centres of eight clusters, under the Potts model."""
    centres = kmeans2(colours.reshape(-1, 3)[::41], 8, minit="++", seed=1)[0]
    offsets = inputs.with_noise(colours)[..., None, :] - centres
    return np.rint(1000 * np.einsum("...c,...c->...", offsets, offsets)), edges, 25 * (1 - np.eye(8))


LABELS = {
    "stereo pair": stereo_pair,
    "photo": lambda: palette(inputs.photograph()),
    "point cloud": lambda: palette(*inputs.point_cloud()),
}


def expansion(costs, edges, table):
    cut = sfm.GridCut(costs.shape[:-1]) if edges is None else sfm.GraphCut.from_edges(len(costs), edges)
    return sfm.multilabel(costs, cut, table)


class Labels(Timed):
    solvers = {"sfm_jit": expansion, "PyMaxflow": peers.pymaxflow_expansion, "gco": peers.gco_expansion}
    params, param_names = [list(LABELS), list(solvers)], ["input", "library"]

    def build(self, name, library):
        return functools.partial(self.solvers[library], *LABELS[name]())

    def time_multilabel(self, *_):
        self.run()


class Segment(Timed):
    params, param_names = [["from a box", "from strokes"], ["sfm_jit", "OpenCV", "scikit-image"]], ["input", "library"]

    def build(self, name, library):
        photo, box, seeds = data.coffee(), np.s_[10:395, 70:490], np.zeros((400, 600), int)
        seeds[::50, :60], seeds[::50, 520:], seeds[60:340:50, 200:380] = 1, 1, 2
        given = {"box": box} if name == "from a box" else {"seeds": seeds}
        if library == "sfm_jit":
            return functools.partial(sfm.segment, photo, channel_axis=-1, **given)
        return functools.partial(peers.grab_cut if library == "OpenCV" else peers.walker, photo, **given)

    def time_segment(self, *_):
        self.run()


class LabelGap:
    params, param_names, unit = [list(LABELS)], ["input"], "share of the value"

    def track_gap(self, name):
        result = expansion(*LABELS[name]())
        return result.gap / result.value
