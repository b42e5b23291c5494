"""A scan in the CXI format (Maia, 2012), which is HDF5 with fixed names and SI units."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arrays import Floats
from ._frames import Frames
from ._optics import Beamline
from ._virtual import check_sources

DETECTOR = "instrument_1/detector_1"
ELECTRONVOLT = 1.602176634e-19
UNITS = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "nm": 1e-9}
UNITS |= {"A": 1e-10, "Å": 1e-10, "angstrom": 1e-10, "J": 1.0, "eV": ELECTRONVOLT, "keV": 1e3 * ELECTRONVOLT}
# Each of a mask's bits marks a fault, but for the one that says that a pixel has signal.
HAS_SIGNAL = 0x1000


def read(path: str | os.PathLike[str], focus_distance: float | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Ptychography`. What is `given` is not read."""
    try:
        import h5py
    except ImportError as error:
        raise ImportError("`from_cxi` needs h5py: pip install h5py") from error
    # It registers the filters that detectors use.
    with contextlib.suppress(ImportError):
        import hdf5plugin  # noqa: F401
    # It is closed when the patterns are dropped.
    entry = Entry(h5py.File(path, "r"))
    readers = {"beamline": entry.beamline, "positions": entry.positions, "mask": entry.mask, "patterns": entry.patterns}
    found = {name: reader() for name, reader in readers.items() if name not in given} | dict(given)
    if focus_distance is not None:
        found["beamline"] = dataclasses.replace(found["beamline"], focus_distance=focus_distance)
    return found


class Entry:
    """The first entry of an open file."""

    def __init__(self, file: Any) -> None:
        self.file = file

    def complaint(self, text: str) -> ValueError:
        return ValueError(f"`path`: {self.file.filename} {text}")

    def find(self, *names: str) -> Any:
        """The first of those data sets that it has, or None."""
        for name in (f"/entry_1/{name}" for name in names):
            if name in self.file:
                found = self.file.get(name)
                if found is None:
                    raise self.complaint(f"has a broken link at {name}")
                check_sources("path", found)
                return found
        return None

    def quantity(self, *names: str) -> Floats | None:
        """In metres or joules, whichever unit its attribute names."""
        dataset = self.find(*names)
        if dataset is None:
            return None
        unit = np.ravel(dataset.attrs.get("units", ""))[0]
        unit = (unit.decode() if isinstance(unit, bytes) else str(unit)).strip()
        if unit not in UNITS:
            raise self.complaint(f"gives {dataset.name} in `{unit}`; CXI's units are metres and joules")
        return np.asarray(np.asarray(dataset[()], float) * UNITS[unit])

    def number(self, name: str) -> float | None:
        values = self.quantity(name)
        return None if values is None else float(values.mean())

    def patterns(self) -> Frames:
        dataset = self.find("data_1/data", f"{DETECTOR}/data")
        if dataset is None:
            raise self.complaint("has no /entry_1/data_1/data; give `patterns`")
        dark = self.find(f"{DETECTOR}/data_dark")
        return Frames("patterns", dataset, None if dark is None else dark[()])

    def mask(self) -> Any:
        bits = self.find(f"{DETECTOR}/mask", "data_1/mask")
        return None if bits is None else (bits[()].astype(np.int64) & ~HAS_SIGNAL) == 0

    def basis(self) -> Floats | None:
        """The steps from one row to the next and from one column to the next, as rows of (x, y, z)."""
        steps = self.quantity(f"{DETECTOR}/basis_vectors")
        if steps is not None and steps.shape not in ((3, 2), (2, 3)):
            raise self.complaint(f"has basis_vectors of shape {steps.shape}, and 3 × 2 is needed")
        return steps.T if steps is not None and steps.shape == (3, 2) else steps

    def beamline(self) -> Beamline:
        wavelength = self.number("instrument_1/source_1/wavelength")
        joules = None if wavelength else self.number("instrument_1/source_1/energy")
        if joules is not None and joules > 1e-9:
            raise self.complaint("has an energy that is not in joules, as CXI has it; give `beamline`")
        wavelength = Beamline.photon_wavelength(joules / ELECTRONVOLT) if joules else wavelength
        corner = self.quantity(f"{DETECTOR}/corner_position")
        distance = self.number(f"{DETECTOR}/distance") or (None if corner is None else float(corner.flat[-1]))
        height, width = (self.number(f"{DETECTOR}/{axis}_pixel_size") for axis in "yx")
        if not (height and width) and (steps := self.basis()) is not None:
            height, width = np.linalg.norm(steps, axis=1).tolist()
        if not (wavelength and distance and height and width):
            lacking = "wavelength" if not wavelength else "distance" if not distance else "pixel size"
            raise self.complaint(f"has no {lacking}; give `beamline`")
        return Beamline(wavelength, distance, (height, width))

    def positions(self) -> Any:
        """The probe's place on the specimen. CXI lists the specimen's own translation."""
        moves = self.quantity("data_1/translation", "sample_1/geometry_1/translation", f"{DETECTOR}/translation")
        if moves is None:
            raise self.complaint("has no /entry_1/data_1/translation; give `positions`")
        moves = moves.T if moves.ndim == 2 and moves.shape[0] == 3 < moves.shape[1] else moves
        if moves.shape[-1:] not in ((2,), (3,)):
            raise self.complaint(f"has a translation of shape {moves.shape}, and needs x, y and z for each frame")
        steps = self.basis()
        axes = np.array([[0.0, -1.0, 0.0], [-1.0, 0.0, 0.0]]) if steps is None else steps
        return -(moves @ axes[:, : moves.shape[-1]].T) / np.linalg.norm(axes, axis=1)
