"""Parquet, as one file or as the folder of parts that Dask, Spark and Arrow write."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from ssanova.core import DataError, argument, quoted, warn
from ssanova.tables.columns import as_ids
from ssanova.tables.foreign import to_pandas
from ssanova.tables.limits import check_limit
from ssanova.tables.stored import Stored, with_row_names

MAGIC = rb"PAR1[\x00-\x08\x0e-\x1f]"
_DASKS_INDEX = "__null_dask_index__"
_HIVES_NULL = "__HIVE_DEFAULT_PARTITION__"


def parts_in(folder: Path) -> list[Path]:
    """The files of data, in the order of their numbers. A name that begins with . or _ is none."""
    files = (each for each in folder.rglob("*") if each.is_file())
    shown = (x for x in files if not any(name[0] in "._" for name in x.relative_to(folder).parts))
    return sorted(shown, key=lambda x: re.sub(r"\d+", lambda n: n[0].zfill(20), str(x)))


def read_parquet(source: Any, name: str | None) -> Stored:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    if name is not None:
        raise DataError("A Parquet file has no sheets. Leave out " + argument("sheet", name) + ".")
    is_folder = isinstance(source, Path) and source.is_dir()
    parts, keys, cells = [], [], 0
    for part in parts_in(source) if is_folder else [source]:
        with ParquetFile(part) as file:
            cells += file.metadata.num_rows * file.metadata.num_columns
            check_limit("cells", cells)
            parts.append(file.read())
        keys.append(_partition(part.relative_to(source)) if is_folder else {})
    if len({frozenset(part.column_names) for part in parts}) > 1:
        raise DataError("The folder's files have different columns. Give the path of one of them.")
    whole = pa.concat_tables(parts, promote_options="permissive")
    table: pd.DataFrame = to_pandas(_without_nested(whole))
    for key, labels in pd.DataFrame(keys, dtype=object).items():
        if key not in table.columns and key not in table.index.names:
            table[key] = _typed_key(labels).repeat([len(part) for part in parts]).array
    if table.index.name == _DASKS_INDEX:
        counts = table.index.dtype.kind == "i" and table.index.isin(range(len(table))).any()
        is_own = not counts and table.index.is_unique and not table.index.is_monotonic_increasing
        is_own = is_own or table.index.dtype.kind != "i"
        table = table.rename_axis(None) if is_own else table.reset_index(drop=True)
    return Stored(table if table.index.nlevels > 1 else with_row_names(table, table.index))


def _partition(path: Path) -> dict[str, str | None]:
    """A column by which the rows were parted is kept only in folders' names, as ``arm=drug``."""
    pairs = (map(unquote, name.split("=", 1)) for name in path.parent.parts if "=" in name)
    return {key: None if value == _HIVES_NULL else value for key, value in pairs}


def _typed_key(labels: pd.Series) -> pd.Series:
    """Numbers where those print the same, so that the id 007 stays as it is."""
    numbers = pd.to_numeric(labels, errors="coerce")
    is_decimal = numbers.astype(str).eq(labels)[labels.notna()].all()
    return numbers if is_decimal else as_ids(labels).infer_objects()


def _without_nested(table: Any) -> Any:
    import pyarrow as pa

    nested = [j for j, field in enumerate(table.schema) if pa.types.is_nested(field.type)]
    if nested:
        names = [table.column_names[j] for j in nested]
        warn(f"These columns hold no plain values, and were left out: {quoted(names)}.")
    return table.select([j for j in range(table.num_columns) if j not in nested])
