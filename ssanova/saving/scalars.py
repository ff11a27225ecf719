"""The forms of single values and containers: whatever may be an id, a level or a label."""

from collections.abc import Callable
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ssanova.core import database_name
from ssanova.saving.form import Form, unsavable


def zone_name(zone: tzinfo | None) -> str | float | None:
    """A zone's name in the tz database, or its fixed offset in seconds, whichever library's."""
    if zone is None:
        return None
    if name := database_name(zone):
        return name
    if (offset := zone.utcoffset(None)) is None:
        raise unsavable(f"dates in a time zone without a name, {zone!r}")
    return offset.total_seconds()


def zone_of(name: str | float) -> str | tzinfo:
    """pandas picks the library for a name, once the tz database has shown that it is no path."""
    return ZoneInfo(name).key if isinstance(name, str) else timezone(timedelta(seconds=name))


def _split_moment(moment: datetime) -> dict[str, Any]:
    stamp = pd.Timestamp(moment)
    return {"utc": stamp.to_datetime64(), "zone": zone_name(stamp.tz)}


def _timestamp(utc: np.datetime64, zone: str | float | None) -> pd.Timestamp:
    stamp = pd.Timestamp(utc)
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone_of(zone))


def _split_scalar(scalar: Any) -> dict[str, Any]:
    plain: dict[str, Callable[[Any], Any]] = {"f": float, "c": complex}
    value = scalar.astype(np.int64) if scalar.dtype.kind in "mM" else scalar
    return {"dtype": scalar.dtype.str, "value": plain.get(value.dtype.kind, np.generic.item)(value)}


def _as_text(cls: type, read: Callable[[str], Any], write: Callable[[Any], str] = str) -> Form:
    return Form((cls,), lambda value: {"text": write(value)}, lambda text: read(text))


def _as_items(cls: type) -> Form:
    return Form((cls,), lambda value: {"items": list(value)}, lambda items: cls(items))


SCALARS = {
    "tuple": _as_items(tuple),
    "frozenset": _as_items(frozenset),
    "dict": Form(
        (dict,),
        lambda value: {"keys": list(value), "values": list(value.values())},
        lambda keys, values: dict(zip(keys, values, strict=True)),
    ),
    "float": _as_text(float, float),  # JSON has the finite ones
    "complex": _as_text(complex, complex),
    "decimal": _as_text(Decimal, Decimal),
    "fraction": _as_text(Fraction, Fraction),
    "bytes": _as_text(bytes, bytes.fromhex, bytes.hex),
    "uuid": _as_text(UUID, UUID),
    "date": _as_text(date, date.fromisoformat),
    "time": _as_text(time, time.fromisoformat),
    "scalar": Form((np.generic,), _split_scalar, lambda dtype, value: np.array(value, dtype)[()]),
    "na": Form((type(pd.NA),), lambda _: {}, lambda: pd.NA),
    "nat": Form((type(pd.NaT),), lambda _: {}, lambda: pd.NaT),
    "timestamp": Form((pd.Timestamp,), _split_moment, _timestamp),
    "datetime": Form(
        (datetime,), _split_moment, lambda utc, zone: _timestamp(utc, zone).to_pydatetime()
    ),
    "duration": Form(
        (pd.Timedelta,),
        lambda value: {"length": value.to_timedelta64()},
        lambda length: pd.Timedelta(length),
    ),
    "timedelta": Form(
        (timedelta,),
        lambda value: {"microseconds": value // timedelta(microseconds=1)},
        lambda microseconds: timedelta(microseconds=microseconds),
    ),
    "period": Form(
        (pd.Period,),
        lambda value: {"ordinal": value.ordinal, "freq": value.freqstr},
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "interval": Form(
        (pd.Interval,),
        lambda value: {"left": value.left, "right": value.right, "closed": value.closed},
        lambda left, right, closed: pd.Interval(left, right, closed),
    ),
}
