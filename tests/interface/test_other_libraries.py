"""What we assume of NumPy, SciPy, pandas and NetworkX, and what they hand us."""

import functools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import assert_stationary, grid_edges
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator

import sfm_jit as sfm


def test_nullable_columns():
    edges = pd.DataFrame({"tail": [0, 1, 2], "head": [1, 2, 0]}, dtype="Int64")
    F = sfm.GraphCut.from_edges(3, edges, pd.Series([0.5] * 3, dtype="Float64"))
    assert_allclose(sfm.prox(F, pd.Series([0, 0, 3], dtype="Int64")).x, [0.5, 0.5, 2])
    assert F(pd.Series([True, False, False], dtype="boolean")) == 1
    with pytest.raises(TypeError, match="edges must hold integers"):
        sfm.GraphCut.from_edges(3, edges.mask(edges == 2))


def test_a_misspelt_attribute_warns():
    graph = nx.Graph([(0, 1, {"weight": 2, "length": 1})])
    with pytest.warns(UserWarning, match="'wieght'.*'length', 'weight'") as caught:
        assert sfm.interop.from_networkx(graph, "wieght")([True, False]) == 1
    assert caught[0].filename == __file__


@pytest.mark.parametrize("call", [lambda G: sfm.max_flow(G, 0, 3), sfm.GraphCut])
def test_a_networkx_graph_as_a_matrix(call):
    with pytest.raises(TypeError, match="is a NetworkX graph.*to_scipy_sparse_array.*from_networkx"):
        call(nx.path_graph(4))


def test_a_boolean_duplicate_counts_once():
    capacity = sparse.coo_array(([True, True], ([0, 0], [1, 1])), shape=(2, 2))
    assert sfm.max_flow(capacity, 0, 1).value == sfm.max_flow(capacity.tocsr(), 0, 1).value == 1
    assert sfm.GraphCut(capacity)([True, False]) == 1


def test_csgraph_takes_a_flow():
    flow = sfm.max_flow(np.diag([2, 1, 1], k=1), 0, 3).flow
    assert csgraph.breadth_first_order(flow, 0)[0].tolist() == [0, 1, 2, 3]
    assert flow.indices.dtype == np.int32


@pytest.mark.parametrize("method", ["auto", "fista", "cut_pursuit"])
@pytest.mark.parametrize("shape", [(6, 7), (50, 50)])
def test_an_operator_in_single_precision(method, shape):
    rng, size = np.random.default_rng(0), np.prod(shape)
    A = sparse.csr_array(sparse.random(2 * size, size, 8 / size, random_state=0) + sparse.eye(2 * size, size))
    A, y = A.astype(np.float32), rng.normal(A @ (np.arange(size) // (size // 2)), 0.1)
    single = LinearOperator(A.shape, lambda x: A @ x.astype("f"), lambda r: A.T @ r.astype("f"), dtype=np.float32)
    result = sfm.solve_regularized(sfm.LeastSquares(single, y), sfm.GridCut(shape, 0.3), method)
    gradient = A.T @ (A @ result.x.ravel() - y)
    assert result.converged and result.n_iter < 400
    assert_stationary(result.x, gradient, *grid_edges(shape, 0.3), 1e-3 * np.abs(gradient).sum())


def test_no_call_minds_numpy_raising_on_underflow():
    y = np.random.default_rng(0).normal(size=(24, 24))
    with np.errstate(all="raise"):
        F = 1e-5 * sfm.GridCut.from_image(y, beta=400)
        assert sfm.minimize(sfm.Modular(y) + F).value == pytest.approx(np.minimum(y, 0).sum(), abs=1e-2)
        for x in (sfm.prox(F, y).x, sfm.partition(y, F).x, sfm.denoise_tv(y.astype("f"), 1e-60)):
            assert_allclose(x, y, atol=1e-2)


def test_default_integers_of_32_bits(monkeypatch):
    """As NumPy 1 has them on Windows."""

    def narrow(function, *args, **options):
        result = function(*args, **options)
        return result.astype(np.int32) if result.dtype == np.int64 and "dtype" not in options else result

    y, F = np.array([0.0, 9, 1, 7, 3, 5]), sfm.Concave([0, 1, 0, 1, 2, 2]) + sfm.GridCut(6, 0.1)
    expected = sfm.prox(F, y, "wolfe").x
    sfm.prox(F, y, "active_set")
    monkeypatch.setattr(np, "arange", functools.partial(narrow, np.arange))
    assert_allclose(sfm.prox(F, y, "active_set").x, expected)
