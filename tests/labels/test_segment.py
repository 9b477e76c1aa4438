"""Segmentation from a box or from strokes."""

import numpy as np
import pytest
import reference as ref
from skimage import data

import sfm_jit as sfm

ROWS, COLUMNS = np.indices((60, 80))
DISC = np.hypot(ROWS - 30, COLUMNS - 35) < 18
BOX = np.s_[6:54, 10:62]


@pytest.fixture(scope="module")
def photo():
    colours = np.where(DISC[..., None], [200, 60, 50], np.where(COLUMNS[..., None] < 50, [40, 90, 180], [60, 170, 70]))
    return np.random.default_rng(0).normal(colours, 12).clip(0, 255).astype(np.uint8)


def strokes(outside=1, inside=2, right=None):
    seeds = np.zeros(DISC.shape, int)
    seeds[2, :45], seeds[2, 55:], seeds[30, 25:45] = outside, right or outside, inside
    return seeds


def value_of(result):
    """From the result's own costs and cut."""
    places = np.searchsorted(np.unique(result.labels[result.labels > 0]), result.labels).ravel()
    edges = result.cut.adjacency.tocoo()
    paid = result.costs.reshape(places.size, -1)[np.arange(places.size), places]
    return paid.sum() + edges.data[places[edges.row] != places[edges.col]].sum() / 2


@pytest.mark.parametrize("given", [{"box": BOX}, {"box": np.hypot(ROWS - 30, COLUMNS - 35) < 25}, {"seeds": strokes()}])
def test_the_object_is_found_and_is_the_least_cut_of_the_last_problem(photo, given):
    result = sfm.segment(photo, channel_axis=-1, **given)
    assert np.array_equal(result.labels, 1 + DISC) and np.array_equal(result.mask, DISC)
    expected = 50 * sfm.GridCut.from_image(photo, connectivity=2, channel_axis=-1).adjacency
    assert abs(result.cut.adjacency - expected).max() < 1e-4
    edges, costs = result.cut.adjacency.tocoo(), result.costs.clip(max=1e4)
    least = ref.pymaxflow_minimum(np.diff(costs).ravel(), np.c_[edges.row, edges.col], edges.data / 2)
    assert result.value == pytest.approx(value_of(result)) == pytest.approx(least + costs[..., 0].sum(), abs=1e-5)
    assert result.converged and result.gap < 1e-9


@pytest.mark.parametrize("kind", [np.uint8, np.float32])
def test_labels_keep_their_numbers(photo, kind):
    result = sfm.segment(photo, strokes(7, 200, 3).astype(kind), channel_axis=-1)
    assert np.array_equal(result.labels, np.where(DISC, 200, np.where(COLUMNS < 50, 7, 3)))
    assert np.array_equal(result.mask, DISC) and result.costs.shape == (60, 80, 3)
    assert result.value == pytest.approx(value_of(result)) and result.gap <= 0.03 * result.value
    assert len(sfm.plot.overlay(result, photo).lines[0].get_xdata()) > len(sfm.plot.overlay(DISC).lines[0].get_xdata())


@pytest.mark.large
def test_the_type_and_scale_of_the_image_do_not_matter():
    photo, box = data.coffee(), np.s_[10:395, 70:490]
    plain = sfm.segment(photo, box=box, channel_axis=-1).labels
    alpha = np.dstack([photo, np.full(plain.shape, 255)])
    for image in (photo, photo.astype(np.uint16) * 257, photo / 255, 1e100 * photo.astype(float) - 1e102, alpha):
        assert np.mean(sfm.segment(image, box=box, channel_axis=2).labels != plain) < 1e-4
    assert np.array_equal(sfm.segment(photo.transpose(2, 0, 1), box=box, channel_axis=0, n_threads=1).labels, plain)


def test_hardly_any_seeds(photo):
    seeds = np.zeros(DISC.shape, int)
    seeds[0, 0], seeds[30, 35] = 1, 2
    for image in (photo, np.zeros_like(photo), np.where(seeds[..., None], 9, photo)):
        result = sfm.segment(image, seeds, channel_axis=-1)
        assert np.array_equal(result.labels[seeds > 0], [1, 2]) and np.isfinite(result.value)
    assert np.array_equal(sfm.segment(DISC, seeds).mask, DISC)


def test_nothing_to_do(photo):
    assert np.array_equal(sfm.segment(photo, 1 + ROWS % 3, channel_axis=-1).labels, 1 + ROWS % 3)
    assert (sfm.segment(photo, 5 * (ROWS == 3), channel_axis=-1).labels == 5).all()
    for box in (np.s_[:, :], np.s_[5:5, :], ROWS < 0):
        with pytest.raises(ValueError, match="box holds"):
            sfm.segment(photo, box=box, channel_axis=-1)


def test_islands_and_anything_outside_the_domain(photo):
    seeds = strokes()
    seeds[36:43, 32:39], seeds[50:57, 2:9] = -1, -1
    seeds[38:41, 34:37], seeds[53, 5] = 0, 2
    image = np.where(seeds[..., None] < 0, np.nan, photo)
    expected = np.where(seeds == 0, 1 + DISC, seeds.clip(0))
    assert np.array_equal(sfm.segment(image, seeds, channel_axis=-1).labels, expected)


def test_a_fill_value_leaves_the_colours_their_digits(photo):
    image = np.where((ROWS < 58)[..., None], photo, 9.97e36)
    assert np.array_equal(sfm.segment(image, box=BOX, channel_axis=-1, weight=2).mask, DISC)


def test_a_volume_with_thick_slices():
    ball = sum(((axis - 20) * step) ** 2 for axis, step in zip(np.indices((40,) * 3), (2, 1, 1), strict=True)) < 200
    scan = np.random.default_rng(0).normal(ball, 0.2)
    result = sfm.segment(scan, box=np.s_[8:32, 3:37, 3:37], spacing=(1.0, 0.5, 0.5), weight=5)
    assert np.mean(result.mask != ball) < 1e-3
    plain = 5 * sfm.GridCut.from_image(scan).adjacency
    np.testing.assert_allclose([result.cut.adjacency[0, k] / plain[0, k] for k in (1600, 40, 1)], [0.5, 1, 1], 1e-5)


@pytest.mark.parametrize("place", [np.s_[20:24, 30:34], np.s_[57:, 70:]])
def test_one_more_stroke_keeps_the_mixtures(photo, place, monkeypatch):
    first, seeds = sfm.segment(photo, box=BOX, channel_axis=-1), np.zeros(DISC.shape, int)
    seeds[place] = 3 - first.labels[place]
    assert np.array_equal(sfm.segment(photo[::-1], box=BOX, channel_axis=-1, warm_start=first).mask, DISC[::-1])
    monkeypatch.setattr("sfm_jit.problems.segment.learn", None)
    for box in (BOX, np.s_[1:59, 1:79]):
        second = sfm.segment(photo, seeds, box=box, channel_axis=-1, warm_start=first)
        assert np.array_equal(second.labels[place], seeds[place])
        assert second.value == pytest.approx(value_of(second))
        assert second.value == pytest.approx(sfm.multilabel(second.costs, second.cut).value)


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("name it in channel_axis", {"seeds": strokes(), "channel_axis": None}),
        ("name it in channel_axis", {"box": BOX, "channel_axis": None}),
        ("needs seeds or a box", {}),
        ("seeds has no positive entry", {"seeds": -strokes()}),
        ("seeds holds 0.5", {"seeds": strokes() / 2}),
        ("with a box, they must be 1", {"seeds": strokes(1, 3), "box": BOX}),
        ("box must be a tuple of slices", {"box": (10, 6, 62, 54)}),
        ("spacing is", {"box": BOX, "spacing": (1, 0)}),
        ("weight is -1", {"box": BOX, "weight": -1}),
        ("connectivity is 3", {"box": BOX, "connectivity": 3}),
        ("warm_start must be", {"box": BOX, "warm_start": DISC}),
    ],
)
def test_bad_input(photo, message, options):
    with pytest.raises((ValueError, TypeError), match=message):
        sfm.segment(photo, **{"channel_axis": -1} | options)
