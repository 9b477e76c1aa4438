"""Flows on terms that are too large for a table, against brute force and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference import all_masks, assert_in_base_polytope, minimisers

import sfm_jit as sfm

pytestmark = pytest.mark.parametrize("method", ["ibfs", "push_relabel", "excess_scaling"])
SIZE = 14
MASKS = all_masks(SIZE)


def covering(rng):
    """Integers, so that many sets tie."""
    covers = rng.random((SIZE, 9)) < 0.25
    return sfm.SetFunction(SIZE, lambda mask: float(covers[mask].any(0).sum())), (MASKS @ covers).sum(1), 1


def root(rng):
    weights = rng.random(SIZE)
    return sfm.SetFunction(SIZE, lambda mask: 4 * np.sqrt(weights @ mask)), 4 * np.sqrt(MASKS @ weights), 0.9


def determinant(rng):
    kernel = np.cov(rng.normal(size=(SIZE, 20))) * 5
    padded = np.where(MASKS[:, :, None] & MASKS[:, None], kernel, np.eye(SIZE))
    return sfm.LogDet(kernel), np.linalg.slogdet(padded)[1], 1.1


@pytest.mark.parametrize("family", [covering, root, determinant])
@pytest.mark.parametrize("seed", range(4))
def test_against_brute_force(method, family, seed):
    rng = np.random.default_rng(seed)
    term, table, unit = family(rng)
    costs, weight = unit * rng.integers(-3, 2, SIZE), seed % 2
    F = term + sfm.Modular(costs) + sfm.GridCut(SIZE, weight)
    table = table + MASKS @ costs + weight * (MASKS[:, 1:] != MASKS[:, :-1]).sum(1)
    *extremes, least = minimisers(table, 1e-9)
    for largest in (False, True):
        result = sfm.minimize(F, method, largest=largest)
        assert result.converged and result.method == method and result.value == pytest.approx(least)
        assert_array_equal(result.mask, extremes[largest])
        assert_in_base_polytope(result.base, table, 1e-9)


class Simplex(sfm.Submodular):
    """min(|S|, 1), with its own projection."""

    projections = 0

    def __call__(self, mask):
        return float(mask.any())

    def project(self, z):
        self.projections += 1
        return np.maximum(z - np.max((np.cumsum(np.sort(z)[::-1]) - 1) / np.arange(1, z.size + 1)), 0)


def test_overlapping_terms_lend_their_projections(method):
    costs, term = np.random.default_rng(0).normal(-0.1, 0.4, 60), Simplex(20)
    spans = [np.arange(start, start + 20) for start in range(0, 41, 10)]
    F = sfm.Modular(costs) + 2 * sum(term.on(span, 60) for span in spans)
    values = [  # pay for some of the spans, and take the gains that no other span covers
        2 * paid.sum() + np.minimum(np.delete(costs, np.array(spans)[~paid].ravel()), 0).sum() for paid in all_masks(5)
    ]
    result = sfm.minimize(F, method)
    assert result.converged and result.value == pytest.approx(min(values)) and min(values) < 0
    assert 1 < result.history[-1].oracle_calls <= term.projections


def test_iwatas_function_as_a_black_box(method):
    n, j = 20, np.arange(1, 21)
    F = sfm.SetFunction(n, lambda mask: mask.sum() * (n - mask.sum())) + sfm.Modular(2 * n - 5 * j)
    result = sfm.minimize(F, method)
    assert result.converged and result.value == min(k * (n - k) + (2 * n - 5 * j)[n - k :].sum() for k in range(n + 1))
    assert sfm.minimize(F, method, warm_start=result).value == result.value


@pytest.mark.parametrize("fault", [KeyError, KeyboardInterrupt])
def test_a_fault_within_a_search_reaches_the_user(method, fault):
    class Failing(Simplex):
        def project(self, z):
            if self.projections == 1:  # the first finds a base to start from
                raise fault("mine")
            return super().project(z)

    with pytest.raises(fault, match="mine"):
        sfm.minimize(Failing(20) + sfm.Modular(np.linspace(-0.3, 0.3, 20)), method)


def test_a_supermodular_term_is_refused(method):
    with pytest.raises(ValueError, match="not submodular"):
        sfm.minimize(sfm.SetFunction(SIZE, lambda mask: mask.sum() ** 2) + sfm.Modular(-np.arange(8, 22)), method)
