"""Ptychography."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _cxi, _picture
from ._arrays import Array, Floats, Indices, checked, flat, numbers
from ._optics import Beamline
from ._options import SolveOptions
from ._problem import Problem
from ._solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DETECTOR_TYPES = ("u1", "u2", "u4", "u8", "i2", "i4", "i8", "f4", "f8")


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

    def plot(self) -> "Figure":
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
        The work is in double precision only if they are.
    positions : array
        The probe's place for each frame, as (row, column): in the object's pixels, or in metres with a ``beamline``.
    probe : array, optional
        A rough guess, of a frame's shape or modes × height × width. None is needed.
    mask : array, optional
        True at the good pixels: one for all frames, or one for each.
    beamline : Beamline, optional
    centred : bool, default False
        Says that zero frequency is in the frames' middle, as after ``fftshift``. Without a probe that is found out.
    modes : int, optional
        The number of incoherent modes of the probe.
    fixed_probe, refine_positions : bool, default False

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

    def __init__(
        self,
        patterns: ArrayLike,
        positions: ArrayLike,
        probe: ArrayLike | None = None,
        *,
        mask: ArrayLike | None = None,
        beamline: Beamline | None = None,
        centred: bool = False,
        modes: int | None = None,
        fixed_probe: bool = False,
        refine_positions: bool = False,
    ) -> None:
        if not (beamline is None or isinstance(beamline, Beamline)):
            raise TypeError("`beamline` must be a `Beamline`")
        frames = detector_frames(patterns)
        self._dtype = np.dtype("D" if frames.dtype.char == "d" else "F")
        self._pixel_size = beamline and beamline.object_pixel(frames.shape[1:])
        self._data = {
            "patterns": frames,
            "positions": pairs(positions, len(frames)),
            "probe": None if probe is None else stacked("probe", probe, self._dtype),
            "mask": None if mask is None else stacked("mask", numbers("mask", mask) != 0, np.dtype(bool)),
            "centred": centred,
            "modes": modes,
            "fixed_probe": fixed_probe,
            "refine_positions": refine_positions,
            **(beamline._data() if beamline else {}),
        }

    @classmethod
    def from_cxi(cls, path: str | os.PathLike[str], *, focus_distance: float | None = None, **given: Any) -> Self:
        """Takes the patterns, the mask, the positions and the geometry from a CXI file, by h5py.

        Give ``focus_distance`` in metres for a scan in the near field. Any keyword of `Ptychography` replaces what
        the file says. A dark frame in the file is subtracted from the file's patterns.
        """
        return cls(**_cxi.read(path, focus_distance, given))

    @classmethod
    def fourier(
        cls,
        images: ArrayLike,
        shifts: ArrayLike,
        pupil: ArrayLike,
        *,
        mask: ArrayLike | None = None,
        fixed_pupil: bool = False,
    ) -> Self:
        """Fourier ptychography, from a microscope's images under many LEDs. `Microscope` gives the other two.

        Each row of ``shifts`` is the centre of an image's window on the object's spectrum, as (row, column) from
        the middle. The centred ``pupil`` is refined where it is not zero.
        """
        guess = checked("pupil", pupil, 2, complex)
        problem = cls(detector_frames(images, "images"), shifts, guess, mask=mask, fixed_probe=fixed_pupil)
        problem._data["fourier"] = True
        return problem

    def solve(self, *, resolution: bool = False, **options: Unpack[SolveOptions]) -> ScanFit:
        """Finds the object and the probe. `SolveOptions` describes the keywords, such as ``progress=True``.

        With ``resolution`` it also solves each half of the frames, and compares the two.
        """
        return self._solution("solve", {**options, "resolution": resolution})

    def split(self, point: ArrayLike) -> tuple[Array, Array]:
        """The object and the probe that a point holds, such as an observer's."""
        parts = self._call("split", {"x": flat("point", point, self._dtype)})
        return parts["object"], single(parts["probe"])

    def _solution(self, task: str, options: Mapping[str, Any]) -> ScanFit:
        fields = self._call(task, options)
        if "warning" in fields:
            warnings.warn(fields.pop("warning"), RuntimeWarning, stacklevel=3)
        fields["probe"] = single(fields["probe"])
        fields["scan"] = fields["scan"] and ScanReport(**fields["scan"])
        fields["resolution"] = Resolution(**fields["resolution"]) if "resolution" in fields else None
        return ScanFit._of(fields | {"pixel_size": self._pixel_size})


def single(modes: Array) -> Array:
    return modes[0] if len(modes) == 1 else modes


def stacked(name: str, value: ArrayLike, dtype: np.dtype[Any]) -> Array:
    """With all but the last two axes as one."""
    array = numbers(name, value)
    if array.ndim < 2 or not array.size:
        raise ValueError(f"`{name}` has shape {array.shape}, and needs a frame's two axes")
    return checked(name, array.reshape(-1, *array.shape[-2:]), 3, dtype)


def detector_frames(patterns: ArrayLike, name: str = "patterns") -> Array:
    frames = numbers(name, patterns)
    if frames.ndim not in (3, 4):
        raise ValueError(f"`{name}` has shape {frames.shape}, and must be frames × height × width, or a raster of them")
    own = f"{frames.dtype.kind}{frames.dtype.itemsize}"
    return stacked(name, frames, np.dtype(own if own in DETECTOR_TYPES else "f4"))


def pairs(positions: ArrayLike, count: int) -> Floats:
    listed = numbers("positions", positions)
    if listed.ndim < 2 or listed.shape[-1] != 2:
        raise ValueError(f"`positions` has shape {listed.shape}, and needs a (row, column) for each frame")
    if listed.size != 2 * count:
        raise ValueError(f"`positions` lists {listed.size // 2} places for {count} frames")
    return checked("positions", listed.reshape(-1, 2), 2, float)
