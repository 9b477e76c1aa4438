import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import sfm_jit as sfm
from sfm_jit.kernels.cuts.joining import SETTLED, Unfrozen, join_all
from sfm_jit.kernels.runtime.threads import thread_limit
from sfm_jit.kernels.tv import freezing
from sfm_jit.kernels.tv.workspace import INTEGER_ROWS, lay_out


@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize("form", ["grid", "graph", "renumbered"])
def test_components_and_their_graph_agree_with_scipy(form, n_threads):
    shape, rng = (400, 60), np.random.default_rng(0)
    edges, size = ref.grid_edges(shape, connectivity=2)[0], 400 * 60
    weights = rng.integers(0, 4, len(edges)) * 1.0
    F = sfm.GridCut(shape, connectivity=2) if form == "grid" else sfm.GraphCut.from_edges(size, edges, weights)
    cut = F._energy.as_cut()
    cut = cut.in_order()[0] if form == "renumbered" else cut
    listed, keys = cut.edges(), rng.integers(0, 3, size).astype(np.int32)
    with thread_limit(n_threads):
        labels, count = cut.components(keys)
        graph = cut.contracted(labels, count)

    ends = np.stack([listed.tails, listed.heads])
    joined = (keys[ends[0]] == keys[ends[1]]) & (listed.forward > 0)
    wanted = connected_components(sparse.coo_matrix((np.ones(joined.sum()), tuple(ends[:, joined])), (size, size)))
    assert count == wanted[0]
    assert_array_equal(labels, wanted[1])
    between = sparse.triu(sparse.csr_array((listed.forward, tuple(np.sort(labels[ends], 0))), (count, count)), 1)
    assert graph.forward.size == between.count_nonzero()
    assert abs(sparse.csr_array((graph.forward, (graph.tails, graph.heads)), between.shape) - between).max() < 1e-12


@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize("full", [0.1, 0.9])
@pytest.mark.parametrize(
    ("shape", "connectivity"), [((300, 61), 1), ((9000, 2), 2), ((70, 15, 17), 3), ((90, 1, 200), 1)]
)
def test_unfrozen_edges_join_the_nodes_that_take_part(shape, connectivity, full, n_threads):
    cut, rng = sfm.GridCut(shape, connectivity=connectivity)._energy.as_cut(), np.random.default_rng(0)
    net, index = cut.network, np.arange(np.prod(shape))
    flow = net.capacity * rng.choice([-1, 0.5, 1], net.capacity.size, p=[full / 2, 1 - full, full / 2])
    x, takes_part = rng.integers(0, 9, net.size) * 1.0, rng.random(net.size) < 0.4 + 0.5 / connectivity**3
    link = np.where(takes_part, index, SETTLED).astype(np.int32)
    with thread_limit(n_threads):
        join_all(net, Unfrozen(flow, x), link)

    ends = []
    for step, edge in zip(net.step[::2], net.edge[::2], strict=True):
        tails = np.flatnonzero(net.capacity[edge : edge + net.size])
        frozen = np.sign(x[tails] - x[tails + step]) * flow[edge + tails] == net.capacity[edge + tails]
        tails = tails[~frozen & takes_part[tails] & takes_part[tails + step]]
        ends.append([tails, tails + step])
    ends = np.concatenate(ends, 1)
    labels = connected_components(sparse.coo_matrix((np.ones(ends.shape[1]), tuple(ends)), (net.size, net.size)))[1]
    assert_array_equal(link == SETTLED, ~takes_part)
    roots = np.where(takes_part, link, index)
    while (roots != roots[roots]).any():
        roots = roots[roots]
    assert_array_equal(roots, np.unique(labels, return_index=True)[1][labels])


@pytest.mark.parametrize("shares", [1, 2, 7])
def test_components_get_their_segments_from_any_number_of_shares(shares):
    size, rng = 9000, np.random.default_rng(0)
    index = np.arange(size)
    components = lay_out(np.empty(size), np.empty((INTEGER_ROWS, size), np.int32), np.empty(size, np.int8))[0]
    above = np.where(rng.random(size) < 0.7, rng.integers(0, index + 1), index)
    takes_part = (above != index) | np.isin(index, above[above != index]) | (rng.random(size) < 0.5)
    components.link[:] = np.where(takes_part, above, SETTLED)
    found = np.empty((shares, freezing.FOUND_WIDTH), np.int64)
    for worker in reversed(range(shares)):
        freezing.find_roots(components, found, worker, shares)
    (order, ends), starts = np.empty((2, size), np.int32), np.empty(freezing.room_for_tasks(size), np.int64)
    labels = connected_components(sparse.coo_matrix((np.ones(size), (index, above)), (size, size)))[1]
    count = starts[freezing.group(components, found, order, ends, np.bincount(labels).max(), starts)]

    assert_array_equal(np.sort(order[:count]), index[takes_part])
    start = 0
    while start < count:
        assert_array_equal(order[start : ends[start]], index[labels == labels[order[start]]])
        start = ends[start]
