import pickle

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sfm_jit as sfm

TRIANGLE = 0.5 * (1 - np.eye(3))
EDGES = np.array([[2, 0], [1, 0], [1, 2]])


@pytest.mark.parametrize(
    "cut",
    [
        *(sfm.GraphCut.from_edges(3, EDGES.astype(kind), 0.5) for kind in ("i1", "u1", ">i4", "u8", "i8")),
        sfm.GraphCut.from_edges(3, [*EDGES.tolist(), [0, 2], [1, 1]], [0.25, 0.5, 0.5, 0.25, 9]),
        sfm.GraphCut.from_edges(3, np.r_[EDGES, EDGES[:, ::-1]], 0.5, directed=True),
        *(sfm.GraphCut(form(TRIANGLE)) for form in (sparse.csr_array, sparse.csc_matrix, sparse.lil_array)),
        sfm.GraphCut(sparse.coo_array((np.full(12, 0.25), tuple(np.tile(TRIANGLE.nonzero(), 2))))),
        sfm.GraphCut(TRIANGLE + np.eye(3)),
        0.5 * sfm.GraphCut(TRIANGLE > 0),
        sfm.GridCut(3, {1: 0.5, -2: 0.5}),
        sum([sfm.GridCut(3, 0.5), np.float64(0.5) * sfm.GraphCut.from_edges(3, [[0, 2]])]),
        sfm.GridCut(3, [0.5, 0.5]) + sfm.GridCut(3, {(2,): 0.25}) * 2,
    ],
)
def test_one_graph_in_many_spellings(cut):
    for F in (cut, pickle.loads(pickle.dumps(cut))):
        assert_allclose(sfm.prox(F, [0, 0, 3]).x, [0.5, 0.5, 2])


def test_no_edges_and_isolated_nodes():
    for cut in (sfm.GraphCut.from_edges(3, []), sfm.GraphCut(np.zeros((3, 3))), sfm.GridCut(3, 0), sfm.GridCut(3, {})):
        assert_array_equal(sfm.prox(cut, [1, 5, 2]).x, [1, 5, 2])
        assert_array_equal(sfm.minimize(cut + sfm.Modular([1, -1, 0])).mask, [False, True, False])
    assert_allclose(sfm.prox(sfm.GraphCut.from_edges(3, [[0, 2]]), [0, 7, 4]).x, [1, 7, 3])
    assert_array_equal(sfm.prox(sfm.Modular([1, 2]), [0, 0]).x, [-1, -2])


def test_functions_keep_their_own_copy():
    costs, weights = np.array([-3.0, 2.0]), np.array([1.0])
    F = sfm.Modular(costs) + sfm.GridCut(2, [weights]) + sfm.GraphCut.from_edges(2, [[0, 1]], weights)
    costs[:], weights[:] = 0, 0
    sfm.minimize(F).base[:] = 7
    F.greedy([0, 1])[:] = 7
    assert F([True, False]) == -1
    assert repr(F) == "<Modular + GridCut + GraphCut on shape (2,)>"


@pytest.mark.parametrize("connectivity", [1, 2])
@pytest.mark.parametrize("beta", [None, 3.0])
def test_from_image(connectivity, beta):
    rng = np.random.default_rng(0)
    image, x = rng.integers(0, 256, (3, 5, 6), np.uint8), rng.random((5, 6))
    image = image if beta is None else image / 255
    edges, weights = ref.grid_edges((5, 6), 1, connectivity)
    squares = (np.diff(image.reshape(3, -1).astype(float)[:, edges]) ** 2).sum((0, 2))
    weights = weights * np.exp(-(beta or 0.5 / squares.mean()) * squares)
    F = sfm.GridCut.from_image(image, beta=beta, connectivity=connectivity, channel_axis=0)
    assert F.lovasz(x) == pytest.approx(weights @ np.abs(np.diff(x.ravel()[edges])[:, 0]))


def test_from_a_constant_image():
    assert sfm.GridCut.from_image(np.ones((2, 2)))([[True, False], [False, False]]) == 2


def path(*capacities):
    return np.diag(capacities, k=1)


@pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
@pytest.mark.parametrize("capacities", [(2, 1, 1), (np.inf, 1, np.inf), (2.0**63, 1, 2.0**63)])
def test_max_flow_gives_the_smallest_source_side(capacities, scale):
    result = sfm.max_flow(scale * path(*capacities), 0, 3)
    assert (result.value, result.gap, result.converged) == (scale, 0, True)
    assert_array_equal(result.mask, [True, True, False, False])
    assert_array_equal(result.flow.toarray(), scale * path(1, 1, 1))


@pytest.mark.parametrize("length", [1, 2, 3, 5])
def test_an_infinite_path_is_an_error(length):
    with pytest.raises(ValueError, match="capacity is infinite"):
        sfm.max_flow(path(*[np.inf] * length), 0, length)


def test_large_integers_are_exact_or_refused():
    def diamond(capacity, dtype):
        return sparse.csr_array((np.full(4, capacity, dtype), ([0, 0, 1, 2], [1, 2, 3, 3])), (4, 4))

    assert sfm.max_flow(diamond(2**31 - 1, np.int32), 0, 3).value == 4294967294
    for capacity in (2**53 + 1, 2**53 - 1):
        with pytest.raises(ValueError, match=r"capacity.*2\*\*53"):
            sfm.max_flow(diamond(capacity, np.int64), 0, 3)


@pytest.mark.usefixtures("any_path")
def test_a_difference_of_one_counts_beside_huge_integers():
    F = sfm.Modular([-(2**50) - 1, 0, 2**50 + 5]) + sfm.GridCut(3, [2**50 + 1, 2**50])
    assert_array_equal(sfm.minimize(F).mask, [True, True, False])


def test_seeds_are_left_out_of_the_value():
    F = sfm.Modular([-np.inf, 0.25, np.inf]) + sfm.GridCut(3, [2, 1])
    best = sfm.minimize(F)
    assert_array_equal(best.mask, [True, True, False])
    assert (best.value, best.gap, F(best.mask), F([False] * 3)) == (1.25, 0, 1.25, np.inf)
    assert_array_equal(sfm.minimize(0 * F).mask, [True, False, False])


@pytest.mark.large
@pytest.mark.parametrize(("weight", "connectivity"), [(0.1, 1), (0.3, 2), (8, 2)])
def test_a_seeded_photograph_agrees_with_pymaxflow(camera, weight, connectivity):
    costs, hard = camera - 0.5, np.zeros(camera.shape)
    hard[:5], hard[100:110, 50:60] = 1, -1
    seeds = sfm.Modular(np.where(hard == 0, costs, np.copysign(np.inf, hard)))
    edges, weights = ref.grid_edges(camera.shape, weight, connectivity)
    finite = np.where(hard == 0, costs, 100 * hard)
    least = ref.pymaxflow_minimum(finite, edges, weights)
    best = sfm.minimize(seeds + sfm.GridCut(camera.shape, weight, connectivity=connectivity))
    assert ref.cut_energy(best.mask, finite, edges, weights) == pytest.approx(least, rel=1e-11)
    assert best.value == pytest.approx(least + 100 * 100, rel=1e-10)
    assert best.gap < 1e-9
