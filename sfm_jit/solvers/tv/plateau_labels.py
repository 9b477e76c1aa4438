"""The sets on which an answer is constant."""

import numpy as np

from ...functions.energy import Energy
from ...kernels.cuts.joining import LARGER_Y_LIMIT
from ...kernels.runtime.tolerances import ROUNDING
from ...kernels.runtime.types import Floats, Indices, Mask
from ...kernels.tv.plateau_labels import label_plateaus


def _is_jump(x: Floats, y: Floats) -> Mask:
    """Whether each of some increasing x exceeds the one before by more than rounding.

    `_is_rounding` in kernels/cuts/joining.py is the opposite test for one edge, and must change with this one.
    """
    smaller, larger = np.sort(np.abs([y[1:], y[:-1]]), 0)
    counted = np.where(smaller, np.minimum(larger, LARGER_Y_LIMIT * smaller), larger)
    return np.diff(x) > ROUNDING * (np.abs(x[1:]) + np.abs(x[:-1]) + smaller + counted)


def plateau_labels(energy: Energy, x: Floats, y: Floats) -> Indices:
    """Number the plateaus by first node, and remove from x what rounding left between their members."""
    cut = energy.as_cut()
    if cut is not None:
        return label_plateaus(cut.flow_network, x, y)
    labels = np.empty(x.size, np.int32)
    if x.size:
        order = np.argsort(x, kind="stable")
        starts_plateau = np.r_[True, _is_jump(x[order], y[order])]
        plateau = np.cumsum(starts_plateau) - 1  # numbered by increasing x
        first_nodes = np.minimum.reduceat(order, np.flatnonzero(starts_plateau))
        x[order] = x[first_nodes][plateau]
        labels[order] = np.argsort(np.argsort(first_nodes))[plateau]
    return labels
