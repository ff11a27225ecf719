"""What each column of a sample sheet is: the time, a condition, a batch, or none of those.

A column's name suggests its part, and its pattern among the samples must bear that out. Where that
leaves a doubt, there are several readings.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ssanova.core import Array, listing
from ssanova.tables import holds_times, read_times, words_of

_NAMES = {
    "replicate": r"(bio|tech)?rep(licate|etition)?s?|repeat|r|br",
    "batch": r"batch(es)?|run|lane|plate|flowcell|site|cent(er|re)|lab|chip|slide|block|date"
    r"|operator|technician|extraction|prep|kit|sequencer|instrument",
    "individual": r"donor|patient|mouse|rat|animal|individual|participant|subject|volunteer"
    r"|person|culture|flask",
    "condition": r"cond(ition)?|group|treat(ment|ed)?|trt|geno(type)?|strain|sex|tissue|dose|drug"
    r"|diet|experiment|line|type|infection|temperature|concentration|conc",
}
_MOST_CONDITIONS, _FILLED = 12, 0.4
_MOST_FACTORS = 16  # Each is compared with every other, in each reading.
REPLICATES = "numbers the replicates"
# Times are uneven if the widest gap is this many usual ones, and this share of the whole.
_WIDE_GAP, _WIDE_SHARE = 6, 0.1


@dataclass(frozen=True)
class Reading:
    """``left_out`` says why each other column is. With a ``fork``, conditions share a start."""

    time: str
    conditions: tuple[str, ...] = ()
    fork: float | None = None
    batches: tuple[str, ...] = ()
    individuals: tuple[str, ...] = ()
    left_out: dict[str, str] = field(default_factory=dict)
    confounded: tuple[str, ...] = ()


def readings(samples: pd.DataFrame) -> list[Reading]:
    """Every plausible reading of a table with a row for each sample. None if it has no time."""
    return [each for time in _times(samples) for each in readings_with(samples, time)]


def readings_with(samples: pd.DataFrame, time: str) -> list[Reading]:
    left_out: dict[str, str] = {}
    factors: list[str] = []
    for name in sorted(samples.columns.drop(time), key=lambda x: _part(x) != "condition"):
        if len(factors) == _MOST_FACTORS:
            left_out[name] = f"comes after {_MOST_FACTORS} other factors"
        elif reason := _why_no_factor(samples, name, time, factors):
            left_out[name] = reason
        else:
            factors.append(name)
    conditions = [name for name in factors if _part(name) in ("condition", None)]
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


def is_design_name(name: str) -> bool:
    return _part(name) is not None


def _part(name: str) -> str | None:
    words = words_of(name)
    return next((x for x, own in _NAMES.items() if any(re.fullmatch(own, w) for w in words)), None)


def _times(samples: pd.DataFrame) -> list[str]:
    """Columns named as times; or else with units of time; or else with several numbers."""
    read = {name: x for name, column in samples.items() if (x := read_times(column)) is not None}
    read = {name: x for name, x in read.items() if len(np.unique(x[0])) > 1}
    # D1 and D2 are days only where nothing says that they are donors.
    found = [name for name in read if holds_times(name)]
    if all(_part(name) == "batch" for name in found):
        found += [name for name, (_, unit) in read.items() if unit and _part(name) is None]
    if not found and not any(holds_times(x) and _part(x) is None for x in samples.columns):
        found = [
            name
            for name, (times, _) in read.items()
            if _part(name) in (None, "condition") and name != "sample" and len(set(times)) > 2
        ]
    # The date of a sample is more often that of its batch.
    found = [name for name in found if _part(name) != "batch"] or found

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


def follows(samples: pd.DataFrame, name: str, others: list[str]) -> bool:
    """Whether samples that agree in the other columns always agree in this one."""
    return len(samples[[*others, name]].drop_duplicates()) == len(samples[others].drop_duplicates())


def _why_no_factor(samples: pd.DataFrame, name: str, time: str, factors: list[str]) -> str | None:
    column, part = samples[name], _part(name)
    if column.nunique() < 2:
        return "does not vary"
    if part == "replicate" or (re.fullmatch(r"number\d*", name) and _counts(column)):
        return REPLICATES
    if column.nunique() == len(samples):
        return "differs for each sample"
    if part == "batch":
        return "has gaps" if column.hasnans else None
    if follows(samples, name, [time]):
        return "follows from the time"
    if (samples.groupby(name, observed=True)[time].nunique() > 1).sum() < 2:
        return "has no levels that span several times"
    if part != "individual" and column.nunique() > _MOST_CONDITIONS:
        return f"has over {_MOST_CONDITIONS} levels"
    if part is None and not _is_designed(column, samples[time]):
        return "is not spread over the times as a condition would be"
    if column.hasnans and _fork(samples, name, time) is None:
        return "has gaps"
    same = (x for x in factors if follows(samples, name, [x]) and follows(samples, x, [name]))
    return next((f"says the same as {x}" for x in same), None)


def _is_designed(column: pd.Series, time: pd.Series) -> bool:
    """Whether most levels occur at most times. A number, such as a quality score, needs all."""
    filled = (pd.crosstab(column.to_numpy(), time.to_numpy()) > 0).to_numpy()
    return bool(filled.mean() >= (1 if column.dtype.kind in "iuf" else _FILLED))


def _counts(column: pd.Series) -> bool:
    return set(column) == set(range(1, column.nunique() + 1))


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
    batches = [name for name in factors if _part(name) == "batch"]
    confounded = [name for name in batches if follows(samples, name, [time, *conditions])]
    individuals = [name for name in factors if _part(name) == "individual"]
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
        _part(name) is None
        and not any(_part(other) == "replicate" for other in samples.columns)
        and labels.str.fullmatch(r"[A-Za-z]?\d{1,2}|[A-Za-z]").all()
        and not (labels == "0").any()
    )
