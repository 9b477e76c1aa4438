"""The three objectives of `denoise_tv`. Each takes checked data and gives x. A solver is imported when it is needed."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ..kernels.runtime.types import Floats
from ..results import Proximal
from ..solvers.protocol import Iterate, ProxProblem, best_so_far
from ..solvers.runaways import held
from ..solvers.tv.shrinkage import Shrinkage
from .driver import drive
from .prox import Denoising, solve_prox

Model = Callable[[Denoising], Floats]
ISOTROPIC_TOL, ISOTROPIC_RUNS = 1e-4, 1000  # the defaults of `tol` and `max_iter`


def squared(given: Denoising) -> Floats:
    return solve_prox(given, "auto", {}, only_x=given.controls.callback is None).x


def _solved(
    given: Denoising, name: str, solver: Callable[[ProxProblem, Shrinkage], Iterator[Iterate]], max_iter: int | None
) -> Floats:
    def wrap(step: Iterate, **shared: Any) -> Proximal:
        parts = (step.solution,) if given.controls.callback is None else given.described(step.solution)
        return given.result(*parts, gap=step.gap, **shared)

    iterates = solver(held(given.problem, given.shrinkage.bounds), given.shrinkage)
    if max_iter is not None:  # the method need not end by itself
        iterates = best_so_far(iterates, lambda step: step.gap)
    return drive(iterates, wrap, name, given.controls, max_iter=max_iter).x


def absolute(given: Denoising) -> Floats:
    from ..solvers.tv.absolute import absolute_tv

    return _solved(given, "max_flow", absolute_tv, None)


def isotropic(joint: tuple[int, ...], given: Denoising) -> Floats:
    """The norm at a position runs over the `joint` axes too."""
    from ..solvers.tv.isotropic import isotropic_tv

    return _solved(given, "primal_dual", partial(isotropic_tv, joint), ISOTROPIC_RUNS)
