import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from mixture import CurveClustering
from ssanova import DataError

TIMES = np.array([0, 1, 2, 4, 8, 16])
TRUTH = np.repeat([0, 1, 2], [40, 30, 20])
MEANS = np.array([TIMES / 8, -TIMES / 8, np.sin(TIMES / 5)])


@pytest.fixture(scope="module")
def X():
    rng = np.random.default_rng(0)
    values = MEANS[TRUTH] + rng.normal(0, 0.3, (90, 1)) + rng.normal(0, 0.15, (90, 6))
    values[::7, 2] = np.nan
    return values


@pytest.mark.filterwarnings("ignore")  # The checks' data are no curves.
@parametrize_with_checks([CurveClustering(2, errors=None)])
def test_scikit_learns_checks_pass(estimator, check):
    check(estimator)


def test_the_defaults_find_the_clusters_and_their_curves(X):
    model = CurveClustering(times=TIMES).fit(X)
    assert model.n_clusters_ == 3
    assert_array_equal(model.labels_, TRUTH)
    assert_array_equal(model.results_.labels, TRUTH + 1)
    assert_allclose(model.cluster_centers_, MEANS, atol=0.2)
    assert_array_equal(model.predict(X[::-1]), TRUTH[::-1])
    assert_allclose(model.predict_proba(X), model.results_.posterior, atol=1e-9)


def test_a_row_with_no_value_keeps_its_place_and_has_no_cluster(X):
    holed = X.copy()
    holed[3] = np.nan
    with pytest.warns(UserWarning, match="no usable value"):
        model = CurveClustering(3, times=TIMES, errors=None).fit(holed)
        predicted = model.predict(holed)
    assert_array_equal(model.labels_, np.where(np.arange(90) == 3, -1, TRUTH))
    assert_array_equal(predicted, model.labels_)
    assert model.predict(holed[[3]]).tolist() == [-1]


def test_a_table_gives_its_ids_and_its_times(X):
    ids = [f"gene{j}" for j in range(90, 0, -1)]
    table = pd.DataFrame(X, ids, [f"{time}h" for time in TIMES])
    with pytest.warns(UserWarning, match="read as the times 0, 1, 2, 4, 8, 16"):
        model = CurveClustering(3, errors=None).fit(table)
    assert_array_equal(model.labels_, TRUTH)
    assert_array_equal(model.results_.labels[ids], TRUTH + 1)
    assert model.results_.curves().time.max() == 16
    with pytest.warns(UserWarning, match="evenly spaced"):
        CurveClustering(1, errors=None).fit(table.rename(columns={"4h": "ko_4h_r2"}))


def test_conditions_and_replicates_reach_the_formula(X):
    noise = np.random.default_rng(1).normal(0, 0.15, (90, 12))
    wide = np.hstack([X, X, X * (TRUTH != 0)[:, None]]) + np.pad(noise, [(0, 0), (6, 0)])
    model = CurveClustering(3, times=np.tile(TIMES, 3), conditions=["wt"] * 12 + ["ko"] * 6)
    model.set_params(errors=None).fit(wide)
    assert "y ~ s(time) * condition + (1|subject) + (1|sample)" in repr(model.results_)
    assert model.results_.curves().condition.iloc[0] == "wt"
    assert adjusted_rand_score(model.labels_, TRUTH) > 0.95


def test_counts_are_clustered_in_a_pipeline_with_the_defaults(X):
    counts = np.random.default_rng(0).poisson(30 * np.exp(np.nan_to_num(X)))
    model = CurveClustering(3, times=TIMES, family="poisson")
    labels = make_pipeline(FunctionTransformer(np.round), model).fit_predict(counts + 0.1)
    assert adjusted_rand_score(labels, TRUTH) > 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [0, 1]}, "each of the 6 columns"),
        ({"conditions": "ab"}, "each of the 6 columns"),
        ({"times": [0, 1, 2, 3, 4, np.nan]}, "missing value"),
    ],
)
def test_a_design_that_does_not_match_the_columns_is_refused(X, arguments, message):
    with pytest.raises(DataError, match=message):
        CurveClustering(**arguments).fit(X)


def test_without_scikit_learn_the_rest_imports_and_the_message_names_the_extra():
    script = (
        "import sys; sys.modules['sklearn'] = None; from mixture import *; print(mfda.__name__)"
    )
    script += "; from mixture import CurveClustering"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "mfda\n" and "pip install 'ssanova[sklearn]'" in done.stderr


def test_a_table_with_unnamed_columns_is_read_as_its_array_is(X):
    model = CurveClustering(3, conditions=list("aaabbb"), errors=None)
    assert model.fit(pd.DataFrame(X)).results_.llf == model.fit(X).results_.llf


@pytest.mark.parametrize("form", ["x{}", "scaler__x{}", "column_{}", "{}"])
def test_names_that_a_library_made_up_are_no_times(X, form):
    model = CurveClustering(1, conditions=list("aaabbb"), errors=None)
    table = pd.DataFrame(X, columns=[form.format(j) for j in range(6)])
    assert model.fit(table).results_.curves()["time"].max() == 2


@pytest.mark.parametrize("form", ["{}", "imputer__{}"])
def test_a_polars_tables_headers_are_times(X, form):
    table = pl.DataFrame(X, schema=[form.format(time) for time in TIMES], orient="row")
    assert CurveClustering(1, errors=None).fit(table).results_.curves()["time"].max() == 16


def test_masks_and_short_series_are_gaps(X):
    lengths = 4 + np.arange(90) % 3
    holed = np.where(np.arange(6) < lengths[:, None], X, np.nan)
    model = CurveClustering(3, times=TIMES, errors=None)
    expected = model.fit(holed).results_.llf
    masked = np.ma.array(np.nan_to_num(holed, nan=-999), mask=np.isnan(holed))
    ragged = [row[:length] for row, length in zip(X, lengths, strict=True)]
    for given in masked, masked[:, :, None], ragged, [row[:, None] for row in ragged]:
        assert model.fit(given).results_.llf == expected
        assert_array_equal(model.predict(given[:2]), model.labels_[:2])
    with pytest.raises(ValueError, match="7 features"):
        model.predict(np.ones((2, 7, 1)))


def test_a_third_axis_holds_several_responses(X):
    other = np.random.default_rng(2).normal(np.outer(np.arange(90) % 2, TIMES) * 50, 60)
    both = np.stack([X, other], axis=2)
    model = CurveClustering(6, times=TIMES, errors=None).fit(both)
    assert adjusted_rand_score(model.labels_, 2 * TRUTH + np.arange(90) % 2) > 0.95
    assert_allclose(model.cluster_centers_[model.labels_[1], :, 1], 50 * TIMES, atol=60)
    assert_array_equal(model.predict(list(both[:3])), model.labels_[:3])
    with pytest.raises(DataError, match="the fit had 2 values at each time"):
        model.predict(X)
