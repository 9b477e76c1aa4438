"""One chunk's part of the value and of the duality gap of TV denoising on a larger grid."""

import numpy as np

from ..cuts.grid_steps import like_node, stored_at
from ..cuts.network import Grid
from ..cuts.primal_dual import TILE, StepArrays
from ..runtime.indexing import unsigned
from ..runtime.jit import summing
from ..runtime.tolerances import ROUNDING
from ..runtime.types import Floats, Longs

OUTLIER_JUMPS = 2.0**21  # an x beyond so many lasting jumps is an outlier, whose size excuses no other's rounding


@summing
def _edge_sums(x: Floats, far: Floats, flow: Floats, limit: Floats, lasting_jump: float) -> tuple[float, float, float]:
    """The variation, its part without the lasting jumps, and its slack."""
    value = local = gap = 0.0
    for k in range(x.size):
        drop = np.float64(x[k]) - far[k]
        out = flow[k]
        cost = limit[k] * abs(drop)
        value += cost
        local += cost if abs(drop) <= lasting_jump else 0.0
        gap += (limit[k] - (out if drop > 0 else -out)) * abs(drop)
    return value, local, gap


@summing
def certify_chunk(
    net: Grid,
    arrays: StepArrays,
    rows: Longs,
    width: int,
    bounds: tuple[float, float],
    lasting_jump: float,
    scratch: Floats,
) -> tuple[float, float, float, float, float, float, float]:
    """The first fields of `Sums`, over the `width` nodes from each of `rows` and the edges whose tails they are.

    They are in float64, whatever the types of the arrays. A node of mass below 1 has no sample, and its optimum is
    within `bounds`.
    `scratch` holds 2 TILE ones: the first half takes a tile's divergence, and the second stands for masses of 1.
    """
    low, high = bounds
    value = local = gap = rounded = size = leak = missing_gap = 0.0
    for row in rows:
        for start in range(unsigned(row), row + width, TILE):
            stop = min(start + TILE, row + width)
            x, y = arrays.x[start:stop], arrays.supply[start:]
            like = like_node(net, arrays, start, stop)
            divergence = scratch[: x.size]
            mass = arrays.mass[start:] if arrays.mass.size > 1 else scratch[TILE:]
            for k in range(x.size):
                divergence[k] = 0.0
            for slot in range(0, net.step.size, 2):
                leaving, entering = arrays.flow[start + net.edge[slot] :], arrays.flow[start + net.edge[slot + 1] :]
                for k in range(x.size):
                    divergence[k] += np.float64(leaving[k]) - entering[k]
                limit = arrays.forward[stored_at(net, arrays, like, slot) :]
                far = arrays.x[start + net.step[slot] :]
                edge_value, edge_local, edge_gap = _edge_sums(x, far, leaving, limit, lasting_jump)
                value += edge_value
                local += edge_local
                gap += edge_gap
            for k in range(x.size):
                is_sample = mass[k] == 1
                out = divergence[k]
                here = np.float64(x[k])
                misfit = here - y[k] if is_sample else 0.0
                residual = misfit + out if is_sample else 0.0
                stray = 0.0 if is_sample else out  # a node without a sample should pass on all that it gets
                value += misfit * misfit / 2
                local += misfit * misfit / 2
                gain = max(stray * (here - (low if stray > 0 else high)), 0.0)
                gap += residual * residual / 2 + gain
                missing_gap += gain
                rounded += residual * residual / 2 if abs(residual) <= ROUNDING * abs(here) else 0.0
                size += abs(here) if abs(here) <= OUTLIER_JUMPS * lasting_jump else 0.0
                leak += abs(stray)
    return value, local, gap, rounded, size, leak, missing_gap
