"""Stage 1: primal-dual steps (Arrow and Hurwicz) in float32, which only have to give an approximate flow.

flow <- clip(flow + sigma * (x[tail] - x[head]))
x    <- (x + tau * (supply - divergence)) / (1 + tau * mass)

A grid may have a loss of hinges (`kernels/tv/hinges.py`). Then x stays within [0, 1], and its step is:

highest = x + tau * (supply - divergence)
x    <- clip(bend, highest - tau * mass, highest)
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.jit import kernel
from ..runtime.records import record
from ..runtime.types import Floats, Signs, Singles
from .network import GRIDS, Network

TILE = 1024  # nodes that take a step together, while their arrays are in the first cache
RUN = 256  # consecutive arcs that one vectorised loop samples
LIMIT = 2.0**40  # larger numbers, infinite ones too, are clipped to this many units, so that float32 cannot overflow
TAU, SIGMA = 0, 1  # columns of a schedule, which has a row for each step: the primal and the dual step size
UNWATCHED = 2  # the state of an arc that `count_changes` is to pass over
UNROLLED_DEGREES = 4, 6, 8  # of the common stencils


@record
class StepArrays(NamedTuple):
    """What the steps read and write. Arcs are in a grid's layout, or in a graph's `Jagged` one.

    A grid has one *plane* of edges for each offset of its stencil. A *slice* is as many consecutive nodes as its
    longest offset spans: a row of an image, or an image of a volume. The fields from `period` on are for grids alone.
    """

    supply: Singles
    mass: Singles  # one entry if all are equal
    x: Singles  # with room for the heads of a grid's edges that point past its last node
    forward: Singles  # upper bounds on the flow. If a graph's are all equal, only RUN of them are kept
    backward: Singles  # upper bounds on minus the flow
    flow: Singles
    period: int  # nodes after which the capacities repeat, but for the last period; all nodes if they never do
    planes: tuple[Any, ...]  # the grid's `step` and `edge`, from `planes_of`
    omitted: int = 0  # nodes, in whole periods, that each plane of `forward` leaves out
    steady: int = 0  # nodes at the start of a period, whose capacities are constant in each plane but the first
    band: int = 0  # nodes of a slice that are advanced together; 0 if slices are not cut into bands
    skew: int = 0  # the longest offset within a slice, if slices are cut into bands
    bends: Singles | None = None  # if the loss is one of hinges


@kernel
def narrow(values: Floats, centre: float, factor: float, limit: float, narrowed: Singles) -> None:
    """Write (values - centre) * factor in float32, clipped to ±limit."""
    for k in range(values.size):
        narrowed[k] = min(max((values[k] - centre) * factor, -limit), limit)


@kernel
def widen(narrowed: Singles, unit: float, grain: float, forward: Floats, backward: Floats, flow: Floats) -> None:
    """A float32 flow in float64 and true units. Saturated arcs stay so, and others get a multiple of `grain`."""
    grains_per_unit = unit / grain
    factor = 1 / unit
    for k in range(flow.size):
        rounded = np.rint(narrowed[k] * grains_per_unit) * grain
        value = min(max(rounded, -backward[k]), forward[k])
        # A capacity clipped to LIMIT is not the true one. `&` does not branch, so the loop vectorises.
        is_full_forward = (narrowed[k] == np.float32(forward[k] * factor)) & (0 < narrowed[k] < LIMIT)
        value = forward[k] if is_full_forward else value
        is_full_backward = (-narrowed[k] == np.float32(backward[k] * factor)) & (0 < -narrowed[k] < LIMIT)
        flow[k] = -backward[k] if is_full_backward else value


@kernel
def count_changes(arrays: StepArrays, saturation: Signs, stride: int) -> tuple[int, int]:
    """Estimate how many arcs are saturated, and how many changed since the last call, from one run in every `stride`.

    `saturation` remembers each arc's state: 1 at its upper bound, -1 at its lower one, and else 0; or UNWATCHED.
    """
    saturated = 0
    changed = 0
    for start in range(0, saturation.size, RUN * stride):
        stored = start if arrays.forward.size == saturation.size else 0
        before = saturation[start : start + RUN]
        flow = arrays.flow[start:]
        forward = arrays.forward[stored:]
        backward = arrays.backward[stored:]
        # Conditions are added up so that the loop vectorises, and in int32 so that it fills more lanes.
        saturated_in_run = np.int32(0)
        changed_in_run = np.int32(0)
        for k in range(before.size):
            state = np.int8(flow[k] >= forward[k]) - np.int8(flow[k] <= -backward[k])
            is_watched = before[k] != UNWATCHED
            is_saturated = is_watched & (state != 0)
            state = state if is_watched else before[k]
            has_changed = state != before[k]
            saturated_in_run = np.int32(saturated_in_run + is_saturated)
            changed_in_run = np.int32(changed_in_run + has_changed)
            before[k] = state
        saturated += int(saturated_in_run)
        changed += int(changed_in_run)
    return saturated * stride, changed * stride


def planes_of(net: Network) -> tuple[Any, ...]:
    """Tuples unroll the loop over the offsets, but each length is compiled, so only common stencils get them."""
    if not isinstance(net, GRIDS):
        return ()
    if net.step.size in UNROLLED_DEGREES:
        return tuple(net.step.tolist()), tuple(net.edge.tolist())
    return net.step, net.edge
