"""censored() for one population: against survreg, scipy's normal, and data with a known curve."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from ssanova import DataError, FormulaError, load, ssanova
from ssanova.families.censored import CensoredNormal
from ssanova.families.ordinal import ProportionalOdds

NORMAL, NU, STEP = CensoredNormal(), np.array([1.7]), 1e-5
Y = np.array([[0.3, 0, 2, 1], [0, 0, 2, 2], [2, 0, 2, 0.5], [2, -np.inf, 2, 1], [0, 0, np.inf, 1]])
ETA = np.array([1.0, -0.4, 1.2, -9, -6])
CAPPED = "censored(y, upper=1) ~ s(t)"


def slope(function):
    return (function(STEP) - function(-STEP)) / (2 * STEP)


@pytest.fixture(scope="module")
def capped():
    rng = np.random.default_rng(0)
    t = np.repeat(np.linspace(0, 1, 25), 16)
    uncapped = 1.3 * np.sin(2 * np.pi * t) + rng.normal(0, 0.5, 400)
    return pd.DataFrame({"t": t, "uncapped": uncapped, "y": np.minimum(uncapped, 1)})


def test_the_density_is_scipys():
    normal = stats.norm(ETA, 1 / (NU * Y[:, 3]))
    density, below, above = (f(Y[:, 0]) for f in (normal.logpdf, normal.logcdf, normal.logsf))
    expected = [density[0], below[1], above[2], above[3], below[4]]
    assert NORMAL.log_density(Y, ETA, NU) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("each", "y", "nu"),
    [(NORMAL, Y, NU), (ProportionalOdds(), np.array([0, 1, 2, 3, 1]), [0.7, 2])],
)
def test_an_expansion_has_the_log_densitys_three_derivatives(each, y, nu):
    nu = np.array(nu)
    rows = each.given(y, nu)
    found = np.array([*rows.expansion(ETA), rows.curvature_slope(ETA)])
    slopes = slope(lambda h: np.array(rows.expansion(ETA + h)))
    assert found[0] == pytest.approx(each.log_density(y, ETA, nu))
    assert found[1:] == pytest.approx(slopes * [[1], [-1], [1]], rel=1e-4, abs=1e-7)


def test_the_derivatives_in_nu_are_the_numerical_ones():
    def at(h):
        return NORMAL.nuisance_derivatives(Y, ETA, NU * np.exp(h), np.ones(5))

    total = slope(lambda h: NORMAL.log_density(Y, ETA, NU * np.exp(h)).sum())
    mixed = slope(lambda h: NORMAL.derivatives(Y, ETA, NU * np.exp(h))[0])
    assert at(0).slope == pytest.approx([total])
    assert at(0).curvature[0] == pytest.approx(-slope(lambda h: at(h).slope))
    assert at(0).mixed[:, 0] == pytest.approx(-mixed, abs=1e-7)


def test_the_divergence_is_kullback_and_leiblers():
    true, other = stats.norm(1, 1 / 1.7), stats.norm(0.2, 1 / 1.7)
    inside = integrate.quad(lambda y: true.pdf(y) * (true.logpdf(y) - other.logpdf(y)), 0, 2)[0]
    ends = sum(
        p * np.log(p / q) for p, q in [(true.cdf(0), other.cdf(0)), (true.sf(2), other.sf(2))]
    )

    def at(h):
        return NORMAL.divergence(Y[:1], (ETA[:1], NU), np.array([0.2 + h]), NU)

    assert at(0) == pytest.approx([inside + ends])
    assert NORMAL.expected_score(Y[:1], (ETA[:1], NU), np.array([0.2]), NU) == pytest.approx(
        -slope(at)
    )


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_a_linear_model_is_survregs_in_any_unit(unit):
    """The values are from censored.R."""
    tobin = pd.read_csv(Path(__file__).parent / "data" / "tobin.csv")
    tobin["durable"] *= unit
    fit = ssanova("censored(durable, lower=0) ~ fixed(age) + fixed(quant)", tobin)
    assert list(fit.params / unit) == pytest.approx([15.14486636, -0.1290592841, -0.04554166295])
    assert list(fit.bse / unit) == pytest.approx([16.07945319, 0.2185835966, 0.05825411548])
    assert fit.scale == pytest.approx((5.572539763 * unit) ** 2)
    assert fit.llf + 7 * np.log(unit) == pytest.approx(-28.9401332)


def test_limits_that_nothing_reaches_give_the_gaussian_fit_with_its_weights(capped):
    capped = capped.assign(w=np.tile([1, 9], 200))
    plain, censored = (
        ssanova(f"{left} ~ s(t)", capped, weights="w", method="reml")
        for left in ("uncapped", "censored(uncapped, -99, 99)")
    )
    assert censored.predict().to_numpy() == pytest.approx(plain.predict().to_numpy(), abs=1e-3)
    assert censored.scale == pytest.approx(plain.scale, rel=1e-3)


@pytest.mark.parametrize("method", ["gcv", "reml"])
def test_the_curve_is_recovered_above_the_ceiling(capped, method):
    fit, at = ssanova(CAPPED, capped, method=method), pd.DataFrame({"t": [0.25, 0.75]})
    assert list(fit.predict(at)) == pytest.approx([1.3, -1.3], abs=0.15)
    assert fit.scale == pytest.approx(0.25, rel=0.15)
    normal = stats.norm(fit.predict(at)[0], np.sqrt(fit.scale))
    observed = fit.curves(at, scale="observed")
    assert observed["fit"][0] == pytest.approx(normal.expect(lambda y: y, ub=1) + normal.sf(1))
    assert observed["upper"][0] < 1 == fit.get_prediction(at).summary_frame()["obs_ci_upper"][0]


def test_a_ceiling_that_was_not_stated_is_named_with_the_formula_to_write(capped):
    def notes(left, table=capped):
        return " ".join(str(ssanova(f"{left} ~ s(t)", table).summary()).split())

    assert "censored(y, upper=1)" in notes("y")
    assert "censored" not in notes("uncapped")
    changes = capped.assign(t=np.arange(400) % 5, y=np.arange(400) % 5 * np.exp(capped.uncapped))
    assert "censored" not in notes("y", changes)


def test_empty_cells_and_a_column_of_limits_mean_the_same_as_values_at_them(capped, tmp_path):
    limit = np.tile([-1, -0.5], 200)
    table = capped.assign(limit=limit, y=np.maximum(capped.uncapped, limit))
    table["seen"] = table.y.where(table.y > limit)
    table["raw"] = np.exp(table.seen).fillna(0)
    written = ssanova("censored(y, lower=limit) ~ s(t)", table)
    for left in "seen", "log(raw)":
        ssanova(f"censored({left}, limit, missing=True) ~ s(t)", table).save(tmp_path / "fit.zip")
        assert load(tmp_path / "fit.zip").llf == pytest.approx(written.llf)
    assert ssanova("censored(seen, lower=limit) ~ s(t)", table).nobs == table.seen.count()
    with pytest.raises(DataError, match="newdata with limit"):
        written.curves(scale="observed")


def test_a_level_that_is_censored_throughout_is_warned_of(capped):
    table = capped.assign(g=np.tile(["a", "b"], 200))
    table["y"] = table.y.where(table.g == "a", 1) * 1000
    with pytest.warns(Warning, match="only zeros or censored times"):
        ssanova("censored(y, upper=1000) ~ s(t) + g", table)


@pytest.mark.parametrize(
    ("left", "error", "message"),
    [
        ("censored(uncapped, upper=2)", DataError, "uncapped is above its upper limit, 2, in row"),
        ("censored(y, lower=0)", DataError, r"y is below its lower limit, 0, in rows"),
        ("censored(y, 1, -9)", DataError, "lower limit of censored.. is not below the upper"),
        ("censored(0 * y, lower=0)", DataError, "Every value is at a limit"),
        ("censored(y)", FormulaError, "needs a limit"),
        ("censored(y, upper=1, missing=True)", FormulaError, "Give that as lower="),
        ("censored(y, top=1)", FormulaError, "not top="),
        ("log(censored(y, upper=1))", FormulaError, "the whole of the left side"),
    ],
)
def test_what_cannot_be_meant_is_refused(capped, left, error, message):
    with pytest.raises(error, match=message):
        ssanova(f"{left} ~ s(t)", capped)


def test_other_families_and_models_of_the_errors_are_refused(capped):
    with pytest.raises(FormulaError, match=r"censored\(\) is for Gaussian"):
        ssanova(CAPPED, capped, family="poisson")
    with pytest.raises(FormulaError, match="the family is censored"):
        ssanova(CAPPED, capped, errors="ar1(t)")


def test_subjects_who_stay_at_the_ceiling_do_not_pull_the_mean_down():
    """At the mode of their effects, the mean would be too low by about 0.6."""
    rng, who = np.random.default_rng(0), np.repeat(np.arange(600), 5)
    uncapped = rng.normal(0, 4, 600)[who] + rng.normal(size=3000)
    table = {"id": who, "y": np.minimum(uncapped, 0)}
    fit = ssanova("censored(y, upper=0) ~ 1 + (1|id)", table)
    assert fit.params.item() == pytest.approx(uncapped.mean(), abs=0.25)
