"""The user's table, and the arguments that go with its rows."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, message_of, nearest
from ssanova.formula.columns import as_numbers, type_of
from ssanova.formula.matrices import as_cells, made_columns
from ssanova.tables.foreign import as_column, to_pandas


def as_table(data: Any) -> pd.DataFrame:
    """A DataFrame, a dict of columns, or a polars or Arrow table, as a pandas DataFrame."""
    if isinstance(data, Mapping):
        data = _from_columns({name: as_column(as_cells(each)) for name, each in data.items()})
    if (table := to_pandas(data)) is not None:
        return table
    advice = " Read a file with ssanova.read_table." if isinstance(data, str) else ""
    advice = " Call its .collect() first." if hasattr(data, "collect") else advice
    raise DataError(
        "The data must be a DataFrame, a dict of columns, or a polars or Arrow table, "
        f"not a {type(data).__name__}.{advice}"
    )


def _from_columns(data: Mapping[Any, Any]) -> pd.DataFrame:
    lengths = {name: len(each) for name, each in data.items() if pd.api.types.is_list_like(each)}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DataError(f"The columns must be equally long, but {sizes}.")
    indexed = [(name, each.index) for name, each in data.items() if isinstance(each, pd.Series)]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise DataError(
                f"The columns {indexed[0][0]} and {name} have different indexes. "
                "Align them, or pass arrays to match them by position."
            )
    try:
        return pd.DataFrame(dict(data), index=None if lengths else [0], copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(f"Each column must be a list, a flat array or a matrix: {error}.") from None


def select(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The named columns, each of which must be there exactly once."""
    columns, names = {}, list(names)
    made = made_columns(table, names)
    for name in names:
        if name in made:
            columns[name] = made[name]
            continue
        if name not in table.columns:
            raise DataError(f"The table has no column {name!r}. {nearest(name, table.columns)}")
        columns[name] = table[name]
        if isinstance(columns[name], pd.DataFrame):
            raise DataError(f"The table has several columns named {name!r}. Rename or drop one.")
    return pd.DataFrame(columns, index=table.index, copy=False)


def row_numbers(value: Any, table: pd.DataFrame, name: str) -> np.ndarray | None:
    """`weights` or `offset` as float64."""
    if value is None:
        return None
    return as_numbers(_by_row(value, table, name), name, "Give a number for each row.")


def row_mask(subset: Any, table: pd.DataFrame) -> np.ndarray:
    """`subset` as a new boolean array. As in R, a row whose entry is missing is left out."""
    if subset is None:
        return np.ones(len(table), dtype=bool)
    mask = _by_row(subset, table, "subset")
    if len(mask) and type_of(mask) != "boolean":
        raise DataError(
            f"subset must be True or False for each row, as in data['t'] > 0, "
            f"but holds {type_of(mask)} values."
        )
    return as_numbers(mask, "subset") == 1


def _by_row(value: Any, table: pd.DataFrame, name: str) -> pd.Series:
    if isinstance(value, str):
        try:
            return select(table, [value])[value]
        except DataError as error:
            raise DataError(
                argument(name)
                + " takes a column's name"
                + argument("array", text=" or an array")
                + ". "
                + message_of(error)
            ) from None
    value = as_column(value)
    shape = (len(value),) if isinstance(value, list | tuple) else np.shape(value)
    if shape != (len(table),):
        raise DataError(
            f"{name} must have one value for each of the table's {len(table)} rows, "
            f"but has the shape {shape}."
        )
    if not isinstance(value, pd.Series):
        as_is = isinstance(value, list | tuple | pd.api.extensions.ExtensionArray)
        return pd.Series(value if as_is else np.asanyarray(value), table.index)
    if not value.index.equals(table.index):
        raise DataError(
            f"The index of {name} differs from the table's. Align it with "
            ".reindex(data.index), or pass .to_numpy() to match rows by position."
        )
    return value
