"""From a matrix of subjects by samples to a table with one row for each observation."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from ssanova.core import DataError, about, argument, message_of, nearest, quote, quoted, warn
from ssanova.tables.columns import as_ids
from ssanova.tables.conventions import (
    SUMMARY_ROWS,
    foreign_rows,
    known_annotation,
)
from ssanova.tables.designs import completed, design_of_names
from ssanova.tables.given import Given
from ssanova.tables.matrix import Matrix, renamed
from ssanova.tables.measurements import (
    holds_numbers,
    is_empty,
    may_be_time,
    report_annotation,
    transposed,
)
from ssanova.tables.names import Naming, Role, named_role, names_features, names_ids, names_samples
from ssanova.tables.numbers import is_numeral
from ssanova.tables.occasions import Series, are_measures, covariates_among, occasions_of, series_of
from ssanova.tables.plates import (
    check_cycles,
    down_the_rows,
    is_plate_with_map,
    runs_down,
    time_column,
    turned,
    with_map,
)
from ssanova.tables.roles import has_time, names_time
from ssanova.tables.sheets import Match, check_match, match_sheet
from ssanova.tables.times import header_times, read_times, states_time


def from_wide(
    matrix: Any,
    samples: Any = None,
    *,
    subject: str = "subject",
    value: str = "y",
    repeats: str | None = None,
    covariates: str | Collection[str] = (),
    layer: str | None = None,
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
    covariates : str or list of str, optional
        Columns of the matrix that describe the subjects, such as ``"sex"``, to keep in the result.
    layer : str, optional
        Which matrix of an AnnData to read: a layer's name, or ``"raw"``. By default, X. For a file
        it may also name a workbook's sheet or an object of R's.

    Returns
    -------
    pandas.DataFrame
        A row for each cell, missing or not, subject by subject. The columns are ``subject``;
        then ``sample`` and the rest of the sheet, or ``time`` if there is none; then ``value``.
        Text is categorical, to save memory. Headers such as ``bmi_w1, bmi_w2, sbp_w1, sbp_w2``
        give a column for each measure, in place of ``value``.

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
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    if layer is not None or not _is_array(matrix):
        matrix = Given.of(matrix, "The matrix", subject, layer=layer)
    found = read_matrix(matrix, samples, subject, covariates)
    if unknown := [name for name in covariates if name not in found.carried]:
        raise DataError(
            f"No column {quote(unknown[0])} describes the subjects. "
            + nearest(unknown[0], found.annotation.columns)
        )
    return found.with_unique_ids(repeats).long(subject, value)


def read_matrix(
    matrix: Any,
    samples: Any,
    subject: str,
    covariates: Collection[str] = (),
    by_names: bool = False,
    one_measure: bool = False,
) -> Matrix:
    """``by_names`` lets names such as WT_2h_rep1 stand in for a sheet.

    Those of the ``covariates`` that the matrix has are carried. With ``one_measure``, headers
    such as a_0h and b_0h are conditions, however their values differ.
    """
    if _is_array(matrix):
        return _from_array(matrix, samples)
    source = Given.of(matrix, "The matrix", subject)
    source = turned(source) or source
    check_cycles(source.table)
    sheet = source.samples if samples is None else Given.of(samples, "The sample sheet")
    ids, body = _separate_ids(source, sheet, subject)

    def by_headers() -> Matrix:
        return _by_headers(source, ids, body, subject, by_names, one_measure)

    if sheet is None:
        found = down_the_rows(source) if runs_down(source.table, subject) else by_headers()
    elif sheet.is_in_order:
        found = _in_order(source, sheet, ids, body)
    elif is_plate_with_map(source, sheet, subject):
        found = with_map(down_the_rows(source), sheet)
    elif _describes_subjects(sheet, ids, body):
        found = with_map(by_headers(), sheet)
    else:
        found = _by_sheet(source, sheet, ids, body)
    is_sheet = sheet is not None and "sample" in found.design.columns and not found.carried
    if by_names and is_sheet and found.design.columns.is_unique:
        design, unit = completed(found.design, by_names=samples is None)
        found = replace(found, design=design, unit=unit)
    return _with_covariates(found, source, covariates).without_foreign_rows()


def _is_array(matrix: Any) -> bool:
    return (
        isinstance(matrix, np.ndarray | list) and not getattr(matrix, "dtype", np.dtype(int)).names
    )


def _with_covariates(found: Matrix, source: Given, wanted: Collection[str]) -> Matrix:
    annotation = found.annotation
    wanted = [name for name in wanted if name not in found.design.columns]
    is_kept = annotation.columns.isin(wanted) & ~annotation.columns.duplicated(keep=False)
    report_annotation([x for x in found.unreported if x not in annotation.columns[is_kept]])
    if found.carried or not is_kept.any():
        return found
    kept = source.part(annotation.loc[:, is_kept]).typed().set_axis(annotation.index)
    annotation = pd.concat([kept, annotation.loc[:, ~is_kept]], axis=1)
    return replace(found, annotation=annotation, carried=tuple(kept.columns))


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
    if subject in names and names.index(subject) >= (len(sheet.table) if _is_own(sheet) else 0):
        return names.index(subject)
    if source.has_labelled_index or _is_own(sheet):
        return None
    if not _is_sample(table.iloc[:, 0], sheet):
        return 0
    return next((position for position, name in enumerate(names) if names_ids(name)), None)


def _is_own(sheet: Given | None) -> TypeGuard[Given]:
    return sheet is not None and sheet.is_in_order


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


def _by_headers(
    source: Given,
    ids: pd.Series,
    body: pd.DataFrame,
    subject: str,
    by_names: bool,
    one_measure: bool,
) -> Matrix:
    """Find the times in the headers, or else in a column, or else in the samples' names."""
    positions = _measured(source, body)
    with about(source.title):
        _check_headers(ids, body.columns[positions])
    series = series_of(body.columns[positions])
    is_down = time_column(source.table) not in (None, subject)
    if series and (not is_down or _runs_across(source, ids, series)):
        is_down = False
        may_differ = len(series) > 1 and not (one_measure or names_features(ids.name))
        if may_differ or len(_in_series(positions, series)) < len(positions):
            values = source.numbers(body, positions)
            with about(source.title):
                covariates = covariates_among(body.columns[positions], values, series)
                if may_differ and are_measures(values, series):
                    found = _matrix(
                        source, ids, body, _in_series(positions, series), pd.DataFrame()
                    )
                    return _with_measures(_left_over(found), values, series)
            positions = np.delete(positions, covariates).tolist()
    try:
        design, unit = _design_of_headers(body.columns[positions], by_names and not is_down)
    except DataError as error:
        if is_down:
            return down_the_rows(source)
        raise DataError(f"{source.title}: " + message_of(error)) from None
    return replace(_left_over(_matrix(source, ids, body, positions, design)), unit=unit)


def _measured(source: Given, body: pd.DataFrame) -> list[int]:
    has_numbers = [
        is_numeral(str(name))
        or holds_numbers(column, stray_words=may_be_time(name))
        or (may_be_time(name) and is_empty(column))
        for name, column in body.items()
    ]
    return np.flatnonzero(~_annotation(source, body) & np.array(has_numbers, bool)).tolist()


def _left_over(found: Matrix) -> Matrix:
    return replace(found, unreported=tuple(found.annotation.columns))


def _design_of_headers(headers: pd.Index, by_names: bool) -> tuple[pd.DataFrame, str]:
    try:
        return pd.DataFrame({"time": header_times(headers)}), ""
    except DataError:
        if not by_names:
            raise
        try:
            design, unit = design_of_names(headers)
        except DataError as reason:
            raise DataError(
                "The times in the samples' names are in doubt: "
                + message_of(reason)
                + ". Give "
                + argument("samples", text="a sample sheet")
                + ", with a row for each sample that holds its name and its time."
            ) from None
        if not any(re.match("time|number", name) for name in design.columns):
            series = series_of(headers)
            if (
                len(series) != 1
                or len(series[0].labels) < len(headers)
                or names_samples(series[0].stem)
            ):
                raise
            occasions, unit, (rows,) = occasions_of(series)
            return occasions.iloc[rows].reset_index(drop=True), unit
    names = pd.Series(headers.astype(str))
    design.insert(0, "sample", renamed(names, names.groupby(names).cumcount()))
    return design, unit


def _runs_across(source: Given, ids: pd.Series, series: list[Series]) -> bool:
    """Whether the series are the curves, though a column such as ``age`` could be a time too."""
    is_timed = (
        states_time(pd.Series(each.labels), in_full=not each.stem) or names_time(each.stem)
        for each in series
    )
    if not names_time(ids.name) and any(is_timed):
        return True
    has_ids = named_role(ids.name) is Role.ID and "sample" not in str(ids.name).lower()
    return has_ids and not has_time(source.table, but_age=True)


def _in_series(positions: list[int], series: list[Series]) -> list[int]:
    return [positions[j] for each in series for j in each.positions]


def _with_measures(found: Matrix, values: np.ndarray, series: list[Series]) -> Matrix:
    """A measure has gaps at the occasions that only the others have."""
    design, unit, occasions = occasions_of(series)
    measures = {each.stem or "y": np.full((len(values), len(design)), np.nan) for each in series}
    for measure, each, columns in zip(measures.values(), series, occasions, strict=True):
        measure[:, columns] = values[:, each.positions]
    if any(names_time(name) is Naming.PLAIN for name in measures):
        design.columns = ["occasion"]
    warn(f"The headers were read as the measures {quoted(measures)}, at {len(design)} occasions.")
    first = next(iter(measures.values()))
    return replace(found, values=first, design=design, unit=unit, measures=measures, headers=())


def _describes_subjects(sheet: Given, ids: pd.Series, body: pd.DataFrame) -> bool:
    """Whether a sheet that names the rows is a map of the subjects, whose curves run across.

    Headers with units settle it. Bare numbers could be genes or wavelengths, so then the sheet
    must have no sign of describing samples.
    """
    table = sheet.table
    if len(match_sheet(table, body.columns).rows) >= len((match := match_sheet(table, ids)).rows):
        return False
    series = max(series_of(body.columns), key=lambda each: len(each.labels), default=None)
    if series is None or (times := read_times(pd.Series(series.labels))) is None:
        return False
    if states_time(pd.Series(series.labels), in_full=True):
        return True
    if any("sample" in str(x).lower() for x in (ids.name, table.columns[match.key])):
        return False
    is_narrow = len(series.labels) < len(ids)
    if names_features(series.stem) or (
        series.stem and not is_narrow and not names_time(series.stem)
    ):
        return False
    shared = table.loc[:, [not is_narrow or not x.is_unique for _, x in table.items()]]
    return pd.Index(times.values).is_monotonic_increasing and not has_time(shared, but_age=True)


def _in_order(source: Given, sheet: Given, ids: pd.Series, body: pd.DataFrame) -> Matrix:
    """The format says that the sheet's rows are the matrix's columns, so no names are matched."""
    count = len(sheet.cells.table)
    design = sheet.part(sheet.cells.table).typed()
    names = pd.Series(body.columns[:count])
    if "sample" not in design.columns:
        design.insert(0, "sample", renamed(names, names.groupby(names).cumcount()))
    return _left_over(_matrix(source, ids, body, list(range(count)), design))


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
    return replace(found, unreported=tuple(body.columns[~np.array(measured)]))


def _is_measurement(column: pd.Series) -> bool:
    return holds_numbers(column, stray_words=True) or is_empty(column)


def _design(sheet: Given, match: Match) -> pd.DataFrame:
    """The sheet's row for each sample of the matrix, with the names in a column ``sample``."""
    key = sheet.table.columns[match.key]
    table = sheet.typed(ids=[] if names_time(key) else [key])
    names = table.iloc[:, match.key]
    table = table.loc[:, table.columns != ""]
    if "sample" not in table.columns:
        table = pd.concat([names.rename("sample"), table], axis=1)
    return table.iloc[list(match.rows.values())]
