"""Sums on which IBFS is slow, so that "auto" turns to another method. Each is also a plain cut, to compare with."""

import numpy as np
import pytest
from reference import all_masks, pairs_within

import sfm_jit as sfm

SIDE = 96
INDEX = np.arange(SIDE**2).reshape(SIDE, SIDE)
ONE_WAY = [(0, 1), (1, 2), (2, 3)]  # which is more than undirected edges and a function of the count
BOTH_WAYS = ONE_WAY + [arc[::-1] for arc in ONE_WAY]


def tiles(height, width):
    return [INDEX[i : i + height, j : j + width].ravel() for i in range(0, SIDE, height) for j in range(0, SIDE, width)]


def regions(height, width):
    """A term, and the arcs of weight 1 that have the same cut."""
    groups = tiles(height, width)
    pairs = pairs_within(groups)
    return sfm.Concave.from_groups(INDEX.shape, groups), np.r_[pairs, pairs[:, ::-1]]


def cliques(arcs):
    """The same `arcs` within each square."""
    nodes, chosen = np.array(tiles(2, 2)), all_masks(4)
    table = sum(chosen[:, tail] & ~chosen[:, head] for tail, head in arcs)
    return sfm.Cliques(INDEX.shape, nodes, table), nodes[:, arcs].reshape(-1, 2)


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize("costs", ["seeds", "whole numbers"])
@pytest.mark.parametrize(
    ("terms", "method", "last_method"),
    [
        pytest.param([regions(6, 6)], "max_flow", "max_flow", id="chords"),
        pytest.param([regions(6, 6)], "auto", "max_flow", id="regions"),
        pytest.param([cliques(BOTH_WAYS), regions(6, 6)], "auto", "max_flow", id="cliques that become a cut"),
        pytest.param([cliques(ONE_WAY)], "auto", "push_relabel", id="cliques"),
        pytest.param([cliques(ONE_WAY), regions(6, 6)], "auto", "push_relabel", id="cliques and many bends"),
        pytest.param([cliques(ONE_WAY), regions(3, 1)], "auto", "push_relabel", id="cliques and few bends"),
    ],
)
def test_the_second_method_finds_the_same_set(tune, terms, method, last_method, costs, largest):
    rng = np.random.default_rng(0)
    if costs == "seeds":
        unary = np.zeros(INDEX.shape)
        unary[40:60, 44], unary[2] = -np.inf, np.inf
    else:
        unary = rng.integers(-30, 31, INDEX.shape) + (INDEX % SIDE - SIDE // 2) // 4
    weights = [rng.integers(20, 120, size) for size in [(SIDE - 1, SIDE), (SIDE, SIDE - 1)]]
    cut = sfm.Modular(unary) + sfm.GridCut(INDEX.shape, weights)
    edges = sfm.GraphCut.from_edges(INDEX.size, np.concatenate([arcs for _, arcs in terms]), 1, directed=True)
    expected = sfm.minimize(cut + edges.on(INDEX.ravel(), INDEX.shape), largest=largest)
    tune(ALTERNATION_MOST_SWEEPS=1, IBFS_MOST_SWEEPS=1)
    result = sfm.minimize(cut + sum(term for term, _ in terms), method, largest=largest)
    assert result.method == last_method and result.converged and result.value == expected.value
    assert expected.mask.any() and (result.mask == expected.mask).all()
    assert all(step.value - step.gap <= expected.value + 1e-6 for step in result.history)
