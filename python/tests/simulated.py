"""A scan with a known answer."""

import time

import numpy as np
from scipy.ndimage import gaussian_filter


def simulate():
    rng = np.random.default_rng(0)
    truth = np.exp(3j * gaussian_filter(rng.normal(size=(75, 75)), 1))
    radius = np.hypot(*np.mgrid[-16:16, -16:16])
    probe = 3 * (radius < 8) * np.exp(0.05j * radius**2)
    positions = 4 * np.indices((11, 11)).reshape(2, -1).T + rng.integers(0, 4, (121, 2))
    counts = rng.poisson(np.abs(np.fft.fft2([probe * truth[i : i + 32, j : j + 32] for i, j in positions])) ** 2 / 20)
    return truth, probe, positions, counts


def error(problem, fit, scan):
    """Over the truth's own contrast."""
    truth, probe, *_ = scan
    points = [np.r_[specimen.T.ravel(), probe.T.ravel()] for specimen in (truth, np.ones_like(truth))]
    assert np.allclose(problem.split(points[0])[0], truth, atol=1e-6)
    return problem.distance(fit.point, points[0]) / problem.distance(points[1], points[0])


def lose_the_disk():
    raise OSError("the disk is gone")


class Lazy:
    """It logs the frames that are read, and calls `end` once it has given `lifetime` of them."""

    def __init__(self, array, lifetime=np.inf, end=lose_the_disk):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.log, self.lifetime, self.end = [], lifetime, end

    def __getitem__(self, index):
        self.log += range(len(self.array))[index]
        if len(self.log) > self.lifetime:
            self.lifetime = np.inf
            self.end()
            time.sleep(0.2)
        return self.array[index]
