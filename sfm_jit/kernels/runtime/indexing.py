"""Indices, arrays that may hold one entry for all, and union-find forests."""

from typing import Any

import numba
import numpy as np

from .jit import generated, inline
from .types import MAX_INDEX, Floats, Indices

CHUNK = 4096  # sums are taken over fixed chunks, so that they do not depend on the thread count


def _masked(_: Any, index: Any) -> Any:
    return numba.int64(numba.int64), lambda _, builder, __, args: builder.and_(args[0], args[0].type(MAX_INDEX))


@generated(_masked)
def unsigned(index: Any) -> int:
    """A valid index, in a form that tells LLVM to drop the test for negative ones."""
    return np.int64(index) & MAX_INDEX  # type: ignore[return-value]


@inline
def share(count: int, worker: int, workers: int) -> tuple[int, int]:
    """The range of `count` items that falls to one worker."""
    return unsigned(count * unsigned(worker) // workers), count * (unsigned(worker) + 1) // workers


@inline
def at(values: Floats, index: int) -> float:
    """An entry of an array that has just one if all are equal."""
    return values[min(index, values.size - 1)]


@inline
def find(link: Indices, node: int) -> int:
    """The root of a node in a union-find forest."""
    while link[node] != node:
        link[node] = link[unsigned(link[node])]
        node = unsigned(link[node])
    return node


@inline
def union(link: Indices, root: int, other: int) -> int:
    """Join two trees under the lower root, so that all links point to lower indices."""
    other = find(link, other)
    link[max(root, other)] = min(root, other)
    return min(root, other)
