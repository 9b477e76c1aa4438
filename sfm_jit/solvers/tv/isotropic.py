"""Isotropic TV, by stage 1's steps with another projection. It is no Lovász extension, so it stops at a gap."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...functions.cut import StencilCut, ends
from ...kernels.cuts.first_order import TILE
from ...kernels.cuts.isotropic_steps import Isotropic
from ...kernels.cuts.network import Grid, reach
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.tolerances import EPSILON, FAINT, LONG_SUM, ROUNDING, TINY
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import middle, typical
from ...kernels.tv.isotropic import certify_isotropic
from ..cuts.first_order import step_on_grid, step_sizes
from ..protocol import MOST_ITERATIONS, Iterate, ProxProblem
from .chunks import Levels, survey
from .shrinkage import Shrinkage

SINGLE_TOL = 2e-5  # the least that float32 steps reach
SINGLE_RANGE = 2.0**12  # of y, in weights, that they resolve
SINGLE_WEIGHT = 16.0  # the largest weight, in ranges of y, beside which their rounding is no variation
WIDEST = 2.0**20  # a fill value is moved to within about this many walls, where it turns the gradient as much
PACE = 4.0
HOLE_STEP, TIE = 0.05, 1.0  # with missing samples: the least primal step; their mass, times a run's primal steps
RUNS = 12, 192  # the fewest and the most steps between two certificates


def _one_channel(cut: StencilCut, joint: tuple[int, ...]) -> StencilCut:
    first = tuple(0 if axis in joint else slice(None) for axis in range(len(cut.shape)))
    shape, *offsets = (tuple(k for axis, k in enumerate(v) if axis not in joint) for v in (cut.shape, *cut.offsets))
    return StencilCut.of(shape, [(new, cut.weights(old)[first]) for new, old in zip(offsets, cut.offsets, strict=True)])


def _value(cut: StencilCut, joint: tuple[int, ...], problem: ProxProblem, shrinkage: Shrinkage, x: Floats) -> float:
    squares, image = np.zeros(cut.shape), x.reshape(cut.shape)
    for offset in cut.offsets:
        tails, heads = ends(offset)
        squares[tails] += (cut.weights(offset) * (image[tails] - image[heads])) ** 2
    return problem.misfit(x) + float(np.sqrt(squares.sum(joint)).sum()) + shrinkage.penalty(x)


def _next_run(steps: int, ratio: float) -> int:
    """The gap falls about as the square of the steps so far; it is `ratio` times too large."""
    return int(np.clip(steps * min(np.sqrt(ratio) - 1, 1.0) * 0.9 + 2, *RUNS))


def isotropic_tv(joint: tuple[int, ...], problem: ProxProblem, shrinkage: Shrinkage) -> Iterator[Iterate]:
    """The norm at a position runs over the `joint` axes too. The cut has one weight along each other axis, or none."""
    whole, tol = problem.energy.as_cut(), problem.tol or 0.0
    assert isinstance(whole, StencilCut)
    if not whole.grid.capacity.any():
        threshold = shrinkage.l1 / np.maximum(problem.mass, FAINT * EPSILON * typical(problem.mass))
        x = shrinkage.combined([problem.y - threshold, problem.y + threshold], problem.mass)
        yield Iterate(x, None, _value(whole, joint, problem, shrinkage, x), 0.0, True)
        return
    order = (*joint, *(axis for axis in range(len(whole.shape)) if axis not in joint))

    def by_channel(values: Floats) -> Floats:
        return values.reshape(whole.shape).transpose(order).ravel() if values.size > 1 else values

    heft, cut = typical(problem.mass), _one_channel(whole, joint) if joint else whole
    heft = float(problem.mass[0]) if problem.mass.size == 1 else heft
    y, mass, weights = (
        by_channel(problem.y),
        by_channel(problem.mass) / heft,
        [cut.weights(o).max() / heft for o in cut.offsets],
    )
    net, unit = cut.scaled(1 / heft).network if heft != 1 else cut.grid, max(weights)
    assert isinstance(net, Grid)
    seen = y if mass.all() else y[mass > 0]
    low, high, levels = float(seen.min()), float(seen.max()), None
    is_free = shrinkage.is_idle()
    if is_free and high - low > WIDEST * unit:
        levels = Levels.of((WIDEST * unit,), survey(seen, (WIDEST * unit,)))
        y, (low, high) = np.where(mass > 0, levels.pack(y), 0.0), levels.bounds
    centre = middle(y[:: y.size // 1021 + 1].clip(low, high)) - min(unit, high - low) / 97 if is_free else 0.0
    size = max(high - centre, centre - low)
    is_resolved = size < SINGLE_RANGE * unit < SINGLE_RANGE * SINGLE_WEIGHT * size and 1e-12 < unit < 1e12
    kind: Any = np.float32 if tol >= SINGLE_TOL and is_resolved and mass.max() < 1e9 else np.float64
    y, bounds = y - centre, np.array(shrinkage.bounds, kind)
    span = (
        np.clip([min(low, 0.0 if shrinkage.l1.any() else low), max(high, 0.0 if shrinkage.l1.any() else high)], *bounds)
        - centre
    )
    x, holes = np.zeros(y.size + reach(net), kind), np.flatnonzero(mass == 0)
    x[: y.size] = np.clip(by_channel(problem.warm["x"]) - centre if "x" in problem.warm and not levels else y, *span)
    l1 = np.empty(0, kind) if is_free else (by_channel(shrinkage.l1) / heft).astype(kind)
    inverse = np.array([1 / weight if weight else 0.0 for weight in weights], kind)
    shares, flow = np.square(net.capacity / unit).astype(kind), np.zeros(y.size // net.size * net.capacity.size, kind)
    guess = Isotropic((mass * y).astype(kind), mass.astype(kind), x, shares, flow, inverse, l1, bounds)
    degree, count = 2 * sum((weight / unit) ** 2 for weight in weights), workers(net.size)
    sums, rows, steps, run = np.empty((-(-net.size // TILE), 2)), np.empty((count, 3, TILE)), 0, 4 * RUNS[0]
    for _ in range(MOST_ITERATIONS):
        least = HOLE_STEP * max(1, min(size / unit, 1e3) * 0.8 ** (steps / 24)) if holes.size else 0.0
        schedule = step_sizes(range(steps, steps + run), PACE, least, degree, is_even=mass.size == 1, at_rest=not steps)
        guess.mass[holes] = TIE / schedule[:, 0].sum()  # to where it stands, which damps the waves in a hole
        guess.supply[holes] = guess.mass[holes] * x[holes]
        step_on_grid(net, guess, schedule.astype(kind))
        in_threads(certify_isotropic, count, net, guess, y, mass, tuple(span.tolist()), sums, rows)
        (value, gap), steps = (heft * sums.sum(0)).tolist(), steps + run
        local, rounding = value, LONG_SUM * value + heft * y.size * (ROUNDING * size) ** 2
        if levels:
            local = heft * float(np.sum(mass * (x[: y.size] - y) ** 2)) / 2  # without the jumps to the fill
        done = gap <= max(tol * local, rounding)
        run = RUNS[0] * 2 if holes.size else _next_run(steps, gap / max(tol * local, rounding, TINY))
        if done or problem.watched:
            answer = (
                np.add(x[: y.size], centre, dtype=np.float64)
                if is_free
                else np.clip(x[: y.size].astype(np.float64), *shrinkage.bounds)
            )
            answer = levels.unpack(answer) if levels else answer
            answer = answer.reshape([whole.shape[axis] for axis in order]).transpose(np.argsort(order)).ravel()
            value = _value(whole, joint, problem, shrinkage, answer) if levels else value
            yield Iterate(
                answer, None, value, max(gap, 0.0), gap <= rounding, {}, steps, rounding=rounding, local_value=local
            )
