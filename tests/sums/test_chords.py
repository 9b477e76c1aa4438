"""The oracle for a cut plus concave regions, against brute force."""

import numpy as np
import pytest
from reference import all_masks, assert_in_base_polytope

import sfm_jit as sfm
from sfm_jit.functions.base import energy_of
from sfm_jit.solvers.sums.chords import by_chords

PROFILES = [lambda k, m: k * (m - k) / m, lambda k, m: np.sqrt(k) - k / np.sqrt(m), lambda k, m: np.sqrt(k * (m - k))]


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("first_knots", [(0, 1), (0, 0.5, 1)])
def test_it_finds_a_minimiser_and_a_base_that_proves_it(tune, first_knots, seed):
    tune(FIRST_KNOTS=first_knots)
    rng, bounds = np.random.default_rng(seed), np.array([0, 4, 11])
    ranges = np.split(np.arange(11), bounds[1:-1])
    groups = [rng.permutation(nodes)[:size] for nodes in ranges for size in (1, nodes.size, nodes.size - 1)]
    edges = np.concatenate([rng.choice(nodes, (4, 2)) for nodes in ranges])
    F = sfm.Modular(rng.normal(size=11)) + sfm.GraphCut.from_edges(11, edges, 0.2)
    F += rng.uniform(0.1, 1) * sfm.Concave.from_groups(11, groups, PROFILES[seed % 3])
    table = np.array([F(mask) for mask in all_masks(11)])

    mask, base, exact = by_chords(energy_of(F), bounds)
    assert exact and F(mask) == pytest.approx(table.min(), abs=1e-12)
    assert_in_base_polytope(base, table, 1e-12)
    assert np.minimum(base, 0).sum() == pytest.approx(table.min(), abs=1e-12)
