"""The error model of a fit: what its terms learnt of the data, and its parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from ssanova.core import Array, Chunks, DataError, FormulaError, hat_columns
from ssanova.design.chunking import DataChunk
from ssanova.design.curve_covariance import CurveCovariance, LearntProcess, LearntSums
from ssanova.design.curve_knots import as_number
from ssanova.design.grouping import (
    Census,
    Grouping,
    Groups,
    cheapest_grouping,
    distinct,
    factorize,
    grouping_by,
    locate,
)
from ssanova.fitting.errors.process import PROCESSES, Process
from ssanova.fitting.errors.student import FIRST_DF
from ssanova.fitting.errors.whitening import Layout, Whitening
from ssanova.fitting.solver.rows import Rows
from ssanova.formula.errors import ErrorTerms
from ssanova.formula.terms import Formula, RandomTerm

# Levels of a factor that each have an error variance to estimate.
MOST_LEVELS = 1000
# Rows in one series of correlated errors, whose correlation matrix is dense.
LONGEST_SERIES = 5000
# A variance is at most this far, on the log scale, from the typical one.
_BOUND = 12.0
# The prior precision of a log variance, which only matters where the data say nothing.
_RIDGE = 0.01
# A smooth variance has at most this many knots, with at least so many rows for each.
_MOST_KNOTS = 12
_ROWS_FOR_A_KNOT = 12
# Series from which fpc() can learn a first component.
_FEWEST_SERIES = 4


@dataclass(frozen=True)
class ErrorModel:
    """The log of a row's variance is linear in its ``var`` terms' columns, which are centred.

    So σ² is the geometric mean of the variances. A smooth is linear between its knots, with a
    penalty of ``stiffness`` on its changes of slope. With ``whole_subjects``, variances that are
    constant within each subject scale its random effects too.
    """

    terms: ErrorTerms
    levels: tuple[pd.Index, ...]  # of each factor
    knots: tuple[Array, ...]  # of each smooth
    centre: Array  # (e,)
    unit: float  # the typical gap in time
    span: float  # the longest series, in that unit
    parameters: Array  # (e + c,) as `Whitening` takes them
    stiffness: Array
    df: float | None
    whole_subjects: bool = False
    curves: CurveCovariance | None = None  # of fpc()

    @property
    def process(self) -> Process | None:
        terms = self.terms
        if self.curves is not None:
            return LearntProcess(self.curves, terms.power)
        return (
            PROCESSES[terms.process](terms.nugget, terms.given, self.span)
            if terms.process
            else None
        )

    @property
    def bounds(self) -> Array:
        """(2, e + c)"""
        own = np.outer([-_BOUND, _BOUND], np.ones(len(self.centre)))
        return own if self.process is None else np.hstack([own, self.process.bounds])

    @property
    def blocks(self) -> list[slice]:
        """The parameters of each factor, and then of each smooth."""
        ends = np.cumsum([0, *map(len, (*self.levels, *self.knots))])
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def penalty(self) -> Array:
        """The parameters' prior precision: (e + c, e + c)."""
        penalty = np.diag(_RIDGE * (np.arange(len(self.parameters)) < len(self.centre)))
        for block, stiffness, bends in self._smooths():
            penalty[block, block] += stiffness * bends
        return penalty

    @property
    def parameter_count(self) -> int:
        """Besides σ². A smooth counts for half of its knots."""
        variances = sum(len(x) - 1 for x in self.levels) + sum(len(x) // 2 for x in self.knots)
        learnt = self.curves and self.curves.components
        process = learnt.parameter_count if learnt else len(self.parameters) - len(self.centre)
        return variances + process + (self.df is not None)

    def restiffened(self, information: Array) -> Self:
        """One step of each smooth's penalty towards REML's, after Fellner and Schall."""
        if not self.knots:
            return self
        covariance, stiffness = np.linalg.pinv(information + self.penalty, hermitian=True), []
        for block, old, bends in self._smooths():
            freedom = len(bends) - 2 - old * np.vdot(covariance[block, block], bends)
            stiffness.append(
                freedom / (self.parameters[block] @ bends @ self.parameters[block] + 1e-9)
            )
        return replace(self, stiffness=np.clip(stiffness, 0.1, 1e4))

    def variance_columns(self, groups: Groups, values: pd.DataFrame) -> tuple[Array, Array]:
        """Each row's cell (N,), and the cells' columns (·, e). An unseen level has σ² itself."""
        keys = [locate(groups, *pair) for pair in zip(self.terms.factors, self.levels, strict=True)]
        numbers = [as_number(values[name]) for name in self.terms.smooths]
        cell, example = distinct([*keys, *numbers] or [np.zeros(len(values), np.int8)])
        columns, blocks = np.zeros((len(example), len(self.centre))), iter(self.blocks)
        for codes, block in zip(keys, blocks, strict=False):
            own = codes[example, None]
            indicators = own == np.arange(block.stop - block.start)
            columns[:, block] = (indicators - self.centre[block]) * (own >= 0)
        for x, knots, block in zip(numbers, self.knots, blocks, strict=True):
            columns[:, block] = hat_columns(x[example], knots) - self.centre[block]
        return cell, columns

    def relative_variance(self, groups: Groups, values: pd.DataFrame) -> Array:
        """Each row's variance over σ², by the ``var`` terms: (N,)."""
        cell, columns = self.variance_columns(groups, values)
        return np.exp(columns @ self.parameters[: len(self.centre)])[cell]

    def layout(self, chunk: DataChunk) -> Layout:
        values = chunk.points[list(self.terms.smooths)].iloc[chunk.point]
        cell, columns = self.variance_columns(chunk.factors, values)
        if not self.terms.process:
            return Layout(cell, columns)
        series, time = _series(chunk, self.terms)
        if self.curves is not None:
            time = self.curves.knots.position(chunk.points)[chunk.point]
        keys = [chunk.point, cell, *([] if chunk.weight is None else [chunk.weight])]
        return Layout(cell, columns, np.array([series, time / self.unit, *keys]))

    def whitening(self, layout: Layout, rows: Rows) -> Whitening:
        return Whitening(layout, rows.full_weight, self.parameters, self.process)

    def whitened(self, layout: Layout, rows: Rows) -> Rows:
        """The rows that the solver takes."""
        if not self.whole_subjects:
            return self.whitening(layout, rows).rows(rows)
        e, precision = len(self.centre), np.empty(rows.subjects)
        precision[rows.subject] = np.exp(-layout.columns @ self.parameters[:e])[layout.cell]
        precision *= 1 if rows.precision is None else rows.precision
        rest = replace(self, parameters=np.append(np.zeros(e), self.parameters[e:]))
        return replace(rest.whitening(layout, rows).rows(rows), precision=precision)

    def whitens_as(self, other: "ErrorModel") -> bool:
        if (
            self.curves
            and other.curves
            and not np.array_equal(self.curves.kernel, other.curves.kernel)
        ):
            return False
        return np.array_equal(self.parameters, other.parameters)

    def standardised(self, layout: Layout, rows: Rows, values: Array) -> Array:
        """Values (·, N) over their rows' standard deviations, by the weights and ``var`` terms."""
        logs = layout.columns @ self.parameters[: len(self.centre)]
        return values * np.sqrt(rows.full_weight * np.exp(-logs)[layout.cell])

    def learn_curves(self, layout: Layout, rows: Rows, errors: Array, effects: Array) -> LearntSums:
        """For fpc(), from versions (J, N) of each row's error and of its random effects' sum.

        Where a subject has several series, its effects are no part of any one of them.
        """
        assert self.curves is not None and layout.traits is not None
        series, z = distinct([layout.traits[0]])[0], rows.z[rows.point]
        if series.max() >= rows.subjects:
            effects, z = 0 * effects, z[:, :0]
        residuals = self.standardised(layout, rows, errors + effects)
        z = self.standardised(layout, rows, z.T).T
        return self.curves.learn(layout.traits[1], series, residuals, z, self.terms.power)

    def _smooths(self) -> Iterator[tuple[slice, float, Array]]:
        for block, stiffness in zip(self.blocks[len(self.levels) :], self.stiffness, strict=True):
            bends = np.diff(np.eye(block.stop - block.start), 2, axis=0)
            yield block, stiffness, bends.T @ bends


def learn_errors(terms: ErrorTerms, chunks: Chunks[DataChunk], formula: Formula) -> ErrorModel:
    """The model at its starting values: equal variances, and a slight correlation."""
    for name in (*terms.smooths, *filter(None, [terms.time])):
        if chunks.first().call(_is_factor, name):
            raise DataError(f"In errors='{terms.text}', {name} must hold numbers or dates.")
    rows = chunks.sum(_count_rows)
    levels = tuple(_levels(group, chunks, rows) for group in terms.factors)
    knots = tuple(
        _knots(np.concatenate(chunks.collect(_values, x)), rows, x) for x in terms.smooths
    )
    e, (unit, span) = sum(map(len, (*levels, *knots))), _time_scale(terms, chunks)
    df = None if terms.student is None else FIRST_DF
    model = ErrorModel(
        terms, levels, knots, np.zeros(e), unit, span, np.zeros(e), np.full(len(knots), 3.0), df
    )
    if terms.process == "fpc":
        curves = chunks.first().call(_curve_covariance, terms, formula)
        model = replace(model, curves=curves, unit=1.0)
    centre = chunks.sum(_column_totals, model) / rows
    return replace(model, centre=centre, parameters=np.zeros(model.bounds.shape[1]))


def _curve_covariance(chunk: DataChunk, terms: ErrorTerms, formula: Formula) -> CurveCovariance:
    assert terms.time is not None
    series = _series(chunk, terms)[0]
    if (count := series.max() + 1) < _FEWEST_SERIES:
        raise DataError(
            f"{terms.text} learns a covariance from at least {_FEWEST_SERIES} series, but the data "
            f"have {count}. Name the series, as in fpc(t|id), or use ar1() or matern()."
        )
    factors = [name for name in formula.predictors if _is_factor(chunk, name)]
    return CurveCovariance.start(chunk, series, terms.time, factors)


def _series(chunk: DataChunk, terms: ErrorTerms) -> tuple[Array, Array]:
    """Each row's series and time. With no time named, it is the row's place in its series."""
    series = distinct([chunk.subject, *(chunk.factors[name].codes for name in terms.series)])[0]
    if terms.time is None:
        return series, pd.Series(series).groupby(series).cumcount().to_numpy(float)
    return series, as_number(chunk.points[terms.time])[chunk.point]


def _time_scale(terms: ErrorTerms, chunks: Chunks[DataChunk]) -> tuple[float, float]:
    if not terms.process:
        return 1.0, 1.0
    surveys = np.array(chunks.collect(_survey_series, terms))
    (logs, gaps, ties), (span, length) = surveys[:, :3].sum(axis=0), surveys[:, 3:].max(axis=0)
    if length > LONGEST_SERIES:
        raise DataError(
            f"A series of correlated errors can have at most {LONGEST_SERIES:,} rows, but one in "
            f"{terms.text} has {length:,.0f}. Name shorter series, as in ar1(t|id)."
        )
    if not gaps and terms.process != "known":
        raise DataError(
            f"In {terms.text}, no series has two different times, so there is no correlation to "
            "estimate. Name the series after a bar, as in ar1(t|id)."
        )
    if ties and not terms.nugget:
        raise DataError(
            f"With nugget=False, two rows of a series at the same {terms.time} would have the same "
            f"error. Tell them apart, as in {terms.process}({terms.time}|id/condition), or keep "
            "the nugget."
        )
    unit = float(np.exp(logs / max(gaps, 1)))
    return unit, max(span / unit, 1.0)


def _survey_series(chunk: DataChunk, terms: ErrorTerms) -> list[float]:
    """Σ log gap, the gaps and the ties; and the longest series, in time and in rows."""
    series, time = _series(chunk, terms)
    order = np.lexsort([time, series])
    within, steps = np.diff(series[order]) == 0, np.diff(time[order])
    gaps = steps[within & (steps > 0)]
    span = np.bincount(series[order][1:], steps * within).max(initial=0)
    return [
        np.log(gaps).sum(),
        len(gaps),
        within.sum() - len(gaps),
        span,
        np.bincount(series).max(),
    ]


def _levels(group: tuple[str, ...], chunks: Chunks[DataChunk], rows: int) -> pd.Index:
    first, *rest = chunks.collect(_own_levels, group)
    levels, name = first.append(rest).unique(), ":".join(group)
    if len(levels) > min(MOST_LEVELS, rows / 2):
        raise FormulaError(
            f"var({name}) would have {len(levels):,} variances for {rows:,} rows. It can have "
            f"{MOST_LEVELS:,}, with two rows each. For a number write var(s({name})), and for the "
            f"subjects student({name})."
        )
    return levels.sort_values() if rest else levels


def _knots(values: Array, rows: int, name: str) -> Array:
    values = np.unique(values)
    if len(values) < 2:
        raise DataError(f"var(s({name})) needs {name} to vary, but it has one value.")
    count = min(len(values), _MOST_KNOTS, max(rows // _ROWS_FOR_A_KNOT, 3))
    return np.quantile(values, np.linspace(0, 1, count))


def _own_levels(chunk: DataChunk, group: tuple[str, ...]) -> pd.Index:
    codes, levels = factorize(chunk.factors, group)
    return levels[np.unique(codes)]


def _values(chunk: DataChunk, name: str) -> Array:
    return np.unique(as_number(chunk.points[name]))


def _is_factor(chunk: DataChunk, name: str) -> bool:
    return chunk.points[name].dtype == "category"


def _count_rows(chunk: DataChunk) -> int:
    return len(chunk.y)


def _column_totals(chunk: DataChunk, model: ErrorModel) -> Array:
    values = chunk.points[list(model.terms.smooths)].iloc[chunk.point]
    cell, columns = model.variance_columns(chunk.factors, values)
    return np.bincount(cell) @ columns


def grouping_for(
    terms: ErrorTerms | None, random: Sequence[RandomTerm], census: Census
) -> Grouping:
    """The subject of one population, which must hold whatever its errors tie together."""
    groups = [term.group for term in random]
    if terms is None or not (terms.student or terms.process):
        return cheapest_grouping(random, census)
    if terms.series and not terms.student:
        holders = [group for group in groups if census.nests(terms.series, group)]
        return grouping_by(min(holders, key=census.count, default=terms.series[:1]), random, census)
    return grouping_by(terms.student or max(groups, key=census.count, default=()), random, census)


def is_auto(errors: Any) -> bool:
    return isinstance(errors, str) and errors.strip().lower() == "auto"
