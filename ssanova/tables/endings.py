"""Where a table ends, if its file goes on: with a note, or with another block of results.

Only what cannot be a row of the table is left out. So an empty line among the rows ends nothing,
and a last row that was cut short is still refused.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from ssanova.core import DataError, quote, warn
from ssanova.tables.layout import Layout, Record, first_lines, split
from ssanova.tables.numbers import MISSING, is_numeral, is_word
from ssanova.tables.packing import count
from ssanova.tables.roles import names_time
from ssanova.tables.source import Text
from ssanova.tables.times import is_clock

_COMMENT = re.compile(r"#|!|```")
_MOST_BREAKS = 20  # A file with more empty lines than this merely spaces its rows with them.
_MOST_NOTES = 10_000  # lines, since a plate reader may write one for each reading that it missed


def without_ending(text: Text, layout: Layout) -> Text:
    content = text.content
    breaks = list(itertools.islice(_breaks(content, layout), _MOST_BREAKS))
    form = _Form.of(layout, _records(content, layout.start, breaks[0] if breaks else None, layout))
    blocks = (x for x in breaks if form.has_ended(_records(content, x, None, layout)))
    end = _above_notes(content, next(blocks, len(content)), form, layout)
    if end == len(content) or not (left_out := _records(content, end, None, layout)):
        return text
    if not all(_COMMENT.match(record[0]) for record in left_out):
        last = content.count(b"\n", 0, end)
        warn(
            f"The table ends in line {last:,}. What follows was left out, from "
            f"{quote(next(filter(None, left_out[0])))} on. If that is a table too, save it as a "
            "file of its own."
        )
    return Text(content[:end])


@dataclass(frozen=True)
class _Form:
    """What the table's first rows are like."""

    header: Record
    width: int
    numeric: list[int]  # the fields that hold numbers or times
    first: int  # the field that labels a row
    has_prose: bool  # whether most of those labels have spaces

    @classmethod
    def of(cls, layout: Layout, rows: list[Record]) -> Self:
        rows = [row for row in rows if sum(map(bool, row)) > 1]
        rows = rows if len(rows) > 1 else layout.sample
        columns = [set(x) - MISSING for x in itertools.zip_longest(*rows[:20], fillvalue="")]
        numeric = [j for j, cells in enumerate(columns) if cells and all(map(_is_value, cells))]
        first = next((j for j, cells in enumerate(columns) if cells), 0)
        if first in numeric and not any(map(names_time, layout.names[first : first + 1])):
            numeric.remove(first)  # Ids that begin as numbers need not go on so.
        has_prose = 2 * sum(" " in "".join(row[first : first + 1]) for row in rows) > len(rows)
        width = max((j for j, name in enumerate(layout.names) if name), default=0) + 1
        return cls(list(filter(None, layout.names)), width, numeric, first, has_prose)

    def has_ended(self, below: list[Record]) -> bool:
        """Whether the records after an empty line are no more of this table's."""
        above_rows = list(itertools.takewhile(lambda record: not self._is_row(record), below))
        if not above_rows or self._is_header(below[0]) or self._is_faulty_row(below[0]):
            return False
        has_header = any(len(set(record[self.first + 1 :]) - MISSING) > 1 for record in above_rows)
        return has_header or (len(above_rows) == len(below) and self.is_note(below[0]))

    def is_note(self, record: Record) -> bool:
        label, *others = list(filter(None, record))
        if self.width < 2 or label.endswith(":"):
            return self.width > 1 and len(others) < self.width - 1
        if others:
            return False
        is_short = len(record) < self.width
        is_prose = " " in label and (is_short or not self.has_prose)
        is_misplaced = self.first in self.numeric and not _is_value(label) and is_word(label)
        return (
            is_prose
            or is_misplaced
            or (is_short and bool(is_clock(label) or _COMMENT.match(label)))
        )

    def _is_row(self, record: Record) -> bool:
        if len(record) < self.width or not record[self.first] or self._is_header(record):
            return False
        cells = [record[j] for j in self.numeric if j < len(record) and record[j] not in MISSING]
        return (
            sum(map(bool, record)) > 1 and all(map(_is_value, cells)) and not self.is_note(record)
        )

    def _is_faulty_row(self, record: Record) -> bool:
        """A row with a slip in it is for the parser to refuse."""
        is_full = 2 * sum(map(bool, record)) >= self.width and not self.is_note(record)
        return is_full and any(map(is_numeral, record[self.first + 1 :]))

    def _is_header(self, record: Record) -> bool:
        return list(filter(None, record)) == self.header


def _is_value(cell: str) -> bool:
    return is_numeral(cell) or is_clock(cell)


def _breaks(content: bytes, layout: Layout) -> Iterator[int]:
    """Where each run of empty lines begins, below the first row and outside any quoted cell."""
    blank = re.escape(layout.separator.encode()) + b" "
    first = re.compile(rb"[^%b\n]" % blank).search(content, layout.start)
    position, quotes = first.start() if first else len(content), 0
    for found in re.compile(rb"\n(?:[%b]*\n)+" % blank).finditer(content, position):
        quotes += content.count(b'"', position, found.start())
        position = found.start()
        if quotes % 2 == 0:
            yield position + 1


def _above_notes(content: bytes, end: int, form: _Form, layout: Layout) -> int:
    """The end of the last line before ``end`` that is neither empty nor a note."""
    position = end
    for _ in range(_MOST_NOTES):
        start = content.rfind(b"\n", 0, position - 1) + 1
        if start <= layout.start or count(content[start:position], b'"') % 2:
            break
        records = _records(content, start, position, layout)
        if records and not form.is_note(records[0]):
            break
        position = start
        end = start if records else end
    return end


def _records(content: bytes, start: int, end: int | None, layout: Layout) -> list[Record]:
    """The first records from there on that are not empty."""
    lines = first_lines(content, start, end)
    try:
        records = [[cell.strip() for cell in record] for record in split(lines, layout.separator)]
    except DataError:  # The parser will say where the quote opens.
        return []
    return list(filter(any, records))
