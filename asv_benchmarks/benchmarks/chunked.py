"""TV denoising and minimum cuts from Zarr to Zarr, on two Dask workers of one thread each."""

import contextlib
import tempfile
import threading
import time
import timeit
from pathlib import Path

import numpy as np

import sfm_jit as sfm

from . import inputs, peers

# The side of the volume, that of a chunk, each worker's memory limit, and the weight. At 0.05 the
# background is one plateau. The large volume and its three float64 flows take 3.2 GB, twice both limits.
CASES = {
    "fits": (256, 128, 4e9, 0.03),
    "fits, one wide plateau": (256, 128, 4e9, 0.05),
    "larger than memory": (486, 81, 8e8, 0.03),
}
# The same for cuts. The plain cut of the large volume needs over five times both limits.
CUT_CASES = {"fits": (256, 64, 4e9, 1.5), "fits, heavy": (256, 64, 4e9, 6.0), "larger than memory": (486, 81, 8e8, 1.5)}


def write_volume(path, side, chunk):
    """The MRI template, repeated, with fresh noise in every voxel."""
    da, template = peers.optional("dask.array"), inputs.template()
    clean = da.tile(da.from_array(template), [-(-side // n) for n in template.shape])[:side, :side, :side]
    noise = da.random.default_rng(1).normal(0, 0.1, (side,) * 3, chunks=chunk)
    (clean.rechunk(chunk) + noise).astype(np.float32).to_zarr(path)


class Peak(threading.Thread):
    """Samples the resident memory of the workers together."""

    def __init__(self, pids):
        super().__init__(daemon=True)
        self.processes, self.bytes, self.done = [*map(peers.optional("psutil").Process, pids)], 0, threading.Event()
        self.start()

    def run(self):
        while not self.done.wait(0.05):
            self.bytes = max(self.bytes, sum(process.memory_info().rss for process in self.processes))


def denoised(y, weight):
    """The result and its answer, of the chunked call for a Dask array and of the plain one otherwise."""
    if isinstance(y, np.ndarray):
        return None, sfm.denoise_tv(y, weight)
    result = sfm.interop.dask.denoise_tv(y, weight)
    return result, result.x


def segmented(y, weight):
    """The same for the cut that separates white matter."""
    costs = 12 * (0.7 - y)
    if isinstance(y, np.ndarray):
        return None, sfm.minimize(sfm.Modular(costs) + sfm.GridCut(y.shape, weight)).mask
    result = sfm.interop.dask.min_cut(costs, weight)
    return result, result.mask


@contextlib.contextmanager
def two_workers(folder, limit):
    options = dict(host="127.0.0.1", dashboard_address=None, local_directory=folder, memory_limit=limit)
    cluster = peers.optional("distributed").LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, cluster.get_client():
        yield [worker.pid for worker in cluster.workers.values()]


def zarr_to_zarr(solve, source, weight, target, pids):
    peak, start = Peak(pids), time.perf_counter()
    result, answer = solve(peers.optional("dask.array").from_zarr(source), weight)
    answer.to_zarr(target)
    peak.done.set()
    return dict(seconds=time.perf_counter() - start, rounds=result.n_iter, peak=peak.bytes)


def in_turns(solve, source, weight):
    """The least times of the chunked and of the plain call, from memory to memory."""
    wait = peers.optional("distributed").wait
    chunked = peers.optional("dask.array").from_zarr(source).persist()
    plain = chunked.compute()
    calls = {"solving": lambda: wait(solve(chunked, weight)[1]), "plain": lambda: solve(plain, weight)}
    # Each runs twice in a row, since a virtual machine is slow to hand out memory that has lain idle.
    turns = [{name: min(timeit.repeat(call, number=1, repeat=2)) for name, call in calls.items()} for _ in range(2)]
    return {name: min(turn[name] for turn in turns) for name in calls}


def measure(solve, side, chunk, limit, weight):
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in.zarr")
        write_volume(source, side, chunk)
        with two_workers(folder, limit) as pids:
            fits = 100 * side**3 < 2 * limit
            row = in_turns(solve, source, weight) if fits else dict(solving=np.nan, plain=np.nan)
            return row | zarr_to_zarr(solve, source, weight, Path(folder, "out.zarr"), pids)


class ZarrToZarr:
    params, param_names, timeout = [list(CASES)], ["volume"], 7200

    def setup_cache(self):
        return {name: measure(denoised, *case) for name, case in CASES.items()}

    def track_seconds(self, table, name):
        return table[name]["seconds"]

    def track_rounds(self, table, name):
        return table[name]["rounds"]

    def track_peak_bytes_of_both_workers(self, table, name):
        return table[name]["peak"]

    def track_ratio_to_the_plain_call(self, table, name):
        return table[name]["solving"] / table[name]["plain"]


class CutZarrToZarr(ZarrToZarr):
    params = [list(CUT_CASES)]

    def setup_cache(self):
        return {name: measure(segmented, *case) for name, case in CUT_CASES.items()}
