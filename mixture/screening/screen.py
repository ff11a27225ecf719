"""From a formula and a table to a test for each subject."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from mixture.components.censored import as_if_exact
from mixture.fit.matrices import open_long
from mixture.fit.reading import checked_family
from mixture.fit.subjects import choose_subject
from mixture.screening.columns import Columns, choose_columns
from mixture.screening.effects import Effects, Values, effects, with_size
from mixture.screening.moderation import moderated_test
from ssanova.core import Array, DataError, FormulaError, argument, quoted, single_threaded
from ssanova.design import DataChunk, Design, FrameOptions, read, whole
from ssanova.families import Family
from ssanova.formula import Formula
from ssanova.inference import numeric_axes

_SIZES = ["change", "peak_time"]


def screen(
    formula: str,
    data: Any,
    *,
    term: str | Iterable[str] | None = None,
    min_change: float | None = None,
    family: Any = "gaussian",
    offset: Any = None,
    subject: str | None = None,
    weights: Any = None,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Test each subject's own curve, to find those that are worth clustering.

    Variances, or dispersions, are moderated across the subjects, so few replicates or none will do.

    Parameters
    ----------
    formula, data, family, offset, subject, weights, subset, context
        As in `mfda`. Terms in ``common()``, and random intercepts such as ``(1|gene:mouse)``, are
        allowed for in each subject and are not tested.
    term : str or list of str, optional
        What to test, together with every interaction that contains it: ``"condition"`` asks whether
        the conditions differ in any way, and ``"s(t):condition"`` whether they differ in shape.
        By default every term is tested, so the hypothesis is that the subject is constant.
    min_change : float, optional
        How far a subject must also move: in log₂ for counts, so that 1 is 2-fold, and otherwise in
        the response's units. One that moves less has a q-value of 1.

    Returns
    -------
    pandas.DataFrame
        A row for each subject: ``statistic``, a moderated F; ``pvalue``; and ``qvalue``, Benjamini
        and Hochberg's false discovery rate. A subject whose values are all equal has a p-value of
        1, and one with too few values to show the term has none. With ``min_change``, even of 0,
        there are also ``change``, the range of what the tested terms add to its own fitted curve,
        and ``peak_time``, where along the first numeric covariate that is highest.

    Raises
    ------
    FormulaError, DataError
        If the formula, the data or an argument cannot be used. The message names the cause.

    Examples
    --------
    >>> from mixture import screen, simulate
    >>> data = simulate.genome(seed=1, genes=200, K=4)
    >>> tests = screen("y ~ s(t) * condition + (1|gene)", data)
    >>> list(tests.columns)
    ['statistic', 'pvalue', 'qvalue']
    >>> changing = data[data["gene"].isin(tests.index[tests["qvalue"] < 0.05])]
    """
    if min_change is not None and not (isinstance(min_change, Real) and 0 <= min_change < np.inf):
        raise DataError(
            argument("min_change", text="min_change")
            + f" must be a number of at least 0, such as 1 for 2-fold, not {min_change!r}."
        )
    subjects = Screen.of(formula, data, family, offset, subject, weights, subset, context)
    tests = subjects.test(term).table
    return tests.drop(columns=_SIZES) if min_change is None else moving(tests, min_change)


def moving(tests: pd.DataFrame, min_change: float) -> pd.DataFrame:
    """With a q-value of 1 for those that move less than this."""
    return tests.assign(qvalue=tests["qvalue"].mask(tests["change"] < min_change, 1.0))


@dataclass(frozen=True)
class Tested:
    """The ``table`` of `screen`, and each subject's fitted ``curves`` (n, S), padded with NaN."""

    table: pd.DataFrame
    curves: Array


@dataclass(frozen=True)
class Screen:
    """The subjects, read once for any number of tests."""

    chunk: DataChunk
    design: Design
    absent: pd.Index

    @classmethod
    def of(
        cls,
        formula: str,
        data: Any,
        family: Any = "gaussian",
        offset: Any = None,
        subject: str | None = None,
        weights: Any = None,
        subset: Any = None,
        context: Mapping[str, Any] | None = None,
    ) -> Self:
        table, parsed = open_long(formula, data, subject, context)
        if parsed.several:
            raise FormulaError("The screen takes one response, and not mvbind(). Screen each.")
        groups = () if subject is None else (subject,)
        family = checked_family(family, "screened")
        options = FrameOptions(
            parsed, family, weights, offset, subset, context=context, groups=groups
        )
        found = read(table, options, partial(choose_subject, parsed, subject))
        if not found.frames.local:
            raise DataError("The screen works in memory. Call compute() on the Dask table first.")
        chunk = whole(found.frames.items[0], found.grouping)
        design = found.design(found.chunks())
        if design.family.is_censored:  # Values at a limit are tested as the limit itself.
            chunk, design = as_if_exact(chunk), replace(design, family=Family())
        return cls(chunk, design, found.absent)

    @cached_property
    def values(self) -> Values:
        return _padded(self.chunk)

    @cached_property
    def axis(self) -> str | None:
        """The first numeric covariate of the subjects' own curves."""
        own = self.design.spec.columns(self.design.spec.formula.own_predictors)
        return next((x for x in numeric_axes(self.design, self.chunk.covariates) if x in own), None)

    def term_of(self, column: str) -> list[str]:
        """The labels of the subjects' own terms that read a column."""
        spec = self.design.spec
        terms = (each for each in spec.formula.terms if not each.common)
        return [each.label for each in terms if column in spec.columns(each.expressions)]

    def test(self, term: str | Iterable[str] | None = None, from_zero: bool = False) -> Tested:
        """With ``from_zero`` the hypothesis is that a subject is 0, as suits ratios."""
        tested, ids = _tested(self.design.spec.formula, term), self.chunk.ids
        with single_threaded():
            table, curves = _tests(self.values, self.chunk, self.design, tested, from_zero)
        start = 0.0 if from_zero else np.nan
        highest, lowest = (x.reduce(curves, axis=1, initial=start) for x in (np.fmax, np.fmin))
        table["change"] = np.where(table["pvalue"].isna(), np.nan, np.nan_to_num(highest - lowest))
        table["peak_time"] = self._peak_times(curves).where(table["change"] > 0)
        return Tested(table.reindex(ids.union(self.absent)) if len(self.absent) else table, curves)

    def _peak_times(self, curves: Array) -> pd.Series:
        if self.axis is None:
            return pd.Series(np.nan, self.chunk.ids)
        row = np.nan_to_num(curves, nan=-np.inf).argmax(axis=1)
        point = self.values.point[np.arange(len(row)), row]
        return self.chunk.covariates[self.axis].iloc[point].set_axis(self.chunk.ids)


def _tested(formula: Formula, term: str | Iterable[str] | None) -> list[str]:
    """The labels of the terms that contain one of those named. A column stands for its smooth."""
    spellings = {
        each.label: {_bare(x) for v in each.variables for x in (v.label, *v.expressions)}
        for each in formula.terms
    }
    if not spellings:
        raise FormulaError("The formula has no term to test. Add one, as in y ~ s(t) + (1|gene).")
    if term is None:
        return [label for label in spellings if label not in formula.common]
    tested = []
    for name in (list(term) if pd.api.types.is_list_like(term) else []) or [str(term)]:
        parts = set(_bare(str(name)).split(":"))
        containing = [x for x, own in spellings.items() if parts <= own or x == name]
        if not containing:
            raise FormulaError(
                argument("term", name) + f" is not in the formula. Choose from {quoted(spellings)}."
            )
        tested += containing
    return tested


def _bare(label: str) -> str:
    return label.replace(" ", "").replace("`", "").replace('"', "'")


def _tests(
    values: Values, chunk: DataChunk, design: Design, tested: list[str], from_zero: bool
) -> tuple[pd.DataFrame, Array]:
    from scipy.stats import false_discovery_control

    rows = (values.weight > 0).sum(axis=1)
    net = values.y - values.offset if design.family.is_gaussian else values.y
    # Equal values say nothing of the noise, and would pass for a very small variance.
    varies = ((net != net[:, :1]) & (values.weight > 0)).any(axis=1)
    tests = pd.DataFrame({"statistic": 0.0, "pvalue": 1.0, "qvalue": 1.0}, chunk.ids)
    tests[varies | (rows < 2)] = np.nan
    curves = np.full(values.y.shape, np.nan)
    if not varies.any():
        return tests, curves
    values, rows = values[varies], rows[varies]
    middle = np.argsort(rows, kind="stable")[len(rows) // 2]
    typical = values.point[middle, : rows[middle]]
    blocks = _blocks(chunk, typical)
    columns = choose_columns(design.basis, chunk.points, blocks, tested, typical, from_zero)
    family = with_size(values, columns, design.family)
    found = effects(values, columns, family)
    curves[varies] = found.curve
    testable, statistic, pvalues = _moderated(found, values, columns, family)
    qvalues = false_discovery_control(pvalues)
    tests.iloc[np.flatnonzero(varies)[testable]] = np.c_[statistic, pvalues, qvalues]
    return tests, curves


def _moderated(
    found: Effects, values: Values, columns: Columns, family: Family
) -> tuple[Array, Array, Array]:
    testable = found.estimable.sum(axis=1) > 0
    found = Effects(*(each[testable] for each in vars(found).values()))
    level = values.mean[testable]
    least = np.zeros(len(level))
    if not family.is_gaussian:
        # No counts vary less than the Poisson's, though the deviance of small ones seems to.
        least = 1 / (1 + level / (family.size or np.inf))
        level = np.log(level)
    return testable, *moderated_test(found, columns, level, least)


def _padded(chunk: DataChunk) -> Values:
    place = pd.Series(chunk.subject).groupby(chunk.subject).cumcount().to_numpy()

    def spread(column: Array | None, default: float) -> Array:
        padded = np.zeros((len(chunk.ids), place.max() + 1), getattr(column, "dtype", float))
        padded[chunk.subject, place] = default if column is None else column
        return padded

    return Values(
        spread(chunk.point, 0), spread(chunk.y, 0), spread(chunk.weight, 1), spread(chunk.offset, 0)
    )


def _blocks(chunk: DataChunk, typical: Array) -> Array:
    """The constant, and the levels of each random term that has several values in a level."""
    factors = [
        x for x in (*chunk.slots, *chunk.crossed) if len(set(x[typical])) <= len(typical) / 2
    ]
    indicators = [x[:, None] == np.unique(x) for x in factors]
    return np.hstack([np.ones((len(chunk.points), 1)), *indicators])
