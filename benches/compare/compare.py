"""Prints every speed ratio as a Markdown table. Start it with benches/compare/run."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import curves
import imputing
import logistic
import matrices
import photons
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
    cases: dict[str, Callable[[Path], None]] = {
        "step": step.compare,
        "solve": retrieval.compare_dense,
        "image": lambda folder: retrieval.compare_image(folder, arguments.image),
        "mnist": lambda folder: logistic.compare_mnist(folder, arguments.mnist),
        "text": logistic.compare_text,
        "dense": logistic.compare_dense,
        "tables": lambda folder: regression.compare_tables(folder, arguments.data / "regression"),
        "tall": regression.compare_tall,
        "teaching": lambda folder: teaching.compare(folder, arguments.data / "tables"),
        "counts": photons.compare_counts,
        "instruments": lambda folder: photons.compare_instruments(folder, arguments.data),
        "star": lambda folder: scans.compare_star(folder, arguments.data / "ptychography"),
        "recorded": lambda folder: scans.compare_recorded(folder, arguments.data),
        "scans": scans.compare_counts,
        "video": lambda folder: matrices.compare_video(folder, arguments.data / "matrices"),
        "ratings": lambda folder: matrices.compare_ratings(folder, arguments.data / "matrices"),
        "tracks": lambda folder: matrices.compare_tracks(folder, arguments.data / "matrices"),
        "digits": lambda folder: matrices.compare_non_negative(folder, arguments.data / "matrices"),
        "giraffe": lambda folder: matrices.compare_giraffe(folder, arguments.data / "matrices"),
        "imputing": lambda folder: imputing.compare(folder, arguments.data),
        "ranks": matrices.compare_ranks,
        "shapes": curves.compare_shapes,
        "curves": curves.compare_curves,
    }
    measured: tuple[str, ...] = (
        "tables",
        "teaching",
        "instruments",
        "star",
        "recorded",
        "video",
        "ratings",
        "tracks",
        "digits",
    )
    measured += ("giraffe", "imputing")
    folders = {"mnist": "mnist"} | dict.fromkeys(measured, "data")
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    print("| case | sharpopt | peer | peer's time | ratio |\n| --- | --- | --- | --- | --- |")
    for name in arguments.cases or cases:
        if name in folders and getattr(arguments, folders[name]) is None:
            print(f"| {name} | skipped: give --{folders[name]} DIR | | | |")
            continue
        with tempfile.TemporaryDirectory() as folder:
            cases[name](Path(folder))


if __name__ == "__main__":
    main()
