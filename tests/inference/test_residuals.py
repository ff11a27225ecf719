"""Faults in a model that its residuals, or the means of its design points, give away."""

import numpy as np
import pandas as pd
import pytest

from ssanova import ssanova
from ssanova.core import codes_of

TIMES = np.array([0, 3, 6, 9, 12, 18, 24, 30, 36, 48, 60, 72, 120, 168.0])


def test_months_whose_period_is_a_step_short_are_told_so():
    month = np.tile(np.arange(1, 13), 10)
    y = np.random.default_rng(1).normal(10 * np.sin(2 * np.pi * (month - 0.5) / 12), 0.5)
    short, right = (
        ssanova(f"y ~ s(m, kind='periodic', domain=(1, {end}))", {"m": month, "y": y}).summary()
        for end in (12, 13)
    )
    assert codes_of(short.notes) == ["period_ends"] and "from 1 to 13" in short.notes[0]
    assert not right.notes


def test_the_same_hour_at_both_ends_of_a_day_is_no_fault():
    hour = np.tile(np.arange(0, 25, 2), 10)
    data = {"h": hour, "y": np.random.default_rng(1).normal(np.sin(np.pi * hour / 12), 0.1)}
    assert not ssanova("y ~ s(h, kind='periodic', domain=(0, 24))", data).summary().notes


def genes(curve, sample_deviation):
    rng = np.random.default_rng(2)
    gene, group, time = np.indices((80, 2, len(TIMES))).reshape(3, -1)
    y = curve(TIMES[time]) + 1.5 * group + rng.normal(0, 0.5, 80)[gene]
    y += rng.normal(0, sample_deviation, (2, len(TIMES)))[group, time]
    data = {"gene": gene, "g": np.array(["a", "b"])[group], "t": TIMES[time]}
    return pd.DataFrame(data).assign(y=rng.normal(y, 0.35))


def test_samples_that_share_an_error_do_not_throw_the_curve_about_in_the_gaps():
    fit = ssanova("y ~ s(t) * g + (1|gene)", genes(lambda t: np.tanh((t - 30) / 20), 0.3))
    assert "sample_effects" in codes_of(fit.summary().notes)
    assert np.sqrt(fit.cov_re["t:g"].iloc[0, 0]) == pytest.approx(0.3, abs=0.1)
    table = fit.difference("g", "b", "a").table
    assert (table["lower"] < 1.5).all() and (table["upper"] > 1.5).all()
    assert table["fit"].between(1, 2).all()


@pytest.mark.filterwarnings("ignore:The curve swings")
def test_a_fast_early_response_is_not_put_down_to_the_samples():
    fit = ssanova("y ~ s(t) * g + (1|gene)", genes(lambda t: 3 * np.exp(-(((t - 6) / 3) ** 2)), 0))
    assert list(fit.cov_re) == ["gene"]
