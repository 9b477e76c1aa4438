"""Numbers of very different sizes within one input, against exact rational arithmetic."""

import itertools
import warnings
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import all_masks, assert_exact_tv, grid_edges, prox_from_table

import sfm_jit as sfm
from sfm_jit.problems.method_table import METHODS

FILLS = [9.96921e36, float(np.finfo(np.float32).min), 1e20]
PROX = [name for name, method in METHODS.items() if method.prox]
MINIMIZE = [name for name, method in METHODS.items() if method.minimize]
SHAPES = [(6,), (2, 3), None]

exact = np.vectorize(Fraction, otypes=[object])


def mixed(rng, size, signed=False):
    """Ordinary numbers, of which some are moved to any magnitude from 1e-30 to 1e38."""
    scales = np.where(rng.random(size) < rng.choice([0, 0.2, 0.6]), 10.0 ** rng.integers(-30, 39, size), 1.0)
    return scales * rng.uniform(0.5, 2, size) * (rng.choice([-1, 1], size) if signed else 1)


def wide_cut(rng, shape):
    """A cut of six nodes, its edges and their weights."""
    if shape is None:
        edges = np.array(list(itertools.combinations(range(6), 2)))[rng.permutation(15)[:8]]
        return sfm.GraphCut.from_edges(6, edges, weights := mixed(rng, 8)), edges, weights
    index = np.arange(6).reshape(shape)
    by_axis = [np.stack([np.delete(index, -1, k), np.delete(index, 0, k)], -1) for k in range(index.ndim)]
    weights = [mixed(rng, pairs.shape[:-1]) for pairs in by_axis]
    edges = np.concatenate([pairs.reshape(-1, 2) for pairs in by_axis])
    return sfm.GridCut(shape, weights), edges, np.concatenate([w.ravel() for w in weights])


def exact_table(edges, weights):
    masks = all_masks(6)
    return (masks[:, edges[:, 0]] != masks[:, edges[:, 1]]).astype(object) @ exact(weights)


def exact_prox(table, supply, mass):
    masks, done, x = all_masks(6).astype(object), 0, np.empty(6)
    gain, weight = masks @ supply - table, masks @ mass
    while done < 63:
        mean, best = max(
            ((gain[s] - gain[done]) / (weight[s] - weight[done]), s) for s in range(done + 1, 64) if s & done == done
        )
        x[all_masks(6)[best & ~done]], done = float(mean), best
    return x


def assert_right_to_its_own_rounding(x, y, mass, edges, weights, slack):
    """The prox is monotone, so x must lie between the answers for each node's numbers moved down and up by `slack`."""
    table, supply = exact_table(edges, weights), exact(mass) * exact(y)
    best = exact_prox(table, supply, exact(mass))
    tense = np.where(best[edges[:, 0]] != best[edges[:, 1]], weights, 0)
    size = exact(slack * (mass * (np.abs(y) + np.abs(best)) + np.bincount(edges.ravel(), tense.repeat(2), 6)))
    low, high = (exact_prox(table, supply + way * size, exact(mass)) for way in (-1, 1))
    assert (low <= x.ravel()).all() and (x.ravel() <= high).all(), (x, best)


def quietly(call, *args, **options):
    with warnings.catch_warnings(action="ignore", category=sfm.ConvergenceWarning):
        return call(*args, **options)


@pytest.mark.usefixtures("any_path")
@pytest.mark.parametrize("shape", SHAPES)
def test_the_prox_of_a_cut_is_exact(shape):
    for seed in range(120):
        rng = np.random.default_rng(seed)
        (F, edges, weights), y, mass = wide_cut(rng, shape), mixed(rng, 6, True), mixed(rng, 6) ** (seed % 2)
        options = {"sample_weight": mass.reshape(F.shape)} if seed % 2 else {}
        result = sfm.prox(F, y.reshape(F.shape), **options)
        assert_right_to_its_own_rounding(result.x, y, mass, edges, weights, 1e-13)
        if shape == (6,):
            assert_right_to_its_own_rounding(sfm.denoise_tv(y, weights, **options), y, mass, edges, weights, 1e-13)


def assert_minimal(mask, costs, edges, weights, slack):
    """No other set is better by more than the rounding of the terms in which the two differ."""
    masks, mask = all_masks(6), mask.ravel()
    values = exact_table(edges, weights) + masks.astype(object) @ exact(costs)
    cut = masks[:, edges[:, 0]] != masks[:, edges[:, 1]]
    own = mask @ 2 ** np.arange(6)
    sizes = (masks != mask) @ np.abs(costs) + (cut != cut[own]) @ weights
    assert (values[own] - values <= exact(slack * sizes)).all()


@pytest.mark.usefixtures("any_path")
@pytest.mark.parametrize("shape", SHAPES)
def test_a_minimum_cut_is_exact(shape):
    for seed in range(200):
        rng = np.random.default_rng(seed)
        (F, edges, weights), costs = wide_cut(rng, shape), mixed(rng, 6, True)
        result = sfm.minimize(F + sfm.Modular(costs.reshape(F.shape)), largest=seed % 2)
        assert_minimal(result.mask, costs, edges, weights, 1e-11)


@pytest.mark.parametrize("method", PROX)
def test_a_method_of_prox_is_right_or_says_that_it_is_not(method):
    proved = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        (F, edges, weights), y, mass = wide_cut(rng, (2, 3)), mixed(rng, 6, True), mixed(rng, 6) ** (seed % 2)
        result = quietly(sfm.prox, F, y.reshape(2, 3), method, sample_weight=mass.reshape(2, 3), max_iter=300)
        proved += result.converged
        if result.converged:
            assert_right_to_its_own_rounding(result.x, y, mass, edges, weights, 1e-6)
    assert proved >= 10


@pytest.mark.parametrize("method", MINIMIZE)
def test_a_method_of_minimize_is_right_or_says_that_it_is_not(method):
    proved = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        (F, edges, weights), costs = wide_cut(rng, (2, 3)), mixed(rng, 6, True)
        result = quietly(sfm.minimize, F + sfm.Modular(costs.reshape(2, 3)), method, max_iter=200)
        proved += result.converged
        if result.converged:
            assert_minimal(result.mask, costs, edges, weights, 1e-6)
    assert proved >= 10


def test_a_fill_value_in_one_corner():
    assert sfm.denoise_tv([[1e20, 3], [2, 1]], 0.5).tolist() == [[1e20, 3], [2, 2]]


def filled(side, columns, fill):
    y = np.random.default_rng(0).random((side, side))
    y[:, :columns] = fill
    return y


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(("side", "columns", "weight"), [(32, 19, 0.02), (128, 77, 0.1), (40, 3, 2.0)])
def test_any_far_fill_pulls_alike(side, columns, weight, fill):
    y, modest, F = filled(side, columns, fill), filled(side, columns, np.sign(fill) * 50), sfm.GridCut((side,) * 2)
    expected = sfm.denoise_tv(modest, weight)
    assert_exact_tv(expected, modest, *grid_edges(y.shape, weight))
    result, path = sfm.prox(weight * F, y), sfm.regularization_path(y, F, [2 * weight, 1.5 * weight, weight])
    assert result.converged and result.gap < 1e-12
    assert result.value == pytest.approx(weight * side * abs(fill))
    for x in (sfm.denoise_tv(y, weight), result.x, path[-1].x, sfm.prox(weight * F, y, warm_start=result).x):
        assert_allclose(x[:, columns:], expected[:, columns:], rtol=0, atol=1e-13)
        assert_array_equal(x[:, :columns], fill)
    assert_allclose(sfm.denoise_tv(y, weight, tol=1e-9)[:, columns:], expected[:, columns:], rtol=0, atol=1e-3)
    assert_array_equal(sfm.denoise_tv(y, weight, axis=1)[:, -1], sfm.denoise_tv(modest, weight, axis=1)[:, -1])


@pytest.mark.parametrize("method", ["auto", *PROX[1:]])
def test_every_method_takes_fill_values(method):
    y, masks = np.array([[0.3, 1e20, 0.9], [-3.4e38, 0.1, 0.7]]), all_masks(6)
    F, table = sfm.GridCut((2, 3), 0.1), exact_table(*grid_edges((2, 3), 0.1)).astype(float)
    if method != "cut_pursuit":
        F, table = F + 0.02 * sfm.Concave(np.zeros((2, 3), int)), table + 0.02 * masks.sum(1) * (~masks).sum(1)
    result, is_data = sfm.prox(F, y, method), np.abs(y) < 1
    assert_allclose(result.x[is_data], prox_from_table(table, y.clip(-50, 50))[is_data.ravel()], atol=1e-9)
    assert_array_equal(result.x[~is_data], y[~is_data])


@pytest.mark.parametrize("scale", [1e-140, 1e140])
def test_isotropic_tv_takes_data_in_any_unit(scale):
    """All rows are alike, so each is the exact TV of a signal: its halves move together by weight / 4."""
    y, exact = (np.tile(np.repeat(levels, 4), (6, 1)) for levels in ([0.0, 1.0], [0.1, 0.9]))
    denoised = sfm.denoise_tv(scale * y, scale * 0.4, isotropic=True, tol=1e-9)
    assert_allclose(denoised / scale, exact, atol=1e-4)
    loss = sfm.LeastSquares(np.eye(y.size), scale * y.ravel())
    solved = sfm.solve_regularized(loss, sfm.GridCut(y.shape, scale * 0.4), isotropic=True)
    assert solved.converged and solved.value / scale**2 == pytest.approx(6 * (0.04 + 0.32))


def test_gaps_between_a_fill_and_the_data():
    x = sfm.denoise_tv([1e20, np.nan, np.nan, 3, 1], [2, 0.5, 2, 0.25], nan_policy="omit")
    assert x.tolist() == [1e20, 1e20, 3.25, 3.25, 1.25]


@pytest.mark.parametrize("shape", [(400,), (20, 20)])
def test_one_huge_mass_pins_its_sample_and_no_other(shape):
    y, mass = np.random.default_rng(0).normal(size=shape), np.ones(shape)
    answers = []
    for mass.flat[210] in (1e30, 1e11):
        answers.append(sfm.denoise_tv(y, 0.3, sample_weight=mass))
    assert_allclose(*answers, rtol=0, atol=1e-10)
    y.flat[210], mass.flat[210] = answers[0].flat[210], 1e6
    assert_allclose(answers[0], sfm.denoise_tv(y, 0.3, sample_weight=mass), rtol=0, atol=1e-5)


@pytest.mark.parametrize("method", ["auto", "forward", "merge", "resplit", "reweighted_tv"])
@pytest.mark.parametrize("fill", FILLS)
def test_partitions_beside_a_fill(method, fill):
    y = [fill, 0, 0, 5, 5]
    assert sfm.partition(y, sfm.GridCut(5, 0.1), method).x.tolist() == y
    image = np.where(np.arange(30) < 17, fill, np.random.default_rng(0).normal(np.arange(30) // 24, 0.05, (30, 30)))
    result = sfm.partition(image, sfm.GridCut(image.shape, 0.1), method)
    assert_array_equal(result.labels, np.tile(np.searchsorted([17, 24], np.arange(30), "right"), (30, 1)))
    assert result.value == pytest.approx(6 + np.square(result.x - image).sum() / 2) and result.value < 7


def test_a_huge_misfit_hides_no_gain_elsewhere():
    tied = sfm.partition([1e20, 0, 1, 1, 7, 7], sfm.GridCut(6, [np.inf, 0.1, 0.1, 0.1, 0.1]))
    assert tied.x.tolist() == [5e19, 5e19, 1, 1, 7, 7]


@pytest.mark.parametrize("method", ["fista", "cut_pursuit"])
def test_an_inverse_problem_claims_no_proof_that_a_fill_swamps(method):
    loss = sfm.LeastSquares(np.eye(4), [1e20, 3, 2, 1])
    result = quietly(sfm.solve_regularized, loss, sfm.GridCut(4, 0.5), method)
    assert not result.converged or np.allclose(result.x, [1e20, 3, 2, 1.5])


@pytest.mark.parametrize("method", ["ibfs", "push_relabel", "wolfe"])
def test_a_heavy_arc_that_no_set_pays_hides_no_small_one(method):
    """Node 2 has no cost. It pays 1e-9 to stay behind node 0, and nothing for the arc from node 1."""
    arcs = sfm.GraphCut.from_edges(3, [[0, 2], [1, 2]], [1e-9, 1e9], directed=True)
    assert sfm.minimize(sfm.Modular([-1e9, 1e9, 0]) + arcs, method).mask.tolist() == [True, False, True]
