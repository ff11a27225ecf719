"""Against gss with every distinct point a knot. docs/agreement-with-r.md has the exceptions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.reference.recorded import GSS, gaps, gss_fit, recorded_rows, table

DIFFERENT = ("topo_thin_plate", "airquality_partial_reml")
SAME = [name for name in GSS if name not in DIFFERENT]
PROJECTIONS = [(name, k) for name in SAME for k in range(len(GSS[name]["project"]))]
NEARER = ("airquality_partial", 0)


def assert_agree(ours, theirs, se_within=0.003):
    fit, se = gaps(ours, theirs)
    assert fit < 0.0065
    assert se < se_within


@pytest.mark.parametrize("name", SAME)
def test_the_fit_is_gss(name):
    case, fit = GSS[name], gss_fit(name)
    assert_agree(fit.predict(recorded_rows(case), se=True), case["mean"])
    se = fit.predict(se=True, random=True)["se"]
    assert (np.abs(fit.fittedvalues - case["fitted"]) < 0.0065 * se).all()
    assert fit.scale == pytest.approx(case["scale"], rel=1e-3)


@pytest.mark.parametrize("name", SAME)
def test_each_term_is_gss(name):
    case, fit = GSS[name], gss_fit(name)
    for label, theirs in zip(case["labels"], case["terms"], strict=True):
        assert_agree(fit.predict(recorded_rows(case), se=True, include=label), theirs, 0.036)


@pytest.mark.parametrize("name", SAME)
def test_the_score_is_gss_or_lower(name):
    assert -1e-3 < gss_fit(name).score / GSS[name]["score"] - 1 < 1e-6


@pytest.mark.parametrize("name", SAME)
def test_the_diagnostics_are_gss(name):
    ours, theirs = gss_fit(name).diagnostics(), GSS[name]["diagnostics"]
    # The trees' one term is a straight line, so its share of the penalty is 0/0.
    for column in ["pi", "kappa"] + ["roughness"] * (name != "trees_offset"):
        assert_allclose(ours[column][:-3], theirs[column], atol=2e-3, err_msg=column)
    cosines = np.array(theirs["cosines"])
    assert_allclose(ours[["cos_y", "cos_e"]].T, cosines[:2], atol=2e-3)
    assert_allclose(ours["norm"], cosines[2], atol=1e-3 * cosines[2].max())


@pytest.mark.parametrize(("name", "k"), [each for each in PROJECTIONS if each != NEARER])
def test_the_projection_is_gss(name, k):
    theirs = GSS[name]["project"][k]
    ours = gss_fit(name).project(theirs["include"])
    assert ours.ratio == pytest.approx(theirs["ratio"], abs=1e-3)
    assert ours.kl / ours.ratio == pytest.approx(theirs["kl"] / theirs["ratio"], rel=1e-3)
    assert ours.check == pytest.approx(theirs["check"], abs=1e-3)


def test_a_projection_may_bend_a_term_that_was_fitted_straight():
    name, k = NEARER
    theirs = GSS[name]["project"][k]
    ours = gss_fit(name).project(theirs["include"])
    assert ours.kl < theirs["kl"]
    assert abs(ours.check - 1) < abs(theirs["check"] - 1)


def test_where_gss_stops_in_a_local_minimum_our_score_is_lower():
    name = "airquality_partial_reml"
    assert gss_fit(name).score < 0.99 * GSS[name]["score"]


def test_where_gss_two_algorithms_disagree_we_match_the_exact_one():
    case, fit = GSS["topo_thin_plate"], gss_fit("topo_thin_plate")
    assert_agree(fit.predict(recorded_rows(case), se=True), case["exact"]["mean"])
    assert fit.scale == pytest.approx(case["exact"]["scale"], rel=1e-3)


def test_a_subjects_own_standard_error_follows_the_dense_equations():
    case, fit = GSS["sleepstudy_random_cl"], gss_fit("sleepstudy_random_cl")
    data, smoothing = table(case), fit.smoothing
    u, subject = (data["Days"].to_numpy() + 0.45) / 9.9, data["Subject"].cat.codes.to_numpy()
    k2, k1 = ((u - 0.5) ** 2 - 1 / 12) / 2, np.abs(u - u[:, None]) - 0.5
    kernel = np.outer(k2, k2) - (k1**4 - k1**2 / 2 + 7 / 240) / 24
    prior = kernel / (len(u) * smoothing["lambda"]) + smoothing.iloc[-1] * (
        subject == subject[:, None]
    )
    inverse, null = np.linalg.inv(np.eye(len(u)) + prior), np.vander(u, 2)
    residual = inverse - inverse @ null @ np.linalg.solve(null.T @ inverse @ null, null.T @ inverse)
    dense = np.sqrt(fit.scale * (1 - np.diag(residual)))

    assert_allclose(fit.predict(se=True, random=True)["se"], dense, rtol=1e-5)
    assert (np.array(case["subject"]["se.fit"]) < 0.8 * dense[case["at"]]).all()
