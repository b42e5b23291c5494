"""What every solver returns."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple, Self

import numpy as np

from ._arrays import Array, Floats, Indices

STAGE = np.dtype([("step", float), ("residual", float), ("samples", float), ("objective", float)])


class Status(StrEnum):
    """Why a solver ended. Each equals its name as a string, and the first four are successes.

    converged
        Most measurements fit to the tolerance, or a duality gap proves the minimum.
    noise_floor
        What is left is noise, and the point is good to about its ``relative_error``.
    fitted
        More than noise is left, as on any real instrument. Trust the predictions, and not the point.
    completed
        A published method ran its whole schedule. That proves nothing about accuracy.

    After any other, the solution's ``reason`` says what went wrong and what to do.

    >>> Status.NOISE_FLOOR == "noise_floor"
    True
    """

    CONVERGED = "converged"
    NOISE_FLOOR = "noise_floor"
    FITTED = "fitted"
    COMPLETED = "completed"
    BUDGET_EXHAUSTED = "budget_exhausted"
    STALLED = "stalled"
    UNDERDETERMINED = "underdetermined"
    NO_FINITE_OPTIMUM = "no_finite_optimum"
    DIVERGED = "diverged"
    NO_MAJORITY = "no_majority"
    STREAM_ENDED = "stream_ended"
    STOPPED = "stopped"

    def __repr__(self) -> str:
        return repr(self.value)


class NoiseLevel(NamedTuple):
    """A measurement of weight one whose prediction is p has the variance read² + gain·p + (relative·p)².

    ``deviation`` is the root of that variance's mean over the measurements.
    """

    deviation: float
    read: float
    gain: float
    relative: float


@dataclass(eq=False, repr=False)
class Solution:
    """An answer, and how far to trust it. What a solver does not know is None or empty.

    Attributes
    ----------
    point
        The answer as one flat array, always finite. Each problem says what it holds.
    status
        Why the solver ended: a `Status`, which equals its name as a string.
    success
        Whether that is a good end.
    reason
        The same in a sentence, and after a failure what to do.
    outliers
        The numbers of the measurements that the answer does not rest on, in row-major order.
    noise
        The noise that was fitted: its ``deviation``, and its parts ``read``, ``gain`` and ``relative``.
    relative_error
        An estimate of the distance to the true answer, over the answer's size. It cannot count a wrong model.
    standard_errors, covariance
        Of the point, for curves, regression and logistic regression without a penalty.
    inlier_residual
        The root-mean-square residual of the measurements that are no outliers.
    objective, start_objective
        The mean loss plus any penalty at the point, and at a published method's start.
    gap
        For logistic regression, a bound on how far the objective is above its minimum.
    dropped
        The columns that ``drop_dependent`` left out. Their coefficients are zero.
    unlit
        The unknowns that no mask of an operator lights. They are zero.
    samples, passes
        The work, in samples read and in passes over the data.
    stages
        A record of each stage, with the fields ``step``, ``residual``, ``samples`` and ``objective``.
    """

    point: Array
    status: Status
    success: bool
    reason: str
    outliers: Indices
    noise: NoiseLevel | None
    relative_error: float | None
    standard_errors: Floats | None
    covariance: Floats | None
    inlier_residual: float | None
    objective: float | None
    start_objective: float | None
    gap: float | None
    dropped: Indices
    unlit: Indices
    samples: int
    passes: float
    stages: Array

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        """From the native module's dictionary."""
        fields["status"] = Status(fields["status"])
        fields["stages"] = fields["stages"].view(STAGE)
        fields["noise"] = fields["noise"] and NoiseLevel(*fields["noise"])
        return cls(**fields)

    def _shown(self) -> dict[str, object]:
        return {"point": self.point, "standard_errors": self.standard_errors}

    def __repr__(self) -> str:
        shown = {"status": self.status, "reason": self.reason, **self._shown()}
        shown |= {"outliers": self.outliers if self.outliers.size else None}
        shown |= {"noise": self.noise and self.noise.deviation, "relative_error": self.relative_error}
        shown |= {"objective": self.objective, "passes": self.passes or None}
        lines = [f"{name:>17}: {brief(value)}" for name, value in shown.items() if value is not None]
        return "\n".join([type(self).__name__, *lines])


def brief(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    if not isinstance(value, np.ndarray):
        return str(value)
    if value.ndim > 1:
        return f"{' × '.join(map(str, value.shape))} of {value.dtype}"
    text = np.array2string(value, precision=4, threshold=8, edgeitems=2, max_line_width=1000)
    return text if value.size <= 8 else f"{text}, {value.size} in all"
