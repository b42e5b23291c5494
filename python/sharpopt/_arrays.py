"""From whatever the user has to the row-major arrays that the native module reads. Errors name the argument."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._virtual import check_sources

Array = NDArray[Any]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# Reading a dtype's own name takes microseconds.
NAMES = {"f": "float32", "d": "float64", "F": "complex64", "D": "complex128"}


def is_sparse(value: object) -> bool:
    """Whether it is one of SciPy's sparse matrices, which need not be installed."""
    return hasattr(type(value), "tocsr")


def numbers(name: str, value: Any) -> Array:
    """As an array of numbers in their own type. A masked or missing entry becomes NaN."""
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        return value
    if is_sparse(value):
        raise TypeError(f"`{name}` is sparse, and a dense array is needed here; call its `toarray()`")
    if value is None:
        raise TypeError(f"`{name}` must be an array of numbers, not None")
    check_sources(name, value)
    try:
        if np.ma.is_masked(value):
            value = value.astype(np.result_type(value.dtype, np.float32)).filled(np.nan)
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = value.to_numpy(float, na_value=np.nan) if hasattr(value, "isna") else array.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"`{name}` must be an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"`{name}` must be an array of numbers, and holds {array.dtype}")
    return array


def working_type(*arrays: Any) -> np.dtype[Any]:
    """Single precision if the first array has it, and otherwise double; complex if any is."""
    is_single = arrays[0].dtype.char in "efF"
    if any(array.dtype.kind == "c" for array in arrays):
        return np.dtype("F" if is_single else "D")
    return np.dtype("f" if is_single else "d")


def real_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(dtype.char.lower())


def checked(name: str, value: Any, ndim: int, dtype: DTypeLike | None = None) -> Array:
    """With `ndim` axes, in `dtype` or else in its own precision of real numbers. It is copied only if it must be."""
    array = numbers(name, value)
    wanted = real_type(working_type(array)) if dtype is None else np.dtype(dtype)
    if array.ndim != ndim:
        raise ValueError(f"`{name}` has shape {array.shape}, and must be {ndim}-dimensional")
    if array.dtype.kind == "c" and wanted.kind != "c":
        raise TypeError(f"`{name}` is complex, and must be real")
    array = np.ascontiguousarray(array, wanted)
    return array if array.flags.aligned else array.copy()


def flat(name: str, value: Any, dtype: DTypeLike) -> Array:
    """Of any shape, in row-major order."""
    return checked(name, numbers(name, value).reshape(-1), 1, dtype)


def one_each(name: str, value: Any, count: int, dtype: DTypeLike) -> Array | None:
    """A number for each of `count` things, or None."""
    if value is None:
        return None
    return with_size(name, flat(name, value, dtype), count)


def with_size(name: str, array: Array, size: int) -> Array:
    if len(array) != size:
        raise ValueError(f"`{name}` has size {len(array)} where {size} is needed")
    return array


class SparseRows(NamedTuple):
    shape: tuple[int, int]
    starts: NDArray[np.uintp]
    columns: NDArray[np.uintp]
    values: Array


def sparse_rows(name: str, matrix: Any) -> SparseRows:
    if matrix.ndim != 2:
        raise ValueError(f"`{name}` has shape {matrix.shape}, and must be 2-dimensional")
    rows = matrix.tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    values = checked(name, rows.data[: rows.nnz], 1)
    return SparseRows(rows.shape, rows.indptr.astype(np.uintp), rows.indices[: rows.nnz].astype(np.uintp), values)
