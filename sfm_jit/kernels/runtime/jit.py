"""Every JIT option, and the policy that decides when a kernel may use threads."""

import contextlib
import contextvars
import multiprocessing
import os
import threading
import types
from collections.abc import Callable, Iterator
from typing import Any, Generic, ParamSpec, TypeVar

import numba
from numba.extending import intrinsic, overload

from .cache import KernelCache
from .types import Longs

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

prange: Callable[..., range] = numba.prange

# Ctrl-C cannot reach compiled code, so a long kernel returns after about this many steps.
WORK_BUDGET = 30_000_000
# Below this many elements, waking the threads costs more than they save.
MIN_PARALLEL_SIZE = 16_384

# Without the runtime (_nrt) a kernel cannot allocate, and counts no references on its arrays.
# Callees inherit unset options from their first caller, so all of them are always set.
_OPTIONS = dict(nogil=True, error_model="numpy", fastmath=False, _nrt=False, no_cfunc_wrapper=True)
_INLINE = _OPTIONS | dict(forceinline=True, no_cpython_wrapper=True)


def _cached(function: Any, **options: Any) -> Any:
    options = _OPTIONS | dict(forceinline=False) | options
    dispatcher = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = KernelCache(function, options)
    return dispatcher


def kernel(function: F) -> F:
    """Compile on first use, with strict floating point. The caller supplies all memory."""
    return _cached(function)


def inline(function: F) -> F:
    """A helper of kernels, which costs no call. Python cannot call it."""
    return numba.njit(**_INLINE)(function)


def vectorised(function: F) -> F:
    """A kernel free to reorder arithmetic. Only for results that no certificate relies on."""
    return _cached(function, fastmath=True)


def summing(function: F) -> F:
    """A kernel that may add up its terms in any order, so that its sums vectorise."""
    return _cached(function, fastmath={"reassoc", "contract"})


def calling_back(function: F) -> F:
    """A kernel that takes a user's compiled function. It may allocate, and cannot be cached."""
    return numba.njit(nogil=True)(function)


def is_compiled(function: Any) -> bool:
    return bool(numba.extending.is_jitted(function) and function.nopython_signatures)


def by_form(forms: dict[type, Callable[..., Any]]) -> Callable[..., Any]:
    """An inlined function that runs the entry of `forms` for the class of its first argument."""
    compiled = {form: inline(function) for form, function in forms.items()}

    def dispatch(*args: Any) -> Any:
        return forms[type(args[0])](*args)

    def select(*args: Any) -> Any:
        chosen = compiled[args[0].instance_class]
        return lambda *args: chosen(*args)

    overload(dispatch, jit_options=_INLINE, strict=False)(select)
    return dispatch


def take_ticket(counter: Longs) -> int:
    """Add one to `counter[0]` atomically and return the old value: workers share out tasks with it."""
    counter[0] += 1
    return int(counter[0]) - 1


@intrinsic
def _fetch_and_add(_: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(numba.int64, 1), "monotonic")

    return numba.int64(counter), generate


overload(take_ticket, jit_options=_INLINE, strict=False)(lambda counter: lambda counter: _fetch_and_add(counter))


def _pool_started() -> bool:
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("n_threads", default=None)
# The workqueue layer aborts the process when two threads enter it, and GNU OpenMP does so in a
# forked child. Whoever cannot take this lock runs the serial twin, and a child never can.
_pool = threading.Lock()


def _forbid_threads() -> None:
    global _pool
    _pool = threading.Lock()
    _pool.acquire()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forbid_threads)
if multiprocessing.parent_process() is not None and _pool_started():  # imported after the fork
    _forbid_threads()


@contextlib.contextmanager
def thread_limit(n_threads: int | None) -> Iterator[None]:
    """Use at most `n_threads` within the block; None keeps the current limit."""
    token = _limit.set(n_threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def workers(size: int) -> int:
    """How many threads a job on `size` elements may use."""
    if size < MIN_PARALLEL_SIZE or numba.config.DISABLE_JIT:
        return 1
    most = numba.config.NUMBA_NUM_THREADS
    wanted = _limit.get() or (numba.get_num_threads() if _pool_started() else most)
    return min(wanted, most, 2 * size // MIN_PARALLEL_SIZE)


class parallel(Generic[P, R]):
    """A `prange` kernel and its serial twin. Call `kernel.over(size)(...)` for a job on `size` elements."""

    def __init__(self, function: Callable[P, R]) -> None:
        twin = types.FunctionType(function.__code__, function.__globals__, function.__name__)
        twin.__qualname__ = f"{function.__qualname__}_threaded"  # or the two would share their symbols
        self.serial = _cached(function)
        passes = dict.fromkeys(("comprehension", "reduction", "inplace_binop", "setitem", "numpy"), False)
        self.threaded = _cached(twin, _nrt=True, parallel=passes | dict(stencil=False, fusion=False))

    def over(self, size: int) -> Callable[P, R]:
        count = workers(size)
        if count == 1:
            return self.serial

        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            pool = _pool
            if not pool.acquire(blocking=False):
                return self.serial(*args, **kwargs)
            try:
                before = numba.get_num_threads()
                numba.set_num_threads(count)
                try:
                    return self.threaded(*args, **kwargs)
                finally:
                    numba.set_num_threads(before)
            finally:
                pool.release()

        return run
