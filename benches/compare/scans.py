"""Ptychography: measured scans, PtyLab, and maximum likelihood on simulated counts."""

import contextlib
import importlib.util
import io
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft2, ifft2
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

import pty_chi
import sharpopt
from harness import Array, best_of_turns, report, require, stopwatch, timed

Field = NDArray[np.complex128]
PEER_PASSES = 60
# The held-out misfit on the star that both sides are timed to.
MARK = 0.1215


@dataclass
class Run:
    fit: sharpopt.ScanFit
    seconds: float

    def show(self, case: str, result: str) -> None:
        print(f"| {case} | {self.fit.status}, {self.seconds:.2f} s | {result} | {self.fit.passes:.0f} | |", flush=True)

    def turned(self, positions: Array) -> Array:
        """As the solve turned the ones that it saw."""
        assert self.fit.scan is not None
        return positions @ self.fit.scan.orientation.T


def solve(problem: sharpopt.Ptychography) -> Run:
    seconds, fit = timed(problem.solve)
    return Run(fit, seconds)


def early_points(problem: sharpopt.Ptychography) -> list[tuple[float, Field]]:
    """The seconds and the point after each of the first stages."""
    stages, began = [], time.perf_counter()

    def keep(progress: sharpopt.Progress) -> bool:
        if progress.has_ended:
            stages.append((time.perf_counter() - began, progress.point))
        return len(stages) >= 12

    problem.solve(observer=keep)
    return stages


def shifted(field: Field, by: Array) -> Field:
    down, across = (np.exp(-2j * np.pi * np.fft.fftfreq(n) * t) for n, t in zip(field.shape[-2:], by, strict=True))
    moved: Field = ifft2(fft2(field) * np.outer(down, across))
    return moved


def misfit(specimen: Field, probe: Field, positions: Array, patterns: NDArray[Any]) -> float:
    """Positions count from the object's first pixel, and may lie a little outside it."""
    modes, margin, n = probe.reshape(-1, *probe.shape[-2:]), 16, probe.shape[-1]
    padded, squares = np.pad(specimen, margin, mode="edge"), 0.0
    for position, pattern in zip(positions, patterns, strict=True):
        i, j = np.round(position).astype(int) + margin
        waves = fft2(shifted(modes, position - np.round(position)) * padded[i : i + n, j : j + n], norm="ortho")
        squares += ((np.linalg.norm(waves, axis=0) - np.sqrt(pattern.astype(float))) ** 2).sum()
    return float(np.sqrt(squares / patterns.sum(dtype=float)))


def ptylab(
    folder: Path, patterns: NDArray[Any], positions: Array, probe: Field
) -> Iterator[tuple[float, Field, Field, Array]]:
    """After each pass of ePIE: its time, the object and probe, and the position of that object's first pixel."""
    import h5py
    import PtyLab

    n, wavelength, distance, pixel = len(probe), 1e-10, 1.0, 1e-4
    step = wavelength * distance / (n * pixel)
    with h5py.File(folder / "scan.h5", "w") as file:
        file["ptychogram"] = np.fft.fftshift(patterns, axes=(1, 2)).astype(np.float32)
        file["encoder"], file["entrancePupilDiameter"] = np.round(positions) * step, n * step / 2
        file["wavelength"], file["zo"], file["dxd"] = wavelength, distance, pixel
    logging.disable(logging.CRITICAL)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        _, state, settings, _, engine = PtyLab.easyInitialize(
            folder / "scan.h5", engine=PtyLab.Engines.ePIE, dummyMonitor=True
        )
    settings.gpuSwitch, engine.numIterations = False, 1
    state.probe[...] = probe * np.sqrt(patterns.sum(dtype=float) / len(patterns)) / np.linalg.norm(probe)
    for _ in range(PEER_PASSES):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            seconds, _ = timed(lambda: list(engine.reconstruct() or []))
        yield seconds, np.squeeze(state.object), np.squeeze(state.probe), np.round(positions[0]) - state.positions[0]


def compare_star(folder: Path, data: Path) -> None:
    patterns, positions, probe = (np.load(data / f"{name}.npy") for name in ("patterns", "positions", "probe"))
    held = np.arange(len(patterns)) % 10 == 4
    seen, places, origin = patterns[~held], positions[~held].astype(float), np.floor(positions[~held].min(0))

    def scored(specimen: Field, found: Field) -> float:
        return misfit(specimen, found, positions[held] - origin, patterns[held])

    rng, spoilt = np.random.default_rng(0), seen.copy()
    spoilt[rng.random(seen.shape) < 0.001] += 2000
    spoilt[:, rng.random(probe.shape) < 0.002] = 5000
    star = sharpopt.Ptychography(seen, places, probe)
    runs = {
        "star": solve(star),
        "with hot pixels": solve(sharpopt.Ptychography(spoilt, places, probe)),
        "3 modes, refined": solve(sharpopt.Ptychography(seen, places, probe, modes=3, refine_positions=True)),
    }
    for name, run in runs.items():
        run.show(name, f"held-out misfit {scored(run.fit.object, run.fit.probe):.4f}")
    seconds, passes, reached = 0.0, 0, np.inf
    for spent, specimen, found, corner in ptylab(folder, seen, places, probe):
        seconds, passes = seconds + spent, passes + 1
        reached = min(reached, misfit(specimen, found, positions[held] - corner, patterns[held]))
        if reached <= MARK:
            break
    goal, peer = max(MARK, reached), f"PtyLab's ePIE, {passes} passes"
    report("star, the whole solve", runs["star"].seconds, peer, seconds)
    first = next((at for at, point in early_points(star) if scored(*star.split(point)) <= goal), np.nan)
    require(first > 0, "the search reaches the peer's misfit")
    report(f"star, to a misfit of {goal:.4f}", first, peer, seconds)
    if importlib.util.find_spec("ptychi"):
        seconds, engine = pty_chi.fastest(
            seen, places, probe, lambda o, p, corner: misfit(o, p, positions[held] - corner, patterns[held]), goal
        )
        report(f"star, to a misfit of {goal:.4f}", first, f"Pty-Chi's {engine}", seconds)
    two, one = best_of_turns(stopwatch(lambda: star.solve(threads=2)), stopwatch(star.solve), repeats=3)
    report("star, two threads", two, "one thread", one)


def compare_spoilt_star(data: Path) -> None:
    """With no probe, one axis mirrored and five frames blank."""
    patterns, positions = (np.load(data / f"{name}.npy") for name in ("patterns", "positions"))
    held, seen, given = np.arange(len(patterns)) % 10 == 4, patterns.copy(), positions.astype(float) * [1, -1]
    seen[np.random.default_rng(0).choice(np.flatnonzero(~held), 5, replace=False)] = 0
    run = solve(sharpopt.Ptychography(seen[~held], given[~held]))
    used = run.turned(given)
    held_out = misfit(run.fit.object, run.fit.probe, used[held] - np.floor(used[~held].min(0)), patterns[held])
    run.show("star, spoilt", f"held-out misfit {held_out:.4f}")


def compare_near_field(data: Path) -> None:
    import h5py

    with h5py.File(data / "p25.cxi") as file:
        detector = file["entry_1/instrument_1/detector_1"]
        images, good, positions = detector["data"][()], detector["mask"][()] == 0, detector["translation"][()][:, 1::-1]
        distance, pixel = float(detector["distance"][()]), float(detector["x_pixel_size"][()])
        wavelength, focus = float(file["entry_1/instrument_1/source_1/wavelength"][()]), 3.65e-3
    held, n, magnification = np.arange(len(images)) % 10 == 4, len(good), 1 + distance / focus
    beamline = sharpopt.Beamline(wavelength, distance, pixel, focus)
    run = solve(sharpopt.Ptychography(images[~held], positions[~held], mask=good, beamline=beamline))
    specimen, probe = run.fit.object, run.fit.probe
    used = run.turned(positions.astype(float)) * magnification / pixel
    frequencies, padded, squares = np.fft.fftfreq(n, pixel / magnification), np.pad(specimen, 16, mode="edge"), 0.0
    transfer = np.exp(
        -1j * np.pi * wavelength * distance / magnification * np.add.outer(frequencies**2, frequencies**2)
    )
    for position, image in zip(used[held] - np.floor(used[~held].min(0)), images[held], strict=True):
        (i, j), fraction = np.round(position).astype(int) + 16, position - np.round(position)
        wave = shifted(ifft2(fft2(shifted(probe, fraction) * padded[i : i + n, j : j + n]) * transfer), -fraction)
        squares += ((np.abs(wave) - np.sqrt(image))[good] ** 2).sum()
    run.show("near field", f"held-out misfit {np.sqrt(squares / images[held][:, good].sum()):.4f}")


def compare_smear(data: Path) -> None:
    images, shifts, pupil = (np.load(data / f"{name}.npy") for name in ("images", "shifts", "pupil"))
    held, n = np.arange(len(images)) % 9 == 5, len(pupil)
    run = solve(sharpopt.Ptychography.fourier(images[~held], shifts[~held], pupil))
    specimen, found = run.fit.object, run.fit.probe
    spectrum = np.fft.fftshift(fft2(specimen, norm="ortho"))
    corners = np.round(run.turned(shifts[held])).astype(int) + (len(spectrum) - n) // 2
    predicted = np.abs([ifft2(found * spectrum[i : i + n, j : j + n], norm="ortho") for i, j in corners])
    measured = np.sqrt(images[held])
    held_out = np.linalg.norm(predicted - measured) / np.linalg.norm(measured)
    is_dark = np.hypot(*shifts[held].T) > 1.15 * np.sqrt(np.count_nonzero(pupil) / np.pi)
    pairs = zip(predicted[is_dark], measured[is_dark], strict=True)
    correlation = np.mean([np.corrcoef(own.ravel(), seen.ravel())[0, 1] for own, seen in pairs])
    run.show(data.name, f"held-out misfit {held_out:.4f}, dark-field correlation {correlation:.2f}")


def compare_recorded(data: Path) -> None:
    compare_spoilt_star(data / "ptychography")
    compare_near_field(data / "near-field")
    for name in ("microscope", "microscope-red", "microscope-blue"):
        compare_smear(data / name)


def simulate(beam: str, photons: float, seed: int) -> tuple[Field, Field, Field, NDArray[np.int64], Array]:
    """An object, its probe, a rough guess, 100 jittered corners, and the counts."""
    rng, n = np.random.default_rng(seed), 32
    radius = np.hypot(*np.mgrid[:n, :n] - (n - 1) / 2) / n
    speckle, noise = rng.normal(size=(2, n, n, 2)).view(complex)[..., 0]
    speckle = ifft2(fft2(speckle) * np.fft.ifftshift(radius < 0.25))
    probe, guess = {
        "disc": ((radius < 0.25) * np.exp(20j * radius**2), radius < 0.28),
        "Gaussian": (np.exp(-0.5 * (radius / 0.15) ** 2 + 10j * radius**2), np.exp(-0.5 * (radius / 0.18) ** 2)),
        "speckle": (speckle * (radius < 0.35), (speckle + 0.2 * speckle.std() * noise) * (radius < 0.35)),
    }[beam]
    corners = 4 * np.indices((10, 10)).reshape(2, -1).T + rng.integers(0, 4, (100, 2))
    corners -= corners.min(0)
    absorption, phase = gaussian_filter(rng.normal(size=(2, *(corners.max(0) + n))), (0, 1.5, 1.5))
    specimen = (0.75 + 0.12 * absorption / absorption.std()) * np.exp(0.8j * phase / phase.std())
    means = np.abs([fft2(probe * specimen[i : i + n, j : j + n], norm="ortho") for i, j in corners]) ** 2
    gain = photons / means.mean()
    return specimen, probe * gain**0.5, guess.astype(complex), corners, rng.poisson(gain * means).astype(float)


def likelihood(specimen: Field, probe: Field, corners: NDArray[np.int64], counts: Array) -> Field:
    """The object at Poisson's maximum likelihood over both it and the probe, started from the truth."""
    rows, columns = (corners[:, axis, None, None] + np.indices(probe.shape)[axis] for axis in (0, 1))
    # Each part is scaled so that its curvature is about one.
    units = np.concatenate(
        [np.full(specimen.size, 0.3 / np.abs(probe).max()), np.full(probe.size, len(counts) ** -0.5)]
    )

    def loss(parts: Array) -> tuple[float, Array]:
        point = parts.view(complex) * units
        windows, light = (
            point[: specimen.size].reshape(specimen.shape)[rows, columns],
            point[specimen.size :].reshape(probe.shape),
        )
        field = fft2(windows * light, norm="ortho")
        mean = np.abs(field) ** 2 + 1e-6
        back, in_object = ifft2(2 * (1 - counts / mean) * field, norm="ortho"), np.zeros_like(specimen)
        np.add.at(in_object, (rows, columns), back * light.conj())
        gradient = np.concatenate([in_object.ravel(), (back * windows.conj()).sum(0).ravel()]) * units
        return float((mean - counts - counts * np.log(mean / np.maximum(counts, 1))).sum()), gradient.view(float)

    start = (np.concatenate([specimen.ravel(), probe.ravel()]) / units).view(float)
    found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200})
    best: Field = (found.x.view(complex) * units)[: specimen.size].reshape(specimen.shape)
    return best


def error(found: Field, truth: Field, lit: NDArray[np.bool_]) -> float:
    """Relative, on the lit pixels, at the best factor, slope of the phase and shift."""
    rows, columns = np.indices(truth.shape) / len(truth)

    def at(parameters: Array) -> float:
        moved = (shifted(found, parameters[2:]) * np.exp(1j * (parameters[0] * rows + parameters[1] * columns)))[lit]
        return float(
            1 - abs(np.vdot(moved, truth[lit])) ** 2 / (np.linalg.norm(moved) * np.linalg.norm(truth[lit])) ** 2
        )

    return float(np.sqrt(minimize(at, np.zeros(4), method="Powell", options={"ftol": 1e-6}).fun))


def compare_counts() -> None:
    print("| probe | photons | statuses | error | over the likelihood's, at worst |")
    for beam in ("disc", "Gaussian", "speckle"):
        for photons in (1, 10, 1000):
            statuses, errors, ratios = set(), [], []
            for seed in range(2):
                specimen, probe, guess, corners, counts = simulate(beam, photons, seed)
                fit = sharpopt.Ptychography(counts, corners, guess).solve()
                light = np.zeros(specimen.shape)
                for i, j in corners:
                    light[i : i + len(probe), j : j + len(probe)] += np.abs(probe) ** 2
                lit = light > 0.2 * light.max()
                statuses.add(fit.status)
                errors.append(error(fit.object, specimen, lit))
                ratios.append(errors[-1] / error(likelihood(specimen, probe, corners, counts), specimen, lit))
            print(
                f"| {beam} | {photons} | {', '.join(sorted(statuses))} | {np.mean(errors):.4f} | {max(ratios):.2f} |",
                flush=True,
            )
