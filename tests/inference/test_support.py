import numpy as np
import pandas as pd
import pytest

from mixture import mfda
from ssanova import ssanova

HOURS = [0, 3, 6, 9, 12, 18, 24, 30, 36, 48, 60, 72, 120, 168]


def fitted(formula, **columns):
    data = pd.DataFrame(columns)
    return ssanova(formula, data.assign(y=np.random.default_rng(0).normal(size=len(data))))


@pytest.mark.parametrize("times", [HOURS, [0, 1, 2], [0, 1, 2, 4, 8, 16, 32, 64], range(50)])
def test_an_ordinary_design_supports_its_whole_curves(times):
    fit = fitted("y ~ s(t) * g", t=np.repeat(times, 4), g=list("abab") * len(times))
    assert fit.curves()["supported"].all()


def test_a_level_is_not_supported_in_its_gap_nor_beyond_its_end():
    t = np.linspace(0, 1, 101)
    own = t[(t <= 0.2) | ((t >= 0.6) & (t <= 0.8))]
    fit = fitted("y ~ s(t) * g", t=[*t, *own], g=["a"] * len(t) + ["b"] * len(own))
    at = [0.1, 0.25, 0.4, 0.7, 0.9, np.nan]
    assert fit.curves({"t": at, "g": ["b"] * 6})["supported"].tolist() == [1, 1, 0, 1, 0, 0]
    assert fit.curves({"t": at[:5], "g": ["a"] * 5})["supported"].all()


def test_distances_are_those_of_the_calculated_variable():
    t, at = np.repeat([0, 0.5, 1, 2, 4, 24, 168], 3), {"t": [3, 96]}
    assert fitted("y ~ s(t)", t=t).curves(at)["supported"].tolist() == [True, False]
    assert fitted("y ~ s(log(t + 1))", t=t).curves(at)["supported"].all()


def test_a_period_wraps_around():
    formula = "y ~ s(t, kind='periodic', domain=(0, 24))"
    assert fitted(formula, t=np.arange(2, 48, 4.0)).curves({"t": [0, 23, 70]})["supported"].all()
    by_day = fitted(formula, t=np.arange(8, 18, 0.5)).curves({"t": [12, 36, 1]})
    assert by_day["supported"].tolist() == [True, True, False]


def test_a_surface_is_not_supported_in_an_empty_corner():
    a, b = np.sort(np.random.default_rng(0).random((2, 300)), axis=0)
    curves = fitted("y ~ s(a, b)", a=a, b=b).curves({"a": [0.3, 0.8], "b": [0.7, 0.2]})
    assert curves["supported"].tolist() == [True, False]


def test_an_arm_is_supported_by_its_trunk():
    t = np.tile(np.arange(20.0), 2)
    g = np.where(t > 10, np.repeat(["a", "b"], 20), None)
    assert fitted("y ~ s(t) + branch(t, g, at=10)", t=t, g=g).curves()["supported"].all()


def test_a_cluster_whose_members_leave_early_is_supported_until_they_do():
    data = pd.DataFrame([(i, t) for i in range(60) for t in range(11)], columns=["id", "t"])
    data = data[(data["id"] >= 20) | (data["t"] <= 5)]
    y = np.random.default_rng(0).normal(np.where(data["id"] < 20, -data["t"], 0), 0.3)
    curves = mfda("y ~ s(t) + (1|id)", data.assign(y=y), K=2).curves()
    ends = curves[curves["supported"]].groupby("cluster")["t"].max()
    assert ends.tolist() == pytest.approx([10, 5], abs=0.11)
