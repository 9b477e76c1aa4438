import gc
import logging
import os
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import sfm_jit as sfm
from sfm_jit.kernels.runtime import jit, threads, tuning
from sfm_jit.solvers.general import duality_gaps

os.environ["MPLBACKEND"] = "agg"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.register_profile("soak", settings.get_profile("seeded"), derandomize=False, max_examples=1000, print_blob=True)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def camera():
    """A noisy 256 x 256 photograph."""
    from skimage import data

    clean = data.camera()[::2, ::2] / 255
    noisy = clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)
    noisy.flags.writeable = False
    return noisy


def act_as_if_large(monkeypatch):
    """A small input then gets the primal-dual steps, the coarse starts, the threads and the pauses of a large one."""
    for name in ("STEPS_SIZE", "PATCH_SIZE", "PERIODIC_SIZE", "ALTERNATION_SIZE", "IBFS_MOST_SWEEPS"):
        monkeypatch.setattr(tuning, name, 2)
    monkeypatch.setattr(tuning, "COARSE_START_SIZE", 8)
    monkeypatch.setattr(tuning, "ISOTROPIC_COARSE_GAP", 0.0)
    monkeypatch.setattr(duality_gaps, "MAX_SORTED", 0)
    monkeypatch.setattr(threads, "MIN_PARALLEL_SIZE", 2)
    monkeypatch.setattr(jit, "WORK_BUDGET", 200)


@pytest.fixture
def started_from(caplog):
    """Tells whether stage 1 has logged this kind of start."""
    caplog.set_level(logging.DEBUG, "sfm_jit")
    return lambda kind: any(message.startswith(f"TV start {kind!r}") for message in caplog.messages)


@pytest.fixture
def tune(monkeypatch):
    """Sets tuned numbers for one test, as in `tune(STEPS_SIZE=2)`. Kernels keep theirs."""

    def set_numbers(**numbers):
        for name, value in numbers.items():
            monkeypatch.setattr(tuning, name, value)

    return set_numbers


@pytest.fixture
def routes(caplog):
    """`routes("cut")` or `routes("TV")` lists the routes that were logged since the last such call."""
    caplog.set_level(logging.DEBUG, "sfm_jit")

    def logged(kind):
        names = re.findall(rf"^{kind} route '(.*?)'", "\n".join(caplog.messages), re.MULTILINE)
        caplog.clear()
        return names

    return logged


@pytest.fixture(params=["plain", "eager"])
def any_path(request, monkeypatch):
    """Run once as shipped, and once as if the input were large."""
    if request.param == "eager":
        act_as_if_large(monkeypatch)


@pytest.fixture
def client(tmp_path):
    """Of two Dask workers on loopback."""
    from distributed import Client, LocalCluster

    options = dict(host="127.0.0.1", dashboard_address=None, local_directory=tmp_path)
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client
    gc.collect()


@pytest.fixture
def slow_cut(monkeypatch, camera):
    """A cut whose search pauses many times."""
    monkeypatch.setattr(jit, "WORK_BUDGET", 1000)
    monkeypatch.setattr(tuning, "STEPS_SIZE", 10**9)
    return sfm.Modular(camera[:96, 64:160] - 0.5) + sfm.GridCut((96, 96), 1.0)
