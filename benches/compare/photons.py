"""The accuracy of phase retrieval on photon counts, and on two measured instruments."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from harness import Array, example, save

Field = NDArray[np.complex128]
Map = Callable[[Field], Field]
SEEDS = 8


def solve(folder: Path, **arrays: NDArray[Any]) -> tuple[Field, dict[str, Any]]:
    """The answer, and its report together with the last line. A failure ends the comparison."""
    save(folder, **arrays)
    files = [part for name in arrays for part in (f"--{name}", folder / f"{name}.npy")]
    line = example("solve", "phase-retrieval", *files, "--out", folder / "x.npy", "--report", folder / "r.json")
    return np.load(folder / "x.npy"), json.loads((folder / "r.json").read_text()) | line


def error(x: Field, truth: Field) -> float:
    overlap = np.vdot(truth, x)
    return float(np.linalg.norm(x - truth * overlap / abs(overlap)) / np.linalg.norm(truth))


def likelihood(forward: Map, adjoint: Map, b: Array, good: NDArray[np.bool_], truth: Field) -> Field:
    """Poisson's maximum likelihood on the good pixels, started from the truth."""

    def loss(parts: Array) -> tuple[float, Array]:
        field = forward(parts.view(complex).reshape(truth.shape))
        mean = np.abs(field) ** 2 + 1e-12
        gradient = adjoint(2 * good * (1 - b / mean) * field)
        return float((good * (mean - b * np.log(mean))).sum()), gradient.ravel().view(float)

    found = minimize(loss, truth.ravel().view(float), jac=True, method="L-BFGS-B", options={"ftol": 1e-13})
    best: Field = found.x.view(complex).reshape(truth.shape)
    return best


def trial(folder: Path, by_masks: bool, photons: float, seed: int) -> tuple[float, float, dict[str, Any]]:
    """Our error and the likelihood's, with 16 measurements an unknown, 1% dead and 1% hot."""
    rng = np.random.default_rng(seed)

    def normal(*shape: int) -> Field:
        return rng.normal(0, 0.5**0.5, (*shape, 2)).view(np.complex128)[..., 0]

    a = np.exp(2j * np.pi * rng.random((16, 32, 32))) if by_masks else normal(1600, 100)
    truth = normal(*a.shape[1:])
    truth *= photons**0.5 / np.linalg.norm(truth)

    def forward(x: Field) -> Field:
        return np.fft.fft2(a * x) if by_masks else a @ x

    def adjoint(y: Field) -> Field:
        back: Field = (a.conj() * np.fft.ifft2(y, norm="forward")).sum(0) if by_masks else y @ a.conj()
        return back

    b = rng.poisson(np.abs(forward(truth)) ** 2).astype(float)
    fault = rng.random(b.shape)
    b[fault < 0.01], b[fault > 0.99] = 0, 50 * photons + 100
    x, report = solve(folder, b=b, **{"masks" if by_masks else "a": a})
    return error(x, truth), error(likelihood(forward, adjoint, b, abs(fault - 0.5) <= 0.49, truth), truth), report


def compare_counts(folder: Path) -> None:
    print("| measurements | photons | statuses | error | over the likelihood's | over its estimate | passes |")
    for by_masks in (False, True):
        for photons in (0.5, 1, 10, 100, 1000):
            ours, theirs, reports = zip(*(trial(folder, by_masks, photons, seed) for seed in range(SEEDS)), strict=True)
            statuses = ", ".join(sorted({report["status"] for report in reports}))
            excess = [found / report["relative_error"] for found, report in zip(ours, reports, strict=True)]
            passes = np.median([float(report["passes"]) for report in reports])
            print(
                f"| {'masks' if by_masks else 'dense'} | {photons:g} | {statuses} | {np.mean(ours):.3f} "
                f"| {np.mean(ours) / np.mean(theirs):.2f} | {min(excess):.1f} to {max(excess):.1f} | {passes:.0f} |",
                flush=True,
            )


def compare_instruments(folder: Path, data: Path) -> None:
    a, b, truth = (np.load(data / "fibre" / f"{name}.npy") for name in "abx")
    x, report = solve(folder, a=a, b=b)
    print(f"| fibre | {report['status']} | error {error(x, truth):.4f} | {report['passes']} | {report['seconds']} |")
    # The masks carry the factor that makes the transform unitary.
    masks, planes = np.load(data / "psf" / "masks.npy") / 64, np.load(data / "psf" / "intensities.npy")
    held = np.arange(len(masks)) % 4 == 2
    x, report = solve(folder, masks=masks[~held], b=planes[~held])
    measured = np.sqrt(np.maximum(planes[held], 0))
    misfit = np.linalg.norm(np.abs(np.fft.fft2(masks[held] * x)) - measured) / np.linalg.norm(measured)
    print(f"| bead | {report['status']} | held-out misfit {misfit:.4f} | {report['passes']} | {report['seconds']} |")
