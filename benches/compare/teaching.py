"""Statuses and standard errors on public teaching tables, beside R's lmrob and glm."""

import csv
import json
import subprocess
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harness import example, rscript

# Fits each table of the index with the peer's defaults, and writes a row for each coefficient. The levels of a
# text column are put in our order and named as ours are, so that the coefficients can be paired.
PEERS = """
folder <- commandArgs(TRUE)[1]; index <- read.csv(file.path(folder, "index.csv"), colClasses = "character")
listed <- function(names) strsplit(names, "|", fixed = TRUE)[[1]]
fits <- lapply(seq_len(nrow(index)), function(k) {
    table <- read.csv(file.path(folder, index$file[k]), check.names = FALSE, na.strings = c("NA", ""))
    table <- na.omit(table[setdiff(names(table), listed(index$drop[k]))])
    levels <- function(values) { all <- unique(trimws(values))
        all[order(suppressWarnings(as.numeric(all)), tolower(all), all, method = "radix")] }
    x <- cbind("(intercept)" = rep(1, nrow(table)))
    for (name in setdiff(names(table), index$response[k])) {
        values <- table[[name]]
        if (is.numeric(values) && !name %in% listed(index$categorical[k])) { part <- cbind(values); own <- name }
        else { rest <- levels(values)[-1]; part <- outer(trimws(values), rest, "==")
            own <- sprintf("%s=%s", name, rest) }
        colnames(part) <- own; x <- cbind(x, part) }
    y <- table[[index$response[k]]]; set.seed(1)
    tryCatch(suppressWarnings({
        if (index$command[k] == "regression") { fit <- robustbase::lmrob(y ~ x - 1); scale <- fit$scale
            converged <- fit$converged && scale > 0 }
        else { fit <- glm(trimws(y) == levels(y)[2] ~ x - 1, family = binomial); scale <- 1
            converged <- fit$converged }
        error <- if (converged) sqrt(diag(vcov(fit, complete = TRUE))) else NA
        data.frame(fit = k - 1, converged, scale, name = colnames(x), value = coef(fit), error)
    }), error = function(cause) NULL) })
write.csv(do.call(rbind, fits), commandArgs(TRUE)[2], row.names = FALSE, na = "nan")
"""
SUCCESSES = ("converged", "noise_floor", "fitted")


@dataclass
class Pair:
    """Our fit of one table, beside the peer's. The ratios are NaN where either has no standard errors."""

    table: str
    command: str
    status: str
    reason: str
    peer_converged: bool
    has_zero_error: bool
    # The median of our standard errors over the peer's.
    error_ratio: float
    # The largest difference of a coefficient, in the peer's standard errors.
    apart: float
    # Our scale of the noise over the peer's. Of two S-estimates, the one with the lower is the better.
    scale_ratio: float


def pair(folder: Path, tables: Path, entry: dict[str, str], peer: list[dict[str, str]]) -> Pair:
    flags = [f"--{flag}={name}" for flag in ("drop", "categorical") for name in entry[flag].split("|") if name]
    files = ("--table", tables / entry["file"], "--response", entry["response"], "--report", folder / "r.json")
    try:
        example("solve", entry["command"], *files, "--skip-incomplete", *flags, notes=subprocess.DEVNULL)
        ours = json.loads((folder / "r.json").read_text())
    except SystemExit:
        ours = {
            "status": "refused",
            "reason": "",
            "noise": None,
            "names": [],
            "coefficients": [],
            "standard_errors": None,
        }
    errors = np.array(ours["standard_errors"] or [None] * len(ours["names"]), float)
    values = np.array(ours["coefficients"], float)
    theirs = {row["name"]: (float(row["value"]), float(row["error"])) for row in peer}
    peer_values, peer_errors = np.reshape([theirs.get(name, (np.nan, np.nan)) for name in ours["names"]], (-1, 2)).T
    both = np.isfinite(errors) & (peer_errors > 0)
    return Pair(
        table=f"{entry['file']}, {entry['response']}",
        command=entry["command"],
        status=ours["status"],
        reason=ours["reason"],
        peer_converged=bool(peer) and peer[0]["converged"] == "TRUE",
        has_zero_error=bool((errors == 0).any()),
        error_ratio=float(np.median(errors[both] / peer_errors[both])) if both.any() else np.nan,
        apart=float(np.max(np.abs(values - peer_values)[both] / peer_errors[both])) if both.any() else np.nan,
        scale_ratio=ours["noise"] / float(peer[0]["scale"]) if ours["noise"] and both.any() else np.nan,
    )


def summarize(pairs: list[Pair], peer: str) -> None:
    shared = [one for one in pairs if one.peer_converged]
    ratios = np.array([one.error_ratio for one in shared if np.isfinite(one.error_ratio)])
    apart = np.array([one.apart for one in shared if np.isfinite(one.apart)])
    print(f"\n{peer} converges on {len(shared)} of {len(pairs)}. Ours there: {Counter(one.status for one in shared)}")
    print(f"Ours elsewhere: {Counter(one.status for one in pairs if not one.peer_converged)}")
    print(f"Standard errors over the peer's, on {len(ratios)} tables: median {np.median(ratios):.3f},", end=" ")
    print(f"under 2/3 on {(ratios < 2 / 3).sum()}, over 3/2 on {(ratios > 1.5).sum()}")
    print(f"Coefficients within 0.01 standard errors on {(apart < 0.01).sum()}, and within 1 on {(apart < 1).sum()}")
    for one in pairs:
        differs = one.status not in SUCCESSES or one.error_ratio < 2 / 3 or one.apart > 1
        if one.has_zero_error or (one.peer_converged and differs):
            figures = f"errors × {one.error_ratio:.2f}, scale × {one.scale_ratio:.2f}, {one.apart:.1f} apart"
            figures += one.has_zero_error * ", an error of 0"
            print(f"- {one.table}: {figures}; {one.status}: {one.reason}")


def compare(folder: Path, tables: Path) -> None:
    rscript(PEERS, tables, folder / "peers.csv")
    peers = list(csv.DictReader((folder / "peers.csv").read_text().splitlines()))
    index = csv.DictReader((tables / "index.csv").read_text().splitlines())
    pairs = [
        pair(folder, tables, entry, [row for row in peers if row["fit"] == str(k)]) for k, entry in enumerate(index)
    ]
    for command, peer in (("regression", "lmrob"), ("logistic", "glm")):
        summarize([one for one in pairs if one.command == command], peer)
