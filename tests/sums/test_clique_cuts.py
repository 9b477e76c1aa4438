"""Cliques that are edges plus a function of the count, and those that are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import all_masks

import sfm_jit as sfm
from sfm_jit.functions.base import energy_of
from sfm_jit.functions.cliques import CliqueTables
from sfm_jit.solvers.sums.clique_cuts import with_cliques_as_regions


def random_cliques(rng, size, width, count):
    chosen = all_masks(width)
    parted = chosen[:, :, None] & ~chosen[:, None, :]
    weights = rng.integers(0, 3, (count, width, width))
    tables = np.einsum("sij,rij->rs", parted, weights + weights.transpose(0, 2, 1)) + np.sqrt(chosen.sum(1))
    return sfm.Cliques(size, [rng.permutation(size)[:width] for _ in range(count)], tables)


@pytest.mark.parametrize("scale", [1, 0.1, 1e-30, 1e30])
def test_every_set_keeps_its_value(scale):
    rng = np.random.default_rng(0)
    F = sum(random_cliques(rng, 9, width, 3) for width in (1, 2, 3, 5)) + sfm.GridCut(9)
    F = scale * (F + sfm.Cliques.squares((3, 3), 1).on(np.arange(9), 9))
    energy = with_cliques_as_regions(energy_of(F))
    assert CliqueTables not in energy.families()
    assert_allclose([energy.value(mask) for mask in all_masks(9)], [F(mask) for mask in all_masks(9)], rtol=1e-13)


@pytest.mark.parametrize(
    "table",
    [np.sqrt(all_masks(3) @ [1, 2, 3]), np.array([0, 0.1, 1e13, 1e13 + 0.1, 1e13, 1e13 + 0.1, 0.1, 0])],
    ids=["uneven members", "an entry that would be rounded away"],
)
def test_max_flow_refuses_other_cliques(table):
    with pytest.raises(ValueError, match="method 'max_flow' needs"):
        sfm.minimize(sfm.Cliques(3, [[0, 1, 2]], table), "max_flow")


@pytest.mark.parametrize("stride", [1, 2])
@pytest.mark.parametrize("missing", [0, 0.5])
def test_the_prox_of_squares_is_that_of_their_tables(camera, stride, missing):
    y = camera[80:120, 80:120]
    mass = np.random.default_rng(0).random(y.shape) >= missing
    F = sfm.GridCut(y.shape, 0.05) + 0.05 * sfm.Cliques.squares(y.shape, stride)
    result, expected = (sfm.prox(F, y, method, sample_weight=mass) for method in ("auto", "active_set"))
    assert result.converged and result.value == pytest.approx(expected.value, rel=1e-12)
    assert_allclose(result.x[mass], expected.x[mass], atol=1e-10)
