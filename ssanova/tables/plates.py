"""A matrix with time down the rows and a column for each subject, as plate readers write it."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, quote, warn
from ssanova.tables.conventions import is_instrument_column
from ssanova.tables.given import Given
from ssanova.tables.matrix import Matrix
from ssanova.tables.measurements import holds_numbers, may_be_time, report_annotation, transposed
from ssanova.tables.names import holds_times, words_of
from ssanova.tables.numbers import MISSING
from ssanova.tables.sheets import check_match, match_sheet
from ssanova.tables.times import read_times

_DESIGN = re.compile(r"(?i)sample|condition|group|treatment|genotype|strain|batch|rep(licate)?")


def time_column(table: pd.DataFrame) -> Any:
    """The name of an early column of times, as a plate reader writes. None if there is none."""
    early = [name for i, name in enumerate(table.columns) if i < 4 or name in ("Time", "time")]
    named = (name for name in early if holds_times(name) and not may_be_time(name))
    return next((name for name in named if table[name].ndim == 1), None)


def down_the_rows(source: Given) -> Matrix:
    """Each row is a reading at one time, and each column of numbers a subject."""
    table = source.cells.table.reset_index() if source.has_labelled_index else source.cells.table
    name = time_column(table)
    own = [x == name or x == "" or _DESIGN.fullmatch(str(x)) is not None for x in table.columns]
    measured = [
        not is_own and not is_instrument_column(title) and holds_numbers(column, stray_words=True)
        for is_own, (title, column) in zip(own, table.items(), strict=True)
    ]
    if sum(measured) <= 2:
        raise DataError(
            f"{source.title} has a column {quote(name)}, and few columns of numbers beside it, so "
            "it seems to be in long form already."
        )
    # A run that was stopped early has rows without a reading.
    readings = table.loc[:, measured]
    table = table[~(readings.isna() | readings.isin(MISSING)).all(axis=1)]
    described = table.loc[:, np.array(own) & (table.columns != "")]
    design = replace(
        source, cells=replace(source.cells, table=described.reset_index(drop=True))
    ).typed()
    times = read_times(design[name])
    is_clock = design[name].astype(str).str.contains(":").all()
    if times is None or (is_clock and design.shape[1] == 1 and (np.diff(times[0]) < 0).any()):
        raise DataError(
            f"{source.title}: The column {quote(name)} is not all times, in order. Give each row "
            "the time since the start, as a number or as 26:30:00."
        )
    design = design.drop(columns=name).assign(time=times[0])
    found = transposed(source, table, np.flatnonzero(measured).tolist(), design)
    warn(
        f"The times are in the column {quote(name)}{times[1] and f', and were read in {times[1]}'}"
        ", so the other columns are the subjects."
    )
    report_annotation(table.columns[~np.array(measured) & ~np.array(own)])
    return replace(found, unit=times[1], time_in_rows=True)


def is_plate_with_map(source: Given, sheet: Given, subject: str) -> bool:
    """Whether the sheet describes the matrix's subjects, which are its columns.

    A sheet with times of its own describes samples, and the matrix's column is annotation such as
    a retention time. But a first column ``Time`` can hardly hold ids, whatever the sheet has.
    """
    name = time_column(source.table)
    if name in (None, subject) or "time" not in words_of(name):
        return False
    leads = name == source.table.columns[0] and words_of(name)[0] == "time"
    matched = match_sheet(sheet.table, source.table.columns).rows
    return bool(matched) and (leads or not any(map(holds_times, sheet.table.columns)))


def with_map(plate: Matrix, sheet: Given) -> Matrix:
    match = match_sheet(sheet.table, plate.ids)
    check_match(match, plate.ids, [True] * len(plate.ids))
    wells, kept = sheet.typed().iloc[list(match.rows.values())], list(match.rows)
    wells = wells.iloc[:, np.arange(wells.shape[1]) != match.key]
    return replace(
        plate,
        ids=plate.ids.iloc[kept],
        values=plate.values[kept],
        annotation=wells,
        carried=tuple(wells.columns),
    )
