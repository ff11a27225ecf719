"""One sheet of an xlsx workbook as text, so that it is read by the same rules as any file."""

import csv
import io
import re
import warnings
import zipfile
from contextlib import closing
from typing import Any

from ssanova.core import DataError, argument, quote, quoted, warn
from ssanova.tables.limits import check_limit

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


def sheet_as_text(content: bytes, sheet: str | None) -> bytes:
    """Write the sheet named, or the first visible one with content, as tab-separated UTF-8."""
    try:
        with warnings.catch_warnings():
            # These concern styles and extensions, which would only be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            rows, note = _read_sheet(content, sheet)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise DataError(
            f"This is a damaged workbook, or a zip file of another kind ({error}). "
            "Unpack it, or save the table as xlsx or CSV."
        ) from None
    if note:
        warn(note)
    width = max(map(len, rows), default=0)
    check_limit("cells", width * len(rows))
    text = io.StringIO()
    # With a spare field, even a single column shows that tabs are the separator.
    padded = (row + [None] * (width + 1 - len(row)) for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
    return text.getvalue().encode()


def _read_sheet(content: bytes, sheet: str | None) -> tuple[list[list[Any]], str]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limit("bytes unpacked", sum(member.file_size for member in archive.infolist()))
    with closing(_open(content, results=False)) as book:
        names = [s.title for s in book.worksheets if s.sheet_state == "visible" and _is_used(s)]
        if sheet is not None and sheet not in book.sheetnames:
            raise DataError(f"There is no sheet {quote(sheet)}. Choose from {quoted(names)}.")
        if sheet is None and not names:
            return [], ""
        name = sheet or names[0]
        rows, member = _values(book[name]), book[name]._worksheet_path
    _fill_formulas(rows, content, name)
    _fill_merged(rows, content, member)
    remedy = "give " + argument("sheet", text="read_table sheet=")
    note = f"The sheet {quote(name)} was read. For {quoted(names[1:])}, " + remedy + "."
    return rows, note if sheet is None and len(names) > 1 else ""


def _open(content: bytes, results: bool) -> Any:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=results)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state too small a size, which would lose rows.
    return book


def _is_used(sheet: Any) -> bool:
    return any(value is not None for row in sheet.values for value in row)


def _values(sheet: Any) -> list[list[Any]]:
    rows, cells = [], 0
    for row in sheet.values:
        cells += len(row) + 1
        check_limit("cells", cells)
        rows.append(list(row))
    return rows


def _fill_formulas(rows: list[list[Any]], content: bytes, name: str) -> None:
    """Replace each formula by the result that was saved with it."""
    if not any(_is_formula(value) for row in rows for value in row):
        return
    with closing(_open(content, results=True)) as book:
        for number, (row, cells) in enumerate(zip(rows, book[name].rows, strict=True), 1):
            for j, cell in enumerate(cells):
                if _is_formula(row[j]) and cell.value is None and cell.data_type == "n":
                    raise DataError(
                        f"Row {number} has the formula {quote(row[j])} without its result. "
                        "Open the workbook in a spreadsheet program and save it."
                    )
                row[j] = cell.value


def _fill_merged(rows: list[list[Any]], content: bytes, member: str) -> None:
    """Repeat a merged cell down its first column, in the rows that hold something else.

    openpyxl does not report merged cells when it streams a sheet.
    """
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        ranges = _MERGED.findall(archive.read(member))
    for left, top, _, bottom in (range_boundaries(each.decode()) for each in ranges):
        for row in rows[top:bottom]:
            if left <= len(rows[top - 1]) and any(value is not None for value in row):
                row += [None] * (left - len(row))
                row[left - 1] = rows[top - 1][left - 1]


def _is_formula(value: object) -> bool:
    # openpyxl keeps an array formula in an object that holds its range.
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")
