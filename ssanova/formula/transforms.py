"""Functions that learn from the data, so that new data can be put through the same steps.

Each takes `learn` first. ``learn(name, compute)`` computes a value while a model is being fitted,
and returns the remembered one ever after.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import rows
from ssanova.formula.columns import as_factor, parse_levels, per_row, type_of
from ssanova.formula.functions import is_time, numbers, read_time, times

Learn = Callable[[str, Callable[[], Any]], Any]


def _observed(x: Any) -> np.ndarray:
    values = np.atleast_1d(numbers(x))
    if np.isinf(values).any() and isinstance(x, pd.Series):
        raise ValueError(f"{x.name} is infinite in {rows(np.isinf(values), x.index)}")
    values = values[~np.isnan(values)]
    if not len(values):
        raise ValueError("there are no values to learn from")
    return values


def _scale(learn: Learn, x: Any, center: Any = True, scale: Any = True) -> np.ndarray:
    if center is True:
        center = learn("center", lambda: float(_observed(x).mean()))
    if scale is True:
        scale = learn("scale", lambda: _root_mean_square(_observed(x) - center))
    return (numbers(x) - center) / (1.0 if scale is False else scale)


def _root_mean_square(values: np.ndarray) -> float:
    if len(values) < 2 or not values.any():
        raise ValueError("a constant cannot be scaled")
    return float(np.sqrt(values @ values / (len(values) - 1)))


def _summary(name: str) -> Callable[..., Any]:
    """A statistic of the observed values, whatever R's ``na.rm`` says."""

    def summarise(learn: Learn, x: Any, *, na_rm: bool = True) -> Any:
        if is_time(x):
            return read_time(learn("value", lambda: str(getattr(times(x), name)())))
        return learn("value", lambda: float(getattr(pd.Series(_observed(x)), name)()))

    return summarise


def _as_numeric(learn: Learn, x: Any) -> Any:
    """As in R: a date counts days from 1970, and a factor gives the ranks of its levels."""
    if is_time(x):
        return _days(times(x))
    if not isinstance(x, pd.Series):
        return np.float64(x)
    levels = learn("levels", lambda: _levels(x))
    if levels is None and type_of(x) not in ("text", "categorical"):
        return numbers(x)
    factor = as_factor(x, str(x.name))
    if levels is None:
        by_level = parse_levels(factor)
    else:
        ranks = pd.Index(levels).get_indexer(factor.categories) + 1.0
        by_level = np.where(ranks > 0, ranks, np.nan)
    unknown = per_row(np.isnan(by_level), factor, False)
    if unknown.any():
        what = "text that is no number" if levels is None else "a level that the fit never saw"
        raise ValueError(f"{x.name} has {what} in {rows(unknown, x.index, x)}")
    return per_row(by_level, factor, np.nan)


def _levels(x: pd.Series) -> tuple[Any, ...] | None:
    return tuple(x.cat.categories.tolist()) if type_of(x) == "categorical" else None


def _days(x: Any) -> Any:
    is_column = isinstance(x, pd.Series)
    if isinstance(x, pd.Timestamp) or (is_column and x.dtype.kind == "M"):
        zone = (x.dt if is_column else x).tz
        x = x - pd.Timestamp(0, unit="s", tz=None if zone is None else "UTC")
    return x / pd.Timedelta(days=1)


TRANSFORMS: dict[str, Callable[..., Any]] = {
    "scale": _scale,
    "center": lambda learn, x: _scale(learn, x, scale=False),
    **{name: _summary(name) for name in ["mean", "median", "min", "max"]},
    "sd": _summary("std"),
    "as.numeric": _as_numeric,
    "as.integer": lambda learn, x: np.trunc(_as_numeric(learn, x)),
}
