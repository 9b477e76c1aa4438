"""Sums of simple functions, by projections and by flows. A method that is not done in time shows its gap."""

import functools
from unittest import mock

import numpy as np
from skimage import data, segmentation

import sfm_jit as sfm
from sfm_jit.solvers.sums import frames

from . import inputs, peers
from .timing import Compared, Timed, ratio, within

SECONDS = 20


@functools.cache
def photo_cut(connectivity):
    costs = inputs.colour_costs()
    return sfm.Modular(costs) + sfm.GridCut(
        costs.shape, inputs.edge_weights(inputs.photograph(), 2, connectivity, 5, 50)
    )


def squares():
    return 2 * sfm.Cliques.squares(inputs.colour_costs().shape)


def regions(some=False):
    labels = inputs.superpixels()
    return 0.01 * sfm.Concave(np.where(labels % 9 == 4, labels, -1) if some else labels)


class Region(sfm.Submodular):
    """k (m - k) with only its greedy vertex, so that Wolfe's algorithm has to project on it."""

    def __call__(self, mask):
        return np.count_nonzero(mask) * np.count_nonzero(~mask)

    def greedy(self, x):
        return x.size - 1.0 - 2 * np.argsort(np.argsort(-x, kind="stable"))


def opaque_regions():
    labels = inputs.superpixels()
    groups = [np.flatnonzero(labels == label) for label in range(4, labels.max() + 1, 9)]
    return 0.01 * sum(Region(group.size).on(group, labels.shape) for group in groups)


class Projections(Compared):
    """The 640 x 427 photograph with 4 neighbours (Jegelka, Bach and Sra 2013, section 5)."""

    methods = ["projections", "reflections", "dykstra", "fista", "rcdm", "acdm", "decomposed_active_set"]
    params = [["grid", "grid and superpixels"], ["auto", *methods, "dual_subgradient", "subgradient"]]
    param_names = ["function", "method"]

    def solve(self, name, method):
        return within(SECONDS, sfm.minimize, photo_cut(1) + (regions() if "superpixels" in name else 0), method)

    def setup_cache(self):
        return self.table()


class Flows(Compared):
    """Three of the four experiments of Ene, Nguyen and Végh (2017), with 8 neighbours and about 50 regions."""

    terms = {"cut": lambda: 0, "squares": squares, "regions": lambda: regions(some=True)}
    params = [list(terms), ["push_relabel", "excess_scaling", "ibfs", "rcdm", "acdm"]]
    param_names = ["with", "method"]

    def solve(self, name, method):
        return within(SECONDS, sfm.minimize, photo_cut(2) + self.terms[name](), method)

    def setup_cache(self):
        return self.table()


class RegionsByWolfe(Flows):
    """The fourth, which leaves out the flows: they need exchange capacities."""

    terms = {"regions": opaque_regions}
    params = [list(terms), ["rcdm", "acdm"]]

    def setup_cache(self):
        return self.table()


class HigherOrder(Timed):
    params, param_names = [["plain cut", "squares and superpixels"]], ["function"]

    def build(self, name):
        terms = photo_cut(2), 0 if name == "plain cut" else squares() + regions()
        return lambda: sfm.minimize(terms[0] + terms[1])

    def time_auto(self, _):
        self.run()

    def peakmem_auto(self, _):
        self.run()


class FarFlows(Timed):
    """The photograph's groups under ever heavier edges, which make flows go far. "auto" starts with IBFS."""

    terms = {"regions": regions, "squares": squares, "both": lambda: squares() + regions()}
    params, param_names = [list(terms), [1, 30, 1000]], ["with", "weight"]

    def build(self, name, weight):
        costs = inputs.colour_costs()
        F = sfm.Modular(costs) + sfm.GridCut(costs.shape, weight) + self.terms[name]()
        return lambda: sfm.minimize(F)

    def time_auto(self, *_):
        self.run()


class ProxWithRegions(Timed):
    """TV on a 256 x 256 photograph, plus about 200 superpixels. A factor of 0 is the cut alone."""

    params, param_names = [[0, 1e-5, 1e-4, 1e-3, 1e-2], ["even", "lognormal", "half missing"]], ["factor", "masses"]

    def build(self, factor, masses):
        y = inputs.grey()[::2, ::2]
        drawn = np.random.default_rng(0).lognormal(0, 1, y.shape)
        mass = {"even": None, "lognormal": drawn, "half missing": drawn > 1}[masses]
        labels = segmentation.slic(data.camera()[::2, ::2], 260, compactness=0.1, channel_axis=None)
        F = sfm.GridCut(y.shape, 0.1) + (factor * sfm.Concave(labels) if factor else 0)
        return lambda: sfm.prox(F, y, sample_weight=mass)

    def time_auto(self, *_):
        self.run()


class Ratios:
    unit = "ratio"

    def track_reflections_over_pymaxflow(self):
        costs, weights = inputs.GRID_CUTS["photo, 4 neighbours"]()
        return ratio(
            lambda: sfm.minimize(sfm.Modular(costs) + sfm.GridCut(costs.shape, weights), "reflections"),
            lambda: peers.pymaxflow_grid(costs, weights),
        )

    def track_chains_on_one_thread_over_two(self):
        y = inputs.grey(2)
        return ratio(*(functools.partial(sfm.denoise_tv, y, 0.3, axis=1, n_threads=n) for n in (1, 2)))


def _from_scratch(project):
    def cold(projector, mass, point):
        if isinstance(projector, frames.FrameProjector):
            projector.partition.arrange(np.zeros(point.size, np.int32))
        else:
            projector.flow[:], projector.is_warm = 0.0, False
        return project(projector, mass, point)

    return cold


class Frames(Compared):
    """An MRI volume as 2-D frames and chains across them (Kumar and Bach 2017, figure 8).

    The oracle calls are 2-D minimum cuts, or for native projections the frames that they solve.
    """

    methods = ["cold reflections", "reflections", "projections", "dykstra", "decomposed_active_set"]
    params = [["pymaxflow", "native"], methods]
    param_names = ["oracle", "method"]

    def solve(self, oracle, method):
        costs, weights = inputs.GRID_CUTS["brain, 6 neighbours"]()
        F = sfm.Modular(costs) + sfm.GridCut(costs.shape, weights)
        kind = frames.FlowProjector if oracle == "native" else frames.FrameProjector
        project = _from_scratch(kind.__call__) if method.startswith("cold") else kind.__call__
        with mock.patch.object(kind, "__call__", project):
            return within(6 * SECONDS, sfm.minimize, F, method.removeprefix("cold "), blocks="frames", oracle=oracle)

    def setup_cache(self):
        return self.table()
