"""Each problem finds a planted answer, in every number type and layout."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, sparse

import sharpopt


def intensities(rng, dtype=float, count=400, dim=20):
    a = rng.normal(size=(count, dim)) + (1j * rng.normal(size=(count, dim)) if np.dtype(dtype).kind == "c" else 0)
    a, x = a.astype(dtype), a[0].astype(dtype) / dim**0.5
    b = np.abs(a @ x) ** 2
    b[1 : count // 10] += 30
    return a, b, x


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_the_point_has_the_matrixs_type(rng, dtype):
    a, b, x = intensities(rng, dtype)
    problem = sharpopt.PhaseRetrieval(a, b)
    solution = problem.solve()
    assert solution.status == "converged" and solution.success and solution.point.dtype == dtype
    assert problem.distance(solution.point, x) < 100 * np.finfo(dtype).eps ** (2 / 3)
    assert solution.outliers.tolist() == list(range(1, 40))
    assert problem.objective(x) == pytest.approx(np.abs(np.abs(a @ x) ** 2 - b).mean(), rel=1e-5)
    assert "converged" in repr(solution) and repr(problem) == "PhaseRetrieval(a=<400 × 20>, b=<400>)"


def test_every_layout_gives_the_same_bits(rng, tmp_path):
    a, b, _ = intensities(rng)
    np.save(tmp_path / "a.npy", a)
    unaligned = np.frombuffer(b"\0" + a.tobytes(), float, offset=1).reshape(a.shape)
    forms = [np.asfortranarray(a), np.repeat(a, 2, axis=1)[:, ::2], a[::-1].copy()[::-1], a.tolist(), pd.DataFrame(a)]
    forms += [a.astype(">f8"), unaligned, np.load(tmp_path / "a.npy", mmap_mode="r"), pd.DataFrame(a).convert_dtypes()]
    expected = sharpopt.PhaseRetrieval(a, b).solve().point
    for form in forms:
        assert np.array_equal(sharpopt.PhaseRetrieval(form, pd.Series(b)).solve(threads=1).point, expected)


def test_operators_are_the_transforms_that_they_name(rng):
    signs, x = rng.choice([-1.0, 1.0], (6, 64)), rng.normal(size=64)
    operator = sharpopt.Hadamard(signs)
    assert np.allclose(operator @ x, ((signs * x) @ linalg.hadamard(64)).ravel())
    problem = sharpopt.PhaseRetrieval(operator, (operator @ x) ** 2)
    assert problem.distance(problem.solve().point, x) < 1e-8
    masks = np.exp(2j * np.pi * rng.random((3, 8, 10)))
    assert np.allclose(sharpopt.CodedDiffraction(masks) @ masks[0], np.fft.fft2(masks * masks[0]).ravel())


def test_a_convolution_is_undone(rng):
    span, coefficients, taps = rng.normal(size=(256, 8)), rng.normal(size=8), rng.normal(size=5)
    observed = np.fft.ifft(np.fft.fft(span @ coefficients) * np.fft.fft(taps, 256)).real
    problem = sharpopt.BlindDeconvolution.convolution(span, np.arange(5), observed)
    assert np.allclose(np.outer(*problem.split(problem.solve().point)), np.outer(coefficients, taps))


@pytest.mark.parametrize("model", ["subgradient", "clipped", "prox-linear", "proximal"])
def test_rmba_reaches_its_accuracy(rng, model):
    a, b, x = intensities(rng)
    problem = sharpopt.PhaseRetrieval(a, b)
    solution = sharpopt.rmba(problem, model, accuracy=1e-8)
    assert solution.success and problem.distance(solution.point, x) < 1e-8
    assert solution.stages["step"][-1] < 1e-6 * solution.stages["step"][0]


def test_the_other_drivers_descend_and_keep_their_constraints(rng):
    a, b, _ = intensities(rng)
    problem = sharpopt.PhaseRetrieval(a, b)
    for driver in (sharpopt.mba, sharpopt.pmba, sharpopt.epmba, sharpopt.rpmba):
        solution = driver(problem, seed=3)
        assert solution.objective < solution.start_objective
    assert np.linalg.norm(sharpopt.mba(problem, step=1e-3, inner=500, ball=0.1).point) == pytest.approx(0.1)
    assert sharpopt.mba(problem, step=1e-3, inner=500, bounds=(0, np.inf)).point.min() == 0


def test_a_quantile_fit_is_the_linear_programs(rng):
    a, b = rng.normal(size=(60, 3)), rng.standard_cauchy(60)
    costs = np.r_[np.zeros(3), np.full(60, 0.3), np.full(60, 0.7)]
    limits = [(None, None)] * 3 + [(0, None)] * 120
    program = optimize.linprog(costs, A_eq=np.c_[a, np.eye(60), -np.eye(60)], b_eq=b, bounds=limits)
    assert np.allclose(sharpopt.RobustRegression(a, b).solve_quantile(0.3).point, program.x[:3])


def test_sparse_features_give_the_dense_answer(rng):
    x = sparse.random_array((300, 40), density=0.2, rng=rng)
    y = np.where(x @ rng.normal(size=40) > 0, "spam", "ham")
    expected = sharpopt.SparseLogistic(x.toarray(), y, l1=0.003).solve(tolerance=1e-11)
    assert ((expected.model.predict(x.toarray()) > 0.5) == (y == "spam")).mean() > 0.85
    for form in (x, x.tocsc(), sparse.csr_matrix(x)):
        assert np.allclose(sharpopt.SparseLogistic(form, y, l1=0.003).solve(tolerance=1e-11).point, expected.point)


def test_what_a_sparse_matrix_does_not_store_is_missing(rng):
    truth, seen = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 50)), rng.random((60, 50)) < 0.5
    for matrix in (sparse.coo_array(truth * seen), np.where(seen, truth, np.nan), np.ma.array(truth, mask=~seen)):
        for problem in (sharpopt.LowRank(matrix), sharpopt.MatrixCompletion(matrix, 2)):
            fit = problem.solve()
            assert fit.rank == 2 and np.allclose(fit.matrix(), truth, atol=1e-6)


def test_problems_and_solutions_are_pickled_whole(rng):
    rows = rng.normal(size=(50, 3))
    problem = pickle.loads(pickle.dumps(sharpopt.RobustRegression(rows, rows.sum(1) + rng.normal(size=50))))
    fit = problem.solve()
    again = pickle.loads(pickle.dumps(fit))
    assert repr(again) == repr(fit)
    assert np.array_equal(again.model.prediction_intervals(rows), fit.model.prediction_intervals(rows))


def test_a_paused_stream_goes_on_to_the_same_bits(rng):
    a, b, x = intensities(rng, complex, count=6000, dim=5)
    order = rng.permutation(6000)
    a, b = a[order], b[order]
    whole, first = (sharpopt.Online(sharpopt.PhaseRetrieval.stream(5, is_complex=True), seed=2) for _ in range(2))
    whole.feed(a, b)
    first.feed(a[:1234], b[:1234])
    with pytest.raises(ValueError, match="NaN"):
        first.feed(a[:9], np.full(9, np.nan))
    second = pickle.loads(pickle.dumps(first))
    second.feed(a[1234:], b[1234:])
    assert np.array_equal(second.solution().point, whole.solution().point)
    assert sharpopt.PhaseRetrieval(a, b).distance(whole.solution().point, x) < 1e-8
    with pytest.raises(ValueError, match="checkpoint"):
        sharpopt.Online.resume(sharpopt.RobustRegression.stream(5), whole.checkpoint())
