"""Random cuts, full of ties and at extreme scales, against brute force and PyMaxflow."""

import numpy as np
import pytest
import reference as ref
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse import csgraph

import sfm_jit as sfm

pytestmark = pytest.mark.usefixtures("any_path")
scales = st.sampled_from([1.0, 0.1, 1e-12, 1e12, 1e-100, 1e100])
seeds = st.integers(0, 10**6)


def whole(shape, low, high):
    return arrays(int, shape, elements=st.integers(low, high), fill=st.nothing())


@st.composite
def graphs(draw, scale):
    n, m, directed = draw(st.integers(1, 8)), draw(st.integers(0, 14)), draw(st.booleans())
    edges, weights = draw(whole((m, 2), 0, n - 1)), draw(whole(m, 0, 3))
    F = sfm.GraphCut.from_edges(n, edges, scale * weights, directed=directed)
    return F, ref.cut_table(n, *((edges, weights) if directed else ref.both_ways(edges, weights)))


@st.composite
def grids(draw, scale):
    shape = draw(st.sampled_from([(9,), (3, 3), (2, 5), (5, 2), (2, 2, 2), (1, 7), (4, 1, 2)]))
    offsets = draw(st.sets(st.tuples(*(st.integers(1 - s, s - 1) for s in shape)).filter(any), max_size=4))
    weights = {o: draw(whole(tuple(np.subtract(shape, np.abs(o)).tolist()), 0, 3)) for o in sorted(offsets)}
    F = sfm.GridCut(shape, {o: scale * w for o, w in weights.items()})
    return F, ref.cut_table(int(np.prod(shape)), *ref.both_ways(*ref.stencil_edges(shape, weights)))


@given(st.data(), scales)
def test_minimize_finds_the_smallest_and_the_largest_minimiser(data, scale):
    cut, table = data.draw(graphs(scale) | grids(scale))
    costs = data.draw(whole(cut.shape, -4, 4))
    table = table + ref.all_masks(costs.size) @ costs.ravel()
    *masks, value = ref.minimisers(table)
    for largest in (False, True):
        best = sfm.minimize(sfm.Modular(scale * costs) + cut, largest=largest)
        assert_array_equal(best.mask.ravel(), masks[largest])
        assert best.value / scale == pytest.approx(value, abs=1e-12)
        assert 0 <= best.gap / scale < 1e-12
        assert np.minimum(best.base, 0).sum() / scale == pytest.approx(value, abs=1e-12)
        ref.assert_in_base_polytope(best.base / scale, table, 1e-12)


@given(st.data(), scales, st.booleans())
def test_prox_matches_brute_force(data, scale, weighted):
    cut, table = data.draw(graphs(scale) | grids(scale))
    y, costs = data.draw(whole(cut.shape, -6, 6)), data.draw(whole(cut.shape, -1, 1))
    mass = data.draw(whole(cut.shape, 1, 3)) if weighted else 1
    table = table + ref.all_masks(y.size) @ costs.ravel()
    x = ref.prox_from_table(table, y, mass).reshape(y.shape)
    result = sfm.prox(cut + sfm.Modular(scale * costs), scale * y, sample_weight=mass)
    assert_allclose(result.x / scale, x, atol=1e-12)
    value = np.sum(mass * (x - y) ** 2) / 2 + ref.lovasz(table, x)
    assert result.value / scale**2 == pytest.approx(value, abs=1e-11)
    assert 0 <= result.gap / scale**2 < 1e-11
    ref.assert_in_base_polytope(result.base / scale, table, 1e-11)


@given(st.data())
def test_value_extension_and_greedy_vertex(data):
    F, table = data.draw(graphs(1.0) | grids(1.0))
    x, k = data.draw(whole(F.shape, -2, 2)), data.draw(st.integers(0, len(table) - 1))
    assert F(ref.all_masks(x.size)[k].reshape(F.shape)) == table[k]
    assert F.lovasz(x) == np.sum(F.greedy(x) * x) == ref.lovasz(table, x)
    ref.assert_in_base_polytope(F.greedy(x), table, 0)


@given(seeds, st.sampled_from([(40, 30), (7, 9, 11), (300, 2), (3, 3, 3, 4)]), st.integers(1, 2), st.integers(1, 9))
def test_larger_grids_agree_with_pymaxflow(seed, shape, connectivity, weight):
    costs = np.random.default_rng(seed).integers(-9, 10, shape).astype(float)
    F = sfm.Modular(costs) + sfm.GridCut(shape, weight / 2, connectivity=connectivity)
    edges, weights = ref.grid_edges(shape, weight / 2, connectivity)
    small, large = (sfm.minimize(F, largest=largest).mask for largest in (False, True))
    # A slight tilt makes the smallest minimiser, or the largest, the only one.
    for mask, tilt in ((small, 1e-7), (large, -1e-7)):
        least = ref.pymaxflow_minimum(costs + tilt, edges, weights)
        assert ref.cut_energy(mask, costs + tilt, edges, weights) == pytest.approx(least, abs=2e-8)


@given(seeds, st.sampled_from([(25, 25), (7, 9, 6), (150, 2), (400,)]), st.floats(-3, 2), st.booleans(), st.booleans())
def test_larger_denoising_is_stationary(seed, shape, exponent, ties, holes):
    rng, weight = np.random.default_rng(seed), 10**exponent
    y = rng.integers(0, 3, shape) if ties else rng.normal(size=shape)
    mass = rng.integers(0, 3, shape) if holes else np.ones(shape)
    edges, weights = ref.grid_edges(shape, weight)
    on_graph = sfm.prox(sfm.GraphCut.from_edges(y.size, edges, weights), y.ravel(), sample_weight=mass.ravel())
    for x in (sfm.denoise_tv(y, weight, sample_weight=mass if holes else None), on_graph.x.reshape(shape)):
        ref.assert_exact_tv(x, y, edges, weights, mass)


@given(seeds, st.integers(2, 40), st.booleans())
def test_max_flow_agrees_with_scipy(seed, n, warm):
    rng = np.random.default_rng(seed)
    capacity, other = rng.integers(0, 6, (2, n, n)) * (rng.random((n, n)) < 4 / n)
    source, sink = rng.permutation(n)[:2]
    earlier = sfm.max_flow((other + 1) * (capacity > 0), source, sink) if warm else None
    result = sfm.max_flow(sparse.csr_array(capacity), source, sink, warm_start=earlier)
    flow, matrix = result.flow.toarray(), sparse.csr_matrix(capacity.astype(np.int32))
    assert result.value == csgraph.maximum_flow(matrix, source, sink).flow_value
    assert result.gap == 0
    assert ((flow >= 0) & (flow <= capacity)).all()
    balance = np.zeros(n)
    balance[[source, sink]] = result.value, -result.value
    assert_array_equal(flow.sum(1) - flow.sum(0), balance)
    reached = csgraph.breadth_first_order(sparse.csr_matrix(capacity - flow + flow.T), source)[0]
    assert_array_equal(np.flatnonzero(result.mask), np.sort(reached))


@given(seeds)
def test_seeds_and_infinite_edges(seed):
    rng = np.random.default_rng(seed)
    costs = rng.choice([-np.inf, -2, -1, 0, 1, 2, np.inf], 8)
    edges, weights = rng.integers(0, 8, (10, 2)), rng.choice([0, 1, 2, np.inf], 10)
    masks, seeded = ref.all_masks(8), np.isinf(costs)
    table = ref.cut_table(8, edges, weights) + masks @ np.where(seeded, 0, costs)
    table[(masks[:, seeded] != (costs[seeded] < 0)).any(1)] = np.inf
    F = sfm.Modular(costs) + sfm.GraphCut.from_edges(8, edges, weights, directed=True)
    *expected, value = ref.minimisers(table)
    for largest in (False, True):
        if value == np.inf:
            with pytest.raises(ValueError, match="infinite"):
                sfm.minimize(F, largest=largest)
        else:
            best = sfm.minimize(F, largest=largest)
            assert_array_equal(best.mask, expected[largest])
            assert (best.value, best.gap) == (value, 0)
