"""The positions without a sample that F drives to +inf or -inf.

Those that rise are the smallest minimiser of F among the sets without mass. They belong to a minimiser of
F + mass (t - y) at every level t, so under a bound they stand at it. A sample at that bound then changes no level set
within the bounds, and makes the prox finite. The same holds for those that sink.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..functions.energy import Energy
from ..kernels.runtime.types import Mask
from ..kernels.runtime.vectors import typical
from .fastest import minimiser_for
from .protocol import MinimizeProblem, ProxProblem, last


class Runaways(NamedTuple):
    rising: Mask
    sinking: Mask


def _extreme_minimiser(energy: Energy, missing: Mask, largest: bool) -> Mask:
    """Among the missing positions, with all others outside the smallest minimiser, or inside the largest."""
    nodes = np.flatnonzero(missing).astype(np.int32)
    problem = MinimizeProblem(energy.minor((missing == largest).astype(np.int32), nodes), largest)
    return last(minimiser_for(problem).solver(problem)).solution


def runaways(problem: ProxProblem) -> Runaways:
    energy, missing = problem.energy, np.broadcast_to(problem.mass == 0, problem.y.shape)
    rising, sinking = np.zeros((2, energy.size), np.bool_)
    may_pull = missing.any() if energy.as_cut() is None else energy.costs.any(where=missing)
    if may_pull:
        rising[missing] = _extreme_minimiser(energy, missing, largest=False)
        sinking[missing] = ~_extreme_minimiser(energy, missing, largest=True)
    return Runaways(rising, sinking)


def held(problem: ProxProblem, bounds: tuple[float, float]) -> ProxProblem:
    """A problem with a finite answer, which once clipped to the bounds is the answer within them."""
    if problem.mass.all():
        return problem
    (low, high), (rising, sinking) = bounds, runaways(problem)
    unbounded = (rising & (high == np.inf)) | (sinking & (low == -np.inf))
    if unbounded.any():
        raise ValueError(f"prox is unbounded: sample_weight is 0 at position {unbounded.argmax()}, where F has a cost")
    is_held = rising | sinking
    if not is_held.any():
        if problem.mass.any():
            return problem
        is_held[0] = True  # any constant is an answer, and one sample picks it
    y = np.select([rising, sinking, is_held], [high, low, np.clip(0.0, low, high)], problem.y)
    return replace(problem, y=y, mass=np.where(is_held, typical(problem.mass), problem.mass))
