"""No partition decides anything by itself: awkward ones give the fit in memory."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask import config, delayed

from mixture import mfda
from ssanova import DataError, ssanova

pytestmark = pytest.mark.usefixtures("threaded_client")

DOSES = ["none", "low", "mid", "high", "max"]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(24), 5), "t": np.tile(np.arange(5.0), 24)})
    dose = np.where(data.id == 0, 4, data.id % 4)
    data["g"] = pd.Categorical.from_codes(dose, DOSES, ordered=True)
    data["y"] = np.sin(data.t) + dose / 2 + rng.normal(0, 0.5, len(data))
    return data


def lazy(*parts):
    with config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(list(map(delayed, parts)), meta=parts[-1][:0], verify_meta=False)


def split(data):
    return lazy(data[:5], data[5:5], data[5:62], data[62:])


def assert_same(formula, data, table=None, **arguments):
    tables = data, split(data) if table is None else table
    local, remote = (ssanova(formula, each, **arguments) for each in tables)
    assert remote.nobs == local.nobs
    assert remote.llf == pytest.approx(local.llf, abs=1e-4)
    pd.testing.assert_series_equal(remote.params, local.params, atol=1e-4)
    np.testing.assert_allclose(remote.curves().fit, local.curves().fit, atol=1e-4)
    return local, remote


@pytest.mark.parametrize(
    "term",
    ["g + (1|id)", "fixed(g)", "as.numeric(g)", "factor(id %/% 8)", "fixed(I(id > 0))"],
)
def test_a_level_that_a_partition_lacks_keeps_its_place(data, term):
    assert_same(f"y ~ t + {term}", data)


def test_a_response_of_two_levels_may_have_one_in_a_partition(data):
    data["z"] = np.where((data.y > 0.8) | (data.id == 0), "yes", "no")
    assert_same("z ~ fixed(t)", data, family="binomial")
    own = [part.astype({"z": "category"}) for part in (data[:5], data[5:])]
    assert_same("z ~ fixed(t)", data, lazy(*own), family="binomial")


def test_a_partition_may_have_no_trials(data):
    data["n"] = np.where(data.id == 0, 0, 4)
    data["k"] = np.minimum(data.n, data.id % 3)
    assert_same("cbind(k, n - k) ~ fixed(t)", data, family="binomial")
    with pytest.raises(DataError, match="No row"):
        ssanova("cbind(k, n) ~ t", split(data.assign(k=0, n=0)), family="binomial")


def test_a_column_may_be_empty_in_a_partition(data):
    data["g"] = data.g.astype(object).mask(data.id == 0)
    data["day"] = (pd.Timestamp("2024-01-01") + pd.to_timedelta(data.t, "D")).mask(data.id == 0)
    empty = data[:5].assign(g=np.nan, day=None)
    assert_same("y ~ s(day) + I(g == 'low')", data, lazy(empty, data[5:]))


def test_text_is_judged_over_the_whole_table(data):
    data["site"] = np.where(data.index < 58, (data.id % 2).astype(str), "other")
    assert_same("y ~ t + site", data)
    data["x"] = data.index.astype(str)
    with pytest.raises(DataError, match="numbers as text"):
        ssanova("y ~ x", lazy(*(data[start : start + 15] for start in range(0, 120, 15))))


def test_rows_that_are_left_out_have_no_say_in_the_random_effects(data):
    data["used"] = data.index > 1
    data["site"] = np.where(data.used, data.id // 4, 99)
    local, remote = assert_same("y ~ t + (1|id) + (1|site)", data, subset="used")
    assert str(remote.summary()) == str(local.summary())


def test_a_calculated_subject_is_brought_together(data):
    formula = "y ~ t + (1|floor(id / 3))"
    local, remote = (mfda(formula, each, 1) for each in (data, split(data)))
    assert sorted(remote.labels.compute().index) == list(local.labels.index)
    assert remote.llf == pytest.approx(local.llf, abs=1e-4)


def test_ids_are_one_subject_whatever_their_type_in_a_partition(data):
    table = lazy(data[:62].astype({"id": "int32"}), data[62:].astype({"id": float}))
    assert_same("y ~ t + (1|id)", data, table)
