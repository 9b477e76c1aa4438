"""The value of a TV problem at x, and its duality gap with a flow, summed as slacks so that nothing cancels."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..cuts.certificate import is_rounding
from ..cuts.network import Csr, Grid, Network, head, residual, slots, subtract_divergence
from ..runtime.indexing import at, unsigned
from ..runtime.jit import branchy, summing
from ..runtime.threads import side_by_side
from ..runtime.tolerances import EPSILON, PROOF
from ..runtime.types import Floats
from ..runtime.vectors import largest_size, typical
from .freezing import height

BLOCK = 2**15  # nodes that are summed together, whatever the number of threads


class Certificate(NamedTuple):
    value: float
    gap: float
    rounding: float  # the most that rounding can leave of the gap; 0 if the numbers around some slack do not explain it


@summing
def _grid_edges(net: Grid, flow: Floats, x: Floats, start: int, stop: int) -> tuple[float, float, int]:
    """The variation, its slack, and how many jumps that are not tiny beside x have any."""
    variation, slack, doubts, near = 0.0, 0.0, 0, x[start:]
    for slot in range(0, net.step.size, 2):
        far, edge = x[start + net.step[slot] : stop + net.step[slot]], start + net.edge[slot]
        weights, flows = net.capacity[edge:], flow[edge:]
        for k in range(far.size):
            drop = near[k] - far[k]
            weight, downhill = weights[k] if drop != 0 else 0.0, flows[k] if drop > 0 else -flows[k]
            variation += weight * abs(drop)
            slack += max(weight - downhill, 0.0) * abs(drop)
            doubts += (weight > downhill) & (abs(drop) > PROOF * abs(near[k]))
    return variation, slack, doubts


@summing
def _csr_edges(net: Csr, flow: Floats, x: Floats, start: int, stop: int) -> tuple[float, float, int]:
    variation, slack, doubts = 0.0, 0.0, 0
    for node in range(unsigned(start), stop):
        for slot in slots(net, node):
            drop = max(x[node] - x[head(net, node, slot)], 0.0)
            weight = min(net.capacity[slot], np.inf if drop > 0 else 0.0)
            variation += weight * drop
            slack += max(weight - flow[slot], 0.0) * drop
            doubts += (weight > flow[slot]) & (drop > PROOF * abs(x[node]))
    return variation, slack, doubts


@summing
def _nodes(left: Floats, supply: Floats, y: Floats, mass: Floats, x: Floats) -> tuple[float, float, float, int]:
    """Take mass * x out of `left`, and its last rounding.

    Return the value, the slack, what massless nodes keep, and at how many nodes the rest is not tiny beside the data.
    """
    value, slack, stranded, doubts = 0.0, 0.0, 0.0, 0
    for k in range(x.size):
        weight = mass[0] if mass.size == 1 else mass[k]
        rest = max(abs(left[k] - weight * x[k]) - 2 * EPSILON * abs(supply[k]), 0.0)
        value += weight * (x[k] - y[k]) * (x[k] - y[k]) / 2
        slack += rest * rest / (2 * weight) if weight > 0 else 0.0
        stranded += 0.0 if weight > 0 else rest
        doubts += not rest <= PROOF * (abs(supply[k]) + abs(weight * x[k]))
        left[k] = rest
    return value, slack, stranded, doubts


@branchy
def _is_proof(
    net: Network, flow: Floats, supply: Floats, mass: Floats, x: Floats, left: Floats, passed: float, jumps: bool
) -> bool:
    """Whether what is `left` at each node, and each unsaturated jump if there may be any, is only rounding."""
    for node in range(net.size):
        if not is_rounding(net, flow, node, left[node], abs(supply[node]) + abs(at(mass, node) * x[node]), passed):
            return False
    for node in range(net.size if jumps else 0):
        for slot in slots(net, node):
            drop = x[node] - x[head(net, node, slot)]
            if residual(net, flow, node, slot, 1) > 0 and drop > PROOF * height(net, flow, x, mass, node, slot):
                return False
    return True


def _rounding(supply: Floats, y: Floats, mass: Floats, x: Floats, value: float, gap: float) -> float:
    """By the problem's own numbers, and not by the flow's, which may be stale."""
    if gap <= PROOF * value:  # nearly always, which saves these passes
        return PROOF * value
    pulls = np.abs(supply) + mass * np.abs(x)
    height = max(largest_size(x), largest_size(y), largest_size(pulls / np.where(mass > 0, mass, np.inf)))
    return PROOF * height * float(pulls.sum())


def certify_tv(
    net: Network, flow: Floats, supply: Floats, y: Floats, mass: Floats, x: Floats, refined: bool = False
) -> Certificate:
    """`supply` is mass * y - costs, and the value leaves the costs out.

    A node without mass is no further from its optimum than the range of x and y. A node also keeps the
    rounding of flows that have passed through it: typical ones or, once x is `refined`, the largest its edges allow.
    """
    left = np.empty(x.size)
    subtract_divergence(net, flow, supply, 1.0, left)
    add_edges = partial(_grid_edges, net) if isinstance(net, Grid) else partial(_csr_edges, net)

    def add_up(start: int) -> tuple[float, ...]:
        run = slice(start, min(start + BLOCK, x.size))
        nodes = _nodes(left[run], supply[run], y[run], mass[run] if mass.size > 1 else mass, x[run])
        return *add_edges(flow, x, start, run.stop), *nodes

    sums = side_by_side(x.size, *(partial(add_up, start) for start in range(0, max(x.size, 1), BLOCK)))
    variation, along, doubts, value, slack, stranded, unsure = map(sum, zip(*sums, strict=True))
    gap = along + slack + (stranded and stranded * float(max(x.max(), y.max()) - min(x.min(), y.min())))
    is_proof = not doubts + unsure or _is_proof(net, flow, supply, mass, x, left, 0.0, doubts > 0)
    if not is_proof:
        passed = float(np.abs(flow).max(initial=0)) if refined else typical(flow)
        is_proof = _is_proof(net, flow, supply, mass, x, left, passed, doubts > 0)
    value += variation
    return Certificate(value, gap, _rounding(supply, y, mass, x, value, gap) if is_proof else 0.0)
