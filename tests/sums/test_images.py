"""The methods for sums on photographs and volumes, against PyMaxflow and against each other's mathematics."""

import maxflow
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import pairs_within

import sfm_jit as sfm
from sfm_jit.kernels.runtime import threads

ON_FRAMES = [{"blocks": "frames", "oracle": oracle} for oracle in ("pymaxflow", "native")]
TWO_BLOCKS = [("decomposed_active_set", {"inner": inner}) for inner in ("active_set", "dykstra")]


def pymaxflow_mask(costs, weight):
    graph = maxflow.GraphFloat()
    nodes = graph.add_grid_nodes(costs.shape)
    graph.add_grid_edges(nodes, weight)
    graph.add_grid_tedges(nodes, np.maximum(costs, 0), np.maximum(-costs, 0))
    graph.maxflow()
    return graph.get_grid_segments(nodes)


def check_cut(costs, weight, method, options):
    result = sfm.minimize(sfm.Modular(costs) + sfm.GridCut(costs.shape, weight), method, **options)
    assert_array_equal(result.mask, pymaxflow_mask(costs, weight))
    assert result.converged and result.value == pytest.approx(np.minimum(result.base, 0).sum(), abs=1e-7)


@pytest.fixture
def volume(camera):
    """A window that slides across the photograph."""
    return np.stack([camera[40:64, 80 + k : 110 + k] for k in range(0, 21, 3)])


@pytest.mark.parametrize("method, options", [*TWO_BLOCKS, ("dykstra", {})])
def test_a_photograph(camera, method, options):
    check_cut(camera[::2, ::2] - 0.45, 0.2, method, options)
    y = camera[40:64, 90:120]
    result = sfm.prox(sfm.GridCut(y.shape, 0.05), y, method, **options)
    assert result.converged
    assert_allclose(result.x, sfm.denoise_tv(y, 0.05), atol=1e-7)


@pytest.mark.parametrize("options", ON_FRAMES)
@pytest.mark.parametrize("method", ["reflections", "dykstra", "decomposed_active_set"])
def test_a_volume_by_frames(volume, method, options):
    check_cut(volume - 0.45, 0.1, method, options)


@pytest.mark.parametrize("n_threads", [1, 2])
def test_native_frames_are_exact_in_batches_and_on_threads(volume, monkeypatch, tune, n_threads):
    monkeypatch.setattr(threads, "MIN_PARALLEL_SIZE", 2)
    tune(LARGEST_FRAME_TASK=2 * volume[0].size)
    mass = np.random.default_rng(0).uniform(0.5, 2, volume.shape)
    F = sfm.GridCut(volume.shape, {(0, 0, 1): 0.1, (0, 1, 0): 0.1})
    result = sfm.prox(F, volume, "projections", sample_weight=mass, n_threads=n_threads, **ON_FRAMES[1])
    assert result.converged
    for level in (0.2, 0.45, 0.7):
        for x, costs in zip(result.x, mass * (level - volume), strict=True):
            assert_array_equal(x > level, pymaxflow_mask(costs, 0.1))


@pytest.mark.parametrize("oracle", [None, "pymaxflow", "native"])
@pytest.mark.parametrize("method", ["active_set", "divide_and_conquer", "reflections", "decomposed_active_set"])
def test_pymaxflow_is_called_unless_the_oracle_is_native(volume, monkeypatch, method, oracle):
    graphs, build = [], maxflow.GraphFloat
    monkeypatch.setattr(maxflow, "GraphFloat", lambda *sizes: graphs.append(build(*sizes)) or graphs[-1])
    costs, options = (volume[0], {}) if method in ("active_set", "divide_and_conquer") else (volume, ON_FRAMES[0])
    F = sfm.Modular(costs - 0.45) + sfm.GridCut(costs.shape, 0.1)
    assert sfm.minimize(F, method, **options | {"oracle": oracle}).converged
    default = "native" if method == "divide_and_conquer" else "pymaxflow"
    assert any(graph.maxflow() > 0 for graph in graphs) == ((oracle or default) == "pymaxflow")


@pytest.mark.parametrize("factor", [1e-4, 1e-3, 3e-2])
@pytest.mark.parametrize("case", ["plain", "masses", "overlapping", "graph", "poor start"])
def test_a_cut_with_regions_is_a_cut_with_cliques(camera, tune, factor, case):
    y, index = camera[40:70, 90:120], np.arange(900).reshape(30, 30)
    step = 4 if case == "overlapping" else 6
    groups = [index[i : i + 6, j : j + 6].ravel() for i in range(0, 25, step) for j in range(0, 25, step)]
    pairs = pairs_within(groups)
    mass = np.random.default_rng(0).uniform(0.5, 2, y.shape) if case == "masses" else None
    cut = sfm.GridCut(y.shape, 0.05)
    if case == "graph":
        cut = cut.on(index.ravel(), y.shape)
    if case == "poor start":
        tune(REGION_SWEEPS=1)
    cliques = sfm.GraphCut.from_edges(900, pairs, factor).on(index.ravel(), y.shape)
    result = sfm.prox(cut + factor * sfm.Concave.from_groups(y.shape, groups), y, sample_weight=mass)
    assert result.converged and result.gap < 1e-9
    assert_allclose(result.x, sfm.prox(cut + cliques, y, sample_weight=mass).x, atol=1e-9)


@pytest.mark.parametrize("weight", [0.005, 0.05])
@pytest.mark.parametrize("kind", ["lognormal", "scattered gaps", "a hole", "a faint hole"])
def test_light_and_missing_samples_beside_regions_take_few_rounds(camera, kind, weight):
    """In one total order, a misplaced light node passes one of some thousand levels a round."""
    rng, y, index = np.random.default_rng(0), camera[40:104, 90:154], np.arange(4096).reshape(64, 64)
    is_outside = np.hypot(*np.indices(y.shape) - 32) > 12
    mass = {
        "lognormal": rng.lognormal(0, 2, y.shape),
        "scattered gaps": rng.random(y.shape) > 0.3,
        "a hole": is_outside,
        "a faint hole": is_outside + 1e-3,
    }[kind]
    groups = [index[i : i + 8, j : j + 8].ravel() for i in range(0, 64, 8) for j in range(0, 64, 8)]
    pairs = pairs_within(groups)
    cut, cliques = sfm.GridCut(y.shape, weight), sfm.GraphCut.from_edges(y.size, pairs, 1e-4).on(index.ravel(), y.shape)
    result = sfm.prox(cut + 1e-4 * sfm.Concave.from_groups(y.shape, groups), y, sample_weight=mass)
    expected = sfm.prox(cut + cliques, y, sample_weight=mass)
    assert result.converged and result.n_iter <= 20
    assert result.value == pytest.approx(expected.value, rel=1e-12)
    assert_allclose(result.x[mass > 0], expected.x[mass > 0], atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_no_plateau_is_taken_as_proved_by_a_share_of_another(tune, seed):
    """Under very uneven masses, a share may fall below all those of the plateaus beneath it."""
    rng, index = np.random.default_rng(seed), np.arange(576).reshape(24, 24)
    y, mass = rng.normal(index % 24 // 9, 0.5), 10 ** rng.uniform(-2, 2, index.shape)
    groups = [index[i : i + 6, j : j + 6].ravel() for i in range(0, 24, 6) for j in range(0, 24, 6)]
    pairs = pairs_within(groups)
    cut, cliques = sfm.GridCut(y.shape, 0.02), sfm.GraphCut.from_edges(y.size, pairs, 0.01).on(index.ravel(), y.shape)
    tune(REGION_SWEEPS=5)
    result = sfm.prox(cut + 0.01 * sfm.Concave.from_groups(y.shape, groups), y, sample_weight=mass)
    assert_allclose(result.x, sfm.prox(cut + cliques, y, sample_weight=mass).x, atol=1e-9)


@pytest.mark.large
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("method", ["auto", "active_set", "divide_and_conquer"])
def test_plateaus_that_span_large_regions_are_exact(tune, method, uneven):
    rng, index = np.random.default_rng(0), np.arange(800).reshape(20, 40)
    y, mass = rng.normal(index % 40 // 15, 0.3), rng.uniform(0.5, 2, index.shape) if uneven else None
    groups, cut = [index[:, :18].ravel(), index[:, 18:].ravel()], sfm.GridCut(y.shape, 0.1)
    pairs = pairs_within(groups)
    tune(REGION_SWEEPS=2)  # too few for the order in each region
    result = sfm.prox(cut + 2e-4 * sfm.Concave.from_groups(y.shape, groups), y, sample_weight=mass, method=method)
    cliques = sfm.GraphCut.from_edges(y.size, pairs, 2e-4).on(index.ravel(), y.shape)
    assert result.converged
    assert_allclose(result.x, sfm.prox(cut + cliques, y, sample_weight=mass).x, atol=1e-11, rtol=0)
