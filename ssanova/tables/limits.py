"""The largest file that is read, so that a wrong or damaged one is refused and not waited for."""

from collections.abc import Iterator
from contextlib import contextmanager

from ssanova.core import DataError

# Packed measurements swell 2 to 20 times as they are unpacked, and even sparse counts seldom 100.
_SWELLING = 100
_IF_SWOLLEN = f"for a file that unpacks to over {_SWELLING} times its size"

LIMITS = {
    "bytes unpacked": 2**31,
    "bytes in a line": 2**24,
    "columns": 100_000,
    "cells": 250_000_000,
    "rows in a sheet": 2**20,  # the format's own
    "cells in a workbook": 20_000_000,
    f"bytes {_IF_SWOLLEN}": 2**27,
    f"cells {_IF_SWOLLEN}": 20_000_000,
}


def check_limit(measure: str, size: int) -> None:
    """Refuse a size that is past its limit."""
    if size > LIMITS[measure]:
        remedy = "unpack it or save it as CSV" if _IF_SWOLLEN in measure else "split it"
        raise DataError(
            f"The file is past the limit of {LIMITS[measure]:,} {measure}. If it is the right "
            f"file, {remedy}, or read it with pandas and pass the DataFrame."
        )


def check_unpacked(packed: int, size: int, cells: int = 0) -> None:
    """Refuse a file of ``packed`` bytes by the bytes and cells that have come out of it so far."""
    check_limit("bytes unpacked", size)
    check_limit("cells", cells)
    if size > _SWELLING * packed > 0:
        check_limit(f"cells {_IF_SWOLLEN}", cells)
        check_limit(f"bytes {_IF_SWOLLEN}", size)


@contextmanager
def within_memory() -> Iterator[None]:
    """Blame the file, not the model, if memory runs out while it is read."""
    try:
        yield
    except MemoryError:
        raise DataError(
            "The table is past the limit of this machine's memory. Split the file, or read it "
            "with Dask and pass that DataFrame."
        ) from None
