"""The two errors that bad input raises, and the way to warn."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ssanova.core.notes import Note, message_of


class FormulaError(ValueError):
    """A formula cannot be read, or asks for a model that cannot be built."""


class DataError(ValueError):
    """A table, file or argument cannot be used as it is."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Begin the message of any ``DataError`` with the file or table that it concerns."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{subject}: " + message_of(error)) from None


def warn(message: str) -> None:
    """Warn, pointing at the user's own line of code."""
    category = UserWarning
    if isinstance(message, Note) and message.category:
        from statsmodels.tools import sm_exceptions

        category = getattr(sm_exceptions, message.category)
    frame, level = inspect.currentframe(), 1
    inner = {"ssanova", "mixture", "contextlib"}
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in inner:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
