from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mixture import mfda
from ssanova import SSANOVA, ssanova
from ssanova.core import codes_of


def samples(seed=0, size=60):
    rng = np.random.default_rng(seed)
    t = rng.random(size)
    y, n = rng.normal(np.sin(6 * t), 0.4), rng.poisson(np.exp(1 + np.sin(6 * t)))
    return pd.DataFrame({"t": t, "y": y, "n": n, "id": np.arange(size) % 6}), rng


@pytest.mark.parametrize("formula", ["y ~ s(t)", "y ~ s(t) + (1|id)"])
@pytest.mark.parametrize(("most", "deviation"), [(2, 0.02), (4, 0.15), (3, 0)])
def test_technical_duplicates_fit_as_their_averages_do(formula, most, deviation):
    data, rng = samples()
    data = data.loc[data.index.repeat(rng.integers(1, most + 1, 60))]
    data = data.assign(y=rng.normal(data["y"], deviation))
    fit, averages = ssanova(formula, data), ssanova(formula, data.groupby(level=0).mean())
    assert_allclose(fit.curves()[["fit", "se"]], averages.curves()[["fit", "se"]], atol=1e-4)
    assert len(fit.resid) == len(data)
    assert "were averaged to 60" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(("y", "family"), [("y", "gaussian"), ("n", "poisson")])
def test_rows_that_a_join_doubled_count_once(y, family):
    data = samples()[0].assign(t=lambda d: d["t"].round(1))
    twice, once = (ssanova(f"{y} ~ s(t)", pd.concat([data] * k), family=family) for k in (2, 1))
    assert_allclose(twice.curves()[["fit", "se"]], once.curves()[["fit", "se"]], 1e-4)


@pytest.mark.parametrize(
    "truth", [np.sin, lambda t: np.sin(1.2 * t), lambda t: 3 * np.exp(-((t - 9) ** 2))]
)
def test_true_replicates_stay_rows_however_precise(truth):
    t = np.arange(24.0).repeat(3)
    y = np.random.default_rng(0).normal(truth(t), 0.05)
    assert ssanova("y ~ s(t)", {"t": t, "y": y}).nobs == 72


def test_rows_that_a_join_doubled_make_no_more_clusters():
    data = samples(size=120)[0].assign(y=lambda d: d["y"] * np.where(d["id"] < 4, 1, -1))
    with pytest.warns(UserWarning, match="Every row occurs 2 times"):
        twice = mfda("y ~ s(t) + (1|id)", pd.concat([data] * 2), K=2)
    assert twice.bic == pytest.approx(mfda("y ~ s(t) + (1|id)", data, K=2).bic)


def duplicated(seed=0, deviation=0.02):
    data, rng = samples(seed)
    data = data.loc[data.index.repeat(2)]
    return data.assign(y=rng.normal(data["y"], deviation))


@pytest.mark.parametrize("errors", ["student()", "var(s(t))", "ar1(t)", "auto"])
@pytest.mark.parametrize("deviation", [0, 0.02])
def test_every_model_of_the_errors_sees_the_same_rows(errors, deviation):
    data = duplicated(deviation=deviation)
    fit, averages = (
        ssanova("y ~ s(t)", x, errors=errors) for x in (data, data.groupby(level=0).mean())
    )
    assert fit.nobs == 60
    assert_allclose(fit.curves()[["fit", "se"]], averages.curves()[["fit", "se"]], atol=1e-3)


def test_duplicates_on_a_surface_are_averaged():
    rng = np.random.default_rng(1)
    a, b = rng.random((2, 150))
    data = pd.DataFrame({"a": a, "b": b, "y": rng.normal(np.sin(4 * a) * b, 0.3)}).loc[
        [*range(150)] * 2
    ]
    assert ssanova("y ~ a * b", data.assign(y=rng.normal(data["y"], 0.03))).nobs == 150


def test_children_of_one_age_are_not_duplicates():
    data = pd.read_csv(Path(__file__).with_name("gagurine.csv"))
    fit = ssanova("log(GAG) ~ Age", data)
    assert fit.nobs == 314
    assert (abs(fit.predict(data) - data["fit"]) / data["se"]).max() < 0.05


def test_weaker_signs_of_duplicates_leave_the_rows_and_earn_a_note():
    data, rng = samples(size=200)
    data = data.loc[data.index.repeat(2)]
    fit = ssanova("y ~ s(t)", data.assign(y=rng.normal(data["y"], 0.5)))
    assert fit.nobs == 400
    assert codes_of(fit._fit.notes) == ["possible_duplicates"]


def test_the_table_is_fitted_as_it_was_given():
    data = samples()[0]
    expected, model = (
        ssanova("y ~ s(t)", data, errors="auto"),
        SSANOVA("y ~ s(t)", data, errors="auto"),
    )
    data.loc[:, "y"] = 0.0
    assert model.fit().llf == expected.llf
