"""What a column holds, and the column as numbers, dates or a factor.

Text is examined through its distinct values, so nothing here runs Python once for each row.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ssanova.core import DataError, argument, rows
from ssanova.tables.foreign import from_arrow

_TYPES = {
    **dict.fromkeys(["integer", "floating", "mixed-integer-float", "decimal"], "number"),
    **dict.fromkeys(["integer-na", "empty"], "number"),
    **dict.fromkeys(["datetime64", "datetime", "date", "period"], "date"),
    **dict.fromkeys(["timedelta64", "timedelta"], "duration"),
    **{name: name for name in ["boolean", "categorical", "complex"]},
}
_TO_DATES = argument("to_datetime", text="Convert it with pandas.to_datetime")
_MANY_LEVELS = 20
_OFFSET = r"[T ][\d:.]+ ?(Z|[-+][\d:]+)$"


def type_of(column: pd.Series) -> str:
    """One of number, date, duration, boolean, categorical, complex and text."""
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "mM":
        return "date" if column.dtype.kind == "M" else "duration"
    return _TYPES.get(infer_dtype(column, skipna=True), "text")


def as_numbers(column: pd.Series, name: str, remedy: str = "") -> np.ndarray:
    """The column as float64, without a copy if it is that already."""
    if column.dtype == np.float64:
        view = column.to_numpy().view()
        view.flags.writeable = False  # it is the user's memory
        return view
    found = type_of(column)
    if found in ("number", "boolean") or column.isna().all():
        return _floats(column)
    problem = f"{name} must be numeric, but holds {found} values"
    if found == "text":
        factor = as_factor(column, name)
        words = per_row(np.isnan(parse_levels(factor)), factor, False)
        if words.any():
            problem = f"{name} must be numeric, but has text in {rows(words, column.index, column)}"
            raise DataError(
                f"{problem}. " + (remedy or "Correct those values, or make them missing.")
            )
    raise DataError(
        f"{problem}. " + (remedy or f"Convert it in the table, or use as.numeric({name}).")
    )


def _floats(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iubf":
        return column.to_numpy(dtype=np.float64)
    present = column.notna().to_numpy()
    numbers = np.full(len(column), np.nan)
    numbers[present] = column[present].to_numpy(dtype=np.float64)
    return numbers


def as_times(column: pd.Series, name: str, kind: str) -> pd.Series:
    """The column as datetime64 (`kind` "date") or timedelta64 ("duration")."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    try:
        if type_of(column) not in (kind, "text") and column.notna().any():
            raise TypeError(f"it holds {type_of(column)} values")
        if isinstance(column.dtype, pd.ArrowDtype):
            column = own_types(column)
        if column.dtype.kind in "mM":
            return column
        if kind == "duration":
            return pd.to_timedelta(column)
        return _dates(column)
    except (TypeError, ValueError) as error:
        reason = str(error).splitlines()[0].split(". ")[0].rstrip(".")
        raise DataError(
            f"{name} must hold {kind}s, but {reason}. "
            + (_TO_DATES if kind == "date" else "Convert it with pandas.to_timedelta")
            + "."
        ) from None


def _dates(column: pd.Series) -> pd.Series:
    """Dates whose offsets from UTC differ, as across a change of the clocks, come back in UTC."""
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    if type_of(distinct) == "text":
        zones = set(distinct.astype(str).str.extract(_OFFSET, expand=False).fillna(""))
    else:
        zones = {str(getattr(each, "tzinfo", None) or "") for each in distinct}
    if len(zones) > 1 and "" in zones:
        raise ValueError("only some of them have a time zone")
    return pd.to_datetime(column, format="ISO8601", utc=len(zones) > 1)


def own_types(column: pd.Series) -> pd.Series:
    """An Arrow-backed column in pandas' own types."""
    array: Any = column.array
    return from_arrow(array.__arrow_array__()).set_axis(column.index)


def as_factor(column: pd.Series, name: str) -> pd.Categorical:
    """The column as a factor: a categorical's own levels, or else the sorted values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    try:
        codes, levels = pd.factorize(column)
    except TypeError:
        raise DataError(f"{name} holds lists or the like. Give it one value a row.") from None
    if levels.dtype.kind in "iufb":  # Ids must hash alike, whether or not their type allows gaps.
        levels = pd.Index(levels.to_numpy(getattr(levels.dtype, "numpy_dtype", levels.dtype)))
    try:
        order = levels.argsort()
    except TypeError:
        order = np.argsort([repr(level) for level in levels])
    return _recode(codes, levels, order, ordered=False)


def used_levels(factor: pd.Categorical) -> pd.Categorical:
    used = np.zeros(len(factor.categories) + 1, dtype=bool)
    used[factor.codes] = True
    if used[:-1].all():
        return factor
    return _recode(factor.codes, factor.categories, np.flatnonzero(used[:-1]), factor.ordered)


def _recode(codes: np.ndarray, levels: pd.Index, keep: np.ndarray, ordered: bool) -> pd.Categorical:
    # The last entry serves the code -1, which marks a missing value.
    new = np.full(len(levels) + 1, -1, dtype=np.min_scalar_type(-len(levels) - 2))
    new[keep] = np.arange(len(keep))
    return pd.Categorical.from_codes(new[codes], levels[keep], ordered=ordered, validate=False)


def per_row(by_level: np.ndarray, factor: pd.Categorical, missing: Any) -> np.ndarray:
    """One value for each level, to one for each row."""
    return np.append(by_level, missing)[factor.codes]


def parse_levels(factor: pd.Categorical) -> np.ndarray:
    """The number that each level spells, or NaN."""
    levels = factor.categories.astype(str).astype(object)
    numbers = np.array(pd.to_numeric(levels, errors="coerce"), dtype=np.float64)
    with suppress(ValueError):  # Older versions of pandas lose the digits of long decimals.
        numbers[~np.isnan(numbers)] = list(map(float, levels[~np.isnan(numbers)]))
    return numbers


def refuse_disguised(factor: pd.Categorical, column: pd.Series, name: str) -> None:
    """Refuse text that is surely numbers or dates, before it becomes a factor of many levels."""
    numeric = ~np.isnan(parse_levels(factor))
    otherwise = f"If it is a factor, write factor({name})."
    if not numeric.any():
        dated = factor.categories.astype(str).str.match(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
        if dated.sum() > _MANY_LEVELS:
            raise DataError(f"{name} holds dates as text. " + _TO_DATES + f". {otherwise}")
        if factor.categories.astype(str).str.fullmatch(r"\d+:\d\d[:.\d]*").sum() > _MANY_LEVELS:
            raise DataError(
                f"{name} holds times of day. Convert it to hours, or with pandas.to_timedelta "
                f"from text such as 08:30:00. {otherwise}"
            )
        return
    words = per_row(~numeric, factor, False)
    share = 1 - words.sum() / (factor.codes >= 0).sum()
    many = numeric.sum() > _MANY_LEVELS
    if words.any() and share > (0.5 if many else 0.8):
        raise DataError(
            f"{name} is mostly numbers, but has text in {rows(words, column.index, column)}. "
            f"Correct those values, or make them missing. {otherwise}"
        )
    if many and not words.any():
        raise DataError(
            f"{name} holds numbers as text. Convert it, or write as.numeric({name}). {otherwise}"
        )
