"""Our compiler passes are in effect. Where they cannot be installed Numba silently takes its own, slower ones."""

import itertools

import numba
import numpy as np
import pytest

from sfm_jit.kernels.runtime import jit, passes

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

OURS = {"sfm_jit_lowering", "sfm_jit_typing"}
REPLACED = {"native_lowering", "nopython_type_inference"}


def largest(values):
    best = values[0]
    for k in range(values.size):
        best = max(best, values[k])
    return best


def mark_slices(rows, start, stop):
    parts = rows[0][start:stop], rows[1][start:], rows[2][:stop], rows[3][1:-1][start:stop]
    for part in parts:
        for k in range(len(part)):
            part[k] = part.size + k
    return rows[0][::2][start:stop].size


def arithmetic(a, b):
    total = a
    total -= b
    return total, a + 1, 2 * b, a / b, a // b, a % b, a**2, 2.0**b, a < b, a == 3, b != 0.5


def passes_run(dispatcher):
    """The names of the passes that compiled it. Numba lists each as its position, an underscore and its name."""
    (compiled,) = dispatcher.overloads.values()
    return {key.partition("_")[2] for key in compiled.metadata["pipeline_times"]["nopython"]}


def unused_passes():
    """Their names by class, which is how `UNUSED_PASSES` lists them."""
    kinds = numba.core.compiler_machinery._pass_registry._registry
    return {kind.__name__: kind.name() for kind in kinds if kind.__name__ in passes.UNUSED_PASSES}


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    """A kernel that is loaded from the cache runs no pass."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def test_every_unused_pass_is_one_of_numbas():
    assert unused_passes().keys() == passes.UNUSED_PASSES


def test_a_kernel_gets_our_passes_and_none_of_the_unused_ones():
    compiled = jit.kernel(largest)
    assert compiled(np.array([1.0, 3.0, 2.0])) == 3
    ran = passes_run(compiled)
    assert ran >= OURS
    assert not ran & REPLACED
    assert not ran & set(unused_passes().values())


def test_a_function_of_the_user_keeps_numbas_passes():
    jit.kernel(largest)(np.ones(1))
    compiled = numba.njit(largest)
    assert compiled(np.array([1.0, 3.0, 2.0])) == 3
    ran = passes_run(compiled)
    assert not ran & OURS
    assert ran >= REPLACED
    assert ran >= set(unused_passes().values())


@pytest.mark.parametrize("dtype", [np.int8, np.float64])
def test_a_slice_in_a_kernel_is_numpys(dtype):
    compiled = jit.kernel(mark_slices)
    ends = [-(2**63), *range(-8, 9), 2**63 - 1]
    for size, start, stop in itertools.product((0, 1, 6), ends, ends):
        ours, numpys = np.zeros((2, 4, size), dtype)
        assert compiled(ours, start, stop) == mark_slices(numpys, start, stop)
        np.testing.assert_array_equal(ours, numpys)


@pytest.mark.parametrize("kinds", [(np.int32, np.int64), (np.float32, np.int8), (np.uint8, np.float64)])
def test_arithmetic_in_a_kernel_is_numbas(kinds):
    ours, numbas = jit.kernel(arithmetic), numba.njit(arithmetic, error_model="numpy")
    for a, b in itertools.product((0, 3, 100), (-7, 0, 3)):
        np.testing.assert_equal(ours(kinds[0](a), kinds[1](b)), numbas(kinds[0](a), kinds[1](b)))
    assert ours.nopython_signatures == numbas.nopython_signatures
