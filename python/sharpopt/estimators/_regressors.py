"""Linear regression."""

from __future__ import annotations

import warnings
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arrays import Array, Floats
from .._linear import LinearFit, RobustRegression
from .._online import Online
from .._solution import Solution
from ._shared import FLOATS, feature_names, run_options, sample_weights, warn_of_failure


class Table(str):
    """Text that a notebook shows as it is."""

    def __repr__(self) -> str:
        return str(self)


class Regressor(RegressorMixin, BaseEstimator):
    fit_intercept: bool

    def _names(self) -> list[str]:
        return feature_names(self) + ["intercept"] * bool(self.fit_intercept)

    def _adopt(self, solution: Solution) -> None:
        self.solution_ = solution
        self.coef_ = solution.point[: self.n_features_in_]
        self.intercept_ = float(solution.point[-1]) if self.fit_intercept else 0.0

    def predict(self, X: ArrayLike) -> Array:
        """The fitted response for each row."""
        check_is_fitted(self)
        predicted: Array = validate_data(self, X, dtype=FLOATS, reset=False) @ self.coef_ + self.intercept_
        return predicted

    def summary(self, level: float = 0.95) -> str:
        """A table of the coefficients, with their standard errors and their intervals at that ``level``."""
        check_is_fitted(self)
        solution = self.solution_
        columns = {"coefficient": solution.point}
        if solution.standard_errors is not None:
            ends = intervals(solution, solution.standard_errors, level)
            with np.errstate(all="ignore"):
                columns |= {"std. error": solution.standard_errors, "t": solution.point / solution.standard_errors}
            columns |= {f"{50 * (1 - level):.4g}%": ends[:, 0], f"{50 * (1 + level):.4g}%": ends[:, 1]}
        names = self._names()
        width = max(map(len, names))
        lines = [" " * width + "".join(f"{title:>13}" for title in columns)]
        for j, name in enumerate(names):
            cells = "".join(f"{column[j]:>13.5g}" for column in columns.values())
            shown = "      dropped, for earlier columns span it" if j in solution.dropped else cells
            lines.append(f"{name:<{width}}{shown}")
        lines += ["", f"{solution.status}: {solution.reason}"]
        if solution.noise is not None:
            lines.append(f"noise: {solution.noise.deviation:.5g}")
        return Table("\n".join(lines))


def intervals(solution: Solution, errors: Floats, level: float) -> Floats:
    if isinstance(solution, LinearFit):
        return solution.model.coefficient_intervals(level)
    # A stream has so many rows that Student's distribution is the normal one.
    ends: Floats = solution.point[:, None] + np.outer(errors, [-1, 1]) * NormalDist().inv_cdf((1 + level) / 2)
    return ends


class RobustRegressor(Regressor):
    """Linear regression that rows with gross errors cannot pull, with no threshold to choose.

    With up to 32 coefficients it is the MM-estimator, as R's ``lmrob``. A column that earlier ones span, as after
    one-hot encoding, gets a coefficient of zero.

    Parameters
    ----------
    fit_intercept : bool, default True
    reject_outliers : bool, default True
        Without it, the fit is least squares.
    least_inlier_share : float, default 0.5
        The share of the rows that the fit must explain.
    random_state : int, RandomState or None, default 0
    n_jobs : int, default -1
        The threads; -1 is one for each core.

    Attributes
    ----------
    coef_, intercept_
    outliers_ : array of bool
        For each row of ``fit``, whether it was rejected.
    solution_ : sharpopt.LinearFit
        With the status, the standard errors, and a ``model`` that gives prediction intervals.

    Examples
    --------
    >>> X = np.arange(20.0)[:, None]
    >>> y = 3 * X[:, 0] + 1 + 0.1 * np.sin(7 * X[:, 0])
    >>> y[4] = 500
    >>> regressor = RobustRegressor().fit(X, y)
    >>> regressor.coef_.round(1), np.flatnonzero(regressor.outliers_)
    (array([3.]), array([4]))
    """

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        reject_outliers: bool = True,
        least_inlier_share: float = 0.5,
        random_state: Any = 0,
        n_jobs: int = -1,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.reject_outliers = reject_outliers
        self.least_inlier_share = least_inlier_share
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fits the rows of X.

        Weights that are all whole numbers count each row so many times, as elsewhere in scikit-learn. Any others
        are one over each row's variance, up to a common factor.
        """
        most_repeated_numbers = 2**26
        rows, responses = validate_data(self, X, y, dtype=FLOATS, y_numeric=True)
        weights = sample_weights(sample_weight, len(rows))
        given: dict[str, Any] = {"weights": weights}
        if weights is not None and (weights % 1 == 0).all() and weights.sum() * rows.shape[1] <= most_repeated_numbers:
            given = {"frequencies": weights}
        problem = RobustRegression(rows, responses, intercept=self.fit_intercept, drop_dependent=True, **given)
        solution = problem.solve(names=self._names(), **self._options())
        self._adopt(solution)
        self._online: Online | None = None
        self.outliers_ = np.zeros(len(rows), bool)
        self.outliers_[solution.outliers] = True
        warn_of_failure(solution)
        return self

    def partial_fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Adds rows to those of earlier calls, in memory that does not grow. It cannot add to those of `fit`.

        Nor can it know that a column will stay redundant, so encode categories with ``drop="first"``.
        """
        online = getattr(self, "_online", None)
        rows, responses = validate_data(self, X, y, dtype=float, y_numeric=True, reset=not hasattr(self, "coef_"))
        if online is None:
            if hasattr(self, "outliers_"):
                warnings.warn("`partial_fit` starts afresh, without the rows that `fit` was given", stacklevel=2)
                del self.outliers_
            stream = RobustRegression.stream(rows.shape[1], intercept=self.fit_intercept)
            online = Online(stream, **self._options())
        online.feed(rows, responses)
        self._online = online
        self._adopt(online.solution())
        warn_of_failure(self.solution_)
        return self

    def _options(self) -> dict[str, Any]:
        own = {"reject_outliers": self.reject_outliers, "least_inlier_share": self.least_inlier_share}
        return own | run_options(self)


class QuantileRegressor(Regressor):
    """The exact linear fit of a quantile of the response, with no penalty.

    Parameters
    ----------
    quantile : float, default 0.5
    fit_intercept : bool, default True
    n_jobs : int, default -1
        The threads; -1 is one for each core.

    Attributes
    ----------
    coef_, intercept_, solution_

    Examples
    --------
    >>> QuantileRegressor(0.5).fit([[0], [1], [2], [3], [4]], [0, 2, 4, 6, 100]).coef_.round(6)
    array([2.])
    """

    def __init__(self, quantile: float = 0.5, *, fit_intercept: bool = True, n_jobs: int = -1) -> None:
        self.quantile = quantile
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fits the rows of X. A weight multiplies its row's loss."""
        if not 0 < self.quantile < 1:
            raise ValueError(f"`quantile` is {self.quantile}, but it must lie between 0 and 1")
        rows, responses = validate_data(self, X, y, dtype=FLOATS, y_numeric=True)
        weights = sample_weights(sample_weight, len(rows))
        problem = RobustRegression(rows, responses, intercept=self.fit_intercept, weights=weights, drop_dependent=True)
        self._adopt(problem.solve_quantile(self.quantile, names=self._names(), **run_options(self)))
        warn_of_failure(self.solution_)
        return self
