"""Merging the pieces of a partition, on the list of edges between them.

Parallel edges are not added up within a pass. That can only understate a gain, so the caller contracts
the graph and repeats. Merged pieces form a union-find forest `link`, whose roots' rows of `table` are right.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.indexing import find, share, unsigned
from ..runtime.jit import inline, kernel
from ..runtime.records import record
from ..runtime.tolerances import TINY
from ..runtime.types import MAX_INDEX, Floats, Indices
from .losses import pooling_loss
from .samples import MASS, SIZE, pool_row

BLUR = 1 + 2.0**-20  # the most by which the name of an edge changes a ratio
GOLDEN = (5**0.5 - 1) / 2  # the fractional parts of its multiples lie far from their neighbours'


@record
class Borders(NamedTuple):
    tails: Indices
    heads: Indices
    weights: Floats
    table: Floats
    link: Indices
    loss: int


@inline
def _loss(borders: Borders, one: int, other: int) -> float:
    """How much the misfit grows when two pieces share one value."""
    table, total = borders.table, 0.0
    for k in range(MASS, table.shape[1], 2):
        total += pooling_loss(borders.loss, table[one, k], table[one, k + 1], table[other, k], table[other, k + 1])
    return total


@inline
def _ends(borders: Borders, edge: int) -> tuple[int, int]:
    return find(borders.link, unsigned(borders.tails[edge])), find(borders.link, unsigned(borders.heads[edge]))


@inline
def _unite(borders: Borders, one: int, other: int) -> None:
    borders.link[max(one, other)] = min(one, other)
    pool_row(borders.table[min(one, other)], borders.table[max(one, other)], borders.loss)


@inline
def _sink(keys: Floats, edges: Indices, place: int, count: int) -> None:
    """Restore a heap with the largest key on top."""
    key, edge = keys[place], edges[place]
    while 2 * place + 1 < count:
        left = unsigned(2 * place + 1)
        child = left + int(keys[min(left + 1, unsigned(count - 1))] > keys[left])
        if keys[child] <= key:
            break
        keys[place], edges[place], place = keys[child], edges[child], unsigned(child)
    keys[place], edges[place] = key, edge


@inline
def _gain(borders: Borders, edge: int, factor: float, min_size: int) -> float:
    """What merging an edge's ends gains, or -inf if they are to stay apart."""
    one, other = _ends(borders, edge)
    gain = factor * borders.weights[edge] - _loss(borders, one, other)
    wanted = gain > 0 or min(borders.table[one, SIZE], borders.table[other, SIZE]) < min_size
    return gain if wanted and one != other else -np.inf


@kernel
def merge_by_gain(borders: Borders, factor: float, min_size: int, most: int, keys: Floats, edges: Indices) -> None:
    """Merge the pair with the highest gain, up to `most` times. A key is updated when it comes to the top."""
    count = 0
    for edge in range(borders.weights.size):
        keys[count], edges[count] = _gain(borders, edge, factor, min_size), edge
        count += keys[count] > -np.inf
    for place in range(count // 2 - 1, -1, -1):
        _sink(keys, edges, place, count)
    while count and most:
        gain = _gain(borders, unsigned(edges[0]), factor, min_size)
        if gain >= keys[0]:
            one, other = _ends(borders, unsigned(edges[0]))
            _unite(borders, one, other)
            most -= 1
        if gain >= keys[0] or gain == -np.inf:
            count -= 1
            gain, edges[0] = keys[count], edges[count]
        keys[0] = gain
        _sink(keys, edges, 0, count)


@inline
def _least_ratio(borders: Borders, edge: int, one: int, other: int) -> float:
    """A piece without samples loses nothing beside any other, and its ties are broken as if at random.

    In the edges' own order, such pieces would grow into streaks along the rows.
    """
    if borders.table[one, MASS] > 0 and borders.table[other, MASS] > 0:
        return TINY
    return TINY * (1 + edge * GOLDEN - np.floor(edge * GOLDEN))


@kernel
def find_partners(borders: Borders, rows: Floats, worker: int, workers: int) -> None:
    """For each piece, the least ratio of loss to weight, among a worker's share of the edges and in its row.

    The last 31 bits of a ratio name its edge, so that one minimum, without a branch, finds both.
    """
    ratios, (first, stop) = rows[worker], share(borders.weights.size, worker, workers)
    for piece in range(ratios.size):
        ratios[piece] = np.inf
    for edge in range(first, stop):
        one, other = unsigned(borders.tails[edge]), unsigned(borders.heads[edge])
        ratio = min(1 / TINY, _loss(borders, one, other) / borders.weights[edge])
        ratio = max(_least_ratio(borders, edge, one, other), ratio)
        ratio = np.int64(np.float64(ratio).view(np.int64) & ~MAX_INDEX | edge).view(np.float64)
        ratios[one], ratios[other] = min(ratios[one], ratio), min(ratios[other], ratio)


@kernel
def merge_partners(borders: Borders, ratios: Floats, limit: float) -> None:
    """Merge each piece with its partner, if their ratio is still within `limit`."""
    for piece in range(ratios.size):
        if ratios[piece] <= limit * BLUR:
            edge = unsigned(np.float64(ratios[piece]).view(np.int64))
            one, other = _ends(borders, edge)
            if one != other and _loss(borders, one, other) <= limit * borders.weights[edge]:
                _unite(borders, one, other)


@kernel
def number_roots(borders: Borders) -> int:
    """Turn `link` into the new piece of each old one, move the roots' rows to the front, and count them."""
    count, link = 0, borders.link
    for piece in range(link.size):
        if link[piece] != piece:
            link[piece] = link[unsigned(link[piece])]
            continue
        for column in range(borders.table.shape[1]):
            borders.table[count, column] = borders.table[piece, column]
        link[piece], count = count, count + 1
    return count


@kernel
def match(tails: Indices, heads: Indices, waiting: Indices, partners: Indices) -> int:
    """Pair up the free ends of the waiting edges, in turn. Move the other edges to the front, and count them."""
    count = 0
    for edge in waiting:
        one, other = unsigned(tails[unsigned(edge)]), unsigned(heads[unsigned(edge)])
        if partners[one] == one and partners[other] == other:
            partners[one], partners[other] = other, one
        else:
            waiting[count], count = edge, count + 1
    return count
