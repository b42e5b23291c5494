"""The .npz file that a long solve writes as it goes, and can start again from. The command has the same."""

import os
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ._arrays import Array

VERSION = 1


def check_writable(path: Path) -> None:
    if path.is_dir() or not os.access(path.parent, os.W_OK | os.X_OK):
        raise ValueError(f"`snapshot`: {path} cannot be written")


def write(path: Path, parts: Mapping[str, Any]) -> None:
    """Whole or not at all. A full disk is no reason to lose the solve, so it only warns."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            np.savez(file, version=VERSION, **parts)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        warnings.warn(f"no snapshot was saved: {error}", RuntimeWarning, stacklevel=1)
    finally:
        draft.unlink(missing_ok=True)


def read(path: Path) -> Array:
    """Its point."""
    try:
        with zipfile.ZipFile(path) as archive:
            version, point = (np.lib.format.read_array(archive.open(f"{name}.npy")) for name in ("version", "point"))
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise ValueError(f"`snapshot`: {path} is not a snapshot: {error}") from None
    if version.shape or version != VERSION:
        raise ValueError(f"`snapshot`: {path} has version {version}, and only {VERSION} is known")
    return np.asarray(point)
