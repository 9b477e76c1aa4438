"""With `tol`, TV stops in its first stage, at a gap that is true."""

import numpy as np
import pytest

import sfm_jit as sfm


def problem(form):
    rng = np.random.default_rng(0)
    shape = (20, 24, 22) if form == "volume" else (90, 100)
    y = rng.normal(np.indices(shape).sum(0) // 20 % 2, 0.3)
    cut = sfm.GridCut(shape, 0.15, connectivity=1 + (form == "diagonals"))
    if form == "graph":
        cut, y = sfm.GraphCut(cut.adjacency), y.ravel()
    if form == "fill":
        y[:9] = 1e30
    return cut, y, rng.uniform(0.5, 2, y.shape) if form == "masses" else np.ones(y.shape)


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-5, 1e-9])
@pytest.mark.parametrize("form", ["image", "volume", "diagonals", "graph", "masses", "fill"])
def test_the_answer_is_as_near_as_asked(form, tol):
    cut, y, mass = problem(form)
    best, near = sfm.prox(cut, y, sample_weight=mass), sfm.prox(cut, y, sample_weight=mass, tol=tol)
    assert near.converged and near.gap <= tol * min(near.value, y.size)
    assert np.sum(mass * (near.x - best.x) ** 2) <= 2 * near.gap + 1e-20
    assert near.value == pytest.approx(np.sum(mass * (near.x - y) ** 2) / 2 + cut.lovasz(near.x))
    np.testing.assert_allclose(sfm.prox(cut, y, sample_weight=mass, warm_start=near).x, best.x, atol=1e-9)


@pytest.mark.parametrize("form", ["image", "volume", "diagonals", "graph", "masses"])
def test_it_does_no_more_than_is_asked(form):
    cut, y, mass = problem(form)
    near = sfm.prox(cut, y, sample_weight=mass, tol=3e-3)
    assert near.n_iter <= 2 and near.gap > 5e-4 * near.value
