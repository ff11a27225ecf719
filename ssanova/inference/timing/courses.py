"""The curves of a fit along one covariate, on grids fine enough to read times from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssanova.basis.splines import Spline
from ssanova.core import Array, DataError, argument, listing, with_columns
from ssanova.design.design import Design
from ssanova.inference import grid
from ssanova.inference.calculated import along_calculated, columns_of
from ssanova.inference.linear import distinct_rows

# Each step of the default grid is cut into this many.
_FINER = 3
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Course:
    """One curve at m times. These count from the ``origin``, in days if that is not a number."""

    levels: pd.DataFrame  # one row of the other covariates
    origin: Any
    times: Array  # (m,), increasing
    features: Array  # (m, p)
    observed: Array  # the distinct times of the data, with both ends of ``times``
    period: float | None  # if the curve repeats, ``times`` span just one period

    def duration(self, length: float) -> Any:
        if not isinstance(self.origin, pd.Timestamp | pd.Timedelta):
            return float(length)
        return pd.NaT if np.isnan(length) else length * _DAY

    def time(self, elapsed: float) -> Any:
        """As the data's column holds it."""
        return self.origin + self.duration(elapsed)


class Courses:
    """The curves of a model with these ``covariates``, where it has data: the rows ``observed``."""

    def __init__(self, design: Design, covariates: pd.DataFrame, observed: pd.DataFrame) -> None:
        self._design, self.covariates = design, covariates
        self.axes = grid.numeric_axes(design, covariates)
        self._everyone, self._observed = _plain(design, covariates), _plain(design, observed)
        self._made: dict[tuple[Any, ...], list[Course]] = {}

    def time_axis(self, x: Any, compared: Any = None) -> str:
        """``x``, or the first numeric covariate: if possible, one with a spline.

        Where levels are ``compared``, it is one along which they can differ.
        """
        axes = [name for name in self.axes if name != compared]
        if not axes:
            raise DataError(
                "The mean has no curve to read times from. That takes a numeric covariate with "
                "three values or more, as in s(t)."
            )
        if x is None:
            smoothed = [each.domain.axis.name for each in _splines(self._design)]
            names = {*smoothed, *self._design.spec.columns(smoothed)}
            axes = grid.compared_axes(self._design, axes, compared)
            return next((name for name in axes if name in names), axes[0])
        if not isinstance(x, str) or x not in axes:
            raise DataError(
                argument("x", x) + f" must name a numeric covariate of the mean: {listing(axes)}."
            )
        return x

    def along(self, x: str, held: Mapping[str, Any]) -> list[Course]:
        """A curve for each combination of levels, but for the covariates that are ``held``.

        Other numeric covariates are at their medians.
        """
        numbers = {name: self._value(name, held) for name in self.axes if name != x}
        key = x, *numbers.values()
        if key not in self._made:
            self._made[key] = list(self._all(x, with_columns(self._observed, numbers)))
        levels = {name: value for name, value in held.items() if name not in numbers}
        return [
            each
            for each in self._made[key]
            if all(grid.is_level(each.levels[name], levels[name]).all() for name in levels)
        ]

    def _value(self, name: str, held: Mapping[str, Any]) -> Any:
        column = self._everyone[name]
        if name not in held:
            return column.median()
        value = grid.as_level(column, held[name])
        try:
            inside = bool(column.min() <= value <= column.max())
        except (TypeError, ValueError):
            inside = False
        if not inside:
            raise DataError(
                f"{name!r} runs from {column.min()} to {column.max()}, so it has no curve at "
                f"{held[name]!r}."
            )
        return value

    def _all(self, x: str, table: pd.DataFrame) -> Iterator[Course]:
        rows, origin = grid.default_grid(self._design, table), self._everyone[x].min()
        seen, elapsed = np.unique(_elapsed(table[x].dropna(), origin)), _elapsed(rows[x], origin)
        others = rows.drop(columns=x)
        curve = distinct_rows(others)[1]
        for each in pd.unique(curve):
            levels, times = others[curve == each][:1], np.sort(elapsed[curve == each])
            if len(times) < 2:
                continue
            features = partial(self._features, levels, x, origin)
            own = np.union1d(seen[(seen > times[0]) & (seen < times[-1])], times[[0, -1]])
            period = _period(self._design, x, own)
            if period and not np.allclose(*features(times[0] + np.array([0, period]))):
                period = None  # a trend beside the season
            if period:
                own = times = np.linspace(times[0], times[0] + period, len(times))
            steps = np.arange(len(times))
            times = np.interp(np.linspace(0, steps[-1], _FINER * steps[-1] + 1), steps, times)
            yield Course(levels, origin, times, features(times), own, period)

    def _features(self, levels: pd.DataFrame, x: str, origin: Any, times: Array) -> Array:
        spec, dated = self._design.spec, isinstance(origin, pd.Timestamp | pd.Timedelta)
        points = levels.iloc[np.zeros(len(times), int)].reset_index(drop=True)
        points = with_columns(points, {x: origin + (pd.Index(times) * _DAY if dated else times)})
        values = spec.values(points, spec.formula.predictors)
        return self._design.basis.features(values, extrapolate=True)


def _plain(design: Design, covariates: pd.DataFrame) -> pd.DataFrame:
    """The predictors' columns, with times that came as text or as objects made plain."""
    spec, predictors = design.spec, design.spec.formula.predictors
    table = along_calculated(spec, covariates[columns_of(spec, predictors, covariates)])
    table = table.drop_duplicates().reset_index(drop=True)
    numeric = [name for name in predictors if name in table and spec.types[name] != "factor"]
    return with_columns(table, dict(spec.values(table, numeric).items())).infer_objects()


def _elapsed(column: pd.Series, origin: Any) -> Array:
    since = column - origin
    return (since / _DAY if since.dtype.kind == "m" else since).to_numpy(float)


def _splines(design: Design) -> list[Spline]:
    return [each for each in design.basis.marginals if isinstance(each, Spline)]


def _period(design: Design, x: str, observed: Array) -> float | None:
    """That of x's periodic spline, if the data go all the way round it."""
    domains = [each.domain for each in _splines(design) if each.domain.axis.name == x]
    period = max((each.high - each.low for each in domains if each.periodic), default=None)
    reach = np.ptp(observed) + 2 * np.diff(observed).max()
    return period if period and reach >= period else None
