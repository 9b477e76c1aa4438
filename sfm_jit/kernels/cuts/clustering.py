"""An order of a graph's nodes in which most neighbours are near each other in memory, from its list of edges.

Each node joins its lowest neighbour, then each such cluster its lowest neighbouring one, and so on. That is several
times cheaper than a breadth-first order, but bounds the length of no edge.
"""

import numpy as np

from ..runtime.indexing import at, share, unsigned
from ..runtime.jit import branchy
from ..runtime.threads import in_threads, workers
from ..runtime.types import Indices
from .components import number_roots, spread, totals

STRIDES = (1, 3, 9)  # between the edges that each round looks at; larger clusters have more to spare
LEAST_SIZE = 2**15  # nodes, below which they all stay in the cache
NEAR = 2**12  # the difference between two indices that costs no cache miss


@branchy
def _link_to_lowest(
    tails: Indices, heads: Indices, stride: int, labels: Indices, links: Indices, worker: int, workers: int
) -> None:
    """In a worker's own row of `links`. Without `labels`, each node is a cluster."""
    (first, stop), link = share(tails.size // stride, worker, workers), links[worker]
    for k in range(link.size):
        link[k] = k
    for k in range(first, stop):
        one, other = tails[unsigned(k * stride)], heads[unsigned(k * stride)]
        if labels.size:
            one, other = labels[unsigned(one)], labels[unsigned(other)]
        higher = unsigned(max(one, other))
        link[higher] = min(link[higher], min(one, other))


@branchy
def _place_members(link: Indices, sizes: Indices, starts: Indices) -> None:
    """Each member's link becomes its place, in the range of its cluster."""
    for member in range(link.size):
        cluster = unsigned(link[member])
        link[member] = starts[cluster]
        starts[cluster] += at(sizes, member)


def is_scattered(size: int, tails: Indices, heads: Indices) -> bool:
    stride = tails.size // 251 + 1
    return LEAST_SIZE <= size <= tails.size and np.mean(np.abs(tails[::stride] - heads[::stride]) > NEAR) > 0.75


def clustered_places(size: int, tails: Indices, heads: Indices) -> Indices:
    """The new index of each node."""
    rounds: list[tuple[Indices, Indices]] = []
    labels, sizes, count = np.empty(0, np.int32), np.ones(1, np.int32), min(workers(size), tails.size // size + 1)
    for stride in STRIDES:
        if labels.size:
            spread(rounds[-1][0], labels, labels)
        elif rounds:
            labels = rounds[0][0].copy()
        in_threads(_link_to_lowest, count, tails, heads, stride, labels, links := np.empty((count, size), np.int32))
        size = number_roots(link := links.min(0))
        rounds.append((link, sizes))
        sizes = totals(link, sizes.astype(np.float64), size).astype(np.int32)
    starts = np.cumsum(sizes, dtype=np.int32) - sizes
    for link, sizes in reversed(rounds):
        _place_members(link, sizes, starts)
        starts = link
    return starts
