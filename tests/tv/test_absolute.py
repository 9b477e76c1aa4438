"""TV with the absolute loss, against enumeration, a linear programme, and PyMaxflow at each level."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference import cut_energy, grid_edges, pymaxflow_minimum
from scipy import optimize, sparse

import sfm_jit as sfm


@pytest.mark.parametrize("steps_size", [2, 512])
@pytest.mark.parametrize("seed", range(12))
def test_the_lowest_optimum_by_enumeration(seed, steps_size, tune):
    tune(STEPS_SIZE=steps_size)
    rng, shape = np.random.default_rng(seed), [(6,), (2, 3)][seed % 2]
    y, mass, l1 = (
        rng.integers(-2, 3, shape),
        rng.integers(seed < 6, 4, shape) + np.eye(6)[0].reshape(shape),
        (seed % 3 == 0) / 2,
    )
    (edges, weights), bounds = grid_edges(shape, rng.choice([0.5, 1, 2])), (-1, 1) if seed % 4 == 0 else (-2, 2)
    values = np.unique(np.clip(np.r_[y[mass > 0], [0] * (l1 > 0)], *bounds))
    every = np.array(list(itertools.product(values, repeat=6)))
    costs = (
        np.abs(every - y.ravel()) @ mass.ravel()
        + np.abs(np.diff(every[:, edges]))[..., 0] @ weights
        + l1 * np.abs(every).sum(1)
    )
    x = sfm.denoise_tv(y, weights[0], loss="absolute", sample_weight=mass, l1=l1, bounds=bounds)
    assert_array_equal(x.ravel(), every[costs == costs.min()].min(0))


def test_against_a_linear_programme(camera):
    y, (edges, weights), seen = camera[40:70, 100:130], grid_edges((30, 30), 0.6), []
    eye = sparse.eye(900, format="csr")
    rows = sparse.vstack([eye, eye[edges[:, 0]] - eye[edges[:, 1]]])
    limits = [(-1, 1)] * 900 + [(-0.6, 0.6)] * len(edges)
    best = -optimize.linprog(-np.r_[y.ravel(), 0 * weights], A_eq=rows.T, b_eq=np.zeros(900), bounds=limits).fun
    x = sfm.denoise_tv(y, 0.6, loss="absolute", callback=seen.append)
    assert np.abs(x - y).sum() + weights @ np.abs(np.diff(x.ravel()[edges]))[:, 0] == pytest.approx(best)
    assert all(result.value - result.gap <= best + 1e-7 for result in seen) and seen[-1].converged


def assert_lowest_optimum(x, y, mass, edges, weights, l1=0, bounds=(-np.inf, np.inf)):
    """For whole masses and weights. A slight cost for each node leaves only the smallest minimiser of a level."""
    values = np.unique(np.clip(np.r_[y[mass > 0], [0] * bool(np.any(l1))], *bounds))
    assert np.isin(x, values).all()
    scale = x.size + 1
    for level in np.random.default_rng(0).permutation(values[:-1])[:12]:
        costs = scale * (np.where(y > level, -mass, mass) + (l1 if level >= 0 else -l1)).ravel() + 1.0
        least = pymaxflow_minimum(costs, edges, scale * weights)
        assert cut_energy((x > level).ravel(), costs, edges, scale * weights) == least


def scene(shape, kind, rng):
    smooth = np.sin(np.indices(shape).sum(0) / 9) + (np.indices(shape)[0] > shape[0] / 3)
    noisy = rng.normal(smooth, 0.4)
    return {
        "floats": noisy,
        "few values": np.rint(noisy),
        "impulses": np.where(rng.random(shape) < 0.2, rng.choice([-9999, 1e30], shape), np.round(smooth, 1)),
    }[kind]


@pytest.mark.parametrize("samples", ["all", "uneven", "sparse", "very sparse", "hole"])
@pytest.mark.parametrize("kind", ["floats", "few values", "impulses"])
@pytest.mark.parametrize(
    ("shape", "weight"), [((70, 80), 1), ((70, 80), 2), ((70, 80), 30), ((12, 14, 16), 1), ((3000,), 9)]
)
def test_each_level_is_the_smallest_minimum_cut(shape, weight, kind, samples):
    rng = np.random.default_rng(0)
    y = scene(shape, kind, rng)
    mass = {
        "all": np.full(shape, 2),
        "uneven": rng.integers(0, 6, shape),
        "sparse": 8 * (rng.random(shape) < 0.04),
        "very sparse": 40 * (rng.random(shape) < 0.005),
        "hole": 2 * (np.indices(shape).max(0) > 0.7 * shape[0]),
    }[samples]
    x = sfm.denoise_tv(y, weight, loss="absolute", sample_weight=mass)
    assert_lowest_optimum(x, y, mass, *grid_edges(shape, weight))


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.5, 0.7), (0.2, 1), (-1, 0)])
@pytest.mark.parametrize("periodic", [False, True])
def test_an_l1_term_and_bounds_on_a_grid_and_a_torus(periodic, bounds):
    rng, shape = np.random.default_rng(1), (40, 50)
    y, mass, l1 = scene(shape, "floats", rng), rng.integers(0, 5, shape), rng.integers(0, 3, shape)
    nodes = np.arange(y.size).reshape(shape)
    torus = np.concatenate([np.c_[nodes.ravel(), np.roll(nodes, 1, axis).ravel()] for axis in (0, 1)])
    edges = torus if periodic else grid_edges(shape)[0]
    x = sfm.denoise_tv(y, 1, loss="absolute", sample_weight=mass, l1=l1, bounds=bounds, periodic=periodic)
    assert_lowest_optimum(x, y, mass, edges, np.ones(len(edges)), l1, bounds)


@pytest.mark.parametrize("unit", [0.1, 1e-20, 1e25])
@pytest.mark.parametrize("kind", ["floats", "few values"])
def test_ties_survive_scaling(kind, unit):
    rng, shape = np.random.default_rng(2), (60, 70)
    y, mass = scene(shape, kind, rng), rng.integers(0, 4, shape)
    weights = {(0, 1): rng.integers(0, 3, (60, 69)), (1, 0): rng.integers(0, 3, (59, 70))}
    whole = sfm.denoise_tv(y, weights, loss="absolute", sample_weight=mass)
    scaled = {offset: unit * weight for offset, weight in weights.items()}
    assert_array_equal(sfm.denoise_tv(y, scaled, loss="absolute", sample_weight=unit * mass), whole)


@pytest.mark.parametrize("weight", [1e3, 1e9, np.inf])
def test_a_heavy_weight_gives_the_lower_median(weight):
    y = np.random.default_rng(3).normal(size=(130, 140))
    x = sfm.denoise_tv(y, weight, loss="absolute", sample_weight=0.3)
    assert (x == np.sort(y, None)[y.size // 2 - 1]).all()


def test_the_round_that_freezes_nothing(tune):
    tune(HINGE_SOLVES=0)
    rng, shape, seen = np.random.default_rng(4), (20, 22, 24), []
    y, mass = scene(shape, "floats", rng), 20 * (rng.random(shape) < 0.1)
    x = sfm.denoise_tv(y, 1, loss="absolute", sample_weight=mass, callback=seen.append)
    assert_lowest_optimum(x, y, mass, *grid_edges(shape))
    assert len(seen) == 3  # the steps, a round that thaws, and the last


@pytest.mark.parametrize("shape", [(5000,), (130, 140)])
def test_a_loss_that_is_flat_from_zero_to_the_sample(shape):
    y = np.random.default_rng(5).normal(size=shape).cumsum(0)
    x = sfm.denoise_tv(y, 1, loss="absolute", l1=1)
    assert_lowest_optimum(x, y, np.ones(shape), *grid_edges(shape), l1=1)


def test_many_equal_samples_between_light_edges():
    rng, shape = np.random.default_rng(6), (8, 40, 40)
    y, mass = 1.0 * (rng.random(shape) < 0.9), 500 * (rng.random(shape) < 0.02)
    x = sfm.denoise_tv(y, 1, loss="absolute", sample_weight=mass)
    assert_lowest_optimum(x, y, mass, *grid_edges(shape))


@pytest.mark.parametrize("y", [np.zeros(0), np.zeros((2, 0)), np.array(3.0), np.full((30, 30), -2.0)])
def test_nothing_to_smooth(y):
    assert_array_equal(sfm.denoise_tv(y, 1, loss="absolute"), y, strict=True)
