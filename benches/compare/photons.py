"""The accuracy of phase retrieval on photon counts, and on two measured instruments."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft2, ifft2
from scipy.optimize import minimize

import sharpopt
from harness import Array, best_of_turns, report, require, stopwatch, timed

Field = NDArray[np.complex128]
Map = Callable[[Field], Field]
SEEDS = 8
# The held-out misfit on the bead that both sides must reach.
MARK = 0.215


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


def trial(by_masks: bool, photons: float, seed: int) -> tuple[float, float, sharpopt.Solution]:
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
    fit = sharpopt.PhaseRetrieval(sharpopt.CodedDiffraction(a) if by_masks else a, b).solve()
    best = likelihood(forward, adjoint, b, abs(fault - 0.5) <= 0.49, truth)
    return error(fit.point.reshape(truth.shape), truth), error(best, truth), fit


def compare_counts() -> None:
    print("| measurements | photons | statuses | error | over the likelihood's | over its estimate | passes |")
    for by_masks in (False, True):
        for photons in (0.5, 1, 10, 100, 1000):
            ours, theirs, fits = zip(*(trial(by_masks, photons, seed) for seed in range(SEEDS)), strict=True)
            statuses = ", ".join(sorted({fit.status for fit in fits}))
            excess = [found / (fit.relative_error or np.nan) for found, fit in zip(ours, fits, strict=True)]
            passes = np.median([fit.passes for fit in fits])
            print(
                f"| {'masks' if by_masks else 'dense'} | {photons:g} | {statuses} | {np.mean(ours):.3f} "
                f"| {np.mean(ours) / np.mean(theirs):.2f} | {min(excess):.1f} to {max(excess):.1f} | {passes:.0f} |",
                flush=True,
            )


def compare_photograph(path: Path) -> None:
    """A complex image, whose amplitude is the photograph and whose phase is its transpose, from few masks."""
    from PIL import Image

    grey = np.asarray(Image.open(path), dtype=float)[::4, ::4] / 255
    truth = grey * np.exp(1j * np.pi * grey.T)
    for count, share, tolerance in ((5, 0.3, None), (3, 0.0, None), (3, 0.0, 1e-6)):
        passes = []
        for seed in range(9100, 9120):
            rng = np.random.default_rng(seed)
            masks = np.exp(2j * np.pi * rng.random((count, *truth.shape)))
            b = np.abs(fft2(masks * truth)) ** 2
            b += (rng.random(b.shape) < share) * b.mean() * np.abs(10 * rng.standard_normal(b.shape))
            fit = sharpopt.PhaseRetrieval(sharpopt.CodedDiffraction(masks), b).solve(tolerance=tolerance)
            if fit.status == "converged" and error(fit.point, truth.ravel()) < 10 * (tolerance or 1e-10):
                passes.append(fit.passes)
        case = f"{count} masks, {share:.0%} outliers, tolerance {tolerance or 'by default'}"
        print(f"| {case} | {len(passes)} of 20 | median passes {np.median(passes):.0f} | | |", flush=True)


def on_amplitudes(masks: Field, planes: Array, iterations: int) -> Field:
    """SciPy's L-BFGS on the lit pixels, from a flat start."""
    measured, lit = np.sqrt(np.maximum(planes, 0)), np.abs(masks).max(axis=0) > 0
    x, conjugates = lit.astype(complex), masks.conj()[:, lit]

    def loss(parts: Array) -> tuple[float, Array]:
        x[lit] = parts.view(complex)
        field = fft2(masks * x)
        amplitudes = np.abs(field)
        misses = amplitudes - measured
        back = ifft2(field * (misses / np.maximum(amplitudes, 1e-30)), norm="forward")
        return 0.5 * float(np.vdot(misses, misses)), (conjugates * back[:, lit]).sum(axis=0).view(float)

    start = x[lit] * np.linalg.norm(measured) / np.linalg.norm(fft2(masks * x))
    found = minimize(loss, start.view(float), jac=True, method="L-BFGS-B", options={"maxiter": iterations})
    x[lit] = found.x.view(complex)
    return np.asarray(x, np.complex128)


def compare_instruments(data: Path) -> None:
    a, b, truth = (np.load(data / "fibre" / f"{name}.npy") for name in "abx")
    seconds, fit = timed(sharpopt.PhaseRetrieval(a, b).solve)
    print(f"| fibre | {fit.status} | error {error(fit.point, truth):.4f} | {fit.passes:.0f} | {seconds:.3f} |")
    # The masks carry the factor that makes the transform unitary.
    masks, planes = np.load(data / "psf" / "masks.npy") / 64, np.load(data / "psf" / "intensities.npy")
    held = np.arange(len(masks)) % 4 == 2
    measured = np.sqrt(np.maximum(planes[held], 0))

    def misfit(x: Field) -> float:
        predicted = np.abs(fft2(masks[held] * x.reshape(masks.shape[1:])))
        return float(np.linalg.norm(predicted - measured) / np.linalg.norm(measured))

    def theirs(iterations: int) -> Field:
        return on_amplitudes(masks[~held], planes[~held], iterations)

    problem = sharpopt.PhaseRetrieval(sharpopt.CodedDiffraction(masks[~held]), planes[~held])
    fit = problem.solve()
    require(misfit(fit.point) <= MARK, "our fit of the bead reaches the mark")
    enough = next(iterations for iterations in range(5, 500, 5) if misfit(theirs(iterations)) <= MARK)
    ours, peer = best_of_turns(stopwatch(problem.solve), stopwatch(lambda: theirs(enough)), repeats=3)
    report(f"bead, {fit.status} at {misfit(fit.point):.4f}", ours, f"L-BFGS to {MARK}, {enough} iterations", peer)
