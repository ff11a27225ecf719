import bz2
import datetime
import gzip
import lzma
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ssanova import DataError, read_table
from ssanova.tables.limits import LIMITS

CLEAN = "id,sex,day,height\n007,male,1,81.3\nJosé,female,2,\nNA,female,12,-90.25\n"
TABLE = pd.DataFrame(
    {
        "id": ["007", "José", "NA"],
        "sex": ["male", "female", "female"],
        "day": [1, 2, 12],
        "height": [81.3, np.nan, -90.25],
    }
)
TABS = CLEAN.replace(",", "\t")
MANY = "".join(f"g{i},{i},{i}.5\n" for i in range(400))  # more rows than the layout is judged by

SAME = {
    "clean": CLEAN,
    "t1_r_write_table": '"sex" "day" "height"\n"007" "male" 1 81.3\n'
    '"José" "female" 2 NA\n"NA" "female" 12 -90.25\n',
    "t1_r_tabs": TABS.removeprefix("id\t"),
    "t1_r_write_csv": CLEAN.replace("id", '""'),
    "t2_crlf": CLEAN.replace("\n", "\r\n"),
    "t2_cr": CLEAN.replace("\n", "\r"),
    "t2_empty_rows": "\n\n" + CLEAN.replace("\n", "\n,,,\n  \n\n"),
    "t2_title": "Heights of children\n\n" + CLEAN,
    "t2_padded_title": "Heights,,,\n,,,\n" + CLEAN,
    "t2_title_with_quotes": 'The 5" set\n"Two\nlines"\n' + CLEAN,
    "t2_title_above_r": "Heights\n" + TABS.removeprefix("id\t"),
    "t2_comments": "# made by a program\n" + CLEAN + "# end\n",
    "t2_no_last_line_end": CLEAN.strip(),
    "t2_separator_ends_lines": CLEAN.replace("\n", ",\n"),
    "t2_separator_ends_data_lines": CLEAN.replace("\n", ",\n").replace("height,", "height"),
    "t2_empty_first_column": "".join(f",{line}\n" for line in CLEAN.split()),
    "t2_spaces": CLEAN.replace(",", " , "),
    "t3_bom": CLEAN.encode("utf-8-sig"),
    "t3_utf16": TABS.replace("\n", "\r\n").encode("utf-16"),
    "t3_utf16_unmarked": TABS.encode("utf-16-be"),
    "t3_utf32": TABS.encode("utf-32"),
    "t3_decimal_commas": CLEAN.replace(",", ";").replace(".", ","),
    "t3_decimal_commas_and_tabs": TABS.replace(".", ","),
    "t3_decimal_commas_in_quotes": CLEAN.replace("81.3", '"81,3"').replace("-90.25", '"-90,25"'),
    "t3_declared_separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "t3_true_minus_sign": CLEAN.replace("-", "−"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("case", SAME)
def test_a_file_as_people_save_it_reads_as_the_clean_one(save, case):
    pd.testing.assert_frame_equal(read_table(save(SAME[case])), TABLE)


def test_skipped_rows_that_could_be_a_header_are_reported(save):
    with pytest.warns(UserWarning, match="'Exported by', 'Ann'") as caught:
        table = read_table(save("Exported by,Ann\nid,t,y\na,1,2\nb,3,4\n"))
    assert list(table) == ["id", "t", "y"]
    assert caught[0].filename == __file__


def test_a_row_of_totals_is_left_out_and_reported(save):
    with pytest.warns(UserWarning, match="'Total'"):
        assert read_table(save("id,y\n1,1\n2,2\nTotal,3\n")).id.tolist() == [1, 2]


def test_a_file_without_a_header_is_reported(save):
    with pytest.warns(UserWarning, match="looks like data"):
        read_table(save("g1,0.5,-0.3\ng2,1.5,0.2\n"))


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1252", "Genève µg"), ("cp1251", "Контрольная группа мышей")]
)
def test_a_legacy_code_page_is_read_and_reported(save, encoding, word):
    path = save(f"id,y\n{word},1\n".encode(encoding))
    with pytest.warns(UserWarning, match=f"{encoding}.*{word}"):
        assert read_table(path).id[0] == word
    assert read_table(path, encoding=encoding).id[0] == word


@pytest.mark.parametrize(
    "content",
    ["a;y\nu;1.234,5\nv;2,5\n", "a;y\nu;1\xa0234,5\nv;2,5\n", 'a,y\nu,"1,234.5"\nv,2.5\n'],
)
def test_thousands_are_read_where_the_file_settles_the_mark(save, content):
    assert read_table(save(content)).y.tolist() == [1234.5, 2.5]


def test_a_mark_that_could_be_either_is_never_guessed_in_silence(save):
    path = save("a\ty\nu\t1,234\nv\t12\n")
    with pytest.raises(DataError, match=r"'1,234'.*decimals or thousands"):
        read_table(path)
    assert read_table(path, decimal=",").y.tolist() == [1.234, 12]
    with pytest.warns(UserWarning, match=r"'1\.234' were read with a decimal point"):
        read_table(save("a;y\nu;1.234\nv;12\n"))
    with pytest.warns(UserWarning, match=r"'1\.234' was read as 1234"):
        read_table(save("a;x;y\nu;0,5;1.234\nv;1,5;12\n"))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def test_a_workbook_reads_as_the_clean_file(tmp_path):
    rows = [["Heights"], [], list(TABLE), *TABLE.to_numpy(object, na_value="#N/A").tolist()]
    pd.testing.assert_frame_equal(read_table(workbook(tmp_path, data=rows)), TABLE)


def test_other_sheets_are_reported_and_can_be_chosen(tmp_path):
    path = workbook(tmp_path, one=[["a"], [1]], two=[["b"], [datetime.date(2024, 2, 1)]])
    with pytest.warns(UserWarning, match="'one' was read. For 'two'"):
        assert read_table(path).a[0] == 1
    assert read_table(path, sheet="two").b[0] == pd.Timestamp("2024-02-01")
    with pytest.raises(DataError, match=r"no sheet 'three'.*'one', 'two'"):
        read_table(path, sheet="three")


def test_a_formula_without_its_result_is_not_taken_for_a_gap(tmp_path):
    with pytest.raises(DataError, match="Row 3 has the formula '=B2'"):
        read_table(workbook(tmp_path, data=[["a", "y"], ["u", 1], ["v", "=B2"]]))


@pytest.mark.parametrize("mark", ["NA", "NaN", "#N/A", ".", "", "n/a", " NA "])
def test_the_marks_of_a_missing_number_are_missing(save, mark):
    table = read_table(save(f"x,y,z\n{mark},{mark},1\n1.5,2,1\n"))
    np.testing.assert_array_equal(table, [[np.nan, np.nan, 1], [1.5, 2, 1]])


@pytest.mark.parametrize("cell", ["<0.1", "1,2,3", "failed", "#DIV/0!", "10²", "1_000", "TRUE"])
@pytest.mark.parametrize("above", ["g,1,2.5\nh,2,3.5\n", MANY], ids=["early", "late"])
def test_text_among_numbers_is_refused_with_its_row(save, cell, above):
    path = save(f'Title\n\ngene,t,y\n{above}\nlast,1,"{cell}"\n')
    row = above.count("\n") + 5
    with pytest.raises(DataError, match=f"table.csv: .*'y' has '{cell}'.* row {row}\\."):
        read_table(path)


def test_a_column_mostly_below_detection_is_still_no_factor(save):
    with pytest.raises(DataError, match="row 2, and 2 more"):
        read_table(save("id,y\na,<0.1\nb,<0.2\nc,ND\nd,0.5\n"))


def test_labels_that_look_like_numbers_can_be_kept_as_text(save):
    path = save("y,dose\n1,0.10\n2,10\n3,sham\n")
    with pytest.raises(DataError, match=r"text=\['dose'\]"):
        read_table(path)
    assert read_table(path, text="dose").dose.tolist() == ["0.10", "10", "sham"]


def test_na_among_a_factors_levels_is_missing_and_reported(save):
    with pytest.warns(UserWarning, match="'sex', 'NA' was read as missing"):
        table = read_table(save("id,sex,ill\na,male,TRUE\nb,NA,FALSE\n"))
    assert table.sex.isna().tolist() == [False, True]
    assert table.ill.tolist() == [True, False]


def test_levels_that_differ_only_in_case_are_reported(save):
    with pytest.warns(UserWarning, match="'male', 'Male'"):
        assert read_table(save("id,sex\na,male\nb,Male\n")).sex.nunique() == 2


@pytest.mark.parametrize(
    "ids",
    [["007", "1e5", "mt-Co1", "SEPT2", "NA"], ["1e5", "2e5"], ["1.10", "1.1"], ["9" * 25, "1"]],
)
@pytest.mark.parametrize("name", ["gene", "mouse_id", "GeneID"])
def test_ids_come_back_exactly_as_given(save, name, ids):
    table = read_table(save(f"y,{name}\n" + "".join(f"1,{id}\n" for id in ids)))
    assert table[name].tolist() == ids


def test_leading_zeros_are_kept_wherever_they_appear_except_in_times(save):
    with pytest.warns(UserWarning, match="'mouse' is kept as text"):
        assert read_table(save(f"gene,mouse,y\n{MANY}g,007,1\n")).mouse.iloc[-1] == "007"
    assert read_table(save("id,hour\n1,00\n2,06\n")).to_numpy().tolist() == [[1, 0], [2, 6]]


def test_genes_that_a_spreadsheet_turned_into_dates_are_reported(save):
    with pytest.warns(UserWarning, match="'2-Sep'"):
        read_table(save("gene,y\nACT1,1\n2-Sep,2\n"))


@pytest.mark.parametrize(
    "dates",
    [
        "2024-02-01|2024-02-13",
        "2024/2/1|2024/2/13",
        "01/02/2024|13/02/2024",
        "2/1/24|2/13/24",
        "1.2.2024 00:00|13.2.2024 00:00",
        "1 Feb 2024|13 February 2024",
    ],
)
def test_dates_are_read_when_the_column_settles_their_order(save, dates):
    first, second = dates.split("|")
    table = read_table(save(f"y,when\n1,{first}\n2,NA\n3,{second}\n"))
    assert table.when.tolist() == [pd.Timestamp("2024-02-01"), pd.NaT, pd.Timestamp("2024-02-13")]


REFUSED = {
    "t8_ambiguous": ("d,y\n01/01/2024,1\n01/02/2024,2\n", "'01/02/2024' in row 3.*ambiguous"),
    "t8_both_orders": ("d,y\n13/01/2024,1\n01/13/2024,2\n", "row 3.*not a date"),
    "t8_no_such_day": ("d,y\n2024-01-01,1\n2024-13-01,2\n", "row 3.*not a date"),
    "empty": ("", "no rows of data"),
    "header_only": ("id,y\n", "no rows of data"),
    "short_row": (f"gene,t,y\n{MANY}g,1", "Row 402 has fewer fields"),
    "short_row_below_line_break": ('id,t,y\n"a\nb",1,2\nc,1,2\nd,1\n', "Row 4 has fewer fields"),
    "long_row": (f"gene,t,y\n{MANY}g,1,2,5\n", "Row 402 has more fields"),
    "longer_row": (f"gene,t,y\n{MANY}g,1,2,3,4\n", "Row 402 has more fields"),
    "long_first_row": (f"gene,t,y\ng,1,2,3,4,5\n{MANY}", "Row 2 has more fields"),
    "unnamed_column": ("id,,x,y\na,1,2,3\nb,1,2,3\n", "Column 2 .* no name"),
    "units_row": ("id,t,y\n,h,cm\na,1,2\nb,2,3\n", "'h' among its numbers, in row 2"),
    "open_quote": (f'gene,t,y\n{MANY}"g,1,2\nh,1,2\n', "opens in row 402"),
    "nul": ("id,y\na\0b,1\n", "Line 2 holds a NUL"),
    "stray_byte": ("id,y\néé,1\n".encode() + b"\xe9,2\n", "Line 3 is not valid UTF-8"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\r", "neither text nor"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1", "is xls"),
    "cut_gzip": (gzip.compress(MANY.encode())[:-20], "cut short"),
    "cut_workbook": (b"PK\x03\x04 and no more", "damaged workbook"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_doubtful_file_is_refused_with_the_cause(save, case):
    content, message = REFUSED[case]
    with pytest.raises(DataError, match=message):
        read_table(save(content))


@pytest.mark.parametrize("case", [case for case in REFUSED if "row" in case or "quote" in case])
def test_a_fault_has_the_same_row_in_a_packed_file(save, case):
    content, message = REFUSED[case]
    with pytest.raises(DataError, match=message):
        read_table(save(gzip.compress(content.encode())))


def test_a_long_row_is_refused_even_where_pandas_begins_a_new_chunk(save):
    rows = ["gene" + ",y" * 255] + ["g" + ",1" * 255] * 2100
    rows[2049] += ",5"
    with pytest.raises(DataError, match="Row 2050 has more fields"):
        read_table(save("\n".join(rows)))


def test_a_missing_file_is_refused_by_name(tmp_path):
    with pytest.raises(DataError, match=r"nowhere\.csv: No such file"):
        read_table(tmp_path / "nowhere.csv")


@pytest.mark.parametrize("measure", ["bytes unpacked", "bytes in a line", "columns", "cells"])
def test_a_file_past_a_limit_is_refused(save, monkeypatch, measure):
    path = save(gzip.compress(b"id,y\n" + b"a,1\n" * 600 + b"b," * 600))
    monkeypatch.setitem(LIMITS, measure, 1 if measure == "columns" else 1000)
    with pytest.raises(DataError, match=f"limit of .* {measure}"):
        read_table(path)


def test_importing_the_package_leaves_the_heavy_libraries_alone():
    heavy = {"openpyxl", "scipy.stats", "statsmodels", "matplotlib", "jinja2", "joblib", "dask"}
    code = f"import sys, ssanova, mixture; sys.exit(set(sys.modules) & {heavy} or 0)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_cell_merged_down_a_column_counts_in_each_row(tmp_path):
    table = pd.DataFrame({"id": [*"aaabb"], "t": [0, 1, 2, 0, 1], "y": [0.5, 1.5, None, 3.5, 4.5]})
    table.set_index(["id", "t"]).to_excel(tmp_path / "merged.xlsx", merge_cells=True)
    pd.testing.assert_frame_equal(read_table(tmp_path / "merged.xlsx"), table)


def test_rows_merged_in_every_column_count_once(tmp_path):
    book = openpyxl.Workbook()
    for j, row in enumerate([["id", "t", "y"], ["a", 1, 2.5], ["a", 2, 3.5]]):
        for column, value in zip("ABC", row, strict=True):
            book.active[f"{column}{2 * j + 1}"] = value
            book.active.merge_cells(f"{column}{2 * j + 1}:{column}{2 * j + 2}")
    book.save(tmp_path / "tall.xlsx")
    expected = pd.DataFrame({"id": ["a", "a"], "t": [1, 2], "y": [2.5, 3.5]})
    pd.testing.assert_frame_equal(read_table(tmp_path / "tall.xlsx"), expected)


def test_a_table_in_place_of_a_path_is_refused_briefly():
    with pytest.raises(DataError, match=r"^A file is named by its path, not by a DataFrame\.$"):
        read_table(pd.DataFrame({"a": [1]}))


def test_a_parquet_file_has_no_sheets(tmp_path):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "table.parquet")
    with pytest.raises(DataError, match="has no sheets"):
        read_table(tmp_path / "table.parquet", sheet="counts")
