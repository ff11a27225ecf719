import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from ssanova import SSANOVA, gssanova, load

FORMULA = "y ~ x * g + (1|id)"
X = np.linspace(0, 1, 120)
METHODS = pytest.mark.parametrize("method", ["gcv", "reml"])


@pytest.fixture(scope="module")
def fit(counts):
    return gssanova(FORMULA, "negative_binomial", counts, offset="depth", method="reml")


def test_the_curves_the_size_and_the_variance_are_recovered(fit, counts):
    found = fit.predict(counts.assign(depth=0), se=True, scale="link")
    assert (np.abs(found.fit - counts.eta) < 3 * found.se).all()
    assert found.se.max() < 0.2
    assert 3 < fit.size < 5.5
    assert 0.08 < fit.cov_re["id"].iloc[0, 0] < 0.3


def test_bands_on_the_response_scale_are_those_of_the_link_carried_over(fit, counts):
    link, response = (fit.predict(counts, se=True, scale=each) for each in ["link", "response"])
    ends = ["fit", "lower", "upper"]
    assert np.allclose(response[ends], np.exp(link[ends]))
    assert np.allclose(response.se, response.fit * link.se)


def test_residuals_are_signed_roots_of_the_deviance(fit, counts):
    family = families.NegativeBinomial(alpha=1 / fit.size)
    assert np.allclose(fit.resid, family.resid_dev(counts.y, fit.fittedvalues))


def test_a_difference_is_found_where_there_is_one(fit):
    table = fit.difference("g", "b", "a").table
    assert (table.lower[table.x > 0.8] > 0).all()
    assert (table.lower[table.x < 0.4] < 0).all()
    assert table.fit.iloc[-1] == pytest.approx(2, abs=0.6)


def test_a_projection_misses_the_interaction(fit):
    assert fit.project(["x", "g"]).ratio > 0.05 > 100 * fit.project(["x", "g", "x:g"]).ratio


@METHODS
def test_holding_a_fits_own_smoothing_gives_it_again(counts, method):
    model = SSANOVA("y ~ x + (1|id)", counts, family="nbinomial", offset="depth")
    first = model.fit(method)
    again = model.fit(method, smoothing=first.smoothing)
    assert np.allclose(again.fittedvalues, first.fittedvalues, rtol=1e-3)


def test_skip_iter_comes_close_to_the_full_search(counts):
    full, quick = (
        gssanova("y ~ x * g", "nbinomial", counts, nu=3, skip_iter=skip) for skip in (False, True)
    )
    assert full.score < quick.score < 1.01 * full.score


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", families.NegativeBinomial(alpha=0.5)),
        ("y > 9", families.Binomial(families.links.Probit())),
        ("y + 1", families.Gamma(families.links.Log())),
        ("y + 1", families.InverseGaussian(families.links.Log())),
        ("y", families.Gaussian(families.links.Log())),
    ],
)
def test_unpenalised_terms_give_statsmodels_glm(counts, response, family):
    table = counts.assign(y=counts.eval(response).astype(float))
    ours = gssanova("y ~ fixed(x)", family, table, weights="w", offset="depth")
    x = np.column_stack([np.ones(len(table)), table.x])
    theirs = GLM(table.y, x, family, offset=table.depth, var_weights=table.w).fit(tol=1e-13)
    assert np.allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-4)


@METHODS
def test_the_units_of_a_positive_response_do_not_matter(counts, method):
    small, large = (
        gssanova(f"I((y + 1) * {unit}) ~ x", "inverse_gaussian", counts, method=method)
        for unit in (1e-6, 1e6)
    )
    assert np.allclose(large.fittedvalues, 1e12 * small.fittedvalues, rtol=1e-3)


@METHODS
@pytest.mark.parametrize(
    ("formula", "family", "y"),
    [
        ("y ~ x", "binomial", X > 0.5),
        ("y ~ fixed(x)", "binomial", X > 0.5),
        ("y ~ x", "nbinomial", 0 * X),
        ("y ~ x + late", "poisson", 3e6 * (X > 0.5)),
    ],
)
def test_separation_gives_a_finite_fit_and_a_warning(formula, family, y, method):
    with pytest.warns(PerfectSeparationWarning, match="edge of their range"):
        fit = gssanova(formula, family, {"x": X, "y": y, "late": X > 0.5}, method=method)
    assert np.isfinite(fit.predict(se=True, scale="link")).all(axis=None)
    assert fit.fittedvalues.to_numpy() == pytest.approx(1.0 * y, abs=0.45, rel=1e-3)
    assert "edge of their range" in " ".join(str(fit.summary()).split())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_rare_outcome_is_not_taken_for_separation_in_any_units(unit):
    x = np.linspace(0, 1, 1000)
    y = np.random.default_rng(0).binomial(1, 1 / (1 + np.exp(8 - 8 * x)))
    fit = gssanova("y ~ fixed(x)", "binomial", {"x": x * unit, "y": y})
    expected = GLM(y, np.column_stack([x**0, x]), families.Binomial()).fit()
    assert np.allclose(fit.fittedvalues, expected.fittedvalues)


@METHODS
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("family", "size"), [("poisson", 1e15), ("nbinomial", 20)])
def test_counts_in_the_millions_are_fitted(family, size, method):
    rng, mean = np.random.default_rng(0), 1e7 * np.exp(np.sin(6 * X))
    y = rng.poisson(rng.gamma(size, mean / size))
    found = gssanova("y ~ x", family, {"x": X, "y": y}, method=method).predict(se=True)
    assert (np.abs(found.fit - mean) < 4 * found.se).all()
    assert (found.se < np.sqrt(mean + mean**2 / size)).all()


def test_counts_too_varied_for_the_poisson_are_warned_of(counts):
    with pytest.warns(UserWarning, match="vary more than the poisson.*negative_binomial"):
        gssanova("y ~ x", "poisson", counts)


def test_a_basis_too_narrow_for_the_curve_is_widened():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.linspace(0, 1, 6000)})
    eta = 4 + np.sin(2 * np.pi * 35 * table.x)
    with pytest.warns(UserWarning, match="nearly all of its knots"):
        fit = gssanova("y ~ x", "poisson", table.assign(y=rng.poisson(np.exp(eta))), method="reml")
    assert fit.edf > 125
    assert np.std(fit.predict(scale="link") - eta) < 0.05


def test_a_saved_fit_keeps_its_family_and_size(fit, counts, tmp_path):
    fit.save(tmp_path / "fit")
    opened = load(tmp_path / "fit")
    assert opened.size == fit.size
    assert opened.predict(counts, se=True).equals(fit.predict(counts, se=True))
