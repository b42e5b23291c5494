"""Ptychography."""

from __future__ import annotations

import copy
import functools
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _cxi, _picture, _snapshots
from ._arrays import Array, Floats, Indices, checked, flat, numbers
from ._frames import Frames, detector_frames, stacked
from ._optics import Beamline
from ._options import SolveOptions, call
from ._problem import Problem
from ._ranks import Ranks, is_one_of_many
from ._solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ScanReport(NamedTuple):
    """Frame k is predicted as ``gains[k]`` times the object's pattern, plus the ``background``."""

    residuals: Floats
    left_out: Indices
    gains: Floats
    background: float
    orientation: Floats
    held_out_misfit: float | None
    corrections: list[str]


class Resolution(NamedTuple):
    """The Fourier ring correlation of two halves of the frames, in the object's pixels."""

    half_period: float
    frequencies: Floats
    correlations: Floats


@dataclass(eq=False, repr=False)
class ScanFit(Solution):
    """The `Solution` of a scan. ``fitted`` is the usual status on a real instrument: look at the picture.

    Attributes
    ----------
    object
        The specimen's complex transmission.
    probe
        The probe or the pupil: height × width, or modes × height × width if there are several.
    positions
        Those that were used, in the object's pixels.
    pixel_size
        The height and width of those pixels in metres, if there is a beamline.
    scan
        From ``solve``: its ``corrections`` in words, each frame's ``residuals`` and ``gains``, the frames
        ``left_out``, the ``background``, the matrix ``orientation`` that turned the positions, and the
        ``held_out_misfit`` on frames that a second search never saw.
    resolution
        If it was asked for: the ``half_period`` in pixels, and the ring ``correlations`` at their ``frequencies``.
    """

    object: Array
    probe: Array
    positions: Floats
    pixel_size: tuple[float, float] | None
    scan: ScanReport | None
    resolution: Resolution | None

    def plot(self) -> Figure:
        """Draws the amplitude and phase of the object and of the probe, by matplotlib, and returns the figure."""
        return _picture.draw(self.object, self.probe, self.pixel_size, str(self.status))

    def _shown(self) -> dict[str, Any]:
        shown: dict[str, Any] = {"object": self.object, "probe": self.probe}
        shown["pixel_size"] = self.pixel_size and self.pixel_size[0]
        if self.scan:
            shown |= {"corrections": "; ".join(self.scan.corrections) or None}
            shown |= {"held_out_misfit": self.scan.held_out_misfit}
        return shown | {"resolution": self.resolution and f"{self.resolution.half_period:.2f} pixels"}


class Ptychography(Problem[ScanFit]):
    """Recovers an object, and the probe that lit it, from the diffraction patterns of overlapping windows.

    ``solve`` finds blank frames, hot pixels, a flickering beam, a background and mirrored axes by itself.

    Parameters
    ----------
    patterns : array
        Frames × height × width, or a raster of rows × columns × height × width, in the detector's own number type.
        The work is in double precision only if they are. They may be a memory map, or a lazy array: anything with a
        ``shape``, a ``dtype`` and slices, such as a data set of h5py's, or a detector's group of ``data_000001``,
        ``data_000002`` and so on. That is read as the solve goes.
    positions : array
        The probe's place for each frame, as (row, column): in the object's pixels, or in metres with a ``beamline``.
    probe : array, optional
        A rough guess, of a frame's shape or modes × height × width. None is needed.
    mask : array, optional
        True at the good pixels: one for all frames, or one for each.
    dark : array, optional
        What the detector reads with no light, to subtract: one frame, or several to average.
    beamline : Beamline, optional
        The geometry, for positions in metres and for the near field.
    centred : bool, default False
        Says that zero frequency is in the frames' middle, as after ``fftshift``. Without a probe that is found out.
    modes : int, optional
        The number of incoherent modes of the probe.
    fixed_probe : bool, default False
        Holds the probe as it is given.
    refine_positions : bool, default False
        Corrects each position, by up to a few pixels.
    memory : int, optional
        The bytes of a lazy array that a process holds; the default is 512 MiB. What does not fit is read again in
        every pass.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> truth = np.exp(0.5j * rng.normal(size=(76, 76)))
    >>> radius = np.hypot(*np.mgrid[-16:16, -16:16])
    >>> probe = (radius < 8) * np.exp(0.02j * radius**2)
    >>> positions = 4 * np.indices((11, 11)).reshape(2, -1).T + rng.integers(0, 4, (121, 2))
    >>> waves = np.fft.fft2([probe * truth[i : i + 32, j : j + 32] for i, j in positions])
    >>> fit = Ptychography(rng.poisson(np.abs(waves) ** 2), positions, probe=radius < 9).solve()
    >>> fit.status, fit.object.shape
    ('noise_floor', (75, 75))
    """

    _kind = "Ptychography"
    _fit = ScanFit
    # Under MPI, bad input waits for `solve`, which can tell the other ranks.
    _refusal: Exception | None = None

    def __init__(
        self,
        patterns: Any,
        positions: ArrayLike,
        probe: ArrayLike | None = None,
        *,
        mask: ArrayLike | None = None,
        dark: ArrayLike | None = None,
        beamline: Beamline | None = None,
        centred: bool = False,
        modes: int | None = None,
        fixed_probe: bool = False,
        refine_positions: bool = False,
        memory: int | None = None,
    ) -> None:
        with self._deferring():
            if not (beamline is None or isinstance(beamline, Beamline)):
                raise TypeError("`beamline` must be a `Beamline`")
            if memory is not None and not (isinstance(memory, Real) and 0 <= memory < 2**63):
                raise ValueError(f"`memory` is {memory!r}, but it must be a number of bytes")
            frames = detector_frames("patterns", patterns, is_read_in_pieces=memory is not None or dark is not None)
            if dark is not None and isinstance(frames, Frames):
                frames = Frames(frames.name, frames.array, dark)
            self._dtype = np.dtype("D" if frames.dtype.char == "d" else "F")
            self._pixel_size = beamline and beamline.object_pixel((frames.shape[1], frames.shape[2]))
            self._data = {
                "patterns": frames,
                "positions": pairs(positions, len(frames)),
                "probe": None if probe is None else stacked("probe", probe, self._dtype),
                "mask": None if mask is None else stacked("mask", numbers("mask", mask) != 0, np.dtype(bool)),
                "centred": centred,
                "modes": modes,
                "fixed_probe": fixed_probe,
                "refine_positions": refine_positions,
                "memory": None if memory is None else int(memory),
                **(beamline._data() if beamline else {}),
            }

    @contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not is_one_of_many():
                raise
            self._refusal = error
            self._dtype = np.dtype("F")
            self._data = {}

    @classmethod
    def from_cxi(cls, path: str | os.PathLike[str], *, focus_distance: float | None = None, **given: Any) -> Self:
        """Takes the patterns, the mask, the positions and the geometry from a CXI file, by h5py.

        Give ``focus_distance`` in metres for a scan in the near field. Any keyword of `Ptychography` replaces what
        the file says. A dark frame in the file is subtracted from the file's patterns. Those are read as the solve
        goes, so the file stays open while the problem lives.
        """
        problem = cls.__new__(cls)
        with problem._deferring():
            problem = cls(**_cxi.read(path, focus_distance, given))
        return problem

    @classmethod
    def fourier(
        cls,
        images: ArrayLike,
        shifts: ArrayLike,
        pupil: ArrayLike,
        *,
        mask: ArrayLike | None = None,
        dark: ArrayLike | None = None,
        fixed_pupil: bool = False,
        memory: int | None = None,
    ) -> Self:
        """Fourier ptychography, from a microscope's images under many LEDs. `Microscope` gives the other two.

        Each row of ``shifts`` is the centre of an image's window on the object's spectrum, as (row, column) from
        the middle. The centred ``pupil`` is refined where it is not zero. The rest are as in `Ptychography`.
        """
        problem = cls.__new__(cls)
        with problem._deferring():
            frames = detector_frames("images", images, is_read_in_pieces=False)
            guess = checked("pupil", pupil, 2, complex)
            problem = cls(frames, shifts, guess, mask=mask, dark=dark, fixed_probe=fixed_pupil, memory=memory)
        problem._data["fourier"] = True
        return problem

    def solve(
        self,
        *,
        resolution: bool = False,
        comm: Any = None,
        snapshot: str | os.PathLike[str] | None = None,
        snapshot_every: float = 300.0,
        resume: bool = False,
        **options: Unpack[SolveOptions],
    ) -> ScanFit:
        """Finds the object and the probe. `SolveOptions` describes the other keywords, such as ``progress=True``.

        Parameters
        ----------
        resolution : bool, default False
            Also solves each half of the frames, and compares the two.
        comm : a communicator of mpi4py, optional
            Its ranks share the scan. Each makes the same call, reads only its own region, and gets the same solution
            or the same exception. Ranks on one machine divide its cores, and only the first shows a bar.
        snapshot : path, optional
            An .npz file, to which the current ``object``, ``probe`` and ``positions`` are saved as the solve goes.
        snapshot_every : float, default 300
            The seconds between snapshots.
        resume : bool, default False
            Starts from the snapshot, if there is one yet.
        """
        given: dict[str, Any] = {**options, "resolution": resolution}
        ranks = None if comm is None else Ranks(comm)

        def work() -> ScanFit:
            if snapshot is not None or resume:
                given.update(snapshot_options(snapshot, snapshot_every, resume))
            try:
                return self._solution("solve", given)
            except ValueError as error:
                if resume and "`warm_start`" in str(error):
                    cause = "is of another scan, or of other settings of `modes` and `refine_positions`"
                    raise ValueError(f"`snapshot`: {snapshot} {cause}") from None
                raise

        if ranks is None:
            return work()
        cores = ranks.own_cores()
        if given.get("threads") is None and "RAYON_NUM_THREADS" not in os.environ:
            given["threads"] = cores
        given |= {"ranks": ranks, "progress": ranks.rank == 0 and given.get("progress")}
        return ranks.together(work)

    def split(self, point: ArrayLike) -> tuple[Array, Array]:
        """The object and the probe that a point holds, such as an observer's."""
        parts = self._call("split", {"x": flat("point", point, self._dtype)})
        return parts["object"], single(parts["probe"])

    def _call(self, task: str, options: Mapping[str, Any]) -> dict[str, Any]:
        if self._refusal is not None:
            raise self._refusal
        data = dict(self._data)
        frames = data["patterns"]
        if "ranks" in options and not isinstance(frames, Frames):
            # They are in memory already, so none is kept a second time.
            frames = Frames("patterns", frames)
            data["memory"] = 0
        if not isinstance(frames, Frames):
            return call(self._kind, self._dtype, data, task, options)
        frames = copy.copy(frames)
        try:
            return call(self._kind, self._dtype, data | {"patterns": None, "frames": frames}, task, options)
        except ValueError:
            if frames.failure is None:
                raise
        raise frames.failure

    def _solution(self, task: str, options: Mapping[str, Any]) -> ScanFit:
        fields = self._call(task, options)
        if "warning" in fields:
            warnings.warn(fields.pop("warning"), RuntimeWarning, stacklevel=3)
        fields["probe"] = single(fields["probe"])
        fields["scan"] = fields["scan"] and ScanReport(**fields["scan"])
        fields["resolution"] = Resolution(**fields["resolution"]) if "resolution" in fields else None
        return ScanFit._of(fields | {"pixel_size": self._pixel_size})


def snapshot_options(snapshot: str | os.PathLike[str] | None, seconds: float, resume: bool) -> dict[str, Any]:
    if not isinstance(snapshot, str | os.PathLike):
        raise TypeError("`snapshot` must be a path, and `resume` needs one")
    if not (isinstance(seconds, Real) and seconds >= 0):
        raise ValueError(f"`snapshot_every` is {seconds!r}, but it must be a number of seconds")
    path = Path(snapshot)
    _snapshots.check_writable(path)
    start = {"warm_start": _snapshots.read(path)} if resume and path.exists() else {}
    return start | {"save": functools.partial(_snapshots.write, path), "snapshot_every": seconds}


def single(modes: Array) -> Array:
    return modes[0] if len(modes) == 1 else modes


def pairs(positions: ArrayLike, count: int) -> Floats:
    listed = numbers("positions", positions)
    if listed.ndim < 2 or listed.shape[-1] != 2:
        raise ValueError(f"`positions` has shape {listed.shape}, and needs a (row, column) for each frame")
    if listed.size != 2 * count:
        raise ValueError(f"`positions` lists {listed.size // 2} places for {count} frames")
    return checked("positions", listed.reshape(-1, 2), 2, float)
