import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssanova import ssanova
from tests.results.samples import scattered


def test_two_numbers_make_a_surface_for_each_level():
    data = scattered()
    curves = ssanova("y ~ s(t) + s(x) + g", data).curves()
    assert curves.columns.tolist() == ["t", "x", "g", "fit", "se", "lower", "upper", "supported"]
    ours, observed = (each.groupby("g")[["t", "x"]] for each in (curves, data))
    assert_allclose(ours.agg(["min", "max"]), observed.agg(["min", "max"]))
    assert (curves.groupby("g").size() == ours.nunique().prod(axis=1)).all()


def test_numbers_beyond_the_third_are_held_at_their_medians():
    data = scattered().assign(u=np.arange(80) % 7, v=np.arange(80) % 11)
    curves = ssanova("y ~ s(t) + fixed(x) + fixed(u) + fixed(v)", data).curves()
    assert curves["v"].unique().tolist() == [data["v"].median()]


def test_a_number_used_as_a_factor_keeps_its_levels():
    data = scattered().assign(dose=np.tile([1, 5, 25, 125], 20))
    assert ssanova("y ~ s(t) + factor(dose)", data).curves()["dose"].unique().tolist() == [
        1,
        5,
        25,
        125,
    ]


def test_a_number_cut_into_levels_has_one_value_for_each():
    curves = ssanova("y ~ s(t) + I(x > 0)", scattered()).curves()
    assert np.sign(curves["x"].unique()).tolist() == [-1, 1]


def test_a_transform_of_two_columns_stays_within_its_range():
    data = scattered().assign(u=lambda d: d["t"] + d["x"] / 10)
    curves = ssanova("y ~ s(I(u - t))", data).curves()
    assert len(curves) == 100
    assert (curves["u"] - curves["t"]).abs().max() < 1.15 * data["x"].abs().max() / 10


@pytest.mark.parametrize("dtype", ["Int64", "int8", "float32", object])
def test_numbers_of_any_type_make_a_fine_grid(dtype):
    data = scattered().assign(t=pd.Series(np.arange(80) % 9).astype(dtype))
    assert_allclose(ssanova("y ~ s(t)", data).curves()["t"], np.linspace(0, 8, 100))


def test_a_constant_mean_is_one_row():
    data = scattered()
    assert_allclose(
        ssanova("y ~ 1", data).curves()[["fit", "se"]], [data["y"].agg(["mean", "sem"])]
    )


def test_changing_the_curves_does_not_change_the_next_ones():
    fit = ssanova("y ~ s(t)", scattered())
    first = fit.curves()
    first.loc[:, "t"] = 0.0
    assert fit.curves()["t"].is_unique


@pytest.mark.parametrize("term", ["s(log10(dose))", "s(sqrt(dose))"])
def test_the_grid_has_points_between_doses_that_span_decades(term):
    doses = 10.0 ** np.arange(-3, 3.1, 0.5)
    data = {"dose": doses.repeat(4), "y": np.random.default_rng(0).normal(size=52)}
    grid = ssanova(f"y ~ {term}", data).curves()["dose"]
    assert np.histogram(grid, doses)[0].min() >= 2


@pytest.mark.parametrize("dates", [False, True])
def test_the_grid_resolves_each_of_many_periods_and_a_term_is_drawn_over_one(dates):
    hours = np.arange(99 * 24 + 1.0)
    y = np.random.default_rng(0).normal(np.sin(hours * np.pi / 12), 0.3)
    t = pd.Timestamp("2020-01-01") + pd.to_timedelta(hours, "h") if dates else hours
    domain = ("2020-01-01", "2020-01-02") if dates else (0, 24)
    fit = ssanova(f"y ~ s(t, kind='periodic', domain={domain})", {"t": t, "y": y})
    assert np.std(fit.curves()["fit"]) == pytest.approx(0.5**0.5, abs=0.03)
    low, high = fit.plot_terms().axes[0].get_xlim()
    assert high - low == pytest.approx(1 if dates else 24, rel=0.15)


def test_the_grid_leaves_out_points_where_a_transform_is_undefined():
    rng = np.random.default_rng(0)
    start, length = rng.uniform(0, 10, 100), rng.uniform(1, 5, 100)
    data = {"start": start, "end": start + length, "y": rng.normal(np.log(length), 0.1)}
    curves = ssanova("y ~ log(end - start)", data).curves()
    np.testing.assert_allclose(curves["fit"], np.log(curves["end"] - curves["start"]), atol=0.1)


def test_periods_are_drawn_as_dates():
    months = pd.period_range("2020-01", periods=36, freq="M")
    fit = ssanova("y ~ m", {"m": months, "y": np.random.default_rng(0).normal(size=36)})
    low, high = fit.plot_terms().axes[0].get_xlim()
    assert high - low == pytest.approx(3 * 365, rel=0.15)
