"""Each recipe of the manual, as it stands there, against an independent answer."""

import itertools
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from reference import all_masks
from scipy import optimize, sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

import sfm_jit as sfm

SETS = all_masks(12)


@pytest.fixture(scope="module", params=range(3))
def page(request):
    text, names = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text(encoding="utf-8"), {}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        exec(block.replace("default_rng(0)", f"default_rng({request.param})"), names)
    return SimpleNamespace(**names)


def differences(shape, offsets):
    """The matrix of x[i] - x[i + offset]."""
    index, rows = np.arange(np.prod(shape)).reshape(shape), []
    for tail, offset in itertools.product(np.ndindex(shape), offsets):
        head = np.add(tail, offset)
        if (head >= 0).all() and (head < shape).all():
            rows.append((index == index[tail]).ravel() * 1.0 - (index == index[tuple(head)]).ravel())
    return np.array(rows)


def test_project_selection(page):
    feasible = SETS[(SETS[:, page.needs[:, 0]] <= SETS[:, page.needs[:, 1]]).all(1)]
    assert page.chosen.tolist() == feasible[np.argmax(feasible @ page.profit)].tolist()


def test_nested_pits(page):
    rules = differences(page.ore.shape, [(-1, -1), (-1, 0), (-1, 1)])
    for charge, pit in page.pits.items():
        best = optimize.linprog(charge - page.ore.ravel(), rules, np.zeros(len(rules)), bounds=(0, 1))
        assert pit.ravel().tolist() == (best.x > 0.5).tolist()


def test_a_surface(page):
    every = np.array(list(itertools.product(range(4), repeat=6))).reshape(-1, 2, 3)
    smooth = every[(abs(np.diff(every, axis=1)).max((1, 2)) <= 1) & (abs(np.diff(every, axis=2)).max((1, 2)) <= 1)]
    assert page.height.tolist() == smooth[page.cost[smooth, *np.indices((2, 3))].sum((1, 2)).argmin()].tolist()


def test_isotonic_regression(page):
    rules = differences(page.doses.shape, [(1, 0), (0, 1)])
    multipliers = optimize.nnls(rules.T, page.doses.ravel())[0]
    np.testing.assert_allclose(page.rising.ravel(), page.doses.ravel() - multipliers @ rules, atol=1e-9)


def test_the_densest_subgraph(page):
    best = (SETS[1:, page.friends].all(2).sum(1) / SETS[1:].sum(1)).max()
    assert page.densest[page.friends].all(1).sum() / page.densest.sum() == best == pytest.approx(page.density.max())


def test_the_best_set_of_each_size(page):
    values = np.array([page.F(mask) for mask in SETS])
    assert len(page.best_sets) > 2
    assert all(page.F(mask) == values[SETS.sum(1) == mask.sum()].min() for mask in page.best_sets)


def test_bipartite_matching(page):
    assert page.suits[page.applicants, page.jobs].all()
    largest = np.count_nonzero(maximum_bipartite_matching(sparse.csr_matrix(page.suits)) >= 0)
    assert len(set(page.applicants)) == len(set(page.jobs)) == len(page.jobs) == largest


def test_xarray(page):
    np.testing.assert_allclose(page.clean.sel(station="b"), sfm.denoise_tv(page.series.values[1], 0.5))
