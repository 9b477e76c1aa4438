"""Concave functions as cuts with extra nodes: their few straight pieces, whatever the factor, or else their chords."""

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


@pytest.mark.parametrize("method", ["auto", "ibfs", "push_relabel"])
def test_a_warm_start_beside_huge_edges_leaves_the_regions_their_digits(method):
    rng, seeds = np.random.default_rng(3), np.zeros((48, 48))
    seeds[24, 8:12], seeds[0] = -np.inf, np.inf
    is_heavy = [rng.random(size) < 0.3 for size in [(47, 48), (48, 47)]]
    huge, infinite = (
        sfm.Modular(seeds)
        + sfm.GridCut((48, 48), [np.where(edges, heavy, 50) for edges in is_heavy])
        + 1e-3 * sfm.Concave(np.add.outer(np.arange(48) // 6 * 8, np.arange(48) // 6))
        for heavy in (5e13, np.inf)
    )
    result = sfm.minimize(huge, method, warm_start=sfm.minimize(sfm.Modular(rng.normal(size=(48, 48)))))
    assert result.converged and result.value == pytest.approx(sfm.minimize(infinite).value, rel=1e-12)


@pytest.mark.parametrize("method", ["auto", "ibfs", "max_flow"])
def test_regions_without_costs_converge(method):
    F = sfm.GridCut((24, 24)) + 0.1 * sfm.Concave(np.random.default_rng(0).integers(0, 64, (24, 24)))
    result = sfm.minimize(F, method, largest=True)
    assert result.converged and result.mask.all()
