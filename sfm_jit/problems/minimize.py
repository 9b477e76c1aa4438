"""Submodular minimisation."""

from typing import Any, Unpack

from .. import checks
from ..functions.base import Submodular, constant_of, energy_of
from ..results import Minimum
from ..solvers.protocol import Iterate, MinimizeProblem
from .driver import Controls, drive, solving
from .keywords import MethodOptions
from .methods import choose


@solving
def minimize(
    F: Submodular, method: str = "auto", *, largest: bool = False, **options: Unpack[MethodOptions]
) -> Minimum:
    """Solve min F(S) over all sets S of positions.

    Parameters
    ----------
    F : set function
    method : str
        "auto" is exact to rounding. docs/methods.md lists the others, with their options.
    largest : bool
        Return the largest minimiser instead of the smallest.
    tol, max_iter, warm_start, callback, progress, n_threads, rng
        Shared by all solvers; see docs/results.md.

    Returns
    -------
    result
        `mask` (boolean, of F's shape), its `value`, and the proof: `base` is a point of the base
        polytope, so no set has a value below `value` - `gap` (Edmonds 1970).

    Examples
    --------
    >>> best = sfm.minimize(sfm.Modular([-3, -0.5, 2]) + sfm.GridCut(3))
    >>> best.mask, best.value, best.gap
    (array([ True,  True, False]), -2.5, 0.0)
    """
    energy = energy_of(F)
    controls, own = Controls.split(options)
    warm = controls.warm_state(F.shape)
    largest = checks.flag(largest, "largest")
    problem = MinimizeProblem(energy, largest, controls.tol, warm, controls.rng, watched=controls.watches())
    name, solver, max_iter = choose(method, problem, own)

    def wrap(step: Iterate, **shared: Any) -> Minimum:
        assert step.base is not None
        return Minimum(step.solution.reshape(F.shape), gap=step.gap, base=step.base.reshape(F.shape), **shared)

    return drive(solver(problem), wrap, name, controls, max_iter=max_iter, offset=constant_of(F))
