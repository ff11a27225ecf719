"""Matrices whose times are no headers, and sheets that describe subjects: as plate readers have."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, message_of, quote, quoted, warn
from ssanova.tables.given import Given
from ssanova.tables.matrix import Matrix
from ssanova.tables.measurements import holds_numbers, is_empty, report_annotation, transposed
from ssanova.tables.names import (
    Naming,
    Role,
    are_wells,
    named_role,
    names_design,
    names_reader_state,
    words_of,
)
from ssanova.tables.numbers import MISSING
from ssanova.tables.roles import has_time, names_time
from ssanova.tables.sheets import check_match, match_sheet
from ssanova.tables.times import (
    Times,
    is_clock,
    read_times,
    states_time,
    times_of,
)

_EARLY = 4  # columns or rows, among which an instrument puts its time


def time_column(table: pd.DataFrame) -> Any:
    """The name of an early column of times, as a plate reader writes. None if there is none."""
    once = ~table.columns.duplicated(keep=False)
    early = [
        name
        for i, name in enumerate(table.columns)
        if once[i] and (i < _EARLY or name in ("Time", "time")) and names_time(name)
    ]
    if early:
        return min(early, key=lambda name: names_time(name) is Naming.DATE)
    is_stated = once[0] and states_time(table.iloc[:, 0].dropna(), in_full=True)
    return table.columns[0] if is_stated and named_role(table.columns[0]) is not Role.ID else None


def runs_down(table: pd.DataFrame, subject: str) -> bool:
    """Whether the times are down the rows, even if the headers, as 1, 2 or D1, D2, could be too.

    A first column of days or years may name the subjects of curves over hours or months.
    """
    name = time_column(table)
    if name is None or name == subject:
        return False
    column, others = table[name].dropna(), table.columns.drop(name)
    if table.columns.get_loc(name) and not names_reader_state(table.columns[0]):
        return False
    times = read_times(column[~column.isin(MISSING)])
    if times is None or states_time(pd.Series(others), in_full=True):
        return False
    is_fine = times.values.dtype.kind == "f" or is_clock(str(column.iloc[0]))
    return is_fine or "time" in words_of(name) or are_wells(others[_EARLY - 1 :])


def check_cycles(table: pd.DataFrame) -> None:
    """A plate's cycles are no times, if only because a reader may pause between them."""
    name = table.columns[0]
    if "cycle" not in words_of(name) or not names_reader_state(name) or time_column(table):
        return
    if are_wells(table.columns[1:]):
        raise DataError(
            f"The column {quote(name)} only numbers the readings. Add a column `time`, or if they "
            "are evenly spaced, rename this one `time`."
        )
    if are_wells(table.iloc[:, 0]):
        warn("The headers only number the readings, so those are taken to be evenly spaced.")


def turned(source: Given) -> Given | None:
    """The table on its side, if its headers only number the readings and a row has their times."""
    table = source.table
    labels = table.iloc[:_EARLY, 0].tolist()
    has_times = any("time" in words_of(x) and names_time(x) is Naming.PLAIN for x in labels)
    numbers = [str(j) for j in range(1, table.shape[1])]
    is_counted = (
        names_reader_state(table.columns[0]) or list(map(str, table.columns[1:])) == numbers
    )
    if not has_times or not (is_counted or table.columns[1:].nunique() == 1):
        return None
    rows = table.iloc[:, 1:].T.set_axis(table.iloc[:, 0].tolist(), axis=1).reset_index(drop=True)
    if source.is_text:
        rows = rows.astype(object).map(
            lambda x: x if isinstance(x, str) else repr(x).replace(".", source.cells.decimal),
            na_action="ignore",
        )
    rows = rows.astype(object) if source.is_text else rows.infer_objects()
    return source.part(rows)


def down_the_rows(source: Given) -> Matrix:
    """Each row is a reading at one time, and each column of numbers a subject."""
    table = source.table
    name = time_column(table)
    own = np.array([x in (name, "") or names_design(x) for x in table.columns])
    measured = ~own & [
        holds_numbers(column, stray_words=True) and not _is_state(column)
        for _, column in table.items()
    ]
    if measured.sum() <= 2:
        raise DataError(
            f"{source.title} has a column {quote(name)}, and few columns of numbers beside it, so "
            "it seems to be in long form already."
        )
    # A run that was stopped early has rows without a reading.
    readings = table.loc[:, measured]
    table = table[~(readings.isna() | readings.isin(MISSING)).all(axis=1)]
    described = table.loc[:, own & ((table.columns != "") | (name == ""))]
    design = source.part(described.rename(columns={"": "time"})).typed()
    times = _times(design.pop(name or "time"), source.title, is_alone=design.shape[1] == 0)
    found = transposed(
        source, table, np.flatnonzero(measured).tolist(), design.assign(time=times.values)
    )
    place = f"under {quote(name)}" if name else "in the first column"
    warn(
        f"The times are {place}{times.unit and f', and were read in {times.unit}'}"
        ", so the other columns are the subjects."
    )
    empty = ~measured & ~own
    empty[empty] = [is_empty(column) for _, column in table.loc[:, empty].items()]
    report_annotation(table.columns[~measured & ~own & ~empty])
    if empty.any():
        warn(f"These have no readings, and were left out: {quoted(table.columns[empty])}.")
    is_plate = are_wells(found.ids) or any(map(names_reader_state, table.columns))
    if is_plate or is_clock(str(table[name].iloc[0])):  # An instrument has read them one by one.
        found = replace(found, ids=found.ids.rename("well" if is_plate else "subject"))
    return replace(found, unit=times.unit, time_in_rows=True)


def _is_state(column: pd.Series) -> bool:
    """Whether it is the instrument's temperature, its count of readings, or the time once more."""
    if names_reader_state(column.name):
        return True
    times = read_times(column.dropna()) if names_time(column.name) else None
    return times is not None and pd.Index(times.values).is_monotonic_increasing


def _times(column: pd.Series, title: str, is_alone: bool) -> Times:
    """Alone, with no column of conditions or replicates beside it, a clock cannot go back."""
    try:
        times = times_of(column)
        goes_back = all(is_clock(str(x)) for x in column) and (np.diff(times.values) < 0).any()
        if is_alone and goes_back:
            raise DataError("they are not in order")
        if column.nunique() < 2:
            raise DataError("they are all the same")
    except DataError as reason:
        raise DataError(
            f"{title}: The column {quote(column.name)} cannot be read as times: "
            + message_of(reason)
            + ". Give each row the time since the start, as a number or as 26:30:00."
        ) from None
    return times


def is_plate_with_map(source: Given, sheet: Given, subject: str) -> bool:
    """Whether the sheet describes the matrix's subjects, which are its columns.

    A sheet with times of its own describes samples, and the matrix's column is annotation. But a
    first column of times can hardly hold ids, whatever the sheet has.
    """
    table = source.table
    name = time_column(table)
    if name in (None, subject) or not match_sheet(sheet.table, table.columns).rows:
        return False
    if names_reader_state(table.columns[0]):
        return True
    if name == table.columns[0] and read_times(table[name].dropna()) is not None:
        return words_of(name)[:1] == ["time"] or not has_time(sheet.table, but_age=True)
    return "time" in words_of(name) and not has_time(sheet.table)


def with_map(matrix: Matrix, sheet: Given) -> Matrix:
    match = match_sheet(sheet.table, matrix.ids)
    check_match(match, matrix.ids, [True] * len(matrix.ids))
    described = sheet.typed().iloc[list(match.rows.values())]
    described = described.iloc[:, np.arange(described.shape[1]) != match.key]
    kept = matrix.rows(np.isin(np.arange(len(matrix.ids)), list(match.rows)))
    return replace(
        kept,
        ids=kept.ids if kept.ids.name else kept.ids.rename(sheet.table.columns[match.key]),
        annotation=described,
        carried=tuple(described.columns),
    )
