"""Differences and quotients of functions, partitions inside a mask, and weights for colour images."""

import numpy as np
import pytest
from reference import all_masks
from scipy import ndimage

import sfm_jit as sfm


def test_a_reward_is_subtracted_and_a_function_divided():
    w, F = np.array([1.0, -2, 3]), sfm.GridCut(3, [1, 4]) + sfm.Concave([0, 0, 0])
    for mask in all_masks(3):
        assert (F - sfm.Modular(w))(mask) == F(mask) - w @ mask
        assert (F - (2 * sfm.Modular(w) + sfm.Modular([5]).on([1], 3)))(mask) == F(mask) - (2 * w + [0, 5, 0]) @ mask
        assert (F / 4)(mask) == F(mask) / 4
    assert sfm.minimize(-sfm.Modular([np.inf, -np.inf, 1])).mask.tolist() == [True, False, True]


def test_other_differences_and_quotients_are_refused():
    cut = sfm.GridCut(2)
    for attempt in (lambda: -cut, lambda: cut - cut, lambda: sfm.Modular([1, 2]) - cut):
        with pytest.raises(TypeError, match="need not be submodular"):
            attempt()
    for divisor in (0, -1, np.nan):
        with pytest.raises(ValueError, match="the divisor c"):
            cut / divisor


def test_the_adjacency_of_sums_and_multiples():
    F = 3 * sfm.GridCut(3, [1, 2]) + sfm.GraphCut.from_edges(3, [[2, 0]], 5, directed=True) / 2
    assert F.adjacency.toarray().tolist() == [[0, 3, 0], [3, 0, 6], [2.5, 6, 0]]
    assert not hasattr(F + sfm.Modular([1, 2, 3]), "adjacency")


@pytest.mark.parametrize("channels", [(), (3,)])
def test_a_partition_inside_a_mask(channels):
    rows, columns = np.indices((40, 40))
    disc = np.hypot(rows - 20, columns - 20) < 15
    y = np.multiply.outer(5.0 * (columns > 20), np.ones(channels))
    y[~disc], y[0, 0] = np.nan, 7
    result = sfm.partition(y, sfm.GridCut((40, 40)), mask=disc, sample_weight=np.where(disc, 2, np.nan))
    assert np.array_equal(result.labels, np.where(disc, columns > 20, -1))
    assert np.array_equal(result.x, y, equal_nan=True)
    assert result.value == result.graph.adjacency[0, 1] == np.count_nonzero(disc[:, 20] & disc[:, 21])
    assert sfm.partition(y, sfm.GridCut((40, 40)), mask=disc, warm_start=result, n_pieces=2).value == result.value
    (line,) = sfm.plot.overlay(result).lines
    assert len(line.get_xdata()) == 3 * result.value
    nothing = sfm.partition(y, sfm.GridCut((40, 40)), mask=rows < 0)
    assert (nothing.labels == -1).all() and nothing.value == len(nothing.values) == 0


def test_edges_without_weight_are_named_as_the_cause():
    with pytest.raises(ValueError, match="Edges of weight 0 join nothing.*pass"):
        sfm.partition([0, 0, 5, 5], sfm.GridCut(4, 0), n_pieces=2)


def test_no_data_at_all():
    assert np.isnan(sfm.denoise_tv([1, 2], 1, sample_weight=[0, 0])).all()
    assert np.isnan(sfm.prox(sfm.GridCut(2), [1, 2], sample_weight=0).x).all()
    assert np.isnan(sfm.partition([1, 2], sfm.GridCut(2), sample_weight=0).x).all()


@pytest.mark.parametrize("kind", ["channels", "rows", "mask", "masses", "heavy masses"])
def test_the_chosen_weight_is_nearly_the_best_for_denoise_tv(kind):
    rng = np.random.default_rng(0)
    clean = ndimage.zoom(rng.normal(size=(6, 6, 3)), (12, 12, 1), order=0)
    disc = np.hypot(*np.indices((72, 72)) - 36) < 30
    mass = {"masses": rng.lognormal(0, 1, disc.shape), "heavy masses": np.full(disc.shape, 100)}.get(kind, disc * 0 + 1)
    y = rng.normal(clean, 0.3 / np.sqrt(mass[..., None]))
    options = {"axis": 1} if kind == "rows" else {"channel_axis": -1, "sample_weight": mass}
    if kind == "mask":
        y[~disc], options["mask"] = np.nan, disc

    def error(weight):
        return np.nansum(mass[..., None] * (sfm.denoise_tv(y, weight, **options) - clean) ** 2)

    best = min(map(error, np.geomspace(0.05, 20, 25)))
    assert error(sfm.choose_weight(y, **options)) < 1.15 * best
    assert error(sfm.choose_weight(y, sigma=0.3, **options)) < 1.15 * best


def test_choose_weight_refuses_options_that_clash():
    with pytest.raises(ValueError, match="axis and channel_axis.*not both"):
        sfm.choose_weight(np.eye(3), sfm.GridCut((3, 3)), axis=0)
    with pytest.raises(ValueError, match="mask drops edges"):
        sfm.choose_weight([1, 2], sfm.Concave([0, 0]), mask=[True, False])
