"""`prange` over frames and chains, wherever Numba's threading layer is safe to enter.

The workqueue layer aborts the process when two threads enter it, and the other may be the user's. GNU OpenMP
aborts in a forked child, and a process cannot tell whether a layer that it found running was started by its
parent. In those cases the same workers run on our own pool.
"""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core.cpu_options import ParallelOptions

from .jit import cached
from .threads import in_threads, numba_layer

prange: Callable[..., range] = numba.prange

_turn = threading.Lock()  # one caller at a time gets the layer's threads
_starters: list[int] = []  # the process in which we started the layer


def _is_safe() -> bool:
    if numba_layer() is None:
        import multiprocessing

        chosen = multiprocessing.get_start_method(allow_none=True)
        numba.get_num_threads()  # starts the layer, and in passing fixes how processes are started
        multiprocessing.set_start_method(chosen, force=True)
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
    before = numba.get_num_threads()
    numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
    try:
        threaded(count, *args)
    finally:
        numba.set_num_threads(before)
