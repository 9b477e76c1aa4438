"""TV denoising of a grid that is cut into chunks: what one chunk does in one round.

Arrow-Hurwicz steps with a shrinking primal step run on the whole grid. A round exchanges halos and then takes as
many steps as they allow, so the iterates do not depend on where the chunks meet.

A missing sample is tied lightly to where it stood when the round began. These proximal-point steps
damp the waves that would otherwise run through a hole for ever.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...checks import Shape
from ...functions.cut import grid_layout
from ...kernels.cuts.grid_steps import step_grid
from ...kernels.cuts.network import Grid, reach
from ...kernels.cuts.primal_dual import TILE, StepArrays, planes_of
from ...kernels.runtime.lanes import aligned
from ...kernels.runtime.tickets import new_board
from ...kernels.runtime.tolerances import PROGRESS, ROUNDING
from ...kernels.runtime.types import Floats, Mask
from ...kernels.tv.chunk_certificate import certify_chunk
from ..cuts.primal_dual import BANDED_DEPTH, fitted, step_sizes
from ..protocol import Iterate

Index = tuple[int, ...]
Way = tuple[int, ...]  # -1, 0 or 1 along each axis
PACE = 10.0  # the primal step is PACE / (steps so far + 1)
DEPTHS = range(8, 65)  # of a halo; the deepest that at most doubles a chunk is taken
WALL = 16  # times the sum of the weights. A sample moves by at most twice that sum, so no such jump closes
LEAST_TAU = 0.1  # with missing samples, which move only as far as the primal steps add up to
COOLING = 0.8  # of their first, long steps, in each round
COLD = 3e-3  # the share of those that remains
TIE = 2.0  # the mass of a missing sample, times the sum of a round's primal steps


class Sums(NamedTuple):
    """A chunk's part of the certificate of the packed problem, and of what unpacking adds to it."""

    value: float
    local_value: float  # without the jumps above a wall
    gap: float
    rounded: float  # the gap at samples that are as near to their optimum as their own size allows
    size: float  # Σ |x|, without outliers
    leak: float  # Σ |divergence| over the missing samples
    stretch: float = 0.0  # what unpacking adds to the value
    slack: float = 0.0  # the capacity that is unused between levels
    loose: float = 0.0  # the weight of those edges between levels that touch a missing sample


class Chunk(NamedTuple):
    state: Floats  # the packed x, and the flow along each smoothed axis
    sums: Sums


def _joined(lows: Floats, highs: Floats, wall: float) -> Floats:
    """Intervals that cover these, whose ends increase, and that are far apart beside a wall and their own size."""
    apart = lows[1:] - highs[:-1] > 8 * wall + np.abs(highs[:-1]) / 64
    return np.column_stack([lows[np.r_[True, apart]], highs[np.r_[apart, True]]])


def survey(y: NDArray[Any], weights: tuple[float, ...]) -> tuple[Floats, bool]:
    """Intervals that cover a chunk's samples, and whether any is missing."""
    samples, wall = y[~np.isnan(y)].astype(np.float64, copy=False), WALL * sum(weights)
    if not samples.size:
        return np.empty((0, 2)), True
    is_narrow = not wall or np.ptp(samples) <= 8 * wall
    ordered = np.array([samples.min(), samples.max()]) if is_narrow else np.sort(samples)
    return _joined(ordered, ordered, wall or np.inf), samples.size < y.size


class Levels(NamedTuple):
    """The samples as far-apart levels, such as the data and a fill value, and where each is moved for the solve.

    In an empty range of values, every level set of x solves the same minimum cut. Shortening that range to two
    walls therefore only shifts x on either side, and a fill value costs no digits, not even its own.
    """

    lows: Floats = np.zeros(1)
    places: Floats = np.zeros(1)  # of the lows, once packed
    borders: Floats = np.zeros(0)  # between packed levels
    bounds: tuple[float, float] = (0.0, 0.0)  # of the packed samples
    has_holes: bool = False

    @classmethod
    def of(cls, weights: tuple[float, ...], *surveys: tuple[Floats, bool]) -> Levels:
        spans, wall = np.concatenate([spans for spans, _ in surveys]), WALL * sum(weights)
        if not spans.size:
            return cls(has_holes=True)
        spans = spans[np.argsort(spans[:, 0])]
        lows, highs = _joined(spans[:, 0], np.maximum.accumulate(spans[:, 1]), wall or np.inf).T
        distances, widths = np.maximum(lows, -highs), highs - lows
        home, places = int(np.argmin(distances)), lows.copy()
        if wall and distances[home] > 2.0**17 * wall + widths[home]:
            places[home] = 0.0
        for k in range(home + 1, lows.size):
            top = places[k - 1] + widths[k - 1]
            places[k] = top + 2 * wall + PROGRESS * abs(top)
        for k in reversed(range(home)):
            places[k] = places[k + 1] - 2 * wall - PROGRESS * (abs(places[k + 1]) + widths[k]) - widths[k]
        tops = places + widths
        bounds = float(places[0]), float(tops[-1])
        return cls(lows, places, (tops[:-1] + places[1:]) / 2, bounds, any(holes for _, holes in surveys))

    def pack(self, y: NDArray[Any]) -> Floats:
        packed = np.array(y, np.float64, order="C")
        if not np.array_equal(self.lows, self.places):
            shifted = self.lows != self.places
            for part in np.array_split(packed.reshape(-1), packed.size // 2**16 + 1):  # these bound the temporaries
                level = np.searchsorted(self.lows[1:], part, "right")  # NaN stays NaN in any level
                part -= (self.lows * shifted)[level]
                part += (self.places * shifted)[level]
        return packed

    def unpack(self, x: Floats) -> Floats:
        level = np.searchsorted(self.borders, x)
        lows, places = self.lows[level], self.places[level]
        return np.where(lows == places, x, x - places + lows)

    def iterate(self, sums: Sums, weights: tuple[float, ...]) -> Iterate:
        """The certificate of the whole, unpacked problem."""
        # Unpacking multiplies whatever the cut between two levels has above the minimum. That is nothing if samples
        # force all its edges, or if the flow leaves less room than any two cuts differ by.
        excess = min(sums.loose, sums.slack + sums.leak)
        excess *= 2 * excess >= _common_measure(weights)
        gap = sums.gap + excess * float(np.ptp(self.lows - self.places))
        # A sample's rounding excuses its own part of the gap, and no other.
        spread = min(self.bounds[1] - self.bounds[0], sum(weights))
        allowed = min(ROUNDING * sum(weights) * sums.size, 1e-3 * sums.local_value + ROUNDING * spread**2)
        rounding = allowed + sums.rounded * (1 + ROUNDING)
        value = sums.value + sums.stretch
        return Iterate(np.empty(0), None, value, gap, gap <= rounding, rounding=rounding, local_value=sums.local_value)


def _common_measure(weights: tuple[float, ...]) -> float:
    """The largest number of which every weight is a whole multiple."""
    scale = max(Fraction(weight).denominator for weight in weights)
    return math.gcd(*(int(Fraction(weight) * scale) for weight in weights)) / scale


def halo_depth(chunks: tuple[Shape, ...], weights: tuple[float, ...]) -> int:
    sides = [max(sizes) for sizes, weight in zip(chunks, weights, strict=True) if weight and len(sizes) > 1]
    fitting = (depth for depth in DEPTHS if math.prod(1 + 2 * depth / side for side in sides) <= 2)
    return max(fitting, default=DEPTHS[0])


def ways_out(index: Index, counts: Shape, depths: Shape) -> Iterator[Way]:
    """Towards each chunk that shares a face, an edge or a corner with this one."""
    moves = [
        [move for move in (-1, 0, 1) if move == 0 or (depth and 0 <= k + move < count)]
        for k, count, depth in zip(index, counts, depths, strict=True)
    ]
    return (way for way in itertools.product(*moves) if any(way))


def rim(chunk: Chunk, way: Way, depths: Shape) -> Floats:
    """What the neighbour along `way` needs of this chunk."""
    parts = (
        (slice(depth), slice(None), slice(-depth, None))[move + 1] for move, depth in zip(way, depths, strict=True)
    )
    return chunk.state[:, *parts].copy()


def core_of(shape: Shape, ways: list[Way], depths: Shape) -> tuple[slice, ...]:
    """A chunk's own positions, within those that include its halo."""
    moves = np.array([(0,) * len(shape), *ways])
    return tuple(map(slice, (-moves.min(0) * depths).tolist(), (shape - moves.max(0) * depths).tolist()))


def _lay_out(net: Grid, values: Floats, shape: Shape, omitted: int = 0) -> list[Floats]:
    """A view of each smoothed axis's plane of flows or capacities."""
    size = net.size - omitted
    return [values[edge - k * omitted :][:size].reshape(shape) for k, edge in enumerate(net.edge[::2])]


@dataclass(frozen=True)
class Round:
    weights: tuple[float, ...]  # for each axis
    depths: Shape  # of the halo along each axis
    done: int  # steps before this round
    steps: int
    levels: Levels = Levels()  # noqa: RUF009

    @property
    def axes(self) -> list[int]:
        """The smoothed ones, from the last. The steps are quickest when the contiguous axis comes first."""
        return np.flatnonzero(self.weights)[::-1].tolist()

    def _schedule(self) -> Floats:
        least_tau, (low, high) = 0.0, self.levels.bounds
        if self.levels.has_holes and self.axes:  # long enough at first to cross the range of the data
            crossing = min((high - low) / sum(self.weights), 2.0**60)
            least_tau = max(LEAST_TAU, crossing * max(COOLING ** (self.done / self.steps), COLD))
        steps, degree = range(self.done, self.done + self.steps), 2 * max(len(self.axes), 1)
        return step_sizes(steps, PACE, least_tau, degree, is_even=not self.levels.has_holes, at_rest=not self.done)

    def _network(self, y: Floats) -> tuple[Grid, StepArrays]:
        """The chunk as a grid at rest. Capacities are stored only for as many slices as a tile can touch."""
        *layout, entries = grid_layout(y.shape, tuple(map(tuple, np.eye(y.ndim, dtype=int)[self.axes].tolist())))
        net = Grid(*layout, np.empty(0))  # type: ignore[call-arg]
        first = int(np.argmax(np.array(y.shape) > 1))
        period = math.prod(y.shape[first + 1 :])
        stored = (*y.shape[:first], min(y.shape[first], 3 + TILE // period), *y.shape[first + 1 :])
        omitted, flow = y.size - math.prod(stored), aligned(entries, np.float64)
        x = aligned(y.size + reach(net), np.float64)
        x[:] = flow[:] = 0
        forward = np.zeros(flow.size - len(self.axes) * omitted)
        for plane, axis in zip(_lay_out(net, forward, stored, omitted), self.axes, strict=True):
            np.moveaxis(plane, axis, 0)[:-1] = self.weights[axis]
        fields: tuple[Any, ...] = y.ravel(), np.ones(1), x, forward, forward, flow, period, planes_of(net), omitted
        return net, StepArrays(*fields)

    def _step(self, net: Grid, guess: StepArrays, schedule: Floats, ways: list[Way]) -> None:
        """Afterwards x is right on the core and one edge beyond. The halo's layers drop out as they go stale."""
        lag, scratch, guess = reach(net), np.empty((1, 2 * TILE), schedule.dtype), fitted(net, guess)
        low, high = (move * -lag * any(way[0] == move for way in ways) for move in (-1, 1))
        skew = guess.skew * (self.axes[-2:] == [1, 0])
        left, right = (skew and skew * any(way[1] == move for way in ways) for move in (-1, 1))
        done, stride = 0, lag if guess.band else TILE
        for part in np.array_split(schedule, max(round(len(schedule) / BANDED_DEPTH), 1)):
            span, done = [done * low, net.size + done * high, low, high], done + len(part)
            spans = np.array([[*span, done * left, stride - done * right]], np.int64)
            step_grid(net, guess, part, len(part), spans, scratch, new_board()[None], 0, 1)

    def _between_levels(self, x: Floats, flows: list[Floats], holes: Mask, core: tuple[slice, ...]) -> Floats:
        """The last fields of `Sums`."""
        borders, shifts, sums = self.levels.borders, self.levels.lows - self.levels.places, np.zeros(3)
        if not borders.size or np.ptp(np.searchsorted(borders, [x.min(), x.max()])) == 0:
            return sums
        level = np.searchsorted(borders, x)
        for flow, axis in zip(flows, self.axes, strict=True):
            start, stop, weight = core[axis].start, min(core[axis].stop, x.shape[axis] - 1), self.weights[axis]
            tail, head = ((*core[:axis], slice(start + k, stop + k), *core[axis + 1 :]) for k in (0, 1))
            cut = level[tail] != level[head]
            drop = shifts[level[tail][cut]] - shifts[level[head][cut]]
            loose = np.count_nonzero(holes[tail][cut] | holes[head][cut])
            sums += weight * np.abs(drop).sum(), np.sum(weight - np.sign(drop) * flow[tail][cut]), weight * loose
        return sums

    def _certify(self, net: Grid, guess: StepArrays, shape: Shape, core: tuple[slice, ...]) -> tuple[float, ...]:
        last = max((axis for axis, depth in enumerate(self.depths) if depth), default=0)
        rows, stride = np.zeros(1, np.int64), net.size
        for side, part in zip(shape, (*core[:last], slice(core[last].start, core[last].start + 1)), strict=False):
            stride //= side
            rows = np.add.outer(rows, stride * np.arange(part.start, part.stop)).ravel()
        width, wall = stride * (core[last].stop - core[last].start), WALL * sum(self.weights)
        return certify_chunk(net, guess, rows, width, self.levels.bounds, wall, np.ones(2 * TILE))

    def advance(self, y: NDArray[Any], ways: list[Way], own: Chunk | None, *rims: Floats) -> Chunk:
        """`y` includes the halo, and is NaN where missing. `rims` come along `ways`; the first round has none."""
        core, data, schedule = core_of(y.shape, ways, self.depths), self.levels.pack(y), self._schedule()
        holes = np.isnan(y) if self.levels.has_holes else np.broadcast_to(False, y.shape)
        net, guess = self._network(data)
        x, *flows = state = [guess.x[: y.size].reshape(y.shape), *_lay_out(net, guess.flow, y.shape)]
        if own is None:
            x[...] = data
            np.copyto(x, np.clip(0.0, *self.levels.bounds), where=holes)
        else:
            for way, values in zip([(0,) * y.ndim, *ways], [own.state, *rims], strict=True):
                part = [(slice(s.start), s, slice(s.stop, None))[move + 1] for move, s in zip(way, core, strict=True)]
                for plane, given in zip(state, values, strict=True):
                    plane[*part] = given
            for flow, axis in zip(flows, self.axes, strict=True):
                np.moveaxis(flow, axis, 0)[-1] = 0  # it leaves the halo, and would come back in the next row
        if self.levels.has_holes and holes.any():
            tie = 2.0 ** min(round(math.log2(TIE / schedule[:, 0].sum())), -1)  # a power of two scales x exactly
            np.multiply(x, tie, out=data, where=holes)
            mass = np.where(holes, tie, 1.0).ravel()
            guess = guess._replace(mass=np.r_[mass, 1.0] if mass.size == 1 else mass)
        if self.axes:
            self._step(net, guess, schedule, ways)
        sums = Sums(*self._certify(net, guess, y.shape, core), *self._between_levels(x, flows, holes, core).tolist())
        del data, guess
        return Chunk(np.stack([plane[core] for plane in state]), sums)
