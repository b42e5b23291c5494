"""One prox-linear step of phase retrieval, against a Numba loop."""

import numba
import numpy as np
from numpy.typing import NDArray

import sharpopt
from harness import REPEATS, Array, best_of_turns, report, require, timed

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


@numba.njit(fastmath=True)
def read_all(values: Array) -> float:
    total = 0.0
    for j in range(values.size):
        total += values[j]
    return total


def compare_at(dim: int, most_steps: int) -> None:
    rng = np.random.default_rng(0)
    a = rng.standard_normal((8 * dim, dim))
    signal, offset = rng.standard_normal((2, dim)) / np.sqrt(dim)
    b = (a @ signal) ** 2 + (rng.random(8 * dim) < 0.2) * np.abs(10 * rng.standard_normal(8 * dim))
    x0, norms, problem = signal + 0.25 * offset, (a * a).sum(axis=1), sharpopt.PhaseRetrieval(a, b)

    def run() -> sharpopt.Solution:
        return sharpopt.mba(problem, "prox-linear", x0, step=STEP, inner=most_steps)

    # As published, the method stops at a random step.
    solution, x = run(), x0.copy()
    steps, order = solution.samples, rng.integers(0, 8 * dim, solution.samples)
    prox_linear(a, b, norms, order, x)
    require(abs(problem.objective(solution.point) / problem.objective(x) - 1) < 0.01, "both reach the same objective")
    read_all(a.ravel())
    ours, drawing, stepping, reading = best_of_turns(
        lambda: 1e9 * timed(run)[0] / steps,
        lambda: 1e9 * timed(lambda: rng.integers(0, 8 * dim, steps))[0] / steps,
        lambda: 1e9 * timed(lambda: prox_linear(a, b, norms, order, x0.copy()))[0] / steps,
        lambda: 1e9 * timed(lambda: [read_all(a.ravel()) for _ in range(50)])[0] / (50 * len(a)),
        repeats=2 * REPEATS,
    )
    report(f"one step, d = {dim}", ours, "Numba", drawing + stepping, "ns")
    report(f"one step, d = {dim}", ours, "Numba, handed its samples", stepping, "ns")
    if dim == 1000:
        report(f"one step, d = {dim}", ours, "merely reading a row", reading, "ns")


def compare() -> None:
    compare_at(100, 4_000_000)
    compare_at(1000, 2_000_000)
