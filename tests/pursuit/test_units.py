"""A change of units scales an inverse problem's value, and changes neither its answer, its bound nor its work."""

import numpy as np
import pytest
from scipy import sparse

import sfm_jit as sfm

SHAPE = 6, 6


def solved(kind, gain, weight, F, **options):
    """With the operator times `gain`, and so x over it, and the whole objective times `weight`."""
    rng = np.random.default_rng(0)
    A = rng.uniform(0, 1, (80, 36)) ** 4
    z = A @ np.repeat([0.2, 1.0, 0.5], 12)
    A, y, weights = gain * A, rng.poisson(z), np.full(80, weight)
    loss = {
        "squares": lambda: sfm.LeastSquares(A, y, sample_weight=weights),
        "counts": lambda: sfm.Poisson(A, y, sample_weight=weights),
        "classes": lambda: sfm.Logistic(A, y > np.median(y), sample_weight=weights),
        "own": lambda: sfm.SmoothLoss(
            lambda x: weights @ (A @ x.ravel() - y) ** 2 / 2, lambda x: A.T @ (weights * (A @ x.ravel() - y))
        ),
    }[kind]()
    return sfm.solve_regularized(loss, gain * weight * F, **options)


@pytest.mark.parametrize("options", [{}, {"method": "fista"}, {"isotropic": True}])
@pytest.mark.parametrize("kind", ["squares", "counts", "classes", "own"])
@pytest.mark.parametrize(("gain", "weight"), [(1e-20, 1.0), (1e-140, 1.0), (1e60, 1.0), (1.0, 1e-40), (1e25, 1e25)])
def test_an_operator_and_weights_in_any_unit(kind, gain, weight, options):
    F = sfm.GridCut(SHAPE, 0.5)
    plain, result = solved(kind, 1.0, 1.0, F, **options), solved(kind, gain, weight, F, **options)
    assert result.converged and result.value / weight == pytest.approx(plain.value, rel=1e-6)
    assert kind == "own" or result.lower_bound / weight == pytest.approx(plain.value, rel=1e-3)
    assert result.history[-1].oracle_calls <= 2 * plain.history[-1].oracle_calls


@pytest.mark.parametrize("gain", [1e-20, 1e100])
def test_the_bound_of_several_parts_in_any_unit(gain):
    result = solved("counts", gain, 1.0, sfm.GridCut(SHAPE, (0, 0.5)), tol=1e-4)
    assert result.lower_bound == pytest.approx(solved("counts", 1.0, 1.0, sfm.GridCut(SHAPE, (0, 0.5))).value, rel=1e-3)


@pytest.mark.parametrize("weight", [1.0, 1e-15, 1e-30])
def test_a_start_that_the_intercept_absorbs(weight):
    """The loss is flat along the first piece, a constant at the lower bound. Each half moves in by 0.1."""
    loss = sfm.LeastSquares(np.eye(4), [0, 0, 1, 1], intercept=True, sample_weight=weight)
    result = sfm.solve_regularized(loss, sfm.GridCut(4, 0.2 * weight), bounds=(1, 3))
    assert result.converged and np.diff(result.x) == pytest.approx([0, 0.8, 0], abs=1e-7)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("l1", [0, 0.1])
@pytest.mark.parametrize("kind", [sfm.LeastSquares, sfm.Logistic])
def test_features_far_from_zero(kind, l1, form):
    """As dates or map coordinates are. Whole numbers take an offset without rounding, and the intercept absorbs it."""
    rng = np.random.default_rng(0)
    A, offsets = rng.integers(-4, 5, (60, 20)), rng.choice([0, -1e5, 1e9], 20)
    y = A @ np.repeat([0.2, -0.3], 10) + rng.logistic(size=60) > 0
    is_seen = np.arange(60) > 0
    near, far = (
        sfm.solve_regularized(kind(form(features), y, intercept=True, sample_weight=is_seen), sfm.GridCut(20), l1=l1)
        for features in (A, (A + offsets) * is_seen[:, None])
    )
    assert far.converged and far.x == pytest.approx(near.x, abs=1e-6)
    assert far.lower_bound == pytest.approx(near.value, rel=1e-5)
    assert far.intercept + offsets @ far.x == pytest.approx(near.intercept, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-20, 1.0, 1e60])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_constant_features_explain_nothing(form, scale):
    for y in scale * np.random.default_rng(0).normal(size=(20, 3)):
        loss = sfm.LeastSquares(form(np.tile([0.7, -1.4], (3, 1))), y, intercept=True)
        result = sfm.solve_regularized(loss, sfm.GridCut(2, scale), "fista")
        assert not result.x.any() and result.intercept == pytest.approx(y.mean(), abs=1e-15 * scale)
