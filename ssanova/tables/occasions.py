"""A wide table's repeated measures, told from its covariates by the pattern of their headers.

``bmi_w1, bmi_w2, bmi_w3`` are one *series*: a stem, at several occasions. ``sex`` is in none.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, quote
from ssanova.tables.names import Naming, names_control, names_design, words_of
from ssanova.tables.roles import names_time
from ssanova.tables.times import OCCASION, is_time_label, read_times

_LAST = re.compile(rf"(?P<stem>.*?)[\W_]*?(?P<label>{OCCASION})[)\]]?")
_FIRST = re.compile(rf"(?P<label>{OCCASION})[\W_]+(?P<stem>.+)")
_FEWEST = 3  # occasions that make a curve
# A column is one more sample if it follows one of them this closely, and on its scale.
_ALIKE = 0.8
_SCALES = 3  # Two measures differ if one's spread is this many times the other's.

_Member = tuple[int, str]  # a header's position, and its label of the occasion


@dataclass(frozen=True)
class Series:
    stem: str
    positions: list[int]  # among the headers
    labels: list[str]  # of the occasions


def series_of(headers: Sequence[object]) -> list[Series]:
    """None, unless one of them is long enough for a curve."""
    found: dict[str, list[_Member]] = defaultdict(list)
    for position, header in enumerate(str(each).strip() for each in headers):
        if parts := _LAST.fullmatch(header) or _FIRST.fullmatch(header):
            found[parts["stem"]].append((position, parts["label"]))
        elif is_time_label(header) and not re.search(r"[^\W\d_]", header):
            found[""].append((position, header))
    stemless = found.pop("", [])
    others = [label for members in found.values() if len(members) > 1 for _, label in members]
    for stem, members in _by_lead(stemless, others).items():
        found[stem] += members
    series = [
        Series(stem, [position for position, _ in members], [label for _, label in members])
        for stem, members in found.items()
        if len(members) > 1
    ]
    return series if any(len(each.labels) >= _FEWEST for each in series) else []


def _by_lead(members: list[_Member], others: list[str]) -> dict[str, list[_Member]]:
    """In ``age1, age2, y1, y2`` the words are stems and no units, since the numbers recur.

    ``others`` are the labels of the series that have stems already.
    """
    parts = [re.fullmatch(r"([^\W\d_]+)[\W_]?(\d+)", label) for _, label in members]
    found = defaultdict(list)
    for (position, _), part in zip(members, parts, strict=True):
        if part:
            found[part[1]].append((position, part[2]))
    numbers = Counter(others + [number for each in found.values() for _, number in each])
    recur = all(parts) and all(numbers[number] > 1 for each in found.values() for _, number in each)
    return found if recur else {"": members}


def covariates_among(headers: pd.Index, values: np.ndarray, series: list[Series]) -> list[int]:
    """The columns in no series, less those that are samples with no replicate or no sequel.

    One that seems to be a sample, and has no time, is refused.
    """
    members = [position for each in series for position in each.positions]
    stems = {word for each in series for word in words_of(each.stem)}
    forms = {tuple(words_of(headers[position])) for position in members}
    others = []
    for position in np.delete(np.arange(len(headers)), members).tolist():
        name, column = headers[position], values[:, position]
        words = words_of(name)
        if re.search(r"\d", str(name)) and tuple(words) in forms:
            continue
        if is_time_label(name) and not _differ([column, values[:, members]]):
            continue
        own = [word for word in words if word not in stems and not names_design(word)]
        is_control = own and all(map(names_control, own)) and pd.Series(column).nunique() != 2
        if is_control or _is_alike(column, values[:, members]):
            raise DataError(
                f"The column {quote(name)} has no time in its header, but seems to be a sample "
                f"like {quote(headers[members[0]])}. Put its time there, or give "
                + argument("samples", text="a sample sheet")
                + ", with a row for each sample that holds its name and its time."
            )
        others.append(position)
    return others


def _is_alike(column: np.ndarray, samples: np.ndarray) -> bool:
    table = pd.DataFrame(samples).replace([np.inf, -np.inf], np.nan)
    own = pd.Series(column).replace([np.inf, -np.inf], np.nan)
    with np.errstate(all="ignore"):
        explained = 1 - table.sub(own, axis=0).pow(2).mean() / (table.var() + own.var())
    return bool(own.count() > _FEWEST and explained.max() > _ALIKE)


def are_measures(values: np.ndarray, series: list[Series]) -> bool:
    """Whether the series are of different things, and not of one thing under several conditions.

    In ``wt_0_1, wt_0_2, wt_6_1, wt_6_2`` they are neither: the last numbers count replicates.
    """
    stems = [each.stem for each in series]
    are_bare = all(label.isdecimal() for each in series for label in each.labels)
    differ_in_numbers = len({tuple(words_of(stem)) for stem in stems}) < len(stems)
    if len(series) < 2 or any(map(is_time_label, stems)) or (are_bare and differ_in_numbers):
        return False
    has_own_times = any(names_time(stem) is Naming.PLAIN and stem != "y" for stem in stems)
    return has_own_times or _differ([values[:, each.positions] for each in series])


def _differ(groups: list[np.ndarray]) -> bool:
    """Whether the values of some group lie apart from another's, or spread far more."""
    finite = (pd.Series(each[np.isfinite(each)]) for each in groups)
    low, high = np.array([each.quantile([0.1, 0.9]) for each in finite]).T
    return bool(low.max() > high.min() or (high - low).max() > _SCALES * (high - low).min())


def occasions_of(series: list[Series]) -> tuple[pd.DataFrame, str, list[np.ndarray]]:
    """A row for each occasion, the unit of time, and each series' rows.

    The column is ``time`` if the labels say that they are times, and else only ``number``.
    """
    labels = pd.Series([label for each in series for label in each.labels])
    if read_times(labels) is None and labels.str.rstrip("0123456789").nunique() == 1:
        labels = labels.str.replace(r"^\D+", "", regex=True)  # as in v1, v2
    times = read_times(labels)
    ends = np.cumsum([len(each.labels) for each in series])[:-1]
    if times is None or any(len(set(x)) < len(x) for x in np.split(times.values, ends)):
        raise DataError(
            f"The headers of {quote(series[0].stem)} do not give each column a time of its own. "
            "Write them alike, as in bmi_week0, bmi_week4."
        )
    distinct, rows = np.unique(times.values, return_inverse=True)
    name = "time" if labels.str.contains(r"[^\W\d_]").any() else "number"
    return pd.DataFrame({name: distinct}), times.unit, np.split(rows, ends)
