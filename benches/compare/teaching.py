"""Statuses and standard errors on public teaching tables, beside R's lmrob and glm."""

import csv
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sharpopt
from harness import rscript

# Writes each table of the index as a response and a design, fits it with the peer's defaults, and writes a row for each
# coefficient.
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
    response <- if (index$command[k] == "regression") y else trimws(y) == levels(y)[2]
    writeBin(as.double(t(cbind(response, x[, -1, drop = FALSE]))), file.path(commandArgs(TRUE)[2], k - 1))
    writeLines(as.character(ncol(x)), file.path(commandArgs(TRUE)[2], paste0(k - 1, ".width")))
    tryCatch(suppressWarnings({
        if (index$command[k] == "regression") { fit <- robustbase::lmrob(y ~ x - 1); scale <- fit$scale
            converged <- fit$converged && scale > 0 }
        else { fit <- glm(trimws(y) == levels(y)[2] ~ x - 1, family = binomial); scale <- 1
            converged <- fit$converged }
        error <- if (converged) sqrt(diag(vcov(fit, complete = TRUE))) else NA
        data.frame(fit = k - 1, converged, scale, name = colnames(x), value = coef(fit), error)
    }), error = function(cause) NULL) })
write.csv(do.call(rbind, fits), file.path(commandArgs(TRUE)[2], "peers.csv"), row.names = FALSE, na = "nan")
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


def pair(path: Path, entry: dict[str, str], peer: list[dict[str, str]]) -> Pair:
    numbers = np.fromfile(path).reshape(-1, int(path.with_suffix(".width").read_text()))
    kind = sharpopt.RobustRegression if entry["command"] == "regression" else sharpopt.SparseLogistic
    ours = kind(numbers[:, 1:], numbers[:, 0], intercept=True, drop_dependent=True).solve()
    # The peer has the intercept first.
    values = np.roll(ours.point, 1)
    errors = np.full(len(values), np.nan) if ours.standard_errors is None else ours.standard_errors.copy()
    errors[ours.dropped] = np.nan
    errors = np.roll(errors, 1)
    listed = [(float(row["value"]), float(row["error"])) for row in peer] or [(np.nan, np.nan)] * len(values)
    peer_values, peer_errors = np.transpose(listed)
    both = np.isfinite(errors) & (peer_errors > 0)
    return Pair(
        table=f"{entry['file']}, {entry['response']}",
        command=entry["command"],
        status=ours.status,
        reason=ours.reason,
        peer_converged=bool(peer) and peer[0]["converged"] == "TRUE",
        has_zero_error=bool((errors == 0).any()),
        error_ratio=float(np.median(errors[both] / peer_errors[both])) if both.any() else np.nan,
        apart=float(np.max(np.abs(values - peer_values)[both] / peer_errors[both])) if both.any() else np.nan,
        scale_ratio=ours.noise.deviation / float(peer[0]["scale"]) if ours.noise and both.any() else np.nan,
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
    rscript(PEERS, tables, folder)
    peers = list(csv.DictReader((folder / "peers.csv").read_text().splitlines()))
    index = csv.DictReader((tables / "index.csv").read_text().splitlines())
    pairs = [
        pair(folder / str(k), entry, [row for row in peers if row["fit"] == str(k)]) for k, entry in enumerate(index)
    ]
    for command, peer in (("regression", "lmrob"), ("logistic", "glm")):
        summarize([one for one in pairs if one.command == command], peer)
