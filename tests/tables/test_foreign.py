import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ssanova import DataError, ssanova
from ssanova.formula import as_table

LONG = [1_500_000_000_000_000_001, None, 1_500_000_000_000_000_002]
ROWS = {"t": np.linspace(0, 1, 30), "y": np.random.default_rng(0).normal(size=30)}


@pytest.fixture(params=["with pyarrow", "without"])
def polars(request, monkeypatch):
    if request.param == "without":
        monkeypatch.delattr(pl.DataFrame, "to_pandas")
        monkeypatch.delattr(pl.Series, "to_arrow")
    return lambda values, dtype: as_table(pl.DataFrame({"x": pl.Series(values, dtype=dtype)})).x


def test_polars_levels_keep_their_own_order(polars):
    values = ["yes", None, "no"]
    assert list(polars(values, pl.Categorical).cat.categories) == ["no", "yes"]
    enum = polars(values, pl.Enum(["yes", "maybe", "no"]))
    assert list(enum.cat.categories) == ["yes", "maybe", "no"]
    assert enum.cat.codes.tolist() == [0, -1, 2]
    assert polars(values, pl.String).dropna().tolist() == ["yes", "no"]


def test_polars_dates_keep_their_zone_and_ids_their_digits(polars):
    moment = pd.Timestamp("2024-01-01 09:00", tz="Asia/Tokyo")
    dates = polars([moment.to_pydatetime(), None], pl.Datetime("ms", "Asia/Tokyo"))
    assert dates.tolist() == [moment, pd.NaT]
    assert str(dates.dt.tz) == "Asia/Tokyo"
    assert polars([dt.date(2024, 1, 2)], pl.Date)[0] == pd.Timestamp("2024-01-02")
    for dtype in pl.Int64, pl.UInt64, pl.Int128:
        assert polars(LONG, dtype).dropna().tolist() == LONG[::2]


def test_polars_categories_keep_their_order_through_arrow():
    table = pl.DataFrame({"x": pl.Series(["yes", "no"], dtype=pl.Categorical)})
    for arrow in table.to_arrow(), pa.table(table):
        assert list(as_table(arrow).x.cat.categories) == ["no", "yes"]


def test_an_arrow_table_keeps_its_index_and_the_order_of_its_columns():
    table = pd.DataFrame(
        {"id": pd.array(LONG), "y": 1.5, "g": pd.Categorical([*"bab"], [*"ba"])},
        pd.Index([*"uvw"], name="row"),
    )
    pd.testing.assert_frame_equal(as_table(pa.Table.from_pandas(table)), table)


def test_dictionaries_may_differ_by_chunk_and_hold_repeats_and_nulls():
    parts = [([0, 1, 2], ["b", None, "b"]), ([1, None, 0], ["a", "b"])]
    column = pa.chunked_array([pa.DictionaryArray.from_arrays(*part) for part in parts])
    factor = as_table(pa.table({"x": column})).x.array
    assert (list(factor.categories), list(factor.codes)) == (["b", "a"], [0, -1, 0, 0, -1, 1])


SOURCES = {
    "an Arrow table": lambda ids: pa.table({**ROWS, "id": ids}),
    "an Arrow batch": lambda ids: pa.record_batch({**ROWS, "id": ids}),
    "a list": lambda ids: {**ROWS, "id": ids},
    "an Arrow array": lambda ids: {**ROWS, "id": pa.array(ids)},
    "an Arrow dictionary": lambda ids: {**ROWS, "id": pa.array(ids).dictionary_encode()},
    "a polars column": lambda ids: {**ROWS, "id": pl.Series(ids)},
    "a masked array": lambda ids: {**ROWS, "id": np.ma.masked_equal([x or 0 for x in ids], 0)},
}


@pytest.mark.parametrize("source", SOURCES)
def test_a_null_merges_no_long_ids(source):
    fit = ssanova("y ~ t + (1|id)", SOURCES[source](LONG * 10))
    assert fit.random_effects["id"].index.tolist() == LONG[::2]


IDS = np.arange(30) % 5
TEXT = pa.array(IDS.astype(str))
COLUMNS = {
    "big-endian": IDS.astype(">i4"),
    "big-endian floats": IDS.astype(">f8"),
    "half floats": IDS.astype(np.float16),
    "long floats": IDS.astype(np.longdouble),
    "sparse": pd.arrays.SparseArray(IDS),
    "string views": pd.arrays.ArrowExtensionArray(TEXT.cast(pa.string_view())),
    "runs": pd.arrays.ArrowExtensionArray(pa.RunEndEncodedArray.from_arrays(range(1, 31), TEXT)),
}


@pytest.mark.parametrize("case", COLUMNS)
def test_a_column_of_an_unusual_type_gives_the_usual_fit(case):
    usual = pd.DataFrame({**ROWS, "id": IDS}, np.arange(30).astype(">i8"))
    usual.iloc[3, 1] = np.nan
    table = usual.assign(id=COLUMNS[case], t=ROWS["t"].astype(">f8"))
    expected, fit = (ssanova("y ~ s(t) + (1|id)", each) for each in (usual, table))
    np.testing.assert_allclose(
        fit.predict(table, random=True), expected.predict(usual, random=True)
    )
    assert table.t.dtype == ">f8"


def test_a_lazy_table_is_told_to_collect():
    with pytest.raises(DataError, match=r"not a LazyFrame\. Call its \.collect\(\)"):
        as_table(pl.LazyFrame(ROWS))
