"""Covariates, sets and known classes: what they gain, and what is said of them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import ssanova.design.data
from mixture import load, mfda, simulate
from ssanova import DataError, FormulaError

OVERLAP, PAPER = "y ~ s(t) + (1|subject)", "y ~ s(t) + condition + (1|subject)"


@pytest.fixture(scope="module")
def data():
    return simulate.overlap(seed=11)


@pytest.fixture(scope="module")
def truth(data):
    return data.groupby("subject").cluster.first()


@pytest.fixture(scope="module")
def plain(data):
    return mfda(OVERLAP, data, 3)


@pytest.fixture(scope="module")
def guided(data):
    return mfda(OVERLAP, data, 3, concomitant="~ x")


@pytest.fixture(scope="module")
def apart():
    """Clusters that leave no doubt, with covariates of the subjects."""
    data, rng = simulate.paper(seed=5), np.random.default_rng(0)
    subjects = data.groupby("subject")[["cluster"]].first()
    subjects["age"] = 40 + 10 * rng.normal(0.4 * subjects.cluster)
    subjects["site"] = rng.choice(["north", "south", "west"], 150)
    return data.join(subjects.drop(columns="cluster"), on="subject")


def drawn_sets(truth, telling, total=50):
    rng, sets = np.random.default_rng(0), {}
    for j in range(total):
        chance = np.where((truth == j % 3 + 1) & (j < telling), 20.0, 1.0)
        sets[f"set{j}"] = rng.choice(truth.index, 60, replace=False, p=chance / chance.sum())
    return sets


def test_a_covariate_brings_the_labels_near_the_oracles(data, truth, plain, guided):
    oracle = adjusted_rand_score(truth, data.groupby("subject").oracle.first())
    assert adjusted_rand_score(truth, guided.labels) > oracle - 0.03
    assert guided.bic < plain.bic - 100
    assert plain.concomitant is None


def test_with_certain_labels_the_odds_are_a_multinomial_logits(apart):
    from statsmodels.formula.api import mnlogit

    fit = mfda(PAPER, apart, 4, concomitant="~ site + age")
    subjects = apart.groupby("subject").first().assign(label=fit.labels)
    logit, table = mnlogit("label ~ site + age", subjects).fit(disp=0), fit.concomitant
    assert table.term.tolist() == logit.params.index[1:].tolist() * 3
    np.testing.assert_allclose(table.log_odds_ratio, logit.params[1:].T.stack(), atol=0.02)
    np.testing.assert_allclose(table.se, logit.bse[1:].T.stack(), rtol=0.03)
    np.testing.assert_allclose(fit.proportions_at(subjects), logit.predict(subjects), atol=0.01)


def test_with_uncertain_labels_the_errors_are_those_of_the_likelihoods_hessian(data):
    from scipy.special import log_softmax, logsumexp
    from statsmodels.tools.numdiff import approx_hess

    data = data[data.t.isin(data.t.unique()[[0, 2, 5]]) & (data.cluster > 1)]
    fit = mfda("y ~ fixed(factor(t))", data, 2, subject="subject", concomitant="~ x")
    y = data.pivot(index="subject", columns="t", values="y").to_numpy()
    x = data.groupby("subject").x.first().to_numpy()

    def llf(theta):
        squares = ((y - theta[3:].reshape(2, 1, 3)) ** 2).sum(axis=2) / np.exp(theta[2])
        prior = log_softmax([0 * x, theta[0] + theta[1] * x], axis=0)
        return logsumexp(prior - (squares + 3 * theta[2]) / 2, axis=0).sum()

    row, (at_zero,) = fit.concomitant.iloc[0], np.log(fit.proportions_at({"x": [0]}).to_numpy())
    means = fit.curves({"t": data.t.unique()}).fit
    estimate = [at_zero[1] - at_zero[0], row.log_odds_ratio, np.log(fit.scale), *means]
    covariance = np.linalg.inv(-approx_hess(np.array(estimate), llf))
    assert row.se == pytest.approx(np.sqrt(covariance[1, 1]), rel=0.04)


def test_a_smooth_finds_what_a_slope_cannot(apart):
    rng = np.random.default_rng(0)
    subjects = apart.groupby("subject").cluster.first()
    dose = rng.normal(np.where(subjects == 3, 0, rng.choice([-2, 2], 150)), 0.8)
    data = apart.assign(dose=dose[apart.subject - 1])
    fit = mfda(PAPER, data, 4, concomitant="~ s(dose)")
    low, middle, high = fit.proportions_at({"dose": [-2, 0, 2]})[1]
    assert middle > 0.7 and max(low, high) < 0.2
    assert fit.concomitant.term.str.contains(" vs ").all()


def test_new_subjects_are_classified_with_their_covariates(data, guided, tmp_path):
    guided.save(tmp_path / "model.zip")
    again = load(tmp_path / "model.zip")
    new = data.assign(subject=-data.subject)
    np.testing.assert_allclose(again.predict_proba(new)[::-1], guided.posterior, atol=1e-9)
    assert (again.predict(data.assign(x=-data.x)) != guided.labels).mean() > 0.3
    pd.testing.assert_frame_equal(again.concomitant, guided.concomitant)
    with pytest.raises(DataError, match="no column 'x'"):
        guided.predict(data.drop(columns="x"))


def test_the_covariates_units_do_not_matter(data, guided):
    other = mfda(OVERLAP, data.assign(x=1e4 * data.x + 1e7), 3, concomitant="x")
    assert other.labels.equals(guided.labels)
    np.testing.assert_allclose(1e4 * other.concomitant.se, guided.concomitant.se, rtol=1e-4)


def test_separation_gives_a_finite_fit_and_a_warning(apart):
    with pytest.warns(UserWarning, match="separation"):
        fit = mfda(PAPER, apart.assign(mark=apart.cluster == 2), 4, concomitant="~ mark")
    assert np.isfinite(fit.concomitant[["odds_ratio", "lower", "upper"]]).all(axis=None)
    assert fit.concomitant.separated.any() and fit.converged


def test_a_subject_with_a_missing_covariate_is_kept_and_named(apart):
    data = apart.assign(age=apart.age.mask((apart.subject == 9) | (apart.t > 0.5)))
    with pytest.warns(UserWarning, match="1 subject with a missing covariate.*: 9"):
        assert len(mfda(PAPER, data, 4, concomitant="~ age").labels) == 150


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"concomitant": "~ t"}, "one value of t for each subject, but it varies within 1, 2"),
        ({"concomitant": "y ~ age"}, "no response"),
        ({"concomitant": "~ age + (1|site)"}, "no random effect"),
        ({"concomitant": "~ agee"}, "Did you mean 'age'"),
        ({"known": [1, 2]}, "Series or dict"),
        ({"known": {"nobody": "a"}}, "names none of the subjects. It has 'nobody'"),
        ({"known": pd.Series(["a", "b"], [1, 1])}, "several classes to '1'"),
        ({"known": dict(enumerate("abcde", 1))}, "has 5 classes"),
        ({"sets": {"a": ["nobody"]}}, "No member of the sets"),
    ],
)
def test_outside_information_that_cannot_be_used_is_refused(apart, arguments, message):
    with pytest.raises((DataError, FormulaError), match=message):
        mfda(PAPER, apart, 4, **arguments)


def test_telling_sets_help_and_their_enrichment_is_called_circular(data, truth, plain):
    sets = drawn_sets(truth, telling=9)
    fit = mfda(OVERLAP, data, 3, sets=sets)
    assert adjusted_rand_score(truth, fit.labels) > adjusted_rand_score(truth, plain.labels) + 0.1
    assert fit.predict(data).equals(fit.labels)
    with pytest.warns(UserWarning, match="circular.*nothing: 'renamed'. Test"):
        fit.enrich({"renamed": sets["set0"], "other": [1, 2, 3]})


def test_useless_sets_do_no_harm(data, truth, plain):
    fit = mfda(OVERLAP, data, 3, sets=drawn_sets(truth, telling=0))
    assert adjusted_rand_score(fit.labels, plain.labels) > 0.95
    assert "no more of the clusters than chance" in str(fit.summary())


def test_known_subjects_stay_in_their_classes_at_every_K_even_against_their_curves(apart):
    known = {1: "early", 2: "early", 150: "early", 40: "late", 41: "late", 999: "late"}
    with pytest.warns(UserWarning, match="match no subject were left out: '999'"):
        fit = mfda(PAPER, apart, "auto", known=known, noise=True)
    assert fit.K == 4 and fit.selection.index[0] == 2 and "early" in str(fit.summary())
    with pytest.warns(UserWarning, match="999"):
        fits = [fit, fit.at(2), fit.at(6)]
    for each in fits:
        found = each.labels[[1, 2, 150, 40, 41]].map(each.classes)
        assert found.tolist() == ["early"] * 3 + ["late"] * 2
    assert fit.labels[3] == fit.labels[1]


def test_two_classes_of_one_shape_are_not_merged(apart):
    fit = mfda(PAPER, apart, 5, known={80: "a", 81: "b"})
    assert fit.labels[[80, 81]].map(fit.classes).tolist() == ["a", "b"]


def test_the_chunks_do_not_change_the_fit(monkeypatch, data, truth):
    outside = {"concomitant": "~ x", "sets": drawn_sets(truth, 9), "known": truth[:30]}
    whole = mfda(OVERLAP, data, 3, **outside)
    monkeypatch.setattr(ssanova.design.data, "CHUNK_ROWS", 2000)
    parts = mfda(OVERLAP, data, 3, **outside)
    assert parts.labels.equals(whole.labels)
    pd.testing.assert_frame_equal(parts.concomitant, whole.concomitant, rtol=1e-3)


@pytest.mark.parametrize("errors", ["ar1(t) + var(cluster) + student(subject)", "student()"])
def test_an_error_model_that_is_not_needed_leaves_the_odds_as_they_were(data, guided, errors):
    fit = mfda(OVERLAP, data, 3, concomitant="~ x", errors=errors)
    assert adjusted_rand_score(fit.labels, guided.labels) > 0.9
    assert fit.concomitant.se.max() == pytest.approx(guided.concomitant.se.max(), rel=0.3)


def test_counts_take_outside_information_too():
    data = simulate.counts(seed=2, genes=150, K=2)
    truth = data.groupby("gene").cluster.first()
    x = np.random.default_rng(0).normal(truth)
    fit = mfda(
        "y ~ s(t) * condition + (1|gene)",
        data.assign(x=x[data.gene - 1]),
        2,
        family="negative_binomial",
        offset="offset",
        concomitant="~ x",
        known=truth[:20],
    )
    row = fit.concomitant.iloc[0]
    assert fit.labels[:20].map(fit.classes).tolist() == truth[:20].tolist()
    assert row.lower < np.exp(fit.classes[2] - fit.classes[1]) < row.upper
