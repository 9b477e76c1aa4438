"""Minimum cuts of Dask arrays against the plain call and PyMaxflow, on threads and on a cluster on loopback."""

import os
import signal
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import zarr
from reference import pymaxflow_minimum, stencil_edges
from scipy import ndimage

import sfm_jit as sfm
from sfm_jit.interop import _cut_rounds, _scheduler
from sfm_jit.interop.dask import min_cut
from sfm_jit.solvers.cuts import chunks as tasks


@pytest.fixture(autouse=True)
def chunks_as_given(tune):
    """These arrays are so small that their chunks would be merged."""
    tune(MERGED_CHUNK_SIZE=0)


def blobs(shape, seed=0):
    """Costs whose objects are wider than a chunk, and far weaker than their noise."""
    rng = np.random.default_rng(seed)
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), 4)
    return rng.normal(0.4 * smooth / smooth.std())


def edge_weights(shape):
    rng = np.random.default_rng(1)
    return [rng.uniform(0, 1.2, np.diff(np.zeros(shape), axis=axis).shape) for axis in range(len(shape))]


def assert_is_plain(result, costs, weight):
    plain = sfm.minimize(sfm.Modular(costs) + sfm.GridCut(costs.shape, weight))
    assert result.converged and np.array_equal(result.mask.compute(), plain.mask)
    assert result.value == pytest.approx(plain.value, rel=1e-11)
    assert 0 <= result.gap <= 1e-10 * abs(plain.value)


def with_memory(monkeypatch, memory):
    monkeypatch.setattr(_scheduler.Local, "workers", lambda _: [_scheduler.Worker(memory, 1)])


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((500,), ((3, 200, 0, 1, 296),)),
        ((70, 90), (16, 21)),
        ((20, 9), (1, 9)),
        ((21, 30, 26), ((9, 12), (8, 14, 8), (25, 1))),
        ((7, 3, 8, 10), (4, 2, 3, 5)),
        ((1, 40, 1), (1, 13, 1)),
        ((20, 20), (20, 20)),
    ],
)
@pytest.mark.parametrize("size", [1, 2**20])
def test_any_dimension_and_uneven_chunks(shape, chunks, size, tune):
    tune(GROUP_SIZE=size, MERGED_CHUNK_SIZE=size)
    costs, weights = blobs(shape), edge_weights(shape)
    array = da.from_array(costs.copy(), chunks)
    assert_is_plain(min_cut(array, 0.6), costs, 0.6)
    result = min_cut(array, [da.from_array(weight, 11) for weight in weights])
    assert_is_plain(result, costs, weights)
    assert result.mask.chunks == array.chunks and result.mask.dtype == bool and np.array_equal(array.compute(), costs)
    edges = stencil_edges(shape, dict(zip(map(tuple, np.eye(len(shape), dtype=int)), weights, strict=True)))
    assert result.value == pytest.approx(pymaxflow_minimum(costs, *edges))


def test_a_thin_object_through_eight_chunks():
    costs = np.full((64, 8, 8), 0.5)
    costs[:, 3:5, 3:5] = -2.1  # it pays for its sides, but not for an end within a chunk or two
    costs[0, 3:5, 3:5] = -np.inf
    result = min_cut(da.from_array(costs, 8), (9, 2, 2))
    assert result.n_iter > 1 and np.array_equal(result.mask.compute(), costs < 0) == (result.value < 0)
    assert_is_plain(result, costs, (9, 2, 2))


@pytest.mark.parametrize("scale", [1, 0.1, 1 / 3, 7e-20])
@pytest.mark.parametrize("seed", range(3))
def test_ties_go_to_the_smallest_minimiser(scale, seed, tune):
    tune(GROUP_SIZE=1)
    whole = np.random.default_rng(seed).integers(-3, 4, (40, 40))
    exact = sfm.minimize(sfm.Modular(whole) + sfm.GridCut(whole.shape, 1))
    assert np.array_equal(min_cut(da.from_array(scale * whole, 7), scale).mask.compute(), exact.mask)


@pytest.mark.parametrize("costs", [np.zeros((9, 9)), np.empty((0, 4)), np.array(-3.0), np.ones(1)], ids=np.shape)
def test_degenerate_costs(costs):
    result = min_cut(da.from_array(costs, 4), 1)
    assert (result.converged, result.gap, result.value) == (True, 0, costs.clip(max=0).sum())
    assert np.array_equal(result.mask.compute(), costs < 0)


def two_seeds(side):
    costs = np.zeros((side, side))
    costs[2:9, 2:9], costs[-9:-2, -9:-2] = -np.inf, np.inf
    return costs


def test_two_seeds_and_no_costs_are_exact_or_refused(monkeypatch):
    costs, weights = two_seeds(60), edge_weights((60, 60))
    assert_is_plain(min_cut(da.from_array(costs, 10), weights), costs, weights)
    with_memory(monkeypatch, 1e6)
    with pytest.raises(MemoryError, match=r"costs decide too little.*up to 3\d\d\d voxels.* with 0.00\d+ GB"):
        min_cut(da.from_array(costs, 10), weights)


def test_no_task_exceeds_a_small_worker(monkeypatch):
    costs, sizes, decide = blobs((200, 200)), [], tasks.decide_group

    def watched(indices, *members):
        sizes.append(sum(member.costs.size for member in members))
        return decide(indices, *members)

    monkeypatch.setattr(tasks, "decide_group", watched)
    with_memory(monkeypatch, 2e6)
    result = min_cut(da.from_array(costs, 20), 0.6)
    assert_is_plain(result, costs, 0.6)
    assert result.n_iter > 2 and max(sizes) < costs.size / 20


def test_infinite_edges_across_the_seams():
    costs, weights = np.array([-np.inf, 1, 1, 1, 1, 2, np.inf]), np.array([np.inf, np.inf, np.inf, 3, 1.5, 9])
    result = min_cut(da.from_array(costs, 2), weights)
    assert (result.mask.compute().tolist(), result.value) == ([True] * 5 + [False] * 2, 5.5)
    for size in (1, 2, 7):
        with pytest.raises(ValueError, match="no set has a finite value"):
            min_cut(da.from_array(costs, size), np.inf)


def test_from_zarr_to_zarr_reading_once(tmp_path, capsys):
    costs, reads = np.round(20 * blobs((40, 40))).astype(np.int8), []
    da.from_array(costs, 16).to_zarr(tmp_path / "in.zarr")
    min_cut(zarr.open(tmp_path / "in.zarr"), 9, progress=True).mask.to_zarr(tmp_path / "out.zarr")
    assert "max_flow" in capsys.readouterr().err
    result = min_cut(da.from_array(costs, 20).map_blocks(lambda b: reads.append(1) or b, meta=costs[:0, :0]), 9)
    assert_is_plain(result, costs, 9)
    assert len(reads) == 4 and np.array_equal(zarr.open(tmp_path / "out.zarr")[:], result.mask.compute())


ONES = da.ones((4, 4), chunks=2)


@pytest.mark.parametrize(
    ("costs", "weight", "message"),
    [
        (da.from_array(np.diag([1, 1, np.nan, 1]), 2), 1, r"costs\[2:4, 2:4\]\[0, 0\] is nan"),
        (da.ma.masked_equal(ONES, 1), 1, "costs.* has masked entries"),
        (ONES * 1j, 1, "costs must hold real numbers"),
        (ONES[ONES > 0], 1, "costs has shape .*compute_chunk_sizes"),
        (ONES, -1, "weight is -1"),
        (ONES, "heavy", "weight must hold real numbers"),
        (ONES, (1, np.nan), r"weight\[1\] is nan"),
        (ONES, (1, 2, 3), "weight has 3 entries"),
        (ONES, ONES, "weight has 4 entries"),
        (ONES, {(0, 1): 1}, "weight must be .*not a dict"),
        (ONES, (ONES, 1), r"weight\[0\] has shape \(4, 4\).* need \(3, 4\)"),
        (ONES, (1, -ONES[:, 1:]), r"weight\[1\].* must be non-negative"),
    ],
)
def test_bad_input(costs, weight, message):
    with pytest.raises((ValueError, TypeError), match=message):
        min_cut(costs, weight)


@pytest.mark.large
def test_both_calls_under_query_planning():
    script = """if True:
        import dask.array as da, numpy as np, sfm_jit as sfm
        assert hasattr(da.ones(1), "expr")
        y = np.random.default_rng(0).normal(size=(30, 40))
        weights = (np.abs(np.diff(y, axis=0)), 0.5)
        best = sfm.interop.dask.min_cut(2 * da.from_array(y, (3, 25)), (da.from_array(weights[0], 7), 0.5))
        plain = sfm.minimize(sfm.Modular(2 * y) + sfm.GridCut(y.shape, weights))
        assert np.array_equal((~best.mask).compute(), ~plain.mask)
        x = sfm.interop.dask.denoise_tv(2 * da.from_array(y, (3, 25)), 0.5).x
        assert np.allclose(x.compute(), sfm.denoise_tv(2 * y, 0.5), atol=0.01) and x.chunks == best.mask.chunks
        assert sfm.interop.dask.denoise_tv(da.from_array(np.array(3.0)), 1).x.compute() == 3
    """
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}, check=True)


@pytest.mark.large
@pytest.mark.filterwarnings("ignore")  # the scheduler runs in this process, and warns of ports and broken sockets
def test_a_cluster_that_loses_its_workers(client, monkeypatch, tune):
    tune(GROUP_SIZE=1)
    costs, victims = blobs((60, 60)), list(client.run(os.getpid).values())
    later_round = _cut_rounds.CutRounds._later_round

    def after_a_loss(rounds, groups):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
        return later_round(rounds, groups)

    monkeypatch.setattr(_cut_rounds.CutRounds, "_later_round", after_a_loss)
    assert_is_plain(min_cut(da.from_array(costs, 10), 0.6), costs, 0.6)
    assert not victims
