"""What the estimators share."""

import numbers
import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._arrays import Floats, checked, with_size
from .._solution import Solution

FLOATS = [np.float64, np.float32]


def run_options(estimator: Any) -> dict[str, Any]:
    """The keywords of `solve` for an estimator's `random_state` and `n_jobs`."""
    state = getattr(estimator, "random_state", 0)
    seed = state if isinstance(state, numbers.Integral) else check_random_state(state).randint(2**31 - 1)
    return {"seed": seed, "threads": estimator.n_jobs}


def warn_of_failure(solution: Solution, subject: str = "") -> None:
    if not solution.success:
        warnings.warn(f"{subject}{solution.status}: {solution.reason}", ConvergenceWarning, stacklevel=3)


def sample_weights(given: Any, count: int) -> Floats | None:
    if given is None:
        return None
    weights = np.full(count, given) if isinstance(given, numbers.Real) else given
    checked_weights = with_size("sample_weight", checked("sample_weight", weights, 1, float), count)
    if not (np.isfinite(checked_weights).all() and (checked_weights >= 0).all()):
        raise ValueError("every entry of `sample_weight` must be finite, and not negative")
    if not checked_weights.any():
        raise ValueError("`sample_weight` must contain at least one number that is not zero")
    return checked_weights


def feature_names(estimator: Any) -> list[str]:
    names = getattr(estimator, "feature_names_in_", None)
    return [f"x{j}" for j in range(estimator.n_features_in_)] if names is None else list(names)
