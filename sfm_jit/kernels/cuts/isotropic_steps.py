"""One step on a tile, where the flows from a node share an ellipsoid and not a box."""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import at, unsigned
from ..runtime.jit import inline
from ..runtime.records import record
from ..runtime.types import Singles
from .network import Grid
from .primal_dual import SIGMA, TAU, TILE


@record
class Isotropic(NamedTuple):
    """A `StepArrays` for each of several channels, end to end, where the flows from each node share one ellipsoid."""

    supply: Singles
    mass: Singles
    x: Singles
    forward: Singles  # 0 where there is no edge, and else the share of the dual step that it takes
    flow: Singles
    inverse: Singles  # by offset: 1 / its weight
    l1: Singles  # by node, or one for all; empty if nothing shrinks x
    bounds: Singles
    band: int = 0
    skew: int = 0


@inline
def _move_in_ellipsoid(net: Grid, guess: Isotropic, start: int, stop: int, sigma: np.float32, scratch: Singles) -> None:
    norms, one, channels = scratch[: stop - start], np.float32(1), guess.supply.size // net.size
    for k in range(norms.size):
        norms[k] = 0
    for plane in range(channels * guess.inverse.size):
        channel, slot = plane // guess.inverse.size, 2 * (plane % guess.inverse.size)
        near, edge = guess.x[unsigned(start + channel * net.size) :], unsigned(start + net.edge[slot])
        far, flow = near[net.step[slot] :], guess.flow[edge + channel * guess.forward.size :]
        shares, inverse = guess.forward[edge:], guess.inverse[slot >> 1]
        for k in range(norms.size):
            flow[k] = moved = flow[k] + sigma * shares[k] * (near[k] - far[k])
            norms[k] += moved * inverse * moved * inverse
    for k in range(norms.size):
        norms[k] = one / np.sqrt(max(norms[k], one))
    for plane in range(channels * guess.inverse.size):
        channel, slot = plane // guess.inverse.size, 2 * (plane % guess.inverse.size)
        flow = guess.flow[unsigned(start + net.edge[slot]) + channel * guess.forward.size :]
        for k in range(norms.size):
            flow[k] *= norms[k]


@inline
def _planes(net: Grid, flow: Singles, start: int, slot: int) -> tuple[Singles, Singles]:
    """The flows that leave and enter the nodes from `start` on, along one offset."""
    return flow[start + net.edge[slot] :], flow[start + net.edge[slot + 1] :]


@inline
def _move_x(
    net: Grid, guess: Isotropic, start: int, stop: int, tau: np.float32, scratch: Singles, channel: int
) -> None:
    """A pass takes two offsets, or the last pass three, since loads and stores are what it costs."""
    first, flow = unsigned(start + channel * net.size), guess.flow[unsigned(channel * guess.forward.size) :]
    x, left, slot, one = guess.x[first : first + stop - start], guess.supply[first:], 0, np.float32(1)
    rate, is_even = tau / (one + tau), guess.mass.size == 1
    while slot < net.step.size:
        (out1, in1), rest = _planes(net, flow, start, slot), net.step.size - slot
        out2, in2 = _planes(net, flow, start, slot + 2) if rest > 2 else (out1, out1)
        if rest == 6 and is_even:
            out3, in3 = _planes(net, flow, start, slot + 4)
            for k in range(x.size):
                x[k] += rate * (left[k] + in1[k] - out1[k] + in2[k] - out2[k] + in3[k] - out3[k] - x[k])
            return
        if rest <= 4 and is_even:
            for k in range(x.size):
                x[k] += rate * (left[k] + in1[k] - out1[k] + in2[k] - out2[k] - x[k])
            return
        summed = scratch[(slot >> 2 & 1) * TILE :]  # not `left` itself, or the loop would not vectorise
        for k in range(x.size):
            summed[k] = left[k] + in1[k] - out1[k] + in2[k] - out2[k]
        left, slot = summed, slot + 4
    mass = guess.mass[first:]
    for k in range(x.size):
        x[k] += tau * (left[k] - mass[k] * x[k]) / (one + tau * mass[k])


def move_isotropic_tile(
    guess: Isotropic, net: Grid, ends: tuple[int, int, int, int], rates: Singles, scratch: Singles
) -> None:
    if ends[0] < ends[1]:
        _move_in_ellipsoid(net, guess, unsigned(ends[0]), unsigned(ends[1]), rates[SIGMA], scratch)
    for channel in range(guess.supply.size // net.size if ends[2] < ends[3] else 0):
        _move_x(net, guess, unsigned(ends[2]), unsigned(ends[3]), rates[TAU], scratch, channel)
        for node in range(ends[2] + channel * net.size, ends[3] + channel * net.size if guess.l1.size else 0):
            threshold = rates[TAU] * at(guess.l1, node) / (1 + rates[TAU] * at(guess.mass, node))
            shrunk = max(guess.x[node] - threshold, 0) + min(guess.x[node] + threshold, 0)
            guess.x[node] = min(max(shrunk, guess.bounds[0]), guess.bounds[1])
