"""Classes that an x separates at no cost. A logistic loss then falls for ever, and has no minimum."""

import numpy as np

from ..kernels.cuts.components import totals
from ..kernels.runtime.tolerances import INPUT, NOISE
from ..kernels.runtime.types import Floats, Indices
from .composite import LogisticComposite

MOST_PARTS = 64  # for a linear program. With hundreds, it takes ten times as long as the solve


class Separation:
    """The x that cost nothing are constant on each of `parts`.

    `ways` has the least and the largest such constant of each part, in units of any size: -1, 0 or 1.
    """

    def __init__(self, loss: LogisticComposite, parts: Indices, ways: Floats) -> None:
        self.loss, self.parts, self.ways = loss, parts, ways
        self.is_free = ways.any(1)
        self.free_count = int(np.count_nonzero(self.is_free))

    def is_found(self) -> bool:
        """Whether a linear program finds such an x with no row on the wrong side, and some on the right one."""
        from scipy import optimize

        loss, is_free, count = self.loss, self.is_free, self.free_count
        if count > MOST_PARTS or not (count or loss.has_intercept):
            return False
        labels = np.where(is_free, np.cumsum(is_free) - 1, count).astype(np.int32)[self.parts]
        columns, ways = loss.operator._summed_columns(labels, count + 1)[:, :count], self.ways[is_free]
        if loss.has_intercept:
            columns, ways = np.c_[columns, np.ones(len(columns))], np.r_[ways, [[-1, 1]]]
        margins = (loss.rows.signs[:, None] * columns)[loss.rows.weights > 0]
        scale = np.abs(margins).max(0, initial=0)
        noise = loss.rounding * totals(labels, loss.operator._adjoint_sizes(np.ones(len(columns))), count + 1)
        scale[:count] = np.where(scale[:count] > noise[:count], scale[:count], 0.0)
        margins = margins / np.where(scale > 0, scale, np.inf)
        best = optimize.linprog(-margins.sum(0), -margins, np.zeros(len(margins)), bounds=ways)
        return bool(best.success and -best.fun > INPUT and (margins @ best.x).min() >= -NOISE)

    def is_shown_by(self, x: Floats) -> bool:
        """Where the parts are too many for that: whether the means of an answer put every row on the right side."""
        if self.free_count <= MOST_PARTS:
            return False
        means = totals(self.parts, x, len(self.ways)) / np.bincount(self.parts)
        may_fall, may_rise = self.ways.T != 0
        costs_nothing = np.where(means < 0, may_fall, may_rise)
        constants = np.where(costs_nothing, means, 0.0)
        rows = self.loss.rows
        margins = (rows.signs * self.loss.image(constants[self.parts]))[rows.weights > 0]
        return bool(margins.size and margins.min() > INPUT)
