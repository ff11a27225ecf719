import pickle
from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssanova.core.errors import DataError, FormulaError
from ssanova.formula import as_table, model_frame, parse
from ssanova.formula.frame import new_frame

DAYS = ["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-04", "2024-01-05", "2024-01-06"]


@pytest.fixture
def table():
    columns = {
        "y": [1.0, 2, 3, 4, 5, 6],
        "t": [0.0, 1, 2, 3, 4, 5],
        "g": [*"babcab"],
        "id": [30, 30, 4, 4, 100, 100],
    }
    return pd.DataFrame(columns, index=[*"qpprzs"])


def frame_of(text, table, context=None, **arguments):
    formula = parse(text, as_table(table).columns, context=context)
    return model_frame(formula, table, context=context, **arguments)


def levels(column):
    return pd.Categorical(column).categories.tolist()


class TestTypes:
    @pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
    def test_text_of_any_type_is_a_factor_with_sorted_levels(self, table, dtype):
        g = frame_of("y ~ g", table.astype({"g": dtype})).values["g"]
        assert (g.dtype, levels(g), g.tolist()) == ("category", [*"abc"], [*"babcab"])

    @pytest.mark.parametrize("dtype", [bool, object, "boolean", "bool[pyarrow]"])
    def test_booleans_are_a_factor(self, table, dtype):
        g = frame_of("y ~ g", table.assign(g=(table.t < 2).astype(dtype))).values["g"]
        assert (g.dtype, levels(g)) == ("category", [False, True])

    def test_an_arrow_dictionary_is_a_factor(self, table):
        pa = pytest.importorskip("pyarrow")
        table["g"] = pd.arrays.ArrowExtensionArray(pa.array(table.g).dictionary_encode())
        assert frame_of("y ~ g", table).values["g"].tolist() == [*"babcab"]

    def test_integer_ids_are_levels_as_given(self, table):
        ids = frame_of("y ~ t + (1|id)", table).groups["id"]
        assert repr(levels(ids)) == "[4, 30, 100]"
        assert ids.tolist() == table.id.tolist()

    @pytest.mark.parametrize("ids", [["007", "7", "1e5"], [2**60, 2**60 + 1, 3], [1, "a", 2.5]])
    def test_ids_that_look_alike_stay_apart(self, ids):
        data = {"y": [1, 2, 3, 4], "id": pd.array([*ids, None])}
        assert frame_of("y ~ 1", data, groups=["id"]).groups["id"].tolist() == ids

    def test_a_categorical_keeps_its_order_and_loses_its_unused_levels(self, table):
        table["g"] = pd.Categorical(table.g, categories=[*"cxba"], ordered=True)
        g = frame_of("y ~ g", table).values["g"]
        assert (levels(g), g.cat.ordered, g.tolist()) == ([*"cba"], True, [*"babcab"])

    @pytest.mark.parametrize("count", [126, 127, 128, 129, 40_000])
    def test_many_levels_do_not_overflow_their_codes(self, count):
        ids = np.arange(count)[::-1]
        assert_array_equal(frame_of("y ~ (1|id)", {"y": ids, "id": ids}).groups["id"], ids)

    def test_a_column_can_be_a_number_and_a_factor_at_once(self, table):
        values = frame_of("y ~ s(t) + factor(t)", table).values
        assert values.dtypes.astype(str).to_dict() == {"t": "float64", "factor(t)": "category"}

    @pytest.mark.parametrize("dtype", [object, "Int64", "float32", "int64[pyarrow]"])
    def test_numbers_of_any_type_become_floats(self, dtype):
        frame = frame_of("y ~ t", {"y": [1, 2, 3], "t": pd.Series([4, None, 6], dtype=dtype)})
        assert (frame.values["t"].dtype, frame.values["t"].tolist()) == (np.float64, [4, 6])

    def test_decimals_are_numbers(self):
        assert frame_of("y ~ 1", {"y": [Decimal("1.5"), None]}).response.tolist() == [1.5]

    def test_text_among_numbers_is_refused_with_its_rows_unless_a_factor_is_meant(self, table):
        table["t"] = [0, 1, "2", "<0.1", 4.5, 5]
        with pytest.raises(DataError, match=r"row r \('<0.1'\).*factor\(t\)"):
            frame_of("y ~ t", table)
        assert len(levels(frame_of("y ~ factor(t)", table).values["t"])) == 6

    def test_a_few_levels_that_are_numbers_make_an_ordinary_factor(self, table):
        table["g"] = ["0", "10", "control"] * 2
        assert levels(frame_of("y ~ g", table).values["g"]) == ["0", "10", "control"]

    @pytest.mark.parametrize(
        ("pattern", "remedy"), [("{}.5", "as.numeric"), ("2024-01-{}", "to_d")]
    )
    def test_numbers_or_dates_as_text_do_not_become_a_huge_factor(self, pattern, remedy):
        with pytest.raises(DataError, match=remedy):
            frame_of("y ~ t", {"y": range(25), "t": [pattern.format(i + 1) for i in range(25)]})

    @pytest.mark.parametrize(
        "days",
        [
            pd.to_datetime(DAYS),
            [date.fromisoformat(day) for day in DAYS],
            pd.PeriodIndex(DAYS, freq="D"),
            pd.array([date.fromisoformat(day) for day in DAYS], dtype="date32[pyarrow]"),
        ],
    )
    def test_dates_stay_dates(self, table, days):
        t = frame_of("y ~ s(t)", table.assign(t=days)).values["t"]
        assert t.dtype.kind == "M"
        assert t.tolist() == pd.to_datetime(DAYS).tolist()

    @pytest.mark.parametrize("start", ["min(t)", "'2024-01-01'", "start"])
    def test_a_difference_of_dates_is_a_duration(self, table, start):
        table["t"] = pd.to_datetime(DAYS)
        values = frame_of(f"y ~ s(t - {start})", table, {"start": date(2024, 1, 1)}).values
        assert values.iloc[:, 0].dt.days.tolist() == [0, 1, 2, 3, 4, 5]

    def test_a_response_may_be_boolean_or_a_pair(self, table):
        assert frame_of("y > 4 ~ t", table).response.tolist() == [0, 0, 0, 0, 1, 1]
        assert frame_of("cbind(y, 9 - y) ~ t", table).response[:2].tolist() == [[1, 8], [2, 7]]

    def test_a_binary_response_keeps_its_coding_on_new_rows(self, table):
        frame = frame_of("g ~ t", table, binary=True, subset=table.g != "c")
        assert frame.response.tolist() == [1, 0, 1, 0, 1]
        assert new_frame(frame.spec, table.iloc[:1]).response.tolist() == [1]
        with pytest.raises(DataError, match="two levels"):
            new_frame(frame.spec, table)


class TestNames:
    @pytest.mark.parametrize(
        "name", ["Solar.R", "`time point`", "class", "s", "C", "c", "µg", "log", "pi", "`a:b`", "T"]
    )
    def test_any_column_name_works_and_hides_no_function(self, table, name):
        table = table.rename(columns={"t": name.strip("`")})
        values = frame_of(f"y ~ {name} + s(log({name} + 1)) + C(g)", table).values
        assert_allclose(values.iloc[:, :2], np.c_[np.arange(6), np.log1p(np.arange(6))])

    def test_a_column_of_new_data_does_not_hide_a_constant(self, table):
        spec = frame_of("y ~ I(t * pi * k)", table, {"k": 2}).spec
        values = spec.values({"t": [1], "pi": [0], "k": [0]}, spec.formula.predictors)
        assert values.iloc[0, 0] == 2 * np.pi

    def test_a_caret_in_a_call_is_a_power(self, table):
        assert frame_of("y ~ I(id^2)", table).values["I(id^2)"].iloc[0] == 900

    def test_text_in_a_formula_may_hold_any_character(self, table):
        table["g"] = ["5'\xa0end", "b"] * 3
        values = frame_of('y ~ I(g == "5\'\xa0end")', table).values
        assert values.iloc[:, 0].tolist() == [True, False] * 3

    def test_a_repeated_name_matters_only_if_it_is_used(self, table):
        table.columns = ["y", "t", "g", "g"]
        assert len(frame_of("y ~ t", table).values) == 6
        with pytest.raises(DataError, match="several columns named 'g'"):
            frame_of("y ~ g", table)


class TestRows:
    def test_the_same_rows_leave_everything(self):
        table = pd.DataFrame({name: np.arange(1.0, 10) for name in "ytiwo"}, index=[*"zzaabbccd"])
        for row, name in enumerate("ytiwo"):
            table.loc[np.arange(9) == row, name] = np.nan
        table.loc[table.y == 7, "w"] = 0
        frame = frame_of(
            "y ~ t + (1|i) + offset(t)", table, weights="w", offset=table.o, subset=table.y != 8
        )
        for column in (frame.response, frame.values["t"], frame.weights, frame.raw["w"]):
            assert column.tolist() == [6, 9]
        assert frame.offset.tolist() == [12, 18]
        assert frame.groups["i"].tolist() == levels(frame.groups["i"]) == [6, 9]
        assert frame.values.index.tolist() == frame.raw.index.tolist() == ["b", "d"]
        assert (np.flatnonzero(frame.kept).tolist(), frame.dropped) == ([5, 8], 5)

    def test_gaps_in_unused_columns_drop_nothing(self, table):
        assert frame_of("y ~ . - g", table.assign(g=None)).kept.all()

    def test_rows_outside_the_subset_are_never_evaluated(self, table):
        values = frame_of("y ~ scale(log(t - 2))", table, subset=table.t > 2).values
        assert_allclose([values.iloc[:, 0].mean(), values.iloc[:, 0].std()], [0, 1], atol=1e-12)

    def test_rows_with_an_empty_branch_factor_are_kept(self, table):
        table["g"] = [None, "", "f", "m", "f", None]
        g = frame_of("y ~ s(t) + branch(t, g, at=1)", table, missing="raise").values["g"]
        assert (levels(g), g.isna().sum()) == (["f", "m"], 3)
        assert frame_of("y ~ g + branch(t, g, at=1)", table).dropped == 2

    def test_an_infinite_value_is_refused_with_its_column_and_rows(self, table):
        with pytest.raises(DataError, match=r"log\(t\) is infinite in row q"):
            frame_of("y ~ s(log(t))", table)

    def test_an_undefined_value_is_not_dropped_as_if_it_were_missing(self, table):
        with pytest.raises(DataError, match=r"sqrt\(t - 2\) is undefined in rows q, p"):
            frame_of("y ~ sqrt(t - 2)", table)

    def test_nothing_is_copied_when_no_row_leaves(self, table):
        frame = frame_of("y ~ t + g", table)
        assert np.shares_memory(frame.response, table["y"].to_numpy())
        assert np.shares_memory(frame.values["t"].to_numpy(), table["t"].to_numpy())
        assert not frame.response.flags.writeable

    def test_the_table_is_unchanged_even_by_a_function_that_writes(self, table):
        def spoil(column):
            column.iloc[0] = 99
            return column

        before, subset = table.copy(), np.ones(6, dtype=bool)
        frame_of("ifelse(y > 1, y, NA) ~ spoil(t) + g", table, {"spoil": spoil}, subset=subset)
        pd.testing.assert_frame_equal(table, before)
        assert subset.all()


class TestRecipe:
    def test_transforms_are_replayed_with_their_state(self, table):
        frame = frame_of("y ~ log(t + 1) + scale(t) + center(t) + as.numeric(factor(g))", table)
        spec = pickle.loads(pickle.dumps(frame.spec))
        replayed = spec.values(table.iloc[[3]][["t", "g"]], spec.formula.predictors)
        pd.testing.assert_frame_equal(replayed, frame.values.iloc[[3]])
        assert spec == frame.spec

    def test_only_a_transform_that_learns_is_stateful(self, table):
        assert frame_of("y ~ center(t)", table).spec.stateful
        assert not frame_of("y ~ log1p(as.numeric(t)) + g", table).spec.stateful

    def test_only_the_columns_of_the_expressions_are_needed_and_no_row_is_dropped(self, table):
        spec = frame_of("y ~ sqrt(t) + g + (1|id)", table).spec
        assert_array_equal(spec.values({"t": [4, None]}, ["sqrt(t)"])["sqrt(t)"], [2, np.nan])
        assert spec.groups({"id": [7, 4]}, ["id"])["id"].tolist() == [7, 4]
        with pytest.raises(DataError, match="no column 'g'"):
            spec.values({"t": [4]}, ["g"])

    def test_new_data_must_have_the_types_of_the_fit(self, table):
        spec = frame_of("y ~ t + day", table.assign(day=pd.to_datetime(DAYS))).spec
        assert spec.values({"day": DAYS}, ["day"])["day"].dtype.kind == "M"
        for name, value, message in [
            ("t", "a", "must be numeric"),
            ("day", 3, "must hold dates"),
            ("day", "01/02/2024", "must hold dates"),
            ("day", pd.Timestamp(DAYS[0], tz="UTC"), "no time zone"),
        ]:
            with pytest.raises(DataError, match=message):
                spec.values({name: [value]}, [name])

    def test_a_named_offset_is_replayed_but_an_array_cannot_be(self, table):
        named = frame_of("y ~ offset(2 * t)", table, offset="id").spec
        assert named.offset({"t": [1], "id": [10]}).tolist() == [12]
        with pytest.raises(DataError, match="fitted as an array"):
            frame_of("y ~ t", table, offset=np.ones(6)).spec.offset(table)

    def test_a_frame_of_new_rows_may_be_empty(self, table):
        spec = frame_of("y ~ scale(t) * g + (1|id)", table, weights="y").spec
        assert new_frame(spec, table.iloc[:0]).values.shape == (0, 2)
        assert new_frame(spec, table.assign(y=np.nan)).dropped == 6

    def test_a_function_that_was_not_kept_is_asked_for(self, table):
        spec = frame_of("y ~ f(t, by=2)", table, {"f": lambda t, by: t * by}).spec
        assert spec.values({"t": [4]}, ["f(t, by=2)"]).iloc[0, 0] == 8
        with pytest.raises(FormulaError, match=r"context=\{'f'"):
            replace(spec, context=None).values(table, ["f(t, by=2)"])


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("g ~ t", {}, r"g must be numeric, but has text in rows q \('b'\).*response"),
        ("y ~ s(g)", {}, r"s\(g\) needs numbers or dates"),
        ("y ~ log(g)", {}, "g must be numeric"),
        ("y ~ I(g == 1)", {}, "g must be numeric"),
        ("y ~ I(t == 'a')", {}, "neither a number nor a column"),
        ("y ~ I(t %in% c('1', '2'))", {}, "neither a number nor a column"),
        ("y ~ I(t * c(1, 2))", {}, "neither a number nor a column"),
        ("y ~ scale(0 * t)", {}, "constant cannot be scaled"),
        ("y ~ factor(g, levels=c('a', 'b'))", {}, r"leaves out \['c'\]"),
        ("y ~ f(t)", {"context": {"f": lambda t: t[:2]}}, "each of the 6 rows"),
        ("y ~ f(t)", {"context": {"f": lambda t: t[::-1]}}, "order of the rows"),
        ("y ~ t", {"weights": [1, 1, 1, -2, 1, 1]}, r"negative in row r \(-2.0\)"),
        ("y ~ t", {"weights": [1, 1, 1, np.inf, 1, 1]}, "weight is infinite in row r"),
        ("y ~ t", {"weights": [1, 2]}, "6 rows, but has the shape"),
        ("y ~ t", {"weights": "idd"}, "Did you mean 'id'"),
        ("y ~ t", {"offset": pd.Series(np.ones(6))}, "index of offset differs"),
        ("y ~ t", {"subset": [0, 1, 0, 1, 0, 1]}, "True or False"),
        ("y ~ t", {"subset": [False] * 6}, "No row is left"),
        ("y ~ t", {"groups": ["subject"]}, "no column 'subject'"),
        ("y ~ t", {"missing": "omit"}, "'drop' or 'raise'"),
        ("y ~ t", {"offset": [None, *range(5)], "missing": "raise"}, "missing in row q"),
        ("y ~ I(t + NA)", {}, r"I\(t \+ NA\) is missing in 6"),
    ],
)
def test_faulty_data_are_refused_by_name(table, text, arguments, message):
    with pytest.raises(DataError, match=message):
        frame_of(text, table, **arguments)


@pytest.mark.parametrize("term", ["sqrt(t, 2)", "scale(t, centre=1)", "mean(t)"])
def test_a_miscalled_function_is_a_fault_of_the_formula(table, term):
    with pytest.raises(FormulaError, match=term[:4]):
        frame_of(f"y ~ {term}", table)


@pytest.mark.parametrize(("module", "maker"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_other_tables_give_the_same_frame(table, module, maker):
    columns = table.to_dict("list") | {"g": [None, *"abcab"]}
    other = getattr(pytest.importorskip(module), maker)(columns)
    pd.testing.assert_frame_equal(*(frame_of("y ~ t * g", x).values for x in (other, columns)))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("data.csv", "read_table"),
        ({"y": [1, 2], "t": [1]}, "y has 2, t has 1"),
        ({"y": pd.Series([1], index=[5]), "t": pd.Series([1])}, "different indexes"),
        ({"y": np.ones((2, 2, 2))}, "flat array"),
    ],
)
def test_what_is_no_table_is_refused(data, message):
    with pytest.raises(DataError, match=message):
        as_table(data)
