"""The other methods, behind one interface."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri
from sklearn.linear_model import LassoCV, LinearRegression, RidgeCV

from benchmarks.tools import capped

# On large data LassoCV's own path, down to a thousandth of the first penalty, takes many minutes.
_SHORT_PATH, _LONG_PATH_ELEMENTS = {"eps": 1 / 30, "alphas": 12, "tol": 1e-3}, 10**7


@dataclass(frozen=True)
class Homoscedastic:
    """A linear predictor with normal noise of constant variance."""

    coef: np.ndarray
    intercept: float
    variance: float

    @property
    def mean_support(self) -> np.ndarray:
        return np.flatnonzero(self.coef)

    @property
    def variance_support(self) -> np.ndarray:
        return np.empty(0, dtype=np.intp)

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.intercept + np.asarray(X, dtype=float) @ self.coef

    def mse(self, X: np.ndarray, y: np.ndarray) -> float:
        return float(np.mean((y - self.predict(X)) ** 2))

    def pps(self, X: np.ndarray, y: np.ndarray) -> float:
        return float(np.log(2 * np.pi * self.variance) + self.mse(X, y) / self.variance) / 2

    def predict_interval(self, X: np.ndarray, level: float) -> np.ndarray:
        reach = ndtri((1 + level) / 2) * np.sqrt(self.variance)
        return self.predict(X)[:, None] + [-reach, reach]


def _scaled_lasso(X: np.ndarray, y: np.ndarray, scale: np.ndarray, **path: Any) -> Homoscedastic:
    """LassoCV on the columns divided by `scale`, with its cross-validated error as the variance."""
    lasso = LassoCV(cv=5, max_iter=capped(1000, 10), **path).fit(X / scale, y)
    return Homoscedastic(lasso.coef_ / scale, lasso.intercept_, lasso.mse_path_.mean(axis=1).min())


def lasso(X: np.ndarray, y: np.ndarray) -> Homoscedastic:
    X = np.asarray(X, dtype=float)
    path = _SHORT_PATH if X.size > capped(_LONG_PATH_ELEMENTS, 0) else {}
    return _scaled_lasso(X, y, np.where(X.std(axis=0) > 0, X.std(axis=0), 1), **path)


def ridge(X: np.ndarray, y: np.ndarray) -> Homoscedastic:
    """RidgeCV on standardised columns, with its leave-one-out error as the variance."""
    X = np.asarray(X, dtype=float)
    scale = np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    model = RidgeCV(alphas=X.shape[1] * np.logspace(-7, 3, 41)).fit(X / scale, y)
    return Homoscedastic(model.coef_ / scale, model.intercept_, -model.best_score_)


def adaptive_lasso(X: np.ndarray, y: np.ndarray) -> Homoscedastic:
    """As in the paper: weights from least squares if p < n, and from the lasso otherwise."""
    if X.shape[1] < len(X):
        first = LinearRegression().fit(X, y).coef_
    else:  # on the shorter path that the paper's glmnet takes there
        first = _scaled_lasso(X, y, X.std(axis=0), eps=1e-2, alphas=30).coef
    used, coef = np.flatnonzero(first), np.zeros(X.shape[1])
    if not len(used):
        return Homoscedastic(coef, y.mean(), y.var(ddof=1))
    second = _scaled_lasso(X[:, used], y, 1 / abs(first[used]), alphas=30)
    coef[used] = second.coef
    return Homoscedastic(coef, second.intercept, second.variance)


def abess(
    X: np.ndarray, y: np.ndarray, threads: int = 1, sizes: range = range(25)
) -> Homoscedastic:
    """Best subsets of some sizes by EBIC, with the unbiased residual variance."""
    from abess import LinearRegression as BestSubset

    X, sizes = np.asarray(X, dtype=float), sizes[: min(X.shape[1], len(X) - 2) // sizes.step + 1]
    model = BestSubset(support_size=sizes, ic_type="ebic", thread=threads).fit(X, np.asarray(y))
    used = np.flatnonzero(model.coef_)
    residuals = y - model.intercept_ - X[:, used] @ model.coef_[used]
    variance = float(residuals @ residuals) / (len(X) - len(used) - 1)
    return Homoscedastic(model.coef_, float(model.intercept_), variance)
