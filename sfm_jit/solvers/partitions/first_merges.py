"""The first passes of a fusion, which are most of its work, on ranges of nodes side by side."""

from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from ...functions.cut import EdgeCut, summed_edges
from ...kernels.cuts.components import Edges, list_edges, room_for_edges
from ...kernels.cuts.network import reach
from ...kernels.runtime.threads import side_by_side
from ..protocol import PartitionProblem
from .partition import Pieces, tabulate

BLOCK, DEPTH = 2**16, 16  # the least nodes of a block, and the least edges across it
PASSES = 3  # which leave about one piece for ten nodes
FIRST_SHARE = 0.85  # of the pieces, which a pass merges. That is hasty, but cuts mend what small pieces get wrong


def _grow(problem: PartitionProblem, start: int, stop: int) -> tuple[Pieces, Edges]:
    """The pieces of one block, and the edges from earlier blocks into it."""
    net, size, mass = problem.cut.network, stop - start, problem.mass
    tails, heads, weights = edges = room_for_edges(net, start, stop)
    inner, outer = list_edges(net, start, stop, edges)
    graph = EdgeCut(size, tails[:inner], heads[:inner], kept := weights[:inner], kept)
    part = replace(problem, cut=graph, y=problem.y[start:stop], mass=mass[start:stop] if len(mass) > 1 else mass)
    pieces = Pieces(part, labels := np.arange(size, dtype=np.int32), tabulate(part, labels, size), graph)
    for _ in range(PASSES):
        pieces = pieces.fused_once(1.0, FIRST_SHARE, 1)
    return pieces, Edges(tails[outer:] + start, heads[outer:] + start, weights[outer:].copy())


def first_merges(problem: PartitionProblem) -> Pieces:
    """Small pieces, the same on any number of threads."""
    size = len(problem.y)
    count = size // max(BLOCK, DEPTH * reach(problem.cut.network)) & ~1 or 1
    bounds = pairwise(size * k // count for k in range(count + 1))
    blocks, seams = zip(*side_by_side(size, *(partial(_grow, problem, *pair) for pair in bounds)), strict=True)
    *firsts, total = accumulate((block.count for block in blocks), initial=0)
    labels = np.concatenate([block.labels + first for block, first in zip(blocks, firsts, strict=True)])
    graphs = [block.graph for block in blocks] + [
        summed_edges(labels, total, *map(np.concatenate, zip(*seams, strict=True)))
    ]
    parts = [(g.tails + first, g.heads + first, g.forward) for g, first in zip(graphs, [*firsts, 0], strict=True)]
    tails, heads, weights = map(np.concatenate, zip(*parts, strict=True))
    table = np.concatenate([block.table for block in blocks])
    return Pieces(problem, labels, table, EdgeCut(total, tails, heads, weights, weights))
