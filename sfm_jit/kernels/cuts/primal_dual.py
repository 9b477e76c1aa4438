"""Stage 1: primal-dual steps (Arrow and Hurwicz) in float32, which only have to guess a flow.

flow <- clip(flow + sigma * (x[tail] - x[head]))
x    <- (x + tau * (supply - divergence)) / (1 + tau * mass)
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.jit import kernel
from ..runtime.records import record
from ..runtime.types import Floats, Signs, Singles
from .network import Grid, Network

TILE = 1024
RUN = 256
LIMIT = 2.0**40  # larger numbers, infinite ones too, are clipped to this many units
TAU, SIGMA = 0, 1  # columns of a schedule


@record
class StepArrays(NamedTuple):
    """Arcs are in a grid's layout, or in the jagged one. `x` has room for a grid's overhang.

    Where no capacities repeat, `period` is the number of nodes. If a graph's are all equal, only RUN of them are kept.
    """

    supply: Singles
    mass: Singles  # one entry if all are equal
    x: Singles
    forward: Singles
    backward: Singles
    flow: Singles
    period: int  # in nodes, with which a grid's capacities repeat until the last period
    planes: tuple[Any, ...]  # a grid's `step` and `edge`
    omitted: int = 0  # nodes, in whole periods, that each plane of `forward` leaves out
    steady: int = 0  # nodes at the start of a period, whose capacities are constant in each plane but the first
    band: int = 0  # nodes of a slice that are advanced together; 0 if slices are not cut
    skew: int = 0  # the longest step within a slice, if they are cut


@kernel
def narrow(values: Floats, centre: float, factor: float, limit: float, narrowed: Singles) -> None:
    for k in range(values.size):
        narrowed[k] = min(max((values[k] - centre) * factor, -limit), limit)


@kernel
def widen(guessed: Singles, unit: float, grain: float, forward: Floats, backward: Floats, flow: Floats) -> None:
    """The guessed flow in float64: saturated where the guess is, and elsewhere a multiple of `grain`."""
    grains, factor = unit / grain, 1 / unit
    for k in range(flow.size):
        value = min(max(np.rint(guessed[k] * grains) * grain, -backward[k]), forward[k])
        value = forward[k] if (guessed[k] == np.float32(forward[k] * factor)) & (0 < guessed[k] < LIMIT) else value
        full = (-guessed[k] == np.float32(backward[k] * factor)) & (0 < -guessed[k] < LIMIT)
        flow[k] = -backward[k] if full else value


@kernel
def count_changes(guess: StepArrays, walls: Signs, stride: int) -> tuple[int, int]:
    """Record which arcs are saturated; estimate how many are, and how many changed since the last call.

    It looks at one run of arcs in every `stride`.
    """
    saturated = changed = 0
    for start in range(0, walls.size, RUN * stride):
        like = start if guess.forward.size == walls.size else 0
        seen, flow = walls[start : start + RUN], guess.flow[start:]
        forward, backward = guess.forward[like:], guess.backward[like:]
        full = moved = np.int32(0)  # narrow sums fill more lanes
        for k in range(seen.size):
            wall = np.int8(flow[k] >= forward[k]) - np.int8(flow[k] <= -backward[k])
            full, moved = np.int32(full + (wall != 0)), np.int32(moved + (wall != seen[k]))
            seen[k] = wall
        saturated, changed = saturated + int(full), changed + int(moved)
    return saturated * stride, changed * stride


def planes_of(net: Network) -> tuple[Any, ...]:
    """Tuples unroll the loop over the offsets, but each length is compiled, so only common stencils get them."""
    if not isinstance(net, Grid):
        return ()
    return (tuple(net.step.tolist()), tuple(net.edge.tolist())) if net.step.size in (4, 6, 8) else (net.step, net.edge)
