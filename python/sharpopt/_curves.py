"""Your own model, as a Python function."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Floats, checked, flat, numbers, one_each
from ._drivers import ends
from ._options import SolveOptions, call
from ._solution import Solution, Status

Function = Callable[[Floats], ArrayLike]


class BatchResiduals:
    """Fits a model of up to some hundreds of unknowns, from a function that gives all of its residuals at once.

    Parameters
    ----------
    residuals : callable
        ``residuals(x)`` returns a vector, or a matrix whose rows are inliers or outliers as a whole. Where the
        model is undefined it may return NaN. An exception in it ends the solve, and comes back as itself.
    jacobian : callable, optional
        ``jacobian(x)`` has the residuals' shape, and a last axis for the unknowns. The default is differences.
    weights : array, optional
        For each residual or row, one over its variance up to a common factor. Zero masks it.
    bounds : (lower, upper), optional
    measurements : array, optional
        What was measured, if each residual is a prediction less that. A fit must then beat a constant, and whole
        numbers are taken for counts, unless you give weights or the noise.

    Examples
    --------
    A circle through points, a quarter of which are clutter:

    >>> rng = np.random.default_rng(0)
    >>> points = 2 + 5 * np.exp(1j * rng.uniform(0, 6, 80))
    >>> points[:20] = rng.uniform(-8, 8, 20) + 1j * rng.uniform(-8, 8, 20)
    >>> fit = BatchResiduals(lambda x: np.abs(points - complex(x[0], x[1])) - x[2]).solve([0, 1, 3])
    >>> np.allclose(fit.point, [2, 0, 5]), len(fit.outliers)
    (True, 20)
    """

    def __init__(
        self,
        residuals: Function,
        jacobian: Function | None = None,
        *,
        weights: ArrayLike | None = None,
        bounds: tuple[ArrayLike, ArrayLike] | None = None,
        measurements: ArrayLike | None = None,
    ) -> None:
        if not callable(residuals) or not (jacobian is None or callable(jacobian)):
            raise TypeError("`residuals`, and any `jacobian`, must be functions")
        self._residuals = residuals
        self._jacobian = jacobian
        self._weights = weights
        self._bounds = bounds
        self._measurements = measurements

    def solve(self, x0: ArrayLike, **options: Unpack[SolveOptions]) -> Solution:
        """Fits the model from the start ``x0``. `SolveOptions` describes the keywords."""
        start = finite("x0", flat("x0", x0, float))
        data = {} if self._bounds is None else ends(self._bounds, len(start))
        start = np.clip(start, data.get("lower", -np.inf), data.get("upper", np.inf))
        # The solver tries points where the model overflows, and steps back from them.
        with np.errstate(all="ignore"):
            first = numbers("residuals", self._residuals(start.copy()))
            if first.ndim not in (1, 2):
                raise ValueError(f"`residuals` returned shape {first.shape}, and must return a vector or a matrix")
            data |= {
                "x0": start,
                "len": first.size,
                "components": first.shape[1] if first.ndim == 2 else 1,
                "residuals": flattened("residuals", self._residuals, first.shape),
                "jacobian": self._jacobian and flattened("jacobian", self._jacobian, (*first.shape, len(start))),
                "weights": one_each("weights", self._weights, len(first), float),
                "measurements": one_each("measurements", self._measurements, first.size, float),
            }
            return Solution._of(call("BatchResiduals", start.dtype, data, "solve", options))


def flattened(name: str, function: Function, shape: tuple[int, ...]) -> Callable[[Floats], Floats]:
    return lambda x: shaped(name, function(x), shape).reshape(-1)


def shaped(name: str, result: Any, shape: tuple[int, ...]) -> Floats:
    values = numbers(name, result)
    if values.shape != shape and values.squeeze().shape != tuple(size for size in shape if size != 1):
        raise ValueError(f"`{name}` returned shape {values.shape} where {shape} is needed")
    return checked(name, values.reshape(shape), len(shape), float)


def finite(name: str, array: Array) -> Array:
    if not array.size:
        raise ValueError(f"`{name}` is empty")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"`{name}`{index} is {array[tuple(index)]}; every entry must be finite")
    return array


@overload
def curve_fit(
    f: Callable[..., ArrayLike],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = ...,
    sigma: ArrayLike | None = ...,
    absolute_sigma: bool = ...,
    check_finite: bool | None = ...,
    bounds: Any = ...,
    method: str | None = ...,
    jac: Callable[..., ArrayLike] | str | None = ...,
    *,
    full_output: Literal[False] = ...,
    nan_policy: Literal["raise", "omit"] | None = ...,
    **options: Any,
) -> tuple[Floats, Floats]: ...
@overload
def curve_fit(
    f: Callable[..., ArrayLike],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = ...,
    sigma: ArrayLike | None = ...,
    absolute_sigma: bool = ...,
    check_finite: bool | None = ...,
    bounds: Any = ...,
    method: str | None = ...,
    jac: Callable[..., ArrayLike] | str | None = ...,
    *,
    full_output: Literal[True],
    nan_policy: Literal["raise", "omit"] | None = ...,
    **options: Any,
) -> tuple[Floats, Floats, Solution]: ...
def curve_fit(
    f: Callable[..., ArrayLike],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Callable[..., ArrayLike] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: Literal["raise", "omit"] | None = None,
    **options: Any,
) -> tuple[Floats, Floats] | tuple[Floats, Floats, Solution]:
    """Fits ``ydata ≈ f(xdata, *params)`` as SciPy's function does, but outliers do not pull the fit.

    Parameters
    ----------
    f : callable
        The model, which is called once for all the points.
    xdata, ydata : arrays
        ``xdata`` may be anything that ``f`` takes.
    p0 : array, optional
        The first guess. The default is one for each parameter of ``f``, or the middle of its bounds.
    sigma : number, vector or matrix, optional
        Each point's standard deviation, or the points' covariance matrix. Without it the noise is taken to be
        constant, unless it clearly grows with the signal, or ``ydata`` holds counts: whole numbers, none below zero.
    absolute_sigma : bool, default False
        Whether ``sigma`` is the noise itself, and not only in proportion to it.
    bounds : (lower, upper), optional
    jac : callable, optional
        ``jac(xdata, *params)`` has a row for each point. The default is differences.
    full_output : bool, default False
        Also returns the `Solution`, with its status and outliers, in place of a warning or an error.
    nan_policy : "raise" or "omit"
        With "omit", points that have NaN are left out.
    check_finite, method, x_scale, maxfev, max_nfev
        Are accepted, so that SciPy's calls run. There is one method, which needs no scales. The last two can only
        raise the budget.
    **options
        See `SolveOptions`. With ``reject_outliers=False, noise="gaussian"`` the answer is SciPy's.

    Returns
    -------
    popt, pcov : arrays
        The parameters and their covariance.

    Warns
    -----
    RuntimeWarning
        With the reason, if the fit is doubtful: the model does not suit the data, or they do not pin it down.

    Raises
    ------
    RuntimeError
        If the budget runs out first.

    Examples
    --------
    >>> t = np.linspace(0, 4, 50)
    >>> y = 2.5 * np.exp(-1.3 * t) + 0.01 * np.random.default_rng(0).normal(size=50)
    >>> y[[5, 30]] = 9
    >>> popt, pcov, solution = curve_fit(lambda t, a, k: a * np.exp(-k * t), t, y, full_output=True)
    >>> popt.round(1), solution.outliers
    (array([2.5, 1.3]), array([ 5, 30]))
    """
    if not callable(f):
        raise TypeError("`f` must be a function")
    if method not in (None, "lm", "trf", "dogbox"):
        raise ValueError(f"`method` is {method!r}, but it must be None, 'lm', 'trf' or 'dogbox'")
    if not (jac is None or callable(jac) or jac in ("2-point", "3-point", "cs")):
        raise TypeError("`jac` must be a function")
    x, y, kept = points(xdata, ydata, check_finite, nan_policy)
    names = parameter_names(f)
    if p0 is None and not names:
        raise ValueError("`f` does not show how many parameters it has; give `p0`")
    start = middle(ends(bounds, len(names))) if p0 is None else finite("p0", flat("p0", p0, float))
    deviations = noise_root(sigma, kept)
    whiten = np.linalg.inv(deviations) if deviations is not None and deviations.ndim == 2 else None

    def residuals(params: Floats) -> Floats:
        predicted = numbers("f", f(x, *params))
        misses = (predicted if predicted.ndim == 0 else shaped("f", predicted, y.shape)) - y
        return misses.reshape(-1) if whiten is None else whiten @ misses.reshape(-1)

    def jacobian(params: Floats) -> Floats:
        assert callable(jac)
        slopes = shaped("jac", jac(x, *params), (y.size, len(params)))
        return slopes if whiten is None else whiten @ slopes

    limits = ends(bounds, len(start))
    has_limits = np.isfinite(limits["lower"]).any() or np.isfinite(limits["upper"]).any()
    problem = BatchResiduals(
        residuals,
        jacobian if callable(jac) else None,
        weights=None if deviations is None or whiten is not None else deviations**-2.0,
        bounds=(limits["lower"], limits["upper"]) if has_limits else None,
        measurements=y if whiten is None else None,
    )
    given = {"names": names if len(names) == len(start) else None, "noise": (1.0, 0.0) if absolute_sigma else None}
    with np.errstate(all="ignore"):
        if not np.isfinite(residuals(np.clip(start, limits["lower"], limits["upper"]))).all():
            raise ValueError(f"`f` is not finite at the first guess {start.tolist()}; give a `p0` where it is")
        solution = problem.solve(start, **(given | own_options(options)))
        covariance = solution.covariance
        if covariance is None or absolute_sigma:
            scales = 1.0 if deviations is None or whiten is not None else deviations
            covariance = textbook_covariance(lambda x: residuals(x) / scales, solution, limits["upper"], absolute_sigma)
    solution.outliers = np.flatnonzero(kept)[solution.outliers]
    if full_output:
        return solution.point, covariance, solution
    complaint = f"{solution.status}: {solution.reason}{'. A first guess `p0` may help' * (p0 is None)}"
    if solution.status in (Status.BUDGET_EXHAUSTED, Status.DIVERGED):
        raise RuntimeError(f"no fit was found. {complaint}")
    if not solution.success:
        warnings.warn(f"the fit is doubtful. {complaint}", RuntimeWarning, stacklevel=2)
    return solution.point, covariance


def points(xdata: Any, ydata: ArrayLike, check_finite: bool | None, nan_policy: str | None) -> tuple[Any, Array, Array]:
    """The inputs, the measurements, and for each given point whether it is among them."""
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"`nan_policy` is {nan_policy!r}, but it must be 'raise' or 'omit'")
    nan_policy = "omit" if nan_policy is None and any(map(np.ma.isMaskedArray, (xdata, ydata))) else nan_policy
    y = numbers("ydata", ydata)
    y = checked("ydata", y, max(y.ndim, 1), float)
    is_array = isinstance(xdata, list | tuple | np.ndarray) or (np.ndim(xdata) == 1 and hasattr(xdata, "to_numpy"))
    x = numbers("xdata", xdata) if is_array else xdata
    x = x.astype(np.result_type(x, float), copy=False) if is_array else x
    kept = np.ones(y.size, bool)
    if nan_policy == "omit":
        if not is_array or x.shape[-1:] != y.shape:
            raise ValueError("`nan_policy='omit'` needs a vector `ydata`, along the last axis of `xdata`")
        kept = ~(np.isnan(y) | np.isnan(x).reshape(-1, y.size).any(axis=0))
        x, y = x[..., kept], y[kept]
    if is_array and check_finite is not False:
        finite("xdata", x)
    return x, finite("ydata", y), kept


def parameter_names(f: Callable[..., ArrayLike]) -> list[str]:
    try:
        parameters = inspect.signature(f).parameters.values()
    except ValueError:
        return []
    return [one.name for one in parameters if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)][1:]


def middle(limits: Mapping[str, Floats]) -> Floats:
    """SciPy's first guess: between two bounds, one inside a single bound, or else one."""
    lower, upper = limits["lower"], limits["upper"]
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        return np.select([has_lower & has_upper, has_lower, has_upper], [(lower + upper) / 2, lower + 1, upper - 1], 1)


def noise_root(sigma: ArrayLike | None, kept: Array) -> Floats | None:
    """The kept points' deviations, or the Cholesky factor of their covariance."""
    if sigma is None:
        return None
    given = numbers("sigma", sigma).astype(float)
    if given.size in (1, kept.size):
        deviations: Floats = np.abs(np.broadcast_to(given.reshape(-1), kept.shape)[kept])
        if not (deviations > 0).all():
            raise ValueError("every entry of `sigma` must be positive")
        return deviations
    if given.shape != (kept.size, kept.size):
        raise ValueError(f"`sigma` has shape {given.shape}, and there are {kept.size} points")
    try:
        return np.linalg.cholesky(finite("sigma", given[np.ix_(kept, kept)])).astype(float)
    except np.linalg.LinAlgError:
        raise ValueError("`sigma` must be positive definite") from None


def own_options(options: Mapping[str, Any]) -> Any:
    default_budget = 5000
    own = {name: value for name, value in options.items() if name not in ("x_scale", "maxfev", "max_nfev")}
    budget = options.get("maxfev") or options.get("max_nfev") or 0
    return {"max_passes": int(max(budget, default_budget))} | own


def textbook_covariance(residuals: Callable[[Floats], Floats], fit: Solution, upper: Floats, is_known: bool) -> Floats:
    """SciPy's, on the inliers, for a fit whose errors the library does not vouch for or whose noise `is_known`."""
    x, unknowns = fit.point, len(fit.point)
    steps = 1e-7 * np.where(x == 0, 1, np.abs(x))
    steps = np.where(x + steps > upper, -steps, steps)
    values = np.delete([residuals(point) for point in (x, *(x + np.diag(steps)))], fit.outliers, axis=1)
    changes, spare = values[1:] - values[0], values.shape[1] - unknowns
    lengths = np.linalg.norm(changes, axis=1)
    if not (np.isfinite(lengths).all() and lengths.all() and spare >= (not is_known)):
        return np.full((unknowns, unknowns), np.inf)
    axes, sizes, _ = np.linalg.svd(changes / lengths[:, None], full_matrices=False)
    root: Floats = axes / sizes * (steps / lengths)[:, None]
    return root @ root.T * (1.0 if is_known else float(values[0] @ values[0]) / spare)
