"""Each route to exact TV against the optimality conditions, with the log to show that it ran."""

import numpy as np
import pytest
import reference as ref

import sfm_jit as sfm
from sfm_jit.solvers.tv.routes import Route

# The shape, the weight, and whether the grid is given as a graph in a shuffled order.
CASES = [
    ("closed form", (30, 30), 0.0, False),
    ("closed form", (30, 30), 0.0, True),
    ("chains", (900,), 0.7, False),
    ("chains", (1, 900), 0.7, False),
    ("forest", (900,), 0.7, True),
    ("levels", (15, 20), 0.4, False),
    ("levels", (15, 20), 0.4, True),
    ("steps", (40, 50), 0.4, False),
    ("steps", (11, 12, 13), 0.4, False),
    ("steps", (70, 80), 0.4, True),
]


def test_every_route_has_its_tests():
    assert {case[0] for case in CASES} | {"tolerance"} == {route.value for route in Route}


@pytest.mark.parametrize("masses", ["even", "uneven"])
@pytest.mark.parametrize(("route", "shape", "weight", "as_graph"), CASES)
def test_against_the_optimality_conditions(route, shape, weight, as_graph, masses, routes):
    rng, (edges, weights) = np.random.default_rng(0), ref.grid_edges(shape, weight)
    edges = rng.permutation(np.prod(shape))[edges] if as_graph else edges
    cut = sfm.GraphCut.from_edges(np.prod(shape), edges, weights) if as_graph else sfm.GridCut(shape, weight)
    y, mass = rng.normal(size=cut.shape), rng.uniform(0.5, 2, cut.shape) if masses == "uneven" else 1.0
    x = sfm.prox(cut, y, sample_weight=mass).x
    assert routes("TV") == [route]
    ref.assert_exact_tv(x, y, edges, weights, mass)


@pytest.mark.parametrize("route", ["levels", "steps"])
def test_against_brute_force(route, tune, routes):
    tune(STEPS_SIZE=2 if route == "steps" else 512)
    for seed in range(20):
        rng, shape = np.random.default_rng(seed), [(3, 3), (2, 2, 2)][seed % 2]
        y, mass, weight = rng.integers(-5, 6, shape), rng.integers(1, 4, shape), rng.integers(1, 5) / 2
        table = ref.cut_table(y.size, *ref.both_ways(*ref.grid_edges(shape, weight)))
        x = sfm.denoise_tv(y, weight, sample_weight=mass)
        assert routes("TV") == [route]
        np.testing.assert_allclose(x.ravel(), ref.prox_from_table(table, y, mass), atol=1e-12)


def test_constant_data(routes):
    assert (sfm.denoise_tv(np.full((30, 30), 0.1), 5) == 0.1).all()
    assert routes("TV") == ["closed form"]


@pytest.mark.parametrize("shape", [(100,), (140_000,), (30, 200)])
def test_plain_signals_need_no_cut(shape, routes, caplog):
    y = np.random.default_rng(0).normal(size=shape)
    x = sfm.denoise_tv(y, 0.7) if y.ndim == 1 else sfm.denoise_tv(y, 0.7, axis=1)
    assert "plain signal" in caplog.text and routes("TV") == ["chains"]
    ref.assert_exact_tv(x, y, *ref.stencil_edges(shape, {(0,) * (y.ndim - 1) + (1,): 0.7}))


def test_a_tolerance_is_met_by_steps_alone(routes):
    y, cut = np.random.default_rng(0).normal(size=(60, 70)), sfm.GridCut((60, 70), 0.4)
    rough = sfm.prox(cut, y, tol=1e-3)
    assert routes("TV") == ["tolerance"] and rough.n_iter == 1
    best = sfm.prox(cut, y)
    ref.assert_exact_tv(best.x, y, *ref.grid_edges(y.shape, 0.4))
    assert 0 < rough.value - best.value <= rough.gap <= 1e-3 * rough.value
