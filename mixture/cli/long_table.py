"""With no formula to say so: is a table long, and which are its subject and its response?"""

import pandas as pd

from mixture.cli.design import is_design_name
from ssanova.core import DataError, quoted
from ssanova.tables import holds_times, names_ids, time_column

_MOST_MEASURES = 6
_RESPONSES = {"y", "value", "count", "counts", "expression", "response", "intensity"}


def looks_long(table: pd.DataFrame, sheet: list[str]) -> bool:
    """A long table has few columns of numbers, and repeats its times or its samples' names."""
    keys = [x for x in table.columns if x in sheet or x == "sample" or time_column(table[[x]])]
    if table.columns.has_duplicates or not any(_repeats(table[x]) for x in keys):
        return False
    others = table.drop(columns=keys)
    numbers = [x for x in others if _is_numeric(others[x]) and not is_design_name(x)]
    return len(numbers) <= _MOST_MEASURES and any(_repeats(others[x]) for x in others)


def find_subject(table: pd.DataFrame) -> str:
    """The column with the most levels, of those that could name curves."""
    times = [name for name in table.columns if holds_times(name)][:1]

    def names_curves(name: str) -> bool:
        if name == "sample" or holds_times(name) or not _repeats(table[name]):
            return False
        if times and table.groupby(name, observed=True)[times[0]].nunique().max() < 2:
            return False
        if names_ids(name) or not _is_numeric(table[name]):
            return True
        return table[name].dtype.kind in "iu" and not table.duplicated([name, *times]).any()

    found = list(filter(names_curves, table.columns))
    if not found:
        raise DataError(
            f"None of the columns {quoted(table.columns)} seems to name the curves. Give it as "
            "--subject."
        )
    return max(found, key=lambda name: (table[name].nunique(), names_ids(name)))


def find_responses(table: pd.DataFrame, subject: str) -> list[str]:
    """The columns of numbers that differ both within subjects and within samples."""
    keys = ["sample"] if "sample" in table.columns else list(filter(holds_times, table.columns))
    found = [
        name
        for name in table.columns
        if name not in (subject, "", *keys)
        and _is_numeric(table[name])
        and not (is_design_name(name) and table[name].dtype.kind != "f")
        and all(varies_within(table, name, each) for each in ([subject], keys) if each)
    ]
    if not found:
        raise DataError(f"No column of numbers varies within {subject}. Give a formula with -f.")
    return [name for name in found if name.lower() in _RESPONSES] or found


def varies_within(table: pd.DataFrame, name: str, groups: list[str]) -> bool:
    return table.groupby(groups, observed=True)[name].nunique().max() > 1


def _repeats(column: pd.Series) -> bool:
    return column.ndim == 1 and 1 < column.nunique() <= len(column) * 0.7


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"
