"""Flows between terminals: the minimum cut with the terminals as seeds, and then its pseudoflow made a flow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...functions.cut import EdgeCut
from ...functions.energy import Energy, inverse
from ...kernels.cuts.conservation import Upstream, list_flows, return_surplus
from ...kernels.cuts.network import Csr
from ...kernels.runtime.tolerances import PROOF
from ...kernels.runtime.types import Floats, Indices
from ...states import NetworkFlow, State
from ..protocol import Iterate, MinimizeProblem
from .engines import UnboundedError
from .min_cut import minimize_by_flow


def _places(cut: EdgeCut, flow: NetworkFlow) -> Indices:
    """Where each node of the cut is in the flow's network."""
    return cut.clustered[1].indices if flow.is_clustered else np.arange(cut.size, dtype=np.int32)


def flow_matrix(cut: EdgeCut, flow: NetworkFlow) -> tuple[Floats, Indices, Indices]:
    """The data, indices and index pointers of the positive flows."""
    assert isinstance(flow.network, Csr)
    places = _places(cut, flow)
    first = np.empty(cut.size + 1, np.int32)
    heads, amounts = np.empty(cut.tails.size + 1, np.int32), np.empty(cut.tails.size + 1)
    list_flows(flow.network, flow.amounts, places, inverse(places), first, heads, amounts)
    return amounts[: first[-1]], heads[: first[-1]], first


def _conserved(cut: EdgeCut, seeds: Floats, pseudoflow: NetworkFlow, in_place: bool) -> tuple[NetworkFlow, float]:
    """A flow, and its value."""
    net = pseudoflow.network
    assert isinstance(net, Csr)
    flow = pseudoflow.amounts if in_place else pseudoflow.amounts.copy()
    costs = cut.clustered[1].applied(seeds) if pseudoflow.is_clustered else seeds
    current, path, finished = np.empty((3, net.size), np.int32)
    search = Upstream(np.empty(net.size, np.int8), current, path, finished)
    for way in (1, -1):
        return_surplus(net, flow, costs, search, way)
    leaving = flow[np.repeat(costs < 0, np.diff(net.first))]
    return pseudoflow._replace(amounts=flow), float(leaving.sum())


def flow_between(cut: EdgeCut, seeds: Floats, warm: State, whole: bool, watched: bool) -> Iterator[Iterate]:
    """If `whole`, every flow is an integer. Unless `watched`, only the last is made feasible and yielded."""
    if whole and warm.flow is not None:
        warm = replace(warm, flow=warm.flow._replace(amounts=np.trunc(warm.flow.amounts)))
    try:
        problem = MinimizeProblem(Energy(seeds, (cut,)), warm=warm, watched=watched)
        for step in minimize_by_flow(problem, may_step=False):
            if step.optimal or watched:
                assert step.state.flow is not None
                flow, value = _conserved(cut, seeds, step.state.flow, in_place=step.optimal)
                gap = max(step.value - value, 0.0)
                rounding = PROOF * step.value
                yield Iterate(step.solution, None, value, gap, step.optimal, State(flow=flow), 1, rounding=rounding)
    except UnboundedError:
        raise ValueError("the flow is unbounded: capacity is infinite along a path from source to sink") from None
