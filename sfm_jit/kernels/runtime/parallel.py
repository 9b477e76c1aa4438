"""`prange` over frames and chains, wherever Numba's threading layer is safe to enter.

The workqueue layer aborts the process when two threads enter it, and the other may be the user's. GNU OpenMP
aborts in a forked child, and a process cannot tell whether a layer that it found running was started by its
parent. In those cases the same workers run on our own pool.
"""

import contextlib
import ctypes
import functools
import importlib.util
import os
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core.cpu_options import ParallelOptions

from .jit import cached
from .threads import in_threads, layer_threads, numba_layer

prange: Callable[..., range] = numba.prange

# Numba fixes the size of its layer when it is imported, whatever its variable says later.
_LAYER_SIZE = getattr(numba.np.ufunc.parallel, "NUM_THREADS", numba.config.NUMBA_NUM_THREADS)
_turn = threading.Lock()  # one caller at a time gets the layer's threads
_starters: list[int] = []  # the process in which we started the layer


def _openmp_runtimes() -> list[Any]:
    """Those that Numba's layer may bind to: one that the process shares, as PyTorch's, and that which it links."""
    linked = importlib.util.find_spec("numba.np.ufunc.omppool")
    runtimes = []
    for name in ["vcomp140"] if os.name == "nt" else [None, getattr(linked, "origin", None)]:
        with contextlib.suppress(OSError):
            runtimes.append(ctypes.CDLL(name))
    return [runtime for runtime in runtimes if hasattr(runtime, "omp_get_max_threads")]


def _start_layer() -> None:
    """And undo what that does in passing: it fixes how processes are started, and resets OpenMP's thread count."""
    import multiprocessing

    start_method = multiprocessing.get_start_method(allow_none=True)
    counts = [(runtime, runtime.omp_get_max_threads()) for runtime in _openmp_runtimes()]
    numba.config.reload_config()  # once the layer runs, Numba refuses to notice a change in its variables
    numba.get_num_threads()
    for runtime, count in counts:
        runtime.omp_set_num_threads(count)
    multiprocessing.set_start_method(start_method, force=True)


def _is_safe() -> bool:
    if numba_layer() is None:
        _start_layer()
        _starters.append(os.getpid())
    return numba_layer() != "workqueue" and os.getpid() in _starters


def over_workers(work: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Decorates a `prange` loop over the kernel `work(*args, worker, count)`. Both take `count, *args` from then on."""

    def decorate(loop: Callable[..., None]) -> Callable[..., None]:
        passes = ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion")
        options = ParallelOptions(dict.fromkeys(passes, False))  # Numba would empty a dict, and so change the cache key
        threaded = cached(loop, _nrt=True, parallel=options)

        @functools.wraps(loop)
        def run(count: int, *args: Any) -> None:
            if count > 1 and _turn.acquire(blocking=False):
                try:
                    if _is_safe():
                        return _on_layer(threaded, count, args)
                finally:
                    _turn.release()
            in_threads(work, count, *args)

        vars(run)["threaded"] = threaded
        return run

    return decorate


def _on_layer(threaded: Callable[..., None], count: int, args: tuple[Any, ...]) -> None:
    before = layer_threads()
    set_threads = getattr(numba.np.ufunc.parallel, "_set_num_threads", numba.set_num_threads)  # without the lock too
    set_threads(min(count, _LAYER_SIZE))
    try:
        threaded(count, *args)
    finally:
        set_threads(before)
