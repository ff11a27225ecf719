"""R's everyday functions and operators, on columns.

A value is a Series, a scalar, or the tuple that ``c()`` makes. Missing values go through every
function as they do in R, so a comparison with one is missing too, never false.
"""

import operator
from collections.abc import Callable
from datetime import date, timedelta
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import in_zone
from ssanova.formula.columns import as_factor, as_numbers, as_times, type_of

CONSTANTS = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    "pi": np.pi,
    "NA": np.nan,
    "Inf": np.inf,
}
# Numbers in a range such as 1:10, so that a huge one is refused quickly.
_MAX_RANGE = 10_000


def numbers(x: Any) -> Any:
    """A value as float64."""
    if isinstance(x, pd.Series):
        return as_numbers(x, str(x.name))
    if isinstance(x, bool | int | float | np.number | np.bool_):
        return np.float64(x)
    raise TypeError(f"{x!r} is neither a number nor a column")


def is_time(x: Any) -> bool:
    if isinstance(x, pd.Series):
        return type_of(x) in ("date", "duration")
    return isinstance(x, pd.Timestamp | pd.Timedelta)


def times(x: Any) -> Any:
    return as_times(x, str(x.name), type_of(x)) if isinstance(x, pd.Series) else x


def read_time(text: str) -> pd.Timestamp | pd.Timedelta:
    """An ISO date, or a duration such as ``'3 days'``."""
    try:
        return pd.to_datetime(text, format="ISO8601")
    except ValueError:
        return pd.Timedelta(text)


def _numeric(function: Callable[..., Any], arity: int = 1) -> Callable[..., Any]:
    if arity == 1:
        return lambda x: function(numbers(x))
    return lambda x, y: function(numbers(x), numbers(y))


def _arithmetic(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*operands: Any) -> Any:
        timed = any(map(is_time, operands))
        return function(*(with_one_zone(*operands) if timed else map(numbers, operands)))

    return apply


def with_one_zone(*values: Any) -> list[Any]:
    """Values of which some are times. A date written without a zone takes that of the others."""
    read = list(map(_time_or_number, values))
    zones = (getattr(getattr(x, "dtype", x), "tz", None) for x in read)
    zone = next((each for each in zones if each is not None), None)
    return [in_zone(x, zone) for x in read]


def _time_or_number(x: Any) -> Any:
    if isinstance(x, str):
        return read_time(x)
    if isinstance(x, date | np.datetime64):
        return pd.Timestamp(x)
    if isinstance(x, timedelta | np.timedelta64):
        return pd.Timedelta(x)
    return times(x) if is_time(x) else numbers(x)


def _logical(truth: Any, missing: Any) -> Any:
    if np.ndim(truth) == 0:
        return np.nan if missing else bool(truth)
    truth = np.asarray(truth, dtype=bool)
    return pd.arrays.BooleanArray(truth, np.zeros_like(truth) | np.asarray(missing))


def _comparison(function: Callable[..., Any]) -> Callable[..., Any]:
    def compare(x: Any, y: Any) -> Any:
        if (_is_number(x) or _is_number(y)) and not (_is_whole(x) and _is_whole(y)):
            x, y = (_level_or_number(each) for each in (x, y))
        if is_time(x) or is_time(y):
            x, y = with_one_zone(*map(_uncategorised, (x, y)))
        truth = function(x, y)
        if isinstance(truth, pd.Series):
            truth = truth.to_numpy(dtype=bool, na_value=False)
        return _logical(truth, pd.isna(x) | pd.isna(y))

    return compare


def _uncategorised(x: Any) -> Any:
    """A column of text or categories, as the dates that it is compared with."""
    if isinstance(x, pd.Series) and not is_time(x):
        return as_times(x.astype(object), str(x.name), "date")
    return x


def _is_whole(x: Any) -> bool:
    """Such values are compared as they are, since floats would merge long ids."""
    return x.dtype.kind in "iu" if isinstance(x, pd.Series) else type(x) is int


def _is_number(x: Any) -> bool:
    if isinstance(x, pd.Series):
        return type_of(x) == "number"
    return not isinstance(x, str) and not is_time(x)


def _level_or_number(x: Any) -> Any:
    """Refuse to compare text with a number, which would be false in every row."""
    if isinstance(x, pd.Series) and type_of(x) == "categorical":
        numbers(pd.Series(x.cat.categories, name=x.name))
        return x
    return numbers(x)


def _and(x: Any, y: Any) -> Any:
    x, y = numbers(x), numbers(y)
    false = (x == 0) | (y == 0)
    return _logical(~false, ~false & (np.isnan(x) | np.isnan(y)))


def _not(x: Any) -> Any:
    x = numbers(x)
    return _logical(x == 0, np.isnan(x))


def _or(x: Any, y: Any) -> Any:
    x, y = numbers(x), numbers(y)
    true = (np.abs(x) > 0) | (np.abs(y) > 0)
    return _logical(true, ~true & (np.isnan(x) | np.isnan(y)))


def _among(x: Any, table: Any) -> Any:
    if isinstance(table, pd.Series) or not isinstance(x, pd.Series):
        raise TypeError("%in% takes a column on its left and values such as c(1, 2) on its right")
    values = _vector(table)
    if not is_time(x) and all(map(_is_number, values)):
        _level_or_number(x)
    elif _is_number(x):
        values = tuple(map(numbers, values))
    if not is_time(x):
        return x.isin(values)
    x, *moments = with_one_zone(x, *values)
    return reduce(operator.or_, (x == each for each in moments), pd.Series(False, x.index))


def _vector(*items: Any) -> tuple[Any, ...]:
    if any(isinstance(item, pd.Series) for item in items):
        raise TypeError("a list of values cannot hold a column")
    return tuple(each for item in items for each in (item if isinstance(item, tuple) else (item,)))


def _range(first: Any, last: Any) -> tuple[int, ...]:
    if any(np.ndim(end) or end != int(end) for end in (first, last)):
        raise TypeError("inside a function, : makes a range of whole numbers such as 1:3")
    if abs(last - first) >= _MAX_RANGE:
        raise ValueError(f"a range may have at most {_MAX_RANGE} numbers")
    step = 1 if last >= first else -1
    return tuple(range(int(first), int(last) + step, step))


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = numbers(test)
    if any(_is_text(x) for x in (yes, no)):
        yes, no = (np.asarray(x, dtype=object) for x in (yes, no))
    else:
        yes, no = numbers(yes), numbers(no)
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


def _is_text(x: Any) -> bool:
    return type_of(x) in ("text", "categorical") if isinstance(x, pd.Series) else isinstance(x, str)


def _log(x: Any, base: Any = None) -> Any:
    return np.log(numbers(x)) if base is None else np.log(numbers(x)) / np.log(numbers(base))


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = False) -> pd.Categorical:
    if not isinstance(x, pd.Series):
        raise TypeError(f"{x!r} is not a column")
    if levels is not None and is_time(x):
        x, *moments = with_one_zone(x, *_vector(levels))
        levels = tuple(moments)
    factor = as_factor(x, str(x.name))
    if levels is not None:
        left_out = [level for level in x.dropna().unique().tolist() if level not in _vector(levels)]
        if left_out:
            raise ValueError(f"levels= leaves out {left_out[:5]}. List them, or use subset=")
        factor = factor.set_categories(_vector(levels))
    if labels is not None:
        if levels is None:
            raise TypeError("labels= needs levels=, to say which value gets which label")
        factor = factor.rename_categories(_vector(labels))
    return factor.as_ordered() if ordered else factor.as_unordered()


def _ordered(x: Any, levels: Any = None, labels: Any = None) -> pd.Categorical:
    return _factor(x, levels, labels, ordered=True)


def _as_date(x: Any) -> Any:
    if isinstance(x, pd.Series):
        dates = as_times(x, str(x.name), "date")
        days = dates.dt.tz_localize(None).dt.normalize()
        # In some zones the clocks change at midnight.
        return days.dt.tz_localize(dates.dt.tz, np.ones(len(x), bool), "shift_forward")
    return pd.to_datetime(x, format="ISO8601")


_ELEMENTWISE = {
    **{name: getattr(np, name) for name in ["log10", "log2", "log1p", "exp", "expm1", "sqrt"]},
    **{name: getattr(np, name) for name in ["abs", "sign", "floor", "trunc"]},
    **{name: getattr(np, name) for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ["sin", "cos", "tan"]},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ["sinh", "cosh", "tanh"]},
    "ceiling": np.ceil,
    "plogis": lambda x: 1 / (1 + np.exp(-x)),
    "qlogis": lambda p: np.log(p) - np.log1p(-p),
}
_COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _numeric(function) for name, function in _ELEMENTWISE.items()},
    **{symbol: _comparison(getattr(operator, name)) for symbol, name in _COMPARISONS.items()},
    **dict.fromkeys(["&", "&&"], _and),
    **dict.fromkeys(["|", "||"], _or),
    **dict.fromkeys(["c", "["], _vector),
    **dict.fromkeys(["factor", "as.factor", "C"], _factor),
    **dict.fromkeys(["ordered", "as.ordered"], _ordered),
    "(": lambda *items: items[0] if len(items) == 1 else _vector(*items),
    "+": _arithmetic(lambda x, y=None: +x if y is None else x + y),
    "-": _arithmetic(lambda x, y=None: -x if y is None else x - y),
    "*": _arithmetic(operator.mul),
    "/": _arithmetic(operator.truediv),
    "^": _numeric(lambda x, y: x**y, 2),
    "%%": _numeric(np.mod, 2),
    "%/%": _numeric(np.floor_divide, 2),
    "%in%": _among,
    ":": _range,
    "!": _not,
    "I": lambda x: x,
    "log": _log,
    "atan2": _numeric(np.arctan2, 2),
    "round": lambda x, digits=0: np.round(numbers(x), int(digits)),
    "pmin": lambda *values: reduce(np.minimum, map(numbers, values)),
    "pmax": lambda *values: reduce(np.maximum, map(numbers, values)),
    "ifelse": _ifelse,
    "is.na": pd.isna,
    "as.Date": _as_date,
}
