"""Logistic regression."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arrays import Array
from .._linear import SparseLogistic
from ._shared import FLOATS, feature_names, run_options, sample_weights, warn_of_failure


class SparseLogisticClassifier(ClassifierMixin, BaseEstimator):
    """Logistic regression with an ℓ₁ penalty, solved to a proven optimum, on dense or sparse features.

    It minimizes the mean loss plus l1·sum(abs(w)) + l2/2·sum(w**2). Beyond two classes, each is fitted against the
    rest. The penalty treats all columns alike, so scale them first if their units differ.

    Parameters
    ----------
    l1 : float, optional
        The default is one over the number of rows, which is scikit-learn's ``C=1``.
    l2 : float, default 0
    fit_intercept : bool, default True
    tol : float, optional
        The duality gap, relative to the objective. The default is 1e-10, or 1e-6 in single precision.
    n_jobs : int, default -1
        The threads; -1 is one for each core.

    Attributes
    ----------
    classes_
    coef_, intercept_
        A row for each class, or one alone for two classes.
    solutions_ : list of sharpopt.LinearFit
        One for each of those rows.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(300, 10))
    >>> classifier = SparseLogisticClassifier(l1=0.05).fit(X, np.where(X[:, 2] > 0, "yes", "no"))
    >>> np.flatnonzero(classifier.coef_), classifier.predict(3 * np.eye(10)[[2]]).tolist()
    (array([2]), ['yes'])
    """

    def __init__(
        self,
        l1: float | None = None,
        *,
        l2: float = 0.0,
        fit_intercept: bool = True,
        tol: float | None = None,
        n_jobs: int = -1,
    ) -> None:
        self.l1 = l1
        self.l2 = l2
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fits the rows of X. A weight of 2 counts as two copies of its row."""
        rows, labels = validate_data(self, X, y, accept_sparse="csr", dtype=FLOATS, order="C")
        check_classification_targets(labels)
        weights = sample_weights(sample_weight, len(labels))
        classes = np.unique(labels if weights is None else labels[weights > 0])
        if len(classes) < 2:
            raise ValueError("`y` has only one class, and at least two are needed")
        l1 = self.l1 if self.l1 is not None else 1 / (len(labels) if weights is None else weights.sum())
        options = run_options(self)
        options["names"] = feature_names(self) + ["intercept"] * bool(self.fit_intercept)
        options["tolerance"] = 1e-10 if self.tol is None and rows.dtype == np.float64 else self.tol
        solutions = []
        for label in classes[1:] if len(classes) == 2 else classes:
            problem = SparseLogistic(
                rows, labels == label, l1=l1, l2=self.l2, intercept=self.fit_intercept, weights=weights
            )
            solutions.append(problem.solve(**options))
            warn_of_failure(solutions[-1], f"class {label}: ")
        points = np.array([solution.point for solution in solutions])
        self.classes_ = classes
        self.solutions_ = solutions
        self.coef_ = points[:, : self.n_features_in_]
        self.intercept_ = points[:, -1] if self.fit_intercept else np.zeros(len(points), points.dtype)
        return self

    def decision_function(self, X: Any) -> Array:
        """Each row's log-odds of each class against the rest; of two classes, of the second."""
        check_is_fitted(self)
        rows = validate_data(self, X, accept_sparse="csr", dtype=FLOATS, reset=False)
        scores: Array = rows @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`."""
        logs = -np.logaddexp(0, -self._scores(X))
        normalized: Array = logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)
        return normalized

    def predict_proba(self, X: Any) -> Array:
        """Each row's probability of each class. Those against the rest are scaled to add up to one."""
        probabilities: Array = np.exp(self.predict_log_proba(X))
        return probabilities

    def predict(self, X: Any) -> Array:
        """Each row's likeliest class."""
        best = self._scores(X).argmax(axis=1)
        labels: Array = self.classes_[best]
        return labels

    def _scores(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return np.column_stack([-scores, scores]) if scores.ndim == 1 else scores

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
