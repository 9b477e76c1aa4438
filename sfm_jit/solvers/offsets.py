"""Measuring each cluster of values from an origin of its own, so that a fill value costs the data no digit.

At the optimum, x lies within a *radius*, reach / mass, of its *centre*, (mass * y - costs) / mass. Where those
intervals leave a gap, the order across it is known, and a Lovász extension sees only the order. So moving the
clusters closer together moves the answer with them, and changes no flow.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..functions.energy import Energy
from ..functions.term import Term
from ..kernels.cuts.network import typical_capacity
from ..kernels.runtime import tuning
from ..kernels.runtime.sorting import ranking
from ..kernels.runtime.tolerances import EPSILON, NOISE
from ..kernels.runtime.types import Floats, Indices
from ..kernels.runtime.vectors import extremes, typical
from .protocol import ProxProblem

NO_CLUSTER = -1  # of a node without mass


def dominant_offset(y: Floats, mass: Floats) -> float:
    """A level to measure y from, if all of y is within a factor of 2, and otherwise 0.

    Subtracting it is then exact (Sterbenz's lemma).
    """
    seen = y if mass.size == 1 else y[mass > 0]
    if not seen.size:
        return 0.0
    first, last = seen[0], seen[-1]
    if not 0.5 * abs(first) <= np.sign(first) * last <= 2 * abs(first):  # these two often save a pass over all
        return 0.0
    near, far = sorted(extremes(seen), key=abs)
    return near if near and 1 <= far / near <= 2 else 0.0


@dataclass(frozen=True, eq=False)
class Offsets:
    """In the `moved` problem, what was at `anchors[k]` is at `places[k]`. Clusters are in increasing order."""

    moved: ProxProblem
    anchors: Floats
    places: Floats
    borders: Floats  # between the clusters, once moved
    folded: Floats | float  # the costs that went into y
    cluster: Floats | None = None  # by node; None if there is only one

    def restored(self, x: Floats) -> Floats:
        if self.cluster is None:
            return x + self.anchors[0]
        cluster = np.where(self.cluster == NO_CLUSTER, np.searchsorted(self.borders, x), self.cluster)
        return x - self.places[cluster] + self.anchors[cluster]


class _Extents(NamedTuple):
    """By cluster, in increasing order: its x lie between anchor + below and anchor + above."""

    anchors: Floats  # the point of its centres' range that is nearest to 0
    below: Floats
    above: Floats


def _typical_radius(problem: ProxProblem) -> float:
    cut = problem.energy.as_cut()
    if cut is None:
        gain = typical(problem.energy.bare.vertex(*ranking(problem.y)), np.inf)
    else:
        gain = typical_capacity(cut.flow_network, np.inf)
    return gain / typical(problem.mass)


def _extremes(cluster: Floats, count: int, lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
    """The least of `lows` and the largest of `highs` in each cluster."""
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, cluster, lows)
    np.maximum.at(most, cluster, highs)
    return least, most


def _may_have_gaps(centres: Floats, radius: float) -> bool:
    """Whether a sample of the centres shows a gap that is worth sorting them all for."""
    sample = centres[:: centres.size // tuning.SAMPLE_SIZE + 1]
    values = np.sort(np.r_[extremes(centres), sample])
    if not np.isfinite(values).all():
        return False
    least_gap = max(tuning.OFFSET_GAP * radius, tuning.OFFSET_GAP_SHARE * np.ptp(values))
    return bool(np.diff(values).max() > least_gap)


def _cluster_starts(centres: Floats, radii: Floats, radius: float) -> Floats:
    """The lower end of each interval that follows a wide gap. An infinite edge has an interval that spans all gaps."""
    lows, highs = np.sort(centres - radii), np.sort(centres + radii)
    follows_gap = lows[1:] > np.nextafter(highs[:-1], np.inf) + tuning.OFFSET_GAP * radius
    return lows[1:][follows_gap]


def _line_up(extents: _Extents, home: int, home_place: float, radius: float) -> tuple[Floats, Floats]:
    """The places of the anchors, with the clusters close together on both sides of `home`; and the borders."""
    anchors, below, above = extents
    count = anchors.size
    places = np.empty(count)
    borders = np.empty(count - 1)
    places[home] = home_place
    for way, near_end, far_end in ((1, below, above), (-1, above, below)):
        others = np.arange(home + way, count if way > 0 else -1, way)  # outwards from home
        home_end = places[home] + far_end[home]
        widths = (above - below)[others] + 2 * radius
        margins = radius + NOISE * (abs(home_end) + np.cumsum(widths))  # too wide for rounding to cross
        # Each cluster gets a stretch that holds a margin, its border, another margin, and then its width.
        starts = home_end + way * (np.cumsum(widths + 2 * margins) - widths - 2 * margins)
        places[others] = starts + 2 * way * margins - near_end[others]
        borders[others - 1 if way > 0 else others] = starts + way * margins
    return places, borders


def _moved_start(x: Floats, labels: Indices, extents: _Extents, places: Floats) -> Floats:
    """A warm x in the moved problem. A node without mass goes with the nearest anchor."""
    anchors, below, above = extents
    nearest = np.searchsorted((anchors[1:] + anchors[:-1]) / 2, x)
    cluster = np.where(labels == NO_CLUSTER, nearest, labels)
    return np.clip(x - anchors[cluster], below[cluster], above[cluster]) + places[cluster]


def _terms_that_matter(energy: Energy, labels: Indices, extents: _Extents) -> tuple[Term, ...]:
    """A cut loses its edges among values so large that no flow could change a digit of x."""
    cut = energy.as_cut()
    is_fixed = extents.above - extents.below < EPSILON / 4 * np.abs(extents.anchors)
    if cut is None or not is_fixed.any():
        return energy.terms
    return (cut.without(is_fixed[labels] & (labels != NO_CLUSTER)),)


def _by_clusters(problem: ProxProblem, centres: Floats, radius: float) -> Offsets | None:
    """None if the nodes' intervals leave no wide gap. `radius` is a typical one."""
    mass = np.broadcast_to(problem.mass, centres.shape)
    seen = np.flatnonzero(mass)
    values = centres[seen]
    with np.errstate(over="ignore"):
        radii = problem.energy.reach()[seen] / mass[seen]
    starts = _cluster_starts(values, radii, radius)
    if not starts.size:
        return None

    count = starts.size + 1
    cluster = np.searchsorted(starts, values, "right")
    anchors = np.clip(0, *_extremes(cluster, count, values, values))
    local = values - anchors[cluster]
    extents = _Extents(anchors, *_extremes(cluster, count, local - radii, local + radii))
    home = int(np.argmin(np.abs(anchors)))  # the cluster nearest to 0
    home_place = anchors[home] - dominant_offset(values[cluster == home], np.ones(1))
    places, borders = _line_up(extents, home, home_place, radius)

    stays = (cluster == home) & (home_place == anchors[home])  # these keep their very bits
    y = np.zeros(centres.size)
    y[seen] = np.where(stays, values, local + places[cluster])
    labels = np.full(centres.size, NO_CLUSTER, np.int32)
    labels[seen] = cluster
    folded = np.where(mass > 0, problem.energy.costs, 0.0)
    warm = problem.warm
    if warm.x is not None:
        warm = replace(warm, x=_moved_start(warm.x, labels, extents, places))
    energy = Energy(problem.energy.costs - folded, _terms_that_matter(problem.energy, labels, extents))
    return Offsets(replace(problem, y=y, energy=energy, warm=warm), anchors, places, borders, folded, labels)


def _by_one_level(problem: ProxProblem) -> Offsets | None:
    """None unless all of y is far from 0."""
    level = dominant_offset(problem.y, problem.mass)
    if not level:
        return None
    warm = problem.warm if problem.warm.x is None else replace(problem.warm, x=problem.warm.x - level)
    moved = replace(problem, y=np.where(problem.mass > 0, problem.y - level, 0.0), warm=warm)
    return Offsets(moved, anchors=np.array([level]), places=np.zeros(1), borders=np.empty(0), folded=0.0)


def offsets_of(problem: ProxProblem) -> Offsets | None:
    """None if the values are one cluster around zero."""
    if not problem.y.size:
        return None
    centres = problem.y
    if problem.has_costs:
        with np.errstate(over="ignore"):
            centres = problem.y - problem.energy.costs / np.where(problem.mass > 0, problem.mass, np.inf)
    radius = _typical_radius(problem)
    found = _by_clusters(problem, centres, radius) if _may_have_gaps(centres, radius) else None
    return found or _by_one_level(problem)
