"""Low-rank fits of real matrices beside their peers, and the choice of a known rank."""

import contextlib
import io
import subprocess
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness import Array, best_of_turns, example, report, require, save, subject, timed


def solve(folder: Path, command: str, *flags: object) -> tuple[Array, Array, dict[str, str]]:
    """The factors of m.npy, and the last line."""
    outputs = ["--out-u", folder / "u.npy", "--out-v", folder / "v.npy"]
    line = example("solve", command, "--m", folder / "m.npy", *outputs, *flags, notes=subprocess.DEVNULL)
    return np.load(folder / "u.npy"), np.load(folder / "v.npy"), line


def describe(case: str, line: dict[str, str], quality: str) -> None:
    chosen = f", rank {line['rank']}{' with offsets' * (line['offsets'] == 'true')}" if "rank" in line else ""
    print(f"| {case} | {line['status']}{chosen} | {quality} | {line['passes']} | {line['seconds']} |", flush=True)


def compare_video(folder: Path, data: Path) -> None:
    video = np.load(data / "video.npy").astype(float)
    median = np.median(video, axis=1, keepdims=True)
    save(folder, m=video)
    for case, flags in {"video, rank 1": ["--rank", 1], "video, no rank": []}.items():
        u, v, line = solve(folder, "robust-pca", *flags)
        describe(case, line, f"{(np.abs(u @ v.T - median) >= 30).sum()} entries 30 levels from the median")
    timing = subject("video", folder)
    report("video, one pass", float(timing["pass"]), "merely reading it", float(timing["read"]))
    race_under_changing_light(folder, video, median)


def race_under_changing_light(folder: Path, video: Array, median: Array) -> None:
    """The background is known: the video's median, under a light that swells and sweeps across it.

    The quality is a root-mean-square error of two grey levels, and pyrpca is stopped at the iteration that reaches it.
    """
    from pyrpca import rpca_pcp_ialm

    goal, moments = 2.0, np.linspace(0, 2 * np.pi, video.shape[1])
    background = median * (
        1 + 0.2 * np.sin(moments) + 0.2 * np.outer(np.linspace(-1, 1, len(video)), np.cos(3 * moments))
    )
    lit = background + video - median
    save(folder, m=lit)

    def error(found: Array) -> float:
        return float(np.sqrt(np.mean((found - background) ** 2)))

    u, v, line = solve(folder, "robust-pca")
    require(error(u @ v.T) <= goal, "our background is within two grey levels")
    case, ours = f"video under changing light, error {error(u @ v.T):.2f}", float(line["seconds"])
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


def compare_ratings(folder: Path, data: Path) -> None:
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
        save(folder, m=matrix)
        u, v, line = solve(folder, "matrix-completion")
        peer = CMF(nthreads=1, verbose=False)
        seconds, _ = timed(partial(peer.fit, coo_matrix((ratings[~held], (users[~held], films[~held])), shape=shape)))
        predictions = [
            (u[users[held]] * v[films[held]]).sum(1),
            offsets_alone(users[~held], films[~held], ratings[~held], shape)[users[held], films[held]],
            peer.predict(users[held], films[held]),
        ]
        errors = [np.sqrt(np.mean((predicted - ratings[held]) ** 2)) for predicted in predictions]
        describe(f"ratings, fold {fold}", line, "test error {:.4f}; offsets {:.4f}; cmfrec {:.4f}".format(*errors))
        folds.append([*errors, float(line["seconds"]), seconds])
    ours, offsets, theirs, our_time, their_time = np.mean(folds, axis=0)
    report(f"ratings, {ours:.4f}; offsets alone {offsets:.4f}", our_time, f"cmfrec, {theirs:.4f}", their_time)


def compare_tracks(folder: Path, data: Path) -> None:
    tracks = np.load(data / "dinosaur.npy")
    save(folder, m=tracks)
    runs = [solve(folder, "matrix-completion", "--rank", 4, "--no-outliers", "--seed", seed) for seed in range(10)]
    best = sum(abs(np.sqrt(np.nanmean((u @ v.T - tracks) ** 2)) - 1.084673) < 1e-6 for u, v, _ in runs)
    slowest = max((line for *_, line in runs), key=lambda line: float(line["seconds"]))
    describe("dinosaur, the slowest seed", slowest, f"1.084673 on {best} of 10")
    outcomes = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        truth = rng.normal(size=(len(tracks), 4)) @ rng.normal(size=(4, tracks.shape[1]))
        save(folder, m=np.where(np.isnan(tracks), np.nan, truth))
        u, v, line = solve(folder, "matrix-completion", "--rank", 4, "--seed", seed)
        outcomes.append(
            (line["status"] == "converged" and np.linalg.norm(u @ v.T - truth) <= 1e-8 * np.linalg.norm(truth), line)
        )
    slowest = max((line for _, line in outcomes), key=lambda line: float(line["seconds"]))
    describe(
        "exact values under its mask", slowest, f"converged to 1e-8 on {sum(is_met for is_met, _ in outcomes)} of 10"
    )


def compare_giraffe(folder: Path, data: Path) -> None:
    tracks = np.load(data / "giraffe.npy")
    save(folder, m=tracks)
    for flags in ([], ["--no-outliers"]):
        for seed in range(3):
            u, v, line = solve(folder, "matrix-completion", "--rank", 6, "--seed", seed, *flags)
            describe(f"giraffe {flags}", line, f"residual {np.sqrt(np.nanmean((u @ v.T - tracks) ** 2)):.4f}")


def race_non_negative(folder: Path, case: str, counts: Array, rank: int, loss: str) -> None:
    """Both are judged by the loss that ours states. The peer gets the faster of a dense and a sparse matrix."""
    from scipy.sparse import csr_matrix
    from scipy.special import kl_div
    from sklearn.decomposition import NMF

    is_poisson = loss == "Kullback–Leibler"
    peer = NMF(rank, random_state=0, **({"solver": "mu", "beta_loss": "kullback-leibler"} if is_poisson else {}))
    flags = ["--rank", rank, *["--noise", "poisson"] * is_poisson]

    def error(fit: Array) -> str:
        values = {
            "mean absolute": np.abs(fit - counts).mean(),
            "relative": np.linalg.norm(fit - counts) / np.linalg.norm(counts),
            "Kullback–Leibler": kl_div(counts, np.maximum(fit, 1e-300)).mean(),
        }
        return f"{loss} error {values[loss]:.4f}"

    save(folder, m=counts)
    u, v, line = solve(folder, "nmf", *flags)
    describe(case, line, error(u @ v.T))
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = best_of_turns(
            lambda: float(solve(folder, "nmf", *flags)[2]["seconds"]),
            lambda: min(timed(partial(peer.fit, form))[0] for form in (counts, csr_matrix(counts))),
        )
        report(case, ours, f"scikit-learn, {error(peer.fit_transform(counts) @ peer.components_)}", theirs)


def compare_non_negative(folder: Path, data: Path) -> None:
    digits, words = (np.load(data / f"{name}.npy").astype(float) for name in ("digits", "words"))
    race_non_negative(folder, "digits", digits, 10, "mean absolute")
    race_non_negative(folder, "digits, Poisson", digits, 10, "Kullback–Leibler")
    race_non_negative(folder, "words", words, 8, "relative")
    race_non_negative(folder, "words, Poisson", words, 8, "Kullback–Leibler")


def least_squares(values: Array, inliers: NDArray[np.bool_], v: Array) -> Array:
    """Alternating least squares on the true inliers, from the true right factor."""
    for _ in range(30):
        u = np.linalg.solve(
            np.einsum("ij,jk,jl->ikl", inliers, v, v, optimize=True), ((values * inliers) @ v)[..., None]
        )[..., 0]
        values, inliers, v, other = values.T, inliers.T, u, v
    product: Array = other @ v.T
    return product


def compare_ranks(folder: Path) -> None:
    found, ratios, statuses = 0, [], set()
    for seed in range(20):
        rng, rank = np.random.default_rng(seed), 1 + seed % 10
        left, right = rng.normal(size=(200, rank)), rng.normal(size=(150, rank))
        truth, seen, is_wrong = left @ right.T, rng.random((200, 150)) < 0.5, rng.random((200, 150)) < 0.05
        values = truth + 0.3 * rng.normal(size=truth.shape) + 10 * is_wrong * rng.normal(size=truth.shape)
        save(folder, m=np.where(seen, values, np.nan))
        u, v, line = solve(folder, "matrix-completion", "--seed", seed)
        found += (line["rank"], line["offsets"]) == (str(rank), "false")
        statuses.add(line["status"])
        ratios.append(
            np.linalg.norm(u @ v.T - truth) / np.linalg.norm(least_squares(values, seen & ~is_wrong, right) - truth)
        )
    quality = f"the true rank in {found} of 20 | at worst {max(ratios):.3f} times least squares"
    print(f"| ranks 1 to 10 | {', '.join(sorted(statuses))} | {quality} | |")
