"""The scikit-learn estimators."""

import importlib
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

import sfm_jit as sfm
from sfm_jit.interop.sklearn import TVClassifier, TVRegressor

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.normal(size=(60, 12)), RNG.uniform(0.5, 2, 60)
Y = X[:, 3:8].sum(1) + RNG.normal(2, 1, 60)


@pytest.mark.large
@pytest.mark.filterwarnings("ignore:loss . f has no minimum")  # some of the checks' classes are separable
@parametrize_with_checks([TVRegressor(), TVClassifier()])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, pd.DataFrame])
@pytest.mark.parametrize("options", [{}, {"positive": True}, {"fit_intercept": False}])
def test_the_regressor_is_the_lasso(form, options):
    ours = TVRegressor(alpha=0.1, l1_ratio=1, **options).fit(form(X), Y, WEIGHTS)
    theirs = Lasso(0.1, tol=1e-12, **options).fit(X, Y, WEIGHTS)
    np.testing.assert_allclose(np.r_[ours.coef_, ours.intercept_], np.r_[theirs.coef_, theirs.intercept_], atol=1e-6)
    assert 0 <= ours.dual_gap_ < 1e-5


def test_the_classifier_without_a_penalty_is_logistic_regression():
    classes = np.digitize(Y + RNG.normal(0, 4, 60), [0, 4])
    ours = TVClassifier(alpha=0).fit(X[:, 2:5], classes)
    for k in range(3):
        theirs = LogisticRegression(C=1e12, tol=1e-10).fit(X[:, 2:5], classes == k)
        np.testing.assert_allclose(ours.coef_[k], theirs.coef_[0], atol=1e-5)


def test_the_features_of_a_masked_grid():
    inside = np.ones((4, 4), bool)
    inside[0] = False
    masked = TVRegressor(2 * sfm.GridCut((4, 4), mask=inside), alpha=0.1).fit(X, Y)
    np.testing.assert_allclose(masked.coef_, TVRegressor(sfm.GridCut((3, 4)), alpha=0.2).fit(X, Y).coef_, atol=1e-7)
    with pytest.raises(ValueError, match="X has 12 features, but cut is over 16"):
        TVRegressor(sfm.GridCut((4, 4))).fit(X, Y)


@pytest.mark.large
def test_a_grid_search_on_two_processes():
    search = GridSearchCV(TVRegressor(sfm.GridCut(12)), {"alpha": [0.05, 50]}, cv=2, n_jobs=2).fit(X, Y)
    assert search.best_params_ == {"alpha": 0.05}


@pytest.mark.parametrize("library", ["torch", "jax", "sklearn"])
def test_a_missing_library_names_its_extra(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"sfm_jit.interop.{library}", raising=False)
    with pytest.raises(ImportError, match=f"the extra '{library}': pip install"):
        importlib.import_module(f"sfm_jit.interop.{library}")
