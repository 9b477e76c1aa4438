"""The same jobs in other libraries, from arrays to arrays."""

import importlib

import maxflow
import numpy as np
from asv_runner.benchmarks.mark import SkipNotImplemented

from .inputs import tails


def optional(module):
    """A peer, or a skipped benchmark if it is not installed."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SkipNotImplemented(f"{module} is not installed") from None


def _solve(graph, ids, costs):
    graph.add_grid_tedges(ids, costs.clip(0), (-costs).clip(0))
    graph.maxflow()
    return graph.get_grid_segments(ids)


def pymaxflow_grid(costs, weights):
    graph = maxflow.GraphFloat(costs.size, len(weights) * costs.size)
    ids = graph.add_grid_nodes(costs.shape)
    for offset, weight in weights.items():
        stencil, at_tails = np.zeros([3] * costs.ndim), np.zeros_like(costs)
        stencil[*np.add(offset, 1)], at_tails[tails(offset)] = 1, weight
        graph.add_grid_edges(ids, weights=at_tails, structure=stencil, symmetric=True)
    return _solve(graph, ids, costs)


def pymaxflow_graph(costs, edges, weights):
    graph = maxflow.GraphFloat(len(costs), len(edges))
    ids = graph.add_nodes(len(costs))
    graph.add_edges(*edges.T, weights, weights)
    return _solve(graph, ids, costs)


def prox_tv(y, weight):
    """Approximate beyond one dimension, with its default iteration limits."""
    peer = optional("prox_tv")
    if y.ndim == 1:
        return peer.tv1_1d(y, weight)
    if y.ndim == 2:
        return peer.tv1_2d(y, weight, n_threads=2)
    return peer.tvgen(y, [weight] * y.ndim, list(range(1, y.ndim + 1)), [1] * y.ndim, n_threads=2)
