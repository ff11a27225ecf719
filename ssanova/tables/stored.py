"""Tables that another program stored in its own format: Parquet, AnnData's h5ad, and R's.

Each is read by a library of the extra ``formats``, which is imported only for such a file.
"""

import bz2
import gzip
import lzma
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, quote, quoted, warn
from ssanova.tables.foreign import to_pandas
from ssanova.tables.limits import check_limit
from ssanova.tables.names import holds_times
from ssanova.tables.packing import read_bytes

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}


class Stored(NamedTuple):
    """A table, and for a matrix perhaps a description of its columns and of its rows."""

    table: pd.DataFrame
    samples: pd.DataFrame | None = None
    subjects: pd.DataFrame | None = None


def read_stored(path: Path, name: str | None) -> Stored | None:
    """The table, or the object or layer that is named. None if the file has no such format."""
    start = _first_bytes(path)
    kind = next((kind for kind, (magic, _) in _FORMATS.items() if re.match(magic, start)), None)
    if kind is None:
        return None
    try:
        return _FORMATS[kind][1](path, name)
    except ImportError as error:
        raise DataError(
            f"{kind} files need the package {error.name}. Install it with: "
            'pip install "ssanova[formats]"'
        ) from None
    except (DataError, MemoryError):
        raise
    except Exception as error:  # Each library passes on whatever its parsers raise.
        raise DataError(
            f"This {kind} file is damaged, or holds no plain table ({quote(error)}). "
            "Save the table as CSV."
        ) from None


def from_anndata(data: Any, layer: str | None = None) -> Stored:
    """The variables are the subjects, unless it is they that have times."""
    if layer is not None and layer not in data.layers:
        raise DataError(
            f"There is no layer {quote(layer)}. It has {quoted(data.layers) or 'none'}."
        )
    check_limit("cells", data.shape[0] * data.shape[1])
    values = data.X if layer is None else data.layers[layer]
    if values is None:
        raise DataError("The AnnData has no X. Put the layer that is to be clustered there.")
    values = values[:]
    values = values.toarray() if hasattr(values, "toarray") else np.asarray(values)
    samples, subjects = data.obs, data.var
    if any(map(holds_times, subjects)) and not any(map(holds_times, samples)):
        samples, subjects, values = subjects, samples, values.T
    table = pd.DataFrame(values.T, subjects.index, samples.index)
    return Stored(table, samples if samples.shape[1] else None, subjects)


def _first_bytes(path: Path) -> bytes:
    """The start of the unpacked content. Any fault is left for the reader of text to report."""
    with suppress(Exception):
        if path.is_file():
            with path.open("rb") as file:
                return _OPENERS.get(file.peek(2)[:2], lambda same: same)(file).read(16)
    return b""


def _parquet(path: Path, name: str | None) -> Stored:
    from pyarrow.parquet import ParquetFile

    if name is not None:
        raise DataError("A Parquet file has no sheets. Leave out " + argument("sheet", name) + ".")
    with ParquetFile(path) as file:
        check_limit("cells", file.metadata.num_rows * file.metadata.num_columns)
        return Stored(to_pandas(file.read()))


def _h5ad(path: Path, name: str | None) -> Stored:
    from anndata import read_h5ad

    with warnings.catch_warnings(action="ignore"):  # of repeated names, which are refused later
        data = read_h5ad(path, backed="r")
        try:
            return from_anndata(data, name)
        finally:
            data.file.close()


def _r(path: Path, name: str | None) -> Stored:
    from rdata import conversion, parser

    content = read_bytes(path)[0]
    is_workspace = content.startswith(b"RD")
    with warnings.catch_warnings(action="ignore"):  # of classes that become plain lists
        parsed = parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        value = conversion.convert(parsed, default_encoding="utf-8")
    objects = value if isinstance(value, Mapping) else {"": value}
    if len(objects) == 1 and isinstance(only := next(iter(objects.values())), Mapping):
        objects = only
    tables = {str(k): x for k, each in objects.items() if (x := _r_table(each)) is not None}
    if not tables:
        raise DataError(
            "This R file holds no matrix or data frame. Save one, as by saveRDS(assay(x), file), "
            "and the sample sheet as CSV."
        )
    if name is not None and name not in tables:
        raise DataError(f"There is no table {quote(name)}. Choose from {quoted(tables)}.")
    if name is None and tables.keys() >= {"counts", "samples"}:  # edgeR's DGEList
        return Stored(tables["counts"], tables["samples"], tables.get("genes"))
    chosen = name or ("counts" if "counts" in tables else max(tables, key=lambda x: tables[x].size))
    if name is None and len(tables) > 1:
        warn(
            f"The table {quote(chosen)} was read. For {quoted(x for x in tables if x != chosen)}, "
            "give " + argument("sheet", text="read_table sheet=") + "."
        )
    return Stored(tables[chosen])


def _r_table(value: Any) -> pd.DataFrame | None:
    if isinstance(value, pd.DataFrame):
        numbered = pd.api.types.is_integer_dtype(value.index)
        return (value.reset_index(drop=True) if numbered else value).rename(columns=str)
    if getattr(value, "ndim", None) != 2:
        return None
    names = (
        [value.coords.get(each) for each in value.dims] if hasattr(value, "dims") else [None] * 2
    )
    index, columns = (None if each is None else each.to_numpy().tolist() for each in names)
    columns = columns or [f"V{j + 1}" for j in range(value.shape[1])]  # as R would name them
    return pd.DataFrame(value.to_numpy() if hasattr(value, "dims") else value, index, columns)


_FORMATS: dict[str, tuple[bytes, Callable[[Path, str | None], Stored]]] = {
    "Parquet": (rb"PAR1[\x00-\x08\x0e-\x1f]", _parquet),
    "h5ad": (rb"\x89HDF\r\n", _h5ad),
    "R": (rb"RD[XA][23]\n|X\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n", _r),
}
