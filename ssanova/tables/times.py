"""Labels as times, each read in the light of all the others, or else refused with the reason.

Alone, ``5:00`` is five hours, ``05`` is five and ``2.1`` is a decimal. Beside ``1:00:00``, beside
an unpadded ``1``, and among 2.2, 2.3, 4.1 and 4.2, they are something else.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, quote, quoted, warn
from ssanova.tables.dates import as_dates, is_date, is_duration

_SECONDS = {
    "ms": 0.001,
    **dict.fromkeys(["s", "sec", "second"], 1),
    **dict.fromkeys(["min", "minute"], 60),
    **dict.fromkeys(["h", "hr", "hour", "hpi", "hpf"], 3600),
    **dict.fromkeys(["d", "day", "dpi", "dpf"], 86_400),
    **dict.fromkeys(["w", "wk", "week"], 604_800),
    **dict.fromkeys(["mo", "month"], 2_629_800),  # a twelfth of a year
    **dict.fromkeys(["y", "yr", "year"], 31_557_600),  # of 365.25 days
}
_UNITS = {*_SECONDS, "m"}  # minutes or months

# What may stand before a time. S1 and M1 are more often a sample and a mouse.
_OCCASIONS = {"visit", "wave", "occasion", "session", "period"}
_LEADS = {"t", "x", "tp", "time", "timepoint", "age", "zt", "ct", *_OCCASIONS, *_UNITS}
_LEADS -= {"s", "m", "ms"}
_BASELINE = re.compile(r"(?<![a-z])(baseline|bl)(?![a-z])")
_NUMBER = re.compile(r"((?:^-)?\d+(?:[.,]\d+)?(?:e[-+]\d+)?)")
# Hours and minutes, perhaps with seconds, and with days before them as .NET writes them.
_CLOCK = re.compile(r"(?:(\d+)[.:](?=\d\d:\d\d:))?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_AMOUNT = r"(?:(?<![^_ ])-)?\d+(?:[.p]\d+)?"
# Alternatives, the longest first, so that a word is not matched by its beginning.
_ANY_UNIT = "|".join(sorted(_UNITS, key=lambda word: (-len(word), word)))
_ANY_LEAD = "|".join(sorted(_LEADS - {"x", "h", "y", "w"}, key=lambda word: (-len(word), word)))
_SUM = r"(\d+) ?(d|days?|h|hrs?|min) ?(\d+) ?(h|hrs?|min|m|sec|s)(?![a-z])"  # 1 h 30 min
_UNIT_FIRST = r"(?<![a-z\d])([dwmy]|day|week|wk|month|mo|year|yr|hour)s?[ _.]?(-?\d+(?:\.\d+)?)"
#: An amount with its unit after it.
TIME_WITH_UNIT = rf"{_AMOUNT}(?:h\d\d(?i:m|min)?(?![^\W_])| ?(?i:(?:{_ANY_UNIT})s?)(?![a-z\d]))"
#: A time within a longer name, known by its unit or by what stands before it.
TIME_IN_A_NAME = (
    rf"{TIME_WITH_UNIT}|(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{_ANY_LEAD})[ _]?{_AMOUNT}"
    rf"(?i:(?:{_ANY_UNIT})s?)?(?![a-z\d])"
)
#: A time, or the number of an occasion, as the end or the start of a header.
OCCASION = rf"{TIME_IN_A_NAME}|(?<![A-Za-z])(?i:baseline|bl|[wvmy]\d+)|(?<!\d)\d+(?:\.\d+)?"
# Where a clock changes its form, the last short time is at least this share of the first long one.
_SEAM = 0.25
_HALF_DAY = 12  # hours
_MANY = 100  # So many labels are not worth reading if an early one is plainly no time.


class Times(NamedTuple):
    values: np.ndarray
    unit: str = ""  # if the labels state one


def times_of(column: pd.Series) -> Times:
    """A column of numbers, dates, durations or labels as times. Durations become hours."""
    if column.hasnans or column.empty:
        raise DataError("some are missing")
    if column.dtype.kind == "m":
        return Times(_whole((column / pd.Timedelta(hours=1)).to_numpy(float)), "h")
    if column.dtype.kind == "M":
        return Times((column.dt.tz_convert(None) if column.dt.tz else column).to_numpy())
    if column.dtype.kind in "iuf":
        return Times(column.to_numpy(getattr(column.dtype, "numpy_dtype", None)))
    codes, labels = pd.factorize(column)
    times, unit = _read([str(label).strip() for label in labels])
    return Times(_whole(times)[codes], unit)


def read_times(column: pd.Series) -> Times | None:
    """`times_of`, or None if the column is not plainly times, or has gaps."""
    with suppress(DataError):
        return times_of(column)
    return None


def states_time(column: pd.Series, in_full: bool = False) -> bool:
    """Whether the values say that they are times, by their type, a unit or a word such as ZT.

    D1 and T2 could be a donor and a treatment, and do not count ``in_full``.
    """
    if column.dtype.kind in "iufbmM":
        return column.dtype.kind in "mM" and not column.empty
    first = str(column.iloc[0]).strip() if len(column) else ""
    if not re.search(r"\d", first) and not _BASELINE.search(first.lower()):
        return False
    labels = pd.Series([str(each).strip() for each in column.unique()])
    if len(labels) > _MANY and not is_time_label(labels[1]):
        return False
    stated = rf"\d ?(?!m$)[a-z]|\d:\d|[a-z]{{{2 if in_full else 1}}}(?<!^x)[ _.-]?\d"
    is_stated = any(re.search(stated, label.lower()) for label in labels)
    return is_stated and read_times(labels) is not None


def header_times(headers: Sequence[object]) -> np.ndarray | pd.Index:
    """The time of each column: a number, date or duration, or the number that varies in labels."""
    names = [str(header).strip() for header in headers]
    if all(map(is_date, names)):
        return pd.Index(as_dates(pd.Series(names, index=[1] * len(names), name="header")))
    if all(map(is_duration, names)):
        return pd.to_timedelta(names)
    try:
        times, unit = _read(names)
        if all(isinstance(header, str) for header in headers) and number_replicates(names):
            raise DataError("their endings could be decimals or number the replicates")
        check_midnight(names, times)
    except DataError as reason:
        raise DataError(
            f"The headers {quoted(names, 6)} cannot be read as times: {reason}. Give "
            + argument("samples", text="a sample sheet")
            + ", with a row for each sample that holds its name and its time."
        ) from None
    if not all(map(_NUMBER.fullmatch, names)):
        shown = [f"{quote(name)} as {time:g}" for name, time in zip(names, times, strict=True)]
        warn(
            f"The headers were read as times{unit and f' in {unit}'}: "
            f"{', '.join(shown if len(shown) < 7 else [*shown[:4], '...', shown[-1]])}. "
            "If that is wrong, give " + argument("samples", text="a sample sheet") + "."
        )
    return _whole(times)


def is_time_label(name: object) -> bool:
    """Whether a header is a time, or has one in it."""
    text = str(name).strip()
    is_whole = _NUMBER.fullmatch(text) or _CLOCK.fullmatch(text) or is_date(text)
    return bool(is_whole or is_duration(text) or re.search(TIME_IN_A_NAME, text))


def is_clock(cell: str) -> bool:
    """Whether a cell is like 2:30 or 1 day, 2:30:00."""
    return _CLOCK.fullmatch(cell) is not None or is_duration(cell)


def check_midnight(labels: Sequence[object], times: np.ndarray) -> None:
    """Refuse times, in the order of their readings, if they are a clock's that starts again."""
    steps = np.diff(times)
    if len(steps) and all(_CLOCK.fullmatch(str(each).strip()) for each in labels):
        falls = steps[steps < 0]
        if len(falls) and (falls < -_HALF_DAY).all() and times.min() < times[0]:
            raise DataError("they start again at midnight")


def check_padding(numbers: Iterable[str]) -> None:
    """Refuse 05 beside 1: if the zero were padding, the 1 would have it too."""
    whole = [each for each in numbers if each.isdecimal() and int(each)]
    shortest = min(whole, key=len, default="")
    for each in whole:
        if each.startswith("0") and len(shortest) < len(each):
            raise DataError(
                f"{quote(each)} could be {int(each)} or 0.{each[1:]}, since {quote(shortest)} is "
                "not padded with a zero"
            )


def number_replicates(names: Sequence[str]) -> bool:
    """Whether a last .1, .2 numbers replicates: in 2.1, 2.2, 4.1, 4.2, or in 0, 0.1, 2, 2.1.

    The second is how R and pandas rewrite the headers 0, 0, 2, 2. True tenths run on to .9.
    """
    endings, known = defaultdict(list), set(names)
    for name in names:
        stem, point, number = name.rpartition(".")
        if point and number.isdecimal():
            endings[stem].append(number)
    numbers = {number for each in endings.values() for number in each}
    if (
        len(endings) < 2
        or len(numbers) >= 9
        or numbers != set(map(str, range(1, len(numbers) + 1)))
    ):
        return False
    are_numbered = sum(map(len, endings.values())) == len(names) and len(numbers) > 1
    return are_numbered or endings.keys() <= known


def _read(names: list[str]) -> Times:
    if all(map(is_date, names)):
        return Times(as_dates(pd.Series(names, name="date")).to_numpy())
    if all(map(is_clock, names)):
        return Times(_hours(names), "h")
    plain = [_plainly(name) for name in names]
    try:
        times = _labelled_times(plain)
    except DataError:
        if (rewritten := _with_units_last(plain)) == plain:
            raise
        times = _labelled_times(rewritten)
    if not all(map(_NUMBER.fullmatch, names)) and number_replicates(names):
        raise DataError("their endings could be decimals or number the replicates")
    return times


def _hours(names: list[str]) -> np.ndarray:
    """Times such as 26:30:00 and 1 day, 2:30:00.

    Two fields are hours and minutes, unless times of three follow on from them as they would from
    minutes and seconds. Instruments add the third field at one hour, and spreadsheets at 24.
    """
    hours, is_short = np.zeros(len(names)), np.zeros(len(names), bool)
    for i, name in enumerate(names):
        if clock := _CLOCK.fullmatch(name):
            hours[i] = np.dot([float(x or 0) for x in clock.groups()], [86_400, 3600, 60, 1]) / 3600
            is_short[i] = clock[4] is None
        else:
            hours[i] = pd.Timedelta(name).total_seconds() / 3600
    short, long = hours[is_short & (hours > 0)], hours[~is_short & (hours > 0)]
    if not len(short) or not len(long) or short.max() < 24 <= long.min():
        return hours
    if _SEAM * long.min() <= short.max() / 60 < 1 <= long.min():
        return np.where(is_short, hours / 60, hours)
    first, second = (names[np.flatnonzero(hours == each[-1])[0]] for each in (short, long))
    raise DataError(f"beside {quote(second)}, {quote(first)} could be hours or minutes")


def _whole(times: np.ndarray) -> np.ndarray:
    is_whole = times.dtype.kind == "f" and (np.abs(times) < 2**53).all() and (times % 1 == 0).all()
    return times.astype(np.int64) if is_whole else times


def _plainly(name: str) -> str:
    """1h30 and 1 h 30 min as 90min, and 0p5h as 0.5h."""
    name = re.sub(r"(?<=\d)p(?=\d)", ".", name.lower().replace("−", "-"))
    name = re.sub(r"(?<=\dh)(\d\d)$", r"\1min", name)
    while (summed := re.sub(_SUM, _summed, name, count=1)) != name:
        name = summed
    return name


def _summed(found: re.Match[str]) -> str:
    large, small = _word(found[2]), "min" if found[4] == "m" else _word(found[4])
    ratio = _SECONDS[large] / _SECONDS[small]
    return f"{float(found[1]) * ratio + float(found[3]):.0f}{small}" if ratio > 1 else found[0]


def _with_units_last(names: list[str]) -> list[str]:
    """Visits such as Baseline, Week 4 and M3 as 0, 4week and 3mo, if that mixes units or words."""
    found = [re.search(_UNIT_FIRST, name) for name in names]
    has_baseline = sum(_BASELINE.search(name) is not None for name in set(names)) == 1
    amounts = (float(x.replace(",", ".")) for name in names for x in _NUMBER.findall(name)[-1:])
    if has_baseline and all(amounts):
        names = [_BASELINE.sub("0", name) for name in names]
    elif all(each and each[1] == "m" for each in found):
        return names
    return [re.sub(_UNIT_FIRST, lambda x: x[2] + {"m": "mo"}.get(x[1], x[1]), n) for n in names]


def _labelled_times(names: list[str]) -> Times:
    pieces = [_NUMBER.split(name) for name in names]  # text, number, text, ..., text
    if bare := [name for name, parts in zip(names, pieces, strict=True) if len(parts) == 1]:
        raise DataError(f"there is no time in {quoted(bare, 3)}")
    if len(set(map(len, pieces))) > 1:
        raise DataError("they are not all of one form")
    parts = list(zip(*pieces, strict=True))
    at = next((i for i in range(1, len(parts), 2) if len(set(parts[i])) > 1), len(parts) - 2)
    parts[at - 1], signs = _without_signs(parts[at - 1])
    if any(len(set(part)) > 1 for i, part in enumerate(parts) if i not in (at, at + 1)):
        raise DataError("they differ in more than a time")

    times = signs * np.array([float(number.replace(",", ".")) for number in parts[at]])
    # Zero is zero in any unit, and is often written with none.
    endings = {end for end, time in zip(parts[at + 1], times, strict=True) if end or time}
    for ending in endings:
        check_padding(x for x, end in zip(parts[at], parts[at + 1], strict=True) if end == ending)
    if len(endings) > 1:
        return _in_smallest_unit(times, parts[at + 1])
    ending = endings.pop() if endings else ""
    has_unit = _word(re.split(r"(?<=[a-z])[\W_]", ending)[0]) in _UNITS
    if not has_unit and (re.search(r"[^\W_]", ending) or not _leads_a_time(parts[at - 1][0], at)):
        raise DataError("their numbers need not be times")
    stated = (_word(word) for word in re.findall(r"[a-z]+", f"{ending} {parts[at - 1][0]}"))
    return Times(times, next((word for word in stated if word in _UNITS), ""))


def _without_signs(leads: tuple[str, ...]) -> tuple[tuple[str, ...], np.ndarray]:
    """A hyphen is a minus after a space, or if only some have it: day-7 beside day0, not day-0."""
    is_joint = all(lead.endswith("-") and not lead.endswith(" -") for lead in leads)
    if is_joint:
        return leads, np.ones(len(leads))
    signs = np.array([-1 if lead.endswith("-") else 1 for lead in leads])
    return tuple(re.sub(r"[-+]$", "", lead) for lead in leads), signs


def _word(text: str) -> str:
    """A word without the punctuation around it, or its plural s."""
    word = text.strip(" _.-()[]")
    return word.removesuffix("s") if len(word) > 2 else word


def _leads_a_time(text: str, at: int) -> bool:
    if at > 1:  # In 2h_1, the h belongs to the number before it.
        text = text.lstrip("abcdefghijklmnopqrstuvwxyz")
    words = re.findall(r"[^\W_]+", text)
    return _word(words[-1]) in _LEADS if words else at == 1 and not text


def _in_smallest_unit(times: np.ndarray, endings: Sequence[str]) -> Times:
    units = [_word(ending) for ending in endings]
    if any(u not in _SECONDS and (u or time) for u, time in zip(units, times, strict=True)):
        raise DataError("they do not all end in units that convert into each other")
    smallest = min(filter(None, units), key=_SECONDS.__getitem__)
    return Times(times * [_SECONDS.get(unit, 0) / _SECONDS[smallest] for unit in units], smallest)
