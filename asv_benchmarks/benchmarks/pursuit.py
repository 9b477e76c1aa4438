"""Inverse problems, paths and partitions (Landrieu and Obozinski 2017)."""

import functools

import numpy as np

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
