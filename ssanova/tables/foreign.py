"""Converting tables and columns of polars, Arrow and numpy to pandas' ordinary types.

The libraries' own ``to_pandas``, which narwhals calls too, loses what a model depends on. Integers
with a null become floats, which merges long ids. polars' categories come in order of appearance,
which decides a binary response by its first row, and polars cannot convert without pyarrow.
"""

from typing import Any

import numpy as np
import pandas as pd


def to_pandas(data: Any) -> pd.DataFrame | None:
    """A pandas, polars or Arrow table in pandas' ordinary types. None for anything else."""
    if isinstance(data, pd.DataFrame):
        return _with_ordinary_columns(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _with_ordinary_columns(pd.DataFrame(data))
    if _library(data) == "narwhals" and hasattr(data, "to_native"):
        return to_pandas(data.to_native())
    if _library(data) == "polars" and hasattr(data, "get_columns"):
        return pd.DataFrame({x.name: _from_polars(x) for x in data.get_columns()}, copy=False)
    if _library(data) == "pyarrow" and hasattr(data, "column_names"):
        return _from_arrow_table(data)
    if hasattr(data, "to_pandas") and hasattr(data, "schema"):
        return to_pandas(data.to_pandas())
    return None


def as_column(values: Any) -> Any:
    """One column of any library, or a list, as something from which pandas loses nothing."""
    if _library(values) == "polars" and hasattr(values, "dtype"):
        return _bare(_from_polars(values))
    if _library(values) == "pyarrow" and hasattr(values, "null_count"):
        return _bare(from_arrow(values))
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iu" and values.ndim == 1:
        return _integers(values.data, np.ma.getmaskarray(values))
    if isinstance(values, list | tuple) and _has_long_integers(values):
        return np.array(values, dtype=object)
    return values


def from_arrow(values: Any, sort: bool = False) -> pd.Series:
    """An Arrow array, chunked or not, in pandas' own types. ``sort`` a dictionary's levels."""
    import pyarrow as pa

    values = values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])
    if pa.types.is_dictionary(values.type):
        return pd.Series(_from_dictionary(values, sort))
    if pa.types.is_run_end_encoded(values.type):
        from pyarrow.compute import run_end_decode

        return from_arrow(run_end_decode(values))
    if pa.types.is_integer(values.type) and values.null_count:
        return pd.Series(_integers(values.fill_null(0).to_numpy(), values.is_null().to_numpy()))
    if str(values.type) in _VIEWS:
        values = values.cast(_VIEWS[str(values.type)])
    return values.to_pandas(date_as_object=False)


_VIEWS = {"string_view": "large_string", "binary_view": "large_binary"}


def _library(data: Any) -> str:
    """Which library made an object, told from its class so that none need be imported."""
    packages = (each.__module__.partition(".")[0] for each in type(data).__mro__)
    return next((name for name in packages if name in ("polars", "pyarrow", "narwhals")), "")


def _bare(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _integers(values: np.ndarray, missing: np.ndarray) -> Any:
    native = values.astype(values.dtype.newbyteorder("="))
    return pd.arrays.IntegerArray(native, missing.astype(bool))


def _has_long_integers(values: list[Any] | tuple[Any, ...]) -> bool:
    """Whether pandas would round whole numbers, to make room for the gaps among them."""
    if pd.api.types.infer_dtype(values, skipna=True) not in ("integer", "integer-na"):
        return False
    present = [each for each in values if pd.notna(each)]
    return len(present) < len(values) and max(map(abs, present), default=0) > 2**53


def _with_ordinary_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The table itself, unless it has types that pandas holds but cannot group or select."""
    odd = [position for position, dtype in enumerate(table.dtypes) if _is_odd(dtype)]
    if not odd and not _is_odd(table.index.dtype):
        return table
    table = table.copy(deep=False)
    if _is_odd(table.index.dtype):
        table.index = pd.Index(_ordinary(table.index), name=table.index.name)
    for position in odd:
        table.isetitem(position, _ordinary(table.iloc[:, position]))
    return table


def _is_odd(dtype: Any) -> bool:
    if isinstance(dtype, np.dtype):
        return not dtype.isnative or (dtype.kind == "f" and dtype.itemsize not in (4, 8))
    if isinstance(dtype, pd.ArrowDtype):
        return dtype.pyarrow_dtype == "halffloat" or _is_encoded(dtype.pyarrow_dtype)
    return isinstance(dtype, pd.SparseDtype)


def _is_encoded(arrow_type: Any) -> bool:
    return str(arrow_type).startswith(("dictionary<", "run_end_encoded<", *_VIEWS))


def _ordinary(column: Any) -> Any:
    if isinstance(column.dtype, pd.ArrowDtype):
        column = from_arrow(column.array.__arrow_array__())
        if not isinstance(column.dtype, np.dtype):
            return column.array
    values = np.asarray(column)
    return values.astype(np.float64 if values.dtype.kind == "f" else values.dtype.newbyteorder("="))


def _from_polars(column: Any) -> pd.Series:
    import polars as pl

    dtype = column.dtype
    if dtype == pl.Enum or dtype == pl.Categorical or dtype == pl.String:
        if dtype != pl.Enum:
            levels = column.drop_nulls().unique().sort().cast(pl.String)
            column = column.cast(pl.String).cast(pl.Enum(levels))
        codes = column.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        names = column.dtype.categories.to_list()
        if dtype == pl.String:
            return pd.Series(_bare(pd.Series([*names, "", np.nan]))[codes])
        return pd.Series(pd.Categorical.from_codes(codes, names, ordered=dtype == pl.Enum))
    if dtype == pl.Datetime and dtype.time_zone:
        universal = pd.Series(column.dt.convert_time_zone("UTC").to_numpy())
        return universal.dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype.is_nested() or str(dtype).endswith("Int128"):
        return pd.Series(column.to_list(), dtype=object)
    if dtype.is_integer() and column.has_nulls():
        return pd.Series(_integers(column.fill_null(0).to_numpy(), column.is_null().to_numpy()))
    values = column.to_numpy()
    if dtype == pl.Date or str(dtype) == "Float16":
        values = values.astype("M8[ms]" if dtype == pl.Date else np.float64)
    return pd.Series(values)


def _from_arrow_table(table: Any) -> pd.DataFrame:
    """Arrow converts the columns that it leaves whole, since it also restores pandas' index."""
    import pyarrow as pa

    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    fields = {j: field for j, field in enumerate(table.schema) if field.name not in index}
    ours = [
        j
        for j, field in fields.items()
        if _is_encoded(field.type) or (pa.types.is_integer(field.type) and table[j].null_count)
    ]
    rest = table.select([j for j in range(table.num_columns) if j not in ours]).to_pandas()
    for j in ours:
        from_polars = any(key.startswith(b"_PL_CATEGORICAL") for key in fields[j].metadata or ())
        column = _bare(from_arrow(table[j], sort=from_polars))
        rest.insert(list(fields).index(j), fields[j].name, column, allow_duplicates=True)
    return _with_ordinary_columns(rest)


def _from_dictionary(values: Any, sort: bool) -> pd.Categorical:
    """Each chunk may have a dictionary of its own, and that may hold repeats and nulls."""
    import pyarrow as pa

    entries = pa.chunked_array([x.dictionary for x in values.chunks], values.type.value_type)
    level_of, levels = pd.factorize(from_arrow(entries), sort=sort)
    codes, start = [np.empty(0, np.int64)], 0
    for chunk in values.chunks:
        own = np.append(level_of[start : start + len(chunk.dictionary)], -1)
        codes.append(own[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
        start += len(chunk.dictionary)
    return pd.Categorical.from_codes(np.concatenate(codes), levels, ordered=values.type.ordered)
