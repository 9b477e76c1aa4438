"""The value and the duality gap of isotropic TV, in float64 whatever the steps were taken in."""

import numpy as np

from ..cuts.isotropic_steps import Isotropic
from ..cuts.network import Grid
from ..cuts.primal_dual import TILE
from ..runtime.indexing import at, share, unsigned
from ..runtime.jit import summing
from ..runtime.tolerances import ROUNDING, SINGLE, TINY
from ..runtime.types import Floats


@summing
def certify_isotropic(
    net: Grid,
    guess: Isotropic,
    y: Floats,
    mass: Floats,
    span: tuple[float, float],
    sums: Floats,
    rows: Floats,
    worker: int,
    workers: int,
) -> None:
    """Write each tile's value and gap. The flow is shrunk into its ellipsoids. Without mass, x is within `span`.

    The gap adds what each ellipsoid could gain, and what each node would if x were its best answer to the flow.
    """
    norms, along, outflow = rows[worker, 0], rows[worker, 1], rows[worker, 2]
    inside = 1 - (2 * SINGLE if guess.flow.itemsize == 4 else ROUNDING)
    first, last = share(len(sums), worker, workers)
    for tile in range(first, last):
        start, count = unsigned(tile * TILE), min(TILE, net.size - tile * TILE)
        value = gap = 0.0
        for k in range(count):
            norms[k] = along[k] = 0.0
        for channel in range(guess.supply.size // net.size):
            node = unsigned(start + channel * net.size)
            x, given, flows = guess.x[node:], y[node:], guess.flow[start + channel * guess.forward.size :]
            for k in range(count):
                outflow[k] = 0.0
            for slot in range(0, net.step.size, 2):
                far, weights = x[net.step[slot] :], net.capacity[start + net.edge[slot] :]
                leaving, entering = flows[net.edge[slot] :], flows[net.edge[slot + 1] :]
                for k in range(count):
                    drop, out = np.float64(x[k]) - np.float64(far[k]), np.float64(leaving[k])
                    norms[k] += weights[k] * drop * weights[k] * drop
                    along[k] += out * drop
                    outflow[k] += inside * (out - np.float64(entering[k]))
            for k in range(count if mass.size == 1 and not guess.l1.size else 0):
                misfit = np.float64(x[k]) - given[k]
                value, gap = value + misfit * misfit / 2, gap + (misfit + outflow[k]) * (misfit + outflow[k]) / 2
            for k in range(0 if mass.size == 1 and not guess.l1.size else count):
                here, weight, l1 = (
                    np.float64(x[k]),
                    at(mass, node + k),
                    np.float64(at(guess.l1, node + k)) if guess.l1.size else 0.0,
                )
                pull = weight * given[k] - outflow[k]
                best = (max(pull - l1, 0.0) + min(pull + l1, 0.0)) / max(weight, TINY)
                best = min(max(best, span[0]), span[1])
                value += weight * (here - given[k]) * (here - given[k]) / 2 + l1 * abs(here)
                gap += (here - best) * (weight * ((here + best) / 2 - given[k]) + outflow[k]) + l1 * (
                    abs(here) - abs(best)
                )
        for k in range(count):
            value, gap = value + np.sqrt(norms[k]), gap + np.sqrt(norms[k]) - inside * along[k]
        sums[tile, 0], sums[tile, 1] = value, gap
