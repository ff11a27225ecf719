"""One population under ``errors=``."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ssanova import DataError, FormulaError, datasets, ssanova, ssanova9
from ssanova.core import codes_of

MODEL = "y ~ s(t) * g + (1|id)"


def curves(seed=0, subjects=40, loud=1.0, df=None):
    """The first fifth of the subjects are ``loud`` times as variable, in level and about it."""
    rng = np.random.default_rng(seed)
    who, t = np.arange(subjects).repeat(8), np.tile(np.arange(8.0), subjects)
    first = np.arange(subjects) < subjects // 5
    scale = np.where(first, loud, 1) / np.sqrt(rng.gamma(df / 2, 2 / df, subjects) if df else 1)
    noise = rng.normal(0, 0.5, subjects)[who] + rng.normal(0, 0.4, len(t))
    y = np.sin(t / 2) + noise * scale[who]
    return pd.DataFrame({"id": who, "t": t, "g": np.where(first[who], "a", "b"), "y": y})


def notes(fit):
    return " ".join(fit.summary().notes)


def test_the_likelihood_and_the_mean_follow_the_dense_equations():
    data = curves(subjects=15, loud=2).sample(frac=0.8, random_state=0)
    data["w"] = 1 + data["t"] % 3
    errors = "matern(t) + var(s(t))"
    fit = ssanova("y ~ fixed(t) + (1|id)", data, errors=errors, weights="w", method="reml")
    found, t = fit.errors["estimate"], data["t"].to_numpy()
    knots, (reach, nugget) = found["var(s(t))"], found["matern(t)"]
    sd = np.sqrt(
        np.exp(np.interp(t, knots.index.astype(float), np.log(knots))) / data["w"].to_numpy()
    )
    d, same = (
        np.sqrt(3) * np.abs(t[:, None] - t) / reach,
        np.equal.outer(*[data["id"].to_numpy()] * 2),
    )
    R = (1 - nugget) * (1 + d) * np.exp(-d) + nugget * np.eye(len(t))
    V = same * (np.outer(sd, sd) * R + fit.cov_re["id"].iloc[0, 0])
    X = np.vander(t, 2, increasing=True)
    covariance = np.linalg.inv(X.T @ np.linalg.solve(V, X))
    beta = covariance @ X.T @ np.linalg.solve(V, data["y"])
    assert_allclose(fit.params, beta, rtol=1e-4)
    assert_allclose(fit.bse, np.sqrt(np.diag(covariance)), rtol=1e-4)
    dense = stats.multivariate_normal(X @ beta, V * (len(t) - 2) / len(t)).logpdf(data["y"])
    assert fit.llf == pytest.approx(dense, abs=1e-3)


def test_subjects_own_scales_give_the_multivariate_t():
    data = curves(subjects=300, df=4)
    fit = ssanova("y ~ s(t) + (1|id)", data, errors="student(id)", method="reml")
    df, y = fit.errors.iloc[0, 0], data["y"].to_numpy().reshape(-1, 8)
    assert 3 < df < 5.5
    assert fit.scale == pytest.approx(0.16, rel=0.15)
    shape = fit.scale * np.eye(8) + fit.cov_re["id"].iloc[0, 0]
    mean = fit.predict({"t": np.arange(8)})
    assert fit.llf == pytest.approx(stats.multivariate_t(mean, shape, df).logpdf(y).sum(), abs=0.5)


def test_a_loud_small_group_is_named_and_then_allowed_for():
    assert "errors='var(g)'" in notes(ssanova(MODEL, curves(loud=3)))
    pvalues = []
    for seed in range(20):
        fit = ssanova(MODEL, curves(seed, loud=3), errors="var(g)")
        pvalues.append([fit.difference("g", "a", "b").pvalue, fit.terms["pvalue"].iloc[-1]])
    assert "not constant" not in notes(fit)
    assert ((np.array(pvalues) < 0.05).sum(axis=0) <= 3).all()


def test_a_wild_value_is_named_and_then_counts_for_little():
    data = curves()
    clean = ssanova(MODEL, data).curves()
    data.loc[208, "y"] = -60.0
    assert "row 208" in notes(ssanova(MODEL, data))
    robust = ssanova(MODEL, data, errors="student()").curves()
    assert (np.abs(robust["fit"] - clean["fit"]) < 0.6 * clean["se"]).all()
    assert_allclose(robust["se"], clean["se"], rtol=0.2)


def test_auto_keeps_plain_errors_where_they_hold_and_else_gives_text_to_paste():
    plain = ssanova(MODEL, curves(), errors="auto")
    assert plain.errors.empty
    assert plain.llf == ssanova(MODEL, curves()).llf
    assert not ssanova(MODEL, curves()).summary().notes
    chosen = ssanova(MODEL, curves(loud=3), errors="auto")
    assert "errors='var(g)'" in notes(chosen)
    assert chosen.llf == ssanova(MODEL, curves(loud=3), errors="var(g)").llf


def test_the_order_of_the_rows_and_the_units_of_time_do_not_matter():
    data = curves(subjects=20)
    data["y"] += np.sin(data["t"] / 2 + data["id"])
    fit = ssanova(MODEL, data, errors="ar1(t) + student(id)")
    dated = data.assign(t=pd.Timestamp("2020-01-01") + pd.to_timedelta(2 * data["t"], "D"))
    other = ssanova(MODEL, dated.sample(frac=1, random_state=0), errors="ar1(t) + student(id)")
    assert other.llf == pytest.approx(fit.llf, abs=0.01)
    ranges = [each.errors.loc[("ar1(t)", "range"), "estimate"] for each in (fit, other)]
    assert ranges[1] == pytest.approx(2 * ranges[0], rel=0.01)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ("ar2(t)", "not a term of the errors"),
        ("var(cluster)", "for a mixture"),
        ("var(h)", "no column 'h'"),
        ("var(y)", r"var\(s\(y\)\)"),
        ("var(g + t)", "one factor or one smooth"),
        ("ar1(g)", "numbers or dates"),
        ("ar1(t) + matern(t)", "only one"),
        ("ar1(t) + student()", "cannot be combined"),
        ("ar1(t, order=2)", "nugget"),
        ("ar1(t|id/t)", "no series has two different times"),
        ("ar1(t|g, nugget=False)", "the same t"),
        (3, "takes text"),
    ],
)
def test_errors_that_cannot_work_are_refused_by_name(errors, message):
    with pytest.raises((FormulaError, DataError), match=message):
        ssanova(MODEL, curves(), errors=errors)


def test_other_families_refuse_gaussian_errors():
    with pytest.raises(FormulaError, match="for Gaussian data"):
        ssanova("exp(y) ~ s(t)", curves(), family="gamma", errors="var(g)")


@pytest.mark.parametrize(
    ("cov", "message"),
    [
        (("known", np.diag([1.0] * 7 + [-1.0] * 33)), "not positive definite, from row 7"),
        (("known", np.eye(3)), "40 by 40"),
        (("known", np.tri(40)), "symmetric"),
        (("arma", (0, 0)), "two orders"),
        (("long", "who"), "no column 'who'"),
        ("arma", "must be one of"),
    ],
)
def test_a_bad_cov_is_refused(cov, message):
    with pytest.raises(DataError, match=message):
        ssanova9("y ~ t", curves(subjects=5), cov=cov)


def test_a_known_covariance_loses_the_rows_with_missing_values():
    data, variance = curves(subjects=5), np.linspace(1, 9, 40)
    data.loc[3, "y"] = np.nan
    known = ssanova9("y ~ t", data, cov=("known", np.diag(variance)), method="m")
    weighted = ssanova("y ~ t", data, weights=1 / variance, method="m")
    assert_allclose(known.fittedvalues, weighted.fittedvalues, atol=1e-5)


def test_a_note_adds_its_term_to_the_errors_that_were_fitted():
    chicks, formula = datasets.load("chickweight"), "weight ~ s(Time) * Diet + (1|Chick)"
    said = notes(ssanova(formula, chicks, errors="var(s(Time))"))
    assert "errors='var(s(Time)) + var(Diet)'" in said
    assert "errors='var(s(Time)) + ar1(Time|Chick)'" in said


def test_auto_says_that_counts_have_no_errors_to_choose():
    fit = ssanova("y ~ s(age)", datasets.load("epil"), family="poisson", errors="auto")
    assert "No model of the errors was chosen" in notes(fit)


def trials(shared):
    """Six trials of each subject, whose serial errors are their own or the subject's."""
    rng, lags = np.random.default_rng(1), np.abs(np.subtract.outer(*[np.arange(20)] * 2))
    serial = rng.normal(size=(8, 1 if shared else 6, 20)) @ np.linalg.cholesky(0.85**lags).T
    subject, trial, time = np.indices((8, 6, 20)).reshape(3, -1)
    y = np.sin(time / 6) + (0.4 * serial + rng.normal(0, 0.1, (8, 6, 20))).ravel()
    return pd.DataFrame({"id": subject, "side": trial % 2, "take": trial // 2, "t": time, "y": y})


def test_trials_that_are_pooled_into_one_series_are_named():
    data = trials(shared=False).sample(frac=0.9, random_state=0)
    with pytest.warns(UserWarning, match=r"ar1\(t\|id/take/side\)") as caught:
        fit = ssanova("y ~ s(t) + (1|id)", data, errors="ar1(t)")
    assert codes_of(each.message for each in caught) == ["pooled_series"]
    assert "pooled_series" in codes_of(fit.summary().notes)
    named = ssanova("y ~ s(t) + (1|id)", data, errors="ar1(t|id/take/side)")
    assert named.errors["estimate"].droplevel(0)["phi"] == pytest.approx(0.85, abs=0.05)
    with pytest.warns(UserWarning, match="Add a column"):
        ssanova("y ~ s(t) + (1|id)", trials(shared=False)[["id", "t", "y"]], errors="matern(t)")


def test_replicates_that_do_share_a_series_are_left_in_peace():
    fit = ssanova("y ~ s(t) + (1|id)", trials(shared=True), errors="ar1(t)")
    assert "pooled_series" not in codes_of(fit.summary().notes)
