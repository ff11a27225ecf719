"""Models whose form would mislead, and the warnings that say so."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ssanova import DataError, ssanova

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def data():
    rng, id = np.random.default_rng(0), np.repeat(range(30), 10)
    t, level = np.tile(np.linspace(0, 1, 10), 30), np.repeat(rng.normal(0, 0.5, 10), 3)
    y = 5 + np.sin(6 * t) + level[id] + rng.normal(0, 0.4, 300)
    return pd.DataFrame({"id": id, "t": t, "g": np.array([*"abc"])[id % 3], "y": y})


def test_a_difference_between_shrunk_levels_points_to_fixed(data):
    with pytest.warns(UserWarning, match=r"write fixed\(g\)"):
        shrunk = ssanova("y ~ s(t) * g + (1|id)", data).difference("g", "a", "b")
    fixed = ssanova("y ~ s(t) * fixed(g) + (1|id)", data).difference("g", "a", "b")
    assert shrunk.table["fit"].abs().mean() < fixed.table["fit"].abs().mean() / 2


def test_levels_far_apart_are_hardly_shrunk_and_raise_no_warning(data):
    apart = data.assign(y=data.y + 3 * (data.g == "a"))
    assert ssanova("y ~ s(t) * g + (1|id)", apart).difference("g", "a", "b").pvalue < 0.001


def test_a_spline_without_a_constant_warns_unless_a_factor_holds_one(data):
    with pytest.warns(UserWarning, match="has no constant"):
        fit = ssanova("y ~ 0 + s(t)", data)
    assert "has no constant" in str(fit.summary())
    assert "has no constant" not in str(ssanova("y ~ 0 + g + s(t)", data).summary())


def test_a_spline_that_uses_up_its_knots_points_to_nbasis():
    x = np.arange(1500.0)
    data = {"x": x, "y": np.random.default_rng(0).normal(np.sin(x / 3.5), 0.1)}
    with pytest.warns(UserWarning, match="Raise nbasis"):
        few = ssanova("y ~ x", data)
    with warnings.catch_warnings(action="error"):
        assert ssanova("y ~ x", data, nbasis=600).edf > few.edf


def test_times_of_day_do_not_become_a_factor():
    times = pd.date_range("2020", periods=48, freq="30min").time
    with pytest.raises(DataError, match="holds times of day"):
        ssanova("y ~ t", {"t": times, "y": np.arange(48.0)})


def test_ids_of_another_type_are_not_taken_for_new_subjects(data):
    fit = ssanova("y ~ s(t) + (1|id)", data)
    with pytest.raises(DataError, match="ids like '2'"):
        fit.predict({"t": [0.5], "id": ["2"]}, random=True)


def test_independent_effects_of_a_factor_do_not_depend_on_its_first_level(data):
    data = data.assign(id=data.id // 3, y=data.y + (data.g == "a") * np.sin(data.id))
    fits = [
        ssanova("y ~ s(t) + (g||id)", data.assign(g=data.g.replace("a", name)), method="reml")
        for name in "az"
    ]
    assert fits[0].llf == pytest.approx(fits[1].llf)


def test_a_fit_does_not_follow_later_changes_to_the_data(data):
    columns = {name: data[name].to_numpy(copy=True) for name in ("t", "y")}
    fit, expected = ssanova("y ~ t", columns), ssanova("y ~ t", data)
    columns["y"] += 10
    columns["t"] /= 2
    pd.testing.assert_series_equal(fit.resid, expected.resid)
    pd.testing.assert_frame_equal(fit.curves(), expected.curves())


def test_a_stray_value_that_crowds_the_others_is_pointed_out(data):
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="Most values of t lie in a sliver"):
        ssanova("y ~ s(t)", data.assign(t=[9999, *rng.random(299)]))


def test_small_counts_keep_their_variance_unless_gss_chooses_it():
    rng, id = np.random.default_rng(0), np.repeat(range(300), 10)
    x = rng.random(3000)
    y = rng.poisson(np.exp(np.sin(6 * x) - 2 + rng.normal(size=300)[id]))
    data = {"id": id, "x": x, "y": y}
    fit = ssanova("y ~ s(x) + (1|id)", data, family="poisson")
    assert fit.cov_re["id"].iloc[0, 0] == pytest.approx(1, abs=0.3)
    with pytest.warns(UserWarning, match="has run away"):
        ssanova("y ~ s(x)", data, family="poisson", random="~1|id", alpha=1)
