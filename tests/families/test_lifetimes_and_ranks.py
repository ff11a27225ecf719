"""Whole fits of lifetimes and of ordered responses, to data with a known truth."""

import numpy as np
import pandas as pd
import pytest

from ssanova import SSANOVA, DataError, FormulaError, gssanova

LEVELS = ["low", "middle", "high", "top"]


def simulate(seed=0, rows=300, end=4.0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.uniform(size=rows), "id": np.arange(rows) % 30})
    table["eta"] = np.sin(5 * table.x)
    life = np.exp(table.eta) * rng.weibull(2, rows)
    table = table.assign(time=np.minimum(life, end), status=1.0 * (life < end), entry=0.0)
    table["grade"] = pd.cut(rng.logistic(-table.eta), [-np.inf, 0, 1, 2, np.inf], labels=LEVELS)
    return table.set_axis(table.index + 100)


TABLE = simulate()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("time", 0, r"The time, time, is not positive in row 107 \(0.0\)"),
        ("status", 2, r"neither 0 nor 1 in row 107 \(2.0\)"),
        ("entry", 9, r"entry.* not before time in row 107 \(9.0\)"),
        ("entry", -1, r"entry.* negative in row 107"),
    ],
)
def test_an_impossible_lifetime_is_refused_with_its_row(column, value, message):
    table = TABLE.copy()
    table.loc[107, column] = value
    with pytest.raises(DataError, match=message):
        gssanova("cbind(time, status, entry) ~ x", "weibull", table)


@pytest.mark.parametrize(
    ("response", "family", "error", "message"),
    [
        ("time", "lognorm", FormulaError, r"cbind\(time, 1\)"),
        ("cbind(time, status, entry)", "binomial", FormulaError, "3 columns"),
        ("cbind(time, 0)", "weibull", DataError, "Every time is censored"),
        ("cbind(entry + 1, status)", "weibull", DataError, "times are equal"),
        ("factor(grade)", "polr", DataError, "must be an ordered factor"),
        ("status", "polr", DataError, r"ordered\(status\)"),
        ("ordered(entry)", "polr", DataError, "from 2 to 100 levels in use, but has 1"),
        ("ordered(x)", "polr", DataError, "but has 300"),
        ("Surv(time, status)", "weibull", FormulaError, r"cbind\(time, status\)"),
        ("cbind(id, 0)", "nbinomial", DataError, "The size, 0, is not positive"),
    ],
)
def test_a_response_of_the_wrong_form_is_refused(response, family, error, message):
    with pytest.raises(error, match=message):
        gssanova(f"{response} ~ x", family, TABLE)


def test_the_unit_of_time_only_shifts_the_fit():
    days, tiny = (gssanova(f"cbind(time * {k}, status) ~ x", "weibull", TABLE) for k in (1, 1e-30))
    assert tiny.nu == pytest.approx(days.nu, rel=1e-3)
    assert tiny.predict().to_numpy() * 1e30 == pytest.approx(days.predict(), rel=1e-3)


def test_splitting_a_lifetime_at_a_time_of_entry_keeps_its_likelihood():
    halves = [TABLE.assign(time=TABLE.time / 2, status=0), TABLE.assign(entry=TABLE.time / 2)]
    whole, split = (
        gssanova("cbind(time, status, entry) ~ fixed(x)", "loglogis", table)
        for table in (TABLE, pd.concat(halves))
    )
    assert [split.llf, split.nu, *split.params] == pytest.approx(
        [whole.llf, whole.nu, *whole.params], rel=1e-5
    )


def test_bands_hold_under_heavy_censoring():
    rng, errors = np.random.default_rng(0), []
    for _ in range(25):
        x, life = rng.uniform(size=400), rng.weibull(1, 400)
        table = {"x": x, "time": np.minimum(life, 0.1), "status": life < 0.1}
        fit = gssanova("cbind(time, status) ~ x", "weibull", table, method="reml", nbasis=6)
        errors.append(fit.predict({"x": [0.5]}, se=True, scale="link").eval("fit / se")[0])
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.3


@pytest.mark.parametrize(
    ("response", "family"), [("cbind(time, status)", "weibull"), ("grade", "polr")]
)
def test_a_fit_finds_the_curve_and_its_smoothing_gives_it_again(response, family):
    model = SSANOVA(f"{response} ~ x + (1|id)", TABLE, family=family)
    fit = model.fit("reml")
    found = fit.predict(se=True, scale="link")
    assert fit.converged
    assert (np.abs(found.fit - TABLE.eta) < 3 * found.se).all()
    assert fit.nu == pytest.approx(2 if family == "weibull" else [1, 1], rel=0.25)
    assert model.fit("reml", smoothing=fit.smoothing).llf == pytest.approx(fit.llf, abs=1e-2)
    assert fit.plot().axes
    assert fit.plot_residuals().axes


@pytest.mark.parametrize(
    ("seed", "rows", "family"), [(3, 6, "weibull"), (3, 15, "weibull"), (6, 30, "lognorm")]
)
def test_a_small_sample_is_not_interpolated(seed, rows, family):
    fit = gssanova("cbind(time, status) ~ x", family, simulate(seed, rows))
    assert fit.converged
    assert fit.edf < 6


def test_a_smooth_terms_test_is_that_of_the_fit_at_its_own_nu():
    estimated = gssanova("cbind(time, status) ~ x + id", "weibull", TABLE)
    known = SSANOVA("cbind(time, status) ~ x + id", TABLE, family="weibull", nu=estimated.nu)
    expected = known.fit(smoothing=estimated.smoothing).terms
    assert estimated.terms.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-3)


def test_new_lifetimes_fall_in_their_intervals():
    new = simulate(1, 2000, np.inf).query("0.01 < x < 0.99")
    ends = gssanova("cbind(time, status) ~ x", "weibull", TABLE).get_prediction(new).summary_frame()
    assert new.time.between(ends.obs_ci_lower, ends.obs_ci_upper).mean() == pytest.approx(
        0.95, abs=0.025
    )


def test_an_infinite_mean_lifetime_is_infinite_and_is_explained():
    with pytest.warns(UserWarning, match="mean lifetime.* is infinite"):
        fit = gssanova("cbind(time^6, status) ~ x", "loglogis", TABLE)
    assert np.isposinf(fit.predict()).all()
    assert np.isfinite(fit.plot().axes[0].get_ylim()).all()


def test_a_group_without_events_is_warned_of():
    table = TABLE.assign(late=TABLE.id < 3, status=TABLE.status * (TABLE.id >= 3))
    with pytest.warns(UserWarning, match="censored times"):
        gssanova("cbind(time, status) ~ x + late", "weibull", table)


def test_an_ordered_response_predicts_the_probabilities_of_the_levels_in_use():
    table = TABLE.assign(grade=TABLE.grade.cat.set_categories(["none", *LEVELS]))
    fit = gssanova("grade ~ 1", "polr", table)
    shares = TABLE.grade.value_counts(normalize=True, sort=False)
    assert fit.predict().iloc[0].to_dict() == pytest.approx(shares.to_dict())
    assert fit.fittedvalues.iloc[0] == pytest.approx(TABLE.grade.cat.codes.mean() + 1)
    assert "Cut above middle" in str(fit.summary())


def test_two_ordered_levels_are_the_binomial_with_the_sign_turned():
    ordered = gssanova("ordered(time > 1) ~ x", "polr", TABLE, method="reml")
    binomial = gssanova("I(time <= 1) ~ x", "binomial", TABLE, method="reml")
    assert ordered.predict()["False"].to_numpy() == pytest.approx(binomial.predict(), abs=1e-4)


def test_many_levels_and_a_strong_effect_converge():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    fit = gssanova(
        "ordered(y) ~ fixed(x)", "polr", {"x": x, "y": pd.qcut(rng.logistic(8 * x), 12).codes}
    )
    assert fit.converged
    assert abs(fit.params.iloc[1] + 8) < 3 * fit.bse.iloc[1]
