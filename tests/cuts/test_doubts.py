"""An excess as small as a flow's rounding, at a node that has no other number to judge it by."""

import numpy as np
import pytest

import sfm_jit as sfm
from sfm_jit.functions.base import energy_of
from sfm_jit.kernels.cuts.network import no_flow
from sfm_jit.solvers.cuts.engines import source_sides


def sides(edges, costs, flows, excess, largest):
    """Of the nodes from 2 on, in a graph of unit edges where node 0 sends 1 to node 1. `largest` mirrors it all."""
    sign, size = -1 if largest else 1, len(costs) + 2
    flows = {(0, 1): 1.0} | flows
    weights = [max(1.0, 2 * flows.get(edge, 0)) for edge in [(0, 1), *edges]]
    net = energy_of(sfm.GraphCut.from_edges(size, [(0, 1), *edges], weights)).as_cut().network
    flow = no_flow(net)
    for node in range(size):
        for slot in range(net.first[node], net.first[node + 1]):
            other = net.heads[slot]
            flow[slot] = sign * (flows.get((node, other), 0) - flows.get((other, node), 0))
    masks = source_sides(net, sign * np.r_[-1.0, 1, costs], flow, sign * np.r_[0.0, 0, excess], largest)
    return [(mask != largest)[2:].tolist() for mask in masks]


@pytest.mark.parametrize("largest", [False, True])
class TestDoubtfulExcess:
    def test_without_a_cause_it_is_rounding(self, largest):
        reached, untied = sides([(2, 3)], [0, 0], {(2, 3): 1e-17}, [0, 1e-17], largest)
        assert (reached, untied) == ([True, True], [False, False])

    def test_from_a_cost_as_small_it_is_true(self, largest):
        assert sides([(2, 3)], [-1e-17, 0], {(2, 3): 1e-17}, [0, 1e-17], largest)[1] == [True, True]

    def test_from_costs_that_cancel_it_is_rounding(self, largest):
        edges, flows = [(2, 4), (3, 4), (4, 5)], {(2, 4): 0.1, (3, 4): 0.2, (4, 5): 5e-17}
        assert sides(edges, [-0.1, -0.2, 0.3, 0], flows, [0, 0, 0, 5e-17], largest)[1] == [False] * 4

    def test_large_costs_that_cancel_do_not_hide_a_small_one(self, largest):
        edges, flows = [(2, 3), (3, 4), (4, 5)], {(2, 3): 1e-17, (4, 5): 0.3}
        assert sides(edges, [-1e-17, 0, -0.3, 0.3], flows, [0, 1e-17, 0, 0], largest)[1] == [True] * 4
