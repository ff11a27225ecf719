"""Running pandas' parser on the rows below the header, and checking that it lost no field."""

import io
import re
import warnings
from collections.abc import Iterable
from functools import cache

import pandas as pd

from ssanova.core import DataError
from ssanova.tables.layout import Layout, Record, split
from ssanova.tables.numbers import MISSING
from ssanova.tables.packing import count
from ssanova.tables.source import Text


def parse_rows(text: Text, layout: Layout, decimal: str, textual: set[int]) -> pd.DataFrame:
    """Parse into columns numbered from 0, indexed by row. Those in ``textual`` stay as text."""
    width = len(layout.names)
    try:
        table = _parse(text, layout, width, decimal, textual)
    except DataError:
        # A separator at the end of a line is no fault, so try again with a spare field.
        table = _parse(text, layout, width + 1, decimal, textual).drop(columns=width)
    table.index += layout.header_row + 1
    return table


def check_widths(content: bytes, layout: Layout, lines: int, rows: int) -> None:
    """Refuse a row with too few or too many fields.

    pandas pads a short row, though any field may be the lost one, and it may cut a long one.
    """
    width, separator = len(layout.names), layout.separator.encode()
    if count(content, separator, layout.start) == (width - 1) * lines:
        return
    numbered = enumerate(_body(content, layout), layout.header_row + 1)
    records: Iterable[tuple[int, Record]]
    if lines == rows:
        odd = {row: line.decode() for row, line in numbered if line.count(separator) != width - 1}
        records = zip(odd, split(odd.values(), layout.separator), strict=False)
    else:
        spanning = split((line.decode() for _, line in numbered), layout.separator)
        records = enumerate(spanning, layout.header_row + 1)
    named = max(field for field, name in enumerate(layout.names) if name or not field) + 1
    for row, record in records:
        if len(record) < named and "".join(record).strip():
            raise _ragged(row, "fewer", layout)
        if "".join(record[width:]).strip():
            raise _ragged(row, "more", layout)


def _body(content: bytes, layout: Layout) -> io.BytesIO:
    stream = io.BytesIO(content)
    stream.seek(layout.start)
    return stream


def _parse(text: Text, layout: Layout, width: int, decimal: str, textual: set[int]) -> pd.DataFrame:
    # pandas would take a first row with too many fields to begin with an index.
    first = split(map(bytes.decode, _body(text.content, layout)), layout.separator)
    if len(next(first, [])) > width:
        raise _ragged(layout.header_row + 1, "more", layout)
    # Given a path, recent versions of pandas parse in several threads.
    path = text.path if layout.header_row == text.content.count(b"\n", 0, layout.start) else None
    skipped = layout.header_row if path else 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # These are parsed again.
            return pd.read_csv(
                path or _body(text.content, layout),
                compression=None,
                skiprows=skipped,
                sep=layout.separator,
                decimal=decimal,
                names=range(width),
                dtype=dict.fromkeys(textual, object),
                na_values={field: {""} if field in textual else MISSING for field in range(width)},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=_has_indented_fields(text.content, layout),
                **_exact_numbers(),
            )
    except pd.errors.ParserError as error:
        if "out of memory" in str(error):
            raise MemoryError from None
        raise _explained(error, layout, layout.header_row - skipped) from None


@cache
def _exact_numbers() -> dict[str, str]:
    """Older versions of pandas read 17 digits, leading zeros included, unless they are told."""
    numbers = ["0.00000000000000000123", "0.30000000000000004", "1.7976931348623157e+308"]
    read = pd.read_csv(io.StringIO("\n".join(numbers)), header=None)[0].tolist()
    return {} if read == list(map(float, numbers)) else {"float_precision": "round_trip"}


def _has_indented_fields(content: bytes, layout: Layout) -> bool:
    """Whether any field begins with a space. Skipping spaces slows the parser by half."""
    space = content.find(b" ", layout.start)
    openings = (b"\n ", f"{layout.separator} ".encode())
    return space >= 0 and any(content.find(opening, space - 1) >= 0 for opening in openings)


def _explained(error: Exception, layout: Layout, unseen_rows: int) -> DataError:
    if found := re.search(r"fields in line (\d+)", str(error)):
        return _ragged(unseen_rows + int(found[1]), "more", layout)
    if found := re.search(r"string starting at row (\d+)", str(error)):
        row = unseen_rows + int(found[1]) + 1
        return DataError(f'A quote (") opens in row {row} and never closes. Close or remove it.')
    return DataError(f"This is not a table ({str(error).strip()}). Save it as CSV or xlsx.")


def _ragged(row: int, comparison: str, layout: Layout) -> DataError:
    return DataError(
        f"Row {row} has {comparison} fields than the header in row {layout.header_row}. Give it "
        f"one for each column, with quotes around any that holds {layout.separator!r}, or delete "
        "it if it is not data."
    )
