"""Compiling ahead of time."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np

from .. import checks
from ..convolution import Convolution
from ..functions.base import Submodular, energy_of
from ..functions.cliques import Cliques
from ..functions.concave import Concave
from ..functions.graph_cut import GraphCut
from ..functions.grid_cut import GridCut
from ..functions.hierarchical import Hierarchical
from ..functions.log_det import LogDet
from ..functions.modular import Modular
from ..functions.set_function import SetFunction
from ..kernels.runtime import tuning
from ..kernels.runtime.tolerances import USED_UP
from ..kernels.runtime.types import Floats
from ..losses.families import LeastSquares
from ..operators import operator_of
from ..results import ConvergenceWarning
from ..solvers.tv import chunks
from ..solvers.tv.chunk_precision import Precision
from . import method_table
from .bipartition import bipartition
from .choose_weight import choose_weight
from .denoise_tv import denoise_tv
from .max_flow import max_flow
from .max_weight import max_weight
from .min_norm_point import min_norm_point
from .minimize import minimize
from .multilabel import METHODS as LABELLINGS
from .multilabel import multilabel
from .partition import METHODS as PARTITIONS
from .partition import partition
from .prox import prox
from .regularization_path import regularization_path
from .segment import segment
from .solve_regularized import solve_regularized

SIDES = (6, 144)  # of images that take the plain path, and the primal-dual steps and threads
STENCILS = ((24, 24), 2), ((9, 9, 9), 1), ((9, 9, 9), 2)  # with steps of their own, and a patch's kernel


def warm_up(*, everything: bool = False) -> None:
    """Compile the kernels now, or load them from the disk cache, so that later calls need not.

    Run it when a container is built and when a server starts. See docs/running.md.

    Parameters
    ----------
    everything : bool
        By default it covers `denoise_tv`, `max_flow`, and `minimize` and `prox` of cuts. With True it
        covers the other calls, families and methods too, which takes several times as long.

    Examples
    --------
    >>> sfm.warm_up()  # doctest: +SKIP
    """
    everything = checks.flag(everything, "everything")
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for side in SIDES:
            y = np.random.default_rng(0).normal(np.linspace(-1, 1, side), size=(side, side))
            denoise_tv(y, 0.5, axis=1), denoise_tv(y[0], 0.5)
            denoise_tv(y, 30.0)
            denoise_tv(y, 0.5, axis=1, sample_weight=y > -2), denoise_tv(y, 0.5, axis=1, sample_weight=1 + y * y)
            for cut, data in _cuts(y):
                _cut_problems(cut, data)
                if everything:
                    _other_problems(cut, data)
            if everything:
                _other_families(y)
        for shape, connectivity in STENCILS:
            y = np.random.default_rng(0).normal(size=shape)
            prox(cut := GridCut(shape, 0.5, connectivity=connectivity), y), minimize(Modular(y) + cut)
            if everything:
                denoise_tv(y, 0.5, connectivity=connectivity, loss="absolute")
        prox(GraphCut.from_edges(3, [[0, 1], [1, 2]]), [0, 1, 5])
        nodes = np.random.default_rng(0).permutation(tuning.CLUSTERING_SIZE)  # a shuffled ring is worth clustering
        minimize(Modular(nodes) + GraphCut.from_edges(nodes.size, np.c_[nodes, np.roll(nodes, 1)]))
        max_flow(np.ones((4, 4)), 0, 3)
        if everything:
            _directed_grids()
            _chains()


def _cuts(y: Floats) -> Iterator[tuple[Submodular, Floats]]:
    """A grid, and the same grid as a graph."""
    index = np.arange(y.size).reshape(y.shape)
    edges = np.r_[np.c_[index[1:].ravel(), index[:-1].ravel()], np.c_[index[:, 1:].ravel(), index[:, :-1].ravel()]]
    yield GridCut(y.shape, 0.5), y
    yield GraphCut.from_edges(y.size, edges, 0.5), y.ravel()


def _directed_grids() -> None:
    for shape in [(side, side) for side in SIDES] + [(9, 9, 9)]:
        offsets = map(tuple, np.eye(len(shape), dtype=int).tolist())
        y = np.random.default_rng(0).normal(size=shape)
        _cut_problems(GridCut(shape, dict.fromkeys(offsets, 1), directed=True), y)


def _chains() -> None:
    """In each form. Where a sample is missing, a cost or a direction makes a tree of one."""
    y = np.array([0.0, 1.0, 5.0])
    for chain in GridCut(3), GraphCut.from_edges(3, [[0, 1], [1, 2]]):
        partition(y, chain), max_weight(y, chain)
        prox(chain + Modular([0, 0.5, 0]), y, sample_weight=[1, 0, 1])
    prox(GridCut(3, {(1,): 1}, directed=True), y, sample_weight=[1, 0, 1])


def _blurred_tie(cut: Submodular) -> Floats:
    """Costs that leave the first position a trace of flow, which might be the rounding of the flow between halves."""
    place = np.arange(np.prod(cut.shape)).reshape(cut.shape)
    halves = np.where(2 * place < place.size, 2.0, -2.0)
    return np.where(place == 0, -(1 + 2 * USED_UP) * cut(place == 0), halves)


def _cut_problems(cut: Submodular, y: Floats) -> None:
    minimize(Modular(y) + cut, warm_start=minimize(Modular(y) + 4 * cut))
    prox(cut, y, warm_start=prox(2 * cut, y)), prox(cut, y, max_iter=1)
    prox(cut, y, sample_weight=np.arange(y.size).reshape(y.shape) < y.size // 2)  # a wide hole
    cut(y > 0), cut.lovasz(y), cut.greedy(y)
    minimize(Modular(np.where(np.abs(y) > 3, y, 0)) + cut)  # a few seeds
    minimize(Modular(_blurred_tie(cut)) + cut)


def _every_method(F: Submodular, y: Floats) -> None:
    energy = energy_of(F)
    for name, method in method_table.METHODS.items():
        if method.lacks(energy):
            continue
        if method.minimize:
            minimize(Modular(y) + F, name, max_iter=3)
        if method.prox:
            prox(F, y, name, max_iter=3)


def _other_problems(cut: Submodular, y: Floats) -> None:
    _every_method(cut, y)
    bipartition(cut)
    regularization_path(y, cut, [1.0, 0.9, 0.8])
    for mode in ("reflect", "wrap"):
        solve_regularized(LeastSquares(Convolution(np.ones((2,) * y.ndim), y.shape, mode), y), cut, max_iter=3)
    for name in PARTITIONS:
        partition(y, cut, name, min_size=2, max_iter=2)
    partition(np.stack([y, -y], -1), cut), partition(y, cut, loss="absolute", n_pieces=3, max_iter=2)
    for name in LABELLINGS:
        multilabel(np.subtract.outer(y, [-1, 0, 1]) ** 2, cut, np.abs(np.subtract.outer(*[range(3)] * 2)), name)
    multilabel(np.subtract.outer(y, np.linspace(-2, 2, 6)) ** 2, cut, 0.2 * (1 - np.eye(6)))  # ends in local searches
    regions = 0.01 * Concave(np.arange(y.size).reshape(y.shape) // 9)
    minimize(Modular(y) + cut + regions)
    _every_method(cut + regions, y)


def _other_families(y: Floats) -> None:
    prox(0.1 * Cliques.squares(y.shape), y)
    prox(Hierarchical((np.arange(2 * y.size - 1) - 1) // 2, 0.1), y.ravel())
    hard_regions = 1e12 * Concave(np.arange(9) // 3)
    for F in Cliques.squares((3, 3)), Hierarchical((np.arange(17) - 1) // 2, 1), hard_regions:
        _every_method(F + GridCut(F.shape), y[:3, :3].reshape(F.shape))
    partition(y[0], GridCut(len(y))), partition(y, GridCut(len(y))), partition(y[0], GridCut(len(y)), loss="absolute")
    denoise_tv(y, 0.5, isotropic=True), denoise_tv(y, 0.5, isotropic=True, tol=1e-5, max_iter=1)
    denoise_tv(y, 0.5, loss="absolute"), denoise_tv(y, 0.5, l1=0.1, sample_weight=1 + y * y), choose_weight(y)
    prox(GridCut((2, *y.shape), 0.1), [y, -y], "reflections", blocks="frames", oracle="native", max_iter=1)
    partition(y.ravel(), GridCut(y.size), loss="absolute")
    bipartition(GridCut(y.shape, periodic=True))
    segment(y, (y > 1) + 2 * (y < -1))
    solve_regularized(LeastSquares(Convolution([[1]], y.shape), y), GridCut(y.shape), isotropic=True, max_iter=1)
    for side, entry in itertools.product((3, 2**16 + 1), (1.0, 0.1)):  # for each type of columns and of entries
        matrix = operator_of(GridCut(side, entry).adjacency)
        matrix._forward(np.ones(side))
        if product := matrix._curvature(np.zeros(side, np.int32), 1):
            product(np.ones(1))
    Convolution([1.0], 2)._curvature(np.arange(2, dtype=np.int32), 2)
    few = y[0, :5]
    _every_method(LogDet(np.eye(5) + 1) + SetFunction(5, lambda mask: np.sqrt(mask.sum())), few)
    min_norm_point(y[:4]), solve_regularized(LeastSquares(y[:4, :5], y[0, :4]), GridCut(5, 0.01))
    partition(np.tile(y, (3, 3)), GridCut((3 * len(y),) * 2), max_iter=1)  # in runs
    types = np.float32, np.float64
    for ndim, steps, data in itertools.product((1, 2, 3, 4), types, types):
        this = chunks.Round((1.0,) * ndim, (0,) * ndim, 0, 1, precision=Precision(steps))
        this.advance(np.ones((2,) * ndim, data), [], None)
