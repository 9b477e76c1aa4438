"""Flows between terminals. The terminals' arcs become costs, as in a minimum cut."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...functions.cut import EdgeCut
from ...functions.pairing import paired
from ...kernels.cuts.network import no_flow, subtract_divergence, total_variation
from ...kernels.runtime.tolerances import EPSILON, PROOF
from ...kernels.runtime.types import Floats, Indices, Longs, Mask
from ...states import NetworkFlow, State
from ..protocol import Iterate
from .engines import UnboundedError, source_side
from .min_cut import maximise_flow
from .warm_flows import starting_flow

INNER, SOURCE, SINK = 0, 1, -1  # the roles of nodes
UNBOUNDED = "the flow is unbounded: capacity is infinite along a path from source to sink"


class Arcs(NamedTuple):
    tails: Indices
    heads: Indices
    limits: Floats

    def where(self, chosen: Mask) -> Arcs:
        return Arcs(self.tails[chosen], self.heads[chosen], self.limits[chosen])


def _shared_out(nodes: Indices, limits: Floats, amounts: Floats) -> Floats:
    """Each node's amount over its arcs to or from the terminals, which are filled in turn."""
    left = amounts.copy()
    flows = np.zeros(nodes.size)
    waiting = np.arange(nodes.size)
    while waiting.size:
        _, first = np.unique(nodes[waiting], return_index=True)  # each node's next arc
        arcs = waiting[first]
        waiting = np.delete(waiting, first)
        flows[arcs] = np.minimum(limits[arcs], left[nodes[arcs]])
        left[nodes[arcs]] -= flows[arcs]
        waiting = waiting[left[nodes[waiting]] > 0]
    return flows


@dataclass(frozen=True, eq=False)
class Terminals:
    inner: EdgeCut  # the arcs that touch neither terminal
    sources: Indices
    through: Floats  # what goes straight from a source through each node, or a sink, to a sink
    costs: Floats  # what is then left of a node's arcs to the sinks, minus those from the sources
    feeding: Arcs  # from the sources
    draining: Arcs  # from other nodes to the sinks

    @classmethod
    def of(
        cls, size: int, tails: Indices, heads: Indices, limits: Floats, sources: Indices, sinks: Indices
    ) -> Terminals:
        role = np.full(size, INNER, np.int8)
        role[sources] = SOURCE
        role[sinks] = SINK
        at_tail, at_head = role[tails], role[heads]
        arcs = Arcs(tails, heads, limits)
        feeding = arcs.where((at_tail == SOURCE) & (at_head != SOURCE))
        draining = arcs.where((at_tail == INNER) & (at_head == SINK))
        inner = arcs.where((at_tail == INNER) & (at_head == INNER))
        # Without any arcs, `bincount` gives integers.
        fed = np.bincount(feeding.heads, feeding.limits, size).astype(np.float64)
        drained = np.bincount(draining.tails, draining.limits, size).astype(np.float64)
        drained[sinks] = fed[sinks]
        through = np.minimum(fed, drained)
        if np.isinf(through).any():
            raise ValueError(UNBOUNDED)
        return cls(paired(size, *inner), sources, through, drained - fed, feeding, draining)

    def outflows(self, flow: Floats) -> Floats:
        """The net flow out of each node along the inner arcs."""
        result = np.zeros(self.inner.size)
        subtract_divergence(self.inner.network, flow, result, 1.0, result)
        return -result

    def terminal_flows(self, flow: Floats) -> tuple[Floats, Floats]:
        """What each node takes from the source and gives to the sink, besides `through`."""
        outflows = self.outflows(flow)
        taken = np.clip(outflows, 0, np.maximum(-self.costs, 0))
        given = np.clip(-outflows, 0, np.maximum(self.costs, 0))
        return taken, given

    def arcs(self, flow: Floats) -> tuple[Longs, Longs, Floats]:
        """The tails, heads and amounts of the positive flows, at the terminals too."""
        net = self.inner.network
        feeding, draining = self.feeding, self.draining
        taken, given = self.terminal_flows(flow)
        fed = _shared_out(feeding.heads, feeding.limits, self.through + taken)
        drained = _shared_out(draining.tails, draining.limits, self.through + given)
        tails = np.r_[net.heads[net.sisters], feeding.tails, draining.tails]
        heads = np.r_[net.heads, feeding.heads, draining.heads]
        amounts = np.r_[flow, fed, drained]
        used = (amounts > 0) & (tails != heads)
        return tails[used], heads[used], amounts[used]

    def conserved(self, flow: Floats) -> Floats:
        """A copy of `flow` that is conserved at every node, given the terminals' arcs.

        What arrives at a node and cannot drain to a sink is sent back along the arcs that carry flow (way = 1).
        Then the same is done for what leaves a node and no source can feed (way = -1).
        """
        flow = flow.copy()
        for way in (1, -1):
            arriving = -way * self.outflows(flow)
            surplus = np.maximum(arriving - np.maximum(way * self.costs, 0), 0)
            if surplus.max() > EPSILON / 4 * np.abs(arriving).max():
                support = self.inner.network._replace(capacity=np.maximum(-flow, 0), reverse=np.maximum(flow, 0))
                costs = -way * (surplus + np.minimum(arriving, 0))
                returned = np.zeros(flow.size)
                for _ in maximise_flow(support, costs, returned, np.empty(support.size), may_step=False, way=way):
                    pass
                flow += returned
        return flow


def flow_between(graph: Terminals, warm: State, whole: bool, watched: bool) -> Iterator[Iterate]:
    """If `whole`, every flow is an integer. Unless `watched`, only the last is made feasible and yielded."""
    net = graph.inner.network
    costs = graph.costs
    start = starting_flow(net, warm, costs)
    flow = no_flow(net) if start is None else start
    excess = np.empty(net.size)
    if whole:
        np.trunc(flow, out=flow)
    try:
        for done in maximise_flow(net, costs, flow, excess, warm=start is not None, may_step=False):
            if not (done or watched):
                continue
            feasible = graph.conserved(flow)
            mask = source_side(net, costs, flow, excess) if done else costs < 0
            routed = float(graph.terminal_flows(feasible)[0].sum())
            cut_at_terminals = float(np.maximum(np.where(mask, costs, -costs), 0).sum())
            cut = total_variation(net, mask) + cut_at_terminals
            mask[graph.sources] = True
            value = float(graph.through.sum()) + routed
            state = State(flow=NetworkFlow(net, feasible))
            yield Iterate(mask, None, value, max(cut - routed, 0.0), done, state, 1, rounding=PROOF * cut)
    except UnboundedError:
        raise ValueError(UNBOUNDED) from None
