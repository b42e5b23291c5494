"""`RobustRegressor` beside Python's robust regressions, on real tables with planted outliers.

Each is fitted on four fifths of a table, with standardized columns. Its error is the mean absolute residual on the
clean fifth, over that of least absolute deviations on the unspoilt rows.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.linear_model import HuberRegressor, RANSACRegressor, TheilSenRegressor

from harness import Array, timed
from sharpopt.estimators import QuantileRegressor, RobustRegressor

TABLES = ("engel", "co2", "nox", "california", "randhie")
SEEDS = 3


class Rlm:
    """statsmodels' fit with Tukey's bisquare, which bears more than its default does."""

    def fit(self, x: Array, y: Array) -> "Rlm":
        from statsmodels.robust import norms, robust_linear_model

        self.params = robust_linear_model.RLM(y, np.c_[x, np.ones(len(x))], M=norms.TukeyBiweight()).fit().params
        return self

    def predict(self, x: Array) -> Any:
        return x @ self.params[:-1] + self.params[-1]


CONTESTANTS: dict[str, Callable[[], Any]] = {
    "RobustRegressor": RobustRegressor,
    "HuberRegressor": partial(HuberRegressor, max_iter=1000),
    "RANSACRegressor": partial(RANSACRegressor, random_state=0),
    "TheilSenRegressor": partial(TheilSenRegressor, random_state=0),
    "RLM": Rlm,
}


def trial(x: Array, y: Array, has_leverage: bool, seed: int) -> list[tuple[float, float]]:
    """Each one's error and seconds. A fifth of the responses are raised by 5 to 15 deviations."""
    rng = np.random.default_rng(seed)
    held = rng.random(len(y)) < 0.2
    rows, responses = x[~held], y[~held]

    def error(model: Any) -> float:
        return float(np.abs(model.predict(x[held]) - y[held]).mean())

    least = error(QuantileRegressor().fit(rows, responses))
    wrong = rng.random(len(responses)) < 0.2
    responses[wrong] += y.std() * rng.uniform(5, 15, wrong.sum())
    rows[wrong, 0] -= 10 * has_leverage
    fits = (timed(partial(contestant().fit, rows, responses)) for contestant in CONTESTANTS.values())
    return [(error(model) / least, seconds) for seconds, model in fits]


def compare(tables: Path) -> None:
    warnings.simplefilter("ignore")
    print(f"| table | outliers in | {' | '.join(CONTESTANTS)} |")
    for name in TABLES:
        numbers = np.loadtxt(tables / f"{name}.csv", delimiter=",", skiprows=1)
        x = numbers[:, 1:][:, numbers[:, 1:].std(axis=0) > 0]
        x = np.ascontiguousarray((x - x.mean(axis=0)) / x.std(axis=0))
        for has_leverage in (False, True):
            results = np.array([trial(x, numbers[:, 0], has_leverage, seed) for seed in range(SEEDS)])
            pairs = zip(results[..., 0].mean(axis=0), results[..., 1].min(axis=0), strict=True)
            cells = " | ".join(f"{error:.2f}, {1e3 * seconds:.3g} ms" for error, seconds in pairs)
            print(f"| {name}, {len(x):,} × {x.shape[1]} | {'x and y' if has_leverage else 'y'} | {cells} |", flush=True)
