"""From a matrix of subjects by samples to a table with one row for each observation."""

import os
import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ssanova.core import DataError, FilePath, about, argument, quote, quoted, warn
from ssanova.tables.cells import Cells, split_cells
from ssanova.tables.columns import as_ids, typed_table
from ssanova.tables.names import names_ids, names_times
from ssanova.tables.numbers import MISSING, as_numbers, is_numeral, is_word
from ssanova.tables.sheets import Match, check_match, match_sheet
from ssanova.tables.source import read_text
from ssanova.tables.times import header_times

_Values: TypeAlias = np.ndarray | pd.api.extensions.ExtensionArray


def from_wide(
    matrix: pd.DataFrame | FilePath,
    samples: pd.DataFrame | FilePath | None = None,
    *,
    subject: str = "subject",
    value: str = "y",
) -> pd.DataFrame:
    """Turn a matrix of subjects by samples into the long form that formulas need.

    Parameters
    ----------
    matrix : pandas.DataFrame or path
        A row for each subject, with its id in the first column or the index, and a column for
        each sample. Columns of annotation are set aside, with a warning. A matrix with its
        samples in rows is recognised from the sample sheet.
    samples : pandas.DataFrame or path, optional
        The sample sheet: a row for each sample, with its name and whatever describes it. It is
        matched to the matrix by name, never by position. Without one the headers must be times,
        such as ``0.5``, ``30min``, ``T12`` or ``day 3``.
    subject, value : str
        Names for the new columns of ids and of values.

    Returns
    -------
    pandas.DataFrame
        A row for each cell, missing or not, subject by subject. The columns are ``subject``;
        then ``sample`` and the rest of the sheet, or ``time`` if there is none; then ``value``.
        Text is categorical, to save memory.

    Raises
    ------
    DataError
        If an id repeats, a value is not a number, or the samples cannot be identified.

    Examples
    --------
    >>> import pandas as pd
    >>> from ssanova import from_wide
    >>> matrix = pd.DataFrame({"id": ["007", "SEPT2"], "a": [1.0, 2.0], "b": [3.0, None]})
    >>> sheet = pd.DataFrame({"sample": ["b", "a"], "hour": [6, 0]})
    >>> from_wide(matrix, sheet, subject="gene")
        gene sample  hour    y
    0    007      a     0  1.0
    1    007      b     6  3.0
    2  SEPT2      a     0  2.0
    3  SEPT2      b     6  NaN
    """
    source = _Input.open(matrix, "The matrix", subject)
    sheet = None if samples is None else _Input.open(samples, "The sample sheet")
    ids, body = _separate_ids(source, sheet, subject)
    if sheet is None:
        values, design = _by_headers(source, body)
    else:
        ids, values, design = _by_sheet(source, sheet, ids, body)
    with about(source.title):
        _check_ids(ids)
    return _long_form(ids, design, values, subject, value)


@dataclass(frozen=True)
class _Input:
    """A table from a file, whose text is not yet typed, or the user's own DataFrame."""

    cells: Cells
    title: str
    is_file: bool

    @classmethod
    def open(cls, given: pd.DataFrame | FilePath, title: str, *verbatim: str) -> "_Input":
        if isinstance(given, str | os.PathLike):
            with about(given):
                return cls(
                    split_cells(read_text(given), verbatim=verbatim), str(given), is_file=True
                )
        if not isinstance(given, pd.DataFrame):
            raise DataError(f"{title} is a {type(given).__name__}. Give a DataFrame or a path.")
        if given.empty:
            raise DataError(f"{title} is empty. Give it at least one row and one column.")
        if given.columns.nlevels > 1 or given.index.nlevels > 1:
            raise DataError(f"{title} has a MultiIndex. Give each row and column a single name.")
        return cls(Cells(given), title, is_file=False)

    @property
    def has_labelled_index(self) -> bool:
        index = self.cells.table.index
        return index.name is not None or not pd.api.types.is_integer_dtype(index)

    def numbers(self, body: pd.DataFrame, positions: list[int]) -> np.ndarray:
        """The columns at these positions, as one array of floats."""
        values = np.empty((len(body), len(positions)))
        with about(self.title):
            for j, position in enumerate(positions):
                values[:, j] = as_numbers(body.iloc[:, position], self.cells.decimal)
        return values


def _separate_ids(
    source: _Input, sheet: _Input | None, subject: str
) -> tuple[pd.Series, pd.DataFrame]:
    """The ids, and the rest of the matrix. A file with no ids has its rows numbered."""
    table = source.cells.table
    if table.shape[1] > 1 and _is_row_counter(table.iloc[:, 0]) and names_ids(table.columns[1]):
        table = table.iloc[:, 1:]
    position = _id_position(table, source, sheet, subject)
    if position is None:
        numbered = pd.RangeIndex(1, len(table) + 1)
        return pd.Series(numbered if source.is_file else table.index, table.index), table
    ids = table.iloc[:, position]
    body = table.iloc[:, np.arange(table.shape[1]) != position] if position else table.iloc[:, 1:]
    return as_ids(ids) if source.is_file and ids.dtype == object else ids, body


def _id_position(
    table: pd.DataFrame, source: _Input, sheet: _Input | None, subject: str
) -> int | None:
    """Prefer a column named for the subject, then an index of labels, then the first column."""
    names = list(table.columns)
    if subject in names:
        return names.index(subject)
    if source.has_labelled_index:
        return None
    if not _is_sample(table.iloc[:, 0], sheet):
        return 0
    return next((position for position, name in enumerate(names) if names_ids(name)), None)


def _is_row_counter(column: pd.Series) -> bool:
    """Whether this is the unnamed column of row numbers that R and pandas write by default."""
    return column.name in ("", "Unnamed: 0") and all(str(cell).isdecimal() for cell in column)


def _is_sample(column: pd.Series, sheet: _Input | None) -> bool:
    if column.name in ("", "Unnamed: 0") or names_ids(column.name) or not _holds_numbers(column):
        return False
    if sheet is not None:
        return bool(match_sheet(_sheet_table(sheet), [column.name]).rows)
    fractional = column.dtype.kind == "f" and (column % 1 > 0).any()
    return fractional or _may_be_time(column.name)


def _holds_numbers(column: pd.Series, stray_words: bool = False) -> bool:
    """Whether a column has numbers, and no words unless ``stray_words`` allows them."""
    if pd.api.types.is_numeric_dtype(column):
        return column.dtype.kind != "b" and bool(column.notna().any())
    cells = {str(cell).strip() for cell in column.dropna().tolist()} - MISSING
    return (stray_words or not any(map(is_word, cells))) and any(map(is_numeral, cells))


def _is_empty(column: pd.Series) -> bool:
    return bool((column.isna() | column.isin(MISSING)).all())


def _may_be_time(header: object) -> bool:
    return re.search(r"\d", str(header)) is not None


def _by_headers(source: _Input, body: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """The values and their times. A time's column with text in it is refused, not set aside."""
    measured = [
        is_numeral(str(name))
        or _holds_numbers(column, stray_words=_may_be_time(name))
        or (_may_be_time(name) and _is_empty(column))
        for name, column in body.items()
    ]
    positions = np.flatnonzero(measured).tolist()
    with about(source.title):
        if not positions:
            raise DataError("No column beside the ids holds numbers. Give one for each sample.")
        times = header_times(body.columns[positions])
    values = source.numbers(body, positions)
    _report_annotation(body.columns.delete(positions))
    return values, pd.DataFrame({"time": times})


def _by_sheet(
    source: _Input, sheet: _Input, ids: pd.Series, body: pd.DataFrame
) -> tuple[pd.Series, np.ndarray, pd.DataFrame]:
    """The ids, the values and the sheet's rows, whichever way round the matrix is."""
    table = _sheet_table(sheet)
    match = match_sheet(table, body.columns)
    if not match.rows and (by_row := match_sheet(table, ids)).rows:
        check_match(by_row, ids, [True] * len(ids))
        return *_transposed(source, body, by_row, table.columns), _design(sheet, by_row)
    measured = [i in match.rows or _holds_numbers(x) for i, (_, x) in enumerate(body.items())]
    check_match(match, body.columns, measured)
    values = source.numbers(body, list(match.rows))
    _report_annotation(body.columns[~np.array(measured)])
    return ids, values, _design(sheet, match)


def _transposed(
    source: _Input, body: pd.DataFrame, match: Match, described: pd.Index
) -> tuple[pd.Series, np.ndarray]:
    positions = [
        position
        for position, (name, column) in enumerate(body.items())
        if name not in described and (_holds_numbers(column, stray_words=True) or _is_empty(column))
    ]
    values = source.numbers(body, positions)[list(match.rows)].T
    warn("The matrix has the sheet's samples in its rows, so its columns are the subjects.")
    _report_annotation(body.columns.delete(positions))
    ids = pd.Series(body.columns[positions])
    return as_ids(ids) if source.is_file else ids, values


def _sheet_table(sheet: _Input) -> pd.DataFrame:
    """The sheet, with an index of labels as its first column."""
    table = sheet.cells.table
    if sheet.has_labelled_index and table.index.name not in table.columns:
        return table.rename_axis(table.index.name or "").reset_index()
    return table


def _design(sheet: _Input, match: Match) -> pd.DataFrame:
    """The sheet's row for each sample of the matrix, with the names in a column ``sample``."""
    table = _sheet_table(sheet)
    if sheet.is_file:
        key = table.columns[match.key]
        with about(sheet.title):
            table = typed_table(sheet.cells, ids=[] if names_times(key) else [key])
    names = table.iloc[:, match.key]
    table = table.loc[:, table.columns != ""]
    if "sample" not in table.columns:
        table = pd.concat([names.rename("sample"), table], axis=1)
    return table.iloc[list(match.rows.values())]


def _report_annotation(names: pd.Index) -> None:
    if len(names):
        warn(f"These columns of the matrix were set aside as annotation: {quoted(names)}.")


def _check_ids(ids: pd.Series) -> None:
    if ids.hasnans:
        raise DataError(
            f"Row {ids.index[ids.isna()][0]} has no id. Give it one, or delete it. If the id is NA "
            "and pandas read it as missing, pass the file's path instead."
        )
    if not ids.is_unique:
        raise DataError(
            f"These ids are repeated: {quoted(ids[ids.duplicated()].unique())}. Give each "
            "subject one row: rename the repeats, combine them or keep one of them."
        )


def _long_form(
    ids: pd.Series, design: pd.DataFrame, values: np.ndarray, subject: str, value: str
) -> pd.DataFrame:
    names = pd.Index([subject, *design.columns, value])
    if names.has_duplicates:
        raise DataError(
            f"The long table would have two columns named {quote(names[names.duplicated()][0])}. "
            "Choose another "
            + argument("value", text="subject= or value=")
            + ", or rename the column in the sample sheet."
        )
    subjects, samples = values.shape
    columns = {
        subject: _compact(ids).repeat(samples),
        **{name: _tiled(_compact(column), subjects) for name, column in design.items()},
        value: values.ravel(),
    }
    return pd.DataFrame(columns, copy=False)


def _tiled(values: _Values, times: int) -> _Values:
    if isinstance(values, np.ndarray):
        return np.tile(values, times)
    if isinstance(values, pd.Categorical):
        codes = np.tile(values.codes, times)
        return pd.Categorical.from_codes(codes, dtype=values.dtype, validate=False)
    return values.take(np.tile(np.arange(len(values)), times))


def _compact(column: pd.Series) -> _Values:
    """A column's values, with text as categories so that repeating them is cheap."""
    column = column.infer_objects()
    if column.dtype == object or isinstance(column.dtype, pd.StringDtype):
        return pd.Categorical(column)
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
