"""Prints every speed ratio as a Markdown table. Start it with benches/compare/run."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import curves
import imputing
import large
import logistic
import matrices
import photons
import planted
import regression
import retrieval
import scans
import step
import teaching


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="some of the cases named in benches/compare/run (default: all)")
    parser.add_argument("--mnist", type=Path, help="the folder of the MNIST files; without it that case is skipped")
    parser.add_argument("--image", type=Path, help="a 512 × 512 grey image (default: noise)")
    parser.add_argument("--data", type=Path, help="the folder of the data sets that docs/performance.md names")
    arguments = parser.parse_args()
    data = arguments.data or Path()
    # Each gets a temporary folder, for talking to R and PtyLab.
    simulated: dict[str, Callable[[Path], None]] = {
        "step": lambda _: step.compare(),
        "solve": lambda _: retrieval.compare_dense(),
        "image": lambda _: retrieval.compare_image(arguments.image),
        "photograph": lambda _: photons.compare_photograph(arguments.image),
        "mnist": lambda folder: logistic.compare_mnist(folder, arguments.mnist),
        "text": lambda _: logistic.compare_text(),
        "dense": lambda _: logistic.compare_dense(),
        "tall": regression.compare_tall,
        "counts": lambda _: photons.compare_counts(),
        "scans": lambda _: scans.compare_counts(),
        "ranks": lambda _: matrices.compare_ranks(),
        "memory": large.compare_memory,
        "processes": large.compare_ranks,
        "shapes": curves.compare_shapes,
        "curves": curves.compare_curves,
    }
    measured: dict[str, Callable[[Path], None]] = {
        "tables": lambda _: regression.compare_tables(data / "regression"),
        "planted": lambda _: planted.compare(data / "regression"),
        "teaching": lambda folder: teaching.compare(folder, data / "tables"),
        "instruments": lambda _: photons.compare_instruments(data),
        "star": lambda folder: scans.compare_star(folder, data / "ptychography"),
        "shared": lambda folder: large.compare_star(folder, data / "ptychography"),
        "recorded": lambda _: scans.compare_recorded(data),
        "video": lambda _: matrices.compare_video(data / "matrices"),
        "ratings": lambda _: matrices.compare_ratings(data / "matrices"),
        "tracks": lambda _: matrices.compare_tracks(data / "matrices"),
        "digits": lambda _: matrices.compare_non_negative(data / "matrices"),
        "giraffe": lambda _: matrices.compare_giraffe(data / "matrices"),
        "imputing": lambda _: imputing.compare(data),
    }
    cases = simulated | measured
    folders = {"mnist": "mnist", "photograph": "image"} | dict.fromkeys(measured, "data")
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    print("| case | sharpopt | peer | peer's time | ratio |\n| --- | --- | --- | --- | --- |")
    for name in arguments.cases or cases:
        if name in folders and getattr(arguments, folders[name]) is None:
            print(f"| {name} | skipped: give --{folders[name]} | | | |")
            continue
        with tempfile.TemporaryDirectory() as folder:
            cases[name](Path(folder))


if __name__ == "__main__":
    main()
