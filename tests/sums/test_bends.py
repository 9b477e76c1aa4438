"""Concave functions made of a few straight pieces are cut with extra nodes, whatever their factor."""

import numpy as np
import pytest

import sfm_jit as sfm


def least_over_counts(costs, labels, h):
    """Without edges each region takes its cheapest members, as many as is best."""
    total = 0.0
    for label in np.unique(labels):
        sums = np.r_[0, np.sort(costs[labels == label]).cumsum()]
        total += (sums + h(np.arange(sums.size), sums.size - 1)).min()
    return total


@pytest.mark.parametrize("factor", [0.03, 1 / 3, 1e-20, 7e20])
@pytest.mark.parametrize(
    ("size", "profile", "method"),
    [
        (101, lambda k, m: np.minimum(k, m - k), "max_flow"),
        (100, lambda k, m: np.minimum(np.minimum(k, m - k), m // 5) - 7, "max_flow"),
        (1000, lambda k, m: np.minimum(np.minimum(k, m - k), m / 7), "max_flow"),
        (100, lambda k, m: np.minimum(np.minimum(k, m - k), m / 7), "ibfs"),
        (1000, lambda k, m: np.sqrt(k * (m - k)), "ibfs"),
    ],
)
def test_a_factor_adds_no_bends(size, profile, method, factor):
    def h(k, m):
        return factor * profile(k, m)

    labels = np.arange(3 * size) // size
    costs = factor * np.random.default_rng(0).normal(labels - 1.0, 2)
    best = sfm.minimize(sfm.Modular(costs) + sfm.Concave(labels, h) + sfm.GridCut(costs.size, 1e-15 * factor))
    assert (best.method, best.converged) == (method, True)
    assert best.value == pytest.approx(least_over_counts(costs, labels, h), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "h",
    [lambda k, m: k - 1e-15 * k * k, lambda k, m: 1e-9 * np.sqrt(k) - 1e20 * (k == m)],
    ids=["a faint curve", "beside a huge value"],
)
def test_a_curve_stays_one(h):
    F, count = sfm.Concave(np.zeros(10_000, int), h), 2500
    assert F(np.arange(10_000) < count) == pytest.approx(h(count, 10_000), rel=1e-13, abs=0)
