"""Inputs where features meet that once gave a wrong answer, each with its right one."""

import itertools
import warnings

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose
from reference import all_masks, assert_stationary, grid_edges
from scipy import ndimage

import sfm_jit as sfm

D = np.subtract.outer(range(3), range(3))


def test_forbidden_labels_under_the_absolute_difference():
    best = sfm.multilabel([[0, 0, inf], [2, 0, 3]], sfm.GridCut(2, 3), abs(D))
    assert (best.labels.tolist(), best.value, best.gap) == ([1, 1], 0, 0)


@pytest.mark.parametrize("heavy", [inf, 1e18])
@pytest.mark.parametrize("method", ["exact", "swap"])
def test_a_heavy_edge_beside_a_huge_cost(heavy, method):
    best = sfm.multilabel([[0, 1, 1e18], [3, 0, 5], [0, 2, 2]], sfm.GridCut(3, [heavy, 0.1]), D**2, method)
    assert (best.labels.tolist(), best.value, best.converged) == ([1, 1, 0], 1.1, True)


@pytest.mark.parametrize("heavy", [inf, 1e15])
@pytest.mark.parametrize("method", ["max_flow", "ibfs", "push_relabel"])
def test_a_warm_start_from_huge_costs(heavy, method):
    F = sfm.GridCut((2, 2), heavy)
    earlier = sfm.minimize(F + sfm.Modular(1e13 * np.array([[0, -3], [1, 1]])), method)
    best = sfm.minimize(F + sfm.Modular([[-0.3, -0.1], [0.3, -0.3]]), method, warm_start=earlier)
    assert best.mask.all() and best.value == pytest.approx(-0.4) and best.gap < 1e-15


@pytest.mark.parametrize("seed", [68, 80, 136, 166, 184])
def test_missing_samples_among_infinite_arcs_stay_within_huge_data(seed):
    rng = np.random.default_rng(seed)
    arcs, weights = rng.integers(0, 900, (1800, 2)), np.where(rng.random(1800) < 0.15, inf, rng.random(1800))
    mass, y = 1.0 * (rng.random(900) > 1 / 3), 1e20 * (1 + rng.normal(size=900))
    result = sfm.prox(sfm.GraphCut.from_edges(900, arcs, weights, directed=True), y, sample_weight=mass)
    assert result.converged and y.min() <= np.nanmin(result.x) <= np.nanmax(result.x) <= y.max()


@pytest.mark.parametrize("method", ["expansion", "swap"])
def test_an_edge_that_cannot_be_cut_between_forbidden_labels(method):
    assert sfm.multilabel([[0, inf, 1], [inf, 0, 1]], sfm.GridCut(2, inf), method=method).labels.tolist() == [2, 2]


@pytest.mark.usefixtures("any_path")
@pytest.mark.parametrize(("table", "method"), [(D**2, "exact"), (D != 0, "expansion"), (D != 0, "swap")])
def test_no_iterate_cuts_an_infinite_edge_at_a_finite_value(table, method):
    rng, steps = np.random.default_rng(0), []
    is_hard = rng.random((11, 12)) < 0.3
    cut = sfm.GridCut((12, 12), [np.where(is_hard, inf, 0.2), 0.2])
    sfm.multilabel(rng.random((12, 12, 3)), cut, table, method, callback=steps.append)
    assert steps[-1].value < inf
    assert all(step.value == inf or not np.diff(step.labels, axis=0)[is_hard].any() for step in steps)


@pytest.mark.parametrize("method", ["auto", "cut_pursuit", "fista"])
def test_a_part_that_no_row_sees(method):
    y = np.ma.array([0, 1, 3, 0, 0], mask=[0, 0, 0, 1, 1])
    loss = sfm.LeastSquares(sfm.Convolution([0.25, 0.5, 0.25], 5), y)
    result = sfm.solve_regularized(loss, sfm.GridCut(5, 0.1, mask=np.arange(5) < 4), method)
    assert result.value == pytest.approx(0.382857, abs=1e-6) and np.abs(result.x).max() < 4


@pytest.mark.parametrize("side", [12, 24])
def test_deblurring_inside_a_disc(side):
    rows, columns = np.indices((side, side)) - side / 2
    disc, kernel = np.hypot(rows, columns) < 0.4 * side, np.ones((3, 3)) / 9
    seen = ndimage.binary_erosion(disc, kernel > 0)
    y = np.random.default_rng(0).normal(ndimage.convolve(1.0 * (rows > 0), kernel), 0.05)
    loss = sfm.LeastSquares(sfm.Convolution(kernel, y.shape), np.ma.array(y, mask=~seen))
    x = sfm.solve_regularized(loss, sfm.GridCut(y.shape, 0.05, mask=disc), "cut_pursuit", tol=1e-10).x
    gradient, (edges, weights) = ndimage.convolve(seen * (ndimage.convolve(x, kernel) - y), kernel), grid_edges(y.shape)
    assert np.abs(x).max() < 2
    assert_stationary(x, gradient, edges, 0.05 * weights * disc.ravel()[edges].all(1), 1e-8)


def test_the_value_falls_on_a_chain_with_few_edges_and_masked_rows():
    for seed in range(20):
        rng, size, steps = np.random.default_rng(seed), 1122, []
        y = np.ma.array(rng.normal(size=size), mask=rng.random(size) < 0.3)
        loss = sfm.LeastSquares(sfm.Convolution([0.42, 0.5, 0.08], size, "constant"), y)
        F = sfm.GridCut(size, rng.random(size - 1) * (rng.random(size - 1) < 0.9))
        sfm.solve_regularized(loss, F, callback=lambda step, steps=steps: steps.append(step.value) or len(steps) > 3)
        assert all(after <= before * (1 + 1e-9) for before, after in itertools.pairwise([np.sum(y**2) / 2, *steps]))


@pytest.mark.parametrize("method", ["auto", "fista"])
def test_an_exact_fit_converges(method):
    loss = sfm.LeastSquares([[1.3, 0], [0.2, 0]], [0.7, 3.1], intercept=True)
    fit = sfm.solve_regularized(loss, sfm.GridCut(2), method)
    assert fit.converged is True and fit.value < 1e-20
    for other in (loss, sfm.SmoothLoss(lambda x: np.exp(x).sum(), np.exp)):
        fixed = sfm.solve_regularized(other, sfm.GridCut(2), method, bounds=(1, 1))
        assert fixed.converged is True and fixed.x.tolist() == [1, 1]


def test_l1_with_missing_samples():
    F = sfm.GridCut(3) + sfm.SetFunction(3, lambda s: np.sqrt(s.sum()))
    result = sfm.prox(F, [3, 0, 5], sample_weight=[1, 0, 1], l1=0.4)
    assert result.method == "active_set" and result.gap < 1e-14
    assert_allclose(result.x, [4.2 - np.sqrt(3), 4.2 - np.sqrt(3), 2.6])
    F = sfm.Concave([0, 0], lambda k, m: np.sqrt(k)) + sfm.GridCut(2)
    result = sfm.prox(F, [1, 0], sample_weight=[1, 0], l1=1)
    assert result.x.tolist() == [0, 0] and result.gap < 1e-15


@pytest.mark.parametrize("method", ["max_flow", "active_set"])
def test_bounds_hold_a_missing_sample_that_has_a_cost(method):
    F = sfm.Modular([0, 1]) + sfm.GridCut(2, 0.1)
    assert_allclose(sfm.prox(F, [1, 0], method, sample_weight=[1, 0], bounds=(0, 2)).x, [0.9, 0])
    with pytest.raises(ValueError, match="unbounded: sample_weight is 0 at position 1"):
        sfm.prox(F, [1, 0], method, sample_weight=[1, 0], bounds=(None, 2))


def test_pyproximals_step_scales_the_whole_function():
    sparse = sfm.interop.prox_operator(sfm.GridCut(2, 0), l1=1)
    assert_allclose(sparse.prox([3, 3], 0.2), [2.8, 2.8])
    assert sparse([3, 3]) == 6
    bounded = sfm.interop.prox_operator(sfm.GridCut(2), bounds=(0, 0.1))
    assert bounded([0, 3]) == inf > bounded(bounded.prox(np.float32([0, 3]), 0.2))
    with pytest.raises(TypeError, match="takes no sample_weight"):
        sfm.interop.prox_operator(sfm.GridCut(2), sample_weight=[1, 2])


@pytest.mark.parametrize("sigma", [0.3, 0.5, 1, 3])
def test_the_weight_for_rounded_data_and_under_a_tol(sigma):
    y = np.random.default_rng(0).normal(np.pad(np.full((64, 64), 3.0), 32), sigma)
    weight = sfm.choose_weight(y)
    assert weight / sigma == pytest.approx(1.5, rel=0.2) and sfm.choose_weight(y, tol=1e-3) == weight
    rounded = sfm.choose_weight(y.round())
    assert 1 / 1.5 < rounded / weight < 1.5
    assert sfm.choose_weight(np.stack([y.round()] * 3, -1)) == pytest.approx(rounded, rel=0.3)
    assert sfm.choose_weight(np.float32(y.round() / 255)) == pytest.approx(rounded / 255, rel=0.3)


def test_whole_numbers_without_noise_need_no_weight():
    assert sfm.choose_weight(np.pad(np.full((64, 64), 3), 32)) == sfm.choose_weight(np.arange(400) // 100) == 0


@pytest.mark.parametrize("kind", [np.float32, float])
def test_a_function_that_sums_in_single_precision(kind):
    weights = np.float32([0.1, 0.2, 0.4])
    F = sfm.SetFunction(3, lambda mask: kind(weights[mask].sum()))
    sfm.check_submodular(F)
    best = sfm.minimize(F + sfm.Modular([-0.3, 0.1, -1]))
    assert best.mask.tolist() == [True, False, True] and best.value == pytest.approx(-0.8, abs=1e-6)


def test_tables_in_single_precision():
    weights, costs = np.float32([0.1, 0.2, 0.4]), sfm.Modular([-0.3, 0.1, -1])
    table = [weights[[bits >> k & 1 == 1 for k in range(3)]].sum() for bits in range(8)]
    assert sfm.minimize(sfm.Cliques(3, [[0, 1, 2]], table) + costs).value == pytest.approx(-0.8, abs=1e-6)
    linear = sfm.Concave(np.zeros(50, int), lambda k, m: np.float32(0.1) * np.float32(k))
    assert_allclose(sfm.prox(linear, np.arange(50)).x, np.arange(50) - 0.1, atol=1e-5)
    steps, prices = np.abs(np.subtract.outer(range(9), range(9))), np.random.default_rng(0).random((20, 9))
    single, double = (sfm.multilabel(prices, sfm.GridCut(20), kind(0.1 * steps)) for kind in (np.float32, np.float64))
    assert single.method == "exact" and single.value == pytest.approx(double.value, rel=1e-6)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_a_graph_that_is_symmetric_to_rounding(kind):
    X = np.random.default_rng(0).normal(size=(30, 50))
    weights = np.exp(-np.corrcoef(X, dtype=kind)) / 50
    assert (weights != weights.T).any()
    cut, mean = sfm.GraphCut(weights), sfm.GraphCut((weights.astype(float) + weights.T) / 2)
    assert sfm.partition(X[:, 0], cut).value == pytest.approx(sfm.partition(X[:, 0], mean).value)
    assert_allclose(sfm.prox(cut, X[:, 0], "cut_pursuit").x, sfm.prox(mean, X[:, 0]).x, atol=1e-9)


def test_a_directed_graph_is_refused_with_a_pair():
    with pytest.raises(ValueError, match=r"arc from 0 to 1 weighs 1\.0 and from 1 to 0 weighs 2\.0"):
        sfm.partition([0, 1], sfm.GraphCut([[0, 1], [2, 0]]))
    both = sfm.GraphCut.from_edges(2, [[0, 1], [1, 0]], directed=True)
    assert sfm.partition([0, 5], both).value == 1


def test_an_infinite_edge_beside_tiny_ones_and_one_sample():
    F = sfm.GridCut(4, [1e-21, np.inf, 2e-21]) + 1e-21 * sfm.Concave([0]).on([3], (4,))
    result = sfm.prox(F, [0, 0, 2e-20, 0], sample_weight=[0, 0, 2, 0])
    assert result.converged and result.x == pytest.approx([2e-20] * 4, rel=1e-12, abs=0)


@pytest.mark.parametrize("isotropic", [False, True])
def test_a_warm_start_on_data_of_all_zeros(isotropic):
    loss = sfm.LeastSquares([[0.85, 0.1], [0.3, 1.2]], [0, 0])
    result = sfm.solve_regularized(loss, sfm.GridCut(2, 0.1), "fista", warm_start=[1.9, 0.9], isotropic=isotropic)
    assert result.converged and not result.x.any()


def test_a_warm_start_on_a_smooth_loss_that_is_least_at_zero():
    loss = sfm.SmoothLoss(lambda x: x @ x / 2, lambda x: x)
    result = sfm.solve_regularized(loss, sfm.GridCut(2), warm_start=[1.9, 0.9])
    assert result.converged and not result.x.any()


@pytest.mark.parametrize("method", ["wolfe", "frank_wolfe", "subgradient"])
def test_the_value_of_a_set_cut_short_beside_a_heavy_edge(method):
    F = sfm.Modular([-0.3, -0.2, 1e13]) + sfm.GridCut(3, [1e13, 0.1])
    with pytest.warns(sfm.ConvergenceWarning):
        result = sfm.minimize(F, method, max_iter=1)
    assert result.mask.tolist() == [True, True, False] and result.value == pytest.approx(-0.4, rel=1e-15)


@pytest.mark.parametrize("scale", [2**52.25, 2.0**53, 2**53.75])
@pytest.mark.parametrize("family", ["cliques", "tree"])
def test_numbers_whose_sums_round_to_integers(family, scale):
    """A rounding error of 1 is no exact excess: IBFS could push it round for ever."""
    y = np.random.default_rng(0).normal(size=(16, 16))
    tree = sfm.Hierarchical((np.arange(2 * y.size - 1) - 1) // 2, 0.3).on(np.arange(y.size), y.shape)
    F = sfm.GridCut(y.shape, 0.3) + (tree if family == "tree" else 0.5 * sfm.Cliques.squares(y.shape))
    result = sfm.prox(scale * F, scale * y, "active_set")
    assert result.converged
    assert_allclose(result.x / scale, sfm.prox(F, y, "reflections").x, atol=1e-8)


@pytest.mark.parametrize("heavy", [np.inf, 1e18])
@pytest.mark.parametrize("method", ["wolfe", "active_set", "divide_and_conquer", "reflections", "ibfs"])
def test_a_huge_cost_where_most_positions_have_a_heavy_edge(method, heavy):
    result = sfm.minimize(sfm.Modular([0, 0, 5e17]) + sfm.GridCut(3, [heavy, 0.9]), method, largest=True)
    assert result.converged and result.value == 0 and not result.mask.any()


def test_dual_decomposition_settles_its_ties():
    sets = all_masks(6)
    for seed in range(300):
        rng = np.random.default_rng(seed)
        weights = rng.integers(0, 4, (2, 2)) / 2, rng.integers(0, 4, (3, 1)) / 2
        F = sfm.Modular(rng.integers(-2, 3, (3, 2)) / 2) + sfm.GridCut((3, 2), weights)
        values = np.array([F(mask.reshape(3, 2)) for mask in sets])
        ties = sets[values == values.min()]
        assert (sfm.minimize(F, "dual_subgradient").mask.ravel() == ties.all(0)).all()
        assert (sfm.minimize(F, "dual_subgradient", largest=True).mask.ravel() == ties.any(0)).all()


def test_columns_that_cancel_on_a_plateau():
    """Each row adds up to 0, so the loss's curvature on one plateau is rounding of either sign. No row sees x[3]."""
    for seed in range(100):
        rng = np.random.default_rng(seed)
        A = 0.7 * np.insert(np.diff(rng.integers(-1, 2, (7, 5)), prepend=0, append=0)[:, :5], 3, 0, 1)
        A[:, 0] -= A.sum(1)
        loss, F = sfm.LeastSquares(A, rng.normal(size=7) / 10), sfm.GridCut(6, [2, 2, 0, 0, 2])
        F += sfm.GraphCut.from_edges(6, [[2, 4]], 2)
        result = sfm.solve_regularized(loss, F, warm_start=1e4 * rng.normal(size=6))
        assert result.converged and result.value == pytest.approx(sfm.solve_regularized(loss, F).lower_bound)


def test_the_rounding_of_a_heavy_arc_is_no_violation():
    """No level set cuts it, so a modest weight gives the same answer."""
    weights = np.array([1.5, 1, 1, 1])
    F = sfm.Modular([-5e12, -1e13, 0.25, -0.75]) + 2 * sfm.SetFunction(4, lambda s: np.sqrt(weights @ s))
    y, options = [0, -1.5, -2, 0], {"sample_weight": [0, 0.5, 0.5, 0], "l1": [0.25, 0.5, 1, 0.75], "bounds": (-1, 0.5)}
    with warnings.catch_warnings(action="ignore", category=sfm.ConvergenceWarning):
        heavy, modest = (
            sfm.prox(F + sfm.GraphCut.from_edges(4, [[3, 2], [2, 3]], [weight, 2], directed=True), y, **options).x
            for weight in (2e13 + 1, 100)
        )
    assert_allclose(heavy, modest, atol=0.02)  # the arc's own rounding is 0.004


def test_missing_samples_that_sink_to_a_bound_under_a_huge_clique():
    F = sfm.Modular([0, 1, 0.5]) + sfm.GridCut(3, [1, 1.5e18]) + sfm.Cliques(3, [[1, 2]], [0, 1e18, 0.5, 1])
    result = sfm.prox(F, [3, 0, 0], sample_weight=[1, 0, 0], bounds=(0, inf))
    assert result.converged and result.x.tolist() == [2, 0, 0]


def test_a_huge_clique_without_costs_or_edges():
    result = sfm.minimize(sfm.Cliques(2, [[0, 1]], [0, 1e18, 1, 1]), largest=True)
    assert result.converged and result.value == 0 and not result.mask.any()


@pytest.mark.parametrize("seed", range(4))
def test_stand_ins_for_both_seeds_and_regions(seed):
    rng, shape = np.random.default_rng(seed), (24, 24)
    costs, regions = np.zeros(shape), np.arange(64).reshape(8, 8).repeat(3, 0).repeat(3, 1)
    costs[4, 4], costs[19, 19] = -1, 1
    cut = sfm.GridCut(shape, [rng.random((23, 24)), rng.random((24, 23))])
    huge, modest = (sfm.minimize(size * (sfm.Modular(costs) + sfm.Concave(regions)) + cut) for size in (1e18, 1e3))
    assert huge.converged and cut(huge.mask) == pytest.approx(cut(modest.mask))


def test_a_huge_clique_beside_faint_edges():
    """Position 0 would gain, but only with position 1, and together they lose."""
    F = sfm.Modular([-1, 0.5, -1]) + sfm.GridCut(3, 1e-12) + sfm.Cliques(3, [[0, 1]], [0, 1e18, 0.5, 1])
    result = sfm.minimize(F, largest=True)
    assert result.converged and result.mask.tolist() == [False, False, True]
