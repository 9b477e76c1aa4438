"""The prox of a cut plus concave regions: the active set, from a guess that leaves it little to ask.

Accelerated alternation between the cut and the regions finds nearly the order of x in each region. Along a fixed
order a region is linear, under the constraint that x decreases, which is a chain of infinite arcs. So one exact TV
gives the best x in that order, with a base. Where that is a true base of the regions, it proves its level.
In large regions the ties seldom all come out so, and a few exact alternations then repair the base.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ...functions.cut import Cut, EdgeCut, StencilCut, as_cut, ends
from ...functions.energy import Energy, stable_order
from ...kernels.cuts.network import no_flow, subtract_divergence
from ...kernels.runtime.sorting import ranking
from ...kernels.runtime.tolerances import ROUNDING
from ...kernels.runtime.types import Floats, Indices, Mask
from ...kernels.runtime.vectors import middle, typical
from ...kernels.sums.groups import REGION, spans
from ..cuts.primal_dual import FINE_GRAIN, PrimalDual, gains_from_steps
from ..general.active_set import Round, certified, rounds, value_range
from ..general.ordered_partition import OrderedPartition
from ..protocol import Iterate, Oracles, ProxProblem
from ..tv.exact import solve_tv
from ..tv.settle import settle
from .blocks import Blocks
from .contraction import ordering

SWEEPS = (40, 40, 60, 60, 80, 80)  # before each attempt at a proof
HALVING = 10  # exact alternations in which the error must halve, or x is taken to be wrong
STEPS = 96  # of stage 1 between two sweeps over the regions; with few, the momentum piles up their errors


def is_cut_with_regions(energy: Energy) -> bool:
    tables = [term.as_groups() for term in energy.terms if as_cut(term) is None]
    cuts = [cut for term in energy.terms if (cut := as_cut(term)) is not None]
    is_mixed = len(tables) == len(cuts) == 1 and gains_from_steps(cuts[0].network)
    return is_mixed and all(table is not None and (table.kind == REGION).all() for table in tables)


class Alternation:
    """A flow on the cut, and a base for each region."""

    def __init__(self, problem: ProxProblem) -> None:
        (cut,) = (cut for term in problem.energy.terms if (cut := as_cut(term)) is not None)
        regions = Energy(problem.energy.costs, tuple(term for term in problem.energy.terms if term is not cut))
        self.cut, self.supply, self.mass = cut, problem.supply, problem.mass
        self.blocks, self.flow, self.x = Blocks(problem, regions), no_flow(cut.network), problem.supply / problem.mass
        self.centre = middle(self.x)
        groups, self.edges = self.blocks.groups, cut.edges()
        self.sizes = np.diff(groups.first)
        self.gains = groups.data[spans(groups.start, self.sizes)]

    def alternate(self, sweeps: int) -> Floats:
        """FISTA on the regions' bases, or block descent if they overlap. Return x."""
        blocks, earlier, x, mass_unit = self.blocks, self.blocks.shares.copy(), self.x, float(self.mass.mean())
        net, unit, residual = (
            self.cut.network,
            typical(mass_unit * (x - self.centre), 0.0) or typical(self.supply),
            np.empty(self.x.size),
        )
        iteration = PrimalDual(net, np.empty(net.size, np.float32), self.mass / mass_unit, self.flow, unit, 0)
        for count in range(sweeps):
            step, earlier = blocks.shares - earlier, blocks.shares.copy()
            blocks.shares += count / (count + 3) * step * (len(blocks.blocks) == 1)
            offered = blocks.residual()
            iteration.restart(offered - self.mass * self.centre, mass_unit * (x - self.centre), STEPS)
            iteration.advance(STEPS)
            x = np.multiply(iteration.x, unit / mass_unit, dtype=np.float64) + self.centre
            residual = self.mass * x
            for block in blocks.blocks:
                blocks.project(block, residual, absorb=True)
        iteration.write_flow(self.flow, unit * FINE_GRAIN)
        return residual / self.mass

    def _sorted(self, keys: Floats) -> Indices:
        """The places of the shares, region by region, and in each by decreasing key."""
        order = ranking(keys)[0]
        return order[stable_order(np.repeat(np.arange(self.sizes.size), self.sizes)[order])]

    def _slack(self, shares: Floats) -> Floats:
        """Of shares in some order: how far each prefix of a region is below its bound."""
        sums, last = np.cumsum(self.gains - shares), self.blocks.groups.first[1:] - 1
        return sums - np.repeat(np.r_[0.0, sums[last[:-1]]], self.sizes)

    def in_order(self, x: Floats) -> tuple[Floats, Mask]:
        """Move to the best x in the present order. Return it, and the nodes at which the shares are no base."""
        blocks, members, first = self.blocks, self.blocks.groups.members, self.blocks.groups.first
        order = self._sorted(x[members] * self.mass.mean() + blocks.shares)
        nodes, linked = members[order], np.delete(np.arange(members.size), first[1:] - 1)
        (graph,) = Cut.merge([self.edges, ordering(x.size, nodes[linked], nodes[linked + 1])])
        assert isinstance(graph, EdgeCut)
        (net, arcs), count = graph.built, self.edges.tails.size
        along = np.r_[self._flow_by_edge(), np.maximum(self._slack(blocks.shares[order])[linked], 0)]
        flow = no_flow(net)
        flow[arcs], flow[net.sisters[arcs]] = along, -along
        supply = self.supply - np.bincount(nodes, self.gains, x.size)
        for _ in solve_tv(graph, supply, self.mass, flow, x, warm=True):
            pass
        self._set_flow(flow[arcs[:count]])
        shares = self.gains.copy()
        shares[linked] -= flow[arcs[count:]]
        shares[linked + 1] += flow[arcs[count:]]
        blocks.shares[order], self.x = shares, x.copy()
        # Within a level, the largest shares are the likeliest to exceed their bound.
        again = self._sorted(blocks.shares)
        size = np.repeat(np.add.reduceat(np.abs(self.gains), first[:-1]), self.sizes)
        wrong = np.zeros(x.size, np.bool_)
        wrong[members[again][self._slack(blocks.shares[again]) < -ROUNDING * size]] = True
        return x, wrong

    def repair_base(self, x: Floats) -> bool:
        """Alternate exactly, from shares that are nearly bases. Tell whether that comes back to x, and so proves it.

        The momentum starts again whenever the error grows.
        """
        blocks, near, earlier, count = self.blocks, x.copy(), self.blocks.shares.copy(), 0
        rounding = ROUNDING * (np.abs(x) + float(np.mean((np.abs(self.supply) + np.abs(self.base())) / self.mass)))
        errors = [np.inf] * HALVING
        while len(errors) == HALVING or min(errors[-HALVING:]) < min(errors[:-HALVING]) / 2:
            residual = self.mass * near
            for block in blocks.blocks:
                blocks.project(block, residual, absorb=True)
            if ((error := np.abs(residual / self.mass - x)) <= rounding).all():
                return True
            count = count + 1 if error.max() < errors[-1] and len(blocks.blocks) == 1 else 0
            errors.append(error.max())
            step, earlier = blocks.shares - earlier, blocks.shares.copy()
            blocks.shares += max(count - 1, 0) / (count + 3) * step
            deque(settle(self.cut.network, blocks.residual(), self.mass, self.flow, near), 0)
        blocks.shares[:] = earlier
        return False

    def _flow_by_edge(self) -> Floats:
        cut, flow = self.cut, self.flow
        if isinstance(cut, StencilCut):
            return np.concatenate([np.empty(0), *(cut.plane(flow, o)[ends(o)[0]].ravel() for o in cut.offsets)])
        return flow[self.edges.built[1]]

    def _set_flow(self, along: Floats) -> None:
        cut, flow = self.cut, self.flow
        if isinstance(cut, StencilCut):
            for offset in cut.offsets:
                view = cut.plane(flow, offset)[ends(offset)[0]]
                view[...], along = along[: view.size].reshape(view.shape), along[view.size :]
        else:
            net, arcs = self.edges.built
            flow[arcs], flow[net.sisters[arcs]] = along, -along

    def base(self) -> Floats:
        left = np.empty(self.supply.size)
        subtract_divergence(self.cut.network, self.flow, self.blocks.residual(), 1.0, left)
        return self.supply - left


def alternated_active_set(oracle_for: Oracles, problem: ProxProblem) -> Iterator[Iterate]:
    terms, alternation = problem.energy.bare, Alternation(problem)
    for sweeps in SWEEPS:
        x, wrong = alternation.in_order(alternation.alternate(sweeps))
        base = alternation.base()
        if wrong.any() and alternation.repair_base(x):
            base, wrong[:] = alternation.base(), False
        if not wrong.any():
            break
    partition = OrderedPartition(terms, oracle_for(terms, None))
    partition.arrange(x)
    partition.base = np.where(np.isin(x, x[wrong]), partition.vertex, base)
    if not wrong.any():
        (step,) = certified(problem, iter([Round(x, np.inf, 0.0, True)]), partition)
        if step.optimal and step.gap <= step.rounding:
            yield step
            return
    low, high = value_range(problem)
    yield from certified(problem, rounds(partition, problem.supply, problem.mass, high - low), partition)
