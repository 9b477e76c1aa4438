"""The value of a cut, and its duality gap with a flow."""

import numpy as np

from ..runtime import tuning
from ..runtime.indexing import CHUNK, share, unsigned
from ..runtime.jit import by_form, inline, kernel, reordered
from ..runtime.tolerances import PROOF
from ..runtime.types import Floats, Mask
from ..runtime.vectors import differ
from .network import Csr, DirectedGrid, Grid, Network, capacity, divergence, head, outflow, residual, slots

# The columns of a chunk's sums.
VALUE, GAP = 0, 1
CROSSING = 2  # the capacities and the costs that the cut severs, which bound the maximum flow
VIOLATIONS = 3  # nodes whose slack is not rounding
SUMS_WIDTH = 4


@inline
def is_rounding(net: Network, flow: Floats, node: int, slack: float, size: float, passed: float) -> bool:
    """Whether a node's slack is small enough to be the rounding of the numbers that were summed there.

    Those are its own, of this `size`, and the flows on its arcs. An arc may have carried up to `passed` earlier in
    the solve, and the rounding of that stays when the flow is taken back.
    """
    if slack > PROOF * size:
        for slot in slots(net, node):
            room = max(capacity(net, node, slot, 1), capacity(net, node, slot, -1))
            size += max(abs(outflow(net, flow, node, slot)), min(room, passed))
    return slack <= PROOF * size


@reordered
def _edge_sums(near: Mask, far: Mask, limits: Floats, flows: Floats) -> tuple[float, float]:
    """The capacity of the edges that are cut, and how much of it the flow leaves unused."""
    value = slack = 0.0
    if not differ(near, far):
        return value, slack
    for k in range(far.size):
        limit, out = limits[k], flows[k]
        is_cut = near[k] != far[k]
        value += limit if is_cut else 0.0
        slack += abs(limit - (out if near[k] else -out)) if is_cut else 0.0
    return value, slack


@reordered
def _node_sums(base: Floats, costs: Floats, mask: Mask) -> tuple[float, float, float, int]:
    """The nodes' share of the sums, with suspects for violations: those with more slack than their cost's rounding."""
    value = gap = crossing = 0.0
    suspects = 0
    for k in range(base.size):
        cost = costs[k]
        slack = max(base[k] if mask[k] else -base[k], 0.0)
        is_paid = mask[k] & (cost > -np.inf)  # without branches, so that the loop vectorises
        is_suspect = slack > PROOF * abs(cost)
        value += cost if is_paid else 0.0
        gap += slack
        crossing += max(cost if mask[k] else -cost, 0.0)
        suspects += is_suspect
    return value, gap, crossing, suspects


def _cross_on_grid(net: Grid, flow: Floats, mask: Mask, start: int, tile: Floats) -> tuple[float, float]:
    """Write the divergence of a run of nodes. Return the weight and the slack of their share of the cut."""
    value = slack = 0.0
    for k in range(tile.size):
        tile[k] = 0.0
    for slot in range(0, net.step.size, 2):
        leaving, entering = flow[start + net.edge[slot] :], flow[start + net.edge[slot + 1] :]
        for k in range(tile.size):
            tile[k] += leaving[k] - entering[k]
        far = mask[start + net.step[slot] :][: tile.size]
        limits = net.capacity[start + net.edge[slot] :]
        for run in range(0, far.size, tuning.BORDER_RUN):
            near = mask[start + run :]
            cut, unused = _edge_sums(near, far[run : run + tuning.BORDER_RUN], limits[run:], leaving[run:])
            value += cut
            slack += unused
    return value, slack


def _cross_by_arcs(net: Network, flow: Floats, mask: Mask, start: int, tile: Floats) -> tuple[float, float]:
    value = slack = 0.0
    for node in range(start, start + tile.size):
        tile[node - start] = divergence(net, flow, node)
        for slot in slots(net, node):
            if mask[node] & (not mask[head(net, node, slot)]):
                value += capacity(net, node, slot, 1)
                slack += residual(net, flow, node, slot, 1)
    return value, slack


_cross = by_form({Grid: _cross_on_grid, (Csr, DirectedGrid): _cross_by_arcs})
# Whether an arc is in the cut, and this is the end at which `_cross` counts it.
_counts_at = by_form(
    {
        Grid: lambda net, mask, node, slot: slot % 2 == 0 and mask[node] != mask[head(net, node, slot)],
        (Csr, DirectedGrid): lambda net, mask, node, slot: mask[node] and not mask[head(net, node, slot)],
    }
)


@inline
def _is_violated(net: Network, flow: Floats, costs: Floats, mask: Mask, passed: float, base: Floats, node: int) -> bool:
    """Whether the slack of a node, with that of its arcs in the cut, is more than rounding."""
    slack = max(base[node] if mask[node] else -base[node], 0.0)
    for slot in slots(net, node):
        if _counts_at(net, mask, node, slot):
            slack += residual(net, flow, node, slot, 1 if mask[node] else -1)
    return not is_rounding(net, flow, node, slack, abs(costs[node]), passed)


@kernel
def certify_cut(
    net: Network,
    flow: Floats,
    costs: Floats,
    mask: Mask,
    passed: float,
    base: Floats,
    sums: Floats,
    worker: int,
    workers: int,
) -> None:
    """Write the flow's base, and each chunk's sums. The gap is summed as non-negative slacks, so nothing cancels.

    `passed` is 0 in a first call. A second call with more only looks again at the chunks that had violations.
    """
    first, stop = share(len(sums), worker, workers)
    for chunk in range(first, stop):
        if passed > 0 and sums[chunk, VIOLATIONS] == 0:
            continue
        start = unsigned(chunk * CHUNK)
        tile = base[start : start + CHUNK]
        given = costs[start:]
        edge_value, edge_slack = _cross(net, flow, mask, start, tile)
        for k in range(tile.size):
            tile[k] += given[k]
        node_value, node_slack, node_crossing, suspects = _node_sums(tile, given, mask[start:])
        violations = 0
        if suspects or edge_slack > 0:
            for node in range(start, start + tile.size):
                if _is_violated(net, flow, costs, mask, passed, base, node):
                    violations += 1
        sums[chunk, VALUE] = edge_value + node_value
        sums[chunk, GAP] = edge_slack + node_slack
        sums[chunk, CROSSING] = edge_value + node_crossing
        sums[chunk, VIOLATIONS] = violations


def cut_rounding(costs: Floats, value: float, gap: float) -> float:
    """The most that rounding can leave of a cut's gap, by the problem's own numbers. No flow needs to exceed them."""
    if gap <= PROOF * abs(value):  # nearly always, which saves a pass
        return PROOF * abs(value)
    return PROOF * (abs(value) + float(np.abs(costs).sum(where=np.isfinite(costs))))
