"""The weight of the subtree that spans a set of leaves."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..kernels.general.minors import Minor
from ..kernels.runtime.types import MAX_INDEX, Floats, Indices
from ..kernels.sums.groups import TREE, bounds_of, spans, tabled
from ..kernels.sums.hierarchies import lift_minimum
from .base import Submodular
from .energy import inverse
from .grouped import Grouped
from .term import Term


class Forest(Grouped):
    @classmethod
    def of(cls, parent: Indices, weights: Floats, element: Indices) -> Forest:
        """From nodes in any order. `element` is what a leaf stands for, and -1 at the other nodes."""
        root, depth = np.where(parent < 0, np.arange(parent.size), parent), (parent >= 0).astype(np.int64)
        for _ in range(parent.size.bit_length()):  # by doubling
            root, depth = root[root], depth + depth[root]
        if (cyclic := root[parent[root] >= 0]).size:
            raise ValueError(f"parent has a cycle through node {cyclic[0]}; every node must lead to a root, -1")
        order = np.lexsort((np.where(element < 0, -depth, -MAX_INDEX), root)).astype(np.int32)
        tree = np.unique(root[order], return_inverse=True)[1]
        bounds, leaf = bounds_of(np.bincount(tree)), element[order] >= 0
        first = bounds_of(np.bincount(tree[leaf]))
        groups = tabled(TREE, first, element[order][leaf], bounds[:-1], bounds[1:], weights[order])
        groups.links[:] = np.where(parent[order] < 0, -1, inverse(order)[parent[order]] - bounds[tree])
        return cls(groups)

    def minor(self, minor: Minor, costs: Floats) -> list[Term]:
        """A node is paid for by the highest level among its leaves, and stays with those leaves."""
        groups = self.groups
        sizes = groups.stop - groups.start
        rows, bounds = spans(groups.start, sizes), bounds_of(sizes)[:-1]
        parent = np.where(groups.links[rows] < 0, -1, groups.links[rows] + np.repeat(bounds, sizes)).astype(np.int32)
        leaves = spans(bounds, np.diff(groups.first))
        element, ranked = np.full(rows.size, -1, np.int32), np.full(rows.size, MAX_INDEX, np.int32)
        element[leaves] = minor.place[groups.members]
        ranked[leaves] = 2 * np.unique(minor.level[groups.members], return_inverse=True)[1] + (element[leaves] < 0)
        lift_minimum(parent, ranked)
        kept = ranked % 2 == 0
        parent = np.where((parent >= 0) & (ranked[parent] == ranked), np.cumsum(kept)[parent] - 1, -1)
        return Forest.of(parent[kept], groups.data[rows[kept]], element[kept]).without_singles(costs)


class Hierarchical(Submodular):
    """F(S) = Σ weights over the nodes of the smallest rooted subtree that spans the leaves in S.

    Its proximal problem takes O(n log n) (Jegelka, Bach and Sra 2013, section 3).

    Parameters
    ----------
    parent : (m,) integer array
        The parent of each node, and -1 for a root; there may be several. F's positions are the leaves,
        in index order.
    weights : scalar or (m,) array
        Non-negative, one for each node, leaves and roots included.

    Examples
    --------
    >>> sfm.Hierarchical([-1, 0, 0], [10, 1, 2])([False, True])
    12.0
    """

    def __init__(self, parent: ArrayLike, weights: ArrayLike) -> None:
        array = checks.numeric(parent, "parent")
        checks.has_shape(array, (array.size,), "parent")
        links = checks.indices(array, array.size, "parent", start=-1)
        worth = checks.one_or_each(weights, links.size, "weights")
        leaf = np.bincount(links[links >= 0], minlength=links.size) == 0
        forest = Forest.of(links, worth, np.where(leaf, np.cumsum(leaf) - 1, -1).astype(np.int32))
        self._define((int(leaf.sum()),), [forest] if links.size else [], "Hierarchical")
