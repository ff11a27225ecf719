"""With gss's knots we give gss's numbers, or a lower score."""

import numpy as np
import pytest

from tests.densities.recorded import DENSITIES, HAZARDS, density, hazard, table

# In these, gss's score is higher than ours.
LOWER_DENSITIES = ["faithful", "three"]
LOWER_HAZARDS = ["stan_crossed", "partial", "counted"]


def gap_of_density(name, own_knots=False):
    case = DENSITIES[name]
    return np.abs(density(name, own_knots).pdf(table(case["at"])) - case["pdf"]).max() / max(
        case["pdf"]
    )


def band(name, own_knots=False):
    """gss leaves an offset out of its hazards."""
    include = ["1", "time", "x"] if name == "offset" else None
    return hazard(name, own_knots).predict(table(HAZARDS[name]["at"]), se=True, include=include)


def gap_of_hazard(name, own_knots=False):
    case = HAZARDS[name]
    return (np.abs(np.log(band(name, own_knots)["fit"] / case["fit"])) / case["se.fit"]).max()


@pytest.mark.parametrize("name", [x for x in DENSITIES if x not in LOWER_DENSITIES])
def test_a_density_is_within_two_percent_of_the_peak(name):
    assert gap_of_density(name) < 0.02
    assert density(name).score == pytest.approx(DENSITIES[name]["score"], abs=2e-3)


@pytest.mark.parametrize("name", LOWER_DENSITIES)
def test_a_density_scores_lower_than_gss_once_that_integrates_to_one(name):
    case = DENSITIES[name]
    assert density(name).score < case["score"] + np.log(case["integral"])


@pytest.mark.parametrize("name", [x for x in HAZARDS if x not in LOWER_HAZARDS])
def test_a_log_hazard_is_within_a_tenth_of_a_standard_error(name):
    assert gap_of_hazard(name) < 0.1
    assert hazard(name).score == pytest.approx(HAZARDS[name]["score"], abs=2e-4)


@pytest.mark.parametrize("name", LOWER_HAZARDS)
def test_a_hazard_scores_lower_than_gss(name):
    assert hazard(name).score < HAZARDS[name]["score"]
    assert gap_of_hazard(name) < 0.3


@pytest.mark.parametrize("name", HAZARDS)
def test_the_standard_errors_are_those_of_gss(name):
    np.testing.assert_allclose(band(name)["se"], HAZARDS[name]["se.fit"], rtol=0.05)


@pytest.mark.parametrize("name", [x for x in DENSITIES if x.startswith("help")])
def test_our_own_knots_give_the_densities_of_the_help_pages(name):
    assert gap_of_density(name, own_knots=True) < 0.02


@pytest.mark.parametrize("name", ["help_gastric", "help_stan"])
def test_our_own_knots_give_the_hazards_of_the_help_pages(name):
    assert gap_of_hazard(name, own_knots=True) < 0.1


def test_distribution_functions_and_quantiles():
    case, fit = DENSITIES["help_buffalo"], density("help_buffalo")
    np.testing.assert_allclose(fit.cdf(np.linspace(0, 150, 51)), case["cdf"], atol=1e-3)
    np.testing.assert_allclose(fit.ppf([0.05, 0.25, 0.5, 0.75, 0.95]), case["ppf"], atol=0.1)


def test_conditional_densities_and_quantiles():
    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    case, fit = DENSITIES["help_aids"], density("help_aids")
    found = fit.pdf(np.linspace(0, 100, 51), given={"incu": 50})
    # Most of this one lies where nothing could be seen, so a small change of smoothing shows.
    assert fit.score < case["score"]
    np.testing.assert_allclose(found, case["conditional"], atol=0.06 * max(case["conditional"]))
    np.testing.assert_allclose(fit.ppf(shares, given={"incu": 50}), case["ppf"], atol=1.5)
    case, fit = DENSITIES["help_gastric"], density("help_gastric")
    found = fit.pdf(["1", "2"], given={"futime": 150})
    np.testing.assert_allclose(found, case["conditional"], atol=1e-3)
    np.testing.assert_allclose(fit.ppf(shares, given={"trt": "1"}), case["ppf"], atol=2)


def test_survival_and_hazard_curves():
    rows = {"futime": [600, 1200, 1200], "trt": "1"}
    found = hazard("help_gastric").survival(rows, start=[0, 600, 0])
    np.testing.assert_allclose(found, HAZARDS["help_gastric"]["survival"], atol=5e-3)
    found = hazard("help_stan").predict({"futime": np.linspace(0, 60, 51), "age": 20})
    np.testing.assert_allclose(found, HAZARDS["help_stan"]["curve"], rtol=0.04)


@pytest.mark.parametrize(
    ("fit", "name", "case"),
    [(density, x, each) for x, case in DENSITIES.items() for each in case["project"]]
    + [(hazard, x, each) for x, case in HAZARDS.items() for each in case["project"]],
)
def test_projections(fit, name, case):
    assert fit(name).project(case["include"]).ratio == pytest.approx(case["ratio"], rel=0.1)
