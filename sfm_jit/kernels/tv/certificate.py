"""The value of a TV problem at x, and its duality gap with a flow, summed as slacks so that nothing cancels."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..cuts.certificate import is_rounding
from ..cuts.network import (
    GRIDS,
    Csr,
    Grid,
    Network,
    capacities_from,
    capacity_if,
    head,
    residual,
    slots,
    subtract_divergence,
)
from ..runtime.indexing import at, unsigned
from ..runtime.jit import branchy, summing
from ..runtime.threads import side_by_side
from ..runtime.tolerances import EPSILON, PROOF
from ..runtime.types import Floats
from ..runtime.vectors import dot, largest_size, typical
from .freezing import height

BLOCK = 2**15  # nodes that are summed together, whatever the number of threads


class Certificate(NamedTuple):
    value: float
    gap: float
    rounding: (
        float  # the most that rounding can leave of the gap; 0 if some slack is more than its own numbers' rounding
    )


class _Sums(NamedTuple):
    """Over some nodes and their edges. A suspect fails a quick test for rounding, and needs a closer look."""

    variation: float
    edge_slack: float
    suspect_edges: int
    misfit: float
    node_slack: float
    stranded: float  # the excess of the nodes without mass
    suspect_nodes: int


# These three loops add conditions as numbers, and have no branch, so that they vectorise.


@summing
def _grid_edges(net: Grid, flow: Floats, x: Floats, start: int, stop: int) -> tuple[float, float, int]:
    """The variation, its slack, and how many unsaturated edges have a jump that is not tiny beside x."""
    variation = slack = 0.0
    suspects = 0
    near = x[start:]
    for slot in range(0, net.step.size, 2):
        far = x[start + net.step[slot] : stop + net.step[slot]]
        edge = start + net.edge[slot]
        along, against = capacities_from(net, edge)
        flows = flow[edge:]
        for k in range(far.size):
            drop = near[k] - far[k]
            # The capacity downhill, or 0 on a level edge: at most one term is not 0.
            weight = capacity_if(drop > 0, along[k]) + capacity_if(drop < 0, against[k])
            downhill = flows[k] if drop > 0 else -flows[k]
            variation += weight * abs(drop)
            slack += max(weight - downhill, 0.0) * abs(drop)
            is_suspect = (weight > downhill) & (abs(drop) > PROOF * abs(near[k]))
            suspects += is_suspect
    return variation, slack, suspects


@summing
def _csr_edges(net: Csr, flow: Floats, x: Floats, start: int, stop: int) -> tuple[float, float, int]:
    """The same, with each edge counted at its higher end."""
    variation = slack = 0.0
    suspects = 0
    for node in range(unsigned(start), stop):
        for slot in slots(net, node):
            drop = max(x[node] - x[head(net, node, slot)], 0.0)
            weight = capacity_if(drop > 0, net.capacity[slot])
            variation += weight * drop
            slack += max(weight - flow[slot], 0.0) * drop
            is_suspect = (weight > flow[slot]) & (drop > PROOF * abs(x[node]))
            suspects += is_suspect
    return variation, slack, suspects


@summing
def _nodes(excess: Floats, supply: Floats, y: Floats, mass: Floats, x: Floats) -> tuple[float, float, float, int]:
    """Replace `excess` by its distance from mass * x, less the last rounding. Return the nodes' fields of `_Sums`."""
    misfit = slack = stranded = 0.0
    suspects = 0
    for k in range(x.size):
        weight = mass[0] if mass.size == 1 else mass[k]
        rest = max(abs(excess[k] - weight * x[k]) - 2 * EPSILON * abs(supply[k]), 0.0)
        misfit += weight * (x[k] - y[k]) * (x[k] - y[k]) / 2
        slack += rest * rest / (2 * weight) if weight > 0 else 0.0
        stranded += 0.0 if weight > 0 else rest
        is_suspect = not rest <= PROOF * (abs(supply[k]) + abs(weight * x[k]))  # so is NaN
        suspects += is_suspect
        excess[k] = rest
    return misfit, slack, stranded, suspects


@branchy
def _is_proof(
    net: Network, flow: Floats, supply: Floats, mass: Floats, x: Floats, excess: Floats, passed: float, edges_too: bool
) -> bool:
    """Whether each node's excess is only rounding and, if `edges_too`, so is the jump on each unsaturated edge."""
    for node in range(net.size):
        size = abs(supply[node]) + abs(at(mass, node) * x[node])
        if not is_rounding(net, flow, node, excess[node], size, passed):
            return False
    if not edges_too:
        return True
    for node in range(net.size):
        for slot in slots(net, node):
            drop = x[node] - x[head(net, node, slot)]
            if residual(net, flow, node, slot, 1) > 0 and drop > PROOF * height(net, flow, x, mass, node, slot):
                return False
    return True


def _add_up(net: Network, flow: Floats, supply: Floats, y: Floats, mass: Floats, x: Floats, excess: Floats) -> _Sums:
    """Block by block, in threads. It changes `excess` as `_nodes` does."""
    add_edges = partial(_grid_edges, net) if isinstance(net, GRIDS) else partial(_csr_edges, net)

    def add_block(start: int) -> tuple[float, ...]:
        run = slice(start, min(start + BLOCK, x.size))
        nodes = _nodes(excess[run], supply[run], y[run], mass[run] if mass.size > 1 else mass, x[run])
        return *add_edges(flow, x, start, run.stop), *nodes

    blocks = side_by_side(x.size, *(partial(add_block, start) for start in range(0, max(x.size, 1), BLOCK)))
    return _Sums(*map(sum, zip(*blocks, strict=True)))


def _range_of(x: Floats, y: Floats) -> float:
    return float(max(x.max(), y.max()) - min(x.min(), y.min()))


def _slack_within(excess: Floats, mass: Floats, distance: float) -> float:
    """The nodes' slack, if none is further than `distance` from its optimum. Over a tiny mass that is far less."""
    with np.errstate(over="ignore"):
        moves = np.divide(excess, 2 * mass, out=np.full(excess.size, np.inf), where=mass > 0)
    return dot(excess, np.minimum(moves, distance))


def _rounding(supply: Floats, y: Floats, mass: Floats, x: Floats, value: float, gap: float) -> float:
    """The most that rounding can leave of the gap, by the problem's own numbers. The flow's may be stale."""
    if gap <= PROOF * value:  # nearly always, which saves these passes
        return PROOF * value
    sizes = np.abs(supply) + mass * np.abs(x)
    largest = max(largest_size(x), largest_size(y), largest_size(sizes / np.where(mass > 0, mass, np.inf)))
    return PROOF * largest * float(sizes.sum())


def certify_tv(
    net: Network, flow: Floats, supply: Floats, y: Floats, mass: Floats, x: Floats, refined: bool = False
) -> Certificate:
    """`supply` is mass * y - costs, and the value leaves the costs out.

    A node without mass is no further from its optimum than the range of x and y, and without costs no node is.
    A node also keeps the rounding of flows that have passed through it: typical ones or, once x is `refined`, the
    largest its edges allow.
    """
    excess = np.empty(x.size)
    subtract_divergence(net, flow, supply, 1.0, excess)
    sums = _add_up(net, flow, supply, y, mass, x, excess)
    value = sums.misfit + sums.variation
    gap = sums.edge_slack + sums.node_slack
    if sums.node_slack > PROOF * value and mass.size > 1 and np.array_equal(supply, mass * y):
        gap = sums.edge_slack + _slack_within(excess, mass, _range_of(x, y))
    elif sums.stranded:
        gap += sums.stranded * _range_of(x, y)

    edges_too = sums.suspect_edges > 0
    is_proof = sums.suspect_nodes == 0 and not edges_too
    if not is_proof:
        is_proof = _is_proof(net, flow, supply, mass, x, excess, 0.0, edges_too)
    if not is_proof:
        passed = float(np.abs(flow).max(initial=0)) if refined else typical(flow)
        is_proof = _is_proof(net, flow, supply, mass, x, excess, passed, edges_too)
    return Certificate(value, gap, _rounding(supply, y, mass, x, value, gap) if is_proof else 0.0)
