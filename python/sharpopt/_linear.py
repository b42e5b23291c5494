"""Regression and logistic regression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats, checked, flat, is_sparse, one_each, sparse_rows, with_size
from ._online import Stream
from ._options import SolveOptions
from ._problem import Problem
from ._solution import Solution


class LinearModel:
    """A fitted regression or classifier, as a solution's ``model``. It holds none of the data, and can be pickled.

    New rows must have the columns in the same order; their names are not read. An interval is a row of two numbers,
    and its ``level`` is the chance that it holds the truth.
    """

    def __init__(self, native: _native.LinearModel) -> None:
        self._native = native

    def predict(self, rows: ArrayLike) -> Floats:
        """Each row's response, or a classifier's probability of the positive class."""
        return self._native.predict(checked("rows", rows, 2, float))

    def coefficient_intervals(self, level: float = 0.95) -> Floats:
        """An interval for each coefficient, and then for the intercept."""
        return self._native.coefficient_intervals(level)

    def confidence_intervals(self, rows: ArrayLike, level: float = 0.95) -> Floats:
        """For each row, an interval for what `predict` estimates."""
        return self._native.intervals(checked("rows", rows, 2, float), level, False)

    def prediction_intervals(self, rows: ArrayLike, level: float = 0.95) -> Floats:
        """For each row, an interval for a new response that is no outlier."""
        return self._native.intervals(checked("rows", rows, 2, float), level, True)


@dataclass(eq=False, repr=False)
class LinearFit(Solution):
    """A `Solution` with a ``model``: a `LinearModel`, which predicts new rows."""

    model: LinearModel

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        fields["model"] = LinearModel(fields["model"])
        return super()._of(fields)


class RobustRegression(Problem[LinearFit]):
    """Fits b ≈ a @ x, where some rows are grossly wrong. A point is x, and then the intercept if there is one.

    With up to 32 coefficients, ``solve`` gives the MM-estimate, as R's ``lmrob`` does.

    Parameters
    ----------
    a, b : matrix and vector
        The design and the responses.
    intercept : bool, default False
    weights : array, optional
        For each row, one over its variance up to a common factor. Zero masks it.
    frequencies : array, optional
        For each row, the whole number of times that it counts.
    drop_dependent : bool, default False
        Leaves out each column that earlier ones span. Otherwise such a design is ``underdetermined``.

    Examples
    --------
    >>> hours = [[1], [2], [3], [4], [5], [6], [7], [30]]
    >>> fit = RobustRegression(hours, [3.1, 4.9, 7.2, 8.8, 11.1, 13.0, 14.9, 2.0], intercept=True).solve()
    >>> fit.point.round(1), fit.outliers
    (array([2. , 1.1]), array([7]))
    >>> fit.model.predict([[10]]).round()
    array([21.])
    """

    _kind = "RobustRegression"
    _fit = LinearFit

    def __init__(
        self,
        a: ArrayLike,
        b: ArrayLike,
        *,
        intercept: bool = False,
        weights: ArrayLike | None = None,
        frequencies: ArrayLike | None = None,
        drop_dependent: bool = False,
    ) -> None:
        rows = checked("a", a, 2)
        self._dtype = rows.dtype
        self._data = {
            "a": rows,
            "b": with_size("b", flat("b", b, rows.dtype), len(rows)),
            "intercept": intercept,
            "weights": one_each("weights", weights, len(rows), rows.dtype),
            "frequencies": one_each("frequencies", frequencies, len(rows), rows.dtype),
            "drop_dependent": drop_dependent,
        }

    def solve_quantile(self, level: float = 0.5, **options: Unpack[SolveOptions]) -> LinearFit:
        """The exact fit of that quantile of the response. It rejects nothing, and the weights multiply the loss."""
        if level is None:
            raise TypeError("`level` must be a number between 0 and 1")
        given: Mapping[str, Any] = {**options, "level": level}
        return self._solution("solve", given)

    @staticmethod
    def stream(dim: int, *, intercept: bool = False) -> Stream:
        """For `Online`, with rows of length ``dim``."""
        return Stream("RobustRegression", dim, intercept=intercept)


class SparseLogistic(Problem[LinearFit]):
    """Minimizes the mean logistic loss plus l1·sum(abs(w)) + l2/2·sum(w**2), and proves the minimum.

    A point is the coefficients w, and then the intercept, which is never penalized.

    Parameters
    ----------
    x : matrix
        The features: an array, or one of SciPy's sparse matrices.
    y : array
        Labels of two values. The one that sorts last is the positive class.
    l1, l2 : float, default 0
    intercept : bool, default True
    weights : array, optional
        A weight of 2 counts as two copies of its row.
    drop_dependent : bool, default False
        Without a penalty, leaves out each column that earlier ones span.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(500, 20))
    >>> fit = SparseLogistic(x, x[:, 3] > 0, l1=0.05).solve()
    >>> np.flatnonzero(fit.point[:-1])
    array([3])
    """

    _kind = "SparseLogistic"
    _fit = LinearFit

    def __init__(
        self,
        x: Any,
        y: ArrayLike,
        *,
        l1: float = 0.0,
        l2: float = 0.0,
        intercept: bool = True,
        weights: ArrayLike | None = None,
        drop_dependent: bool = False,
    ) -> None:
        if is_sparse(x):
            rows = sparse_rows("x", x)
            self._data, self._dtype, count = {"sparse": rows}, rows.values.dtype, rows.shape[0]
        else:
            dense = checked("x", x, 2)
            self._data, self._dtype, count = {"x": dense}, dense.dtype, len(dense)
        self._data["y"] = with_size("y", positives(y), count)
        self._data["weights"] = one_each("weights", weights, count, self._dtype)
        self._data |= {"l1": l1, "l2": l2, "intercept": intercept, "drop_dependent": drop_dependent}

    def distance(self, x: ArrayLike, y: ArrayLike) -> float:
        """The Euclidean distance between two points."""
        first = flat("x", x, float)
        return float(np.linalg.norm(first - with_size("y", flat("y", y, float), len(first))))


def positives(y: ArrayLike) -> Any:
    labels = np.asarray(y).reshape(-1)
    try:
        is_like_first = labels == labels[:1]
        others = labels[~is_like_first]
        if others.size and (others == others[0]).all():
            return is_like_first if labels[0] > others[0] else ~is_like_first
    except TypeError:
        pass
    raise ValueError("`y` must have exactly two classes, and no missing label")
