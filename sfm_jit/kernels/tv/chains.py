"""Exact weighted TV on chains, by the taut string.

With sums taken from the start of a plateau, its value v must keep every flow (supply - v * mass)
within the capacities. A scan narrows that range until it is empty, closes the plateau and starts
again behind it (Condat 2013). Rescanning can be quadratic, so past a linear allowance the rest of
the chain goes through the funnel of two convex hulls, which is slower but linear.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import at, share, unsigned
from ..runtime.jit import inline, kernel, subroutine
from ..runtime.parallel import over_workers, prange
from ..runtime.tolerances import ROUNDING
from ..runtime.types import Floats, Mask

RISE, RUN, END = 0, 1, 2  # columns of a hull's pieces
FRONT, BACK = 0, 1


class Chain(NamedTuple):
    """Edge k joins samples k and k + 1. All but `supply` may hold one entry for all."""

    supply: Floats  # mass * y
    mass: Floats  # where it is zero, so is the supply
    forward: Floats
    backward: Floats


@inline
def _scan(chain: Chain, x: Floats) -> tuple[int, float]:
    """Solve from the left while that stays linear; return where it stopped and the flow into there."""
    last, start, inflow, steps = x.size - 1, 0, 0.0, 0
    while start <= last and steps <= 8 * start + 2 * min(x.size, 1024):
        total, weight = inflow, 0.0
        low, high, low_end, high_end = -np.inf, np.inf, start, start
        falls = False
        for k in range(unsigned(start), x.size):
            total += chain.supply[k]
            weight += at(chain.mass, k)
            inverse = 1 / weight
            least = (total - (at(chain.forward, k) if k < last else 0.0)) * inverse
            most = (total + (at(chain.backward, k) if k < last else 0.0)) * inverse
            if (most < low) | (least > high):
                falls = most < low
                break
            low_end, high_end = k if least >= low else low_end, k if most <= high else high_end
            low, high = max(low, least), min(high, most)
        steps += k - start
        end, value = (low_end, low) if falls else (high_end, high)
        for k in range(unsigned(start), end + 1):
            x[k] = value
        if end < last:
            inflow = at(chain.forward, end) if falls else -at(chain.backward, end)
        start = end + 1
    return start, inflow


@inline
def _wall(chain: Chain, k: int, way: int) -> float:
    """The flow on edge k when it is saturated forwards (way = 1) or backwards."""
    if k == chain.supply.size - 1:
        return 0.0
    return at(chain.forward, k) if way > 0 else -at(chain.backward, k)


@inline
def _close(chain: Chain, x: Floats, start: int, end: int, inflow: float, way: int) -> float:
    """Write a plateau that ends at a wall, and return the flow out of it."""
    leaving = _wall(chain, end, way)
    total, weight = inflow - leaving, 0.0
    for k in range(start, end + 1):
        total += chain.supply[k]
        weight += at(chain.mass, k)
    for k in range(start, end + 1):
        x[k] = total / weight if weight > 0 else x[max(start - 1, 0)]
    return leaving


@inline
def _turn(rise: float, run: float, piece: Floats) -> float:
    """Positive if the slope rise / run is steeper than the piece's."""
    return rise * piece[RUN] - piece[RISE] * run


@subroutine
def funnel(chain: Chain, x: Floats, start: int, inflow: float, hulls: Floats) -> None:
    """Solve from `start` on. Hull 0, along the forward walls, is concave; hull 1 is convex.

    Row 0 of a hull holds the range of its pieces, and the row behind the last piece collects what has
    come since. Pieces are differences, so no sum is longer than the plateau that it may become.
    """
    unreachable = abs(inflow)  # no flow gets this large, and such a wall would swamp the sums
    for k in range(start, x.size):
        unreachable += 2 * abs(chain.supply[k])
    for hull in (hulls[0], hulls[1]):
        hull[0, FRONT] = hull[0, BACK] = 1
        hull[1, RISE], hull[1, RUN] = inflow, 0.0
    for k in range(start, x.size):
        for hull in (hulls[0], hulls[1]):
            hull[int(hull[0, BACK]), RISE] += chain.supply[k]
            hull[int(hull[0, BACK]), RUN] += at(chain.mass, k)
        for way in (1, -1):
            wall, own, far = _wall(chain, k, way), hulls[(1 - way) // 2], hulls[(1 + way) // 2]
            if abs(wall) > unreachable:
                continue
            back = int(own[0, BACK])
            rise, run = own[back, RISE] - wall, own[back, RUN]
            while back > own[0, FRONT] and way * _turn(rise, run, own[back - 1]) >= 0:
                back -= 1
                rise, run = rise + own[back, RISE], run + own[back, RUN]
            while back == own[0, FRONT] and far[0, FRONT] < far[0, BACK]:
                piece = far[int(far[0, FRONT])]
                if piece[END] == k or way * _turn(rise, run, piece) <= 0:
                    break
                inflow = _close(chain, x, start, int(piece[END]), inflow, -way)
                rise, run, start = rise - piece[RISE], run - piece[RUN], int(piece[END]) + 1
                far[0, FRONT] += 1
            own[back, RISE], own[back, RUN], own[back, END] = rise, run, k
            own[back + 1, RISE], own[back + 1, RUN] = wall, 0.0
            own[0, BACK] = back + 1
    _close(chain, x, start, x.size - 1, inflow, 1)


def new_hulls(workers: int, length: int) -> Floats:
    """Workspace for the funnel. It is rarely touched, so it rarely takes real memory."""
    return np.empty((workers, 2, length + 2, 3))


@subroutine
def solve_chain(chain: Chain, x: Floats, hulls: Floats) -> bool:
    """Tell whether no number can have swamped a smaller one, as a heavy mass or a sum of the funnel's may.

    Without `hulls`, it gives up where the scan does.
    """
    start, inflow = _scan(chain, x)
    if start < x.size and hulls.size:
        funnel(chain, x, start, inflow, hulls)
    return start >= x.size and chain.mass.size == 1


@inline
def _part(values: Floats, start: int, stop: int) -> slice:
    return slice(start, stop) if values.size > 1 else slice(0, 1)


@inline
def subchain(chain: Chain, start: int, stop: int) -> Chain:
    return Chain(
        chain.supply[start:stop],
        chain.mass[_part(chain.mass, start, stop)],
        chain.forward[_part(chain.forward, start, stop)],
        chain.backward[_part(chain.backward, start, stop)],
    )


@kernel
def solve_share(chains: Chain, length: int, x: Floats, hulls: Floats, sure: Mask, worker: int, workers: int) -> None:
    first, stop = share(x.size // length, worker, workers)
    for start in range(first * length, stop * length, length):
        if not solve_chain(subchain(chains, start, start + length), x[start : start + length], hulls[worker]):
            sure[worker] = False


@over_workers(solve_share)
def solve_rows(workers: int, chains: Chain, length: int, x: Floats, hulls: Floats, sure: Mask) -> None:
    """Solve each run of `length` samples as a chain of its own. `sure` is by worker, as `solve_chain` tells."""
    for worker in prange(workers):
        solve_share(chains, length, x, hulls, sure, unsigned(worker), workers)


@kernel
def chain_flow(chain: Chain, x: Floats, flow: Floats) -> None:
    """The flow, within the capacities, that explains x. Each plateau's rounding is shared out by mass."""
    start, inflow, carried, weight = 0, 0.0, 0.0, 0.0
    for end in range(x.size):
        carried += chain.supply[end] - at(chain.mass, end) * x[end]
        weight += at(chain.mass, end)
        is_last = end == x.size - 1
        if not is_last and x[end] == x[end + 1] and at(chain.forward, end) + at(chain.backward, end) > 0:
            continue
        # At a tie, rounding may give the jump either sign.
        drop = 1.0 if is_last else x[end] - x[end + 1]
        is_tie = abs(drop) * weight <= ROUNDING * (abs(x[end]) * weight + abs(carried))
        wall = _wall(chain, end, 1 if (carried if is_tie else drop) > 0 else -1)
        wall = wall if abs(wall) < np.inf else carried
        shift, carried = (carried - wall) / weight if weight > 0 else 0.0, inflow
        for k in range(unsigned(start), end):
            carried += (chain.supply[k] - at(chain.mass, k) * x[k]) - at(chain.mass, k) * shift
            flow[k] = carried = min(max(carried, -at(chain.backward, k)), at(chain.forward, k))
        flow[end] = inflow = carried = wall
        start, weight = end + 1, 0.0


@kernel
def scan_checked(y: Floats, weight_and_mass: Floats, largest: float, x: Floats) -> bool:
    """One chain by the scan alone. False if that gives up, or if a sample is NaN or beyond `largest`."""
    faults = 0
    for k in range(y.size):
        faults += not abs(y[k]) <= largest
    return not faults and _scan(Chain(y, weight_and_mass[1:], weight_and_mass[:1], weight_and_mass[:1]), x)[0] >= y.size
