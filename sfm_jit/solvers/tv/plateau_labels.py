"""The sets on which an answer is constant."""

import numpy as np

from ...functions.energy import Energy
from ...kernels.runtime.tolerances import ROUNDING
from ...kernels.runtime.types import Floats, Indices
from ...kernels.tv.plateau_labels import label_plateaus


def plateau_labels(energy: Energy, x: Floats, y: Floats) -> Indices:
    """Number the plateaus by first node, and remove from x what rounding left between their members."""
    if (cut := energy.as_cut()) is not None:
        return label_plateaus(cut.network, x, y)
    labels = np.empty(x.size, np.int32)
    if x.size:
        order = np.argsort(x, kind="stable")
        near, far = np.sort(np.abs([y[order[1:]], y[order[:-1]]]), 0)
        size = np.abs(x[order[1:]]) + np.abs(x[order[:-1]]) + near + np.where(near, np.minimum(far, 1024 * near), far)
        leads = np.r_[True, np.diff(x[order]) > ROUNDING * size]
        first, level = np.minimum.reduceat(order, np.flatnonzero(leads)), np.cumsum(leads) - 1
        x[order], labels[order] = x[first][level], np.argsort(np.argsort(first))[level]
    return labels
