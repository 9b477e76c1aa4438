"""TV denoising from Zarr to Zarr, on two Dask workers of one thread each."""

import tempfile
import threading
import time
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


def measure(side, chunk, limit, weight):
    da, distributed = peers.optional("dask.array"), peers.optional("distributed")
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.zarr"), Path(folder, "out.zarr")
        write_volume(source, side, chunk)
        options = dict(host="127.0.0.1", dashboard_address=None, local_directory=folder, memory_limit=limit)
        with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, cluster.get_client():
            sfm.interop.dask.denoise_tv(da.ones((64, 64), chunks=8), weight)  # loads the kernels
            peak, start = Peak(worker.pid for worker in cluster.workers.values()), time.perf_counter()
            result = sfm.interop.dask.denoise_tv(da.from_zarr(source), weight)
            result.x.to_zarr(target)
            row = dict(seconds=time.perf_counter() - start, rounds=result.n_iter, peak=peak.bytes, in_memory=np.nan)
            peak.done.set()
        if 100 * side**3 < 2 * limit:
            y = da.from_zarr(source).compute()
            sfm.denoise_tv(y[:64, :64, :64], weight)
            start = time.perf_counter()
            sfm.denoise_tv(y, weight)
            row["in_memory"] = time.perf_counter() - start
    return row


class ZarrToZarr:
    params, param_names, timeout = [list(CASES)], ["volume"], 7200

    def setup_cache(self):
        return {name: measure(*case) for name, case in CASES.items()}

    def track_seconds(self, table, name):
        return table[name]["seconds"]

    def track_rounds(self, table, name):
        return table[name]["rounds"]

    def track_peak_bytes_of_both_workers(self, table, name):
        return table[name]["peak"]

    def track_seconds_in_memory(self, table, name):
        return table[name]["in_memory"]
