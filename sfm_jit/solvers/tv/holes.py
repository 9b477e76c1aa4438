"""A start for the exact stages in holes, which are regions without samples.

The steps cannot tell how the level lines run there, and each wrong guess that is frozen costs a round of thawing.
Between sparse samples they know it roughly, so x is rounded to a few levels. In a wide hole they do not, so it starts
level, and on a grid is then solved on cells.
"""

import logging
import math
from typing import NamedTuple

import numpy as np

from ...functions.cut import StencilCut
from ...kernels.cuts.components import depths_from
from ...kernels.cuts.network import Network
from ...kernels.runtime import tuning
from ...kernels.runtime.threads import in_slices
from ...kernels.runtime.types import Floats, Indices, Mask
from ...kernels.runtime.vectors import middle
from .hole_cells import Cells, cells_in, solve_on_cells

_logger = logging.getLogger("sfm_jit")


class Holes(NamedTuple):
    nodes: Mask
    wide: Mask | None = None  # those of the wide holes, if there are any
    cells: Cells | None = None  # on which those are solved


def network_of(cut: StencilCut | Network) -> Network:
    return cut.network if isinstance(cut, StencilCut) else cut


def _wide_depth(depths: Indices, samples: int) -> int:
    """That from which a hole is wide, and not just a gap between sparse samples."""
    near_samples = np.count_nonzero((depths > 0) & (depths <= 2 * tuning.WIDE_HOLE_DEPTH))
    spacing = math.sqrt(near_samples / samples)
    return max(tuning.WIDE_HOLE_DEPTH, round(tuning.WIDE_HOLE_SPACINGS * spacing))


def _beats_steps(cells: Cells, samples: int) -> bool:
    """A cell costs as much as all the steps on many nodes. But the more samples, the less the steps do for a hole."""
    return cells.size <= tuning.CELLS_PER_NODE * cells.labels.size + tuning.CELLS_PER_SAMPLE * samples


def find_holes(cut: StencilCut | Network, has_sample: Mask) -> Holes | None:
    """`has_sample` may be one entry for all nodes. Holes that would need too many cells do not count as wide."""
    if has_sample.all():
        return None
    net = network_of(cut)
    depths = depths_from(net, np.broadcast_to(has_sample, net.size), net.size)
    depths[depths == net.size] = 0  # no path to a sample was found
    is_deep = depths > tuning.HOLE_DEPTH
    if np.count_nonzero(is_deep) < tuning.LEAST_HOLE_SIZE:
        return None
    samples = int(np.count_nonzero(has_sample))
    _logger.debug("TV start 'holes' for %d nodes: %d have a sample", net.size, samples)
    nodes = depths_from(net, is_deep, 2 * tuning.HOLE_DEPTH + 1) <= 2 * tuning.HOLE_DEPTH
    least_depth = _wide_depth(depths, samples)
    if depths.max() < least_depth:
        return Holes(nodes)
    reach = 3 * least_depth  # into the corners of a cube
    wide = nodes & (depths_from(net, depths >= least_depth, reach) < reach)
    if not isinstance(cut, StencilCut):
        return Holes(nodes, wide)
    cells = cells_in(cut, wide, depths)
    if not _beats_steps(cells, samples):
        return Holes(nodes)
    return Holes(nodes, wide, cells)


def _terraced(x: Floats) -> Floats:
    """x rounded to a few levels. Each border between two lies in a wide gap of the values, lest it cut a plateau."""
    choices = tuning.HOLE_BORDER_CHOICES
    values = np.sort(x[np.linspace(0, x.size - 1, tuning.HOLE_LEVELS * choices + 1, dtype=np.int64)])
    widest = np.diff(values).reshape(-1, choices).argmax(1) + choices * np.arange(tuning.HOLE_LEVELS)
    borders = (values[widest] + values[widest + 1]) / 2
    levels = values[np.r_[0, widest + 1]]
    terraced = np.empty(x.size)
    # No index is out of range, but in its default mode `take` would write to a copy first.
    in_slices(lambda part, out: levels.take(np.searchsorted(borders, part), out=out, mode="clip"), x, terraced)
    return terraced


def fill_holes(holes: Holes, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> None:
    """Change the `flow` and the `x` that the steps have left. No edge between equal values will be frozen."""
    is_sparse = holes.nodes if holes.wide is None else holes.nodes & ~holes.wide
    if is_sparse.any():
        x[is_sparse] = _terraced(x[is_sparse])
    if holes.wide is not None:
        x[holes.wide] = middle(x[holes.wide])
    if holes.cells is not None:
        _logger.debug("TV start 'cells' for %d nodes: the wide holes need %d", x.size, holes.cells.size)
        solve_on_cells(holes.cells, supply, mass, flow, x)
