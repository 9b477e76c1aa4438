"""Inputs that leave the usual path: wide plateaus, thin grids, and graphs made to be hard for max-flow."""

import numpy as np
import pytest
from reference import (
    assert_exact_tv,
    assert_stationary,
    cut_energy,
    cut_table,
    grid_edges,
    prox_from_table,
    pymaxflow_minimum,
)
from scipy.sparse.csgraph import maximum_flow

import sfm_jit as sfm
from asv_benchmarks.benchmarks.hard_flows import ak, genrmf
from sfm_jit.functions.grid_cut import neighbourhood
from sfm_jit.kernels.cuts.network import no_flow
from sfm_jit.solvers.cuts import engines, min_cut, primal_dual


def count_calls(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args, **options: calls.append(args) or function(*args, **options))
    return calls


@pytest.fixture
def impatient(monkeypatch, tune):
    """The search gives up at once; holds the calls of push-relabel."""
    tune(SEARCH_PATIENCE=0)
    tune(LEAST_SEARCH_PATIENCE=20)
    monkeypatch.setattr(min_cut, "approximate_cut", lambda *_, **__: 0)  # no steps
    return count_calls(monkeypatch, engines, "merge_trees")


@pytest.mark.parametrize("capacity", [ak(40), genrmf(4, 9), genrmf(9, 3)], ids=["AK", "long", "wide"])
def test_pseudoflow_ends_a_slow_search_with_a_flow(capacity, impatient):
    sink = capacity.shape[0] - 1
    result = sfm.max_flow(capacity, 0, sink)
    flow, limit = result.flow.toarray(), capacity.toarray()
    assert impatient
    assert result.value == maximum_flow(capacity, 0, sink).flow_value == limit[result.mask][:, ~result.mask].sum()
    assert ((flow >= 0) & (flow <= limit)).all()
    assert (flow.sum(1) - flow.sum(0)).tolist() == [result.value, *[0] * (sink - 1), -result.value]


@pytest.mark.parametrize("largest", [False, True])
def test_pseudoflow_ends_a_slow_cut_at_the_same_set(largest, request):
    costs = np.random.default_rng(0).integers(-3, 4, (30, 31))
    F = sfm.Modular(costs) + sfm.GridCut(costs.shape)
    searched, calls = sfm.minimize(F, largest=largest), request.getfixturevalue("impatient")
    pushed = sfm.minimize(F, largest=largest)
    assert calls
    assert (pushed.value, pushed.gap) == (pymaxflow_minimum(costs * 1.0, *grid_edges(costs.shape)), 0)
    assert np.array_equal(pushed.mask, searched.mask)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("shape", "connectivity"), [((71, 93), 1), ((90, 110), 2), ((17, 20, 19), 1), ((17, 18, 19), 3)]
)
def test_wide_plateaus_start_from_a_coarse_grid(shape, connectivity, weighted, started_from):
    rng = np.random.default_rng(0)
    y = rng.normal(np.indices(shape).sum(0) > sum(shape) / 2, 0.1)
    mass = rng.uniform(0.5, 2, shape) if weighted else 1.0
    x = sfm.denoise_tv(y, 8.0, connectivity=connectivity, sample_weight=mass)
    assert started_from("coarse grid")
    assert_exact_tv(x, y, *grid_edges(shape, 8.0, connectivity), mass)


@pytest.mark.large
@pytest.mark.parametrize("weight", [1e-4, 0.1, 10])
@pytest.mark.parametrize("shape", [(2, 9000), (9000, 3), (2, 2, 5000), (1, 140, 130)])
def test_thin_grids_at_any_weight(shape, weight):
    y = np.random.default_rng(0).normal(np.linspace(0, 3, np.prod(shape)).reshape(shape).round(), 0.1)
    assert_exact_tv(sfm.denoise_tv(y, weight), y, *grid_edges(shape, weight))


@pytest.mark.parametrize(
    ("shape", "weights", "connectivity", "steady"),
    [
        ((90, 70), 0.3, 1, 6300),
        ((90, 70), 0.3, 2, 0),
        ((19, 18, 17), 0.3, 3, 0),
        ((19, 18, 17), (0.1, 0.2, 0.4), 1, 289),
        ((9, 50, 33), (0.4, 0.1, 0.2), 1, 1617),
    ],
)
def test_capacities_that_repeat_change_no_step(shape, weights, connectivity, steady, tune):
    net = sfm.GridCut(shape, weights, connectivity=connectivity)._energy.as_cut().network
    supply, iterations = np.random.default_rng(0).normal(size=net.size).astype(np.float32), []
    for least in (2, 10**9):
        tune(PERIODIC_SIZE=least)
        iterations.append(primal_dual.PrimalDual(net, supply, np.ones(1), no_flow(net), 1.0, 0))
        iterations[-1].advance(30)
    assert [(g.scaled.period, g.scaled.steady) for g in iterations] == [(net.size // shape[0], steady), (net.size, 0)]
    np.testing.assert_array_equal(iterations[0].scaled.flow, iterations[1].scaled.flow)


def random_tree(rng, size):
    child, name = np.arange(1, size), rng.permutation(size)
    return name[np.c_[child, np.maximum(child - rng.integers(1, rng.choice([2, 5, size]), size - 1), 0)]]


@pytest.mark.parametrize("seed", range(24))
def test_chains_and_trees_in_any_order_are_solved_directly(seed, monkeypatch):
    rng, searched = np.random.default_rng(seed), count_calls(monkeypatch, primal_dual.PrimalDual, "advance")
    edges, weights = random_tree(rng, 900), rng.choice([0.3, 5]) * (rng.random(899) if seed % 2 else np.ones(899))
    y, mass = rng.normal(size=900).round(seed % 3), rng.random(900) > rng.choice([0, 0.1, 0.9])
    x = sfm.prox(sfm.GraphCut.from_edges(900, edges, weights), y, sample_weight=mass).x
    assert_exact_tv(x, y, edges, weights, mass)
    assert_exact_tv(sfm.denoise_tv(y, weights, sample_weight=mass), y, grid_edges((900,))[0], weights, mass)
    assert not searched


@pytest.mark.parametrize("seed", range(20))
def test_a_directed_tree_with_parallel_arcs(seed):
    rng = np.random.default_rng(seed)
    arcs = np.r_[edges := random_tree(rng, 5), edges[:2, ::-1]]
    weights, y, mass = rng.integers(0, 4, 6) / 2, rng.integers(-4, 5, 8), rng.integers(1, 4, 8)
    x = sfm.prox(sfm.GraphCut.from_edges(8, arcs, weights, directed=True), y, sample_weight=mass).x
    np.testing.assert_allclose(x, prox_from_table(cut_table(8, arcs, weights), y, mass), atol=1e-12)


@pytest.mark.parametrize("gaps", ["few", "most", "disc", "frame"])
def test_gaps_of_any_shape(gaps, camera, started_from):
    y, radius = camera[:120, 60:180], np.hypot(*np.indices((120, 120)) - 60)
    draw = np.random.default_rng(0).random(y.shape)
    mass = {"few": draw > 0.05, "most": draw > 0.9, "disc": radius > 30, "frame": radius < 45}[gaps]
    assert_exact_tv(sfm.denoise_tv(y, 0.1, sample_weight=mass), y, *grid_edges(y.shape, 0.1), mass)
    assert started_from("holes") == (gaps != "few")


@pytest.mark.parametrize(("gaps", "has_cells"), [("mesh", False), ("blobs", False), ("one hole", True)])
def test_holes_that_need_too_many_cells_are_left_to_the_steps(gaps, has_cells, camera, started_from):
    rows, columns = np.indices(camera.shape)
    mass = {
        "mesh": (rows % 32 == 0) | (columns % 32 == 0),
        "blobs": (rows % 30 < 4) & (columns % 30 < 4),
        "one hole": np.hypot(rows - 100, columns - 120) > 40,
    }[gaps]
    assert_exact_tv(sfm.denoise_tv(camera, 0.1, sample_weight=mass), camera, *grid_edges(camera.shape, 0.1), mass)
    assert started_from("holes") and started_from("cells") == has_cells


@pytest.mark.parametrize(
    "kind", ["plain", "diagonals", "volume", "frames", "periodic", "infinite", "zeros", "costs", "sparse", "warm"]
)
def test_wide_holes_are_started_from_cells(kind, tune, started_from):
    tune(CELLS_PER_NODE=1.0)
    rng = np.random.default_rng(0)
    shape = {"volume": (34, 35, 37), "frames": (2, 90, 101)}.get(kind, (110, 101))
    rows, columns = np.indices(shape)[-2:]
    y = rng.normal(np.sin(rows / 15) + (columns > 50), 0.1)
    distance = np.abs(np.indices(shape) - 20).max(0) if kind == "volume" else np.hypot(rows - 30, columns - 55) / 2.5
    mass = (distance > 14) * rng.choice([1.0, 2.0], shape) * (rng.random(shape) < (0.2 if kind == "sparse" else 1))
    offsets = {"diagonals": [(0, 1), (1, 0), (1, 1), (1, -1)], "frames": [(0, 0, 1), (0, 1, 0)]}
    special = {"infinite": np.inf, "zeros": 0.0}.get(kind, 0.1)
    weights = {
        offset: rng.choice([0.1, special], shape if kind == "periodic" else shape - np.abs(offset), p=[0.9, 0.1])
        for offset in offsets.get(kind, map(tuple, np.eye(len(shape), dtype=int)))
    }
    F = sfm.GridCut(shape, weights, periodic=kind == "periodic")
    costs = rng.normal(0, 0.002 * (kind == "costs"), shape)
    earlier = sfm.prox(F, -y) if kind == "warm" else None
    result = sfm.prox(F + sfm.Modular(costs), y, sample_weight=mass, warm_start=earlier)
    assert started_from("cells") and result.converged
    listed = sfm.GraphCut(F.adjacency) + sfm.Modular(costs.ravel())  # a graph has no cells
    expected = sfm.prox(listed, y.ravel(), sample_weight=mass.ravel())
    np.testing.assert_allclose(result.x[mass > 0], expected.x[mass.ravel() > 0], rtol=0, atol=1e-9)
    assert result.value == pytest.approx(expected.value, rel=1e-11)


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize("shape", [(6000,), (1500, 4), (80, 80), (18, 18, 18)])
def test_a_few_seeds_on_a_grid_and_on_a_shuffled_graph(shape, largest):
    rng, (edges, _) = np.random.default_rng(0), grid_edges(shape)
    size, weights = np.prod(shape), rng.integers(1, 9, len(edges)) * 1.0
    costs, name = np.zeros(size), rng.permutation(size)
    costs[:40:4], costs[-40::4] = -np.inf, np.inf
    for arcs, seeds in ((edges, costs), (name[edges], costs[np.argsort(name)])):
        result = sfm.minimize(sfm.Modular(seeds) + sfm.GraphCut.from_edges(size, arcs, weights), largest=largest)
        assert (result.value, result.gap) == (pymaxflow_minimum(seeds.clip(-1e6, 1e6), arcs, weights) + 1e7, 0)
    assert sfm.minimize(sfm.Modular(costs.reshape(shape)) + sfm.GridCut(shape)).value == (
        pymaxflow_minimum(costs.clip(-1e6, 1e6), edges, np.ones(len(edges))) + 1e7
    )


@pytest.mark.parametrize("form", ["tree", "image", "two images"])
def test_max_weight_is_where_the_answer_becomes_constant(form, camera):
    y = camera[:70, :70].ravel()
    edges = random_tree(np.random.default_rng(0), y.size) if form == "tree" else grid_edges((70, 70))[0]
    edges = edges[(edges < 2100).sum(1) != 1] if form == "two images" else edges
    F = sfm.GraphCut.from_edges(y.size, edges)
    weight = sfm.max_weight(y, F)
    gains = y - sfm.prox(1e9 * F, y).x
    lowest = [pymaxflow_minimum(-gains, edges, np.full(len(edges), k * weight)) for k in (1, 1 - 1e-6)]
    assert lowest[0] > -1e-9 and lowest[1] < -1e-7


def test_coverage_is_a_cut_with_extra_nodes():
    rng = np.random.default_rng(0)
    needs, gains, prices = rng.random((900, 400)) < 0.01, rng.exponential(1, 900), rng.exponential(2.5, 400)
    result, arcs = sfm.minimize(sfm.Modular(-gains) + sfm.Coverage(needs, prices)), np.argwhere(needs) + [0, 900]
    best = pymaxflow_minimum(np.r_[-gains, prices], arcs, np.full(len(arcs), 1e9), np.zeros(len(arcs)))
    assert result.method == "max_flow" and result.value == pytest.approx(best)
    assert np.minimum(result.base, 0).sum() == pytest.approx(best)


def test_uncentred_features_converge():
    rng = np.random.default_rng(0)
    A, F = rng.normal(100, 1, (60, 2500)), sfm.GridCut((50, 50), 2)
    y = A @ (np.hypot(*np.indices((50, 50)) - 20) < 12).ravel()
    result = sfm.solve_regularized(sfm.LeastSquares(A, y), F)
    residual = A @ result.x.ravel() - y
    assert result.converged and result.value == pytest.approx(residual @ residual / 2 + F.lovasz(result.x))
    assert_stationary(result.x, A.T @ residual, *grid_edges((50, 50), 2), 1e-4 * np.abs(A.T @ residual).sum())


def test_repeated_points_still_get_their_nearest_neighbours():
    points = np.random.default_rng(0).random((300, 2))
    points[::2] = points[0]
    F = sfm.interop.knn_cut(points, 3, lambda length: 1 + length)
    nearest = np.sort(np.linalg.norm(points[:, None] - points, axis=-1))[:, 1:4]
    assert all(F(np.arange(300) == k) >= 3 + nearest[k].sum() - 1e-12 for k in range(300))
    assert (
        sfm.interop.knn_cut(points, 3, lambda length: 1.0 * (length > nearest.max() + 1e-12)).lovasz(points[:, 0]) == 0
    )


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize(("shape", "connectivity"), [((32, 32), 1), ((23, 90), 2), ((17, 18, 19), 1)])
def test_patches_with_ties_give_the_same_extreme_set_as_their_graph(shape, connectivity, largest, monkeypatch):
    general, costs = count_calls(monkeypatch, min_cut, "cut_iterates"), np.random.default_rng(0).integers(-4, 5, shape)
    cut = sfm.GridCut(shape, dict.fromkeys(neighbourhood(shape, connectivity), 1))
    patch = sfm.minimize(sfm.Modular(costs) + cut, largest=largest)
    assert not general and patch.converged and patch.gap == 0
    graph = sfm.minimize(sfm.Modular(costs.ravel()) + sfm.GraphCut(cut.adjacency), largest=largest)
    np.testing.assert_array_equal(patch.mask.ravel(), graph.mask)
    edges = grid_edges(shape, 1.0, connectivity)[0]
    assert patch.value == pymaxflow_minimum(costs.ravel() * 1.0, edges, np.ones(len(edges)))
    assert patch.value == np.minimum(patch.base, 0).sum()


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e120])
@pytest.mark.parametrize("seed", [0.0, 1e3, 1e15, np.inf])
def test_patches_at_any_scale_and_with_seeds(scale, seed):
    costs, (edges, weights) = np.random.default_rng(1).normal(size=(30, 30)), grid_edges((30, 30), 0.7)
    costs[0, :3], costs[-1, :3] = seed, -seed
    mask = sfm.minimize(sfm.Modular(scale * costs) + sfm.GridCut(costs.shape, 0.7 * scale)).mask.ravel()
    bounded = costs.ravel().clip(-1e3, 1e3)
    assert cut_energy(mask, bounded, edges, weights) == pytest.approx(
        pymaxflow_minimum(bounded, edges, weights), abs=1e-9
    )


@pytest.mark.large
@pytest.mark.parametrize("weight", [0, 0.5, 30, 3000, 1e9])
@pytest.mark.parametrize("whole", [False, True])
def test_a_long_signal_is_exact_across_its_seams(weight, whole):
    rng = np.random.default_rng(0)
    y = rng.normal(np.repeat(rng.normal(size=90), 3000))
    y = y.round() if whole else y
    x = sfm.denoise_tv(y, weight)
    flow, drops = np.cumsum(y - x), -np.diff(x)
    assert abs(flow[-1]) < 1e-6 and np.abs(flow).max() <= weight + 1e-6
    np.testing.assert_allclose((flow[:-1] * np.sign(drops))[np.abs(drops) > 1e-9], weight, atol=1e-6)


@pytest.mark.large
def test_threads_that_share_one_component_change_no_bit(camera):
    inside = np.hypot(*np.indices(camera.shape) - 128.0) < 100
    one, two = (sfm.denoise_tv(camera, 0.1, sample_weight=1.0 * inside, n_threads=count) for count in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert_exact_tv(two, camera, *grid_edges(camera.shape, 0.1), 1.0 * inside)
