"""Jobs that no library does, beside what a user would write on top of one."""

import functools

import maxflow
import numpy as np
from scipy import fft, ndimage

import sfm_jit as sfm

from . import general, inputs, peers, pursuit
from .timing import Timed


def fista_on_prox_tv(y, kernel, weight, steps=80):
    impulse = np.zeros(y.shape)
    impulse[0, 0] = 1
    response = fft.rfft2(ndimage.convolve(impulse, kernel, mode="wrap"))
    power, pull, x, ahead = abs(response) ** 2, response.conj() * fft.rfft2(y), y, y
    for k in range(steps):
        x, before = peers.prox_tv(ahead + fft.irfft2(pull - power * fft.rfft2(ahead), y.shape), weight), x
        ahead = x + k / (k + 3) * (x - before)
    return x


class Deblur(Timed):
    """The peer takes a fixed number of inexact steps, and ends at a higher value."""

    params, param_names = [["phantom, 256 x 256"], ["sfm_jit", "FISTA on prox_tv"]], ["input", "library"]

    def build(self, _, library):
        solve = pursuit.deblur if library == "sfm_jit" else fista_on_prox_tv
        return functools.partial(solve, *inputs.blurred_phantom(256, 2.5), 0.02)

    def time_deblur(self, *_):
        self.run()


def with_squares(costs, weights):
    F = sfm.Modular(costs) + sfm.GridCut(costs.shape, weights) + 2 * sfm.Cliques.squares(costs.shape)
    return sfm.minimize(F).mask


def squares_on_pymaxflow(costs, weights):
    """The root of a square's cut is a multiple of that cut, plus a price that two more nodes charge unless it is 0."""
    graph, side, price = maxflow.GraphFloat(), 2 - np.sqrt(2), 4 * np.sqrt(2) - 4
    ids = graph.add_grid_nodes(costs.shape)
    for offset, weight in weights.items():
        tails, heads = (ids[inputs.tails(move)].ravel() for move in (offset, np.negative(offset)))
        graph.add_edges(tails, heads, weight.ravel(), weight.ravel())
    rows, columns = (size // 2 * 2 for size in costs.shape)
    corners = [ids[i:rows:2, j:columns:2].ravel() for i, j in ((0, 0), (0, 1), (1, 1), (1, 0))]
    first, second, ones = graph.add_nodes(corners[0].size), graph.add_nodes(corners[0].size), np.ones(corners[0].size)
    graph.add_edges(first, second, price * ones, 0 * ones)
    for corner, following in zip(corners, corners[1:] + corners[:1], strict=True):
        graph.add_edges(corner, following, side * ones, side * ones)
        graph.add_edges(np.r_[corner, second], np.r_[first, corner], *np.outer([price, 0], np.r_[ones, ones]))
    return peers.solve_graph(graph, ids, costs)


class Squares(Timed):
    params, param_names = [["photo, squares"], ["sfm_jit", "PyMaxflow on a reduction"]], ["input", "library"]

    def build(self, _, library):
        solve = with_squares if library == "sfm_jit" else squares_on_pymaxflow
        return functools.partial(solve, *inputs.GRID_CUTS["photo, 8 neighbours"]())

    def time_minimize(self, *_):
        self.run()


def wolfe_in_numpy(F):
    """Each minor cycle solves its least squares afresh. It stops when its best level set is proved."""
    corral, shares = F.greedy(np.zeros(F.shape))[None], np.ones(1)
    for _ in range(100_000):
        x = shares @ corral
        vertex, order = F.greedy(-x), np.argsort(x, kind="stable")
        values = np.r_[0, np.cumsum(vertex[order])]
        if values.min() - np.minimum(x, 0).sum() <= 1e-9 * np.abs(vertex).sum():
            break
        corral, shares = np.r_[corral, vertex[None]], np.r_[shares, 0]
        while True:
            affine = np.linalg.solve(corral @ corral.T + np.vdot(vertex, vertex), np.ones(len(corral)))
            affine /= affine.sum()
            if affine.min() > 0:
                break
            room = np.where(affine <= 0, shares / np.maximum(shares - affine, 1e-300), np.inf)
            kept = np.arange(len(corral)) != room.argmin()
            corral, shares = corral[kept], (shares + room.min() * (affine - shares))[kept]
        shares = affine
    return np.argsort(order) < values.argmin()


class Wolfe(Timed):
    params, param_names = [["path, 12 bits"], ["sfm_jit", "NumPy on our greedy vertex"]], ["input", "library"]

    def build(self, name, library):
        F = general.FUNCTIONS[name]()
        return functools.partial(*(sfm.minimize, F, "wolfe") if library == "sfm_jit" else (wolfe_in_numpy, F))

    def time_minimize(self, *_):
        self.run()
