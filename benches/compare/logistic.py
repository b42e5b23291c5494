"""Sparse logistic regression, against glmnet, adelie, liblinear, SAGA and skglm.

Ours must certify a relative gap of 1e-6. A peer only has to come that close to the optimum, at the
loosest tolerance that gets it there.
"""

import gzip
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import mmwrite
from skglm import SparseLogisticRegression
from sklearn.linear_model import LogisticRegression

import sharpopt
from harness import Array, best_of_turns, report, require, rscript, timed

ACCURACY = 1e-6
TOLERANCES = [10 ** (-k / 2) for k in range(4, 23)]
SAGA_EPOCHS = 150
# A peer that needs more seconds than this is reported as unfinished.
PATIENCE = 12

# For the rows and labels in its folder: the seconds and the excess of the fastest of glmnet's settings that
# comes within the accuracy, or else of the closest. It may go straight to the penalty or down a short
# path, with dense or sparse rows, at any threshold.
GLMNET = """
given <- commandArgs(TRUE); l1 <- as.numeric(given[2]); optimum <- as.numeric(given[3]); goal <- as.numeric(given[4])
y <- scan(file.path(given[1], "y.txt"), quiet = TRUE)
x <- as(Matrix::readMM(file.path(given[1], "x.mtx")), "CsparseMatrix")
best <- c(Inf, Inf)
for (rows in if (ncol(x) <= 1000) list(x, as.matrix(x)) else list(x)) for (steps in c(0, 8)) for (power in 5:13) {
    path <- l1 * 2^(steps:0)
    fit <- function() glmnet::glmnet(rows, y, "binomial", lambda = path, standardize = FALSE, thresh = 10^-power)
    seconds <- system.time(model <- suppressWarnings(fit()))[[3]]
    if (length(model$lambda) < length(path)) next
    w <- model$beta[, length(path)]; scores <- as.vector(x %*% w) + model$a0[length(path)]
    excess <- (mean(log1p(exp(-y * scores))) + l1 * sum(abs(w))) / optimum - 1
    if (excess <= goal) seconds <- min(seconds, replicate(2, system.time(fit())[[3]]))
    if (if (best[2] <= goal) excess <= goal && seconds < best[1] else excess < best[2]) best <- c(seconds, excess)
    if (excess <= goal || seconds > 12) break
}
cat(best)
"""

# An estimator from the number of samples, the penalty and a tolerance.
Peer = Callable[[int, float, float], Any]


def liblinear(count: int, l1: float, tolerance: float) -> Any:
    settings = {"solver": "liblinear", "intercept_scaling": 100, "max_iter": 200, "random_state": 0}
    return LogisticRegression(C=1 / (count * l1), l1_ratio=1, tol=tolerance, **settings)


def saga(count: int, l1: float, tolerance: float) -> Any:
    settings = {"solver": "saga", "max_iter": SAGA_EPOCHS, "random_state": 0}
    return LogisticRegression(C=1 / (count * l1), l1_ratio=1, tol=tolerance, **settings)


def skglm(_count: int, l1: float, tolerance: float) -> Any:
    return SparseLogisticRegression(alpha=l1, tol=tolerance, max_iter=100)


def objective(x: Any, y: Array, l1: float, weights: Array, intercept: float) -> float:
    return float(np.logaddexp(0, -y * (x @ weights + intercept)).mean() + l1 * np.abs(weights).sum())


def solve(x: Any, y: Array, l1: float, threads: int = 1) -> tuple[float, float]:
    """Our seconds and our objective."""
    seconds, fit = timed(lambda: sharpopt.SparseLogistic(x, y, l1=l1).solve(threads=threads))
    require(fit.status == "converged", "solve converges")
    return seconds, objective(x, y, l1, fit.point[:-1], fit.point[-1])


def race(case: str, ours: Callable[[], tuple[float, float]], x: Any, y: Array, l1: float, peers: list[Peer]) -> None:
    """`ours` returns its seconds and its objective."""
    warnings.simplefilter("ignore")
    optimum = ours()[1]

    def fit(peer: Peer, tolerance: float) -> tuple[float, float]:
        seconds, model = timed(lambda: peer(y.size, l1, tolerance).fit(x, y))
        value = objective(x, y, l1, model.coef_.ravel(), float(np.ravel(model.intercept_)[0]))
        require(optimum <= value * (1 + ACCURACY), "no peer beats our objective by more than the gap")
        return seconds, value / optimum - 1

    def seconds_at(peer: Peer, tolerance: float) -> float:
        return fit(peer, tolerance)[0]

    for peer in peers:
        # Numba compiles on the first call, which must not be timed.
        peer(1000, l1, 1e-2).fit(x[:1000], y[:1000])
        trials: list[tuple[float, float, float]] = []
        for tolerance in TOLERANCES:
            seconds, excess = fit(peer, tolerance)
            levelled = len(trials) > 1 and abs(trials[-2][2] - excess) <= 0.05 * ACCURACY
            trials.append((tolerance, seconds, excess))
            if excess <= ACCURACY or (levelled and excess < 20 * ACCURACY) or seconds > PATIENCE:
                break
        if excess > ACCURACY and not levelled:
            report(case, ours()[0], f"{peer.__name__}, unfinished at {excess:.0e}", seconds)
            continue
        # liblinear penalizes the intercept a little, so it may level off short; it is forgiven that.
        goal = ACCURACY if excess <= ACCURACY else ACCURACY + excess
        tolerance = next(trial[0] for trial in trials if trial[2] <= goal)
        repeats = 5 if seconds < 3 else 1
        our_time, seconds = best_of_turns(lambda: ours()[0], partial(seconds_at, peer, tolerance), repeats=repeats)
        report(case, our_time, peer.__name__, seconds)


def race_glmnet(case: str, ours: Callable[[], tuple[float, float]], folder: Path, l1: float) -> None:
    seconds, excess = rscript(GLMNET, folder, l1, ours()[1], ACCURACY)
    require(excess >= -ACCURACY, "no peer beats our objective by more than the gap")
    peer = "glmnet" if excess <= ACCURACY else f"glmnet, unfinished at {excess:.0e}"
    report(case, min(ours()[0] for _ in range(3)), peer, seconds)


def save_for_r(folder: Path, x: Any, y: Array) -> None:
    mmwrite(folder / "x.mtx", sparse.coo_matrix(x))
    np.savetxt(folder / "y.txt", y)


def read_idx(folder: Path, name: str, header: int) -> Array:
    path = next(path for path in (folder / name, folder / f"{name}.gz") if path.exists())
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return np.frombuffer(content, np.uint8, offset=header).astype(float)


def compare_mnist(folder: Path, mnist: Path) -> None:
    labels = read_idx(mnist, "train-labels-idx1-ubyte", 8)
    kept = np.isin(labels, (6, 7))
    x = read_idx(mnist, "train-images-idx3-ubyte", 16).reshape(labels.size, -1)[kept] / 255
    y = np.where(labels[kept] == 6, 1.0, -1.0)
    save_for_r(folder, x, y)

    for l1 in (0.01, 0.001, 0.0001):
        race(f"MNIST, τ = {l1}", partial(solve, x, y, l1), x, y, l1, [liblinear, skglm, saga])
        race_glmnet(f"MNIST, τ = {l1}", partial(solve, x, y, l1), folder, l1)


def race_adelie(count: int, width: int, l1: float) -> None:
    """adelie gets its features by column, and the faster of going straight to the penalty or down a short path."""
    import adelie

    rng = np.random.default_rng(0)
    x = rng.standard_normal((count, width))
    y = np.sign(x[:, :20] @ rng.standard_normal(20) + rng.logistic(size=count))
    columns, labels = np.asfortranarray(x), adelie.glm.binomial((y + 1) / 2)

    ours = partial(solve, x, y, l1)

    def theirs(steps: int, tolerance: float) -> tuple[float, float]:
        settings = {"tol": tolerance, "irls_tol": tolerance, "early_exit": False, "progress_bar": False}
        path = l1 * 2.0 ** np.arange(steps, -1, -1)
        seconds, state = timed(lambda: adelie.grpnet(columns, labels, lmda_path=path, **settings))
        return seconds, objective(x, y, l1, state.betas[-1].toarray().ravel(), state.intercepts[-1])

    goal = ours()[1] * (1 + ACCURACY)
    loosest = [(steps, next(t for t in TOLERANCES if theirs(steps, t)[1] <= goal)) for steps in (0, 3)]
    settings = min(loosest, key=lambda pair: theirs(*pair)[0])
    our_time, seconds, two = best_of_turns(lambda: ours()[0], lambda: theirs(*settings)[0], lambda: ours(2)[0])
    report(f"dense {count:,} × {width:,}, τ = {l1:g}", our_time, "adelie", seconds)
    report("the same on two threads", two, "one thread", our_time)


def compare_dense() -> None:
    race_adelie(200_000, 100, 1e-3)
    race_adelie(500, 20_000, 0.03)


def text_like(count: int, width: int) -> tuple[Any, Array]:
    """Unit tf-idf rows of 60 words drawn by Zipf's law, labelled by a noisy sparse rule."""
    rng = np.random.default_rng(0)
    frequency = 1 / (np.arange(width) + 10.0)
    words = rng.permutation(width)[rng.choice(width, 60 * count, p=frequency / frequency.sum())]
    x = sparse.csr_matrix((np.ones(words.size), (np.arange(words.size) // 60, words)), (count, width))
    x.data = np.log1p(x.data) * np.log(count / np.maximum(x.getnnz(axis=0), 1))[x.indices]
    x.data /= np.repeat(sparse.linalg.norm(x, axis=1), np.diff(x.indptr))
    scores = x @ (rng.standard_normal(width) * (rng.random(width) < 0.05))
    return x, np.sign(4 * (scores - scores.mean()) / scores.std() + rng.logistic(size=count))


def compare_text() -> None:
    x, y = text_like(200_000, 100_000)
    for l1 in (1e-4, 1e-5, 1e-6):
        race(f"text-like 200,000 × 100,000, τ = {l1:g}", partial(solve, x, y, l1), x, y, l1, [liblinear])
