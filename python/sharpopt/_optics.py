"""The geometry of scans, in physical units."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, Floats, checked


def fact(kind: str, task: str, **data: Any) -> Any:
    return _native.call(kind, "", data, task, {})["value"]


@dataclass(frozen=True)
class Beamline:
    """The optics of a scan with X-rays, light or electrons. All lengths are in metres.

    Parameters
    ----------
    wavelength : float
    distance : float
        From the specimen to the detector.
    pixel_size : float or (height, width)
        Of the detector.
    focus_distance : float, optional
        How far the specimen is behind the beam's focus. Give it for a scan in the near field.

    Examples
    --------
    >>> beamline = Beamline(Beamline.photon_wavelength(8800), distance=2.0, pixel_size=75e-6)
    >>> round(beamline.object_pixel((128, 128))[0] * 1e9, 1)
    29.4
    """

    wavelength: float
    distance: float
    pixel_size: float | tuple[float, float]
    focus_distance: float | None = None

    @staticmethod
    def photon_wavelength(electronvolts: float) -> float:
        """For photons of that energy."""
        return float(fact("Beamline", "photon_wavelength", electronvolts=electronvolts))

    @staticmethod
    def electron_wavelength(volts: float) -> float:
        """For electrons that so many volts have accelerated."""
        return float(fact("Beamline", "electron_wavelength", volts=volts))

    def object_pixel(self, shape: tuple[int, int]) -> tuple[float, float]:
        """The height and width of the object's pixels, for patterns of that ``shape``."""
        size: tuple[float, float] = fact("Beamline", "object_pixel", shape=tuple(shape), **self._data())
        return size

    def _data(self) -> dict[str, Any]:
        sizes = np.ravel(self.pixel_size).tolist()
        return asdict(self) | {"pixel_size": tuple(sizes * 2 if len(sizes) == 1 else sizes)}


@dataclass(frozen=True)
class Microscope:
    """The optics of Fourier ptychography, which give `Ptychography.fourier` its shifts and its pupil.

    ``aperture`` is the objective's numerical aperture, and ``pixel_size`` the camera's over the magnification. All
    lengths are in one unit.

    >>> microscope = Microscope(wavelength=532e-9, aperture=0.1, pixel_size=1e-6)
    >>> microscope.shifts([[0, 4e-3]], distance=0.09, shape=(128, 128)).round()
    array([[ 0., 11.]])
    """

    wavelength: float
    aperture: float
    pixel_size: float

    def shifts(self, leds: ArrayLike, distance: float, shape: tuple[int, int]) -> Floats:
        """For images of that ``shape``, under LEDs in a plane at ``distance`` from the specimen.

        Each row of ``leds`` is an offset from the axis, as (row, column) of the images.
        """
        geometry = {"leds": checked("leds", leds, 2, float), "distance": distance, "shape": tuple(shape)}
        shifts: Floats = fact("Microscope", "shifts", **geometry, **asdict(self))
        return shifts

    def pupil(self, shape: tuple[int, int]) -> Array:
        """The centred pupil without aberrations, for images of that ``shape``."""
        pupil: Array = fact("Microscope", "pupil", shape=tuple(shape), **asdict(self))
        return pupil
