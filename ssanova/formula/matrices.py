"""R's matrix columns. Here one is a column with a list of numbers in each row.

A formula sees the matrix ``geog`` as the further columns ``geog[,1]``, ``geog[,2]`` and so on,
which are made only when they are read.
"""

import re
from collections.abc import Container, Iterable
from itertools import count, takewhile
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError

#: A column that every table has, with one value: the group of effects that all the rows share.
ALL_ROWS = "(all rows)"
_PART = re.compile(r"(.+)\[,([1-9]\d*)\]", re.DOTALL)


def as_cells(column: Any) -> Any:
    """A matrix as a list of its rows. Anything else stays as it is."""
    if isinstance(column, np.ndarray | pd.DataFrame) and column.ndim == 2:
        return list(np.asarray(column))
    return column


def with_parts(table: Any) -> list[Any]:
    """The names of the table's columns, and then of its matrices' columns."""
    names = list(table.columns)
    if isinstance(table, pd.DataFrame):
        for place in np.flatnonzero([dtype.kind == "O" for dtype in table.dtypes]):
            names += [part_name(names[place], j) for j in range(_width(table.iloc[:, place]))]
    return names


def part_name(matrix: str, j: int) -> str:
    return f"{matrix}[,{j + 1}]"


def parts_of(name: str, columns: Container[Any]) -> list[str]:
    """The columns of a matrix, or none if the name is not that of one."""
    return list(takewhile(columns.__contains__, (part_name(name, j) for j in count())))


def made_columns(table: pd.DataFrame, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named columns that the table lacks, but that can be made from it."""
    made: dict[str, Any] = {}
    matrices: dict[str, np.ndarray] = {}
    for name in (name for name in names if name not in table.columns):
        if name == ALL_ROWS:
            made[name] = pd.Series("effect", table.index, "category")
        elif (part := _PART.fullmatch(name)) and part[1] in table.columns:
            if part[1] not in matrices:
                matrices[part[1]] = _stacked(table[part[1]], part[1])
            if (width := matrices[part[1]].shape[1]) < int(part[2]):
                raise DataError(f"The model reads {name}, but {part[1]} has only {width} columns.")
            made[name] = pd.Series(matrices[part[1]][:, int(part[2]) - 1], table.index)
    return made


def _width(column: pd.Series) -> int:
    """Judged by the first few rows, so that a long column of text costs nothing."""
    cells = (cell for cell in column.iloc[:100] if isinstance(cell, list | tuple | np.ndarray))
    return len(next(cells, ()))


def _stacked(column: pd.Series, name: str) -> np.ndarray:
    blank = np.full(_width(column), np.nan)
    try:
        cells = [blank if gap else cell for cell, gap in zip(column, column.isna(), strict=True)]
        return np.array(cells, float).reshape(len(column), len(blank))
    except (TypeError, ValueError):
        raise DataError(
            f"{name} is read as a matrix, so each row must be a list of equally many numbers."
        ) from None
