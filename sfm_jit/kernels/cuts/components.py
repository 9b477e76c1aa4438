"""Connected pieces of a network, and the graph that they form."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..runtime.indexing import all_ones, at, find, share, union, unsigned
from ..runtime.jit import branchy, by_form, inline, kernel, summing
from ..runtime.records import record
from ..runtime.threads import in_threads, pass_workers, side_by_side, workers
from ..runtime.types import Floats, Indices, Longs, Mask
from .joining import Equal, join_all
from .network import GRIDS, Csr, Grid, Network, capacity, head, linked, lower_slots, set_outflow, slots, upper_slots


@branchy
def number_roots(labels: Indices) -> int:
    """Replace each link of a union-find forest by the number of its tree, and count the trees. Links point down."""
    count = 0
    for node in range(labels.size):
        lower = unsigned(labels[node])
        if lower == node:
            labels[node] = count
            count += 1
        else:
            labels[node] = labels[lower]
    return count


def label_components(net: Network, keys: Indices) -> tuple[Indices, int]:
    """Labels for the connected sets of equal keys, in the order of their first nodes; and how many there are."""
    labels = np.arange(net.size, dtype=np.int32)
    join_all(net, Equal(keys), labels)
    return labels, number_roots(labels)


@kernel
def spread(values: Floats | Indices, labels: Indices, result: Floats | Indices) -> None:
    """Give each node the value of its label."""
    for node in range(labels.size):
        result[node] = values[unsigned(labels[node])]


@kernel
def _add_by_label(labels: Indices, values: Floats, sums: Floats) -> None:
    label = 0
    run = 0.0
    for node in range(labels.size):  # neighbours often share a label, and a register is quicker than memory
        if labels[node] != label:
            sums[label] += run
            label = unsigned(labels[node])
            run = 0.0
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
            values = rows[row, unsigned(bounds[run]) : unsigned(bounds[run + 1])]
            total = 0.0
            for k in range(values.size):
                total += values[k]
            sums[row, unsigned(labels[unsigned(bounds[run])])] += total


def totals_by_row(labels: Indices, rows: Floats, count: int) -> Floats:
    """The `totals` of each row, summed over the runs of nodes that share a label."""
    bounds = np.flatnonzero(np.diff(labels, prepend=-1, append=-1)).astype(np.int64)
    sums = np.zeros((len(rows), count))
    in_threads(_add_runs, pass_workers(rows.size), labels, bounds, rows, sums)
    return sums


@record
class Edges(NamedTuple):
    tails: Indices
    heads: Indices
    weights: Floats


def room_for_edges(net: Network, start: int, stop: int) -> Edges:
    """Empty lists with room for the edges whose higher end is in a range of nodes, and for one more."""
    most = (stop - start) * (net.step.size // 2) if isinstance(net, GRIDS) else net.first[stop] - net.first[start]
    return Edges(np.empty(most + 1, np.int32), np.empty(most + 1, np.int32), np.empty(most + 1))


@kernel
def _list_boundary(net: Network, labels: Indices, start: int, stop: int, edges: Edges) -> int:
    count = 0
    for node in range(unsigned(start), stop):
        for slot in lower_slots(net, node):
            other = head(net, node, slot)
            if (labels[other] != labels[node]) & (other < node) and linked(net, node, slot):
                edges.tails[count], edges.heads[count] = other, node
                edges.weights[count] = max(capacity(net, node, slot, 1), capacity(net, node, slot, -1))
                count += 1
    return count


def boundary(net: Network, labels: Indices) -> Edges:
    """The edges between two labels. Directions are ignored."""

    def part(start: int, stop: int) -> list[Any]:
        edges = room_for_edges(net, start, stop)
        count = _list_boundary(net, labels, start, stop, edges)
        return [column[:count] for column in edges]

    count = workers(net.size)
    jobs = (partial(part, net.size * k // count, net.size * (k + 1) // count) for k in range(count))
    parts = side_by_side(net.size, *jobs)
    return Edges(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def list_edges(net: Network, start: int, stop: int, edges: Edges) -> tuple[int, int]:
    """List the undirected edges whose higher end is in a range, with nodes counted from its start.

    Those within it fill `edges` from the front, and those that leave it from the back. Return where each part stops.
    """
    front, back = 0, edges.weights.size
    for node in range(unsigned(start), stop):
        for slot in lower_slots(net, node):
            other = head(net, node, slot)
            # To save a branch, every arc is written, and one that is not kept is overwritten by the next.
            leaves = other < start
            place = unsigned(back - 1 if leaves else front)
            is_kept = (other < node) & linked(net, node, slot)
            edges.tails[place], edges.heads[place] = other - start, node - start
            edges.weights[place] = capacity(net, node, slot, 1)
            front += is_kept & (not leaves)
            back -= is_kept & leaves
    return front, back


@inline
def _relabelled(labels: Indices, edges: Edges, edge: int) -> tuple[int, int]:
    """The lower label of an edge's ends, and the higher."""
    one, other = unsigned(labels[unsigned(edges.tails[edge])]), unsigned(labels[unsigned(edges.heads[edge])])
    swap = (one ^ other) & all_ones(other < one)  # xor with this exchanges the two if they are out of order
    return unsigned(one ^ swap), unsigned(other ^ swap)


@branchy
def add_parallel(labels: Indices, edges: Edges, first: Indices, place: Indices, sums: Edges) -> int:
    """Sort the edges between labels by their lower one, and add up those with the same two; return how many remain.

    `first` and `place` are zero, by label. `first` has two spare entries, and `sums` one.
    No test here can be predicted, so each is a mask of `all_ones` and not a branch. Subtracting a mask adds 1 or 0.
    """
    tails, heads, weights = sums
    spare = edges.weights.size

    # A counting sort, in which first[tail + 1] is the next free slot of a label. Edges within a label go to the spare.
    for edge in range(edges.weights.size):
        tail, tip = _relabelled(labels, edges, edge)
        is_between = tail != tip
        first[tail + 2] += is_between
    for tail in range(2, first.size):
        first[tail] += first[tail - 1]
    for edge in range(edges.weights.size):
        tail, tip = _relabelled(labels, edges, edge)
        if_between = all_ones(tail != tip)
        free = first[tail + 1]
        slot = unsigned(spare + ((free - spare) & if_between))
        tails[slot], heads[slot] = tail, tip
        weights[slot] = edges.weights[edge]
        first[tail + 1] = free - if_between

    # The sums overwrite the sorted edges. Those of the current tail begin at `start`, and place[tip] is one past the
    # latest sum that leads to `tip`.
    count = start = last_tail = 0
    for slot in range(first[place.size]):
        tail, tip = tails[slot], unsigned(heads[slot])
        weight = weights[slot]
        if_new_tail = all_ones(tail != last_tail)
        start += (count - start) & if_new_tail
        last_tail = tail
        if_new_pair = all_ones(place[tip] <= start)
        end = unsigned(count)
        tails[end], heads[end] = tail, tip
        weights[end] = 0.0
        count -= if_new_pair
        place[tip] += (count - place[tip]) & if_new_pair
        weights[unsigned(place[tip] - 1)] += weight
    return count


def _separate_on_grid(net: Grid, x: Floats, flow: Floats, inner: Floats, across: Floats) -> None:
    for slot in range(0, net.step.size, 2):
        far = x[net.step[slot] :]
        edge = net.edge[slot]
        limits, flows, within, between = net.capacity[edge:], flow[edge:], inner[edge:], across[edge:]
        for k in range(far.size):  # without a branch, so as to vectorise
            is_level = x[k] == far[k]
            downhill = limits[k] if x[k] > far[k] else -limits[k]
            within[k] = limits[k] if is_level else 0.0
            between[k] = 0.0 if is_level else downhill
            flows[k] = flows[k] if is_level else 0.0


def _separate_by_arcs(net: Csr, x: Floats, flow: Floats, inner: Floats, across: Floats) -> None:
    for node in range(net.size):
        for slot in slots(net, node):
            drop = x[node] - x[head(net, node, slot)]
            inner[slot] = capacity(net, node, slot, 1) if drop == 0 else 0.0
            if drop == 0:
                across[slot] = 0.0
            elif drop > 0:
                set_outflow(net, across, node, slot, capacity(net, node, slot, 1))
                set_outflow(net, flow, node, slot, 0.0)


_separate = by_form({Grid: _separate_on_grid, Csr: _separate_by_arcs})


@kernel
def separate_plateaus(net: Network, x: Floats, flow: Floats, inner: Floats, across: Floats) -> None:
    """Give `inner` the capacities within plateaus. Between them clear `flow`, and saturate `across` downwards.

    It does not write the padding of a grid's planes.
    """
    _separate(net, x, flow, inner, across)


@kernel
def pool_edges(uppers: Indices, lowers: Indices, sums: Floats, masses: Floats, link: Indices) -> None:
    """Pool adjacent violators on a graph: in turn, unite an edge's ends unless the upper one has the higher mean."""
    for k in range(uppers.size):
        upper, lower = find(link, unsigned(uppers[k])), find(link, unsigned(lowers[k]))
        if upper != lower and sums[upper] / masses[upper] <= sums[lower] / masses[lower]:
            root = union(link, upper, lower)
            sums[root] = sums[upper] + sums[lower]
            masses[root] = masses[upper] + masses[lower]
    for node in range(link.size):
        link[node] = link[unsigned(link[node])]


@inline
def _relax(net: Network, depths: Indices, node: int, node_slots: range) -> None:
    """Lower the node's depth to one more than a neighbour's. Most stay as they are, and then no capacity is read."""
    for slot in node_slots:
        through = depths[head(net, node, slot)] + 1
        if through < depths[node] and linked(net, node, slot):
            depths[node] = through


@branchy
def _sweep_depths(net: Network, depths: Indices) -> None:
    for node in range(net.size - 1, -1, -1):
        _relax(net, depths, unsigned(node), upper_slots(net, unsigned(node)))
    for node in range(net.size):
        _relax(net, depths, node, lower_slots(net, node))


def depths_from(net: Network, mask: Mask, most: int) -> Indices:
    """The number of edges from the mask to each node, up to `most`, by a sweep down the nodes and one up.

    That is exact on a whole grid. Elsewhere it may be too large, as it sees only paths that turn back at most once.
    """
    depths = np.where(mask, np.int32(0), np.int32(most))
    _sweep_depths(net, depths)
    return depths
