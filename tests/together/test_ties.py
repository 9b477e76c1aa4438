"""Whole numbers times a unit that rounds have the ties of the whole numbers, which SciPy's integer flow finds."""

import numpy as np
import pytest
from drawing import Drawing, solved
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from reference import both_ways, stencil_edges
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

import sfm_jit as sfm

UNITS = 0.1, 1 / 3, np.pi, 1e-7


def extreme_minimiser(costs, arcs, weights, largest):
    size = costs.size
    nodes, source, sink = np.arange(size), size, size + 1
    tails = np.r_[arcs[:, 0], np.where(costs < 0, source, nodes)]
    heads = np.r_[arcs[:, 1], np.where(costs < 0, nodes, sink)]
    capacity = sparse.csr_array((np.r_[weights, np.abs(costs)], (tails, heads)), (size + 2,) * 2, dtype=np.int32)
    capacity.indices, capacity.indptr = capacity.indices.astype(np.int32), capacity.indptr.astype(np.int32)
    is_open = (capacity - maximum_flow(capacity, source, sink).flow) > 0
    reached = breadth_first_order(is_open.T if largest else is_open, sink if largest else source)[0]
    return np.isin(nodes, reached) != largest


def gapped_cut(rng, shape, form, top, unit):
    """A cut with many dead ends, where a flow that comes and goes leaves only its rounding; and its whole arcs."""
    size, directed = int(np.prod(shape)), form in ("arcs", "directed grid")
    if form in ("edges", "arcs"):
        edges, weights = rng.integers(0, size, (2 * size, 2)), rng.integers(1, top, 2 * size)
        F = sfm.GraphCut.from_edges(size, edges, unit * weights, directed=directed).on(np.arange(size), shape)
    else:
        offsets = [(0, 1), (1, 0), *[(0, -1), (-1, 1)] * directed]
        given = {o: rng.integers(-top // 2, top, np.subtract(shape, np.abs(o))).clip(0) for o in offsets}
        F = sfm.GridCut(shape, {o: unit * weight for o, weight in given.items()}, directed=directed)
        edges, weights = stencil_edges(shape, given)
    return F, *((edges, weights) if directed else both_ways(edges, weights))


@given(st.data())
def test_minimize(data):
    draw = Drawing(data)
    rng, unit, top = draw.rng, draw.one_of("unit", *UNITS), draw.one_of("top", 4, 10)
    shape, form = (40, 45), draw.one_of("form", "grid", "directed grid", "edges", "arcs")
    F, arcs, weights = gapped_cut(rng, shape, form, top, unit)
    if draw.maybe("regions"):  # of two nodes each, which makes them edges
        pairs = rng.permutation(np.prod(shape))[:900].reshape(-1, 2)
        F += sfm.Cliques(shape, pairs, [0, unit, unit, 0])
        arcs, weights = np.r_[arcs, pairs, pairs[:, ::-1]], np.r_[weights, np.ones(pairs.size)]
    costs = rng.integers(-3 * top, 3 * top + 1, shape) * (rng.random(shape) < draw.one_of("share", 0.02, 0.1, 0.5))
    method, largest = draw.one_of("method", "auto", "auto", "ibfs", "push_relabel"), draw.maybe("largest")
    options = {}
    if draw.maybe("warm"):
        options["warm_start"] = sfm.minimize(sfm.Modular(unit * rng.normal(costs)) + F, method)
    result = solved(sfm.minimize, sfm.Modular(unit * costs) + F, method, largest=largest, **options)
    assert_array_equal(result.mask.ravel(), extreme_minimiser(costs.ravel(), arcs, weights, largest))


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_patches(seed, largest):
    rng, shape = np.random.default_rng(seed), (50, 60)
    F, arcs, weights = gapped_cut(rng, shape, "grid", 10, 0.1)
    costs = rng.integers(-9, 10, shape) * (rng.random(shape) < 0.7)
    result = sfm.minimize(sfm.Modular(0.1 * costs) + F, largest=largest)
    assert_array_equal(result.mask.ravel(), extreme_minimiser(costs.ravel(), arcs, weights, largest))


@pytest.mark.parametrize("method", ["wolfe", "reflections", "ibfs"])
@pytest.mark.parametrize("largest", [False, True])
def test_a_node_without_a_cost_between_equal_pulls(method, largest):
    """0.1 + 0.2 exceeds 0.3 by a rounding."""
    sign = -1 if largest else 1
    star = sfm.GraphCut.from_edges(4, [[0, 3], [1, 3], [2, 3]], [0.1, 0.2, 0.3])
    result = sfm.minimize(sfm.Modular(sign * np.array([-1.0, -1, 1, 0])) + star, method, largest=largest)
    assert_array_equal(result.mask != largest, [True, True, False, False])


@pytest.mark.parametrize("seed", range(30))
def test_the_absolute_loss_with_few_samples(seed):
    rng, shape, unit = np.random.default_rng(seed), (60, 70), UNITS[seed % len(UNITS)]
    y, mass = rng.integers(0, 2, shape), 3 * (rng.random(shape) < 0.1)
    weights = {o: rng.integers(-2, 4, np.subtract(shape, o)).clip(0) for o in [(0, 1), (1, 0)]}
    scaled = {offset: unit * weight for offset, weight in weights.items()}
    x = sfm.denoise_tv(y, scaled, loss="absolute", sample_weight=unit * mass)
    costs = np.where(y > 0, -mass, mass).ravel()
    assert_array_equal(x.ravel() > 0, extreme_minimiser(costs, *both_ways(*stencil_edges(shape, weights)), False))
