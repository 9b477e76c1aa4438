"""What editors and type checkers see, and the names that results carry."""

import inspect
import typing

import numpy as np
import pytest
from families import FAMILIES, cases

import sfm_jit as sfm
from sfm_jit.problems.driver import Controls
from sfm_jit.problems.keywords import MethodOptions
from sfm_jit.problems.method_table import METHODS

CALLS = [call for name in sfm.__all__ if inspect.isfunction(call := getattr(sfm, name))]


def test_the_typed_keywords_are_those_that_are_read():
    assert sfm.SolverOptions.__optional_keys__ == Controls.__annotations__.keys()
    solvers = [s for method in METHODS.values() for s in (method.minimize, method.prox, method.solve_regularized) if s]
    own = {p.name for s in solvers for p in inspect.signature(s).parameters.values() if p.kind is p.KEYWORD_ONLY}
    assert MethodOptions.__optional_keys__ - sfm.SolverOptions.__optional_keys__ == own


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)
def test_a_call_types_its_keywords_and_exports_its_result(call):
    hints = typing.get_type_hints(call)
    if "options" in hints:
        (keywords,) = typing.get_args(hints["options"])
        assert keywords.__optional_keys__ >= sfm.SolverOptions.__optional_keys__
    if inspect.isclass(hints["return"]) and issubclass(hints["return"], sfm.Result):
        assert getattr(sfm, hints["return"].__name__) is hints["return"]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_method_of_a_result_runs_again(family):
    for F, _, costs, _ in cases(family, 1):
        for solve in (lambda m: sfm.minimize(F + sfm.Modular(costs), m), lambda m: sfm.prox(F, costs, m)):  # noqa: B023
            first = solve("auto")
            again = solve(first.method)
            assert again.method == first.method and again.value == pytest.approx(first.value)


def test_the_method_of_any_other_result_runs_again():
    y, cut = np.random.default_rng(0).normal(size=(6, 7)), sfm.GridCut((6, 7), 0.3)
    needs = sfm.Modular([-2, -1, -4]) + sfm.Coverage([[1, 1, 0], [0, 1, 1], [1, 0, 1]], [1, 2, 3])
    for call, args in [
        (sfm.minimize, [needs]),
        (sfm.partition, [y, cut]),
        (sfm.partition, [y[0], sfm.GridCut(7)]),
        (sfm.multilabel, [np.abs(np.subtract.outer(y, [-1, 0, 1])), cut]),
        (sfm.solve_regularized, [sfm.LeastSquares(np.eye(42), y), cut]),
    ]:
        first = call(*args)
        again = call(*args, method=first.method)
        assert again.method == first.method and again.value == pytest.approx(first.value, rel=0.05)
    assert sfm.minimize(needs).method == "max_flow"
