"""A flow network in its forms, and the accessors that let each algorithm be written once.

An arc is a node and one of its *slots*. Capacities never change; the state is a separate array of
flows, so an infinite or huge capacity costs no precision and a flow can start another solve.
"""

from collections.abc import Callable
from typing import Final, NamedTuple, TypeVar, cast

import numpy as np

from ..runtime import tuning
from ..runtime.indexing import prefetch, share, unsigned
from ..runtime.jit import by_form, inline, kernel, summing
from ..runtime.records import record
from ..runtime.threads import in_threads, pass_workers, workers
from ..runtime.types import Floats, Indices, Longs, Mask
from ..runtime.vectors import typical, zeros


@record
class Grid(NamedTuple):
    """An undirected stencil graph. Slot 2j leads along offset j and slot 2j + 1 against it.

    `capacity` holds one plane per offset, each entry at its edge's tail, with zeros in front of the
    plane and wherever an edge would leave the grid. The flow has the same layout.
    """

    size: int
    step: Longs  # from a node to its neighbour in each slot
    edge: Longs  # from a node to the entry of `capacity` for each slot
    sign: Floats  # +1 where the node is the tail
    capacity: Floats


@record
class DirectedGrid(NamedTuple):
    """A `Grid` whose edges have two capacities. Minimum cuts and exact TV take it, and other methods a `Csr`."""

    size: int
    step: Longs
    edge: Longs
    sign: Floats
    capacity: Floats  # along each offset
    reverse: Floats  # against it, in the same layout


@record
class Csr(NamedTuple):
    """Any graph. Each edge is a pair of sister arcs, whose flows are opposite."""

    size: int
    first: Indices
    heads: Indices
    sisters: Indices
    capacity: Floats
    reverse: Floats  # the sister's capacity; the same array as `capacity` if undirected
    span: int  # a bound on the difference between the indices of two neighbours


Network = Grid | Csr  # a DirectedGrid passes for a Grid, and GRIDS tests for either
GRIDS: Final = Grid, DirectedGrid
N = TypeVar("N", bound=Network)


def _grid_head(net: Grid, node: int, slot: int) -> int:
    other = node + net.step[slot]
    is_inside = np.uint64(other) < np.uint64(net.size)  # a negative index wraps round to a huge one
    return unsigned(other if is_inside else node)


def _grid_set_outflow(net: Grid, flow: Floats, node: int, slot: int, value: float) -> None:
    flow[unsigned(node + net.edge[slot])] = net.sign[slot] * value


def _csr_set_outflow(net: Csr, flow: Floats, node: int, slot: int, value: float) -> None:
    flow[slot] = value
    flow[unsigned(net.sisters[slot])] = -value


def _prefetch_csr_arcs(net: Csr, flow: Floats, slot: int, way: int) -> None:
    prefetch(net.heads, slot)
    prefetch(flow, slot)
    prefetch(net.capacity if way > 0 else net.reverse, slot)


def _directed_capacity(net: DirectedGrid, node: int, slot: int, way: int) -> float:
    edge = unsigned(node + net.edge[slot])
    is_along = (slot % 2 == 0) == (way > 0)
    return net.capacity[edge] if is_along else net.reverse[edge]


# slots(net, node): the range of a node's slots.
slots = by_form(
    {
        GRIDS: lambda net, node: range(net.step.size),
        Csr: lambda net, node: range(unsigned(net.first[node]), unsigned(net.first[node + 1])),
    }
)
# lower_slots(net, node): a range that holds all the slots that lead to lower nodes.
lower_slots = by_form({GRIDS: lambda net, node: range(1, net.step.size, 2), Csr: lambda net, node: slots(net, node)})
# upper_slots(net, node): the same for higher nodes.
upper_slots = by_form({GRIDS: lambda net, node: range(0, net.step.size, 2), Csr: lambda net, node: slots(net, node)})
# head(net, node, slot): the neighbour. Off a grid's ends it is the node itself, at zero capacity.
head = by_form({GRIDS: _grid_head, Csr: lambda net, node, slot: unsigned(net.heads[slot])})
# opposite(net, slot): the neighbour's slot that leads back.
opposite = by_form({GRIDS: lambda net, slot: slot ^ 1, Csr: lambda net, slot: unsigned(net.sisters[slot])})
# entry(net, node, slot): where the arc's capacity is stored.
entry = by_form({GRIDS: lambda net, node, slot: unsigned(node + net.edge[slot]), Csr: lambda net, node, slot: slot})
# capacity(net, node, slot, way): out of the node for way = 1, into it for way = -1.
capacity = by_form(
    {
        Grid: lambda net, node, slot, way: net.capacity[unsigned(node + net.edge[slot])],
        DirectedGrid: _directed_capacity,
        Csr: lambda net, node, slot, way: net.capacity[slot] if way > 0 else net.reverse[slot],
    }
)
# outflow(net, flow, node, slot): the signed flow out of the node.
outflow = by_form(
    {
        GRIDS: lambda net, flow, node, slot: net.sign[slot] * flow[unsigned(node + net.edge[slot])],
        Csr: lambda net, flow, node, slot: flow[slot],
    }
)
set_outflow = by_form({GRIDS: _grid_set_outflow, Csr: _csr_set_outflow})
# capacities_from(net, edge): a grid's capacities from that entry on, along their offset and against it.
capacities_from = by_form(
    {
        Grid: lambda net, edge: (net.capacity[edge:], net.capacity[edge:]),
        DirectedGrid: lambda net, edge: (net.capacity[edge:], net.reverse[edge:]),
    }
)
# prefetch_arcs(net, flow, slot, way): start to load what `residual` and `head` will read of a graph.
prefetch_arcs = by_form({GRIDS: lambda net, flow, slot, way: None, Csr: _prefetch_csr_arcs})


@inline
def capacity_if(condition: bool | np.bool_, amount: float) -> float:
    """`amount`, which may be infinite, or 0. A plain choice would move its load into a branch, and not vectorise."""
    return min(amount, np.inf if condition else 0.0)


@inline
def residual(net: Network, flow: Floats, node: int, slot: int, way: int) -> float:
    """How much more can go out of the node (way = 1) or into it (way = -1)."""
    return capacity(net, node, slot, way) - way * outflow(net, flow, node, slot)


@inline
def push(net: Network, flow: Floats, node: int, slot: int, way: int, amount: float) -> bool:
    """Send `amount`, at most the residual; tell if the arc is now saturated, which is then exact."""
    limit = capacity(net, node, slot, way)
    before = way * outflow(net, flow, node, slot)
    after = limit if amount >= limit - before else min(before + amount, limit)
    set_outflow(net, flow, node, slot, way * after)
    return after == limit


@inline
def divergence(net: Network, flow: Floats, node: int) -> float:
    total = 0.0
    for slot in slots(net, node):
        total += outflow(net, flow, node, slot)
    return total


@inline
def linked(net: Network, node: int, slot: int) -> bool:
    return capacity(net, node, slot, 1) > 0 or capacity(net, node, slot, -1) > 0


@kernel
def subtract_on_grid(
    net: Grid, flow: Floats, supply: Floats, sign: float, excess: Floats, worker: int, workers: int
) -> None:
    width = tuning.DIVERGENCE_TILE
    first, stop = share((net.size + width - 1) // width, worker, workers)
    for start in range(width * first, width * stop, width):
        tile = excess[start : min(start + width, net.size)]
        given = supply[start:]
        for k in range(tile.size):
            tile[k] = sign * given[k]
        for slot in range(0, net.step.size, 2):
            leaving, entering = flow[start + net.edge[slot] :], flow[start + net.edge[slot + 1] :]
            for k in range(tile.size):
                tile[k] += entering[k] - leaving[k]


@kernel
def _subtract_on_csr(
    net: Csr, flow: Floats, supply: Floats, sign: float, excess: Floats, worker: int, workers: int
) -> None:
    first, stop = share(net.size, worker, workers)
    for node in range(first, stop):
        excess[node] = sign * supply[node] - divergence(net, flow, node)


def subtract_divergence(net: Network, flow: Floats, supply: Floats, sign: float, excess: Floats) -> None:
    """excess = sign * supply - the flow out of each node."""
    subtract = subtract_on_grid if isinstance(net, GRIDS) else _subtract_on_csr
    in_threads(subtract, pass_workers(flow.size), net, flow, supply, sign, excess)


@kernel
def add_cut_vertex(net: Network, nodes: Indices, rank: Indices, vertex: Floats) -> None:
    """Add what each of `nodes` adds to the cut when all join in the order of `rank`."""
    for k in range(nodes.size):
        node = k if nodes.size == net.size else unsigned(nodes[k])  # all nodes are quickest in the order of memory
        gain = 0.0
        for slot in slots(net, node):
            # The arc to a later neighbour enters the cut, and that from an earlier one leaves it.
            # No processor could predict which, so the sign is copied and not branched on.
            later_by = np.float64(rank[head(net, node, slot)] - rank[node])
            forward, backward = capacity(net, node, slot, 1), capacity(net, node, slot, -1)
            gain += np.copysign(forward if forward == backward or later_by > 0 else backward, later_by)
        vertex[node] += gain


@kernel
def add_edges_vertex(tails: Indices, heads: Indices, weights: Floats, rank: Indices, vertex: Floats) -> None:
    """The same for all nodes of an undirected graph, with one visit to each edge."""
    for edge in range(tails.size):
        tail, tip = unsigned(tails[edge]), unsigned(heads[edge])
        gain = np.copysign(weights[edge], np.float64(rank[tip] - rank[tail]))
        vertex[tail] += gain
        vertex[tip] -= gain


@kernel
def add_degrees(net: Network, degrees: Floats) -> None:
    for node in range(net.size):
        for slot in slots(net, node):
            degrees[node] += max(capacity(net, node, slot, 1), capacity(net, node, slot, -1))


@summing
def _grid_variation(net: Grid, x: Floats | Mask) -> float:
    total = 0.0
    for slot in range(0, net.step.size, 2):
        far = x[net.step[slot] :]
        weights = net.capacity[net.edge[slot] :]
        for k in range(far.size):
            jump = abs(np.float64(x[k]) - np.float64(far[k]))
            total += capacity_if(jump > 0, weights[k]) * jump
    return total


@kernel
def _arc_variation(net: Csr | DirectedGrid, x: Floats | Mask) -> float:
    total = 0.0
    for node in range(net.size):
        for slot in slots(net, node):
            drop = np.float64(x[node]) - np.float64(x[head(net, node, slot)])
            if drop > 0:
                total += capacity(net, node, slot, 1) * drop
    return total


def total_variation(net: Network, x: Floats | Mask) -> float:
    """The Lovász extension of the cut at x. For a mask, that is the capacity of its cut."""
    return _grid_variation(net, x) if isinstance(net, Grid) else _arc_variation(net, x)


def reach(net: Network) -> int:
    """A bound on the difference between the indices of two neighbours."""
    return max(net.step.tolist(), default=0) if isinstance(net, GRIDS) else net.span


def block_bounds(net: Network) -> Longs:
    """One range of nodes per thread, but each much wider than the reach of an edge."""
    least_width = tuning.BLOCK_REACHES * reach(net) + 1
    blocks = max(1, min(workers(net.size), net.size // least_width))
    return np.arange(blocks + 1, dtype=np.int64) * net.size // blocks


def reverse_of(net: Network) -> Floats:
    """The capacities against the flow: the very array `capacity` if the network is undirected."""
    return net.capacity if isinstance(net, Grid) else net.reverse


def typical_capacity(net: Network, default: float = 1.0) -> float:
    """All the arcs of a directed grid may run against its offsets."""
    return typical(net.capacity, 0.0) or typical(reverse_of(net), default)


def no_flow(net: Network) -> Floats:
    return zeros(net.capacity.size)


def with_capacity(net: Network, capacities: Floats) -> Network:
    """The same arcs, as an undirected network with other capacities."""
    if isinstance(net, Grid):
        return net._replace(capacity=capacities)
    return net._replace(capacity=capacities, reverse=capacities)


def with_changed_capacities(net: N, change: Callable[[Floats], Floats]) -> N:
    """The same arcs, with `change` applied to the capacities of both ways."""
    if isinstance(net, Grid) or net.reverse is net.capacity:
        return cast(N, with_capacity(net, change(net.capacity)))
    return cast(N, net._replace(capacity=change(net.capacity), reverse=change(net.reverse)))


def same_arcs(one: Network, other: Network) -> bool:
    """Whether a flow on one network can be read on the other."""
    if isinstance(one, GRIDS) and isinstance(other, GRIDS):
        return one.size == other.size and np.array_equal(one.step, other.step)
    if isinstance(one, Csr) and isinstance(other, Csr):
        pairs = (one.first, other.first), (one.heads, other.heads), (one.sisters, other.sisters)
        return all(a is b or np.array_equal(a, b) for a, b in pairs)
    return False


@kernel
def _clip(flow: Floats, forward: Floats, backward: Floats, result: Floats) -> None:
    for k in range(flow.size):
        result[k] = min(max(flow[k], -backward[k]), forward[k])


def clipped(net: Network, flow: Floats, out: Floats | None = None) -> Floats:
    """`flow` within the capacities, in a copy or in `out`, which may be `flow`."""
    result = np.empty(flow.size) if out is None else out
    _clip(flow, net.capacity, reverse_of(net), result)
    return result
