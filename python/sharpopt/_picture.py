"""A scan's answer as a figure."""

from typing import TYPE_CHECKING

import numpy as np

from ._arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNITS = ((1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"))


def draw(specimen: Array, probe: Array, pixel_size: tuple[float, float] | None, title: str) -> "Figure":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("`plot` needs matplotlib: pip install matplotlib") from error
    height, width, unit = 1.0, 1.0, "pixels"
    if pixel_size:
        length, unit = next((one for one in UNITS if pixel_size[1] * specimen.shape[1] >= one[0]), UNITS[-1])
        height, width = pixel_size[0] / length, pixel_size[1] / length
    figure, axes = pyplot.subplots(2, 2, figsize=(10, 8), height_ratios=(2, 1), layout="constrained")
    fields = {"object": specimen, "probe": probe if probe.ndim == 2 else probe[0]}
    for row, (name, field) in zip(axes, fields.items(), strict=True):
        parts = {"amplitude": np.abs(field), "phase": np.angle(field * np.conj(field.sum()))}
        for panel, (part, values) in zip(row, parts.items(), strict=True):
            # Stray pixels would flatten the rest.
            low, high = np.quantile(values, [0.01, 0.99] if name == "object" else [0, 1])
            colours = "twilight" if (name, part) == ("probe", "phase") else "gray"
            extent = (0.0, width * field.shape[1], height * field.shape[0], 0.0)
            figure.colorbar(panel.imshow(values, colours, vmin=low, vmax=high, extent=extent), shrink=0.8)
            panel.set(title=f"{name}: {part}", xlabel=unit)
    figure.suptitle(title)
    return figure
