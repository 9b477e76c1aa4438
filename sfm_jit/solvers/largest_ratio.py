"""The largest ratio of a gain to a submodular function (Landrieu and Obozinski 2017, appendix D)."""

import numpy as np

from ..functions.energy import Energy
from ..functions.term import scale_finite
from ..kernels.runtime.tolerances import LONG_SUM
from ..kernels.runtime.types import Floats, Mask
from .fastest import fastest_minimiser
from .protocol import MinimizeProblem, State, last
from .stand_ins import tamed


def largest_ratio(energy: Energy, gains: Floats, noise: float) -> tuple[float, Mask]:
    """max gains(S) / F(S), and its set, by Dinkelbach's iteration.

    It is inf if no multiple of F is above the gains on every set. Sums of gains below `noise` count as none.
    """
    ratio, best, mask = 0.0, np.zeros(gains.size, np.bool_), gains > 0
    state: State = {}
    for _ in range(gains.size + 2):  # the sets shrink
        gain, cost = float(gains[mask].sum()), energy.value(mask)
        if not gain - (ratio and ratio * cost) > noise:
            break
        if cost <= LONG_SUM * np.abs(energy.costs[mask]).sum():
            return np.inf, mask
        if "flow" in state and ratio:
            state["flow"] *= gain / cost / ratio
        ratio, best = gain / cost, mask
        scaled = Energy(scale_finite(energy.costs, ratio) - gains, tuple(term.scaled(ratio) for term in energy.terms))
        problem = MinimizeProblem(scaled, warm=state, extreme=False)
        name, solver = fastest_minimiser(scaled)
        step = last(solver(problem) if name == "max_flow" else tamed(solver, problem, {}))
        mask, state = step.solution, step.state
    return ratio, best
