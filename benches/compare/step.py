"""One prox-linear step of phase retrieval, against a Numba loop."""

from pathlib import Path

import numba
import numpy as np
from numpy.typing import NDArray

from harness import REPEATS, Array, report, require, save, subject, timed

STEP = 1e-5


@numba.njit(fastmath=True, error_model="numpy")
def prox_linear(a: Array, b: Array, norms: Array, order: NDArray[np.int64], x: Array) -> None:
    for i in order:
        row = a[i]
        u = 0.0
        for j in range(row.size):
            u += row[j] * x[j]
        reach = 4.0 * u * u * norms[i]
        t = 2.0 * u * min(STEP, max(-STEP, (u * u - b[i]) / reach))
        for j in range(row.size):
            x[j] -= t * row[j]


def compare_at(folder: Path, dim: int, steps: int, repeats: int) -> None:
    rng = np.random.default_rng(0)
    a = rng.standard_normal((8 * dim, dim))
    signal, offset = rng.standard_normal((2, dim)) / np.sqrt(dim)
    b = (a @ signal) ** 2 + (rng.random(8 * dim) < 0.2) * np.abs(10 * rng.standard_normal(8 * dim))
    x0 = signal + 0.25 * offset
    save(folder, a=a, b=b, x0=x0)
    norms = (a * a).sum(axis=1)
    prox_linear(a, b, norms, np.arange(10), x0.copy())

    def time_numba() -> tuple[float, float, float]:
        """Nanoseconds a step with and without drawing the sample, and the objective reached."""
        x = x0.copy()
        drawing, order = timed(lambda: rng.integers(0, 8 * dim, steps))
        stepping, _ = timed(lambda: prox_linear(a, b, norms, order, x))
        return 1e9 * (drawing + stepping) / steps, 1e9 * stepping / steps, float(np.abs((a @ x) ** 2 - b).mean())

    # Many short runs, because the least of them escapes the machine's noisy spells.
    ours, theirs = [], []
    for _ in range(2 * REPEATS):
        ours.append(subject("step", folder, STEP, steps, repeats))
        theirs += [time_numba() for _ in range(repeats)]
    require(abs(float(ours[0]["objective"]) / theirs[0][2] - 1) < 0.01, "both loops reach the same objective")
    step, read = (min(float(turn[key]) for turn in ours) for key in ("step", "read"))
    report(f"one step, d = {dim}", step, "Numba", min(turn[0] for turn in theirs), "ns")
    report(f"one step, d = {dim}", step, "Numba, handed its samples", min(turn[1] for turn in theirs), "ns")
    if dim == 1000:
        report(f"one step, d = {dim}", step, "merely reading a row", read, "ns")


def compare(folder: Path) -> None:
    compare_at(folder, 100, 400_000, 20)
    compare_at(folder, 1000, 400_000, 3)
