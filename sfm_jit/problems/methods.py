"""The table of methods, and the choice among them."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..functions.energy import Energy
from ..solvers import exact_tv, min_cut
from ..solvers.protocol import Iterate
from .driver import refuse_unknown

Solver = Callable[..., Iterator[Iterate]]


@dataclass(frozen=True)
class Method:
    """A solver for each problem that the method takes. Its keyword-only arguments are its options."""

    minimize: Solver | None = None
    prox: Solver | None = None
    lacks: Callable[[Energy], str | None] = lambda energy: None  # what it needs that the energy has not
    max_iter: int | None = None


def _lacks_cut(energy: Energy) -> str | None:
    return "a sum of cuts and Modular terms" if energy.as_cut() is None else None


METHODS = {"max_flow": Method(min_cut.minimize_by_flow, exact_tv.prox_by_flow, _lacks_cut)}
AUTOMATIC = ("max_flow",)  # "auto" is the first of these that applies


def check_options(solver: Solver, options: Mapping[str, Any], call: str) -> None:
    if options:
        parameters = inspect.signature(solver).parameters.values()
        refuse_unknown(options, (p.name for p in parameters if p.kind is p.KEYWORD_ONLY), call)


def choose(call: str, name: Any, energy: Energy, options: Mapping[str, Any]) -> tuple[str, Solver, int | None]:
    """The name, the solver and the default `max_iter` of a method for "minimize" or "prox"."""

    def applies(name: str) -> bool:
        return name in METHODS and getattr(METHODS[name], call) and not METHODS[name].lacks(energy)

    if not isinstance(name, str):
        raise TypeError(f"method must be a string, not {name!r}")
    if name == "auto":
        name = next(filter(applies, AUTOMATIC))
    elif not applies(name):
        known = name in METHODS and getattr(METHODS[name], call)
        reason = f"needs {METHODS[name].lacks(energy)}" if known else f"is not a method of {call}"
        others = ", ".join(map(repr, ["auto", *filter(applies, METHODS)]))
        raise ValueError(f"method {name!r} {reason}; for this F use {others}")
    solver = getattr(METHODS[name], call)
    check_options(solver, options, f"{call}(method={name!r})")
    return name, solver, METHODS[name].max_iter
