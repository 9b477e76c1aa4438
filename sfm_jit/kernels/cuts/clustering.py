"""An order of a graph's nodes in which most neighbours are near each other in memory, from its list of edges.

Each node joins its lowest neighbour, then each such cluster its lowest neighbouring one, and so on. That is several
times cheaper than a breadth-first order, but bounds the length of no edge.
"""

from typing import NamedTuple

import numpy as np

from ..runtime import tuning
from ..runtime.indexing import at, share, unsigned
from ..runtime.jit import branchy
from ..runtime.threads import in_threads, workers
from ..runtime.types import Indices
from .components import number_roots, spread, totals


class _Round(NamedTuple):
    """How one round grouped its members, which are the nodes or the clusters of the round before."""

    clusters: Indices  # by member
    sizes: Indices  # by member, in nodes; one entry if all are equal


@branchy
def _link_to_lowest(
    tails: Indices, heads: Indices, stride: int, labels: Indices, links: Indices, worker: int, workers: int
) -> None:
    """Link each cluster to its lowest neighbour, in a worker's own row of `links`. Without `labels`, link the nodes."""
    first, stop = share(tails.size // stride, worker, workers)
    link = links[worker]
    for k in range(link.size):
        link[k] = k
    for k in range(first, stop):
        one, other = tails[unsigned(k * stride)], heads[unsigned(k * stride)]
        if labels.size:
            one, other = labels[unsigned(one)], labels[unsigned(other)]
        higher = unsigned(max(one, other))
        link[higher] = min(link[higher], min(one, other))


@branchy
def _place_members(clusters: Indices, sizes: Indices, starts: Indices) -> None:
    """Replace each member's cluster by the member's first index, given the first index of each cluster."""
    for member in range(clusters.size):
        cluster = unsigned(clusters[member])
        clusters[member] = starts[cluster]
        starts[cluster] += at(sizes, member)


def is_scattered(size: int, tails: Indices, heads: Indices) -> bool:
    """Whether so many edges cost a cache miss that clustering pays."""
    if size < tuning.CLUSTERING_SIZE or tails.size < size:
        return False
    stride = tails.size // tuning.SAMPLE_SIZE + 1
    lengths = np.abs(tails[:-1:stride] - heads[:-1:stride])
    # A long edge is no miss if the next one in the list runs beside it, as along the first axis of a volume.
    jumps = np.maximum(*(np.abs(ends[:-1:stride] - ends[1::stride]) for ends in (tails, heads)))
    return bool(np.mean(np.minimum(lengths, jumps) > tuning.NEAR_INDICES) > tuning.SCATTERED_SHARE)


def _cluster(size: int, tails: Indices, heads: Indices) -> tuple[list[_Round], Indices]:
    """The rounds, and the number of nodes in each cluster of the last."""
    threads = min(workers(size), tails.size // size + 1)  # their rows of links are no larger than the graph
    rounds: list[_Round] = []
    labels = np.empty(0, np.int32)  # each node's cluster, once there are any
    sizes = np.ones(1, np.int32)
    members = size
    for stride in tuning.CLUSTERING_STRIDES:
        if len(rounds) == 1:
            labels = rounds[0].clusters.copy()
        elif rounds:
            spread(rounds[-1].clusters, labels, labels)
        links = np.empty((threads, members), np.int32)
        in_threads(_link_to_lowest, threads, tails, heads, stride, labels, links)
        clusters = links.min(0)
        members = number_roots(clusters)
        rounds.append(_Round(clusters, sizes))
        sizes = totals(clusters, sizes.astype(np.float64), members).astype(np.int32)
    return rounds, sizes


def clustered_places(size: int, tails: Indices, heads: Indices) -> Indices:
    """The new index of each node. Each cluster gets a range of indices, which its members share out."""
    rounds, sizes = _cluster(size, tails, heads)
    starts = np.cumsum(sizes, dtype=np.int32) - sizes
    for clusters, member_sizes in reversed(rounds):
        _place_members(clusters, member_sizes, starts)
        starts = clusters
    return starts
