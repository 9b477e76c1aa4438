"""A minimiser of a sum with concave regions of many bends, by a few cuts with few bends.

The chords between some *knots* lie below a concave function, so a base for them is a base for it. If the set that
minimises them has a knot as its count in each region, the two agree there, and it minimises the function too.
Otherwise those counts become knots. Each cut is thus the last, or adds a knot. In the end each set that minimises
the function minimises the chords too, so the smallest, or largest, set is the same for both.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...functions.concave import Regions
from ...functions.energy import Energy
from ...kernels.runtime import tuning
from ...kernels.runtime.types import Floats, Longs, Mask
from ...kernels.sums.groups import Groups, bounds_of, spans
from ..protocol import Iterate, MinimizeProblem, last
from .extra_nodes import has_few_bends, minimize_with_extra_nodes, regions_of


def _first_knots(groups: Groups) -> Mask:
    """Entry `groups.first[region] + count` tells whether that count is a knot. The count 0 always is."""
    knots = np.zeros(groups.members.size + 1, np.bool_)
    for share in tuning.FIRST_KNOTS:
        knots[groups.first[:-1] + (share * np.diff(groups.first)).astype(np.int64)] = True
    return knots


def _chords(groups: Groups, knots: Mask) -> Regions:
    """Between two knots, each gain becomes their mean."""
    sizes, places = np.diff(groups.first), np.flatnonzero(knots)
    gains, lengths = groups.data[spans(groups.start, sizes)], np.diff(places)
    means = np.add.reduceat(gains, places[:-1]) / lengths
    means = np.clip(means, gains[places[1:] - 1], gains[places[:-1]])  # so that rounding makes no false bend
    return Regions.of(groups.members, sizes, np.repeat(means, lengths))


def _cut_on_chords(problem: MinimizeProblem, knots: Mask) -> tuple[Iterate, Longs]:
    """The minimum of the chords, and those of its counts that are no knots yet, as entries of `knots`."""
    energy = problem.energy
    groups = regions_of(energy)
    terms = tuple(_chords(groups, knots) if isinstance(term, Regions) else term for term in energy.terms)
    step = last(minimize_with_extra_nodes(replace(problem, energy=Energy(energy.costs, terms), watched=False)))
    starts = groups.first[:-1]
    counts = starts + np.add.reduceat(step.solution[groups.members], starts, dtype=np.int64)
    return step, counts[~knots[counts]]


def _minimize_by_chords(problem: MinimizeProblem) -> Iterator[Iterate]:
    """One iterate for each cut."""
    knots = _first_knots(regions_of(problem.energy))
    while True:
        step, new = _cut_on_chords(problem, knots)
        value = problem.energy.value(step.solution)
        gap = step.gap + max(value - step.value, 0.0)
        yield replace(step, value=value, gap=gap, optimal=step.optimal and not new.size)
        if not new.size:
            return
        knots[new] = True


def minimize_with_regions_as_cuts(problem: MinimizeProblem) -> Iterator[Iterate]:
    """For regions beside cuts or cliques. With few bends they need no chords."""
    return minimize_with_extra_nodes(problem) if has_few_bends(problem.energy) else _minimize_by_chords(problem)


def by_chords(energy: Energy, bounds: Longs) -> tuple[Mask, Floats, bool]:
    """An `Oracle`. Only the ranges that gain a knot are cut again."""
    mask, base, exact = np.empty(energy.size, np.bool_), np.empty(energy.size), True
    nodes = np.arange(energy.size)
    knots = _first_knots(regions_of(energy))
    while True:
        step, new = _cut_on_chords(MinimizeProblem(energy), knots)
        mask[nodes], base[nodes] = step.solution, step.base
        exact &= step.optimal
        if not new.size:
            return mask, base, exact
        knots[new] = True

        groups = regions_of(energy)
        starts = groups.first[:-1]
        sizes = np.diff(bounds)
        ranges = np.repeat(np.arange(sizes.size, dtype=np.int32), sizes)  # by node
        is_open = np.zeros(sizes.size, np.bool_)
        is_open[ranges[groups.members[new]]] = True
        kept = np.flatnonzero(is_open[ranges]).astype(np.int32)
        members = np.diff(groups.first)
        stays = is_open[ranges[groups.members[starts]]] & (members > 1)  # a minor makes a region of one a cost
        knots = knots[np.append(np.repeat(stays, members), True)]
        energy, nodes, bounds = energy.minor(ranges, kept), nodes[kept], bounds_of(sizes[is_open])
