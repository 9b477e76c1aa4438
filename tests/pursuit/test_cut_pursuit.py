"""What cut pursuit does on graphs large enough for approximate cuts, what it counts, and when "auto" takes it."""

import numpy as np
import pytest
from reference import assert_stationary, grid_edges, pymaxflow_minimum
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator

import sfm_jit as sfm
from sfm_jit.kernels.runtime import threads
from sfm_jit.losses import squares as losses
from sfm_jit.operators import operator_of
from sfm_jit.solvers import largest_ratio
from sfm_jit.solvers.pursuit.steepest_cuts import Pursuit


def rectangles(side):
    image = np.zeros((side, side))
    image[side // 5 : side // 2, side // 4 : -side // 4], image[-side // 3 : -side // 8, 3 : side // 2] = 1, 0.5
    return image


def seen_through(A, image, noise):
    y = np.random.default_rng(0).normal(A @ image.ravel(), noise)
    return sfm.LeastSquares(A, y), lambda x: A.T @ (A @ x.ravel() - y)


def blur(side):
    line = sparse.diags([0.25, 0.5, 0.25], [-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kron(line, line))


def recorded(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)

    def record(*args, **options):
        calls.append(args)
        return original(*args, **options)

    monkeypatch.setattr(owner, name, record)
    return calls


@pytest.mark.large
@pytest.mark.parametrize("as_graph", [False, True])
@pytest.mark.parametrize("bounds", [None, (0.1, 0.8)])
def test_approximate_cuts_reach_the_optimum(monkeypatch, as_graph, bounds):
    (loss, gradient), (edges, weights) = seen_through(blur(66), rectangles(66), 0.1), grid_edges((66, 66), 0.1)
    F = sfm.GraphCut.from_edges(66**2, edges, weights) if as_graph else sfm.GridCut((66, 66), 0.1)
    searches = recorded(monkeypatch, Pursuit, "_search")
    result = sfm.solve_regularized(loss, F, "cut_pursuit", bounds=bounds, tol=1e-9)
    assert result.converged and len(searches) < result.history[-1].oracle_calls
    assert result.value == pytest.approx(sfm.solve_regularized(loss, F, "fista", bounds=bounds, tol=1e-9).value, 1e-9)
    if bounds is None:
        assert_stationary(result.x, gradient(result.x), edges, weights, 1e-6)


@pytest.mark.large
def test_the_gap_of_a_approximate_cut_bounds_the_steepest_slope():
    (loss, gradient), (edges, weights), seen = (
        seen_through(blur(66), rectangles(66), 0.1),
        grid_edges((66, 66), 0.1),
        [],
    )
    sfm.solve_regularized(loss, sfm.GridCut((66, 66), 0.1), "cut_pursuit", callback=seen.append)
    for result in seen:
        x = result.x.ravel()
        pull = weights * np.sign(x[edges[:, 0]] - x[edges[:, 1]])
        costs = gradient(x) + np.bincount(edges[:, 0], pull, x.size) - np.bincount(edges[:, 1], pull, x.size)
        slope = -min(pymaxflow_minimum(way * costs, edges[pull == 0], weights[pull == 0]) for way in (1, -1))
        assert slope - 1e-9 <= result.gap <= 30 * slope + seen[-1].gap + 1e-9


@pytest.mark.parametrize("mode", ["reflect", "wrap", "mirror", "nearest", "constant"])
@pytest.mark.parametrize(("shape", "width"), [((23,), (6,)), ((7, 9), (4, 3)), ((3, 4, 5), (5, 2, 3))])
@pytest.mark.parametrize("missing", [0.0, 0.4])
@pytest.mark.parametrize(("gain", "size"), [(1.0, 1.0), (1e60, 1e-70), (1e-60, 1e70)])
def test_a_blurs_curvature_on_pieces_is_its_matrix(mode, shape, width, missing, gain, size):
    rng, count = np.random.default_rng(0), np.prod(shape)
    kernel, seen, labels = rng.normal(size=width), rng.random(count) >= missing, rng.integers(6, size=count, dtype="i4")
    A = np.array([ndimage.convolve(1.0 * (labels == k).reshape(shape), kernel, mode=mode).ravel() for k in range(6)])
    loss = sfm.LeastSquares(sfm.Convolution(gain * kernel, shape, mode), np.ma.masked_array(np.ones(count), ~seen))
    values = rng.normal(size=6)
    product = loss._on(shape).operator._curvature(labels, 6)(size * values) / (gain**2 * size)
    expected = (A * seen) @ A.T @ values
    assert product == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("mode", ["reflect", "wrap"])
@pytest.mark.parametrize(
    ("shape", "width"), [((40,), (7,)), ((5,), (13,)), ((21, 30), (5, 3)), ((6, 7, 20), (3, 1, 5))]
)
@pytest.mark.parametrize("least_size", [1, 10**9], ids=["threads", "one thread"])
def test_a_blurs_gram_matrix_by_runs_is_exact(mode, shape, width, least_size, monkeypatch):
    monkeypatch.setattr(threads, "MIN_PASS_SIZE", least_size)
    rng = np.random.default_rng(0)
    kernel = rng.normal(size=width)
    for axis in range(kernel.ndim) if mode == "reflect" else ():
        kernel = kernel + np.flip(kernel, axis)
    labels = np.repeat(rng.integers(3, size=np.prod(shape), dtype="i4"), 9)[: np.prod(shape)].reshape(shape)
    A = np.array([ndimage.convolve(1.0 * (labels == k), kernel, mode=mode).ravel() for k in range(3)])
    product = sfm.Convolution(kernel, shape, mode)._curvature(labels.ravel(), 3)
    gram = np.array([product(way) for way in np.eye(3)])
    assert gram == pytest.approx(A @ A.T, abs=1e-12 * np.sum(A**2))  # which transforms in float32 would miss


def test_a_gram_matrix_without_the_kernels_tails_is_barely_above_the_true_one():
    shape, kernel = (70, 80), ndimage.gaussian_filter(np.pad([[1.0]], 10), 2)
    labels = np.int32(np.indices(shape)[0] // 9 * 8 + np.indices(shape)[1] // 10)
    A = np.array([ndimage.convolve(1.0 * (labels == k), kernel).ravel() for k in range(64)])
    blur = sfm.Convolution(kernel, shape)
    gram = np.array([*map(blur._curvature(labels.ravel(), 64), np.eye(64))])
    roots = np.sqrt(np.bincount(labels.ravel()))
    excess = np.linalg.eigvalsh((gram - A @ A.T) / np.outer(roots, roots))
    assert max(blur._autocorrelation.shape) < 41 and -1e-12 <= excess.min() <= excess.max() <= 2e-4


@pytest.mark.parametrize(
    ("shape", "width"),
    [((40,), (7,)), ((5,), (13,)), ((1, 6), (3, 3)), ((21, 30), (5, 3)), ((13, 30), (5, 3)), ((6, 7, 20), (3, 1, 5))],
)
def test_an_even_kernel_that_reflects_against_ndimage(shape, width):
    rng = np.random.default_rng(0)
    kernel, (x, y) = rng.normal(size=width), rng.normal(size=(2, *shape))
    for axis in range(kernel.ndim):
        kernel = kernel + np.flip(kernel, axis)
    A = np.array([ndimage.convolve(unit.reshape(shape), kernel).ravel() for unit in np.eye(x.size)]).T
    blur, residual = sfm.Convolution(kernel, shape), A @ x.ravel() - y.ravel()
    assert blur._has_cosines == (shape != (13, 30))
    for weights in (None, np.full(shape, 1 + 1e-15)):  # the second goes through the operator's own products
        value, gradient = sfm.LeastSquares(blur, y, sample_weight=weights)._on(shape).evaluate(x.ravel())
        assert value == pytest.approx(residual @ residual / 2, rel=1e-12)
        assert gradient == pytest.approx(A.T @ residual, abs=1e-10)


@pytest.mark.parametrize("least_size", [1, 10**9], ids=["threads", "one thread"])
@pytest.mark.parametrize("density", [0.0, 0.01, 0.4])
def test_a_sparse_matrixs_curvature_on_pieces(density, least_size, monkeypatch):
    monkeypatch.setattr(threads, "MIN_PASS_SIZE", least_size)
    rng = np.random.default_rng(0)
    A = rng.normal(size=(90, 200)) * (rng.random((90, 200)) < density)
    labels, values, weights = rng.integers(7, size=200, dtype="i4"), rng.normal(size=8), rng.random(90)
    summed = A @ np.eye(8)[labels]
    loss = sfm.LeastSquares(sparse.csr_array(A), np.zeros(90), sample_weight=weights)
    product = loss._on((200,)).operator._curvature(labels, 8)(values)
    assert product == pytest.approx(summed.T @ (weights * (summed @ values)), abs=1e-11)


@pytest.mark.large
@pytest.mark.parametrize("kernel", [np.ones((5, 4)) / 20, np.array([[0, -1, 0], [-1, 9, -1], [0, -1, 0]]) / 5])
@pytest.mark.parametrize(("missing", "offset"), [(0.0, 0.0), (0.5, 0.0), (0.0, 1e4)])
def test_steps_in_single_precision_reach_a_double_precision_optimum(monkeypatch, kernel, missing, offset):
    rng, shape = np.random.default_rng(0), (80, 80)
    y, seen = rng.normal(ndimage.convolve(rectangles(80) + offset, kernel, mode="wrap"), 0.1), rng.random(shape)
    loss = sfm.LeastSquares(sfm.Convolution(kernel, shape, "wrap"), np.ma.masked_array(y, seen < missing))
    steps = recorded(monkeypatch, losses.Expansion, "evaluate")
    monkeypatch.setattr(losses, "BLURRED_WORK", 0)
    result = sfm.solve_regularized(loss, sfm.GridCut(shape, 0.1), "cut_pursuit", tol=1e-10)
    residual = (seen >= missing) * (ndimage.convolve(result.x, kernel, mode="wrap") - y)
    assert result.converged and len(steps) > 20
    gradient = ndimage.correlate(residual, kernel, mode="wrap").ravel()
    # Moving x by a share of itself moves Σ |gradient| by up to that share of this. The kernel bounds the curvature.
    sensitivity = np.abs(kernel).sum() ** 2 * np.abs(result.x).sum()
    # The gap is the true slope, but for one rounding of x in each of the two gradients, and that of their long sums.
    rounding = 2.0**-52 * (2 * sensitivity + np.sqrt(gradient.size) * np.abs(gradient).sum())
    assert_stationary(result.x, gradient, *grid_edges(shape, 0.1), result.gap + rounding)
    # Cut pursuit stops at `tol`, plus four times what a change of 2⁻⁴⁶ in x explains, and once that of y.
    assert result.gap <= 1e-10 * np.abs(gradient).sum() + 5 * 2.0**-46 * sensitivity


@pytest.mark.large
@pytest.mark.parametrize(("weight", "method"), [(0.5, "cut_pursuit"), (0.002, "fista")])
def test_auto_goes_by_the_plateaus_under_a_blur(weight, method):
    kernel = np.ones((3, 3)) / 9
    y = np.random.default_rng(0).normal(ndimage.convolve(rectangles(72), kernel), 0.1)
    loss, F = sfm.LeastSquares(sfm.Convolution(kernel, y.shape), y), sfm.GridCut(y.shape, weight)
    result = sfm.solve_regularized(loss, F, tol=1e-8)
    gradient = ndimage.convolve(ndimage.convolve(result.x, kernel) - y, kernel)
    assert result.converged and result.method == method
    assert_stationary(result.x, gradient.ravel(), *grid_edges(y.shape, weight), 1e-5)
    with pytest.warns(sfm.ConvergenceWarning):
        assert sfm.solve_regularized(loss, F, max_iter=2).n_iter == 2


def test_frank_wolfe_counts_the_cuts_of_its_ratio_search(monkeypatch):
    loss, _ = seen_through(blur(12), rectangles(12), 0.1)
    steepest, ratios = recorded(monkeypatch, Pursuit, "_search"), recorded(monkeypatch, largest_ratio, "solve_tv")
    cuts = recorded(monkeypatch, largest_ratio, "maximise_flow")
    result = sfm.solve_regularized(loss, sfm.GridCut((12, 12), 0.05), "cut_pursuit", direction="frank_wolfe")
    assert len(ratios) > result.n_iter
    assert result.history[-1].oracle_calls == len(steepest) + len(ratios) + len(cuts)


@pytest.mark.large
@pytest.mark.parametrize("side", [32, 72])
@pytest.mark.parametrize(("weight", "method"), [(0.5, "cut_pursuit"), (0.002, "fista")])
def test_auto_goes_by_the_plateaus_at_any_size(side, weight, method):
    loss, gradient = seen_through(blur(side), rectangles(side), 0.1)
    result = sfm.solve_regularized(loss, sfm.GridCut((side, side), weight), tol=1e-8)
    assert result.converged and result.method == method
    assert_stationary(result.x, gradient(result.x), *grid_edges((side, side), weight), 1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_it_stops_at_the_rounding_of_a_single_precision_gradient(seed):
    rng = np.random.default_rng(seed)
    A = (rng.random((84, 42)) * (rng.random((84, 42)) < 0.2)).astype("f")
    y = rng.normal(A @ (np.arange(42) // 21), 10.0 ** (seed % 4 - 2))
    single = LinearOperator(A.shape, lambda x: A @ x.astype("f"), lambda r: A.T @ r.astype("f"), dtype=np.float32)
    result = sfm.solve_regularized(sfm.LeastSquares(single, y), sfm.GridCut((6, 7), 0.3), "cut_pursuit")
    gradient = A.T @ (A @ result.x.ravel() - y)
    assert result.converged and result.n_iter < 30
    assert_stationary(result.x, gradient, *grid_edges((6, 7), 0.3), 1e-3 * np.abs(gradient).sum())


@pytest.mark.parametrize("side", [2**16, 2**16 + 1])
@pytest.mark.parametrize("entry", [0.5, 0.1, 1e100])
def test_a_sparse_matrix_loses_nothing_in_narrow_types(side, entry):
    rng = np.random.default_rng(0)
    places = np.r_[side - 1, rng.integers(0, side, 40)]
    A = sparse.csr_array((np.full(places.size, entry), (np.arange(places.size) % 6, places)), (6, side))
    x, r = rng.uniform(size=side), rng.uniform(size=6)
    operator = operator_of(A)
    assert operator._forward(x) == pytest.approx(A @ x, rel=1e-14)
    assert operator._adjoint(r) == pytest.approx(A.T @ r, rel=1e-14)


def test_auto_sees_that_the_pieces_of_a_smooth_image_keep_multiplying():
    ramp = np.add.outer(np.linspace(0, 1, 150), np.linspace(0, 0.7, 150))
    kernel = ndimage.gaussian_filter(np.pad([[1.0]], 4), 1.5)
    loss = sfm.LeastSquares(sfm.Convolution(kernel, ramp.shape), ndimage.convolve(ramp, kernel))
    F = sfm.GridCut(ramp.shape, 0.01)
    result = sfm.solve_regularized(loss, F, tol=0.01)
    assert result.method == "fista" and result.converged
    assert result.value < F.lovasz(ramp)  # the ramp's own, as it fits exactly


@pytest.mark.parametrize("weight", [0.02, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_a_plateau_stays_on_its_bound_when_it_merges(seed, weight):
    """Pieces that no row sees come to rest a rounding short of the bound."""
    rng = np.random.default_rng(seed)
    image = ndimage.gaussian_filter(rng.standard_normal((64, 64)), 3).ravel()
    is_seen = rng.random(image.size) < 0.3
    loss = sfm.LeastSquares(sparse.identity(image.size, format="csr")[is_seen], image[is_seen] / image.std())
    cut, options = sfm.GridCut((64, 64), weight), {"bounds": (0, 0.7)}
    pursued = sfm.solve_regularized(loss, cut, "cut_pursuit", max_iter=20, **options)
    assert pursued.converged
    assert pursued.value == pytest.approx(sfm.solve_regularized(loss, cut, "fista", **options).value, rel=1e-6)
