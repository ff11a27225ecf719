"""Writing CSV files that are safe to open in a spreadsheet."""

import re
from typing import Any

import pandas as pd

from ssanova.core import FilePath

# What a spreadsheet would run as a formula: a leading sign, unless a plain number follows it.
_FORMULA = re.compile(r"(?![-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\Z)\s*[-+=@]")


def write_csv(table: pd.DataFrame, path: FilePath, *, index: bool = False) -> None:
    """Write a table as UTF-8, with an apostrophe before any text that would be run as a formula.

    Numbers and all other text are written as they are. The file begins with a byte-order mark
    only if it needs one: without it, Excel reads UTF-8 in a legacy code page.
    """
    table = table.reset_index() if index else table
    columns = [_as_text(column) for _, column in table.items()]
    header = _as_text(pd.Series(list(table.columns), dtype=object))
    text = [column for column in [header, *columns] if column.dtype == object]
    is_ascii = all(str(cell).isascii() for column in text for cell in column.unique())
    pd.DataFrame(dict(enumerate(columns)), copy=False).to_csv(
        path,
        header=header.tolist(),
        index=False,
        encoding="utf-8" if is_ascii else "utf-8-sig",
        lineterminator="\r\n",  # With this, a cell that holds either character is quoted.
    )


def _as_text(column: pd.Series) -> pd.Series:
    column = column.reset_index(drop=True)
    if column.dtype.kind not in "OU":
        return column
    return pd.Series([defused(cell) for cell in column.tolist()], dtype=object)


def defused(cell: Any) -> Any:
    """The cell, after an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
