"""The bridges to PyProximal, NetworkX and point clouds."""

import contextlib
import pickle
import sys

import networkx as nx
import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose
from pyproximal.optimization import primal, primaldual
from reference import all_masks, assert_stationary, grid_edges
from scipy.spatial.distance import cdist

import sfm_jit as sfm
from sfm_jit.interop import _lovasz, from_networkx, knn_cut, prox_operator

SHAPE = (12, 15)
SOLVERS = {
    "fista": lambda f, g, x: primal.ProximalGradient(f, g, x, tau=1.0, niter=500, acceleration="fista"),
    "admm": lambda f, g, x: primal.ADMM(f, g, x, tau=2.0, niter=400)[1],
    "dual": lambda f, g, x: primaldual.PrimalDual(f, g, pylops.Identity(x.size), x, tau=2.0, mu=0.5, niter=400),
}


@pytest.mark.parametrize("solver", SOLVERS)
def test_inpainting_in_pyproximals_solvers(solver):
    rng = np.random.default_rng(0)
    image = rng.normal(np.indices(SHAPE).sum(0) > 12, 0.1).ravel()
    seen = pylops.Diagonal((rng.random(image.size) < 0.7) * 1.0)
    tv = prox_operator(sfm.GridCut(SHAPE, 0.1))
    x = SOLVERS[solver](pyproximal.L2(Op=seen, b=seen @ image, niter=20, warm=False), tv, np.zeros(image.size))
    edges, weights = grid_edges(SHAPE, 0.1)
    assert_stationary(x.round(5), seen @ (x - image), edges, weights, 1e-4)
    assert tv(x) == pytest.approx(weights @ np.abs(np.diff(x[edges])).ravel())


def test_the_operator_warm_starts_itself_and_keeps_shapes(monkeypatch):
    starts, tv = [], pickle.loads(pickle.dumps(prox_operator(sfm.GridCut((1, 3)))))
    monkeypatch.setattr(_lovasz, "prox", lambda *a, **k: starts.append(k["warm_start"]) or sfm.prox(*a, **k))
    first = tv.prox(np.array([[0, 0, 3]], np.float32), 0.5)
    assert (first.tolist(), first.dtype) == ([[0.25, 0.25, 2.5]], np.float32)
    assert tv.prox([0, 0, 3], np.array([1.0])).tolist() == [0.5, 0.5, 2]
    assert starts[0] is None and starts[1].x.tolist() == first.tolist()


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("weight", ["cost", None])
def test_from_networkx(kind, weight):
    graph = kind([("c", "a", {"cost": 2}), ("a", "c", {"cost": 5}), ("a", (0, 1)), ("c", "c"), ("c", "a", {"cost": 3})])
    graph.add_node("alone")
    with pytest.warns(match="2 of the . edges of graph lack") if weight else contextlib.nullcontext():
        F = from_networkx(graph, weight)
    for mask in all_masks(4):
        inside = {node for node, chosen in zip(graph, mask, strict=True) if chosen}
        leaving = [data for tail, head, data in graph.edges(inside, data=True) if head not in inside]
        assert F(mask) == sum(data.get(weight, 1) for data in leaving)


@pytest.mark.parametrize("k", [1, 3, 20])
def test_knn_cut(k):
    points = np.random.default_rng(0).random((9, 2))
    lengths = cdist(points, points)
    chosen = lengths.argsort().argsort() <= k
    F = knn_cut(points, k, lambda length: np.exp(-length))
    expected = [((chosen | chosen.T) * np.exp(-lengths))[mask][:, ~mask].sum() for mask in all_masks(9)]
    assert_allclose([F(mask) for mask in all_masks(9)], expected)


def test_equal_points_and_empty_graphs():
    F = knn_cut(np.zeros((30, 2)), 2)
    assert min(F(mask) for mask in np.eye(30, dtype=bool)) == 2
    assert [knn_cut(np.zeros((n, 3))).shape for n in (0, 1)] == [from_networkx(nx.Graph()).shape, (1,)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_networkx(np.eye(2)), "graph must be a NetworkX graph"),
        (lambda: from_networkx(nx.Graph([(0, 1, {"weight": -1})])), "graph's 'weight'.* is -1"),
        (lambda: from_networkx(nx.Graph([(0, 1, {"weight": "heavy"})])), "graph's 'weight'.* real numbers"),
        (lambda: knn_cut([1, 2, 3]), r"points has shape \(3,\)"),
        (lambda: knn_cut([[np.nan]]), r"points\[0, 0\] is nan"),
        (lambda: knn_cut(np.eye(3), 0), "k is 0"),
        (lambda: knn_cut(np.eye(3), 1, lambda length: -length), "weights.* must be non-negative"),
        (lambda: prox_operator(np.eye(2)), "F must be a set function"),
        (lambda: prox_operator(sfm.GridCut((2, 3))).prox(np.ones((3, 2)), 1), r"x has shape \(3, 2\)"),
        (lambda: prox_operator(sfm.GridCut(2)).prox([0, 1], [1, 2]), "tau must be a number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [
        ("networkx", "networkx", lambda: from_networkx(None)),
        ("pyproximal", "pyproximal", lambda: prox_operator(sfm.GridCut(2))),
        ("dask.array", "dask", lambda: sfm.interop.dask.denoise_tv([1], 1)),
        ("dask.array", "dask", lambda: sfm.interop.dask.min_cut([1], 1)),
        ("matplotlib", "plot", lambda: sfm.plot.overlay(np.eye(2, dtype=int))),
    ],
)
def test_a_missing_package_names_its_extra(module, extra, call, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"the extra '{extra}': pip install '?{module.partition('.')[0]}"):
        call()
