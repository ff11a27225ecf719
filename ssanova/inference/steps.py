"""The steps of a grid along one column.

Even steps in the raw column can leap over what matters: doses that span decades, the early hours of
a long study, whole periods. So steps are also measured among the observed values, and on the scale
of each spline of the column, and are halved where they are too long.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ssanova.basis.splines import Spline
from ssanova.core import Array
from ssanova.design.design import Design

# In even steps: a step longer than this starts the halving.
_TOO_LONG = 8
# In even steps: the halving goes on until none is longer than this.
_SHORT_ENOUGH = 3
# Rounds of halving, in case a step never gets short enough.
_MOST_HALVINGS = 30


def steps_along(
    design: Design, column: pd.Series, ends: tuple[Any, Any], count: int, most: int
) -> pd.Index:
    """``count`` even steps between the ends, or up to ``most`` if those are too coarse."""
    steps = _even(*ends, count)
    if len(steps) < 2:
        return steps
    lengths = _measure(design, column)
    if lengths(steps).max() * count <= _TOO_LONG:
        return steps
    for _ in range(_MOST_HALVINGS):
        long = lengths(steps) * count > _SHORT_ENOUGH
        middles = (steps[:-1] + (steps[1:] - steps[:-1]) / 2)[long]
        if not 0 < len(middles) <= most - len(steps):
            break
        steps = steps.union(middles)
    return steps


def _even(low: Any, high: Any, count: int) -> pd.Index:
    if low >= high:
        return pd.Index([low])[: int(low == high)]
    if isinstance(low, pd.Timestamp | pd.Timedelta):
        # pandas would keep the unit of the ends, which may be whole seconds.
        unit = "ns" if low.unit == "ns" else "us"
        spaced = pd.date_range if isinstance(low, pd.Timestamp) else pd.timedelta_range
        return spaced(low.as_unit(unit), high.as_unit(unit), periods=count, unit=unit).unique()
    return pd.Index(np.linspace(low, high, count))


def _measure(design: Design, column: pd.Series) -> Callable[[pd.Index], Array]:
    """Each step's length: its greatest share of the observed values, of a domain or of a period."""
    spec, seen = design.spec, pd.Index(column.dropna().unique()).sort_values()
    splines = (each for each in design.basis.marginals if isinstance(each, Spline))
    domains = [s.domain for s in splines if spec.columns([s.domain.axis.name]) == (column.name,)]
    expressions = {domain.axis.name for domain in domains}

    def share(values: pd.Index) -> Array:
        return np.asarray((values - seen[0]) / (seen[-1] - seen[0]), float)

    places, ranks = share(seen), np.linspace(0, 1, len(seen))

    def lengths(steps: pd.Index) -> Array:
        table = pd.DataFrame({column.name: steps})
        values = spec.values(table[spec.defined(table, expressions)], expressions)
        values = values.reindex(table.index)
        positions = [np.interp(share(steps), places, ranks)]
        positions += [each.axis.read(values) / (each.high - each.low) for each in domains]
        return np.nanmax(np.abs(np.diff(positions)), axis=0)

    return lengths
