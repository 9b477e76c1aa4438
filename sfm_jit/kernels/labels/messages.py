"""Sequential tree-reweighted message passing (Kolmogorov 2006, figure 3).

An edge keeps one message, to the end that the next pass reaches first. `way` is 1 for a pass in the order of the
nodes, and -1 for one against it.
"""

from typing import NamedTuple

import numpy as np

from ..cuts.network import Network, capacity, entry, head, slots
from ..runtime.indexing import unsigned
from ..runtime.jit import inline, kernel
from ..runtime.lanes import lane_count, least_lane, lesser, load, plus_product, repeated, store
from ..runtime.records import record
from ..runtime.types import Floats, Indices


@record
class Messages(NamedTuple):
    """A *row* has an entry for each label, and is padded to whole vectors.

    The table is its largest entry, but for a band round the diagonal. So a message costs the labels times the width of
    that band, which is linear for Potts and truncated tables.
    """

    rows: Floats  # end to end, one for each edge. The padding is finite
    row_of: Indices  # by the entry of an arc
    width: int  # of a row
    band: Floats  # rows end to end: row k has table[a, a + k - radius] at a
    radius: int
    largest: float  # of the table, which has been shifted to have no negative entry
    heaviest: float  # to which weights are lowered
    belief: Floats  # a row, padded with inf
    offer: Floats  # a row, with inf for `radius` entries on both sides


@inline
def _is_later(net: Network, node: int, slot: int, way: int) -> bool:
    return way * (head(net, node, slot) - node) > 0


@inline
def _believe(net: Network, messages: Messages, costs: Floats, least_costs: Floats, node: int) -> int:
    """Write the node's costs plus its messages. Return the number of monotonic chains through it."""
    belief, lanes = messages.belief, lane_count(messages.belief)
    for label in range(len(costs)):
        belief[label] = costs[label, node] - least_costs[node]
    higher = lower = 0
    for slot in slots(net, node):
        if capacity(net, node, slot, 1) > 0:
            row = messages.row_of[entry(net, node, slot)] * messages.width
            for k in range(0, messages.width, lanes):
                store(belief, k, lanes, load(belief, k, lanes) + load(messages.rows, row + k, lanes))
            if head(net, node, slot) > node:
                higher += 1
            else:
                lower += 1
    return max(higher, lower, 1)


@inline
def _least(row: Floats, width: int) -> float:
    lanes = lane_count(row)
    least = load(row, 0, lanes)
    for k in range(lanes, width, lanes):
        least = lesser(least, load(row, k, lanes))
    return least_lane(least)


@inline
def _send(messages: Messages, row: int, share: float, weight: float) -> float:
    """Turn an edge's message round. Return the constant that was taken off it, which leaves it no negative entry."""
    rows, offer, width, radius = messages.rows, messages.offer, messages.width, messages.radius
    lanes = lane_count(rows)
    least = repeated(np.inf)
    for k in range(0, width, lanes):
        offered = repeated(share) * load(messages.belief, k, lanes) - load(rows, row + k, lanes)
        store(offer, radius + k, lanes, offered)
        least = lesser(least, offered)
    constant = least_lane(least)
    for k in range(0, width, lanes):
        message = repeated(constant + weight * messages.largest)
        for diagonal in range(2 * radius + 1):
            distances = load(messages.band, diagonal * width + k, lanes)
            message = lesser(message, plus_product(load(offer, k + diagonal, lanes), repeated(weight), distances))
        store(rows, row + k, lanes, message - repeated(constant))
    return constant


@kernel
def pass_messages(
    net: Network, messages: Messages, costs: Floats, least_costs: Floats, way: int, start: int, stop: int
) -> float:
    """Over the nodes at these places of a pass. Return their part of the lower bound, beyond their least costs."""
    belief, lanes = messages.belief, lane_count(messages.belief)
    bound = 0.0
    for place in range(start, stop):
        node = unsigned(place if way > 0 else net.size - 1 - place)
        share = 1 / _believe(net, messages, costs, least_costs, node)
        least = _least(belief, messages.width)
        for k in range(0, messages.width, lanes):
            store(belief, k, lanes, load(belief, k, lanes) - repeated(least))
        bound += least
        for slot in slots(net, node):
            weight = min(capacity(net, node, slot, 1), messages.heaviest)
            if weight > 0 and _is_later(net, node, slot, way):
                bound += _send(messages, messages.row_of[entry(net, node, slot)] * messages.width, share, weight)
    return bound


@kernel
def decode(net: Network, messages: Messages, costs: Floats, table: Floats, way: int, labels: Indices) -> None:
    """Before a pass of this `way`: each node takes its best label, given the earlier labels and the later messages."""
    totals = messages.belief[: len(costs)]
    for place in range(net.size):
        node = unsigned(place if way > 0 else net.size - 1 - place)
        best = 0
        for label in range(totals.size):
            totals[label] = costs[label, node]
            if totals[label] < totals[best]:
                best = label
        for slot in slots(net, node):
            weight = capacity(net, node, slot, 1)
            if weight > 0 and _is_later(net, node, slot, way):
                message = messages.rows[messages.row_of[entry(net, node, slot)] * messages.width :]
                for label in range(totals.size):
                    totals[label] += message[label]
            elif weight > 0:
                distances = table[unsigned(labels[head(net, node, slot)])]
                for label in range(totals.size):
                    totals[label] += weight * distances[label] if distances[label] != 0 else 0.0
        for label in range(totals.size):
            if totals[label] < totals[best]:
                best = label
        labels[node] = best
