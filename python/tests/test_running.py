"""Threads, processes, signals and memory."""

import os
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sharpopt

FORKING = """
import os, sys, numpy as np, sharpopt
a = np.random.default_rng(0).normal(size=(20000, 100))
problem = sharpopt.PhaseRetrieval(a, a[:, 0] ** 2)
expected = problem.solve().point
for _ in range(2):
    if child := os.fork():
        os._exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    assert np.array_equal(problem.solve().point, expected) and problem.objective(expected) < 1e-9
"""


@pytest.fixture
def large(rng):
    a = rng.normal(size=(20_000, 100))
    return sharpopt.PhaseRetrieval(a, a[:, 0] ** 2)


def test_four_threads_get_the_same_bits(large):
    with ThreadPoolExecutor(4) as pool:
        points = list(pool.map(lambda _: large.solve().point, range(8)))
    assert all(np.array_equal(point, large.solve(threads=1).point) for point in points)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the system cannot fork")
def test_a_forked_child_and_grandchild_solve_after_their_parent():
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", FORKING], timeout=120, check=False).returncode == 0


def test_ctrl_c_ends_a_run_that_would_take_hours(large):
    # The timer's thread can only run because the interpreter's lock is released.
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        sharpopt.rmba(large, x0=np.ones(100), step=1e-6, inner=10**10, stages=20)


def test_an_observer_stops_a_run_or_raises_through_it(large):
    assert large.solve(observer=lambda progress: progress.has_ended).status == "stopped"
    with pytest.raises(ZeroDivisionError):
        large.solve(observer=lambda progress: 1 / 0)


def test_a_bar_is_shown_and_changes_nothing(large, capsys):
    assert np.array_equal(large.solve(progress=True).point, large.solve().point)
    assert "100%" in capsys.readouterr().err


def test_a_memory_map_is_not_copied(rng, tmp_path):
    np.save(tmp_path / "a.npy", rng.normal(size=(4000, 500)).astype(np.float32))
    a = np.load(tmp_path / "a.npy", mmap_mode="r")
    tracemalloc.start()
    assert sharpopt.PhaseRetrieval(a, a[:, 0] ** 2).solve().success
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < a.nbytes / 20
