"""The situations in which users of other clustering tools got hurt."""

import os
import signal
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mixture import mfda, simulate
from mixture.search.search import Search
from ssanova import DataError, FormulaError, ssanova

FORMULA = "y ~ s(t) + condition + (1|subject)"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def data():
    return simulate.paper(seed=3)


def agreement(fit, data):
    truth = data.groupby("subject")["cluster"].first()
    return adjusted_rand_score(truth[fit.labels.index], fit.labels)


def test_row_order_and_the_global_random_state_play_no_part(data):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    one, again = mfda(FORMULA, data, 5), mfda(FORMULA, data, 5)
    shuffled = mfda(FORMULA, data.sample(frac=1, random_state=0), 5)
    pd.testing.assert_frame_equal(one.posterior, again.posterior, check_exact=True)
    pd.testing.assert_series_equal(one.labels, shuffled.labels)
    np.testing.assert_allclose(one.posterior, shuffled.posterior, atol=1e-6)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_ids_come_back_as_given_and_enrichment_matches_them(data):
    odd = ["007", "1e5", "mt-Co1", "SEPT2", "NA"]
    names = dict(zip(data.subject.unique(), [*odd, *(f"g{i}" for i in range(145))], strict=True))
    fit = mfda(FORMULA, data.assign(subject=data.subject.map(names)), 4)
    assert set(fit.labels.index) == set(names.values())
    best = fit.enrich({"odd": odd}).sort_values("pvalue").iloc[0]
    assert best["cluster"] == fit.labels["NA"]
    assert best["pvalue"] < 1e-3


def test_replicates_count_as_observations(data):
    extra = simulate.paper(seed=4).query("t < 0.3")
    fit = mfda(FORMULA, pd.concat([data, extra]), 4)
    assert fit.nobs == len(data) + len(extra)
    assert (fit.membership["observations"] == 38).all()


def test_the_little_observed_are_clustered_and_unsure(data):
    rng = np.random.default_rng(0)
    gappy = data.assign(t=data.t + rng.uniform(-0.005, 0.005, len(data))).sample(
        frac=0.7, random_state=0
    )
    few = gappy.subject % 10 == 0
    fit = mfda(FORMULA, pd.concat([gappy[~few], gappy[few].groupby("subject").head(1)]), 4)
    sure = fit.membership.groupby(fit.membership["observations"] > 1)["probability"].mean()
    assert len(fit.labels) == 150
    assert sure[False] < 0.8
    assert sure[True] > 0.98


def test_a_subject_with_no_value_is_left_out_and_named(data):
    data.loc[data.subject == 17, "y"] = np.nan
    with pytest.warns(UserWarning, match="1 subject with no usable value left out: 17"):
        fit = mfda(FORMULA, data, 4)
    assert 17 not in fit.labels.index
    assert "left out: 17" in str(fit.summary())


def test_constant_subjects_are_only_centred_and_named(data):
    data.loc[data.subject == 9, "y"] = 0.1
    with pytest.warns(UserWarning, match="centred but not scaled: 9"):
        fit = mfda(FORMULA, data, 4, standardize=True)
    assert np.isfinite(fit.posterior).all(axis=None)
    assert np.isfinite(fit.curves()["se"]).all()


@pytest.mark.parametrize("rows", [1, 30])
def test_a_wild_subject_is_flagged_and_noise_shields_the_others(data, rows):
    clean = mfda(FORMULA, data, 4)
    data.loc[data.index[data.subject == 40][:rows], "y"] *= 1000
    with warnings.catch_warnings(action="ignore"):
        plain = mfda(FORMULA, data, 4)
    shielded = mfda(FORMULA, data, 4, noise=True)
    for fit in plain, shielded:
        assert np.isfinite(fit.posterior).all(axis=None)
        assert fit.membership.query("outlier").index.tolist() == [40]
    assert shielded.labels[40] == 0
    assert adjusted_rand_score(clean.labels.drop(40), shielded.labels.drop(40)) == 1


def test_surplus_clusters_are_removed_and_reported(data):
    two = data[data.subject.isin([1, 100])]
    copies = pd.concat([two.assign(subject=two.subject + 1000 * j) for j in range(6)])
    with pytest.warns(UserWarning, match="fewer than 5 clusters"):
        fit = mfda(FORMULA, copies, 5, sample_effects=False)  # which would fit the copies exactly
    assert fit.K == fit.labels.nunique() == fit.posterior.shape[1] == 2
    assert "K is 2" in " ".join(str(fit.summary()).split())


def test_more_clusters_than_subjects_is_refused(data):
    with pytest.raises(DataError, match=r"K = 151 .* subject has 150"):
        mfda(FORMULA, data, 151)


@pytest.mark.parametrize("random", ["(1|subject)", "(1 + t|subject)"])
def test_one_cluster_is_the_ssanova_fit(data, random):
    formula, one = f"y ~ s(t) + condition + {random}", data[data.cluster == 4]
    ours, theirs = mfda(formula, one, 1), ssanova(formula, one)
    np.testing.assert_allclose(ours.curves()["fit"], theirs.curves()["fit"], atol=1e-4)
    np.testing.assert_allclose(ours.curves()["se"], theirs.curves()["se"], rtol=0.01)
    assert ours.llf == pytest.approx(theirs.llf, abs=0.1)


def test_the_search_finds_no_clusters_where_there_are_none(data):
    assert mfda(FORMULA, data[data.cluster == 3]).K == 1


@pytest.mark.parametrize(("Ks", "side"), [([2, 3], "upper"), ([5, 6, 7], "lower")])
def test_a_best_k_at_the_edge_asks_for_a_wider_range(data, Ks, side):
    with pytest.warns(UserWarning, match=f"{side} edge of the range. Widen"):
        mfda(FORMULA, data, Ks)


def test_running_out_of_iterations_warns(data):
    with pytest.warns(ConvergenceWarning, match="max_iter = 1"):
        fit = mfda(FORMULA, data, 4, max_iter=1)
    assert not fit.converged


def test_a_k_that_fails_does_not_end_the_search(data, monkeypatch):
    best = Search.best

    def failing(search, K, neighbours):
        if K == 3:
            raise np.linalg.LinAlgError("singular")
        return best(search, K, neighbours)

    monkeypatch.setattr(Search, "best", failing)
    with pytest.warns(UserWarning, match=r"K = 3 failed \(singular\)"):
        fit = mfda(FORMULA, data, range(2, 7))
    assert fit.K == 4
    assert np.isnan(fit.selection.loc[3, "bic"])
    assert "failed" in str(fit.summary())


def curves(means, times, subjects=40, sd=0.3):
    rng = np.random.default_rng(1)
    table = pd.MultiIndex.from_product([range(subjects), times]).to_frame(False, ["subject", "t"])
    table["cluster"] = table.subject % len(means)
    mean = np.choose(table.cluster, [each(table.t) for each in means])
    return table.assign(y=mean + sd * rng.normal(size=len(table)))


def test_long_curves_do_not_underflow():
    data = curves([np.sin, np.cos], np.linspace(0, 9, 900), sd=0.1)
    fit = mfda("y ~ s(t) + (1|subject)", data, 2)
    np.testing.assert_allclose(fit.posterior.sum(axis=1), 1)
    assert agreement(fit, data) == 1


@pytest.mark.parametrize("times", [[0, 1, 3], [0, 1, 2, 3]])
def test_three_or_four_times_suffice(times):
    data = curves([lambda t: t, lambda t: 3 - t], times)
    assert agreement(mfda("y ~ s(t) + (1|subject)", data, 2), data) == 1


def test_a_condition_that_a_cluster_lacks_gets_wide_bands(data):
    data = data[(data.cluster != 3) | (data.condition == "a")]
    fit = mfda("y ~ s(t) * condition + (1|subject)", data, 4)
    se = fit.curves().query("cluster == 1").groupby("condition", observed=True)["se"].mean()
    assert np.isfinite(fit.curves()[["fit", "se"]]).all(axis=None)
    assert se["b"] > 5 * se["a"]
    assert agreement(fit, data) > 0.95


def test_a_nested_effect_absorbs_shifts_between_experiments(data):
    shifts = np.random.default_rng(2).normal(0, 4, data.subject.max() + 1)
    data["y"] += shifts[data.subject] * (data.condition == "b")
    data = data[data.cluster > 1]
    nested = mfda("y ~ s(t) + condition + (1|subject/condition)", data, 3)
    assert agreement(nested, data) == 1
    assert agreement(mfda(FORMULA, data, 3), data) < 0.9


def test_a_missing_or_crossed_subject_is_refused_with_the_remedy(data):
    with pytest.raises(FormulaError, match=r"\(1\|gene\)', or pass subject="):
        mfda("y ~ s(t)", data, 4)
    with pytest.raises(FormulaError, match=r"crossed.*\(1\|subject/condition\)"):
        mfda("y ~ s(t) + (1|subject) + (1|condition)", data, 4)
    assert agreement(mfda("y ~ s(t) + condition", data, 4, subject="subject"), data) > 0.8


@pytest.mark.parametrize("standardize", [False, True])
def test_training_subjects_get_their_own_posterior_back(data, standardize):
    fit = mfda(FORMULA, data, 4, standardize=standardize)
    some = data[data.subject % 7 == 0].sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(
        fit.predict_proba(some), fit.posterior.loc[sorted({*some.subject})]
    )
    pd.testing.assert_series_equal(fit.predict(data), fit.labels)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_a_fit_and_leaves_no_worker():
    script = (
        "import signal; from mixture import mfda, simulate\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "data = simulate.genome()\n"
        "mfda('y ~ s(t) + (1|gene)', data, 28, chains=10**4, n_jobs=2, progress=True)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            seen = b""
            while b"K = 28" not in seen and process.poll() is None:
                seen += process.stderr.read(20)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_a_k_that_interpolates_every_subject_does_not_win_the_choice():
    data = curves([np.sin, np.cos], np.linspace(0, 6, 6), subjects=6)
    with pytest.warns(UserWarning, match="nearly a parameter for each row"):
        assert mfda("y ~ s(t) + (1|subject)", data, range(1, 7)).K == 2
