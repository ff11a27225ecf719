"""The largest file that is read, so that a wrong or damaged one is refused and not waited for."""

from ssanova.core import DataError

LIMITS = {
    "bytes unpacked": 2**31,
    "bytes in a line": 2**24,
    "columns": 100_000,
    "cells": 250_000_000,
}


def check_limit(measure: str, size: int) -> None:
    """Refuse a size that is past its limit."""
    if size > LIMITS[measure]:
        raise DataError(
            f"The file is past the limit of {LIMITS[measure]:,} {measure}. If it is the right "
            "file, split it, or read it with pandas and pass the DataFrame."
        )
