"""Losses with a penalty, against a QP solver and the optimality conditions."""

import numpy as np
import pytest
from families import FAMILIES, SIZE, cases
from numpy.testing import assert_allclose
from reference import (
    all_masks,
    assert_exact_tv,
    assert_stationary,
    both_ways,
    cut_table,
    grid_edges,
    lovasz,
    prox_from_table,
)
from scipy import ndimage, optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import sfm_jit as sfm

METHODS = [{}, {"method": "cut_pursuit"}, {"method": "fista"}, {"method": "cut_pursuit", "direction": "frank_wolfe"}]


def each(methods):
    return pytest.mark.parametrize("options", methods, ids=lambda options: "-".join(options.values()) or "auto")


def quadratic_programme(A, y, edges, weights, bounds):
    """The least value, with one slack variable for each edge."""
    n, jumps = A.shape[1], np.eye(A.shape[1])[edges[:, 0]] - np.eye(A.shape[1])[edges[:, 1]]
    above = optimize.LinearConstraint(np.block([[jumps, np.eye(len(edges))], [-jumps, np.eye(len(edges))]]), 0)
    return optimize.minimize(
        lambda z: np.sum((A @ z[:n] - y) ** 2) / 2 + weights @ z[n:],
        np.zeros(n + len(edges)),
        jac=lambda z: np.r_[A.T @ (A @ z[:n] - y), weights],
        bounds=[bounds or (None, None)] * n + [(0, None)] * len(edges),
        constraints=above,
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 2000},
    ).fun


@each(METHODS)
class TestEveryMethod:
    @pytest.mark.parametrize("form", [list, sparse.coo_matrix, sparse.csc_array, aslinearoperator])
    @pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
    def test_two_unknowns(self, options, form, scale):
        loss = sfm.LeastSquares(form(np.array([[1, 0], [1, 1]])), [0, 4 * scale])
        result = sfm.solve_regularized(loss, sfm.GridCut(2, 0.5 * scale), **options)
        assert_allclose(result.x / scale, [1, 2.5], atol=1e-8)
        assert result.converged and result.value / scale**2 == pytest.approx(1.375) and result.gap < 1e-8 * scale

    @pytest.mark.parametrize("rows", [4, 30])
    @pytest.mark.parametrize("bounds", [None, (0, None), (-0.3, 0.2)])
    def test_against_a_qp_solver(self, options, rows, bounds):
        if bounds and "direction" in options:
            with pytest.raises(ValueError, match="takes no bounds"):
                sfm.solve_regularized(sfm.LeastSquares(np.eye(2), [0, 1]), sfm.GridCut(2), bounds=bounds, **options)
            return
        for seed in range(4):
            rng = np.random.default_rng(seed)
            A = rng.normal(size=(rows, 12)) * (10 ** rng.uniform(-1, 1, 12) if seed % 2 else 1)
            y, edges, weights = rng.normal(0, 3, rows), rng.integers(0, 12, (16, 2)), rng.random(16)
            F = sfm.GraphCut.from_edges(12, edges, weights)
            result = sfm.solve_regularized(sfm.LeastSquares(A, y), F, bounds=bounds, **options)
            value = np.sum((A @ result.x - y) ** 2) / 2 + weights @ np.abs(np.diff(result.x[edges]))[:, 0]
            assert result.value == pytest.approx(value)
            assert value == pytest.approx(quadratic_programme(A, y, edges, weights, bounds), rel=1e-6, abs=1e-7)
            assert_allclose(result.x, np.clip(result.x, *bounds or (-np.inf, np.inf)), rtol=0)

    @pytest.mark.parametrize("kind", ["inpainting", "tomography"])
    def test_rank_deficient_operators(self, options, kind, camera):
        clean, (i, j) = camera[60:72, 110:122].ravel(), np.indices((12, 12)).reshape(2, -1)
        rays = np.concatenate([key == np.unique(key)[:, None] for key in (i, j, i + j, i - j)])
        A = sparse.csr_array(1.0 * rays if kind == "tomography" else np.eye(144)[::3])
        result = sfm.solve_regularized(sfm.LeastSquares(A, A @ clean), sfm.GridCut((12, 12), 0.1), **options)
        assert_stationary(result.x, A.T @ (A @ (result.x.ravel() - clean)), *grid_edges((12, 12), 0.1), 1e-5)

    def test_a_logistic_loss_with_costs(self, options):
        signs, costs = np.where(np.random.default_rng(0).random((5, 6)) < np.linspace(0, 1, 6), 1, -1), np.eye(5, 6) / 9

        def gradient(x):
            return -signs / (1 + np.exp(signs * x))

        loss = sfm.SmoothLoss(lambda x: np.logaddexp(0, -signs * x).sum(), gradient)
        x = sfm.solve_regularized(loss, sfm.GridCut((5, 6), 0.2) + sfm.Modular(costs), **options).x
        assert_stationary(x, gradient(x) + costs, *grid_edges((5, 6), 0.2), 1e-6)

    def test_degenerate_problems(self, options):
        def solve(A, y, F, **more):
            return sfm.solve_regularized(sfm.LeastSquares(A, y), F, **options, **more)

        assert solve(np.zeros((1, 0)), [2], sfm.GridCut(0)).value == 2
        assert solve(np.zeros((2, 3)), [1, 1], sfm.GridCut(3)).value == 1
        assert_allclose(solve([[2]], [3], sfm.GridCut(1)).x, [1.5])
        assert_allclose(solve(np.eye(3), [0, 0, 0], sfm.GridCut(3)).x, 0)
        free = solve(np.diag([1, 2, 3]), [1, 4, 9], sfm.GridCut(3, 0))
        assert_allclose(free.x, [1, 2, 3])
        assert_allclose(solve(np.eye(3), [0, 2, 9], sfm.GridCut(3, [np.inf, 1]), warm_start=free).x, [1.5, 1.5, 8])
        assert_allclose(solve(np.eye(3), np.add([0, 0, 3], 1e6), sfm.GridCut(3, 0.5)).x - 1e6, [0.25, 0.25, 2.5], 1e-6)

    def test_no_minimum(self, options):
        with pytest.raises(ValueError, match="no minimum"):
            sfm.solve_regularized(sfm.SmoothLoss(np.sum, np.ones_like), sfm.GridCut(3), **options)


@each(METHODS[:3])
def test_a_loss_with_a_domain(options):
    counts = np.array([1, 1, 8])
    loss = sfm.SmoothLoss(lambda x: np.sum(x - counts * np.log(x)), lambda x: 1 - counts / x)
    x = sfm.solve_regularized(loss, sfm.GridCut(3, 0.5), bounds=(0, None), **options).x
    assert_allclose(x, [4 / 3, 4 / 3, 16 / 3], atol=1e-6)


def test_the_gap_is_the_steepest_slope():
    rng = np.random.default_rng(0)
    A, y, seen, (edges, weights) = rng.normal(size=(9, 9)), rng.normal(0, 5, 9), [], grid_edges((3, 3), 0.3)
    for method in ("cut_pursuit", "fista"):
        sfm.solve_regularized(sfm.LeastSquares(A, y), sfm.GridCut((3, 3), 0.3), method, callback=seen.append)
    for result in seen[:30]:
        x, ways = result.x.ravel(), np.r_[1.0 * all_masks(9), -1.0 * all_masks(9)]
        jumps, moves = np.diff(x[edges])[:, 0], np.diff(ways[:, edges])[..., 0]
        slopes = ways @ A.T @ (A @ x - y) + np.where(jumps == 0, np.abs(moves), np.sign(jumps) * moves) @ weights
        assert result.gap >= -slopes.min() - 1e-9
        assert result.method == "fista" or result.gap == pytest.approx(-slopes.min(), abs=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_any_submodular_penalty(family):
    F, table, y, rng = list(cases(family, 1))[1]
    scales = rng.uniform(1, 2, SIZE)
    result = sfm.solve_regularized(sfm.LeastSquares(np.diag(scales), scales * y.ravel()), F)
    assert_allclose(result.x.ravel(), x := prox_from_table(table, y, scales**2), atol=1e-6)
    assert result.value == pytest.approx(np.sum((scales * (x - y.ravel())) ** 2) / 2 + lovasz(table, x))


@pytest.mark.parametrize("mode", ["reflect", "wrap", "mirror", "nearest", "constant"])
@pytest.mark.parametrize(("shape", "taps"), [((9,), (4,)), ((5, 6), (3, 2)), ((2, 3, 4), (1, 5, 3)), ((3,), (7,))])
def test_convolution_is_that_of_scipy(mode, shape, taps):
    rng = np.random.default_rng(0)
    kernel, y = rng.random(taps), rng.normal(size=shape)
    A = np.transpose([ndimage.convolve(e.reshape(shape), kernel, mode=mode).ravel() for e in np.eye(y.size)])
    F = sfm.GridCut(shape, 0.1)
    result = sfm.solve_regularized(sfm.LeastSquares(sfm.Convolution(kernel, shape, mode), y), F)
    residual = A @ result.x.ravel() - y.ravel()
    assert_stationary(result.x, A.T @ residual, *grid_edges(shape, 0.1), 1e-6)
    assert result.value == pytest.approx(residual @ residual / 2 + F.lovasz(result.x))


@pytest.mark.large
@each(METHODS[:3])
def test_deblurring(options, camera):
    kernel = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
    y = ndimage.convolve(camera[:128, 64:192], kernel)
    loss = sfm.LeastSquares(sfm.Convolution(kernel, y.shape), y)
    result = sfm.solve_regularized(loss, sfm.GridCut(y.shape, 0.02), **options)
    gradient = ndimage.convolve(ndimage.convolve(result.x, kernel) - y, kernel)
    assert_stationary(result.x, gradient, *grid_edges(y.shape, 0.02), 2e-5 * np.abs(gradient).sum())


@pytest.mark.parametrize("direction", ["steepest", "frank_wolfe"])
def test_prox_by_cut_pursuit(direction, camera):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        edges, weights = rng.integers(0, 8, (12, 2)), rng.integers(0, 3, 12) / 2
        y, mass = rng.integers(0, 9, 8), rng.integers(1, 4, 8)
        F = sfm.GraphCut.from_edges(8, edges, weights)
        result = sfm.prox(F, y, "cut_pursuit", sample_weight=mass, direction=direction)
        assert_allclose(result.x, prox_from_table(cut_table(8, *both_ways(edges, weights)), y, mass), atol=1e-12)
    y = camera[40:72, 100:132] if direction == "steepest" else camera[60:70, 110:120]
    result = sfm.prox(sfm.GridCut(y.shape, 0.1), y, "cut_pursuit", direction=direction)
    assert_exact_tv(result.x, y, *grid_edges(y.shape, 0.1))
    assert result.gap < 1e-12 and result.n_iter > 2


@pytest.mark.parametrize("factor", [0.5, 2, -1, 1.1])
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_a_gradient_that_does_not_match_its_value(factor, scale):
    y = scale * np.random.default_rng(0).normal(size=20)
    loss = sfm.SmoothLoss(lambda x: np.sum((x - y) ** 2), lambda x: factor * 2 * (x - y))
    with pytest.raises(ValueError, match="gradient does not match its value"):
        sfm.solve_regularized(loss, sfm.GridCut(20, scale))
    with pytest.raises(ValueError, match="gradient does not match its value"):
        sfm.regularization_path(loss, sfm.GridCut(20, scale))


@pytest.mark.parametrize("heavy", [1e3, 1e300, np.inf])
def test_a_few_heavy_edges_prove_nothing_of_a_penalty_below_rounding(heavy):
    rng = np.random.default_rng(0)
    matrix, planted = rng.normal(size=(10, 30)), np.repeat(rng.normal(size=5), 6)
    loss, is_heavy = sfm.LeastSquares(matrix, matrix @ planted), np.arange(29) % 6 == 2
    with pytest.warns(sfm.ConvergenceWarning):
        assert not sfm.solve_regularized(loss, sfm.GridCut(30, [np.where(is_heavy, heavy, 1e-14)])).converged
    result = sfm.solve_regularized(loss, sfm.GridCut(30, [np.where(is_heavy, heavy, 1e-6)]))
    assert result.converged and result.value <= 1e-6 * np.abs(np.diff(planted)).sum()


def test_a_longer_run_is_never_worse():
    rng = np.random.default_rng(0)
    y, cut = rng.normal(size=(12, 12)), sfm.GridCut((12, 12), 0.4)
    loss = sfm.LeastSquares(rng.normal(size=(40, 144)), rng.normal(size=40))
    with pytest.warns(sfm.ConvergenceWarning):
        gaps = [row.gap for row in sfm.prox(cut, y, "reflections", max_iter=30).history]
        result = sfm.solve_regularized(loss, cut / 40, "fista", max_iter=300)
    assert gaps == sorted(gaps, reverse=True)
    assert result.value == min(row.value for row in result.history)


@pytest.mark.parametrize("loss_type", [sfm.LeastSquares, sfm.Poisson])
def test_uneven_columns_beside_infinite_edges(camera, loss_type):
    """A rough prox whose steps restart long grows without bound at the light nodes."""
    rng, clean = np.random.default_rng(0), camera[:96, 64:160]
    rows, entries = clean.size * 5 // 9, 4 * clean.size  # with fewer rows, "auto" would not choose FISTA
    places = rng.integers(0, rows, entries), rng.integers(0, clean.size, entries)
    A = sparse.csr_array((rng.random(entries), places), (rows, clean.size))
    loss = loss_type(A, A @ abs(clean.ravel()))
    cut = sfm.GridCut((96, 96), [np.where(rng.random(size) < 0.2, np.inf, 0.01) for size in [(95, 96), (96, 95)]])
    result, pursued = (sfm.solve_regularized(loss, cut, method, max_iter=500) for method in ("auto", "cut_pursuit"))
    assert result.method == "fista" and result.converged
    assert result.value == pytest.approx(pursued.value, rel=1e-4)


@pytest.mark.parametrize("width, peak, weight", [(1, 20, 1), (1, 1000, 1), (5, 20, 0.1), (5, 1000, 1)])
def test_counts_without_background_beside_a_black_region(width, peak, weight):
    """The rounding of an FFT leaves a rate of 0 just above it, where a count has a finite loss and a huge gradient."""
    from skimage import data, transform

    clean, kernel = transform.resize(data.shepp_logan_phantom(), (48, 48), order=0), np.ones((width, width))
    counts = np.random.default_rng(1).poisson(ndimage.convolve(peak * clean, kernel / kernel.sum()))
    loss = sfm.Poisson(sfm.Convolution(kernel / kernel.sum(), clean.shape), counts)
    for method in ("auto", "cut_pursuit", "fista"):
        result = sfm.solve_regularized(loss, sfm.GridCut(clean.shape, weight / np.sqrt(peak)), method)
        assert result.converged and result.value - result.lower_bound <= 1e-3 * result.value


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("absorbed", [1, 5, 12])
def test_features_whose_sum_the_intercept_absorbs(form, absorbed):
    """The first features are shares that sum to 1, and F joins them to no others."""
    rng = np.random.default_rng(0)
    A = rng.random((200, 12))
    A[:, :absorbed] /= A[:, :absorbed].sum(1, keepdims=True)
    scores = A[:, 6:].sum(1) - A[:, :6].sum(1)
    classes = scores + scores.std() * rng.normal(size=200) > np.median(scores)
    loss = sfm.Logistic(form(A), classes, intercept=True, sample_weight=rng.random(200))
    cut = sfm.GridCut(12, 0.05 * (np.arange(11) != absorbed - 1))
    pursued, descended = (sfm.solve_regularized(loss, cut, method) for method in ("cut_pursuit", "fista"))
    assert pursued.value == pytest.approx(descended.value, rel=1e-7) and np.abs(pursued.x).max() < 100


def few_rows(shape, count):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(count, np.prod(shape)))
    return A, A @ np.pad(np.ones((8, 8)), [(4, n - 12) for n in shape]).ravel() + rng.normal(0, 0.5, count)


@pytest.mark.parametrize("share", [1e-4, 1e-7])
def test_few_rows_under_a_light_penalty(share):
    """FISTA needs thousands of iterations."""
    A, y = few_rows((30, 30), 40)
    loss = sfm.LeastSquares(A, y)
    weight = share * sfm.max_weight(loss, sfm.GridCut((30, 30)))
    result = sfm.solve_regularized(loss, sfm.GridCut((30, 30), weight), max_iter=200)
    gradient = (A @ result.x.ravel() - y) @ A
    assert result.converged
    assert_stationary(result.x, gradient, *grid_edges((30, 30), weight), 1e-4 * np.abs(gradient).sum())


def test_iterates_under_heavier_penalties_report_the_true_value_and_bound_the_true_slope():
    A, y = few_rows((16, 16), 20)
    edges, weights = grid_edges((16, 16), 1e-3)
    steps = []
    sfm.solve_regularized(sfm.LeastSquares(A, y), sfm.GridCut((16, 16), 1e-3), callback=steps.append)
    assert [step.converged for step in steps] == [False] * (len(steps) - 1) + [True]
    for step in steps:
        x = step.x.ravel()
        residual = A @ x - y
        assert step.value == pytest.approx(residual @ residual / 2 + weights @ np.abs(np.diff(x[edges])).ravel())
        assert_stationary(x, residual @ A, edges, weights, step.gap + 1e-9)


@pytest.mark.parametrize("heavy", [1e300, np.inf])
def test_few_rows_beside_an_edge_that_cannot_be_cut(heavy):
    A, y = few_rows((16, 16), 20)
    weights = np.where(np.arange(255) % 10, 1e-8, heavy)
    result = sfm.solve_regularized(sfm.LeastSquares(A, y), sfm.GridCut(256, weights))
    assert result.converged and not np.diff(result.x)[::10].any()
    assert_allclose(A @ result.x, y, atol=1e-6)
