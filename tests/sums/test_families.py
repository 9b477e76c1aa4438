"""The function families by themselves: values, vertices, minors, and larger instances."""

import pickle

import numpy as np
import pytest
from families import FAMILIES, MASKS, SHAPE, SIZE, cases
from numpy.testing import assert_allclose, assert_array_equal
from reference import all_masks, both_ways, cut_energy, grid_edges, lovasz, pymaxflow_minimum
from sklearn.isotonic import isotonic_regression

import sfm_jit as sfm
from sfm_jit.kernels.runtime.sorting import ranking

FLOWS = ["push_relabel", "excess_scaling", "ibfs"]


@pytest.mark.parametrize("family", FAMILIES)
class TestOracles:
    def test_values_vertices_and_the_extension(self, family):
        for F, table, x, _ in cases(family, 2):
            assert_allclose([F(mask.reshape(SHAPE)) for mask in MASKS], table, atol=1e-10)
            order = np.argsort(-x.ravel(), kind="stable")
            assert_allclose(F.greedy(x).ravel()[order], np.diff(table[np.r_[0, np.cumsum(2**order)]]), atol=1e-10)
            assert F.lovasz(x) == pytest.approx(lovasz(table, x), abs=1e-9)
            assert sfm.check_submodular(F) is None

    def test_a_minor_is_the_sum_of_its_levels(self, family):
        for F, table, _, rng in cases(family, 2):
            level, bits = rng.integers(0, 3, SIZE).astype(np.int32), 2 ** np.arange(SIZE)
            nodes = np.flatnonzero(level > 0).astype(np.int32)
            minor = F._energy.minor(level, nodes)
            for mask in all_masks(nodes.size):
                chosen = np.isin(np.arange(SIZE), nodes[mask])
                above = [level < k for k in (1, 2)]
                gains = [table[(a | chosen & (level == k)) @ bits] - table[a @ bits] for k, a in enumerate(above, 1)]
                assert minor.value(mask) == pytest.approx(sum(gains), abs=1e-9)


@pytest.mark.parametrize("family", [name for name in FAMILIES if "black" not in name and name != "everything"])
def test_functions_can_be_pickled(family):
    F, table, _, _ = next(cases(family, 1))
    assert pickle.loads(pickle.dumps(F))(MASKS[77].reshape(SHAPE)) == pytest.approx(table[77])


@pytest.mark.parametrize("spread", [0, 1e-320, 1e-14, 1, 1e150])
def test_ranking_is_a_stable_sort(spread):
    rng = np.random.default_rng(0)
    x = np.r_[rng.integers(0, 9, 500) * spread + 1e-12 * spread * rng.integers(0, 3, 500), 0]
    order, rank = ranking(x)
    assert_array_equal(order, np.argsort(-x, kind="stable"))
    assert_array_equal(rank, np.argsort(order))


@pytest.mark.usefixtures("any_path")
def test_the_prox_of_regions_is_isotonic_regression():
    rng = np.random.default_rng(0)
    labels, y = rng.integers(-1, 5, 3000), rng.normal(size=3000)
    x = sfm.prox(1e-3 * sfm.Concave(labels), y).x
    assert_array_equal(x[labels < 0], y[labels < 0])
    for region in range(5):
        order = np.flatnonzero(labels == region)[np.argsort(-y[labels == region])]
        gains = 1e-3 * (order.size - 1 - 2 * np.arange(order.size))
        assert_allclose(x[order], isotonic_regression(y[order] - gains, increasing=False), atol=1e-12)


@pytest.mark.parametrize("shape", ["bushy", "deep"])
def test_the_prox_of_a_tree_agrees_with_its_coverage(shape):
    rng, inner = np.random.default_rng(0), 60
    trunk = [k - 1 if shape == "deep" else rng.integers(k) if k else -1 for k in range(inner)]
    parent = np.r_[trunk, np.arange(inner), rng.integers(0, inner, 80)]
    weights, spans = rng.random(parent.size), np.eye(parent.size)
    for node in range(1, parent.size):
        spans[node] += spans[parent[node]]
    y = 5 * rng.normal(size=parent.size - inner)
    direct = sfm.prox(sfm.Hierarchical(parent, weights), y)
    assert_allclose(direct.x, sfm.prox(sfm.Coverage(spans[inner:], weights), y, "wolfe").x, atol=1e-8)
    assert direct.n_iter == 1


@pytest.mark.parametrize("method", ["auto", "reflections", "rcdm", "acdm", *FLOWS])
def test_a_node_in_more_groups_than_there_are_colours(method):
    rng, n = np.random.default_rng(0), 150
    edges, costs = np.c_[np.zeros(n - 1, int), np.arange(1, n)], rng.normal(size=n)
    star = 0.3 * sfm.Concave.from_groups(n, edges) + sfm.GraphCut.from_edges(n, edges, 0.2)
    best = sfm.minimize(sfm.Modular(costs) + star, method)
    assert best.value == pytest.approx(pymaxflow_minimum(costs, edges, np.full(n - 1, 0.5)))


@pytest.mark.parametrize("method", ["auto", *FLOWS])
def test_flows_on_large_integers_do_not_round(method):
    rng, shape, big = np.random.default_rng(0), (24, 24), 2**36 + 1
    costs, labels = rng.integers(-9 * big, 9 * big, shape), np.arange(576).reshape(shape) // 4
    best = sfm.minimize(sfm.Modular(costs) + sfm.GridCut(shape, 2 * big + 1) + big * sfm.Concave(labels), method)
    assert best.gap == 0 and best.value == np.minimum(best.base, 0).sum()
    assert_array_equal(best.base, np.rint(best.base))


@pytest.fixture(scope="module")
def higher_order(camera):
    """A photograph with regions, and the same energy as a list of edges."""
    patch = camera[40:104, 90:154]
    labels = np.add.outer(np.arange(64) // 6 * 11, np.arange(64) // 6)
    pairs = np.argwhere(np.triu(labels.ravel() == labels.reshape(-1, 1), 1))
    edges, weights = grid_edges(patch.shape, 0.08, 2)
    F = sfm.GridCut(patch.shape, 0.08, connectivity=2) + 0.004 * sfm.Concave(labels)
    return F, patch, np.r_[edges, pairs], np.r_[weights, np.full(len(pairs), 0.004)]


@pytest.mark.large
@pytest.mark.parametrize("method", ["auto", "active_set", "divide_and_conquer", "reflections", "rcdm", "acdm", *FLOWS])
def test_a_photograph_with_regions_against_pymaxflow(higher_order, method):
    F, patch, edges, weights = higher_order
    best = sfm.minimize(sfm.Modular(patch - 0.4) + F, method)
    assert cut_energy(best.mask, patch - 0.4, edges, weights) == pytest.approx(
        pymaxflow_minimum(patch - 0.4, edges, weights), abs=1e-8
    )
    assert best.gap < 1e-8


@pytest.mark.large
def test_the_prox_of_a_photograph_with_regions(higher_order):
    F, patch, edges, weights = higher_order
    as_graph = sfm.GraphCut.from_edges(patch.size, *both_ways(edges, weights), directed=True)
    assert_allclose(sfm.prox(F, patch).x.ravel(), sfm.prox(as_graph, patch.ravel()).x, atol=1e-9)


@pytest.mark.large
@pytest.mark.parametrize("method", FLOWS)
def test_flows_on_a_whole_photograph(method):
    from skimage import data

    photo = data.rocket() / 255
    F = sfm.Modular(0.35 - photo.mean(-1)) + 0.05 * sfm.Cliques.squares(photo.shape[:2])
    F += 0.05 * sfm.GridCut.from_image(photo, channel_axis=-1)
    best = sfm.minimize(F, method)
    assert best.gap < 1e-7 and F(best.mask) == pytest.approx(np.minimum(best.base, 0).sum())


@pytest.mark.parametrize("oracle", ["pymaxflow", "native"])
def test_the_active_set_asks_less_after_a_warm_start(camera, oracle):
    y, options = camera[40:104, 90:154], {"method": "active_set", "oracle": oracle}
    earlier = sfm.prox(sfm.GridCut(y.shape, 0.22), y)
    cold, warm = (sfm.prox(sfm.GridCut(y.shape, 0.2), y, warm_start=start, **options) for start in (None, earlier))
    assert warm.history[-1].oracle_calls < cold.history[-1].oracle_calls
    assert sum(row.share_queried for row in warm.history) < sum(row.share_queried for row in cold.history)
    assert_allclose([cold.x, warm.x], [sfm.denoise_tv(y, 0.2)] * 2, atol=1e-9)


def test_divide_and_conquer_meets_a_tolerance_in_few_rounds():
    y, F = 1.2 ** np.arange(60), sfm.GridCut(60, 1e-3)
    rough, exact = sfm.prox(F, y, "divide_and_conquer", tol=0.1), sfm.prox(F, y)
    assert rough.converged and rough.value - exact.value <= rough.gap + 1e-9 <= 0.1 * rough.value + 1e-9
    assert rough.n_iter <= 2 * np.log2(np.ptp(y) / 0.1)


@pytest.mark.parametrize("method", ["rcdm", "acdm"])
def test_rng_decides_the_path_of_coordinate_descent(camera, method):
    F = sfm.Modular(camera[60:80, 90:110] - 0.4) + sfm.GridCut((20, 20), 0.2)
    one, again, other = (sfm.minimize(F, method, rng=seed) for seed in (1, np.random.default_rng(1), 2))
    assert_array_equal(one.base, again.base)
    assert not np.array_equal(one.base, other.base)
    assert_array_equal(one.mask, other.mask)


@pytest.mark.parametrize("method", FLOWS)
def test_flows_pause_so_that_they_can_be_stopped(slow_cut, method):
    early = sfm.minimize(slow_cut + 0.1 * sfm.Cliques.squares(slow_cut.shape), method, callback=lambda _: True)
    assert not early.converged and early.gap > 0


def test_projections_record_both_gaps(camera):
    F = sfm.Modular(camera[:100, 60:160] - 0.5) + sfm.GridCut((100, 100), 0.3)
    last = sfm.minimize(F, "reflections").history[-1]
    assert last.discrete_gap < 1e-8 < last.smooth_gap
