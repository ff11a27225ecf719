import datetime as dt
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from ssanova import DataError, from_wide, read_table
from ssanova.tables.limits import LIMITS

SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def book(tmp_path):
    def book(*rows, shown=None):
        made = openpyxl.Workbook()
        for row in rows:
            made.active.append(row)
        for cell in made.active["B"][1:] if shown else ():
            cell.number_format = shown
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book


@pytest.fixture
def formulas(tmp_path):
    def formulas(results, mode="auto"):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx") as made:
            made.set_calc_mode(mode)
            sheet = made.add_worksheet()
            sheet.write_row(0, 0, ["id", "y"])
            for row, result in enumerate(results, 1):
                sheet.write(row, 0, f"g{row}")
                sheet.write_formula(row, 1, "=ROW()*2", None, result)
        return tmp_path / "book.xlsx"

    return formulas


def edited(path, member, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[member]
    members[member] = members[member].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_the_zeros_that_stand_for_results_are_refused(formulas, mode):
    with pytest.raises(DataError, match=r"'=ROW\(\)\*2' without its result, in the cell B2"):
        read_table(formulas([0, 0], mode))


def test_results_that_were_calculated_are_read_even_if_zero(formulas):
    assert read_table(formulas([0, 6])).y.tolist() == [0, 6]
    saved = edited(formulas([0, 0]), "xl/workbook.xml", b' fullCalcOnLoad="1"', b"")
    assert read_table(saved).y.tolist() == [0, 0]


def test_an_empty_result_is_a_gap_but_an_absent_one_is_refused(formulas):
    gap = edited(formulas([4, "x", 8]), SHEET, b"<v>x</v>", b"<v></v>")
    assert read_table(gap).y.isna().tolist() == [False, True, False]
    with pytest.raises(DataError, match="cell B3"):  # as R's openxlsx writes a formula
        read_table(edited(gap, SHEET, b"<v></v>", b""))


@pytest.mark.parametrize("decimal", [None, ","])
def test_numbers_keep_their_values_beside_text_with_commas(book, decimal):
    rows = [[0.125, 1.5, "0,5", 1.125], [1.375, 2.5, "1,5", "2,25"], [2.625, 3.5, 2.125, 4]]
    table = read_table(book(["t", "id", "dose", "y"], *rows), decimal=decimal)
    assert table.to_dict("list") == {
        "t": [0.125, 1.375, 2.625],
        "id": ["1.5", "2.5", "3.5"],
        "dose": [0.5, 1.5, 2.125],
        "y": [1.125, 2.25, 4],
    }


def test_numbers_do_not_settle_what_a_comma_in_text_means(book):
    with pytest.raises(DataError, match="decimals or thousands"):
        read_table(book(["id", "x", "y"], ["a", "1,125", 2.5], ["b", "2,250", 3.5]))


@pytest.mark.parametrize("shown", ["[h]:mm:ss", "h:mm", "[mm]:ss", '[$-409]h:mm "daily"'])
def test_a_time_without_a_date_is_a_duration(book, shown):
    hours = [0, 6.5, None, 24, 49]
    path = book(["id", "t"], *(["a", each and each / 24] for each in hours), shown=shown)
    assert read_table(path).t.tolist() == pd.to_timedelta(hours, "h").tolist()


def test_a_date_that_shows_only_its_hour_is_a_date(book):
    moment = dt.datetime(2024, 3, 1, 6)
    assert read_table(book(["id", "t"], ["a", moment], shown="h:mm")).t[0] == moment


def test_durations_may_head_a_matrix(book):
    times = [dt.timedelta(hours=each) for each in (0, 12, 36)]
    assert from_wide(book(["gene", *times], ["a", 1, 2, 3])).time.tolist() == times


def test_a_sheet_of_too_many_rows_is_refused_before_it_is_read(book, monkeypatch):
    rows = b"<row><c><v>1</v></c></row>" * 1_100_000 + b"</sheetData>"
    path = edited(book(["y"], [1]), SHEET, b"</sheetData>", rows)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(DataError, match="limit of 1,048,576 rows in a sheet"):
        read_table(path)


def test_the_gaps_between_cells_count_towards_the_limit(book, monkeypatch):
    monkeypatch.setitem(LIMITS, "cells in a workbook", 1000)
    with pytest.raises(DataError, match="limit of 1,000 cells in a workbook"):
        read_table(book(["y"], *({600: 1} for _ in range(3))))
