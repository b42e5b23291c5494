"""Fits that gross errors in the data cannot spoil, with nothing to tune.

Make a problem from your arrays, call its ``solve``, and read the solution's ``status`` before you use its ``point``:

>>> import numpy as np
>>> import sharpopt
>>> rng = np.random.default_rng(0)
>>> a, x = rng.normal(size=(400, 50)), rng.normal(size=50)
>>> b = (a @ x) ** 2
>>> b[:3] = 1e4
>>> solution = sharpopt.PhaseRetrieval(a, b).solve()
>>> solution.status == "converged", solution.outliers.tolist()
(True, [0, 1, 2])

=====================================  ================================================================================
to                                     use
=====================================  ================================================================================
fit a curve                            `curve_fit`, in place of SciPy's; `BatchResiduals` for any other model
fit a table, in scikit-learn           the module `sharpopt.estimators`
fit a table                            `RobustRegression`, `SparseLogistic`
image a scan                           `Ptychography`
recover a signal                       `PhaseRetrieval`, `BlindDeconvolution`
fit a matrix of low rank               `LowRank`; with a rank, `MatrixCompletion`, `RobustPca`,
                                       `NonNegativeFactorization`, `SparseNonNegative`, `MatrixSensing`, `Covariance`
feed samples as they arrive            `Online`
run the papers' methods                `rmba`, `mba`, `pmba`, `epmba`, `rpmba`
=====================================  ================================================================================

Row-major arrays and memory maps of ``float32``, ``float64`` or complex numbers are read where they lie, so do not
change one during a solve. A solve releases the interpreter's lock, and Ctrl-C ends it.
"""

from ._curves import BatchResiduals, curve_fit
from ._drivers import DriverOptions, epmba, mba, pmba, rmba, rpmba
from ._linear import LinearFit, LinearModel, RobustRegression, SparseLogistic
from ._matrices import (
    LowRank,
    LowRankFit,
    LowRankModel,
    MatrixCompletion,
    NonNegativeFactorization,
    RobustPca,
    SparseNonNegative,
)
from ._native import __version__
from ._online import Online, Stream
from ._operators import CodedDiffraction, Hadamard
from ._optics import Beamline, Microscope
from ._options import Progress, SolveOptions
from ._recovery import BlindDeconvolution, Covariance, MatrixSensing, PhaseRetrieval
from ._scans import Ptychography, ScanFit
from ._solution import Solution, Status

__all__ = [
    "BatchResiduals",
    "Beamline",
    "BlindDeconvolution",
    "CodedDiffraction",
    "Covariance",
    "DriverOptions",
    "Hadamard",
    "LinearFit",
    "LinearModel",
    "LowRank",
    "LowRankFit",
    "LowRankModel",
    "MatrixCompletion",
    "MatrixSensing",
    "Microscope",
    "NonNegativeFactorization",
    "Online",
    "PhaseRetrieval",
    "Progress",
    "Ptychography",
    "RobustPca",
    "RobustRegression",
    "ScanFit",
    "Solution",
    "SolveOptions",
    "SparseLogistic",
    "SparseNonNegative",
    "Status",
    "Stream",
    "__version__",
    "curve_fit",
    "epmba",
    "mba",
    "pmba",
    "rmba",
    "rpmba",
]
