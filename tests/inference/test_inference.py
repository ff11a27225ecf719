"""Coefficients and tests, against statsmodels and the analysis of a split plot."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from ssanova import FormulaError, ssanova
from tests.results.samples import repeated, scattered


@pytest.fixture(scope="module")
def pair():
    data = scattered().assign(w=lambda d: 1 + d["t"])
    ours = ssanova("y ~ fixed(g) + fixed(x)", data, weights="w")
    return ours, smf.wls("y ~ C(g, Sum) + x", data, weights=data["w"]).fit()


def test_a_linear_model_is_statsmodels_own(pair):
    ours, theirs = pair
    for name in ("params", "bse", "scale", "df_resid", "nobs", "llf", "fittedvalues", "resid"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-7, err_msg=name)
    assert_allclose(ours.cov_params(), theirs.cov_params())
    # We count σ² as a parameter, as R does.
    assert ours.aic == pytest.approx(theirs.aic + 2)
    assert ours.bic == pytest.approx(theirs.bic + np.log(80))


def test_hypotheses_are_tested_as_by_statsmodels(pair):
    ours, theirs = pair
    text = "{3} = 0.4, {1} = 2 * {2}"
    mine, other = text.format(*ours.params.index), text.format(*theirs.params.index)
    assert_allclose(ours.t_test(mine).summary_frame(), theirs.t_test(other).summary_frame())
    assert ours.wald_test(mine).pvalue == pytest.approx(theirs.f_test(other).pvalue)
    assert ours.wald_test(np.eye(4)[1:3]).fvalue == pytest.approx(
        theirs.f_test(np.eye(4)[1:3]).fvalue
    )


def test_an_unpenalised_term_gets_the_usual_f_test(pair):
    ours, theirs = pair
    expected = theirs.wald_test_terms(scalar=True).table[["statistic", "df_constraint", "pvalue"]]
    assert_allclose(ours.terms[["F", "df_num", "pvalue"]][1:], expected[1:].astype(float))


def test_get_prediction_has_statsmodels_shape(pair):
    ours, theirs = (each.get_prediction(scattered(1).head()) for each in pair)
    assert_allclose(ours.predicted_mean, theirs.predicted_mean)
    assert_allclose(ours.se_mean, theirs.se_mean)
    assert_allclose(np.diff(ours.conf_int(alpha=0.1))[:, 0], 2 * 1.644854 * ours.se_mean, rtol=1e-6)
    assert ours.summary_frame().columns.tolist() == theirs.summary_frame().columns.tolist()


def test_an_unreadable_hypothesis_is_refused_with_the_names(pair):
    with pytest.raises(FormulaError, match="The coefficients are: Intercept"):
        pair[0].t_test("z = 0")


def test_a_known_variance_gives_normal_tests():
    fit = ssanova("y ~ s(t) + fixed(x)", scattered(), method="cl", varht=4)
    t, wald = fit.t_test([0, 0, 1]), fit.wald_test([0, 0, 1])
    assert (t.distribution, wald.distribution) == ("norm", "chi2")
    assert_allclose([t.pvalue, wald.pvalue], fit.terms["pvalue"].iloc[-1], rtol=1e-6)


def test_terms_are_judged_against_the_variances_that_they_rest_on():
    data = repeated()
    intercepts = ssanova("y ~ s(t) * g + (1|id)", data)
    within = intercepts.df_resid
    assert_allclose(intercepts.terms["df_denom"], [10, within, 10, within])
    assert intercepts.t_test("g[S.a] = 0").df_denom == pytest.approx(10)
    assert_allclose(ssanova("y ~ s(t) * g + (t|id)", data).terms["df_denom"], 10)


def test_the_terms_edf_add_up_to_the_trace():
    fit = ssanova("y ~ s(t) * g + s(x)", scattered())
    assert fit.terms["edf"].sum() == pytest.approx(fit.edf)


def test_smooth_terms_are_found_and_absent_ones_are_not():
    pvalues = pd.DataFrame(
        ssanova("y ~ s(t) + s(x) + s(noise)", data.assign(noise=scattered(99 - seed)["t"])).terms[
            "pvalue"
        ]
        for seed, data in enumerate(map(scattered, range(30)))
    )
    assert pvalues[["s(t)", "s(x)"]].max(axis=None) < 1e-4
    assert 0.3 < pvalues["s(noise)"].mean() < 0.7


def test_a_lack_of_rough_detail_does_not_hide_a_trend():
    t = np.linspace(0, 1, 200)
    data = pd.DataFrame({"t": t, "y": 0.9 * t + (-1) ** np.arange(200)})
    smooth, line = (ssanova(f"y ~ {x}(t)", data).terms["pvalue"].iloc[1] for x in ("s", "fixed"))
    assert line < smooth < 0.05


def test_a_column_may_be_called_self():
    data = repeated()
    usual = ssanova("y ~ s(t) * g", data)
    fit = ssanova("y ~ s(t) * self", data.rename(columns={"g": "self"}))
    a, b = sorted(set(data["g"]))[:2]
    assert fit.difference("self", a, b).pvalue == pytest.approx(usual.difference("g", a, b).pvalue)
    fit = ssanova("y ~ s(self) * g", data.rename(columns={"t": "self"}))
    assert_allclose(fit.curves(derivative="self")["fit"], usual.curves(derivative="t")["fit"])
