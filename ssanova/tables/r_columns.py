"""R's vectors as pandas' columns, with the values that R itself would show.

A class can give a vector's numbers any meaning: those of ``integer64`` are not even numbers. So a
class is either converted, or known to leave the values alone, or refused by name.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, quote
from ssanova.tables.limits import check_limit
from ssanova.tables.r_format import NA_INTEGER, RValue

ATOMIC = "logical", "integer", "double", "character", "complex"
_TRANSPARENT = {
    *("AsIs", "numeric", "double", "integer", "character", "logical", "matrix", "array"),
    *("table", "xtabs", "ts", "mts", "noquote", "glue", "labelled", "avector"),
    *("haven_labelled", "vctrs_vctr"),
}
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def as_values(vector: RValue, name: str) -> Any:
    """An array, of numpy's or of pandas', for the column of that name."""
    for each in vector.classes:
        if each in _CONVERTERS:
            return _CONVERTERS[each](vector)
    if unknown := [each for each in vector.classes if each not in _TRANSPARENT]:
        raise DataError(
            f"The column {quote(name)} has the class {quote(unknown[0])}, whose values cannot be "
            "read outside R. Convert it there, as by as.numeric() or as.character(), or drop it."
        )
    if vector.kind == "character":
        return pd.Series([np.nan if x is None else x for x in vector.data]).array
    if vector.kind in ("double", "complex"):
        return as_floats(vector)
    values = _array(vector)
    return _with_gaps(values.astype(bool if vector.kind == "logical" else np.int64), _gaps(vector))


def as_floats(vector: RValue) -> np.ndarray:
    """R's NA is a NaN that would raise a signal in arithmetic, so it is replaced by numpy's."""
    return np.where(_gaps(vector), np.nan, _array(vector))


def _array(vector: RValue) -> np.ndarray:
    data = vector.data
    check_limit("cells", len(data))
    if isinstance(data, range):
        whole = np.arange(data.start, data.stop, data.step)
        return whole.astype(float) if vector.kind == "double" else whole
    return np.asarray(data)


def _gaps(vector: RValue) -> np.ndarray:
    values = _array(vector)
    return values == NA_INTEGER if values.dtype.kind == "i" else np.isnan(values)


def _with_gaps(values: np.ndarray, gaps: np.ndarray) -> Any:
    if not gaps.any():
        return values
    masked = pd.arrays.BooleanArray if values.dtype == bool else pd.arrays.IntegerArray
    return masked(values, gaps)


def _factor(vector: RValue) -> pd.Categorical:
    """A level may be NA, or be repeated."""
    level_of, levels = pd.factorize(pd.Series(vector["levels"].strings))
    codes = np.append(-1, level_of)[np.where(_gaps(vector), 0, _array(vector)).astype(int)]
    return pd.Categorical.from_codes(codes, levels, ordered="ordered" in vector.classes)


def _integer64(vector: RValue) -> Any:
    values = _array(vector).view(np.int64)
    return _with_gaps(values, values == np.iinfo(np.int64).min)


def _microseconds(seconds: np.ndarray, kind: str) -> pd.Series:
    """Durations (``kind`` is "m"), or moments since 1970 ("M"). R's infinite dates are missing."""
    known = np.abs(seconds) < np.iinfo(np.int64).max / 1e6
    counts = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64)
    return pd.Series(counts.view(f"{kind}8[us]")).where(known)


def _duration(vector: RValue) -> Any:
    unit = (vector["units"].strings or ["secs"])[0]
    return _microseconds(as_floats(vector) * _SECONDS[unit], "m").array


def _date(vector: RValue) -> Any:
    return _microseconds(np.floor(as_floats(vector)) * _SECONDS["days"], "M").array


def _moment(vector: RValue) -> Any:
    """With no zone, R shows the reader's own. The moments are then left in UTC."""
    moments = _microseconds(as_floats(vector), "M").dt.tz_localize("UTC")
    with suppress(KeyError, IndexError, ValueError, OSError):
        moments = moments.dt.tz_convert(vector["tzone"].strings[0] or "UTC")
    return moments.array


def _calendar(vector: RValue) -> Any:
    """``strptime`` gives a list of the calendar's fields, which are those of the local clock."""
    field = {name: as_floats(each) for name, each in list(vector.members.items())[:6]}
    days = {"year": field["year"] + 1900, "month": field["mon"] + 1, "day": field["mday"]}
    seconds = 3600 * field["hour"] + 60 * field["min"] + field["sec"]
    return (pd.to_datetime(pd.DataFrame(days), errors="coerce") + _microseconds(seconds, "m")).array


_CONVERTERS: dict[str, Callable[[RValue], Any]] = {
    "factor": _factor,
    "integer64": _integer64,
    "Date": _date,
    "POSIXct": _moment,
    "POSIXlt": _calendar,
    "difftime": _duration,
    "ITime": _duration,  # data.table's
    "Duration": _duration,  # lubridate's
}
