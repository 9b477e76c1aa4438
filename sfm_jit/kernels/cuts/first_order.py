"""Stage 1: primal-dual steps (Arrow and Hurwicz) in float32, which only have to guess a flow.

    flow <- clip(flow + sigma * (x[tail] - x[head]))
    x    <- (x + tau * (supply - divergence)) / (1 + tau * mass)

On a grid several steps run over each tile while it is in the cache, each trailing the one before
by the reach of the stencil. Threads work on shrinking ranges and then fill in the seams between them.
Where whole slices would overflow the cache, they are cut into bands, in which the steps trail each other too.
The chunks of a Dask array take the same steps in float64.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import at, share, unsigned
from ..runtime.jit import by_form, inline, kernel, vectorised
from ..runtime.records import record
from ..runtime.tickets import finish, take_ticket, wait_for
from ..runtime.types import Floats, Indices, Longs, Signs, Singles
from .network import Csr, Grid

TILE = 1024
RUN = 256
LIMIT = 2.0**40  # larger numbers, infinite ones too, are clipped to this many units
TAU, SIGMA = 0, 1  # columns of a schedule


@record
class Guess(NamedTuple):
    """Arcs are in a grid's layout, or in the jagged one. `x` has room for a second copy, or a grid's overhang."""

    supply: Singles
    mass: Singles  # one entry if all are equal
    x: Singles
    forward: Singles
    backward: Singles
    flow: Singles
    period: int  # in nodes, with which a grid's capacities repeat until the last period; its size if they do not
    omitted: int = 0  # nodes, in whole periods, that each plane of `forward` leaves out
    band: int = 0  # nodes of a slice that are advanced together; 0 if slices are not cut
    skew: int = 0  # the longest step within a slice, if they are cut


@inline
def like_node(net: Grid, guess: Guess, start: int, stop: int) -> int:
    """From where in `forward` the capacities of at most TILE nodes are read. Repeating ones stay in the cache."""
    return unsigned(start % guess.period if stop + guess.period <= net.size else start - guess.omitted)


@inline
def stored_at(net: Grid, guess: Guess, node: int, slot: int) -> int:
    """The entry of `forward` for an edge whose tail `like_node` gave."""
    return unsigned(node + net.edge[slot] - (slot >> 1) * guess.omitted)


@inline
def _move_flow(net: Grid, guess: Guess, start: int, stop: int, sigma: np.float32) -> None:
    like = like_node(net, guess, start, stop)
    for slot in range(0, net.step.size, 2):
        step, edge = net.step[slot], net.edge[slot]
        near, far = guess.x[start:stop], guess.x[start + step : stop + step]
        flow, limit = guess.flow[start + edge : stop + edge], guess.forward[stored_at(net, guess, like, slot) :]
        for k in range(near.size):
            flow[k] = min(max(flow[k] + sigma * (near[k] - far[k]), -limit[k]), limit[k])


@inline
def _planes(net: Grid, flow: Singles, start: int, slot: int) -> tuple[Singles, Singles]:
    """The flows that leave and enter the nodes from `start` on, along one offset."""
    return flow[start + net.edge[slot] :], flow[start + net.edge[slot + 1] :]


@inline
def _move_x(net: Grid, guess: Guess, start: int, stop: int, tau: np.float32, scratch: Singles, channel: int) -> None:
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


def _move_tile(guess: Guess, net: Grid, ends: tuple[int, int, int, int], rates: Singles, scratch: Singles) -> None:
    """One step, on the flows between the first two `ends` and on x between the others."""
    if ends[0] < ends[1]:
        _move_flow(net, guess, unsigned(ends[0]), unsigned(ends[1]), rates[SIGMA])
    if ends[2] < ends[3]:
        _move_x(net, guess, unsigned(ends[2]), unsigned(ends[3]), rates[TAU], scratch, 0)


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


def _move_isotropic_tile(
    guess: Isotropic, net: Grid, ends: tuple[int, int, int, int], rates: Singles, scratch: Singles
) -> None:
    if ends[0] < ends[1]:
        _move_in_ellipsoid(net, guess, unsigned(ends[0]), unsigned(ends[1]), rates[SIGMA], scratch)
    for channel in range(guess.supply.size // net.size if ends[2] < ends[3] else 0):
        _move_x(net, guess, unsigned(ends[2]), unsigned(ends[3]), rates[TAU], scratch, channel)  # type: ignore[arg-type]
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
    stride, band = (reach, guess.band) if guess.band else (TILE, TILE)
    for edge in range(0, stride + (len(schedule) - 1) * guess.skew, band):
        for front in range(span[0] - span[0] % stride - reach, span[1] + (2 * len(schedule) + 1) * reach, stride):
            for k in range(len(schedule)):
                low, high = span[0] + (k + 1) * span[2], min(span[1] + (k + 1) * span[3], net.size)
                base, side = front - k * reach, edge - k * guess.skew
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
    board: Longs,
    worker: int,
    _: int,
) -> None:
    """`depth` steps at a time: on all blocks, `spans[0]`, and then on the seams between them."""
    parts = spans.shape[1]
    while True:
        task = take_ticket(board)
        phase = task // parts
        first = phase // len(spans) * depth
        if first >= len(schedule):
            return
        wait_for(board, phase * parts)
        span = spans[phase % len(spans), task % parts]
        if span[1]:
            _step_range(net, guess, schedule[first : first + depth], span, scratch[worker])
        finish(board)


@record
class Jagged(NamedTuple):
    """A graph's arcs in an order that vectorises: by tile, the first arc of each node, then the second, and so on."""

    order: Indices  # each tile's nodes by decreasing degree, so that those with a k-th arc come first
    degrees: Indices  # in that order
    arcs: Indices
    heads: Indices


@kernel
def lay_out(net: Csr, jagged: Jagged, places: Indices) -> None:
    """`places` is zero, and has an entry for each degree."""
    for start in range(0, net.size, TILE):
        first, most = net.first[start : start + TILE + 1], 0
        for k in range(first.size - 1):
            places[unsigned(first[k + 1] - first[k])] += 1
            most = max(most, first[k + 1] - first[k])
        filled = start
        for degree in range(most, -1, -1):
            places[degree], filled = filled, filled + places[degree]
        for k in range(first.size - 1):
            degree = unsigned(first[k + 1] - first[k])
            jagged.order[unsigned(places[degree])], jagged.degrees[unsigned(places[degree])] = start + k, degree
            places[degree] += 1
        filled = unsigned(first[0])
        for column in range(most):
            for node in jagged.order[start : places[column + 1]]:
                arc = unsigned(net.first[unsigned(node)] + column)
                jagged.arcs[filled], jagged.heads[filled], filled = arc, net.heads[arc], filled + 1
        places[: most + 1] = 0


@vectorised
def _step_tile(
    net: Csr, jagged: Jagged, guess: Guess, rates: Singles, x: tuple[Singles, Singles], start: int, scratch: Singles
) -> None:
    """Sister arcs make the same move with opposite signs, so a node writes only its own."""
    (old, new), (here, left, there) = x, (scratch[0], scratch[1], scratch[2])
    order, degrees, sigma = jagged.order[start : start + TILE], jagged.degrees[start:], rates[SIGMA]
    for k in range(order.size):
        here[k], left[k] = old[unsigned(order[k])], guess.supply[unsigned(order[k])]
    count, arc = order.size, unsigned(net.first[start])
    for column in range(degrees[0]):
        while degrees[count - 1] <= column:
            count -= 1
        heads, flow, forward, backward = jagged.heads[arc:], guess.flow[arc:], guess.forward[arc:], guess.backward[arc:]
        for k in range(count):
            there[k] = old[unsigned(heads[k])]
        for k in range(count):
            flow[k] = min(max(flow[k] + sigma * (here[k] - there[k]), -backward[k]), forward[k])
            left[k] -= flow[k]
        arc += count
    pace = rates[TAU] * np.float32(net.heads.size / net.size)
    for k in range(order.size):
        there[k] = guess.mass[min(unsigned(order[k]), guess.mass.size - 1)]
    for k in range(order.size):
        here[k] += pace * (left[k] - there[k] * here[k]) / (np.float32(max(degrees[k], 1)) + pace * there[k])
    for k in range(order.size):
        new[unsigned(order[k])] = here[k]


@kernel
def step_csr(
    net: Csr, jagged: Jagged, guess: Guess, schedule: Singles, scratch: Singles, board: Longs, worker: int, parts: int
) -> None:
    """The two copies of x take turns."""
    while True:
        task = take_ticket(board)
        step = task // parts
        if step >= len(schedule):
            return
        wait_for(board, step * parts)
        x = guess.x[(step & 1) * net.size :], guess.x[(~step & 1) * net.size :]
        first, stop = share((net.size + TILE - 1) // TILE, task % parts, parts)
        for tile in range(first, stop):
            _step_tile(net, jagged, guess, schedule[step], x, tile * TILE, scratch[worker])
        finish(board)


@kernel
def gather(values: Singles, arcs: Indices, gathered: Singles) -> None:
    for k in range(arcs.size):
        gathered[k] = values[unsigned(arcs[k])]


@kernel
def scatter(values: Singles, arcs: Indices, scattered: Singles) -> None:
    for k in range(arcs.size):
        scattered[unsigned(arcs[k])] = values[k]


@kernel
def narrow(values: Floats, factor: float, limit: float, narrowed: Singles) -> None:
    for k in range(values.size):
        narrowed[k] = min(max(values[k] * factor, -limit), limit)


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
def count_changes(guess: Guess, walls: Signs, stride: int) -> tuple[int, int]:
    """Record which arcs are saturated; estimate how many are, and how many changed since the last call.

    It looks at one run of arcs in every `stride`.
    """
    saturated = changed = 0
    for start in range(0, walls.size, RUN * stride):
        seen, flow, forward, backward = (
            walls[start : start + RUN],
            guess.flow[start:],
            guess.forward[start:],
            guess.backward[start:],
        )
        for k in range(seen.size):
            wall = np.int8(flow[k] >= forward[k]) - np.int8(flow[k] <= -backward[k])
            saturated += wall != 0
            changed += wall != seen[k]
            seen[k] = wall
    return saturated * stride, changed * stride
