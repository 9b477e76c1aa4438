"""Cliques that are edges plus a concave function of the count, as `Cliques.squares` are, for the methods on regions.

Call a(i, j) = F({i, j}) - F({i}) - F({j}) the coupling of a pair. An edge of weight w adds -2w to it, and a function of
the count adds the same to all pairs. So edges take what each pair has beyond the weakest coupling. If the rest depends
on the count alone, it is concave: on the weakest pair, its second differences are the table's own.
"""

import numpy as np

from ...functions.cliques import CliqueTables, unpacked
from ...functions.concave import Regions, straight_gains
from ...functions.cut import EdgeCut
from ...functions.energy import Energy, Linear, all_sets
from ...functions.term import Term
from ...kernels.runtime.tolerances import NOISE_RATIO, ROUNDING
from ...kernels.runtime.types import Floats
from ...kernels.sums.groups import Groups, by_size


def _weights_and_profiles(tables: Floats, width: int) -> tuple[Floats, Floats] | None:
    """For each table of `width` members: a weight for each pair, and a value for each count. None if one has none."""
    sizes = np.abs(tables)
    largest = sizes.max(1, keepdims=True)
    if ((sizes > 0) & (NOISE_RATIO * sizes < largest)).any():  # the parts would round such an entry away
        return None
    rounding = ROUNDING * largest
    chosen = all_sets(width)
    i, j = np.triu_indices(width, 1)
    couplings = tables[:, 1 << i | 1 << j] - tables[:, 1 << i] - tables[:, 1 << j]
    weights = (couplings.max(1, keepdims=True, initial=-np.inf) - couplings) / 2
    weights[weights <= rounding] = 0.0
    rest = tables - weights @ (chosen[:, i] != chosen[:, j]).T
    profiles = rest[:, 2 ** np.arange(width + 1) - 1]
    if (np.abs(rest - profiles[:, chosen.sum(1)]) > rounding).any():
        return None
    return weights, profiles


def _edges_and_regions(cliques: Groups, size: int) -> list[Term] | None:
    """Of cliques with equally many members."""
    nodes, tables, which = unpacked(cliques)
    count, width = nodes.shape
    if (parts := _weights_and_profiles(tables, width)) is None:
        return None
    weights, profiles = parts

    i, j = np.triu_indices(width, 1)
    rows, pairs = np.nonzero(weights[which])
    along = weights[which[rows], pairs]
    edges = EdgeCut(size, nodes[rows, i[pairs]], nodes[rows, j[pairs]], along, along)

    is_end = np.tile(np.isin(np.arange(width + 1), (0, width)), len(tables))
    gains = straight_gains(profiles.ravel(), is_end, np.repeat(ROUNDING * np.abs(tables).max(1), width + 1))
    regions = Regions.of(cliques.members, np.full(count, width), gains, which * (width + 1))
    return [edges, regions] if along.size else [regions]


def with_cliques_as_regions(energy: Energy) -> Energy:
    """The same function without cliques, if they all have that form. Otherwise `energy` itself."""
    cliques = next((term.groups for term in energy.terms if isinstance(term, CliqueTables)), None)
    if cliques is None:
        return energy
    terms = [term for term in energy.terms if not isinstance(term, CliqueTables)]
    for alike in by_size(cliques):
        parts = _edges_and_regions(alike, energy.size)
        if parts is None:
            return energy
        terms += parts
    return Energy.of(energy.size, [Linear(energy.costs), *terms])
