"""Inputs that leave the usual path: wide plateaus, thin grids, and graphs made to be hard for max-flow."""

import numpy as np
import pytest
from reference import assert_exact_tv, grid_edges, pymaxflow_minimum
from scipy.sparse.csgraph import maximum_flow

import sfm_jit as sfm
from asv_benchmarks.benchmarks.hard_flows import ak, genrmf
from sfm_jit.kernels.cuts.network import no_flow
from sfm_jit.solvers.cuts import first_order, min_cut, push_relabel
from sfm_jit.solvers.tv import stage_one


def count_calls(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(args) or function(*args))
    return calls


@pytest.fixture
def impatient(monkeypatch):
    """The search gives up at once; holds the calls of push-relabel."""
    monkeypatch.setattr(min_cut, "PATIENCE", 0)
    monkeypatch.setattr(min_cut, "LEAST_PATIENCE", 20)
    monkeypatch.setattr(min_cut, "ATTEMPTS", 0)
    return count_calls(monkeypatch, push_relabel, "push_and_relabel")


@pytest.mark.parametrize("capacity", [ak(40), genrmf(4, 9), genrmf(9, 3)], ids=["AK", "long", "wide"])
def test_push_relabel_ends_a_slow_search_with_a_flow(capacity, impatient):
    sink = capacity.shape[0] - 1
    result = sfm.max_flow(capacity, 0, sink)
    flow, limit = result.flow.toarray(), capacity.toarray()
    assert impatient
    assert result.value == maximum_flow(capacity, 0, sink).flow_value == limit[result.mask][:, ~result.mask].sum()
    assert ((flow >= 0) & (flow <= limit)).all()
    assert (flow.sum(1) - flow.sum(0)).tolist() == [result.value, *[0] * (sink - 1), -result.value]


@pytest.mark.parametrize("largest", [False, True])
def test_push_relabel_ends_a_slow_cut_at_the_same_set(largest, request):
    costs = np.random.default_rng(0).integers(-3, 4, (30, 31))
    F = sfm.Modular(costs) + sfm.GridCut(costs.shape)
    searched, calls = sfm.minimize(F, largest=largest), request.getfixturevalue("impatient")
    pushed = sfm.minimize(F, largest=largest)
    assert calls
    assert (pushed.value, pushed.gap) == (pymaxflow_minimum(costs * 1.0, *grid_edges(costs.shape)), 0)
    assert np.array_equal(pushed.mask, searched.mask)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("shape", "connectivity"), [((71, 93), 1), ((90, 110), 2), ((17, 20, 19), 1), ((17, 18, 19), 3)]
)
def test_wide_plateaus_start_from_a_coarse_grid(shape, connectivity, weighted, monkeypatch):
    rng, calls = np.random.default_rng(0), count_calls(monkeypatch, stage_one, "Halving")
    y = rng.normal(np.indices(shape).sum(0) > sum(shape) / 2, 0.1)
    mass = rng.uniform(0.5, 2, shape) if weighted else 1.0
    x = sfm.denoise_tv(y, 5.0, connectivity=connectivity, sample_weight=mass)
    assert calls
    assert_exact_tv(x, y, *grid_edges(shape, 5.0, connectivity), mass)


@pytest.mark.large
@pytest.mark.parametrize("weight", [1e-4, 0.1, 10])
@pytest.mark.parametrize("shape", [(2, 9000), (9000, 3), (2, 2, 5000), (1, 140, 130)])
def test_thin_grids_at_any_weight(shape, weight):
    y = np.random.default_rng(0).normal(np.linspace(0, 3, np.prod(shape)).reshape(shape).round(), 0.1)
    assert_exact_tv(sfm.denoise_tv(y, weight), y, *grid_edges(shape, weight))


@pytest.mark.parametrize(("shape", "connectivity"), [((90, 70), 1), ((90, 70), 2), ((19, 18, 17), 3)])
def test_reading_repeated_capacities_from_the_first_slices_changes_no_guess(shape, connectivity, monkeypatch):
    net = sfm.GridCut(shape, 0.3, connectivity=connectivity)._energy.as_cut().network
    supply, guessers = np.random.default_rng(0).normal(size=net.size).astype(np.float32), []
    for least in (2, 10**9):
        monkeypatch.setattr(first_order, "PERIODIC_SIZE", least)
        guessers.append(first_order.Guesser(net, supply, np.ones(1), no_flow(net), 1.0, 0))
        guessers[-1].advance(30)
    assert [g.guess.period for g in guessers] == [net.size // shape[0], net.size]
    np.testing.assert_allclose(guessers[0].guess.flow, guessers[1].guess.flow, atol=1e-4)
