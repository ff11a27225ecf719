"""A series of correlated errors that is really several, such as a subject's trials.

Rows of one series at the same time share the process's value, and differ by independent noise. So
their departures from their own mean are uncorrelated from one time to the next. If those departures
do follow each other within the levels of some column, that column names the true series.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ssanova.core import Array, Finding, argument
from ssanova.design.curve_knots import as_number
from ssanova.design.grouping import distinct
from ssanova.estimate.records import Fit
from ssanova.formula import ModelFrame, quote_name
from ssanova.formula.errors import spelt
from ssanova.formula.matrices import ALL_ROWS
from ssanova.inference.linear import fitted_linear
from ssanova.inference.residuals import LEAST_CORRELATION, serial_correlation

# A column tells series apart only if it leaves them this many times each, on average.
_SHORTEST_SERIES = 2.0


def pooled_series(fit: Fit, frame: ModelFrame, table: pd.DataFrame) -> Iterator[Finding]:
    """A warning, if the series of ``errors=`` pool several. ``table`` is the user's own."""
    design = fit.estimate.design
    if design.errors is None or (terms := design.errors.terms).time is None:
        return
    if design.errors.curves is not None and design.errors.curves.knots.factors:
        return
    named = list(dict.fromkeys([*design.grouping.subject, *terms.series]))
    series = distinct([np.zeros(len(frame.values)), *(frame.groups[x].codes for x in named)])[0]
    time = as_number(frame.values[terms.time])
    moment, examples = distinct([series, time])
    if len(examples) == len(time):
        return
    residuals = pd.Series(frame.response - fitted_linear(fit, frame))
    departures = (residuals - residuals.groupby(moment).transform("mean")).to_numpy()
    added, finer = _separating_columns(table[frame.kept], series, time)
    # Whatever ties remain are told apart by the rows' order.
    repeat = residuals.groupby([finer, time]).cumcount().to_numpy()
    finer = distinct([finer, repeat])[0]
    order = np.lexsort([time, finer])
    within = np.diff(finer[order]) == 0
    before, after = departures[order[:-1][within]], departures[order[1:][within]]
    if not (correlation := serial_correlation(before, after, LEAST_CORRELATION)):
        return
    factors = [spelt(frame.formula, name) for name in named if name != ALL_ROWS]
    factors += ["trial"] if repeat.any() else map(quote_name, added)
    term = f"{terms.process}({spelt(frame.formula, terms.time)}|{'/'.join(factors)})"
    remedy = "Add a column that tells them apart, as in " if repeat.any() else "Write "
    yield Finding(
        "pooled_series",
        f"In {terms.text}, a series has each {terms.time} more than once, and seems to be several "
        f"series taken for one. Their residuals are still correlated ({correlation:.2f}), so the "
        "bands are too narrow and the tests too sure. " + remedy + argument("errors", term) + ".",
        "warning",
    )


def _separating_columns(table: pd.DataFrame, series: Array, time: Array) -> tuple[list[str], Array]:
    """The columns that best part the rows that share a time, and each row's series then: (N,)."""
    codes = {str(name): _codes(column) for name, column in table.items()}
    chosen: list[str] = []
    moments = len(distinct([series, time])[1])
    while moments < len(time):
        best = None
        for name, own in codes.items():
            finer, examples = distinct([series, own])
            count = len(distinct([finer, time])[1])
            if count > moments and count >= _SHORTEST_SERIES * len(examples):
                best, moments = (name, finer), count
        if best is None:
            break
        chosen, series = [*chosen, best[0]], best[1]
    return chosen, series


def _codes(column: pd.Series) -> Array:
    """Cells of any type, lists among them, as whole numbers."""
    return pd.factorize(column.astype(str) if column.dtype == object else column)[0]
