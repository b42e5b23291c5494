"""The keywords of `solve`, and the watching of a run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import NAMES, Array, flat, with_size


class Progress(NamedTuple):
    """What an observer sees.

    It has a copy of the ``point``, the ``samples`` read so far and their ``budget``, and the number of the ``stage``.
    If that ``has_ended``, ``residual`` may be the typical residual relative to the signal.
    """

    point: Array
    samples: int
    budget: int
    stage: int
    has_ended: bool
    residual: float | None


class RunOptions(TypedDict, total=False):
    seed: int
    threads: int | None
    progress: bool
    observer: Callable[[Progress], object] | None


class SolveOptions(RunOptions, total=False):
    """The keywords that any ``solve`` takes. None needs to be given.

    seed : int, default 0
        Seeds every random choice. A seed gives the same bits on any number of threads.
    threads : int
        The default is a thread for each core, or ``RAYON_NUM_THREADS``.
    progress : bool, default False
        Shows a bar, by tqdm.
    observer : callable
        Is called with a `Progress` as the run goes, perhaps on another thread. If it returns True, the run stops.
    noise : "gaussian", "poisson" or (read, gain)
        What you know of the noise: that it is constant, that it is of counts, or that its variance at a
        prediction p is read² + gain·p. The rest is fitted.
    reject_outliers : bool, default True
        Without it, the answer is least squares or maximum likelihood.
    least_inlier_share : float, default 0.5
        The share of the measurements that an answer must fit. Lower it where most may be outliers.
    signal : "any", "real" or "non_negative"
        Restricts the answer of phase retrieval.
    warm_start : array
        A point to begin at, such as an earlier solution's.
    tolerance : float
        The relative residual that counts as exact: by default 4e-11, or 2e-5 in single precision. For logistic
        regression it is the relative duality gap, by default 1e-6.
    max_passes : int, default 5000
        The budget, in passes over the data.
    names : list of str
        Names for the unknowns, which the solution's ``reason`` then uses.
    forget_after : int
        For `Online` alone: the answer rests on about so many of the latest samples.
    """

    noise: Literal["unknown", "gaussian", "poisson"] | tuple[float, float] | None
    reject_outliers: bool
    least_inlier_share: float
    signal: Literal["any", "real", "non_negative"]
    warm_start: ArrayLike | None
    tolerance: float | None
    max_passes: int | None
    names: Sequence[str] | None
    forget_after: int | None


def native_options(options: Mapping[str, Any], dtype: np.dtype[Any]) -> dict[str, Any]:
    given = dict(options)
    if given.get("warm_start") is not None:
        given["warm_start"] = flat("warm_start", given["warm_start"], dtype)
    if given.get("threads") == -1:
        del given["threads"]
    if given.get("names") is not None:
        given["names"] = [str(name) for name in given["names"]]
    if isinstance(given.get("noise"), tuple | list):
        given["known_noise"] = with_size("noise", flat("noise", given.pop("noise"), float), 2).tolist()
    return given


def call(
    kind: str, dtype: np.dtype[Any], data: dict[str, Any], task: str, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Does a task in the native module, under any observer and bar."""
    given = native_options(options, dtype)
    observers = [given.pop("observer")] if given.get("observer") is not None else []
    if not all(map(callable, observers)):
        raise TypeError("`observer` must be a function of one `Progress`")
    if not given.pop("progress", False) and not observers:
        return _native.call(kind, NAMES[dtype.char], data, task, given)
    with ExitStack() as stack:
        if options.get("progress"):
            observers.insert(0, stack.enter_context(bar(kind, knows_end=task != "solve")))
        given["observer"] = lambda *seen: any(observer(Progress(*seen)) for observer in observers)
        return _native.call(kind, NAMES[dtype.char], data, task, given)


@contextmanager
def bar(title: str, knows_end: bool) -> Iterator[Callable[[Progress], None]]:
    """No one knows how long a `solve` will take, so its bar slows as it fills."""
    typical_stages = 20
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("`progress=True` needs tqdm: pip install tqdm") from error
    with tqdm(desc=title, total=1.0, miniters=0, bar_format="{l_bar}{bar}| {elapsed}{postfix}") as shown:

        def show(progress: Progress) -> None:
            stage = progress.stage + 1
            share = min(progress.samples / max(progress.budget, 1), 1.0)
            if progress.residual is not None:
                shown.set_postfix_str(f"stage {stage}, residual {progress.residual:.2e}", refresh=False)
            shown.update(max((share if knows_end else stage / (stage + typical_stages)) - shown.n, 0.0) * 0.999)

        yield show
        shown.n = 1.0
