"""Which subjects' own curves are wanted, and at which rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from mixture.analysis.classification import widened
from mixture.analysis.forecasts import Forecast
from mixture.analysis.own_effects import SubjectFits
from mixture.components.guide import as_text
from mixture.fit.clustering import Clustering
from mixture.fit.new_subjects import read_new
from ssanova.core import Array, Chunks, DataError, quoted, with_columns
from ssanova.design import Grouping, factorize, joined
from ssanova.formula import ModelFrame, as_table
from ssanova.inference import default_grid, distinct_rows, make_way, numeric_axes

# A second covariate that varies within a subject gets a curve for each of so many values.
_FEW = 6
# Along a time that enters the model only through a calculation, as in s(age - onset).
_STEPS = 100
# The column in which tables carry a subject's place. No column of a formula is named by a number.
_WHO = 0


def subject_fits(
    clustering: Clustering, purpose: str, subjects: Any = None, new: dict[str, Any] | None = None
) -> SubjectFits:
    """Some or all of the fitted subjects, or of those that ``new`` gives `read_new`."""
    component, grouping = clustering.component, clustering.design.grouping
    if new is None:
        frames = clustering.rows.all(purpose)
    else:
        data, component = read_new(clustering, **new)
        frames = data.frames
    if subjects is not None:
        is_one = not pd.api.types.is_list_like(subjects) or (
            isinstance(subjects, tuple) and len(grouping.subject) > 1
        )
        frames = _only(frames, grouping, as_text([subjects] if is_one else subjects), purpose)
    frame = joined(frames.fetch(), clustering.design.family)
    return SubjectFits(frame, component, clustering.mixture)


@dataclass(frozen=True)
class SubjectCurves:
    """``time`` is the raw column along which the subjects were followed, if there is one."""

    clustering: Clustering
    fits: SubjectFits
    time: str | None
    newdata: pd.DataFrame | None = None

    @classmethod
    def of(cls, clustering: Clustering, fits: SubjectFits, newdata: Any = None) -> Self:
        table = None if newdata is None else as_table(newdata)
        return cls(clustering, fits, clustering.on_sample(_time_of), table)

    def table(self, level: float) -> pd.DataFrame:
        """That of `MFDAResults.subject_curves`."""
        forecast = self.forecast
        results = forecast.band(widened(self.clustering), level).assign(supported=self._supported)
        results.loc[self.fits.labels[forecast.subject] == 0, ["se", "lower", "upper"]] = np.nan
        shown = [name for name in forecast.table if name in (*self.keys, *self.columns)]
        table = make_way(forecast.table[shown], ["cluster", *results])
        table.insert(len(self.keys), "cluster", self.fits.labels[forecast.subject])
        return pd.concat([table, results], axis=1)

    @cached_property
    def forecast(self) -> Forecast:
        rows = self._on_grid() if self.newdata is None else self._at(self.newdata)
        rows = rows.sort_values(_WHO, kind="stable", ignore_index=True)
        order = dict.fromkeys([*self.keys, *self.columns, *rows.columns.drop(_WHO)])
        return Forecast(self.fits.untempered, rows[list(order)], rows[_WHO].to_numpy())

    @property
    def keys(self) -> list[str]:
        """The raw columns that name the subject."""
        return list(self.fits.design.spec.columns(self.fits.design.grouping.subject))

    @cached_property
    def columns(self) -> list[str]:
        """The raw columns on which a subject's curve depends."""
        spec = self.fits.design.spec
        names = spec.columns([*spec.formula.predictors, *spec.formula.expressions])
        return [name for name in names if name not in self.keys]

    @cached_property
    def conditions(self) -> list[str]:
        """Those of them whose values tell a subject's curves apart."""
        raw = self.fits.frame.raw
        return [
            name
            for name in self.columns
            if name != self.time and (raw[name].dtype.kind not in "fiumM" or self._is_few(name))
        ]

    @cached_property
    def observed(self) -> pd.DataFrame:
        """The subjects' own rows. Any further numeric covariate is at each one's middle value."""
        raw = self.fits.frame.raw[[*self.keys, *self.columns]].reset_index(drop=True)
        who = self.fits.chunk.subject
        held = [name for name in self.columns if name not in (self.time, *self.conditions)]
        groups = raw[held].groupby(who)
        middle = {x: groups[x].quantile(0.5, interpolation="lower").array[who] for x in held}
        return with_columns(raw, middle | {_WHO: who})

    def _is_few(self, name: str) -> bool:
        return self.clustering.covariates.get(name, self.fits.frame.raw[name]).nunique() <= _FEW

    def _on_grid(self) -> pd.DataFrame:
        """Each subject's own conditions, at the times of `MFDAResults.curves` for them."""
        if self.time is None:
            return self.observed.drop_duplicates()
        cells, grid = self.observed.drop(columns=self.time).drop_duplicates(), self._grid
        shared = [name for name in grid if name != self.time]
        spans = cells[shared].drop_duplicates().astype(object)
        if not shared or len(spans.merge(grid[shared].drop_duplicates())) < len(spans):
            times = grid[self.time].drop_duplicates()
            if shared:
                times = _steps(times)
            return cells.merge(times, how="cross")
        return cells.merge(grid, on=shared).astype(cells.dtypes.to_dict())

    @cached_property
    def _grid(self) -> pd.DataFrame:
        """The time, and the conditions that have a range of it to themselves."""
        design, covariates = self.fits.design, self.clustering.covariates
        axes = numeric_axes(design, covariates)
        if self.time not in axes:
            return _steps(self.clustering.on_sample(_raw_column, self.time)).to_frame()
        others = [name for name in axes if name != self.time and name in covariates]
        held = with_columns(covariates, {name: covariates[name].iloc[0] for name in others})
        grid = default_grid(design, held)
        names = [name for name in grid if name in self.conditions and name not in axes]
        return grid[[self.time, *names]].drop_duplicates()

    def _at(self, newdata: pd.DataFrame) -> pd.DataFrame:
        """The user's rows, for the subjects that they name or else for all, filled in."""
        if self.time is not None and self.time not in newdata:
            raise DataError(f"newdata needs the column {self.time!r}, to say where the curves are.")
        spec, subject = self.fits.design.spec, self.fits.design.grouping.subject
        given = [name for name in newdata if name in spec.sources and name not in self.keys]
        cells = self.observed.drop(columns=given, errors="ignore").drop_duplicates()
        if newdata[[name for name in given if name in self.columns]].isna().any(axis=None):
            raise DataError("newdata has a missing value. Leave out that row.")
        if not set(self.keys) <= set(newdata):
            return cells.merge(newdata[given], how="cross")
        codes, ids = factorize(spec.groups(newdata, subject), subject)
        who = np.append(as_text(self.fits.chunk.ids).get_indexer(as_text(ids)), -1)[codes]
        if (who < 0).any():
            strangers = newdata[self.keys[0]][who < 0].unique()
            raise DataError(
                f"newdata names {quoted(strangers)}, whose curves were not asked for or who have "
                "no observations. Pass the observations of new subjects as data=."
            )
        return with_columns(newdata[given], {_WHO: who}).merge(cells, on=_WHO)

    @property
    def _supported(self) -> Array:
        """Whether each row lies within the time for which its subject was followed: (R,)."""
        forecast = self.forecast
        if self.time is None:
            return np.ones(len(forecast.table), bool)
        spec, time = self.fits.design.spec, self.time
        seen, wanted = self.observed[time], forecast.table[time]
        if time in spec.types:
            seen, wanted = (spec.values(x.to_frame(), [time])[time] for x in (seen, wanted))
        ends = seen.groupby(self.fits.chunk.subject).agg(["min", "max"]).iloc[forecast.subject]
        return wanted.between(*(ends[name].set_axis(wanted.index) for name in ends)).to_numpy(bool)


def own_prediction(
    clustering: Clustering, k: int, table: pd.DataFrame, terms: tuple[str, ...] | None
) -> tuple[Array, Array, Array]:
    """The rows of fitted subjects, and the mean and variance of x'β + z'b there in cluster k."""
    design, subject = clustering.design, clustering.design.grouping.subject
    codes, ids = factorize(design.spec.groups(table, subject), subject)
    frames = clustering.rows.all("random=True").map(_keep, design.grouping, as_text(ids)).fetch()
    if not (frames := [each for each in frames if len(each.response)]):
        return np.empty(0, int), np.empty(0), np.empty(0)
    component = replace(clustering.component, extrapolate=True)
    fits = SubjectFits(joined(frames, design.family), component, clustering.mixture)
    who = np.append(as_text(fits.chunk.ids).get_indexer(as_text(ids)), -1)[codes]
    rows = np.flatnonzero(who >= 0)
    forecast = Forecast(fits, table.iloc[rows], who[rows], terms, with_errors=False)
    effects = fits.effects_in(k, np.arange(len(fits.chunk.ids)))
    return rows, *forecast.within(effects, clustering.estimates[k])[1:]


def _only(
    frames: Chunks[ModelFrame], grouping: Grouping, wanted: pd.Index, purpose: str
) -> Chunks[ModelFrame]:
    if not len(wanted):
        raise DataError(f"{purpose} was given no subject. Name at least one.")
    kept = [each for each in frames.map(_keep, grouping, wanted).fetch() if len(each.response)]
    found = [x for each in kept for x in as_text(factorize(each.groups, grouping.subject)[1])]
    if len(strangers := wanted.difference(pd.Index(found, dtype=object), sort=False)):
        raise DataError(
            f"There is no {':'.join(grouping.subject)} {quoted(strangers)} with observations. "
            "For a subject that was not fitted, pass its rows as data=."
        )
    return Chunks(kept)


def _keep(frame: ModelFrame, grouping: Grouping, wanted: pd.Index) -> ModelFrame:
    codes, ids = factorize(frame.groups, grouping.subject)
    return frame.keep(as_text(ids).isin(wanted)[codes])


def _time_of(sample: ModelFrame, clustering: Clustering) -> str | None:
    """The first numeric column of the mean that varies within subjects."""
    spec, formula = sample.spec, sample.formula
    who = factorize(sample.groups, clustering.design.grouping.subject)[0]
    expressions = [*formula.own_predictors, *formula.predictors, *formula.expressions]
    for name in spec.columns(x for x in expressions if spec.types[x] != "factor"):
        column = sample.raw[name].infer_objects()
        is_number = column.dtype.kind in "fiumM" or name in spec.types
        pairs = distinct_rows(pd.DataFrame({"who": who, "value": column.array}))[0]
        if is_number and column.nunique() > 2 and len(pairs) > who.max() + 1:
            return name
    return None


def _raw_column(sample: ModelFrame, clustering: Clustering, name: str) -> pd.Series:
    return sample.raw[name].infer_objects()


def _steps(column: pd.Series) -> pd.Series:
    low, high = column.min(), column.max()
    return (low + (high - low) * pd.Series(np.linspace(0, 1, _STEPS))).rename(column.name)
