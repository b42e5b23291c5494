"""Robust regression against R's lmrob and quantreg on real tables, and against bisquare reweighting in NumPy."""

import csv
from functools import partial
from pathlib import Path

import numpy as np

import sharpopt
from harness import Array, best_of_turns, report, require, rscript, stopwatch, timed

# Prints the least seconds of five fits, for the table in its first argument: lmrob with its defaults, or
# the faster of quantreg's simplex and interior point methods, on the matrix itself.
PEERS = """
table <- as.matrix(read.csv(commandArgs(TRUE)[1])); y <- table[, 1]; x <- table[, -1]
seconds <- function(fit) min(suppressWarnings(replicate(5, {
    began <- Sys.time(); fit(); difftime(Sys.time(), began, units = "secs") })))
control <- robustbase::lmrob.control()
if (commandArgs(TRUE)[2] == "lmrob") cat(seconds(function() robustbase::lmrob.fit(x, y, control))) else
    cat(min(seconds(function() quantreg::rq.fit.br(x, y)), seconds(function() quantreg::rq.fit.fnb(x, y))))
"""

# Prints the seconds and the mean absolute residual of quantreg's method for many rows, on raw numbers in a folder.
PREPROCESSED = """
given <- commandArgs(TRUE); count <- as.integer(given[2]); width <- as.integer(given[3])
y <- readBin(file.path(given[1], "y.bin"), "double", count)
x <- matrix(readBin(file.path(given[1], "x.bin"), "double", count * width), count, byrow = TRUE)
seconds <- system.time(fit <- suppressWarnings(quantreg::rq.fit.pfn(x, y)))[[3]]
cat(seconds, format(mean(abs(y - x %*% fit$coefficients)), digits = 15))
"""


def solve(a: Array, b: Array, is_median: bool = False, threads: int = 1) -> Array:
    problem = sharpopt.RobustRegression(a, b)
    return (problem.solve_quantile(0.5, threads=threads) if is_median else problem.solve(threads=threads)).point


def peer_seconds(table: Path, peer: str) -> float:
    return rscript(PEERS, table, peer)[0]


def our_seconds(a: Array, b: Array, is_median: bool) -> float:
    return min(timed(partial(solve, a, b, is_median))[0] for _ in range(5))


def compare_tables(tables: Path) -> None:
    """Each table has the response and then the design; reference.csv has lmrob's and quantreg's fits."""
    for row in csv.DictReader((tables / "reference.csv").read_text().splitlines()):
        path = tables / f"{row['set']}.csv"
        numbers = np.loadtxt(path, delimiter=",", skiprows=1)
        a, b = numbers[:, 1:].copy(), numbers[:, 0].copy()
        errors = float(row["mm_scale"]) * np.linalg.norm(np.linalg.inv(np.linalg.qr(a)[1]), axis=1)
        apart = np.abs((solve(a, b) - np.array(row["mm_coefficients"].split(), float)) / errors).max()
        least = np.abs(b - a @ solve(a, b, is_median=True)).mean()
        require(apart <= 1, "the fit is within a standard error of lmrob's")
        require(abs(least / float(row["least_mean_absolute_residual"]) - 1) <= 1e-8, "the median fit is quantreg's")
        case = f"{row['set']}, {a.shape[0]:,} × {a.shape[1]}"
        for peer, quality in (("lmrob", f"{apart:.3f} apart"), ("quantreg", "the same")):
            contestants = partial(our_seconds, a, b, peer == "quantreg"), partial(peer_seconds, path, peer)
            ours, theirs = best_of_turns(*contestants, repeats=2)
            report(case, 1e3 * ours, f"{peer}, {quality}", 1e3 * theirs, "ms")


def bisquare(a: Array, b: Array) -> Array:
    """From least squares, with the scale from the median residual, until a step is 1e-6 of the fit."""
    x: Array = np.linalg.solve(a.T @ a, a.T @ b).astype(np.float64)
    for _ in range(100):
        residuals = b - a @ x
        reach = 4.685 * np.median(np.abs(residuals), overwrite_input=True) / 0.6745
        # A matrix times its own transpose takes BLAS half the time.
        roots = np.maximum(1 - (residuals / reach) ** 2, 0)
        weighted = a * roots[:, None]
        step = np.linalg.solve(weighted.T @ weighted, weighted.T @ (roots * residuals))
        x += step
        if np.linalg.norm(step) <= 1e-6 * np.linalg.norm(x):
            break
    return x


def correlated(count: int, width: int) -> tuple[Array, Array, Array]:
    """Columns whose neighbours correlate by 0.7, responses with unit noise and 10% of outliers, and the truth."""
    rng = np.random.default_rng(0)
    a, truth = rng.standard_normal((count, width)), rng.standard_normal(width)
    for j in range(1, width):
        a[:, j] = 0.7 * a[:, j - 1] + 0.51**0.5 * a[:, j]
    return (
        a,
        a @ truth + rng.standard_normal(count) + (rng.random(count) < 0.1) * 10 * rng.standard_normal(count),
        truth,
    )


def race_bisquare(count: int, width: int) -> None:
    a, b, truth = correlated(count, width)
    ratio = np.linalg.norm(solve(a, b) - truth) / np.linalg.norm(bisquare(a, b) - truth)
    ours, theirs, two = best_of_turns(
        stopwatch(lambda: solve(a, b)),
        stopwatch(lambda: bisquare(a, b)),
        stopwatch(lambda: solve(a, b, threads=2)),
        repeats=3,
    )
    report(f"{count:,} × {width}, {ratio:.3f} times the peer's error", ours, "NumPy bisquare", theirs)
    report("the same on two threads", two, "one thread", ours)


def compare_tall(folder: Path) -> None:
    for count, width in ((1_000_000, 20), (200_000, 100), (20_000, 600), (5_000, 50)):
        race_bisquare(count, width)
    a, b, _ = correlated(200_000, 100)
    a.tofile(folder / "x.bin")
    b.tofile(folder / "y.bin")
    theirs, least = min(rscript(PREPROCESSED, folder, *a.shape) for _ in range(2))
    require(np.abs(b - a @ solve(a, b, is_median=True)).mean() <= least * (1 + 1e-9), "the median fit is as good")
    ours = our_seconds(a, b, is_median=True)
    report("200,000 × 100, the median", ours, "quantreg's pfn", theirs)
    report("the same on two threads", min(timed(lambda: solve(a, b, True, 2))[0] for _ in range(5)), "one thread", ours)
