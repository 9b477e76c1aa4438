"""Workspace for the kernels that handle one small group at a time."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import inline
from ..runtime.sorting import COUNTS
from ..runtime.types import Floats, Indices, Longs
from ..tv.chains import new_hulls


class Scratch(NamedTuple):
    """Rows 0 and 1 of `reals`, and all of `ints`, are free for a family's kernels; the rest is their caller's."""

    reals: Floats
    ints: Indices
    hulls: Floats
    packed: Longs  # for a radix sort
    counts: Indices


def new_scratch(workers: int, length: int) -> Scratch:
    """One scratch per worker, stacked along a leading axis."""
    length += 16  # keeps the workers off each other's cache lines
    reals, ints = np.empty((workers, 5, length)), np.empty((workers, 5, length), np.int32)
    packed, counts = np.empty((workers, 2, length), np.int64), np.empty((workers, *COUNTS), np.int32)
    return Scratch(reals, ints, new_hulls(workers, length), packed, counts)


@inline
def own(stacked: Scratch, worker: int) -> Scratch:
    return Scratch(
        stacked.reals[worker],
        stacked.ints[worker],
        stacked.hulls[worker],
        stacked.packed[worker],
        stacked.counts[worker],
    )
