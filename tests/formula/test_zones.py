import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import ssanova
from ssanova.core.zones import database_name
from ssanova.formula import model_frame, parse

ZONES = {
    "named": ZoneInfo("America/New_York"),
    "dateutil's UTC": tz.tzutc(),
    "dateutil's offset": tz.tzoffset(None, -12600),
    "dateutil's file": tz.gettz("Europe/Paris"),
    "the machine's": tz.tzlocal(),
    "an offset with a label": dt.timezone(dt.timedelta(hours=5, minutes=45), "Nepal"),
}


def table(zone=None):
    days = pd.date_range("2024-01-10", periods=30).tz_localize(zone)
    return pd.DataFrame({"t": days, "y": np.random.default_rng(0).normal(size=30)})


def evaluated(expression, data, **context):
    frame = model_frame(parse(f"y ~ {expression}", data, context=context), data)
    return frame.values.iloc[:, 0].tolist()


@pytest.mark.parametrize("zone", ZONES)
def test_a_date_in_a_formula_is_in_the_zone_of_its_column(zone, tmp_path):
    try:
        table(ZONES[zone])
    except AttributeError:
        pytest.skip("this pandas cannot use the zones of this dateutil")
    formula = "y ~ s(t) + jump(t, at='2024-01-25 00:00:01')"
    naive, zoned = (ssanova.ssanova(formula, table(each)) for each in (None, ZONES[zone]))
    np.testing.assert_allclose(zoned.fittedvalues, naive.fittedvalues, atol=1e-8)
    zoned.save(tmp_path / "fit.zip")
    again = ssanova.load(tmp_path / "fit.zip")
    pd.testing.assert_series_equal(again.curves().fit, zoned.curves().fit)


@pytest.mark.parametrize("zone", ["named", "dateutil's offset"])
@pytest.mark.parametrize(
    "expression",
    [
        "I(t > '2024-01-20')",
        "I(t == as.Date('2024-01-20'))",
        "I(t <= day)",
        "I(t %in% c('2024-01-20', '2024-01-22'))",
        "I(as.Date(t) %in% day)",
        "I(t - '2024-01-20')",
        "I(t - min(t) > '3 days')",
    ],
)
def test_dates_with_a_zone_compare_as_those_without(zone, expression):
    naive, zoned = (
        evaluated(expression, table(each), day=dt.date(2024, 1, 20)) for each in (None, ZONES[zone])
    )
    assert zoned == naive
    assert len(set(naive)) > 1


def test_a_time_that_the_clocks_skip_or_repeat_is_still_a_time():
    hours = pd.date_range("2024-10-26 23:00", periods=4, freq="h", tz="UTC")
    data = pd.DataFrame({"t": hours.tz_convert("Europe/Paris"), "y": 1.0})
    assert evaluated("I(t >= '2024-10-27 02:00')", data) == [False, True, True, True]
    assert evaluated("I(t > '2024-03-31 02:30')", data) == [True] * 4


def test_dates_whose_offsets_differ_are_instants():
    text = ["2024-03-30T12:00+01:00", "2024-03-31T12:00+02:00"]
    data = pd.DataFrame({"t": list(map(dt.datetime.fromisoformat, text)), "y": 1.0})
    assert evaluated("t", data) == list(map(pd.Timestamp, text))


def test_new_dates_may_be_in_any_zone():
    data = table("Asia/Tokyo")
    fit = ssanova.ssanova("y ~ s(t) + I(t >= '2024-01-20')", data)
    moved = data.assign(t=data.t.dt.tz_convert("America/Lima"))
    np.testing.assert_allclose(fit.predict(moved), fit.fittedvalues)


@pytest.mark.parametrize("term", ["t", "fixed(factor(t))"])
def test_a_difference_between_dates_takes_them_as_text(term):
    def difference(zone):
        data = table(zone).assign(x=np.arange(30))
        data["t"] = data.t[np.arange(30) % 3].array
        fit = ssanova.ssanova(f"y ~ s(x) + {term}", data)
        return fit.difference("t", "2024-01-11", pd.Timestamp("2024-01-10")).table.fit

    np.testing.assert_allclose(difference("Asia/Tokyo"), difference(None), atol=1e-8)


@pytest.mark.parametrize(
    "file", ["Europe/Paris", r"C:\Python\tzdata\zoneinfo\Europe\Paris", "/opt/tz/Europe/Paris"]
)
def test_a_zone_is_known_by_its_file_on_any_system(file):
    zone = tz.gettz.nocache("Europe/Paris")
    zone._filename = file
    assert database_name(zone) == "Europe/Paris"


@pytest.mark.parametrize("origin", [pd.Timedelta(0), pd.Timestamp("2024-01-01", tz="UTC")])
def test_times_in_whole_seconds_get_a_full_grid(origin):
    t = (origin + pd.to_timedelta(np.arange(30) % 8, "s")).as_unit("s")
    assert len(ssanova.ssanova("y ~ s(t)", table().assign(t=t)).curves()) == 100
