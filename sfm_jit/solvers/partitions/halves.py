"""First guesses at a split, which ignore the edges: the halves 2k and 2k + 1 of each piece k."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...kernels.partitions import samples
from ...kernels.partitions.losses import ABSOLUTE, SQUARED
from ...kernels.runtime.types import Floats, Indices, Mask
from ..protocol import PartitionProblem
from .partition import Pieces, in_blocks, means, samples_of, tabulate

LLOYD_STEPS = 3

Guess = Callable[[Pieces], Indices]


def _by_threshold(current: Pieces, order: Indices) -> Indices:
    labels = current.labels
    upper: Mask = np.empty(labels.size, np.bool_)
    work = np.zeros((current.count, 4))
    samples.best_thresholds(samples_of(current.problem), order, labels, current.table, work, upper)
    return 2 * labels + upper


def _by_lloyd(current: Pieces, is_mirrored: bool) -> Indices:
    """From the farthest sample, and the piece's value. With that sample's mirror image, the halves start even."""
    problem = current.problem
    halves, far = 2 * current.labels, current.values.copy()
    samples.farthest_samples(samples_of(problem), current.labels, current.values, np.zeros(current.count), far)
    near = 2 * current.values - far if is_mirrored else current.values
    values = np.stack([near, far], 1).reshape(-1, far.shape[1])
    for _ in range(LLOYD_STEPS):
        in_blocks(partial(samples.nearer_half, values=values), problem, halves, 0)
        values = means(tabulate(problem, halves, 2 * current.count))
    return halves


def _two_means(current: Pieces, y: Floats, *, is_mirrored: bool) -> Indices:
    """The best for one channel, and Lloyd's for several. Within a piece, `y` is in the order of the samples."""
    problem = current.problem
    if problem.loss == ABSOLUTE:  # the table holds medians
        squared = replace(problem, y=y, loss=SQUARED)
        current = replace(current, problem=squared, table=tabulate(squared, current.labels, current.count))
    return _by_threshold(current, problem.orders[0]) if y.shape[1] == 1 else _by_lloyd(current, is_mirrored)


def _by_samples(current: Pieces) -> Indices:
    # A mirrored probability could be negative. Medians need uneven halves, of which one holds the outliers alone.
    is_mirrored = current.problem.loss == SQUARED
    return _two_means(current, current.problem.y, is_mirrored=is_mirrored)


def _by_signs(current: Pieces) -> Indices:
    """By the side of the median on which each sample lies, which is the slope of the absolute loss."""
    signs = np.sign(current.problem.y - current.values.take(current.labels, 0))
    return _two_means(current, signs, is_mirrored=True)


def guesses_for(problem: PartitionProblem) -> tuple[Guess, ...]:
    """Medians need both: outliers can hide a jump from the samples' means, and the signs do not see how high it is."""
    return (_by_samples, _by_signs) if problem.loss == ABSOLUTE else (_by_samples,)
