"""One step on a tile, where the flows from a node share an ellipsoid and not a box.

Like the step in `grid_steps.py`, it is a single pass of explicit vectors.
"""

from typing import NamedTuple

from ..runtime.indexing import unsigned
from ..runtime.jit import inline
from ..runtime.lanes import (
    clipped,
    greater,
    lane_count,
    lesser,
    load,
    plus_product,
    repeated,
    shifted,
    square_root,
    store,
)
from ..runtime.records import record
from ..runtime.types import Floats
from .network import Grid
from .primal_dual import SIGMA, TAU

# Lanes that are the same throughout a loop: sigma, tau, and tau / (1 + tau).
Fixed = tuple[Floats, Floats, Floats]


@record
class Isotropic(NamedTuple):
    """Like `StepArrays`, for several channels end to end. The flows from a node, in all of them, share an ellipsoid.

    The arrays are all float32 or all float64.
    """

    supply: Floats
    mass: Floats  # one entry if all are equal
    x: Floats
    forward: Floats  # by edge of one channel: the factor of its dual step, which is 0 where there is no edge
    flow: Floats
    inverse: Floats  # by offset: 1 / its weight
    l1: Floats  # by node, or one for all; empty if there is neither an ℓ1 term nor a bound
    bounds: Floats  # the lower and the upper one on x
    is_preconditioned: bool = False  # a node's primal step is then τ over its mass, which must be positive
    band: int = 0  # `step_grid` reads these two, but slices are never cut into bands here
    skew: int = 0


class _Sizes(NamedTuple):
    """The bounds of the inner loops."""

    channels: int
    offsets: int


@inline
def _moved_flow(
    net: Grid, arrays: Isotropic, node: int, count: int, channel: int, offset: int, sigma: Floats
) -> Floats:
    """After the dual step, but before its projection."""
    tail = node + channel * net.size
    edge = node + net.edge[2 * offset]
    drop = load(arrays.x, tail, count) - load(arrays.x, tail + net.step[2 * offset], count)
    flow = load(arrays.flow, edge + channel * arrays.forward.size, count)
    return plus_product(flow, sigma * load(arrays.forward, edge, count), drop)


@inline
def _projection(net: Grid, arrays: Isotropic, node: int, count: int, sizes: _Sizes, sigma: Floats) -> Floats:
    """The factor that takes the moved flows from each node back into its ellipsoid."""
    one = repeated(arrays.x.dtype.type(1))
    squares = repeated(arrays.x.dtype.type(0))
    for channel in range(sizes.channels):
        for offset in range(sizes.offsets):
            share = _moved_flow(net, arrays, node, count, channel, offset, sigma) * repeated(arrays.inverse[offset])
            squares = plus_product(squares, share, share)
    return one / square_root(greater(squares, one))


@inline
def _moved_x(arrays: Isotropic, node: int, count: int, excess: Floats, tau: Floats, damped_tau: Floats) -> Floats:
    """After the primal step, in which the prox of the ℓ1 term and the bounds is a soft threshold and a clip."""
    x = load(arrays.x, node, count)
    if arrays.mass.size == 1:
        rate = damped_tau
        x = plus_product(x, rate, excess - x)
    else:
        mass = load(arrays.mass, node, count)
        one = repeated(arrays.x.dtype.type(1))
        rate = damped_tau / mass if arrays.is_preconditioned else tau / plus_product(one, tau, mass)
        x = plus_product(x, rate, excess - mass * x)
    if not arrays.l1.size:
        return x
    l1 = repeated(arrays.l1[0]) if arrays.l1.size == 1 else load(arrays.l1, node, count)
    threshold = rate * l1
    shrunk = x - clipped(x, threshold, threshold)
    return lesser(greater(shrunk, repeated(arrays.bounds[0])), repeated(arrays.bounds[1]))


@inline
def _move_lanes(
    net: Grid, arrays: Isotropic, node: int, count: int, sizes: _Sizes, fixed: Fixed, moves_flow: bool, moves_x: bool
) -> None:
    """One step at `count` nodes. Moving a flow twice costs less than storing it until the projection is known."""
    sigma, tau, damped_tau = fixed
    factor = _projection(net, arrays, node, count, sizes, sigma)
    for channel in range(sizes.channels):
        here = node + channel * net.size
        excess = load(arrays.supply, here, count)
        for offset in range(sizes.offsets):
            step = net.step[2 * offset]
            edge = unsigned(node + net.edge[2 * offset] + channel * arrays.forward.size)
            if moves_flow:
                flow = factor * _moved_flow(net, arrays, node, count, channel, offset, sigma)
                store(arrays.flow, edge, count, flow)
            else:
                flow = load(arrays.flow, edge, count)
            # A load that straddles the last store would have to wait for it.
            entering = shifted(arrays.flow[edge - 1], flow) if step == 1 else load(arrays.flow, edge - step, count)
            excess = excess + (entering - flow)
        if moves_x:
            store(arrays.x, here, count, _moved_x(arrays, here, count, excess, tau, damped_tau))


@inline
def _move_run(net: Grid, arrays: Isotropic, node: int, stop: int, sizes: _Sizes, fixed: Fixed) -> int:
    """A whole step on as many full vectors as fit; return where they end."""
    lanes = lane_count(arrays.x)
    while node + lanes <= stop:
        _move_lanes(net, arrays, node, lanes, sizes, fixed, True, True)
        node += lanes
    return node


@inline
def _move_vectors(net: Grid, arrays: Isotropic, node: int, stop: int, sizes: _Sizes, fixed: Fixed) -> int:
    """The same, with the common sizes as constants, so that LLVM unrolls their loops."""
    if sizes == (1, 2):
        return _move_run(net, arrays, node, stop, _Sizes(1, 2), fixed)
    if sizes == (1, 3):
        return _move_run(net, arrays, node, stop, _Sizes(1, 3), fixed)
    if sizes.offsets == 1:
        return _move_run(net, arrays, node, stop, _Sizes(sizes.channels, 1), fixed)
    if sizes.offsets == 2:
        return _move_run(net, arrays, node, stop, _Sizes(sizes.channels, 2), fixed)
    if sizes.offsets == 3:
        return _move_run(net, arrays, node, stop, _Sizes(sizes.channels, 3), fixed)
    return _move_run(net, arrays, node, stop, sizes, fixed)


def move_isotropic_tile(arrays: Isotropic, net: Grid, ends: tuple[int, int, int, int], rates: Floats) -> None:
    """One step, on the flows between the first two `ends` and on x between the others."""
    node, flow_stop, x_start, x_stop = ends
    lanes = lane_count(arrays.x)
    sizes = _Sizes(arrays.supply.size // net.size, arrays.inverse.size)
    one = arrays.x.dtype.type(1)
    fixed = repeated(rates[SIGMA]), repeated(rates[TAU]), repeated(rates[TAU] / (one + rates[TAU]))
    while node < x_stop:
        moves_flow = node < flow_stop
        moves_x = node >= x_start
        # Up to `stop`, neither of those changes.
        stop = min(x_stop, flow_stop if moves_flow else x_stop, x_stop if moves_x else x_start)
        if moves_flow and moves_x:
            node = _move_vectors(net, arrays, node, stop, sizes, fixed)
        while node < stop:
            count = min(lanes, stop - node)
            _move_lanes(net, arrays, node, count, sizes, fixed, moves_flow, moves_x)
            node += count
