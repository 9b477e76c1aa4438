"""Piecewise-constant partitions, against their definition and the dynamic programme on chains."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import grid_edges
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import sfm_jit as sfm
from sfm_jit.kernels.partitions.losses import SQUARED, Samples
from sfm_jit.kernels.partitions.samples import move_alone
from sfm_jit.solvers.partitions import first_merges, local_search, partition

METHODS = ["auto", "forward", "merge", "resplit", "reweighted_tv"]


def check(result, y, edges, weights, mass=1.0):
    """The pieces are connected, have their means, and cost what the result and its graph say."""
    labels, x = result.labels.ravel(), result.x.reshape(result.labels.size, -1)
    y, mass = y.reshape(x.shape), np.broadcast_to(np.ravel(mass), labels.shape)
    apart = labels[edges[:, 0]] != labels[edges[:, 1]]
    links = sparse.coo_array((weights[~apart], tuple(edges[~apart].T.astype(np.int32))), shape=(labels.size,) * 2)
    assert connected_components(links, directed=False)[0] == labels.max() + 1 == len(result.values)
    assert_array_equal(result.x, result.values[result.labels])
    assert_array_equal(np.isnan(result.values).reshape(len(result.values), -1).all(1), np.bincount(labels, mass) == 0)
    x = np.nan_to_num(x)
    for column in (mass[:, None] * (x - y)).T:
        assert_allclose(np.bincount(labels, column), 0, atol=1e-9)
    assert_array_equal(apart, (x[edges[:, 0]] != x[edges[:, 1]]).any(1))
    assert result.value == pytest.approx(mass @ np.square(x - y).sum(1) / 2 + weights[apart].sum())
    heights = np.sin(np.arange(labels.max() + 1))
    assert result.graph.lovasz(heights) == pytest.approx(weights @ np.abs(np.diff(heights[labels[edges]]))[:, 0])


def best_on_a_chain(y, weight):
    sums, squares, best = np.r_[0, np.cumsum(y)], np.r_[0, np.cumsum(y**2)], [-weight]
    for stop in range(1, y.size + 1):
        spread = squares[stop] - squares[:stop] - (sums[stop] - sums[:stop]) ** 2 / (stop - np.arange(stop))
        best.append(np.min(best + spread / 2) + weight)
    return best[-1]


@pytest.mark.parametrize("method", METHODS)
class TestEveryMethod:
    @pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-12, 0), (1e12, 0), (1, 1e6)])
    def test_one_piece(self, method, scale, shift):
        y = scale * np.array([0, 0, 5, 5]) + shift
        two, one = (sfm.partition(y, sfm.GridCut(4, weight * scale**2), method) for weight in (1, 20))
        assert two.labels.tolist() == [0, 0, 1, 1] and two.value == pytest.approx(scale**2, abs=0)
        assert one.labels.tolist() == [0, 0, 0, 0] and one.value == pytest.approx(12.5 * scale**2, abs=0)
        assert sfm.partition(one.values, one.graph, method).labels.tolist() == [0]
        assert sfm.minimize(one.graph + sfm.Modular([-1])).value == -1

    def test_smallest_piece(self, method, camera):
        assert sfm.partition([0, 0, 9, 4, 4], sfm.GridCut(5, 0.1), method, min_size=2).labels.tolist() == [
            0,
            0,
            1,
            1,
            1,
        ]
        y = camera[40:72, 100:132]
        result = sfm.partition(y, sfm.GridCut(y.shape, 0.003), method, min_size=9)
        check(result, y, *grid_edges(y.shape, 0.003))
        assert np.bincount(result.labels.ravel()).min() >= 9 and len(result.values) > 3

    @pytest.mark.parametrize("channels", [(), (1,), (3,)])
    def test_random_graphs(self, method, channels, monkeypatch):
        for seed in range(12):
            monkeypatch.setattr(local_search, "LARGE", 10**9 * (seed % 3))
            rng = np.random.default_rng(seed)
            edges, weights = rng.integers(0, 40, (70, 2)), rng.integers(1, 4, 70) / 4
            y = rng.integers(0, 4, (40, *channels)) + seed % 2 * rng.random((40, *channels))
            mass = rng.integers(0, 3, 40) if seed > 5 else np.ones(40)
            result = sfm.partition(y, sfm.GraphCut.from_edges(40, edges, weights), method, sample_weight=mass)
            check(result, y, edges, weights, mass)
            assert result.converged and (np.diff([row.value for row in result.history]) <= 0).all()

    def test_near_the_optimum_on_chains(self, method):
        excess = []
        for seed in range(10):
            rng = np.random.default_rng(seed)
            y = np.repeat(rng.normal(size=12), rng.integers(3, 30, 12))
            y += rng.normal(0, 0.3, y.size)
            excess.append(sfm.partition(y, sfm.GridCut(y.size, 0.4), method).value / best_on_a_chain(y, 0.4) - 1)
        assert min(excess) > -1e-12
        assert np.mean(excess) < {"auto": 1e-12, "resplit": 0.02, "merge": 0.04}.get(method, 0.2)

    @pytest.mark.parametrize("shape", [(0,), (1,), (1, 5), (3, 1, 1), (4, 4), ()])
    def test_degenerate_shapes(self, method, shape):
        result = sfm.partition(np.full(shape, 0.1), sfm.GridCut(shape), method)
        assert result.value == 0 and result.x.shape == shape and (result.x == 0.1).all() and not result.labels.any()

    def test_no_edges_infinite_edges_and_missing_samples(self, method):
        assert sfm.partition([3, 1, 1], sfm.GridCut(3, 0), method, min_size=2).labels.tolist() == [0, 1, 2]
        assert sfm.partition([0, 8, 9, 0], sfm.GridCut(4, [np.inf, 1, 1]), method).x.tolist() == [4, 4, 9, 0]
        y = np.ma.masked_invalid([[0, 0], [np.nan, np.nan], [4, 4]])
        assert sfm.partition(y, sfm.GridCut(3, [1, 2]), method).x.tolist() == [[0, 0], [4, 4], [4, 4]]

    def test_warm_start_and_callback(self, method, camera):
        y, seen = camera[40:72, 100:132], []
        first = sfm.partition(y, sfm.GridCut(y.shape, 0.02), method, callback=seen.append)
        assert len(seen) == first.n_iter and seen[-1].value == first.value
        assert sfm.partition(y, sfm.GridCut(y.shape, 0.02), method, warm_start=first).value <= first.value


@pytest.mark.parametrize("method", ["auto", "merge", "resplit"])
def test_no_merge_would_gain(method, camera):
    y = camera[20:84, 90:154]
    result, (edges, weights) = sfm.partition(y, sfm.GridCut(y.shape, 0.01), method), grid_edges(y.shape, 0.01)
    pairs, which = np.unique(np.sort(result.labels.ravel()[edges]), axis=0, return_inverse=True)
    sizes = np.bincount(result.labels.ravel())[pairs]
    loss = sizes.prod(1) / sizes.sum(1) * np.diff(result.values[pairs])[:, 0] ** 2 / 2
    assert (loss >= np.bincount(which.ravel(), weights) - 1e-12)[pairs[:, 0] != pairs[:, 1]].all()


@pytest.mark.large
@pytest.mark.parametrize("method", ["auto", "merge"])
def test_ties_give_the_same_pieces_on_any_threads(method, camera):
    y = np.round(3 * camera)
    one, two = (sfm.partition(y, sfm.GridCut(y.shape, 0.25), method, n_threads=n) for n in (1, 2))
    assert_array_equal(one.labels, two.labels)
    check(one, y, *grid_edges(y.shape, 0.25))


@pytest.mark.large
def test_many_pieces():
    y = np.arange(70_000).repeat(2) % 2
    assert_array_equal(sfm.partition(y, sfm.GridCut(y.size, 0.01)).labels, np.arange(70_000).repeat(2))


@pytest.mark.large
def test_the_phantom_reaches_the_papers_psnr():
    from skimage import data, transform

    clean = transform.resize(data.shepp_logan_phantom(), (512, 512), order=0)
    y = np.random.default_rng(1).normal(clean, 10 ** (-16.8 / 20))
    x = sfm.partition(y, sfm.GridCut(y.shape, 0.02, connectivity=2)).x
    assert -10 * np.log10(np.mean((x - clean) ** 2)) >= 33.5


@pytest.mark.large
def test_a_large_shuffled_graph_keeps_its_own_numbering(camera):
    rng, (edges, weights) = np.random.default_rng(0), grid_edges((140, 140), 0.05)
    names, mass = rng.permutation(140 * 140), rng.random(140 * 140)
    y, edges = camera[:140, :140].ravel()[np.argsort(names)], names[edges]
    cut = sfm.GraphCut.from_edges(y.size, edges, weights)
    first = sfm.partition(y, cut, sample_weight=mass)
    again = sfm.partition(y, cut, sample_weight=mass, warm_start=first)
    for result in (first, again):
        check(result, y, edges, weights, mass)
        assert (np.diff(np.unique(result.labels, return_index=True)[1]) > 0).all()
    assert again.value <= first.value


@pytest.mark.parametrize("shape", [(60, 9), (200, 3, 4)])
@pytest.mark.parametrize("as_graph", [False, True])
@pytest.mark.parametrize("missing", [0.0, 0.3])
def test_pieces_grown_in_blocks_cross_the_seams(monkeypatch, shape, as_graph, missing):
    rng, (edges, weights) = np.random.default_rng(0), grid_edges(shape, 0.1, 2)
    clean = np.broadcast_to(np.arange(shape[-1]) >= 2, shape).ravel()
    y, mass = rng.normal(3.0 * clean, 0.05), 1.0 * (rng.random(clean.size) >= missing)
    F = sfm.GraphCut.from_edges(y.size, edges, weights) if as_graph else sfm.GridCut(shape, 0.1, connectivity=2)
    starts, grow = [], first_merges._grow
    monkeypatch.setattr(first_merges, "BLOCK", 90)
    monkeypatch.setattr(first_merges, "DEPTH", 0)
    monkeypatch.setattr(first_merges, "_grow", lambda problem, *ends: starts.append(ends[0]) or grow(problem, *ends))
    monkeypatch.setattr(local_search, "LARGE", 0)
    result = sfm.partition(y.reshape(F.shape), F, sample_weight=mass.reshape(F.shape))
    check(result, y, edges, weights, mass)
    true_value = mass @ np.square(y - 3.0 * clean) / 2 + weights @ (clean[edges[:, 0]] != clean[edges[:, 1]])
    assert len(starts) >= 6 and result.value <= true_value
    assert_allclose(result.x.ravel()[mass > 0], 3.0 * clean[mass > 0], atol=0.1)


@pytest.mark.large
@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_blocks_do_not_depend_on_the_threads(loss):
    y = np.random.default_rng(0).normal(np.hypot(*np.indices((400, 350))) // 90, 0.3)
    one, two = (sfm.partition(y, sfm.GridCut(y.shape, 0.5), loss=loss, n_threads=count) for count in (1, 2))
    assert_array_equal(one.labels, two.labels)
    assert np.mean(np.abs(one.x - np.hypot(*np.indices(y.shape)) // 90) < 0.5) > 0.99


@pytest.mark.large
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("loss", "weight", "missing"), [("squared", 0.1, 0), ("squared", 0.05, 0.5), ("absolute", 0.3, 0)]
)
def test_the_coarse_graph_finds_a_faint_object(seed, loss, weight, missing):
    rng, (rows, columns) = np.random.default_rng(seed), np.indices((200, 220))
    clean = 0.15 * (np.hypot(rows - 90, columns - 70) < 50) + 1.0 * (columns > 170)
    y, mass = rng.normal(clean, 0.2), 1.0 * (rng.random(clean.shape) >= missing)
    result = sfm.partition(y, sfm.GridCut(y.shape, weight), loss=loss, sample_weight=mass)
    misfits = np.square(y - clean) / 2 if loss == "squared" else np.abs(y - clean)
    borders = np.count_nonzero(np.diff(clean, axis=0)) + np.count_nonzero(np.diff(clean, axis=1))
    assert result.value <= np.sum(mass * misfits) + weight * borders
    assert np.mean(np.abs(result.x - clean) < 0.05) > 0.97


@pytest.mark.large
@pytest.mark.parametrize("side", [100, 240])
@pytest.mark.parametrize("samples", ["rows", "columns", "scattered"])
def test_sparse_samples_grow_no_streaks(samples, side):
    rng, (rows, columns) = np.random.default_rng(0), np.indices((side, side))
    clean = rng.random((12, 12, 3))[rows // 20, columns // 20]
    has_sample = {"rows": rows % 8 == 4, "columns": columns % 8 == 4, "scattered": rng.random(rows.shape) < 0.1}
    result = sfm.partition(clean, sfm.GridCut(rows.shape, 0.001), sample_weight=has_sample[samples])
    assert np.mean(np.abs(result.x - clean).max(2) < 0.05) > 0.8


@pytest.mark.large
@pytest.mark.parametrize(("loss", "channels", "weight"), [("squared", 50, 4.2), ("absolute", 10, 2.6)])
def test_noise_that_holds_all_pairs_apart(loss, channels, weight):
    rng, halves = np.random.default_rng(0), np.indices((130, 130))[1] // 65
    clean = rng.normal(size=(2, channels))[halves]
    y = rng.normal(clean, 0.5)
    misfit = np.sum(np.square(y - clean) / 2 if loss == "squared" else np.abs(y - clean))
    assert sfm.partition(y, sfm.GridCut(halves.shape, weight), loss=loss).value <= misfit + 130 * weight


@pytest.mark.large
def test_a_sample_among_missing_ones_becomes_a_piece():
    rng, shape = np.random.default_rng(0), (200, 200)
    y, mass = 1.0 * (rng.random(shape) < 0.2), 1.0 * (rng.random(shape) < 0.02)
    islands = 4 * 0.05 * np.sum(mass * y)
    assert sfm.partition(y, sfm.GridCut(shape, 0.05), sample_weight=mass).value <= islands * 1.001


@pytest.mark.large
@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_the_coarse_graph_cuts_no_infinite_edge(loss, camera):
    y = camera[:150, :150]
    is_hard = np.random.default_rng(0).random((149, 150)) < 0.1
    result = sfm.partition(y, sfm.GridCut(y.shape, [np.where(is_hard, np.inf, 0.02), 0.02]), loss=loss)
    assert not np.diff(result.labels, axis=0)[is_hard].any()
    assert len(result.values) > 10 and result.value < np.inf


@pytest.mark.large
@pytest.mark.parametrize("side", [130, 400])
@pytest.mark.parametrize("heavy", [np.inf, 1e5])
def test_one_heavy_edge_hides_no_border(side, heavy):
    """Both halves merge at once, as they have no noise, and that edge then joins them."""
    y = np.repeat([0.0, 1.0], side // 2)[:, None] * np.ones(side)
    down = np.full((side - 1, side), 0.1)
    down[side // 2 - 1, 60] = heavy
    result = sfm.partition(y, sfm.GridCut(y.shape, [down, 0.1]))
    one_node_across = 0.5 + 0.1 * (side + 2)
    assert result.value == pytest.approx(one_node_across, rel=1e-3)


@pytest.mark.large
@pytest.mark.parametrize("weight", [1e-4, 0.003, 0.1])
def test_a_tol_takes_rounds_on_the_nodes_too(weight, camera):
    y = camera[:160, :150]
    quick, patient = (sfm.partition(y, sfm.GridCut(y.shape, weight), tol=tol) for tol in (None, 1e-4))
    check(quick, y, *grid_edges(y.shape, weight))
    assert patient.n_iter > quick.n_iter
    assert patient.value <= quick.value <= 1.03 * patient.value


@pytest.mark.parametrize("seed", range(5))
def test_a_node_that_moves_alone_takes_its_best_neighbouring_piece(seed):
    rng = np.random.default_rng(seed)
    edges, weights = rng.integers(0, 30, (70, 2)), rng.random(70)
    y, values, labels = rng.normal(size=(30, 2)), rng.normal(size=(4, 2)), rng.integers(0, 4, 30, np.int32)
    expected = labels.copy()

    def value_with(node, label):
        trial = np.where(np.arange(30) == node, label, expected)
        return np.square(y - values[trial]).sum() / 2 + weights @ (trial[edges[:, 0]] != trial[edges[:, 1]])

    for node in range(30):
        near = {expected[node], *expected[edges[(edges == node).any(1)]].ravel()}
        expected[node] = min(near, key=lambda label: value_with(node, label))
    net = sfm.GraphCut.from_edges(30, edges, weights)._energy.as_cut().network
    move_alone(net, Samples(y, np.ones((1, 1)), SQUARED), values, np.arange(30), labels, np.zeros(4))
    assert_array_equal(labels, expected)


def test_sums_in_runs_give_the_means_even_where_a_run_has_no_mass(camera, monkeypatch):
    monkeypatch.setattr(partition, "BLOCK", 100)
    y = camera[::8, ::8]
    y, mass = np.stack([y, y.T], -1), np.random.default_rng(0).random(y.shape)
    mass[:9] = mass[30:40] = 0
    edges = grid_edges(mass.shape)[0]
    result = sfm.partition(y, sfm.GridCut(mass.shape, 0.05), sample_weight=mass)
    assert 3 < len(result.values) < mass.size / 32
    check(result, y, edges, np.full(len(edges), 0.05), mass)
