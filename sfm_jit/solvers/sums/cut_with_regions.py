"""The prox of a cut plus concave regions: the active set, from a start that leaves it little to ask.

Accelerated alternation between the cut and the regions finds nearly the order of x in each region. Along a fixed
order a region is linear, under the constraint that x decreases, which is a chain of infinite arcs. So one exact TV
gives the best x in that order, with a base. Where that is a true base of the regions, it proves its level.
The active set asks its oracle about the other levels alone.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...functions.cut import Cut, EdgeCut, StencilCut, as_cut, ends
from ...functions.energy import Energy, stable_order
from ...kernels.cuts.network import no_flow, subtract_divergence
from ...kernels.runtime import tuning
from ...kernels.runtime.sorting import ranking
from ...kernels.runtime.tolerances import NOISE, ROUNDING
from ...kernels.runtime.types import Floats, Indices, Mask
from ...kernels.runtime.vectors import extrapolated, middle
from ...kernels.sums.groups import chain_tails, spans
from ..cuts.primal_dual import PrimalDual, gains_from_steps
from ..cuts.scaling import Scaling
from ..general.active_set import Round, certified, rounds, value_range
from ..general.ordered_partition import OrderedPartition
from ..protocol import Iterate, Oracle, Oracles, ProxProblem
from ..tv.exact import cold_x
from ..tv.settle import settle
from ..tv.stage_one import Start, approximate_tv
from .blocks import Blocks
from .clique_cuts import with_cliques_as_regions
from .contraction import ordering
from .extra_nodes import has_only_cuts_and_regions


def is_cut_with_regions(energy: Energy) -> bool:
    """One that gains from steps, once any cliques have become edges and regions."""
    if energy.size < tuning.STEPS_SIZE:  # rewriting them would cost a fifth of the solve
        return False
    energy = with_cliques_as_regions(energy)
    cuts = [cut for term in energy.terms if (cut := as_cut(term)) is not None]
    return has_only_cuts_and_regions(energy) and len(cuts) == 1 and gains_from_steps(cuts[0].network)


class Alternation:
    """A flow on the cut, and a base for each region.

    Through a light node the two would pass little to each other in a sweep, and nothing where a sample is missing. So
    the sweeps raise its mass to the mean. What is added is a proximal term, which pulls towards where x is heading.
    """

    def __init__(self, problem: ProxProblem) -> None:
        (cut,) = (cut for term in problem.energy.terms if (cut := as_cut(term)) is not None)
        regions = Energy(problem.energy.costs, tuple(term for term in problem.energy.terms if term is not cut))
        self.cut = cut
        self.edges = cut.edges()
        self.supply = problem.supply
        self.mass = problem.mass
        self.raised = replace(problem, y=cold_x(problem), mass=np.maximum(problem.mass, problem.mass.mean()))
        self.blocks = Blocks(self.raised, regions)
        self.flow = no_flow(cut.network)
        self.x = self.raised.supply / self.raised.mass
        self.centre = middle(self.x)
        groups = self.blocks.groups
        self.sizes = np.diff(groups.first)
        self.linked = chain_tails(groups)
        self.gains = groups.data[spans(groups.start, self.sizes)]  # of each region's first member, second, and so on

    def _extrapolate(self, earlier: Floats, momentum: float) -> Floats:
        """Move the shares on, away from `earlier`, and return where they were. Overlapping regions get no momentum."""
        present = self.blocks.shares.copy()
        if len(self.blocks.blocks) == 1:
            self.blocks.shares += momentum * (present - earlier)
        return present

    def _project(self, x: Floats) -> Floats:
        """Project on each region's bases in turn, and return the x that this leaves."""
        residual = self.raised.mass * x
        for block in self.blocks.blocks:
            self.blocks.project(block, residual, absorb=True)
        return residual / self.raised.mass

    def alternate(self, sweeps: int) -> Floats:
        """FISTA on the regions' bases, or block descent if they overlap. Return x."""
        raised = self.raised
        added = raised.mass - self.mass
        scaling = Scaling.around(self.centre, raised.supply, raised.mass, self.x)
        iteration = PrimalDual.for_restarts(self.cut.network, raised.mass, self.flow, scaling)
        earlier = self.blocks.shares.copy()
        after_cut = after_regions = before = self.x
        for count in range(sweeps):
            momentum = count / (count + 3)
            earlier = self._extrapolate(earlier, momentum)
            supply = self.blocks.residual()
            if added.any():
                supply += added * (extrapolated(after_regions, before, momentum) - raised.y)
            iteration.restart(supply, after_cut, tuning.REGION_STEPS)
            iteration.advance(tuning.REGION_STEPS)
            after_cut = iteration.x()
            before, after_regions = after_regions, self._project(after_cut)
        iteration.write_flow(self.flow)
        return after_regions

    def _sorted(self, *keys: Floats) -> Indices:
        """The places of the shares, region by region, and in each by decreasing keys, of which the last leads."""
        order = ranking(keys[0])[0]
        for key in keys[1:]:
            order = order[ranking(key[order])[0]]
        return order[stable_order(np.repeat(np.arange(self.sizes.size), self.sizes)[order])]

    def _slack(self, shares: Floats) -> Floats:
        """Of shares in some order: how far each prefix of a region is below its bound."""
        sums = np.cumsum(self.gains - shares)
        last = self.blocks.groups.first[1:] - 1
        return sums - np.repeat(np.r_[0.0, sums[last[:-1]]], self.sizes)

    def _chained(self, nodes: Indices) -> EdgeCut:
        """The cut, and a chain through each region's `nodes`."""
        (graph,) = Cut.merge([self.edges, ordering(self.supply.size, nodes[self.linked], nodes[self.linked + 1])])
        assert isinstance(graph, EdgeCut)
        return graph

    def chained_by(self, levels: Indices) -> EdgeCut:
        """The same in the order of a partition's levels."""
        members = self.blocks.groups.members
        return self._chained(members[self._sorted(-1.0 * levels[members])])

    def in_order(self, x: Floats) -> tuple[Floats, Mask]:
        """Move to the best x in the present order. Return it, and a node of each plateau that it does not prove."""
        blocks = self.blocks
        members = blocks.groups.members
        order = self._sorted(x[members] * self.mass.mean() + blocks.shares)
        nodes = members[order]
        linked = self.linked
        net, arcs = self._chained(nodes).built
        cut_arcs, chain_arcs = np.split(arcs, [self.edges.tails.size])
        # The flow on a link of a chain is the slack of the prefix that ends there.
        along = np.r_[self._flow_by_edge(), np.maximum(self._slack(blocks.shares[order])[linked], 0)]
        flow = no_flow(net)
        flow[arcs] = along
        flow[net.sisters[arcs]] = -along
        supply = self.supply - np.bincount(nodes, self.gains, x.size)
        # The chains join far nodes, so the breadth-first order of `solve_tv` would scatter the cut's neighbours.
        approximate_tv(net, supply, self.mass, flow, x, Start.WARM)
        deque(settle(net, supply, self.mass, flow, x), 0)
        self._set_flow(flow[cut_arcs])
        shares = self.gains.copy()
        shares[linked] -= flow[chain_arcs]
        shares[linked + 1] += flow[chain_arcs]
        blocks.shares[order] = shares
        return x, self._violations(x)

    def _violations(self, x: Floats) -> Mask:
        """A node of each plateau on which the shares are no base of the regions' minor.

        Within a plateau the largest shares are the likeliest to exceed their bound. At its end they must meet it.
        """
        groups, shares = self.blocks.groups, self.blocks.shares
        order = self._sorted(shares, x[groups.members])
        nodes, slack = groups.members[order], self._slack(shares[order])
        rounding = ROUNDING * np.repeat(np.add.reduceat(np.abs(self.gains), groups.first[:-1]), self.sizes)
        wrong = np.zeros(x.size, np.bool_)
        wrong[nodes[slack < -rounding]] = True
        loose_ends = np.flatnonzero((np.diff(x[nodes]) != 0) & (np.abs(slack) > rounding)[:-1])
        wrong[nodes[loose_ends]] = wrong[nodes[loose_ends + 1]] = True
        return wrong

    def _flow_by_edge(self) -> Floats:
        cut = self.cut
        flow = self.flow
        if isinstance(cut, StencilCut):
            return np.concatenate([np.empty(0), *(cut.plane(flow, o)[ends(o)[0]].ravel() for o in cut.offsets)])
        return flow[self.edges.built[1]]

    def _set_flow(self, along: Floats) -> None:
        cut = self.cut
        flow = self.flow
        if isinstance(cut, StencilCut):
            for offset in cut.offsets:
                view = cut.plane(flow, offset)[ends(offset)[0]]
                view[...] = along[: view.size].reshape(view.shape)
                along = along[view.size :]
        else:
            net, arcs = self.edges.built
            flow[arcs] = along
            flow[net.sisters[arcs]] = -along

    def base(self) -> Floats:
        left = np.empty(self.supply.size)
        subtract_divergence(self.cut.network, self.flow, self.blocks.residual(), 1.0, left)
        return self.raised.supply - left


class ChainedPartition(OrderedPartition):
    """The level sets of x. Blocks may pass each other unless the cut or a region's chain joins them.

    A light node hardly moves a block that it is pooled with, so in one total order it would pass one level a round.
    """

    def __init__(self, terms: Energy, oracle: Oracle, alternation: Alternation, x: Floats) -> None:
        super().__init__(terms, oracle)
        self.alternation = alternation
        self.start = x
        self.arrange(x)

    def regroup(self, supply: Floats, mass: Floats) -> None:
        """A faint pull towards the start gives a value to a block without samples."""
        pull = np.where(mass > 0, 0.0, NOISE * mass.mean())
        supply = supply + pull * self.start
        mass = mass + pull
        if (np.diff(self.means(supply, mass)) > self.resolution(supply, mass)).any():
            self.regroup_along(self.alternation.chained_by(self.levels()), supply, mass)


def alternated_active_set(oracle_for: Oracles, problem: ProxProblem) -> Iterator[Iterate]:
    problem = replace(problem, energy=with_cliques_as_regions(problem.energy))
    terms = problem.energy.bare
    alternation = Alternation(problem)
    x, wrong = alternation.in_order(alternation.alternate(tuning.REGION_SWEEPS))
    partition = ChainedPartition(terms, oracle_for(terms, None), alternation, x)
    partition.base = np.where(np.isin(x, x[wrong]), partition.vertex, alternation.base())
    if not wrong.any():
        (step,) = certified(problem, iter([Round(x, np.inf, 0.0, True)]), partition)
        if step.optimal and step.gap <= step.rounding:
            yield step
            return
    low, high = value_range(problem)
    yield from certified(problem, rounds(partition, problem.supply, problem.mass, high - low), partition)
