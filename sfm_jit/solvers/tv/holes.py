"""A start for the exact stages in holes, which are regions without samples.

The steps cannot tell how the level lines run there, and each wrong guess that is frozen costs a round of thawing.
Between sparse samples they know it roughly, so x is rounded to a few levels. A wide hole of a grid is solved on cells
that grow with their depth. That loses little, as all monotone staircases between two points are equally long.
"""

import logging
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...functions.cut import EdgeCut, StencilCut
from ...kernels.cuts.components import depths_from, totals
from ...kernels.cuts.network import Network, clipped, no_flow, subtract_divergence
from ...kernels.runtime import tuning
from ...kernels.runtime.threads import in_slices
from ...kernels.runtime.types import Floats, Indices, Longs, Mask
from ...kernels.runtime.vectors import middle
from .settle import settle

_logger = logging.getLogger("sfm_jit")

OUTSIDE = -1  # the cell of a node that takes no part


class Holes(NamedTuple):
    depths: Indices  # edges from the nearest sample; 0 if no path to one was found
    nodes: Mask
    wide: Mask  # those of the wide holes


def _wide_depth(depths: Indices, mass: Floats) -> int:
    """That from which a hole is wide, and not just a gap between sparse samples."""
    near_samples = np.count_nonzero((depths > 0) & (depths <= 2 * tuning.WIDE_HOLE_DEPTH))
    spacing = math.sqrt(near_samples / np.count_nonzero(mass))
    return max(tuning.WIDE_HOLE_DEPTH, round(tuning.WIDE_HOLE_SPACINGS * spacing))


def find_holes(net: Network, mass: Floats) -> Holes | None:
    if mass.all():
        return None
    depths = depths_from(net, np.broadcast_to(mass > 0, net.size), net.size)
    depths[depths == net.size] = 0
    is_deep = depths > tuning.HOLE_DEPTH
    if np.count_nonzero(is_deep) < tuning.LEAST_HOLE_SIZE:
        return None
    _logger.debug("TV start 'holes' for %d nodes: %d have a sample", net.size, np.count_nonzero(mass))
    nodes = depths_from(net, is_deep, 2 * tuning.HOLE_DEPTH + 1) <= 2 * tuning.HOLE_DEPTH
    least_depth = _wide_depth(depths, mass)
    wide = depths >= least_depth
    if wide.any():
        reach = 3 * least_depth  # into the corners of a cube
        wide = nodes & (depths_from(net, wide, reach) < reach)
    return Holes(depths, nodes, wide)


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


def _deep_blocks(depths: Indices, sides: Longs) -> Indices:
    """For each block with these sides, its centre if that lies deep enough, and else OUTSIDE."""
    places = [np.minimum(np.arange(0, n, side) + side // 2, n - 1) for n, side in zip(depths.shape, sides, strict=True)]
    centres = np.ravel_multi_index(np.ix_(*places), depths.shape)
    return np.where(depths.take(centres) >= tuning.CELL_DEPTH_RATIO * sides.max(), centres, OUTSIDE)


def _largest_blocks(cut: StencilCut, depths: Indices) -> Indices:
    """For each node, the centre of its largest block of 2, 4, 8, ... nodes a side that lies deep enough; or itself."""
    has_edges = np.any(cut.offsets, 0)
    depths = depths.reshape(cut.shape)
    levels = [np.arange(depths.size, dtype=np.int32).reshape(cut.shape)]
    while tuning.CELL_DEPTH_RATIO * (side := 2 ** len(levels)) <= depths.max():
        levels.append(_deep_blocks(depths, np.where(has_edges, side, 1)))
    blocks = levels.pop()
    for smaller in reversed(levels):
        for axis in np.flatnonzero(has_edges):
            blocks = blocks.repeat(2, axis)
        blocks = blocks[tuple(map(slice, smaller.shape))]
        blocks = np.where(blocks == OUTSIDE, smaller, blocks)
    return blocks.ravel()


def _cells(cut: StencilCut, holes: Holes) -> tuple[Indices, int]:
    """Labels for blocks in the wide holes and for single nodes round them, and their number."""
    nodes = np.flatnonzero(depths_from(cut.grid, holes.wide, tuning.CELL_MARGIN) < tuning.CELL_MARGIN)
    centres = _largest_blocks(cut, holes.depths * holes.wide)[nodes]
    is_centre = np.zeros(holes.wide.size, np.bool_)
    is_centre[centres] = True
    numbers = np.cumsum(is_centre, dtype=np.int32) - 1
    cells = np.full(holes.wide.size, OUTSIDE, np.int32)
    cells[nodes] = numbers[centres]
    return cells, int(numbers[-1]) + 1


class _Borders(NamedTuple):
    """The edges between two cells."""

    entries: Longs  # in the grid's layout
    tails: Indices  # as cells
    heads: Indices


def _clear_inner_flows(cut: StencilCut, cells: Indices, flow: Floats) -> tuple[_Borders, Floats]:
    """On all edges with both ends in cells. Return the borders among them, and the flows that those had."""
    net, parts = cut.grid, []
    for step, plane in zip(net.step[::2], net.edge[::2], strict=True):
        tails, heads = cells[:-step], cells[step:]
        is_inner = (tails != OUTSIDE) & (heads != OUTSIDE)
        places = np.flatnonzero(is_inner & (tails != heads))
        places = places[net.capacity[plane + places] > 0]
        parts.append((plane + places, tails[places], heads[places], flow[plane + places]))
        flow[plane : plane + tails.size][is_inner] = 0.0
    entries, tails, heads, amounts = map(np.concatenate, zip(*parts, strict=True))
    return _Borders(entries, tails, heads), amounts


def _interpolate_within(cut: StencilCut, cells: Indices, flow: Floats) -> None:
    """Along each axis, let the flow change evenly from where it enters a cell to where it leaves."""
    for offset in cut.offsets:
        if sum(map(abs, offset)) == 1:
            plane = np.moveaxis(cut.plane(flow, offset), offset.index(1), -1)
            lines = np.moveaxis(cells.reshape(cut.shape), offset.index(1), -1)
            is_within = np.zeros(lines.shape, np.bool_)
            is_within[..., :-1] = (lines[..., :-1] == lines[..., 1:]) & (lines[..., 1:] != OUTSIDE)
            is_end = ~is_within.ravel() & (np.roll(is_within, 1) | np.roll(is_within, -1)).ravel()
            ends = np.flatnonzero(is_end)
            if ends.size:
                plane[is_within] = np.interp(np.flatnonzero(is_within), ends, plane.flat[ends])


def _solve_on_cells(cut: StencilCut, holes: Holes, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> None:
    """With the flows from the other nodes held as they are."""
    cells, count = _cells(cut, holes)
    borders, amounts = _clear_inner_flows(cut, cells, flow)
    left = np.empty(x.size)
    subtract_divergence(cut.grid, flow, supply, 1.0, left)
    nodes = np.flatnonzero(cells != OUTSIDE)
    labels = cells[nodes]
    supplies, masses = totals(labels, left[nodes], count), totals(labels, mass[nodes], count)

    # One edge for each ordered pair of cells, whose flow its parts share by their capacities.
    limits = np.minimum(cut.grid.capacity[borders.entries], 2 * np.abs(supplies).sum() or 1.0)  # none needs more
    pairs, edge_of = np.unique(borders.tails.astype(np.int64) * count + borders.heads, return_inverse=True)
    tails, heads = np.array(np.divmod(pairs, count), np.int32)
    weights = np.bincount(edge_of, limits, pairs.size)
    graph, arcs = EdgeCut(count, tails, heads, weights, weights).built
    cell_flow = no_flow(graph)
    cell_flow[arcs] = np.clip(np.bincount(edge_of, amounts, pairs.size), -weights, weights)
    cell_flow[graph.sisters[arcs]] = -cell_flow[arcs]
    values = np.empty(count)
    values[labels] = x[nodes]
    deque(settle(graph, supplies, masses, cell_flow, values), 0)

    x[nodes] = np.clip(values, x.min(), x.max())[labels]  # a cell without mass may have floated away
    flow[borders.entries] = (cell_flow[arcs] / weights)[edge_of] * limits
    _interpolate_within(cut, cells, flow)
    clipped(cut.grid, flow, out=flow)


def fill_holes(cut: StencilCut | Network, holes: Holes, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> None:
    """Change the `flow` and the `x` that the steps have left. No edge between equal values will be frozen."""
    is_sparse = holes.nodes & ~holes.wide
    if is_sparse.any():
        x[is_sparse] = _terraced(x[is_sparse])
    if holes.wide.any():
        x[holes.wide] = middle(x[holes.wide])
        if isinstance(cut, StencilCut):
            _solve_on_cells(cut, holes, supply, mass, flow, x)
