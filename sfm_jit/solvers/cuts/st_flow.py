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
from ...kernels.runtime.types import Floats, Indices, Longs
from ...states import NetworkFlow, State
from ..protocol import Iterate
from .engines import UnboundedError, source_side
from .min_cut import maximise_flow
from .warm_flows import starting_flow


class Arcs(NamedTuple):
    tails: Indices
    heads: Indices
    limits: Floats


def _shared_out(nodes: Indices, limits: Floats, amounts: Floats) -> Floats:
    """Each node's amount over its arcs to or from the terminals, which are filled in turn."""
    left, flows, waiting = amounts.copy(), np.zeros(nodes.size), np.arange(nodes.size)
    while waiting.size:
        first = np.unique(nodes[waiting], return_index=True)[1]
        arcs, waiting = waiting[first], np.delete(waiting, first)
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
        side = np.zeros(size, np.int8)
        side[sources], side[sinks] = 1, -1
        near, far = side[tails], side[heads]
        kinds = (near == 1) & (far != 1), (near == 0) & (far == -1), (near == 0) & (far == 0)
        feeding, draining, inner = (Arcs(tails[kind], heads[kind], limits[kind]) for kind in kinds)
        fed, drained = (
            np.bincount(ends, arcs.limits, size) * 1.0
            for ends, arcs in ((feeding.heads, feeding), (draining.tails, draining))
        )
        drained[sinks] = fed[sinks]
        through = np.minimum(fed, drained)
        if np.isinf(through).any():
            raise ValueError("the flow is unbounded: capacity is infinite along a path from source to sink")
        return cls(paired(size, *inner), sources, through, drained - fed, feeding, draining)

    def outflows(self, flow: Floats) -> Floats:
        """The net flow out of each node along the inner arcs."""
        result = np.zeros(self.inner.size)
        subtract_divergence(self.inner.network, flow, result, 1.0, result)
        return -result

    def terminal_flows(self, flow: Floats) -> tuple[Floats, Floats]:
        """What each node takes from the source and gives to the sink, besides `through`."""
        net = self.outflows(flow)
        return np.clip(net, 0, np.maximum(-self.costs, 0)), np.clip(-net, 0, np.maximum(self.costs, 0))

    def arcs(self, flow: Floats) -> tuple[Longs, Longs, Floats]:
        """The tails, heads and amounts of the positive flows, at the terminals too."""
        net, feeding, draining = self.inner.network, self.feeding, self.draining
        taken, given = self.terminal_flows(flow)
        tails, heads = (
            np.r_[net.heads[net.sisters], feeding.tails, draining.tails],
            np.r_[net.heads, feeding.heads, draining.heads],
        )
        fed = _shared_out(feeding.heads, feeding.limits, self.through + taken)
        amounts = np.r_[flow, fed, _shared_out(draining.tails, draining.limits, self.through + given)]
        used = (amounts > 0) & (tails != heads)
        return tails[used], heads[used], amounts[used]

    def conserved(self, flow: Floats) -> Floats:
        """A copy of `flow` without what the terminals' arcs cannot bring or take: that goes back."""
        flow = flow.copy()
        for way in (1, -1):
            arriving = -way * self.outflows(flow)
            surplus = np.maximum(arriving - np.maximum(way * self.costs, 0), 0)
            if surplus.max() > EPSILON / 4 * np.abs(arriving).max():
                support = self.inner.network._replace(capacity=np.maximum(-flow, 0), reverse=np.maximum(flow, 0))
                costs, returned = -way * (surplus + np.minimum(arriving, 0)), np.zeros(flow.size)
                for _ in maximise_flow(support, costs, returned, np.empty(support.size), may_step=False, way=way):
                    pass
                flow += returned
        return flow


def flow_between(graph: Terminals, warm: State, whole: bool, watched: bool) -> Iterator[Iterate]:
    """If `whole`, every flow is an integer. Unless `watched`, only the last is made feasible and yielded."""
    net, costs = graph.inner.network, graph.costs
    start = starting_flow(net, warm, costs)
    flow, excess = no_flow(net) if start is None else start, np.empty(net.size)
    if whole:
        np.trunc(flow, out=flow)
    try:
        for done in maximise_flow(net, costs, flow, excess, warm=start is not None, may_step=False):
            if not (done or watched):
                continue
            feasible = graph.conserved(flow)
            mask = source_side(net, costs, flow, excess) if done else costs < 0
            routed = float(graph.terminal_flows(feasible)[0].sum())
            cut = total_variation(net, mask) + float(np.maximum(np.where(mask, costs, -costs), 0).sum())
            mask[graph.sources] = True
            value, state = float(graph.through.sum()) + routed, State(flow=NetworkFlow(net, feasible))
            yield Iterate(mask, None, value, max(cut - routed, 0.0), done, state, 1, rounding=PROOF * cut)
    except UnboundedError:
        raise ValueError("the flow is unbounded: capacity is infinite along a path from source to sink") from None
