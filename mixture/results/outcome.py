"""A later outcome, by cluster."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from mixture.analysis.outcomes import Weights, of_category, of_number, of_survival
from mixture.analysis.subject_curves import subject_fits
from mixture.analysis.subject_values import by_subject
from mixture.fit.clustering import Clustering
from mixture.fit.subjects import naming
from ssanova.core import Array, DataError, listing, quoted, single_threaded, warn
from ssanova.formula import as_numbers

# Levels of a category. Text with more is a name or a note, and no outcome.
_MOST_LEVELS = 30
_TESTS = {"mean": "Wald's", "share": "Pearson's", "survival": "the log-rank"}


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """A later outcome in each cluster, as `MFDAResults.outcome` returns it.

    Attributes
    ----------
    table : DataFrame
        Indexed by cluster: the ``estimate``, its ``se``, and the ``lower`` and ``upper`` ends of a
        95% interval. For a number it is the mean, and for True and False or 1 and 0 the share of
        the former. A category has a row for the share of each ``level``. A survival curve has a
        row for each ``time`` at which it falls, until the cluster has next to nobody left.
    pvalue : float
        Tests that the outcome is the same in all clusters, by Wald's, Pearson's or the log-rank
        test, with the probabilities in place of labels.
    """

    name: str
    kind: Literal["mean", "share", "survival"]
    table: pd.DataFrame
    pvalue: float

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the estimates with their intervals, or the survival curves, on ``ax`` if given.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mixture import plots

        return plots.plot_outcome(self.table, self.name, self.kind, self.pvalue, plots.Canvas(ax))

    def __repr__(self) -> str:
        table = self.table
        if self.kind == "survival":
            times = np.quantile(table["time"], [0.25, 0.5, 0.75], method="nearest")
            curves = (each for _, each in table.groupby("cluster"))
            table = pd.concat([_at(each, np.unique(times)) for each in curves])
        heading = f"{self.name}: {self.kind} by cluster, p = {self.pvalue:.3g}"
        return f"{heading} by {_TESTS[self.kind]} test\n{table.to_string(float_format='%.4g')}"


def outcome_of(clustering: Clustering, table: Any, values: Any, status: Any) -> Outcome:
    """``table`` is the one that was fitted, if it is at hand."""
    if clustering.mixture.K == 1:
        raise DataError("outcome() compares clusters, and this fit has one. Fit with K=2 or more.")
    fits = subject_fits(clustering, "outcome()")
    roles = {"outcome": values} if status is None else {"time": values, "status": status}
    columns = [by_subject(x, table, fits.design, fits.chunk.ids, role) for role, x in roles.items()]
    lacking = np.any([each.isna() for each in columns], axis=0)
    for message in naming("no_outcome", fits.chunk.ids[lacking], "with no outcome left out"):
        warn(message)
    kept = ~lacking & (fits.labels > 0)
    with single_threaded():
        weights = Weights.of(fits, clustering.uncertainty, kept)
    y = columns[0][kept].infer_objects()
    clusters = pd.RangeIndex(1, clustering.mixture.K + 1, name="cluster")
    if status is not None:
        curves, pvalue = of_survival(weights, _times(y), _events(columns[1][kept]))
        stacked = pd.concat(curves, keys=clusters).droplevel(1)
        return Outcome(str(y.name), "survival", _first(stacked, "time"), pvalue)
    if y.dtype.kind not in "biuf":
        return _by_level(weights, y, clusters)
    numbers = _finite(y)
    if np.isin(numbers, (0, 1)).all():
        (_, shares), pvalue = of_category(weights, np.column_stack([1 - numbers, numbers]))
        return Outcome(str(y.name), "share", shares.set_axis(clusters), pvalue)
    means, pvalue = of_number(weights, numbers)
    return Outcome(str(y.name), "mean", means.set_axis(clusters), pvalue)


def _by_level(weights: Weights, y: pd.Series, clusters: pd.Index) -> Outcome:
    levels = pd.Categorical(y).remove_unused_categories()
    if y.dtype.kind in "mM" or len(levels.categories) > _MOST_LEVELS:
        raise DataError(
            f"{y.name} is neither a number nor a category of at most {_MOST_LEVELS} levels: it has "
            f"{quoted(levels.categories, 3)}. Convert it to numbers, or merge its levels."
        )
    tables, pvalue = of_category(weights, np.eye(len(levels.categories))[levels.codes])
    pairs = zip(tables, levels.categories, strict=True)
    table = pd.concat([each.set_axis(clusters).assign(level=level) for each, level in pairs])
    return Outcome(str(y.name), "share", _first(table.sort_index(kind="stable"), "level"), pvalue)


def _finite(column: pd.Series) -> Array:
    numbers = as_numbers(column, str(column.name), "Give a number for each subject.")
    _refuse(column, ~np.isfinite(numbers), "must be finite")
    return numbers


def _times(column: pd.Series) -> Array:
    """Durations count in days."""
    times = _finite(column / pd.Timedelta(days=1) if column.dtype.kind == "m" else column)
    _refuse(column, times < 0, "is a survival time, so it cannot be negative")
    return times


def _events(column: pd.Series) -> Array:
    rule = "must be 1 or True for an event, and 0 or False for a censored time"
    _refuse(column, ~column.astype(object).isin([0, 1]).to_numpy(), rule)
    return column.to_numpy(bool)


def _refuse(column: pd.Series, wrong: Array, rule: str) -> None:
    if wrong.any():
        found = (f"{value!r} for {who}" for who, value in column[wrong].to_dict().items())
        raise DataError(f"{column.name} {rule}, but it is {listing(found, 3)}.")


def _first(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table[[name, *table.columns.drop(name)]]


def _at(curve: pd.DataFrame, times: Array) -> pd.DataFrame:
    """A survival curve at those of the times that it reaches."""
    times = times[times <= curve["time"].max()]
    return curve.iloc[curve["time"].searchsorted(times, "right") - 1].assign(time=times)
