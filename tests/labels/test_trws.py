"""The bound of message passing."""

import itertools

import numpy as np
import pytest
import reference as ref

import sfm_jit as sfm


@pytest.mark.parametrize("seed", range(30))
def test_any_symmetric_table_against_enumeration(seed):
    rng, (shape, count) = np.random.default_rng(seed), [((2, 3), 4), ((4,), 11), ((2, 2), 9)][seed % 3]
    table, costs = rng.normal(size=(count, count)), rng.normal(size=(*shape, count))
    steps = abs(np.subtract.outer(range(count), range(count)))
    table = table + table.T if seed % 2 else np.minimum(steps, 3) ** 2 / 4
    edges, _ = ref.grid_edges(shape)
    weights = rng.uniform(0.2, 1, len(edges))
    every = np.array(list(itertools.product(range(count), repeat=np.prod(shape))))
    values = (
        costs.reshape(-1, count)[range(every.shape[1]), every].sum(1)
        + table[*every[:, edges.T].swapaxes(0, 1)] @ weights
    )
    cut, seen = sfm.GraphCut.from_edges(every.shape[1], edges, weights).on(range(every.shape[1]), shape), []
    result = sfm.multilabel(costs, cut, table, "trws", callback=seen.append)
    assert result.value == pytest.approx(values[np.ravel_multi_index(result.labels.ravel(), (count,) * every.shape[1])])
    assert max(step.value - step.gap for step in seen) <= values.min() + 1e-12
    assert len(shape) == 2 or result.gap < 1e-9  # the bound is tight on a chain


@pytest.fixture(scope="module")
def problem(camera):
    table = 0.02 * np.minimum(abs(np.subtract.outer(range(8), range(8))), 3)
    return (camera[:64, 96:160, None] - np.linspace(0, 1, 8)) ** 2, sfm.GridCut((64, 64)), table


def test_auto_ends_with_a_small_gap_and_a_warm_start_tightens_it(problem):
    moved, auto = sfm.multilabel(*problem, "expansion"), sfm.multilabel(*problem)
    assert auto.value == moved.value and auto.gap <= 0.03 * auto.value < moved.gap
    tight = sfm.multilabel(*problem, "trws", warm_start=auto, tol=0.005)
    assert tight.converged and tight.value <= auto.value and tight.gap <= 0.005 * tight.value


@pytest.mark.parametrize("seed", range(4))
def test_auto_goes_on_from_the_messages_where_swaps_are_stuck(seed):
    rng, labels = np.random.default_rng(seed), np.arange(16)
    table = np.minimum(np.subtract.outer(labels, labels) ** 2, 9) / 3
    costs = (7.5 + 7.5 * np.sin(np.arange(400) / 20)[:, None] - labels) ** 2 / 50
    costs[rng.random(costs.shape) < 0.3] = np.inf
    best = costs[0]
    for row in costs[1:]:  # Viterbi's algorithm
        best = row + (best + table).min(1)
    swapped, auto = (sfm.multilabel(costs, sfm.GridCut(400), table, method) for method in ("swap", "auto"))
    assert auto.converged and auto.value == pytest.approx(best.min()) and swapped.value > 1.1 * auto.value
    assert auto.gap == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("heavy", [1e3, 1e9, np.inf])
@pytest.mark.parametrize("is_grid", [True, False])
def test_many_heavy_edges_do_not_end_it_early(camera, heavy, is_grid):
    rng, shape = np.random.default_rng(0), (96, 96)
    noisy = camera[:96, 64:160] + 0.1 * rng.normal(size=shape)
    costs = 30 * (noisy[..., None] - np.linspace(0, 1, 8)) ** 2
    cut = sfm.GridCut(shape, [np.where(rng.random(size) < 0.25, heavy, 1.0) for size in [(95, 96), (96, 95)]])
    if not is_grid:
        shuffled = rng.permutation(96 * 96)
        costs, cut = costs.reshape(-1, 8)[shuffled], sfm.GraphCut(cut.adjacency[shuffled][:, shuffled])
    result, moved = sfm.multilabel(costs, cut, method="trws"), sfm.multilabel(costs, cut, method="expansion")
    assert result.value <= 1.01 * moved.value and result.gap <= 0.01 * result.value


def test_a_tol_that_the_relaxation_cannot_meet_warns():
    ring = sfm.GridCut(3, periodic=True)  # whose three nodes all want to differ, with two labels
    with pytest.warns(sfm.ConvergenceWarning):
        result = sfm.multilabel(np.zeros((3, 2)), ring, np.eye(2), "trws", tol=0.01)
    assert result.gap == pytest.approx(result.value) and not result.converged


def test_only_seeds():
    costs = np.zeros((100, 100, 3))
    for label, (row, column) in enumerate([(10, 10), (50, 80), (85, 30)]):
        costs[row : row + 5, column : column + 5] = np.where(np.arange(3) == label, 0, np.inf)
    result = sfm.multilabel(costs, sfm.GridCut((100, 100)))
    assert result.value == 40 and result.gap < result.value / 3
