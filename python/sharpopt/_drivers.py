"""The methods of Davis, Drusvyatskiy and Charisopoulos's paper on geometric step decay."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import flat
from ._options import RunOptions
from ._problem import Fit, Problem

Model = Literal["subgradient", "clipped", "prox-linear", "proximal", "proximal-point"]


class DriverOptions(RunOptions, total=False):
    """The keywords of `rmba` and the other published methods.

    If all of a method's parameters are given, it runs as published. Otherwise the rest are estimated from the data.

    step : float
        The first step size.
    inner : int
        The steps in a stage.
    stages : int
        For `rmba` and `rpmba`.
    anchor_weight : float
        The first weight of the pull towards a stage's start, for `pmba`, `epmba` and `rpmba`.
    trials : int, radius : float
        The runs in an ensemble, and how near most must end, for `epmba` and `rpmba`.
    accuracy : float
        The distance to the answer at which `rmba` and `rpmba` stop.
    gate : bool, default False
        For `rmba`: passes over the samples that are far off, and so bears more outliers.
    order : "uniform", "cyclic" or "reshuffled"
        How the samples are drawn.
    batch : int, or blocks : bool
        A step takes so many samples, or a whole block of an operator.
    ball : float, or bounds : (lower, upper), or l1, l2 : float
        Keeps the point within that radius or those bounds, or adds l1·sum(abs(x)) + l2/2·sum(x**2).
    stage_objectives : bool, default False
        Records the objective after each stage, for a pass each.
    seed, threads, progress, observer
        As in `SolveOptions`.
    """

    step: float
    inner: int
    stages: int
    anchor_weight: float
    trials: int
    radius: float
    accuracy: float
    gate: bool
    order: Literal["uniform", "cyclic", "reshuffled"]
    batch: int
    blocks: bool
    ball: float
    bounds: tuple[ArrayLike, ArrayLike]
    l1: float
    l2: float
    stage_objectives: bool


def ends(bounds: Any, dim: int | None) -> dict[str, Any]:
    """The lower and upper bounds, from a pair or from SciPy's `Bounds`; one for each of `dim` unknowns."""
    try:
        lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        pair = np.broadcast_arrays(flat("bounds", lower, float), flat("bounds", upper, float), np.empty(dim or 1))
    except (TypeError, ValueError):
        pair = ()
    if not pair or (dim is not None and len(pair[0]) != dim):
        raise ValueError("`bounds` must be a pair (lower, upper), each one number or one for each unknown")
    if not (pair[0] <= pair[1]).all():
        raise ValueError("each of the lower `bounds` must be a number that is at most its upper one")
    return {"lower": pair[0].copy(), "upper": pair[1].copy()}


def drive(driver: str, problem: Problem[Fit], model: Model, x0: ArrayLike | None, options: Mapping[str, Any]) -> Fit:
    if not isinstance(problem, Problem):
        raise TypeError(f"`problem` is a {type(problem).__name__}, which `{driver}` does not take")
    if model not in get_args(Model):
        raise ValueError(f"`model` is {model!r}, but it must be one of {get_args(Model)}")
    given = {**options, "model": model, "x0": None if x0 is None else flat("x0", x0, problem._dtype)}
    if given.get("bounds") is not None:
        given |= ends(given.pop("bounds"), None)
    return problem._solution(driver, given)


def rmba(
    problem: Problem[Fit], model: Model = "prox-linear", x0: ArrayLike | None = None, **options: Unpack[DriverOptions]
) -> Fit:
    """The restarted model-based algorithm: stages of `mba`, each at half of the last one's step size.

    Parameters
    ----------
    problem
        Any but `LowRank`, `SparseNonNegative` and `BatchResiduals`.
    model : "subgradient", "clipped", "prox-linear", "proximal" or "proximal-point"
        How a step approximates its sample's loss.
    x0 : array, optional
        The start, which must be near the answer. The default is ``problem.initialize(seed)``.
    **options
        See `DriverOptions`. The status ``completed`` proves nothing about accuracy, as that of ``solve`` would.

    Examples
    --------
    >>> import sharpopt
    >>> rng = np.random.default_rng(0)
    >>> a, x = rng.normal(size=(400, 20)), rng.normal(size=20)
    >>> problem = sharpopt.PhaseRetrieval(a, (a @ x) ** 2)
    >>> problem.distance(rmba(problem, "prox-linear", accuracy=1e-8).point, x) < 1e-8
    True
    """
    return drive("rmba", problem, model, x0, options)


def mba(
    problem: Problem[Fit], model: Model = "prox-linear", x0: ArrayLike | None = None, **options: Unpack[DriverOptions]
) -> Fit:
    """The model-based algorithm: up to ``inner`` steps of one size, each on one sample. Call it as `rmba`."""
    return drive("mba", problem, model, x0, options)


def pmba(
    problem: Problem[Fit], model: Model = "prox-linear", x0: ArrayLike | None = None, **options: Unpack[DriverOptions]
) -> Fit:
    """The proximal model-based algorithm: `mba` with a pull of ``anchor_weight`` towards x0. Call it as `rmba`."""
    return drive("pmba", problem, model, x0, options)


def epmba(
    problem: Problem[Fit], model: Model = "prox-linear", x0: ArrayLike | None = None, **options: Unpack[DriverOptions]
) -> Fit:
    """An ensemble of ``trials`` runs of `pmba`. It returns one that most of the others are near. Call it as `rmba`."""
    return drive("epmba", problem, model, x0, options)


def rpmba(
    problem: Problem[Fit], model: Model = "prox-linear", x0: ArrayLike | None = None, **options: Unpack[DriverOptions]
) -> Fit:
    """The restarted ensemble: stages of `epmba`, each at half of the last one's step size. Call it as `rmba`."""
    return drive("rpmba", problem, model, x0, options)
