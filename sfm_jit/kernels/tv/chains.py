"""Exact weighted TV on chains, by the taut string.

With sums taken from the start of a plateau, its value v must keep every flow (supply - v * mass)
within the capacities. A scan narrows that range until it is empty, closes the plateau and starts
again behind it (Condat 2013). Rescanning can be quadratic, so past a linear allowance the rest of
the chain goes through the funnel of two convex hulls, which is slower but linear.

The string runs through a tube, whose two *walls* are where an edge is saturated forwards and backwards.
"""

from typing import NamedTuple

import numpy as np

from ..runtime import tuning
from ..runtime.indexing import at, share, unsigned
from ..runtime.jit import inline, kernel, subroutine
from ..runtime.parallel import over_workers, prange
from ..runtime.tolerances import ROUNDING
from ..runtime.types import Floats, Mask

# Columns of a hull's pieces: the supply less the change of flow, the mass, and the last sample. RISE / RUN is an x.
RISE, RUN, END = 0, 1, 2


class Chain(NamedTuple):
    """Edge k joins samples k and k + 1. All but `supply` may hold one entry for all."""

    supply: Floats  # mass * y
    mass: Floats  # where it is zero, so is the supply
    forward: Floats
    backward: Floats


@inline
def _scan(chain: Chain, x: Floats) -> tuple[int, float]:
    """Solve from the left while that stays linear; return where it stopped and the flow into there."""
    last = x.size - 1
    start = visits = 0
    inflow = 0.0
    head_visits = tuning.SCAN_HEAD_PASSES * min(x.size, tuning.SCAN_HEAD_SIZE)
    while start <= last and visits <= tuning.SCAN_VISITS * start + head_visits:
        total = inflow
        weight = 0.0
        low, high = -np.inf, np.inf  # the values that the plateau can still take
        low_end = high_end = start  # the edges that set those bounds
        falls = False
        for k in range(unsigned(start), x.size):
            total += chain.supply[k]
            weight += at(chain.mass, k)
            inverse = 1 / weight
            least = (total - (at(chain.forward, k) if k < last else 0.0)) * inverse
            most = (total + (at(chain.backward, k) if k < last else 0.0)) * inverse
            if (most < low) | (least > high):  # one branch, not two
                falls = most < low
                break
            low_end = k if least >= low else low_end
            high_end = k if most <= high else high_end
            low, high = max(low, least), min(high, most)
        visits += k - start
        end = low_end if falls else high_end
        value = low if falls else high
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
    total = inflow - leaving
    weight = 0.0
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

    A hull's pieces are its rows from `front` up to `back`, and row `back` collects what has come since the last.
    Pieces are differences, so no sum is longer than the plateau that it may become.
    """
    unreachable = abs(inflow)  # no flow gets this large, and such a wall would swamp the sums
    for k in range(start, x.size):
        unreachable += 2 * abs(chain.supply[k])
    for side in range(2):
        hulls[side, 0, RISE] = inflow
        hulls[side, 0, RUN] = 0.0
    own, far = hulls[1], hulls[0]
    own_front = own_back = far_front = far_back = 0
    for k in range(start, x.size):
        own[own_back, RISE] += chain.supply[k]
        own[own_back, RUN] += at(chain.mass, k)
        far[far_back, RISE] += chain.supply[k]
        far[far_back, RUN] += at(chain.mass, k)
        for way in (1, -1):
            # The hulls take turns: `own` follows the wall of this way, and `far` the opposite one.
            own, far = far, own
            own_front, far_front = far_front, own_front
            own_back, far_back = far_back, own_back
            wall = _wall(chain, k, way)
            if abs(wall) > unreachable:
                continue

            # The new piece ends at this wall, and absorbs those before it that would dent the hull.
            rise, run = own[own_back, RISE] - wall, own[own_back, RUN]
            while own_back > own_front and way * _turn(rise, run, own[own_back - 1]) >= 0:
                own_back -= 1
                rise += own[own_back, RISE]
                run += own[own_back, RUN]

            # If it is the only one and crosses the far hull, the string follows that hull: its pieces are plateaus.
            while own_back == own_front and far_front < far_back:
                piece = far[far_front]
                end = int(piece[END])
                if end == k or way * _turn(rise, run, piece) <= 0:
                    break
                inflow = _close(chain, x, start, end, inflow, -way)
                rise -= piece[RISE]
                run -= piece[RUN]
                start = end + 1
                far_front += 1

            own[own_back, RISE], own[own_back, RUN] = rise, run
            own[own_back, END] = k
            own_back += 1
            own[own_back, RISE], own[own_back, RUN] = wall, 0.0
    _close(chain, x, start, x.size - 1, inflow, 1)


def new_hulls(workers: int, length: int) -> Floats:
    """Workspace for the funnel. It is rarely touched, so it rarely takes real memory."""
    return np.empty((workers, 2, length + 1, 3))


@subroutine
def solve_chain(chain: Chain, x: Floats, hulls: Floats) -> bool:
    """Write x, and tell whether it is exact without a certificate.

    It is if the scan finished and the masses are equal. Otherwise a heavy mass, or a sum in the funnel, may have
    swamped a smaller number. With empty `hulls` there is no funnel, and x ends where the scan gave up.
    """
    start, inflow = _scan(chain, x)
    if start < x.size and hulls.size:
        funnel(chain, x, start, inflow, hulls)
    return start >= x.size and chain.mass.size == 1


@inline
def _part(values: Floats, start: int, stop: int) -> slice:
    """A range of an array that may hold one entry for all."""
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
    start = 0
    inflow = carried = weight = 0.0
    for end in range(x.size):
        carried += chain.supply[end] - at(chain.mass, end) * x[end]
        weight += at(chain.mass, end)
        is_last = end == x.size - 1
        if not is_last and x[end] == x[end + 1] and at(chain.forward, end) + at(chain.backward, end) > 0:
            continue

        # A plateau ends here, so its last edge is saturated downhill.
        # At a tie, rounding may give the jump either sign, and the flow that has arrived tells the way.
        drop = 1.0 if is_last else x[end] - x[end + 1]
        is_tie = abs(drop) * weight <= ROUNDING * (abs(x[end]) * weight + abs(carried))
        downhill = carried if is_tie else drop
        wall = _wall(chain, end, 1 if downhill > 0 else -1)
        leaving = wall if abs(wall) < np.inf else carried
        shift = (carried - leaving) / weight if weight > 0 else 0.0

        inner = inflow
        for k in range(unsigned(start), end):
            inner += (chain.supply[k] - at(chain.mass, k) * x[k]) - at(chain.mass, k) * shift
            inner = min(max(inner, -at(chain.backward, k)), at(chain.forward, k))
            flow[k] = inner
        flow[end] = leaving
        inflow = carried = leaving
        start = end + 1
        weight = 0.0


@kernel
def scan_checked(y: Floats, weight_and_mass: Floats, largest: float, x: Floats) -> bool:
    """One chain by the scan alone. False if that gives up, or if a sample is NaN or beyond `largest`."""
    faults = 0
    for k in range(y.size):  # it counts and does not stop early, so that it vectorises
        is_fault = not abs(y[k]) <= largest
        faults += is_fault
    if faults:
        return False
    weight, mass = weight_and_mass[:1], weight_and_mass[1:]
    solved, _ = _scan(Chain(y, mass, weight, weight), x)
    return solved >= y.size
