"""The estimators within scikit-learn, and beside its own."""

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import datasets, decomposition, linear_model
from sklearn.compose import make_column_transformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sharpopt import estimators
from sharpopt.estimators import LowRankImputer, RobustNMF, RobustPCA, RobustRegressor, SparseLogisticClassifier


# The checks fit noise, and tables with more columns than rows.
@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([getattr(estimators, name)() for name in estimators.__all__])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.fixture
def houses(rng):
    table = pd.DataFrame({"area": rng.uniform(30, 200, 300), "ward": rng.choice(["north", "south", "west"], 300)})
    price = 3 * table["area"] + 50 * (table["ward"] == "west") + 5 * rng.normal(size=300)
    price[:30] *= 10
    return table, price


def test_a_pipeline_on_a_data_frame_is_summarized_and_saved(houses, tmp_path):
    table, price = houses
    encoder = make_column_transformer((OneHotEncoder(sparse_output=False), ["ward"]), remainder="passthrough")
    pipeline = make_pipeline(encoder, RobustRegressor()).set_output(transform="pandas").fit(table, price)
    assert np.flatnonzero(pipeline[-1].outliers_).tolist() == list(range(30))
    rows = {line.split()[0]: line.split()[1:] for line in pipeline[-1].summary().splitlines() if line}
    *_, low, high = map(float, rows["remainder__area"])
    assert 2.95 < low < 3 < high < 3.05 and rows["onehotencoder__ward_west"][0] == "dropped,"
    joblib.dump(pipeline, tmp_path / "saved")
    assert np.array_equal(joblib.load(tmp_path / "saved").predict(table), pipeline.predict(table))


def test_partial_fits_come_near_the_whole_fit(rng):
    x = rng.normal(size=(4000, 3))
    y = x @ [1, 2, 3] + 7 + rng.normal(size=4000) + 100 * (rng.random(4000) < 0.1)
    whole, parts = RobustRegressor().fit(x, y), RobustRegressor()
    for rows in np.split(np.arange(4000), 8):
        parts.partial_fit(x[rows], y[rows])
    assert np.allclose(parts.solution_.point, whole.solution_.point, atol=0.03) and "97.5%" in parts.summary()


def test_the_classifier_reaches_sagas_optimum_and_can_be_searched():
    x, y = datasets.load_wine(return_X_y=True)
    x = StandardScaler().fit_transform(x)
    peer = linear_model.LogisticRegression(l1_ratio=1, solver="saga", tol=1e-10, max_iter=100_000).fit(x, y == 1)
    assert np.allclose(SparseLogisticClassifier().fit(sparse.csr_array(x), y).coef_[1], peer.coef_[0], atol=1e-5)
    search = GridSearchCV(SparseLogisticClassifier(), {"l1": [0.3, 0.005]}, n_jobs=2).fit(x, y)
    assert search.best_params_ == {"l1": 0.005} and search.best_score_ > 0.95


def test_a_failure_is_a_warning_with_its_reason():
    with pytest.warns(ConvergenceWarning, match="no finite optimum"):
        SparseLogisticClassifier(l1=0).fit([[0], [1], [2], [3]], [0, 0, 1, 1])


def test_the_components_are_those_of_the_clean_table(rng):
    clean = rng.normal(size=(200, 3)) * [5, 3, 2] @ rng.normal(size=(3, 30)) + 0.1 * rng.normal(size=(200, 30)) + 9
    spoilt = np.where(rng.random(clean.shape) < 0.05, 500, clean)
    ours, theirs = RobustPCA().fit(spoilt), decomposition.PCA(3).fit(clean)
    assert ours.n_components_ == 3 and np.allclose(ours.components_, theirs.components_, atol=0.01)
    assert np.allclose(ours.transform(spoilt), theirs.transform(clean), atol=0.5)
    holed = pd.DataFrame(np.where(rng.random(clean.shape) < 0.2, np.nan, spoilt)).add_prefix("c")
    filled = LowRankImputer(replace_outliers=True).set_output(transform="pandas").fit_transform(holed)
    assert list(filled) == list(holed) and np.abs(filled.to_numpy() - clean).max() < 1


def test_sparse_counts_are_factored_as_well_as_by_scikit_learn(rng):
    counts = sparse.csr_array(rng.poisson(rng.gamma(0.2, 1, (300, 3)) @ rng.gamma(0.2, 3, (3, 100))).astype(float))
    ours, theirs = RobustNMF(3), decomposition.NMF(3, max_iter=2000)
    errors = [np.linalg.norm(nmf.fit_transform(counts) @ nmf.components_ - counts) for nmf in (ours, theirs)]
    assert errors[0] < 1.01 * errors[1]


def test_an_empty_column_is_not_invented():
    x = np.c_[datasets.load_iris().data, np.full(150, np.nan)]
    with pytest.warns(UserWarning, match="x4"):
        assert np.array_equal(LowRankImputer().fit_transform(x), np.nan_to_num(x))
