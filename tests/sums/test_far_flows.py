"""Sums on which IBFS is slow, so that "auto" turns to another method. Each is also a plain cut, to compare with."""

import numpy as np
import pytest
from reference import pairs_within

import sfm_jit as sfm

SIDE = 96
INDEX = np.arange(SIDE**2).reshape(SIDE, SIDE)


def tiles(height, width):
    return [INDEX[i : i + height, j : j + width].ravel() for i in range(0, SIDE, height) for j in range(0, SIDE, width)]


def regions(height, width):
    """A term, and the edges of weight 1 that have the same cut."""
    groups = tiles(height, width)
    return sfm.Concave.from_groups(INDEX.shape, groups), pairs_within(groups)


def cliques():
    """A path through each square, so that its table is no function of the count."""
    nodes = np.array(tiles(2, 2))
    table = [((bits ^ bits >> 1) & 0b111).bit_count() for bits in range(16)]
    return sfm.Cliques(INDEX.shape, nodes, table), np.c_[nodes[:, :-1].ravel(), nodes[:, 1:].ravel()]


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize("costs", ["seeds", "whole numbers"])
@pytest.mark.parametrize(
    ("terms", "method", "last_method"),
    [
        pytest.param([regions(6, 6)], "max_flow", "max_flow", id="chords"),
        pytest.param([regions(6, 6)], "auto", "max_flow", id="regions"),
        pytest.param([cliques()], "auto", "push_relabel", id="cliques"),
        pytest.param([cliques(), regions(6, 6)], "auto", "push_relabel", id="cliques and many bends"),
        pytest.param([cliques(), regions(3, 1)], "auto", "push_relabel", id="cliques and few bends"),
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
    edges = sfm.GraphCut.from_edges(INDEX.size, np.concatenate([pairs for _, pairs in terms]), 1)
    expected = sfm.minimize(cut + edges.on(INDEX.ravel(), INDEX.shape), largest=largest)
    tune(ALTERNATION_MOST_SWEEPS=1, IBFS_MOST_SWEEPS=1)
    result = sfm.minimize(cut + sum(term for term, _ in terms), method, largest=largest)
    assert result.method == last_method and result.converged and result.value == expected.value
    assert expected.mask.any() and (result.mask == expected.mask).all()
    assert all(step.value - step.gap <= expected.value + 1e-6 for step in result.history)
