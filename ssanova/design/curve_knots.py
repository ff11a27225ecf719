"""The knots on which whole curves are compared: a few times in each condition, side by side."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.design.chunking import DataChunk
from ssanova.design.grouping import distinct

# Knots in all the conditions together. A grid of up to the second number is kept as it is.
MOST_KNOTS = 48
_LARGEST_GRID = 72
# Shared times are a grid if the average series has this share of them.
_FILLED = 1 / 3
# Knots beyond the rows of a typical series, when each has its own times.
_SPARE_KNOTS = 2


@dataclass(frozen=True)
class CurveKnots:
    """``table`` has a row for each knot: the levels of any factors, and last the ``time``.

    It is sorted, so that each condition's knots are a stretch of their own.
    """

    time: str
    table: pd.DataFrame

    @classmethod
    def of(cls, chunk: DataChunk, series: Array, time: str, factors: list[str]) -> Self:
        """For the rows' ``series`` (N,). A factor divides them if it varies within some."""
        points = chunk.points
        count = int(series.max()) + 1
        factors = [
            name
            for name in factors
            if len(distinct([series, _codes(points[name])[chunk.point]])[1]) > count
        ]
        condition = distinct([_codes(points[name]) for name in factors] or [0 * series[:1]])[0]
        if not factors or condition.max() >= MOST_KNOTS // 2:
            factors, condition = [], np.zeros(len(points), int)
        times, stretches = as_number(points[time]), []
        cell, cells = distinct([condition, times])
        filled = distinct([series, cell[chunk.point]])[1]
        is_grid = len(cells) <= _LARGEST_GRID and len(filled) >= _FILLED * count * len(cells)
        for own in range(condition.max() + 1):
            rows = filled[condition[chunk.point[filled]] == own]
            seen = times[chunk.point[rows]]
            knots = np.unique(seen)
            if not is_grid:
                typical = np.median(np.unique(series[rows], return_counts=True)[1])
                wanted = min(MOST_KNOTS // (condition.max() + 1), int(typical) + _SPARE_KNOTS)
                if len(knots) > wanted:
                    knots = np.unique(np.quantile(seen, np.linspace(0, 1, wanted)))
            levels = points[factors].iloc[np.full(len(knots), chunk.point[rows[0]])]
            stretches.append(levels.assign(**{time: knots}))
        return cls(time, pd.concat(stretches, ignore_index=True))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def factors(self) -> list[str]:
        return list(self.table.columns[:-1])

    @property
    def stretches(self) -> Array:
        """Which condition each knot is in: (M,)."""
        codes = [_codes(self.table[name]) for name in self.factors]
        return distinct(codes)[0] if codes else np.zeros(len(self), int)

    def position(self, points: pd.DataFrame) -> Array:
        """Each point's place among the knots, counted from 0.

        Beyond a condition's ends it stays at them. A condition with no knots takes the first's.
        """
        times, knots = as_number(points[self.time]), self.table[self.time].to_numpy(float)
        position, stretches = np.empty(len(points)), self.stretches
        for own in range(stretches.max() + 1):
            places, rows = np.flatnonzero(stretches == own), np.ones(len(points), bool)
            for name in self.factors if own else ():
                rows &= _codes(points[name]) == _codes(self.table[name])[places[0]]
            position[rows] = np.interp(times[rows], knots[places], places)
        return position


def as_number(column: pd.Series) -> Array:
    """Dates and durations are in days."""
    if column.dtype.kind == "M":
        column = column - pd.Timestamp(0, tz=column.dt.tz)
    return (column / pd.Timedelta(days=1) if column.dtype.kind == "m" else column).to_numpy(float)


def _codes(factor: pd.Series) -> Array:
    return factor.cat.codes.to_numpy().astype(int) + 1
