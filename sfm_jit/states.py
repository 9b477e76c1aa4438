"""What a solver leaves beside its answer, from which a later one may start."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .kernels.cuts.network import Network
from .kernels.runtime.types import Floats, Indices, Mask


class NetworkFlow(NamedTuple):
    network: Network
    amounts: Floats
    is_clustered: bool = False  # whether the network's nodes are numbered by clusters, and not as they were given


class GroupBases(NamedTuple):
    """A base for each small term of a sum."""

    members: Indices  # of all the terms, end to end
    shares: Floats  # beside them


class ConvexCombination(NamedTuple):
    """Wolfe's corral: the vertex of `tags[slots[k]]` has `weights[k]`. A tag is a vertex, or a greedy order."""

    tags: Any
    slots: Indices
    weights: Floats


class PieceTable(NamedTuple):
    """Of a partition."""

    values: Floats
    graph: Any  # an `EdgeCut` between the pieces


class ColourCosts(NamedTuple):
    """Of a segmentation, with the last problem that it solved."""

    identity: Any  # of the image, the labels and the options
    free_costs: Floats  # by label and pixel, whatever the seeds
    field: Any
    inner: Any  # the result within its window


def _copied(record: Any) -> Any:
    if isinstance(record, np.ndarray):
        return record.copy()
    if record is None:
        return None
    return record._make(part.copy() if isinstance(part, np.ndarray) else part for part in record)


@dataclass(frozen=True, eq=False)
class State:
    """Each solver fills in what it has, and reads what it can use."""

    x: Floats | None = None  # flat
    mask: Mask | None = None  # flat
    flow: NetworkFlow | None = None
    bases: GroupBases | None = None
    corral: ConvexCombination | None = None
    pieces: PieceTable | None = None
    divergence: Floats | None = None  # of a flow that is feasible for isotropic TV
    colours: ColourCosts | None = None

    def point(self) -> Floats | None:
        """x, or else the mask as ones and zeros."""
        return self.x if self.x is not None or self.mask is None else 1.0 * self.mask

    def copy(self) -> State:
        """One that stays as it is when the solver resumes."""
        return replace(self, **{name: _copied(record) for name, record in vars(self).items()})


COLD = State()
