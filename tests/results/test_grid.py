import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssanova import ssanova
from tests.results.samples import scattered


def test_two_numbers_make_a_surface_for_each_level():
    data = scattered()
    curves = ssanova("y ~ s(t) + s(x) + g", data).curves()
    assert curves.columns.tolist() == ["t", "x", "g", "fit", "se", "lower", "upper"]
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
    assert len(curves) > 100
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
