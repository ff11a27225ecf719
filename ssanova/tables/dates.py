"""Durations, and dates, read only where the column leaves no doubt about their order."""

import re

import pandas as pd

from ssanova.core import DataError, quote

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CLOCK = r"([ T]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)?(?P<zone>z|[-+]\d\d:?\d\d)?)?"
_YEAR_LAST = r"(?P<a>\d\d?)[-/.](?P<b>\d\d?)[-/.](?P<year>\d{4}|(?<=/)\d\d)"
_PLAIN = rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[- ]{_MONTH}[- ]\d{{4}}|{_MONTH} \d\d?,? \d{{4}}"
_DATE = re.compile(rf"(?P<day>{_YEAR_LAST}|{_PLAIN}){_CLOCK}", re.IGNORECASE)
# As pandas and Python write them: "1 days 06:00:00", "-1 days +23:00:00", "1 day, 6:00:00".
_DURATION = re.compile(r"-?\d{1,5} days?,? \+?\d\d?:[0-5]\d:[0-5]\d(\.\d{1,9})?", re.ASCII)


def is_duration(cell: str) -> bool:
    """Whether a cell is a number of days and a time."""
    return _DURATION.fullmatch(cell) is not None


def as_durations(column: pd.Series) -> pd.Series:
    """Read a column of text as durations."""
    codes, cells = pd.factorize(column)
    if wrong := [cell for cell in cells if not is_duration(cell)]:
        raise DataError(
            f"{_place(column, wrong[0])}, which is not a duration like the others. Write it as "
            "they are written, or leave it empty."
        )
    lengths = pd.to_timedelta(list(cells))
    return pd.Series(lengths.take(codes, fill_value=pd.NaT), column.index)


def is_date(cell: str) -> bool:
    """Whether a cell has the shape of a date, with or without a time of day."""
    return _DATE.fullmatch(cell) is not None


def as_dates(column: pd.Series) -> pd.Series:
    """Read a column of text as dates, both day first and month first, and keep the way that works.

    Times with an offset from UTC come back in UTC.
    """
    codes, cells = pd.factorize(column)
    matches = [_DATE.fullmatch(cell) for cell in cells]
    utc = any(match["zone"] for match in matches if match)
    day_first, month_first = (_read(matches, order, utc) for order in ("{b}-{a}", "{a}-{b}"))
    dates = min(day_first, month_first, key=lambda reading: reading.isna().sum())
    if dates.hasnans:
        raise DataError(
            f"{_place(column, cells[dates.isna()][0])}, which is not a date like the others. "
            "Write each date as year-month-day."
        )
    if not (day_first.hasnans or month_first.hasnans or day_first.equals(month_first)):
        raise DataError(
            f"{_place(column, cells[day_first != month_first][0])}, which is ambiguous: the "
            "dates could be day-first or month-first. Write them as year-month-day."
        )
    return pd.Series(dates.take(codes, fill_value=pd.NaT), column.index)


def _read(matches: list[re.Match[str] | None], order: str, utc: bool) -> pd.DatetimeIndex:
    cells = [match and _year_first(match, order) for match in matches]
    return pd.to_datetime(cells, format="mixed", errors="coerce", utc=utc)


def _year_first(match: re.Match[str], order: str) -> str | None:
    if not match["year"]:
        return match[0]
    month_and_day = order.format(a=match["a"], b=match["b"])
    if int(month_and_day.split("-")[0]) > 12:
        return None  # pandas would swap them.
    year = int(match["year"])
    century = 0 if year > 99 else 1900 if year > 68 else 2000
    return f"{century + year}-{month_and_day}{match[0][match.end('day') :]}"


def _place(column: pd.Series, cell: str) -> str:
    row = column.index[column == cell][0]
    return f"The column {quote(column.name)} has {quote(cell)} in row {row}"
