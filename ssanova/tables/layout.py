"""Where the table lies in a text file, judged from its first lines."""

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ssanova.core import DataError, quoted, warn
from ssanova.tables.limits import check_limit
from ssanova.tables.names import names_ids
from ssanova.tables.numbers import is_numeral, is_word

Record = list[str]

# Among equals the first wins: commas also serve as decimal marks and as punctuation.
_SEPARATORS = "\t;|,"


@dataclass(frozen=True)
class Layout:
    """How to split a file into columns."""

    separator: str
    header_row: int  # counted from 1, as a spreadsheet shows it
    start: int  # the offset of the byte after the header
    names: list[str]  # one for each field, and "" where the header has none
    sample: list[Record]  # the first rows that are not empty
    top: list[Record]  # any titles, and then the header as it is written


def find_layout(text: bytes) -> Layout:
    """Find the separator and the header, below any titles."""
    lines = first_lines(text)
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    separator = declared[1] if declared else find_separator(lines)
    rows = [row for row in _rows(lines, separator) if any(row.cells)][bool(declared) :]
    if len(rows) < 2:
        raise DataError("There are no rows of data. A table needs a header and rows below it.")
    records = [row.cells for row in rows]
    position = _find_header(records)
    header, sample = rows[position], records[position + 1 :]
    if not sample:
        raise DataError(f"There are no rows of data below the header, in row {header.number}.")
    start = len("".join(lines[: header.last_line]).encode())
    names = _names(header.cells, sample)
    return Layout(separator, header.number, start, names, sample, records[: position + 1])


def split(lines: Iterable[str], separator: str) -> Iterator[Record]:
    """Split lines into fields as pandas will."""
    try:
        yield from csv.reader(lines, delimiter=separator, skipinitialspace=True)
    except csv.Error:
        raise DataError(
            'A cell runs on for too long. Look for a quote (") that opens and never closes.'
        ) from None


@dataclass(frozen=True)
class _Row:
    number: int
    last_line: int  # a quoted cell may span lines
    cells: Record


def _rows(lines: list[str], separator: str) -> Iterator[_Row]:
    taken = 0

    def counted() -> Iterator[str]:
        nonlocal taken
        for line in lines:
            taken += 1
            yield line

    for number, record in enumerate(split(counted(), separator), 1):
        check_limit("columns", len(record))
        yield _Row(number, taken, [cell.strip() for cell in record])


def first_lines(text: bytes, start: int = 0, end: int | None = None) -> list[str]:
    """Up to 300 lines with content, and fewer where they are long."""
    lines, filled, size = [], 0, 0
    stream = io.BytesIO(text)
    stream.seek(start)
    for line in itertools.islice(stream, 100_000):
        if end is not None and start + size >= end:
            break
        lines.append(line.decode())
        filled += bool(line.strip(b" \t\n,;"))
        size += len(line)
        if filled >= 300 or (filled >= 10 and size > 2**15):
            break
    return lines


def find_separator(lines: list[str]) -> str:
    """The separator that gives the most lines one number of fields."""
    scores = {separator: _regularity(lines, separator) for separator in _SEPARATORS + " "}
    best = max(_SEPARATORS, key=scores.__getitem__)
    # Spaces abound in titles and labels, so they count only where nothing else comes close.
    if scores[" "][0] > 2 * scores[best][0] and scores[" "][0] >= sum(map(_has_text, lines)) / 2:
        return " "
    return best


def _has_text(line: str) -> bool:
    return not line.isspace()


def _regularity(lines: list[str], separator: str) -> tuple[int, int]:
    """Count the lines with the usual width or one field fewer, and those with the usual width."""
    try:
        widths = Counter(len(record) for record in split(lines, separator) if len(record) > 1)
    except DataError:
        return 0, 0
    usual = max(widths, key=lambda width: width * widths[width], default=0)
    return widths[usual] + widths[usual - 1], widths[usual]


def _used_fields(records: list[Record]) -> list[int]:
    """The fields that hold something, in the records of the usual width."""
    widths = Counter(map(len, records))
    usual = max(widths, key=lambda width: width * widths[width])
    columns = zip(*(record for record in records if len(record) == usual), strict=True)
    return [field for field, column in enumerate(columns) if any(column)]


def _find_header(records: list[Record]) -> int:
    """The first record that names most columns, unless a plain header follows it.

    A header may leave the first column unnamed. One with other gaps is R's, or a faulty one, or
    only a note such as "Exported by, Ann": the first full record tells which.
    """
    used = _used_fields(records[1:])
    filled = [{field for field, cell in enumerate(record) if cell} for record in records]
    full = next((i for i, fields in enumerate(filled) if fields >= set(used[1:] or used)), None)
    most = next((i for i, fields in enumerate(filled) if len(fields) > len(used) / 2), 0)
    if full is None:
        return most
    return full if full <= most or _is_plain_header(records[full:]) else most


def _is_plain_header(records: list[Record]) -> bool:
    wordy = [all(is_word(cell) for cell in record if cell) for record in records[:2]]
    return names_ids(records[0][0]) or (wordy == [True, False] and all(records[0][1:]))


def _names(header: Record, sample: list[Record]) -> list[str]:
    names = [unicodedata.normalize("NFC", cell) for cell in header]
    width = _used_fields(sample)[-1] + 1
    if all(names) and len(names) == width - 1:
        names.insert(0, "")  # R writes no field above its row names.
    return names + [""] * (width - len(names))


def report_doubts(layout: Layout) -> None:
    *titles, header = layout.top
    tabular = [[cell for cell in title if cell] for title in titles if sum(map(bool, title)) > 1]
    if tabular:
        warn(
            f"Rows above the header were left out, the last with {quoted(tabular[-1], 4)}. "
            "If they name the columns, join them with the header in one row."
        )
    if _resembles_data(header, layout.sample):
        warn(
            f"The row {quoted(header, 4)} was taken as the header, but looks like data. "
            "If it is, add a row of column names above it."
        )


def _resembles_data(header: Record, sample: list[Record]) -> bool:
    """Whether a header has numbers that are no series of times, or labels that recur below."""
    numbers = [float(cell) for cell in header if re.fullmatch(r"-?\d+\.?\d*", cell)]
    if not numbers or not header[0] or names_ids(header[0]):
        return False
    pairs = (pair for record in sample for pair in zip(header, record, strict=False))
    recurs = any(name == cell and not is_numeral(cell) for name, cell in pairs if name)
    return recurs or numbers != sorted(numbers)
