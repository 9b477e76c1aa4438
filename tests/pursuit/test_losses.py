"""Counts, classes, weighted rows, isotropic TV, and the lower bound, against SciPy's SLSQP."""

import pickle

import numpy as np
import pytest
import reference as ref
from scipy import ndimage, optimize, sparse, special
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sfm_jit as sfm

SHAPE = 2, 3
FORMS = [np.array, sparse.csr_array, aslinearoperator]


def drawn(kind, rng, form=np.array):
    """A loss on 14 rows, of which one is missing; and its value, from x and an intercept."""
    A, w = rng.random((14, 6)) - 0.5 * (kind != "poisson"), rng.uniform(0.2, 2, 14)
    y = {"squares": rng.normal(size=14), "poisson": rng.poisson(2, 14), "logistic": np.arange(14) % 2}[kind] * 1.0
    options = {"sample_weight": w, "nan_policy": "omit"} | (
        {"background": 0.1} if kind == "poisson" else {"intercept": True}
    )
    loss = {"squares": sfm.LeastSquares, "poisson": sfm.Poisson, "logistic": sfm.Logistic}[kind]
    rows = {
        "squares": lambda z, b: (z + b - y) ** 2 / 2,
        "poisson": lambda z, b: special.kl_div(y, z + 0.1),
        "logistic": lambda z, b: np.logaddexp(0, (1 - 2 * y) * (z + b)),
    }[kind]
    return loss(form(A), np.r_[np.nan, y[1:]], **options), lambda x, b: (w * rows(A @ x, b))[1:].sum()


def least_value(misfit, pieces, l1, bounds):
    """Each of `pieces` has rows whose largest product with x is a term of the penalty."""
    pieces = [*pieces, *(l1 * np.outer([1, -1], unit) for unit in np.eye(6))]
    rules = np.vstack(
        [np.c_[-p, np.zeros(len(p)), np.tile(e, (len(p), 1))] for p, e in zip(pieces, np.eye(len(pieces)), strict=True)]
    )
    best = optimize.minimize(
        lambda v: misfit(v[:6], v[6]) + v[7:].sum(),
        np.r_[np.full(6, np.clip(0.5, *bounds)), 0, np.full(len(pieces), 0.2)],
        method="SLSQP",
        bounds=[bounds] * 6 + [(None, None)] * (1 + len(pieces)),
        constraints=optimize.LinearConstraint(rules, 0),
        options={"ftol": 1e-11, "maxiter": 500},
    )
    assert best.success
    return best.fun


def penalty(name):
    units = np.eye(6)
    steps = [0.2 * (units[a] - units[b]) for a, b in ref.grid_edges(SHAPE)[0]]
    cut, pieces = sfm.GridCut(SHAPE, 0.2), [np.array([step, -step]) for step in steps]
    if name == "arcs":
        return sfm.GridCut(SHAPE, {(0, 1): 0.2, (1, 0): 0.2}, directed=True), [np.array([s, 0 * s]) for s in steps]
    if name == "with costs":
        return cut + sfm.Modular(0.05 * np.eye(2, 3) - 0.02), [*pieces, 0.05 * np.eye(2, 3).reshape(1, 6) - 0.02]
    if name == "coverage":
        return cut + sfm.Coverage(np.ones((6, 1)), 0.1).on(range(6), SHAPE), [*pieces, 0.1 * units]
    return cut, pieces


@pytest.mark.parametrize("kind", ["squares", "poisson", "logistic"])
@pytest.mark.parametrize("name", ["cut", "arcs", "with costs", "coverage"])
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # of the reference, in older SciPy
@pytest.mark.parametrize(
    ("l1", "bounds"), [(0, (-np.inf, np.inf)), (0.1, (-np.inf, np.inf)), (0, (0.2, np.inf)), (0.1, (-0.3, 0.6))]
)
def test_the_value_and_its_bound_after_any_number_of_steps(kind, name, l1, bounds):
    (loss, misfit), (F, pieces) = drawn(kind, np.random.default_rng(1), FORMS[len(name) % 3]), penalty(name)
    least = least_value(misfit, pieces, l1, (max(bounds[0], 0), bounds[1]) if kind == "poisson" else bounds)
    seen = []
    result = sfm.solve_regularized(loss, F, l1=l1, bounds=bounds, callback=seen.append)
    assert result.value == pytest.approx(least, rel=1e-6)
    assert result.value == pytest.approx(
        misfit(result.x.ravel(), result.intercept) + F.lovasz(result.x) + l1 * abs(result.x).sum()
    )
    assert max(step.lower_bound for step in seen[:3]) <= least + 1e-8
    assert least - 1e-3 * abs(least) <= result.lower_bound <= least + 1e-8


@pytest.mark.parametrize("kind", ["squares", "poisson", "logistic"])
def test_each_method_and_a_path(kind):
    (loss, misfit), (F, pieces) = drawn(kind, np.random.default_rng(2)), penalty("cut")
    least = least_value(misfit, pieces, 0, (0 if kind == "poisson" else -np.inf, np.inf))
    for method in ("cut_pursuit", "fista"):
        assert sfm.solve_regularized(loss, F, method, warm_start=np.ones(SHAPE)).value == pytest.approx(least, rel=1e-6)
    flat, uneven = sfm.regularization_path(loss, F, sfm.max_weight(loss, F) * np.array([1.001, 0.99]))
    assert np.ptp(flat.x) < 1e-9 < np.ptp(uneven.x)
    assert uneven.lower_bound == pytest.approx(uneven.value, rel=1e-5)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("has_contradiction", [False, True])
def test_a_light_penalty_on_nearly_separable_classes(has_contradiction, form):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(40, 100))
    y = A @ np.repeat([1, -1, 0, 1], 25) > 0
    if has_contradiction:
        A[1], y[1] = A[0], ~y[0]
    loss, F = sfm.Logistic(form(A), y, intercept=True), sfm.GridCut(100)
    result = sfm.solve_regularized(loss, 1e-5 * sfm.max_weight(loss, F) * F, max_iter=50)
    assert result.converged and result.lower_bound == pytest.approx(result.value, rel=1e-4)


def test_the_bound_where_l1_is_far_above_the_gradient():
    y = np.random.default_rng(0).normal(size=20) / 1000
    loss = sfm.LeastSquares(np.eye(20, 3000), y)
    for l1 in (0.005, 0.1, 0.7):
        result = sfm.solve_regularized(loss, sfm.GridCut(3000, l1), l1=l1)
        assert [result.value, result.lower_bound] == pytest.approx([y @ y / 2] * 2)


def test_isotropic_tv_of_a_long_signal_is_exact():
    y = np.random.default_rng(0).normal(np.arange(3000) // 1000)
    loss = sfm.LeastSquares(sparse.eye(y.size), y)
    result = sfm.solve_regularized(loss, sfm.GridCut(y.size, 300), isotropic=True, max_iter=20)
    assert result.x == pytest.approx(sfm.denoise_tv(y, 300), abs=1e-7)


def test_weighted_rows():
    loss = sfm.LeastSquares(np.eye(2), [0, 4], sample_weight=[1, 3])
    np.testing.assert_allclose(sfm.solve_regularized(loss, sfm.GridCut(2)).x, [1, 11 / 3])
    waves = sfm.LeastSquares([[1j], [1]], [2j, 6], sample_weight=[3, 1])
    np.testing.assert_allclose(sfm.solve_regularized(waves, sfm.GridCut(1)).x, [3])


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_zero_counts(scale):
    for counts, expected in (([0, 0, 9], [0, 0, 6]), ([0, 0, 0], [0, 0, 0])):
        result = sfm.solve_regularized(sfm.Poisson(np.eye(3), scale * np.array(counts)), sfm.GridCut(3, 0.5))
        np.testing.assert_allclose(result.x / scale, expected, atol=1e-7)
        assert result.lower_bound == pytest.approx(result.value, rel=1e-6)
    assert sfm.max_weight(sfm.Poisson([[1, 0], [0, 3]], [0, 0]), sfm.GridCut(2)) == 0


@pytest.mark.parametrize(
    ("message", "build"),
    [
        ("row 1, where A is all zero", lambda: sfm.Poisson([[1], [0]], [1, 2])),
        ("row 0, where A is all zero", lambda: sfm.Poisson(sfm.Convolution([0, 0, 1], 3, "constant"), [1, 1, 1])),
        ("-1.0 in row 1", lambda: sfm.Poisson(np.eye(2), [1, -1])),
        ("A has a negative entry", lambda: sfm.Poisson(sfm.Convolution([-1, 3, -1], 9), np.ones(9))),
        ("background is -1", lambda: sfm.Poisson(np.eye(2), [1, 1], background=-1)),
        ("y has the values", lambda: sfm.Logistic(np.eye(2), [1, 2])),
        ("sample_weight has shape", lambda: sfm.Logistic(np.eye(2), [1, 0], sample_weight=[1, 2, 3])),
        ("bounds is", lambda: sfm.solve_regularized(sfm.Poisson([[1]], [1]), sfm.GridCut(1), bounds=(None, -1))),
        (
            "isotropic=True needs",
            lambda: sfm.solve_regularized(sfm.Poisson([[1]], [1]), sfm.Modular([1]), isotropic=True),
        ),
    ],
)
def test_bad_input(message, build):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    "loss",
    [
        sfm.Logistic([[1, 0], [0, -1]], [1, -1]),
        sfm.Logistic([[1, 0], [0, 2]], [False, True], intercept=True),
        sfm.Logistic([[1, 0], [0, -1], [1, -1], [1, -1]], [1, 0, 1, 0]),
    ],
)
def test_separable_classes(loss):
    with pytest.warns(sfm.ConvergenceWarning, match="no minimum"):
        result = sfm.solve_regularized(loss, sfm.GridCut(2))
    assert not result.converged and np.isfinite(result.x).all() and result.lower_bound <= result.value
    assert sfm.solve_regularized(loss, sfm.GridCut(2), l1=0.1).converged
    with pytest.raises(ValueError, match=r"without l1 or bounds.*its weights"):
        sfm.regularization_path(loss, sfm.GridCut(2), l1=0.1)
    assert all(result.converged for result in sfm.regularization_path(loss, sfm.GridCut(2), [1, 0.1], l1=0.1))


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("rows", "is_separable"), [(60, True), (130, True), (400, False)])
def test_classes_beside_many_isolated_features(rows, is_separable, intercept):
    """With 100 free constants, random classes are separable up to about 200 rows (Cover 1965)."""
    rng = np.random.default_rng(0)
    loss = sfm.Logistic(rng.normal(size=(rows, 150)), rng.random(rows) < 0.5, intercept=intercept)
    F = sfm.GridCut(150, np.r_[np.ones(50), np.zeros(99)])
    assert sfm.solve_regularized(loss, F, l1=0.1).converged
    if not is_separable:
        assert sfm.solve_regularized(loss, F).converged and sfm.max_weight(loss, F) > 0
        return
    with pytest.warns(sfm.ConvergenceWarning, match="no minimum"):
        assert not sfm.solve_regularized(loss, F).converged
    with pytest.raises(ValueError, match="no minimum"):
        sfm.max_weight(loss, F)


@pytest.mark.parametrize("options", [{}, {"l1": 0.05}, {"bounds": (0.1, 0.6)}])
def test_isotropic_tv_is_that_of_denoise_tv(camera, options):
    y, identity = camera[60:100, 80:130], sparse.eye(2000)
    expected = sfm.denoise_tv(y, (0.1, 0.2), isotropic=True, tol=1e-8, **options)
    result = sfm.solve_regularized(
        sfm.LeastSquares(identity, y), sfm.GridCut(y.shape, (0.1, 0.2)), isotropic=True, **options
    )
    steps = 0.1 * np.diff(expected, axis=0, append=expected[-1:]), 0.2 * np.diff(expected, append=expected[:, -1:])
    least = np.sum((expected - y) ** 2) / 2 + np.hypot(*steps).sum() + options.get("l1", 0) * abs(expected).sum()
    assert result.lower_bound <= least <= result.value * (1 + 1e-7)
    assert result.value - result.lower_bound <= 2e-3 * least


@pytest.mark.parametrize("radius", [5, 14])
def test_isotropic_tv_inside_a_mask(camera, radius):
    y, disc = camera[60:90, 80:110], np.hypot(*np.indices((30, 30)) - 15) < radius
    result = sfm.solve_regularized(
        sfm.LeastSquares(sparse.eye(900), y), sfm.GridCut(y.shape, 0.1, mask=disc), isotropic=True
    )
    np.testing.assert_allclose(result.x, sfm.denoise_tv(y, 0.1, mask=disc, isotropic=True, tol=1e-7), atol=2e-3)


@pytest.mark.large
@pytest.mark.parametrize("isotropic", [False, True])
@pytest.mark.parametrize("background", [0, 1])
def test_a_photon_limited_blur_is_proved(background, isotropic):
    clean, kernel = 20 * np.pad(np.eye(2).repeat(16, 0).repeat(16, 1), 16), np.ones((5, 5)) / 25
    counts = np.random.default_rng(0).poisson(ndimage.convolve(clean, kernel) + background)
    loss = sfm.Poisson(sfm.Convolution(kernel, (64, 64)), counts, background=background)
    result = sfm.solve_regularized(loss, sfm.GridCut((64, 64), 0.1), isotropic=isotropic)
    assert result.value - result.lower_bound <= (1e-2 if isotropic else 1e-3) * result.value
    assert np.std(result.x - clean) < np.std(counts.reshape(64, 64) - clean)


def test_the_bound_is_drawn_and_pickled_and_unknown_for_callables():
    loss = sfm.LeastSquares(LinearOperator((2, 2), lambda x: x, lambda r: r, dtype=float), [0, 4])
    result = sfm.solve_regularized(loss, sfm.GridCut(2))
    result.x[:] = 0
    assert pickle.loads(pickle.dumps(result)).lower_bound == pytest.approx(3)
    assert sfm.plot.convergence(result, y="lower_bound").lines[1].get_ydata()[0] == result.lower_bound
    assert (
        sfm.solve_regularized(sfm.SmoothLoss(lambda x: x @ x, lambda x: 2 * x), sfm.GridCut(2)).lower_bound == -np.inf
    )


@pytest.mark.parametrize("l1", [None, 0.1])
@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize("peak", [20, 1000])
def test_isotropic_tv_of_a_bright_object_in_the_dark(peak, width, l1):
    """The curvatures are thousands of times apart."""
    kernel = np.full((width, width), width**-2.0)
    disc = peak * (np.hypot(*np.ogrid[-20:20, -20:20]) < 10.0)
    counts = np.random.default_rng(0).poisson(ndimage.convolve(1.0 * disc, kernel).clip(0) + 0.1)
    loss = sfm.Poisson(sfm.Convolution(kernel, disc.shape), counts, background=0.1)
    result = sfm.solve_regularized(loss, sfm.GridCut(disc.shape), isotropic=True, l1=l1, max_iter=8)
    assert result.converged
    # Isotropic TV lies between the anisotropic one and that over √2.
    low, high = (sfm.solve_regularized(loss, sfm.GridCut(disc.shape, w), l1=l1).value for w in (0.5**0.5, 1))
    assert low <= result.value <= high
