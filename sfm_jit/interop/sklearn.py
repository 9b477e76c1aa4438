"""TV-regularised linear models as scikit-learn estimators."""

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .. import checks
from ..extras import optional
from ..functions.base import Submodular, energy_of, within_domain
from ..functions.grid_cut import GridCut
from ..kernels.runtime.types import Floats
from ..losses.families import LeastSquares, Logistic, Loss
from ..problems.solve_regularized import solve_regularized
from ..results import Solution

if TYPE_CHECKING or optional("sklearn", "sklearn", "sfm_jit.interop.sklearn"):
    from scipy import special
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["TVClassifier", "TVRegressor"]
FORMATS = ["csr", "csc", "coo"]  # of a sparse X. Any other is converted, so that it can be checked for NaN


class _LinearModel(BaseEstimator):
    coef_: Floats
    intercept_: Any

    def __init__(
        self,
        cut: Submodular | None = None,
        *,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        positive: bool = False,
    ) -> None:
        self.cut, self.alpha, self.l1_ratio = cut, alpha, l1_ratio
        self.fit_intercept, self.positive = fit_intercept, positive

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _penalty(self) -> Submodular:
        if self.cut is None:
            return GridCut(self.n_features_in_)
        energy_of(self.cut, "cut")
        F = within_domain(self.cut)
        if math.prod(F.shape) != self.n_features_in_:
            raise ValueError(f"X has {self.n_features_in_} features, but cut is over {math.prod(F.shape)} positions")
        return F

    def _solve(self, loss: Loss) -> Solution:
        alpha, ratio = checks.non_negative(self.alpha, "alpha"), checks.non_negative(self.l1_ratio, "l1_ratio")
        if ratio > 1:
            raise ValueError(f"l1_ratio is {ratio}; it must be from 0 to 1")
        bounds = (0, None) if checks.flag(self.positive, "positive") else None
        # A small model costs little to solve to the digits that scikit-learn compares. A large one gets the usual tol.
        tol = min(1e-12 * self.n_features_in_**2, 1e-4)
        return solve_regularized(loss, alpha * (1 - ratio) * self._penalty(), l1=alpha * ratio, bounds=bounds, tol=tol)

    def _scores(self, X: Any) -> Floats:
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse=FORMATS, reset=False) @ self.coef_.T + self.intercept_


def _shares(sample_weight: Any, count: int) -> Floats:
    weights = checks.one_or_each(1.0 if sample_weight is None else sample_weight, count, "sample_weight")
    if not weights.any():
        raise ValueError("sample_weight is zero for every sample; some weight must be positive")
    return weights / weights.sum()


class TVRegressor(RegressorMixin, _LinearModel):
    """Minimises mean(½ residual²) + alpha · (l1_ratio · ‖w‖₁ + (1 - l1_ratio) · f(w)) (Michel et al. 2011).

    Parameters
    ----------
    cut : set function over the features
        f is its Lovász extension. By default their chain: the fused lasso. The features of a `GridCut` with a mask are
        the positions inside it, in C order.
    alpha, l1_ratio : float
    fit_intercept : bool
    positive : bool
        Keep w non-negative.

    Attributes
    ----------
    coef_ : (n_features,) array
    intercept_ : float
    n_iter_ : int
    dual_gap_ : float
        How far the objective can be above its minimum.

    Examples
    --------
    >>> from sfm_jit.interop.sklearn import TVRegressor
    >>> TVRegressor(alpha=0.5, fit_intercept=False).fit(np.eye(2), [0, 4]).coef_
    array([1., 3.])
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """X may be dense, sparse or a frame."""
        X, y = validate_data(self, X, y, accept_sparse=FORMATS, dtype=np.float64, y_numeric=True)
        intercept = checks.flag(self.fit_intercept, "fit_intercept")
        result = self._solve(LeastSquares(X, y, intercept=intercept, sample_weight=_shares(sample_weight, len(y))))
        self.coef_, self.intercept_ = result.x.reshape(-1), result.intercept
        self.n_iter_, self.dual_gap_ = result.n_iter, result.value - result.lower_bound
        return self

    def predict(self, X: Any) -> Floats:
        """X w + b."""
        return self._scores(X)


class TVClassifier(ClassifierMixin, _LinearModel):
    """`TVRegressor` with the mean logistic loss. More than two classes are fitted one against the rest.

    `coef_` has a row, and `intercept_`, `n_iter_` and `dual_gap_` have an entry, for each of those problems.

    Examples
    --------
    >>> from sfm_jit.interop.sklearn import TVClassifier
    >>> TVClassifier().fit([[1, 0], [0, 1], [2, 1], [1, 2]], ["a", "b", "a", "b"]).predict([[0, 3]]).tolist()
    ['b']
    """

    def __init__(
        self,
        cut: Submodular | None = None,
        *,
        alpha: float = 0.01,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        positive: bool = False,
    ) -> None:
        super().__init__(cut, alpha=alpha, l1_ratio=l1_ratio, fit_intercept=fit_intercept, positive=positive)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """X may be dense, sparse or a frame."""
        X, y = validate_data(self, X, y, accept_sparse=FORMATS, dtype=np.float64)
        check_classification_targets(y)
        shares, intercept = _shares(sample_weight, len(y)), checks.flag(self.fit_intercept, "fit_intercept")
        self.classes_ = np.unique(y[shares > 0])
        if self.classes_.size < 2:
            raise ValueError(f"y has only one class with any weight, {self.classes_[0]}; it needs two or more")
        uppers = self.classes_[1:] if self.classes_.size == 2 else self.classes_
        results = [self._solve(Logistic(X, y == upper, intercept=intercept, sample_weight=shares)) for upper in uppers]
        self.coef_ = np.array([result.x.reshape(-1) for result in results])
        self.intercept_ = np.array([result.intercept for result in results])
        self.n_iter_ = np.array([result.n_iter for result in results])
        self.dual_gap_ = np.array([result.value - result.lower_bound for result in results])
        return self

    def decision_function(self, X: Any) -> Floats:
        """The log-odds: of the second class if there are two, and else of each."""
        scores = self._scores(X)
        return scores[:, 0] if self.classes_.size == 2 else scores

    def predict_proba(self, X: Any) -> Floats:
        """A column for each of `classes_`."""
        scores = self._scores(X)
        return special.softmax(special.log_expit(np.c_[-scores, scores] if self.classes_.size == 2 else scores), 1)

    def predict(self, X: Any) -> Any:
        """The likeliest class."""
        scores = self.decision_function(X)
        return self.classes_[scores.argmax(1) if scores.ndim == 2 else (scores > 0).astype(int)]
