"""Regularisation paths, and the weight at which they begin."""

import numpy as np
import pytest
from families import MASKS, SHAPE, SIZE, cases
from numpy.testing import assert_allclose
from reference import assert_exact_tv, assert_stationary, grid_edges, prox_from_table, pymaxflow_minimum

import sfm_jit as sfm
from sfm_jit.solvers.largest_ratio import largest_ratio


@pytest.mark.usefixtures("any_path")
@pytest.mark.parametrize(
    "weights", [[1, 0.5, 0.3, 0.2, 0.15, 0.12, 0.1, 0.08, 0.07], [0.01, 0.1, 0.2], [0.1, 0, 3, 3, 1e3, 0.1, 0, 0]]
)
def test_every_point_is_exact(camera, weights):
    y = camera[40:88, 100:148]
    path = sfm.regularization_path(y, sfm.GridCut(y.shape), weights)
    assert [result.weight for result in path] == weights
    for result in path:
        assert_exact_tv(result.x, y, *grid_edges(y.shape, result.weight))


@pytest.mark.parametrize("method", ["auto", "fista", "cut_pursuit"])
def test_the_default_path_of_a_loss(method):
    rng = np.random.default_rng(0)
    A, y = rng.normal(size=(30, 12)), rng.normal(size=30)
    loss, F = sfm.LeastSquares(A, y), sfm.GridCut((3, 4))
    path = sfm.regularization_path(loss, F, method=method)
    assert len(path) == 20 and path[0].weight == sfm.max_weight(loss, F)
    assert np.ptp(path[0].x) < 1e-7 < np.ptp(sfm.solve_regularized(loss, 0.999 * path[0].weight * F).x)
    for result in path:
        assert_stationary(result.x, A.T @ (A @ result.x.ravel() - y), *grid_edges((3, 4), result.weight), 1e-6)


@pytest.mark.parametrize("family", ["grid", "grid_and_regions", "log_det", "everything"])
def test_max_weight_against_brute_force(family):
    for F, table, y, rng in cases(family, 2):
        mass = rng.integers(1, 4, SIZE)
        gains = MASKS @ (mass * (y.ravel() - np.average(y.ravel(), weights=mass)))
        costs = table - table[0] - MASKS @ mass / mass.sum() * (table[-1] - table[0])
        weight = (gains[costs > 1e-9] / costs[costs > 1e-9]).max()
        if (gains <= weight * costs + 1e-9).all():
            assert sfm.max_weight(y, F, sample_weight=mass.reshape(SHAPE)) == pytest.approx(weight)
            assert np.ptp(prox_from_table(weight * table, y, mass)) < 1e-9
        else:
            with pytest.raises(ValueError, match="no weight of F"):
                sfm.max_weight(y, F, sample_weight=mass.reshape(SHAPE))


def test_max_weight_of_separate_parts():
    assert sfm.max_weight([0, 2, 7, 13], sfm.GridCut(4, [1, 0, 1])) == pytest.approx(3)
    assert sfm.max_weight(sfm.LeastSquares(np.eye(4), [0, 2, 7, 13]), sfm.GridCut(4, [1, 0, 1])) == pytest.approx(3)
    assert sfm.max_weight([0, 2, 7, 13, 5], sfm.Concave([0, 0, 1, 1, -1])) == pytest.approx(3)
    assert sfm.max_weight([0, 9, 3], sfm.GridCut(3, [np.inf, 1])) == pytest.approx(1)
    assert sfm.max_weight([0.1, 0.1, 0.1], sfm.GridCut(3)) == sfm.max_weight([], sfm.GridCut(0)) == 0


def test_options_reach_each_solve():
    F, seen = sfm.GridCut(2), []
    path = sfm.regularization_path([0, 4], F, [1, 2, 3], sample_weight=[1, 3], callback=lambda r: r.weight == 2)
    assert_allclose([result.x for result in path], [[1, 11 / 3], [2, 10 / 3]])
    sfm.regularization_path(sfm.LeastSquares(np.eye(2), [0, 4]), F, [1], bounds=(0, 2), callback=seen.append)
    assert_allclose(seen[0].x, [1, 2])


def test_a_shuffled_graph_has_the_largest_ratio_of_its_grid(camera):
    gains, (edges, weights) = (camera[:70, :70] - camera[:70, :70].mean()).ravel(), grid_edges((70, 70))
    names = np.random.default_rng(0).permutation(gains.size)
    cut, moved = sfm.GraphCut.from_edges(gains.size, names[edges], weights), gains[np.argsort(names)]
    found = largest_ratio(cut._energy, moved, np.abs(moved))
    assert moved[found.mask].sum() / cut(found.mask) == pytest.approx(found.value)
    assert pymaxflow_minimum(-gains, edges, found.value * weights) == pytest.approx(0, abs=1e-9)
