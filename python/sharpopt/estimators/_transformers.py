"""Low-rank fits, as transformers of rows."""

from __future__ import annotations

import numbers
import warnings
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, check_non_negative, validate_data

from .._arrays import Array, Floats, is_sparse
from .._matrices import LowRank, LowRankFit, NonNegativeFactorization, SparseNonNegative
from ._shared import FLOATS, feature_names, run_options, warn_of_failure


class OfRows(TransformerMixin, BaseEstimator):
    """Each takes NaN for a missing entry."""

    solution_: LowRankFit
    _sparse_format: Literal["csr", False] = False

    def _rows(self, X: Any, is_new: bool) -> Any:
        if is_new:
            check_is_fitted(self)
        rows = validate_data(
            self, X, accept_sparse=self._sparse_format, dtype=FLOATS, ensure_all_finite="allow-nan", reset=not is_new
        )
        if not is_new:
            self._empty = np.array([], int) if is_sparse(rows) else np.flatnonzero(np.isnan(rows).all(axis=0))
            if self._empty.size:
                names = ", ".join(feature_names(self)[j] for j in self._empty)
                warnings.warn(f"these columns have no value at all, and are taken for zero: {names}", stacklevel=3)
        if self._empty.size and not is_sparse(rows):
            rows = rows.copy()
            rows[:, self._empty] = 0
        return rows

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = bool(self._sparse_format)
        return tags


def check_components(count: object, shape: tuple[int, int]) -> None:
    if not (isinstance(count, numbers.Integral) and 1 <= int(count) <= min(shape)):
        sizes = f"n_samples = {shape[0]} and n_features = {shape[1]}"
        raise ValueError(f"`n_components` is {count!r}, but it must be a whole number from 1 to the lesser of {sizes}")


class LowRankImputer(OneToOneFeatureMixin, OfRows):
    """Fills in each NaN from a low-rank fit, which gross errors in the other entries do not spoil.

    It chooses the rank itself, and the columns may have any units.

    Parameters
    ----------
    replace_outliers : bool, default False
        Whether to replace the entries that are grossly wrong too.
    random_state : int, RandomState or None, default 0
    n_jobs : int, default -1
        The threads; -1 is one for each core.

    Attributes
    ----------
    solution_ : sharpopt.LowRankFit

    Examples
    --------
    >>> X = np.outer(np.arange(1.0, 31), [1, 2, 3, 4, 5, 6])
    >>> LowRankImputer().fit(X).transform([[2, 4, np.nan, 8, 10, 12]]).round(6)
    array([[ 2.,  4.,  6.,  8., 10., 12.]])
    """

    def __init__(self, *, replace_outliers: bool = False, random_state: Any = 0, n_jobs: int = -1) -> None:
        self.replace_outliers = replace_outliers
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learns how the columns of X go together."""
        self.solution_ = LowRank(self._rows(X, is_new=False)).solve(**run_options(self))
        warn_of_failure(self.solution_)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """X with its gaps filled."""
        rows = self._rows(X, is_new=True)
        model = self.solution_.row_model
        return model.clean(rows) if self.replace_outliers else model.complete(rows)


class RobustPCA(ClassNamePrefixFeaturesOutMixin, OfRows):
    """Principal components that grossly wrong entries do not spoil. Entries may be missing too, as NaN.

    A low-rank fit finds the wrong entries and replaces them, and the components are those of what results. For a
    video, give each frame as a row.

    Parameters
    ----------
    n_components : int or float, optional
        Their number, or the share of the variance that they must explain. The default is as many as the low-rank
        fit needs.
    random_state : int, RandomState or None, default 0
    n_jobs : int, default -1
        The threads; -1 is one for each core.

    Attributes
    ----------
    components_, mean_, explained_variance_, explained_variance_ratio_, n_components_
        As in scikit-learn's ``PCA``.
    solution_ : sharpopt.LowRankFit

    Examples
    --------
    >>> X = np.outer(np.random.default_rng(0).normal(size=50), [1, 1, 1, -1, 0, 0])
    >>> X[7, 5] = 1000
    >>> pca = RobustPCA(n_components=1).fit(X)
    >>> np.abs(pca.components_).round(3)
    array([[0.5, 0.5, 0.5, 0.5, 0. , 0. ]])
    >>> np.argwhere(pca.decompose(X)[1])
    array([[7, 5]])
    """

    def __init__(self, n_components: float | None = None, *, random_state: Any = 0, n_jobs: int = -1) -> None:
        self.n_components = n_components
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Finds the components of the rows of X."""
        rows = self._rows(X, is_new=False)
        is_share = isinstance(self.n_components, float) and 0 < self.n_components < 1
        if not (self.n_components is None or is_share):
            check_components(self.n_components, rows.shape)
        self.solution_ = LowRank(rows).solve(**run_options(self))
        cleaned = self.solution_.row_model.clean(rows)
        self.mean_ = cleaned.mean(axis=0)
        _, sizes, directions = np.linalg.svd(cleaned - self.mean_, full_matrices=False)
        self.n_components_ = int(self.n_components or self._needed(sizes, rows.shape))
        if is_share:
            self.n_components_ = 1 + int((np.cumsum(sizes**2)[:-1] < np.sum(sizes**2) * self.n_components).sum())
        kept = directions[: self.n_components_]
        self.components_ = kept * np.sign(np.take_along_axis(kept, np.abs(kept).argmax(axis=1)[:, None], axis=1))
        variances = sizes**2 / max(len(rows) - 1, 1)
        self.explained_variance_ = variances[: self.n_components_]
        self.explained_variance_ratio_ = self.explained_variance_ / (variances.sum() or 1.0)
        self._n_features_out = self.n_components_
        warn_of_failure(self.solution_)
        return self

    def _needed(self, sizes: Floats, shape: tuple[int, int]) -> int:
        """The fit's rank, less one if the mean took a component's place, or plus one if the rows' offsets matter."""
        fit = self.solution_
        of_noise = 1.1 * (fit.noise.deviation if fit.noise else 0.0) * np.sqrt(shape).sum()
        clear = int((sizes > max(of_noise, 1e-6 * sizes[0])).sum())
        return min(max(min(clear, fit.rank + fit.has_offsets), fit.rank - 1, 1), len(sizes))

    def transform(self, X: ArrayLike) -> Array:
        """Each row's scores, once its wrong and missing entries are replaced."""
        rows = self._rows(X, is_new=True)
        scores: Array = (self.solution_.row_model.clean(rows) - self.mean_) @ self.components_.T
        return scores

    def inverse_transform(self, X: ArrayLike) -> Array:
        """The rows that these scores stand for."""
        check_is_fitted(self)
        rows: Array = check_array(X) @ self.components_ + self.mean_
        return rows

    def decompose(self, X: ArrayLike) -> tuple[Floats, Floats]:
        """The low-rank fit of each row, and the gross errors, which are zero elsewhere: background and foreground."""
        rows = self._rows(X, is_new=True)
        model = self.solution_.row_model
        return model.reconstruct(rows), np.nan_to_num(rows - model.clean(rows))


class RobustNMF(ClassNamePrefixFeaturesOutMixin, OfRows):
    """Non-negative components that grossly wrong entries do not spoil. Entries may be missing too, as NaN.

    In a sparse matrix, or where most entries are zero, no entry counts as wrong.

    Parameters
    ----------
    n_components : int, default 2
    noise : "gaussian" or "poisson", default "gaussian"
        Counts are best fitted with the second, which is the Kullback–Leibler loss.
    random_state : int, RandomState or None, default 0
    n_jobs : int, default -1
        The threads; -1 is one for each core.

    Attributes
    ----------
    components_ : array
        A row for each component, as in scikit-learn's ``NMF``.
    solution_ : sharpopt.LowRankFit

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.random((40, 2)) @ rng.random((2, 20))
    >>> X = np.where(rng.random(truth.shape) < 0.03, 50, truth)
    >>> nmf = RobustNMF(2).fit(X)
    >>> np.allclose(nmf.inverse_transform(nmf.transform(X)), truth)
    True
    """

    _sparse_format = "csr"

    def __init__(
        self,
        n_components: int = 2,
        *,
        noise: Literal["gaussian", "poisson"] = "gaussian",
        random_state: Any = 0,
        n_jobs: int = -1,
    ) -> None:
        self.n_components = n_components
        self.noise = noise
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: object = None) -> Self:
        """Finds the components of the rows of X."""
        rows = self._rows(X, is_new=False)
        check_non_negative(np.fmin(rows.data if is_sparse(rows) else rows, 0), "RobustNMF")
        check_components(self.n_components, rows.shape)
        problem = (SparseNonNegative if is_sparse(rows) else NonNegativeFactorization)(rows, self.n_components)
        self.solution_ = problem.solve(noise=self.noise, **run_options(self))
        self.components_ = self.solution_.v.T
        self._n_features_out = self.n_components
        warn_of_failure(self.solution_)
        return self

    def transform(self, X: Any) -> Floats:
        """How much of each component each row holds."""
        rows = self._rows(X, is_new=True)
        model = self.solution_.row_model
        if not is_sparse(rows):
            return model.project(rows)
        step = max(1_000_000 // rows.shape[1], 1)
        starts = range(0, rows.shape[0], step)
        return np.concatenate([model.project(rows[start : start + step].toarray()) for start in starts])

    def inverse_transform(self, X: ArrayLike) -> Array:
        """The rows that these amounts stand for."""
        check_is_fitted(self)
        rows: Array = check_array(X) @ self.components_
        return rows

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags
