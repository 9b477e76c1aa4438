"""Which chunks solve their open voxels together, in each round of a chunked cut."""

import collections
from collections.abc import Mapping

import numpy as np

from ...kernels.runtime import tuning
from ...kernels.runtime.types import MAX_INDEX
from .chunks import Census, Index

Pair = tuple[Index, Index]


class Grouping:
    """Joins neighbours greedily, as Kruskal's algorithm does, while a group's open voxels stay within a limit."""

    def __init__(self, ndim: int, chunk_size: int, memory: float, threads: int) -> None:
        """`memory` is that of a worker, which runs so many `threads`."""
        self.memory = memory
        self.threads = threads
        self.voxel_bytes = tuning.GROUP_BYTES_PER_AXIS * ndim / tuning.GROUP_MEMORY_SHARE
        self.room = min(memory / self.voxel_bytes, (MAX_INDEX - 1) // (2 * ndim))  # in open voxels
        self.preferred: float = max(chunk_size, tuning.GROUP_SIZE)
        self.open_before = np.inf
        self.rounds = 0
        self.last_together: dict[Pair, int] = {}  # the round

    def _pairs(self, censuses: Mapping[Index, Census]) -> list[Pair]:
        """Neighbours that both have open voxels on their face. Those that have waited longest come first."""
        shared = {}
        for index, census in censuses.items():
            for face, count in census.on_faces.items():
                other = face.neighbour(index)
                if face.move > 0 and (both := min(count, censuses[other].on_faces[face.opposite()])):
                    shared[index, other] = both
        return sorted(shared, key=lambda pair: (self.last_together.get(pair, 0), -shared[pair]))

    def _joined(self, censuses: Mapping[Index, Census], limit: float) -> list[list[Index]]:
        counts = {index: census.count for index, census in censuses.items() if census.count}
        parents = {index: index for index in counts}

        def root(index: Index) -> Index:
            while parents[index] != index:
                parents[index] = parents[parents[index]]
                index = parents[index]
            return index

        for pair in self._pairs(censuses):
            first, second = map(root, pair)
            if first != second and counts[first] + counts[second] <= limit:
                parents[second] = first
                counts[first] += counts[second]
            if root(first) == root(second):
                self.last_together[pair] = self.rounds
        groups = collections.defaultdict(list)
        for index in parents:
            groups[root(index)].append(index)
        return list(groups.values())

    def _refusal(self, censuses: Mapping[Index, Census]) -> MemoryError:
        largest = max(sum(censuses[index].count for index in group) for group in self._joined(censuses, np.inf))
        return MemoryError(
            f"costs decide too little locally: up to {largest} voxels must be solved together, which needs a worker "
            f"with {largest * self.voxel_bytes / 1e9:.3g} GB for each thread. Yours have "
            f"{self.memory / self.threads / 1e9:.3g} GB. Stronger costs, more seeds or a lighter weight leave fewer"
        )

    def next_groups(self, censuses: Mapping[Index, Census]) -> list[list[Index]]:
        """Every chunk with an open voxel is in one. Groups grow when rounds are slow, until a worker is full."""
        still_open = sum(census.count for census in censuses.values())
        room = self.room if still_open <= self.room else self.room / self.threads
        left = still_open / self.open_before
        if left > tuning.STALLED_ROUND_SHARE and self.preferred >= room and still_open > room:
            raise self._refusal(censuses)
        if left > tuning.SLOW_ROUND_SHARE:
            self.preferred = np.inf
        if max(census.count for census in censuses.values()) > room:
            raise self._refusal(censuses)
        self.open_before = still_open
        self.rounds += 1
        return self._joined(censuses, min(self.preferred, room))
