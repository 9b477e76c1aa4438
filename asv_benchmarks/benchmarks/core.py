"""Cuts and TV denoising: time, memory and the cost of a first call."""

import functools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np

import sfm_jit as sfm

from . import hard_flows, inputs, peers
from .timing import Timed, ratio


def grid_cut(costs, weights):
    return sfm.minimize(sfm.Modular(costs) + sfm.GridCut(costs.shape, weights)).mask


def graph_cut(costs, edges, weights):
    return sfm.minimize(sfm.Modular(costs) + sfm.GraphCut.from_edges(len(costs), edges, weights)).mask


class Cut(Timed):
    params = [[*inputs.GRID_CUTS, "point cloud"], ["sfm_jit", "PyMaxflow"]]
    param_names = ["input", "library"]

    def build(self, name, library):
        if name in inputs.GRID_CUTS:
            solve = grid_cut if library == "sfm_jit" else peers.pymaxflow_grid
            return functools.partial(solve, *inputs.GRID_CUTS[name]())
        colours, edges = inputs.point_cloud()
        solve = graph_cut if library == "sfm_jit" else peers.pymaxflow_graph
        return functools.partial(solve, 0.45 - inputs.with_noise(colours.mean(1), 0.2), edges, np.full(len(edges), 0.3))

    def time_minimize(self, *_):
        self.run()

    def peakmem_minimize(self, *_):
        self.run()


DENOISING = {
    "signal": lambda: (inputs.with_noise(inputs.photograph().T.ravel()), 0.5),
    "photo, light": lambda: (inputs.grey(), 0.02),
    "photo, medium": lambda: (inputs.grey(), 0.1),
    "photo, heavy": lambda: (inputs.grey(), 0.5),
    "brain": lambda: (inputs.brain(), 0.05),
    "photo, 0.001 times the noise": lambda: (inputs.grey(), 1e-4),
    "photo, 100 times the noise": lambda: (inputs.grey(), 10.0),
    "photo without noise": lambda: (inputs.photograph().mean(-1), 0.1),
    "constant image": lambda: (np.full((512, 512), 0.3), 0.1),
    "thin grid": lambda: (inputs.grey().reshape(4, -1), 0.1),
    "100 samples": lambda: (inputs.grey()[200, :100], 0.1),
}


class Denoise(Timed):
    params = [list(DENOISING), ["sfm_jit", "prox_tv"]]
    param_names = ["input", "library"]

    def build(self, name, library):
        return functools.partial(sfm.denoise_tv if library == "sfm_jit" else peers.prox_tv, *DENOISING[name]())

    def time_denoise_tv(self, *_):
        self.run()


def graph_tv(y, edges, weight):
    return sfm.prox(sfm.GraphCut.from_edges(len(y), edges, weight), y).x


class DenoiseGraph(Timed):
    params, param_names = [["point cloud"], ["sfm_jit", "pycut-pursuit"]], ["input", "library"]

    def build(self, _, library):
        (colours, edges), solve = inputs.point_cloud(), graph_tv if library == "sfm_jit" else peers.pursuit_tv
        return functools.partial(solve, inputs.with_noise(colours.mean(1)), edges, 0.05)

    def time_prox(self, *_):
        self.run()


def flow_value(capacity):
    return sfm.max_flow(capacity, 0, capacity.shape[0] - 1).value


class MaxFlow(Timed):
    solvers = {"sfm_jit": flow_value, "SciPy": peers.scipy_flow, "PyMaxflow": peers.pymaxflow_flow}
    params, param_names = [list(hard_flows.FAMILIES), list(solvers)], ["input", "library"]

    def build(self, name, library):
        return functools.partial(self.solvers[library], hard_flows.FAMILIES[name]())

    def time_max_flow(self, *_):
        self.run()


def cut_value(capacity):
    seeds = np.r_[-np.inf, np.zeros(capacity.shape[0] - 2), np.inf]
    return sfm.minimize(sfm.Modular(seeds) + sfm.GraphCut(capacity)).value


def pit_on_grid(gains):
    return sfm.minimize(
        sfm.GridCut(gains.shape, dict.fromkeys(hard_flows.SLOPES, np.inf), directed=True) - sfm.Modular(gains)
    )


class Networks(Timed):
    params, param_names = [[*hard_flows.NETWORKS, "open pit, as a grid"], ["sfm_jit", "HPF"]], ["input", "library"]

    def build(self, name, library):
        if (name, library) == ("open pit, as a grid", "sfm_jit"):
            return functools.partial(pit_on_grid, hard_flows.ore_body())
        capacity = hard_flows.NETWORKS[name.removesuffix(", as a grid")]()
        return functools.partial(cut_value if library == "sfm_jit" else peers.hpf_cut, capacity)

    def time_minimize(self, *_):
        self.run()


class FlowOverCut:
    params, param_names, unit = [list(hard_flows.NETWORKS)], ["input"], "ratio"

    def track_max_flow_over_minimize(self, name):
        capacity = hard_flows.NETWORKS[name]()
        return ratio(functools.partial(flow_value, capacity), functools.partial(cut_value, capacity), seconds=2)


def weakest_cut(size, edges, weights):
    return sfm.bipartition(sfm.GraphCut.from_edges(size, edges, weights)).value


class WeakestCut(Timed):
    params, param_names = [["3000 points", "a torus of 50 x 50"], ["sfm_jit", "igraph"]], ["input", "library"]

    def build(self, name, library):
        points = np.random.default_rng(1).random((3000, 3))
        cut = sfm.interop.knn_cut(points, 8) if name == "3000 points" else sfm.GridCut((50, 50), periodic=True)
        edges = np.transpose(cut.adjacency.nonzero())
        edges = edges[edges[:, 0] < edges[:, 1]]
        solve = weakest_cut if library == "sfm_jit" else peers.igraph_cut
        return functools.partial(solve, cut.adjacency.shape[0], edges, np.ones(len(edges)))

    def time_bipartition(self, *_):
        self.run()


class Scale(Timed):
    """From 512 x 512 to the papers' largest image, filled with mirrored copies of the photograph."""

    params, param_names = [["cut", "tv"], ["512 x 512", "1620 x 1620", "3744 x 5616"]], ["problem", "shape"]
    repeat = 1

    def build(self, problem, shape):
        y = inputs.mosaic(*map(int, shape.split(" x ")))
        if problem == "cut":
            return functools.partial(grid_cut, y - 0.5, 0.2)
        return functools.partial(sfm.denoise_tv, y, 0.1)

    def time_solve(self, *_):
        self.run()

    def peakmem_solve(self, *_):
        self.run()


class Threads:
    unit = "ratio"

    def track_tv_on_one_over_two(self):
        y = inputs.mosaic(1620, 1620)
        return ratio(*(functools.partial(sfm.denoise_tv, y, 0.1, n_threads=n) for n in (1, 2)), seconds=20)


ON_VOLUMES = {
    "cut": lambda: _on_the_brain(*inputs.GRID_CUTS["brain, 6 neighbours"]()),
    "cut from seeds alone": lambda: _on_the_brain(_brain_seeds(), inputs.GRID_CUTS["brain, 6 neighbours"]()[1]),
    "TV": lambda: functools.partial(sfm.denoise_tv, inputs.brain(), 0.05),
    "TV to a tolerance of 1e-3": lambda: functools.partial(sfm.denoise_tv, inputs.brain(), 0.05, tol=1e-3),
}


def _brain_seeds():
    costs = np.zeros(inputs.brain().shape)
    costs[40:56, 50:66, 47], costs[:16, :16, 47] = -np.inf, np.inf
    return costs


def _on_the_brain(costs, weights):
    return functools.partial(sfm.minimize, sfm.Modular(costs) + sfm.GridCut(costs.shape, weights))


class SerialShare:
    params, param_names = [list(ON_VOLUMES)], ["job"]

    def track_serial_share(self, job):
        """The share of the work of two threads that the first does while the second is idle."""
        solve, shares = ON_VOLUMES[job](), []
        for _ in range(9):
            wall, helping = time.perf_counter(), time.process_time() - time.thread_time()
            solve(n_threads=2)
            wall, helping = time.perf_counter() - wall, time.process_time() - time.thread_time() - helping
            shares.append(max(wall - helping, 0) / (wall + helping))
        return float(np.median(shares))

    def track_one_thread_over_two(self, job):
        solve = ON_VOLUMES[job]()
        return ratio(*(functools.partial(solve, n_threads=n) for n in (1, 2)), seconds=6)

    track_serial_share.unit, track_one_thread_over_two.unit = "share", "ratio"


class Memory(Timed):
    """Kernels allocate nothing, so NumPy's allocations are all there is."""

    params = [["cut", "tv"], [1, 10]]
    param_names = ["problem", "times the pixels"]
    unit = "bytes a pixel"

    def build(self, problem, times):
        y = inputs.grey(times**0.5)
        self.size = y.size
        return (
            functools.partial(grid_cut, y - 0.5, 0.2) if problem == "cut" else functools.partial(sfm.denoise_tv, y, 0.1)
        )

    def track_peak(self, *_):
        tracemalloc.start()
        self.run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / self.size


FIRST_CALLS = {
    "cut": "sfm.minimize(sfm.Modular(y) + sfm.GridCut(y.shape, 0.3))",
    "tv": "sfm.denoise_tv(y, 0.3)",
    "warm_up": "sfm.warm_up()",
    "tv on a graph": "sfm.prox(sfm.GraphCut.from_edges(y.size, np.arange(y.size).reshape(-1, 2)), y.ravel())",
}


class FirstCall:
    """A new interpreter imports the library and solves a 256 x 256 problem."""

    params = [list(FIRST_CALLS), ["cold", "warm"]]
    param_names = ["problem", "cache"]
    unit = "seconds"

    def track_import_and_solve(self, problem, cache):
        code = "import numpy as np, sfm_jit as sfm; y = np.random.default_rng(0).random((256, 256)) - 0.5; "
        code += FIRST_CALLS[problem]
        with tempfile.TemporaryDirectory() as folder:
            for _ in range(1 + (cache == "warm")):
                start = time.perf_counter()
                subprocess.run([sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True)
            return time.perf_counter() - start
