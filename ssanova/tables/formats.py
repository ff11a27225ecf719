"""Recognising the formats in which other programs store tables: Parquet, h5ad and R's.

The first two need libraries of the extra ``formats``, which are imported only for such a file.
"""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ssanova.core import DataError, quote
from ssanova.tables import parquet, r_format
from ssanova.tables.annotated import read_h5ad
from ssanova.tables.limits import within_memory
from ssanova.tables.packing import read_binary
from ssanova.tables.r_tables import read_r
from ssanova.tables.stored import Stored

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}
_MAGIC = {"Parquet": parquet.MAGIC, "h5ad": rb"\x89HDF\r\n", "R": r_format.MAGIC}


@within_memory()
def read_stored(path: Path, name: str | None) -> Stored | None:
    """The table, or the object or layer that is named. None if the file has no such format."""
    kind = _kind_of_folder(path) if path.is_dir() else _kind(path)
    if kind is None:
        return None
    try:
        if kind == "R":
            return read_r(read_binary(path), name)
        source = io.BytesIO(read_binary(path)) if _is_packed(path) else path
        return (read_h5ad if kind == "h5ad" else parquet.read_parquet)(source, name)
    except ImportError as error:
        raise DataError(
            f"{kind} files need the package {error.name}. Install it with: "
            'pip install "ssanova[formats]"'
        ) from None
    except (DataError, MemoryError, Warning):
        raise
    except Exception as error:  # Each library passes on whatever its parsers raise.
        raise DataError(
            f"This {kind} file is damaged or cut short ({quote(error)}). Copy it again, or save "
            "the table as CSV."
        ) from None


def _kind(path: Path) -> str | None:
    """Told from the unpacked content. Any fault is left for the reader of text to report."""
    with suppress(Exception):
        if path.is_file():
            with path.open("rb") as file:
                start = _OPENERS.get(file.peek(2)[:2], lambda same: same)(file).read(16)
            return next((kind for kind, magic in _MAGIC.items() if re.match(magic, start)), None)
    return None


def _kind_of_folder(folder: Path) -> str:
    parts = parquet.parts_in(folder)
    if not parts or any(_kind(part) != "Parquet" for part in parts):
        raise DataError(
            "This is a folder, and not one of Parquet files alone. Give the path of a table in it."
        )
    return "Parquet"


def _is_packed(path: Path) -> bool:
    if path.is_dir():
        return False
    with path.open("rb") as file:
        return file.read(2) in _OPENERS
