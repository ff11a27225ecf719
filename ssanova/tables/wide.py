"""From a matrix of subjects by samples to a table with one row for each observation."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, about, quoted, warn, with_columns
from ssanova.tables.columns import as_ids
from ssanova.tables.conventions import (
    SUMMARY_ROWS,
    foreign_rows,
    known_annotation,
)
from ssanova.tables.designs import design_of_names
from ssanova.tables.given import Given
from ssanova.tables.matrix import Matrix, renamed
from ssanova.tables.measurements import (
    holds_numbers,
    is_empty,
    may_be_time,
    report_annotation,
    transposed,
)
from ssanova.tables.names import holds_times, names_ids, names_times
from ssanova.tables.numbers import is_numeral
from ssanova.tables.plates import down_the_rows, is_plate_with_map, time_column, with_map
from ssanova.tables.sheets import Match, check_match, match_sheet
from ssanova.tables.times import header_times


def from_wide(
    matrix: Any,
    samples: Any = None,
    *,
    subject: str = "subject",
    value: str = "y",
    repeats: str | None = None,
) -> pd.DataFrame:
    """Turn a matrix of subjects by samples into the long form that formulas need.

    Parameters
    ----------
    matrix : path, DataFrame, array, AnnData, or polars or Arrow table
        A row for each subject, with its id in the first column or the index, and a column for
        each sample. Columns of annotation, and rows such as HTSeq's totals, are set aside with a
        warning. A matrix with its samples in rows is recognised from the sample sheet, or from a
        first column of times.
    samples : path or table, optional
        The sample sheet: a row for each sample, with its name and whatever describes it. It is
        matched to the matrix by name. Without one the headers must be times, such as ``0.5``,
        ``30min``, ``T12`` or ``day 3``, unless the matrix brings its own, as an AnnData does. An
        array has no names, so its sheet, or a plain list of times, goes by position.
    subject, value : str
        Names for the new columns of ids and of values.
    repeats : {"sum", "mean", "rename"}, optional
        What to do with rows that share an id. By default they are refused.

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
    return read_matrix(matrix, samples, subject).with_unique_ids(repeats).long(subject, value)


def read_matrix(matrix: Any, samples: Any, subject: str, by_names: bool = False) -> Matrix:
    """``by_names`` lets names such as WT_2h_rep1 stand in for a sheet."""
    if isinstance(matrix, np.ndarray | list) and not getattr(matrix, "dtype", np.dtype(int)).names:
        return _from_array(matrix, samples)
    source = Given.of(matrix, "The matrix", subject)
    sheet = source.samples if samples is None else Given.of(samples, "The sample sheet")
    ids, body = _separate_ids(source, sheet, subject)
    if sheet is None:
        found = _without_sheet(source, ids, body, subject, by_names)
    elif is_plate_with_map(source, sheet, subject):
        found = with_map(down_the_rows(source), sheet)
    else:
        found = _by_sheet(source, sheet, ids, body)
        if by_names and (samples is None or not any(map(holds_times, found.design.columns))):
            found = _completed(found)
    return found.without_foreign_rows()


def _completed(found: Matrix) -> Matrix:
    """Add to the design what the samples' titles or names say, if the sheet does not say it."""
    design = found.design
    names = design["title"] if "title" in design.columns else design["sample"]
    parts, unit = design_of_names(names.tolist())
    groupings = [pd.factorize(column)[0].tolist() for _, column in design.items()]
    new = {
        name: part.to_numpy()
        for name, part in parts.items()
        if name in ("time", "condition", "replicate", "batch", "donor")
        and name not in design.columns
        and (pd.factorize(part)[0].tolist() not in groupings[1:] or part.is_unique)
    }
    if "time" in new and any(map(holds_times, design.columns)):
        del new["time"]
    return replace(found, design=with_columns(design, new), unit=unit if "time" in new else "")


def _from_array(array: Any, samples: Any) -> Matrix:
    try:
        values: np.ndarray = np.ma.filled(np.ma.asarray(array, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise DataError("An array must hold only numbers, as many in each row.") from None
    if values.ndim != 2 or not values.size:
        raise DataError(
            f"The array has the shape {values.shape}. Give it a row for each subject and a "
            "column for each sample."
        )
    rows, columns = values.shape
    if samples is None:
        warn("The array's columns were taken to be at the times 0, 1, 2, ... Give any others.")
        samples = range(columns)
    if isinstance(samples, list | tuple | range | pd.Index) or getattr(samples, "ndim", 0) == 1:
        samples = {"time": list(samples)}
    design = Given.of(samples, "The sample sheet").typed().rename(columns={"": "sample"})
    if len(design) != columns:
        raise DataError(
            f"The array has {columns:,} columns, but {len(design):,} samples are described. "
            + ("Transpose it." if len(design) == rows else "Describe each column, in order.")
        )
    if "sample" not in design.columns:
        design.insert(0, "sample", range(columns))
    return Matrix(pd.Series(range(rows)), values, design, pd.DataFrame(index=range(rows)))


def _separate_ids(
    source: Given, sheet: Given | None, subject: str
) -> tuple[pd.Series, pd.DataFrame]:
    """The ids, and the rest of the matrix. A file with no ids has its rows numbered."""
    table = source.cells.table
    if table.shape[1] > 1 and _is_row_counter(table.iloc[:, 0]) and names_ids(table.columns[1]):
        table = table.iloc[:, 1:]
    position = _id_position(table, source, sheet, subject)
    if position is None:
        numbered = pd.RangeIndex(1, len(table) + 1)
        return pd.Series(numbered if source.is_text else table.index, table.index), table
    ids = table.iloc[:, position]
    body = table.iloc[:, np.arange(table.shape[1]) != position] if position else table.iloc[:, 1:]
    return as_ids(ids) if source.is_text and ids.dtype == object else ids, body


def _id_position(
    table: pd.DataFrame, source: Given, sheet: Given | None, subject: str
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


def _is_sample(column: pd.Series, sheet: Given | None) -> bool:
    if column.name in ("", "Unnamed: 0") or names_ids(column.name) or not holds_numbers(column):
        return False
    if sheet is not None:
        return bool(match_sheet(sheet.table, [column.name]).rows)
    fractional = column.dtype.kind == "f" and (column % 1 > 0).any()
    return fractional or may_be_time(column.name)


def _annotation(source: Given, body: pd.DataFrame, samples: Any = ()) -> np.ndarray:
    return known_annotation(body.columns, samples) | body.columns.isin(source.annotation)


def _matrix(
    source: Given, ids: pd.Series, body: pd.DataFrame, positions: list[int], design: pd.DataFrame
) -> Matrix:
    annotation = body.iloc[:, np.delete(np.arange(body.shape[1]), positions)]
    headers = tuple(map(str, body.columns[positions]))
    return Matrix(ids, source.numbers(body, positions), design, annotation, headers)


def _without_sheet(
    source: Given, ids: pd.Series, body: pd.DataFrame, subject: str, by_names: bool
) -> Matrix:
    """Find the times in the headers, in a column, or with ``by_names`` in the samples' names."""
    measured = ~_annotation(source, body) & [
        is_numeral(str(name))
        or holds_numbers(column, stray_words=may_be_time(name))
        or (may_be_time(name) and is_empty(column))
        for name, column in body.items()
    ]
    positions = np.flatnonzero(measured).tolist()
    headers, unit = body.columns[positions], ""
    with about(source.title):
        _check_headers(ids, headers)
    try:
        with about(source.title):
            design = pd.DataFrame({"time": header_times(headers)})
    except DataError:
        if time_column(source.table) not in (None, subject):
            return down_the_rows(source)
        design, unit = design_of_names(headers) if by_names else (pd.DataFrame(), "")
        if not any(re.match("time|number", name) for name in design.columns):
            raise
        names = pd.Series(headers.astype(str))
        design.insert(0, "sample", renamed(names, names.groupby(names).cumcount()))
    found = _matrix(source, ids, body, positions, design)
    report_annotation(body.columns[~measured])
    return replace(found, unit=unit)


def _check_headers(ids: pd.Series, headers: pd.Index) -> None:
    if headers.empty:
        raise DataError("No column beside the ids holds numbers. Give one for each sample.")
    is_counted = SUMMARY_ROWS in foreign_rows(ids, pd.DataFrame(index=ids.index))
    if (
        is_counted
        and ids.name
        and not names_ids(ids.name)
        and all(map(str.isdecimal, map(str, headers)))
    ):
        raise DataError(
            f"The first row, {quoted([ids.name, *headers], 4)}, holds counts: the counter wrote "
            "no header. Add a row that names the samples."
        )


def _by_sheet(source: Given, sheet: Given, ids: pd.Series, body: pd.DataFrame) -> Matrix:
    """Match the sheet's samples to the matrix's columns, or failing that to its rows."""
    table = sheet.table
    match = match_sheet(table, body.columns)
    if not match.rows and (by_row := match_sheet(table, ids)).rows:
        check_match(by_row, ids, [True] * len(ids))
        positions = [
            position
            for position, (name, column) in enumerate(body.items())
            if name not in table.columns and _is_measurement(column)
        ]
        found = transposed(source, body.iloc[list(by_row.rows)], positions, _design(sheet, by_row))
        warn("The matrix has the sheet's samples in its rows, so its columns are the subjects.")
        report_annotation(body.columns.delete(positions))
        return found
    known = _annotation(source, body, body.columns[list(match.rows)])
    measured = [
        i in match.rows or (not known[i] and holds_numbers(column))
        for i, (_, column) in enumerate(body.items())
    ]
    check_match(match, body.columns, measured)
    found = _matrix(source, ids, body, list(match.rows), _design(sheet, match))
    report_annotation(body.columns[~np.array(measured)])
    return found


def _is_measurement(column: pd.Series) -> bool:
    return holds_numbers(column, stray_words=True) or is_empty(column)


def _design(sheet: Given, match: Match) -> pd.DataFrame:
    """The sheet's row for each sample of the matrix, with the names in a column ``sample``."""
    key = sheet.table.columns[match.key]
    table = sheet.typed(ids=[] if names_times(key) else [key])
    names = table.iloc[:, match.key]
    table = table.loc[:, table.columns != ""]
    if "sample" not in table.columns:
        table = pd.concat([names.rename("sample"), table], axis=1)
    return table.iloc[list(match.rows.values())]
