"""Concave functions with few bends, as a cut with one extra node for each bend (Kohli, Ladický and Torr 2009).

A bend is c · min(k, t), for k chosen members: the least of c · t, with the extra node chosen, and c for
each chosen member's arc to it. Any cliques stay beside the cut, and push-relabel then finds the flow.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...functions.cliques import CliqueTables
from ...functions.concave import Regions
from ...functions.cut import Cut, EdgeCut, as_cut
from ...functions.energy import Energy, Linear
from ...kernels.runtime import tuning
from ...kernels.runtime.tolerances import LONG_SUM, PROOF
from ...kernels.runtime.types import Floats
from ...kernels.sums.bends import Bends, complete_bases, list_arcs, list_bends
from ...kernels.sums.groups import Groups, add_members
from ..cuts.min_cut import minimize_as_numbered
from ..protocol import Iterate, MinimizeProblem
from .submodular_flow import push_relabel

FEW_BENDS = 2  # of a region, for which the cut is about as quick as a submodular flow at any size
MOST_BENDS = 16  # of a large one, which bounds the arcs for each member


def _bends(groups: Groups) -> Bends:
    most = groups.members.size
    room = Bends(np.empty(most, np.int64), np.empty(most), np.empty(most, np.int64))
    count = list_bends(groups, room)
    return Bends(room.regions[:count], room.heights[:count], room.counts[:count])


def _arc_count(groups: Groups, bends: Bends) -> int:
    return int(np.diff(groups.first)[bends.regions].sum())


def has_only_cuts_and_regions(energy: Energy) -> bool:
    """With at least one region."""
    return energy.families() - {Cut} == {Regions}


def regions_of(energy: Energy) -> Groups:
    """Of an energy that has some."""
    (groups,) = (term.groups for term in energy.terms if isinstance(term, Regions))
    return groups


def has_few_bends(energy: Energy) -> bool:
    """On average. A large region may have more, since a submodular flow is slow where many of its gains are equal."""
    groups = regions_of(energy)
    sizes = np.diff(groups.first)
    allowed = np.clip(sizes // tuning.LONG_STRAIGHT, FEW_BENDS, MOST_BENDS)
    return _arc_count(groups, _bends(groups)) <= int((allowed * sizes).sum())


def _slopes(groups: Groups, size: int) -> Floats:
    """What the bends leave of the regions: each member costs its region's last gain."""
    slopes = np.zeros(size)
    last_gains = groups.data[groups.stop - 1]
    add_members(groups.members, np.repeat(last_gains, np.diff(groups.first)), 1.0, slopes)
    return slopes


def _arcs_to_extra_nodes(groups: Groups, bends: Bends, size: int) -> EdgeCut:
    count = _arc_count(groups, bends)
    tails, heads = np.empty((2, count), np.int32)
    limits = np.empty(count)
    list_arcs(groups, bends, size, tails, heads, limits)
    return EdgeCut(size + bends.regions.size, tails, heads, limits, np.zeros(count))


def minimize_with_extra_nodes(problem: MinimizeProblem) -> Iterator[Iterate]:
    energy, size = problem.energy, problem.energy.size
    groups = regions_of(energy)
    bends = _bends(groups)
    slopes = _slopes(groups, size)
    at_seeds = float(slopes[energy.costs == -np.inf].sum())  # which swallow their slopes
    extra_costs = bends.heights * bends.counts
    arcs = _arcs_to_extra_nodes(groups, bends, size)
    cuts = [replace(cut.edges(), size=arcs.size) for term in energy.terms if (cut := as_cut(term)) is not None]
    cliques = [term for term in energy.terms if isinstance(term, CliqueTables)]
    whole = Energy.of(arcs.size, [Linear(np.r_[energy.costs + slopes, extra_costs]), arcs, *cuts, *cliques])
    edges = whole.terms[0]
    assert isinstance(edges, EdgeCut)
    solver = push_relabel if cliques else minimize_as_numbered
    for step in solver(replace(problem, energy=whole)):
        assert step.base is not None and step.state.flow is not None
        mask = step.solution[:size]
        base = step.base[:size].copy()
        complete_bases(groups, bends, step.state.flow.amounts.take(edges.built[1][: arcs.tails.size]), base)
        # The cut's bound holds for F, and F's own value tells how far the set is from it.
        value, bound = energy.value(mask), step.value + at_seeds - step.gap
        rounding = step.rounding + PROOF * float(extra_costs.sum() + np.abs(slopes).sum())
        rounding += LONG_SUM * float(np.abs(energy.costs[mask & np.isfinite(energy.costs)]).sum())
        is_proved = step.gap <= step.rounding
        gap = max(value - bound, step.gap)
        yield replace(step, solution=mask, base=base, value=value, gap=gap, rounding=rounding if is_proved else 0.0)
