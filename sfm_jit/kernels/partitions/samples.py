"""The pieces of a partition: their sums, a first guess at splitting them, and the cuts that move their borders."""

from typing import NamedTuple

import numpy as np

from ..cuts.network import Network, capacity, entry, head, linked, slots
from ..runtime.indexing import share, unsigned
from ..runtime.jit import branchy, inline, kernel
from ..runtime.tolerances import PROGRESS
from ..runtime.types import Floats, Indices, Longs, Mask
from .losses import ABSOLUTE, Samples, mass_at, node_loss, pooled

# A table of pieces has a row for each: its size, and then a mass and a mean for each channel.
SIZE, MASS, MEAN = 0, 1, 2


@kernel
def add_up(data: Samples, labels: Indices, table: Floats, origins: Floats) -> None:
    """Each piece is measured from its last sample that outweighs all those before.

    So the mean of equal values is exact however large they are, and so is the mean that a huge mass decides.
    """
    for node in range(labels.size):
        label = unsigned(labels[node])
        table[label, SIZE] += 1
        for channel in range(data.y.shape[1]):
            weight, before = mass_at(data, node, channel), table[label, MASS + 2 * channel]
            if weight > before:
                table[label, MEAN + 2 * channel] += before * (origins[label, channel] - data.y[node, channel])
                origins[label, channel] = data.y[node, channel]
            table[label, MASS + 2 * channel] = before + weight
            table[label, MEAN + 2 * channel] += weight * (data.y[node, channel] - origins[label, channel])
    for piece in range(len(table)):
        for k in range(data.y.shape[1]):
            total = table[piece, MASS + 2 * k]
            table[piece, MEAN + 2 * k] = origins[piece, k] + table[piece, MEAN + 2 * k] / total if total > 0 else 0.0


@inline
def pool_row(root: Floats, row: Floats, loss: int) -> None:
    root[SIZE] += row[SIZE]
    for k in range(MASS, root.size, 2):
        heavier = root[k + 1] if root[k] >= row[k] else row[k + 1]
        root[k + 1] = heavier if loss == ABSOLUTE else pooled(root[k], root[k + 1], row[k], row[k + 1])
        root[k] += row[k]


@kernel
def pool_tables(table: Floats, other: Floats, loss: int) -> None:
    for piece in range(len(table)):
        pool_row(table[piece], other[piece], loss)


@kernel
def sign(labels: Indices, signatures: Longs) -> None:
    """Add up a hash of each piece's nodes, which tells whether a piece has been seen before. No step overflows."""
    for node in range(labels.size):
        mixed = (node + 1) * 0x5BD1E995
        mixed = ((mixed ^ mixed >> 29) & 0x7FFFFFFF) * 0x6C078965 ^ mixed
        label = unsigned(labels[node])
        signatures[label] = (signatures[label] + (mixed ^ mixed >> 31)) & 0x3FFFFFFFFFFFFFFF


@kernel
def take_medians(data: Samples, order: Indices, channel: int, labels: Indices, table: Floats, passed: Floats) -> None:
    """In place of one channel's means. `order` sorts that channel, and `passed` is zero, by piece."""
    for entry_ in order:
        node = unsigned(entry_)
        label, weight = unsigned(labels[node]), mass_at(data, node, channel)
        half, value = table[label, MASS + 2 * channel] / 2, data.y[node, channel]
        if weight > 0 and passed[label] <= half:
            middle = (table[label, MEAN + 2 * channel] + value) / 2
            table[label, MEAN + 2 * channel] = middle if passed[label] == half else value
        passed[label] += weight


@kernel
def misfits(data: Samples, labels: Indices, values: Floats, sums: Floats) -> None:
    """What each piece pays for its row of `values`. `sums` is zero."""
    label, run = 0, 0.0
    for node in range(labels.size):  # neighbours often share a label, and a register is quicker than memory
        if labels[node] != label:
            sums[label] += run
            label, run = unsigned(labels[node]), 0.0
        run += node_loss(data, node, values, label)
    if labels.size:
        sums[label] += run


@kernel
def change_of_value(
    net: Network, data: Samples, labels: tuple[Indices, Indices], values: tuple[Floats, Floats], moved: Mask
) -> tuple[float, float]:
    """What the second partition gains on the first, and the size of the terms that differ. Only `moved` pieces do."""
    gain = size = 0.0
    for node in range(net.size):
        old, new = unsigned(labels[0][node]), unsigned(labels[1][node])
        if moved[old]:
            before, after = node_loss(data, node, values[0], old), node_loss(data, node, values[1], new)
            gain, size = gain + 2 * (before - after), size + 2 * before
            for slot in slots(net, node):
                other = head(net, node, slot)
                change = int(labels[0][other] != old) - int(labels[1][other] != new)
                if change:
                    gain, size = gain + change * capacity(net, node, slot, 1), size + capacity(net, node, slot, 1)
    return gain / 2, size / 2


@kernel
def best_thresholds(data: Samples, order: Indices, labels: Indices, table: Floats, work: Floats, upper: Mask) -> None:
    """Exact two-means of one channel: in each piece, the best prefix of `order`. `work` is zero, (pieces, 4)."""
    for place in range(order.size):
        node = unsigned(order[place])
        label = unsigned(labels[node])
        row, whole = work[label], table[label, MASS]
        row[0] += mass_at(data, node, 0)
        row[1] += mass_at(data, node, 0) * (data.y[node, 0] - table[label, MEAN])
        if 0 < row[0] < whole * (1 - PROGRESS) and row[1] * (row[1] / row[0]) > row[2] * (whole - row[0]):
            row[2], row[3] = row[1] * (row[1] / row[0]) / (whole - row[0]), place + 1
    for place in range(order.size):
        upper[unsigned(order[place])] = place < work[unsigned(labels[unsigned(order[place])]), 3]


@kernel
def farthest_samples(data: Samples, labels: Indices, values: Floats, most: Floats, found: Floats) -> None:
    """Put in `found` the sample of each piece that is farthest from its value. `most` is zero."""
    for node in range(labels.size):
        label = unsigned(labels[node])
        distance = node_loss(data, node, values, label)
        if distance > most[label]:
            most[label] = distance
            for channel in range(data.y.shape[1]):
                found[label, channel] = (
                    data.y[node, channel] if mass_at(data, node, channel) > 0 else values[label, channel]
                )


@kernel
def nearer_half(data: Samples, halves: Indices, values: Floats) -> None:
    """Move each node to whichever of the halves 2k and 2k + 1 of its piece has the nearer value."""
    for node in range(halves.size):
        even = unsigned(halves[node] & ~1)
        halves[node] = even + (node_loss(data, node, values, even + 1) < node_loss(data, node, values, even))


class Offers(NamedTuple):
    """Each node keeps its label or takes its offer. A cut says which take the higher of the two."""

    values: Floats
    labels: Indices
    offers: Indices
    capacities: Floats
    costs: Floats


@kernel
def price_offers(net: Network, data: Samples, choice: Offers, worker: int, workers: int) -> None:
    """Write the cut. An edge that a cut cannot express gets a bound instead, which is exact at the present labels."""
    (values, labels, offers, capacities, costs), (start, stop) = choice, share(net.size, worker, workers)
    for node in range(start, stop):
        low, high = min(labels[node], offers[node]), max(labels[node], offers[node])
        if low == high:
            costs[node] = np.inf
            continue
        cost = 2 * (node_loss(data, node, values, unsigned(high)) - node_loss(data, node, values, unsigned(low)))
        for slot in slots(net, node):
            other, weight = head(net, node, slot), capacity(net, node, slot, 1)
            if labels[other] ^ offers[other] == low ^ high and (labels[other] == low) | (labels[other] == high):
                capacities[entry(net, node, slot)] = weight  # it has the same two to choose from, as most have
                continue
            its_low, its_high = min(labels[other], offers[other]), max(labels[other], offers[other])
            neither, both = int(low != its_low), int(high != its_high)
            only_here, only_there = int(high != its_low), int(low != its_high)
            if neither + both > only_here + only_there:
                together = int(labels[node] == labels[other])
                only_here, only_there = 1 + together * (2 * only_here - 1), 1 + together * (2 * only_there - 1)
            capacities[entry(net, node, slot)] = weight * (only_here + only_there - neither - both) / 2
            cost += weight * (only_here + both - neither - only_there)
        costs[node] = cost / 2


@kernel
def offer_neighbours(
    net: Network, data: Samples, values: Floats, labels: Indices, offers: Indices, worker: int, workers: int
) -> None:
    """Offer each node on a border the piece across it that fits best."""
    first, stop = share(net.size, worker, workers)
    for node in range(first, stop):
        own = offer = labels[node]
        least = np.inf
        for slot in slots(net, node):
            label = labels[head(net, node, slot)]
            if label != own and label != offer and linked(net, node, slot):
                distance = node_loss(data, node, values, unsigned(label))
                if distance < least:
                    offer, least = label, distance
        offers[node] = offer


@kernel
def pass_inwards(net: Network, labels: Indices, depth: int, offers: Indices, queue: Indices) -> None:
    """The offers go `depth` edges, but past the first only until a third of the nodes have one."""
    count = 0
    for node in range(net.size):
        queue[count], count = node, count + (offers[node] != labels[node])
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


@branchy
def move_alone(net: Network, data: Samples, values: Floats, nodes: Longs, labels: Indices, pulls: Floats) -> None:
    """Let each of `nodes` in turn join the neighbouring piece that suits it best (Besag's iterated conditional modes).

    A cut offers a node only one other piece, and so leaves such gains where three meet. `pulls` is zero, by piece.
    """
    for member in nodes:
        node = unsigned(member)
        own = unsigned(labels[node])
        is_on_border = False
        for slot in slots(net, node):
            is_on_border |= labels[head(net, node, slot)] != own
        if not is_on_border:
            continue
        for slot in slots(net, node):
            pulls[unsigned(labels[head(net, node, slot)])] += capacity(net, node, slot, 1)
        least = node_loss(data, node, values, own) - pulls[own]
        pulls[own] = 0.0
        for slot in slots(net, node):
            label = unsigned(labels[head(net, node, slot)])
            if pulls[label] > 0:
                cost = node_loss(data, node, values, label) - pulls[label]
                pulls[label] = 0.0
                if cost < least:
                    least = cost
                    labels[node] = label


@kernel
def grow_small(net: Network, labels: Indices, sizes: Longs, min_size: int, queue: Indices) -> None:
    """Let the small pieces take nodes, breadth first, from neighbours that can spare them."""
    count = done = 0
    for node in range(net.size):
        queue[count], count = node, count + (sizes[unsigned(labels[node])] < min_size)
    while done < count:
        node, done = unsigned(queue[done]), done + 1
        own = unsigned(labels[node])
        for slot in slots(net, node):
            other = head(net, node, slot)
            if sizes[own] < min_size < sizes[unsigned(labels[other])] and linked(net, node, slot):
                sizes[unsigned(labels[other])] -= 1
                sizes[own], labels[other], queue[count], count = sizes[own] + 1, own, other, count + 1
