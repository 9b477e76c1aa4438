"""How many threads a job gets, and the pool that runs a kernel on them.

Kernels release the GIL, so plain Python threads run them side by side. Unlike Numba's threading layers,
these are safe in a forked child and beside any other threads, and need no second compilation.
"""

import contextlib
import contextvars
import os
import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba

# Below this many elements, waking the threads costs more than they save.
MIN_PARALLEL_SIZE = 16_384
MIN_PASS_SIZE = 400_000

_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("n_threads", default=None)


@contextlib.contextmanager
def thread_limit(n_threads: int | None) -> Iterator[None]:
    """Use at most `n_threads` within the block; None keeps the current limit."""
    token = _limit.set(n_threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def numba_layer() -> str | None:
    """Numba's threading layer, once something has started it."""
    try:
        return numba.threading_layer()
    except ValueError:
        return None


def layer_threads() -> int:
    """`numba.get_num_threads()` of a layer that has started, without the lock between processes that it takes."""
    return int(getattr(numba.np.ufunc.parallel, "_get_num_threads", numba.get_num_threads)())


def most_threads() -> int:
    """Numba lets its variable be set after the import, but reads it again only when it compiles."""
    given = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, int(given)) if given.isdecimal() else numba.config.NUMBA_NUM_THREADS


def workers(size: int) -> int:
    """How many threads a job on `size` elements may use."""
    if size < MIN_PARALLEL_SIZE or numba.config.DISABLE_JIT:
        return 1
    most = most_threads()
    wanted = _limit.get() or (layer_threads() if numba_layer() else most)
    return min(wanted, most, 2 * size // MIN_PARALLEL_SIZE)


def pass_workers(size: int) -> int:
    """The same for one quick pass."""
    return 1 if size < MIN_PASS_SIZE else workers(2 * MIN_PARALLEL_SIZE * size // MIN_PASS_SIZE)


class _Helper(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="sfm_jit", daemon=True)
        self.jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def run(self) -> None:
        while job := self.jobs.get():
            (function, args, outcomes), job = job, None
            try:
                outcome = function(*args)
            except BaseException as error:
                outcome = error
            del function, args  # or an idle thread would keep the arrays alive
            _pool.idle.append(self)
            outcomes.put(outcome)


class _Pool:
    def __init__(self) -> None:
        self.idle: list[_Helper] = []
        self.vacancies = threading.Semaphore(max(most_threads(), numba.config.NUMBA_NUM_THREADS) - 1)

    def take(self) -> _Helper | None:
        """None if all are busy, as when the user's own threads solve at once."""
        with contextlib.suppress(IndexError):
            return self.idle.pop()
        if self.vacancies.acquire(blocking=False):
            with contextlib.suppress(RuntimeError):  # no more threads can be started
                (helper := _Helper()).start()
                return helper
        return None

    def dismiss(self) -> None:
        """Python warns of a fork while other threads are alive."""
        with contextlib.suppress(IndexError):
            while helper := self.idle.pop():
                helper.jobs.put(None)
                helper.join()
                self.vacancies.release()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_pool.dismiss, after_in_child=_pool.__init__)  # type: ignore[misc]


def in_threads(function: Callable[..., Any], count: int, *args: Any) -> list[Any]:
    """What `function(*args, worker, count)` returns for each worker, in any order. They need not run at once."""
    if count == 1:
        return [function(*args, 0, 1)]
    outcomes: queue.SimpleQueue[Any] = queue.SimpleQueue()
    own = count
    while own > 1 and (helper := _pool.take()):
        own -= 1
        helper.jobs.put((function, (*args, own, count), outcomes))
    results = [function(*args, worker, count) for worker in range(own)]
    results += [outcomes.get() for _ in range(own, count)]
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results


def in_slices(function: Callable[..., Any], *args: Any) -> list[Any]:
    """Call a function that works entry by entry, with the arrays among `args` shared out among the threads."""
    size = args[0].size
    if pass_workers(size) == 1:
        return [function(*args)]

    def work(worker: int, count: int) -> Any:
        part = slice(size * worker // count, size * (worker + 1) // count)
        return function(*(arg[part] if getattr(arg, "shape", None) == (size,) else arg for arg in args))

    return in_threads(work, pass_workers(size))


def side_by_side(size: int, *jobs: Callable[[], Any]) -> list[Any]:
    """The results of independent jobs on `size` elements each, which spend their time in serial kernels."""
    results: list[Any] = [None] * len(jobs)

    def work(worker: int, count: int) -> None:
        results[worker::count] = [job() for job in jobs[worker::count]]

    in_threads(work, min(workers(size), len(jobs)))
    return results
