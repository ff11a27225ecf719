"""A table as another program stored it, with its types, its row names and its descriptions."""

from typing import Any, NamedTuple

import pandas as pd

from ssanova.tables.names import names_ids, names_symbols


class Stored(NamedTuple):
    """A table, and for a matrix perhaps a description of its columns and of its rows.

    With ``is_in_order``, the format itself says that row j of ``samples`` describes column j.
    ``layers`` are the other matrices of the same subjects and samples that could have been read.
    """

    table: pd.DataFrame
    samples: pd.DataFrame | None = None
    subjects: pd.DataFrame | None = None
    is_in_order: bool = True
    layers: tuple[str, ...] = ()


def with_row_names(table: pd.DataFrame, names: Any) -> pd.DataFrame:
    """The table with this index. Integers that are ids, as Entrez's are, get the name ""."""
    index = pd.Index(names)
    is_ids = index.name is None and index.dtype.kind in "iu" and not _count_rows(index, table)
    return table.set_axis(index.rename("") if is_ids else index)


def _is_symbol(name: object) -> bool:
    return names_symbols(name) and len(str(name)) > len("genes")


def _count_rows(index: pd.Index, table: pd.DataFrame) -> bool:
    """Whether integers only number the rows, or did before those were filtered or sorted."""
    if table.empty or any(index.equals(pd.RangeIndex(i, i + len(index))) for i in (0, 1)):
        return True
    if any(names_ids(name) and not _is_symbol(name) for name in table.columns):
        return True
    has_labels = table.dtypes.iloc[0].kind == "O"
    return has_labels and (index.is_monotonic_increasing or index.max() <= len(index))
