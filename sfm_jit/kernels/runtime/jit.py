"""Every JIT option."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import intrinsic, overload

from .cache import KernelCache
from .compiling import PIPELINE

F = TypeVar("F", bound=Callable[..., Any])

# Ctrl-C cannot reach compiled code, so a long kernel returns after about this many steps.
WORK_BUDGET = 30_000_000

# Without the runtime (_nrt) a kernel cannot allocate, and counts no references on its arrays.
# Callees inherit unset options from their first caller, so all of them are always set.
_OPTIONS = dict(
    nogil=True,
    error_model="numpy",
    no_rewrites=True,
    fastmath=False,
    forceinline=False,
    no_cfunc_wrapper=True,
    _nrt=False,
)
_INLINE = _OPTIONS | dict(forceinline=True, no_cpython_wrapper=True)


def cached(function: Any, **options: Any) -> Any:
    """A kernel with these options changed, whose machine code is kept on disk."""
    dispatcher = numba.njit(**_OPTIONS | options, **PIPELINE)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = KernelCache(function, _OPTIONS | options)
    return dispatcher


def kernel(function: F) -> F:
    """Compile on first use, with strict floating point. The caller supplies all memory."""
    return cached(function)


def branchy(function: F) -> F:
    """A kernel that follows pointers, and has no loop worth vectorising."""
    vars(function)["is_branchy"] = True
    return cached(function)


def inline(function: F) -> F:
    """A helper of kernels, which costs no call. Python cannot call it."""
    return numba.njit(**_INLINE, **PIPELINE)(function)


def subroutine(function: F) -> F:
    """A large helper, of which a kernel need not hold a copy for each call. Python cannot call it."""
    return numba.njit(**_INLINE | dict(forceinline=False), **PIPELINE)(function)


def reordered(function: F) -> F:
    """An inlined helper that may add up its terms in any order."""
    return numba.njit(**_INLINE | dict(fastmath={"reassoc"}), **PIPELINE)(function)


def summing(function: F) -> F:
    """A kernel that may add up its terms in any order, so that its sums vectorise."""
    return cached(function, fastmath={"reassoc", "contract"})


def calling_back(function: F) -> F:
    """A kernel that takes a user's compiled function. It may allocate, and cannot be cached."""
    return numba.njit(nogil=True)(function)


def is_compiled(function: Any) -> bool:
    return bool(numba.extending.is_jitted(function) and function.nopython_signatures)


def compiled_as(function: Callable[..., Any], select: Callable[..., Any]) -> None:
    """In kernels, `function` is the one that `select` gives for the types of its arguments."""
    overload(function, jit_options=_INLINE | PIPELINE, strict=False)(select)


def generated(generator: Callable[..., Any], *constants: Any) -> Callable[[F], F]:
    """In kernels, a function is the LLVM code of this Numba intrinsic. The cache also watches its `constants`."""

    def decorate(plain: F) -> F:
        compiled = intrinsic(generator)
        compiled.py_func = generator  # where the cache's fingerprint looks for code
        vars(generator)["constants"] = constants
        return plain if numba.config.DISABLE_JIT else compiled

    return decorate


def by_form(given: dict[Any, Any]) -> Callable[..., Any]:
    """An inlined function that runs the entry for the class of its first argument. A key may be a tuple of classes."""
    forms = {kind: entry for key, entry in given.items() for kind in (key if isinstance(key, tuple) else (key,))}

    def dispatch(*args: Any) -> Any:
        return forms[type(args[0])](*args)

    compiled_as(dispatch, lambda *args: forms[args[0].instance_class])
    return dispatch


def if_none(absent: Callable[..., Any], present: Callable[..., Any]) -> Callable[..., Any]:
    """An inlined function that runs `absent` if its first argument is None. Only the one that runs is compiled."""

    def dispatch(*args: Any) -> Any:
        return absent(*args) if args[0] is None else present(*args)

    def select(*args: Any) -> Callable[..., Any]:
        chosen = absent if args[0] == numba.none else present
        return getattr(chosen, "py_func", chosen)

    compiled_as(dispatch, select)
    return dispatch
