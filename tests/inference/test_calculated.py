import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mixture import mfda
from ssanova import ssanova

ENDS = ["fit", "se", "supported"]


@pytest.fixture(scope="module")
def data():
    rng, subject = np.random.default_rng(0), np.arange(240) // 8
    onset, g = rng.uniform(20, 70, 30)[subject], np.where(subject % 2, "a", "b")
    since = rng.uniform(0, np.where(g == "a", 10, 5))
    born = pd.Timestamp("1950-01-01") + pd.to_timedelta(onset.round(), "D")
    y = rng.normal(np.sin(since / 2) * np.where(subject < 18, 1, -1), 0.2)
    columns = {"age": onset + since, "onset": onset, "g": g, "id": subject, "y": y}
    return pd.DataFrame({**columns, "born": born, "seen": born + pd.to_timedelta(since, "D")})


@pytest.mark.parametrize(
    ("variable", "rest"),
    [
        ("age - onset", " * g"),
        ("log(age/onset)", ""),
        ("seen - born", ""),
        ("age - onset", " + fixed(onset)"),
    ],
)
def test_the_grid_is_that_of_the_calculated_variable(data, variable, rest):
    fit = ssanova(f"y ~ s({variable}){rest}", data)
    name, curves = fit.curves().columns[-1], fit.curves()
    x = data["seen"] - data["born"] if "seen" in variable else data.eval(variable)
    plain = ssanova(f"y ~ s(x){rest}", data.assign(x=x)).curves()
    pd.testing.assert_series_equal(curves[name], plain["x"], check_names=False)
    pd.testing.assert_frame_equal(curves[ENDS], plain[ENDS], atol=1e-6)
    assert_allclose(fit.predict(curves.drop(columns=name)), curves["fit"], atol=1e-6)


def test_slopes_and_differences_follow_it(data):
    fit = ssanova("y ~ s(age - onset) * g", data)
    slopes = [fit.curves(derivative=x)["fit"] for x in ("age - onset", "age", "onset")]
    assert_allclose(slopes[0], slopes[1], atol=1e-4)
    assert_allclose(slopes[0], -slopes[2], atol=1e-4)
    assert fit.difference("g", "a", "b").table["age - onset"].between(0, 5).all()
    assert len(fit.difference("g", "a", "b", newdata=data[:3]).table) == 3


def test_plots_run_along_it(data):
    formula = "y ~ s(age - onset) + g + (1|id)"
    one, clusters = ssanova(formula, data), mfda(formula, data, K=2)
    for figure in one.plot(), one.plot_terms(), clusters.plot():
        low, high = figure.axes[0].get_xlim()
        assert -1 < low < high < 11
    assert clusters.curves()["age - onset"].between(0, 10).all()
