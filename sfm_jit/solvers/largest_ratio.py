"""The largest ratio of a gain to a submodular function (Landrieu and Obozinski 2017, appendix D)."""

import numpy as np

from ..functions.cut import EdgeCut, as_cut
from ..functions.energy import Energy
from ..functions.term import scale_finite
from ..kernels.runtime.tolerances import LONG_SUM
from ..kernels.runtime.types import Floats, Indices, Mask
from .fastest import fastest_minimiser
from .protocol import MinimizeProblem, State, last
from .stand_ins import tamed


def separate_parts(energy: Energy) -> tuple[Indices, int]:
    """Labels for the sets that no term joins, and their number."""
    if (cut := energy.as_cut()) is not None:
        return cut.components()
    links = []
    for term in energy.terms:
        if (cut := as_cut(term)) is not None:
            edges = cut.edges()
            links.append(np.stack([edges.tails, edges.heads])[:, edges.forward + edges.backward > 0])
        elif (groups := term.as_groups()) is not None:
            links.append(
                np.stack([groups.members, groups.members[np.repeat(groups.first[:-1], np.diff(groups.first))]])
            )
        else:
            links.append(np.stack([term.support()[1:], term.support()[:-1]]))
    tails, heads = np.concatenate(links, 1).astype(np.int32, order="C")
    weights = np.ones(tails.size)
    return EdgeCut(energy.size, tails, heads, weights, weights).select(tails != heads).components()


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
