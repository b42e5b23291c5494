"""Solves one scan on several ranks: mpiexec -n 2 python python/examples/ranks.py [SCAN.cxi]

With no file it simulates a small scan. Start it again after it was killed, and it goes on from its snapshot.
"""

import sys

import numpy as np
from mpi4py import MPI

import sharpopt


def simulated() -> sharpopt.Ptychography:
    rng = np.random.default_rng(0)
    specimen = np.exp(0.5j * rng.normal(size=(112, 112)))
    radius = np.hypot(*np.mgrid[-16:16, -16:16])
    probe = (radius < 8) * np.exp(0.02j * radius**2)
    positions = 4 * np.indices((20, 20)).reshape(2, -1).T + rng.integers(0, 4, (400, 2))
    waves = np.fft.fft2([probe * specimen[i : i + 32, j : j + 32] for i, j in positions])
    return sharpopt.Ptychography(rng.poisson(np.abs(waves) ** 2), positions, probe=radius < 9)


if len(sys.argv) > 1:
    problem = sharpopt.Ptychography.from_cxi(sys.argv[1], memory=4 << 30)
    fit = problem.solve(comm=MPI.COMM_WORLD, snapshot="snapshot.npz", resume=True)
else:
    fit = simulated().solve(comm=MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    print(fit)
    np.save("object.npy", fit.object)
