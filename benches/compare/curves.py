"""Curves and shapes: how often SciPy and scikit-image's RANSAC are right on the cases of the benchmark `curves`."""

import json
import subprocess
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from scipy.special import expit
from skimage.measure import CircleModel, ransac
from skimage.transform import EuclideanTransform, ProjectiveTransform

from harness import Array

MANIFEST = Path(__file__).resolve().parents[2] / "Cargo.toml"
# No seed from here on has been used to mend the solver.
FIRST_SEED = 9_000_000


def moved(x: Array, points: Array) -> Array:
    return np.asarray(Rotation.from_euler("xyz", x[:3]).apply(points) + x[3:])


def distances(x: Array, points: Array) -> Array:
    return np.asarray(np.linalg.norm(points - x, axis=1))


def projected(points: Array) -> Array:
    return points[:, :2] / points[:, 2:]


def bell(x: Array, t: Array) -> Array:
    return np.asarray(x[0] * np.exp(-0.5 * ((t[:, 0] - x[1]) / x[2]) ** 2))


MODELS: dict[str, Callable[[Array, Array], Any]] = {
    **dict.fromkeys(("circle", "arc", "sphere"), lambda x, p: distances(x[:-1], p) - x[-1]),
    "homography": lambda x, p: projected(np.c_[p, np.ones(len(p))] @ np.append(x, 1).reshape(3, 3).T),
    "rigid motion": moved,
    "camera": lambda x, p: 800 * projected(moved(x, p)),
    "time differences": lambda x, p: distances(x, p[:, :3]) - distances(x, p[:, 3:]),
    "peak": lambda x, t: bell(x, t) + x[3],
    "bare peak": bell,
    "line": lambda x, t: x[0] / (1 + ((x[1] - t[:, 0]) / x[2]) ** 2) + x[3],
    "decay": lambda x, t: x[0] * np.exp(-t[:, 0] / x[1]) + x[2],
    "sigmoid": lambda x, t: x[0] * expit((t[:, 0] - x[1]) / x[2]) + x[3],
    "step": lambda x, t: 0.5 * x[0] * np.tanh((x[1] - t[:, 0]) / x[2]) + x[3],
    "oscillation": lambda x, t: x[0] * np.sin(x[1] * t[:, 0] + x[2]) + x[3],
    "power law": lambda x, t: x[0] * t[:, 1] ** x[1],
}


@dataclass
class Case:
    name: str
    inputs: Array
    measured: Array
    truth: Array
    start: Array
    noise: float
    inliers: Any
    # Whether sharpopt is right, and says so.
    succeeded: bool

    def predict(self, x: Array, terms: Any) -> Array:
        return np.asarray(MODELS[self.name](x, self.inputs[terms])).reshape(-1, self.measured.shape[1])

    def misses(self, x: Array, terms: Any) -> Array:
        return np.asarray(self.predict(x, terms) - self.measured[terms])

    def error(self, x: Array) -> float:
        return float(np.sqrt(np.mean((self.predict(x, self.inliers) - self.predict(self.truth, self.inliers)) ** 2)))

    def fit(self, start: Array, terms: Any) -> Array:
        """Least squares, with each unknown in units of its start so that SciPy's differences suit it."""
        units = np.where(self.start == 0, 1.0, np.abs(self.start))
        result = least_squares(
            lambda z: self.misses(z * units, terms).ravel(), start / units, method="lm", x_scale="jac"
        )
        return np.asarray(result.x * units)


def cases(folder: Path, table: str) -> list[Case]:
    dump = folder / "cases.jsonl"
    dump.unlink(missing_ok=True)
    command = ["cargo", "bench", "--quiet", "--manifest-path", str(MANIFEST), "--bench", "curves", "--", table]
    subprocess.run([*command, f"--first-seed={FIRST_SEED}", f"--dump={dump}"], stdout=subprocess.PIPE, check=True)
    return [
        Case(
            name=run["name"],
            inputs=np.array(run["inputs"]),
            measured=np.reshape(run["measured"], (len(run["inputs"]), -1)),
            truth=np.array(run["truth"]),
            start=np.array(run["start"]),
            noise=run["noise"],
            inliers=np.array(run["inliers"]),
            succeeded=run["right"] and run["success"],
        )
        for run in map(json.loads, dump.read_text().splitlines())
    ]


def consensus(case: Case) -> Array:
    """RANSAC's inliers at a threshold made from the true noise, and then the least squares on those."""

    @dataclass
    class Iterated:
        """A model for which scikit-image has no closed form."""

        x: Array

        @classmethod
        def from_estimate(cls, terms: Any) -> "Iterated":
            return cls(case.fit(case.start, terms))

        def residuals(self, terms: Any) -> Array:
            return np.asarray(np.linalg.norm(case.misses(self.x, terms), axis=1))

    components = case.measured.shape[1]
    pairs = (case.inputs, case.measured)
    data, model, least = {
        "circle": (case.inputs, CircleModel, 3),
        "arc": (case.inputs, CircleModel, 3),
        "homography": (pairs, ProjectiveTransform, 4),
        "rigid motion": (pairs, EuclideanTransform, 3),
    }.get(case.name, (np.arange(len(case.inputs)), Iterated, -(-len(case.start) // components)))
    threshold = (2 + np.sqrt(components)) * case.noise
    found, inliers = ransac(data, model, least, threshold, max_trials=2000, stop_probability=0.9999, rng=0)
    if model is Iterated:
        return case.fit(found.x, inliers)
    return case.fit(np.append(found.center, found.radius) if model is CircleModel else case.start, inliers)


def compare_shapes(folder: Path) -> None:
    warnings.simplefilter("ignore")
    groups = defaultdict(list)
    for case in cases(folder, "shapes"):
        groups[f"{1 - case.inliers.mean():.0%}"].append(case)
    for clutter, group in groups.items():
        ours = sum(case.succeeded for case in group)
        theirs = sum(case.error(consensus(case)) <= case.noise for case in group)
        print(f"| {len(group)} shapes, {clutter} clutter | {ours} right | RANSAC, told the noise | {theirs} right | |")


def compare_curves(folder: Path) -> None:
    """SciPy is given the data without their spikes, and is judged as the benchmark judges."""
    warnings.simplefilter("ignore")

    def is_reached(case: Case) -> bool:
        size = np.abs(case.predict(case.truth, slice(None))).max()
        allowed = 1e-8 * size + case.noise * np.sqrt((len(case.start) + 20) / case.inliers.sum())
        return bool(case.error(case.fit(case.start, case.inliers)) <= allowed)

    everyday = cases(folder, "everyday")
    reached = [case for case in everyday if is_reached(case)]
    ours = f"{sum(case.succeeded for case in everyday)} right, and {sum(case.succeeded for case in reached)} of its"
    print(f"| {len(everyday)} curves | {ours} | `least_squares`, with no spikes | {len(reached)} right | |")
