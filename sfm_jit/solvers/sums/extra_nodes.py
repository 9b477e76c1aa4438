"""Concave functions with few bends, as a cut with one extra node for each bend (Kohli, Ladický and Torr 2009).

A bend is c · min(k, t), for k chosen members: the least of c · t, with the extra node chosen, and c for
each chosen member's arc to it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...functions.cut import EdgeCut, as_cut
from ...functions.energy import Energy, Linear
from ...kernels.runtime.tolerances import LONG_SUM, PROOF, TINY
from ...kernels.runtime.types import Floats, Longs
from ...kernels.sums.groups import REGION, Groups, add_members, bounds_of, spans
from ..cuts.min_cut import minimize_as_numbered
from ..protocol import Iterate, MinimizeProblem

MOST_BENDS = 2  # for each member, on average


class Bends(NamedTuple):
    regions: Longs  # of each bend
    heights: Floats  # c
    counts: Longs  # t


def _bends(groups: Groups) -> Bends:
    """Before each count t at which a region's gains fall."""
    sizes = np.diff(groups.first)
    gains = groups.data[spans(groups.start, sizes)]
    falls = gains[:-1] - gains[1:]
    falls[groups.first[1:-1] - 1] = 0
    places = np.flatnonzero(falls > 0)
    regions = np.searchsorted(groups.first, places, "right") - 1
    return Bends(regions, falls[places], places + 1 - groups.first[regions])


def has_few_bends(energy: Energy) -> bool:
    others = [term for term in energy.terms if as_cut(term) is None]
    groups = others[0].as_groups() if len(others) == 1 else None
    if groups is None or (groups.kind != REGION).any():
        return False
    return bool(np.diff(groups.first)[_bends(groups).regions].sum() <= MOST_BENDS * groups.members.size)


def _filled(flows: Floats, limits: Floats, sizes: Longs, wanted: Floats) -> Floats:
    """Each bend's flows within their limits, moved to add up to what is `wanted`. That makes them a base."""
    starts = bounds_of(sizes)[:-1]
    missing = wanted - np.add.reduceat(flows, starts)
    rooms = np.where(np.repeat(missing > 0, sizes), limits - flows, flows)
    return flows + rooms * np.repeat(
        missing / np.maximum(np.add.reduceat(rooms, starts), np.abs(missing) + TINY), sizes
    )


def minimize_with_extra_nodes(problem: MinimizeProblem) -> Iterator[Iterate]:
    energy, size = problem.energy, problem.energy.size
    (groups,) = (table for term in energy.terms if (table := term.as_groups()) is not None)
    (regions, heights, counts), slopes = _bends(groups), np.zeros(size)
    add_members(groups.members, np.repeat(groups.data[groups.stop - 1], np.diff(groups.first)), 1.0, slopes)
    costs, at_seeds = energy.costs + slopes, float(slopes[energy.costs == -np.inf].sum())  # which swallow theirs
    sizes, total = np.diff(groups.first)[regions], size + regions.size
    members, limits = groups.members[spans(groups.first[regions], sizes)], np.repeat(heights, sizes)
    extra = np.repeat(np.arange(size, total, dtype=np.int32), sizes)
    cuts = [replace(cut.edges(), size=total) for term in energy.terms if (cut := as_cut(term)) is not None]
    whole = Energy.of(
        total, [Linear(np.r_[costs, heights * counts]), EdgeCut(total, members, extra, limits, 0 * limits), *cuts]
    )
    (edges,) = whole.terms
    assert isinstance(edges, EdgeCut)
    for step in minimize_as_numbered(replace(problem, energy=whole)):
        assert step.base is not None and step.state.flow is not None
        mask, base, flows = (
            step.solution[:size],
            step.base[:size].copy(),
            step.state.flow.amounts[edges.built[1][: members.size]],
        )
        if members.size:
            add_members(members, _filled(flows, limits, sizes, heights * counts) - flows, 1.0, base)
        # The cut's bound holds for F, and F's own value tells how far the set is from it.
        value, bound = energy.value(mask), step.value + at_seeds - step.gap
        rounding = step.rounding + PROOF * float(np.sum(heights * counts) + np.abs(slopes).sum())
        rounding += LONG_SUM * float(np.abs(energy.costs[mask & np.isfinite(energy.costs)]).sum())
        is_proved = step.gap <= step.rounding
        gap = max(value - bound, step.gap)
        yield replace(step, solution=mask, base=base, value=value, gap=gap, rounding=rounding if is_proved else 0.0)
