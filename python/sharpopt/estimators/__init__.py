"""The solvers as scikit-learn's estimators, for pipelines, grid searches and data frames.

After ``fit``, each has the `sharpopt.Solution` as ``solution_``. A failed status is a ``ConvergenceWarning``.
"""

try:
    import sklearn  # noqa: F401
except ImportError as error:
    raise ImportError("`sharpopt.estimators` needs scikit-learn: pip install scikit-learn") from error

from ._classifier import SparseLogisticClassifier
from ._regressors import QuantileRegressor, RobustRegressor
from ._transformers import LowRankImputer, RobustNMF, RobustPCA

__all__ = [
    "LowRankImputer",
    "QuantileRegressor",
    "RobustNMF",
    "RobustPCA",
    "RobustRegressor",
    "SparseLogisticClassifier",
]
