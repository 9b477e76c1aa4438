"""Ordered partitions, which index the faces of a base polytope (Kumar and Bach 2017, section 3)."""

from typing import Any, NamedTuple

import numpy as np

from ...functions.cut import Cut
from ...functions.energy import Energy, stable_order
from ...kernels.cuts.components import pool_edges, totals
from ...kernels.runtime.sorting import pool_runs
from ...kernels.runtime.tolerances import ROUNDING
from ...kernels.runtime.types import Floats, Indices, Longs, Mask
from ...kernels.sums.groups import bounds_of
from ..protocol import Oracle


class Answer(NamedTuple):
    """By block, as they were before a query split them."""

    violation: Floats  # how far the base that was tried exceeds F on the worst set; 0 if not asked
    upper: Longs  # the size of that set


class OrderedPartition:
    """Block b is `order[bounds[b]:bounds[b + 1]]`, and block 0 has the highest values.

    `vertex` is the greedy vertex along `order`, and `base` some base on the partition's face: the best
    that the oracle has given for each block. Neither includes the energy's costs.
    """

    def __init__(self, terms: Energy, oracle: Oracle, frame: int = 0, *, apart: bool = False) -> None:
        """One block. No term joins two runs of `frame` nodes, and a query counts one call for each run.

        If `apart`, each frame has an order of its own.
        """
        self.terms, self.oracle, self.calls, self.exact = terms, oracle, 0, True
        self.frame = np.arange(terms.size, dtype=np.int32) // (frame or terms.size)  # by node
        self.part = self.frame if apart else np.zeros(terms.size, np.int32)
        self.arrange(np.zeros(terms.size, np.int32))

    def arrange(self, keys: Any) -> None:
        order = stable_order(keys.max() - keys) if keys.dtype.kind == "i" else np.argsort(-keys, kind="stable")
        self.order = order[stable_order(self.part[order])].astype(np.int32)
        changes = (np.diff(keys[self.order]) != 0) | (np.diff(self.part[self.order]) != 0)
        self.bounds = np.r_[0, np.flatnonzero(changes) + 1, keys.size]
        self.vertex = self.terms.vertex(self.order)
        self.base = self.vertex.copy()

    @property
    def sizes(self) -> Longs:
        return np.diff(self.bounds)

    def total(self, values: Floats) -> Floats:
        """The sum over each block, of values by node or of one for all."""
        if values.size < self.order.size:
            return values * self.sizes
        return np.add.reduceat(values[self.order], self.bounds[:-1])

    def spread(self, values: Any) -> Any:
        """From values by block to values by node."""
        result = np.empty(self.order.size, values.dtype)
        result[self.order] = np.repeat(values, self.sizes)
        return result

    def levels(self) -> Indices:
        return self.spread(np.arange(self.bounds.size - 1, dtype=np.int32))

    def resolution(self, supply: Floats, mass: Floats) -> float:
        """The difference between two values that rounding alone can make."""
        return ROUNDING * float(np.mean(np.abs(supply)) + np.mean(np.abs(self.vertex))) / float(np.mean(mass))

    def means(self, supply: Floats, mass: Floats) -> Floats:
        """Each block's best value, whatever the order of those values."""
        return self.total(supply - self.vertex) / self.total(mass)

    def pool(self, supply: Floats, mass: Floats) -> Floats:
        """Isotonic regression (equation 12): merge blocks until their values decrease, and return those."""
        sums, masses = self.total(supply - self.vertex), self.total(mass)
        runs = np.flatnonzero(np.diff(self.part[self.order[self.bounds[:-1]]], prepend=-1, append=-1))
        leads, resolution = np.zeros(sums.size, np.bool_), self.resolution(supply, mass)
        sums[(masses == 0) & (np.abs(sums) <= 64 * resolution * np.mean(mass) * self.sizes)] = 0
        pool_runs(sums.copy(), masses.copy(), runs, resolution, np.empty(sums.size, np.int32), leads)
        first = np.flatnonzero(leads)
        self.bounds = np.append(self.bounds[first], self.order.size)
        sums, masses = np.add.reduceat(sums, first), np.add.reduceat(masses, first)
        if not masses.all():
            position = self.order[self.bounds[masses.argmin()]]
            raise ValueError(f"prox is unbounded: sample_weight is 0 at position {position}, where F has a cost")
        return sums / masses

    def regroup(self, supply: Floats, mass: Floats) -> None:
        """Let blocks that no term joins pass each other. Only a cut tells which those are."""
        cut = self.terms.as_cut()
        if cut is not None and mass.all():
            self.regroup_along(cut, supply, mass)

    def regroup_along(self, cut: Cut, supply: Floats, mass: Floats) -> None:
        """Let the connected parts of blocks pass each other, and pool only where an edge of the cut objects.

        Pooling along one order merges any two blocks whose values cross, however far apart they lie.
        Here every edge keeps its direction or is merged, so `base` stays on the face.
        """
        levels = self.levels()
        labels, count = cut.components(levels)
        graph, link, level = cut.contracted(labels, count), np.arange(count, dtype=np.int32), np.empty(count, np.int32)
        level[labels] = levels
        down = level[graph.tails] < level[graph.heads]
        uppers, lowers = np.where(down, graph.tails, graph.heads), np.where(down, graph.heads, graph.tails)
        sums, masses = totals(labels, supply - self.vertex, count), totals(labels, mass, count)
        for _ in range(count + 1):  # each pass merges a pair
            means = (sums / masses)[link]
            drop = means[uppers] - means[lowers]
            wrong = np.flatnonzero((drop <= 0) & (link[uppers] != link[lowers]))
            if not wrong.size:
                break
            wrong = wrong[np.argsort(drop[wrong], kind="stable")]
            pool_edges(uppers[wrong], lowers[wrong], sums, masses, link)
        base = self.base
        self.arrange(np.unique(means, return_inverse=True)[1][labels])
        self.base = base

    def unproved(self, trial: Floats, tolerance: float) -> Mask:
        """The blocks on which the base is further than `tolerance` a node from the trial."""
        sizes = self.sizes
        lone = self.order[self.bounds[:-1][sizes == 1]]
        self.base[lone] = self.vertex[lone]
        return (self.total(np.abs(trial - self.base)) > tolerance * sizes) & (sizes > 1)

    def query(self, trial: Floats, asked: Mask, tolerance: float = 0.0) -> Answer:
        """In each block that is `asked`, minimise F - `trial` (section 3.3), and split off the minimiser."""
        sizes = self.sizes
        answer = Answer(np.zeros(sizes.size), np.zeros(sizes.size, np.int64))
        if not asked.any():
            return answer
        places = np.flatnonzero(np.repeat(asked, sizes))
        nodes, bounds = self.order[places], bounds_of(sizes[asked])
        minor = self.terms.minor(self.levels(), nodes)
        mask, base, exact = self.oracle(Energy(minor.costs - trial[nodes], minor.terms), bounds)
        self.calls += int(np.count_nonzero(np.bincount(self.frame[nodes])))
        self.exact &= exact
        moved = stable_order(2 * np.repeat(np.arange(bounds.size - 1), sizes[asked]) + ~mask).astype(np.int32)
        self.order[places], self.vertex[nodes] = nodes[moved], minor.vertex(moved)
        slack = np.where(mask, self.vertex[nodes] - trial[nodes], 0.0)
        answer.violation[asked] = np.maximum(-np.add.reduceat(slack, bounds[:-1]), 0)
        answer.upper[asked] = np.add.reduceat(mask, bounds[:-1], dtype=np.int64)
        self.base[nodes] = self.vertex[nodes] if base is None else base + trial[nodes]
        if base is None:  # such an oracle still vouches for a trial on the face that no set violates
            level = np.abs(self.total(trial - self.vertex)) + answer.violation
            passed = self.spread(asked & (level <= tolerance * sizes))
            self.base[passed] = trial[passed]
        self.bounds = np.union1d(self.bounds, self.bounds[:-1] + answer.upper)
        return answer
