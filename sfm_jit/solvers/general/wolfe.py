"""Wolfe's minimum-norm-point algorithm, and its use on base polytopes (Chakrabarty, Jain and Kothari 2014)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...functions.energy import Energy
from ...kernels.general.wolfe import Corral, admit, combine, cycle, descend, measure
from ...kernels.runtime.sorting import ranking
from ...kernels.runtime.tolerances import EPSILON, SHORT_SUM
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import dot
from ...states import ConvexCombination, State
from ..protocol import Iterate, Problem
from .duality_gaps import certifier_for

MEMORY_CAP = 2**30  # bytes, for the corral's points, their orders and the factorisation
LEAST_ROOM = 1000  # points that must fit under the cap for a run to be worth starting


def _bytes(points: int, size: int) -> int:
    return points * (12 * size + 8 * points)


def _refuse_past_cap(points: int, size: int) -> None:
    if _bytes(points, size) > MEMORY_CAP:
        raise ValueError(
            f"Wolfe's corral of {points} points in {size} dimensions is past its memory cap, a limit of "
            f"{MEMORY_CAP / 2**30:g} GiB; for a set function use method='auto', 'acdm' or 'frank_wolfe'"
        )


class Wolfe:
    """A corral, and its point x. Each of its vertices carries a tag, from which the caller can find it again."""

    corral: Corral
    _tags: Any

    def __init__(self, vertices: Sequence[Floats], weights: Any, tags: Sequence[Any]) -> None:
        self.x = np.empty(vertices[0].size)
        self.least_norm, self.least_gap, self.idle = np.inf, np.inf, 0
        self._load(vertices, np.asarray(weights, np.float64), tags)

    def _make_room(self, rows: int) -> None:
        old, size = self.corral, self.x.size
        _refuse_past_cap(rows, size)
        rows = next(r for r in (2 * rows, rows + rows // 8, rows) if _bytes(r, size) <= MEMORY_CAP)
        slots = np.append(old.slots, np.arange(old.slots.size, rows, dtype=np.int32))
        # An odd row length keeps the factor's columns out of one cache set.
        new = Corral(
            old.origin, np.empty((rows, size)), slots, np.empty(rows), np.empty((rows, rows | 1)), np.empty((3, rows))
        )
        pairs: Any = zip(old, new, strict=True)
        for was, now in pairs:
            now[tuple(map(slice, was.shape))] = was
        self.corral, self._tags = new, np.append(self._tags, np.empty(rows - self._tags.size, object))

    def _load(self, vertices: Sequence[Floats], weights: Floats, tags: Sequence[Any]) -> None:
        """Factorise afresh, around the first vertex. Vertices that depend on earlier ones are left out."""
        origin, none = vertices[0].copy(), np.empty((0, 0))
        self.corral = Corral(origin, none, np.empty(0, np.int32), np.empty(0), none, none)
        self._tags = np.empty(0, object)
        self._make_room(len(vertices) + 8)
        self.corral.points[0], self.corral.weights[0], self._tags[0] = 0.0, max(weights[0], EPSILON), tags[0]
        self.count, self.x[:] = 1, origin
        for vertex, weight, tag in zip(vertices[1:], weights[1:], tags[1:], strict=True):
            self._prepare(vertex, tag)
            if admit(self.corral, self.count, vertex, self.lift, self.x):
                self.corral.weights[self.count] = weight
                self.count += 1
        combine(self.corral, self.count, self.x)
        self.settle()

    def _prepare(self, vertex: Floats, tag: Any) -> None:
        """Before a vertex is admitted."""
        if self.count == self._tags.size:
            self._make_room(self.count + 1)
        if self.count == 1:  # any lift works, but best one of the size of the Gram matrix
            self.lift = (
                float(np.sum((vertex - self.corral.origin) ** 2) + np.sum(self.corral.points[self.slots] ** 2)) or 1.0
            )
        self._tags[self.corral.slots.item(self.count)] = tag

    @property
    def slots(self) -> Any:
        return self.corral.slots[: self.count]

    @property
    def tags(self) -> Any:
        return self._tags.take(self.slots)

    @property
    def weights(self) -> Floats:
        return self.corral.weights[: self.count].copy()

    def state(self) -> State:
        """Its arrays change with the corral."""
        return State(corral=ConvexCombination(self._tags, self.slots, self.corral.weights[: self.count]))

    def settle(self) -> None:
        """Minor cycles alone."""
        measure(self.corral, self.count, self.x)
        self.count = descend(self.corral, self.count, self.x)

    def translate(self, shift: Floats) -> None:
        """Move the whole polytope. The factorisation holds differences only, so it stays."""
        self.corral.origin[:] += shift
        self.x += shift
        self.least_norm, self.least_gap, self.idle = np.inf, np.inf, 0
        self.settle()

    def major_cycle(self, vertex: Floats, tag: Any) -> bool:
        """Take the vertex that minimises ⟨x, ·⟩. False once rounding allows no more progress."""
        patience = 48 + 2 * self.count
        self._prepare(vertex, tag)
        gap, norm, self.count, is_kept = cycle(self.corral, self.count, vertex, self.lift, self.x)
        if norm < self.least_norm * (1 - SHORT_SUM) or 0 < gap < 0.99 * self.least_gap:
            self.idle = 0
        self.least_norm, self.least_gap = min(norm, self.least_norm), min(gap, self.least_gap)
        self.idle += 1
        if not is_kept:
            self.idle += patience // 3
            self._load(list(self.corral.origin + self.corral.points[self.slots]), self.weights, self.tags)
        return self.idle < patience


def wolfe(problem: Problem) -> Iterator[Iterate]:
    """In the coordinates (supply - s) / √mass, the dual of the proximal problem asks for the least norm."""
    terms, supply, root = problem.energy.bare, problem.supply, np.sqrt(problem.mass)
    _refuse_past_cap(min(terms.size + 1, LEAST_ROOM), terms.size)
    certifier = certifier_for(problem, greedy=True)
    warm, is_plain = problem.warm.corral, root.size == 1 and root[0] == 1

    def moved(vertex: Floats) -> Floats:
        return supply - vertex if is_plain else (supply - vertex) / root

    if warm is None or warm.tags[warm.slots[0]].dtype != np.int32:  # those of `min_norm_point` are no orders
        orders, vertices, weights = [certifier.order], [certifier.vertex], np.ones(1)
    else:
        orders, weights = warm.tags[warm.slots], warm.weights
        vertices = [terms.vertex(order) for order in orders]
    corral = Wolfe([moved(vertex) for vertex in vertices], weights, orders)
    calls, moving = len(orders), True
    while True:
        calls += 1
        yield certifier(corral.x if is_plain else root * corral.x, corral.state(), final=not moving, oracle_calls=calls)
        if not moving:
            return
        moving = corral.major_cycle(moved(certifier.vertex), certifier.order)


class WolfeProjector:
    """Approximate projections on a base polytope: a few cycles a call, from the last call's corral.

    Ene, Nguyen and Végh (2017, section 6) found that this is enough for descent methods.
    """

    CYCLES = 10

    def __init__(self, energy: Energy, mass: Floats) -> None:
        self.energy, self.root, self.point = energy, np.sqrt(mass), np.zeros(energy.size)
        self.corral: Wolfe | None = None

    def _vertex(self, x: Floats) -> Floats:
        return (self.energy.vertex(*ranking(x)) - self.point) / self.root

    def __call__(self, point: Floats) -> Floats:
        shift, self.point = (self.point - point) / self.root, point
        if self.corral is None:
            self.corral = Wolfe([self._vertex(point / self.root**2)], [1.0], [None])
        else:
            self.corral.translate(shift)
        x = self.corral.x
        for _ in range(self.CYCLES):
            vertex = self._vertex(-x / self.root)
            away = x - vertex
            if dot(x, away) <= SHORT_SUM * np.sqrt(dot(away, away) * (dot(x, x) + dot(vertex, vertex))):
                break
            if not self.corral.major_cycle(vertex, None):
                break
        return point + self.root * x
