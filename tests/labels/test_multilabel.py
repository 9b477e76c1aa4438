"""Many labels, against enumeration and PyMaxflow."""

import itertools

import maxflow
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference import grid_edges

import sfm_jit as sfm
from sfm_jit.solvers.labels import exact, moves

STEPS = np.abs(np.subtract.outer(np.arange(4.0), np.arange(4.0)))
TABLES = {
    "two": (np.array([[0.5, 2], [2, 1]]), "exact"),
    "linear": (STEPS, "exact"),
    "square": (STEPS**2 + 1, "exact"),
    "potts": (1 - np.eye(4), "expansion"),
    "truncated": (STEPS.clip(0, 2), "expansion"),
    "truncated square": ((STEPS**2).clip(0, 4), "swap"),
}


def energy(labels, costs, edges, weights, table):
    """Of each row of labels."""
    flat = costs.reshape(-1, len(table))
    return (
        flat[np.arange(len(flat)), labels].sum(-1) + table[labels[..., edges[:, 0]], labels[..., edges[:, 1]]] @ weights
    )


@pytest.mark.usefixtures("any_path")
@pytest.mark.parametrize("name", TABLES)
def test_against_enumeration(name, monkeypatch):
    table, first = TABLES[name]
    every = np.array(list(itertools.product(range(len(table)), repeat=6)))
    for seed in range(12):
        monkeypatch.setattr(moves.tuning, "KEPT_NETWORK_BYTES", 700 if seed % 4 == 3 else 2**31)
        monkeypatch.setattr(moves.tuning, "LOCAL_SEARCH_SHARE", seed % 2)
        rng = np.random.default_rng(seed)
        costs = (3 * rng.random((6, len(table)))).round(seed % 3)
        costs = np.cumsum(np.sort(costs - 1.5), 1) if seed > 8 else costs
        costs[rng.integers(0, 6, 2), rng.integers(0, len(table))] = np.inf
        edges, weights = grid_edges((2, 3), 0.7) if seed % 2 else (rng.integers(0, 6, (9, 2)), rng.random(9))
        weights = weights * (edges[:, 0] != edges[:, 1])
        cut = sfm.GridCut((2, 3), 0.7) if seed % 2 else sfm.GraphCut.from_edges(6, edges, weights)
        values, methods = (
            energy(every, costs, edges, weights, table),
            {"auto", "swap", "expansion" if name in ("two", "linear") else first},
        )
        for method in sorted(methods):
            seen = []
            result = sfm.multilabel(costs.reshape(*cut.shape, -1), cut, table, method, callback=seen.append)
            x = result.labels.ravel()
            assert result.converged and result.method == (first if method == "auto" else method)
            assert result.value == pytest.approx(energy(x, costs, edges, weights, table))
            assert all(step.value - step.gap <= values.min() + 1e-9 for step in seen)
            assert (np.diff([step.value for step in seen]) <= 1e-12).all()
            moves_of = {
                "exact": [np.ones(len(every), bool)],
                "expansion": [((every == x) | (every == a)).all(1) for a in range(4)],
                "swap": [
                    ((every == x) | (np.isin(every, p) & np.isin(x, p))).all(1)
                    for p in itertools.combinations(range(4), 2)
                ],
            }
            assert values[np.any(moves_of[result.method], 0)].min() >= result.value - 1e-9


@pytest.fixture(scope="module")
def palette(camera):
    return np.round(200 * np.abs(camera[30:110, 90:170, None] - np.linspace(0, 1, 6)))


@pytest.mark.parametrize("as_graph", [False, True])
def test_no_expansion_of_pymaxflow_improves_an_image(palette, as_graph):
    table, cut = 10 * np.abs(np.subtract.outer(np.arange(6.0), np.arange(6.0))).clip(0, 2), sfm.GridCut((80, 80))
    costs, cut = (palette.reshape(-1, 6), sfm.GraphCut(cut.adjacency)) if as_graph else (palette, cut)
    result = sfm.multilabel(costs, cut, table)
    after = maxflow.fastmin.aexpansion_grid(palette, table, labels=result.labels.reshape(80, 80).astype(np.int8))
    assert energy(after.ravel(), palette, *grid_edges((80, 80)), table) == result.value
    assert 0 < result.gap < 0.3 * result.value
    for start in (result, result.labels):
        again = sfm.multilabel(costs, cut, table, warm_start=start)
        assert again.n_iter == 1 and again.value == result.value


def test_bisection_and_layers_agree(palette, monkeypatch):
    table, cut = 7 * np.abs(np.subtract.outer(np.arange(6), np.arange(6))), sfm.GridCut((80, 80))
    costs = (palette[..., :1] / 40 - np.arange(6)) ** 2 * 9
    halved = sfm.multilabel(costs, cut, table)
    monkeypatch.setattr(exact, "_bisects", lambda problem: False)
    assert halved.value == pytest.approx(sfm.multilabel(costs, cut, table).value) and halved.gap < 1e-6
    assert halved.value <= sfm.multilabel(costs, cut, table, "expansion").value + 1e-6


@pytest.mark.parametrize("method", ["auto", "expansion", "swap"])
def test_degenerate_problems(method):
    costs = np.random.default_rng(0).random((4, 300))
    assert_array_equal(sfm.multilabel(costs, sfm.GridCut(4), np.zeros((300, 300)), method).labels, costs.argmin(1))
    costs[:, 299] = -9
    assert_array_equal(sfm.multilabel(costs, sfm.GridCut(4), None, method).labels, 299)
    assert sfm.multilabel(np.ones((2, 2, 1)), sfm.GridCut((2, 2)), None, method).value == 4
    assert sfm.multilabel(np.ones((0, 3)), sfm.GridCut(0), None, method).value == 0
    tied = sfm.multilabel([[0, 3, 9], [5, 1, 9], [9, 9, 0]], sfm.GridCut(3, [np.inf, 1]), None, method)
    assert (tied.labels.tolist(), tied.value) == ([1, 1, 2], 5)


def test_exact_refuses_past_its_limit_and_auto_moves_on(palette, monkeypatch):
    monkeypatch.setattr(exact, "MEMORY_CAP", 10**5)
    costs, table = palette[:20, :20, [0, 3, 1, 5]], STEPS
    with pytest.warns(UserWarning, match="turns to a local search.*pass method='expansion'"):
        assert sfm.multilabel(costs, sfm.GridCut((20, 20)), table).method == "expansion"
    with pytest.raises(ValueError, match="past the limit of 1041"):
        sfm.multilabel(costs, sfm.GridCut((20, 20)), table, "exact")


@pytest.mark.parametrize(
    ("message", "options"),
    [
        (r"costs\[1, 2\] is nan", {"costs": [[0, 0, 0], [0, 0, np.nan]]}),
        (r"costs\[1\] is \[inf inf inf\]", {"costs": [[0, 0, 0], [np.inf] * 3]}),
        (r"costs\[0\] is \[ *-inf", {"costs": [[-np.inf, 0, 0], [0, 0, 0]]}),
        (r"costs has shape \(3, 2\)", {"costs": np.zeros((3, 2))}),
        (r"pairwise has shape \(2, 2\)", {"pairwise": np.eye(2)}),
        (r"\[0, 1\] is 1.0 and \[1, 0\] is 0.0", {"pairwise": np.eye(3, k=1)}),
        (r"= 2 < 4 = pairwise\[2, 0\].*triangle", {"pairwise": STEPS[:3, :3] ** 2, "method": "expansion"}),
        (r"'exact' needs a convex", {"method": "exact"}),
        (r"pairwise\[0, 1\] is 1 below", {"method": "swap", "pairwise": np.eye(3)}),
        (r"warm_start\[1\] is 3", {"warm_start": [0, 3]}),
        (r"cut is <GraphCut", {"cut": sfm.GraphCut([[0, 1], [2, 0]])}),
        (r"no labels with a finite value", {"costs": [[0, np.inf], [np.inf, 0]], "cut": sfm.GridCut(2, np.inf)}),
    ],
)
def test_refusals(message, options):
    with pytest.raises(ValueError, match=message):
        sfm.multilabel(**{"costs": np.zeros((2, 3)), "cut": sfm.GridCut(2)} | options)


@pytest.mark.parametrize("method", ["exact", "expansion", "swap"])
def test_a_fill_in_all_labels_of_some_nodes_changes_nothing(method):
    costs, table = np.random.default_rng(0).random((30, 40, 4)), abs(np.subtract.outer(range(4), range(4)))
    is_fill = np.arange(30)[:, None, None] < 8
    plain, filled = (
        sfm.multilabel(np.where(is_fill, fill, costs), sfm.GridCut((30, 40), 0.1), table, method) for fill in (0, 1e30)
    )
    assert (filled.labels == plain.labels).all()
    assert filled.converged and filled.gap == pytest.approx(plain.gap, abs=1e-9)


@pytest.mark.parametrize("heavy", [1e4, 1e12])
@pytest.mark.parametrize("has_dead_zone", [False, True])
def test_swaps_treat_huge_weights_like_infinite_ones(camera, heavy, has_dead_zone):
    rng, steps = np.random.default_rng(0), abs(np.subtract.outer(range(8), range(8)))
    noisy = camera[:64, 96:160] + 0.1 * rng.normal(size=(64, 64))
    costs = 30 * (noisy[..., None] - np.linspace(0, 1, 8)) ** 2
    costs[(rng.random(costs.shape) < 0.1) & (np.arange(8) != 3)] = np.inf
    table = np.clip(steps - 1, 0, 2) if has_dead_zone else np.minimum(steps**2, 9) / 4
    is_heavy = [rng.random(size) < 0.25 for size in [(63, 64), (64, 63)]]
    huge, hard = (
        sfm.multilabel(costs, sfm.GridCut((64, 64), [np.where(edges, weight, 1.0) for edges in is_heavy]), table)
        for weight in (heavy, np.inf)
    )
    assert huge.method == "swap" and huge.value <= 1.05 * hard.value


def test_a_swap_that_needs_a_third_label():
    costs = [[0, np.inf, 1], [np.inf, 0, 1]]
    result = sfm.multilabel(costs, sfm.GridCut(2, 1e9), method="swap")
    assert result.labels.tolist() == [2, 2] and result.value == 2
