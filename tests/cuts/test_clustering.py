"""Minimum cuts of graphs that are first numbered by clusters."""

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal

import sfm_jit as sfm
from sfm_jit.kernels.cuts import clustering
from sfm_jit.kernels.runtime.threads import thread_limit


def shuffled_grid(side, lone=0):
    names = np.random.default_rng(0).permutation(side * side + lone).astype(np.int32)
    return names.size, names[ref.grid_edges((side, side), connectivity=2)[0]]


@pytest.fixture
def small_graphs_too(tune):
    tune(CLUSTERING_SIZE=0)
    tune(NEAR_INDICES=-1)


def test_the_order_brings_neighbours_together_on_any_threads():
    size, edges = shuffled_grid(200, lone=50)
    tails, heads = edges.T.copy()
    with thread_limit(1):
        alone = clustering.clustered_places(size, tails, heads)
    places = clustering.clustered_places(size, tails, heads)
    assert_array_equal(places, alone)
    assert_array_equal(np.sort(places), np.arange(size))
    assert np.mean(np.abs(places[tails] - places[heads]) < 128) > 0.8
    assert clustering.is_scattered(size, tails, heads)
    assert not clustering.is_scattered(size, places[tails], places[heads])


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("graph", ["grid", "star", "pair"])
def test_cuts_with_ties_and_seeds_come_back_in_the_given_order(graph, directed, largest, request):
    rng, (size, edges) = np.random.default_rng(0), shuffled_grid(40, lone=9)
    if graph != "grid":
        size = size if graph == "star" else 2
        edges = np.tile(np.c_[np.arange(size - 1), np.full(size - 1, size - 1)], (2, 1))
    costs, weights = rng.integers(-6, 7, size) * 1.0, rng.integers(0, 3, len(edges)) * 1.0
    costs[5::300], costs[7::300] = -np.inf, np.inf
    F = sfm.Modular(costs) + sfm.GraphCut.from_edges(size, edges, weights, directed=directed)
    plain = sfm.minimize(F, largest=largest)
    request.getfixturevalue("small_graphs_too")
    result, seeded = sfm.minimize(F, largest=largest), np.isinf(costs)

    assert result._state.flow.is_clustered and not plain._state.flow.is_clustered
    assert result.converged
    assert_array_equal(result.mask, plain.mask)
    least = ref.pymaxflow_minimum(np.clip(costs, -1e6, 1e6), edges, weights, weights * (not directed))
    assert result.value == F(result.mask) == least + 1e6 * np.count_nonzero(costs == -np.inf)
    assert_array_equal(result.base[seeded], costs[seeded])
    assert (result.base[result.mask] <= 0).all()
    assert (result.base[~result.mask] >= 0).all()


@pytest.mark.usefixtures("small_graphs_too")
def test_warm_starts_from_either_order_and_multiples_of_a_solved_cut():
    size, edges = shuffled_grid(40)
    costs, cut = np.random.default_rng(1).normal(size=size), sfm.GraphCut.from_edges(size, edges, 0.1)
    first = sfm.minimize(sfm.Modular(costs) + cut)
    denoised = sfm.prox(cut, -costs, warm_start=first)
    assert_array_equal(first.mask, denoised.x > 0)
    assert_allclose(np.minimum(first.base, 0).sum(), first.value)
    least = ref.pymaxflow_minimum(costs, edges, np.full(len(edges), 0.2))
    for start in (None, first, denoised):
        assert_allclose(sfm.minimize(sfm.Modular(costs) + 2 * cut, warm_start=start).value, least)
