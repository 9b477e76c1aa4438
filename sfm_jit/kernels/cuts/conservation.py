"""From a pseudoflow between terminals to a flow, in about one pass (Cherkassky and Goldberg 1997, section 3).

`way` is 1 to send back what arrives at a node and does not leave it. With -1, all arcs count as reversed.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline
from ..runtime.records import record
from ..runtime.types import Floats, Indices, Signs
from .network import Csr, divergence, head, set_outflow, slots

UNSEEN, OPEN, DONE = 0, 1, 2  # of a node in the depth-first search


@record
class Upstream(NamedTuple):
    """The search, against the flow."""

    status: Signs  # terminals are DONE from the start
    current: Indices  # by node: the slot that the search is following
    path: Indices
    finished: Indices  # each node after all that feed it


@inline
def _cancel_cycle(net: Csr, flow: Floats, search: Upstream, depth: int, way: int) -> int:
    """The last node of the path is fed by an earlier one. Return the depth up to the first arc that this empties."""
    last = unsigned(search.path[depth - 1])
    entry = head(net, last, unsigned(search.current[last]))
    first = depth
    least = np.inf
    while first == depth or search.path[first] != entry:
        first -= 1
        least = min(least, -way * flow[unsigned(search.current[unsigned(search.path[first])])])
    kept = depth
    for place in range(first, depth):
        node = unsigned(search.path[place])
        slot = unsigned(search.current[node])
        set_outflow(net, flow, node, slot, flow[slot] + way * least)
        if place >= kept:
            search.status[node] = UNSEEN
        elif flow[slot] == 0:
            kept = place + 1
    return kept


@inline
def _search_from(net: Csr, flow: Floats, search: Upstream, start: int, count: int, way: int) -> int:
    """Append to the `count` finished nodes all that feed `start`. Return their new number."""
    search.path[0] = start
    search.status[start] = OPEN
    depth = 1
    while depth > 0:
        node = unsigned(search.path[depth - 1])
        slot, stop = unsigned(search.current[node]), slots(net, node).stop
        while slot < stop and not (way * flow[slot] < 0 and search.status[head(net, node, slot)] != DONE):
            slot += 1
        search.current[node] = slot
        if slot == stop:
            search.status[node] = DONE
            search.finished[count] = node
            count += 1
            depth -= 1
        elif search.status[head(net, node, slot)] == OPEN:
            depth = _cancel_cycle(net, flow, search, depth, way)
        else:
            search.path[depth] = head(net, node, slot)
            search.status[head(net, node, slot)] = OPEN
            depth += 1
    return count


@inline
def _trim_inflows(net: Csr, flow: Floats, node: int, way: int) -> None:
    """Keep as much as leaves the node. Subtracting a huge surplus instead would leave its rounding."""
    needed = 0.0
    for slot in slots(net, node):
        needed += max(way * flow[slot], 0.0)
    for slot in slots(net, node):
        inflow = -way * flow[slot]
        if inflow > needed:
            set_outflow(net, flow, node, slot, -way * needed)
        needed -= min(max(inflow, 0.0), needed)


@branchy
def return_surplus(net: Csr, flow: Floats, costs: Floats, search: Upstream, way: int) -> None:
    """The terminals have infinite `costs`: negative at a source, and positive at a sink."""
    for node in range(net.size):
        search.status[node] = DONE if costs[node] != 0 else UNSEEN
        search.current[node] = slots(net, node).start
        if costs[node] != 0:  # nothing may enter a source, or leave a sink
            for slot in slots(net, node):
                if flow[slot] != 0 and (flow[slot] > 0) == (costs[node] > 0):
                    set_outflow(net, flow, node, slot, 0.0)
    count = 0
    for node in range(net.size):
        if search.status[node] == UNSEEN and way * divergence(net, flow, node) < 0:
            count = _search_from(net, flow, search, node, count, way)
    for place in range(count - 1, -1, -1):
        _trim_inflows(net, flow, unsigned(search.finished[place]), way)


@branchy
def list_flows(
    net: Csr, flow: Floats, nodes: Indices, names: Indices, first: Indices, heads: Indices, amounts: Floats
) -> None:
    """The positive flows as a CSR matrix. Row k is `nodes[k]`, which `names` undoes. Lists have a spare entry."""
    count = first[0] = 0
    for row in range(net.size):
        for slot in slots(net, unsigned(nodes[row])):  # to save a branch, each arc is written, and only some are kept
            heads[count] = net.heads[slot]
            amounts[count] = flow[slot]
            count = unsigned(count + (flow[slot] > 0))
        first[row + 1] = count
    for place in range(count):
        heads[place] = names[unsigned(heads[place])]
