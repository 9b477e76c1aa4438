"""Functions that users write, and Wolfe's algorithm."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

import sfm_jit as sfm
from sfm_jit.solvers.general import wolfe

GENERAL = ["auto", "wolfe", "divide_and_conquer", "active_set", "reflections", "ibfs"]


def root(mask):
    return 2 * np.sqrt(mask.sum())


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize("func", [root, numba.njit(root)], ids=["python", "njit"])
def test_a_black_box(func, method):
    best = sfm.minimize(sfm.SetFunction(3, func) + sfm.Modular([-3, -1, 0.5]), method)
    assert best.mask.tolist() == [True, True, False] and best.value == pytest.approx(2 * 2**0.5 - 4)


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize("compile_", [lambda f: f, numba.njit], ids=["python", "njit"])
def test_faults_of_the_users_function_reach_the_user(compile_, method):
    def raising(mask):
        if mask.sum() == 2:
            raise KeyError("mine")
        return 0.0

    with pytest.raises(KeyError, match="mine"):
        sfm.minimize(sfm.SetFunction(3, compile_(raising)), method)
    with pytest.raises(ValueError, match="func returned nan"):
        sfm.minimize(sfm.SetFunction(3, compile_(lambda mask: np.nan if mask.sum() == 2 else 0.0)), method)


def test_a_function_may_scribble_on_its_mask():
    def rude(mask):
        value, mask[:] = root(mask), True
        return value

    assert sfm.minimize(sfm.SetFunction(3, rude) + sfm.Modular([-3, -1, 0.5])).mask.tolist() == [True, True, False]


@pytest.mark.parametrize("method", [*GENERAL, "rcdm", "frank_wolfe", "decomposed_active_set"])
def test_a_supermodular_function_never_converges(method):
    F = sfm.SetFunction(6, lambda mask: mask.sum() ** 2) + sfm.Modular(-np.arange(2, 8))
    with pytest.raises(ValueError, match="not submodular"):
        sfm.minimize(F, method)


@pytest.mark.parametrize("n", [5, 40])
def test_check_submodular_shows_a_true_violation(n):
    def func(mask):
        return np.sqrt(mask.sum()) + (mask[1] and mask[3])

    with pytest.raises(ValueError, match=r"F\(A\) \+ F\(B\)") as caught:
        sfm.check_submodular(sfm.SetFunction(n, func))
    lists = str(caught.value).partition("for A = ")[2].split(" and B = ")
    a, b = (np.isin(np.arange(n), np.array(text.strip("[]").split(","), int)) for text in lists)
    assert func(a) + func(b) < func(a | b) + func(a & b)
    assert sfm.check_submodular(sfm.SetFunction(n, root)) is None


@pytest.mark.parametrize("method", ["auto", "wolfe", "active_set", "divide_and_conquer"])
@pytest.mark.parametrize("built_in", [False, True])
def test_iwatas_function(built_in, method):
    n, j = 100, np.arange(1, 101)
    F = sfm.Concave(np.zeros(n, int)) if built_in else sfm.SetFunction(n, lambda m: m.sum() * (n - m.sum()))
    F += sfm.Modular(2 * n - 5 * j)
    smallest, largest = (sfm.minimize(F, method, largest=flag) for flag in (False, True))
    assert smallest.value == largest.value == -6834
    assert_array_equal([smallest.mask, largest.mask], [j >= 34, j >= 33])
    assert_allclose(sfm.prox(F, np.zeros(n), method).base, n - 3 * j - 1, atol=1e-7)


class Capped(sfm.Submodular):
    """min(|S|, 1), whose base polytope is the simplex."""

    def __init__(self, shape):
        super().__init__(shape)
        self.calls = {"value": 0, "project": 0}

    def __call__(self, mask):
        self.calls["value"] += 1
        return float(np.any(mask))

    def greedy(self, x):
        return 1.0 * (np.arange(np.size(x)) == np.argmax(x)).reshape(self.shape)

    def project(self, z):
        self.calls["project"] += 1
        ordered = np.sort(z, None)[::-1]
        return np.maximum(z - np.max((np.cumsum(ordered) - 1) / np.arange(1, z.size + 1)), 0)


def test_a_subclass_lends_its_greedy_and_its_projection():
    y, F = np.random.default_rng(0).normal(size=(10, 30)), Capped((10, 30))
    expected = sfm.prox(sfm.Coverage(np.ones((300, 1)), 3), y.ravel()).x
    assert_allclose(sfm.prox(3 * F, y, "wolfe").x.ravel(), expected, atol=1e-9)
    assert F.calls["value"] < 300 and F.calls["project"] == 0
    assert_allclose(sfm.prox(3 * F, y).x.ravel(), expected, atol=1e-9)
    assert F.calls["project"] > 0


def test_a_warm_corral_saves_cycles():
    rng = np.random.default_rng(0)
    F, y = sfm.GraphCut(rng.random((40, 40)) * (rng.random((40, 40)) < 0.1)), rng.normal(size=40)
    cold = sfm.prox(F, y, "wolfe")
    assert sfm.prox(F, y, "wolfe", warm_start=cold).n_iter < cold.n_iter / 3


def test_wolfe_refuses_a_corral_past_its_cap(monkeypatch):
    with pytest.raises(ValueError, match="memory cap, a limit of 1 GiB"):
        sfm.minimize(sfm.GridCut((1000, 1000)), "wolfe")
    monkeypatch.setattr(wolfe, "MEMORY_CAP", 20_000)
    with pytest.raises(ValueError, match="memory cap"):
        sfm.min_norm_point(np.eye(60))


@pytest.mark.parametrize("kind", ["apart", "around", "repeated", "nearly flat"])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_min_norm_point_against_nnls(kind, scale):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(60, 12)) + (kind != "around")
    if kind == "repeated":
        points = np.r_[points, points, (points[:30] + points[30:]) / 2]
    if kind == "nearly flat":
        points = points[:, :3] @ rng.normal(size=(3, 12)) + 1 + 1e-9 * points
    mix = nnls(np.r_[points.T, np.ones((1, len(points)))], np.eye(13)[-1], maxiter=10_000)[0]
    points *= scale
    for result in (
        sfm.min_norm_point(points),
        sfm.min_norm_point(lambda x: points[np.argmin(points @ x)], x0=np.ones(12)),
    ):
        assert_allclose(result.x / scale, mix @ points / mix.sum() / scale, atol=1e-7)
        assert_allclose(result.coefficients @ result.vertices / scale, result.x / scale, atol=1e-12)
        assert result.coefficients.min() >= 0 and result.coefficients.sum() == pytest.approx(1)
