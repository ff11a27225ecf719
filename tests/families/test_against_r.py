"""The values are those of reference.R."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ssanova import SSANOVA

pytestmark = pytest.mark.filterwarnings("ignore:The deviance is")

HERE = Path(__file__).parent
R = {
    case: {name: np.array(values) for name, values in record.items()}
    for case, record in json.loads((HERE / "reference.json").read_text()).items()
}
EPIL = " ~ fixed(log(base)) + trt + (1|subject)"
GSS = {
    "binary": ("ret ~ bmi", "binomial", "wesdr", {}),
    "additive": ("ret ~ dur + gly + bmi", "binomial", "wesdr", {}),
    "grouped": ("cbind(Menarche, Total - Menarche) ~ Age", "binomial", "menarche", {}),
    "poisson": ("count ~ year", "poisson", "discoveries", {}),
    "offset": ("killed ~ month + offset(log(kms))", "poisson", "deaths", {}),
    "known_size": ("count ~ year", "nbinomial", "discoveries", {"nu": 8}),
    "negative_binomial": ("count ~ year", "nbinomial", "discoveries", {}),
    "gamma": ("upo3 ~ sbtp + dgpg", "Gamma", "ozone", {}),
    "inverse_gaussian": ("upo3 ~ dgpg", "inverse.gaussian", "ozone", {}),
    "mixed_binary": ("infect ~ factor(trt) + time", "binomial", "bacteriuria", {"random": "~1|id"}),
    "mixed_poisson": ("y ~ base", "poisson", "epil", {"random": "~1|subject"}),
}
HERDS = "cbind(incidence, size - incidence) ~ fixed(factor(period)) + (1|herd)"
CASES = GSS | {
    "glmer_binomial": (HERDS, "binomial", "cbpp", {}),
    "glmer_poisson": ("y" + EPIL, "poisson", "epil", {}),
    "mgcv_poisson": ("y" + EPIL, "poisson", "epil", {}),
    "mgcv_negative_binomial": ("y" + EPIL, "negative_binomial", "epil", {}),
    "mgcv_gamma": ("I(y + 1)" + EPIL, "gamma", "epil", {}),
}


def table(case):
    return pd.read_csv(HERE / "data" / f"{CASES[case][2]}.csv")


def model(case, **more):
    formula, family, _, arguments = CASES[case]
    return SSANOVA(formula, table(case), family=family, **arguments | more)


@cache
def chosen(case, method="gcv"):
    return model(case).fit(method)


@cache
def as_gss_smoothed(case):
    r, smoothing = R[case], chosen(case).smoothing.copy()
    smoothing[:] = 10 ** np.concatenate([r["nlambda"], r["theta"], r["zeta"]])
    smoothing["lambda"] /= len(table(case))
    size = {"nu": r["size"][0]} if case == "negative_binomial" else {}
    return model(case, **size).fit(smoothing=smoothing)


def compare(fit, case, prefix=""):
    """The largest distance from R's fit in its standard errors, and the ratios of those errors."""
    r = R[case]
    ours = fit.predict(table(case).iloc[r["rows"]], se=True, scale="link")
    theirs, se = r[prefix + "fit"], r[prefix + "se"]
    if CASES[case][1] == "nbinomial":
        # gss models log(size / mean).
        theirs = np.log(CASES[case][3].get("nu") or r["size"]) - theirs
    return np.abs((ours.fit - theirs) / se).max(), (ours.se / se).to_numpy()


@pytest.mark.parametrize("case", GSS)
def test_gss_smoothing_gives_gss_fit(case):
    fit, r = as_gss_smoothed(case), R[case]
    distance, ratios = compare(fit, case)
    assert distance < 0.005
    assert ratios == pytest.approx(1, abs=0.005)
    assert fit.scale == pytest.approx(r["scale"][0], rel=1e-3)
    if len(r["deviance"]):
        assert (fit.resid**2).sum() == pytest.approx(r["deviance"][0], rel=1e-3)
    for effects in fit.random_effects.values():
        assert effects.iloc[:, 0].to_numpy() == pytest.approx(r["effects"], abs=1e-3)


@pytest.mark.parametrize("case", [case for case in GSS if len(R[case]["optimism"])])
def test_the_cross_validation_score_is_gss(case):
    fit = as_gss_smoothed(case)
    optimism = (fit.score * fit.nobs - (fit.resid**2).sum()) / 2
    assert optimism == pytest.approx(R[case]["optimism"][0], rel=0.005)
    assert chosen(case).score < fit.score + 1e-7


@pytest.mark.parametrize("case", [case for case in GSS if GSS[case][1] != "nbinomial"])
def test_each_side_choosing_agrees_within_half_a_standard_error(case):
    assert chosen(case).converged
    assert compare(chosen(case), case)[0] < 0.5


def test_with_a_known_size_gss_stops_in_a_higher_minimum_of_the_same_score():
    assert chosen("known_size").score < as_gss_smoothed("known_size").score - 0.02


def test_with_an_estimated_size_gss_stops_in_a_higher_minimum_too():
    ours, theirs = (
        fit.score * fit.nobs - fit.deviance - 2 * fit.llf
        for fit in (chosen("negative_binomial"), as_gss_smoothed("negative_binomial"))
    )
    assert ours < theirs - 2
    assert chosen("negative_binomial").size == pytest.approx(
        R["negative_binomial"]["size"][0], rel=0.05
    )


def without_the_last_term(case):
    fit = as_gss_smoothed(case)
    projection = fit.project(list(fit.terms.index[1:-1]))
    return np.array([projection.ratio, projection.kl, projection.check])


def test_a_projection_onto_unpenalised_terms_is_gss():
    expected = R["mixed_binary"]["projection"]
    assert without_the_last_term("mixed_binary") == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("case", "within"), [("additive", 0.13), ("gamma", 0.05)])
def test_a_projection_onto_smooth_terms_is_near_gss(case, within):
    """gss keeps to its knots, and does not bend the additive model's term that is straight."""
    assert without_the_last_term(case) == pytest.approx(R[case]["projection"], rel=within)


@pytest.mark.parametrize("case", ["glmer_binomial", "glmer_poisson"])
def test_glmers_variance_gives_glmers_fit_effects_and_likelihood(case):
    r, smoothing = R[case], chosen(case).smoothing.copy()
    smoothing[:] = r["variance"]
    fit = model(case).fit(smoothing=smoothing)
    distance, ratios = compare(fit, case)
    assert distance < 1e-4
    assert ratios == pytest.approx(1, abs=1e-4)
    assert fit.llf == pytest.approx(r["llf"][0], abs=1e-3)
    (effects,) = fit.random_effects.values()
    assert effects.iloc[:, 0].to_numpy() == pytest.approx(r["effects"], abs=1e-5)


@pytest.mark.parametrize("method", ["gcv", "reml"])
@pytest.mark.parametrize("case", ["glmer_binomial", "glmer_poisson"])
def test_random_intercepts_are_within_half_a_standard_error_of_glmer(case, method):
    assert compare(chosen(case, method), case, "full_")[0] < 0.5


@pytest.mark.parametrize("case", [case for case in CASES if case.startswith("mgcv")])
def test_reml_is_mgcvs(case):
    fit, r = chosen(case, "reml"), R[case]
    linear = fit.predict(scale="link", random=True).to_numpy()
    assert linear[r["rows"]] == pytest.approx(r["fit"], abs=1e-3)
    assert fit.smoothing.iloc[0] == pytest.approx(r["ratio"][0], rel=2e-3)
    assert fit.scale == pytest.approx(r["scale"][0], rel=2e-3)
    if len(r["size"]):
        assert fit.size == pytest.approx(r["size"][0], rel=2e-3)
