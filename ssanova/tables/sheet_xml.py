"""What openpyxl does not tell of a workbook that it streams: its size, merges and formulas."""

import html
import re
import zipfile
from functools import partial

import numpy as np

from ssanova.core import DataError, quote
from ssanova.tables.limits import check_limit, check_unpacked

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b(?P<attributes>[^<>]*)>\s*<(?:\w+:)?f\b[^<>]*>(?P<text>[^<]*)(?:</(?:\w+:)?f>)?"
    rb"\s*(?:<(?:\w+:)?(?:v|is)\b[^<>]*>(?P<result>[^<]*))?"
)
_PLACE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
# How a program that cannot calculate asks the next one to. A spreadsheet clears these on saving.
_UNCALCULATED = re.compile(
    rb"""fullCalcOnLoad=["'](1|true)|(calcOnSave|calcCompleted)=["'](0|false)"""
)


def check_size(archive: zipfile.ZipFile, packed: int) -> None:
    """Count the rows and cells, a hundred times as fast as they could be read."""
    check_unpacked(packed, sum(member.file_size for member in archive.infolist()))
    cells = 0
    for name in (name for name in archive.namelist() if "worksheets/" in name):
        rows = 0
        with archive.open(name) as xml:
            for chunk in iter(partial(xml.read, 2**18), b""):
                codes = np.frombuffer(chunk, np.uint8)
                opens, first, second = codes[:-2] == ord("<"), codes[1:-1], codes[2:]
                rows += int(np.count_nonzero(opens & (first == ord("r")) & (second == ord("o"))))
                cells += int(np.count_nonzero(opens & (first == ord("c")) & (second < ord("A"))))
                check_limit("rows in a sheet", rows - 1)  # One may be <rowBreaks>.
                check_limit("cells in a workbook", cells)


def merged_ranges(xml: bytes) -> list[tuple[int, int, int, int]]:
    """The left, top, right and bottom of each merged cell, counted from 1."""
    from openpyxl.utils import range_boundaries

    return [range_boundaries(each.decode()) for each in _MERGED.findall(xml)]


def check_formulas(xml: bytes, archive: zipfile.ZipFile) -> None:
    """Refuse a formula that was saved without its result, or with a zero in place of it.

    XlsxWriter stores 0 unless it is given the result. So where the workbook asks to be calculated,
    a column's formulas are believed only if some result among them is not 0.
    """
    if not any(tag in xml for tag in (b"<f>", b"<f ", b":f>", b":f ")):
        return
    zeros: dict[bytes, re.Match[bytes]] = {}
    calculated = set()
    for cell in _FORMULA.finditer(xml):
        result, place = cell["result"], _PLACE.search(cell["attributes"])
        if result is None or not (result.strip() or b"str" in cell["attributes"].lower()):
            raise _uncalculated(cell)
        column = place[1] if place else b""
        if result.strip() in (b"0", b"0.0"):
            zeros.setdefault(column, cell)
        else:
            calculated.add(column)
    settings = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    doubtful = [cell for column, cell in zeros.items() if column not in calculated]
    if doubtful and any(map(_UNCALCULATED.search, settings)):
        raise _uncalculated(doubtful[0])


def _uncalculated(cell: re.Match[bytes]) -> DataError:
    formula = quote("=" + html.unescape(cell["text"].decode(errors="replace")))
    place = _PLACE.search(cell["attributes"])
    row, within = ("A row", "")
    if place:
        row, within = f"Row {int(place[2])}", f", in the cell {(place[1] + place[2]).decode()}"
    return DataError(
        f"{row} has the formula {formula} without its result{within}: it was never calculated. "
        "Open the workbook in a spreadsheet program, recalculate it and save it."
    )
