"""The wide holes of a grid, solved on cells that grow with their depth.

That loses little, as all monotone staircases between two points are equally long.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...functions.cut import EdgeCut, StencilCut
from ...kernels.cuts.components import depths_from, totals
from ...kernels.cuts.network import clipped, no_flow, subtract_divergence
from ...kernels.runtime import tuning
from ...kernels.runtime.types import Floats, Indices, Longs, Mask
from .settle import settle

OUTSIDE = -1  # the cell of a node that takes no part


class Cells(NamedTuple):
    """Blocks in the wide holes, and single nodes round them."""

    cut: StencilCut
    labels: Indices  # by node
    size: int  # how many there are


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


def cells_in(cut: StencilCut, wide: Mask, depths: Indices) -> Cells:
    """For the nodes of the `wide` holes, which are `depths` edges from the nearest sample."""
    nodes = np.flatnonzero(depths_from(cut.grid, wide, tuning.CELL_MARGIN) < tuning.CELL_MARGIN)
    centres = _largest_blocks(cut, depths * wide)[nodes]
    is_centre = np.zeros(wide.size, np.bool_)
    is_centre[centres] = True
    numbers = np.cumsum(is_centre, dtype=np.int32) - 1
    labels = np.full(wide.size, OUTSIDE, np.int32)
    labels[nodes] = numbers[centres]
    return Cells(cut, labels, int(numbers[-1]) + 1)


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


def solve_on_cells(given: Cells, supply: Floats, mass: Floats, flow: Floats, x: Floats) -> None:
    """With the flows from the other nodes held as they are."""
    cut, cells, count = given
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
