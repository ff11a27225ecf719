import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mixture import mfda
from ssanova import DataError, load, ssanova

MINUTES = {"0": 0, "30min": 30, "1h": 60, "2h": 120, "12h": 720, "1d": 1440}


@pytest.fixture(scope="module")
def data():
    table = pd.DataFrame({"time": [*MINUTES] * 8, "id": np.arange(8).repeat(6)})
    table["t"] = table["time"].map(MINUTES)
    curve = np.log1p(table["t"]) * (table["id"] < 5)
    return table.assign(y=np.random.default_rng(0).normal(curve, 0.3))


@pytest.mark.parametrize("dtype", ["str", "category"])
@pytest.mark.parametrize("term", ["s({}, kind='linear')", "s(log({} + 1))", "ordered({})"])
def test_times_as_text_fit_as_their_numbers_do(data, term, dtype):
    text, numbers = (
        ssanova("y ~ " + term.format(name), data.astype({"time": dtype})) for name in ("time", "t")
    )
    assert_allclose(text.curves()["fit"], numbers.curves()["fit"], atol=1e-6)


def test_new_times_keep_the_unit_of_the_fit(data, tmp_path):
    ssanova("y ~ s(log(time + 1))", data).save(tmp_path / "fit.zip")
    fit = load(tmp_path / "fit.zip")
    assert_allclose(fit.predict({"time": ["3h", None]}), fit.predict({"time": [180, np.nan]}))
    with pytest.raises(DataError, match="held times such as '1d'"):
        fit.predict({"time": ["late"]})


def test_clusters_take_times_as_text(data):
    fit = mfda("y ~ s(log(time + 1)) + (1|id)", data, K=2)
    assert fit.labels.tolist() == [1] * 5 + [2] * 3
    assert fit.curves()["time"].max() == 1440


def test_ordered_labels_go_by_their_numbers_unless_they_have_an_order(data):
    stage = "stage " + (3 * data["id"]).astype(str)
    natural = stage.unique().tolist()
    for column, order in (stage, natural), (pd.Categorical(stage, natural[::-1]), natural[::-1]):
        assert ssanova("y ~ ordered(x)", data.assign(x=column)).curves()["x"].tolist() == order


@pytest.mark.parametrize("convert", [str, int])
def test_a_factor_of_numbers_is_smoothed_by_its_levels_and_not_their_ranks(data, convert):
    fit = ssanova(
        "y ~ s(x, kind='linear')", data.assign(x=data["t"].map(convert).astype("category"))
    )
    assert_allclose(fit.fittedvalues, ssanova("y ~ s(t, kind='linear')", data).fittedvalues, 1e-5)


def test_minutes_and_seconds_stay_so_in_new_data(data):
    clock = ["0:00", "5:00", "55:00", "1:00:00", "2:00:00", "30:00:00"]
    fit = ssanova("y ~ s(time)", data.assign(time=clock * 8))
    assert_allclose(fit.predict({"time": ["6:00"]}), fit.predict({"time": [0.1]}))


def test_visits_go_in_order_of_time_or_are_refused_with_advice_that_works(data):
    visits = ["Baseline", "Day 3", "Week 4", "Month 3", "Month 6", "Year 1"]
    assert ssanova("y ~ ordered(v)", data.assign(v=visits * 8)).curves()["v"].tolist() == visits
    visits[-1] = "End"
    with pytest.raises(DataError, match=r"ordered\(v, levels=c"):
        ssanova("y ~ ordered(v)", data.assign(v=visits * 8))
    fit = ssanova(f"y ~ ordered(v, levels=c{tuple(visits)})", data.assign(v=visits * 8))
    ranked = data.assign(v=pd.Categorical(visits * 8, visits, ordered=True))
    assert_allclose(fit.fittedvalues, ssanova("y ~ v", ranked).fittedvalues, atol=1e-6)
