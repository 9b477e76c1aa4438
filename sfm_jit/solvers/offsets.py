"""Measuring each cluster of values from an origin of its own, so that a fill value costs the data no digit.

At the optimum, x lies within reach / mass of (mass * y - costs) / mass. Where those intervals leave a gap, the
order across it is known, and a Lovász extension sees only the order. So moving the clusters closer together
moves the answer with them, and changes no flow.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..functions.energy import Energy
from ..kernels.runtime.sorting import ranking
from ..kernels.runtime.tolerances import EPSILON, NOISE
from ..kernels.runtime.types import Floats
from ..kernels.runtime.vectors import extremes, typical
from .protocol import ProxProblem

GAP = 2.0**13  # in typical intervals, from which a gap is closed


def dominant_offset(y: Floats, mass: Floats) -> float:
    """A level to measure y from, if y is far from 0 beside its range. Subtracting it is exact."""
    seen = y if mass.size == 1 else y[mass > 0]
    if not seen.size or not 0.5 * abs(seen[0]) <= np.sign(seen[0]) * seen[-1] <= 2 * abs(seen[0]):
        return 0.0
    near, far = sorted(extremes(seen), key=abs)
    return near if near and 1 <= far / near <= 2 else 0.0


@dataclass(frozen=True, eq=False)
class Offsets:
    """In the `moved` problem, what was at `anchors[k]` is at `places[k]`. Clusters are in increasing order."""

    moved: ProxProblem
    anchors: Floats
    places: Floats
    walls: Floats  # between the clusters, once moved
    folded: Floats | float  # the costs that went into y
    cluster: Floats | None = None  # by node, -1 without mass; None if there is only one

    def restored(self, x: Floats) -> Floats:
        if self.cluster is None:
            return x + self.anchors[0]
        cluster = np.where(self.cluster < 0, np.searchsorted(self.walls, x), self.cluster)
        return x - self.places[cluster] + self.anchors[cluster]


def _typical_radius(problem: ProxProblem) -> float:
    cut = problem.energy.as_cut()
    gains = problem.energy.bare.vertex(*ranking(problem.y)) if cut is None else cut.network.capacity
    return typical(gains, np.inf) / typical(problem.mass)


def _clusters(problem: ProxProblem, centres: Floats, least: float) -> Offsets | None:
    mass = np.broadcast_to(problem.mass, centres.shape)
    seen = np.flatnonzero(mass)
    with np.errstate(over="ignore"):
        values, radii = centres[seen], problem.energy.reach()[seen] / mass[seen]
    # An infinite edge has no reach. Such an interval spans all gaps.
    lows, highs = np.sort(values - radii), np.sort(values + radii)
    starts = lows[1:][lows[1:] > np.nextafter(highs[:-1], np.inf) + GAP * least]
    if not starts.size:
        return None
    cluster, count = np.searchsorted(starts, values, "right"), starts.size + 1
    anchors = np.clip(0, *_extremes(cluster, count, values, values))
    home, local = int(np.argmin(np.abs(anchors))), values - anchors[cluster]
    below, above = _extremes(cluster, count, local - radii, local + radii)
    places, walls = np.empty(count), np.empty(count - 1)
    places[home] = anchors[home] - dominant_offset(values[cluster == home], np.ones(1))
    for way, near, far in ((1, below, above), (-1, above, below)):
        others = np.arange(home + way, count if way > 0 else -1, way)
        border, widths = places[home] + far[home], (above - below)[others] + 2 * least
        margins = least + NOISE * (abs(border) + np.cumsum(widths))
        edges = border + way * (np.cumsum(widths + 2 * margins) - widths - 2 * margins)
        places[others], walls[others - (way > 0)] = edges + 2 * way * margins - near[others], edges + way * margins
    y, labels = np.zeros(centres.size), np.full(centres.size, -1, np.int32)
    is_kept = (cluster == home) & (places[home] == anchors[home])
    y[seen], labels[seen] = np.where(is_kept, values, local + places[cluster]), cluster
    folded = np.where(mass > 0, problem.energy.costs, 0.0)
    warm = problem.warm
    if warm.x is not None:
        near = np.where(labels < 0, np.searchsorted((anchors[1:] + anchors[:-1]) / 2, warm.x), labels)
        warm = replace(warm, x=np.clip(warm.x - anchors[near], below[near], above[near]) + places[near])
    terms, cut = problem.energy.terms, problem.energy.as_cut()
    if cut is not None and (is_still := above - below < EPSILON / 4 * np.abs(anchors)).any():
        terms = (cut.without(is_still[labels] & (labels >= 0)),)  # no flow there could change a digit of x
    moved = replace(problem, y=y, energy=Energy(problem.energy.costs - folded, terms), warm=warm)
    return Offsets(moved, anchors, places, walls, folded, labels)


def _extremes(cluster: Floats, count: int, lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, cluster, lows)
    np.maximum.at(most, cluster, highs)
    return least, most


def offsets_of(problem: ProxProblem) -> Offsets | None:
    """None if the values are one cluster around zero."""
    y, mass, centres = problem.y, problem.mass, problem.y
    if not y.size:
        return None
    if problem.has_costs:
        with np.errstate(over="ignore"):
            centres = y - problem.energy.costs / np.where(mass > 0, mass, np.inf)
    least, marks = _typical_radius(problem), np.sort(np.r_[extremes(centres), centres[:: y.size // 253 + 1]])
    is_apart = np.isfinite(marks).all() and np.diff(marks).max() > max(GAP * least, np.ptp(marks) / 16)
    if is_apart and (found := _clusters(problem, centres, least)):
        return found
    if level := dominant_offset(y, mass):
        warm = problem.warm if problem.warm.x is None else replace(problem.warm, x=problem.warm.x - level)
        moved = replace(problem, y=np.where(mass > 0, y - level, 0.0), warm=warm)
        return Offsets(moved, np.array([level]), np.zeros(1), np.empty(0), 0.0)
    return None
