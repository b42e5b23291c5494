"""What `test_large.py` runs under mpiexec. An assertion that fails on any rank aborts them all."""

import os
import signal

import numpy as np
import pytest
from mpi4py import MPI
from simulated import Lazy, error, simulate

import sharpopt

comm = MPI.COMM_WORLD
is_last = comm.rank == comm.size - 1
scan = simulate()
_, probe, positions, counts = scan
counts[40], counts[7, 9, 9] = 0, 10**6


def same_everywhere(value):
    return all(np.array_equal(value, other) for other in comm.allgather(value))


def solve(patterns=counts, positions=positions, **options):
    return sharpopt.Ptychography(patterns, positions, abs(probe), memory=0).solve(comm=comm, **options)


lazy = Lazy(counts)
problem = sharpopt.Ptychography(counts, positions, abs(probe))
fit = solve(lazy, resolution=True)
assert fit.status == "noise_floor" and error(problem, fit, scan) < 1.2 * error(problem, problem.solve(), scan)
assert fit.scan.left_out.tolist() == [40] and np.ravel_multi_index((7, 9, 9), counts.shape) in fit.outliers
assert same_everywhere(fit.object) and same_everywhere(fit.resolution.correlations)
assert comm.allreduce(len(set(lazy.log))) == len(counts)
assert np.array_equal(problem.solve(comm=comm).object, fit.object)

for lifetime in (0, 60, 500):
    with pytest.raises(OSError, match="the disk is gone"):
        solve(Lazy(counts, lifetime if is_last else np.inf))
with pytest.raises(ValueError, match="`positions` lists"):
    solve(positions=positions[is_last:])
with pytest.raises(ValueError, match="`positions`.* is NaN"):
    solve(positions=positions * (np.nan if is_last else 1))
with pytest.raises(TypeError, match="`seed`"):
    solve(seed="one" if is_last else 0)
with pytest.raises(FileNotFoundError):
    (sharpopt.Ptychography.from_cxi("lost.cxi") if is_last else problem).solve(comm=comm)
with pytest.raises(ZeroDivisionError):
    solve(observer=lambda progress: is_last and progress.stage == 3 and 1 / 0)
with pytest.raises(KeyboardInterrupt):
    solve(Lazy(counts, 500 if is_last else np.inf, lambda: os.kill(os.getpid(), signal.SIGINT)), tolerance=1e-9)
stopped = solve(observer=lambda progress: is_last and progress.stage == 3)
assert stopped.status == "stopped" and same_everywhere(stopped.object)
print("passed")
