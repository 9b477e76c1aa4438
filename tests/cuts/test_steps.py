"""Stage 1, however its work is cut up, against the two lines of NumPy that define it."""

import numpy as np
import pytest
import reference as ref
from scipy import sparse
from scipy.sparse.linalg import eigsh

import sfm_jit as sfm
from sfm_jit.kernels.cuts.edge_lists import build_csr
from sfm_jit.kernels.cuts.isotropic_steps import Isotropic
from sfm_jit.kernels.cuts.network import no_flow, reach
from sfm_jit.kernels.runtime import threads
from sfm_jit.solvers.cuts import primal_dual
from sfm_jit.solvers.cuts.grid_plan import step_on_grid

STEPS = 21


def plain_steps(edges, supply, mass, degrees):
    x, flow, size = np.zeros(supply.size), np.zeros(edges.tails.size), supply.size
    schedule = primal_dual.step_sizes(range(STEPS), 3.0, 0.0, degrees.mean(), is_even=mass.size == 1, at_rest=True)
    for tau, sigma in schedule:
        flow = np.clip(flow + sigma * (x[edges.tails] - x[edges.heads]), -edges.forward, edges.forward)
        left = supply - np.bincount(edges.tails, flow, size) + np.bincount(edges.heads, flow, size)
        tau = tau * degrees.mean() / np.maximum(degrees, 1)
        x = (x + tau * left) / (1 + tau * mass)
    return x


@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("form", ["grid", "bands", "graph"])
@pytest.mark.parametrize(
    ("shape", "connectivity"), [((700, 3), 1), ((301, 37), 1), ((150, 41), 2), ((61, 23, 9), 1), ((41, 7, 9), 3)]
)
def test_steps_match_their_definition_on_any_threads(shape, connectivity, form, is_even, monkeypatch, tune):
    monkeypatch.setattr(threads, "MIN_PARALLEL_SIZE", 2)
    tune(BAND_CACHE=1 if form == "bands" else 10**9)
    rng, cut = np.random.default_rng(0), sfm.GridCut(shape, 0.3, connectivity=connectivity)._energy.as_cut()
    cut = cut.mapped(lambda weights: weights * rng.random(weights.size))
    net = cut.edges().network if form == "graph" else cut.network
    supply, mass = rng.normal(size=net.size).astype(np.float32), np.ones(1) if is_even else 2 * rng.random(net.size)
    answers = []
    for count in (1, 2):
        iteration = primal_dual.PrimalDual(net, supply, mass, no_flow(net), 1.0, 0)
        with threads.thread_limit(count):
            iteration.advance(STEPS)
        answers.append(iteration.x())
    assert bool(iteration.scaled.band) == (form == "bands" and connectivity == 1)
    np.testing.assert_array_equal(*answers)
    degrees = np.diff(net.first) if form == "graph" else np.array([iteration.degree])
    np.testing.assert_allclose(answers[0], plain_steps(cut.edges(), supply, mass, degrees), atol=1e-4)


def plain_isotropic_steps(supply, mass, l1, bounds, weight, schedule, is_preconditioned):
    """The first axis has the channels."""
    axes = range(1, supply.ndim)
    x, flows = np.zeros(supply.shape), np.zeros((len(axes), *supply.shape))
    for tau, sigma in schedule:
        flows -= sigma * np.array([np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in axes])
        flows /= np.maximum(np.sqrt(np.square(flows).sum((0, 1))) / weight, 1)
        left = supply - sum(np.diff(flow, axis=axis, prepend=0) for axis, flow in zip(axes, flows, strict=True))
        tau = tau / mass if is_preconditioned else tau
        x = x + tau * left
        x = np.clip(np.sign(x) * np.maximum(np.abs(x) - tau * l1, 0) / (1 + tau * mass), *bounds)
    return x


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("terms", ["plain", "bounds", "masses and l1", "preconditioned"])
@pytest.mark.parametrize(
    "shape", [(1, 301, 37), (1, 700, 3), (1, 61, 23, 9), (3, 150, 41), (2, 2001), (2, 40, 7, 9), (2, 90, 3, 4, 5)]
)
def test_isotropic_steps_match_their_definition_on_any_threads(shape, terms, kind, monkeypatch):
    monkeypatch.setattr(threads, "MIN_PARALLEL_SIZE", 2)
    rng, weight, offsets = np.random.default_rng(0), 0.3, len(shape) - 1
    net = sfm.GridCut(shape[1:], weight)._energy.as_cut().grid
    supply, is_even = rng.normal(size=shape), terms in ("plain", "bounds")
    mass, l1 = (np.ones(1), np.zeros(1)) if is_even else (1 + rng.random(shape), 0.2 * rng.random(shape))
    bounds = (-np.inf, np.inf) if terms == "plain" else (-0.4, 0.9)
    schedule = primal_dual.step_sizes(range(STEPS), 3.0, 0.0, 2 * offsets, is_even=is_even, at_rest=True)
    answers = []
    for count in (1, 2):
        given = dict(supply=supply, mass=mass, x=np.zeros(supply.size + reach(net)), forward=net.capacity > 0)
        given |= dict(flow=np.tile(no_flow(net), shape[0]), inverse=[1 / weight] * offsets)
        given |= dict(l1=[] if terms == "plain" else l1, bounds=bounds)
        fields = {name: np.ravel(values).astype(kind) for name, values in given.items()}
        arrays = Isotropic(**fields, is_preconditioned=terms == "preconditioned")
        with threads.thread_limit(count):
            step_on_grid(net, arrays, schedule.astype(kind))
        answers.append(arrays.x[: supply.size].reshape(shape))
    np.testing.assert_array_equal(*answers)
    wanted = plain_isotropic_steps(supply, mass, l1, bounds, weight, schedule, terms == "preconditioned")
    np.testing.assert_allclose(answers[0], wanted, atol=1000 * np.finfo(kind).eps)


@pytest.mark.parametrize("directed", [False, True])
def test_equal_weights_on_a_graph_give_the_cut_of_pymaxflow_and_the_steps_of_unequal_ones(directed, monkeypatch):
    rng, size = np.random.default_rng(0), 5000
    edges, costs = np.c_[np.arange(size).repeat(3), rng.integers(0, size, 3 * size)], rng.normal(size=size)
    edges = edges[edges[:, 0] != edges[:, 1]]
    weights = np.full(len(edges), 0.4)
    F = sfm.GraphCut.from_edges(size, edges, weights, directed=directed)
    wanted = ref.pymaxflow_minimum(costs, edges, weights, weights * (not directed))
    assert sfm.minimize(sfm.Modular(costs) + F).value == pytest.approx(wanted, rel=1e-12)

    net, iterations = F._energy.as_cut().network, []
    for _ in range(2):
        iterations.append(primal_dual.PrimalDual.for_cut(net, costs, np.zeros(net.heads.size), 0))
        iterations[-1].advance(12)
        monkeypatch.setattr(primal_dual, "is_constant", lambda _: False)
    assert [g.scaled.forward.size < net.heads.size for g in iterations] == [not directed, False]
    np.testing.assert_array_equal(*(g.scaled_flow_at(slice(None)) for g in iterations))


@pytest.mark.parametrize("size", [513, 1024, 2055])
@pytest.mark.parametrize("threads_used", [1, 2])
def test_steps_match_their_definition_with_hubs_and_lone_nodes(size, threads_used, monkeypatch):
    monkeypatch.setattr(threads, "MIN_PARALLEL_SIZE", 2)
    rng = np.random.default_rng(size)
    edges = np.c_[(size // 2 * rng.random(3 * size) ** 4).astype(int), rng.integers(size // 2, size - 20, 3 * size)]
    cut = sfm.GraphCut.from_edges(size, edges, rng.random(len(edges)))._energy.as_cut()
    net, supply = cut.network, rng.normal(size=size).astype(np.float32)
    degrees, flow = np.diff(net.first), np.empty(net.heads.size)
    with threads.thread_limit(threads_used):
        iteration = primal_dual.PrimalDual(net, supply, np.ones(1), no_flow(net), 1.0, 0)
        iteration.advance(STEPS)
        iteration.write_flow(flow)
    assert degrees.min() == 0 and degrees.max() > 200
    np.testing.assert_allclose(iteration.x(), plain_steps(cut.edges(), supply, np.ones(1), degrees), atol=1e-4)
    np.testing.assert_array_equal(flow, -flow[net.sisters])
    np.testing.assert_allclose(flow, iteration.scaled_flow_at(slice(None)), atol=1e-6)


@pytest.mark.parametrize(("shape", "connectivity"), [((40, 31), 1), ((40, 31), 2), ((40, 9, 8), 2), ((40, 9, 8), 3)])
def test_the_dual_step_fits_the_largest_eigenvalue_of_a_grid(shape, connectivity):
    cut = sfm.GridCut(shape, 1.0, connectivity=connectivity)._energy.as_cut()
    net, edges = cut.network, cut.edges()
    links = sparse.coo_array((np.ones(edges.tails.size), (edges.tails, edges.heads)), (net.size, net.size))
    largest = eigsh(sparse.csgraph.laplacian(sparse.csr_matrix(links + links.T)), 1, return_eigenvectors=False)[0]
    iteration = primal_dual.PrimalDual(net, np.zeros(net.size, np.float32), np.ones(1), no_flow(net), 1.0, 0)
    assert largest <= 2 * iteration.degree <= 1.15 * largest


@pytest.mark.parametrize("threads_used", [1, 2])
def test_a_graph_keeps_the_order_of_its_edges_on_any_threads(threads_used, monkeypatch):
    monkeypatch.setattr(threads, "MIN_PASS_SIZE", 100)
    rng = np.random.default_rng(0)
    ends, weights = rng.integers((0, 150), (150, 290), (4000, 2)).astype(np.int32), rng.random((4000, 2))
    with threads.thread_limit(threads_used):
        net, arcs = build_csr(300, *ends.T.copy(), *weights.T.copy())
    order = np.argsort(ends.ravel(), kind="stable")
    np.testing.assert_array_equal(np.diff(net.first), np.bincount(ends.ravel(), minlength=300))
    np.testing.assert_array_equal(net.heads, ends[:, ::-1].ravel()[order])
    np.testing.assert_array_equal(net.capacity, weights.ravel()[order])
    np.testing.assert_array_equal(order[net.sisters], order ^ 1)
    np.testing.assert_array_equal(order[arcs], 2 * np.arange(len(ends)))
