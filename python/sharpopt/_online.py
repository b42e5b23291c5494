"""Samples that arrive a batch at a time."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import checked, flat, with_size
from ._options import SolveOptions, native_options
from ._solution import Solution


@dataclass(frozen=True)
class Stream:
    """A problem without its samples. Get one from a problem's ``stream``, such as `RobustRegression.stream`."""

    problem: str
    dim: int
    right_dim: int | None = None
    intercept: bool = False
    is_complex: bool = False

    @property
    def _dtype(self) -> np.dtype[np.inexact]:
        return np.dtype(np.complex128 if self.is_complex else np.float64)


class Online:
    """Solves a ``stream`` as you feed it samples, in memory that does not grow. It can be pickled.

    The keywords are those of `SolveOptions`; ``forget_after`` follows an answer that drifts.

    >>> import sharpopt
    >>> rng = np.random.default_rng(0)
    >>> online = Online(sharpopt.RobustRegression.stream(3))
    >>> for _ in range(20):
    ...     rows = rng.normal(size=(100, 3))
    ...     online.feed(rows, rows @ [1, 2, 3] + 50 * (rng.random(100) < 0.1))
    >>> online.solution().point.round(6)
    array([1., 2., 3.])
    >>> Online.resume(online.stream, online.checkpoint()).solution().samples
    2000
    """

    def __init__(self, stream: Stream, **options: Unpack[SolveOptions]) -> None:
        self.stream = checked_stream(stream)
        self._native = _native.Online(asdict(stream), native_options(options, stream._dtype), None)

    @classmethod
    def resume(cls, stream: Stream, checkpoint: str) -> Self:
        """Goes on from a `checkpoint` of the same stream, with the options that it holds."""
        if not isinstance(checkpoint, str):
            raise TypeError("`checkpoint` must be the text that `checkpoint()` gave")
        online = cls.__new__(cls)
        online.stream = checked_stream(stream)
        online._native = _native.Online(asdict(stream), {}, checkpoint)
        return online

    def feed(self, rows: ArrayLike, measurements: ArrayLike) -> None:
        """Takes in a matrix of rows, and a measurement for each. A batch with NaN is refused, and changes nothing."""
        batch = checked("rows", rows, 2, self.stream._dtype)
        values = with_size("measurements", flat("measurements", measurements, float), len(batch))
        # Python notices Ctrl-C between the blocks.
        step = max(1_000_000 // max(batch.shape[1], 1), 64)
        for name, array in {"rows": batch, "measurements": values}.items():
            if len(batch) > step and not np.isfinite(array).all():
                raise ValueError(f"every entry of `{name}` must be finite")
        for start in range(0, len(batch), step):
            self._native.feed(batch[start : start + step], values[start : start + step])

    def solution(self) -> Solution:
        """The answer so far. The status ``stream_ended`` means that it needs more samples."""
        return Solution._of(self._native.solution())

    def checkpoint(self) -> str:
        """All that `resume` needs, as JSON. Later releases read it, and so does the Rust library."""
        return self._native.checkpoint()

    def __reduce__(self) -> tuple[object, tuple[Stream, str]]:
        return type(self).resume, (self.stream, self.checkpoint())

    def __repr__(self) -> str:
        return f"Online({self.stream})"


def checked_stream(stream: object) -> Stream:
    if not isinstance(stream, Stream):
        raise TypeError("`stream` must come from a problem's `stream`, such as RobustRegression.stream(dim)")
    return stream
