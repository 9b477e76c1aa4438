"""The steps of stage 1 on a grid.

A node's step moves the flows on the edges that leave it, and then its x. That reads the old x of later nodes and the
new flows of earlier ones, so one pass in the order of memory does a step in place.

Several steps run over each tile while it is in the cache, each trailing the one before by the reach of the stencil
(time skewing). Each thread takes a *block* of nodes, which shrinks by that reach with every step, since it cannot see
its neighbours' progress. The *seams* between blocks grow as much, and are filled in afterwards.
Where whole slices would overflow the cache, they are cut into *bands*, in which the steps trail each other too.
The chunks of a Dask array take the same steps, in float32 or float64.
"""

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import by_form, if_none, inline, kernel
from ..runtime.lanes import ALIGNED, clipped, lane_count, load, plus_product, repeated, shifted, store
from ..runtime.tickets import finish, take_ticket, wait_for
from ..runtime.types import Floats, Longs, Singles
from .isotropic_steps import Isotropic, move_isotropic_tile
from .network import DirectedGrid, Grid
from .primal_dual import SIGMA, TAU, TILE, StepArrays

# The kinds of loop, by what each may take for granted.
GENERAL = 0  # nothing
PLAIN = 1  # all masses are 1, and the first offset leads to the next node in memory
STEADY = 2  # the same, and the capacities of each other plane are constant
WEIGHTED = 3  # as STEADY, but each node has a mass of its own

# Columns of a span, which is a block or a seam.
START, STOP = 0, 1  # its nodes before the first step
START_SHIFT, STOP_SHIFT = 2, 3  # how far those two move with each step
WANTED_START, WANTED_STOP = 4, 5  # the part of each slice that must be right after the last step

# Lanes that are the same throughout a loop: sigma, tau, and the steady capacities of the second and third plane.
Fixed = tuple[Floats, Floats, Floats, Floats]


@inline
def like_node(net: Grid, arrays: StepArrays, start: int, stop: int) -> int:
    """The node in `forward` from which the capacities of `start` to `stop`, at most TILE nodes, are read.

    Capacities that repeat are read from their first period, which stays in the cache.
    """
    return unsigned(start % arrays.period if stop + arrays.period <= net.size else start - arrays.omitted)


@inline
def stored_at(net: Grid, arrays: StepArrays, node: int, slot: int) -> int:
    """The entry of `forward` for an edge whose tail `like_node` gave."""
    plane = slot >> 1
    return unsigned(node + net.edge[slot] - plane * arrays.omitted)


# _backward_lanes(net, arrays, entry, count, forward): the bounds on minus the flow, given those on the flow.
_backward_lanes = by_form(
    {
        Grid: lambda net, arrays, entry, count, forward: forward,
        DirectedGrid: lambda net, arrays, entry, count, forward: load(arrays.backward, entry, count),
    }
)


def _squared_step(_: None, arrays: StepArrays, node: int, count: int, x: Floats, excess: Floats, tau: Floats) -> Floats:
    mass = load(arrays.mass, node, count)
    one = repeated(arrays.x.dtype.type(1))
    return plus_product(x, tau / plus_product(one, tau, mass), excess - mass * x)


def _hinge_step(
    bends: Singles, arrays: StepArrays, node: int, count: int, x: Floats, excess: Floats, tau: Floats
) -> Floats:
    highest = plus_product(x, tau, excess)
    x = clipped(load(bends, node, count), tau * load(arrays.mass, node, count) - highest, highest)
    return clipped(x, repeated(np.float32(0)), repeated(np.float32(1)))


_weighted_step = if_none(_squared_step, _hinge_step)


@inline
def _move_lanes(net: Grid, arrays: StepArrays, node: int, like: int, count: int, fixed: Fixed, kind: int) -> None:
    """One step at `count` nodes, with the capacities of `like`. Earlier nodes have taken it, and later ones not."""
    sigma, tau, second_capacity, third_capacity = fixed
    steps, edges = arrays.planes
    has_unit_mass = kind in (PLAIN, STEADY) or (kind == GENERAL and arrays.mass.size == 1)
    x = load(arrays.x, node, count)
    excess = load(arrays.supply, node, count)
    if has_unit_mass:
        excess = excess - x
    for plane in range(len(steps) >> 1):
        step = 1 if kind != GENERAL and plane == 0 else steps[2 * plane]
        edge = node + edges[2 * plane]
        flow = plus_product(load(arrays.flow, edge, count), sigma, x - load(arrays.x, node + step, count))
        stored = like + edges[2 * plane] - plane * arrays.omitted
        if kind in (STEADY, WEIGHTED) and plane > 0:
            capacity = second_capacity if plane == 1 else third_capacity
        else:
            capacity = load(arrays.forward, stored, count)
        flow = clipped(flow, _backward_lanes(net, arrays, stored, count, capacity), capacity)
        store(arrays.flow, edge, count, flow)
        if plane == 0 and step == 1:  # a load that straddles the last store would have to wait for it
            entering = shifted(arrays.flow[edge - 1], flow)
        else:
            entering = load(arrays.flow, edge - step, count)
        excess = excess + (entering - flow)
    if has_unit_mass:  # the caller has divided tau by 1 + tau
        x = plus_product(x, tau, excess)
    else:
        x = _weighted_step(arrays.bends, arrays, node, count, x, excess, tau)
    store(arrays.x, node, count, x)


@inline
def _move_run(net: Grid, arrays: StepArrays, node: int, stop: int, shift: int, fixed: Fixed, kind: int) -> int:
    """One step on as many full vectors as fit; return where they end. LLVM specialises each call to its `kind`."""
    lanes = lane_count(arrays.x)
    while node + lanes <= stop:
        _move_lanes(net, arrays, node, node + shift, lanes, fixed, kind)
        node += lanes
    return node


def _move_tile(arrays: StepArrays, net: Grid, ends: tuple[int, int, int, int], rates: Singles) -> None:
    """One step, on the flows between the first two `ends` and on x between the others.

    The two ranges differ at the ends of a span. Where only one of them holds, the other's step size is 0.
    """
    node, flow_stop, x_start, x_stop = ends
    zero = arrays.x.dtype.type(0)
    one = arrays.x.dtype.type(1)
    lanes = lane_count(arrays.x)
    tau = rates[TAU] / (one + rates[TAU]) if arrays.mass.size == 1 else rates[TAU]
    second_capacity = repeated(arrays.forward[stored_at(net, arrays, 0, unsigned(2))] if arrays.steady else zero)
    third_capacity = repeated(arrays.forward[stored_at(net, arrays, 0, net.step.size - 2)] if arrays.steady else zero)
    has_rows = net.step.size > 0 and net.step[0] == 1
    while node < x_stop:
        # Up to `stop`, neither step size changes.
        stop = min(x_stop, flow_stop if node < flow_stop else x_stop, x_start if node < x_start else x_stop)
        sigma = repeated(rates[SIGMA] if node < flow_stop else zero)
        fixed = sigma, repeated(zero if node < x_start else tau), second_capacity, third_capacity
        shift = like_node(net, arrays, node, stop) - node
        period_start = -shift
        has_steady_runs = has_rows and arrays.steady > 0 and stop + arrays.period <= net.size
        steady = arrays.steady if has_steady_runs else 0
        period = arrays.period if has_steady_runs else net.size
        while node + lanes <= stop:
            # The steady start of a period, and then its rest, with the vector that straddles its end.
            steady_stop = min(period_start + steady, stop)
            period_start += period
            rest_stop = min(period_start + lanes - 1, stop)
            if has_rows and arrays.mass.size == 1:
                node = _move_run(net, arrays, node, steady_stop, shift, fixed, unsigned(STEADY))
                node = _move_run(net, arrays, node, rest_stop, shift, fixed, unsigned(PLAIN))
            else:
                node = _move_run(net, arrays, node, steady_stop, shift, fixed, unsigned(WEIGHTED))
                node = _move_run(net, arrays, node, rest_stop, shift, fixed, unsigned(GENERAL))
        if node < stop:
            _move_lanes(net, arrays, node, node + shift, stop - node, fixed, unsigned(GENERAL))
        node = stop


_step_tile_of = by_form({StepArrays: _move_tile, Isotropic: move_isotropic_tile})


@inline
def _step_span(net: Grid, arrays: StepArrays, schedule: Singles, span: Longs) -> None:
    """All steps of `schedule` on one span. For each band a front sweeps the nodes, and step k trails it by k lags."""
    depth = len(schedule)
    lag = 0
    for step in net.step:
        lag = max(lag, step)
    if arrays.band:  # the front moves a slice at a time
        stride = lag
        band = arrays.band
    else:  # it moves a tile at a time, and the one band is the whole tile
        lag += -lag % ALIGNED
        stride = TILE
        band = TILE
    drift = stride % ALIGNED  # of a band's borders from one slice to the next, which keeps them aligned in memory
    skew = max(arrays.skew, drift)  # by which each step trails the one before within a slice
    skew += -skew % ALIGNED
    bands_stop = stride + (depth - 1) * skew + net.size // stride * drift
    first_front = span[START] - span[START] % stride - lag
    fronts_stop = span[STOP] + (2 * depth + 1) * lag
    for band_start in range(0, bands_stop, band):
        for front in range(first_front, fronts_stop, stride):
            for k in range(depth):
                # What this step covers of the span. A flow between a block and a seam is the block's to move.
                span_start = span[START] + (k + 1) * span[START_SHIFT]
                span_stop = span[STOP] + (k + 1) * span[STOP_SHIFT]
                flow_start = span_start - max(span[START_SHIFT], 0)
                flow_stop = span_stop - max(span[STOP_SHIFT], 0)
                # What it covers of the slice or tile that begins at `base`.
                base = front - k * lag
                border = band_start - k * skew - unsigned(base) // stride * drift
                margin = (depth - k) * arrays.skew  # what the steps to come will need
                low = max(border, span[WANTED_START] - margin, 0)
                high = min(border + band, span[WANTED_STOP] + margin - arrays.skew, stride)
                start = max(base + low, flow_start, 0)
                end = min(base + high, span_stop, net.size)
                while start < end:
                    # A slice may begin within a cache line. A short tile finishes that, so the others are aligned.
                    rest_of_line = -start % ALIGNED
                    stop = min(start + (rest_of_line if rest_of_line > 0 else TILE), end)
                    ends = start, min(stop, flow_stop), max(start, span_start), stop
                    _step_tile_of(arrays, net, ends, schedule[k])
                    start = stop


@kernel
def step_grid(
    net: Grid, arrays: StepArrays, schedule: Singles, depth: int, spans: Longs, boards: Longs, worker: int, workers: int
) -> None:
    """Take `depth` steps in each visit to each of `spans`. Those at even places are blocks, and the others seams.

    A task is one visit to one span, and waits only for its neighbours. `boards[0]` hands out the tasks, and
    `boards[k]` counts the finished visits to span k.
    """
    count = len(spans)
    while True:
        task = take_ticket(boards[0])
        visit = task // count
        if visit * depth >= len(schedule):
            return
        span = 2 * (task % count)  # all blocks come first; `count` is odd, so the seams follow
        if span >= count:
            span -= count
        for other in range(max(span - 1, 0), min(span + 2, count)):
            goes_first = span % 2 == 1 and other != span  # a seam needs this visit to the blocks beside it
            wait_for(boards[other], visit + 1 if goes_first else visit)
        _step_span(net, arrays, schedule[visit * depth : (visit + 1) * depth], spans[span])
        finish(boards[span])
