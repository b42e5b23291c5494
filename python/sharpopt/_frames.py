"""A scan's frames as the native module reads them: an array in memory, or one that is read piece by piece."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, checked, numbers
from ._virtual import check_sources

DETECTOR_TYPES = ("u1", "u2", "u4", "u8", "i2", "i4", "i8", "f4", "f8")


def is_lazy(patterns: Any) -> bool:
    """Whether it can be sliced as an array can, without being one: a data set of h5py's or zarr's, or the user's."""
    has_slices = hasattr(patterns, "shape") and hasattr(patterns, "__getitem__")
    return (
        has_slices
        and isinstance(getattr(patterns, "dtype", None), np.dtype | type | str)
        and not isinstance(patterns, np.ndarray)
    )


def detector_type(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> str:
    """The type in which such frames are kept."""
    if len(shape) not in (3, 4) or 0 in shape:
        raise ValueError(f"`{name}` has shape {shape}, and must be frames × height × width, or a raster of them")
    if dtype.kind not in "biuf":
        raise TypeError(f"`{name}` holds {dtype}, and must be real")
    own = f"{dtype.kind}{dtype.itemsize}"
    return own if own in DETECTOR_TYPES else "f4"


def stacked(name: str, value: ArrayLike, dtype: np.dtype[Any]) -> Array:
    """With all but the last two axes as one."""
    array = numbers(name, value)
    if array.ndim < 2 or not array.size:
        raise ValueError(f"`{name}` has shape {array.shape}, and needs a frame's two axes")
    return checked(name, array.reshape(-1, *array.shape[-2:]), 3, dtype)


def detector_frames(name: str, patterns: Any, is_read_in_pieces: bool) -> Array | Frames:
    if isinstance(patterns, Frames):
        return patterns
    if isinstance(patterns, Mapping):
        return Frames(name, Series(name, patterns))
    if is_lazy(patterns):
        return Frames(name, patterns)
    frames = numbers(name, patterns)
    code = detector_type(name, frames.shape, frames.dtype)
    # A memory map that would have to be converted may not fit in memory.
    needs_copy = frames.dtype != code or not frames.flags.c_contiguous
    if is_read_in_pieces or (isinstance(patterns, np.memmap) and needs_copy):
        return Frames(name, frames)
    return stacked(name, frames, np.dtype(code))


class Series:
    """The stacks data_000001, data_000002 and so on of a `group`, as one."""

    def __init__(self, name: str, group: Mapping[str, Any]) -> None:
        keys = sorted((key for key in group if re.fullmatch(r"data_\d+", str(key))), key=lambda key: int(key[5:]))
        if not keys:
            raise ValueError(f"`{name}` is a group with no data_000001; give one of its data sets")
        self.parts: list[Any] = [group.get(key) for key in keys]
        first = self.parts[0]
        for key, part in zip(keys, self.parts, strict=True):
            if part is None:
                raise ValueError(f"`{name}` has a broken link at {key}")
            check_sources(name, part)
            if len(part.shape) != 3 or (part.shape[1:], part.dtype) != (first.shape[1:], first.dtype):
                raise ValueError(f"`{name}`: {key} must be frames of one shape and type with the others")
        self.starts = np.cumsum([0, *map(len, self.parts)]).tolist()
        self.shape = (self.starts[-1], *first.shape[1:])
        self.dtype = first.dtype
        self.chunks = getattr(first, "chunks", None)

    def __getitem__(self, frames: slice) -> Array:
        placed = zip(self.starts, self.parts, strict=False)
        met = [(start, part) for start, part in placed if frames.start - len(part) < start < frames.stop]
        return np.concatenate([part[max(frames.start - start, 0) : frames.stop - start] for start, part in met])


class Frames:
    """A stack or a raster that is sliced along its leading axes, less a `dark` frame if there is one."""

    def __init__(self, name: str, array: Any, dark: ArrayLike | None = None) -> None:
        check_sources(name, array)
        whole = tuple(int(length) for length in array.shape)
        self.name = name
        self.array = array
        self.dark = None if dark is None else stacked("dark", dark, np.dtype(float)).mean(axis=0)
        if self.dark is not None and (self.dark.shape != whole[-2:] or not np.isfinite(self.dark).all()):
            raise ValueError(f"`dark` must be finite, and have a frame's shape {whole[-2:]}")
        self.code = detector_type(name, whole, np.dtype(array.dtype if dark is None else "f4"))
        self.dtype = np.dtype(self.code)
        self.shape = (math.prod(whole[:-2]), *whole[-2:])
        self.columns = whole[1] if len(whole) == 4 else None
        # Dask lists the length of every chunk along an axis.
        chunk = [int(np.ravel(lengths)[0]) for lengths in getattr(array, "chunks", None) or (1, 1)]
        self.block_len = chunk[0] if self.columns is None else chunk[1] if chunk[0] == 1 else chunk[0] * self.columns
        # What the latest read that failed has raised.
        self.failure: BaseException | None = None

    def __len__(self) -> int:
        return self.shape[0]

    def read(self, first: int, stop: int) -> Array:
        """Those frames as one flat array."""
        try:
            pieces = [np.asarray(self.array[index]).reshape(-1) for index in self.indices(first, stop)]
            values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
            if values.size != (stop - first) * self.shape[1] * self.shape[2]:
                raise ValueError(f"`{self.name}` gave {values.size} numbers for its frames {first}:{stop}")
            if self.dark is not None:
                values = np.subtract(values.reshape(-1, self.dark.size), self.dark.reshape(-1), dtype="f4").reshape(-1)
            return checked(self.name, values, 1, self.dtype)
        except BaseException as error:
            if isinstance(error, OSError) and "plugin" in str(error):
                error.add_note("For a detector's filter, pip install hdf5plugin and import it.")
            self.failure = error
            raise

    def indices(self, first: int, stop: int) -> list[Any]:
        if self.columns is None:
            return [slice(first, stop)]
        found: list[Any] = []
        while first < stop:
            row, column = divmod(first, self.columns)
            whole_rows = 0 if column else (stop - first) // self.columns
            width = self.columns if whole_rows else min(stop - first, self.columns - column)
            found.append((slice(row, row + max(whole_rows, 1)), slice(column, column + width)))
            first += max(whole_rows, 1) * width
        return found
