"""One chunk's part of the value and of the duality gap of TV denoising on a larger grid."""

from ..cuts.grid_steps import like_node, stored_at
from ..cuts.network import Grid
from ..cuts.primal_dual import TILE, StepArrays
from ..runtime.indexing import unsigned
from ..runtime.jit import summing
from ..runtime.tolerances import ROUNDING
from ..runtime.types import Floats, Longs


@summing
def _edge_sums(x: Floats, far: Floats, flow: Floats, limit: Floats, wall: float) -> tuple[float, float, float]:
    value = local = gap = 0.0
    for k in range(x.size):
        drop, out, cost = x[k] - far[k], flow[k], limit[k] * abs(x[k] - far[k])
        value += cost
        local += cost if abs(drop) <= wall else 0.0
        gap += (limit[k] - (out if drop > 0 else -out)) * abs(drop)
    return value, local, gap


@summing
def certify_chunk(
    net: Grid, guess: StepArrays, rows: Longs, width: int, bounds: tuple[float, float], wall: float, scratch: Floats
) -> tuple[float, float, float, float, float, float]:
    """The first fields of `Sums`, over the `width` nodes from each of `rows` and the edges whose tails they are.

    A node of mass below 1 has no sample, and its optimum is within `bounds`. A jump above `wall` is not local.
    `scratch` holds 2 TILE ones.
    """
    low, high = bounds
    value = local = gap = rounded = size = leak = 0.0
    for row in rows:
        for start in range(unsigned(row), row + width, TILE):
            stop = min(start + TILE, row + width)
            x, y, like = guess.x[start:stop], guess.supply[start:], like_node(net, guess, start, stop)
            divergence, mass = scratch[: x.size], guess.mass[start:] if guess.mass.size > 1 else scratch[TILE:]
            for k in range(x.size):
                divergence[k] = 0.0
            for slot in range(0, net.step.size, 2):
                leaving, entering = guess.flow[start + net.edge[slot] :], guess.flow[start + net.edge[slot + 1] :]
                for k in range(x.size):
                    divergence[k] += leaving[k] - entering[k]
                limit = guess.forward[stored_at(net, guess, like, slot) :]
                sums = _edge_sums(x, guess.x[start + net.step[slot] :], leaving, limit, wall)
                value, local, gap = value + sums[0], local + sums[1], gap + sums[2]
            for k in range(x.size):
                is_sample, out, here, given = mass[k] == 1, divergence[k], x[k], y[k]
                misfit = here - given if is_sample else 0.0
                residual = misfit + out if is_sample else 0.0
                stray = 0.0 if is_sample else out
                value += misfit * misfit / 2
                local += misfit * misfit / 2
                gap += residual * residual / 2 + max(stray * (here - (low if stray > 0 else high)), 0.0)
                rounded += residual * residual / 2 if abs(residual) <= ROUNDING * abs(here) else 0.0
                size += abs(here) if abs(here) <= 2.0**21 * wall else 0.0
                leak += abs(stray)
    return value, local, gap, rounded, size, leak
