"""Scans that are read piece by piece, shared among ranks, and started again from a snapshot."""

import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from simulated import Lazy

import sharpopt

HERE = Path(__file__).parent


def mpiexec(ranks, script, folder):
    command = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), sys.executable, "-m", "mpi4py", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_ranks_share_a_scan_and_end_together(tmp_path):
    assert mpiexec(2, HERE / "on_ranks.py", tmp_path).count("passed") == 2


def test_the_example_runs_on_three_ranks(tmp_path):
    assert "noise_floor" in mpiexec(3, HERE.parent / "examples/ranks.py", tmp_path)
    assert np.load(tmp_path / "object.npy").shape == (111, 111)


@pytest.mark.parametrize(
    "leading, chunks, dtype",
    [((121,), (1,), "u2"), ((121,), (8,), ">i4"), ((11, 11), (3, 4), "f2"), ((11, 11), (1, 4), "f4")],
)
def test_a_data_set_gives_the_answer_of_its_array(scan, tmp_path, leading, chunks, dtype):
    _, probe, positions, counts = scan
    frames = counts.reshape(*leading, 32, 32).astype(dtype)
    expected = sharpopt.Ptychography(frames, positions, abs(probe)).solve(max_passes=30)
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        lazy = file.create_dataset("frames", data=frames, chunks=(*chunks, 32, 32), compression="lzf")
        fit = sharpopt.Ptychography(lazy, positions, abs(probe), memory=0).solve(max_passes=30)
    assert np.array_equal(fit.point, expected.point)


def test_a_failed_read_comes_back_as_itself(scan):
    _, probe, positions, counts = scan
    with pytest.raises(OSError, match="the disk is gone"):
        sharpopt.Ptychography(Lazy(counts, 1000), positions, abs(probe), memory=0).solve()


KILLED = """
import os, signal, sys
import sharpopt
from simulated import simulate
_, probe, positions, counts = simulate()
kill = lambda progress: progress.stage == 4 and os.kill(os.getpid(), signal.SIGKILL)
sharpopt.Ptychography(counts, positions[:, ::-1]).solve(snapshot=sys.argv[1], snapshot_every=0, observer=kill)
"""


def test_a_killed_solve_goes_on_from_its_snapshot(scan, tmp_path):
    *_, positions, counts = scan
    path = tmp_path / "snapshot.npz"
    assert subprocess.run([sys.executable, "-c", KILLED, path], cwd=HERE).returncode == -signal.SIGKILL
    problem = sharpopt.Ptychography(counts, positions[:, ::-1])
    whole = problem.solve()
    with np.load(path) as saved:
        assert np.array_equal(saved["positions"], whole.positions) and saved["object"].shape == whole.object.shape
    resumed = problem.solve(snapshot=path, resume=True)
    assert resumed.status == whole.status == "noise_floor" and resumed.passes < whole.passes
    assert problem.distance(resumed.point, whole.point) < whole.relative_error
    with pytest.raises(ValueError, match="another scan"):
        sharpopt.Ptychography(counts[:60], positions[:60]).solve(snapshot=path, resume=True)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(ValueError, match="not a snapshot"):
        problem.solve(snapshot=path, resume=True)


def test_a_detectors_series_less_its_dark_frame_is_one_stack(scan, tmp_path, rng):
    _, probe, positions, counts = scan
    dark = rng.integers(0, 100, (32, 32))
    expected = sharpopt.Ptychography(counts.astype("f4"), positions, abs(probe)).solve(max_passes=30)
    with h5py.File(tmp_path / "master.h5", "w") as file:
        for number, part in enumerate(np.split(counts + dark, [50, 100]), 1):
            file.create_dataset(f"data_{number:06}", data=part, chunks=(8, 32, 32))
        problem = sharpopt.Ptychography(file, positions, abs(probe), dark=[dark - 1, dark + 1])
        fit = problem.solve(max_passes=30, snapshot=tmp_path / "last.npz")
        file["data_000004"] = h5py.ExternalLink("lost.h5", "data")
        with pytest.raises(ValueError, match="broken link at data_000004"):
            sharpopt.Ptychography(file, positions)
    with np.load(tmp_path / "last.npz") as saved:
        assert np.array_equal(saved["point"], fit.point) and np.array_equal(fit.point, expected.point)
