"""Whatever may be an index, a column or a label comes back as it was."""

import datetime as dt
import enum
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import dateutil.tz
import numpy as np
import pandas as pd
import pytest

from ssanova import DataError
from ssanova.core.chunks import Chunks
from ssanova.formula import Term
from ssanova.saving.archive import read_archive, write_archive
from ssanova.saving.codec import decode, encode
from ssanova.saving.form import record
from ssanova.saving.records import POPULATION

DATES = pd.date_range("2021-10-31 00:00", periods=3, freq="h", tz="UTC")
SCALARS = [
    *[None, True, 1, 1.0, 2**70, "1", "", "µ\0\ud800", b"\xff", float("inf"), 2j, pd.NA, pd.NaT],
    *[np.float32(0.1), np.float64(2), np.uint64(2**63), np.bool_(True), np.str_("a")],
    *[np.datetime64("2020-01-02"), np.timedelta64(3, "h"), Decimal("1.10"), Fraction(1, 3)],
    *[dt.date(2020, 1, 2), dt.time(3, 4), dt.datetime(2020, 1, 2, 3), dt.timedelta(1, 2, 3)],
    *[DATES[1].tz_convert("Europe/Paris"), pd.Timedelta(1), pd.Period("2020-03"), UUID(int=7)],
    *[pd.Interval(0, 1, "left"), (1, ("a", None)), frozenset([1]), {1: "a", "type": ["record"]}],
]
INDEXES = {
    "range": pd.RangeIndex(10, 4, -2, name="row"),
    "integers": pd.Index([3, 3, 1], dtype="uint8", name=0),
    "floats": pd.Index([0.1, np.nan, -np.inf]),
    "truths": pd.Index([True, False, True]),
    "text": pd.Index(["007", np.nan, "NA"]),
    "text as objects": pd.Index(["007", None, "007"], dtype=object),
    "nullable text": pd.Index(["a", None, ""], dtype="string"),
    "nullable integers": pd.Index([2**62 + 1, None, 1], dtype="Int64"),
    "nullable floats": pd.Index([0.5, None, 1], dtype="Float32"),
    "nullable truths": pd.Index([True, None, False], dtype="boolean"),
    "mixed": pd.Index([1, "1", (1, 2)], dtype=object),
    "tuples": pd.Index([(1, 2), (3, 4), (5, 6)], tupleize_cols=False),
    "categories": pd.CategoricalIndex(["b", None, "a"], ["z", "b", "a"], ordered=True),
    "cut": pd.CategoricalIndex(pd.cut([1, 2, 9], 2)),
    "dates": DATES.tz_localize(None).as_unit("s"),
    "utc": DATES,
    "clocks go back": DATES.tz_convert("Europe/Paris").insert(1, pd.NaT)[1:],
    "fixed offset": DATES.tz_convert(dt.timezone(dt.timedelta(hours=5.5))),
    "durations": pd.to_timedelta([1, None, 3], "h"),
    "periods": pd.period_range("2020-01", periods=3, freq="Q"),
    "intervals": pd.interval_range(0, 3, closed="left"),
    "levels": pd.MultiIndex.from_arrays([["a", None, "a"], DATES], names=["id", None]),
}


@pytest.fixture
def again(tmp_path):
    def through_a_file(value):
        path, records = tmp_path / "value.zip", {"holder": record(Term, "variables")}
        write_archive(path, "population", encode("holder", Term(value), records))
        return decode(read_archive(path, POPULATION), records, lambda x: x).variables

    return through_a_file


def test_single_values_keep_their_types(again):
    found = again(SCALARS)
    assert list(map(type, found)) == list(map(type, SCALARS))
    assert list(map(str, found)) == list(map(str, SCALARS))


def test_equal_objects_of_different_types_stay_apart(again):
    assert repr(again(np.array([1, 1.0, True, "1"], object)).tolist()) == "[1, 1.0, True, '1']"


@pytest.mark.parametrize("rows", [3, 0])
@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_an_index_or_column_comes_back_exactly(again, index, rows):
    index = index[:rows]
    flat = index.get_level_values(0)
    column = pd.Series(flat, index, flat.dtype, name=("a", 1))
    pd.testing.assert_series_equal(again(column), column, check_index_type=True, check_exact=True)
    table = pd.concat([column, column], axis=1)
    pd.testing.assert_frame_equal(again(table), table, check_index_type=True, check_exact=True)


def test_a_table_without_columns_keeps_its_rows(again):
    assert again(pd.DataFrame(index=[5, 6])).index.tolist() == [5, 6]


def test_a_dateutil_zone_is_kept_by_name(again):
    dates = DATES.tz_convert(dateutil.tz.gettz("Europe/Paris"))
    pd.testing.assert_index_equal(again(dates), DATES.tz_convert("Europe/Paris"))


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        ([2**62 + 1, None], "int64"),
        ([0.5, None], "double"),
        ([True, None], "bool"),
        (["a", None], "string"),
    ],
)
def test_arrow_columns_keep_their_values(again, values, dtype):
    arrow = pytest.importorskip("pyarrow")
    found = again(pd.Series(values, dtype=pd.ArrowDtype(arrow.type_for_alias(dtype))))
    assert found[0] == values[0]
    assert found.isna().tolist() == [False, True]


def test_what_is_shared_stays_shared(again):
    record, array = Term(()), np.arange(3)
    first, second = again(Chunks([(record, array), (record, array)])).items
    assert first[0] is second[0]
    assert first[1] is second[1]


@pytest.mark.parametrize("value", [len, object(), enum.StrEnum("Sex", "f").f])
def test_an_object_of_the_users_own_is_refused(again, value):
    with pytest.raises(DataError, match=f"cannot be saved.*{type(value).__name__}"):
        again([value])
