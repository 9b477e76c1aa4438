"""The nodes of a minimisation whose own costs decide them, whatever the terms add."""

import numpy as np

from ...functions.energy import Energy
from ...kernels.runtime.tolerances import NOISE
from ...kernels.runtime.types import Indices

PASSES = 16  # also the level of the undecided nodes
WORTHWHILE = 0.01  # the share of nodes that a pass must decide


def screened(energy: Energy) -> Indices:
    """Levels: below PASSES a node is in every minimiser, and above it in none. Some node is always left at PASSES.

    Those decided first lie outermost, so the greedy vertex along the levels has the sign that proves each.
    """
    level, nodes = np.full(energy.size, PASSES, np.int32), np.arange(energy.size, dtype=np.int32)
    for count in range(0 if energy.opaque() else PASSES):
        sure = np.abs(energy.costs) > energy.reach() * (1 + NOISE)
        if sure.all() or np.count_nonzero(sure) < WORTHWHILE * sure.size:
            break
        found = np.where(sure, np.where(energy.costs < 0, count, 2 * PASSES - count), PASSES).astype(np.int32)
        level[nodes], nodes = found, nodes[~sure]
        energy = energy.minor(found, np.flatnonzero(~sure).astype(np.int32))
    return level
