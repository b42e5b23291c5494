"""What the problems share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Generic, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, flat
from ._options import SolveOptions, call
from ._solution import Solution

Fit = TypeVar("Fit", bound=Solution, covariant=True)


class Solvable(Generic[Fit]):
    """A problem holds its arrays. Their shapes are checked when it is made, and their values when they are read."""

    _kind: str
    _fit: type[Fit]
    # The type of a point, and the arguments of the native problem.
    _dtype: np.dtype[Any]
    _data: dict[str, Any]

    def solve(self, **options: Unpack[SolveOptions]) -> Fit:
        """Finds the answer from the data alone. Check the solution's ``status`` before you use it.

        `SolveOptions` describes the keywords, such as ``progress=True``, ``threads`` and ``noise``.
        """
        return self._solution("solve", options)

    def _solution(self, task: str, options: Mapping[str, Any]) -> Fit:
        return self._fit._of(self._call(task, options))

    def _call(self, task: str, options: Mapping[str, Any]) -> dict[str, Any]:
        return call(self._kind, self._dtype, self._data, task, options)

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            return f"<{' × '.join(map(str, value.shape))}>" if getattr(value, "shape", ()) else repr(value)

        given = (f"{name}={shown(value)}" for name, value in self._data.items() if value is not None)
        return f"{type(self).__name__}({', '.join(text for text in given if not text.endswith('=False'))})"


class Problem(Solvable[Fit]):
    """One that the papers' methods take too."""

    def initialize(self, seed: int = 0) -> Array:
        """The start point of ``solve``, for use with `rmba` and the other published methods."""
        start: Array = self._call("initialize", {"seed": seed})["value"]
        return start

    def objective(self, x: ArrayLike) -> float:
        """The mean loss that the published methods minimize, at the point x."""
        return float(self._call("objective", {"x": flat("x", x, self._dtype)})["value"])

    def distance(self, x: ArrayLike, y: ArrayLike) -> float:
        """The distance between two points, but for what no measurement can tell apart, such as a sign."""
        points = {"x": flat("x", x, self._dtype), "y": flat("y", y, self._dtype)}
        return float(self._call("distance", points)["value"])
