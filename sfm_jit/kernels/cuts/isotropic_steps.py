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
    """Like `StepArrays`, for several channels end to end. The flows from a node, in all of them, share an ellipsoid."""

    supply: Singles
    mass: Singles  # one entry if all are equal
    x: Singles
    forward: Singles  # by edge of one channel: the factor of its dual step, which is 0 where there is no edge
    flow: Singles
    inverse: Singles  # by offset: 1 / its weight
    l1: Singles  # by node, or one for all; empty if there is neither an ℓ1 term nor a bound
    bounds: Singles  # the lower and the upper one on x
    is_preconditioned: bool = False  # a node's primal step is then τ over its mass, which must be positive
    band: int = 0  # `step_grid` reads these two, but slices are never cut into bands here
    skew: int = 0


@inline
def _move_in_ellipsoid(
    net: Grid, arrays: Isotropic, start: int, stop: int, sigma: np.float32, scratch: Singles
) -> None:
    """The dual step: move the flows from each node, and scale them back into its ellipsoid."""
    one = np.float32(1)
    offsets = arrays.inverse.size
    channels = arrays.supply.size // net.size
    squares = scratch[: stop - start]
    for k in range(squares.size):
        squares[k] = 0
    for plane in range(channels * offsets):
        channel = plane // offsets
        offset = plane % offsets
        edge = unsigned(start + net.edge[2 * offset])
        tails = arrays.x[unsigned(start + channel * net.size) :]
        heads = tails[net.step[2 * offset] :]
        flow = arrays.flow[edge + channel * arrays.forward.size :]
        factors = arrays.forward[edge:]
        inverse = arrays.inverse[offset]
        for k in range(squares.size):
            moved = flow[k] + sigma * factors[k] * (tails[k] - heads[k])
            flow[k] = moved
            squares[k] += moved * inverse * moved * inverse
    scales = squares  # in place
    for k in range(scales.size):
        scales[k] = one / np.sqrt(max(scales[k], one))
    for plane in range(channels * offsets):
        channel = plane // offsets
        offset = plane % offsets
        flow = arrays.flow[unsigned(start + net.edge[2 * offset]) + channel * arrays.forward.size :]
        for k in range(scales.size):
            flow[k] *= scales[k]


@inline
def _planes(net: Grid, flow: Singles, start: int, slot: int) -> tuple[Singles, Singles]:
    """The flows that leave and enter the nodes from `start` on, along one offset."""
    return flow[start + net.edge[slot] :], flow[start + net.edge[slot + 1] :]


@inline
def _move_x(
    net: Grid, arrays: Isotropic, start: int, stop: int, tau: np.float32, scratch: Singles, channel: int
) -> None:
    """The primal step. Loads and stores are what it costs, so a pass adds up two offsets, or the last pass three."""
    one = np.float32(1)
    first = unsigned(start + channel * net.size)
    flow = arrays.flow[unsigned(channel * arrays.forward.size) :]
    x = arrays.x[first : first + stop - start]
    excess = arrays.supply[first:]  # with the flows along the offsets before `slot`
    rate = tau / (one + tau)
    has_unit_mass = arrays.mass.size == 1
    slot = 0  # each offset has two
    while slot < net.step.size:
        offsets_left = (net.step.size - slot) >> 1
        out1, in1 = _planes(net, flow, start, slot)
        out2, in2 = _planes(net, flow, start, slot + 2) if offsets_left > 1 else (out1, out1)  # or a pair that cancels
        if offsets_left == 3 and has_unit_mass:
            out3, in3 = _planes(net, flow, start, slot + 4)
            for k in range(x.size):
                x[k] += rate * (excess[k] + in1[k] - out1[k] + in2[k] - out2[k] + in3[k] - out3[k] - x[k])
            return
        if offsets_left <= 2 and has_unit_mass:
            for k in range(x.size):
                x[k] += rate * (excess[k] + in1[k] - out1[k] + in2[k] - out2[k] - x[k])
            return
        # The passes write to the two halves of `scratch` in turn, as a sum in place would not vectorise.
        passes = slot >> 2
        summed = scratch[(passes & 1) * TILE :]
        for k in range(x.size):
            summed[k] = excess[k] + in1[k] - out1[k] + in2[k] - out2[k]
        excess = summed
        slot += 4
    mass = arrays.mass[first:]
    if arrays.is_preconditioned:
        for k in range(x.size):
            x[k] += rate * (excess[k] / mass[k] - x[k])
        return
    for k in range(x.size):
        x[k] += tau * (excess[k] - mass[k] * x[k]) / (one + tau * mass[k])


def move_isotropic_tile(
    arrays: Isotropic, net: Grid, ends: tuple[int, int, int, int], rates: Singles, scratch: Singles
) -> None:
    """One step, on the flows between the first two `ends` and on x between the others."""
    flow_start, flow_stop, x_start, x_stop = ends
    if flow_start < flow_stop:
        _move_in_ellipsoid(net, arrays, unsigned(flow_start), unsigned(flow_stop), rates[SIGMA], scratch)
    if x_start >= x_stop:
        return
    for channel in range(arrays.supply.size // net.size):
        _move_x(net, arrays, unsigned(x_start), unsigned(x_stop), rates[TAU], scratch, channel)
        if arrays.l1.size:  # the prox of the ℓ1 term and the bounds: a soft threshold, and a clip
            for node in range(x_start + channel * net.size, x_stop + channel * net.size):
                mass = at(arrays.mass, node)
                tau = rates[TAU] / mass if arrays.is_preconditioned else rates[TAU]
                threshold = tau * at(arrays.l1, node) / (1 + tau * mass)
                shrunk = max(arrays.x[node] - threshold, 0) + min(arrays.x[node] + threshold, 0)
                arrays.x[node] = min(max(shrunk, arrays.bounds[0]), arrays.bounds[1])
