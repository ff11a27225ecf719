"""Curves that take their shape, in a gap of their own data, from other levels.

Where two levels agree wherever both were seen, the model concludes that they agree everywhere. If
only one was seen during a peak, the other is then given that peak too, with a narrow band. No
data can contradict that, so the user is told.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ssanova.basis.columns import Axis, is_factor
from ssanova.core import Array, Finding, with_columns
from ssanova.estimate.records import Estimate
from ssanova.inference.linear import distinct_rows, mean_at
from ssanova.inference.support import on_a_line

# In standard errors: how far the curve must leave the straight line across the gap.
_BEYOND_BAND = 3.0
# Of more rows than this, evenly spaced ones are looked at.
_MOST_ROWS = 2000


def borrowed_shapes(estimate: Estimate, seen: pd.DataFrame, new: pd.DataFrame) -> Iterator[Finding]:
    """A warning for each such gap that rows fall in. Both tables hold the predictors' values."""
    new = new.dropna()
    new = new[:: len(new) // _MOST_ROWS + 1].reset_index(drop=True)
    for name, factors in _curves_by_level(estimate, seen):
        axis = Axis.of(seen, name, name)
        x, at = axis.read(seen), axis.read(new)
        cells = distinct_rows(pd.concat([seen[factors], new[factors]]).astype(object))[1]
        for cell in np.unique(cells[len(seen) :]):
            own, rows = np.flatnonzero(cells[: len(seen)] == cell), cells[len(seen) :] == cell
            if not len(own):
                continue
            rows &= (x[own].min() < at) & (at < x[own].max()) & ~on_a_line(x, own, at, None)
            if not rows.any():
                continue
            own = own[np.argsort(x[own], kind="stable")]
            after = np.searchsorted(x[own], at[rows])
            ends = np.array([own[after - 1], own[after]])
            steps = np.unique(x)
            is_lent = np.ptp(np.searchsorted(steps, x[ends]), axis=0) > 1
            departures = is_lent * _departures(estimate, new[rows], seen[name], ends)
            if departures.max() > _BEYOND_BAND:
                gap = x[ends[:, departures.argmax()]]
                low, high = map(axis.show, gap.round(3 - int(np.log10(np.ptp(gap)))))
                level = " and ".join(f"{each} = {new[rows][each].iloc[0]}" for each in factors)
                yield Finding(
                    "borrowed_shape",
                    f"For {level} there is a gap in the data between {name} = {low} and {high}. "
                    "Its curve there is borrowed from the other levels, and its band assumes that "
                    "the levels are as alike there as elsewhere. Draw no conclusion from the gap.",
                    "warning",
                )


def _curves_by_level(estimate: Estimate, seen: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """Each number that interacts with factors alone, and those factors."""
    found = []
    for term in estimate.design.spec.formula.terms:
        factors = [name for name in term.expressions if is_factor(seen[name])]
        numbers = [name for name in term.expressions if name not in factors]
        is_plain = all(
            each.kind != "branch" and "periodic" not in each.kind for each in term.variables
        )
        if factors and len(numbers) == 1 and is_plain:
            found.append((numbers[0], factors))
    return found


def _departures(estimate: Estimate, rows: pd.DataFrame, column: pd.Series, ends: Array) -> Array:
    """How far the mean is from the line between the column's values at ``ends`` (2, ·)."""
    name = str(column.name)
    axis = Axis.of(column.to_frame(), name, name)
    tables = [with_columns(rows, {name: column.array.take(each)}) for each in ends]
    low, high = (mean_at(estimate, each, extrapolate=True)[0] for each in tables)
    start, end, at = (axis.read(each) for each in (*tables, rows))
    mean, variance = mean_at(estimate, rows, extrapolate=True, se=True)
    line = low + (high - low) * (at - start) / (end - start)
    return np.abs(mean - line) / np.sqrt(variance + 1e-300)
