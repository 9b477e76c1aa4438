"""The steps of stage 1 on a grid.

Several steps run over each tile while it is in the cache, each trailing the one before
by the reach of the stencil. Threads work on shrinking ranges and then fill in the seams between them.
Where whole slices would overflow the cache, they are cut into bands, in which the steps trail each other too.
The chunks of a Dask array take the same steps in float64.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import at, unsigned
from ..runtime.jit import by_form, inline, kernel
from ..runtime.lanes import ALIGNED, clipped, lane_count, load, plus_product, repeated, shifted, store
from ..runtime.records import record
from ..runtime.tickets import finish, take_ticket, wait_for
from ..runtime.types import Floats, Longs, Singles
from .first_order import SIGMA, TAU, TILE, Guess
from .network import Grid


@inline
def like_node(net: Grid, guess: Guess, start: int, stop: int) -> int:
    """From where in `forward` the capacities of at most TILE nodes are read. Repeating ones stay in the cache."""
    return unsigned(start % guess.period if stop + guess.period <= net.size else start - guess.omitted)


@inline
def stored_at(net: Grid, guess: Guess, node: int, slot: int) -> int:
    """The entry of `forward` for an edge whose tail `like_node` gave."""
    return unsigned(node + net.edge[slot] - (slot >> 1) * guess.omitted)


@inline
def _move_lanes(net: Grid, guess: Guess, node: int, like: int, count: int, rates: tuple[Floats, Floats]) -> None:
    """One step at `count` nodes. Those before them have taken it, and those after them have not."""
    (sigma, tau), here = rates, load(guess.x, node, count)
    left = load(guess.supply, node, count)
    left = left - here if guess.mass.size == 1 else left
    steps, edges = guess.planes
    for plane in range(len(steps) >> 1):
        step, edge, like = steps[2 * plane], edges[2 * plane], like - guess.omitted
        flow = plus_product(load(guess.flow, node + edge, count), sigma, here - load(guess.x, node + step, count))
        flow, edge = clipped(flow, load(guess.forward, like + edge, count)), node + edge
        store(guess.flow, edge, count, flow)
        # A load that straddles the last store would have to wait for it.
        entering = (
            shifted(guess.flow[unsigned(edge - 1)], flow)
            if plane == 0 and step == 1
            else load(guess.flow, edge - step, count)
        )
        left = left + (entering - flow)
    if guess.mass.size == 1:
        here = plus_product(here, tau, left)
    else:
        mass, one = load(guess.mass, node, count), repeated(guess.x.dtype.type(1))
        here = plus_product(here, tau / plus_product(one, tau, mass), left - mass * here)
    store(guess.x, node, count, here)


def _move_tile(guess: Guess, net: Grid, ends: tuple[int, int, int, int], rates: Singles, scratch: Singles) -> None:
    """One step, on the flows between the first two `ends` and on x between the others."""
    node, zero, one = ends[0], guess.x.dtype.type(0), guess.x.dtype.type(1)
    tau = rates[TAU] / (one + rates[TAU]) if guess.mass.size == 1 else rates[TAU]
    while node < ends[3]:
        stop = min(ends[3], ends[1] if node < ends[1] else ends[3], ends[2] if node < ends[2] else ends[3])
        both = repeated(rates[SIGMA] if node < ends[1] else zero), repeated(zero if node < ends[2] else tau)
        shift, lanes = like_node(net, guess, node, stop) + guess.omitted - node, lane_count(guess.x)
        while node + lanes <= stop:
            _move_lanes(net, guess, node, node + shift, lanes, both)
            node += lanes
        if node < stop:
            _move_lanes(net, guess, node, node + shift, stop - node, both)
        node = stop


@record
class Isotropic(NamedTuple):
    """A `Guess` for each of several channels, end to end, where the flows from each node share one ellipsoid."""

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


def _move_isotropic_tile(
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


_step_tile_of = by_form({Guess: _move_tile, Isotropic: _move_isotropic_tile})


@inline
def _step_range(net: Grid, guess: Guess, schedule: Singles, span: Longs, scratch: Singles) -> None:
    """All steps on `span` = (start, stop, how each of the two moves a step, the part of each slice wanted)."""
    reach = 0
    for step in net.step:
        reach = max(reach, step)
    reach = reach if guess.band else reach + -reach % ALIGNED
    stride, band = (reach, guess.band) if guess.band else (TILE, TILE)
    # A band's edges drift from slice to slice, so that they stay aligned.
    drift, skew = stride % ALIGNED, max(guess.skew, stride % ALIGNED)
    skew += -skew % ALIGNED
    for edge in range(0, stride + (len(schedule) - 1) * skew + net.size // stride * drift, band):
        for front in range(span[0] - span[0] % stride - reach, span[1] + (2 * len(schedule) + 1) * reach, stride):
            for k in range(len(schedule)):
                low, high = span[0] + (k + 1) * span[2], min(span[1] + (k + 1) * span[3], net.size)
                base = front - k * reach
                side = edge - k * skew - unsigned(base) // stride * drift
                margin = (len(schedule) - k) * guess.skew  # what the steps to come will need
                start = max(base + max(side, span[4] - margin, 0), low - max(span[2], 0), 0)
                end = min(base + min(side + band, span[5] + margin - guess.skew, stride), high)
                while start < end:
                    stop = min(start + TILE, end)
                    last = min(stop, span[1] + (k + 1) * span[3] - max(span[3], 0))
                    _step_tile_of(guess, net, (start, last, max(start, low), stop), schedule[k], scratch)
                    start = stop


@kernel
def step_grid(
    net: Grid,
    guess: Guess,
    schedule: Singles,
    depth: int,
    spans: Longs,
    scratch: Singles,
    boards: Longs,
    worker: int,
    _: int,
) -> None:
    """`depth` steps at a time on each of `spans`, where blocks and seams alternate. All blocks come first.

    A task waits only for its neighbours. `boards[0]` hands them out, and each span's visits are counted on another.
    """
    count = len(spans)
    while True:
        task = take_ticket(boards[0])
        visit, turn = task // count, 2 * (task % count)
        if visit * depth >= len(schedule):
            return
        span = turn if turn < count else turn - count
        for other in range(max(span - 1, 0), min(span + 2, count)):
            wait_for(boards[other], visit + (span & ~other & 1))
        _step_range(net, guess, schedule[visit * depth : (visit + 1) * depth], spans[span], scratch[worker])
        finish(boards[span])
