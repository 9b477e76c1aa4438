"""Wolfe's algorithm (Chakrabarty, Jain and Kothari 2014) and the active set (Kumar and Bach 2017)."""

import functools

import numpy as np
from scipy.spatial.distance import cdist

import sfm_jit as sfm

from . import inputs
from .timing import Timed


def between_terminals(capacity):
    """The s-t cut function of a matrix whose first node is the source and whose last is the sink."""
    return sfm.Modular(capacity[1:-1, -1] - capacity[0, 1:-1]) + sfm.GraphCut(capacity[1:-1, 1:-1])


def dense_cut(n=300):
    rng = np.random.default_rng(1)
    return between_terminals(rng.integers(1, 100, (n, n)) * (rng.random((n, n)) < 0.8))


def path(bits, n=100):
    return between_terminals(np.diag(np.random.default_rng(1).integers(1, 2**bits, n - 1), 1))


def log_det(n=400):
    """Two half moons, with a few labelled points."""
    angle = np.linspace(0, 2 * np.pi, n)
    points = inputs.with_noise(np.c_[np.cos(angle) + (angle > np.pi), np.sin(angle) + 0.4 * (angle > np.pi)], 0.08)
    costs = np.zeros(n)
    costs[10 : n // 2 : 25], costs[n // 2 + 10 :: 25] = -30, 30
    kernel = np.exp(-10 * cdist(points, points, "sqeuclidean")) + 0.05 * np.eye(n)
    return sfm.LogDet(kernel, mutual=True) + sfm.Modular(costs)


FUNCTIONS = {
    "dense cut": dense_cut,
    **{f"path, {bits} bits": functools.partial(path, bits) for bits in (4, 12, 20)},
    "LogDet": log_det,
}


class Wolfe(Timed):
    params, param_names = [list(FUNCTIONS)], ["function"]

    def build(self, name):
        return functools.partial(sfm.minimize, FUNCTIONS[name](), "wolfe")

    def time_minimize(self, _):
        self.run()

    def track_major_cycles(self, _):
        return self.result.n_iter


class ActiveSetPath:
    """Ten decreasing weights on a 512 x 512 photograph."""

    params, param_names, timeout = [["pymaxflow", "native"], ["cold", "warm"]], ["oracle", "start"], 3600

    def setup_cache(self):
        y, table = inputs.grey(), {}
        for oracle in self.params[0]:
            sfm.prox(sfm.GridCut((200, 200), 0.1), y[:200, :200], "active_set", oracle=oracle)
            for start in self.params[1]:
                result, rows = None, []
                for weight in np.geomspace(0.3, 0.05, 10):
                    F, earlier = sfm.GridCut(y.shape, weight), result if start == "warm" else None
                    result = sfm.prox(F, y, "active_set", oracle=oracle, warm_start=earlier)
                    last, share = result.history[-1], sum(row.share_queried for row in result.history)
                    rows.append((last.seconds, last.oracle_calls, share, np.abs(result.x - sfm.prox(F, y).x).max()))
                table[oracle, start] = np.array(rows)
        return table

    def track_seconds(self, table, *case):
        return table[case][:, 0].sum()

    def track_oracle_calls(self, table, *case):
        return table[case][:, 1].sum()

    def track_images_queried(self, table, *case):
        return table[case][:, 2].sum()

    def track_distance_from_auto(self, table, *case):
        return table[case][:, 3].max()
