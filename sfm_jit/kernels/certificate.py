"""The value of a TV problem at x, and its duality gap with a flow, summed as slacks so that nothing cancels."""

import numpy as np

from .jit import summing
from .network import Csr, Grid, Network, head, slots, subtract_divergence
from .types import Floats


@summing
def _grid_edges(net: Grid, flow: Floats, x: Floats) -> tuple[float, float]:
    variation = slack = 0.0
    for slot in range(0, net.step.size, 2):
        far, weights, flows = x[net.step[slot] :], net.capacity[net.edge[slot] :], flow[net.edge[slot] :]
        for k in range(far.size):
            drop = x[k] - far[k]
            weight, downhill = weights[k] if drop != 0 else 0.0, flows[k] if drop > 0 else -flows[k]
            variation += weight * abs(drop)
            slack += max(weight - downhill, 0.0) * abs(drop)
    return variation, slack


@summing
def _csr_edges(net: Csr, flow: Floats, x: Floats) -> tuple[float, float]:
    variation = slack = 0.0
    for node in range(net.size):
        for slot in slots(net, node):
            drop = max(x[node] - x[head(net, node, slot)], 0.0)
            weight = min(net.capacity[slot], np.inf if drop > 0 else 0.0)
            variation += weight * drop
            slack += max(weight - flow[slot], 0.0) * drop
    return variation, slack


@summing
def _nodes(offered: Floats, y: Floats, mass: Floats, costs: Floats, x: Floats, span: float) -> tuple[float, float]:
    value = slack = 0.0
    for k in range(x.size):
        weight = mass[0] if mass.size == 1 else mass[k]
        left = offered[k] - weight * x[k]
        value += weight * (x[k] - y[k]) ** 2 / 2 + costs[k] * x[k]
        slack += left * left / (2 * weight) if weight > 0 else abs(left) * span
    return value, slack


def certify_tv(
    net: Network, flow: Floats, supply: Floats, y: Floats, mass: Floats, costs: Floats, x: Floats
) -> tuple[float, float]:
    """`supply` is mass * y - costs. A node without mass is no further from its optimum than the range of x and y."""
    offered, span = np.empty(x.size), 0.0 if mass.all() else float(np.ptp(np.r_[x, y]))
    subtract_divergence(net, flow, supply, 1.0, offered)
    variation, along = _grid_edges(net, flow, x) if isinstance(net, Grid) else _csr_edges(net, flow, x)
    value, left = _nodes(offered, y, mass, costs, x, span)
    return value + variation, along + left
