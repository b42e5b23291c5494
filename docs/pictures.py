"""Draws each guide's picture from its own Python example: python docs/pictures.py"""

import re
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

import sharpopt

DOCS = Path(__file__).parent


def run_example(guide: str) -> SimpleNamespace:
    """The names that it leaves behind."""
    code = re.findall(r"```python\n(.*?)```", (DOCS / f"{guide}.md").read_text(encoding="utf-8"), re.DOTALL)[0]
    names: dict[str, object] = {}
    exec(code, names)
    return SimpleNamespace(**names)


def papers(example: SimpleNamespace) -> Figure:
    figure, axes = pyplot.subplots(figsize=(6, 3))
    runs = {
        "RMBA: the step size halves": partial(sharpopt.rmba, inner=10_000, stages=25),
        "MBA: it stays the same": partial(sharpopt.mba, inner=1_000_000),
    }
    for label, run in runs.items():
        seen: list[sharpopt.Progress] = []
        run(example.problem, step=0.001, observer=seen.append)
        distances = [example.problem.distance(progress.point, example.x) for progress in seen]
        axes.semilogy([progress.samples for progress in seen], distances, ".-", label=label)
    axes.set(xlabel="samples", ylabel="distance to the answer", xlim=(0, 270_000))
    axes.legend()
    return figure


def phase_retrieval(example: SimpleNamespace) -> Figure:
    figure, row = pyplot.subplots(1, 3, figsize=(7, 2.6))
    panels = {"the image": example.image, "one of six patterns": example.b[0], "recovered": example.recovered}
    for axes, (title, values) in zip(row, panels.items(), strict=True):
        axes.imshow(values, cmap="gray")
        axes.set(title=title, xticks=[], yticks=[])
    return figure


def scans(example: SimpleNamespace) -> Figure:
    figure: Figure = example.figure
    return figure


def curves(example: SimpleNamespace) -> Figure:
    figure, axes = pyplot.subplots(figsize=(6, 3))
    t, y, outliers = example.t, example.y, example.solution.outliers
    plain, _ = sharpopt.curve_fit(example.peak, t, y, p0=example.popt, reject_outliers=False, noise="gaussian")
    axes.plot(t, y, "k.", markersize=3)
    axes.plot(t[outliers], y[outliers], "rx", label="set aside")
    axes.plot(t, example.peak(t, *example.popt), label="sharpopt")
    axes.plot(t, example.peak(t, *plain), "--", label="least squares")
    axes.legend()
    return figure


def tables(example: SimpleNamespace) -> Figure:
    figure, axes = pyplot.subplots(figsize=(6, 3))
    area, price, regressor = example.houses["area"], example.price, example.regressor
    axes.plot(area, price, "k.", markersize=3)
    axes.plot(area[regressor.outliers_], price[regressor.outliers_], "rx", label="set aside")
    axes.axline((0, regressor.intercept_), slope=regressor.coef_[0], label="sharpopt")
    slope, intercept = np.polyfit(area, price, 1)
    axes.axline((0, intercept), slope=slope, color="C1", linestyle="--", label="least squares")
    axes.set(xlabel="area", ylabel="price")
    axes.legend()
    return figure


def matrices(example: SimpleNamespace) -> Figure:
    figure, row = pyplot.subplots(1, 2, figsize=(7, 2.6))
    panels = {"given: white is missing": example.seen, "the fit": example.solution.matrix()}
    for axes, (title, values) in zip(row, panels.items(), strict=True):
        axes.imshow(values, vmin=-2, vmax=2.5, interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[])
    return figure


def streams(example: SimpleNamespace) -> Figure:
    figure, axes = pyplot.subplots(figsize=(6, 3))
    axes.plot(100 * np.arange(1, len(example.path) + 1), example.path, label=["first", "second"])
    axes.axvline(8000, color="gray", linestyle=":", label="the signal jumps")
    axes.set(xlabel="samples", ylabel="coefficient")
    axes.legend()
    return figure


def main() -> None:
    for draw in (papers, phase_retrieval, scans, curves, tables, matrices, streams):
        guide = draw.__name__.replace("_", "-")
        draw(run_example(guide)).savefig(DOCS / f"{guide}.png", dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    main()
