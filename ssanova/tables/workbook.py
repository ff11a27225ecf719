"""One sheet of an xlsx workbook as text, so that it is read by the same rules as any file.

The text is such that each cell comes back as the type that it had.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from typing import Any

import pandas as pd

from ssanova.core import DataError, argument, quote, quoted, warn
from ssanova.tables.limits import check_limit
from ssanova.tables.sheet_xml import check_formulas, check_size, merged_ranges

Rows = list[list[Any]]

# In a number format, text in quotes or brackets says nothing of the type, but [h] does.
_DECORATION = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]')


def read_sheet(content: bytes, sheet: str | None) -> Rows:
    """The values of the sheet named, or of the first visible one with content."""
    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            # These concern styles and extensions, which would only be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            check_size(archive, len(content))
            rows, note = _read_sheet(content, archive, sheet)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise DataError(
            f"This is a damaged workbook, or a zip file of another kind ({error}). "
            "Unpack it, or save the table as xlsx or CSV."
        ) from None
    if note:
        warn(note)
    return rows


def as_text(rows: Rows) -> bytes:
    """The rows as tab-separated UTF-8."""
    width = max(map(len, rows), default=0)
    check_limit("cells", width * len(rows))
    text = io.StringIO()
    # With a spare field, even a single column shows that tabs are the separator.
    padded = (row + [None] * (width + 1 - len(row)) for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
    return text.getvalue().replace("\0", "").encode(errors="replace")


def with_decimal_commas(rows: Rows, except_in: Collection[int]) -> Rows:
    """The numbers, outside some columns, written to agree with the text cells around them."""
    return [
        [
            repr(value).replace(".", ",") if type(value) is float and j not in except_in else value
            for j, value in enumerate(row)
        ]
        for row in rows
    ]


def _read_sheet(content: bytes, archive: zipfile.ZipFile, sheet: str | None) -> tuple[Rows, str]:
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
        names = [s.title for s in book.worksheets if s.sheet_state == "visible" and _is_used(s)]
        if sheet is not None and sheet not in book.sheetnames:
            raise DataError(f"There is no sheet {quote(sheet)}. Choose from {quoted(names)}.")
        if sheet is None and not names:
            return [], ""
        name = sheet or names[0]
        xml = archive.read(book[name]._worksheet_path)
        check_formulas(xml, archive)
        merged = merged_ranges(xml)
        del xml
        rows = list(_rows(book[name]))
    _fill_merged(rows, merged)
    remedy = "give " + argument("sheet", text="read_table sheet=")
    note = f"The sheet {quote(name)} was read. For {quoted(names[1:])}, " + remedy + "."
    return rows, note if sheet is None and len(names) > 1 else ""


def _is_used(sheet: Any) -> bool:
    return any(value is not None for row in _rows(sheet) for value in row)


def _rows(sheet: Any) -> Iterator[list[Any]]:
    """The limits are checked again here, where the gaps between the cells count too."""
    sheet.reset_dimensions()  # Some programs state too small a size, which would lose rows.
    cells = 0
    for number, row in enumerate(sheet.rows, 1):
        values = [_time(cell) if cell.data_type == "d" else cell.value for cell in row]
        while values and values[-1] is None:
            values.pop()
        cells += len(row)
        check_limit("rows in a sheet", number)
        check_limit("cells in a workbook", cells)
        yield values


def _time(cell: Any) -> Any:
    """A date as it is. A time without a date is a duration, whether or not it passes 24 hours."""
    from openpyxl.utils.datetime import to_excel

    value, shown = cell.value, _DECORATION.sub("", cell.number_format.lower())
    if isinstance(value, datetime) and re.search("[hs]", shown) and not re.search("[dy]", shown):
        epoch = cell.parent.parent.epoch
        # A later year is a true date, of which the format shows only the hour.
        if value.year < epoch.year + 30:
            value = timedelta(days=to_excel(value, epoch))
    if isinstance(value, time):
        value = timedelta(days=to_excel(value))
    return pd.Timedelta(value).round("ms") if isinstance(value, timedelta) else value


def _fill_merged(rows: Rows, ranges: list[tuple[int, int, int, int]]) -> None:
    """Repeat a merged cell down its first column, in the rows that hold something else."""
    for left, top, _, bottom in ranges:
        for row in rows[top:bottom]:
            if left <= len(rows[top - 1]) and row:
                row += [None] * (left - len(row))
                row[left - 1] = rows[top - 1][left - 1]
