"""Scans that are larger than memory, and scans on several ranks. Each solve is a process of its own."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import numpy as np
from scipy.fft import fft2
from scipy.ndimage import gaussian_filter

import sharpopt
from scans import misfit

WIDTH, PHOTONS = 128, 5


def simulate(folder: Path, side: int, step: int = 8) -> None:
    """A jittered raster of 32-bit counts, as an Eiger detector compresses them and as a plain array."""
    rng = np.random.default_rng(side)
    positions = step * np.indices((side, side)).reshape(2, -1).T + rng.integers(0, step, (side**2, 2))
    positions -= positions.min(axis=0)
    texture = gaussian_filter(rng.normal(size=(2, *(positions.max(axis=0) + WIDTH))), (0, 2, 2))
    specimen = ((1 - 0.3 * (texture[0] > 0.1)) * np.exp(1j * (texture[1] > 0))).astype("F")
    radius = np.hypot(*np.mgrid[:WIDTH, :WIDTH] - WIDTH / 2) / WIDTH
    probe = ((radius < 0.2) * np.exp(300j * radius**2)).astype("F")
    probe *= np.sqrt(PHOTONS / np.mean(abs(probe) ** 2))
    shape = (side**2, WIDTH, WIDTH)
    plain = np.lib.format.open_memmap(folder / "patterns.npy", "w+", np.uint32, shape)
    with h5py.File(folder / "patterns.h5", "w") as file:
        packed = file.create_dataset("patterns", shape, "u4", chunks=(1, *shape[1:]), **hdf5plugin.Bitshuffle())
        for first in range(0, side**2, side):
            rows = slice(first, first + side)
            waves = fft2([probe * specimen[i : i + WIDTH, j : j + WIDTH] for i, j in positions[rows]], norm="ortho")
            plain[rows] = rng.poisson(abs(waves) ** 2)
            packed[rows] = plain[rows]
    plain.flush()
    np.save(folder / "positions.npy", positions)
    np.save(folder / "truth.npy", np.r_[specimen.T.ravel(), probe.T.ravel()])


def solve_here(folder: Path, storage: str) -> None:
    """Leaves the answer and its figures in the folder."""
    options: dict[str, Any] = {}
    sent = [0]
    if "PMI_RANK" in os.environ:
        from mpi4py import MPI

        class Counting(MPI.Intracomm):
            def Allreduce(self, place: Any, values: Any, op: Any = MPI.SUM) -> None:
                sent[0] += values.nbytes
                super().Allreduce(place, values, op)

        options["comm"] = Counting(MPI.COMM_WORLD)
    if storage == "hdf5":
        patterns = h5py.File(folder / "patterns.h5")["patterns"]
    else:
        patterns = np.load(folder / "patterns.npy", mmap_mode="r" if storage == "map" else None)
    probe = np.load(folder / "probe.npy") if (folder / "probe.npy").exists() else None
    began = time.perf_counter()
    fit = sharpopt.Ptychography(patterns, np.load(folder / "positions.npy"), probe).solve(**options)
    figures = {"seconds": time.perf_counter() - began, "status": fit.status, "passes": fit.passes}
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    figures |= {"MiB": int(peak) >> 10, "sent": sent[0] / fit.passes}
    if os.environ.get("PMI_RANK", "0") == "0" and fit.scan:
        (folder / "figures.json").write_text(json.dumps(figures | {"left_out": fit.scan.left_out.tolist()}))
        np.savez(folder / "fit.npz", point=fit.point, object=fit.object, probe=fit.probe, outliers=fit.outliers)


def solve(folder: Path, storage: str, ranks: int = 0, threads: int = 1) -> dict[str, Any]:
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, __file__, str(folder), storage]
    subprocess.run(command, check=True, env=os.environ | {"RAYON_NUM_THREADS": str(threads)})
    figures: dict[str, Any] = json.loads((folder / "figures.json").read_text())
    return figures


def show(case: str, figures: dict[str, Any], result: str) -> None:
    cost = f"{figures['seconds']:.1f} s, {figures['passes']:.0f} passes, {figures['MiB']} MiB"
    print(f"| {case} | {figures['status']}, {cost} | {result} | {figures['sent'] / 1e6:.1f} MB a pass | |", flush=True)


def show_simulated(folder: Path, storage: str, ranks: int = 0, threads: int = 1) -> None:
    figures = solve(folder, storage, ranks, threads)
    patterns = np.load(folder / "patterns.npy", mmap_mode="r")
    problem = sharpopt.Ptychography(patterns, np.load(folder / "positions.npy"))
    error = problem.distance(np.load(folder / "fit.npz")["point"], np.load(folder / "truth.npy"))
    size = f"{len(patterns)} frames, {np.load(folder / 'fit.npz')['object'].size} pixels"
    show(f"{size}, {storage}, {ranks} ranks, {threads} threads", figures, f"error {error:.4f}")


def compare_memory(folder: Path) -> None:
    for side, storages in ((68, ("memory", "map", "hdf5")), (215, ("map", "hdf5"))):
        simulate(folder, side)
        for storage in storages:
            show_simulated(folder, storage, threads=2)


def compare_ranks(folder: Path) -> None:
    simulate(folder, 125)
    for ranks in (1, 2):
        show_simulated(folder, "hdf5", ranks)
    # The same frames on a larger object show the work that every rank repeats.
    for step in (8, 20):
        simulate(folder, 50, step)
        show_simulated(folder, "memory")


def compare_star(folder: Path, data: Path) -> None:
    patterns, positions, probe = (np.load(data / f"{name}.npy") for name in ("patterns", "positions", "probe"))
    held = np.arange(len(patterns)) % 10 == 4
    origin = np.floor(positions[~held].min(0))
    spoilt = patterns[~held]
    is_hit = np.random.default_rng(0).random(spoilt.shape) < 0.001
    spoilt[is_hit] += 2000
    spoilt[[30, 120, 230, 340, 450]] = is_hit[[30, 120, 230, 340, 450]] = 0
    np.save(folder / "positions.npy", positions[~held])
    np.save(folder / "probe.npy", probe)
    for name, frames in (("star", patterns[~held]), ("spoilt star", spoilt)):
        np.save(folder / "patterns.npy", frames)
        for ranks in (1, 2, 3, 4):
            figures = solve(folder, "map", ranks)
            fit = np.load(folder / "fit.npz")
            score = misfit(fit["object"], fit["probe"], positions[held] - origin, patterns[held])
            result = f"held-out misfit {score:.4f}, left out {figures['left_out']}"
            if frames is spoilt:
                result += f" and {is_hit.flat[fit['outliers']].sum() / is_hit.sum():.1%} of the hits"
            show(f"{name}, {ranks} ranks", figures, result)


if __name__ == "__main__":
    solve_here(Path(sys.argv[1]), sys.argv[2])
