"""Minimisation by submodular flows, with one base for each term (Ene, Nguyen and Végh 2017, section 2)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...functions.cliques import MAX_MEMBERS, CliqueTables, first_violation, made_submodular
from ...functions.cut import EdgeCut, as_cut
from ...functions.energy import Energy, all_sets
from ...functions.term import Term
from ...kernels.cuts.network import add_degrees, no_flow, subtract_divergence
from ...kernels.cuts.search_trees import PAUSED, SINK, SOURCE
from ...kernels.runtime import jit, tuning
from ...kernels.runtime.sorting import ranking
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.tolerances import LONG_SUM, NOISE, NOISE_RATIO, PROOF
from ...kernels.runtime.types import Floats, Mask
from ...kernels.runtime.vectors import typical
from ...kernels.sums import ibfs as search
from ...kernels.sums.auxiliary_graph import Bases, Graph, measure_excess
from ...kernels.sums.groups import greedy_gains
from ...states import NetworkFlow
from ..cuts.warm_flows import starting_flow
from ..protocol import MOST_ITERATIONS, Iterate, MinimizeProblem
from . import alternation
from .blocks import Blocks
from .exchange_oracle import ExchangeOracle
from .push_relabel import connect, push_and_relabel


def lacks_exchanges(energy: Energy) -> bool:
    """Whether a term is too large for a table, so that each of its exchange capacities costs a projection."""
    return any(term.support().size > MAX_MEMBERS for term in energy.opaque())


def _tabulated(term: Term, size: int) -> Term:
    members, mask, values = term.support(), np.zeros(size, np.bool_), []
    for chosen in all_sets(members.size):
        mask[members] = chosen
        values.append(term.value(mask))
    table = np.array([values])
    if found := first_violation(table + term.constant(), NOISE, term.error()):
        _, bits, i, j = found
        one, other = (members[all_sets(members.size)[bits | 1 << k]].tolist() for k in (i, j))
        raise ValueError(f"a term of F is not submodular: F(A) + F(B) < F(A ∪ B) + F(A ∩ B) for A = {one}, B = {other}")
    return CliqueTables.of(members[None], made_submodular(table) if term.error() else table)


class Flow:
    """The cut's flow and the groups' bases, and the auxiliary graph over them."""

    def __init__(self, problem: MinimizeProblem) -> None:
        self.energy, self.costs, self.largest = problem.energy, problem.energy.costs, problem.largest
        size, opaque = self.costs.size, self.energy.opaque()
        cuts = [cut for term in self.energy.terms if (cut := as_cut(term)) is not None]
        self.net = (cuts[0] if cuts else EdgeCut.empty(size)).network
        known = [term for term in self.energy.terms if term.as_groups() is not None]
        tables = [_tabulated(term, size) for term in opaque if 0 < term.support().size <= MAX_MEMBERS]
        self.large = [term for term in opaque if term.support().size > MAX_MEMBERS]
        self.grouped = Energy(self.costs, (*known, *tables, *self.large))
        self.blocks = Blocks(problem, self.grouped)
        self.oracle = ExchangeOracle(self.large, size)
        start = starting_flow(self.net, problem.warm, self.costs)
        self.is_warm, self.flow = start is not None, no_flow(self.net) if start is None else start
        self.is_whole = not self.large and self._has_only_integers() and self._largest_sum() <= 2.0**53
        self.least_magnitude = 0.0  # which decides only ties, and must hide none of the numbers
        if problem.extreme and not self.is_whole:
            usual = typical(self.costs[self.costs != 0], 0.0)
            self.least_magnitude = min(usual, NOISE_RATIO * self.energy.smallest_number())

    def _has_only_integers(self) -> bool:
        data = self.costs, self.blocks.groups.data, self.net.capacity, getattr(self.net, "reverse", np.zeros(1))
        parts = (part for values in data for part in (values[::1021], values))  # a sample rules most data out
        return all(np.array_equal(np.rint(part), part) for part in parts)

    def _largest_sum(self) -> float:
        """A bound on a node's excess, and on the sum of a group's shares."""
        sizes = np.abs(self.costs) + self.grouped.reach()
        add_degrees(self.net, sizes)
        return float(sizes.max(initial=0)) * int(np.diff(self.blocks.groups.first).max(initial=1))

    def connect(self) -> tuple[Bases, Graph]:
        groups, shares = self.blocks.groups, self.blocks.shares
        bases, graph = connect(self.net, self.flow, groups, shares, self.least_magnitude, self.is_whole)
        return self.oracle.serving(bases, graph), graph

    def make_whole(self) -> None:
        """For integer data, start from integers, so that no step rounds."""
        if self.is_whole:
            np.trunc(self.flow, out=self.flow)
            if not np.array_equal(np.rint(self.blocks.shares), self.blocks.shares):
                greedy_gains(self.blocks.groups, self.residual(), self.blocks.shares, self.blocks.scratch)

    def residual(self) -> Floats:
        residual = self.blocks.residual()
        subtract_divergence(self.net, self.flow, residual, 1.0, residual)
        return residual

    def iterate(self, mask: Mask, done: bool) -> Iterate:
        self.oracle.check()
        residual, value = self.residual(), self.energy.value(mask)
        for term in self.large if done else ():
            term.verify(ranking(residual)[1])
        gap = max(value + float(np.maximum(residual, 0).sum()), 0.0)
        state = replace(self.blocks.state(), flow=NetworkFlow(self.net, self.flow))
        size = sum(float(np.abs(part).sum()) for part in (self.costs, self.flow, self.blocks.shares)) if done else 0
        size += sum(term.magnitude for term in self.oracle.terms)
        # A table that was made submodular has moved by up to twice the error for each pair that a set parts.
        rounding = PROOF * size + sum(term.error() for term in self.energy.terms) * MAX_MEMBERS**2 / 2
        if done and gap > rounding:  # without costs the shares cancel, and leave only the rounding of the gains
            rounding += LONG_SUM * float(self.grouped.reach().sum())
        return Iterate(mask, -residual, value, gap, done, state, 1 + self.oracle.calls, rounding=rounding)


def _searches(flow: Flow, patience: float = np.inf) -> Iterator[Iterate]:
    """Run IBFS to the end, or until it has spent its `patience`."""
    (bases, graph), trees = flow.connect(), search.new_forests(flow.costs.size, flow.blocks.groups.kind.size)
    wanted = SINK if flow.largest else SOURCE
    for _ in range(MOST_ITERATIONS):
        in_threads(measure_excess, workers(flow.net.size), flow.net, bases, graph, flow.costs)
        search.make_roots(flow.net, bases, graph, trees)
        while (
            search.search(flow.net, bases, graph, trees, wanted, budget := int(min(patience, jit.WORK_BUDGET)))
            == PAUSED
        ):
            if (patience := patience - budget) <= 0:
                return
            yield flow.iterate(graph.side == SOURCE, False)
        if not trees.tally[search.ORPHANS, search.PATHS]:
            yield flow.iterate((graph.side == wanted) != flow.largest, True)
            return


def ibfs(problem: MinimizeProblem) -> Iterator[Iterate]:
    flow = Flow(problem)
    flow.make_whole()
    return _searches(flow)


def swept_ibfs(problem: MinimizeProblem, most_sweeps: float = np.inf) -> Iterator[Iterate]:
    """Vectorised steps on the cut and projections on the groups settle most nodes, and IBFS does the rest.

    A search gives up when it has cost as much as the sweeps, which are then doubled. Once there have been
    `most_sweeps`, that is the end, without an optimal iterate.
    """
    flow = Flow(problem)
    if flow.costs.size < tuning.ALTERNATION_SIZE:
        flow.make_whole()
        yield from _searches(flow)
        return
    sweeps = alternation.Alternation(flow.net, flow.flow, flow.blocks)
    if not flow.is_warm:
        sweeps.advance()
    while True:
        flow.make_whole()
        for step in _searches(flow, sweeps.effort()):
            yield step
            if step.optimal:
                return
        yield flow.iterate(flow.residual() > 0, False)
        if sweeps.sweeps >= most_sweeps:
            return
        sweeps.advance()


def _preflow(problem: MinimizeProblem, scaling: bool) -> Iterator[Iterate]:
    """The nodes that end without a path are the largest minimiser; in the mirror, those with one are the smallest.

    Stranding what cannot be routed is slow, so the sign that fewer nodes have goes first. It leaves no path
    for the other, whose turn then only finds the set.
    """
    flow, wanted = Flow(problem), 1 if problem.largest else -1
    flow.make_whole()
    (bases, graph), lesser = flow.connect(), -np.sign(np.sign(flow.residual()).sum())
    for way in (-wanted, wanted) if lesser == -wanted else (wanted,):
        for done in push_and_relabel(flow.net, bases, graph, flow.costs, way, scaling):
            if way == wanted or not done:
                yield flow.iterate((graph.side != 0) != (way > 0), done)


def push_relabel(problem: MinimizeProblem) -> Iterator[Iterate]:
    return _preflow(problem, False)


def excess_scaling(problem: MinimizeProblem) -> Iterator[Iterate]:
    return _preflow(problem, True)
