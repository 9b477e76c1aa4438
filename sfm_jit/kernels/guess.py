"""Stage 1: primal-dual steps (Arrow and Hurwicz) in float32, which only have to guess a flow.

    flow <- clip(flow + sigma * (x[tail] - x[head]))
    x    <- (x + tau * (supply - divergence)) / (1 + tau * mass)

On a grid several steps run over each tile while it is in the cache, each trailing the one before
by the reach of the stencil. Threads work on shrinking ranges and then fill in the seams between them.
"""

from typing import NamedTuple

import numpy as np

from .jit import inline, kernel, parallel, prange, share, unsigned, vectorised
from .network import Csr, Grid
from .types import Floats, Longs, Signs, Singles

TILE = 1024
LIMIT = 2.0**40  # larger numbers, infinite ones too, are clipped to this many units
TAU, SIGMA = 0, 1  # columns of a schedule


class Guess(NamedTuple):
    """Arrays by arc have the network's layout. `x` has room for a second copy, or a grid's overhang."""

    supply: Singles
    mass: Singles  # one entry if all are equal
    x: Singles
    forward: Singles
    backward: Singles
    flow: Singles


@inline
def _move_flow(net: Grid, guess: Guess, start: int, stop: int, sigma: np.float32) -> None:
    for slot in range(0, net.step.size, 2):
        step, edge = net.step[slot], net.edge[slot]
        near, far = guess.x[start:stop], guess.x[start + step : stop + step]
        flow, limit = guess.flow[start + edge : stop + edge], guess.forward[start + edge : stop + edge]
        for k in range(near.size):
            flow[k] = min(max(flow[k] + sigma * (near[k] - far[k]), -limit[k]), limit[k])


@inline
def _move_x(net: Grid, guess: Guess, start: int, stop: int, tau: np.float32, left: Singles) -> None:
    x, one = guess.x[start:stop], np.float32(1)
    for slot in range(0, net.step.size, 2):
        leaving, entering = guess.flow[start + net.edge[slot] :], guess.flow[start + net.edge[slot + 1] :]
        if slot == 0:
            supply = guess.supply[start:]
            for k in range(x.size):
                left[k] = supply[k] + entering[k] - leaving[k]
        else:
            for k in range(x.size):
                left[k] += entering[k] - leaving[k]
    if guess.mass.size == 1:
        rate = tau / (one + tau)
        for k in range(x.size):
            x[k] += rate * (left[k] - x[k])
    else:
        mass = guess.mass[start:]
        for k in range(x.size):
            x[k] = (x[k] + tau * left[k]) / (one + tau * mass[k])


@vectorised
def _step_range(net: Grid, guess: Guess, schedule: Singles, span: Longs, scratch: Singles) -> None:
    """All steps on `span` = (start, stop, how each of the two moves a step)."""
    reach = 0
    for step in net.step:
        reach = max(reach, step)
    for front in range(span[0] - reach, span[1] + (2 * len(schedule) + 1) * reach, TILE):
        for k in range(len(schedule)):
            low = span[0] + (k + 1) * span[2]
            high = span[1] + (k + 1) * span[3]
            start = front - k * reach
            stop = min(start + TILE, net.size)
            first, last = max(start, low - max(span[2], 0), 0), min(stop, high - max(span[3], 0))
            if first < last:
                _move_flow(net, guess, unsigned(first), unsigned(last), schedule[k, SIGMA])
            first, last = max(start, low, 0), min(stop, high)
            if first < last:
                _move_x(net, guess, unsigned(first), unsigned(last), schedule[k, TAU], scratch)


@parallel
def step_grid(net: Grid, guess: Guess, schedule: Singles, spans: Longs, scratch: Singles) -> None:
    for part in prange(len(spans)):
        _step_range(net, guess, schedule, spans[part], scratch[part])


@inline
def _step_nodes(net: Csr, guess: Guess, rates: Singles, old: Singles, new: Singles, span: tuple[int, int]) -> None:
    """Sister arcs make the same move with opposite signs, so a node writes only its own."""
    sigma, degree = rates[SIGMA], np.float32(net.heads.size / net.size)
    for node in range(unsigned(span[0]), span[1]):
        first, stop = unsigned(net.first[node]), unsigned(net.first[node + 1])
        here, left = old[node], guess.supply[node]
        for arc in range(first, stop):
            moved = guess.flow[arc] + sigma * (here - old[unsigned(net.heads[arc])])
            guess.flow[arc] = moved = min(max(moved, -guess.backward[arc]), guess.forward[arc])
            left -= moved
        tau = rates[TAU] * degree / np.float32(max(stop - first, 1))
        mass = guess.mass[min(node, guess.mass.size - 1)]
        new[node] = here + tau * (left - mass * here) / (np.float32(1) + tau * mass)


@parallel
def step_csr(net: Csr, guess: Guess, rates: Singles, old: Singles, new: Singles, workers: int) -> None:
    for worker in prange(workers):
        _step_nodes(net, guess, rates, old, new, share(net.size, worker, workers))


@kernel
def narrow(values: Floats, factor: float, limit: float, narrowed: Singles) -> None:
    for k in range(values.size):
        narrowed[k] = min(max(values[k] * factor, -limit), limit)


@kernel
def widen(guess: Guess, unit: float, grain: float, forward: Floats, backward: Floats, flow: Floats) -> None:
    """The guessed flow in float64: saturated where the guess is, and elsewhere a multiple of `grain`."""
    grains = unit / grain
    for k in range(flow.size):
        guessed = guess.flow[k]
        value = min(max(np.rint(guessed * grains) * grain, -backward[k]), forward[k])
        value = forward[k] if (guessed == guess.forward[k]) & (0 < guessed < LIMIT) else value
        flow[k] = -backward[k] if (guessed == -guess.backward[k]) & (0 < -guessed < LIMIT) else value


@kernel
def count_changes(guess: Guess, walls: Signs) -> tuple[int, int]:
    """Record which arcs are saturated; return how many are, and how many changed since the last call."""
    saturated = changed = 0
    for k in range(walls.size):
        wall = np.int8(guess.flow[k] >= guess.forward[k]) - np.int8(guess.flow[k] <= -guess.backward[k])
        saturated += wall != 0
        changed += wall != walls[k]
        walls[k] = wall
    return saturated, changed
