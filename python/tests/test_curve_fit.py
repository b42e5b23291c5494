"""`curve_fit` beside SciPy's."""

import numpy as np
import pytest
from scipy import optimize

from sharpopt import curve_fit

T = np.linspace(0, 4, 50)


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def slopes(t, height, rate, floor):
    return np.c_[np.exp(-rate * t), -height * t * np.exp(-rate * t), np.ones_like(t)]


@pytest.fixture
def y(rng):
    return decay(T, 2.5, 1.3, 0.5) + 0.2 * rng.normal(size=50)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"bounds": (0, [3.0, 1.0, 0.5])},
        {"bounds": optimize.Bounds([0] * 3, 9), "method": "trf", "x_scale": [1000, 1, 1]},
        {"jac": slopes, "p0": [1, 2, 3], "maxfev": 800},
        {"sigma": 0.1 + T / 10},
        {"sigma": 0.3 + T / 10, "absolute_sigma": True},
        {"sigma": 0.01, "absolute_sigma": True},
        {"sigma": 0.04 * 0.3 ** np.abs(np.subtract.outer(T, T) / T[1]), "jac": slopes},
    ],
)
def test_without_rejection_it_is_scipys(y, keywords):
    expected, covariance = optimize.curve_fit(decay, T, y, **keywords)
    popt, pcov = curve_fit(decay, T, y, reject_outliers=False, **keywords)
    assert np.allclose(popt, expected, rtol=1e-4)
    if keywords.get("bounds", 0) != (0, [3.0, 1.0, 0.5]):
        assert np.allclose(np.diag(pcov), np.diag(covariance), rtol=0.05)


def test_outliers_stop_mattering(y):
    spoilt = np.where(np.arange(50) % 6 == 2, 30, y)
    spoilt[0] = np.nan
    good = spoilt < 30
    expected, covariance = optimize.curve_fit(decay, T[good], y[good])
    popt, _, solution = curve_fit(decay, list(T), spoilt, nan_policy="omit", full_output=True)
    assert (np.abs(popt - expected) < 0.5 * np.sqrt(np.diag(covariance))).all()
    assert solution.outliers.tolist() == list(range(2, 50, 6))


def test_scipys_badly_scaled_example_is_solved():
    popt, _ = curve_fit(decay, T, decay(T, 500000, 0.01, 15), method="trf", x_scale=[1000, 1, 1])
    assert np.allclose(popt, [500000, 0.01, 15], rtol=1e-3)


def test_noise_that_grows_with_the_signal_makes_no_outliers(rng):
    t, truth = np.linspace(0, 10, 60), [100, 1, 0.5]
    noisy = decay(t, *truth) * (1 + 0.05 * rng.normal(size=(20, 60)))
    fits = [curve_fit(decay, t, y, truth, full_output=True) for y in noisy]
    assert np.median([np.abs(popt - truth) / np.sqrt(np.diag(pcov)) for popt, pcov, _ in fits], axis=0).max() < 1.2
    assert sum(len(solution.outliers) for *_, solution in fits) <= 4


def test_a_model_that_is_too_plain_is_warned_of_and_has_scipys_errors(rng):
    y = T + 9 * np.sin(3 * T) + rng.normal(size=50)
    with pytest.warns(RuntimeWarning, match="err together"):
        popt, pcov = curve_fit(lambda t, slope, level: slope * t + level, T, y)
    expected, covariance = np.polyfit(T, y, 1, cov=True)
    assert np.allclose(popt, expected) and np.allclose(pcov, covariance, rtol=1e-4)


def test_a_redundant_parameter_is_named(y):
    with pytest.warns(RuntimeWarning, match="height.*spare"):
        _, pcov = curve_fit(lambda t, height, rate, floor, spare: decay(t, height * spare, rate, floor), T, y)
    assert np.linalg.cond(pcov) > 1e10


def test_a_clean_fit_takes_few_calls(rng):
    t, calls = np.linspace(0, 4, 2000), []

    def counted(t, height, rate):
        calls.append(len(t))
        return decay(t, height, rate, 0)

    popt, _ = curve_fit(counted, t, decay(t, 2.5, 1.3, 0) + 0.05 * rng.normal(size=2000))
    assert np.allclose(popt, [2.5, 1.3], rtol=0.02) and len(calls) <= 300 and set(calls) == {2000}


def test_an_exception_comes_back_as_itself(y):
    failure, calls = LookupError("mine"), iter(range(20))

    def failing(t, *params):
        if next(calls, None) is None:
            raise failure
        return decay(t, *params)

    with pytest.raises(LookupError) as caught:
        curve_fit(failing, T, y, [1, 1, 1])
    assert caught.value is failure


def test_a_failure_is_raised_unless_the_solution_is_asked_for(y):
    with pytest.raises(RuntimeError, match="budget"):
        curve_fit(decay, T, y, max_passes=2)
    assert curve_fit(decay, T, y, max_passes=2, full_output=True)[2].status == "budget_exhausted"
