"""A column along an axis, be it numbers, dates, durations or levels."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axis import Axis

from ssanova.formula.columns import as_times
from ssanova.plots.canvas import plain

_UNITS = "days", "hours", "minutes", "seconds"
# Levels that there is room to label on an axis.
_MOST_TICKS = 20


@dataclass(frozen=True)
class Ruler:
    """``unit`` is "date", that of a duration, or empty. A factor has ``levels`` instead."""

    name: str
    unit: str = ""
    levels: tuple[str, ...] = ()

    @classmethod
    def numeric(cls, column: pd.Series) -> Self:
        unit = "date" if column.dtype.kind == "M" else ""
        if column.dtype.kind == "m":
            span = column.max() - column.min()
            unit = next((each for each in _UNITS if span >= pd.Timedelta(4, each)), "seconds")
        return cls(str(column.name), unit)

    @classmethod
    def factor(cls, table: pd.DataFrame, name: str) -> Self:
        return cls(name, levels=tuple(pd.unique(labels(table, [name] if name else []))))

    @property
    def label(self) -> str:
        return plain(f"{self.name} ({self.unit})" if self.unit in _UNITS else self.name)

    def read(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's position on the axis."""
        if self.levels:
            own = labels(table, [self.name] if self.name else [])
            return 1.0 * pd.Index(self.levels).get_indexer(own)
        column = table[self.name]
        if self.unit == "date":
            return dates.date2num(
                as_times(column, self.name, "date").dt.tz_localize(None).to_numpy()
            )
        return (column / pd.Timedelta(1, self.unit) if self.unit else column).to_numpy(float)

    def show(self, position: float) -> str:
        if self.unit == "date":
            return f"{dates.num2date(position, 'UTC'):%Y-%m-%d %H:%M}".removesuffix(" 00:00")
        if self.levels:
            return self.levels[round(position)]
        return f"{position:.0f}" if abs(position) >= 100 else f"{position:.3g}"

    def mark(self, axis: Axis, ticks: int = 6) -> None:
        """Put about so many ticks on an axis, and its name."""
        axis.set_label_text(self.label)
        if self.levels:
            places = range(0, len(self.levels), -(-len(self.levels) // _MOST_TICKS))
            crowded = sum(len(self.levels[j]) + 2 for j in places) > 8 * ticks
            marks = axis.set_ticks(places, [plain(self.levels[j]) for j in places])
            for tick in marks if crowded else ():
                tick.label1.set(rotation=40, ha="right", rotation_mode="anchor")
        elif self.unit == "date":
            axis.axis_date("UTC")
            locator = dates.AutoDateLocator("UTC", minticks=2, maxticks=max(ticks + 1, 5))
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator, "UTC"))
        else:
            axis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10]))


def labels(table: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Each row's levels as one text. Missing ones are left out."""
    if not columns:
        return np.full(len(table), "", object)
    cell = table.groupby(columns, observed=True, dropna=False, sort=False).ngroup().to_numpy()
    examples = table[columns].iloc[np.unique(cell, return_index=True)[1]].itertuples(index=False)
    texts = [", ".join(show(each) for each in row if not pd.isna(each)) for row in examples]
    return np.array(texts, object)[cell]


def show(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.7g}"
    return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)
