"""Phase retrieval from data to answer, against full-batch subgradient with a Lanczos start."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numba
import numpy as np
from PIL import Image
from scipy.sparse.linalg import LinearOperator, eigsh

import sharpopt
from harness import Array, best_of_turns, report, require, stopwatch, timed

Map = Callable[[Array], Array]
ACCURACY = 1e-9


def error(x: Array, signal: Array) -> float:
    return float(min(np.linalg.norm(x - signal), np.linalg.norm(x + signal)) / np.linalg.norm(signal))


def subgradient(forward: Map, adjoint: Map, b: Array, signal: Array, stretch: float) -> Array:
    """Steps of stretch × median residual. It is told the signal, to stop the moment it is accurate."""
    small = b <= np.quantile(b, 0.4)
    shape = (signal.size, signal.size)
    gram = LinearOperator(shape, matvec=lambda v: adjoint(small * forward(v.ravel())), dtype=float)
    first = np.random.default_rng(0).standard_normal(signal.size)
    x: Array = eigsh(gram, k=1, which="SA", tol=0.1, ncv=10, v0=first)[1][:, 0]
    x *= np.sqrt(np.median(b) / np.median(forward(x) ** 2))
    for _ in range(300):
        u = forward(x)
        residual = u * u - b
        gradient = adjoint(np.sign(residual) * u) * (2 / b.size)
        x -= stretch * np.median(np.abs(residual), overwrite_input=True) / (gradient @ gradient) * gradient
        if error(x, signal) <= ACCURACY:
            break
    return x


def race(case: str, ours: Callable[[], sharpopt.Solution], peer: Callable[[float], Array], signal: Array) -> None:
    """The peer runs with the best of several step lengths."""
    trials = [(timed(partial(peer, stretch)), stretch) for stretch in (0.7, 1.0, 1.4)]
    accurate = [(seconds, stretch) for (seconds, x), stretch in trials if error(x, signal) <= ACCURACY]
    require(bool(accurate), "the peer converges")
    require(error(ours().point, signal) <= ACCURACY, "solve is accurate")
    our_time, their_time = best_of_turns(stopwatch(ours), lambda: timed(lambda: peer(min(accurate)[1]))[0])
    report(case, our_time, "NumPy subgradient", their_time)


def corrupted(clean: Array, rng: np.random.Generator) -> Array:
    chosen = rng.permutation(clean.size) < 0.2 * clean.size
    noisy: Array = clean + chosen * clean.mean() * np.abs(10 * rng.standard_normal(clean.size))
    return noisy


def compare_dense() -> None:
    rng = np.random.default_rng(0)
    a, signal = rng.standard_normal((8000, 1000)), rng.standard_normal(1000)
    b = corrupted((a @ signal) ** 2, rng)
    ours = sharpopt.PhaseRetrieval(a, b).solve
    race("solve, 8,000 × 1,000", ours, lambda s: subgradient(a.dot, a.T.dot, b, signal, s), signal)


@numba.njit(fastmath=True)
def hadamard(x: Array) -> None:
    """In place, two stages at a time, on slices so that the long loops vectorize."""
    for i in range(0, x.size, 4):
        p, q, r, s = x[i] + x[i + 1], x[i] - x[i + 1], x[i + 2] + x[i + 3], x[i + 2] - x[i + 3]
        x[i], x[i + 1], x[i + 2], x[i + 3] = p + r, q + s, p - r, q - s
    h = 4
    while 4 * h <= x.size:
        for i in range(0, x.size, 4 * h):
            a, b, c, d = x[i : i + h], x[i + h : i + 2 * h], x[i + 2 * h : i + 3 * h], x[i + 3 * h : i + 4 * h]
            for j in range(h):
                p, q, r, s = a[j] + b[j], a[j] - b[j], c[j] + d[j], c[j] - d[j]
                a[j], b[j], c[j], d[j] = p + r, q + s, p - r, q - s
        h *= 4
    if h < x.size:
        for j in range(h):
            x[j], x[j + h] = x[j] + x[j + h], x[j] - x[j + h]


def compare_image(path: Path | None) -> None:
    rng = np.random.default_rng(0)
    image = rng.integers(0, 256, (512, 512)) if path is None else Image.open(path)
    signal = np.asarray(image, dtype=float).ravel() / 255
    require(signal.size.bit_count() == 1, "the image has a power of two of values")
    signs = rng.choice([-1.0, 1.0], (8, signal.size))

    def forward(x: Array) -> Array:
        blocks: Array = signs * x
        for block in blocks:
            hadamard(block)
        return blocks.ravel()

    def adjoint(y: Array) -> Array:
        blocks = y.reshape(signs.shape)
        for block in blocks:
            hadamard(block)
        total: Array = np.einsum("kj,kj->j", signs, blocks)
        return total

    b = corrupted(forward(signal) ** 2, rng)
    ours = sharpopt.PhaseRetrieval(sharpopt.Hadamard(signs), b).solve
    case = f"{path.name if path else 'noise'}, 8 Hadamard masks"
    race(case, ours, lambda s: subgradient(forward, adjoint, b, signal, s), signal)
