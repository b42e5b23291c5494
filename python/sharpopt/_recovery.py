"""The problems that recover a signal, or a matrix's factor, from quadratic measurements."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, checked, flat, numbers, one_each, real_type, with_size, working_type
from ._online import Stream
from ._operators import Operator
from ._problem import Problem
from ._solution import Solution


def sensor_numbers(name: str, sensor: ArrayLike | Operator) -> Array:
    return sensor._masks if isinstance(sensor, Operator) else numbers(name, sensor)


def sensor_array(name: str, sensor: Array | Operator, dtype: np.dtype[Any]) -> Array:
    """A matrix has two axes, and an operator's masks three."""
    if not isinstance(sensor, Operator):
        return checked(name, sensor, 2, dtype)
    if sensor._masks.dtype.kind != dtype.kind:
        raise TypeError(f"`{name}` is a real operator, and takes no complex data")
    return checked(name, sensor._masks, 3, dtype)


def measured(b: ArrayLike, weights: ArrayLike | None, count: int, dtype: np.dtype[Any]) -> dict[str, Array | None]:
    values = with_size("b", flat("b", b, dtype), count)
    return {"b": values, "weights": one_each("weights", weights, count, real_type(dtype))}


class PhaseRetrieval(Problem[Solution]):
    """Recovers x, up to a sign or a phase, from intensities b ≈ abs(a @ x)**2 of which some are grossly wrong.

    Parameters
    ----------
    a : matrix, `CodedDiffraction` or `Hadamard`
        Real or complex. The point x has its number type.
    b : array
        One intensity for each row, in any shape. They may be noisy, and negative.
    weights : array, optional
        For each intensity, one over its variance up to a common factor. Zero masks it.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> a, x = rng.normal(size=(300, 30)), rng.normal(size=30)
    >>> b = np.where(rng.random(300) < 0.2, 100 * rng.random(300), (a @ x) ** 2)
    >>> problem = PhaseRetrieval(a, b)
    >>> solution = problem.solve()
    >>> solution.status, problem.distance(solution.point, x) < 1e-8
    ('converged', True)
    """

    _kind = "PhaseRetrieval"
    _fit = Solution

    def __init__(self, a: ArrayLike | Operator, b: ArrayLike, *, weights: ArrayLike | None = None) -> None:
        values = sensor_numbers("a", a)
        sensor = a if isinstance(a, Operator) else values
        self._dtype = working_type(values)
        self._data = {"a": sensor_array("a", sensor, self._dtype)}
        self._data |= measured(b, weights, sensor.shape[0], real_type(self._dtype))

    @staticmethod
    def stream(dim: int, *, is_complex: bool = False) -> Stream:
        """For `Online`, with rows of length ``dim``."""
        return Stream("PhaseRetrieval", dim, is_complex=is_complex)


class BlindDeconvolution(Problem[Solution]):
    """Recovers x and y, up to a factor between them, from b ≈ (left @ x) * (right @ y), some of it grossly wrong.

    A point is x followed by y. ``left`` and ``right`` are two matrices or two operators, real or complex, and
    ``weights`` are as in `PhaseRetrieval`.

    >>> rng = np.random.default_rng(0)
    >>> left, right = rng.normal(size=(2, 200, 10))
    >>> problem = BlindDeconvolution(left, right, left.sum(axis=1) * right[:, 0])
    >>> x, y = problem.split(problem.solve().point)
    >>> np.allclose(np.outer(x, y)[:, 0], 1)
    True
    """

    _kind = "BlindDeconvolution"
    _fit = Solution

    def __init__(
        self, left: ArrayLike | Operator, right: ArrayLike | Operator, b: ArrayLike, *, weights: ArrayLike | None = None
    ) -> None:
        if isinstance(left, Operator) != isinstance(right, Operator):
            raise TypeError("`left` and `right` must be two matrices, or two operators")
        values = [sensor_numbers("left", left), sensor_numbers("right", right), numbers("b", b)]
        first = left if isinstance(left, Operator) else values[0]
        second = right if isinstance(right, Operator) else values[1]
        self._dtype = working_type(*values)
        self._data = {"left": sensor_array("left", first, self._dtype)}
        self._data["right"] = sensor_array("right", second, self._dtype)
        if second.shape[0] != first.shape[0]:
            raise ValueError(f"`right` has {second.shape[0]} rows where {first.shape[0]} are needed")
        self._data |= measured(values[2], weights, first.shape[0], self._dtype)
        self._lengths = first.shape[1], second.shape[1]

    @classmethod
    def convolution(cls, first: ArrayLike, second: ArrayLike, observed: ArrayLike) -> Self:
        """From the ``observed`` circular convolution of two signals that lie in known subspaces.

        Each subspace is a matrix whose columns span it, or a list of the places where its signal is not zero.
        x and y are the signals' coefficients. An outlier is a frequency that is corrupt.
        """
        problem = cls.__new__(cls)
        subspaces = {"first": numbers("first", first), "second": numbers("second", second)}
        values = numbers("observed", observed)
        dtype = working_type(values, *subspaces.values())
        problem._kind = "Convolution"
        problem._dtype = np.result_type(dtype, np.complex64)
        problem._data = {"observed": checked("observed", values, 1, dtype), "is_real": dtype.kind == "f"}
        for name, subspace in subspaces.items():
            if subspace.ndim == 1 and (subspace.dtype.kind not in "iu" or (subspace < 0).any()):
                raise ValueError(f"`{name}` must be a matrix, or a list of places that count from zero")
            problem._data[name] = subspace.tolist() if subspace.ndim == 1 else checked(name, subspace, 2, dtype)
        problem._lengths = subspaces["first"].shape[-1], subspaces["second"].shape[-1]
        return problem

    @staticmethod
    def stream(left_dim: int, right_dim: int) -> Stream:
        """For `Online`, on real samples whose row is one of ``left`` followed by one of ``right``."""
        return Stream("BlindDeconvolution", left_dim, right_dim=right_dim)

    def split(self, point: ArrayLike) -> tuple[Array, Array]:
        """The x and the y that a point holds."""
        both = with_size("point", flat("point", point, self._dtype), sum(self._lengths))
        return both[: self._lengths[0]], both[self._lengths[0] :]


class SymmetricFactor(Problem[Solution]):
    _fit = Solution
    _axes: int

    def __init__(self, a: ArrayLike, b: ArrayLike, rank: int, *, weights: ArrayLike | None = None) -> None:
        sensor = checked("a", a, self._axes)
        self._dtype = sensor.dtype
        self._data = {"a": sensor, **measured(b, weights, len(sensor), self._dtype), "rank": rank}

    def split(self, point: ArrayLike) -> Array:
        """The factor U that a point holds, column after column."""
        shape = self._data["rank"], self._data["a"].shape[1]
        return with_size("point", flat("point", point, self._dtype), shape[0] * shape[1]).reshape(shape).T


class Covariance(SymmetricFactor):
    """Recovers a covariance U @ U.T of that ``rank`` from b[i] ≈ norm(a[i] @ U)**2, some of them grossly wrong.

    >>> rng = np.random.default_rng(0)
    >>> a, u = rng.normal(size=(300, 12)), rng.normal(size=(12, 2))
    >>> problem = Covariance(a, ((a @ u) ** 2).sum(axis=1), rank=2)
    >>> found = problem.split(problem.solve().point)
    >>> np.allclose(found @ found.T, u @ u.T)
    True
    """

    _kind = "Covariance"
    _axes = 2


class MatrixSensing(SymmetricFactor):
    """Recovers a matrix U @ U.T of that ``rank`` from b[i] ≈ sum(a[i] * (U @ U.T)), some of them grossly wrong.

    >>> rng = np.random.default_rng(0)
    >>> a, u = rng.normal(size=(200, 10, 10)), rng.normal(size=(10, 2))
    >>> problem = MatrixSensing(a, np.tensordot(a, u @ u.T), rank=2)
    >>> found = problem.split(problem.solve().point)
    >>> np.allclose(found @ found.T, u @ u.T)
    True
    """

    _kind = "MatrixSensing"
    _axes = 3
