"""What a column is. The readers, the formula and the command's proposal all ask here.

There are three kinds of evidence: the column's name, a unit in its values, and what all its values
can be read as. Only a name or a unit makes a column the time. Numbers alone never do, however
well they would serve: a library's size rises from one sample to the next as readily as the hours.

>>> import pandas as pd
>>> role_of(pd.Series(["0h", "2h", "6h"], name="group")).role
<Role.TIME: 1>
>>> role_of(pd.Series([0, 2, 6], name="group")).role
<Role.CONDITION: 2>
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, message_of, quote
from ssanova.tables.names import (
    Naming,
    Role,
    named_role,
    names_features,
    names_ids,
    names_unit,
    naming_of_time,
    words_of,
)
from ssanova.tables.numbers import MISSING
from ssanova.tables.times import (
    Times,
    check_midnight,
    is_time_label,
    read_times,
    states_time,
    times_of,
)


@dataclass(frozen=True)
class Column:
    """For a time, ``times`` are those of the rows that have one, or else ``fault`` says why not.

    ``naming`` is None if it is the unit in its values that makes it one.
    """

    role: Role
    naming: Naming | None = None
    times: Times | None = None
    fault: str = ""


def role_of(column: pd.Series) -> Column:
    naming, present = names_time(column.name), column.dropna()
    named = named_role(column.name, as_time=naming is not None)
    present = present[~present.isin(MISSING)] if present.dtype == object else present
    if named is Role.TIME:
        try:
            times = times_of(present)
            if present.dtype.kind == "O":
                check_midnight(present.unique(), times.values[~present.duplicated()])
            return Column(Role.TIME, naming, times)
        except DataError as error:
            if naming in (Naming.PLAIN, Naming.OCCASION):
                return Column(Role.TIME, naming, fault=message_of(error))
            return Column(named_role(column.name, as_time=False))
    if named is Role.ID and is_numeric(column) and not names_ids(column.name):
        is_amount = names_features(column.name) or (present % 1 != 0).any()  # as of protein in milk
        return Column(Role.UNKNOWN if is_amount else Role.ID)
    could_be_time = named in (Role.UNKNOWN, Role.CONDITION) and not _is_other_time(column.name)
    if could_be_time and states_time(present, in_full=named is Role.CONDITION):
        return Column(
            Role.TIME, Naming.DATE if column.dtype.kind == "M" else None, times_of(present)
        )
    return Column(named)


def names_time(name: object) -> Naming | None:
    """How a name speaks of a column of times. ``day3`` is a sample, and ``H1`` a well."""
    is_sample = is_time_label(name) or re.fullmatch(r"[^\W\d_][\W_]?\d+", str(name))
    return None if is_sample else naming_of_time(name)


def has_time(table: pd.DataFrame, but_age: bool = False) -> bool:
    """Whether a table has a time that varies. With ``but_age``, one that could not be a trait.

    A table of subjects often gives their ages, and the dates on which they were enrolled.
    """
    found = time_columns(table)
    if but_age:
        return any("age" not in words_of(x) and found[x].naming is not Naming.DATE for x in found)
    return bool(found)


def time_columns(table: pd.DataFrame) -> dict[Any, Column]:
    """The columns that could be the time, less those that a better one puts out of the question."""
    once = table.loc[:, ~table.columns.duplicated(keep=False)]
    roles = {name: role_of(column) for name, column in once.items()}
    found = {k: x for k, x in roles.items() if x.role is Role.TIME and once[k].nunique() > 1}
    found = {k: x for k, x in found.items() if x.naming is not Naming.DATE} or found
    for name in filter(names_unit, once.columns):
        if (units := read_times("1" + once[name].dropna().astype(str))) and len(
            set(units.values)
        ) > 1:
            fault = f"their units differ, as the column {quote(name)} says"
            found = {
                k: Column(Role.TIME, x.naming, fault=fault) if is_numeric(once[k]) else x
                for k, x in found.items()
            }
    if any(x.naming is Naming.PLAIN and "time" in words_of(k) for k, x in found.items()):
        return {k: x for k, x in found.items() if x.naming is Naming.PLAIN}
    return found


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def only_counts(values: Any) -> bool:
    """Whether the distinct numbers are 1, 2, 3, ..., as those that merely number things are."""
    distinct = np.unique(np.asarray(values, float))
    return bool((distinct == np.arange(1, len(distinct) + 1)).all())


def _is_other_time(name: object) -> bool:
    """Such as ``retention_time`` or ``day3``, which speak of time and are not the time."""
    return any(naming_of_time(word) for word in words_of(name) if len(word) > 1)
