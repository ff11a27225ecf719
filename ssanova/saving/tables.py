"""The forms of pandas' columns, indexes and tables, in terms that no version of pandas owns."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas import arrays

from ssanova.formula.columns import own_types
from ssanova.saving.form import Form
from ssanova.saving.scalars import zone_name, zone_of

_NULLABLE = {
    "b": arrays.BooleanArray,
    "i": arrays.IntegerArray,
    "u": arrays.IntegerArray,
    "f": arrays.FloatingArray,
}


def _values(column: pd.Series | pd.Index) -> Any:
    """The array behind a column. Arrow's and sparse ones become pandas' ordinary types."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype | pd.SparseDtype):
        return np.asarray(column)
    if not isinstance(dtype, pd.ArrowDtype):
        return column.array
    if dtype.kind in _NULLABLE:
        return _nullable(**_split_nullable(column.array))
    return _values(own_types(pd.Series(column.array)))


def _split_objects(values: np.ndarray) -> dict[str, Any]:
    """Each distinct text is written once. Nothing else is merged: 1, 1.0 and True are equal."""
    items: list[Any] = []
    positions: dict[str, int] = {}

    def code(item: Any) -> int:
        position = positions.setdefault(item, len(items)) if type(item) is str else len(items)
        if position == len(items):
            items.append(item)
        return position

    codes = np.fromiter(map(code, values.flat), np.int64, values.size)
    return {"codes": codes.reshape(values.shape), "items": items}


def _objects(codes: np.ndarray, items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items))[codes]


def _split_text(values: Any) -> dict[str, Any]:
    codes, items = pd.factorize(values)
    return {"codes": codes, "items": items.tolist(), "nullable": values.dtype.na_value is pd.NA}


def _text(codes: np.ndarray, items: list[str], nullable: bool) -> Any:
    """Text that is not nullable takes pandas' own type: object in version 2, and str in 3."""
    distinct = pd.Series([*items, "", np.nan], dtype="string" if nullable else None)
    return _values(distinct)[codes]


def _split_nullable(values: Any) -> dict[str, Any]:
    dtype = values.dtype.numpy_dtype
    data = values.to_numpy(dtype, na_value=dtype.type(0).item())
    return {"data": data, "missing": np.asarray(values.isna())}


def _nullable(data: np.ndarray, missing: np.ndarray) -> Any:
    return _NULLABLE[data.dtype.kind](data, missing)


def _split_dates(values: arrays.DatetimeArray) -> dict[str, Any]:
    return {"utc": values.tz_convert(None).to_numpy(), "zone": zone_name(values.tz)}


def _dates(utc: np.ndarray, zone: str | float) -> Any:
    return pd.array(utc).tz_localize("UTC").tz_convert(zone_of(zone))


def _split_index(index: pd.Index) -> dict[str, Any]:
    freq = index.freqstr if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    return {"values": _values(index), "name": index.name, "freq": freq}


def _index(values: Any, name: Any, freq: str | None) -> pd.Index:
    index = pd.Index(values, values.dtype, name=name, tupleize_cols=False)
    if freq is not None:
        with suppress(ValueError):  # A calendar with its own holidays has no name to go by.
            index.freq = freq
    return index


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    return pd.Series(values, index, values.dtype, name, copy=False)


def _split_table(table: pd.DataFrame) -> dict[str, Any]:
    values = [_values(column) for _, column in table.items()]
    return {"values": values, "index": table.index, "columns": table.columns}


def _table(values: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(map(_series, values))), pd.RangeIndex(len(index)))
    table.index, table.columns = index, columns
    return table


TABLES = {
    "objects": Form((np.ndarray,), _split_objects, _objects),  # Any other array is a .npy file.
    "text": Form((arrays.StringArray, arrays.ArrowStringArray), _split_text, _text),
    "nullable": Form(tuple(_NULLABLE.values()), _split_nullable, _nullable),
    "zoned_dates": Form((arrays.DatetimeArray,), _split_dates, _dates),
    "categorical": Form(
        (pd.Categorical,),
        lambda x: {"codes": x.codes, "categories": x.categories, "ordered": bool(x.ordered)},
        lambda codes, categories, ordered: pd.Categorical.from_codes(codes, categories, ordered),
    ),
    "periods": Form(
        (arrays.PeriodArray,),
        lambda x: {"ordinals": x.asi8, "freq": x.freqstr},
        lambda ordinals, freq: arrays.PeriodArray(ordinals, pd.PeriodDtype(freq)),
    ),
    "intervals": Form(
        (arrays.IntervalArray,),
        lambda x: {"left": x.left, "right": x.right, "closed": x.closed},
        lambda left, right, closed: arrays.IntervalArray.from_arrays(left, right, closed),
    ),
    "index": Form((pd.Index,), _split_index, _index),
    "range_index": Form(
        (pd.RangeIndex,),
        lambda x: {"start": x.start, "stop": x.stop, "step": x.step, "name": x.name},
        lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    ),
    "multi_index": Form(
        (pd.MultiIndex,),
        lambda x: {"levels": list(x.levels), "codes": list(x.codes), "names": list(x.names)},
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    "series": Form(
        (pd.Series,), lambda x: {"values": _values(x), "index": x.index, "name": x.name}, _series
    ),
    "table": Form((pd.DataFrame,), _split_table, _table),
}
