"""What each column of a sample sheet is: the time, a condition, a batch, or none of those.

A column's name suggests its part, and its pattern among the samples must bear that out. Where that
leaves a doubt, there are several readings.
"""

import re
import shlex
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, listing, quote, quoted
from ssanova.formula import quote_name
from ssanova.tables import (
    Column,
    Naming,
    Role,
    is_numeric,
    names_individuals,
    names_time,
    only_counts,
    read_times,
    role_of,
    time_columns,
)

# Levels of a column that is proposed as a condition, with a curve for each.
_MOST_CONDITIONS = 12
# The share of the design's cells that must have samples, for a column of text.
_FILLED = 0.4
_MOST_FACTORS = 16  # Each is compared with every other, in each reading.
REPLICATES = "numbers the replicates"
# Times are uneven if the widest gap is this many usual ones,
_WIDE_GAP = 6
# and if it is also this share of the whole span.
_WIDE_SHARE = 0.1


@dataclass(frozen=True)
class Reading:
    """``left_out`` says why each other column is. With a ``fork``, conditions share a start.

    Unless it ``is_timed``, nothing says that its ``time`` is one, and the user must be asked.
    """

    time: str
    conditions: tuple[str, ...] = ()
    fork: float | None = None
    batches: tuple[str, ...] = ()
    individuals: tuple[str, ...] = ()
    left_out: dict[str, str] = field(default_factory=dict)
    confounded: tuple[str, ...] = ()
    is_timed: bool = True
    crossed: int | None = None  # how many conditions may interact, if not all


def readings(samples: pd.DataFrame, axes: tuple[str, ...], is_cohort: bool) -> list[Reading]:
    """Every plausible reading of a table with a row for each sample. One with no time is refused.

    ``axes`` are the columns that could be the time, where a long table has shown that already.
    """
    times = _times(samples, is_cohort)
    # An assay's date is as often that of a batch, so beside a dose it is only one more guess.
    is_date = not is_cohort and all(names_time(name) is Naming.DATE for name in times)
    guesses = [x for x in axes if x in samples.columns and x not in times] or _numbers(samples)
    guesses = [x for x in guesses if x not in times] if is_date or not times else []
    if not times and not guesses:
        raise DataError(
            "No column holds times that differ within a subject. Give them in a column `time`, of "
            "the table or of a sample sheet, or give a formula with -f."
        )
    found = []
    for time in times + guesses:
        rivals = (x for x in samples.columns if names_time(x) or x in axes)
        others = [x for x in rivals if is_cohort and x != time]
        rest = samples.drop(columns=others).dropna(subset=time)
        rest = rest.drop_duplicates() if others else rest
        for each in readings_with(rest, time):
            left_out = each.left_out | dict.fromkeys(others, "is another measure of time")
            found.append(replace(each, left_out=left_out, is_timed=not guesses))
    return found


def readings_with(samples: pd.DataFrame, time: str) -> list[Reading]:
    left_out: dict[str, str] = {}
    factors: list[str] = []
    roles = {name: _role(column) for name, column in samples.items()}
    for name in sorted(samples.columns.drop(time), key=lambda x: roles[x] is not Role.CONDITION):
        if len(factors) == _MOST_FACTORS:
            left_out[name] = f"comes after {_MOST_FACTORS} other factors"
        elif reason := _why_no_factor(samples, name, time, factors):
            left_out[name] = reason
        else:
            factors.append(name)
    conditions = [name for name in factors if roles[name] in (Role.CONDITION, Role.UNKNOWN)]
    for name in list(conditions):
        finer = [x for x in conditions if x != name and follows(samples, name, [x])]
        if finer:
            conditions.remove(name)
            left_out[name] = f"follows from {finer[0]}"
    reading = _with_blocks(samples, Reading(time, tuple(conditions), left_out=left_out), factors)
    doubtful = next((x for x in conditions if _may_number_replicates(samples, x)), None)
    if doubtful is None or len(factors) > _MOST_FACTORS / 2:
        return [reading]
    others = readings_with(samples.drop(columns=doubtful), time)
    return [reading, *(replace(x, left_out={**x.left_out, doubtful: REPLICATES}) for x in others)]


def is_uneven(times: Array) -> bool:
    """Whether one smoothness cannot suit both the close times and the far ones."""
    gaps = np.diff(np.unique(times)).astype(float)
    if len(gaps) < 4:
        return False
    return gaps.max() >= max(_WIDE_GAP * np.quantile(gaps, 0.25), _WIDE_SHARE * gaps.sum())


def levels_of(column: pd.Series) -> str:
    return listing(column.dropna().unique(), 8)


def _role(column: pd.Series) -> Role:
    """Its role beside the time. An id is an individual's, and a date is that of a batch."""
    found = role_of(column)
    if found.role is Role.TIME:
        return Role.BATCH if found.naming is Naming.DATE else Role.UNKNOWN
    is_other_id = found.role is Role.ID and not names_individuals(column.name)
    return Role.UNKNOWN if is_other_id or found.role is Role.ANNOTATION else found.role


def _numbers(samples: pd.DataFrame) -> list[str]:
    """The columns that could be an axis, such as a dose, though nothing says so."""
    return [
        name
        for name, column in samples.items()
        if name != "sample"
        and _role(column) in (Role.UNKNOWN, Role.CONDITION)
        and read_times(column) is not None
        and column.nunique() > 2
    ]


def _times(samples: pd.DataFrame, is_cohort: bool) -> list[str]:
    """The columns that say that they are times, less those that only repeat another."""
    columns = time_columns(samples)
    # A sample's name, such as T12, is the last resort. So is the number of a cohort's visit.
    columns = _without(columns, ["sample"])
    columns = _without(columns, [x for x, each in columns.items() if each.naming is None])
    if is_cohort:
        columns = _without(columns, [x for x in columns if columns[x].naming is Naming.OCCASION])
    read = {name: each.times for name, each in columns.items() if each.times is not None}
    for name, each in columns.items():
        if each.times is None and not read:
            raise DataError(
                f"The column {quote(name)} has {quoted(samples[name].dropna().unique())}, which "
                f"cannot be read as a course of times: {each.fault}. Write numbers in one unit, or "
                "times such as 30min and 2h."
            )
    found = [name for name in read if is_cohort or not samples[name].hasnans]
    if read and not found:
        name = next(iter(read))
        lacking = samples.loc[samples[name].isna()].get("sample", [])
        whose = f", for {quoted(lacking)}" if len(lacking) else ""
        raise DataError(
            f"The column {quote(name)} has gaps{whose}. Give every sample its time, or leave those "
            f"out with --subset {shlex.quote(f'!is.na({quote_name(name)})')}."
        )

    def merit(name: str) -> tuple[int, bool, bool]:
        """Of two columns that say the same, one may only number the times."""
        distinct = np.unique(read[name][0])
        counts = distinct.dtype.kind in "iuf" and bool((np.diff(distinct) == 1).all())
        return -len(distinct), counts, name.lower() != "time"

    def implies(name: str, other: str) -> bool:
        """As the hour implies the day. An age that differs for each sample does so by accident."""
        is_accident = other.lower() == "time" and merit(name)[0] < merit(other)[0]
        return follows(samples, other, [name]) and not is_accident

    found.sort(key=merit)
    return [x for i, x in enumerate(found) if not any(implies(each, x) for each in found[:i])]


def _without(columns: dict[str, Column], weak: list[str]) -> dict[str, Column]:
    """The columns less the weak ones, if that leaves one that is plainly a time."""
    rest = {name: each for name, each in columns.items() if name not in weak}
    is_left = any(x.times is not None and x.naming is not Naming.QUALIFIED for x in rest.values())
    return rest if is_left else columns


def follows(samples: pd.DataFrame, name: str, others: list[str]) -> bool:
    """Whether samples that agree in the other columns always agree in this one."""
    return len(samples[[*others, name]].drop_duplicates()) == len(samples[others].drop_duplicates())


def _why_no_factor(samples: pd.DataFrame, name: str, time: str, factors: list[str]) -> str | None:
    column, role = samples[name], _role(samples[name])
    if column.nunique() < 2:
        return "does not vary"
    is_number = re.fullmatch(r"number\d*", name) and is_numeric(column)
    if role is Role.REPLICATE or (is_number and only_counts(column)):
        return REPLICATES
    if role is Role.SIZE:
        return "measures the samples' size"
    if column.nunique() == len(samples):
        return "differs for each sample"
    if role is Role.BATCH:
        return "has gaps" if column.hasnans else None
    if follows(samples, name, [time]):
        return "follows from the time"
    if (samples.groupby(name, observed=True)[time].nunique() > 1).sum() < 2:
        return "has no levels that span several times"
    if role is not Role.ID and column.nunique() > _MOST_CONDITIONS:
        return f"has over {_MOST_CONDITIONS} levels"
    if role is Role.UNKNOWN and not _is_designed(column, samples[time]):
        return "is not spread over the times as a condition would be"
    if column.hasnans and _fork(samples, name, time) is None:
        return "has gaps"
    same = (x for x in factors if follows(samples, name, [x]) and follows(samples, x, [name]))
    return next((f"says the same as {x}" for x in same), None)


def _is_designed(column: pd.Series, time: pd.Series) -> bool:
    """Whether most levels occur at most times. A number, such as a quality score, needs all."""
    filled = (pd.crosstab(column.to_numpy(), time.to_numpy()) > 0).to_numpy()
    return bool(filled.mean() >= (1 if column.dtype.kind in "iuf" else _FILLED))


def _fork(samples: pd.DataFrame, name: str, time: str) -> float | None:
    """The last time before the levels part, if until then the samples have none, or their own."""
    times = (read_times(samples[time]) or [np.array([], object)])[0]
    if times.dtype.kind not in "iuf":
        return None
    spans = pd.Series(times).groupby(samples[name].to_numpy()).transform("nunique")
    shared = ~(spans > 1).to_numpy()
    if shared.any() and not shared.all() and times[shared].max() < times[~shared].min():
        return times[shared].max().item()
    return None


def _with_blocks(samples: pd.DataFrame, reading: Reading, factors: list[str]) -> Reading:
    """A batch can be allowed for unless it always goes with one time, or with one condition."""
    time, conditions = reading.time, list(reading.conditions)
    batches = [name for name in factors if _role(samples[name]) is Role.BATCH]
    confounded = [name for name in batches if follows(samples, name, [time, *conditions])]
    individuals = [name for name in factors if _role(samples[name]) is Role.ID]
    return replace(
        reading,
        fork=_fork(samples, conditions[0], time) if len(conditions) == 1 else None,
        batches=tuple(name for name in batches if name not in confounded),
        individuals=tuple(name for name in individuals if not samples[name].hasnans),
        confounded=tuple(confounded),
    )


def _may_number_replicates(samples: pd.DataFrame, name: str) -> bool:
    """Such as 1, 2, 3 or A, B, C, under a name that says nothing, and with no other replicates."""
    labels = samples[name].dropna().astype(str)
    return (
        _role(samples[name]) is Role.UNKNOWN
        and not any(_role(other) is Role.REPLICATE for _, other in samples.items())
        and labels.str.fullmatch(r"[A-Za-z]?\d{1,2}|[A-Za-z]").all()
        and not (labels == "0").any()
    )
