"""Divide and conquer for the proximal problem (Jegelka, Bach and Sra 2013, section 2).

The minimiser of F - supply + t * mass is the set of the x above t. Cutting a block at its mean either
splits it or proves it level, so fewer than n rounds give the exact answer. With a tolerance every other
cut is at the middle of the block's interval instead, so O(log 1/ε) rounds reach a precision of ε.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ..protocol import Iterate, Oracles, Problem
from .active_set import Round, certified, value_range
from .ordered_partition import OrderedPartition


def _rounds(partition: OrderedPartition, problem: Problem) -> Iterator[Round]:
    supply, mass = problem.supply, problem.mass
    low, high = np.array(value_range(problem))[:, None]
    level, means = partition.sizes == 1, partition.means(supply, mass)
    for count in itertools.count():
        halving = problem.tol is not None and count % 2 == 1
        bounds, sizes, asked = partition.bounds, partition.sizes, ~level
        cuts = (low + high) / 2 if halving else means
        kept = partition.base.copy()
        tolerance = partition.resolution(supply, mass) * float(np.mean(mass))
        upper = partition.query(supply - mass * partition.spread(cuts), asked, tolerance).upper
        split = (upper > 0) & (upper < sizes)
        if halving:  # a base for another level says less about this block than the one that it had
            partition.base = np.where(partition.spread(np.repeat(split, 1 + split)), partition.base, kept)
        else:  # a split that rounding alone made is undone
            halves, first = partition.means(supply, mass), np.cumsum(1 + split) - 1 - split
            split &= halves[first] - halves[first + split] > partition.resolution(supply, mass)
            partition.bounds, level = np.union1d(bounds, (bounds[:-1] + upper)[split]), ~split
        parent = np.repeat(np.arange(sizes.size), 1 + split)
        above = (np.diff(parent, prepend=-1) > 0) & (upper[parent] > 0)
        low = np.where(asked[parent] & above, cuts[parent], low[parent])
        high = np.where(asked[parent] & ~above, cuts[parent], high[parent])
        level, means = level[parent] | (partition.sizes == 1), partition.means(supply, mass)
        lone = partition.order[partition.bounds[:-1][partition.sizes == 1]]
        partition.base[lone] = partition.vertex[lone]
        # A block's mean is that of the optimal x in it, whose variance its interval bounds.
        bound = float(np.sum(partition.total(mass) * np.abs((high - means) * (means - low)), where=~level)) / 2
        share = float(sizes[asked].sum() / supply.size)
        yield Round(partition.spread(means), bound or np.inf, share, bool(level.all()))
        if level.all():
            return


def divide_and_conquer(oracle_for: Oracles, problem: Problem, *, oracle: str | None = None) -> Iterator[Iterate]:
    terms = problem.energy.bare
    partition = OrderedPartition(terms, oracle_for(terms, "native" if oracle is None else oracle))
    return certified(problem, _rounds(partition, problem), partition)
