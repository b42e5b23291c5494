"""Times both sides, and prints rows of the table."""

import shutil
import subprocess
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
T = TypeVar("T")

REPEATS = 5


def rscript(script: str, *arguments: object) -> list[float]:
    """The numbers that a script prints."""
    require(shutil.which("Rscript") is not None, "R is installed, with robustbase, quantreg and glmnet")
    done = subprocess.run(["Rscript", "-e", script, *map(str, arguments)], stdout=subprocess.PIPE, check=True)
    return [float(word) for word in done.stdout.split()]


def timed(body: Callable[[], T]) -> tuple[float, T]:
    began = time.perf_counter()
    result = body()
    return time.perf_counter() - began, result


def stopwatch(body: Callable[[], object]) -> Callable[[], float]:
    """A contestant for `best_of_turns`."""
    return lambda: timed(body)[0]


def best_of_turns(*contestants: Callable[[], float], repeats: int = REPEATS) -> list[float]:
    """Each one's least time. They take turns, so that a noisy spell hits all alike."""
    rounds = [[contestant() for contestant in contestants] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def require(holds: bool, claim: str) -> None:
    if not holds:
        raise SystemExit(f"the comparison is void, because this does not hold: {claim}")


def report(case: str, ours: float, peer: str, theirs: float, unit: str = "s") -> None:
    ours_text, theirs_text = (f"{t:.0f}" if t >= 100 else f"{t:.3g}" for t in (ours, theirs))
    print(f"| {case} | {ours_text} {unit} | {peer} | {theirs_text} {unit} | {theirs / ours:.2f} |", flush=True)
