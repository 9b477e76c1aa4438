"""Networks that are not images: pseudoflow, directed grids and weakest cuts."""

import tracemalloc

import networkx as nx
import numpy as np
import pytest
import reference as ref
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

import sfm_jit as sfm
from sfm_jit.functions.cut import StencilCut
from sfm_jit.kernels.cuts.outlets import outlet
from sfm_jit.solvers.cuts import engines

ABOVE = [(-1, j, k) for j in (-1, 0, 1) for k in (-1, 0, 1)]


def random_network(rng, size, kind):
    """Arcs to near nodes, far nodes or hubs, between the source 0 and the sink size - 1."""
    tails = rng.integers(0, size, 4 * size)
    heads = {
        "near": (tails + rng.integers(-9, 12, tails.size)).clip(0, size - 1),
        "far": rng.integers(0, size, tails.size),
        "hubs": (size * rng.random(tails.size) ** 4).astype(int),
    }[kind]
    ends = rng.integers(0, size, (2, size // 20))
    tails, heads = np.r_[tails, 0 * ends[0], ends[1]], np.r_[heads, ends[0], 0 * ends[1] + size - 1]
    return sparse.csr_array(
        (rng.integers(1, 100, tails.size, np.int32), (np.int32(tails), np.int32(heads))), (size,) * 2
    )


@pytest.mark.parametrize("size", [600, 3000, pytest.param(40_000, marks=pytest.mark.large)])
@pytest.mark.parametrize("kind", ["near", "far", "hubs"])
@pytest.mark.parametrize("scale", [1, 0.1])
def test_flows_against_scipy(size, kind, scale, routes, any_path):
    capacity = random_network(np.random.default_rng(size), size, kind)
    result = sfm.max_flow(scale * capacity, 0, size - 1)
    assert routes("cut") == ["pseudoflow"] and result.converged
    assert result.value == pytest.approx(scale * maximum_flow(capacity, 0, size - 1).flow_value, rel=1e-12)
    assert result.flow.has_canonical_format and (scale * capacity - result.flow).min() >= 0
    np.testing.assert_allclose((result.flow.sum(0) - result.flow.sum(1))[1:-1], 0, atol=1e-10)
    assert result.flow[:, [0]].nnz == result.flow[[size - 1]].nnz == 0


@pytest.mark.parametrize("seed", range(12))
def test_wide_arcs_share_a_label_and_may_fill_all_the_same(seed, monkeypatch, any_path):
    """Clusters of wide arcs, some of them one way, in a row that narrow arcs join."""
    rng, size, width = np.random.default_rng(seed), 4000, 400
    tails = rng.integers(0, size, 4 * size)
    heads = tails // width * width + rng.integers(0, width, tails.size)
    crossing = rng.integers(0, size - width, 2 * size)
    limits = np.r_[rng.integers(1000, 4000 * 10 ** (seed % 2), tails.size), rng.integers(1, 20, crossing.size)]
    ends = np.r_[tails, crossing], np.r_[heads, crossing + width]
    capacity = sparse.csr_array((np.int32(limits), tuple(np.int32(ends))), (size, size))
    rooms = []
    monkeypatch.setattr(engines, "_wide_room", lambda *_: rooms.append(500.0) or 500.0)
    result = sfm.max_flow(capacity, 1, size - 2)
    assert rooms and result.gap == 0 and result.value == maximum_flow(capacity, 1, size - 2).flow_value


def test_arcs_are_wide_only_if_they_stand_apart():
    even, mixed = (sfm.GridCut(1001, weights)._energy.as_cut().network for weights in (1e4, np.tile([1, 1e4], 500)))
    assert engines._wide_room(even, 3200) == engines._wide_room(mixed, 32) == np.inf
    assert 1 < engines._wide_room(mixed, 3200) < 1e4


def with_terminals(capacity, gains):
    """The source and the sink are the last two nodes."""
    fed, drained = gains.clip(0)[None], (-gains).clip(0)[:, None]
    corner = sparse.csr_array((1, 1))
    blocks = [[capacity, None, sparse.csr_array(drained)], [sparse.csr_array(fed), corner, None], [None, None, corner]]
    return sparse.csr_array(sparse.bmat(blocks), dtype=np.int32)


@pytest.mark.parametrize("kind", ["near", "far", "hubs"])
@pytest.mark.parametrize("share", [0.02, 0.3, 1])
def test_an_outlet_lies_between_the_maximum_flow_and_the_excess(kind, share):
    rng, size = np.random.default_rng(0), 600
    capacity = random_network(rng, size, kind)
    gains = rng.integers(-400, 400, size) * (rng.random(size) < share)
    most = maximum_flow(with_terminals(capacity, gains), size, size + 1).flow_value
    net = sfm.GraphCut(capacity)._energy.as_cut().network
    for way in (1, -1):
        assert 0 < most <= outlet(net, np.zeros(net.heads.size), 1.0 * gains, way) < (way * gains).clip(0).sum()


def three_choices(rng, n=2000):
    """Both sides have n nodes, but some on the second are nobody's choice."""
    ends = np.arange(n).repeat(3), n + rng.integers(0, n, 3 * n)
    return sparse.csr_array((np.ones(3 * n), ends), (2 * n, 2 * n)), np.repeat([1, -1], n)


def shared_tools(rng, n=2000):
    """Tools cost more than projects gain, but each of the dearest has one project, which could never pay for it."""
    capacity, sides = three_choices(rng, n)
    gains = np.where(sides > 0, 100, -90)
    unused = np.flatnonzero((capacity.sum(0) == 0) & (sides < 0))
    capacity = capacity + sparse.csr_array((np.ones(unused.size), (unused - n, unused)), capacity.shape)
    gains[unused] = -1000
    return 10**6 * capacity, gains


def towards_the_centre(rng, side=50):
    """The centre has more nodes than the rim, and a shorter border."""
    radius = np.abs(np.indices((side, side)) - (side - 1) / 2).max(0).ravel()
    return sfm.GridCut((side, side)).adjacency, 1000 * (radius > side / 2 - 1) - 1000 * (radius < side / 4)


@pytest.mark.parametrize("network", [three_choices, shared_tools, towards_the_centre])
@pytest.mark.parametrize("way", [-1, 1])
def test_pseudoflow_starts_from_the_narrow_end_whichever_way_the_arcs_run(network, way, monkeypatch):
    capacity, gains = network(np.random.default_rng(0))
    capacity = with_terminals(capacity, gains) if way < 0 else with_terminals(capacity.T, -gains)
    ways, rounds = [], engines._rounds
    monkeypatch.setattr(engines, "_rounds", lambda *given: ways.append(given[3]) or rounds(*given))
    terminals = gains.size, gains.size + 1
    assert sfm.max_flow(capacity, *terminals).value == maximum_flow(capacity, *terminals).flow_value
    assert ways == [way]


@pytest.mark.parametrize("heavy", [np.inf, 1e18, 1e12])
def test_terminals_behind_heavy_arcs_need_no_search(heavy, monkeypatch):
    inner = 0.1 * random_network(np.random.default_rng(0), 3000, "far")
    links = sparse.csr_array(([heavy] * 4, ([3000, 3001, 2999, 3002], [3001, 0, 3002, 3003])), (3004, 3004))
    monkeypatch.setattr("sfm_jit.solvers.cuts.min_cut.search", None)
    result = sfm.max_flow(sparse.block_diag([inner, np.zeros((4, 4))]) + links, 3000, 3003)
    assert result.value == pytest.approx(maximum_flow((10 * inner).rint().astype(np.int32), 0, 2999).flow_value / 10)


def test_direction_and_precedence():
    F = sfm.GridCut(2, {(1,): 1, (-1,): 5}, directed=True)
    assert (F([True, False]), F([False, True])) == (1, 5)
    assert sfm.prox(sfm.GridCut(3, {(1,): np.inf}, directed=True), [1, 3, 2]).x.tolist() == [1, 2.5, 2.5]
    with pytest.raises(TypeError, match="directed=True needs weights as a dict"):
        sfm.GridCut(3, 1.0, directed=True)


@pytest.mark.parametrize("periodic", [False, True, (True, False)])
def test_the_arcs_of_a_directed_grid(periodic):
    rng, shape, wraps = np.random.default_rng(0), (4, 5), np.broadcast_to(periodic, 2)
    offsets, domain = [(0, 1), (0, -1), (-1, 2), (3, 0)], rng.random(shape) < 0.8
    weights = {offset: rng.random(np.where(wraps, shape, shape - np.abs(offset))) for offset in offsets}
    expected = np.zeros((*shape, *shape))
    for offset, plane in weights.items():
        for place in np.ndindex(plane.shape):
            tail = np.where(wraps, place, np.add(place, np.maximum(np.negative(offset), 0)))
            tail, head = tuple(tail), tuple((tail + offset) % shape)
            expected[tail + head] += plane[place] * domain[tail] * domain[head]
    F = sfm.GridCut(shape, weights, directed=True, periodic=periodic, mask=domain)
    np.testing.assert_allclose(F.adjacency.toarray(), expected.reshape(20, 20))
    both = F + sfm.GridCut(shape, 2) + F
    np.testing.assert_allclose(both.adjacency.toarray(), 2 * expected.reshape(20, 20) + sfm.GridCut(shape, 2).adjacency)


def test_a_pit_on_a_grid_is_that_of_its_arcs_in_half_the_memory():
    shape = 12, 40, 40
    values = np.random.default_rng(0).exponential(size=shape) ** 3 - 7
    arcs = sfm.GridCut(shape, dict.fromkeys(ABOVE, np.inf), directed=True).adjacency
    builders = (lambda: sfm.GridCut(shape, dict.fromkeys(ABOVE, np.inf), directed=True), lambda: sfm.GraphCut(arcs))
    peaks, results = [], []
    for build in builders * 2:  # the first two calls may compile
        tracemalloc.start()
        F = build()
        results.append(sfm.minimize(F - sfm.Modular(values.reshape(F.shape))))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert results[0].mask.any() and np.array_equal(results[0].mask.ravel(), results[1].mask)
    edges = np.transpose(arcs.nonzero())
    assert all(results[0].mask.flat[edges[:, 0]] <= results[0].mask.flat[edges[:, 1]])
    assert results[0].value == pytest.approx(np.minimum(results[0].base, 0).sum())
    assert peaks[2] < peaks[3] / 2


@pytest.mark.parametrize("options", [{}, {"tol": 1e-4}, {"l1": 0.2}, {"missing": 0.3}])
@pytest.mark.parametrize(
    ("shape", "rules"),
    [
        ((6000,), {(1,): np.inf}),
        ((90, 70), {(-1, 0): 0.8, (1, 0): 0.1}),
        ((150, 140), {(-1, 0): np.inf, (0, -1): np.inf}),
        ((150, 140), {(1, 0): 0.5, (0, -1): 2.0, (-1, 0): 0.1}),
        ((6, 70, 80), {(-1, 0, 0): np.inf, (0, -1, 0): 0.4, (0, 0, 1): 0.3}),
        ((8, 20, 20), dict.fromkeys(ABOVE, np.inf)),
    ],
)
def test_the_prox_of_a_directed_grid_is_that_of_its_arcs_without_their_list(shape, rules, options, monkeypatch):
    rng, options = np.random.default_rng(0), dict(options)
    y = rng.normal(np.sin(np.indices(shape).sum(0) / 20)) + 1e3 * ("l1" not in options)
    mass = 1.0 * (rng.random(shape) >= options.pop("missing", 0))
    arcs = sfm.GraphCut(sfm.GridCut(shape, rules, directed=True).adjacency)
    best = sfm.prox(arcs, y.ravel(), sample_weight=mass.ravel(), l1=options.get("l1"))
    monkeypatch.setattr(StencilCut, "edges", None)
    F = sfm.GridCut(shape, rules, directed=True)
    result = sfm.prox(F, y, sample_weight=mass, **options)
    assert result.converged and result.value - result.gap <= best.value * (1 + 1e-10) <= result.value * (1 + 2e-10)
    if "tol" not in options:
        np.testing.assert_allclose(result.x[mass > 0], best.x[mass.ravel() > 0], rtol=0, atol=1e-9)
        again = sfm.prox(F, y, sample_weight=mass, warm_start=result, **options)
        np.testing.assert_allclose(again.x[mass > 0], result.x[mass > 0], rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", ["contraction", "queyranne"])
class TestBipartition:
    def test_two_triangles(self, method):
        edges = [(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5), (2, 3)]
        result = sfm.bipartition(sfm.GraphCut.from_edges(6, edges, [3] * 6 + [5]), method)
        assert (result.value, result.mask.tolist(), result.method) == (5, [False] * 3 + [True] * 3, method)
        assert result.converged and not hasattr(result, "gap")

    def test_awkward_graphs(self, method):
        assert sfm.bipartition(sfm.GraphCut.from_edges(4, [(0, 1), (2, 3)]), method).value == 0
        loops = sfm.GraphCut.from_edges(3, [(0, 1), (1, 2), (0, 2), (2, 2)], [3, 2, 0, 9])
        assert sfm.bipartition(loops, method).mask.tolist() == [False, False, True]
        assert sfm.bipartition(sfm.GridCut(3, np.inf), method).value == np.inf
        with pytest.raises(ValueError, match="at least two positions"):
            sfm.bipartition(sfm.GridCut(1), method)
        with pytest.raises(ValueError, match=r"symmetric.*S = \[0\].* 2.0 .* 5.0"):
            sfm.bipartition(sfm.GraphCut([[0, 2], [5, 0]]), method)

    def test_a_directed_cycle_is_symmetric(self, method):
        assert sfm.bipartition(sfm.GridCut(5, {(1,): 3}, directed=True, periodic=True), method).value == 3


def test_the_weakest_split_of_a_function_that_is_no_cut():
    F = sfm.GridCut(7, [1, 4, 2, 0.5, 3, 2]) + 0.3 * sfm.Concave([0, 1, 0, 1, 0, 1, 1])
    assert sfm.bipartition(F).value == pytest.approx(min(map(F, ref.all_masks(7)[1:-1])))
    with pytest.raises(ValueError, match="'contraction' needs an undirected cut"):
        sfm.bipartition(F, "contraction")
    with pytest.raises(ValueError, match="must be symmetric"):
        sfm.bipartition(sfm.Coverage(np.ones((3, 1))))


@pytest.mark.parametrize("seed", range(12))
def test_regular_graphs_against_stoer_and_wagner(seed):
    """Two tori, joined by about as many edges as meet at a node."""
    rng, torus = np.random.default_rng(seed), sfm.GridCut((6, 7), periodic=True).adjacency
    links = rng.integers(0, 42, (3 + seed % 3, 2)) + [0, 42]
    F = sfm.GraphCut(sparse.block_diag([torus, torus])) + sfm.GraphCut.from_edges(84, links, rng.choice([1, 0.9]))
    result = sfm.bipartition(F)
    assert result.value == F(result.mask) == pytest.approx(nx.stoer_wagner(nx.Graph(F.adjacency))[0])


@pytest.mark.large
def test_a_large_torus_with_a_weak_ring():
    down = np.ones((300, 300))
    down[[100, 200]] = 0.005
    assert sfm.bipartition(sfm.GridCut((300, 300), (down, 1), periodic=True)).value == pytest.approx(3)
    assert sfm.bipartition(sfm.GridCut((300, 300), periodic=True), max_iter=20).value == 4
