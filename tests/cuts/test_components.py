import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import sfm_jit as sfm
from sfm_jit.kernels.runtime.threads import thread_limit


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
    wanted = connected_components(sparse.coo_array((np.ones(joined.sum()), tuple(ends[:, joined])), (size, size)))
    assert count == wanted[0]
    assert_array_equal(labels, wanted[1])
    between = sparse.triu(sparse.csr_array((listed.forward, tuple(np.sort(labels[ends], 0))), (count, count)), 1)
    assert graph.forward.size == between.count_nonzero()
    assert abs(sparse.csr_array((graph.forward, (graph.tails, graph.heads)), between.shape) - between).max() < 1e-12
