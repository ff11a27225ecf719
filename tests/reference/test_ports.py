"""gss's scripts, with gss's own knots. docs/agreement-with-r.md has the counts."""

import numpy as np
import pandas as pd
import pytest

from ssanova import SSANOVA, gssanova
from tests.reference.ported import CASES, PLAIN, arguments, new_rows, ported
from tests.reference.recorded import gaps, table

# gss stops in a local minimum.
LOWER = ("help_nox", "help_lakes", "ozone", "size", "polr")
# A whole fit takes seconds, and differs from another case only in how a type is written.
TYPED = ("help_plane_typed", "help_space_typed", "help_plane_custom", "help_space_custom")
SAME = [name for name in CASES if name not in (*LOWER, *TYPED)]


def having(key):
    return [name for name in SAME if CASES[name].get(key)]


@pytest.mark.parametrize("name", SAME)
def test_the_fit_is_gss(name):
    fit, case = ported(name), CASES[name]
    distance, se = gaps(fit.predict(new_rows(name), se=True, scale="gss"), case["mean"])
    assert fit.converged
    assert distance < 0.1
    # A lifetime's standard errors allow for the error in nu, and gss's do not.
    assert se < (0.06 if isinstance(fit.nu, float) else 0.03)
    if fit.nu is not None and "nu" in case:
        assert fit.nu == pytest.approx(case["nu"], rel=0.01)


@pytest.mark.parametrize("name", TYPED)
def test_naming_the_default_type_or_writing_out_its_kernel_changes_no_fit(name):
    formula, rows = CASES[name]["formula"], table(CASES[name])[:16]
    models = (SSANOVA(formula, rows, **x) for x in ({}, arguments(name, slice(16))))
    plain, typed = (model.fit("reml").fittedvalues for model in models)
    assert typed.to_numpy() == pytest.approx(plain, abs=0.02)
    assert (
        max(
            gaps(
                pd.DataFrame(CASES[name]["mean"]).rename(columns={"se.fit": "se"}),
                CASES[name.rpartition("_")[0]]["mean"],
            )
        )
        < 1e-3
    )


@pytest.mark.parametrize("name", ["help_nox", "help_lakes"])
def test_where_a_gaussian_fit_differs_our_score_is_lower(name):
    assert ported(name).score < 0.995 * CASES[name]["score"]


def as_gss_smoothed(name, order=slice(None), **more):
    case, smoothing = CASES[name], ported(name).smoothing.copy()
    smoothing[:] = [1 / len(table(case)), *np.atleast_1d(case["ratio"])[order]]
    return SSANOVA(case["formula"], table(case), **arguments(name), **more).fit(smoothing=smoothing)


def cross_validation(fit):
    """The log-likelihood of rows left out, which unlike `score` compares different sizes."""
    return fit.llf - (fit.score * fit.nobs - fit.deviance) / 2


@pytest.mark.parametrize(
    ("name", "order"),
    [("help_nox", [0, 1, 3, 2, 4]), ("sachs", slice(None)), ("ozone", [0, 1]), ("polr", [0, 1])],
)
def test_with_few_knots_gss_smoothing_gives_gss_function(name, order):
    fit = as_gss_smoothed(name, order)
    assert max(gaps(fit.predict(new_rows(name), se=True, scale="gss"), CASES[name]["mean"])) < 0.01
    assert ported(name).score < fit.score


def test_where_the_negative_binomial_differs_our_score_is_better():
    fit = as_gss_smoothed("size", nu=CASES["size"]["nu"])
    assert (
        max(gaps(fit.predict(new_rows("size"), se=True, scale="gss"), CASES["size"]["mean"])) < 0.01
    )
    assert cross_validation(ported("size")) > cross_validation(fit) + 0.5


@pytest.mark.parametrize("name", [*having("project"), "ozone", "polr"])
def test_the_projection_is_gss(name):
    fit = as_gss_smoothed(name) if name in LOWER else ported(name)
    for theirs in CASES[name]["project"]:
        ours = fit.project(theirs["include"])
        assert ours.ratio == pytest.approx(theirs["ratio"], rel=0.05, abs=2e-4)
        assert ours.kl / ours.ratio == pytest.approx(theirs["kl"] / theirs["ratio"], rel=0.01)
        assert ours.check == pytest.approx(theirs["check"], abs=0.01)


@pytest.mark.parametrize("name", [x for x in having("contrast") if x != "known_sizes"])
def test_a_contrast_is_predict1(name):
    fit, rows, theirs = ported(name), new_rows(name), CASES[name]["contrast"]
    ours = fit.contrast([2, -1], [rows, rows[::-1]])
    if fit.size is not None:
        ours["fit"] = np.log(fit.size) - ours["fit"]
    assert max(gaps(ours, theirs)) < 0.1


@pytest.mark.parametrize(
    "name", [x for x in having("response") if np.min(CASES[x]["response"]) > 0]
)
def test_the_responses_scale_is_predict9(name):
    expected = np.array(CASES[name]["response"])
    assert ported(name).predict(new_rows(name)).to_numpy() == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("name", [x for x in SAME if CASES[x]["fitter"] != "ssanova9"])
def test_the_summarys_numbers_are_gss(name):
    fit = as_gss_smoothed(name) if name == "polr_random" else ported(name)
    theirs = CASES[name]["summary"]
    ours = {"r.squared": "r_squared", "dev.null": "null_deviance"}
    for key in {"r.squared", "penalty", "deviance", "dev.null"} & set(theirs):
        if isinstance(theirs[key], float):
            assert getattr(fit, ours.get(key, key)) == pytest.approx(theirs[key], rel=0.02), key
    if len(theirs["residuals"]):
        sign = -1 if arguments(name).get("family") == "nbinomial" else 1
        residuals = sign * fit.resid_working.to_numpy()[CASES[name]["at"]]
        assert residuals == pytest.approx(np.ravel(theirs["residuals"]), rel=0.02, abs=0.01)


def test_the_effects_of_a_z_of_ones_own_are_gss():
    (effects,) = ported("own_z").random_effects.values()
    by_variance = np.reshape(CASES["own_z"]["effects"], (4, 2)).T.ravel()
    assert effects.to_numpy()[0] == pytest.approx(by_variance, abs=2e-3)


@pytest.mark.parametrize("family", PLAIN)
def test_without_a_smooth_the_fit_is_that_of_survreg_or_polr(family):
    formula, case = "cbind(time + 0.01, status) ~ fixed(age)", "weibull_stan"
    if family == "polr":
        formula, case = "y ~ fixed(x) + fixed(u)", "polr"
    with pytest.warns(match="infinite") if family == "loglogis" else np.errstate():
        fit = gssanova(formula, family, table(CASES[case]))
    for name, theirs in PLAIN[family].items():
        assert np.array(getattr(fit, name)) == pytest.approx(theirs, rel=1e-4), name
