"""Landmarks and delays, against curves whose own are known."""

import numpy as np
import pandas as pd
import pytest

from mixture import mfda
from ssanova import DataError, load, ssanova
from ssanova.inference.timing.draws import Draws

# Half of a Gaussian bump's height is reached this many widths before its peak.
HALF = np.sqrt(2 * np.log(2))


def bump(t, at=4.0, width=1.2):
    return np.exp(-(((t - at) / width) ** 2) / 2)


def table(a, b, sd=0.1, seed=0, subjects=6):
    index = pd.MultiIndex.from_product([["a", "b"], range(subjects), np.linspace(0, 10, 21)])
    data = index.to_frame(index=False, name=["g", "id", "t"])
    data["mean"] = np.where(data.g == "a", a(data.t), b(data.t))
    return data.assign(y=data["mean"] + np.random.default_rng(seed).normal(0, sd, len(data)))


def late(t):
    return 1 + 0.6 * bump(t, 5)


def holds(row, value, width):
    return row["lower"] <= value <= row["upper"] and row["upper"] - row["lower"] < width


@pytest.fixture(scope="module")
def fit():
    return ssanova("y ~ s(t) * g", table(bump, late))


def test_landmarks_are_those_of_the_drawn_curve_and_hold_the_truth(fit):
    found = fit.landmarks(level=0.99)
    assert found.columns.tolist() == ["g", "landmark", "estimate", "lower", "upper"]
    found = found.set_index(["g", "landmark"])
    t = np.linspace(0, 10, 5001)
    for g, at, height in ("a", 4, 1), ("b", 5, 0.6):
        own, curve = found.loc[g], fit.predict({"t": t, "g": [g] * len(t)}).to_numpy()
        change = curve.max() - curve[0]
        dense = t[curve.argmax()], t[curve.argmin()], change, t[(curve - curve[0] > change / 2)][0]
        np.testing.assert_allclose(own["estimate"], dense, atol=0.003)
        assert holds(own.loc["peak_time"], at, 1)
        assert holds(own.loc["change"], height, 0.35)
        assert holds(own.loc["half_time"], at - HALF * 1.2, 1)


def test_a_delay_is_found_whatever_the_heights_and_changes_sign_with_the_order(fit):
    delay = fit.delay("g", "a", "b")
    assert holds(delay, 1, 0.5)
    np.testing.assert_allclose(-fit.delay("g", "b", "a").iloc[[0, 2, 1]], delay, atol=1e-3)


@pytest.mark.parametrize("shape", [bump, lambda t: np.tanh(t - 4), lambda t: np.sin(1.5 * t)])
def test_a_change_of_height_is_no_delay(shape):
    fit = ssanova("y ~ s(t) * g", table(shape, lambda t: 2 + 3 * shape(t)))
    assert holds(fit.delay("g", "a", "b", level=0.99), 0, 0.5)


def test_equal_curves_leave_doubt_about_a_delay_though_their_difference_is_shrunk_away():
    data = table(bump, bump)
    data.loc[data.g == "b", "y"] = data.y[data.g == "a"].to_numpy()
    delay = ssanova("y ~ s(t) * g", data).delay("g", "a", "b")
    # The standard error of a shift, when the shape is known: σ √(2 / Σ slope²).
    t = data.t[data.g == "a"]
    se = 0.1 * np.sqrt(2 / np.sum(((t - 4) / 1.2**2 * bump(t)) ** 2))
    assert 0.8 < (delay["upper"] - delay["lower"]) / (2 * 1.96 * se) < 1.3


@pytest.mark.parametrize(
    ("a", "b"),
    [(bump, lambda t: 0 * t), (bump, lambda t: -bump(t)), (lambda t: t / 5, lambda t: t / 3)],
    ids=["flat", "opposite", "straight"],
)
def test_some_curves_show_no_delay(a, b):
    delay = ssanova("y ~ s(t) * g", table(a, b)).delay("g", "a", "b")
    assert delay["lower"] < -1
    assert delay["upper"] > 1


def test_a_flat_curve_has_no_times():
    fit = ssanova("y ~ s(t) * g", table(bump, lambda t: 0 * t))
    flat = fit.landmarks(at={"g": "b"}).set_index("landmark")
    assert holds(flat.loc["change"], 0, 0.4)
    times = flat.drop("change")
    assert times["estimate"].isna().all()
    assert times[["lower", "upper"]].to_numpy().tolist() == [[0, 10]] * 3
    assert np.isnan(fit.delay("g", "a", "b")["estimate"])


def test_two_peaks_of_one_height_are_both_in_the_interval():
    def twice(t):
        return bump(t, 2.5, 0.8) + bump(t, 7.5, 0.8)

    peak = ssanova("y ~ s(t)", table(twice, twice)).landmarks(level=0.99).iloc[0]
    assert peak["lower"] < 2.6 < 7.4 < peak["upper"]


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma", "polr", "weibull"])
def test_a_peak_is_the_responses_in_every_family(family):
    data, rng = table(bump, lambda t: bump(t, 5), subjects=15), np.random.default_rng(1)
    eta = 2 * data["mean"]
    responses = {
        "poisson": rng.poisson(np.exp(1 + eta)),
        "binomial": (2 * eta - 2 + rng.logistic(size=len(eta)) > 0) * 1,
        "gamma": rng.gamma(5, np.exp(eta)),
        "polr": pd.cut(2 * eta + rng.logistic(size=len(eta)), [-99, 0, 2, 4, 99]),
        "weibull": np.exp(eta) * rng.weibull(2, len(eta)),
    }
    left = "cbind(y, died)" if family == "weibull" else "y"
    fit = ssanova(f"{left} ~ s(t) * g", data.assign(y=responses[family], died=1), family=family)
    found = fit.landmarks(at={"g": "a"}, level=0.99).set_index("landmark")
    assert holds(found.loc["peak_time"], 4, 2)
    assert found.loc["change", "estimate"] > 1
    assert holds(fit.delay("g", "a", "b", level=0.99), 1, 1.5)


def test_dates_give_dates_and_durations(fit):
    data, start = table(bump, late), pd.Timestamp("2020-01-01", tz="UTC")
    dated = ssanova("y ~ s(t) * g", data.assign(t=start + pd.to_timedelta(data.t, "D")))
    day, peak = pd.Timedelta(days=1), dated.landmarks().iloc[0, -3:]
    np.testing.assert_allclose(
        [(x - start) / day for x in peak], fit.landmarks().iloc[0, -3:].tolist(), atol=0.01
    )
    delays = [x / day for x in dated.delay("g", "a", "b")]
    np.testing.assert_allclose(delays, fit.delay("g", "a", "b"), atol=0.01)


def test_a_peak_at_the_turn_of_a_period_has_a_short_interval():
    data = table(lambda t: np.cos(np.pi * t / 5), lambda t: np.cos(np.pi * (t - 4) / 5))
    fit = ssanova("y ~ s(t, kind='periodic', domain=(0, 10)) * g", data)
    peak = fit.landmarks(level=0.99).iloc[0]
    assert holds(peak, 10 * round(peak["estimate"] / 10), 1)
    assert holds(fit.delay("g", "a", "b", level=0.99), 4, 0.3)


def test_other_covariates_share_a_delay_unless_they_are_held():
    data = pd.concat(
        table(bump, lambda t, lag=lag: bump(t - lag), seed=lag).assign(sex=sex)
        for sex, lag in [("f", 0), ("m", 1)]
    )
    fit = ssanova("y ~ z + s(t) * g * sex", data.assign(z=np.arange(len(data)) % 5))
    assert holds(fit.delay("g", "a", "b", at={"sex": "f"}, level=0.99), 0, 0.4)
    assert holds(fit.delay("g", "a", "b", at={"sex": "m"}, level=0.99), 1, 0.4)
    assert fit.delay("g", "a", "b")["estimate"] == pytest.approx(0.5, abs=0.1)
    assert fit.landmarks(x="t", at={"z": 1})["z"].tolist() == [1] * 16


def test_the_lighter_fit_is_the_fit_at_a_smaller_lambda():
    from ssanova import SSANOVA

    model = SSANOVA("y ~ s(t)", table(bump, bump))
    fit = model.fit()
    lighter = model.fit(smoothing=fit.smoothing * [1 / 8, 1])
    centre = Draws.of(fit._estimate, np.inf).centre
    np.testing.assert_allclose(centre, lighter._estimate.coefficients, rtol=1e-5, atol=1e-8)


def test_a_saved_fit_gives_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.zip")
    pd.testing.assert_frame_equal(load(tmp_path / "fit.zip").landmarks(), fit.landmarks())


def test_a_mixture_has_each_clusters():
    first = table(bump, late, subjects=12)
    second = table(lambda t: -bump(t, 6), lambda t: -2 * bump(t, 6), seed=1, subjects=8)
    fit = mfda("y ~ s(t) * g + (1|id)", pd.concat([first, second.assign(id=second.id + 50)]), K=2)
    found = fit.landmarks(level=0.99).set_index(["cluster", "g", "landmark"])
    assert holds(found.loc[1, "b", "peak_time"], 5, 1)
    assert holds(found.loc[2, "b", "trough_time"], 6, 1)
    assert holds(found.loc[2, "b", "change"], -2, 0.4)
    delays = fit.delay("g", "a", "b", level=0.99).set_index("cluster")
    assert holds(delays.loc[1], 1, 0.4)
    assert holds(delays.loc[2], 0, 0.4)
    assert fit.cluster(2).delay("g", "a", "b", level=0.99).tolist() == delays.loc[2].tolist()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.delay("g", "a", "c"), "has no level 'c'"),
        (lambda fit: fit.delay("h", "a", "b"), "does not depend on a column 'h'"),
        (lambda fit: fit.delay("g", "a", "b", at={"g": "a"}), "cannot hold it fixed"),
        (lambda fit: fit.landmarks(x="g"), "must name a numeric covariate"),
        (lambda fit: fit.landmarks(at="a"), "at takes"),
        (lambda fit: fit.landmarks(level=95), "level must lie"),
        (lambda _: ssanova("y ~ g", table(bump, bump)).landmarks(), "no curve"),
        (lambda _: ssanova("y ~ s(t) + g", table(bump, bump)).delay("g", "a", "b"), "parallel"),
    ],
)
def test_a_question_without_an_answer_is_refused(fit, ask, words):
    with pytest.raises(DataError, match=words):
        ask(fit)
