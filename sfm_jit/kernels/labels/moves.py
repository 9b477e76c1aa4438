"""The cuts behind expansion and swap moves (Boykov, Veksler and Zabih 2001), and a bound from their flows."""

from typing import NamedTuple

import numpy as np

from ..cuts.network import Grid, Network, capacity, entry, head, lower_slots, outflow, set_outflow, slots
from ..cuts.search_trees import ROOT, Forests, search_from
from ..runtime.indexing import share, unsigned
from ..runtime.jit import branchy, inline, kernel
from ..runtime.records import record
from ..runtime.tolerances import LONG_SUM, ROUNDING
from ..runtime.types import Floats, Indices, Longs


@record
class Field(NamedTuple):
    costs: Floats  # by label and node
    table: Floats  # symmetric, with a zero diagonal
    labels: Indices
    paid: Floats  # by node: its cost at its label
    changed: Indices  # by node: the move that last changed it or a neighbour


@inline
def _price(net: Network, move: Network, flow: Floats, field: Field, alpha: int, node: int) -> float:
    """Write the arcs of a node that may take `alpha`, and return what it gains by that, less what flows out."""
    own, row = unsigned(field.labels[node]), field.table[alpha]
    gain = field.paid[node] - field.costs[alpha, node]
    for slot in slots(net, node):
        other, weight = unsigned(field.labels[head(net, node, slot)]), capacity(net, node, slot, 1)
        now = field.table[own, other]
        limit = weight * max(row[own] + row[other] - now, 0.0) / 2
        out = min(max(outflow(net, flow, node, slot), -limit), limit)
        move.capacity[entry(net, node, slot)] = limit
        set_outflow(net, flow, node, slot, out)
        gain -= weight * (row[other] - row[own] - now) / 2 + out
    return gain


@branchy
def price_expansion(
    net: Network,
    move: Network,
    flow: Floats,
    excess: Floats,
    field: Field,
    alpha: int,
    nodes: Indices,
    worker: int,
    workers: int,
) -> None:
    """Bring a label's network up to date at `nodes`. Both ends of an edge write the same, so threads may share them."""
    first, stop = share(nodes.size, worker, workers)
    for node in nodes[first:stop]:
        excess[unsigned(node)] = _price(net, move, flow, field, alpha, unsigned(node))


@kernel
def price_edges(net: Grid, move: Grid, flow: Floats, field: Field, alpha: int, worker: int, workers: int) -> None:
    """The first half of `price_expansion` on a whole grid, with one visit to each edge."""
    (start, stop), row = share(net.size, worker, workers), field.table[alpha]
    for slot in range(0, net.step.size, 2):
        near, edge = field.labels[start:], unsigned(start + net.edge[slot])
        far = field.labels[start + net.step[slot] : stop + net.step[slot]]
        weights, limits, flows = net.capacity[edge:], move.capacity[edge:], flow[edge:]
        for k in range(far.size):
            own, other = unsigned(near[k]), unsigned(far[k])
            limits[k] = weights[k] * max(row[own] + row[other] - field.table[own, other], 0.0) / 2
        for k in range(far.size):
            flows[k] = min(max(flows[k], -limits[k]), limits[k])


@kernel
def price_nodes(
    net: Grid,
    move: Grid,
    flow: Floats,
    excess: Floats,
    field: Field,
    alpha: int,
    scratch: Floats,
    worker: int,
    workers: int,
) -> None:
    """The second half, in vector instructions."""
    (first, stop), row, distances = share(net.size, worker, workers), field.table[alpha], scratch[worker]
    for start in range(first, stop, distances.size):
        gains, labels = excess[start : min(start + distances.size, stop)], field.labels[start:]
        paid, costs = field.paid[start:], field.costs[alpha, start:]
        for k in range(gains.size):
            distances[k], gains[k] = row[unsigned(labels[k])], paid[k] - costs[k]
        for slot in range(net.step.size):
            edge, sign = unsigned(start + net.edge[slot]), net.sign[slot]
            weights, limits, flows = net.capacity[edge:], move.capacity[edge:], flow[edge:]
            for k in range(gains.size):
                gains[k] -= limits[k] - weights[k] * distances[k] + sign * flows[k]


@kernel
def plant_all(trees: Forests) -> None:
    for node in range(trees.excess.size):
        trees.side[node] = np.int8(trees.excess[node] > 0) - np.int8(trees.excess[node] < 0)
        trees.parent[node], trees.stamp[node], trees.depth[node], trees.awake[node] = ROOT, 0, 0, 0


@branchy
def search_near(move: Network, flow: Floats, trees: Forests, tally: Longs, nodes: Indices, budget: int) -> int:
    return search_from(move, flow, trees, tally, nodes, budget)


@branchy
def relabel(net: Network, field: Field, nodes: Indices, offers: Indices, move: int) -> float:
    """Give `nodes` their offers and return the gain, unless that is only rounding. `offers` is overwritten."""
    gain = size = 0.0
    for k in range(nodes.size):
        node, new = unsigned(nodes[k]), unsigned(offers[k])
        old, cost = unsigned(field.labels[node]), field.costs[new, node]
        gain, size = gain + (field.paid[node] - cost), size + abs(field.paid[node] - cost)
        for slot in slots(net, node):
            other, weight = unsigned(field.labels[head(net, node, slot)]), capacity(net, node, slot, 1)
            before, after = weight * field.table[old, other], weight * field.table[new, other]
            gain, size = gain + (before - after), size + before + after
        field.labels[node], offers[k] = new, old
    is_real = gain > LONG_SUM * size
    for k in range(nodes.size):
        node = unsigned(nodes[k])
        field.labels[node] = field.labels[node] if is_real else offers[k]
        field.paid[node] = field.costs[unsigned(field.labels[node]), node]
        if is_real:
            field.changed[node] = move
            for slot in slots(net, node):
                field.changed[head(net, node, slot)] = move
    return gain if is_real else 0.0


@branchy
def border_cost(net: Network, table: Floats, labels: Indices) -> float:
    total = 0.0
    for node in range(net.size):
        for slot in lower_slots(net, node):
            own, other = unsigned(labels[node]), unsigned(labels[head(net, node, slot)])
            if own != other and head(net, node, slot) < node and table[own, other] != 0:
                total += capacity(net, node, slot, 1) * table[own, other]
    return total


@branchy
def lower_heights(
    net: Network, flow: Floats, field: Field, alpha: int, radius: float, heights: Floats, worker: int, workers: int
) -> None:
    """Lower each height to what `alpha` costs the node more than it pays, plus its edges' dual variables.

    Those (Komodakis and Tziritas 2007) are read from the flow, and kept within `radius`: half the least distance to
    another label.
    """
    (first, stop), row = share(net.size, worker, workers), field.table[alpha]
    for node in range(first, stop):
        height, own = field.costs[alpha, node] - field.paid[node], row[unsigned(field.labels[node])]
        for slot in slots(net, node):
            weight, far = capacity(net, node, slot, 1), row[unsigned(field.labels[head(net, node, slot)])]
            height += min(
                max(outflow(net, flow, node, slot) + weight * (far - own) / 2, -weight * radius), weight * radius
            )
        heights[node] = min(heights[node], height)


@branchy
def price_swap(
    net: Network,
    field: Field,
    pair: tuple[int, int],
    nodes: Indices,
    place: Indices,
    costs: Floats,
    ends: Indices,
    weights: Floats,
) -> int:
    """The cut among the `nodes` of two labels, where chosen ones take the second; return the number of its edges."""
    (alpha, beta), count = pair, 0
    for k in range(nodes.size):
        place[unsigned(nodes[k])] = k
    for k in range(nodes.size):
        node = unsigned(nodes[k])
        costs[k] = field.costs[beta, node] - field.costs[alpha, node]
        for slot in slots(net, node):
            other, weight = head(net, node, slot), capacity(net, node, slot, 1)
            label = unsigned(field.labels[other])
            if label != alpha and label != beta:
                costs[k] += weight * (field.table[beta, label] - field.table[alpha, label])
            elif other > node and weight > 0:
                ends[0, count], ends[1, count], weights[count] = k, place[other], weight * field.table[alpha, beta]
                count += 1
    return count


@kernel
def broken_triangle(table: Floats) -> tuple[int, int, int]:
    """Labels a, b and c for which the way through b is shorter than that from a to c; or -1."""
    for a in range(len(table)):
        for b in range(len(table)):
            for c in range(a):
                if table[a, b] + table[b, c] < table[a, c] * (1 - ROUNDING):
                    return a, b, c
    return -1, -1, -1
