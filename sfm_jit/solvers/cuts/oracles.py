"""Minimum cuts as the oracle of another method."""

import numpy as np

from ...functions.energy import Energy
from ...kernels.cuts.network import no_flow
from ...kernels.runtime.threads import workers
from ...kernels.runtime.types import Floats, Longs, Mask
from .engines import source_side
from .min_cut import maximise_flow


def by_pymaxflow(energy: Energy, _: Longs) -> tuple[Mask, None, bool]:
    import maxflow  # it is GPL, so it is loaded only here

    cut = energy.as_cut()
    assert cut is not None
    edges = cut.edges()
    graph = maxflow.GraphFloat(energy.size, edges.tails.size)
    nodes = graph.add_nodes(energy.size)
    if edges.tails.size:
        graph.add_edges(edges.heads, edges.tails, edges.forward, edges.backward)
    graph.add_grid_tedges(nodes, np.maximum(energy.costs, 0), np.maximum(-energy.costs, 0))
    graph.maxflow()
    return graph.get_grid_segments(nodes), None, True


def by_search(energy: Energy, bounds: Longs) -> tuple[Mask, Floats, bool]:
    """No edge crosses any of `bounds`, so each thread takes the nodes between two of them."""
    cut = energy.as_cut()
    assert cut is not None
    net = cut.network
    costs = energy.costs
    even_bounds = np.linspace(0, net.size, workers(net.size) + 1)
    apart = np.unique(bounds[np.searchsorted(bounds, even_bounds)])
    flow = no_flow(net)
    excess = np.empty(net.size)
    for _ in maximise_flow(net, costs, flow, excess, may_step=False, apart=apart):
        pass
    return source_side(net, costs, flow, excess), -excess, True
