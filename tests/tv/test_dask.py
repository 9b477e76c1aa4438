"""Chunked denoising against the exact answer in memory, on threads and on a cluster on loopback."""

import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from reference import stencil_edges
from scipy.optimize import minimize
from skimage.data import camera

import sfm_jit as sfm
from sfm_jit.interop import _scheduler, _tv_rounds
from sfm_jit.interop.dask import denoise_tv
from sfm_jit.kernels.cuts.network import no_flow
from sfm_jit.kernels.runtime.threads import thread_limit
from sfm_jit.solvers.cuts import primal_dual
from sfm_jit.solvers.tv.chunks import Round


def steps_in_noise(shape):
    """Plateaus that are wider than a chunk."""
    return np.random.default_rng(0).normal(np.indices(shape).sum(0) > 0.4 * sum(shape), 0.1)


def objective(x, y, weight):
    units = map(tuple, np.eye(y.ndim, dtype=int))
    edges, weights = stencil_edges(y.shape, dict(zip(units, np.broadcast_to(weight, y.ndim), strict=True)))
    return np.nansum((x - y) ** 2) / 2 + weights @ np.abs(np.diff(x.ravel()[edges])).ravel()


def assert_within_its_gap(result, y, weight):
    x, exact = result.x.compute(), sfm.denoise_tv(y, weight)
    rounding = 1e-12 * result.value
    assert result.value == pytest.approx(objective(x, y, weight), rel=1e-11)
    assert result.value - objective(exact, y, weight) <= result.gap + rounding
    assert np.sum((x - exact) ** 2) <= 2 * result.gap + rounding


@pytest.mark.parametrize(
    ("shape", "chunks", "weight"),
    [
        ((500,), ((3, 200, 1, 296),), 0.5),
        ((70, 90), (32, 41), 0.2),
        ((70, 9), (1, 9), 0.2),
        ((40, 60, 3), (17, 25, 1), (0.1, 0.2, 0)),
        ((21, 30, 50), ((9, 12), (8, 14, 8), (30, 20)), (0.02, 0.05, 0.1)),
        ((17, 3, 18, 50), (9, 3, 9, 50), 0.04),
        ((1, 40, 1), (1, 13, 1), 0.3),
        ((20, 20), (20, 20), 5.0),
    ],
)
def test_any_dimension_and_uneven_chunks(shape, chunks, weight):
    y = steps_in_noise(shape)
    array = da.from_array(y.copy(), chunks)
    result = denoise_tv(array, weight)
    assert result.converged and result.gap <= 1e-6 * result.value
    assert isinstance(result.x, da.Array) and result.x.chunks == array.chunks
    assert_within_its_gap(result, y, weight)
    assert np.array_equal(array.compute(), y)


@pytest.mark.parametrize("shape", [(30, 33, 50), (17, 18, 19, 48)])
def test_chunks_and_tiles_leave_no_trace_in_the_iterates(shape, tune):
    tune(HALO_DEPTHS=range(8, 9))
    y, results = steps_in_noise(shape), []
    for chunks, cache in ((shape, 10**9), ((9, 16, *shape[2:]), 1), ((*shape[:-1], 20), 10**5)):
        tune(BAND_CACHE=cache)
        with pytest.warns(sfm.ConvergenceWarning, match="max_iter=3"):
            results.append(denoise_tv(da.from_array(y, chunks), 0.1, max_iter=3))
    for result in results:
        assert (result.converged, result.n_iter) == (False, 3)
        np.testing.assert_allclose(result.x, results[0].x, rtol=0, atol=1e-13)
        assert result.gap == pytest.approx(results[0].gap)
    assert_within_its_gap(results[1], y, 0.1)


@pytest.mark.parametrize(("scale", "shift", "tol"), [(1e-12, 0, 1e-6), (1e12, 0, 1e-6), (1, 1e6, 1e-6), (1, 0, 0)])
def test_scale_and_tolerance(scale, shift, tol):
    y = steps_in_noise((30, 30))
    result = denoise_tv(da.from_array(scale * y + shift, 15), 0.1 * scale, tol=tol)
    assert result.converged and result.gap <= max(tol, 1e-12) * result.value
    assert np.sum(((result.x.compute() - shift) / scale - sfm.denoise_tv(y, 0.1)) ** 2) <= 2 * result.gap / scale**2


@pytest.mark.parametrize("y", [np.empty((0, 4)), np.array(3.0), np.ones(1), np.full((20, 20), 0.1)], ids=np.shape)
def test_degenerate_arrays_are_unchanged(y):
    result = denoise_tv(da.from_array(y, 9), 0.5)
    assert (result.converged, result.gap) == (True, 0)
    assert np.array_equal(result.x.compute(), y)


@pytest.mark.parametrize(
    ("shift", "tol", "types"), [(0, 1e-4, "ff"), (1e4, 1e-4, "df"), (0, 1e-9, "dd")], ids=["single", "far", "tight"]
)
def test_types_widen_only_as_the_gap_needs(shift, tol, types, monkeypatch):
    states, advance = [], Round.advance
    monkeypatch.setattr(Round, "advance", lambda *args: states.append(advance(*args)) or states[-1])
    y = steps_in_noise((40, 40)) + shift
    result = denoise_tv(da.from_array(y, 20), 0.1, tol=tol)
    assert result.converged and "".join(array.dtype.char for array in states[-1].state) == types
    assert_within_its_gap(result, y, 0.1)


def test_small_chunks_are_merged_while_memory_and_threads_allow(monkeypatch):
    y = steps_in_noise((128, 128))
    for worker, count in (((1e9, 1), 4), ((1e9, 4), 16), ((5e5, 1), 32)):
        monkeypatch.setattr(_scheduler.Local, "workers", lambda _, worker=worker: [_scheduler.Worker(*worker)])
        result = denoise_tv(da.from_array(y, 16), 0.05, tol=1e-3)
        assert result.history[0].oracle_calls == count and result.x.chunksize == (16, 16)
        assert_within_its_gap(result, y, 0.05)


def test_types_and_zarr(tmp_path, capsys):
    whole = denoise_tv(da.from_array(np.array([200, 10], np.uint8), 1), 5, tol=0, progress=True).x
    assert whole.compute() == pytest.approx([195, 15]) and "gap" in capsys.readouterr().err
    y = steps_in_noise((40, 40)).astype(np.float32)
    da.from_array(y, 16).to_zarr(tmp_path / "in.zarr")
    denoise_tv(zarr.open(tmp_path / "in.zarr"), 0.1, tol=1e-10).x.to_zarr(tmp_path / "out.zarr")
    stored = zarr.open(tmp_path / "out.zarr")
    assert (stored.dtype, stored.chunks) == (np.float32, (16, 16))
    np.testing.assert_allclose(stored[:], sfm.denoise_tv(y, 0.1), atol=1e-4)


def test_each_chunk_is_read_once_and_never_by_the_plain_call():
    reads = []
    array = da.from_array(steps_in_noise((40, 40)), 20).map_blocks(lambda b: reads.append(1) or b, meta=np.eye(0))
    with pytest.raises(TypeError, match="y is a Dask array; use sfm_jit.interop.dask.denoise_tv"):
        sfm.denoise_tv(array, 0.1)
    assert not reads
    result = denoise_tv(array, 0.1)
    result.x.compute()
    assert len(reads) == len(result.x.dask) == 4 < result.n_iter


@pytest.mark.parametrize(("shape", "connectivity"), [((70, 21, 19), 1), ((70, 400), 1), ((70, 21, 19), 2)])
@pytest.mark.parametrize("threads", [1, 2])
def test_bands_change_no_guess(shape, connectivity, threads, tune):
    net = sfm.GridCut(shape, 0.3, connectivity=connectivity)._energy.as_cut().network
    supply, iterations = steps_in_noise(shape).astype(np.float32).ravel(), []
    for cache in (30_000, 10**9):
        tune(BAND_CACHE=cache)
        iterations.append(primal_dual.PrimalDual(net, supply, np.ones(1), no_flow(net), 1.0, 0))
        with thread_limit(threads):
            iterations[-1].advance(30)
    assert [g.scaled.band > 0 for g in iterations] == [connectivity == 1, False]
    np.testing.assert_allclose(iterations[0].scaled.flow, iterations[1].scaled.flow, atol=1e-4)


@pytest.mark.parametrize("fill", [9.97e36, -3.4e38, 1e20, 1e12, -9999.0])
@pytest.mark.parametrize("side", [12, 36])
@pytest.mark.parametrize("holes", [0, 0.1])
def test_a_fill_value_costs_the_other_samples_no_digit(fill, side, holes):
    y, is_fill = steps_in_noise((40, 40)), np.indices((40, 40)).max(0) < side
    y[(np.random.default_rng(1).random(y.shape) < holes) & ~is_fill] = np.nan
    modest, filled = np.where(is_fill, np.sign(fill) * 50, y), np.where(is_fill, fill, y)
    result = denoise_tv(da.from_array(filled, 20), 0.2, nan_policy="omit")
    x, exact, ordinary = result.x.compute(), sfm.denoise_tv(np.ma.masked_invalid(modest), 0.2), ~is_fill & ~np.isnan(y)
    assert result.converged and np.sum((x - exact)[ordinary] ** 2) <= 2 * result.gap < 1e-4
    assert result.value == pytest.approx(objective(x, filled, 0.2), rel=1e-11)
    np.testing.assert_allclose(x[is_fill], exact[is_fill] - modest[is_fill] + fill, rtol=1e-15, atol=1e-2)


def test_many_fill_values_in_float32():
    y = steps_in_noise((40, 40)).astype(np.float32)
    modest = y.copy()
    y[:9, :9], y[30:, 25:], y[20, 20], y[3, 3] = 9.97e36, -3.4e38, 1e20, 9.96e36
    modest[:9, :9], modest[30:, 25:], modest[20, 20], modest[3, 3] = 90, -50, 50, 70
    result, ordinary = denoise_tv(da.from_array(y, 20), 0.2), y == modest
    assert result.converged and np.array_equal(result.x.compute()[~ordinary], y[~ordinary])
    np.testing.assert_allclose(result.x.compute()[ordinary], sfm.denoise_tv(modest, 0.2)[ordinary], atol=2e-3)


@pytest.mark.parametrize("weight", [1e-20, 1e-9, 0])
def test_weights_that_hardly_move_a_sample(weight):
    y = steps_in_noise((30, 30))
    result = denoise_tv(da.from_array(y, 15), weight)
    assert result.converged and np.abs(result.x.compute() - y).max() <= 4 * weight + 1e-15


@pytest.mark.parametrize(
    ("shape", "chunks", "weight", "share"),
    [
        ((300,), 70, 0.5, 0.3),
        ((60, 70), (16, 41), 0.2, 0.1),
        ((60, 70), 30, 0.002, 0.3),
        ((60, 70), 30, (0.1, 0.3), 0.9),
        ((60, 70), 30, 3.0, 0.3),
        ((20, 24, 22), 12, 0.05, 0.3),
    ],
)
def test_missing_samples_against_the_exact_solver(shape, chunks, weight, share):
    y = steps_in_noise(shape) + 1000
    y[np.random.default_rng(1).random(shape) < share] = y[(slice(16),) * y.ndim] = np.nan
    result = denoise_tv(da.from_array(y, chunks), weight, nan_policy="omit")
    x, exact = result.x.compute(), sfm.denoise_tv(np.ma.masked_invalid(y), weight)
    assert result.converged and result.value == pytest.approx(objective(x, y, weight), rel=1e-9)
    assert -1e-9 <= result.value - objective(exact, y, weight) <= result.gap + 1e-9
    with pytest.warns(sfm.ConvergenceWarning):
        early = denoise_tv(da.from_array(y, chunks), weight, nan_policy="omit", max_iter=2)
    assert early.value - early.gap <= objective(exact, y, weight)


@pytest.mark.large
@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_light_weight_converges_with_few_samples_or_a_wide_hole(is_sparse):
    y = camera()[::2, ::2] / 255
    y[np.random.default_rng(0).random(y.shape) < 0.98 if is_sparse else np.s_[65:195, 65:195]] = np.nan
    result = denoise_tv(da.from_array(y, 128), 0.02, nan_policy="omit")
    best = objective(sfm.denoise_tv(np.ma.masked_invalid(y), 0.02), y, 0.02)
    assert result.converged and -1e-9 <= result.value - best <= result.gap + 1e-9


def test_masked_integers_against_a_quadratic_program():
    rng = np.random.default_rng(0)
    y = np.ma.array(rng.integers(0, 9, (4, 5)), mask=rng.random((4, 5)) < 0.3)
    edges, weights = stencil_edges(y.shape, {(0, 1): 0.7, (1, 0): 0.7})
    drops, ones = np.eye(y.size)[edges[:, 0]] - np.eye(y.size)[edges[:, 1]], np.eye(len(edges))
    above = dict(type="ineq", fun=np.block([[drops, ones], [-drops, ones]]).dot)

    def cost(z):
        return np.sum((z[: y.size] - y.ravel()) ** 2) / 2 + weights @ z[y.size :]

    best = minimize(cost, np.zeros(y.size + len(edges)), constraints=above, tol=1e-10)
    for array in (y, da.from_array(y, 3)):
        assert denoise_tv(array, 0.7).value == pytest.approx(best.fun, rel=1e-5)


def test_a_slice_without_samples_is_nan_and_adds_nothing():
    y = steps_in_noise((3, 30, 30))
    y[1] = y[2, :20] = np.nan
    result = denoise_tv(da.from_array(y, (2, 15, 15)), (0, 0.1, 0.1), nan_policy="omit")
    assert result.converged and np.array_equal(np.isnan(result.x.compute()).mean((1, 2)), [0, 1, 0])
    exact = sfm.denoise_tv(np.ma.masked_invalid(y[::2]), 0.1, axis=(1, 2))
    assert result.value == pytest.approx(objective(exact, y[::2], (0, 0.1, 0.1)), rel=2e-6)
    for data, weight in ((y[1], 0.1), (y, 0), (np.array(np.nan), 1)):
        result = denoise_tv(da.from_array(data, 15), weight, nan_policy="omit")
        assert (result.converged, result.value) == (True, 0) and np.array_equal(
            result.x.compute(), data, equal_nan=True
        )


def with_nan():
    y = np.zeros((40, 40))
    y[25, 3] = np.nan
    return da.from_array(y, 20)


ONES = da.ones((4, 4), chunks=2)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (with_nan(), {}, r"array.blocks\[1, 0\]\[5, 3\] is nan"),
        (ONES * np.inf, {}, r"array.blocks.* is inf"),
        (with_nan(), {}, 'nan_policy="omit"'),
        (ONES, {"nan_policy": "propagate"}, "nan_policy is 'propagate'"),
        (with_nan() + np.inf, {"nan_policy": "omit"}, r"array.blocks.* is inf"),
        (ONES * 1j, {}, "array must hold real numbers"),
        (ONES[ONES > 0], {}, "array has shape .*compute_chunk_sizes"),
        ("volume.zarr", {}, "array must hold real numbers"),
        (ONES, {"weight": -1}, "weight is -1"),
        (ONES, {"weight": np.inf}, "weight is inf"),
        (ONES, {"weight": (1, 2, 3)}, r"weight has shape \(3,\)"),
        (ONES, {"weight": ONES}, r"weight has shape \(4, 4\)"),
        (ONES, {"tol": -1}, "tol is -1"),
        (ONES, {"max_iter": 0}, "max_iter is 0"),
    ],
)
def test_bad_input(array, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        denoise_tv(array, **{"weight": 1} | options)


@pytest.mark.large
@pytest.mark.filterwarnings("ignore")  # the scheduler runs in this process, and warns of ports and broken sockets
@pytest.mark.usefixtures("client")
class TestOnACluster:
    y = steps_in_noise((48, 40))

    def after_each_round(self, monkeypatch, act):
        submit = _tv_rounds.TvRounds._submit

        def watched(rounds, count, *args):
            act(count)
            return submit(rounds, count, *args)

        monkeypatch.setattr(_tv_rounds.TvRounds, "_submit", watched)

    def test_the_scheduler_forgets_old_rounds(self, client, monkeypatch):
        known = []
        self.after_each_round(monkeypatch, lambda _: known.append(len(client.cluster.scheduler.tasks)))
        result = denoise_tv(da.from_array(self.y, 24), 0.3)
        assert_within_its_gap(result, self.y, 0.3)
        assert result.converged and len(known) > 4 * _tv_rounds.HISTORY
        assert max(known) < 1.5 * max(known[: _tv_rounds.HISTORY])
        assert not any(
            client.run(lambda: any(t.name == "sfm_jit" for t in __import__("threading").enumerate())).values()
        )

    def test_calls_from_tasks_that_fill_every_thread(self, client):
        def solve(y, weight):
            return sfm.interop.dask.denoise_tv(da.from_array(y, 24), weight).x.compute()

        tasks = {weight: client.submit(solve, self.y, weight) for weight in (0.1, 0.2)}
        for weight, task in tasks.items():
            np.testing.assert_allclose(task.result(timeout=120), sfm.denoise_tv(self.y, weight), atol=5e-3)

    def test_nan(self):
        assert not denoise_tv(with_nan(), 0.1, nan_policy="omit").x.any().compute()
        with pytest.raises(ValueError, match=r"array.blocks\[1, 0\]\[5, 3\] is nan"):
            denoise_tv(with_nan(), 0.1)

    def stop_a_worker(self, client):
        holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
        os.kill(client.run(os.getpid)[holder], signal.SIGKILL)

    @pytest.mark.parametrize("when", [3, _tv_rounds.HISTORY - 1, _tv_rounds.HISTORY + 2])
    def test_a_worker_that_dies(self, client, when, monkeypatch):
        rounds = [when]
        self.after_each_round(monkeypatch, lambda k: k in rounds and rounds.pop() and self.stop_a_worker(client))
        result = denoise_tv(da.from_array(self.y, 24), 0.1)
        assert result.converged and not rounds
        assert_within_its_gap(result, self.y, 0.1)

    def test_the_last_loss_is_an_error(self, client, monkeypatch):
        def stop_both(count):
            if count == _tv_rounds.HISTORY + 1:  # one alone may hold nothing but copies
                for pid in client.run(os.getpid).values():
                    os.kill(pid, signal.SIGKILL)

        monkeypatch.setattr(_scheduler, "STARTS", 1)
        self.after_each_round(monkeypatch, stop_both)
        with pytest.raises(RuntimeError, match="lost chunks of array with a worker"):
            denoise_tv(da.from_array(self.y, 24), 0.1)


@pytest.mark.large
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("use", [Client.as_current, lambda client: dask.config.set(scheduler=client)])
def test_another_client_after_the_default_one_has_closed(use, tmp_path):
    y = steps_in_noise((48, 40))
    options = dict(host="127.0.0.1", protocol="tcp://", dashboard_address=None, local_directory=tmp_path)
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        for is_default in (True, False):
            with Client(cluster, set_as_default=is_default) as client, use(client):
                result = denoise_tv(da.from_array(y, 24), 0.1)
                assert result.n_iter > _tv_rounds.HISTORY
                assert_within_its_gap(result, y, 0.1)
