"""Independent answers and checks. Nothing here uses sfm_jit."""

import itertools

import maxflow
import numpy as np


def all_masks(n):
    """Row k holds the bits of k."""
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)


def cut_table(n, arcs, weights):
    """The weight of the arcs that leave each set."""
    masks, arcs = all_masks(n), np.reshape(arcs, (-1, 2)).astype(int)
    return np.where(masks[:, arcs[:, 0]] & ~masks[:, arcs[:, 1]], weights, 0).sum(1)


def both_ways(edges, weights):
    edges = np.reshape(edges, (-1, 2))
    return np.r_[edges, edges[:, ::-1]], np.tile(np.broadcast_to(weights, len(edges)), 2)


def minimisers(table, slack=0.0):
    """The smallest minimiser, the largest, and the minimum."""
    best = all_masks(len(table).bit_length() - 1)[table <= table.min() + slack]
    return best.all(0), best.any(0), table.min()


def assert_in_base_polytope(base, table, slack):
    sums = all_masks(base.size) @ base.ravel()
    assert (sums <= table - table[0] + slack).all()
    assert abs(sums[-1] - table[-1] + table[0]) <= slack


def lovasz(table, x):
    order = np.argsort(-x.ravel())
    return np.diff(table[np.r_[0, np.cumsum(2**order)]]) @ x.ravel()[order]


def prox_from_table(table, y, mass=1.0):
    """Peel off the level sets from the top: each has the highest mean among the sets that are left."""
    y, masks = np.ravel(y), all_masks(np.size(y))
    mass = np.broadcast_to(np.ravel(mass), y.shape)
    gain, weight, done, x = masks @ (mass * y) - table, masks @ mass, 0, np.empty(y.size)
    while done < len(table) - 1:
        larger = np.flatnonzero(np.arange(len(table)) & done == done)[1:]
        means = (gain[larger] - gain[done]) / (weight[larger] - weight[done])
        best = larger[means.argmax()]
        x[masks[best] & ~masks[done]], done = means.max(), best
    return x


def stencil_edges(shape, weights):
    """The edges and weights of {offset: scalar or array}, by plain index arithmetic."""
    edges, flat, points = [np.empty((0, 2), int)], [[]], np.indices(shape).reshape(len(shape), -1).T
    for offset, weight in weights.items():
        inside = ((points + offset >= 0) & (points + offset < shape)).all(1)
        edges.append(np.c_[np.flatnonzero(inside), np.ravel_multi_index((points[inside] + offset).T, shape)])
        flat.append(np.broadcast_to(np.ravel(weight), inside.sum()))
    return np.concatenate(edges), np.concatenate(flat)


def grid_edges(shape, weight=1.0, connectivity=1):
    offsets = [o for o in itertools.product((-1, 0, 1), repeat=len(shape)) if o > (0,) * len(shape)]
    near = [o for o in offsets if np.count_nonzero(o) <= connectivity]
    return stencil_edges(shape, {o: weight / np.linalg.norm(o) for o in near})


def pairs_within(groups):
    """The edges of a clique on each group, whose cut is k (m - k)."""
    return np.concatenate([group[np.column_stack(np.triu_indices(group.size, 1))] for group in groups])


def cut_energy(mask, costs, edges, weights):
    mask = mask.ravel()
    return costs.ravel()[mask].sum() + weights[mask[edges[:, 0]] != mask[edges[:, 1]]].sum()


def pymaxflow_minimum(costs, edges, forward, backward=None):
    costs, graph = costs.ravel(), maxflow.Graph[float]()
    nodes = graph.add_nodes(costs.size)
    graph.add_edges(edges[:, 0], edges[:, 1], forward, forward if backward is None else backward)
    graph.add_grid_tedges(nodes, np.maximum(-costs, 0), np.maximum(costs, 0))
    return graph.maxflow() + np.minimum(costs, 0).sum()


def assert_stationary(x, gradient, edges, weights, slack):
    """Some flow within the weights, saturated down every jump of x, cancels the loss's gradient."""
    x = x.ravel()
    jump = x[edges[:, 0]] - x[edges[:, 1]]
    flat = np.abs(jump) <= 1e-11 * np.abs(x).max()
    pull = np.where(flat, 0, weights * np.sign(jump))
    left = gradient.ravel() + np.bincount(edges[:, 0], pull, x.size) - np.bincount(edges[:, 1], pull, x.size)
    assert abs(left.sum()) <= slack
    assert pymaxflow_minimum(left, edges[flat], weights[flat]) >= -slack


def assert_exact_tv(x, y, edges, weights, mass=1.0):
    assert_stationary(x, mass * (x - y), edges, weights, 1e-12 * np.abs(mass * y).sum())
