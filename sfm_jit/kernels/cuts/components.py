"""Connected pieces of a network, and the graph that they form."""

import numpy as np

from ..runtime.indexing import at, find, share, union, unsigned
from ..runtime.jit import kernel, summing
from ..runtime.threads import in_threads, pass_workers
from ..runtime.types import Floats, Indices, Longs, Mask
from .network import Network, capacity, entry, head, linked, lower_slots, set_outflow, slots


@kernel
def label_components(net: Network, keys: Indices, labels: Indices) -> int:
    """Number the connected sets of equal keys by their first node, and return how many there are."""
    for node in range(net.size):
        labels[node] = root = node
        for slot in lower_slots(net, node):
            other = head(net, node, slot)
            if other < node and labels[other] != root and keys[other] == keys[node] and linked(net, node, slot):
                root = union(labels, root, other)
    count = 0
    for node in range(net.size):
        lower = unsigned(labels[node])
        labels[node] = count if lower == node else labels[lower]
        count += lower == node
    return count


@kernel
def _add_by_label(labels: Indices, values: Floats, sums: Floats) -> None:
    label, run = 0, 0.0
    for node in range(labels.size):  # neighbours often share a label, and a register is quicker than memory
        if labels[node] != label:
            sums[label] += run
            label, run = unsigned(labels[node]), 0.0
        run += at(values, node)
    sums[label] += run


def totals(labels: Indices, values: Floats, count: int) -> Floats:
    """The sum over each of `count` labels, of values by node or of one for all."""
    sums = np.zeros(count + 1)
    _add_by_label(labels, values, sums)
    return sums[:count]


@summing
def _add_runs(labels: Indices, bounds: Longs, rows: Floats, sums: Floats, worker: int, workers: int) -> None:
    first, stop = share(len(rows), worker, workers)
    for row in range(first, stop):
        for run in range(bounds.size - 1):
            values, total = rows[row, unsigned(bounds[run]) : unsigned(bounds[run + 1])], 0.0
            for k in range(values.size):
                total += values[k]
            sums[row, unsigned(labels[unsigned(bounds[run])])] += total


def totals_by_row(labels: Indices, rows: Floats, count: int) -> Floats:
    bounds, sums = np.flatnonzero(np.diff(labels, prepend=-1, append=-1)).astype(np.int64), np.zeros((len(rows), count))
    in_threads(_add_runs, pass_workers(rows.size), labels, bounds, rows, sums)
    return sums


@kernel
def list_boundary(net: Network, labels: Indices, ends: Indices, weights: Floats) -> int:
    """List each edge between two labels, the lower label first; return how many. Directions are ignored."""
    count = 0
    for node in range(net.size):
        for slot in lower_slots(net, node):
            other = labels[head(net, node, slot)]
            if other != labels[node] and head(net, node, slot) < node and linked(net, node, slot):
                ends[0, count], ends[1, count] = min(labels[node], other), max(labels[node], other)
                weights[count] = max(capacity(net, node, slot, 1), capacity(net, node, slot, -1))
                count += 1
    return count


@kernel
def add_parallel(
    ends: Indices, weights: Floats, first: Longs, place: Longs, new_ends: Indices, new_weights: Floats
) -> int:
    """Sort edges by tail, and add up those with the same ends; return how many remain. `first` and `place` are zero."""
    for k in range(weights.size):
        first[unsigned(ends[0, k]) + 2] += 1
    for tail in range(2, first.size):
        first[tail] += first[tail - 1]
    for k in range(weights.size):
        slot = unsigned(first[unsigned(ends[0, k]) + 1])
        new_ends[1, slot], new_weights[slot], first[unsigned(ends[0, k]) + 1] = ends[1, k], weights[k], slot + 1
    count = 0
    for tail in range(place.size):
        start = count
        for slot in range(first[tail], first[tail + 1]):
            tip, weight = unsigned(new_ends[1, slot]), new_weights[slot]
            if place[tip] > start:
                new_weights[unsigned(place[tip] - 1)] += weight
            else:
                new_ends[0, count], new_ends[1, count], new_weights[count] = tail, tip, weight
                place[tip] = count = count + 1
    return count


@kernel
def separate_plateaus(net: Network, x: Floats, flow: Floats, inner: Floats, across: Floats) -> None:
    """Give `inner` the capacities within plateaus. Between them clear `flow`, and saturate `across` downwards."""
    for node in range(net.size):
        for slot in slots(net, node):
            drop = x[node] - x[head(net, node, slot)]
            if drop == 0:
                inner[entry(net, node, slot)] = capacity(net, node, slot, 1)
            elif drop > 0:
                set_outflow(net, across, node, slot, capacity(net, node, slot, 1))
                set_outflow(net, flow, node, slot, 0.0)


@kernel
def pool_edges(uppers: Indices, lowers: Indices, sums: Floats, masses: Floats, link: Indices) -> None:
    """Pool adjacent violators on a graph: in turn, unite an edge's ends unless the upper one has the higher mean."""
    for k in range(uppers.size):
        upper, lower = find(link, unsigned(uppers[k])), find(link, unsigned(lowers[k]))
        if upper != lower and sums[upper] / masses[upper] <= sums[lower] / masses[lower]:
            root = union(link, upper, lower)
            sums[root], masses[root] = sums[upper] + sums[lower], masses[upper] + masses[lower]
    for node in range(link.size):
        link[node] = link[unsigned(link[node])]


@kernel
def _dilate(net: Network, mask: Mask, wider: Mask) -> None:
    for node in range(net.size):
        if mask[node]:
            for slot in slots(net, node):
                wider[head(net, node, slot)] |= linked(net, node, slot)


def dilated(net: Network, mask: Mask, edges: int) -> Mask:
    """With all nodes that are within so many edges of it."""
    for _ in range(edges):
        _dilate(net, mask, mask := mask.copy())
    return mask
