"""Groups of huge weight stay together, so the answer is that of the graph in which each is one node."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import all_masks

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
    """A chain would be cut in the middle, where the costs change sign."""
    seeds = sfm.Modular([-np.inf, -2, -1, 1, 3, np.inf])
    result = sfm.minimize(seeds + sfm.GridCut(6, 0.5) + 1e8 * sfm.Concave(np.zeros(6, int)), method)
    assert result.converged and result.mask.tolist() == [True] + [False] * 5 and result.value == 5e8 + 0.5


@pytest.mark.parametrize("name", GROUPS)
def test_seeds_that_split_one_group_leave_the_others_their_digits(name):
    seeds, coarse_seeds = np.zeros(SHAPE), np.zeros(SUMS.shape)
    seeds[:2, :2], coarse_seeds[0, 0] = np.inf, np.inf
    seeds[0, 0] = -np.inf  # which has no neighbour outside its group
    result = sfm.minimize(CUT + 1e14 * GROUPS[name] + sfm.Modular(Y + seeds))
    expected = spread(sfm.minimize(COARSE_CUT + sfm.Modular(SUMS + coarse_seeds)).mask)
    assert result.converged and (result.mask == expected | (seeds < 0)).all()


@pytest.mark.parametrize("weight", [2.0**30, 2.0**45])
@pytest.mark.parametrize("hard", [[(0, 1)], [(0, 1), (1, 0)], [(0, 1), (1, 2), (3, 2)]], ids=str)
def test_huge_entries_of_a_table_are_infinite_arcs(hard, weight):
    nodes = np.argsort(LABELS, axis=None, kind="stable").reshape(-1, 4)
    chosen, soft = all_masks(4), [(1, 0), (1, 3), (2, 0), (3, 1)]
    table = sum(w * (chosen[:, i] > chosen[:, j]) for arcs, w in [(hard, weight), (soft, 0.25)] for i, j in arcs)
    F = CUT + sfm.Cliques(SHAPE, nodes, table)
    G = CUT + sum(
        sfm.GraphCut.from_edges(Y.size, nodes[:, arcs].reshape(-1, 2), w, directed=True).on(np.arange(Y.size), SHAPE)
        for arcs, w in [(hard, np.inf), (soft, 0.25)]
    )
    result = sfm.prox(F, Y)
    assert result.converged
    assert_allclose(result.x, sfm.prox(G, Y).x, atol=1e-10)
    assert (sfm.minimize(F + sfm.Modular(Y)).mask == sfm.minimize(G + sfm.Modular(Y)).mask).all()


def test_a_heavy_group_holds_a_missing_sample_against_a_huge_cost():
    """The group holds with 2e13, and a link of its chain with only half. All three stay together, at their mean."""
    F = 1e13 * sfm.Concave(np.zeros(3, int)) + sfm.Modular([0, 0, 1.5e13]) + sfm.GridCut(3, 0.5)
    F += 0.1 * sfm.Concave([0, 0, 1]) + sfm.Modular([1, 2, 0])
    result = sfm.prox(F, [1, 2, 0], sample_weight=[1, 1, 0])
    assert result.converged and result.x == pytest.approx(np.full(3, -7.5e12))
