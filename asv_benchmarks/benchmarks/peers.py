"""The same jobs in other libraries, from arrays to arrays."""

import importlib

import maxflow
import maxflow.fastmin
import numpy as np
from asv_runner.benchmarks.mark import SkipNotImplemented
from scipy.sparse import csgraph

from .inputs import tails


class NotInstalled(SkipNotImplemented):
    """asv skips the benchmark, but the manual's tables need it."""


def optional(module):
    """A peer, or a skipped benchmark if it is not installed."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise NotInstalled(f"{module} is not installed") from None


def solve_graph(graph, ids, costs):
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
    return solve_graph(graph, ids, costs)


def pymaxflow_graph(costs, edges, weights):
    graph = maxflow.GraphFloat(len(costs), len(edges))
    ids = graph.add_nodes(len(costs))
    graph.add_edges(*edges.T, weights, weights)
    return solve_graph(graph, ids, costs)


def prox_tv(y, weight):
    """Approximate beyond one dimension, with its default iteration limits."""
    peer = optional("prox_tv")
    if y.ndim == 1:
        return peer.tv1_1d(y, weight)
    if y.ndim == 2:
        return peer.tv1_2d(y, weight, n_threads=2)
    return peer.tvgen(y, [weight] * y.ndim, list(range(1, y.ndim + 1)), [1] * y.ndim, n_threads=2)


def scipy_flow(capacity):
    return csgraph.maximum_flow(capacity, 0, capacity.shape[0] - 1).flow_value


def hpf_cut(capacity):
    """Hochbaum's pseudoflow, from the first node to the last."""
    size, listed = capacity.shape[0], capacity.tocoo()
    solver = optional("thinhpf").hpf(size, listed.nnz, root_order="fifo")
    solver.add_node(size)
    solver.set_source(0)
    solver.set_sink(size - 1)
    solver.add_edges(np.uint32(listed.row), np.uint32(listed.col), listed.data)
    solver.mincut()
    return solver.compute_maxflow()


def igraph_cut(size, edges, weights):
    return optional("igraph").Graph(size, edges.tolist()).mincut_value(capacity=weights.tolist())


def pymaxflow_flow(capacity):
    """From the first node to the last."""
    inner, fed, drained = capacity[1:-1, 1:-1].tocoo(), capacity[[0], 1:-1].toarray(), capacity[1:-1, [-1]].toarray()
    graph = maxflow.GraphFloat(inner.shape[0], inner.nnz)
    ids = graph.add_nodes(inner.shape[0])
    graph.add_edges(inner.row, inner.col, inner.data * 1.0, inner.data * 0.0)
    graph.add_grid_tedges(ids, fed.ravel(), drained.ravel())
    return graph.maxflow()


def pymaxflow_expansion(costs, edges, table):
    if edges is not None:
        raise SkipNotImplemented("fastmin takes only grids")
    return maxflow.fastmin.aexpansion_grid(costs, table)


def gco_expansion(costs, edges, table):
    if edges is None:
        raise SkipNotImplemented("gco is the peer on graphs")
    whole = (np.ascontiguousarray(a, np.int32) for a in (edges, np.ones(len(edges)), costs, table))
    return optional("gco").cut_general_graph(*whole, algorithm="expansion", down_weight_factor=1)


def grab_cut(photo, box=None, seeds=None):
    """Five iterations."""
    if box is None:
        raise SkipNotImplemented("the walker is the peer for strokes")
    cv2, marks = optional("cv2"), np.zeros(photo.shape[:2], np.uint8)
    marks[box] = cv2.GC_PR_FGD
    return cv2.grabCut(photo, marks, None, None, None, 5, cv2.GC_INIT_WITH_MASK)[0]


def walker(photo, box=None, seeds=None):
    if seeds is None:
        raise SkipNotImplemented("the walker takes no box")
    return optional("skimage.segmentation").random_walker(photo, seeds, channel_axis=-1, prob_tol=1)


def ruptures(y, weight):
    return optional("ruptures").KernelCPD("linear", min_size=1).fit(y).predict(pen=2 * weight)


def _pursuit(solver, y, edges, weight, quiet):
    """A solver of pycut-pursuit on a graph, which it takes as arcs sorted by tail and where each tail starts."""
    edges = edges[np.argsort(edges[:, 0], kind="stable")].astype(np.uint32)
    starts = np.searchsorted(edges[:, 0], np.arange(len(y) + 1)).astype(np.uint32)
    solve = getattr(optional(f"pycut_pursuit.{solver}"), solver)
    return lambda *data: solve(
        *data, starts, edges[:, 1].copy(), edge_weights=np.full(len(edges), weight), verbose=quiet
    )


def pursuit_tv(y, edges, weight):
    """Approximate, with its default tolerances."""
    return _pursuit("cp_d1_ql1b", y, edges, weight, 0)(y, 1.0)


def pursuit_partition(colours, edges, weight):
    """Its loss lacks our factor of a half, hence twice the weight."""
    return _pursuit("cp_d0_dist", colours, edges, 2 * weight, False)(colours.shape[1], np.asfortranarray(colours.T))
