"""Hidden cells of real tables, filled in by a low-rank fit and by scikit-learn's imputers."""

import csv
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sharpopt
from harness import Array
from matrices import solve

HIDDEN = 0.15
SEED = 7
SUCCESSES = ("converged", "noise_floor", "fitted")


@dataclass
class Errors:
    """Each is the root-mean-square error of the hidden cells, in their columns' standard deviations."""

    status: str
    seconds: float
    ours: float
    means: float
    neighbours: float
    iterative: float


def impute(truth: Array, spoilt: float = 0.0, seed: int = SEED) -> Errors:
    """The share `spoilt` of the cells is multiplied by 10. The peers get standardized columns."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer, KNNImputer

    rng = np.random.default_rng(seed)
    hidden = rng.random(truth.shape) < HIDDEN
    seen = np.where(hidden, np.nan, truth * np.where(rng.random(truth.shape) < spoilt, 10, 1))
    mean, deviation = np.nanmean(seen, axis=0), np.nanstd(seen, axis=0)
    standard = (seen - mean) / np.where(deviation > 0, deviation, 1)

    def error(filled: Array) -> float:
        return float(np.sqrt(np.mean(((filled - truth) / truth.std(axis=0))[hidden] ** 2)))

    run = solve(sharpopt.LowRank(seen))
    with warnings.catch_warnings(action="ignore"):
        peers = [imputer.fit_transform(standard) for imputer in (KNNImputer(), IterativeImputer(random_state=0))]
    neighbours, iterative = (error(filled * deviation + mean) for filled in peers)
    return Errors(run.fit.status, run.seconds, error(run.fit.matrix()), error(mean), neighbours, iterative)


def numeric_part(path: Path) -> Array:
    """The complete rows of the columns of numbers that vary."""
    with path.open(encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    columns = []
    for name, *cells in zip(names, *rows, strict=True):
        try:
            columns += [[np.nan if cell in ("", "NA") else float(cell) for cell in cells]] * (name != "rownames")
        except ValueError:
            continue
    table = np.reshape(columns, (-1, len(rows))).T
    table = table[np.isfinite(table).all(axis=1)]
    return np.asarray(table[:, table.std(axis=0) > 1e-12] if len(table) else table)


def compare(data: Path) -> None:
    print("| table | spoilt | status | seconds | ours | column means | KNNImputer | IterativeImputer |")
    for name in ("cars", "penguins", "meats", "genes"):
        for spoilt in (0.0, 0.03):
            one = impute(np.load(data / "matrices" / f"{name}.npy").astype(float), spoilt)
            figures = " | ".join(f"{error:.3f}" for error in (one.ours, one.means, one.neighbours, one.iterative))
            print(f"| {name} | {spoilt:.0%} | {one.status} | {one.seconds:.3g} | {figures} |", flush=True)
    masks = [impute(np.load(data / "matrices" / "meats.npy").astype(float), seed=seed) for seed in range(10)]
    ours, theirs = np.mean([[one.ours, one.iterative] for one in masks], axis=0)
    print(f"A few cells make the error on meats. Over ten more masks it is {ours:.4f}, and the peer's {theirs:.4f}")
    tables = {path.name: numeric_part(path) for path in sorted((data / "tables").glob("*.*.csv"))}
    usable = {name: table for name, table in tables.items() if table.shape[1] >= 4 and len(table) >= 40}
    results = {name: impute(table) for name, table in usable.items()}
    ratios = [one.ours / min(one.neighbours, one.iterative) for one in results.values()]
    print(f"{len(results)} tables: {Counter(one.status for one in results.values())}")
    print(f"Our error over the better imputer's, at 10%, 50% and 90%: {np.quantile(ratios, [0.1, 0.5, 0.9]).round(3)}")
    for name, one in results.items():
        if one.status in SUCCESSES and one.ours > 1.05 * one.means:
            print(f"- {name} is {one.status}, with {one.ours / one.means:.2f} times the error of column means")
