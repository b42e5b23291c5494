"""HDF5's virtual data sets, which read as zeros where a source is missing."""

import contextlib
from pathlib import Path
from typing import Any


def check_sources(name: str, dataset: Any) -> None:
    """Refuses the argument of that `name` if it is a virtual data set of h5py's that lacks a source."""
    if getattr(dataset, "is_virtual", None) is not True:
        return
    own = Path(dataset.file.filename)
    for source in dataset.virtual_sources():
        places = [own] if source.file_name == "." else [own.parent / source.file_name, Path(source.file_name)]
        place = next((place for place in [*places, own.parent / places[0].name] if place.exists()), None)
        if place is None or not holds(dataset.file, place, source.dset_name):
            raise ValueError(f"`{name}`: {own} takes {dataset.name} from {source.file_name}, where it is missing")


def holds(opened: Any, path: Path, name: str) -> bool:
    """Whether the file at a `path`, which may be the `opened` one, has a data set of that `name`."""
    with contextlib.nullcontext(opened) if path == Path(opened.filename) else type(opened)(path, "r") as file:
        return file.get(name) is not None
