"""Groups of huge weight stay together, so the answer is that of the graph in which each is one node."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sfm_jit as sfm

SHAPE = (24, 24)
ROWS, COLUMNS = np.indices(SHAPE)
LABELS = ROWS // 2 * 12 + COLUMNS // 2
CUT, COARSE_CUT = sfm.GridCut(SHAPE, 0.05), sfm.GridCut((12, 12), 0.1)
GROUPS = {
    "squares": sfm.Cliques.squares(SHAPE),
    "parabola": sfm.Concave(LABELS),
    "Potts": sfm.Concave(LABELS, lambda k, m: 1.0 * (k % m > 0)),
    "lopsided": sfm.Concave(LABELS, lambda k, m: 0.37 * np.sqrt(k) * (m - k)),
}
Y = np.random.default_rng(0).normal(np.sign(COLUMNS - ROWS), 0.3)
SUMS = Y.reshape(12, 2, 12, 2).sum((1, 3))


@pytest.fixture(params=[(name, weight) for name in GROUPS for weight in (1e7, 1e13, 1e30)], ids=str)
def F(request):
    name, weight = request.param
    return CUT + weight * GROUPS[name]


def spread(coarse):
    return coarse.ravel()[LABELS]


@pytest.mark.parametrize("method", ["auto", "max_flow", "ibfs", "push_relabel", "active_set"])
def test_minimize(F, method):
    result, expected = sfm.minimize(F + sfm.Modular(Y), method), sfm.minimize(COARSE_CUT + sfm.Modular(SUMS))
    assert result.converged and (result.mask == spread(expected.mask)).all()
    assert (result.value, F(result.mask) + Y[result.mask].sum()) == pytest.approx((expected.value,) * 2, rel=1e-12)


@pytest.mark.parametrize("l1", [0, 0.1])
def test_prox_and_least_squares(F, l1):
    x = spread(sfm.prox(COARSE_CUT / 4, SUMS / 4, l1=l1).x)
    value = ((x - Y) ** 2).sum() / 2 + CUT.lovasz(x) + l1 * np.abs(x).sum()
    for result in sfm.prox(F, Y, l1=l1), sfm.solve_regularized(sfm.LeastSquares(np.eye(Y.size), Y.ravel()), F, l1=l1):
        assert result.converged and result.value == pytest.approx(value, rel=1e-9)
        assert_allclose(result.x, x, atol=1e-6)


def test_max_weight(F):
    assert sfm.max_weight(Y, F) == pytest.approx(sfm.max_weight(SUMS, COARSE_CUT), rel=1e-10)


@pytest.mark.parametrize("method", ["auto", "ibfs"])
def test_seeds_split_a_heavy_region_at_its_own_price(method):
    """A chain would be cut anywhere between the seeds, and the costs would then part the region in the middle."""
    seeds = sfm.Modular([-np.inf, -2, -1, 1, 3, np.inf])
    result = sfm.minimize(seeds + sfm.GridCut(6, 0.5) + 1e8 * sfm.Concave(np.zeros(6, int)), method)
    assert result.converged and result.mask.tolist() == [True] + [False] * 5 and result.value == 5e8 + 0.5
