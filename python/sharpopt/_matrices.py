"""Low-rank fits of a matrix's entries."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, Floats, checked, is_sparse, sparse_rows
from ._problem import Problem, Solvable
from ._solution import Solution


class LowRankModel:
    """What a low-rank fit has learnt, for use on new rows. It holds none of the data, and can be pickled.

    Each method takes a matrix of rows, in which a missing entry is NaN, and passes over their outliers.
    """

    def __init__(self, native: _native.LowRankModel) -> None:
        self._native = native

    @property
    def basis(self) -> Floats:
        """A row's fit is this matrix times its scores."""
        return self._native.basis()

    def project(self, rows: ArrayLike) -> Floats:
        """Each row's scores."""
        return self._apply("project", rows)

    def reconstruct(self, rows: ArrayLike) -> Floats:
        """Each row's fit."""
        return self._apply("reconstruct", rows)

    def complete(self, rows: ArrayLike) -> Floats:
        """The rows, with the fit in place of each missing entry."""
        return self._apply("complete", rows)

    def clean(self, rows: ArrayLike) -> Floats:
        """The rows, with the fit in place of each missing entry and each outlier."""
        return self._apply("clean", rows)

    def _apply(self, method: str, rows: ArrayLike) -> Floats:
        given = checked("rows", rows, 2, float)
        # Python notices Ctrl-C between the blocks.
        step = max(100_000 // max(given.shape[1], 1), 16)
        starts = range(0, max(len(given), 1), step)
        return np.concatenate([self._native.apply(method, given[start : start + step]) for start in starts])


@dataclass(eq=False, repr=False)
class LowRankFit(Solution):
    """A `Solution` that stands for the matrix ``u @ v.T``. Its point is u and then v, row after row.

    Attributes
    ----------
    u, v
        The factors. With offsets, their first two columns hold those and a constant.
    rank
        The components, not counting the offsets.
    has_offsets
        Whether each row and each column has an offset of its own.
    row_model, column_model
        A `LowRankModel` for new rows, and one for new columns, which it takes as rows.
    """

    u: Array
    v: Array
    rank: int
    has_offsets: bool
    row_model: LowRankModel
    column_model: LowRankModel

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        fields |= {name: LowRankModel(fields[name]) for name in ("row_model", "column_model")}
        return super()._of(fields)

    def matrix(self) -> Array:
        """The whole fitted matrix."""
        product: Array = self.u @ self.v.T
        return product

    def predict(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """Its entries at these row and column numbers, without forming it."""
        entries: Array = (self.u[np.asarray(rows)] * self.v[np.asarray(columns)]).sum(axis=-1)
        return entries

    def _shown(self) -> dict[str, object]:
        return {"rank": f"{self.rank}{', and offsets' * self.has_offsets}", "u": self.u, "v": self.v}


class OfEntries(Solvable[LowRankFit]):
    _fit = LowRankFit

    def _read(self, matrix: Any, weights: ArrayLike | None, takes_sparse: bool) -> None:
        if takes_sparse and is_sparse(matrix):
            if weights is not None:
                raise TypeError("a sparse `matrix` takes no `weights`")
            rows = sparse_rows("matrix", matrix)
            self._data, self._dtype = {"sparse": rows}, rows.values.dtype
            return
        dense = checked("matrix", matrix, 2)
        self._data, self._dtype = {"matrix": dense}, dense.dtype
        if weights is not None:
            self._data["weights"] = checked("weights", weights, 2, dense.dtype)


class LowRank(OfEntries):
    """Fits a low-rank matrix to entries that are noisy, partly missing and partly wrong, with no rank to guess.

    Parameters
    ----------
    matrix : array, data frame or sparse matrix
        A missing entry is NaN. Of a sparse matrix, the entries that are not stored are missing, and the
        solution's ``outliers`` number those that are, row after row. A table's variables must be its columns.
    weights : matrix, optional
        For each entry, one over its variance up to a common factor.

    Examples
    --------
    >>> table = np.outer(np.arange(1.0, 31), np.arange(1.0, 7))
    >>> table[4, 2], table[9, 5] = np.nan, -500
    >>> fit = LowRank(table).solve()
    >>> fit.predict([4, 9], [2, 5]).round(6)
    array([15., 60.])
    """

    _kind = "LowRank"

    def __init__(self, matrix: Any, *, weights: ArrayLike | None = None) -> None:
        self._read(matrix, weights, takes_sparse=True)


class MatrixCompletion(OfEntries, Problem[LowRankFit]):
    """As `LowRank`, for a ``rank`` that you know. Every row and column needs an entry.

    >>> table = np.outer(np.arange(1.0, 21), np.arange(1.0, 11))
    >>> table[4, 2] = np.nan
    >>> float(MatrixCompletion(table, rank=1).solve().matrix()[4, 2].round(6))
    15.0
    """

    _kind = "MatrixCompletion"

    def __init__(self, matrix: Any, rank: int, *, weights: ArrayLike | None = None) -> None:
        self._read(matrix, weights, takes_sparse=True)
        self._data["rank"] = rank


class RobustPca(OfEntries, Problem[LowRankFit]):
    """Fits a matrix of that ``rank`` to a whole one with gross errors, such as a video with a frame in each column.

    With ``symmetric`` it fits the positive semidefinite u @ u.T. NaN and ``weights`` are as in `LowRank`.

    >>> video = np.outer(np.arange(1.0, 21), np.ones(10))
    >>> video[3, 7] = 255
    >>> np.unravel_index(RobustPca(video, rank=1).solve().outliers, video.shape)
    (array([3]), array([7]))
    """

    _kind = "RobustPca"

    def __init__(
        self, matrix: ArrayLike, rank: int, *, symmetric: bool = False, weights: ArrayLike | None = None
    ) -> None:
        self._read(matrix, weights, takes_sparse=False)
        self._data |= {"rank": rank, "symmetric": symmetric}


class NonNegativeFactorization(OfEntries, Problem[LowRankFit]):
    """As `RobustPca`, with no entry of u or v below zero. For counts, solve it with ``noise="poisson"``.

    >>> rng = np.random.default_rng(0)
    >>> matrix = rng.random((30, 2)) @ rng.random((2, 20))
    >>> fit = NonNegativeFactorization(matrix, rank=2).solve()
    >>> np.allclose(fit.matrix(), matrix), bool(fit.u.min() >= 0)
    (True, True)
    """

    _kind = "NonNegativeFactorization"

    def __init__(self, matrix: ArrayLike, rank: int, *, weights: ArrayLike | None = None) -> None:
        self._read(matrix, weights, takes_sparse=False)
        self._data["rank"] = rank


class SparseNonNegative(OfEntries):
    """Non-negative factors of one of SciPy's sparse matrices, whose entries that are not stored are zero.

    It minimizes least squares, or with ``noise="poisson"`` the Kullback–Leibler loss. No entry is an outlier.

    >>> from scipy import sparse
    >>> topics = sparse.block_diag([np.ones((20, 10)), 3 * np.ones((20, 10))])
    >>> np.allclose(SparseNonNegative(topics, rank=2).solve().matrix(), topics.toarray(), atol=1e-3)
    True
    """

    _kind = "SparseNonNegative"

    def __init__(self, matrix: Any, rank: int) -> None:
        if not is_sparse(matrix):
            raise TypeError("`matrix` must be sparse; `NonNegativeFactorization` takes a dense one")
        self._read(matrix, None, takes_sparse=True)
        self._data["rank"] = rank
