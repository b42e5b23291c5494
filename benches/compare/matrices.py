"""Low-rank fits of real matrices beside their peers, and the choice of a known rank."""

import contextlib
import io
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sharpopt
from harness import Array, best_of_turns, report, require, timed


@dataclass
class Run:
    fit: sharpopt.LowRankFit
    seconds: float

    def describe(self, case: str, quality: str) -> None:
        fit = self.fit
        status = f"{fit.status}, rank {fit.rank}{' with offsets' * fit.has_offsets}"
        print(f"| {case} | {status} | {quality} | {fit.passes:.0f} | {self.seconds:.3g} |", flush=True)

    def residual(self, matrix: Array) -> float:
        return float(np.sqrt(np.nanmean((self.fit.matrix() - matrix) ** 2)))


def solve(problem: Any, **options: Any) -> Run:
    seconds, fit = timed(partial(problem.solve, **options))
    return Run(fit, seconds)


def compare_video(data: Path) -> None:
    video = np.load(data / "video.npy").astype(float)
    median = np.median(video, axis=1, keepdims=True)
    for case, problem in {"video, rank 1": sharpopt.RobustPca(video, 1), "video": sharpopt.LowRank(video)}.items():
        run = solve(problem)
        run.describe(case, f"{(np.abs(run.fit.matrix() - median) >= 30).sum()} entries 30 levels from the median")
    race_under_changing_light(video, median)


def race_under_changing_light(video: Array, median: Array) -> None:
    """The background is known: the video's median, under a light that swells and sweeps across it.

    The quality is a root-mean-square error of two grey levels, and pyrpca is stopped at the iteration that reaches it.
    """
    from pyrpca import rpca_pcp_ialm

    goal, moments = 2.0, np.linspace(0, 2 * np.pi, video.shape[1])
    background = median * (
        1 + 0.2 * np.sin(moments) + 0.2 * np.outer(np.linspace(-1, 1, len(video)), np.cos(3 * moments))
    )
    lit = background + video - median

    def error(found: Array) -> float:
        return float(np.sqrt(np.mean((found - background) ** 2)))

    run = solve(sharpopt.LowRank(lit))
    require(error(run.fit.matrix()) <= goal, "our background is within two grey levels")
    case, ours = f"video under changing light, error {error(run.fit.matrix()):.2f}", run.seconds
    seconds, trivial = timed(lambda: np.median(lit, axis=1, keepdims=True))
    report(case, ours, f"the temporal median, error {error(trivial):.1f}", seconds)
    for iterations in range(1, 40):
        with contextlib.redirect_stdout(io.StringIO()):
            seconds, (found, _) = timed(partial(rpca_pcp_ialm, lit, len(lit) ** -0.5, max_iter=iterations))
        if error(found) <= goal:
            break
    report(case, ours, f"pyrpca, error {error(found):.2f} after {iterations} iterations", seconds)


def offsets_alone(users: NDArray[Any], films: NDArray[Any], ratings: Array, shape: tuple[int, int]) -> Array:
    """The mean, and each user's and film's offset from it, shrunk as by five ratings."""
    of_users, centred = np.zeros(shape[0]), ratings - ratings.mean()
    for _ in range(20):
        of_films = np.bincount(films, centred - of_users[users], shape[1]) / (np.bincount(films, None, shape[1]) + 5)
        of_users = np.bincount(users, centred - of_films[films], shape[0]) / (np.bincount(users, None, shape[0]) + 5)
    return np.asarray(ratings.mean() + of_users[:, None] + of_films)


def compare_ratings(data: Path) -> None:
    from cmfrec import CMF
    from scipy.sparse import coo_matrix

    table = np.loadtxt(data / "ratings.csv", delimiter=",", skiprows=1)
    users, films = (np.unique(table[:, axis], return_inverse=True)[1] for axis in (0, 1))
    ratings, shape = table[:, 2], (users.max() + 1, films.max() + 1)
    folds = []
    for fold in range(5):
        held = np.arange(len(table)) % 5 == fold
        matrix = np.full(shape, np.nan)
        matrix[users[~held], films[~held]] = ratings[~held]
        run = solve(sharpopt.LowRank(matrix))
        peer = CMF(nthreads=1, verbose=False)
        seconds, _ = timed(partial(peer.fit, coo_matrix((ratings[~held], (users[~held], films[~held])), shape=shape)))
        predictions = [
            run.fit.predict(users[held], films[held]),
            offsets_alone(users[~held], films[~held], ratings[~held], shape)[users[held], films[held]],
            peer.predict(users[held], films[held]),
        ]
        errors = [np.sqrt(np.mean((predicted - ratings[held]) ** 2)) for predicted in predictions]
        run.describe(f"ratings, fold {fold}", "test error {:.4f}; offsets {:.4f}; cmfrec {:.4f}".format(*errors))
        folds.append([*errors, run.seconds, seconds])
    ours, offsets, theirs, our_time, their_time = np.mean(folds, axis=0)
    report(f"ratings, {ours:.4f}; offsets alone {offsets:.4f}", our_time, f"cmfrec, {theirs:.4f}", their_time)


def compare_tracks(data: Path) -> None:
    tracks = np.load(data / "dinosaur.npy")
    runs = [solve(sharpopt.MatrixCompletion(tracks, 4), reject_outliers=False, seed=seed) for seed in range(10)]
    best = sum(abs(run.residual(tracks) - 1.084673) < 1e-6 for run in runs)
    max(runs, key=lambda run: run.seconds).describe("dinosaur, the slowest seed", f"1.084673 on {best} of 10")
    runs, exact = [], 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        truth = rng.normal(size=(len(tracks), 4)) @ rng.normal(size=(4, tracks.shape[1]))
        runs.append(solve(sharpopt.MatrixCompletion(np.where(np.isnan(tracks), np.nan, truth), 4), seed=seed))
        exact += runs[-1].fit.status == "converged" and runs[-1].residual(truth) <= 1e-8 * np.sqrt(np.mean(truth**2))
    max(runs, key=lambda run: run.seconds).describe("exact values under its mask", f"to 1e-8 on {exact} of 10")


def compare_giraffe(data: Path) -> None:
    tracks = np.load(data / "giraffe.npy")
    for rejects in (True, False):
        for seed in range(3):
            run = solve(sharpopt.MatrixCompletion(tracks, 6), seed=seed, reject_outliers=rejects)
            run.describe(f"giraffe{', no rejection' * (not rejects)}", f"residual {run.residual(tracks):.4f}")


def race_non_negative(case: str, counts: Array, rank: int, loss: str) -> None:
    """Both are judged by the loss that ours states. The peer gets the faster of a dense and a sparse matrix."""
    from scipy.sparse import csr_matrix
    from scipy.special import kl_div
    from sklearn.decomposition import NMF

    is_poisson = loss == "Kullback–Leibler"
    peer = NMF(rank, random_state=0, **({"solver": "mu", "beta_loss": "kullback-leibler"} if is_poisson else {}))
    mine = partial(solve, sharpopt.NonNegativeFactorization(counts, rank), noise="poisson" if is_poisson else None)

    def error(fit: Array) -> str:
        values = {
            "mean absolute": np.abs(fit - counts).mean(),
            "relative": np.linalg.norm(fit - counts) / np.linalg.norm(counts),
            "Kullback–Leibler": kl_div(counts, np.maximum(fit, 1e-300)).mean(),
        }
        return f"{loss} error {values[loss]:.4f}"

    run = mine()
    run.describe(case, error(run.fit.matrix()))
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = best_of_turns(
            lambda: mine().seconds,
            lambda: min(timed(partial(peer.fit, form))[0] for form in (counts, csr_matrix(counts))),
        )
        report(case, ours, f"scikit-learn, {error(peer.fit_transform(counts) @ peer.components_)}", theirs)


def compare_non_negative(data: Path) -> None:
    digits, words = (np.load(data / f"{name}.npy").astype(float) for name in ("digits", "words"))
    race_non_negative("digits", digits, 10, "mean absolute")
    race_non_negative("digits, Poisson", digits, 10, "Kullback–Leibler")
    race_non_negative("words", words, 8, "relative")
    race_non_negative("words, Poisson", words, 8, "Kullback–Leibler")


def least_squares(values: Array, inliers: NDArray[np.bool_], v: Array) -> Array:
    """Alternating least squares on the true inliers, from the true right factor."""
    for _ in range(30):
        u = np.linalg.solve(
            np.einsum("ij,jk,jl->ikl", inliers, v, v, optimize=True), ((values * inliers) @ v)[..., None]
        )[..., 0]
        values, inliers, v, other = values.T, inliers.T, u, v
    product: Array = other @ v.T
    return product


def compare_ranks() -> None:
    found, ratios, statuses = 0, [], set()
    for seed in range(20):
        rng, rank = np.random.default_rng(seed), 1 + seed % 10
        left, right = rng.normal(size=(200, rank)), rng.normal(size=(150, rank))
        truth, seen, is_wrong = left @ right.T, rng.random((200, 150)) < 0.5, rng.random((200, 150)) < 0.05
        values = truth + 0.3 * rng.normal(size=truth.shape) + 10 * is_wrong * rng.normal(size=truth.shape)
        fit = sharpopt.LowRank(np.where(seen, values, np.nan)).solve(seed=seed)
        found += (fit.rank, fit.has_offsets) == (rank, False)
        statuses.add(fit.status)
        ratios.append(
            np.linalg.norm(fit.matrix() - truth)
            / np.linalg.norm(least_squares(values, seen & ~is_wrong, right) - truth)
        )
    quality = f"the true rank in {found} of 20 | at worst {max(ratios):.3f} times least squares"
    print(f"| ranks 1 to 10 | {', '.join(sorted(statuses))} | {quality} | |")
