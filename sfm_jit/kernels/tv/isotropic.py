"""The value and the duality gap of isotropic TV, in float64 whatever the steps were taken in."""

import numpy as np

from ..cuts.isotropic_steps import Isotropic
from ..cuts.network import Grid
from ..cuts.primal_dual import TILE
from ..runtime.indexing import at, share, unsigned
from ..runtime.jit import summing
from ..runtime.tolerances import ROUNDING, SINGLE, TINY
from ..runtime.types import Floats

VALUE, GAP, MISSING_GAP = 0, 1, 2  # columns of a tile's sums. The last is the part of the gap at masses up to `faint`


@summing
def certify_isotropic(
    net: Grid,
    arrays: Isotropic,
    y: Floats,
    mass: Floats,
    faint: float,
    heaviest: float,
    span: tuple[float, float],
    sums: Floats,
    rows: Floats,
    worker: int,
    workers: int,
) -> None:
    """Write each tile's value and gap. The optimum of a node without mass is within `span`.

    The gap is the sum of two Fenchel-Young gaps at each node: that of the norm of its weighted differences with its
    flows, and that of its misfit and ℓ1 term with their divergence. `rows` has three of scratch for each worker.
    """
    squared_norms, products, outflow = rows[worker, 0], rows[worker, 1], rows[worker, 2]
    # Rounding may leave a node's flows just outside their ellipsoid. This factor makes them feasible.
    shrink = 1 - (2 * SINGLE if arrays.flow.itemsize == 4 else ROUNDING)
    is_plain = mass.size == 1 and not arrays.l1.size  # masses of 1 and no ℓ1 term
    low, high = span
    per_weight = 1 / heaviest  # the square of a weight times a difference may be out of range
    first, stop = share(len(sums), worker, workers)
    for tile in range(first, stop):
        start = unsigned(tile * TILE)
        count = min(TILE, net.size - tile * TILE)
        value = gap = missing_gap = 0.0
        for k in range(count):
            squared_norms[k] = products[k] = 0.0
        for channel in range(arrays.supply.size // net.size):
            node = unsigned(start + channel * net.size)
            x, given = arrays.x[node:], y[node:]
            flows = arrays.flow[start + channel * arrays.forward.size :]
            for k in range(count):
                outflow[k] = 0.0
            for slot in range(0, net.step.size, 2):
                far = x[net.step[slot] :]
                weights = net.capacity[start + net.edge[slot] :]
                leaving, entering = flows[net.edge[slot] :], flows[net.edge[slot + 1] :]
                for k in range(count):
                    drop = np.float64(x[k]) - np.float64(far[k])
                    out = np.float64(leaving[k])
                    weighted = weights[k] * per_weight * drop
                    squared_norms[k] += weighted * weighted
                    products[k] += out * drop
                    outflow[k] += shrink * (out - np.float64(entering[k]))
            if is_plain:
                for k in range(count):
                    misfit = np.float64(x[k]) - given[k]
                    value += misfit * misfit / 2
                    gap += (misfit + outflow[k]) * (misfit + outflow[k]) / 2
            else:
                for k in range(count):
                    here = np.float64(x[k])
                    weight = at(mass, node + k)
                    l1 = np.float64(at(arrays.l1, node + k)) if arrays.l1.size else 0.0
                    # The node's best value for this flow is a soft threshold, and its gap what it would gain there.
                    excess = weight * given[k] - outflow[k]
                    best = (max(excess - l1, 0.0) + min(excess + l1, 0.0)) / max(weight, TINY)
                    best = min(max(best, low), high)
                    value += weight * (here - given[k]) * (here - given[k]) / 2 + l1 * abs(here)
                    mean_slope = weight * ((here + best) / 2 - given[k]) + outflow[k]
                    gain = (here - best) * mean_slope + l1 * (abs(here) - abs(best))
                    gap += gain
                    missing_gap += 0.0 if weight > faint else gain
        for k in range(count):
            norm = heaviest * np.sqrt(squared_norms[k])
            value += norm
            gap = gap + norm - shrink * products[k]
        sums[tile, VALUE] = value
        sums[tile, GAP] = gap
        sums[tile, MISSING_GAP] = missing_gap
