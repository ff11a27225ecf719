"""Reading a matrix's headers as times, where that needs no guess."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, quote, quoted, warn
from ssanova.tables.dates import as_dates, is_date, is_duration

_SECONDS = {
    **dict.fromkeys(["s", "sec", "second"], 1),
    **dict.fromkeys(["min", "minute"], 60),
    **dict.fromkeys(["h", "hr", "hour", "hpi", "hpf"], 3600),
    **dict.fromkeys(["d", "day", "dpi", "dpf"], 86_400),
    **dict.fromkeys(["w", "wk", "week"], 604_800),
}
_UNITS = {*_SECONDS, "m", "ms", "mo", "month", "y", "yr", "year"}

# What may stand before a time. S1 and M1 are more often a sample and a mouse.
_LEADS = {"t", "x", "tp", "time", "timepoint", "age", "zt", "ct", *_UNITS} - {"s", "m", "ms"}
_NUMBER = re.compile(r"((?:^-)?\d+(?:[.,]\d+)?(?:e[-+]\d+)?)")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_AMOUNT = r"(?:(?<![^_ ])-)?\d+(?:[.p]\d+)?"
_ANY_UNIT, _ANY_LEAD = (
    "|".join(sorted(words, key=lambda word: (-len(word), word)))
    for words in (_UNITS, _LEADS - {"x", "h", "y", "w"})
)
#: A time within a longer name, known by its unit or by what stands before it.
TIME_IN_A_NAME = (
    rf"{_AMOUNT}(?:h\d\d(?![^\W_])| ?(?i:(?:{_ANY_UNIT})s?)(?![a-z\d]))"
    rf"|(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{_ANY_LEAD})[ _]?{_AMOUNT}"
    rf"(?i:(?:{_ANY_UNIT})s?)?(?![a-z\d])"
)


def read_times(column: pd.Series) -> tuple[np.ndarray, str] | None:
    """A column of numbers, dates or labels as times, with their unit if they state one.

    Durations become hours. None if the column is not plainly times, or has gaps.
    """
    if column.hasnans or column.dtype.kind == "b":
        return None
    if column.dtype.kind in "iufM":
        return column.to_numpy(), ""
    codes, labels = pd.factorize(column)
    names = [str(label).strip() for label in labels]
    try:
        times, unit = _hours(names) or _labelled_times(names)
    except DataError:
        return None
    return _whole(times)[codes], unit


def _hours(names: list[str]) -> tuple[np.ndarray, str] | None:
    """Times such as 26:30:00 and 1 day, 2:30:00."""
    hours = []
    for name in names:
        if clock := _CLOCK.fullmatch(name):
            hours.append(sum(float(x or 0) / 60**i for i, x in enumerate(clock.groups())))
        elif is_duration(name):
            hours.append(pd.Timedelta(name).total_seconds() / 3600)
        else:
            return None
    return np.array(hours), "h"


def _whole(times: np.ndarray) -> np.ndarray:
    return times.astype(np.int64) if (times % 1 == 0).all() else times


def _plainly(name: str) -> str:
    """1h30 as 90min, and 0p5h as 0.5h."""
    name = re.sub(r"(?<=\d)p(?=\d)", ".", name.lower())
    return re.sub(r"(\d+)h(\d\d)(?:m|min)?$", lambda x: f"{60 * int(x[1]) + int(x[2])}min", name)


def header_times(headers: Sequence[object]) -> np.ndarray | pd.Index:
    """The time of each column: a number, date or duration, or the number that varies in labels."""
    names = [str(header).strip() for header in headers]
    if all(map(is_date, names)):
        return pd.Index(as_dates(pd.Series(names, index=[1] * len(names), name="header")))
    if all(map(is_duration, names)):
        return pd.to_timedelta(names)
    times, unit = _hours(names) or _labelled_times(names)
    if _are_numbered_copies(names):
        raise _needs_sheet(names, "their endings could be decimals or number the replicates")
    if not all(map(_NUMBER.fullmatch, names)):
        shown = [f"{quote(name)} as {time:g}" for name, time in zip(names, times, strict=True)]
        warn(
            f"The headers were read as times{unit and f' in {unit}'}: "
            f"{', '.join(shown if len(shown) < 7 else [*shown[:4], '...', shown[-1]])}. "
            "If that is wrong, give " + argument("samples", text="a sample sheet") + "."
        )
    return _whole(times)


def _labelled_times(names: list[str]) -> tuple[np.ndarray, str]:
    pieces = [_NUMBER.split(_plainly(name)) for name in names]  # text, number, text, ..., text
    if bare := [name for name, parts in zip(names, pieces, strict=True) if len(parts) == 1]:
        raise _needs_sheet(bare, "they hold no time")
    if len(set(map(len, pieces))) > 1:
        raise _needs_sheet(names, "they are not all of one form")
    parts = list(zip(*pieces, strict=True))
    at = next((i for i in range(1, len(parts), 2) if len(set(parts[i])) > 1), len(parts) - 2)
    if any(len(set(part)) > 1 for i, part in enumerate(parts) if i not in (at, at + 1)):
        raise _needs_sheet(names, "they differ in more than a time")

    times = np.array([float(number.replace(",", ".")) for number in parts[at]])
    # Zero is zero in any unit, and is often written with none.
    endings = {end for end, time in zip(parts[at + 1], times, strict=True) if end or time}
    if len(endings) > 1:
        return _in_smallest_unit(times, parts[at + 1], names)
    ending = endings.pop() if endings else ""
    has_unit = _word(re.split(r"(?<=[a-z])[\W_]", ending)[0]) in _UNITS
    if not has_unit and (ending or not _leads_a_time(parts[at - 1][0], at)):
        raise _needs_sheet(names, "their numbers need not be times")
    stated = (_word(word) for word in re.findall(r"[a-z]+", f"{ending} {parts[at - 1][0]}"))
    return times, next((word for word in stated if word in _UNITS), "")


def _word(text: str) -> str:
    """A word without the punctuation around it, or its plural s."""
    word = text.strip(" _.-()[]")
    return word.removesuffix("s") if len(word) > 2 else word


def _leads_a_time(text: str, at: int) -> bool:
    if at > 1:  # In 2h_1, the h belongs to the number before it.
        text = text.lstrip("abcdefghijklmnopqrstuvwxyz")
    words = re.findall(r"[^\W_]+", text)
    return _word(words[-1]) in _LEADS if words else at == 1 and not text


def _in_smallest_unit(
    times: np.ndarray, endings: Sequence[str], names: list[str]
) -> tuple[np.ndarray, str]:
    units = [_word(ending) for ending in endings]
    if any(u not in _SECONDS and (u or time) for u, time in zip(units, times, strict=True)):
        raise _needs_sheet(names, "they do not all end in units that convert into each other")
    smallest = min(filter(None, units), key=_SECONDS.__getitem__)
    return times * [_SECONDS.get(unit, 0) // _SECONDS[smallest] for unit in units], smallest


def _are_numbered_copies(names: list[str]) -> bool:
    """Whether the names are like 0, 0.1, 2, 2.1, as R and pandas rewrite 0, 0, 2, 2."""
    copies, known = defaultdict(list), set(names)
    for name in names:
        original, point, number = name.rpartition(".")
        if point and original in known and number.isdecimal():
            copies[original].append(int(number))
    counted = [numbers == list(range(1, len(numbers) + 1)) for numbers in copies.values()]
    tenths = any(len(numbers) == 9 for numbers in copies.values())
    return len(counted) > 1 and all(counted) and not tenths


def _needs_sheet(names: list[str], reason: str) -> DataError:
    return DataError(
        f"The headers {quoted(names, 6)} cannot be read as times: {reason}. Give "
        + argument("samples", text="a sample sheet")
        + ", with a row for each sample that holds its name and its time."
    )
