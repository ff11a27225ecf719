"""Deciding whether a column of text holds ids, numbers, times, truth values or labels."""

import re
import unicodedata
from collections.abc import Callable, Collection
from contextlib import nullcontext, suppress

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, quote, quoted, warn
from ssanova.tables.cells import Cells
from ssanova.tables.dates import as_dates, as_durations, is_date, is_duration
from ssanova.tables.limits import within_memory
from ssanova.tables.names import names_ids
from ssanova.tables.numbers import MISSING, as_numbers, is_numeral
from ssanova.tables.roles import names_time
from ssanova.tables.times import check_padding

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_CODE = re.compile(r"0\d+|\d{16,}")  # Digits that a number would not keep.
_SPOILT_GENE = re.compile(r"\d\d?-(Mar|Sep|Oct|Dec)|\d{4}-\d\d-\d\d 00:00:00")
_TRUTH = {"true": True, "false": False}


@within_memory()
def typed_table(
    cells: Cells, text: Collection[str] = (), ids: Collection[str] = (), is_free: bool = False
) -> pd.DataFrame:
    """Give each column its type. Those named in ``text`` or ``ids`` are taken to be such.

    Where the text ``is_free``, a column that fits no type stays as it is, and is not refused.
    """
    columns = {}
    for position, (name, column) in enumerate(cells.table.items()):
        if name in text:
            column = _recode(column, str.strip)
        elif column.dtype == object and (name in ids or not name or names_ids(name)):
            column = as_ids(column)
        elif column.dtype == object:
            column = _recode(column, str.strip)
            with suppress(DataError) if is_free else nullcontext():
                column = _typed(column, cells.decimal, first=position == 0)
        columns[position] = column
    table = pd.DataFrame(columns, copy=False)
    table.columns, table.index = cells.table.columns, pd.RangeIndex(len(table))
    return table


def as_ids(column: pd.Series) -> pd.Series:
    """Keep ids as they are written: as integers only if those print the same."""
    cells = list(dict.fromkeys(column.dropna().tolist()))
    if not all(cells) or cells != list(map(str.strip, cells)):
        return as_ids(_recode(column, str.strip))
    if not column.hasnans and all(map(_PLAIN_INTEGER.fullmatch, cells)):
        return column.astype(np.int64)
    column = pd.Series(column.to_numpy(object), column.index, name=column.name)
    spoilt = [cell for cell in cells if "-" in cell and _SPOILT_GENE.fullmatch(cell)]
    if 0 < len(spoilt) < len(cells):
        warn(
            f"The ids {quoted(spoilt)} look like gene names that a spreadsheet has turned into "
            "dates. They are kept as they are, and will not match those genes elsewhere."
        )
    return column


def _typed(column: pd.Series, decimal: str, first: bool) -> pd.Series:
    """Type a column by what most of its distinct cells are, and hold the others to that."""
    cells = [cell for cell in column.dropna().unique().tolist() if cell not in MISSING]
    numerals = list(filter(is_numeral, cells))
    if cells and 2 * sum(map(is_date, cells)) >= len(cells):
        return as_dates(column.mask(column.isin(MISSING)))
    if cells and 2 * sum(map(is_duration, cells)) >= len(cells):
        return as_durations(column.mask(column.isin(MISSING)))
    if _are_codes(numerals) and not _are_padded_times(column, numerals):
        if not first:
            warn(
                f"The column {quote(column.name)} is kept as text, since as numbers its cells "
                "would lose digits. If it is a quantity, convert it with "
                + argument("to_numeric", text="pandas.to_numeric")
                + "."
            )
        return column
    if 2 * len(numerals) >= len(cells) and _are_quantities(column, numerals, cells):
        return _numeric(column, decimal, cells)
    if all(cell.lower() in _TRUTH for cell in cells):
        truth = column.str.lower().map(_TRUTH)
        return truth.astype("boolean" if truth.hasnans else bool)
    return column if first else _labels(column)


def _are_codes(numerals: list[str]) -> bool:
    fractional = any("." in cell or "," in cell for cell in numerals)
    return not fractional and any(map(_CODE.fullmatch, numerals))


def _are_padded_times(column: pd.Series, numerals: list[str]) -> bool:
    try:
        check_padding(numerals)
    except DataError:
        return False
    return names_time(column.name) is not None


def _are_quantities(column: pd.Series, numerals: list[str], cells: list[str]) -> bool:
    """A tie, as between "1" and "all", is settled by the count of rows."""
    if not cells or 2 * len(numerals) > len(cells):
        return True
    return bool(2 * column.isin(numerals).sum() >= column.isin(cells).sum())


def _numeric(column: pd.Series, decimal: str, cells: list[str]) -> pd.Series:
    remedy = " If the column holds labels, " + _keep_as_text(column)
    numbers = pd.Series(as_numbers(column, decimal, remedy), column.index)
    whole = not any(decimal in cell or "e" in cell.lower() for cell in cells)
    fits = (numbers.abs() < 2**53).all() and (numbers == numbers.round()).all()
    return numbers.astype(np.int64) if whole and fits else numbers


def _labels(column: pd.Series) -> pd.Series:
    """Read the levels of a factor, among which NA means missing."""
    gaps = column.isin(MISSING)
    if gaps.any():
        warn(
            f"In the column {quote(column.name)}, {quoted(column[gaps].unique())} was read as "
            "missing. If it is a label, " + _keep_as_text(column)
        )
    column = _recode(column.mask(gaps), lambda cell: unicodedata.normalize("NFC", cell))
    levels = pd.Series(column.dropna().unique())
    alike = levels.map(lambda level: unicodedata.normalize("NFKC", level).casefold().rstrip("."))
    if len(levels) <= 100 and alike.duplicated().any():
        warn(
            f"The column {quote(column.name)} has the levels "
            f"{quoted(levels[alike.duplicated(keep=False)])}, which are kept apart. "
            "If they mean the same, spell them alike."
        )
    return column


def _recode(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    """Change each distinct cell once, into pandas' own type for text. An empty one is missing."""
    codes, cells = pd.factorize(column.to_numpy(object))
    changed = pd.Series([*(change(cell) or np.nan for cell in cells.tolist()), np.nan])
    changed = changed if changed.notna().any() else changed.astype(object)
    return changed.take(codes).set_axis(column.index).rename(column.name)


def _keep_as_text(column: pd.Series) -> str:
    return "give " + argument("text", column.name, f"read_table text=[{column.name!r}]") + "."
