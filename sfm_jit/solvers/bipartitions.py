"""The least value of a symmetric function over the sets that are neither empty nor everything."""

from collections.abc import Iterator

import numpy as np

from ..functions.cut import Cut, EdgeCut
from ..functions.energy import Energy
from ..kernels.cuts.absorption import CORE, grow_core, new_core
from ..kernels.cuts.clustering import is_scattered
from ..kernels.cuts.contraction import contractible, new_heap
from ..kernels.cuts.network import add_degrees, no_flow
from ..kernels.runtime import tuning
from ..kernels.runtime.types import Indices, Mask
from .protocol import Iterate


def _iterate(energy: Energy, mask: Mask, done: bool) -> Iterate:
    """It has no dual point, so it claims no gap."""
    side = mask != mask[0]
    return Iterate(side, None, energy.value(side), np.nan, done, is_exhaustive=True)


def _expanded(mask: Mask, contractions: list[Indices]) -> Mask:
    for labels in reversed(contractions):
        mask = mask.take(labels)
    return mask


def _by_scan(cut: Cut, known: float) -> tuple[Mask, Indices]:
    """The node of the least degree, and the labels of a contraction that keeps all cuts below that and `known`."""
    net = cut.network
    degrees = np.zeros(net.size)
    add_degrees(net, degrees)
    labels = np.empty(net.size, np.int32)
    contractible(net, degrees, min(known, degrees.min()), new_heap(net.size), labels)
    return np.arange(net.size) == degrees.argmin(), labels


def _by_flows(cut: Cut, known: float) -> tuple[Mask, Indices]:
    """The same from a growing core. The side is empty unless it met a lighter cut."""
    net = cut.network
    core, side = new_core(net.size), np.zeros(net.size, np.bool_)
    grow_core(net, no_flow(net), core, known, tuning.CORE_WORK * net.size, side)
    is_outside = core.status != CORE
    return side, np.cumsum(is_outside, dtype=np.int32) * is_outside


def contraction(cut: Cut, start: Mask, watched: bool) -> Iterator[Iterate]:
    """Nagamochi, Ono and Ibaraki (1994). A round notes a cut, and contracts edges that no lighter one has."""
    energy = Energy(np.zeros(start.size), (cut,))
    contractions: list[Indices] = []
    best, least, depth = start, cut.value(start), 0
    if isinstance(cut, EdgeCut) and is_scattered(cut.size, cut.tails, cut.heads):
        cut, places = cut.clustered
        contractions.append(places.indices)
    parts, count = cut.components()
    if count > 1:
        yield _iterate(energy, _expanded(parts == parts[0], contractions), True)
        return
    rule = _by_scan
    while True:
        side, labels = rule(cut, least)
        if side.any() and (value := cut.value(side)) < least:
            best, least, depth = side, value, len(contractions)
        count = int(labels.max()) + 1
        if count == 1 or watched:
            yield _iterate(energy, _expanded(best, contractions[:depth]), count == 1)
        if count == 1:
            return
        is_slow = rule is _by_scan and count > tuning.SLOW_CONTRACTION * labels.size and least < np.inf
        rule = _by_flows if is_slow else _by_scan
        contractions.append(labels)
        cut = cut.contracted(labels, count)


def queyranne(energy: Energy, start: Mask) -> Iterator[Iterate]:
    """Queyranne (1998), in about n³ / 6 values of F.

    In an order of least keys, the last group alone is the best of the sets that part it from the one before. So the
    two are merged.
    """
    groups = list(np.eye(energy.size, dtype=np.bool_))
    values = [energy.value(group) for group in groups]
    best, least = start, energy.value(start)
    while len(groups) > 1:
        waiting = list(range(1, len(groups)))
        scanned, previous = groups[0], 0
        while len(waiting) > 1:
            keys = [energy.value(scanned | groups[k]) - values[k] for k in waiting]
            previous = waiting.pop(int(np.argmin(keys)))
            scanned = scanned | groups[previous]
        (last,) = waiting
        if values[last] < least:
            best, least = groups[last], values[last]
        groups[previous] = groups[previous] | groups[last]
        values[previous] = energy.value(groups[previous])
        del groups[last], values[last]
        yield _iterate(energy, best, len(groups) == 1)
