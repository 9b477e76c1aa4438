import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, optimize, sparse

import sfm_jit as sfm
from sfm_jit.functions.base import energy_of
from sfm_jit.kernels.cuts.components import depths_from
from sfm_jit.kernels.runtime import jit, threads
from sfm_jit.kernels.tv import chains
from sfm_jit.solvers.tv import settle

T0 = [0.25, 0.25, 2.5]


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


def mapped(values, folder):
    np.save(folder / "y.npy", np.array(values, float))
    return np.load(folder / "y.npy", mmap_mode="r")


FORMS = {
    "list": lambda v, _: v,
    "ints": lambda v, _: np.array(v),
    "column": lambda v, _: np.c_[v, v].astype(float)[:, 0],
    "reversed": lambda v, _: np.array(v[::-1], float)[::-1],
    "read-only": lambda v, _: read_only(v),
    "memory-mapped": mapped,
    "big-endian": lambda v, _: np.array(v, ">f8"),
    "float16": lambda v, _: np.array(v, np.float16),
    "series": lambda v, _: pd.Series(v, index=[7, 5, 3]),
    "masked, without holes": lambda v, _: np.ma.array(v, dtype=float),
}


@pytest.mark.parametrize("form", FORMS)
def test_array_forms_need_no_new_compile(form, tmp_path):
    y = FORMS[form]([0, 0, 3], tmp_path)
    assert_allclose(sfm.denoise_tv(y, 0.5), T0)
    assert_allclose(sfm.prox(sfm.GridCut(3, 0.5), y).x, T0)
    assert sfm.minimize(sfm.Modular(y) + sfm.GridCut(3), largest=True).value == 0
    assert_array_equal(y, [0, 0, 3])
    assert len(chains.solve_share.signatures) == 1


def test_fortran_order(camera):
    y = camera[:30, :40]
    assert_array_equal(sfm.denoise_tv(np.asfortranarray(y), 0.1), sfm.denoise_tv(y.copy(), 0.1))


@pytest.mark.parametrize(
    ("y", "weight", "options", "expected"),
    [
        (np.array([200, 10], np.uint8), 5, {}, [195, 15]),
        ([0, 1], 0, {}, [0, 1]),
        ([0, 1], 0.25, {}, [0.25, 0.75]),
        ([0, 1], 9, {}, [0.5, 0.5]),
        ([0, 1, 5], np.inf, {}, [2, 2, 2]),
        ([[0, 1], [5, 2]], np.inf, {}, [[2, 2], [2, 2]]),
        ([[0, 0], [4, 4]], (1, 0.1), {}, [[1, 1], [3, 3]]),
        ([[0, 0], [4, 4]], (0.1, 1), {}, [[0.1, 0.1], [3.9, 3.9]]),
        ([[0, 0], [4, 4]], (0.1, 1), {"axis": (1, 0)}, [[1, 1], [3, 3]]),
        ([0, 4], 1, {"sample_weight": [1, 3]}, [1, 11 / 3]),
        ([0, 4], 1, {"sample_weight": 2}, [0.5, 3.5]),
        ([0, np.nan, 4], [1, 2], {"sample_weight": [1, 0, 1]}, [1, 3, 3]),
        (np.ma.masked_invalid([0, np.nan, 4]), [1, 2], {}, [1, 3, 3]),
    ],
)
@pytest.mark.parametrize("shared", [{}, {"max_iter": 1000}])
def test_known_answers(y, weight, options, expected, shared):
    x = sfm.denoise_tv(y, weight, **options, **shared)
    assert type(x) is np.ndarray
    assert x.dtype == np.float64
    assert_allclose(x, expected, atol=1e-15)


@pytest.mark.parametrize("dtype", ["<f4", ">f4"])
def test_float32_stays_float32(dtype):
    x = sfm.denoise_tv(np.array([0, 0, 3], dtype), 0.5)
    assert x.dtype == np.float32
    assert_array_equal(x, T0)


@pytest.mark.parametrize("shape", [(), (0,), (1,), (0, 4), (3, 0), (1, 1), (1, 3), (3, 1), (3, 1, 1), (1, 3, 1)])
def test_degenerate_shapes(shape):
    size = int(np.prod(shape))
    y, expected = (np.reshape(values[3 - size :], shape) for values in ([0, 0, 3], T0 if size == 3 else [3] * 3))
    result = sfm.prox(sfm.GridCut(shape, 0.5), y)
    for x in (sfm.denoise_tv(y, 0.5), result.x):
        assert x.shape == shape
        assert_allclose(x, expected)
    assert result.converged
    assert_array_equal(sfm.minimize(sfm.Modular(-1.0 - y) + sfm.GridCut(shape)).mask, np.ones(shape, bool))


@pytest.mark.parametrize("level", [0.0, 0.1, -7e9])
def test_a_constant_image_is_unchanged(level):
    result = sfm.prox(sfm.GridCut((40, 40), 0.3), np.full((40, 40), level))
    assert_array_equal(result.x, level)
    assert_array_equal(result.labels, 0)


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e6)])
@pytest.mark.parametrize("shape", [(3600,), (60, 60)])
def test_scaling_and_shifting(camera, scale, shift, shape):
    y = camera[60:120, 60:120].reshape(shape)
    plain, moved = (sfm.prox(sfm.GridCut(shape, 0.1 * c), c * y + s) for c, s in ((1, 0), (scale, shift)))
    assert_array_equal(moved.labels, plain.labels)
    for x in (moved.x, sfm.denoise_tv(scale * y + shift, 0.1 * scale)):
        assert_allclose((x - shift) / scale, plain.x, atol=1e-9 if shift else 1e-13)
    assert moved.value / scale**2 == pytest.approx(plain.value, rel=1e-9)


@pytest.mark.parametrize("axis", [0, 1, -1, (0, 2), (2, 0), (1, 2), ()])
@pytest.mark.parametrize("shared", [{}, {"max_iter": 1000}])
@pytest.mark.usefixtures("any_path")
def test_other_axes_are_a_batch(axis, shared):
    rng = np.random.default_rng(0)
    y, mass, axes = (rng.normal(size=(4, 5, 6)), rng.uniform(0.5, 2, (4, 5, 6)), np.atleast_1d(axis).astype(int))
    frame = tuple(np.take(y.shape, axes))
    weights = [rng.random(np.diff(np.zeros(frame), axis=k).shape) for k in range(len(frame))]
    x = sfm.denoise_tv(y, weights, axis=axis, sample_weight=mass, **shared)
    frames = (np.moveaxis(a, axes, range(-len(axes), 0)).reshape(-1, *frame) for a in (x, y, mass))
    for ours, data, masses in zip(*frames, strict=True):
        assert_allclose(ours, sfm.prox(sfm.GridCut(frame, weights), data, sample_weight=masses).x, atol=1e-13)


def test_channels_share_one_sample_weight():
    rng = np.random.default_rng(1)
    y, mass = rng.normal(size=(6, 7, 3)), rng.uniform(0.5, 2, (6, 7))
    x = sfm.denoise_tv(y, 0.3, channel_axis=-1, connectivity=2, sample_weight=mass)
    for channel in range(3):
        ref.assert_exact_tv(x[..., channel], y[..., channel], *ref.grid_edges((6, 7), 0.3, 2), mass)


@pytest.mark.parametrize("varied", [False, True])
def test_a_chain_that_defeats_the_scan_goes_through_the_funnel(varied):
    rng, n = np.random.default_rng(2), 20_000
    y = np.r_[-1.0, np.linspace(0, 1e-3, n - 2), 1.0]
    weights, mass = (rng.uniform(0.5, 0.51, n - 1), rng.uniform(1, 2, n)) if varied else (np.full(n - 1, 0.5), 1.0)
    x = sfm.denoise_tv(y, weights, sample_weight=mass)
    ref.assert_exact_tv(x, y, ref.grid_edges((n,))[0], weights, mass)


@jit.calling_back
def by_the_funnel(chain, x, hulls):
    chains.funnel(chain, x, 0, 0.0, hulls)


@pytest.mark.parametrize("seed", range(30))
def test_the_funnel_alone_matches_brute_force(seed):
    rng = np.random.default_rng(seed)
    y, mass, x = rng.integers(-5, 6, 9) * 1.0, rng.integers(1, 4, 9) * 1.0, np.empty(9)
    forward, backward = rng.choice([0, 1, 2, 1e9], (2, 8))
    by_the_funnel(chains.Chain(mass * y, mass, forward, backward), x, chains.new_hulls(1, 9)[0])
    table = ref.cut_table(9, ref.both_ways(ref.grid_edges((9,))[0], 1)[0], np.r_[forward, backward])
    assert_allclose(x, ref.prox_from_table(table, y, mass), atol=1e-12)


def test_the_last_round_needs_no_thaw(camera, monkeypatch):
    monkeypatch.setattr(settle, "MAX_ROUNDS", 0)
    y = camera[:40, :40]
    ref.assert_exact_tv(sfm.denoise_tv(y, 0.1), y, *ref.grid_edges(y.shape, 0.1))


def test_labels_are_the_connected_plateaus():
    result = sfm.prox(sfm.GridCut(6, 0.1), [0, 0, 5, 5, 0, 0])
    assert_array_equal(result.labels, [0, 0, 1, 1, 2, 2])


def test_a_cost_on_a_position_without_data_can_be_unbounded():
    with pytest.raises(ValueError, match="unbounded"):
        sfm.prox(sfm.GridCut(2) + sfm.Modular([0, 5]), [1, 1], sample_weight=[1, 0])


@pytest.mark.large
@pytest.mark.parametrize(("weight", "connectivity"), [(0.02, 1), (0.1, 2), (0.5, 1), (5, 1)])
def test_a_photograph_is_denoised_exactly(camera, weight, connectivity):
    x = sfm.denoise_tv(camera, weight, connectivity=connectivity)
    ref.assert_exact_tv(x, camera, *ref.grid_edges(camera.shape, weight, connectivity))


@pytest.mark.large
def test_more_plateaus_than_16_bits_hold():
    y = np.indices((300, 300)).sum(0) % 2
    assert_array_equal(sfm.prox(sfm.GridCut(y.shape, 0.01), y).labels.ravel(), np.arange(y.size))


def test_weights_and_checks_that_threads_share_by_rows(monkeypatch):
    rng = np.random.default_rng(0)
    y, weights = rng.normal(size=(3, 90, 80)), (rng.random((89, 80)), 0.3)
    frames = [sfm.denoise_tv(frame, weights) for frame in y]
    monkeypatch.setattr(threads, "MIN_PASS_SIZE", 1000)
    np.testing.assert_allclose(sfm.denoise_tv(y, weights, axis=(1, 2), callback=lambda _: False), frames, atol=1e-10)
    for place, bad in (((0, 0, 1), np.inf), ((2, 89, 79), np.nan)):
        broken = y.copy()
        broken[place] = bad
        with pytest.raises(ValueError, match=rf"y\[{str(place)[1:-1]}\] is {bad}"):
            sfm.denoise_tv(broken, 0.1)


@pytest.mark.parametrize(
    ("shape", "connectivity", "metric"), [((40, 50), 1, "taxicab"), ((9, 12, 14), 3, "chessboard")]
)
def test_depths_in_a_hole_are_distances(shape, connectivity, metric):
    has_sample = np.random.default_rng(0).random(shape) < 0.01
    net = energy_of(sfm.GridCut(shape, connectivity=connectivity)).as_cut().flow_network
    expected = ndimage.distance_transform_cdt(~has_sample, metric).ravel()
    assert_array_equal(depths_from(net, has_sample.ravel(), net.size), expected)
    assert_array_equal(depths_from(net, has_sample.ravel(), 3), np.minimum(expected, 3))


def sampled_hills(share):
    """A smooth image, large enough for a coarse start, and where it has samples."""
    rng = np.random.default_rng(0)
    y = 10 * ndimage.gaussian_filter(rng.normal(size=(70, 66)), 4)
    return y, rng.random(y.shape) < share


def least_variation_through(y, has_sample):
    """Of an image that keeps these samples, by a linear program in x and the rises and falls along the edges."""
    tails, heads = ref.grid_edges(y.shape)[0].T
    picks, edges = sparse.identity(y.size, format="csr"), sparse.identity(tails.size)
    bounds = [(v, v) if is_kept else (None, None) for v, is_kept in zip(y.flat, has_sample.flat, strict=True)]
    return optimize.linprog(
        np.r_[np.zeros(y.size), np.ones(2 * tails.size)],
        A_eq=sparse.hstack([picks[tails] - picks[heads], edges, -edges]),
        b_eq=np.zeros(tails.size),
        bounds=bounds + [(0, None)] * (2 * tails.size),
    ).fun


@pytest.mark.parametrize(("weight", "mass"), [(1e-9, 1.0), (1.0, 1e9), (1e-40, 1.0)])
@pytest.mark.parametrize("share", [0.05, 0.5])
def test_light_edges_interpolate_the_samples_with_the_least_variation(weight, mass, share):
    y, has_sample = sampled_hills(share)
    result = sfm.prox(weight * sfm.GridCut(y.shape), y, sample_weight=mass * has_sample)
    assert result.converged
    assert_allclose(result.x[has_sample], y[has_sample], atol=1e-8)
    assert_allclose(result.value / weight, least_variation_through(y, has_sample), rtol=1e-6)


def test_the_steps_alone_nearly_fill_the_gaps_under_light_edges():
    y, has_sample = sampled_hills(0.2)
    with pytest.warns(sfm.ConvergenceWarning):
        x = sfm.prox(1e-5 * sfm.GridCut(y.shape), y, sample_weight=has_sample, max_iter=1).x
    variation = np.abs(np.diff(x, axis=0)).sum() + np.abs(np.diff(x, axis=1)).sum()
    assert variation < 1.05 * least_variation_through(y, has_sample)
