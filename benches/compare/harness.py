"""Runs the Rust side, times the Python side, and prints rows of the table."""

import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
T = TypeVar("T")

MANIFEST = Path(__file__).resolve().parents[2] / "Cargo.toml"
REPEATS = 5


def cargo(command: list[str], *arguments: object, notes: int | None = None) -> dict[str, str]:
    """The key=value pairs of the last line that a cargo target prints. Its standard error goes to `notes`."""
    line = ["cargo", *command, "--quiet", "--manifest-path", str(MANIFEST), "--"]
    done = subprocess.run([*line, *map(str, arguments)], stdout=subprocess.PIPE, stderr=notes, text=True, check=False)
    # A solve that fails exits with 1, and its last line says why.
    require(done.returncode in (0, 1) and done.stdout != "", f"{command[-1]} runs")
    return dict(pair.split("=") for pair in done.stdout.splitlines()[-1].split())


def example(name: str, *arguments: object, notes: int | None = None) -> dict[str, str]:
    return cargo(["run", "--release", "--example", name], *arguments, notes=notes)


def subject(*arguments: object) -> dict[str, str]:
    return cargo(["bench", "--bench", "subject"], *arguments)


def rscript(script: str, *arguments: object) -> list[float]:
    """The numbers that a script prints."""
    require(shutil.which("Rscript") is not None, "R is installed, with robustbase, quantreg and glmnet")
    done = subprocess.run(["Rscript", "-e", script, *map(str, arguments)], stdout=subprocess.PIPE, check=True)
    return [float(word) for word in done.stdout.split()]


def timed(body: Callable[[], T]) -> tuple[float, T]:
    began = time.perf_counter()
    result = body()
    return time.perf_counter() - began, result


def best_of_turns(*contestants: Callable[[], float], repeats: int = REPEATS) -> list[float]:
    """Each one's least time. They take turns, so that a noisy spell hits all alike."""
    rounds = [[contestant() for contestant in contestants] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def save(folder: Path, **arrays: NDArray[Any]) -> None:
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)


def require(holds: bool, claim: str) -> None:
    if not holds:
        raise SystemExit(f"the comparison is void, because this does not hold: {claim}")


def report(case: str, ours: float, peer: str, theirs: float, unit: str = "s") -> None:
    ours_text, theirs_text = (f"{t:.0f}" if t >= 100 else f"{t:.3g}" for t in (ours, theirs))
    print(f"| {case} | {ours_text} {unit} | {peer} | {theirs_text} {unit} | {theirs / ours:.2f} |", flush=True)
