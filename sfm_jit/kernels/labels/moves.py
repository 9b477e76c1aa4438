"""The cuts behind expansion and swap moves (Boykov, Veksler and Zabih 2001), and a bound from their flows.

An edge of infinite weight is *hard*. The labels at its ends are always at a distance of 0, so it costs nothing.
"""

from typing import NamedTuple

import numpy as np

from ..cuts.network import Grid, Network, capacity, entry, head, lower_slots, outflow, set_outflow, slots
from ..cuts.search_trees import ROOT, Forests, search_from
from ..runtime.indexing import share, unsigned
from ..runtime.jit import branchy, inline, kernel
from ..runtime.records import record
from ..runtime.tolerances import LONG_SUM
from ..runtime.types import Floats, Indices, Longs


@record
class Field(NamedTuple):
    """A Markov random field and its present labels."""

    costs: Floats  # by label and node
    table: Floats  # symmetric, with a zero diagonal
    labels: Indices
    paid: Floats  # by node: its cost at its label
    changed: Indices  # by node: the move that last changed it or a neighbour
    offered: Indices  # by node: its label after the move that is being weighed, and otherwise its present one


@inline
def _edge_cost(weight: float, distance: float) -> float:
    """The product, which is 0 at no distance even on a hard edge."""
    return weight * distance if distance != 0 else 0.0


@inline
def _price(net: Network, move: Network, flow: Floats, field: Field, alpha: int, node: int) -> float:
    """Write the arcs of a node that may take `alpha`, and return what it gains by that, less what flows out.

    An edge's cost in the move is a symmetric cut of capacity `limit`, plus a linear term `pull` at each end.
    """
    own = unsigned(field.labels[node])
    to_alpha = field.table[alpha]
    gain = field.paid[node] - field.costs[alpha, node]
    for slot in slots(net, node):
        other = unsigned(field.labels[head(net, node, slot)])
        weight = capacity(net, node, slot, 1)
        now = field.table[own, other]
        limit = _edge_cost(weight, max(to_alpha[own] + to_alpha[other] - now, 0.0)) / 2
        out = min(max(outflow(net, flow, node, slot), -limit), limit)
        move.capacity[entry(net, node, slot)] = limit
        set_outflow(net, flow, node, slot, out)
        pull = weight * (to_alpha[other] - to_alpha[own] - now) / 2 if weight < np.inf else 0.0
        gain -= pull + out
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
    (start, stop) = share(net.size, worker, workers)
    to_alpha = field.table[alpha]
    for slot in range(0, net.step.size, 2):
        near = field.labels[start:]
        edge = unsigned(start + net.edge[slot])
        far = field.labels[start + net.step[slot] : stop + net.step[slot]]
        weights = net.capacity[edge:]
        limits = move.capacity[edge:]
        flows = flow[edge:]
        for k in range(far.size):
            own, other = unsigned(near[k]), unsigned(far[k])
            limits[k] = _edge_cost(weights[k], max(to_alpha[own] + to_alpha[other] - field.table[own, other], 0.0)) / 2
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
    """The second half, in vector instructions, on tiles as long as a row of `scratch`."""
    (first, stop) = share(net.size, worker, workers)
    to_alpha = field.table[alpha]
    distances = scratch[worker]
    for start in range(first, stop, distances.size):
        gains = excess[start : min(start + distances.size, stop)]
        labels = field.labels[start:]
        paid = field.paid[start:]
        costs = field.costs[alpha, start:]
        for k in range(gains.size):
            distances[k] = to_alpha[unsigned(labels[k])]
            gains[k] = paid[k] - costs[k]
        for slot in range(net.step.size):
            edge = unsigned(start + net.edge[slot])
            sign = net.sign[slot]
            weights = net.capacity[edge:]
            limits = move.capacity[edge:]
            flows = flow[edge:]
            for k in range(gains.size):
                pull = limits[k] - weights[k] * distances[k]
                gains[k] -= (pull if weights[k] < np.inf else 0.0) + sign * flows[k]


@kernel
def make_all_roots(trees: Forests) -> None:
    """Make each node a root or free, by the sign of its excess. The regions stay."""
    for node in range(trees.excess.size):
        trees.side[node] = np.int8(trees.excess[node] > 0) - np.int8(trees.excess[node] < 0)
        trees.parent[node] = ROOT
        trees.stamp[node] = 0
        trees.depth[node] = 0
        trees.active[node] = 0


@branchy
def search_near(move: Network, flow: Floats, trees: Forests, tally: Longs, nodes: Indices, budget: int) -> int:
    """`search_from` for Python."""
    return search_from(move, flow, trees, tally, nodes, budget)


@inline
def _gain_of_offers(net: Network, field: Field, nodes: Indices) -> tuple[float, float]:
    """What the value falls by, and the size of the changes that this is summed from."""
    gain = size = 0.0
    for member in nodes:
        node = unsigned(member)
        old, new = unsigned(field.labels[node]), unsigned(field.offered[node])
        if old == new:
            continue
        saved = field.paid[node] - field.costs[new, node]
        gain += saved
        size += abs(saved)
        for slot in slots(net, node):
            other = head(net, node, slot)
            other_old, other_new = unsigned(field.labels[other]), unsigned(field.offered[other])
            saved = _edge_cost(capacity(net, node, slot, 1), field.table[old, other_old] - field.table[new, other_new])
            if other_old != other_new:  # its other end counts the edge too
                saved /= 2
            gain += saved
            size += abs(saved)
    return gain, size


@branchy
def relabel(net: Network, field: Field, nodes: Indices, offers: Indices, move: int) -> float:
    """Give `nodes` their offers and return the gain, unless that is only rounding."""
    for k in range(nodes.size):
        field.offered[unsigned(nodes[k])] = offers[k]
    gain, size = _gain_of_offers(net, field, nodes)
    if not gain > LONG_SUM * size:
        for member in nodes:
            field.offered[unsigned(member)] = field.labels[unsigned(member)]
        return 0.0
    for member in nodes:
        node = unsigned(member)
        field.labels[node] = field.offered[node]
        field.paid[node] = field.costs[unsigned(field.labels[node]), node]
        field.changed[node] = move
        for slot in slots(net, node):
            field.changed[head(net, node, slot)] = move
    return gain


@branchy
def border_cost(net: Network, table: Floats, labels: Indices) -> float:
    """The cost of all the edges."""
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
    """Lower each node's height to that of `alpha`: its cost above the present one, plus its edges' dual variables.

    Those (Komodakis and Tziritas 2007) are read from the flow, and kept within `radius`: half the least distance to
    another label.
    """
    (first, stop) = share(net.size, worker, workers)
    to_alpha = field.table[alpha]
    for node in range(first, stop):
        height = field.costs[alpha, node] - field.paid[node]
        own = to_alpha[unsigned(field.labels[node])]
        for slot in slots(net, node):
            weight = capacity(net, node, slot, 1)
            far = to_alpha[unsigned(field.labels[head(net, node, slot)])]
            pull = weight * (far - own) / 2 if weight < np.inf else 0.0
            limit = _edge_cost(weight, radius)
            height += min(max(outflow(net, flow, node, slot) + pull, -limit), limit)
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
    (alpha, beta) = pair
    count = 0
    for k in range(nodes.size):
        place[unsigned(nodes[k])] = k
    for k in range(nodes.size):
        node = unsigned(nodes[k])
        costs[k] = field.costs[beta, node] - field.costs[alpha, node]
        for slot in slots(net, node):
            other = head(net, node, slot)
            weight = capacity(net, node, slot, 1)
            label = unsigned(field.labels[other])
            if label != alpha and label != beta:
                costs[k] += _edge_cost(weight, field.table[beta, label] - field.table[alpha, label])
            elif other > node and weight > 0:
                ends[0, count], ends[1, count] = k, place[other]
                weights[count] = _edge_cost(weight, field.table[alpha, beta])
                count += 1
    return count


@kernel
def broken_triangle(table: Floats, precision: float) -> tuple[int, int, int]:
    """Labels a, b and c for which the way through b is shorter than that from a to c; or -1."""
    for a in range(len(table)):
        for b in range(len(table)):
            for c in range(a):
                if table[a, b] + table[b, c] < table[a, c] * (1 - precision):
                    return a, b, c
    return -1, -1, -1
