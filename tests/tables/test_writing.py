import csv

import pandas as pd
import pytest

from ssanova import read_table
from ssanova.tables.writing import write_csv


def written(table, path, **options):
    write_csv(table, path / "out.csv", **options)
    with (path / "out.csv").open(newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("text", ["=1+1", "+/+", "-2+3", "@SUM(A1)", "\t=A1"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_that_would_be_run_as_a_formula_stays_text(tmp_path, text, dtype):
    table = pd.DataFrame({text: pd.array([text], dtype)}, pd.Index([text], name="id"))
    assert written(table, tmp_path, index=True) == [["id", f"'{text}"], [f"'{text}"] * 2]


def test_other_ids_and_numbers_are_untouched(tmp_path):
    ids = ["007", "1e5", "NA", "mt-Co1", "-1", "<b>$x$ & y</b>", 'a,"b"', "a\r=b"]
    rows = written(pd.DataFrame({"id": ids, 1: -1 / 3}), tmp_path)
    assert rows == [["id", "1"], *([id, repr(-1 / 3)] for id in ids)]


@pytest.mark.parametrize(("id", "start"), [("ug", b"id,"), ("µg", b"\xef\xbb\xbf")])
def test_a_byte_order_mark_is_written_only_where_a_spreadsheet_needs_it(tmp_path, id, start):
    table = pd.DataFrame({"id": [id], "y": [0.5]})
    write_csv(table, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(start)
    pd.testing.assert_frame_equal(read_table(tmp_path / "out.csv"), table)
