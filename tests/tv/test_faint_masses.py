"""Masses far below the others, as in `mask + 1e-6`. The steps take them for missing; the answer must not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import assert_exact_tv, assert_stationary, grid_edges, pymaxflow_minimum

import sfm_jit as sfm
from sfm_jit.functions.base import energy_of
from sfm_jit.solvers.tv.faint_masses import faint_mass

SHAPE = 120, 110
RADIUS = np.hypot(*np.indices(SHAPE) - 55)
DRAW = np.random.default_rng(0).random(SHAPE)
SAMPLES = {"disc": RADIUS > 30, "frame": RADIUS < 35, "sparse": DRAW < 0.1, "bell": np.exp(-(RADIUS**2) / 100)}


@pytest.fixture
def y(camera):
    return camera[: SHAPE[0], 60 : 60 + SHAPE[1]]


@pytest.mark.parametrize("form", ["grid", "graph"])
@pytest.mark.parametrize("floor", [1e-3, 1e-7])
@pytest.mark.parametrize("samples", SAMPLES)
def test_faint_samples_count_in_the_answer(y, samples, floor, form, started_from):
    mass, (edges, weights) = SAMPLES[samples] + floor, grid_edges(SHAPE, 0.1)
    F = sfm.GridCut(SHAPE, 0.1) if form == "grid" else sfm.GraphCut.from_edges(y.size, edges, weights)
    result = sfm.prox(F, y.reshape(F.shape), sample_weight=mass.reshape(F.shape))
    assert result.converged
    assert started_from("holes") or floor == 1e-3
    assert_exact_tv(result.x.reshape(SHAPE), y, edges, weights, mass)


@pytest.mark.parametrize("has_costs", [False, True])
@pytest.mark.parametrize("weight", [0.003, 0.5])
@pytest.mark.parametrize("kind", ["window", "scattered", "fifty decades"])
def test_masses_below_the_rounding_of_the_flows(y, kind, weight, has_costs):
    mass = {
        "window": np.exp(-(RADIUS**2) / 40),
        "scattered": np.where(DRAW < 0.5, 1.0, 1e-60),
        "fifty decades": 10 ** (25 * np.cos(RADIUS / 8) - 10),  # beyond 1e15, the last bit of x would show in the value
    }[kind]
    costs = has_costs * weight / 100 * np.random.default_rng(1).normal(size=SHAPE)
    result = sfm.prox(sfm.GridCut(SHAPE, weight) + sfm.Modular(costs), y, sample_weight=mass)
    assert result.converged
    assert has_costs or result.gap <= 1e-8 * result.value
    modest = np.clip(mass, 1e-9 * weight, 1e8 * weight)  # with nearly the same value, and an answer that can be checked
    expected = sfm.prox(sfm.GridCut(SHAPE, weight) + sfm.Modular(costs), y, sample_weight=modest)
    assert_stationary(expected.x, modest * (expected.x - y) + costs, *grid_edges(SHAPE, weight), 1e-3 * weight)
    # A raised mass adds at most its misfit, and a lowered one lets four edges pull x away by 4e-8.
    by_raising = np.maximum(modest - mass, 0).sum() * np.ptp(y) ** 2 / 2
    by_lowering = np.count_nonzero(modest < mass) * 4.1 * weight * 4.1e-8
    assert result.value == pytest.approx(expected.value, abs=by_raising + by_lowering)


@pytest.mark.parametrize("longest", [1, 3], ids=["chain", "tree"])
@pytest.mark.parametrize("seed", range(10))
def test_such_masses_on_chains_and_trees(seed, longest):
    rng, nodes = np.random.default_rng(seed), np.arange(1, 2000)
    edges = np.c_[nodes, (nodes - rng.integers(1, longest + 1, nodes.size)).clip(0)]
    y, mass = rng.normal(np.sin(np.arange(2000) / 100), 0.5), np.where(rng.random(2000) < 0.5, 1.0, 1e-20)
    result = sfm.prox(sfm.GraphCut.from_edges(2000, edges, 0.1), y, sample_weight=mass)
    assert result.converged and result.gap <= 1e-8 * result.value
    assert_exact_tv(result.x, y, edges, np.full(len(edges), 0.1), mass)


@pytest.mark.parametrize("floor", [1e-6, 1e-12])
def test_a_faint_band_follows_its_own_samples(floor):
    """Any rise from 0 to 1 across the band is as cheap for the edges, so only its faint samples choose one."""
    ramp = np.broadcast_to(np.clip((np.arange(100) - 20) / 60, 0, 1), (90, 100))
    mass = np.where((ramp > 0) & (ramp < 1), floor, 1.0)
    x = sfm.denoise_tv(ramp, 0.1, sample_weight=mass)
    assert_allclose(x, np.clip(ramp, 0.1 / 21, 1 - 0.1 / 20), atol=1e-3)  # the sides are 21 and 20 samples wide


@pytest.mark.parametrize("samples", ["disc", "sparse"])
def test_the_absolute_loss_counts_them_too(y, samples, started_from):
    """On an image of 0 and 1 it is a minimum cut."""
    binary, mass = 1.0 * (y > 0.5), SAMPLES[samples] + 1e-6
    x = sfm.denoise_tv(binary, 0.4, sample_weight=mass, loss="absolute")
    value = (mass * np.abs(x - binary)).sum() + 0.4 * sum(np.abs(np.diff(x, axis=k)).sum() for k in (0, 1))
    best = pymaxflow_minimum(mass * (1 - 2 * binary), *grid_edges(SHAPE, 0.4)) + (mass * binary).sum()
    assert started_from("holes")
    assert value == pytest.approx(best, rel=1e-11)


@pytest.mark.parametrize("weight", [0.01, 0.3])
@pytest.mark.parametrize("light", [0.1, 1e-2, 1e-9])
@pytest.mark.parametrize("width", [30, 75])
def test_isotropic_tv_converges_over_a_light_band(y, width, light, weight):
    """All rows are alike, so the answer is that of one row as a chain."""
    row, mass = y[100], np.where(np.abs(np.arange(SHAPE[1]) - 55) < width / 2, light, 1.0)
    best = sfm.denoise_tv(row, weight, sample_weight=mass)
    assert_exact_tv(best, row, *grid_edges(row.shape, weight), mass)

    def value(x):
        steps = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
        return (mass * (x - row) ** 2).sum() / 2 + weight * np.hypot(*steps).sum()

    rows, masses, seen = np.tile(row, (40, 1)), np.tile(mass, (40, 1)), []
    x = sfm.denoise_tv(rows, weight, sample_weight=masses, isotropic=True, max_iter=100, callback=seen.append)
    assert seen[-1].converged
    assert value(x) <= (1 + 1e-4) * value(np.tile(best, (40, 1)))


def test_a_few_pinned_samples_make_no_other_faint(y):
    net = energy_of(sfm.GridCut(SHAPE, 0.1)).as_cut().grid
    mass = np.where(DRAW < 0.02, 1e9, 1.0).ravel()
    assert faint_mass(net, mass * y.ravel(), mass) == 0
    assert 1e-9 < faint_mass(net, 1e-9 * mass * y.ravel(), 1e-9 * mass) < 1
