"""A search on a graph whose nodes are put in breadth-first order, where neighbours are near in memory."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...functions.cut import is_worth_renumbering, summed_edges
from ...functions.energy import inverse
from ...states import PieceTable, State
from ..protocol import Iterate, PartitionProblem, Solver


def in_memory_order(search: Solver, problem: PartitionProblem) -> Iterator[Iterate]:
    if not is_worth_renumbering(problem.cut):
        yield from search(problem)
        return
    cut, order = problem.cut.in_order()
    y, mass = order.applied_along(problem.y, 0), order.applied_along(problem.mass, 0)
    start = None if problem.start is None else order.applied(problem.start)
    for step in search(replace(problem, cut=cut, y=y, mass=mass, start=start)):
        assert step.state.pieces is not None
        values, graph = step.state.pieces
        firsts = np.full(graph.size, cut.size, np.int32)
        np.minimum.at(firsts, step.solution, order.indices)
        by_first = np.argsort(firsts).astype(np.int32)  # pieces are numbered by their first nodes
        names = inverse(by_first)
        graph = summed_edges(names, graph.size, graph.tails, graph.heads, graph.forward)
        labels = order.restored(names.take(step.solution))
        yield replace(step, solution=labels, state=State(pieces=PieceTable(values[by_first], graph)))
