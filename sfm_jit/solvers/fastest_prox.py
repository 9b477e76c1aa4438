"""The exact prox, for "auto" and for the methods that are built on it."""

from .active_set import active_set
from .blocks import is_one_block, project_cyclically
from .exact_tv import prox_by_flow
from .protocol import ProxProblem, Solver
from .wolfe import wolfe

SMALL = 200  # up to this size, Wolfe's algorithm is the quickest way to the prox of a black box


def fastest_prox(problem: ProxProblem) -> tuple[str, Solver]:
    energy = problem.energy
    if energy.as_cut() is not None:
        return "max_flow", prox_by_flow
    if problem.mass.all() and is_one_block(energy) and (problem.mass.size == 1 or not energy.opaque()):
        return "projections", project_cyclically
    if problem.mass.all() and energy.opaque() and energy.size <= SMALL:
        return "wolfe", wolfe
    return "active_set", active_set
