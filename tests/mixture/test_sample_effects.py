"""Clusters whose members share their samples."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.metrics import adjusted_rand_score

from benchmarks.samples import FORMULA, judge
from mixture import load, mfda, simulate
from ssanova import FormulaError, ssanova
from ssanova.core import codes_of

NAMED = FORMULA + " + (1|sample)"


def truth(data):
    return data.groupby("gene")["cluster"].first()


@pytest.fixture(scope="module")
def data():
    return simulate.samples(seed=50, genes=240, K=3)


@pytest.fixture(scope="module", params=[FORMULA, NAMED])
def fit(request, data):
    return mfda(request.param, data, [2, 3, 4], chains=1)


def test_the_clusters_are_found_and_their_bands_stay_narrow(fit, data):
    assert fit.K == 3
    assert adjusted_rand_score(truth(data), fit.labels) > 0.98
    assert fit.curves()["se"].max() < 0.2


def test_curves_leave_the_samples_out_and_their_bands_allow_for_them():
    """It takes many clusters, since half of one's error is the mean of its genes' intercepts."""
    data = simulate.samples(seed=50, genes=80 * 24, K=24)
    verdict = judge(mfda(FORMULA, data, init=truth(data)), data).mean()
    assert verdict["error"] < 0.09
    assert verdict["coverage"] > 0.9
    assert verdict["equal groups differ"] < 0.1


def test_the_variance_of_the_samples_is_estimated_and_shown(fit):
    name, replicates = ("sample", 1) if "sample" in fit.cov_re[1] else ("t:g", 3)
    variances = [each[name].iloc[0, 0] for each in fit.cov_re.values()]
    assert np.mean(variances) == pytest.approx(0.12**2 / replicates, rel=0.35)
    assert "Variance of samples" in str(fit.summary())


def test_the_samples_are_the_degrees_of_freedom_of_a_test(fit):
    samples = 126 if "sample" in fit.cov_re[1] else 42
    assert fit.cluster(1).terms["df_denom"].between(8, samples).all()


def test_subjects_of_unseen_samples_and_times_are_classified(fit, data):
    new = data.assign(sample=data["sample"] + 1000, t=data["t"].clip(0.1, 167.9))
    assert adjusted_rand_score(fit.labels, fit.predict(new)) > 0.95
    pd.testing.assert_frame_equal(fit.predict_proba(data), fit.posterior)


def test_a_saved_fit_keeps_its_samples_at_every_K(fit, data, tmp_path):
    fit.save(tmp_path / "fit.zip")
    again = load(tmp_path / "fit.zip")
    pd.testing.assert_frame_equal(again.predict_proba(data), fit.posterior)
    assert list(again.at(2).cov_re[1]) == list(fit.cov_re[1])
    pd.testing.assert_frame_equal(again.at(2).at(3).curves(), fit.curves(), rtol=1e-5)


def test_the_order_of_rows_and_of_terms_does_not_matter(data):
    some = data[data["gene"] % 4 == 0]
    one = mfda(NAMED, some, 3, chains=1)
    shuffled = some.sample(frac=1, random_state=0)
    other = mfda("y ~ (1|sample) + s(t) * g + (1|gene)", shuffled, 3, chains=1)
    pd.testing.assert_frame_equal(one.curves(), other.curves(), atol=1e-4)


def test_one_cluster_has_the_likelihood_of_crossed_effects(data):
    some = data[(data["gene"] <= 12) & (data["g"] == "a")]
    formula = "y ~ s(t) + (1|gene) + (1|sample)"
    fit = mfda(formula, some, 1)
    covariance = fit.scale * np.eye(len(some))
    for name, variance in fit.cov_re[1].items():
        covariance += variance.iloc[0, 0] * np.equal.outer(*[some[name].to_numpy()] * 2)
    dense = multivariate_normal(fit.cluster(1).predict(some), covariance).logpdf(some["y"])
    assert fit.llf == pytest.approx(dense, abs=0.01)
    population = ssanova(formula, some, method="reml")
    assert fit.cov_re[1]["sample"].iloc[0, 0] == pytest.approx(
        population.cov_re["sample"].iloc[0, 0], rel=0.1
    )


@pytest.mark.parametrize("seed", range(3))
def test_where_the_papers_model_holds_the_results_are_the_papers(seed):
    data, formula = simulate.genome(seed, genes=400, K=4), "y ~ s(t) * condition + (1|gene)"
    fits = [mfda(formula, data, init=truth(data), sample_effects=x) for x in (True, False)]
    pd.testing.assert_frame_equal(fits[0].curves(), fits[1].curves())


def test_a_sharp_response_sampled_on_a_log_scale_is_no_sample_effect():
    t, cluster = np.array([0, 1, 2, 4, 8, 12, 24.0]), np.arange(400) % 4
    peaks = 2 * np.exp(-((np.log1p(t) - np.array([[0.7], [1.3], [1.9], [2.5]])) ** 2) / 0.5)
    y = np.random.default_rng(0).normal(peaks[cluster], 0.4)
    data = pd.DataFrame({"gene": np.repeat(range(400), 7), "t": np.tile(t, 400), "y": y.ravel()})
    fit = mfda("y ~ s(t) + (1|gene)", data, init=pd.Series(cluster))
    assert list(fit.cov_re[1]) == ["gene"]


@pytest.mark.parametrize("early", [True, False])
def test_curves_bend_at_the_pace_of_the_samples_only_if_the_data_do(early):
    t = np.tile([0, 1, 2, 3, 4, 6, 8, 12, 24, 36, 48, 60, 72, 84, 96.0], 2)
    delay, rng = np.array([[1.5], [3], [5]]), np.random.default_rng(3)

    def curve(t):
        return 2 * t / delay * np.exp(-t / delay) if early else np.sin(t / 12 + 2 * delay)

    cluster = np.arange(300) % 3
    y = rng.normal(rng.normal(curve(t), 0.07)[cluster], 0.15)
    gene, sample = np.indices(y.shape).reshape(2, -1)
    data = pd.DataFrame({"gene": gene, "t": t[sample], "sample": sample, "y": y.ravel()})
    fit = mfda("y ~ s(t) + (1|sample)", data, init=pd.Series(cluster), subject="gene")
    grid = np.linspace(0, 96, 193)
    for k in 1, 2, 3:
        band = fit.cluster(k).curves({"t": grid})
        error = band["fit"] - curve(grid)[cluster[fit.labels == k][0]]
        assert (error.abs() < 4 * band["se"]).all()
        assert band["se"].max() < 0.12
    assert ("uneven_spacing" in codes_of(fit.summary().notes)) == early


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_counts_have_sample_effects_too(family):
    rng = np.random.default_rng(1)
    gene, sample = np.divmod(np.arange(80 * 36), 36)
    t, cluster = sample // 2 / 17, gene % 2
    curve = np.where(cluster, np.sin(3 * t), -t)
    eta = curve + rng.normal(0, 0.25, (2, 36))[cluster, sample] + rng.normal(0, 0.3, 80)[gene]
    y = {
        "poisson": rng.poisson(20 * np.exp(eta)),
        "negative_binomial": rng.negative_binomial(20, 1 / (1 + np.exp(eta))),
        "binomial": rng.binomial(50, 1 / (1 + np.exp(-eta))),
    }[family]
    data = pd.DataFrame({"gene": gene, "sample": sample, "t": t, "y": y, "cluster": cluster})
    formula = ("cbind(y, 50 - y)" if family == "binomial" else "y") + " ~ s(t) + (1|gene)"
    found, named = (
        mfda(formula + more, data, init=truth(data), family=family) for more in ["", "+(1|sample)"]
    )
    assert "t" in found.cov_re[1]
    for k in 1, 2:
        assert named.cov_re[k]["sample"].iloc[0, 0] == pytest.approx(0.25**2, rel=0.6)
        assert found.cluster(k).terms["edf"].sum() < 7
    if family == "negative_binomial":
        assert named.size == pytest.approx(20, rel=0.25)


@pytest.mark.parametrize("standardize", [False, True])
def test_a_jagged_curve_common_to_all_leaves_the_clusters_as_they_were(standardize, tmp_path):
    rng = np.random.default_rng(0)
    t, cluster = np.linspace(0, 1, 120), np.arange(60) % 4
    own = 0.02 * np.sin(5 * t + np.pi / 2 * cluster[:, None]) + rng.normal(0, 0.01, (60, 120))
    common = 3 * np.convolve(rng.exponential(1, 120) ** 2, np.hanning(5), "same")
    y = np.where(rng.random(own.shape) < 0.05 * (not standardize), np.nan, own + common)
    data = pd.DataFrame({"id": np.repeat(range(60), 120), "t": np.tile(t, 60), "y": y.ravel()})
    fit = mfda("y ~ s(t) + (1|id)", data, [3, 4, 5], standardize=standardize, chains=1)
    assert fit.K == 4
    assert adjusted_rand_score(cluster, fit.labels) == 1
    assert fit.stability(2).min() > 0.9
    fit.save(tmp_path / "fit.zip")
    assert load(tmp_path / "fit.zip").at(3).K == 3


def test_a_cluster_that_sample_effects_leave_empty_is_removed():
    data = simulate.samples(seed=1, genes=90, K=3).query("g != 'b'")
    data["y"] += np.random.default_rng(0).normal(0, 5, 200)[data["sample"]]
    with pytest.warns(UserWarning, match="1 empty"):
        fit = mfda(FORMULA, data, 3, chains=1)
    assert fit.labels.nunique() == fit.K


def test_a_crossed_factor_has_an_intercept_and_does_not_hold_the_subjects(data):
    with pytest.raises(FormulaError, match=r"Write \(1\|sample\)"):
        mfda(FORMULA + " + (t|sample)", data, 3)
    with pytest.raises(FormulaError, match="Each gene lies within one cluster"):
        mfda(FORMULA + " + (1|cluster)", data, 3, subject="gene")


def test_the_bands_of_real_clusters_do_not_balloon_between_the_times(shared_data):
    sheet = pd.read_csv(shared_data / "mouse_flu_samples.csv")
    data = pd.read_csv(shared_data / "mouse_flu.csv").melt("gene", None, "sample", "y").merge(sheet)
    fit = mfda("y ~ s(time) * group + (1|gene)", data, 6)
    times = pd.DataFrame({"time": np.tile([72, 96, 120, 144, 168], 3), "group": list("CKM") * 5})
    curves = fit.curves(times).pivot(index=["cluster", "group"], columns="time")
    for before, between, after in (72, 96, 120), (120, 144, 168):
        assert (curves["se"][between] < 1.5 * curves["se"][[before, after]].max(axis=1)).all()
        line = curves["fit"][[before, after]].mean(axis=1)
        assert ((curves["fit"][between] - line).abs() < curves["se"][between]).all()
