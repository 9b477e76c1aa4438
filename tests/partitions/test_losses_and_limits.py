"""Exact change points, the three losses, `min_size` and `n_pieces`, against enumeration."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import grid_edges
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

import sfm_jit as sfm

SEARCHES = ["auto", "forward", "merge", "resplit"]


def piece_loss(y, mass, loss):
    """By the definition. A median is one of the samples."""
    if not mass.any():
        return 0.0
    if loss == "absolute":
        return sum((np.abs(column[:, None] - column) @ mass).min() for column in y.T)
    y = 0.9 * y + 0.1 / y.shape[1] if loss == "kl" else y
    mean = np.average(y, 0, mass)
    return mass @ (special.rel_entr(y, mean) if loss == "kl" else (y - mean) ** 2 / 2).sum(1)


def value_of(labels, y, mass, edges, weights, loss):
    misfit = sum(piece_loss(y[labels == k], mass[labels == k], loss) for k in set(labels))
    return misfit + weights[labels[edges[:, 0]] != labels[edges[:, 1]]].sum()


def draw(rng, size, channels, loss):
    return (
        rng.dirichlet(np.full(channels, 0.5), size)
        if loss == "kl"
        else rng.normal(size=(size, channels)).round(rng.integers(3))
    )


@pytest.mark.parametrize("min_size", [1, 2, 3])
@pytest.mark.parametrize(
    ("loss", "channels"), [("squared", 1), ("squared", 2), ("absolute", 1), ("absolute", 2), ("kl", 3)]
)
def test_chains_get_the_global_optimum(loss, channels, min_size):
    for seed in range(8):
        rng, edges = np.random.default_rng(seed), grid_edges((8,))[0]
        y, weights = draw(rng, 8, channels, loss), rng.uniform(0.01, 0.6, 7)
        mass = rng.integers(0, 4, 8) + np.eye(8)[0] if seed % 2 else np.ones(8)
        every = [np.r_[0, np.cumsum(cuts)] for cuts in itertools.product((0, 1), repeat=7)]
        every = [labels for labels in every if np.bincount(labels).min() >= min_size]
        values = np.array([(value_of(labels, y, mass, edges, weights, loss), labels[-1] + 1) for labels in every])
        name = rng.permutation(8) if seed > 3 else np.arange(8)
        cut = sfm.GraphCut.from_edges(8, name[edges], weights) if seed > 3 else sfm.GridCut(8, weights)
        options = {"sample_weight": mass[np.argsort(name)], "loss": loss, "min_size": min_size}
        for count in (None, *range(1, 8 // min_size + 1)):
            result = sfm.partition(y[np.argsort(name)], cut, n_pieces=count, **options)
            best = values[(values[:, 1] == count) | (count is None), 0].min()
            assert result.method == "exact" and len(result.values) == (count or len(result.values))
            assert [result.value, value_of(result.labels[name], y, mass, edges, weights, loss)] == pytest.approx(
                [best] * 2
            )


@pytest.mark.parametrize(
    ("y", "weight", "min_size", "value"),
    [
        (range(8), 0.01, 4, 5.01),
        ([50, 0, 0, 0, 0, 0], 0.1, 2, 625.1),
        ([5, 2, 3, 0, 3], 2, 1, 5),
        ([0, 1, 0, 0, 1], 0.05, 2, 0.6),
        ([0, 9, 0], 0.1, 7, 27),
    ],
)
def test_known_change_points(y, weight, min_size, value):
    assert sfm.partition(y, sfm.GridCut(len(y), weight), min_size=min_size).value == pytest.approx(value)


@pytest.mark.parametrize("min_size", [1, 7])
@pytest.mark.parametrize("kind", ["steps", "ramp"])
def test_long_signals_against_the_plain_programme(kind, min_size):
    rng = np.random.default_rng(0)
    y = rng.normal(np.repeat(rng.normal(size=10), 150)) if kind == "steps" else np.linspace(0, 0.5, 1500) ** 2
    sums, squares, best = np.r_[0, np.cumsum(y)], np.r_[0, np.cumsum(y**2)], np.r_[-3, np.full(1500, np.inf)]
    for stop in range(min_size, 1501):
        s = np.arange(stop - min_size + 1)
        best[stop] = np.min(best[s] + (squares[stop] - squares[s] - (sums[stop] - sums[s]) ** 2 / (stop - s)) / 2) + 3
    for data in (y, np.c_[y, 0 * y]):
        assert sfm.partition(data, sfm.GridCut(1500, 3), min_size=min_size).value == pytest.approx(best[-1])


@pytest.mark.parametrize("channels", [1, 2])
def test_separate_chains_and_a_lone_fill(channels):
    y = np.repeat([[0, 0, 4, 4, 9], [1, 1, 1, 7, 7]], channels, 1).reshape(2, 5, channels)
    rows = sfm.GridCut((2, 5), (0, 0.1))
    assert sfm.partition(y, rows, "exact", min_size=2).labels.tolist() == [[0, 0, 1, 1, 1], [2, 2, 2, 3, 3]]
    assert sfm.partition(y, rows, "exact", n_pieces=3).labels.tolist() == [[0, 0, 0, 0, 0], [1, 1, 1, 2, 2]]
    filled = np.repeat([1e20, 0, 0, 0, 0, 5, 5, 5, 1, 1], channels).reshape(10, channels)
    assert sfm.partition(filled, sfm.GridCut(10, 0.1), min_size=2).labels.tolist() == [0, 0, 1, 1, 1, 2, 2, 2, 3, 3]


def check_pieces(result, y, cut_weight, loss):
    labels, (edges, weights) = result.labels.ravel(), grid_edges(result.labels.shape, cut_weight)
    within = edges[labels[edges[:, 0]] == labels[edges[:, 1]]]
    links = sparse.coo_array((np.ones(len(within)), tuple(within.T.astype(np.int32))), shape=(labels.size,) * 2)
    assert connected_components(links, directed=False)[0] == len(result.values)
    rows = y.reshape(labels.size, -1)
    assert result.value == pytest.approx(value_of(labels, rows, np.ones(labels.size), edges, weights, loss))


@pytest.mark.parametrize("method", SEARCHES)
def test_medians_ignore_impulses(method):
    rng, clean = np.random.default_rng(0), 1.0 * (np.indices((24, 24))[1] > 9)
    y = np.where(rng.random(clean.shape) < 0.05, rng.random(clean.shape), rng.normal(clean, 0.05))
    result = sfm.partition(y, sfm.GridCut(y.shape, 0.6), method, loss="absolute")
    check_pieces(result, y, 0.6, "absolute")
    assert_array_equal(result.labels, clean)
    assert_allclose(result.values, [np.median(y[clean == k]) for k in (0, 1)])


@pytest.mark.parametrize("method", SEARCHES)
def test_rows_of_probabilities(method):
    rng, clean = np.random.default_rng(0), np.indices((20, 21))[1] // 7
    y = np.array([rng.dirichlet(1 + 12 * np.eye(3)[k]) for k in clean.flat]).reshape(20, 21, 3)
    result = sfm.partition(y, sfm.GridCut((20, 21), 0.3), method, loss="kl")
    check_pieces(result, y, 0.3, "kl")
    assert_array_equal(result.labels, clean)
    assert_allclose(result.values, [y[clean == k].mean(0) for k in range(3)])


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize(("count", "min_size"), [(1, 1), (2, 1), (7, 5), (40, 1), (144, 1), (36, 4), (None, 9)])
def test_counts_and_sizes_on_an_image(method, count, min_size, camera):
    y = camera[50:62, 110:122]
    result = sfm.partition(y, sfm.GridCut(y.shape, 0.01), method, n_pieces=count, min_size=min_size)
    check_pieces(result, y, 0.01, "squared")
    assert len(result.values) == (count or len(result.values)) and np.bincount(result.labels.ravel()).min() >= min_size


@pytest.mark.parametrize("method", SEARCHES[1:])
def test_the_searches_move_borders_to_meet_min_size(method):
    assert sfm.partition(range(8), sfm.GridCut(8, 0.01), method, min_size=4).value == pytest.approx(5.01)
    assert sfm.partition([50, 0, 0, 0, 0, 0], sfm.GridCut(6, 0.1), method, min_size=2).value == pytest.approx(625.1)


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("n_pieces is 5.*from 1 to 4", {"n_pieces": 5}),
        ("n_pieces is 3.*from 1 to 2", {"n_pieces": 3, "min_size": 2}),
        ("n_pieces is 0.*from 1 to 4", {"n_pieces": 0}),
        ("'exact' needs a cut whose connected parts are chains", {"method": "exact"}),
        ("loss='kl' needs a last axis of probabilities", {"loss": "kl"}),
        ("loss is 'huber'", {"loss": "huber"}),
        ("needs loss='squared'", {"loss": "absolute", "method": "reweighted_tv"}),
    ],
)
def test_refusals(message, options):
    with pytest.raises(ValueError, match=message):
        sfm.partition([[0, 1], [2, 3]], sfm.GridCut((2, 2)), **options)


def noisy_steps(seed, channels, impulses=0.0):
    """Skewed, so that no mean is near its median."""
    rng = np.random.default_rng(seed)
    y = rng.normal(rng.lognormal(0, 1.5, (10, channels)).repeat(60, 0), 0.2)
    return np.where(rng.random(y.shape) < impulses, rng.normal(0, 30, y.shape), y)


@pytest.mark.parametrize("method", SEARCHES[1:])
@pytest.mark.parametrize("weight", [1, 10])
@pytest.mark.parametrize("impulses", [0, 0.05])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_searches_split_medians_nearly_as_well_as_the_programme(channels, impulses, weight, method):
    for seed in range(3):
        y, cut = noisy_steps(seed, channels, impulses), sfm.GridCut(600, weight)
        best = sfm.partition(y, cut, "exact", loss="absolute")
        assert sfm.partition(y, cut, method, loss="absolute").value <= 1.1 * best.value


@pytest.mark.parametrize("channels", [1, 3])
def test_medians_recover_from_a_warm_start_of_one_piece(channels):
    y = noisy_steps(0, channels, 0.05).reshape(30, 20, channels)
    whole = sfm.partition(y, sfm.GridCut((30, 20), 1e6), loss="absolute")
    cold, warm = (sfm.partition(y, sfm.GridCut((30, 20)), loss="absolute", warm_start=at) for at in (None, whole))
    assert len(whole.values) == 1 and warm.value <= 1.1 * cold.value


@pytest.mark.parametrize("mass", [1e12, 1e17, 1e30])
@pytest.mark.parametrize(("loss", "channels"), [("squared", 2), ("absolute", 1), ("absolute", 2), ("kl", 3)])
def test_huge_masses_pin_their_pieces(loss, channels, mass):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        y, is_pin = draw(rng, 12, channels, loss), np.arange(12) % 5 == seed % 5
        modest, huge = (
            sfm.partition(y, sfm.GridCut(12, 0.7), sample_weight=np.where(is_pin, pin, 1), loss=loss)
            for pin in (1e7, mass)
        )
        assert huge.value == pytest.approx(modest.value, rel=1e-5)
        assert_allclose(huge.x[is_pin], y[is_pin], atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_an_object_just_below_min_size_grows_while_specks_merge(seed):
    radius = np.hypot(*np.ogrid[:80, :80]).ravel()
    y = np.random.default_rng(seed).normal(np.digitize(radius, [30, 70]) / 2, 0.15)
    grown = np.digitize(radius, [33, 70])
    planted = value_of(grown, y[:, None], np.ones(y.size), *grid_edges((80, 80), 0.01), "squared")
    found = sfm.partition(y.reshape(80, 80), sfm.GridCut((80, 80), 0.01), min_size=np.count_nonzero(grown == 0))
    assert found.value <= 1.05 * planted


@pytest.mark.parametrize("share", [0.1, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_extra_pieces_cost_about_as_little_as_single_pixels(seed, share):
    rng = np.random.default_rng(seed)
    y = rng.normal(np.hypot(*np.ogrid[-30:30, -30:30]) < 20, 0.1)
    solve = functools.partial(sfm.partition, y, sfm.GridCut(y.shape, 0.1), sample_weight=rng.random(y.shape) < share)
    free, extra = solve(), 6
    assert solve(n_pieces=len(free.values) + extra).value <= 1.05 * (free.value + extra * 4 * 0.1)
