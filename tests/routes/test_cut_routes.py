"""Each route to a minimum cut against an independent answer, with the log to show that it ran."""

import numpy as np
import pytest
import reference as ref

import sfm_jit as sfm
from sfm_jit.solvers.cuts.routes import Route

# The numbers that send a grid of a dozen nodes along each route.
FORCED = {
    "patch": dict(STEPS_SIZE=2),
    "search": dict(),
    "steps": dict(STEPS_SIZE=2, PATCH_SIZE=0),
    "pseudoflow": dict(STEPS_SIZE=2, PATCH_SIZE=0, SEEDED_SHARE=1),
}
# The shape, whether it is given as a graph, and the share of nodes with a cost, that take it as shipped.
SHIPPED = [
    ("patch", (40, 50), False, 1.0),
    ("search", (15, 20), False, 1.0),
    ("search", (15, 20), True, 0.005),
    ("steps", (130, 140), False, 1.0),
    ("steps", (70, 80), True, 1.0),
    ("pseudoflow", (130, 140), False, 0.005),
    ("pseudoflow", (70, 80), True, 0.005),
]


def test_every_route_has_its_tests():
    assert set(FORCED) == {case[0] for case in SHIPPED} == {route.value for route in Route}


@pytest.mark.parametrize("route", FORCED)
def test_against_brute_force(route, tune, routes):
    tune(**FORCED[route])
    for seed in range(20):
        rng, shape = np.random.default_rng(seed), [(3, 4), (2, 2, 3), (11,)][seed % 3]
        costs, weight = rng.choice([-3, -2, -1, 1, 2, 3], shape), int(rng.integers(1, 4))
        table = ref.cut_table(costs.size, *ref.both_ways(*ref.grid_edges(shape, weight)))
        *masks, value = ref.minimisers(table + ref.all_masks(costs.size) @ costs.ravel())
        for largest in (False, True):
            best = sfm.minimize(sfm.Modular(costs) + sfm.GridCut(shape, weight), largest=largest)
            assert routes("cut") == [route]
            assert (best.mask.ravel().tolist(), best.value, best.gap) == (masks[largest].tolist(), value, 0)


@pytest.mark.parametrize(("route", "shape", "as_graph", "share"), SHIPPED)
def test_against_pymaxflow(route, shape, as_graph, share, routes):
    rng, (edges, weights) = np.random.default_rng(0), ref.grid_edges(shape, 0.4)
    costs = rng.normal(size=shape) * (rng.random(shape) < share) / share
    cut = sfm.GraphCut.from_edges(costs.size, edges, weights) if as_graph else sfm.GridCut(shape, 0.4)
    best = sfm.minimize(sfm.Modular(costs.reshape(cut.shape)) + cut)
    assert routes("cut") == [route]
    assert ref.cut_energy(best.mask, costs, edges, weights) == pytest.approx(
        ref.pymaxflow_minimum(costs, edges, weights)
    )


@pytest.mark.parametrize(("weight", "route"), [(2, "steps"), (20, "pseudoflow"), (np.inf, "pseudoflow")])
def test_a_graph_with_light_costs_takes_no_steps_when_cold(weight, route, routes):
    edges, weights = ref.grid_edges((70, 80), weight)
    costs = np.random.default_rng(0).normal(np.linspace(-1, 1, 5600))
    F = sfm.Modular(costs) + sfm.GraphCut.from_edges(costs.size, edges, weights)
    cold = sfm.minimize(F)
    assert routes("cut") == [route]
    warm = sfm.minimize(F + sfm.Modular(costs / 10), warm_start=cold)
    assert routes("cut") == ["steps"]
    least = [ref.pymaxflow_minimum(factor * costs, edges, weights.clip(max=1e5)) for factor in (1, 1.1)]
    assert [cold.value, warm.value] == pytest.approx(least)


@pytest.mark.parametrize("as_graph", [False, True])
@pytest.mark.parametrize(("forward", "backward", "route"), [(1, 0.3, "steps"), (1, 0, "pseudoflow")])
def test_only_one_way_arcs_rule_out_steps(forward, backward, route, as_graph, routes):
    shape, weights = (70, 80), {(0, 1): forward, (1, 0): forward, (0, -1): backward, (-1, 0): backward}
    costs, (arcs, limits) = np.random.default_rng(0).normal(size=shape), ref.stencil_edges(shape, weights)
    cut = sfm.GridCut(shape, weights, directed=True)
    cut = sfm.GraphCut(cut.adjacency) if as_graph else cut
    best = sfm.minimize(sfm.Modular(costs.reshape(cut.shape)) + cut)
    assert routes("cut") == [route]
    assert best.value == pytest.approx(ref.pymaxflow_minimum(costs, arcs, limits, 0 * limits))


def test_a_warm_start_searches_first(monkeypatch):
    costs, cut = np.random.default_rng(0).normal(size=(130, 140)), sfm.GridCut((130, 140), 0.4)
    earlier = sfm.minimize(sfm.Modular(costs) + cut)
    monkeypatch.setattr("sfm_jit.solvers.cuts.min_cut.approximate_cut", None)
    best = sfm.minimize(sfm.Modular(costs + 0.1) + cut, warm_start=earlier)
    assert best.value == pytest.approx(ref.pymaxflow_minimum(costs + 0.1, *ref.grid_edges(costs.shape, 0.4)))


def test_a_patch_with_seeds_takes_another_route(routes):
    costs = np.random.default_rng(0).normal(size=(40, 50))
    costs[0, 0] = np.inf
    best = sfm.minimize(sfm.Modular(costs) + sfm.GridCut(costs.shape, 0.4))
    assert routes("cut")[0] == "patch" and best.converged
    assert best.value == pytest.approx(ref.pymaxflow_minimum(costs.clip(max=9), *ref.grid_edges(costs.shape, 0.4)))


def test_the_eager_fixture_reaches_the_steps(any_path, request, routes):
    sfm.minimize(sfm.Modular(np.arange(-4.5, 7).reshape(3, 4)) + sfm.GridCut((3, 4)))
    assert routes("cut") == ["steps" if request.node.name.endswith("[eager]") else "search"]
