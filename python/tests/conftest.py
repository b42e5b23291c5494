import matplotlib
import numpy as np
import pytest
from simulated import simulate

matplotlib.use("agg")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="session")
def scan():
    return simulate()
