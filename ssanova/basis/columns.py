"""Reading a table's columns as floats: numbers, dates and durations, and the codes of levels."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, Self

import numpy as np
import pandas as pd

from ssanova.core import DataError, FormulaError, in_zone, listing, portable

_DAY = np.timedelta64(1, "D")
_EPOCH = np.datetime64("1970-01-01")
_HOLDS = {**dict.fromkeys("fiu", "numbers"), "M": "dates", "m": "durations"}
_EXAMPLES = {"numbers": "12.5", "dates": "'2020-03-01'", "durations": "'36h'"}


def is_factor(column: pd.Series) -> bool:
    return column.dtype.kind not in _HOLDS


@dataclass(frozen=True)
class Axis:
    """A column that holds "numbers", "dates" or "durations". The last two count in days."""

    name: str
    holds: str
    timezone: str | tzinfo | None = None

    @classmethod
    def of(cls, values: pd.DataFrame, name: str, label: str) -> Self:
        column = values[name]
        if is_factor(column):
            raise DataError(
                f"{label} needs numbers or dates, but '{name}' is a factor. "
                f"Convert the column, or use it as a factor by writing just {name}."
            )
        timezone = getattr(column.dtype, "tz", None)
        return cls(
            name, _HOLDS[column.dtype.kind], None if timezone is None else portable(timezone)
        )

    def read(self, values: pd.DataFrame) -> np.ndarray:
        """The column as floats, (n,), with NaN where it is missing."""
        column = _column(values, self.name)
        if _HOLDS.get(column.dtype.kind) != self.holds:
            if column.isna().all():
                return np.full(len(column), np.nan)
            raise DataError(
                f"'{self.name}' held {self.holds} when the model was fitted, but now has the type "
                f"{column.dtype}. Convert it to {self.holds}."
            )
        if self.holds == "dates":
            return (self._universal(column).to_numpy() - _EPOCH) / _DAY
        if self.holds == "durations":
            return column.to_numpy() / _DAY
        x = np.asarray(column.array, dtype=float)
        if np.isinf(x).any():
            raise DataError(f"'{self.name}' has infinite values. Remove those rows.")
        return x

    def number(self, literal: Any, where: str) -> float:
        """A value written in a formula, such as ``at=40`` or ``at='2020-03-01'``, on this axis."""
        try:
            number = self._parse(literal)
        except (TypeError, ValueError):
            number = np.nan
        if not np.isfinite(number):
            raise FormulaError(
                f"In {where}, {literal!r} is not a value of '{self.name}', which holds "
                f"{self.holds}. Write it like {_EXAMPLES[self.holds]}."
            )
        return number

    def show(self, number: float) -> str:
        """A point of this axis as the user would write it."""
        if self.holds == "numbers":
            return f"{number:.12g}"
        elapsed = np.timedelta64(round(number * 86_400_000), "ms")
        if self.holds == "durations":
            return str(pd.Timedelta(elapsed))
        date = pd.Timestamp(_EPOCH + elapsed)
        if self.timezone:
            date = date.tz_localize("UTC").tz_convert(self.timezone)
        return str(date).removesuffix(" 00:00:00")

    def _parse(self, literal: Any) -> float:
        if isinstance(literal, str) == (self.holds == "numbers"):
            raise TypeError
        if self.holds == "numbers":
            return float(literal)
        value = pd.Timestamp(literal) if self.holds == "dates" else pd.Timedelta(literal)
        return float(self.read(pd.DataFrame({self.name: [in_zone(value, self.timezone)]}))[0])

    def _universal(self, dates: pd.Series) -> pd.Series:
        """Dates in UTC. Those without a zone are in the zone of the fitted data."""
        if self.timezone and dates.dt.tz is None:
            dates = dates.dt.tz_localize(self.timezone)
        return dates.dt.tz_convert(None) if isinstance(dates.dtype, pd.DatetimeTZDtype) else dates


@dataclass(frozen=True)
class Levels:
    """The levels that a factor had in the fitted data. They are matched by value, not position."""

    name: str
    levels: tuple[Any, ...]

    @classmethod
    def of(cls, values: pd.DataFrame, name: str) -> Self:
        codes, levels = _factorise(values[name])
        return cls(name, tuple(levels[code] for code in _used(codes, len(levels))))

    def __len__(self) -> int:
        return len(self.levels)

    def read(self, values: pd.DataFrame) -> np.ndarray:
        """Each row's position among the levels, as floats, (n,), with NaN where it is missing."""
        codes, levels = _factorise(_column(values, self.name))
        position = {level: index for index, level in enumerate(self.levels)}
        unseen = [
            levels[code] for code in _used(codes, len(levels)) if levels[code] not in position
        ]
        if unseen:
            raise DataError(
                f"'{self.name}' has {listing(unseen, 8, repr)}, which the fit never saw. "
                f"Use only its levels: {listing(self.levels, 8, repr)}."
            )
        return np.array([*(position.get(level, np.nan) for level in levels), np.nan])[codes]


def _column(values: pd.DataFrame, name: str) -> pd.Series:
    if name not in values:
        raise DataError(f"The model needs '{name}', which the data lack. Add that column.")
    return values[name]


def _factorise(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Codes, -1 where missing, and levels as plain values: intervals and dates become text."""
    factor = column.array if isinstance(column.array, pd.Categorical) else pd.Categorical(column)
    levels = factor.categories.tolist()
    return factor.codes, [x if isinstance(x, str | int | float) else str(x) for x in levels]


def _used(codes: np.ndarray, size: int) -> np.ndarray:
    return np.flatnonzero(np.bincount(codes[codes >= 0], minlength=size))
