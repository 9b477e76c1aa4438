import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import sfm_jit as sfm
from sfm_jit.kernels.cuts import distances, preflow
from sfm_jit.kernels.cuts.search_trees import NONE, PAUSED
from sfm_jit.kernels.runtime import tuning
from sfm_jit.kernels.runtime.jit import branchy
from sfm_jit.kernels.tv.segments import Levels
from sfm_jit.kernels.tv.sweep import sweep
from sfm_jit.kernels.tv.workspace import INTEGER_ROWS, lay_out


def new_preflow(excess):
    """With all nodes in one region; and room for the buckets and the census."""
    integers = np.zeros((INTEGER_ROWS + 2, excess.size), np.int32)
    return lay_out(excess, integers, np.zeros(excess.size, np.int8))[2], *integers[-2:]


@branchy
def one_round(net, flow, state, nodes, buckets, census, floor, thin):
    return preflow.push_round(net, flow, state, nodes, buckets, census, 1, 0, floor, thin)[0]


def pushed(edges, rooms, excess, floor=0.0, thin=0.0):
    """One round without relabelling, on edges of capacity 1 that have so much room left: its outcome and excesses."""
    net, arcs = sfm.GraphCut.from_edges(len(excess), edges)._energy.as_cut().built
    flow = np.zeros(net.heads.size)
    state, buckets, census = new_preflow(np.array(excess))
    flow[arcs], flow[net.sisters[arcs]] = 1 - np.array(rooms), np.array(rooms) - 1
    nodes = np.arange(net.size, dtype=np.int32)
    return one_round(net, flow, state, nodes, buckets, census, floor, thin), state.excess.tolist()


@pytest.mark.parametrize(("thin", "left"), [(0.0, 0.4375), (0.25, 0.0)])
def test_labels_lead_round_a_nearly_full_arc(thin, left):
    edges = [(0, 3), (0, 1), (1, 2), (2, 3)]
    assert pushed(edges, [0.0625, 1, 1, 1], [0.5, 0, 0, -0.5], thin=thin) == (PAUSED, [left, 0, 0, -left])


def test_a_nearly_full_arc_is_taken_if_there_is_no_other():
    edges = [(0, 1), (1, 2), (2, 3)]
    assert pushed(edges, [1, 0.0625, 1], [0.5, 0, 0, -0.5], thin=0.25) == (PAUSED, [0, 0.4375, 0, -0.4375])
    assert pushed(edges, [1, 0.0, 1], [0.5, 0, 0, -0.5], thin=0.25) == (-1, [0.5, 0, 0, -0.5])


def test_the_largest_deficit_gathers_what_it_can_reach_and_proves_no_cut():
    edges = [(0, 1), (1, 2)]
    assert pushed(edges, [1, 1], [0.75, -0.125, -0.25], floor=0.2) == (PAUSED, [0, 0, 0.375])
    assert pushed(edges, [1, 0], [0.75, -0.125, -0.25], floor=0.2) == (PAUSED, [0.75, -0.125, -0.25])


def test_labels_stop_beyond_the_last_excess_and_go_on_to_a_far_one():
    edges, excess = [(k, k + 1) for k in range(999)], [-0.75, 0.25] + [0.0] * 998
    assert pushed(edges, [0.5] * 999, excess) == (PAUSED, [-0.5] + [0] * 999)
    assert pushed(edges, [0.5] * 999, [*excess[:-1], 0.125]) == (PAUSED, [-0.375] + [0] * 999)


@branchy
def labelled(net, flow, state, nodes, census, way, thin):
    return distances.relabel_all(net, flow, state, nodes, census, way, 0.0, thin)


@pytest.mark.large
@pytest.mark.parametrize(
    ("shape", "connectivity", "shuffled", "way"),
    [((100, 110, 105), 1, False, 1), ((1100, 1050), 2, True, -1), ((580_000, 2), 2, False, -1)],
)
def test_the_labels_of_a_giant_region_are_its_distances(shape, connectivity, shuffled, way):
    net, rng = sfm.GridCut(shape, connectivity=connectivity)._energy.as_cut().network, np.random.default_rng(0)
    flow = net.capacity * rng.choice([-1, 0, 0, 0, 1], net.capacity.size)
    state = new_preflow(np.zeros(net.size))[0]
    state.region[:], state.label[:] = rng.random(net.size) < 0.1, distances.FAR
    nodes = np.flatnonzero(state.region == 0).astype(np.int32)
    assert nodes.size >= tuning.MARKING_SIZE
    state.excess[sinks := np.r_[nodes[:: nodes.size // 50], nodes[-1]]] = -way
    order = rng.permutation(nodes) if shuffled else nodes
    count = labelled(net, flow, state, order, census := np.empty_like(nodes), way, 0.0)

    arcs = []
    for step, edge, sign in zip(net.step, net.edge, net.sign, strict=True):
        tails = nodes[net.capacity[nodes + edge] + way * sign * flow[nodes + edge] > 0]
        arcs.append([tails := tails[state.region[tails + step] == 0], tails + step])
    graph = sparse.csr_matrix((np.ones((arcs := np.concatenate(arcs, 1)).shape[1]), tuple(arcs)), (net.size,) * 2)
    wanted = dijkstra(graph, indices=sinks, unweighted=True, min_only=True)
    np.testing.assert_array_equal(state.label, np.minimum(wanted, distances.FAR))
    np.testing.assert_array_equal(census[:count], np.bincount(wanted[wanted < np.inf].astype(int)))


@branchy
def swept(net, flow, state, levels, nodes):
    sweep(net, flow, state, levels, nodes, False)


@pytest.mark.parametrize(("room", "left"), [(1.0, [0, 0, 0, 0]), (0.125, [-0.5, 0, 0.5, 0])])
def test_a_sweep_takes_a_blocked_excess_round_a_square(room, left):
    net, arcs = sfm.GraphCut.from_edges(4, [(1, 0), (2, 0), (3, 1), (2, 3)])._energy.as_cut().built
    flow = np.zeros(8)
    state = lay_out(np.array([-0.5, 0, 0.5, 0]), np.empty((INTEGER_ROWS, 4), np.int32), np.empty(4, np.int8))[1]
    flow[arcs] = given = [0, 1, 0, 1 - room]
    flow[net.sisters[arcs]], state.region[:], state.rank[:] = -flow[arcs], 0, range(4)
    state.parent[:] = NONE, *arcs[:3]
    nodes = np.arange(4, dtype=np.int32)
    levels = Levels(*np.zeros((3, 4)), *np.zeros((4, 4), np.int32), large=5, bends=None)
    swept(net, flow, state, levels, nodes)
    assert state.excess.tolist() == left
    assert (flow[arcs] - given).tolist() == [0.5 * (room == 1) * on_detour for on_detour in (1, 0, 1, 1)]


def test_a_sweep_in_the_order_of_the_memory_leads_out_of_a_dead_end():
    """The right arm of a U ends at a node without a lower neighbour. The only flow that balances the U is a path's."""
    inside = np.array([[1, 0, 1], [1, 0, 1], [1, 0, 1], [1, 1, 1]], bool)
    net, nodes = sfm.GridCut(inside.shape)._energy.as_cut().network, np.flatnonzero(inside).astype(np.int32)
    given = np.where(inside, 1 / 64, 0).ravel()
    given[0] -= given.sum()
    state = lay_out(given.copy(), np.empty((INTEGER_ROWS, 12), np.int32), np.empty(12, np.int8))[1]
    state.region[:], state.rank[nodes], state.parent[:] = np.where(inside, 0, -1).ravel(), range(9), NONE
    levels = Levels(*np.zeros((3, 12)), *np.zeros((4, 12), np.int32), large=5, bends=None)
    flow = np.zeros(net.capacity.size)
    swept(net, flow, state, levels, nodes)
    assert not state.excess.any()
    assert sorted(np.abs(flow[flow != 0]) * 64) == list(range(1, 9))
