"""Long chains, against the plain quadratic programme, and what "auto" says when it gives up."""

import numpy as np
import pytest
from scipy import special

import sfm_jit as sfm
from sfm_jit.kernels.runtime import jit
from sfm_jit.solvers.partitions import chains


def plain_programme(y, mass, weights, loss, min_size, n_pieces=None):
    """The least value. A loss is a convex function of the samples, less that of their mean."""
    y = 0.9 * y + 0.1 / y.shape[1] if loss == "kl" else y
    convex = (lambda v: special.xlogy(v, v).sum(-1)) if loss == "kl" else (lambda v: (v**2).sum(-1) / 2)
    masses, own = np.r_[0, np.cumsum(mass)], np.r_[0, np.cumsum(mass * convex(y))]
    sums, entries = np.r_[0 * y[:1], np.cumsum(mass[:, None] * y, 0)], np.r_[0, weights]
    best = np.full((1 + (n_pieces or 0), len(y) + 1), np.inf)
    best[0, 0] = 0
    for stop in range(min_size, len(y) + 1):
        s = np.arange(stop - min_size + 1)
        held = masses[stop] - masses[s]
        losses = own[stop] - own[s] - held * convex((sums[stop] - sums[s]) / np.maximum(held, 1e-9)[:, None])
        values = (best[:, s] + entries[s] + losses).min(1)
        best[:, stop] = values if n_pieces is None else np.r_[np.inf, values[:-1]]
    return best[-1, -1]


@pytest.mark.parametrize("seed", range(24))
def test_blocks_of_starts_against_the_plain_programme(seed, monkeypatch):
    rng, size = np.random.default_rng(seed), 700
    monkeypatch.setattr(jit, "WORK_BUDGET", 5000)
    monkeypatch.setattr(chains, "REBASE", rng.choice([2.0, 2.0**16]))
    monkeypatch.setattr(chains, "LONGEST_ENVELOPE", 24)
    loss, channels = [("squared", 1), ("squared", 3), ("kl", 3)][seed % 3]
    trend = rng.normal(size=(8, channels))[np.sort(rng.integers(0, 8, size))] + np.linspace(0, seed % 4, size)[:, None]
    y = rng.normal(trend, rng.choice([0, 1]))
    y = special.softmax(y, 1) if loss == "kl" else y
    mass = rng.choice([0, 1, 3], size) if seed % 2 else np.ones(size)
    weights = rng.choice([0.3, 4.0]) * rng.uniform(0.9, 1.1, size - 1)
    limits = {"min_size": int(rng.choice([1, 1, 5, 37])), "n_pieces": [None, None, 4][seed // 3 % 3]}
    result = sfm.partition(y, sfm.GridCut(size, weights), sample_weight=mass, loss=loss, **limits)
    assert result.method == "exact"
    assert result.value == pytest.approx(plain_programme(y, mass, weights, loss, **limits), rel=1e-9)


@pytest.mark.large
def test_three_channels_in_long_pieces():
    rng = np.random.default_rng(0)
    y = rng.normal(np.repeat(rng.normal(size=(5, 3)), 10000, axis=0))
    result = sfm.partition(y, sfm.GridCut(50000, 12))
    assert (np.flatnonzero(np.diff(result.labels)) + 1).tolist() == [10013, 19999, 30000, 40000]
    assert result.method == "exact" and result.value == pytest.approx(75260.34, abs=0.01)


@pytest.mark.large
def test_a_ramp_without_noise_has_equal_pieces():
    size, slope = 20_000, 0.005
    result = sfm.partition(slope * np.arange(size), sfm.GridCut(size, 1e5))
    lengths = [np.diff(np.arange(count + 1) * size // count) for count in range(1, 20)]
    best = min(slope**2 * np.sum(n**3 - n) / 24 + 1e5 * (n.size - 1) for n in lengths)
    assert result.value == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_blocks_of_medians_against_plain_scans(seed, monkeypatch):
    rng, size, channels = np.random.default_rng(seed), 600, 1 + seed % 2
    y = rng.laplace(3 * rng.normal(size=(6, channels))[np.sort(rng.integers(0, 6, size))]).round(seed % 3 * 4)
    cut = sfm.GridCut(size, rng.choice([1.0, 9.0]) * rng.choice([1, 1.5, 0], size - 1, p=[0.5, 0.497, 0.003]))
    options = {"min_size": int(rng.choice([1, 1, 7])), "n_pieces": [None, 9][seed // 12], "loss": "absolute"}
    options["sample_weight"] = rng.choice([0, 1, 2.3], size) if seed % 4 > 1 else None
    monkeypatch.setattr(jit, "WORK_BUDGET", 5000)
    with monkeypatch.context() as patch:
        patch.setattr(chains, "by_scans", None)
        value = sfm.partition(y, cut, **options).value
    monkeypatch.setattr(chains, "SHORTEST_WAVELET", size + 1)
    assert value == pytest.approx(sfm.partition(y, cut, **options).value, rel=1e-12)


def test_auto_warns_when_it_gives_up_the_exact_answer(monkeypatch, capsys):
    y, cut = np.random.default_rng(0).normal(np.arange(300) // 100), sfm.GridCut(300, 5)
    monkeypatch.setattr("sfm_jit.problems.partition.LONGEST_SCAN", 1000)
    with pytest.warns(UserWarning, match="local search.*method='exact' waits"):
        searched = sfm.partition(y, cut, loss="absolute")
    best = sfm.partition(y, cut, "exact", loss="absolute", progress=True)
    assert searched.method == "resplit" and best.value <= searched.value
    assert "300/300" in capsys.readouterr().err
    monkeypatch.setattr(chains, "MEMORY_CAP", 1000)
    with pytest.warns(UserWarning, match="would not fit in memory"):
        assert len(sfm.partition(y, cut, n_pieces=3).values) == 3
