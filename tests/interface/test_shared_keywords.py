import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sfm_jit as sfm
from sfm_jit.kernels.runtime import jit, threads
from sfm_jit.problems import method_table
from sfm_jit.solvers.partitions import local_search
from sfm_jit.solvers.protocol import Iterate


def test_solving_again():
    first = sfm.minimize(sfm.Modular([-3, 2]) + sfm.GridCut(2))
    second = sfm.minimize(sfm.Modular([-3, 0.5]) + sfm.GridCut(2), warm_start=pickle.loads(pickle.dumps(first)))
    assert (first.mask.tolist(), first.value) == ([True, False], -2)
    assert (second.mask.tolist(), second.value) == ([True, True], -2.5)


@pytest.mark.parametrize("scale", [1e-12, 0.5, 3, 1e12])
@pytest.mark.usefixtures("any_path")
def test_a_warm_start_never_changes_the_answer(camera, scale):
    y, other = np.round(8 * camera[60:100, 90:130]), scale * camera[:40, :40]
    cut = sfm.GridCut(y.shape)
    cold_x, cold_mask = sfm.prox(cut, y).x, sfm.minimize(sfm.Modular(y - 3) + cut).mask
    for earlier in (
        sfm.prox(scale * cut, other),
        sfm.prox(scale * cut, y),
        sfm.minimize(sfm.Modular(other - other.mean()) + scale * cut),
        sfm.prox(sfm.GridCut(y.shape, connectivity=2), y),
    ):
        assert_allclose(sfm.prox(cut, y, warm_start=earlier).x, cold_x, atol=1e-12)
        assert_array_equal(sfm.minimize(sfm.Modular(y - 3) + cut, warm_start=earlier).mask, cold_mask)
    assert_allclose(sfm.denoise_tv(y, 1, warm_start=other), cold_x, atol=1e-12)


def test_a_warm_start_saves_the_search(slow_cut):
    cold = sfm.minimize(slow_cut, max_iter=10**6)  # with a limit, every pause counts as an iteration
    warm = sfm.minimize(slow_cut, max_iter=10**6, warm_start=cold)
    assert warm.n_iter < cold.n_iter / 2  # it still grows the forests that prove the cut
    assert np.abs(warm.base - cold.base).max() < 1e-12  # but moves no flow


def test_every_iterate_is_certified_and_the_callback_may_keep_it(slow_cut):
    seen = []
    best = sfm.minimize(slow_cut, callback=seen.append)
    assert [r.n_iter for r in seen] == list(range(1, best.n_iter + 1))
    assert [(r.value, r.gap) for r in seen] == [(row.value, row.gap) for row in best.history]
    assert [r.converged for r in seen] == [False] * (best.n_iter - 1) + [True]
    for result in seen:
        assert result.value == pytest.approx(slow_cut(result.mask))
        assert result.value - result.gap == pytest.approx(np.minimum(result.base, 0).sum())
        assert result.value - result.gap <= best.value + 1e-9


def test_the_callback_stops_without_a_warning(camera):
    cut = sfm.GridCut((64, 64), 0.3)
    early, exact = sfm.prox(cut, camera[:64, :64], callback=lambda _: True), sfm.prox(cut, camera[:64, :64])
    assert (early.converged, early.n_iter) == (False, 1)
    assert 0 < early.value - exact.value <= early.gap


def test_max_iter_warns_at_the_callers_line(slow_cut):
    with pytest.warns(sfm.ConvergenceWarning, match="max_iter=2") as caught:
        result = sfm.minimize(slow_cut, max_iter=2)
    assert (result.converged, result.n_iter, caught[0].filename) == (False, 2, __file__)


def test_tol_stops_at_a_relative_gap(camera):
    rough = sfm.prox(sfm.GridCut((64, 64), 0.1), camera[:64, :64], tol=0.01)
    assert rough.converged
    assert 1e-9 < rough.gap <= 0.01 * rough.value


def test_an_unfinished_max_flow_is_still_a_flow(monkeypatch):
    monkeypatch.setattr(jit, "WORK_BUDGET", 10)
    rng = np.random.default_rng(0)
    capacity = rng.random((60, 60)) * (rng.random((60, 60)) < 0.3)
    seen = []
    best = sfm.max_flow(sparse.csr_array(capacity), 0, 1, callback=seen.append)
    assert len(seen) > 1
    for result in seen:
        assert_allclose(result.flow.sum(1) - result.flow.sum(0), [result.value, -result.value] + [0] * 58, atol=1e-13)
        assert result.value + result.gap == pytest.approx(capacity[result.mask][:, ~result.mask].sum())
        assert result.value <= best.value


def test_progress(slow_cut, capsys):
    result = sfm.minimize(slow_cut, progress=True)
    assert f"max_flow: {result.n_iter}it" in capsys.readouterr().err


def test_results_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        sfm.minimize(sfm.GridCut(2)).value = 1


@pytest.mark.large
def test_ties_come_out_alike_on_any_number_of_threads(camera):
    y, cut = np.round(4 * camera), sfm.GridCut(camera.shape, 0.5)
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    runs = [
        (sfm.minimize(sfm.Modular(y - 2) + cut, n_threads=n).mask, sfm.prox(cut, y, n_threads=n).labels)
        for n in (1, 2, 2, 64)
    ]
    for run in runs[1:]:
        assert_array_equal(run, runs[0])
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_a_solvers_word_is_no_proof(monkeypatch):
    def boastful(problem):
        yield Iterate(np.zeros(3, bool), problem.energy.costs, 0.0, 3.0, True, rounding=1e-15)

    monkeypatch.setitem(method_table.METHODS, "wolfe", method_table.Method(boastful))
    with pytest.warns(sfm.ConvergenceWarning, match="gap of 3"):
        assert not sfm.minimize(sfm.Modular([-3, 1, 1]), "wolfe").converged


def test_reweighting_that_runs_out_of_rounds_has_not_converged(camera, monkeypatch):
    monkeypatch.setattr(local_search, "REWEIGHTINGS", 2)
    with pytest.warns(sfm.ConvergenceWarning, match="max_iter=2"):
        assert not sfm.partition(camera[40:72, 100:132], sfm.GridCut((32, 32), 0.01), "reweighted_tv").converged


@pytest.mark.large
def test_warm_up_hides_no_error(monkeypatch):
    def broken(problem):
        raise ValueError("broken")

    monkeypatch.setattr(
        method_table, "METHODS", {"wolfe": method_table.Method(broken)} | {"max_flow": method_table.METHODS["max_flow"]}
    )
    with pytest.raises(ValueError, match="broken"):
        sfm.warm_up(everything=True)


@pytest.mark.parametrize("call", ["denoise_tv", "choose_weight", "prox", "minimize", "path", "partition"])
def test_one_thread_means_one_from_the_start_of_a_call(call, monkeypatch):
    y, asked = np.random.default_rng(0).normal(1000, 1, (140, 140)), []
    cut = sfm.GridCut(y.shape, 0.3)
    solve = {
        "denoise_tv": lambda **options: sfm.denoise_tv(y, 0.3, **options),
        "choose_weight": lambda **options: sfm.choose_weight(y, **options),
        "prox": lambda **options: sfm.prox(cut + cut, y, **options),
        "minimize": lambda **options: sfm.minimize(sfm.Modular(y - 1000) + cut + cut, **options),
        "path": lambda **options: sfm.regularization_path(y, cut + cut, [1, 0.5], **options),
        "partition": lambda **options: sfm.partition(y, cut + cut, **options),
    }[call]
    monkeypatch.setattr(threads, "MIN_PASS_SIZE", 1000)
    monkeypatch.setattr(threads._pool, "take", lambda: asked.append(None))
    solve(n_threads=1)
    assert not asked
    if threads.workers(y.size) > 1:
        solve()
        assert asked
