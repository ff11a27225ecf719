"""Text files that describe their samples above the matrix: GEO's series matrix, and GCT.

The description becomes a sample sheet. Its lines are left empty, so that rows keep their numbers.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from ssanova.core import DataError
from ssanova.tables.layout import find_separator, split
from ssanova.tables.source import Text

_GEO_TABLE = re.compile(rb'(?im)^[ "]*!series_matrix_table_(?:begin|end)\b.*$')
_GCT = re.compile(rb'(?:.*\n){0,5}?[\s,;"]*#1[.,]([23])[\s,;"]*\n([\d\t ,;"]+)\n')
_GCT_MISSING = {"-666", "-666.0", "na"}


@dataclass(frozen=True)
class Described:
    """The matrix alone, its samples' description as text, and its columns that are no samples."""

    text: Text
    samples: pd.DataFrame | None = None
    annotation: tuple[str, ...] = ()


def without_description(text: Text) -> Described:
    if b"!series_matrix_table_begin" in text.content[: 2**24]:
        return _series_matrix(text)
    if found := _GCT.match(text.content, endpos=2**16):
        return _gct(text.content, found)
    return Described(text)


def _series_matrix(text: Text) -> Described:
    head, *rest = _GEO_TABLE.split(text.content)
    if not rest:
        return Described(text)
    if len(rest) < 2:
        raise DataError("The series matrix is cut short: its table has no end. Download it again.")
    lines = rest[0].strip().split(b"\n", 2)
    if len(lines) < 2:
        raise DataError(
            "This series matrix describes its samples but holds no values, as is usual for "
            "sequencing. The counts are among the series' supplementary files."
        )
    separator = find_separator([line.decode() for line in lines[:2]])
    names = next(split([lines[0].decode()], separator))[1:]
    fields: dict[str, dict[int, str]] = defaultdict(dict)
    for label, *cells in filter(None, split(head.decode().split("\n"), separator)):
        for position, cell in enumerate(cells):
            # One line may hold different characteristics for different samples.
            key, colon, value = cell.partition(":")
            if re.match(r"(?i)\W*sample.?characteristics", label) and colon:
                free = next(x for x in _names_of(key, label) if position not in fields[x])
                fields[free][position] = value
            elif re.fullmatch(r"(?i)\W*sample.?title\W*", label):
                fields["title"][position] = cell
    samples = pd.DataFrame(fields, pd.RangeIndex(len(names)), dtype=object)
    return Described(Text(b"\n" * head.count(b"\n") + rest[0]), _named(samples, names))


def _names_of(tag: str, label: str) -> Iterator[str]:
    """A sample may repeat a characteristic's tag, on its other channel or on the same one."""
    name = re.sub(r"\W+", "_", tag).strip("_").lower()
    yield name
    if channel := re.search(r"ch[2-9]", label):
        yield f"{name}_{channel[0]}"
    yield from (f"{name}_no{copy}" for copy in itertools.count(2))


def _gct(content: bytes, found: re.Match[bytes]) -> Described:
    """The second line counts the rows and samples, and in version 1.3 the fields of each."""
    sizes = [int(size) for size in re.findall(rb"\d+", found[2])]
    of_rows, of_samples = sizes[2:] if found[1] == b"3" and len(sizes) == 4 else (1, 0)
    *top, body = content[found.end() :].split(b"\n", min(of_samples, len(content)) + 1)
    lines = [line.decode() for line in top]
    rows = len(re.findall(rb'(?m)^[\t ,;"]*[^\s,;"`]', body))
    header, *records = split(lines or [""], find_separator(lines))
    header, first = header[:1] + [name for name in header[1:] if name.strip()], 1 + of_rows
    if sizes[:2] != [rows, len(header) - first]:
        raise DataError(
            f"The second line of this GCT file is {' '.join(map(str, sizes))}, but the matrix has "
            f"{rows:,} rows and {len(header) - first:,} samples. Correct that line, or copy "
            "the file again."
        )
    text = Text(b"\n" * found[0].count(b"\n") + top[0] + b"\n" * len(top) + body)
    fields = {x[0]: pd.Series(x[first:], dtype=object) for x in records if x}
    samples = pd.DataFrame(fields, pd.RangeIndex(len(header[first:])))
    samples = _named(samples.mask(samples.isin(_GCT_MISSING)), header[first:])
    is_moved = found[1] == b"2" and "Description" in header
    annotation = ["Description"] if is_moved else map(str.strip, header[1:first])
    return Described(text, samples if records else None, tuple(annotation))


def _named(samples: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    samples = samples.rename(columns={"sample": "sample_description", "": "description"})
    samples.insert(0, "sample", pd.Series(names, dtype=object))
    samples.index += 1
    return samples[samples["sample"].str.strip() != ""].dropna(axis=1, how="all")
