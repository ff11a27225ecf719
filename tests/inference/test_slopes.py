import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mixture import mfda
from ssanova import DataError, ssanova


@pytest.fixture(scope="module")
def data():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 300)
    g, curve = rng.choice(["a", "b"], 300), np.sin(2 * np.pi * t)
    y, n = rng.normal(curve, 0.2), rng.poisson(np.exp(2 + curve))
    return pd.DataFrame({"t": t, "g": g, "y": y, "n": n, "id": np.arange(300) % 10})


def test_the_band_holds_the_true_slope(data):
    slope = ssanova("y ~ s(t)", data).curves(derivative="t", simultaneous=True)
    truth = 2 * np.pi * np.cos(2 * np.pi * slope["t"])
    assert truth.between(slope["lower"], slope["upper"]).all()
    assert slope["se"].median() < 0.6


def test_a_straight_lines_slope_is_its_coefficient(data):
    fit = ssanova("y ~ fixed(t)", data)
    slope = fit.predict(se=True, derivative="t")
    assert_allclose(slope[["fit", "se"]], [[fit.params.iloc[1], fit.bse.iloc[1]]] * 300, 1e-6)


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("y ~ s(sqrt(t)) * g", "gaussian", {}),
        ("y ~ s(t) * g", "gaussian", {"include": "s(t):g"}),
        ("y ~ s(t) + (t|id)", "gaussian", {"random": True}),
        ("n ~ s(t) + offset(t)", "poisson", {}),
        ("n ~ s(t)", "poisson", {"scale": "link"}),
    ],
)
def test_the_slope_is_that_of_the_predictions(data, formula, family, options):
    fit, new = ssanova(formula, data, family=family), data[20:290:30]
    left, right = (fit.predict(new.assign(t=new["t"] + h), **options) for h in (-1e-4, 1e-4))
    assert_allclose(fit.predict(new, derivative="t", **options), (right - left) / 2e-4, 1e-4, 1e-6)


def test_a_jump_is_no_slope(data):
    fit = ssanova("y ~ fixed(t) + jump(t, at=0.5)", data)
    slope = fit.predict({"t": [0.5 - 1e-12, 0.5, np.nan]}, derivative="t")
    assert_allclose(slope, [fit.params.iloc[1]] * 2 + [np.nan], 1e-6)


def test_doses_that_span_decades_have_exact_slopes(data):
    doses = data.assign(x=10 ** (6 * data["t"] - 6))
    fit = ssanova("y ~ fixed(log(x))", doses)
    assert_allclose(fit.predict(derivative="x") * doses["x"], fit.params.iloc[1], 1e-5)


def test_dates_count_in_days(data):
    dated = data.assign(t=pd.Timestamp("2020-01-01") + pd.to_timedelta(10 * data["t"], "D"))
    slopes = [ssanova("y ~ s(t)", each).predict(derivative="t") for each in (data, dated)]
    assert_allclose(slopes[0], 10 * slopes[1], atol=1e-3)


def test_each_cluster_has_its_slope(data):
    sign = np.where(data["id"] < 6, 1, -1)
    fit = mfda("y ~ s(t) + (1|id)", data.assign(y=sign * data["y"]), K=2)
    assert_allclose(fit.curves({"t": [0.5]}, derivative="t")["fit"], [-6.28, 6.28], 0.15)


@pytest.mark.parametrize("name", ["g", "time", True])
def test_a_slope_needs_a_numeric_column(data, name):
    with pytest.raises(DataError, match=r"They are: t\."):
        ssanova("y ~ s(t) + g", data).curves(derivative=name)


def test_new_times_may_be_text_under_a_transform(data):
    hours = 1 + data.index % 12
    fit = ssanova("y ~ s(log(t))", data.assign(t=[f"{each}h" for each in hours]))
    expected = ssanova("y ~ s(log(t))", data.assign(t=hours)).predict({"t": [2, 3]}, derivative="t")
    assert_allclose(fit.predict({"t": ["2h", "180min"]}, derivative="t"), expected)
    assert_allclose(fit.curves({"t": ["2h", "3h"]}, derivative="t")["fit"], expected)


def test_slopes_at_the_data_keep_an_offset_that_was_an_array(data):
    data = data.assign(size=data["id"] / 10)
    by_array, by_name = (
        ssanova("n ~ s(t)", data, family="poisson", offset=each).predict(derivative="t")
        for each in (data["size"].to_numpy(), "size")
    )
    assert_allclose(by_array, by_name)


def test_a_subjects_own_slope_has_the_band_of_its_mixed_model_equations():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(90) // 6, "t": rng.random(90)})
    data["y"] = rng.normal(
        rng.normal(size=15)[data["id"]] + rng.normal(2, 1, 15)[data["id"]] * data["t"], 0.3
    )
    fit = ssanova("y ~ fixed(t) + (1 + t|id)", data)
    x = np.column_stack([np.ones(90), data["t"]])
    both = np.hstack([x, *(x * (data[["id"]].to_numpy() == i) for i in range(15))])
    precision = both.T @ both / fit.scale
    precision[2:, 2:] += np.kron(np.eye(15), np.linalg.inv(fit.cov_re["id"]))
    own = np.eye(32)[[1, 2 + 2 * 4 + 1]].sum(axis=0)
    band = fit.predict({"t": [0.5, 0.5], "id": [4, 99]}, derivative="t", random=True, se=True)
    assert band["se"][0] ** 2 == pytest.approx(own @ np.linalg.solve(precision, own), rel=1e-5)
    new = fit.bse.iloc[1] ** 2 + fit.cov_re["id"].iloc[1, 1]
    assert band["se"][1] ** 2 == pytest.approx(new, rel=1e-5)
    assert fit.predict(derivative="t", random=True, se=True)["se"].notna().all()
