"""A search on a graph whose nodes are put in breadth-first order, where neighbours are near in memory."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...functions.cut import EdgeCut, summed_edges
from ...functions.energy import inverse
from ..protocol import Iterate, PartitionProblem, Solver

LEAST_SIZE = 16_384


def in_memory_order(search: Solver, problem: PartitionProblem) -> Iterator[Iterate]:
    if not isinstance(problem.cut, EdgeCut) or problem.cut.size < LEAST_SIZE:
        yield from search(problem)
        return
    cut, nodes = problem.cut.in_order()
    rank = inverse(nodes)
    mass = problem.mass.take(nodes, 0) if len(problem.mass) > 1 else problem.mass
    start = None if problem.start is None else problem.start.take(nodes)
    for step in search(replace(problem, cut=cut, y=problem.y.take(nodes, 0), mass=mass, start=start)):
        graph = step.state["graph"]
        firsts = np.full(graph.size, cut.size, np.int32)
        np.minimum.at(firsts, step.solution, nodes)
        names = inverse(order := np.argsort(firsts).astype(np.int32))  # pieces are numbered by their first nodes
        graph = summed_edges(names, graph.size, graph.tails, graph.heads, graph.forward)
        state = {"values": step.state["values"][order], "graph": graph}
        yield replace(step, solution=names.take(step.solution).take(rank), state=state)
