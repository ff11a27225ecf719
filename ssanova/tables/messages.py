"""Telling the user what was decided, or what is wrong."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ssanova.errors import DataError


def quote(value: object) -> str:
    """Show a value as a user wrote it, cut short if it is long."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(values: Iterable[object], most: int = 10) -> str:
    """Quote the first few values, and count the rest."""
    values = list(values)
    shown = ", ".join(map(quote, values[:most]))
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Begin the message of any ``DataError`` with the file or table that it concerns."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{subject}: {error}") from None
