"""Telling the quotes that enclose a cell from those that are part of its text.

A tab-separated file need not quote at all, so a ditto mark or a note such as ``"wild type`` is
only text there. Read as CSV, it would swallow all the rows down to the next quote. The lines
themselves show which is meant: those under a stray quote already have a field for each column.
"""

import re
from collections import Counter
from contextlib import suppress

from ssanova.core import DataError, warn
from ssanova.tables.layout import find_separator, first_lines, split

_CSV = rb'"([^"]*(?:""[^"]*)*)"'
_ESCAPED = rb'"([^"\\\n]*(?:\\.[^"\\\n]*)*)"'  # R's write.table puts a backslash before a quote.


def with_standard_quotes(text: bytes) -> bytes:
    """The text, with any cell that begins with a stray quote written as CSV would write it."""
    if b'"' not in text or (found := _shape(text)) is None:
        return text
    separator, usual = found
    mark = re.escape(separator)
    # A quote that may open a cell, unless plain text and the closing quote are all that follow.
    unusual = re.compile(rb'"(?<![^%b\n ]")(?![^"%b\n]*"[%b\n])' % (mark, mark, mark))
    standard, escaped = (re.compile(rb"%b *(?![^%b\n])" % (x, mark)) for x in (_CSV, _ESCAPED))
    plain = re.compile(rb"[^%b\n]*" % mark)

    parts, copied, position = [], 0, 0
    while opening := unusual.search(text, position):
        start, position = opening.span()
        if text[max(start - 80, 0) : start].rstrip(b" ")[-1:] not in (b"", b"\n", separator):
            continue
        cell = standard.match(text, start)
        if cell and _is_enclosed(text, cell, separator, usual):
            position = cell.end()
            continue
        if not cell and (cell := escaped.match(text, start)):
            content = cell[1].replace(b'\\"', b'"')
        elif (cell := plain.match(text, start)) and _is_text(text, cell, separator, usual):
            content = cell[0]
        else:
            continue
        parts += [text[copied:start], b'"', content.replace(b'"', b'""'), b'"']
        copied = position = cell.end()
    return b"".join([*parts, text[copied:]]) if parts else text


def _shape(text: bytes) -> tuple[bytes, int] | None:
    """The separator, and how many of them a line usually has. None for spaces, which vary."""
    lines = first_lines(text)
    separator = find_separator([x.replace('"', "q") if x.count('"') % 2 else x for x in lines])
    counts = Counter[int]()
    with suppress(DataError):  # A stray quote may leave no more than the header.
        for record in split(lines, separator):
            counts[max(len(record) - 1, 0)] += 1
    usual = max(counts, key=lambda each: (each * counts[each], each), default=0)
    return (separator.encode(), usual) if separator != " " and usual else None


def _lines(text: bytes, cell: re.Match[bytes]) -> list[bytes]:
    """The whole lines on which a cell lies."""
    end = text.find(b"\n", cell.end())
    return text[text.rfind(b"\n", 0, cell.start()) + 1 : end if end >= 0 else None].split(b"\n")


def _is_enclosed(text: bytes, cell: re.Match[bytes], separator: bytes, usual: int) -> bool:
    """Whether a cell that is quoted by the rules of CSV was meant so."""
    if separator not in cell[0] and b"\n" not in cell[0]:
        return True
    lines = _lines(text, cell)
    counts = [line.count(separator) for line in lines]
    are_rows = sum(each >= usual for each in counts) > 1 or counts == [usual]
    is_ditto = {cell[1][:1], cell[1][-1:]} <= {separator, b"\n"}
    if are_rows and (separator == b"\t" or is_ditto):
        return False
    if len(lines) > 1 and set(counts) == {usual}:
        first = _line_number(text, cell)
        warn(
            f'Lines {first} to {first + len(lines) - 1} were read as one row, since quotes (") '
            "join them. If they are rows of their own, remove the quotes."
        )
    return True


def _is_text(text: bytes, cell: re.Match[bytes], separator: bytes, usual: int) -> bool:
    """Whether the quote that begins a cell, and does not enclose it, is part of its text."""
    if separator == b"\t":
        return True
    if cell[0].strip() == b'"' or cell[0].count(b'"') % 2 == 0:
        return _lines(text, cell)[0].count(separator) == usual
    closing = text.find(b'"', cell.end())
    if closing >= 0 and text.find(b"\n", cell.end(), closing) >= 0:
        raise DataError(
            f'A quote (") opens in line {_line_number(text, cell)} and does not close at the end '
            "of a cell. Close or remove it."
        )
    return False


def _line_number(text: bytes, cell: re.Match[bytes]) -> int:
    return text.count(b"\n", 0, cell.start()) + 1
