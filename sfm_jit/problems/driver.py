"""The keywords that all solvers share, and the loop that honours them."""

import contextlib
import functools
import inspect
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from .. import checks
from ..checks import Shape
from ..extras import optional
from ..kernels.runtime.threads import thread_limit
from ..results import ConvergenceWarning, Iteration, Result
from ..solvers.protocol import MOST_ITERATIONS, Iterate
from ..states import COLD, State

R = TypeVar("R", bound=Result)


@dataclass(frozen=True)
class Controls:
    tol: float | None = None
    max_iter: int | None = None
    warm_start: Any = None
    callback: Callable[[Any], Any] | None = None
    progress: bool = False
    n_threads: int | None = None
    rng: Any = None

    @classmethod
    def split(cls, options: Mapping[str, Any]) -> tuple["Controls", dict[str, Any]]:
        """The shared keywords, checked, and the other ones."""
        if not options:
            return _DEFAULTS, {}
        shared = cls.__annotations__
        given = {name: value for name, value in options.items() if name in shared and value is not None}
        if "tol" in given:
            given["tol"] = checks.non_negative(given["tol"], "tol")
        for name in given.keys() & {"max_iter", "n_threads"}:
            given[name] = checks.integer(given[name], name, 1)
        if not callable(given.get("callback", print)):
            raise TypeError(f"callback must be callable, not {given['callback']!r}")
        checks.flag(given.get("progress", False), "progress")
        if "rng" in given:
            given["rng"] = checks.generator(given["rng"])
        return cls(**given), {name: value for name, value in options.items() if name not in shared}

    @classmethod
    def of(cls, options: Mapping[str, Any], call: str) -> "Controls":
        """For a call that takes no other keyword."""
        controls, others = cls.split(options)
        if others:
            refuse_unknown(others, (), call)
        return controls

    def watches(self) -> bool:
        """Whether any keyword needs the iterates before the last."""
        return bool(self.tol or self.max_iter or self.callback or self.progress)

    def without_tol(self) -> "Controls":
        """For a solver that gives `tol` a meaning of its own, and stops by itself."""
        return replace(self, tol=None)

    def warm_state(self, shape: Shape) -> State:
        """What the earlier result holds, with its answer as a flat x or mask."""
        earlier = self.warm_start
        if earlier is None:
            return COLD
        if not isinstance(earlier, Result):
            raise TypeError(f"warm_start must be an earlier result, not {type(earlier).__name__}")
        if hasattr(earlier, "x"):
            return replace(earlier._state, x=checks.earlier_x(earlier.x, shape))
        return replace(earlier._state, mask=checks.flat_mask(vars(earlier)["mask"], shape, "warm_start"))


_DEFAULTS = Controls()


def solving(call: checks.F) -> checks.F:
    """For a public call with the shared keywords. Its `n_threads` also binds what it does before the solve."""
    quiet = checks.ignoring_underflow(call)

    @functools.wraps(call)
    def wrapper(*args: Any, **options: Any) -> Any:
        if options.get("n_threads") is None:
            return quiet(*args, **options)
        with thread_limit(checks.integer(options["n_threads"], "n_threads", 1)):
            return quiet(*args, **options)

    return cast(checks.F, wrapper)


def refuse_unknown(options: Iterable[str], known: Iterable[str], call: str) -> None:
    known = [*known, *Controls.__annotations__]
    for name in options:
        if name not in known:
            raise TypeError(f"{call} got an unexpected keyword argument {name!r}; it takes {', '.join(known)}")


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """A warning that points at the user's call."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "sfm_jit":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def progress_bar(wanted: bool, label: str, total: int | None = None) -> Any:
    if not wanted:
        return contextlib.nullcontext()
    optional("tqdm", "progress", "progress=True")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about notebook widgets, which it does without
        from tqdm.auto import tqdm
    return tqdm(desc=label, total=total)


def _has_converged(step: Iterate, value: float, tol: float | None) -> bool:
    """The one verdict. A solver's word is not enough: the gap must be within `tol`, or within its rounding."""
    if not abs(value) < np.inf:
        return step.optimal and step.is_exhaustive
    if tol is not None and step.gap <= tol * min(abs(value), abs(step.local_value)):
        return True
    return bool(step.optimal and (step.is_local or step.is_exhaustive or step.gap <= step.rounding < np.inf))


def drive(
    iterates: Iterator[Iterate],
    wrap: Callable[..., R],
    method: str,
    controls: Controls,
    *,
    max_iter: int | None = None,
    offset: float = 0.0,
    obstacle: Callable[[Iterate], str | None] = lambda step: None,
) -> R:
    """Run a solver until it ends or must stop, and return its last iterate as a result.

    `wrap(iterate, **shared)` builds the result, `max_iter` is the method's default, and `offset` is
    added to every value. An iterate for which `obstacle` gives a warning has not converged.
    A result that the callback gets shares no array with the solver.
    """
    history: list[Iteration] = []
    limit, start = controls.max_iter or max_iter or MOST_ITERATIONS, time.perf_counter()

    def result(step: Iterate, converged: bool) -> R:
        shared = dict(converged=converged, method=step.method or method, n_iter=len(history), history=tuple(history))
        return wrap(step, value=history[-1].value, _state=step.state, **shared)

    with progress_bar(controls.progress, method) as bar:
        for step in iterates:
            value = step.value + offset
            gaps = (step.gap, step.other_gap) if step.solution.dtype.kind == "b" else (step.other_gap, step.gap)
            seconds = time.perf_counter() - start
            history.append(Iteration(seconds, value, step.gap, step.oracle_calls, step.share_queried, *gaps))
            converged = _has_converged(step, value, controls.tol) and not obstacle(step)
            if bar is not None:
                bar.set_postfix(value=value, gap=step.gap, refresh=False)
                bar.update()
            if controls.callback is not None and controls.callback(result(step.copy(), converged)):
                return result(step, converged)
            if converged or step.is_last() or len(history) == limit:
                break
        if not converged:
            reason = f"max_iter={limit}" if len(history) == limit else "the limit of floating point"
            method = step.method or method
            warn(
                obstacle(step)
                or f"method {method!r} stopped at {reason}, with a gap of {step.gap:.3g} on a value of {value:.6g}"
            )
        return result(step, converged)
