"""IBFS after sweeps is the quickest on a sum, unless flows must go far, as from seeds or under a heavy cut."""

from collections.abc import Iterator
from dataclasses import replace

from ...functions.cliques import CliqueTables
from ...functions.concave import Regions
from ...functions.cut import Cut
from ...kernels.runtime import tuning
from ..protocol import Iterate, MinimizeProblem
from .chords import minimize_with_regions_as_cuts
from .clique_cuts import with_cliques_as_regions
from .submodular_flow import push_relabel, swept_ibfs


def _minimize_far(problem: MinimizeProblem) -> Iterator[Iterate]:
    """Push-relabel is slow on large groups, so it takes only the cliques that cannot become a cut."""
    energy = with_cliques_as_regions(problem.energy)
    solver = minimize_with_regions_as_cuts if Regions in energy.families() else push_relabel
    method = "push_relabel" if CliqueTables in energy.families() else "max_flow"
    for step in solver(replace(problem, energy=energy)):
        yield replace(step, method=method)


def ibfs_unless_slow(problem: MinimizeProblem) -> Iterator[Iterate]:
    if not problem.energy.families() <= {Cut, Regions, CliqueTables}:  # trees and black boxes have no other route
        yield from swept_ibfs(problem)
        return
    for step in swept_ibfs(problem, tuning.IBFS_MOST_SWEEPS):
        yield step
        if step.optimal:
            return
    yield from _minimize_far(replace(problem, warm=step.state))
