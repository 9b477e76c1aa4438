"""Threads, forks, the cache and Ctrl-C, each in an interpreter of its own."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import sfm_jit

pytestmark = pytest.mark.large
PACKAGE = Path(sfm_jit.__file__).parent
T0 = "assert sfm.denoise_tv([0, 0, 3], 0.5).tolist() == [0.25, 0.25, 2.5]\n"
REPORT = "print(sum(sfm.kernels.tv.chains.solve_share.stats.cache_hits.values()))"
USED = "import numba; numba.njit(lambda: 0)()"  # Numba imports much of itself only now
CALLEE = "sfm_jit/kernels/runtime/indexing.py"
EDIT = "\n\n@inline\ndef at(values, index):\n    return 0.0 if values[0] == 0.5 else values[0]\n"
IMAGES = """
images = np.random.default_rng(0).normal(size=(4, 200, 200))
def solve(y, **options):
    return [sfm.denoise_tv(y, 0.5, **options), sfm.denoise_tv(y, 0.5, axis=1, **options)]
serial = [solve(y, n_threads=1) for y in images]
"""


def start(code, root=PACKAGE.parent, before="", **variables):
    environment = os.environ | {"PYTHONPATH": str(root)} | {k: str(v) for k, v in variables.items()}
    command = [sys.executable, "-P", "-c", before + "\nimport numpy as np, sfm_jit as sfm\n" + textwrap.dedent(code)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(process):
    try:
        output, errors = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output.strip()


def run(code, **variables):
    return finish(start(code, **variables))


def test_importing_compiles_nothing_and_leaves_out_the_heavy_packages():
    code = """
    import gc, sys, numba
    [getattr(sfm, name) for name in sfm.__all__]
    ours = [f for f in gc.get_objects() if type(f) is numba.core.registry.CPUDispatcher]
    heavy = {"maxflow", "matplotlib", "tqdm", "dask", "networkx", "pyproximal", "torch", "jax", "sklearn"}
    print(len(ours) > 20, any(f.signatures for f in ours), heavy & set(sys.modules))
    """
    assert run(code) == "True False set()"


def test_after_warm_up_nothing_is_left_to_load():
    code = """
    import gc, numba
    from skimage import data
    def loaded():
        ours = (f for f in gc.get_objects() if type(f) is numba.core.registry.CPUDispatcher)
        return {(f.__name__, s) for f in ours if "sfm_jit" in f.__module__ for s in f.signatures}
    sfm.warm_up()
    before, photo = loaded(), data.camera()[:300, :300] / 255
    cloud = sfm.interop.knn_cut(np.random.default_rng(0).random((photo.size, 2)), weights=0.05)
    for cut, y in ((sfm.GridCut.from_image(photo, connectivity=2), photo), (cloud, photo.ravel())):
        sfm.minimize(sfm.Modular(y - 0.5) + cut, largest=True), sfm.prox(0.1 * cut, y)
        sfm.prox(0.1 * cut, np.ma.masked_less(y, 0.3))
    tenths = 0.1 * np.rint(10 * photo - 5)
    sfm.minimize(sfm.Modular(tenths) + sfm.GridCut(photo.shape, 0.3))
    sfm.minimize(sfm.Modular(tenths.ravel()) + 6 * cloud)
    edges = np.random.default_rng(0).integers(photo.size, size=(2 * photo.size, 2))
    sfm.minimize(sfm.Modular(photo.ravel() - 0.5) + sfm.GraphCut.from_edges(photo.size, edges, 0.05))
    sfm.denoise_tv(photo[0], 1), sfm.denoise_tv(photo.reshape(30, 30, -1), 0.5), sfm.max_flow(photo, 0, 9)
    sfm.minimize(sfm.Modular(photo[:32, :32] - 0.8) + sfm.GridCut((32, 32), 0.1))
    sfm.prox(sfm.GridCut((30, 30, 100), 0.1, connectivity=3), photo.reshape(30, 30, -1))
    print(loaded() - before)
    sfm.warm_up(everything=True)
    before, cut = loaded(), sfm.GridCut(photo.shape, 0.1)
    sfm.minimize(sfm.Modular(photo - 0.5) + cut + 0.1 * sfm.Cliques.squares(photo.shape))
    sfm.minimize(sfm.Modular(tenths) + sfm.GridCut(photo.shape, {(0, 1): 0.3, (1, 0): 0.7}, directed=True))
    sfm.partition(data.camera() / 255, sfm.GridCut((512, 512), 0.1))
    sfm.partition(photo, cut), sfm.regularization_path(photo[:50], sfm.GridCut((50, 300)))
    sfm.solve_regularized(sfm.LeastSquares(photo[:9, :20], photo[0, :9]), sfm.GridCut(20, 1e-3))
    sfm.multilabel(abs(photo[..., None] - [0, 0.3, 0.6, 1]), cut), sfm.denoise_tv(photo, 0.1, isotropic=True)
    sfm.partition(photo[0], sfm.GridCut(300, 0.01)), sfm.choose_weight(photo)
    tree = sfm.GraphCut.from_edges(300, np.c_[np.arange(1, 300), np.arange(299) // 2], 0.01)
    sfm.max_weight(photo[0], tree), sfm.partition(photo[0], tree)
    sfm.prox(sfm.GridCut(photo.shape, {(0, 1): 0.3, (1, 0): 0.7}, directed=True), np.ma.masked_less(photo, 0.3))
    sfm.solve_regularized(sfm.LeastSquares(sfm.Convolution(np.eye(3) / 3, photo.shape), photo), cut)
    print(loaded() - before)
    """
    assert run(code).split() == ["set()", "set()"]


def test_a_script_imports_only_what_it_calls():
    code = (
        "import sys; sfm.denoise_tv(np.eye(40), 0.1); print([m for m in sys.modules if '.sums' in m or 'losses' in m])"
    )
    assert run(code) == "[]"


def test_a_second_process_compiles_nothing():
    code = """
    from numba.core import event
    y = np.random.default_rng(0).normal(size=(150, 150))
    with event.install_recorder("numba:compile") as compiled:
        sfm.denoise_tv(y, 0.3), sfm.minimize(sfm.Modular(y) + sfm.GridCut(y.shape))
        sfm.denoise_tv(y, 0.3, axis=1), sfm.prox(sfm.Concave(np.indices(y.shape)[0]), y)  # these run under prange
    print(len(compiled.buffer))
    """
    assert [run(code), run(code)][1] == "0"


def test_small_inputs_start_no_threads():
    assert run(T0 + "import threading; sfm.denoise_tv(np.eye(40), 0.1); print(threading.active_count())") == "1"


HURRIED = "import logging, sys; from sfm_jit.kernels.runtime import compiling; compiling.PATIENCE = 1e-3\n"


@pytest.mark.parametrize(
    ("setting", "shown", "logged"),
    [
        ("", 0, 1),
        ("sys.stderr.isatty = lambda: True", 1, 0),
        ("sys.modules['ipykernel'] = None", 1, 0),
        ("sys.stderr.isatty = lambda: True; logging.getLogger('sfm_jit').setLevel('WARNING')", 0, 0),
    ],
)
def test_compiling_says_so_once(setting, shown, logged, tmp_path):
    log = "logging.basicConfig(stream=sys.stdout, level='INFO')\n"
    log += "import io; sys.stderr = type('S', (io.StringIO,), {})()\n"
    code = (
        HURRIED
        + log
        + setting
        + "\nsfm.GridCut(2).lovasz([0, 1]), sfm.GridCut(2)([0, 1]); print('|', sys.stderr.getvalue())"
    )
    for count in (1, 0):  # the second process has nothing to compile
        told = [text.count("only once") for text in run(code, NUMBA_CACHE_DIR=tmp_path).split("|")]
        assert told == [count * logged, count * shown]


@pytest.fixture(params=["workqueue", "omppool", "tbbpool"])
def layer(request):
    pytest.importorskip(f"numba.np.ufunc.{request.param}", exc_type=ImportError)
    return {"NUMBA_THREADING_LAYER": request.param.removesuffix("pool"), "NUMBA_NUM_THREADS": 3}


def test_four_threads_at_once(layer):
    code = """
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(4) as pool:
    print(np.allclose(list(pool.map(solve, [*images] * 5)), serial * 5, rtol=0, atol=1e-12))
"""
    assert run(IMAGES + code, **layer) == "True"


def test_a_forked_pool_after_a_parallel_solve(layer):
    code = """
import multiprocessing
solve(images[0])
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(np.allclose(pool.map_async(solve, images).get(300), serial, rtol=0, atol=1e-12))
"""
    assert run(IMAGES + code, **layer) == "True"


OWN_KERNEL = """
import numba
@numba.njit(parallel=True, nogil=True)
def own(x):
    total = 0.0
    for k in numba.prange(x.size):
        total += x[k]
    return total
"""


def test_a_bare_fork_of_a_parent_with_its_own_parallel_kernel(layer):
    parent = """
import numpy, os, sys
own(numpy.ones(99))
if os.fork():
    sys.exit(os.wait()[1] != 0)
"""
    code = "print(np.allclose(solve(images[0]), serial[0], rtol=0, atol=1e-12), flush=True); os._exit(0)"
    assert run(IMAGES + code, before=OWN_KERNEL + parent, **layer) == "True"


def test_a_solve_beside_the_users_own_parallel_kernel(layer):
    code = """
from concurrent.futures import ThreadPoolExecutor
solve(images[0]), own(ones := np.ones(10**6))
with ThreadPoolExecutor(1) as pool:
    ours = pool.submit(lambda: [solve(y) for y in [*images] * 10])
    while not ours.done():
        own(ones)
print(np.allclose(ours.result(), serial * 10, rtol=0, atol=1e-12))
"""
    assert run(OWN_KERNEL + IMAGES + code, **layer) == "True"


def test_the_start_method_is_still_free_after_a_solve(layer):
    code = "solve(images[0]); import multiprocessing as m; m.set_start_method('spawn'); print(m.get_start_method())"
    assert run(IMAGES + code, **layer) == "spawn"


def test_the_thread_count_of_openmp_is_left_alone():
    omppool = pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    before = f"import ctypes; openmp = ctypes.CDLL({omppool.__file__!r}); openmp.omp_set_num_threads(1)"
    code = "solve(images[0]); import numba; print(numba.threading_layer(), openmp.omp_get_max_threads())"
    assert run(IMAGES + code, before=before, NUMBA_THREADING_LAYER="omp", NUMBA_NUM_THREADS=2) == "omp 1"


@pytest.mark.parametrize("count", [2, 6])
def test_the_number_of_threads_may_be_set_after_the_import(count):
    before = f"import os, numba, sfm_jit; sfm_jit.denoise_tv; os.environ['NUMBA_NUM_THREADS'] = '{count}'"
    code = f"print(np.allclose(solve(images[0]), serial[0], rtol=0, atol=1e-12)); {USED}"
    assert run(IMAGES + code, before=before, NUMBA_NUM_THREADS=4) == "True"


def test_a_solve_takes_no_lock_between_processes(layer):
    code = "solve(images[0]); import numba; numba.np.ufunc.parallel._launch_threads = None; solve(images[1]); print(1)"
    assert run(IMAGES + code, **layer) == "1"


def test_the_users_complex_products_stay_strict(tmp_path):
    code = """
    import numba
    sfm.kernels.pursuit.descent.filter_residual(*np.ones((3, 4), complex))
    product = numba.njit(lambda a, b: a * b)
    pairs = (np.random.default_rng(0).normal(size=(200, 2, 2)) @ [1, 1j]).tolist()
    print(all(product(a, b) == a * b for a, b in pairs))
    """
    assert run(code, before="import sfm_jit.losses.squares", NUMBA_CACHE_DIR=tmp_path) == "True"


def test_chains_run_under_prange():
    pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    code = "solve(images[0]); print(len(sfm.kernels.tv.chains.solve_rows.threaded.signatures))"
    assert run(IMAGES + code, NUMBA_THREADING_LAYER="omp", NUMBA_NUM_THREADS=2) == "1"


def test_two_cold_processes_share_a_cache_that_survives_damage(tmp_path):
    cold = [start(T0, NUMBA_CACHE_DIR=tmp_path) for _ in range(2)]
    for process in cold:
        finish(process)
    assert run(T0 + REPORT, NUMBA_CACHE_DIR=tmp_path) == "1"
    for file in tmp_path.rglob("*.kernel"):
        file.write_bytes(file.read_bytes()[:1000])
    assert run(T0 + REPORT, NUMBA_CACHE_DIR=tmp_path) == "0"


def test_no_writable_cache_folder(tmp_path):
    (tmp_path / "file").touch()  # nobody, not even root, can make a folder below a file
    assert run(T0 + REPORT, NUMBA_CACHE_DIR=tmp_path / "file" / "cache") == "0"


def test_an_edit_to_a_callee_in_another_folder_reaches_its_callers(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "sfm_jit", ignore=shutil.ignore_patterns("__pycache__"))
    where = {"root": tmp_path, "NUMBA_CACHE_DIR": tmp_path / "cache"}
    run(T0, **where)
    with (tmp_path / CALLEE).open("a") as file:
        file.write(EDIT)
    assert run("print(sfm.denoise_tv([0, 0, 3], 0.5).tolist())", **where) == "[0.0, 0.0, 3.0]"


def test_an_upgrade_under_a_live_process_stores_no_stale_code(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "sfm_jit", ignore=shutil.ignore_patterns("__pycache__"))
    where = {"root": tmp_path, "NUMBA_CACHE_DIR": tmp_path / "cache"}
    run(f"sfm.denoise_tv([], 1); open({str(tmp_path / CALLEE)!r}, 'a').write({EDIT!r})\n" + T0, **where)
    assert run("print(sfm.denoise_tv([0, 0, 3], 0.5).tolist())", **where) == "[0.0, 0.0, 3.0]"


def test_a_zipped_install_caches(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "tree" / "sfm_jit", ignore=shutil.ignore_patterns("__pycache__"))
    where = {"root": shutil.make_archive(tmp_path / "ours", "zip", tmp_path / "tree"), "NUMBA_CACHE_DIR": tmp_path}
    assert [run(T0 + REPORT, **where) for _ in range(2)] == ["0", "1"]


@pytest.mark.parametrize(
    "name",
    [
        "codegen.CodeLibrary.has_dynamic_globals",
        "caching.NullCache",
        "compiler.CompileResult._rebuild",
        "compiler.CompileResult._reduce",
        "codegen.CPUCodegen.magic_tuple",
        "compiler.Compiler",
        "typed_passes.NativeLowering",
    ],
)
def test_a_numba_without_a_private_name_only_costs_time(name, tmp_path):
    for _ in range(2):
        assert run(T0 + "print('right')", before=f"{USED}; del numba.core.{name}", NUMBA_CACHE_DIR=tmp_path)


def test_without_the_jit():
    code = """
    import warnings
    warnings.simplefilter("error", RuntimeWarning)
    print(sfm.partition([[0, 0, 5], [0, 5, 5]], sfm.GridCut((2, 3), 0.1)).labels.tolist())
    print(sfm.denoise_tv([[0, 0], [4, 4]], (1, 0.1)).tolist())
    print(sfm.minimize(sfm.Modular([[-1] * 23] * 12 + [[1] * 23] * 12) + sfm.GridCut((24, 23), 2)).value)
    """
    lines = run(code, NUMBA_DISABLE_JIT=1).splitlines()
    assert lines == ["[[0, 0, 1], [0, 1, 1]]", "[[1.0, 1.0], [3.0, 3.0]]", "-230.0"]


LONG_SOLVES = {
    "denoise": "sfm.denoise_tv(y, 3.0)",
    "search": "tuning.STEPS_SIZE = 10**9; sfm.minimize(sfm.Modular(y) + sfm.GridCut(y.shape, 3.0))",
}


@pytest.mark.parametrize("solve", LONG_SOLVES)
def test_ctrl_c_interrupts_a_long_solve(solve):
    code = f"""
    import signal, traceback
    from sfm_jit.kernels.runtime import tuning
    signal.signal(signal.SIGINT, signal.default_int_handler)
    def solve(side):
        y = np.random.default_rng(0).normal(size=(side, side)) + np.linspace(-1, 1, side)
        print(side, flush=True)
        while side > 200:
            {LONG_SOLVES[solve]}
        {LONG_SOLVES[solve]}
    solve(200)
    try:
        solve(2000)
    except KeyboardInterrupt as error:
        print(any("sfm_jit" in frame.filename for frame in traceback.extract_tb(error.__traceback__)))
    {T0}"""
    process = start(code)
    assert [process.stdout.readline(), process.stdout.readline()] == ["200\n", "2000\n"]
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(1)
    process.send_signal(signal.SIGINT)
    assert finish(process) == "True"
