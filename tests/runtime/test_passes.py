"""Our compiler passes are in effect. Where they cannot be installed Numba silently takes its own, slower ones."""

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
