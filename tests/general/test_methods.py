"""Every method on every family, against brute force."""

import sys
import warnings

import numpy as np
import pytest
from families import FAMILIES, MASKS, SHAPE, SIZE, cases
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_in_base_polytope, lovasz, minimisers, prox_from_table

import sfm_jit as sfm

PROJECTING = ["projections", "reflections", "dykstra", "fista"]
FLOWS = ["push_relabel", "excess_scaling", "ibfs"]
BASELINES = ["subgradient", "dual_subgradient", "frank_wolfe"]
BOTH = [
    *[(m, {}) for m in ["auto", "wolfe", "divide_and_conquer", "active_set", "decomposed_active_set", "rcdm", "acdm"]],
    ("decomposed_active_set", {"inner": "dykstra"}),
    *[(method, options) for method in PROJECTING for options in ({}, {"product_space": True})],
]
EXACT = BOTH + [(method, {}) for method in FLOWS]
ONE_ORACLE = ["active_set", "divide_and_conquer"]
ON_GRIDS = [
    *[(method, {"oracle": oracle}) for method in ONE_ORACLE for oracle in ("pymaxflow", "native")],
    *[(method, {"blocks": "frames"}) for method in [*PROJECTING, "decomposed_active_set"]],
    *[(method, {"blocks": "frames", "oracle": "native"}) for method in ["reflections", "decomposed_active_set"]],
]
SEEDS = 2


def each(methods):
    return pytest.mark.parametrize(
        "method, options", methods, ids=["-".join([m, *map(str, o.values())]) for m, o in methods]
    )


def check_certificate(result, table, slack=1e-9):
    assert result.value == pytest.approx(table[result.mask.ravel() @ 2 ** np.arange(SIZE)], abs=slack)
    assert_in_base_polytope(result.base, table, slack)
    assert result.gap == pytest.approx(result.value - table[0] - np.minimum(result.base, 0).sum(), abs=slack)


def check_minimum(F, table, scale=1.0, **options):
    for largest in (False, True):
        result = sfm.minimize(scale * F, largest=largest, **options)
        assert_array_equal(result.mask.ravel(), minimisers(table, 1e-9)[largest])
        check_certificate(result, scale * table, 1e-9 * scale)
        assert result.converged and result.gap <= 1e-9 * scale
    return result


def check_prox(F, table, y, mass=None, scale=1.0, **options):
    result, weights = sfm.prox(scale * F, scale * y, sample_weight=mass, **options), 1.0 if mass is None else mass
    x = prox_from_table(table, y, weights).reshape(SHAPE)
    assert_allclose(result.x / scale, x, rtol=0, atol=1e-8)
    assert result.value / scale**2 == pytest.approx(np.sum(weights * (x - y) ** 2) / 2 + lovasz(table, x), abs=1e-8)
    assert_in_base_polytope(result.base / scale, table, 1e-7)
    assert result.converged and 0 <= result.gap <= 1e-8 * scale**2
    return result


@pytest.mark.parametrize("family", FAMILIES)
class TestEveryFamily:
    @each(EXACT)
    def test_minimize(self, family, method, options):
        for F, table, costs, _ in cases(family, SEEDS):
            check_minimum(F + sfm.Modular(costs), table + MASKS @ costs.ravel(), method=method, **options)

    @each(BOTH)
    def test_prox(self, family, method, options):
        for count, (F, table, y, rng) in enumerate(cases(family, SEEDS)):
            mass = rng.integers(1, 4, SHAPE) / 2 if count % 3 == 0 else None
            check_prox(F, table, -y, mass, method=method, **options)

    @pytest.mark.parametrize("method", [method for method, options in EXACT if not options] + BASELINES)
    def test_every_iterate_is_certified(self, family, method):
        F, table, costs, _ = list(cases(family, 1))[1]
        seen, table = [], table + MASKS @ costs.ravel()
        with warnings.catch_warnings(action="ignore", category=sfm.ConvergenceWarning):
            sfm.minimize(F + sfm.Modular(costs), method, max_iter=5, callback=seen.append)
        assert seen
        for result in seen:
            check_certificate(result, table)

    @pytest.mark.parametrize("method", BASELINES)
    def test_baselines_approach_the_minimum(self, family, method):
        F, table, costs, _ = list(cases(family, 1))[1]
        table = table + MASKS @ costs.ravel()
        with warnings.catch_warnings(action="ignore", category=sfm.ConvergenceWarning):
            result = sfm.minimize(F + sfm.Modular(costs), method, max_iter=300)
        check_certificate(result, table)
        assert result.value == pytest.approx(table.min()) and result.gap < 0.03 * np.ptp(table)

    @pytest.mark.usefixtures("any_path")
    @pytest.mark.parametrize("method", ["auto", "reflections", *FLOWS])
    def test_the_paths_of_large_inputs(self, family, method):
        for F, table, costs, _ in cases(family, 2 * SEEDS if method != "reflections" else 1):
            check_minimum(F + sfm.Modular(costs), table + MASKS @ costs.ravel(), method=method)
            if method not in FLOWS:
                check_prox(F, table, costs, method=method)

    def test_missing_samples(self, family):
        for F, table, y, _ in cases(family, SEEDS):
            shift, mass = F.greedy(y), np.arange(SIZE).reshape(SHAPE) % 3 * 1.0
            F, table = F + sfm.Modular(-shift), table - MASKS @ shift.ravel()  # so that the problem is bounded
            result = sfm.prox(F, y, sample_weight=mass)
            x = prox_from_table(table, y, mass + 1e-7).reshape(SHAPE)
            assert result.value == pytest.approx(np.sum(mass * (x - y) ** 2) / 2 + lovasz(table, x), abs=1e-4)


@each(EXACT)
class TestEveryMethod:
    @pytest.mark.parametrize("scale", [1e-12, 1e12])
    def test_scale(self, method, options, scale):
        for F, table, costs, _ in cases("tables", 1):
            check_minimum(
                F + sfm.Modular(4 * costs), table + MASKS @ costs.ravel() * 4, scale, method=method, **options
            )
            if method not in FLOWS:
                check_prox(F, table, 4 * costs, None, scale, method=method, **options)

    def test_a_warm_start_never_changes_the_answer(self, method, options):
        (F, table, costs, _), (other, _, y, _) = cases("grid_and_regions", 1)
        options = options | {"method": method}
        starts = [sfm.minimize(c * G + sfm.Modular(c * y), **options) for c, G in ((1, F), (3, other), (1e12, F))]
        for earlier in [*starts, sfm.prox(other, y)]:
            check_minimum(F + sfm.Modular(costs), table + MASKS @ costs.ravel(), warm_start=earlier, **options)
            if method not in FLOWS:
                check_prox(F, table, costs, warm_start=earlier, **options)

    @pytest.mark.parametrize("hard", [np.inf, 2.0**63])
    def test_hard_constraints(self, method, options, hard):
        for F, table, costs, _ in cases("grid_and_regions", 1):
            costs.flat[[0, 7]] = 0
            seeds = sfm.Modular([-np.inf, np.inf]).on([0, 7], SHAPE)
            tied = sfm.GraphCut.from_edges(2, [[0, 1]], hard, directed=True).on([0, 5], SHAPE)
            allowed = np.where(MASKS[:, 0] & MASKS[:, 5] & ~MASKS[:, 7], table + MASKS @ costs.ravel(), np.inf)
            result = sfm.minimize(F + sfm.Modular(costs) + seeds + tied, method, **options)
            assert_array_equal(result.mask.ravel(), minimisers(allowed, 1e-9)[0])
            assert result.value == pytest.approx(allowed.min()) and result.gap < 1e-8
            with pytest.raises(ValueError, match="no set has a finite value"):
                sfm.minimize(F + seeds + sfm.GridCut(SHAPE, np.inf), method, **options)

    @pytest.mark.parametrize("size", [0, 1, 3])
    def test_degenerate_functions(self, method, options, size):
        costs = np.array([-1.0, 0, 2])[:size]
        for F in (sfm.Modular(0 * costs), sfm.GridCut(size, 0), 0 * sfm.Concave(np.zeros(size, int))):
            assert_array_equal(sfm.minimize(F + sfm.Modular(costs), method, **options).mask, costs < 0)
            assert sfm.minimize(F, method, largest=True, **options).mask.all()
            if method not in FLOWS:
                assert_allclose(sfm.prox(F, costs, method, **options).x, costs, atol=1e-12)


@each(ON_GRIDS)
def test_oracles_and_frames(method, options):
    for F, table, costs, rng in cases("grid" if method in ONE_ORACLE else "grid_and_regions", SEEDS):
        check_minimum(F + sfm.Modular(costs), table + MASKS @ costs.ravel(), method=method, **options)
        check_prox(F, table, costs, rng.integers(1, 4, SHAPE), method=method, **options)


# The step that makes each method what it is.
HALLMARKS = {
    "max_flow": "_impatient_search",
    "wolfe": "major_cycle",
    "divide_and_conquer": "query",
    "active_set": "pool",
    "decomposed_active_set": "_coalesce",
    "projections": "sweeps",
    "reflections": "_reflections",
    "dykstra": "_dykstra",
    "fista": "_accelerated",
    "rcdm": "_epoch",
    "acdm": "_epoch",
    "push_relabel": "push_and_relabel",
    "excess_scaling": "push_and_relabel",
    "ibfs": "_searches",
    "subgradient": "subgradient",
    "dual_subgradient": "dual_subgradient",
    "frank_wolfe": "frank_wolfe",
}


@pytest.mark.parametrize("method", HALLMARKS)
def test_a_method_runs_its_own_algorithm_and_no_other(method):
    F, called = sfm.Modular(np.random.default_rng(0).normal(size=(5, 6))) + sfm.GridCut((5, 6), 0.4), set()

    def record(frame, event, _):
        if frame.f_globals.get("__name__", "").startswith("sfm_jit.solvers"):
            called.add(frame.f_code.co_name)

    with warnings.catch_warnings(action="ignore", category=sfm.ConvergenceWarning):
        sys.setprofile(record)
        try:
            sfm.minimize(F, method, max_iter=4)
        finally:
            sys.setprofile(None)
    oracles = (
        {"query", "_impatient_search"} if "query" in called else set()
    )  # what the methods on ordered partitions ask
    assert HALLMARKS[method] in called
    assert called & set(HALLMARKS.values()) <= {HALLMARKS[method]} | oracles
