"""Workspace for the kernels that handle one small group at a time."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import inline
from ..runtime.types import Floats, Indices
from ..tv.chains import new_hulls


class Scratch(NamedTuple):
    """Rows 0 and 1 of `reals`, and all of `ints`, are free for a family's kernels; the rest is their caller's."""

    reals: Floats
    ints: Indices
    hulls: Floats


def new_scratch(workers: int, length: int) -> Scratch:
    """One scratch per worker, stacked along a leading axis."""
    length += 16  # keeps the workers off each other's cache lines
    return Scratch(np.empty((workers, 5, length)), np.empty((workers, 5, length), np.int32), new_hulls(workers, length))


@inline
def own(stacked: Scratch, worker: int) -> Scratch:
    return Scratch(stacked.reals[worker], stacked.ints[worker], stacked.hulls[worker])
