"""NaN, masks, and parts without any sample."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_exact_tv, grid_edges

import sfm_jit as sfm

NAN = np.nan
GAPPED, CHAIN = [0, NAN, 4], sfm.GridCut(3, [1, 2])
CALLS = {
    "denoise_tv": (lambda y, **o: sfm.denoise_tv(y, [1, 2], **o), [1, 3, 3]),
    "prox": (lambda y, **o: sfm.prox(CHAIN, y, **o).x, [1, 3, 3]),
    "path": (lambda y, **o: sfm.regularization_path(y, CHAIN, [1], **o)[0].x, [1, 3, 3]),
    "default path": (lambda y, **o: sfm.regularization_path(y, CHAIN, **o)[0].x, [2, 2, 2]),
    "max_weight": (lambda y, **o: sfm.max_weight(y, CHAIN, **o), 2),
    "partition": (lambda y, **o: sfm.partition(y, CHAIN, **o).x, [0, 4, 4]),
    "loss": (lambda y, **o: sfm.solve_regularized(sfm.LeastSquares(np.eye(3), y, **o), CHAIN).x, [1, 3, 3]),
}


@pytest.mark.parametrize("name", CALLS)
def test_nan_policy(name):
    call, expected = CALLS[name]
    for y in (GAPPED, pd.Series([0, pd.NA, 4], dtype="Int64"), [0, pd.NA, 4]):
        assert_allclose(call(y, nan_policy="omit"), expected, atol=1e-8)
        with pytest.raises(ValueError, match=r'y\[1\] is nan.*nan_policy="omit"'):
            call(y)
    assert_allclose(call(np.ma.masked_invalid(GAPPED)), expected, atol=1e-8)
    with pytest.raises(ValueError, match="nan_policy is 'propagate'"):
        call([0, 1, 4], nan_policy="propagate")
    with pytest.raises(ValueError, match=r"y\[0\] is inf"):
        call([np.inf, NAN, 4], nan_policy="omit")


@pytest.mark.parametrize("shared", [{}, {"max_iter": 1000}])
def test_a_row_or_a_band_without_data_is_nan(shared):
    rows = np.ma.masked_invalid([[0, 0, 3], [NAN] * 3])
    assert_array_equal(sfm.denoise_tv(rows, 0.5, axis=1, **shared), [[0.25, 0.25, 2.5], [NAN] * 3])
    bands = np.stack([np.eye(3), np.full((3, 3), NAN)], -1)
    x = sfm.denoise_tv(bands, 0.1, channel_axis=-1, nan_policy="omit", **shared)
    assert_exact_tv(x[..., 0], np.eye(3), *grid_edges((3, 3), 0.1))
    assert np.isnan(x[..., 1]).all()
    for shape in [(), (1,), (4,), (30, 30)]:
        assert np.isnan(sfm.denoise_tv(np.full(shape, NAN), 1, nan_policy="omit", **shared)).all()


@pytest.mark.parametrize("F", [sfm.GridCut(5, [0.5, 0.5, 0, 1]), 0.25 * sfm.Concave([0, 0, 0, 1, 1])])
def test_an_island_adds_nothing_and_its_result_is_a_warm_start(F):
    options = {"y": [0, 0, 3, 7, 7], "sample_weight": [1, 1, 1, 0, 0]}
    first = sfm.prox(F, **options)
    for result in (first, sfm.prox(F, warm_start=first, **options)):
        assert_allclose(result.x, [0.25, 0.25, 2.5, NAN, NAN])
        assert result.converged and result.value == pytest.approx(1.3125)
        assert_allclose(result.base, [-0.25, -0.25, 0.5, 0, 0])
    assert_allclose(sfm.denoise_tv([0, 0, 3, 7, 7], 0, warm_start=first.x), [0, 0, 3, 7, 7])
    path = sfm.regularization_path(options["y"], F, [1.2, 1.1, 1], sample_weight=options["sample_weight"])
    assert_allclose(path[-1].x, first.x)


@pytest.mark.parametrize("method", ["auto", "forward", "merge", "resplit", "reweighted_tv"])
def test_a_missing_channel_drops_only_that_channel(method):
    y = np.ma.masked_invalid([[0, 1], [0, NAN], [9, NAN], [9, NAN], [0, 1]])
    result = sfm.partition(y, sfm.GridCut(5), method)
    assert result.labels.tolist() == [0, 0, 1, 1, 2] and result.value == 2
    assert_array_equal(result.values, [[0, 1], [9, NAN], [0, 1]])
    assert sfm.partition(y, sfm.GridCut(5), method, warm_start=result).value == 2
    assert np.isnan(sfm.partition(y[1:4, 1], sfm.GridCut(3), method).x).all()


def test_pieces_have_the_means_of_what_was_seen():
    rng = np.random.default_rng(0)
    y = rng.normal(np.arange(24)[:, None] // 12 * [1, -1, 2], 0.1, (20, 24, 3))
    y[rng.random(y.shape) < 0.2] = NAN
    y[:, 11:13, 0] = [0, 1]
    result = sfm.partition(y, sfm.GridCut((20, 24), 0.1), nan_policy="omit")
    assert_allclose(result.values, [np.nanmean(half, (0, 1)) for half in np.split(y, 2, 1)])
    assert result.value == pytest.approx(np.nansum((result.x - y) ** 2) / 2 + 2)


def test_a_convolution_with_gaps():
    y = np.array([0, 1, NAN, 4, 2.0])
    A = sum(np.roll(np.eye(5), k, 1) * w for k, w in ((-1, 0.25), (0, 0.5), (1, 0.25)))
    gapped = sfm.LeastSquares(sfm.Convolution([0.25, 0.5, 0.25], 5, "wrap"), y, nan_policy="omit")
    short = sfm.LeastSquares(np.delete(A, 2, 0), np.delete(y, 2))
    one, other = (sfm.solve_regularized(loss, sfm.GridCut(5, 0.1)).value for loss in (gapped, short))
    assert one == pytest.approx(other)
