"""The fastest exact method for a minimiser or a prox: for "auto", and for the methods that are built on it.

A cut needs none of the other methods, so each function imports them only once it has ruled that out.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..functions.energy import Energy
from ..kernels.runtime.types import Floats, Longs, Mask
from .protocol import Chosen, MinimizeProblem, Oracle, Problem, ProxProblem, RegularizedProblem, Solver, last
from .tv.exact import prox_by_flow

WOLFE_SIZE = 1000  # up to here Wolfe's algorithm is quick on anything
WOLFE_PROX_SIZE = 200  # and up to here the quickest way to the prox of a black box
MOST_SWEEPS = 100_000  # of a first-order method that nobody asked for, before it warns


def _chosen(name: str, solver: Solver) -> Chosen:
    """The flow methods take numbers of any size, and the others get stand-ins."""
    if name == "max_flow":
        return Chosen(name, solver)
    from .stand_ins import with_stand_ins

    max_iter = MOST_SWEEPS if name in ("projections", "acdm") else None
    return Chosen(name, partial(with_stand_ins, solver, options={}), max_iter)


def _minimiser(energy: Energy) -> tuple[str, Solver]:
    from .cuts.min_cut import minimize_by_flow

    if energy.as_cut() is not None:
        return "max_flow", minimize_by_flow
    from .general.wolfe import wolfe
    from .sums.blocks import is_one_block, project_cyclically
    from .sums.coordinate_descent import acdm
    from .sums.extra_nodes import has_few_bends, has_only_cuts_and_regions, minimize_with_extra_nodes
    from .sums.far_flows import ibfs_unless_slow
    from .sums.submodular_flow import lacks_exchanges

    if is_one_block(energy):
        return "projections", project_cyclically
    if has_only_cuts_and_regions(energy) and has_few_bends(energy):
        return "max_flow", minimize_with_extra_nodes
    if energy.opaque() and energy.size <= WOLFE_SIZE:
        return "wolfe", wolfe
    if not lacks_exchanges(energy):
        return "ibfs", ibfs_unless_slow
    if energy.size <= 4 * WOLFE_SIZE and 2 * max(term.support().size for term in energy.opaque()) > energy.size:
        return "wolfe", wolfe
    return "acdm", acdm


def _prox(problem: ProxProblem) -> tuple[str, Solver]:
    energy = problem.energy
    if energy.as_cut() is not None:
        return "max_flow", prox_by_flow
    from .general.active_set import active_set
    from .general.wolfe import wolfe
    from .sums.blocks import is_one_block, project_cyclically
    from .sums.cut_with_regions import alternated_active_set, is_cut_with_regions

    if problem.mass.all() and is_one_block(energy) and (problem.mass.size == 1 or not energy.opaque()):
        return "projections", project_cyclically
    if problem.mass.all() and energy.opaque() and energy.size <= WOLFE_PROX_SIZE:
        return "wolfe", wolfe
    if problem.mass.any() and is_cut_with_regions(energy):
        return "active_set", partial(alternated_active_set, oracle_for)
    return "active_set", partial(active_set, oracle_for)


def fastest_minimiser(energy: Energy) -> Chosen:
    return _chosen(*_minimiser(energy))


def fastest_prox(problem: ProxProblem) -> Chosen:
    return _chosen(*_prox(problem))


def heavy_groups_as_edges(choose: Callable[[Any], Chosen], problem: Problem | RegularizedProblem) -> Chosen:
    """What `choose` gives for a problem; or, if it has huge regions or cliques, for one with edges in their place."""
    chosen = choose(problem)
    if problem.energy.as_cut() is not None:
        return chosen
    from .sums.heavy_groups import with_hard_edges

    return chosen._replace(solver=partial(with_hard_edges, choose, chosen))


def minimiser_for(problem: MinimizeProblem) -> Chosen:
    """What `minimize` would run, for the calls that need a minimum on the way."""
    return heavy_groups_as_edges(lambda given: fastest_minimiser(given.energy), problem)


def _by_own_method(energy: Energy, bounds: Longs) -> tuple[Mask, Floats | None, bool]:
    from .cuts.oracles import by_search
    from .sums.chords import by_chords
    from .sums.extra_nodes import has_only_cuts_and_regions

    if energy.as_cut() is not None:
        return by_search(energy, bounds)
    if energy.opaque() and bounds.size > 2:  # each costs more than its size, so halve until they are apart
        middle = bounds.size // 2
        level = (np.arange(energy.size) >= bounds[middle]).astype(np.int32)
        halves = [
            _by_own_method(energy.minor(level, np.arange(part[0], part[-1], dtype=np.int32)), part - part[0])
            for part in (bounds[: middle + 1], bounds[middle:])
        ]
        masks, bases, exact = zip(*halves, strict=True)
        return np.concatenate(masks), np.concatenate(bases), all(exact)
    name, solver = _minimiser(energy)
    if name == "ibfs" and has_only_cuts_and_regions(energy):  # at a plateau's own level, IBFS is very slow on these
        return by_chords(energy, bounds)
    step = last(solver(MinimizeProblem(energy, extreme=False)))
    return step.solution, step.base, step.optimal


def oracle_for(energy: Energy, name: str | None) -> Oracle:
    """By default PyMaxflow on 2-D grids, and the fastest method of our own elsewhere."""
    from .cuts.oracles import by_pymaxflow

    cut = energy.as_cut()
    if name is None:
        name = "pymaxflow" if cut is not None and cut.is_planar() else "native"
    if checks.choice(name, ("pymaxflow", "native"), "oracle") == "native":
        return _by_own_method
    if cut is None:
        raise ValueError("oracle='pymaxflow' needs a sum of cuts and Modular terms; for this F use oracle='native'")
    return by_pymaxflow
