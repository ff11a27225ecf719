"""Splitting a file into columns, quickly and without losing any spelling.

Columns that are plainly numbers are parsed at once. All others, and the first, stay as text until
their role is known: parsing would turn the ids 007 and NA into 7 and a gap.
"""

import io
import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.core import DataError, quote, warn
from ssanova.tables.endings import without_ending
from ssanova.tables.layout import Layout, find_layout, report_doubts, split
from ssanova.tables.limits import check_limit, within_memory
from ssanova.tables.names import names_ids
from ssanova.tables.numbers import decimal_mark, is_word
from ssanova.tables.packing import count
from ssanova.tables.parsing import check_widths, parse_rows
from ssanova.tables.source import Text
from ssanova.tables.workbook import Rows, as_text, with_decimal_commas

_FOOTER = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")


@dataclass(frozen=True)
class Cells:
    """A table whose text is still as it was written. From a file, its index is the row number."""

    table: pd.DataFrame
    decimal: str = "."


@within_memory()
def split_cells(text: Text, decimal: str | None = None, verbatim: Collection[str] = ()) -> Cells:
    """Split UTF-8 text into named columns, keeping as text those named in ``verbatim``."""
    layout = find_layout(text.content)
    if (whole := without_ending(text, layout)) is not text:
        rows = text.sheet and text.sheet[: _count_rows(whole.content, layout)]
        text, layout = Text(whole.content, sheet=rows), find_layout(whole.content)
    report_doubts(layout)
    if text.sheet is not None:
        text, decimal = _with_one_mark(text, text.sheet, layout, decimal, verbatim)
    lines = count(text.content, b"\n", layout.start) + (not text.content.endswith(b"\n"))
    check_limit("cells", lines * len(layout.names))
    sample = list(itertools.zip_longest(*layout.sample, fillvalue=""))[: len(layout.names)]
    decimal = decimal or decimal_mark(itertools.chain(*sample), layout.separator)
    textual = _textual_fields(layout.names, sample, verbatim)

    table = parse_rows(text, layout, decimal, textual)
    check_widths(text.content, layout, lines, len(table))
    if doubtful := _doubtful_fields(table, text.content, layout, textual):
        table = parse_rows(text, layout, decimal, textual | doubtful)
    table = _without_empty_rows(table, sample)
    return Cells(_without_totals(_named(table, layout)), decimal)


def _count_rows(content: bytes, layout: Layout) -> int:
    return sum(1 for _ in split(map(bytes.decode, io.BytesIO(content)), layout.separator))


def _with_one_mark(
    text: Text, rows: Rows, layout: Layout, decimal: str | None, verbatim: Collection[str]
) -> tuple[Text, str]:
    """A workbook's numbers have no decimal mark, so they take the one that its text cells use."""
    titles, body = rows[: layout.header_row], rows[layout.header_row :]
    kept = _named_fields(layout.names, verbatim)
    cells = (x for row in body for j, x in enumerate(row) if type(x) is str and j not in kept)
    decimal = decimal or decimal_mark(cells, layout.separator)
    if decimal == ",":
        text = Text(as_text(titles + with_decimal_commas(body, kept)))
    return text, decimal


def _named_fields(names: list[str], verbatim: Collection[str]) -> set[int]:
    return {field for field, name in enumerate(names) if name in verbatim or names_ids(name)}


def _textual_fields(
    names: list[str], sample: list[tuple[str, ...]], verbatim: Collection[str]
) -> set[int]:
    first = next(field for field, cells in enumerate(sample) if any(cells))
    wordy = {field for field, cells in enumerate(sample) if any(map(is_word, cells[:20]))}
    return {first} | _named_fields(names, verbatim) | wordy


def _doubtful_fields(
    table: pd.DataFrame, text: bytes, layout: Layout, textual: set[int]
) -> set[int]:
    """The fields parsed as numbers that proved to hold text, or whole numbers that may be ids."""
    doubtful, whole = set[int](), set[int]()
    for field, column in table.items():
        if field in textual:
            continue
        values = column.to_numpy()
        if values.dtype.kind not in "if":
            doubtful.add(field)
        elif _is_whole(values[:50]) and _is_whole(values):
            too_long = values.dtype.kind == "f" and (np.abs(values) >= 2**53).any()
            (doubtful if too_long else whole).add(field)
    return doubtful | whole if whole and _has_leading_zeros(text, layout) else doubtful


def _is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind == "i" or not (np.floor(values) < values).any()


def _has_leading_zeros(text: bytes, layout: Layout) -> bool:
    """Whether any field after the first may begin like 007. A pattern search would be slower."""
    codes = np.frombuffer(text, np.uint8)
    has_padding = any(text.find(mark, layout.start) >= 0 for mark in (b" ", b'"'))
    for start in range(layout.start, len(codes), 2**17):
        chunk = codes[start - 1 : start + 2**17 + 2]
        earlier, before, here, after = chunk[:-3], chunk[1:-2], chunk[2:-1], chunk[3:]
        opens = before == ord(layout.separator)
        if has_padding:
            opens |= (before == ord(" ")) | ((before == ord('"')) & (earlier != ord("\n")))
        if (opens & (here == ord("0")) & (after - ord("0") < 10)).any():
            return True
    return False


def _without_empty_rows(table: pd.DataFrame, sample: list[tuple[str, ...]]) -> pd.DataFrame:
    """Drop empty rows, and give back their type to the integers that those made floats."""
    if not table[0].hasnans:
        return table
    unlabelled = table[table[0].isna()]
    empty = unlabelled.index[unlabelled.isna().all(axis=1)]
    if empty.empty:
        return table
    table = table.drop(empty)
    columns = dict(table.items())
    for field, cells in enumerate(sample):
        if all(cell.lstrip("+-").isdigit() for cell in cells) and columns[field].dtype == float:
            values = columns[field].to_numpy()
            if np.isfinite(values).all() and _is_whole(values):
                columns[field] = columns[field].astype(np.int64)
    return pd.DataFrame(columns, copy=False)


def _named(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Name the columns, and drop those with neither name nor content.

    The first may be unnamed, and so may labels that follow it, as htseq-count writes them.
    """
    kept = [f for f, name in enumerate(layout.names) if name or table[f].notna().any()]
    names = list(layout.names)
    leading = list(itertools.takewhile(lambda field: not names[field], kept))
    for field in leading[1:]:
        if all(isinstance(cell, str) and is_word(cell) for cell in table[field].dropna()[:1]):
            names[field] = f"column {field + 1}"
    if unnamed := [field for field in kept[1:] if not names[field]]:
        raise DataError(
            f"Column {unnamed[0] + 1} has a value in row {table[unnamed[0]].first_valid_index()}, "
            f"but no name in the header, row {layout.header_row}. Name every column in that one "
            "row, or delete the value."
        )
    table = table if len(kept) == len(layout.names) else table[kept]
    table.columns = [names[field] for field in kept]
    return table


def _without_totals(table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise DataError("There are no rows of data. A table needs a header and rows below it.")
    labels = table.iloc[:, 0]
    last = labels.iloc[-1]
    if len(table) > 2 and _FOOTER.fullmatch(str(last).strip()) and (labels == last).sum() == 1:
        warn(
            f"The last row, {quote(last)}, was left out as a summary of the others. "
            "If it is data, move it up or rename it."
        )
        return table.iloc[:-1]
    return table
