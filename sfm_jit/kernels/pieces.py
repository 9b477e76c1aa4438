"""The pieces of a partition: their sums, a first guess at splitting them, and the cuts that move their borders.

Samples `y` have one row per node and one column per channel.
"""

from typing import NamedTuple

import numpy as np

from .jit import inline, kernel, parallel, prange, unsigned
from .min_cut import CHUNK
from .network import Network, capacity, entry, head, linked, slots
from .plateaus import at
from .types import Floats, Indices, Mask

MASS, SIZE, MEANS = 0, 1, 2  # columns of a table of pieces; the channels' means run from MEANS on


@kernel
def add_up(y: Floats, mass: Floats, labels: Indices, table: Floats) -> None:
    for node in range(labels.size):
        label, weight = unsigned(labels[node]), at(mass, node)
        table[label, MASS] += weight
        table[label, SIZE] += 1
        for channel in range(y.shape[1]):
            table[label, MEANS + channel] += weight * y[node, channel]
    for label in range(len(table)):
        for column in range(MEANS, table.shape[1]):
            table[label, column] /= max(table[label, MASS], 1e-300)


@kernel
def sign(labels: Indices, signatures: Indices) -> None:
    """Add up a hash of each piece's nodes, which tells whether a piece has been seen before."""
    for node in range(labels.size):
        mixed = (node + 1) * 0x2545F4914F6CDD1D
        signatures[unsigned(labels[node])] += (mixed ^ mixed >> 29) * 0x2545F4914F6CDD1D


@inline
def _distance(y: Floats, node: int, values: Floats, label: int) -> float:
    total = 0.0
    for channel in range(y.shape[1]):
        total += (y[node, channel] - values[label, channel]) ** 2
    return total


@kernel
def misfit(y: Floats, mass: Floats, labels: Indices, values: Floats) -> float:
    total = 0.0
    for node in range(labels.size):
        total += at(mass, node) * _distance(y, node, values, unsigned(labels[node]))
    return total / 2


@kernel
def best_thresholds(
    y: Floats, mass: Floats, order: Indices, labels: Indices, table: Floats, work: Floats, upper: Mask
) -> None:
    """Exact two-means of one channel: in each piece, the best prefix of `order`. `work` is zero, (pieces, 4)."""
    for place in range(order.size):
        node = unsigned(order[place])
        label = unsigned(labels[node])
        row, whole = work[label], table[label, MASS]
        row[0] += at(mass, node)
        row[1] += at(mass, node) * (y[node, 0] - table[label, MEANS])
        if 0 < row[0] < whole * (1 - 2.0**-40) and row[1] * (row[1] / row[0]) > row[2] * (whole - row[0]):
            row[2], row[3] = row[1] * (row[1] / row[0]) / (whole - row[0]), place + 1
    for place in range(order.size):
        upper[unsigned(order[place])] = place < work[unsigned(labels[unsigned(order[place])]), 3]


@kernel
def farthest_samples(y: Floats, mass: Floats, labels: Indices, values: Floats, most: Floats, found: Floats) -> None:
    """Put in `found` the sample of each piece that is farthest from its value. `most` is zero."""
    for node in range(labels.size):
        label = unsigned(labels[node])
        distance = _distance(y, node, values, label)
        if at(mass, node) > 0 and distance > most[label]:
            most[label] = distance
            for channel in range(y.shape[1]):
                found[label, channel] = y[node, channel]


@kernel
def nearer_half(y: Floats, halves: Indices, values: Floats) -> None:
    """Move each node to whichever of the halves 2k and 2k + 1 of its piece has the nearer value."""
    for node in range(halves.size):
        even = unsigned(halves[node] & ~1)
        halves[node] = even + (_distance(y, node, values, even + 1) < _distance(y, node, values, even))


class Offers(NamedTuple):
    """Each node keeps its label or takes its offer. A cut says which take the higher of the two."""

    values: Floats
    labels: Indices
    offers: Indices
    capacities: Floats
    costs: Floats


@inline
def _price_chunk(net: Network, y: Floats, mass: Floats, choice: Offers, chunk: int) -> None:
    values, labels, offers, capacities, costs = choice
    for node in range(unsigned(chunk * CHUNK), min(net.size, (chunk + 1) * CHUNK)):
        low, high = min(labels[node], offers[node]), max(labels[node], offers[node])
        if low == high:
            costs[node] = np.inf
            continue
        cost = at(mass, node) * (_distance(y, node, values, unsigned(high)) - _distance(y, node, values, unsigned(low)))
        for slot in slots(net, node):
            other, weight = head(net, node, slot), capacity(net, node, slot, 1)
            its_low, its_high = min(labels[other], offers[other]), max(labels[other], offers[other])
            neither, both = int(low != its_low), int(high != its_high)
            only_here, only_there = int(high != its_low), int(low != its_high)
            if neither + both > only_here + only_there:
                together = int(labels[node] == labels[other])
                only_here, only_there = 1 + together * (2 * only_here - 1), 1 + together * (2 * only_there - 1)
            capacities[entry(net, node, slot)] = weight * (only_here + only_there - neither - both) / 2
            cost += weight * (only_here + both - neither - only_there)
        costs[node] = cost / 2


@parallel
def price_offers(net: Network, y: Floats, mass: Floats, choice: Offers) -> None:
    """Write the cut. An edge that a cut cannot express gets a bound instead, which is exact at the present labels."""
    for chunk in prange((net.size + CHUNK - 1) // CHUNK):
        _price_chunk(net, y, mass, choice, unsigned(chunk))


@kernel
def offer_neighbours(
    net: Network, y: Floats, values: Floats, labels: Indices, depth: int, offers: Indices, queue: Indices
) -> None:
    """Offer each node on a border the piece across it that fits best, and pass the offers inwards.

    They go `depth` edges, but past the first only until a third of the nodes have one.
    """
    count = 0
    for node in range(net.size):
        offers[node], least = labels[node], np.inf
        for slot in slots(net, node):
            label = unsigned(labels[head(net, node, slot)])
            if label != labels[node] and label != offers[node] and linked(net, node, slot):
                distance = _distance(y, node, values, label)
                if distance < least:
                    offers[node], least = label, distance
        if least < np.inf:
            queue[count], count = node, count + 1
    start = 0
    for done in range(depth):
        if done and 3 * count > net.size:
            break
        front, start = queue[start:count], count
        for place in front:
            node = unsigned(place)
            for slot in slots(net, node):
                other = head(net, node, slot)
                if offers[other] == labels[other] == labels[node] and linked(net, node, slot):
                    offers[other], queue[count], count = offers[node], other, count + 1
