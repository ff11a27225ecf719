"""With no formula to say so: is a table long, and which are its subject, axis and measures?"""

import pandas as pd

from ssanova.core import DataError, quoted
from ssanova.tables import (
    Naming,
    Role,
    is_numeric,
    names_time,
    only_counts,
    role_of,
    series_of,
    time_columns,
)

_MOST_MEASURES = 6  # beside which a table needs ids that say what they are
_REPEATING = 0.7  # A column repeats if its distinct values are at most this share of its rows.
_NO_MEASURES = Role.ID, Role.REPLICATE, Role.BATCH
_ANSWERS = {"yes": "no", "y": "n", "true": "false", "present": "absent", "positive": "negative"}


def looks_long(table: pd.DataFrame, sheet: list[str]) -> bool:
    """A long table repeats its subjects: at several times, or in several samples."""
    if table.columns.has_duplicates or table.shape[1] > len(table):
        return False
    roles = {name: role_of(column).role for name, column in table.items()}
    times = [
        name for name, role in roles.items() if role is Role.TIME and table[name].nunique() > 1
    ]
    numbers = [x for x, role in roles.items() if role is Role.UNKNOWN and is_numeric(table[x])]
    ids = [x for x, role in roles.items() if role is Role.ID and _spans(table, x, times)]
    is_wide = bool(series_of(numbers)) and not _repeats(table.iloc[:, 0])
    # With more measures than individuals, it is the measures that are to be clustered, as genes.
    if ids and not sheet and not is_wide and len(numbers) < table[ids].nunique().max():
        return True
    if is_wide or len(numbers) > _MOST_MEASURES:
        return False
    keys = [x for x in table.columns if x in sheet or x == "sample" or x in times]
    if keys:
        return any(_repeats(table[x]) for x in keys) and any(
            _repeats(table[x]) for x in table.columns if x not in keys or x in ids
        )
    named = [
        x for x in table.columns if x and (roles[x] in _NO_MEASURES or not is_numeric(table[x]))
    ]
    return (
        bool(named) and all(_repeats(table[x]) for x in named) and not (sheet or series_of(numbers))
    )


def find_subject(table: pd.DataFrame) -> str:
    """The column with the most levels, of those that could name curves. A name outweighs that."""
    times = list(time_columns(table))

    def names_curves(name: str) -> bool:
        column, role = table[name], role_of(table[name]).role
        if role in (Role.TIME, Role.SIZE) or (times and not _spans(table, name, times)):
            return False
        if role is Role.ID:
            return not column.is_unique and (name != "sample" or bool(times))
        if not is_numeric(column):
            return _repeats(column)
        labels = [x for x in table.columns if not is_numeric(table[x]) and _repeats(table[x])]
        is_key = any(not table.duplicated([name, time, *labels]).any() for time in times)
        is_sorted = (column.diff() != 0).sum() == column.nunique() and role is not Role.REPLICATE
        return column.dtype.kind in "iu" and _repeats(column) and (is_key or is_sorted)

    def merit(name: str) -> tuple[bool, int, bool]:
        is_id = role_of(table[name]).role is Role.ID
        is_key = any(not table.duplicated([name, time]).any() for time in times)
        return is_id and is_key, table[name].nunique(), is_id

    found = list(filter(names_curves, table.columns))
    if not found:
        raise DataError(
            f"None of the columns {quoted(table.columns)} seems to name the curves. Give it as "
            "--subject."
        )
    return max(found, key=merit)


def find_axes(table: pd.DataFrame, subject: str) -> list[str]:
    """The columns along which a subject's curve could run: the times, if any says that it is one.

    A cohort's ``sleep_hours`` is a measure, if there is a ``wave`` beside it. Without a time, they
    are the numbers that the subjects share, or that rise within each.
    """
    varying = [
        name for name in table.columns if name != subject and varies_within(table, name, [subject])
    ]
    found = time_columns(table[varying])
    plain = [name for name, each in found.items() if each.naming is not Naming.QUALIFIED]
    if found or any(names_time(name) is Naming.PLAIN for name in varying):
        return plain or list(found)

    def could_be_axis(name: str) -> bool:
        if not is_numeric(table[name]) or table.duplicated([subject, name]).mean() > 1 / 2:
            return False
        steps = table.groupby(subject, observed=True)[name].diff().dropna()
        return bool((steps > 0).all()) or table[name].nunique() < len(table) / 3

    return [name for name in varying if could_be_axis(name) and not _numbers_rows(table[name])]


def find_measures(table: pd.DataFrame, subject: str, axes: list[str]) -> list[str]:
    """The columns of numbers or answers that differ within subjects, and within a time."""
    is_sampled = "sample" in table.columns and subject != "sample" and _repeats(table["sample"])
    keys = ["sample"] if is_sampled else [name for name in axes[:1] if _repeats(table[name])]

    def is_measure(name: str) -> bool:
        column, found = table[name], role_of(table[name])
        if not (is_numeric(column) or column.dtype.kind == "b" or positive_answer(column)):
            return False
        if found.role in _NO_MEASURES or found.naming not in (None, Naming.QUALIFIED):
            return False
        is_varied = all(varies_within(table, name, each) for each in ([subject], keys) if each)
        return is_varied and not _numbers_rows(column)

    found = [name for name in table.columns if name not in (subject, *keys) and is_measure(name)]
    # A dose is a condition if it tells a subject's rows apart, and a temperature may be measured.
    measures = [
        name
        for name in found
        if table[name].dtype.kind == "f" or role_of(table[name]).role is not Role.CONDITION
    ]
    measures = [name for name in measures if is_numeric(table[name])] or measures
    if not (measures or found):
        raise DataError(f"No column of numbers varies within {subject}. Give a formula with -f.")
    return measures or found


def positive_answer(column: pd.Series) -> str | None:
    """The ``yes`` of a column of yes and no, as it is written there."""
    levels = column.dropna().unique() if column.dtype.kind == "O" else []
    written = {str(level).lower(): str(level) for level in levels[:3]}
    return next((written[x] for x, y in _ANSWERS.items() if written.keys() == {x, y}), None)


def varies_within(table: pd.DataFrame, name: str, groups: list[str]) -> bool:
    return table.groupby(groups, observed=True)[name].nunique().max() > 1


def _spans(table: pd.DataFrame, name: str, times: list[str]) -> bool:
    return table[name].nunique() > 1 and any(varies_within(table, x, [name]) for x in times)


def _numbers_rows(column: pd.Series) -> bool:
    """As the row names do that R writes, even after some rows were taken out."""
    if column.dtype.kind not in "iu" or not column.is_unique:
        return False
    return column.is_monotonic_increasing or only_counts(column)


def _repeats(column: pd.Series) -> bool:
    return column.ndim == 1 and 1 < column.nunique() <= len(column) * _REPEATING
