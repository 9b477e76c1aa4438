"""Inverse problems, paths and partitions (Landrieu and Obozinski 2017)."""

import functools

import numpy as np
from scipy import ndimage, sparse

import sfm_jit as sfm

from . import inputs, peers
from .timing import Timed


def deblur(y, kernel, weight, connectivity=1, method="auto"):
    loss = sfm.LeastSquares(sfm.Convolution(kernel, y.shape, "wrap"), y)
    return sfm.solve_regularized(loss, sfm.GridCut(y.shape, weight, connectivity=connectivity), method)


class Deblur(Timed):
    """The 512 x 512 phantom, blurred by 5 pixels, with 8 neighbours."""

    params, param_names, repeat = [["auto", "cut_pursuit", "fista"]], ["method"], 1

    def build(self, method):
        return functools.partial(deblur, *inputs.blurred_phantom(512, 5), 0.02, 2, method)

    def time_solve_regularized(self, _):
        self.run()

    def track_value(self, _):
        return self.result.value


PATH_WEIGHTS = np.geomspace(1, 0.05, 20)


def warm_path(y):
    return sfm.regularization_path(y, sfm.GridCut(y.shape), PATH_WEIGHTS)


def cold_path(y):
    return [sfm.denoise_tv(y, weight) for weight in PATH_WEIGHTS]


class Path(Timed):
    params, param_names = [["photo, 20 weights"], ["sfm_jit", "cold solves"]], ["input", "start"]

    def build(self, _, start):
        return functools.partial(warm_path if start == "sfm_jit" else cold_path, inputs.grey())

    def time_path(self, *_):
        self.run()


def partition_image(y, method="auto"):
    return sfm.partition(y, sfm.GridCut(y.shape, 0.02, connectivity=2), method)


def partition_cloud(colours, edges, method="auto"):
    return sfm.partition(colours, sfm.GraphCut.from_edges(len(colours), edges, 0.02), method)


class Partition(Timed):
    params = [["phantom", "point cloud"], ["auto", "forward", "merge", "resplit", "reweighted_tv"]]
    param_names, repeat = ["input", "method"], 1

    def build(self, name, method):
        if name == "phantom":
            return functools.partial(partition_image, inputs.noisy_phantom(), method)
        return functools.partial(partition_cloud, *inputs.point_cloud(), method)

    def time_partition(self, *_):
        self.run()

    def track_value(self, *_):
        return self.result.value


class PartitionCloud(Timed):
    params, param_names = [["point cloud"], ["sfm_jit", "pycut-pursuit"]], ["input", "library"]

    def build(self, _, library):
        if library == "sfm_jit":
            return functools.partial(partition_cloud, *inputs.point_cloud())
        return functools.partial(peers.pursuit_partition, *inputs.point_cloud(), 0.02)

    def time_partition(self, *_):
        self.run()


class Phantom:
    unit = "dB"

    def track_psnr(self):
        return -10 * np.log10(np.mean((partition_image(inputs.noisy_phantom()).x - inputs.phantom(512)) ** 2))


def mixed_signs():
    """A blur with a negative ring, as a high-pass detector has."""
    impulse = np.pad([[1.0]], 10)
    kernel = ndimage.gaussian_filter(impulse, 1.5) - 0.8 * ndimage.gaussian_filter(impulse, 3)
    y = inputs.with_noise(ndimage.convolve(inputs.phantom(256), kernel), 0.005)
    return sfm.LeastSquares(sfm.Convolution(kernel, y.shape), y), sfm.GridCut(y.shape, 0.002), {}


def sparse_angles(side=192, count=40):
    """Each pixel falls on its nearest detector."""
    angles, places = np.arange(count) * np.pi / count, np.indices((side, side)).reshape(2, -1) - side / 2
    rays = (
        np.rint(np.c_[np.cos(angles), np.sin(angles)] @ places + side).astype(int)
        + 2 * side * np.arange(count)[:, None]
    )
    A = sparse.csr_array((np.ones(rays.size), (rays.ravel(), np.tile(np.arange(side**2), count))))
    y = inputs.with_noise(A @ inputs.phantom(side).ravel(), 0.3)
    return sfm.LeastSquares(A, y), sfm.GridCut((side, side), 2.0), {"bounds": (0, None)}


def photons(**options):
    kernel = ndimage.gaussian_filter(np.pad([[1.0]], 10), 2.5)
    counts = np.random.default_rng(1).poisson(40 * ndimage.convolve(inputs.phantom(256), kernel) + 0.5)
    loss = sfm.Poisson(sfm.Convolution(kernel, counts.shape), counts, background=0.5)
    return loss, sfm.GridCut(counts.shape, 0.08), options


SLOW_PROBLEMS = {
    "a kernel of mixed sign": mixed_signs,
    "CT from 40 angles": sparse_angles,
    "photon counts": photons,
    "photon counts, isotropic": functools.partial(photons, isotropic=True),
}


class SlowProblems(Timed):
    params, param_names, timeout = [list(SLOW_PROBLEMS)], ["input"], 300

    def build(self, name):
        loss, F, options = SLOW_PROBLEMS[name]()
        return functools.partial(sfm.solve_regularized, loss, F, **options)

    def time_solve_regularized(self, _):
        self.run()
