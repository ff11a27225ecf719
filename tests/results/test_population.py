import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ssanova import SSANOVA, DataError, datasets, ssanova
from ssanova.basis import Basis
from ssanova.inference import linear
from ssanova.results import FittedMean
from tests.results.samples import assert_same_fit, repeated, scattered

MIXED = "y ~ s(t) * g + (1 + t|id)"


@pytest.fixture(scope="module")
def fit():
    return ssanova(MIXED, repeated(bump=1))


def test_the_terms_add_up_to_the_prediction(fit):
    parts = [fit.predict(include=term) for term in fit.terms.index]
    assert_allclose(sum(parts), fit.predict())


def test_fitted_values_add_each_subjects_effects(fit):
    data = repeated(bump=1)
    effects = fit.random_effects["id"].loc[data["id"]].to_numpy()
    assert_allclose(fit.fittedvalues, fit.predict() + effects[:, 0] + effects[:, 1] * data["t"])


def test_the_likelihood_integrates_the_effects_out():
    data = repeated()
    fit = ssanova("y ~ s(t) + (1|id)", data, method="reml")
    errors = (data["y"] - fit.predict()).to_numpy().reshape(12, 10)
    shape = np.eye(10) + fit.cov_re["id"].iloc[0, 0] / fit.scale
    variance = np.mean(errors @ np.linalg.inv(shape) * errors)
    assert fit.llf == pytest.approx(
        stats.multivariate_normal.logpdf(errors, cov=variance * shape).sum()
    )


def test_an_offset_is_in_predictions_but_not_in_curves():
    data = scattered()
    fit, net = ssanova("y ~ s(t) + offset(x)", data), ssanova("I(y - x) ~ s(t)", data)
    assert_allclose(fit.predict(data), net.predict() + data["x"])
    assert_allclose(fit.fittedvalues, fit.predict(data))
    assert_allclose(
        fit.predict(data, include=["t", "offset"]), net.predict(include="t") + data["x"]
    )
    pd.testing.assert_frame_equal(fit.curves(), net.curves(), rtol=1e-7)


def test_missing_and_empty_new_rows_are_predicted(fit):
    new = pd.DataFrame({"t": [0.5, np.nan, 0.5], "g": ["a", "a", None], "id": 1})
    assert fit.predict(new, se=True, random=True).isna().all(axis=1).tolist() == [False, True, True]
    assert fit.curves(new, simultaneous=True)["upper"].isna().tolist() == [False, True, True]
    assert fit.predict(new[:0], se=True, random=True).shape == (0, 4)


def test_chunks_of_rows_do_not_change_the_answers(monkeypatch):
    data = repeated(subjects=60).assign(t=np.random.default_rng(0).uniform(size=600))
    fit = ssanova(MIXED, data)
    mean, own, kl = fit.predict(se=True), fit.predict(se=True, random=True), fit.project("t").kl
    monkeypatch.setattr(linear, "_CELLS", 1)
    assert_allclose(fit.predict(se=True), mean)
    assert_allclose(fit.predict(se=True, random=True), own)
    assert fit.project("t").kl == pytest.approx(kl)


def test_only_distinct_points_are_evaluated(fit, monkeypatch):
    sizes, features = [], Basis.features

    def counted(self, values, **options):
        sizes.append(len(values))
        return features(self, values, **options)

    monkeypatch.setattr(Basis, "features", counted)
    fit.predict()
    assert sizes == [20]


def test_the_smoothing_of_a_fit_reproduces_it(fit):
    again = SSANOVA(MIXED, repeated(bump=1)).fit(smoothing=fit.smoothing)
    assert_same_fit(again, fit)
    assert "fixed" in str(again.summary())


def test_only_the_constructors_arguments_are_pickled(fit):
    fit.summary(diagnostics=True), fit.curves()
    assert vars(pickle.loads(pickle.dumps(fit))).keys() == {"_fit", "_frame", "_settings"}


def test_an_estimate_and_a_few_rows_give_the_same_curves(fit):
    ends = pd.DataFrame({"t": [0, 0.5, 1] * 2, "g": list("aaabbb")})
    mean = pickle.loads(pickle.dumps(FittedMean(fit._estimate, ends)))
    assert mean.curves().equals(fit.curves())
    assert_allclose(mean.terms["df_denom"], 11)
    with pytest.raises(DataError, match="random=True"):
        mean.predict(random=True)


def test_a_search_that_did_not_converge_warns_and_says_so(monkeypatch):
    monkeypatch.setattr("ssanova.fitting.smoothing.minimise._MAX_STEPS", 1)
    with pytest.warns(ConvergenceWarning):
        stuck = ssanova(MIXED, repeated())
    assert not stuck.converged
    assert "did not converge" in str(stuck.summary())


def test_bands_of_counts_are_transformed_from_the_link_scale():
    data = scattered()
    data["y"] = np.random.default_rng(0).poisson(np.exp(data["y"]))
    fit = ssanova("y ~ s(t) + g + fixed(x)", data, family="poisson")
    link, response = fit.predict(se=True, scale="link"), fit.predict(se=True)
    ends = ["fit", "lower", "upper"]
    assert_allclose(response[ends], np.exp(link[ends]))
    assert_allclose(response["se"], link["se"] * response["fit"])
    assert_allclose(fit.curves(data)[response.columns], response)
    best, ours = (stats.poisson.logpmf(data["y"], mean) for mean in (data["y"], fit.fittedvalues))
    assert_allclose(fit.resid**2, 2 * (best - ours))
    assert fit.project(["t", "g", "x"]).ratio < 1e-6 < 0.1 < fit.project(["g", "x"]).ratio
    assert "poisson (log)" in str(fit.summary(diagnostics=True))


def test_a_random_effect_with_one_row_for_each_level_is_refused():
    data = datasets.load("mcycle").reset_index(names="row")
    with pytest.raises(DataError, match="Each level of row has one row"):
        ssanova("accel ~ times + (1|row)", data, method="reml")
