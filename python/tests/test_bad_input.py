"""Each is a ValueError or a TypeError that names the argument."""

import numpy as np
import pytest
from scipy import sparse

import sharpopt as so

A = np.random.default_rng(0).normal(size=(30, 3))
B = A.sum(axis=1) ** 2
HOLED = np.where(A[4, 1] == A, np.nan, A)
FRAMES = np.ones((4, 8, 8))
PROBLEM = so.PhaseRetrieval(A, B)


def line(x, slope):
    return slope * x


CASES = [
    ("`a`", lambda: so.PhaseRetrieval(B, B)),
    ("`a`", lambda: so.PhaseRetrieval("text", B)),
    ("`a`", lambda: so.PhaseRetrieval([[1, 2], [3]], B)),
    ("`a`", lambda: so.PhaseRetrieval(None, B)),
    ("`a`", lambda: so.PhaseRetrieval(sparse.csr_array(A), B)),
    (r"`a`\[4, 1\]", lambda: so.PhaseRetrieval(HOLED, B).solve()),
    ("`a`", lambda: so.RobustRegression(A[:0], B[:0]).solve()),
    ("`a`", lambda: so.RobustRegression(A + 1j, B)),
    ("`b`", lambda: so.PhaseRetrieval(A, B[1:])),
    ("`b`", lambda: so.PhaseRetrieval(A, B + 1j)),
    ("`weights`", lambda: so.PhaseRetrieval(A, B, weights=-B).solve()),
    ("`right`", lambda: so.BlindDeconvolution(A, A[1:], B)),
    ("`left`", lambda: so.BlindDeconvolution(A, so.Hadamard([[1, 1]]), B)),
    ("`masks`", lambda: so.Hadamard([[1, 2]]) @ [1, 1]),
    ("`rank`", lambda: so.RobustPca(A, -1).solve()),
    ("`rank`", lambda: so.RobustPca(A, 1.5).solve()),
    ("`rank`", lambda: so.Covariance(A, B, 9).solve()),
    ("`matrix`", lambda: so.LowRank(np.full((5, 5), np.inf)).solve()),
    ("`y`", lambda: so.SparseLogistic(A, B)),
    ("`y`", lambda: so.SparseLogistic(A, np.where(B > 1, 1, np.nan))),
    ("`l1`", lambda: so.SparseLogistic(A, B > 1, l1=-1).solve()),
    ("`level`", lambda: so.RobustRegression(A, B).solve_quantile(50)),
    ("`seed`", lambda: PROBLEM.solve(seed=-1)),
    ("`threads`", lambda: PROBLEM.solve(threads=0)),
    ("`noise`", lambda: PROBLEM.solve(noise="loud")),
    ("`noise`", lambda: PROBLEM.solve(noise=(1, 2, 3))),
    ("`tol`", lambda: PROBLEM.solve(tol=1e-3)),
    ("`observer`", lambda: PROBLEM.solve(observer=1)),
    ("`warm_start`", lambda: PROBLEM.solve(warm_start=[1])),
    ("`x`", lambda: PROBLEM.objective([1])),
    ("`model`", lambda: so.rmba(PROBLEM, "newton")),
    ("`x0`", lambda: so.rmba(PROBLEM, x0=[1])),
    ("`radius`", lambda: so.rmba(PROBLEM, radius=1)),
    ("`bounds`", lambda: so.rmba(PROBLEM, bounds=(1, 0))),
    ("`problem`", lambda: so.rmba(so.LowRank(A))),
    ("`stream`", lambda: so.Online(PROBLEM)),
    ("`dim`", lambda: so.Online(so.RobustRegression.stream(0))),
    ("`checkpoint`", lambda: so.Online.resume(so.RobustRegression.stream(1), "{")),
    ("`patterns`", lambda: so.Ptychography(FRAMES[0], A[:4, :2])),
    ("`positions`", lambda: so.Ptychography(FRAMES, A[:5, :2])),
    ("`probe`", lambda: so.Ptychography(FRAMES, A[:4, :2], np.ones((3, 3))).solve()),
    ("`mask`", lambda: so.Ptychography(FRAMES, A[:4, :2], mask=np.ones((3, 3))).solve()),
    ("`wavelength`", lambda: so.Ptychography(FRAMES, A[:4, :2], beamline=so.Beamline(-1, 1, 1))),
    ("`ydata`", lambda: so.curve_fit(line, B, HOLED[:, 1])),
    ("`xdata`", lambda: so.curve_fit(line, HOLED[:, 1], B)),
    ("`f`", lambda: so.curve_fit(line, B[1:], B)),
    ("`p0`", lambda: so.curve_fit(lambda x, *p: x, B, B)),
    ("`sigma`", lambda: so.curve_fit(line, B, B, sigma=0 * B)),
    ("`jac`", lambda: so.curve_fit(line, B, B, jac=lambda x, slope: A)),
    ("`bounds`", lambda: so.curve_fit(line, B, B, bounds=([0, 0], [1, 1]))),
    ("`loss`", lambda: so.curve_fit(line, B, B, loss="huber")),
    ("`residuals`", lambda: so.BatchResiduals(lambda x: 1.0).solve([1])),
]


@pytest.mark.parametrize(("name", "call"), CASES)
def test_it_is_named(name, call):
    with pytest.raises((ValueError, TypeError), match=name):
        call()
